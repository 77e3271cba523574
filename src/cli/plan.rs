//! The jobs that a command line asks for: each deck, at each point of the grid of sweeps.
//!
//! Decks are read and parsed once, and all their jobs share the result. A job is known by its number, from which
//! [`Plan::run_job`] finds its deck and its values. `batch` decides on which thread, and when.

use super::arguments::{Run, wrong_command_line};
use super::deck;
use super::reporting::Reporting;
use super::values::Shard;
use crate::diagnostic::{Diagnostic, Result};
use crate::dialects::translate_included;
use crate::engine::Stop;
use crate::job::{Job, Options, PRECISION};
use crate::limits;
use crate::name::Name;
use crate::output::console::Console;
use crate::output::digits::fifteen_digits;
use crate::output::report::{self, Outcome, Report};
use crate::output::transcript::{Piece, Transcript};
use crate::source::File;
use crate::syntax::ast::{ExprKind, Statement, StatementKind};
use crate::syntax::kinds::{Kind, Kinds};
use crate::syntax::{self, Errors, lexer::continues_name};
use crate::workspace::Workspace;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// A swept value below this share of the sweep's start is a zero that rounding has missed.
const ROUNDING: f64 = 1e-14;

struct Deck {
    /// As the command line gives it.
    path: PathBuf,
    file: Result<File>,
    /// Absent with a workspace, whose names bear on the parsing.
    parsed: Option<std::result::Result<Vec<Statement>, Errors>>,
    /// What the names of its plots start with.
    stem: String,
    /// Another deck of the batch may write a file of the same name.
    clashes: bool,
}

/// The decks and sweeps of one command line.
pub struct Plan<'r> {
    run: &'r Run,
    decks: Vec<Deck>,
    /// The number of points in the grid of sweeps.
    points: u64,
    /// The numbers of this shard's jobs.
    pub jobs: Range<u64>,
    /// What the options of all its jobs have in common.
    options: Options,
    /// The page of `--report`, while jobs are added to it.
    reporting: Option<Reporting>,
}

/// How a job ended, if none of its statements failed.
enum Attempt {
    Finished,
    /// Its deck cannot be read or parsed.
    Rejected(Errors),
}

impl Deck {
    fn each_statement(&self, visit: &mut dyn FnMut(&Statement)) {
        if let Some(Ok(statements)) = &self.parsed {
            for statement in statements {
                statement.each(visit);
            }
        }
    }

    /// The names of the files that it writes; an empty one for a name that is not known beforehand.
    fn written_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        self.each_statement(&mut |statement| {
            let name = match &statement.kind {
                StatementKind::Write { file, .. } | StatementKind::Stability { into: Some(file), .. } => file,
                StatementKind::Plot { into: Some(file), .. } | StatementKind::Figure { into: Some(file), .. } => {
                    &**file
                }
                StatementKind::Field(plot) if let Some(file) = &plot.into => file,
                StatementKind::Compare(compare) if let Some(file) = &compare.into => file,
                _ => return,
            };
            names.push(if let ExprKind::Text(text) = &name.kind { text.to_string() } else { String::new() });
        });
        names
    }
}

