//! Runs the jobs of a command line: each deck, at each point of the sweeps, on all cores, with output in order.

use super::arguments::Run;
use super::{deck, wrong_command_line};
use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Stop;
use crate::job::{Job, Options, State};
use crate::limits;
use crate::name::Name;
use crate::output::console::Console;
use crate::output::digits::fifteen_digits;
use crate::output::progress::Progress;
use crate::solve::Solver;
use crate::source::File;
use crate::syntax::Errors;
use crate::syntax::ast::{ExprKind, Statement, StatementKind};
use crate::syntax::kinds::{Kind, Kinds};
use crate::workspace::Workspace;
use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

struct Deck {
    file: Result<File>,
    /// Absent with a workspace, whose names bear on the parsing.
    parsed: Option<std::result::Result<Vec<Statement>, Errors>>,
    stem: String,
    /// Another deck of the batch may write a file of the same name.
    clashes: bool,
}

struct Batch<'r> {
    run: &'r Run,
    decks: Vec<Deck>,
    /// The number of points in the grid of sweeps.
    points: u64,
    /// Those of this shard.
    jobs: Range<u64>,
    options: Options,
}

pub fn options(run: &Run) -> Options {
    let shows_progress = std::io::stderr().is_terminal();
    Options {
        folder: run.out.clone(),
        formats: run.formats(),
        presets: run.set.clone(),
        statistics: run.stats,
        wraps: run.listing,
        shows_progress,
        ..Options::default()
    }
}

impl Deck {
    fn each_statement(&self, visit: &mut dyn FnMut(&Statement)) {
        self.parsed.iter().flatten().flatten().for_each(|statement| statement.each(visit));
    }
}

/// The names of the files that a deck writes; an empty one for a name that is not known beforehand.
fn written_names(deck: &Deck) -> Vec<String> {
    let mut names = Vec::new();
    let mut visit = |statement: &Statement| {
        let name = match &statement.kind {
            StatementKind::Write { file, .. } | StatementKind::Stability { into: Some(file), .. } => file,
            StatementKind::Plot { into: Some(file), .. } => &**file,
            _ => return,
        };
        names.push(if let ExprKind::Text(text) = &name.kind { text.to_string() } else { String::new() });
    };
    deck.each_statement(&mut visit);
    names
}

/// Tells the parser of the scalars that the command line sets.
pub fn add_presets(run: &Run, kinds: &mut Kinds) {
    let names = run.set.iter().map(|set| set.0).chain(run.sweep.iter().map(|sweep| sweep.name));
    names.for_each(|name| kinds.set(name, Kind::Number));
}

fn load(run: &Run) -> Vec<Deck> {
    let stdin = [Path::new("-").to_owned()];
    let paths = if run.decks.is_empty() { &stdin } else { &run.decks[..] };
    let stem = |path: &Path| {
        if path == stdin[0] {
            "stdin".to_owned()
        } else {
            path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
        }
    };
    let mut kinds = Kinds::default();
    add_presets(run, &mut kinds);
    let stems: Vec<String> = paths.iter().map(|path| stem(path)).collect();
    let deck = |(position, path): (usize, &std::path::PathBuf)| {
        let file = deck::read(path, run.form.chosen());
        let parsed =
            file.as_ref().ok().filter(|_| run.workspace.is_none()).map(|&file| deck::parse(file, &mut kinds.clone()));
        let is_shared = stems.iter().filter(|other| **other == stems[position]).count() > 1;
        Deck {
            file,
            parsed,
            stem: if is_shared { format!("{}.{}", stems[position], position + 1) } else { stems[position].clone() },
            clashes: false,
        }
    };
    let mut decks: Vec<Deck> = paths.iter().enumerate().map(deck).collect();
    let written: Vec<Vec<String>> = decks.iter().map(written_names).collect();
    for (position, deck) in decks.iter_mut().enumerate() {
        let others = written.iter().enumerate().filter(|other| other.0 != position).flat_map(|other| other.1);
        deck.clashes = others.into_iter().any(|other| written[position].contains(other));
    }
    decks
}

