//! What the command line asks of a job, and no statement can change.

use crate::engine::Emit;
use crate::name::Name;
use crate::output::plot::Format;
use crate::syntax::ast::ProcedureName;
use std::path::PathBuf;

/// The name under which `--set` and `--sweep` reach the PRECISION statement.
pub const PRECISION: &str = "PRECISION";

/// The options of one job. The library uses the defaults.
#[derive(Clone)]
pub struct Options {
    /// Plots and files go below this.
    pub folder: PathBuf,
    /// The formats of a plot that names none.
    pub formats: Vec<Format>,
    /// What the names of its plots start with.
    pub stem: String,
    /// Added to the name of each file, to keep it apart from other jobs' files.
    pub tag: String,
    /// Scalars whose top-level assignments are skipped.
    pub presets: Vec<(Name, f64)>,
    /// A USE that comes before the first statement, and whether its step is fixed.
    pub procedure: Option<(ProcedureName, bool)>,
    /// The deck is of cards, and so a job of 1973, whose digits must not change.
    pub is_cards: bool,
    /// Each SOLVE reports its steps and its time.
    pub statistics: bool,
    /// The stage at which each SOLVE shows its code.
    pub emit: Option<Emit>,
    /// Printed lines wrap at the width of a line printer.
    pub wraps: bool,
    /// A long SOLVE shows a progress bar.
    pub shows_progress: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            folder: ".".into(),
            formats: vec![Format::Png],
            stem: "plot".to_owned(),
            tag: String::new(),
            presets: Vec::new(),
            procedure: None,
            is_cards: false,
            statistics: false,
            emit: None,
            wraps: false,
            shows_progress: false,
        }
    }
}
