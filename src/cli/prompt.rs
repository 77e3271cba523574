//! The interactive prompt.

use super::arguments::Run;
use super::{batch, deck, signals};
use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Stop;
use crate::job::{Job, State};
use crate::output::console::Console;
use crate::solve::Solver;
use crate::source::File;
use crate::syntax::kinds::{Kinds, SPECIAL_FUNCTIONS};
use crate::syntax::lexer::continues_name;
use crate::syntax::phrases;
use crate::text::Text;
use crate::workspace::Workspace;
use relmath_runtime::functions::Function;
use relmath_runtime::procedures::BUILT_IN;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};
use std::collections::VecDeque;
use std::path::PathBuf;

const GREETING: &str = "Type a statement, such as PRINT SQRT(2). Tab completes a word; Ctrl-D or QUIT ends.";

const HELP: &str = "Try these, one after another:
  K = 4
  SOLVE X'' = -K*X, INITIAL X=1, X'=0 FOR T=0 TO 10
  PRINT T, X(T) FOR T=0 TO 3
  PLOT X(T) FOR ALL T
";

/// The words that Tab can complete.
struct Vocabulary(Vec<Text>);

impl Vocabulary {
    fn of(state: &State) -> Vocabulary {
        let keywords = [phrases::OPENING, phrases::ACCURACIES, phrases::PREFIXES, phrases::INFIXES]
            .into_iter()
            .flat_map(phrases::words);
        let functions =
            Function::ALL.iter().flat_map(|function| function.names().iter().copied()).chain(SPECIAL_FUNCTIONS);
        let procedures = BUILT_IN.iter().map(|text| text.name).chain(["AUTOMATIC", "WHEN"]);
        let mut words: Vec<_> = state
            .world
            .names
            .keys()
            .map(|name| name.text())
            .chain(keywords.chain(functions).chain(procedures).map(Text::from))
            .collect();
        words.sort_unstable();
        words.dedup();
        Vocabulary(words)
    }
}

impl Completer for Vocabulary {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &rustyline::Context) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..cursor].trim_end_matches(continues_name).len();
        let (typed, upper) = (&line[start..cursor], line[start..cursor].to_uppercase());
        let in_typed_case = |word: &Text| if typed == upper { word.to_string() } else { word.to_lowercase() };
        Ok((
            start,
            self.0.iter().filter(|word| !typed.is_empty() && word.starts_with(&upper)).map(in_typed_case).collect(),
        ))
    }
}