pub fn run(run: &Run, console: &mut Console) -> bool {
    let swept = || run.sweep.iter().map(|sweep| sweep.name);
    if let Some(name) =
        swept().find(|&name| swept().chain(run.set.iter().map(|set| set.0)).filter(|&other| other == name).count() > 1)
    {
        wrong_command_line(&format!("{name} is given twice by --sweep and --set"));
    }
    let total = run.sweep.iter().fold(run.decks.len().max(1) as u64, |total, sweep| total.saturating_mul(sweep.count));
    if total > limits::JOBS {
        wrong_command_line(&format!("the sweeps make more jobs than the limit of {}", limits::JOBS));
    }
    let decks = load(run);
    let (which, of) = run.shard.unwrap_or((1, 1));
    let boundary = |shard: u64| (u128::from(total) * u128::from(shard) / u128::from(of)) as u64;
    let jobs = boundary(which - 1)..boundary(which);
    let mut batch = Batch { run, points: total / decks.len() as u64, jobs: jobs.clone(), decks, options: options(run) };
    batch.warn_of_unused_presets(console);
    let cores = || run.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from);
    // Jobs that share a workspace build on one another.
    let workers = if run.workspace.is_some() || jobs.end - jobs.start < 2 {
        1
    } else {
        limits::affordable_workers(cores().min((jobs.end - jobs.start) as usize).min(1024))
    };
    batch.options.shows_progress &= total == 1;
    let stop = Stop::default();
    super::signals::catch();
    let sound = if workers > 1 { batch.in_parallel(workers, console, &stop) } else { batch.in_turn(console, &stop) };
    // A reader that has seen enough ends the run quietly, unless more than printing is lost.
    if console.is_closed && batch.saves_files() {
        console.report(
            &Diagnostic::unplaced("the output was closed early, so files that the run had yet to save are missing")
                .help("send the output to a file"),
        );
        return false;
    }
    sound
}

