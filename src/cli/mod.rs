//! The `relmath` command.
//!
//! `arguments` and `dialect_arguments` declare the flags, and `values` reads what follows them. To run decks, `plan`
//! works out the jobs and `batch` spreads them over the cores; with no deck, `prompt` feeds one job from the terminal.
//! `dialects` runs the other languages, and `signals` routes Ctrl-C to whichever jobs are running. `reporting`
//! gathers the page of `--report`.

mod arguments;
mod batch;
mod completion;
mod deck;
mod dialect_arguments;
mod dialects;
mod plan;
mod prompt;
mod reporting;
mod signals;
mod values;

use crate::diagnostic::{Diagnostic, Result};
use crate::limits;
use crate::output::console::Console;
use crate::procedure::library::Chooser;
use crate::source::Form;
use crate::syntax::kinds::Kinds;
use crate::workspace::{self, Workspace};
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use relmath_runtime::procedures::BUILT_IN;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Runs the `relmath` command with the process's arguments.
pub fn main() -> ExitCode {
    let mut words: Vec<_> = std::env::args_os().collect();
    // Through a link named `ode`, it stands in for GNU ode.
    if words.first().is_some_and(|program| Path::new(program).file_stem().is_some_and(|stem| stem == "ode")) {
        words.insert(1, "ode".into());
    }
    dialects::spell_out_negative_numbers(&mut words);
    let arguments = Arguments::parse_from(words);
    let command = arguments.command.unwrap_or(Command::Run(arguments.run));
    let mut out = std::io::stdout();
    let mut err = std::io::stderr();
    let is_watched = out.is_terminal();
    let mut console = Console::new(&mut out, &mut err);
    console.is_watched = is_watched;
    if limits::is_memory_tight() {
        crate::engine::share_one_heap();
    }
    let succeeded = limits::with_ample_stack(|| dispatch(command, &mut console));
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Runs a command, reports any failure, and tells whether it succeeded.
fn dispatch(command: Command, console: &mut Console) -> bool {
    let result = match command {
        Command::Run(run) if run.decks.is_empty() && std::io::stdin().is_terminal() => prompt::converse(&run, console),
        Command::Run(run) => return batch::run(&run, console),
        Command::Check { decks, form, workspace } => {
            return check(&decks, form.chosen(), workspace.as_deref(), console);
        }
        Command::Ode(ode) => match ode.run(console) {
            Ok(succeeded) => return succeeded,
            Err(failure) => Err(failure),
        },
        Command::Diff(diff) => diff.run(console),
        Command::Fun(fun) => fun.run(console),
        Command::Des(des) => des.run(console),
        Command::Procedures { name } => procedures(name.as_deref(), console),
        Command::Workspace { file } => {
            Workspace::read(&file).and_then(|state| console.lines(workspace::describe(&state)))
        }
        Command::Completions { shell } => {
            clap_complete::generate(shell, &mut Arguments::command(), "relmath", &mut console.pending);
            Ok(())
        }
    };
    console.conclude(result)
}

fn check(decks: &[PathBuf], form: Option<Form>, workspace: Option<&Path>, console: &mut Console) -> bool {
    let kinds = match workspace.map(Workspace::read) {
        Some(Ok(state)) => state.kinds,
        Some(Err(failure)) => return console.conclude(Err(failure)),
        None => Kinds::default(),
    };
    let mut succeeded = true;
    for path in decks {
        succeeded &= deck::check(path, form, kinds.clone(), console);
    }
    succeeded
}

fn procedures(name: Option<&str>, console: &mut Console) -> Result<()> {
    let Some(name) = name.map(str::to_uppercase) else {
        let listed = BUILT_IN
            .iter()
            .map(|text| (text.name, text.summary))
            .chain(Chooser::ALL.map(|chooser| (chooser.name(), chooser.summary())));
        return console.lines(listed.map(|(name, summary)| format!("{name:<10} {summary}")));
    };
    match BUILT_IN.iter().find(|text| text.name == name) {
        Some(text) => console.line(text.source.trim_end()),
        None if let Some(chooser) = Chooser::named(&name) => {
            console.line(&format!("* {name} has no text of its own.\n* {}.", chooser.summary()))
        }
        None => Err(Diagnostic::unplaced(format!("no built-in procedure is named {name}"))
            .suggest(&name, BUILT_IN.iter().map(|text| text.name))
            .help("`relmath procedures` lists them")),
    }
}