impl rustyline::hint::Hinter for Vocabulary {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Vocabulary {}
impl rustyline::validate::Validator for Vocabulary {}
impl rustyline::Helper for Vocabulary {}

/// The next line. The editor gives a paste as one text, whose lines then wait in `pasted`.
fn next_line(
    editor: &mut Editor<Vocabulary, DefaultHistory>,
    pasted: &mut VecDeque<String>,
    prompt: &str,
) -> rustyline::Result<String> {
    if signals::is_terminated() {
        return Err(ReadlineError::Eof);
    }
    if pasted.is_empty() {
        pasted.extend(editor.readline(prompt)?.lines().map(str::to_owned));
    }
    Ok(pasted.pop_front().unwrap_or_default())
}

/// The editor gives up a line at a byte that is not UTF-8, and with it whatever it had read ahead.
fn refuse_encoding(console: &mut Console) {
    // What is still unread may start in the middle of a statement, and must not run.
    #[cfg(unix)]
    {
        _ = nix::sys::termios::tcflush(std::io::stdin(), nix::sys::termios::FlushArg::TCIFLUSH);
    }
    console.report(
        &Diagnostic::unplaced("this line is not in UTF-8, so it is dropped, with anything typed ahead of the prompt")
            .help("set the terminal to UTF-8, or put the lines in a file and INCLUDE it"),
    );
}

/// Reads and runs statements until the user ends.
pub fn converse(run: &Run, console: &mut Console) -> Result<()> {
    if !run.sweep.is_empty() || run.shard.is_some() {
        super::wrong_command_line("--sweep and --shard need a deck to run");
    }
    let unusable = |cause| Diagnostic::unplaced(format!("cannot use the terminal: {cause}"));
    let stop = Stop::default();
    signals::catch();
    let mut workspace = match &run.workspace {
        Some(path) => Some(stop.within(run.time_limit, || Workspace::open(path, &stop, |note| console.report(&note)))?),
        None => None,
    };
    let (mut state, mut kinds) =
        workspace.as_ref().map_or_else(|| Ok((State::default(), Kinds::default())), Workspace::load)?;
    state.world.stop = stop.clone();
    let mut options = batch::options(run);
    let mut solver = Solver::default();
    batch::add_presets(run, &mut kinds);
    state.settings.procedure = run.procedure.or(state.settings.procedure);
    Job { state: &mut state, options: &options, console, solver: &mut solver }.preset()?;
    // What is typed at the prompt is meant, even for a name that --set gave a value.
    options.presets.clear();
    let mut editor: Editor<Vocabulary, DefaultHistory> =
        Editor::with_config(Config::builder().completion_type(CompletionType::List).build()).map_err(unusable)?;
    let history = std::env::var_os("HOME").map(|home| PathBuf::from(home).join(".relmath_history"));
    history.iter().for_each(|history| _ = editor.load_history(history));
    console.tell(format_args!("Relmath {}. {GREETING}\n", env!("CARGO_PKG_VERSION")));
    // `else_runs` is known just after an IF, which has run before its ELSE is typed.
    let (mut text, mut else_runs) = (String::new(), None);
    let mut pasted = VecDeque::new();
    loop {
        editor.set_helper(Some(Vocabulary::of(&state)));
        let line = match next_line(&mut editor, &mut pasted, if text.is_empty() { "> " } else { "| " }) {
            Ok(line) if text.is_empty() && matches!(line.trim().to_uppercase().as_str(), "QUIT" | "EXIT") => break,
            Ok(line) if text.is_empty() && matches!(line.trim().to_uppercase().as_str(), "HELP" | "?") => {
                console.tell(HELP);
                continue;
            }
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => {
                text.clear();
                continue;
            }
            Err(ReadlineError::Eof) => break,
            Err(ReadlineError::Io(cause)) if cause.kind() == std::io::ErrorKind::InvalidData => {
                refuse_encoding(console);
                continue;
            }
            Err(cause) => return Err(unusable(cause)),
        };
        _ = editor.add_history_entry(&line);
        let before = text.len();
        let opens_with_else = line.split_whitespace().next().is_some_and(|word| word.eq_ignore_ascii_case("ELSE"));
        if let Some(runs) = else_runs.filter(|_| text.is_empty() && opens_with_else) {
            text += if runs { "IF 0 = 1 THEN SKIP 0\n" } else { "IF 1 = 1 THEN SKIP 0\n" };
        }
        text += &format!("{line}\n");
        let mut new_kinds = kinds.clone();
        match deck::parse(File::free("<prompt>", &text), &mut new_kinds) {
            Err(errors) if errors.unfinished => {}
            // A slip inside a block costs only its own line.
            Err(mut errors) => {
                let in_block = before > 0 && errors.list.iter().any(|error| error.message().ends_with("has no END"));
                errors.list.retain(|error| !error.message().ends_with("has no END"));
                deck::report(&errors, console);
                text.truncate(if in_block { before } else { 0 });
            }
            Ok(statements) => {
                stop.reset();
                let result = stop.within(run.time_limit, || {
                    let mut job = Job { state: &mut state, options: &options, console, solver: &mut solver };
                    statements.chunks(1).try_for_each(|one| {
                        else_runs = job.leaves_to_else(&one[0]);
                        job.run(one)
                    })
                });
                console.conclude(result);
                if stop.is_interrupted() {
                    pasted.clear();
                }
                kinds = new_kinds;
                state.world.names.iter().for_each(|(&name, datum)| kinds.set(name, datum.kind()));
                text.clear();
                let saved = workspace
                    .as_mut()
                    .map_or(Ok(()), |workspace| workspace.save(&state, &kinds).and(workspace.resume()));
                console.conclude(saved);
            }
        }
    }
    history.iter().for_each(|history| _ = editor.save_history(history));
    if signals::is_terminated() { Err(Diagnostic::unplaced("interrupted")) } else { Ok(()) }
}