fn stem_of(path: &Path) -> String {
    if path == Path::new("-") {
        return "stdin".to_owned();
    }
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn load_decks(run: &Run) -> Vec<Deck> {
    let stdin = [PathBuf::from("-")];
    let paths = if run.decks.is_empty() { &stdin } else { &run.decks[..] };
    let stems: Vec<String> = paths.iter().map(|path| stem_of(path)).collect();
    let mut kinds = Kinds::default();
    for name in run.preset_names() {
        kinds.set(name, Kind::Number);
    }
    let mut decks = Vec::new();
    for (position, (path, stem)) in paths.iter().zip(&stems).enumerate() {
        let file = deck::read(path, run.form.chosen());
        let parsed = match file {
            Ok(file) if run.workspace.is_none() => Some(syntax::parse(file, &mut kinds.clone(), translate_included)),
            _ => None,
        };
        let is_shared = stems.iter().filter(|&other| other == stem).count() > 1;
        let stem = if is_shared { format!("{stem}.{}", position + 1) } else { stem.clone() };
        decks.push(Deck { path: path.clone(), file, parsed, stem, clashes: false });
    }
    let written: Vec<Vec<String>> = decks.iter().map(Deck::written_names).collect();
    for (position, deck) in decks.iter_mut().enumerate() {
        let mut others = written[..position].iter().chain(&written[position + 1..]).flatten();
        deck.clashes = others.any(|other| written[position].contains(other));
    }
    decks
}

impl Plan<'_> {
    /// Reads and parses the decks. Sweeps that make no sense end the process.
    pub fn new(run: &Run) -> Plan<'_> {
        for sweep in &run.sweep {
            if run.preset_names().filter(|&name| name == sweep.name).count() > 1 {
                wrong_command_line(&format!("{} is given twice by --sweep and --set", sweep.name));
            }
        }
        let points = run.sweep.iter().fold(1_u64, |points, sweep| points.saturating_mul(sweep.count));
        let total = points.saturating_mul(run.decks.len().max(1) as u64);
        if total > limits::JOBS {
            wrong_command_line(&format!("the sweeps make more jobs than the limit of {}", limits::JOBS));
        }
        let shard = run.shard.unwrap_or(Shard { which: 1, of: 1 });
        let end_of = |which: u64| (u128::from(total) * u128::from(which) / u128::from(shard.of)) as u64;
        let mut options = run.options();
        options.shows_progress &= total == 1;
        Plan {
            run,
            decks: load_decks(run),
            points,
            jobs: end_of(shard.which - 1)..end_of(shard.which),
            options,
            reporting: None,
        }
    }

    /// Starts the report, if one is wanted, and gives the warnings that come before any job.
    pub fn begin(&mut self, stop: &Stop, console: &mut Console) -> Result<()> {
        let Some(path) = &self.run.report else {
            self.warn_of_unused_presets(console);
            return Ok(());
        };
        let listed = |deck: &Deck| match deck.file {
            Ok(file) => report::Deck { name: file.name(), text: file.contents().typed.to_string() },
            Err(_) => report::Deck { name: deck.path.to_string_lossy().into_owned(), text: String::new() },
        };
        let presets = self.run.set.iter().map(|&(name, value)| format!("{name}={}", fifteen_digits(value))).collect();
        let swept = self.run.sweep.iter().map(|sweep| sweep.name.to_string()).collect();
        let report = Report::new(self.decks.iter().map(listed).collect(), presets, swept, self.job_count());
        let reporting = Reporting::begin(report, path, stop)?;
        console.record(Transcript::abridged());
        self.warn_of_unused_presets(console);
        reporting.introduce(console.end_recording());
        self.reporting = Some(reporting);
        Ok(())
    }

    /// Saves the report, if one is wanted, and tells whether that succeeded.
    pub fn finish(&mut self, console: &mut Console) -> bool {
        let saved = self.reporting.take().map_or(Ok(()), |reporting| reporting.finish(console));
        saved.inspect_err(|failure| console.report(failure)).is_ok()
    }

    /// How many jobs this shard has.
    pub fn job_count(&self) -> u64 {
        self.jobs.end - self.jobs.start
    }

    /// Whether any job leaves more than printing behind.
    pub fn saves_files(&self) -> bool {
        let mut saves = self.run.workspace.is_some() || self.run.report.is_some();
        for deck in &self.decks {
            deck.each_statement(&mut |statement| {
                saves |= matches!(
                    statement.kind,
                    StatementKind::Write { .. }
                        | StatementKind::Plot { .. }
                        | StatementKind::Figure { .. }
                        | StatementKind::Stability { .. }
                        | StatementKind::Compare(_)
                        | StatementKind::Field(_)
                )
            });
        }
        saves
    }

    /// Warns of each name in `--set` or `--sweep` that no deck can be using.
    fn warn_of_unused_presets(&self, console: &mut Console) {
        if self.run.preset_names().next().is_none() || self.run.workspace.is_some() {
            return;
        }
        let texts: Vec<String> =
            self.decks.iter().flat_map(|deck| &deck.file).map(|file| file.text().to_uppercase()).collect();
        let words = || texts.iter().flat_map(|text| text.split(|c| !continues_name(c)));
        for name in self.run.preset_names().map(Name::text) {
            if name != PRECISION && !words().any(|word| word == name || word == "INCLUDE") {
                let unused = format!("{name} is set on the command line, but the deck never mentions it");
                console.report(&Diagnostic::unplaced(unused).suggest(name, words()).into_warning());
            }
        }
    }

    /// A job for one thread to run its share of the plan in, so that they share compiled systems.
    pub fn new_job(&self, stop: Stop) -> Job {
        Job::with(self.options.clone(), stop)
    }

    /// Runs the job with this number, reports any failure, and tells whether it succeeded.
    pub fn run_job(&self, number: u64, job: &mut Job, console: &mut Console) -> bool {
        let Some(reporting) = &self.reporting else { return self.run_on(number, job, console) };
        console.record(Transcript::abridged());
        let succeeded = self.run_on(number, job, console);
        let mut pieces = console.end_recording();
        if console.is_closed {
            pieces.push(Piece::Error("error: the output was closed early, which ended the job".to_owned()));
        }
        let values = self.shown_values(&self.swept_values(number % self.points));
        let deck = (number / self.points) as usize;
        reporting.add(number, Outcome { deck, values, succeeded: succeeded && !console.is_closed, pieces });
        succeeded
    }

    fn run_on(&self, number: u64, job: &mut Job, console: &mut Console) -> bool {
        let deck = &self.decks[(number / self.points) as usize];
        let point = number % self.points;
        let swept = self.swept_values(point);
        let labels = self.labels(&swept);
        let options = self.options_of(deck, swept, &labels);
        let stop = job.stop().clone();
        if self.run.workspace.is_some() {
            // Each parses the workspace and the deck afresh, so an earlier one's text and code are of no use.
            *job = Job::with(options, stop.clone());
        } else {
            job.restart(options);
        }
        // What is wrong with a deck's text is the same at every point, and is reported only at the first.
        let is_first = point == 0 || number == self.jobs.start;
        match stop.within(self.run.time_limit, || self.attempt(deck, is_first, job, console)) {
            Ok(Attempt::Finished) => console.conclude(Ok(())),
            Ok(Attempt::Rejected(errors)) => {
                if is_first {
                    deck::report(&errors, console);
                }
                false
            }
            Err(failure) if labels.is_empty() => console.conclude(Err(failure)),
            Err(failure) => console.conclude(Err(failure.note(format!("in the job with {}", labels.join(", "))))),
        }
    }

    /// The value of each swept scalar at one point of the grid. The last sweep changes fastest.
    fn swept_values(&self, mut point: u64) -> Vec<(Name, f64)> {
        let mut values = Vec::new();
        for sweep in self.run.sweep.iter().rev() {
            values.insert(0, (sweep.name, sweep.start + (point % sweep.count) as f64 * sweep.step));
            point /= sweep.count;
        }
        values
    }

    /// Swept values as they are shown. Fifteen digits hide the rounding of .1 + .2, and still tell the jobs apart.
    fn shown_values(&self, swept: &[(Name, f64)]) -> Vec<String> {
        let mut shown = Vec::new();
        for (&(_, value), sweep) in swept.iter().zip(&self.run.sweep) {
            shown.push(fifteen_digits(if value.abs() < ROUNDING * sweep.start.abs() { 0.0 } else { value }));
        }
        shown
    }

    /// `K=0.3` for each swept scalar.
    fn labels(&self, swept: &[(Name, f64)]) -> Vec<String> {
        swept.iter().zip(self.shown_values(swept)).map(|((name, _), value)| format!("{name}={value}")).collect()
    }

    fn options_of(&self, deck: &Deck, swept: Vec<(Name, f64)>, labels: &[String]) -> Options {
        let tag: String = labels.iter().map(|label| format!("-{label}")).collect();
        let mut options = self.options.clone();
        options.stem = format!("{}{tag}", deck.stem);
        options.tag = if deck.clashes { format!("-{}", options.stem) } else { tag };
        options.presets.extend(swept);
        options.is_cards = deck.file.as_ref().is_ok_and(|file| file.is_cards());
        options
    }

    fn attempt(&self, deck: &Deck, is_first: bool, job: &mut Job, console: &mut Console) -> Result<Attempt> {
        let file = match &deck.file {
            Ok(file) => *file,
            Err(unreadable) => {
                return Ok(Attempt::Rejected(Errors { list: vec![unreadable.clone()], unfinished: false }));
            }
        };
        if self.run.listing {
            deck::list(file, console)?;
        }
        let mut workspace = None;
        if let Some(path) = &self.run.workspace {
            let opened = workspace.insert(Workspace::open(path, job.stop(), |note| console.report(&note))?);
            job.restore(|| opened.load())?;
        }
        let parsed = match &deck.parsed {
            Some(shared) => shared,
            None => {
                job.declare_presets();
                &job.parse(file, translate_included)
            }
        };
        let statements = match parsed {
            Ok(statements) => statements,
            Err(errors) => return Ok(Attempt::Rejected(errors.clone())),
        };
        if is_first {
            deck::report_lints(file, statements, console);
        }
        job.apply_options()?;
        job.execute(statements, console)?;
        job.check_use(console)?;
        if let Some(workspace) = &mut workspace {
            console.flush()?;
            workspace.save(job.state())?;
        }
        Ok(Attempt::Finished)
    }
}
