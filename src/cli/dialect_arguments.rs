//! The flags of the four sibling languages: `ode`, `diff`, `fun` and `des`. Their doc comments are the help.

use super::values::{des_setting, number, plot_file, positive, seconds};
use clap::Args;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Args)]
#[command(disable_help_flag = true, version, args_override_self = true, infer_long_args = true)]
#[command(allow_negative_numbers = true)]
pub struct Ode {
    /// The program; without one, standard input
    pub file: Option<PathBuf>,
    /// Read this file before standard input
    #[arg(short = 'f', long, value_name = "FILE")]
    pub input_file: Option<PathBuf>,
    /// Print this many digits, in scientific notation
    #[arg(short, long, value_name = "DIGITS", value_parser = clap::value_parser!(u8).range(2..=19))]
    pub precision: Option<u8>,
    /// Head the columns with their names
    #[arg(short, long)]
    pub title: bool,
    /// Runge-Kutta-Fehlberg, the default; with a step, at that fixed step
    #[arg(short = 'R', long, value_name = "STEP", num_args = 0..=1, overrides_with_all = ["adams_moulton", "euler"])]
    pub runge_kutta: Option<Vec<String>>,
    /// Adams-Moulton; with a step, at that fixed step
    #[arg(short = 'A', long, value_name = "STEP", num_args = 0..=1, overrides_with_all = ["runge_kutta", "euler"])]
    pub adams_moulton: Option<Vec<String>>,
    /// Euler, at a fixed step [default: 0.1]
    #[arg(short = 'E', long, value_name = "STEP", num_args = 0..=1, conflicts_with_all = ["relative_error_bound", "absolute_error_bound"])]
    pub euler: Option<Vec<String>>,
    /// The least step, and perhaps the greatest
    #[arg(short = 'h', long, value_names = ["MIN", "MAX"], num_args = 1..=2)]
    pub step_size_bound: Vec<String>,
    /// The greatest relative error of a step, and perhaps that below which the step grows [default: 1e-8]
    #[arg(short, long, value_names = ["MAX", "MIN"], num_args = 1..=2)]
    pub relative_error_bound: Vec<String>,
    /// The same for the absolute error
    #[arg(short = 'e', long, value_names = ["MAX", "MIN"], num_args = 1..=2)]
    pub absolute_error_bound: Vec<String>,
    /// Go on when the least step cannot meet the error bounds
    #[arg(short, long)]
    pub suppress_error_bound: bool,
    /// Also draw the later columns against the first, as PNG or SVG
    #[arg(long, value_name = "FILE", value_parser = plot_file)]
    pub plot: Option<PathBuf>,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    pub help: Option<bool>,
}

#[derive(Args)]
pub struct Diff {
    /// A program; - is standard input
    #[arg(required_unless_present = "equation")]
    pub file: Option<PathBuf>,
    /// One equation, in which x is independent, y dependent, and other letters constant
    #[arg(short, long, conflicts_with = "file", allow_hyphen_values = true)]
    pub equation: Option<String>,
    /// Differentiate this many times
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=100))]
    pub order: u8,
    /// Isolate the highest derivative in each result
    #[arg(long)]
    pub solve: bool,
}

#[derive(Args)]
pub struct Fun {
    /// A file of definitions; - is standard input
    pub file: PathBuf,
    /// Calls to evaluate, such as 'F(1,2,3)'
    #[arg(value_name = "CALL")]
    pub calls: Vec<String>,
    /// Work in double precision, and not in Modulef's single
    #[arg(long)]
    pub double: bool,
}

#[derive(Args)]
pub struct Des {
    /// The top file of a model
    #[arg(required_unless_present = "expression", requires = "until")]
    pub model: Option<PathBuf>,
    /// Print the value of one expression
    #[arg(short, long, conflicts_with = "model", allow_hyphen_values = true)]
    pub expression: Option<String>,
    /// Run until System.X has this value
    #[arg(long, value_name = "X", value_parser = number, allow_negative_numbers = true)]
    pub until: Option<f64>,
    /// The display interval [default: a hundredth of the run]
    #[arg(long, value_name = "DX", value_parser = positive)]
    pub every: Option<f64>,
    /// The variables to show [default: all integrals]
    #[arg(long, value_name = "A.B,C.D", value_delimiter = ',')]
    pub print: Vec<String>,
    /// Give a variable its first value
    #[arg(long, value_name = "A.B=VALUE", value_parser = des_setting)]
    pub set: Vec<(String, f64)>,
    /// Start from a saved state
    #[arg(long, value_name = "FILE.ICS")]
    pub state: Option<PathBuf>,
    /// Also write the columns as CSV
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// Also draw the columns, as PNG or SVG
    #[arg(long, value_name = "FILE", value_parser = plot_file)]
    pub plot: Option<PathBuf>,
    /// End a run that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
}
