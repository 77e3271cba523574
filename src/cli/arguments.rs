//! The commands and flags. Clap shows their doc comments as the help, so plain comments serve the reader here.

use super::dialect_arguments::{Des, Diff, Fun, Ode};
use super::values::{Shard, Sweep, preset, procedure, seconds, shard, sweep};
use crate::engine::Emit;
use crate::job::Options;
use crate::name::Name;
use crate::output::plot::Format;
use crate::source::Form;
use crate::syntax::ast::ProcedureName;
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

const RUN_EXAMPLES: &str = "\
Examples:
  relmath orbit.rel                       Run a deck
  relmath --set K=2.5 --plot svg tank.rel Preset a scalar, and draw the plots as SVG
  relmath --sweep K=1:10:.5 tank.rel      One job for each value, on all cores
  relmath --workspace lab.db step1.rel    Keep names and tables for later runs
  relmath                                 Type statements at a prompt";

/// Type differential equations as a textbook prints them, say SOLVE, and get tables and plots.
#[derive(Parser)]
#[command(name = "relmath", version, args_conflicts_with_subcommands = true, after_help = RUN_EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub run: Run,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run each deck as a job of its own; the word `run` may be left out
    #[command(after_help = RUN_EXAMPLES)]
    Run(Run),
    /// Report the syntax errors of decks without running them
    #[command(after_help = "Example:\n  relmath check orbit.rel tank.deck")]
    Check {
        /// Decks to read; - is standard input
        #[arg(required = true, value_name = "DECK")]
        decks: Vec<PathBuf>,
        #[command(flatten)]
        form: InputForm,
        /// Know the names that this workspace holds
        #[arg(long, value_name = "FILE")]
        workspace: Option<PathBuf>,
    },
    /// Run a program of GNU ode's, as that command would
    #[command(
        after_help = "Examples:\n  echo \"y' = y; y = 1; step 0, 1\" | relmath ode\n  relmath ode -p 9 --plot lorenz.png lorenz.ode"
    )]
    Ode(Ode),
    /// Differentiate equations written in Schorr's language
    #[command(after_help = "Examples:\n  relmath diff -e 'y = a x^2 sin x'\n  relmath diff --solve -e 'x^2 + y^2 = 1'")]
    Diff(Diff),
    /// Evaluate Modulef function definitions
    #[command(after_help = "Example:\n  relmath fun rates.fun 'F(1,2,3)' 'G(.5)'")]
    Fun(Fun),
    /// Run a HumMod DES model
    #[command(
        after_help = "Examples:\n  relmath des -e '2 * 5 + 4 * 5'\n  relmath des Model.DES --until 60 --every 5 --print Tank.Volume"
    )]
    Des(Des),
    /// List the built-in procedures, or print one to copy and change
    #[command(after_help = "Example:\n  relmath procedures TSIT5 > mine.rel")]
    Procedures {
        /// The procedure to print
        name: Option<String>,
    },
    /// List what a workspace holds
    #[command(after_help = "Example:\n  relmath workspace lab.db")]
    Workspace {
        /// A file made by --workspace
        file: PathBuf,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  relmath completions bash > ~/.local/share/bash-completion/completions/relmath")]
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
}

#[derive(Args, Clone, Copy)]
#[group(multiple = false)]
pub struct InputForm {
    /// Read card images, whatever the file's name
    #[arg(long)]
    cards: bool,
    /// Read lines of any length, whatever the file's name
    #[arg(long)]
    free: bool,
}

impl InputForm {
    /// The form that the flags insist on, if they do.
    pub fn chosen(self) -> Option<Form> {
        if self.cards {
            Some(Form::Cards)
        } else if self.free {
            Some(Form::Free)
        } else {
            None
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Plots {
    Png,
    Svg,
    Both,
}

#[derive(Args)]
pub struct Run {
    /// Decks to run; - is standard input
    #[arg(value_name = "DECK")]
    pub decks: Vec<PathBuf>,
    #[command(flatten)]
    pub form: InputForm,
    /// Preset a scalar, and skip the deck's own top-level assignments to it
    #[arg(long, value_name = "NAME=VALUE", value_parser = preset)]
    pub set: Vec<(Name, f64)>,
    /// Act as if USE PROCEDURE came before the first statement
    #[arg(long = "use", value_name = "PROCEDURE", value_parser = procedure)]
    pub procedure: Option<(ProcedureName, bool)>,
    /// Write plots and files below this folder
    #[arg(long, value_name = "DIR", default_value = ".")]
    pub out: PathBuf,
    /// The format of plots that do not name one
    #[arg(long, value_enum, default_value = "png")]
    pub plot: Plots,
    /// Print the numbered cards first, and wrap the output at 132 columns
    #[arg(long)]
    pub listing: bool,
    /// Also save the deck, its output, its messages and its plots as one web page
    #[arg(long, value_name = "FILE.html", value_parser = page)]
    pub report: Option<PathBuf>,
    /// Report the steps, evaluations and time of each SOLVE on standard error
    #[arg(long)]
    pub stats: bool,
    /// Show the code made for each SOLVE on standard error
    #[arg(long, value_enum, value_name = "STAGE")]
    pub emit: Option<Emit>,
    /// Keep all names and settings in this file from run to run
    #[arg(long, value_name = "FILE")]
    pub workspace: Option<PathBuf>,
    /// Run one job for each value; repeat the flag for a grid
    #[arg(long, value_name = "NAME=START:END:STEP", value_parser = sweep)]
    pub sweep: Vec<Sweep>,
    /// Use at most this many cores, for a batch or for one large SOLVE [default: all]
    #[arg(long, value_name = "N")]
    pub jobs: Option<std::num::NonZeroUsize>,
    /// Run only the Kth of N contiguous shares of the jobs
    #[arg(long, value_name = "K/N", value_parser = shard)]
    pub shard: Option<Shard>,
    /// End a job that runs longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
}

impl Run {
    /// The options that the flags give to every job.
    pub fn options(&self) -> Options {
        let formats = match self.plot {
            Plots::Png => vec![Format::Png],
            Plots::Svg => vec![Format::Svg],
            Plots::Both => vec![Format::Png, Format::Svg],
        };
        Options {
            folder: self.out.clone(),
            formats,
            presets: self.set.clone(),
            procedure: self.procedure,
            statistics: self.stats,
            emit: self.emit,
            wraps: self.listing,
            shows_progress: std::io::stderr().is_terminal(),
            ..Options::default()
        }
    }

    /// The scalars that `--set` and `--sweep` name.
    pub fn preset_names(&self) -> impl Iterator<Item = Name> {
        self.set.iter().map(|&(name, _)| name).chain(self.sweep.iter().map(|sweep| sweep.name))
    }
}

/// The name of a report. Its ending is required, so that `--report orbit.rel` cannot replace the deck.
fn page(name: &str) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(name);
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if extension == "html" || extension == "htm" { Ok(path) } else { Err("the name of a report must end in .html") }
}

/// Ends the process as clap does for a mistake that it finds itself.
pub fn wrong_command_line(message: &str) -> ! {
    Arguments::command().error(clap::error::ErrorKind::ValueValidation, message).exit()
}
