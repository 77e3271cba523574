//! What a SOLVE asks for, and what it gets.

use super::trial::Trial;
use crate::data::Datum;
use crate::diagnostic::{Diagnostic, number};
use crate::name::Name;
use crate::procedure::library::Method;
use crate::source::Span;
use crate::system::Layout;
use crate::system::items::Items;
use relmath_runtime::driver::{Counts, Reason, Request};
use relmath_runtime::table::{Rows, Table};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

/// How the method is chosen.
#[derive(Clone)]
pub enum Choice {
    /// Ever finer runs, until the digits of the goal hold.
    Accurate,
    /// STANDARD, handing to AUTOMATIC what it cannot do.
    Classic,
    /// The same, with a warning if ACCURATE finds it far off.
    CheckedClassic,
    /// One of the free-stepping methods, by the precision, and the stiff one when need be.
    Automatic { fixed: bool },
    /// The one that the deck names.
    Method(Method),
    /// One of ACCURATE's runs, for a trial of a FIT.
    Trial(Rc<RefCell<Trial>>),
}

impl Choice {
    /// Whether all steps are of one size.
    pub fn has_fixed_step(&self) -> bool {
        match self {
            Choice::Method(method) => method.has_fixed_step(),
            choice => matches!(choice, Choice::Automatic { fixed: true }),
        }
    }
}

/// What a deck wants of its answer.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// How many digits should hold.
    pub digits: usize,
    /// An error that it will accept in any value, if it gives one.
    pub absolute: Option<f64>,
}

/// One SOLVE.
#[derive(Clone)]
pub struct Problem {
    /// Where it is written.
    pub span: Span,
    pub items: Items,
    /// The independent variable.
    pub variable: Name,
    pub request: Request,
    pub choice: Choice,
    /// None for a run that the program makes for its own ends, which is neither checked nor solved again.
    pub goal: Option<Goal>,
}

impl Problem {
    /// A time as messages give it, such as `T = 1.5`.
    pub(super) fn at(&self, time: f64) -> String {
        format!("{} = {}", self.variable, number(time))
    }
}

/// What a SOLVE has found.
pub struct Solution {
    pub layout: Rc<Layout>,
    pub rows: Arc<Rows>,
    /// The scalars that events assign, each with its column.
    pub(super) histories: Vec<(Name, usize)>,
    /// The constants that boundary conditions have determined.
    pub constants: Vec<(Name, Datum)>,
    pub statistics: Statistics,
    /// Each WHEN that held at the start and never fired: where it is written, and which pass of its FOR clauses.
    pub unfired: Vec<(Span, usize)>,
}

impl Solution {
    /// The table of each unknown and auxiliary quantity, and the history of each scalar that events assign.
    pub fn tables(&self) -> impl Iterator<Item = (Name, Datum)> {
        let functions = self.layout.columns().map(|columns| (columns.name, columns.dimensions, columns.starts));
        let histories = self.histories.iter().map(|&(name, column)| (name.history(), Default::default(), vec![column]));
        functions.chain(histories).map(|(name, dimensions, columns)| {
            (name, Datum::Function(dimensions, Some(Table { rows: self.rows.clone(), columns })))
        })
    }
}

/// What `--stats` shows of a SOLVE.
#[derive(Default)]
pub struct Statistics {
    pub procedure: String,
    /// The steps ran as machine code.
    pub compiled: bool,
    /// Over all its runs.
    pub counts: Counts,
    /// The time before the first step, and the rest.
    pub preparing: Duration,
    pub stepping: Duration,
}

/// A run that did not get to its end.
pub(super) struct Failed {
    pub message: Diagnostic,
    /// The driver's reason, and how far it had got. A run that could not start has none.
    pub halt: Option<(Reason, LastGood)>,
}

impl From<Diagnostic> for Failed {
    fn from(message: Diagnostic) -> Failed {
        Failed { message, halt: None }
    }
}

impl Failed {
    /// Whether the run got past its first point.
    pub fn has_left_start(&self, problem: &Problem) -> bool {
        self.halt.as_ref().is_some_and(|(_, last_good)| last_good.time != problem.request.start)
    }

    /// The driver's reason, if it got as far as running.
    pub fn reason(&self) -> Option<Reason> {
        self.halt.as_ref().map(|(reason, _)| *reason)
    }
}

/// The last point of a run that failed.
pub struct LastGood {
    pub time: f64,
    pub state: Vec<f64>,
    pub slopes: Vec<f64>,
}