impl Batch<'_> {
    fn saves_files(&self) -> bool {
        let mut saves = self.run.workspace.is_some();
        for deck in &self.decks {
            deck.each_statement(&mut |inner| {
                saves |= matches!(
                    inner.kind,
                    StatementKind::Write { .. } | StatementKind::Plot { .. } | StatementKind::Stability { .. }
                )
            });
        }
        saves
    }

    fn in_turn(&self, console: &mut Console, stop: &Stop) -> bool {
        let jobs = &self.jobs;
        let (mut solver, mut sound, mut progress) = (Solver::default(), true, self.progress());
        for number in jobs.clone() {
            sound &= progress.aside(|| self.job(number, console, &mut solver, stop));
            progress.set((number + 1 - jobs.start) as f64 / (jobs.end - jobs.start) as f64);
            if stop.is_interrupted() && sound && number + 1 < jobs.end {
                // The job ended before it saw the signal, but the rest are still left undone.
                return console.conclude(stop.check());
            }
            if console.is_closed || stop.is_interrupted() {
                break;
            }
        }
        sound
    }

    fn progress(&self) -> Progress {
        Progress::new("jobs", self.jobs.end - self.jobs.start > 1 && std::io::stderr().is_terminal())
    }

    fn warn_of_unused_presets(&self, console: &mut Console) {
        let names: Vec<Name> =
            self.run.set.iter().map(|set| set.0).chain(self.run.sweep.iter().map(|sweep| sweep.name)).collect();
        if names.is_empty() || self.run.workspace.is_some() {
            return;
        }
        let texts: Vec<String> =
            self.decks.iter().flat_map(|deck| &deck.file).map(|file| file.text().to_uppercase()).collect();
        let words = || texts.iter().flat_map(|text| text.split(|c| !crate::syntax::lexer::continues_name(c)));
        for name in names.into_iter().filter(|name| {
            name.text() != crate::job::PRECISION && !words().any(|word| word == name.text() || word == "INCLUDE")
        }) {
            console.report(
                &Diagnostic::unplaced(format!("{name} is set on the command line, but the deck never mentions it"))
                    .suggest(name.text(), words())
                    .into_warning(),
            );
        }
    }

    fn in_parallel(&self, workers: usize, console: &mut Console, stop: &Stop) -> bool {
        let jobs = &self.jobs;
        // Short jobs go in bundles, so that handing them out costs little beside running them.
        let bundle = ((jobs.end - jobs.start) / (64 * workers as u64)).clamp(1, 64);
        let (next, (sender, finished)) = (AtomicU64::new(jobs.start), std::sync::mpsc::channel());
        std::thread::scope(|scope| {
            let stack = limits::stack_of_worker(workers);
            let mut started = 0;
            for sender in vec![sender; workers] {
                let (next, end) = (&next, jobs.end);
                let work = move || {
                    let (mut solver, own_stop) = (Solver::default(), Stop::default());
                    let firsts = std::iter::repeat_with(|| next.fetch_add(bundle, Relaxed));
                    for first in firsts.take_while(|&first| first < end && !stop.is_interrupted()) {
                        let captured = |number| {
                            let (mut out, mut err) = (Vec::new(), Vec::new());
                            let sound = self.job(number, &mut Console::new(&mut out, &mut err), &mut solver, &own_stop);
                            (out, err, sound)
                        };
                        let results: Vec<_> = (first..end.min(first + bundle))
                            .take_while(|_| !own_stop.is_interrupted())
                            .map(captured)
                            .collect();
                        _ = sender.send((first, results));
                    }
                };
                // If the system refuses a thread, the others do its share.
                if std::thread::Builder::new().stack_size(stack).spawn_scoped(scope, work).is_ok() {
                    started += 1;
                }
            }
            if started == 0 {
                return self.in_turn(console, stop);
            }
            let (mut waiting, mut due, mut all_sound, mut progress) =
                (BTreeMap::new(), jobs.start, true, self.progress());
            for (first, results) in finished {
                waiting.insert(first, results);
                while let Some(results) = waiting.remove(&due) {
                    due += bundle;
                    progress.aside(|| {
                        for (out, err, sound) in results {
                            console.pending.extend(out);
                            if !err.is_empty() {
                                console.tell(String::from_utf8_lossy(&err));
                            }
                            all_sound &= sound;
                        }
                        all_sound &= console.conclude(Ok(()));
                    });
                    progress.set((due - jobs.start) as f64 / (jobs.end - jobs.start) as f64);
                }
                if console.is_closed {
                    next.store(jobs.end, Relaxed);
                }
            }
            all_sound && !stop.is_interrupted()
        })
    }

    /// The value of each swept scalar at one point of the grid. The last sweep changes fastest.
    fn swept(&self, mut point: u64) -> Vec<(Name, f64)> {
        let mut values = Vec::new();
        for sweep in self.run.sweep.iter().rev() {
            values.insert(0, (sweep.name, sweep.start + (point % sweep.count) as f64 * sweep.step));
            point /= sweep.count;
        }
        values
    }

    fn job(&self, number: u64, console: &mut Console, solver: &mut Solver, stop: &Stop) -> bool {
        let (deck, point) = (&self.decks[(number / self.points) as usize], number % self.points);
        let swept = self.swept(point);
        // Fifteen digits hide the rounding of .1 + .2, and still tell the jobs apart.
        let labels: Vec<String> = swept
            .iter()
            .zip(&self.run.sweep)
            .map(|(&(name, value), sweep)| (name, if value.abs() < 1e-14 * sweep.start.abs() { 0.0 } else { value }))
            .map(|(name, value)| format!("{name}={}", fifteen_digits(value)))
            .collect();
        let tag: String = labels.iter().map(|label| format!("-{label}")).collect();
        let mut options = Options {
            stem: format!("{}{tag}", deck.stem),
            tag: if deck.clashes { format!("-{}{tag}", deck.stem) } else { tag },
            ..self.options.clone()
        };
        options.presets.extend(swept);
        let is_first = point == 0 || number == self.jobs.start;
        match stop.within(self.run.time_limit, || self.attempt((deck, is_first), &options, console, solver, stop)) {
            Ok(Ok(())) => console.conclude(Ok(())),
            // A deck that cannot be read or parsed fails alike at every point, and is reported at the first.
            Ok(Err(errors)) if is_first => {
                deck::report(&errors, console);
                false
            }
            Ok(Err(_)) => false,
            Err(failure) if labels.is_empty() => console.conclude(Err(failure)),
            Err(failure) => console.conclude(Err(failure.note(format!("in the job with {}", labels.join(", "))))),
        }
    }

    fn attempt(
        &self,
        (deck, is_first): (&Deck, bool),
        options: &Options,
        console: &mut Console,
        solver: &mut Solver,
        stop: &Stop,
    ) -> Result<std::result::Result<(), Errors>> {
        let file = match &deck.file {
            Ok(file) => *file,
            Err(unreadable) => return Ok(Err(Errors { list: vec![unreadable.clone()], unfinished: false })),
        };
        if self.run.listing {
            deck::list(file, console)?;
        }
        let mut workspace = self
            .run
            .workspace
            .as_ref()
            .map(|path| Workspace::open(path, stop, |note| console.report(&note)))
            .transpose()?;
        let (mut state, mut kinds) =
            workspace.as_ref().map_or_else(|| Ok((State::default(), Kinds::default())), Workspace::load)?;
        add_presets(self.run, &mut kinds);
        let own = deck.parsed.is_none().then(|| deck::parse(file, &mut kinds));
        let statements = match deck.parsed.as_ref().or(own.as_ref()).expect("one of them is there") {
            Ok(statements) => statements,
            Err(errors) => return Ok(Err(errors.clone())),
        };
        if is_first {
            crate::syntax::lints::warnings(file, statements).iter().for_each(|warning| console.report(warning));
        }
        state.world.stop = stop.clone();
        state.settings.procedure = self.run.procedure.or(state.settings.procedure);
        let mut job = Job { state: &mut state, options, console, solver };
        job.preset()?;
        job.run(statements)?;
        job.check_use()?;
        workspace
            .as_mut()
            .map_or(Ok(()), |workspace| console.flush().and_then(|()| workspace.save(&state, &kinds)))
            .map(Ok)
    }
}
