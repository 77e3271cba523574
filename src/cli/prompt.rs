//! The interactive prompt: one job, which runs each statement as soon as it is whole.

use super::arguments::{Run, wrong_command_line};
use super::completion::Completions;
use super::{deck, signals};
use crate::diagnostic::{Diagnostic, Result};
use crate::dialects::translate_included;
use crate::job::Job;
use crate::output::console::Console;
use crate::syntax::Errors;
use crate::syntax::ast::Statement;
use crate::workspace::Workspace;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};
use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Duration;

const GREETING: &str = "Type a statement, such as PRINT SQRT(2). Tab completes a word; Ctrl-D or QUIT ends.";

const HELP: &str = "Try these, one after another:
  K = 4
  SOLVE X'' = -K*X, INITIAL X=1, X'=0 FOR T=0 TO 10
  PRINT T, X(T) FOR T=0 TO 3
  PLOT X(T) FOR ALL T
";

struct Prompt {
    job: Job,
    workspace: Option<Workspace>,
    /// For each statement.
    time_limit: Option<Duration>,
    editor: Editor<Completions, DefaultHistory>,
    /// The editor gives a paste as one text, whose lines wait here.
    pasted: VecDeque<String>,
    /// The lines of a statement or a block that is not yet whole.
    unfinished: String,
    /// Whether an ELSE would run. It is known just after an IF, which has run before its ELSE is typed.
    else_runs: Option<bool>,
}

fn unusable(cause: ReadlineError) -> Diagnostic {
    Diagnostic::unplaced(format!("cannot use the terminal: {cause}"))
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
        wrong_command_line("--sweep and --shard need a deck to run");
    }
    if run.report.is_some() {
        wrong_command_line("--report needs a deck to run");
    }
    let mut prompt = Prompt::new(run, console)?;
    let history = std::env::var_os("HOME").map(|home| PathBuf::from(home).join(".relmath_history"));
    if let Some(history) = &history {
        _ = prompt.editor.load_history(history);
    }
    console.tell(format_args!("Relmath {}. {GREETING}\n", env!("CARGO_PKG_VERSION")));
    loop {
        match prompt.next_line() {
            Ok(line) => match line.trim().to_uppercase().as_str() {
                "QUIT" | "EXIT" if prompt.unfinished.is_empty() => break,
                "HELP" | "?" if prompt.unfinished.is_empty() => console.tell(HELP),
                _ => prompt.accept(&line, console),
            },
            Err(ReadlineError::Interrupted) => prompt.unfinished.clear(),
            Err(ReadlineError::Eof) => break,
            Err(ReadlineError::Io(cause)) if cause.kind() == std::io::ErrorKind::InvalidData => {
                refuse_encoding(console)
            }
            Err(cause) => return Err(unusable(cause)),
        }
    }
    if let Some(history) = &history {
        _ = prompt.editor.save_history(history);
    }
    if signals::is_terminated() { Err(Diagnostic::unplaced("interrupted")) } else { Ok(()) }
}

impl Prompt {
    fn new(run: &Run, console: &mut Console) -> Result<Prompt> {
        let mut job = Job::with(run.options(), signals::new_stop());
        signals::catch_at_prompt();
        let mut workspace = None;
        if let Some(path) = &run.workspace {
            let open = || Workspace::open(path, job.stop(), |note| console.report(&note));
            let opened = workspace.insert(job.stop().within(run.time_limit, open)?);
            job.restore(|| opened.load())?;
        }
        job.declare_presets();
        job.apply_options()?;
        // What is typed at the prompt is meant, even for a name that --set gave a value.
        job.release_presets();
        let config = Config::builder().completion_type(CompletionType::List).build();
        Ok(Prompt {
            job,
            workspace,
            time_limit: run.time_limit,
            editor: Editor::with_config(config).map_err(unusable)?,
            pasted: VecDeque::new(),
            unfinished: String::new(),
            else_runs: None,
        })
    }

    fn next_line(&mut self) -> rustyline::Result<String> {
        if signals::is_terminated() {
            return Err(ReadlineError::Eof);
        }
        if self.pasted.is_empty() {
            self.editor.set_helper(Some(Completions::with(&self.job.state().world.names)));
            let typed = self.editor.readline(if self.unfinished.is_empty() { "> " } else { "| " })?;
            self.pasted.extend(typed.lines().map(str::to_owned));
        }
        Ok(self.pasted.pop_front().unwrap_or_default())
    }

    /// Adds a line to what has been typed, and runs that if it is now whole.
    fn accept(&mut self, line: &str, console: &mut Console) {
        _ = self.editor.add_history_entry(line);
        let before = self.unfinished.len();
        let opens_with_else = line.split_whitespace().next().is_some_and(|word| word.eq_ignore_ascii_case("ELSE"));
        if before == 0
            && opens_with_else
            && let Some(else_runs) = self.else_runs
        {
            // This stands in for the IF that has already run.
            self.unfinished += if else_runs { "IF 0 = 1 THEN SKIP 0\n" } else { "IF 1 = 1 THEN SKIP 0\n" };
        }
        self.unfinished += &format!("{line}\n");
        let file = self.job.add_file("<prompt>", &self.unfinished);
        match self.job.parse(file, translate_included) {
            Err(errors) if errors.unfinished => {}
            Err(errors) => self.reject(errors, before, console),
            Ok(statements) => {
                self.unfinished.clear();
                self.run(&statements, console);
            }
        }
    }

    /// Reports the mistakes in the line that starts at byte `start`. Inside a block, only that line is lost.
    fn reject(&mut self, mut errors: Errors, start: usize, console: &mut Console) {
        let is_open_block = |error: &Diagnostic| error.message().ends_with("has no END");
        let in_block = errors.list.iter().any(is_open_block);
        errors.list.retain(|error| !is_open_block(error));
        deck::report(&errors, console);
        self.unfinished.truncate(if in_block { start } else { 0 });
    }

    fn run(&mut self, statements: &[Statement], console: &mut Console) {
        let stop = self.job.stop().clone();
        stop.reset();
        let result = stop.within(self.time_limit, || {
            for statement in statements {
                self.else_runs = self.job.leaves_to_else(statement);
                self.job.execute(std::slice::from_ref(statement), console)?;
            }
            Ok(())
        });
        console.conclude(result);
        if stop.is_interrupted() {
            self.pasted.clear();
        }
        self.job.update_kinds();
        if let Some(workspace) = &mut self.workspace {
            let saved = workspace.save(self.job.state());
            let resumed = workspace.resume();
            console.conclude(saved.and(resumed));
        }
    }
}
