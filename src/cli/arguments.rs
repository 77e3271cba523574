//! The commands and flags, with their help.

use crate::name::Name;
use crate::output::plot::Format;
use crate::source::Form;
use crate::syntax::lexer::continues_name;
use clap::{Args, Parser, Subcommand, ValueEnum};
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
    Ode(super::dialects::Ode),
    /// Differentiate equations written in Schorr's language
    #[command(after_help = "Examples:\n  relmath diff -e 'y = a x^2 sin x'\n  relmath diff --solve -e 'x^2 + y^2 = 1'")]
    Diff(super::dialects::Diff),
    /// Evaluate Modulef function definitions
    #[command(after_help = "Example:\n  relmath fun rates.fun 'F(1,2,3)' 'G(.5)'")]
    Fun(super::dialects::Fun),
    /// Run a HumMod DES model
    #[command(
        after_help = "Examples:\n  relmath des -e '2 * 5 + 4 * 5'\n  relmath des Model.DES --until 60 --every 5 --print Tank.Volume"
    )]
    Des(super::dialects::Des),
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
    pub fn chosen(self) -> Option<Form> {
        self.cards.then_some(Form::Cards).or(self.free.then_some(Form::Free))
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
    pub procedure: Option<Using>,
    /// Write plots and files below this folder
    #[arg(long, value_name = "DIR", default_value = ".")]
    pub out: PathBuf,
    /// The format of plots that do not name one
    #[arg(long, value_enum, default_value = "png")]
    pub plot: Plots,
    /// Print the numbered cards first, and wrap the output at 132 columns
    #[arg(long)]
    pub listing: bool,
    /// Report the steps, evaluations and time of each SOLVE on standard error
    #[arg(long)]
    pub stats: bool,
    /// Keep all names and settings in this file from run to run
    #[arg(long, value_name = "FILE")]
    pub workspace: Option<PathBuf>,
    /// Run one job for each value; repeat the flag for a grid
    #[arg(long, value_name = "NAME=START:END:STEP", value_parser = sweep)]
    pub sweep: Vec<Sweep>,
    /// Run at most this many jobs at once [default: one a core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<std::num::NonZeroUsize>,
    /// Run only the Kth of N contiguous shares of the jobs
    #[arg(long, value_name = "K/N", value_parser = shard)]
    pub shard: Option<(u64, u64)>,
    /// End a job that runs longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
}

impl Run {
    pub fn formats(&self) -> Vec<Format> {
        match self.plot {
            Plots::Png => vec![Format::Png],
            Plots::Svg => vec![Format::Svg],
            Plots::Both => vec![Format::Png, Format::Svg],
        }
    }
}

/// A procedure, and whether its step is fixed.
pub type Using = (crate::syntax::ast::ProcedureName, bool);

#[derive(Clone, Copy)]
pub struct Sweep {
    pub name: Name,
    pub start: f64,
    pub step: f64,
    pub count: u64,
}

pub fn number(text: &str) -> Result<f64, String> {
    let value = text.trim().replace(['D', 'd'], "E").parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| format!("`{text}` is not a number"))
}

fn named(text: &str) -> Result<(Name, &str), String> {
    let (name, rest) = text.split_once('=').ok_or("an `=` is missing")?;
    let name = name.trim();
    let is_name = name.starts_with(char::is_alphabetic) && name.chars().all(continues_name);
    if is_name { Ok((Name::upper(name), rest)) } else { Err(format!("`{name}` is not a name")) }
}

fn preset(text: &str) -> Result<(Name, f64), String> {
    let (name, value) = named(text)?;
    Ok((name, number(value)?))
}

fn procedure(text: &str) -> Result<Using, String> {
    let statements = crate::syntax::parse(
        crate::source::File::free("--use", &format!("USE {text}")),
        &mut Default::default(),
        |_| None,
    );
    match statements.as_deref() {
        Ok(
            [
                crate::syntax::ast::Statement {
                    kind: crate::syntax::ast::StatementKind::Use { procedure, fixed }, ..
                },
            ],
        ) => Ok((*procedure, *fixed)),
        _ => Err("it is not the name of a procedure".to_owned()),
    }
}

fn sweep(text: &str) -> Result<Sweep, String> {
    let (name, range) = named(text)?;
    let [start, end, step] = range.split(':').map(number).collect::<Result<Vec<_>, _>>()?[..] else {
        return Err("write three numbers, as in K=1:10:.5".to_owned());
    };
    match relmath_runtime::range::count(start, end, step) {
        0.0 => Err("the step leads away from the end".to_owned()),
        count if count > crate::limits::JOBS as f64 => {
            Err(format!("it has more values than the limit of {}", crate::limits::JOBS))
        }
        count => Ok(Sweep { name, start, step, count: count as u64 }),
    }
}

fn shard(text: &str) -> Result<(u64, u64), String> {
    let parsed = text.split_once('/').and_then(|(which, of)| Some((which.parse().ok()?, of.parse().ok()?)));
    parsed.filter(|(which, of)| (1..=*of).contains(which)).ok_or("write K/N with K from 1 to N".to_owned())
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    Some(number(text)?)
        .filter(|&seconds| seconds > 0.0)
        .map(|seconds| Duration::from_secs_f64(seconds.min(1e9)))
        .ok_or("it must be above zero".to_owned())
}
