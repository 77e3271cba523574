//! The command line.

mod arguments;
mod batch;
mod deck;
mod dialects;
mod prompt;
mod signals;

use crate::diagnostic::{Diagnostic, Result};
use crate::output::console::Console;
use crate::workspace::{self, Workspace};
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use relmath_runtime::procedures::BUILT_IN;
use std::io::IsTerminal;
use std::process::ExitCode;

/// Runs the `relmath` command with the process's arguments.
pub fn main() -> ExitCode {
    let mut words: Vec<_> = std::env::args_os().collect();
    if words.first().is_some_and(|program| std::path::Path::new(program).file_stem().is_some_and(|stem| stem == "ode"))
    {
        words.insert(1, "ode".into());
    }
    dialects::spell_out_negative_numbers(&mut words);
    let arguments = Arguments::parse_from(words);
    let (mut out, mut err) = (std::io::stdout(), std::io::stderr());
    let is_watched = out.is_terminal();
    let mut console = Console::new(&mut out, &mut err);
    console.is_watched = is_watched;
    if crate::limits::is_memory_tight() {
        crate::engine::share_one_heap();
    }
    let succeeded = crate::limits::with_ample_stack(|| {
        dispatch(arguments.command.unwrap_or(Command::Run(arguments.run)), &mut console)
    });
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn wrong_command_line(message: &str) -> ! {
    Arguments::command().error(clap::error::ErrorKind::ValueValidation, message).exit()
}

fn dispatch(command: Command, console: &mut Console) -> bool {
    let result = match command {
        Command::Run(run) if run.decks.is_empty() && std::io::stdin().is_terminal() => prompt::converse(&run, console),
        Command::Run(run) => return batch::run(&run, console),
        Command::Check { decks, form, workspace } => match workspace
            .map(|file| Workspace::inspect(&file)?.load())
            .transpose()
        {
            Ok(loaded) => {
                let kinds = loaded.map(|loaded| loaded.1).unwrap_or_default();
                return decks.iter().filter(|path| !deck::check(path, form.chosen(), kinds.clone(), console)).count()
                    == 0;
            }
            Err(failure) => Err(failure),
        },
        Command::Ode(ode) => match ode.run(console) {
            Ok(sound) => return sound,
            Err(failure) => Err(failure),
        },
        Command::Diff(diff) => diff.run(console),
        Command::Fun(fun) => fun.run(console),
        Command::Des(des) => des.run(console),
        Command::Procedures { name } => procedures(name.as_deref(), console),
        Command::Workspace { file } => {
            let contents = Workspace::inspect(&file).and_then(|workspace| workspace.load());
            contents.and_then(|(state, kinds)| {
                workspace::describe(&state, &kinds).iter().try_for_each(|line| console.line(line))
            })
        }
        Command::Completions { shell } => {
            clap_complete::generate(shell, &mut Arguments::command(), "relmath", &mut console.pending);
            Ok(())
        }
    };
    console.conclude(result)
}

fn procedures(name: Option<&str>, console: &mut Console) -> Result<()> {
    const AUTOMATIC: &str =
        "Chooses TSIT5, DOP853 or VERN9 by the precision, and changes to RODAS5P while the system is stiff";
    let Some(name) = name.map(str::to_uppercase) else {
        let listed = BUILT_IN.iter().map(|text| (text.name, text.summary)).chain([("AUTOMATIC", AUTOMATIC)]);
        return listed.into_iter().try_for_each(|(name, summary)| console.line(&format!("{name:<10} {summary}")));
    };
    match BUILT_IN.iter().find(|text| text.name == name) {
        Some(text) => console.line(text.source.trim_end()),
        None if name == "AUTOMATIC" => console.line(&format!("* AUTOMATIC has no text of its own.\n* {AUTOMATIC}.")),
        None => Err(Diagnostic::unplaced(format!("no built-in procedure is named {name}"))
            .suggest(&name, BUILT_IN.iter().map(|text| text.name))
            .help("`relmath procedures` lists them")),
    }
}
