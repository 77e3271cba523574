//! What the SOLVEs in the block of a FIT carry from one trial to the next.

use crate::solve::{Choice, Problem, Trial};
use crate::source::Span;
use crate::system::items::Items;
use std::cell::RefCell;
use std::rc::Rc;

/// A table is read exactly, and a boundary problem solved, to about this many digits beyond those of the goal.
const DIGITS_BEYOND_GOAL: usize = 3;
/// Rounding keeps either from a goal of more.
const MOST_DIGITS: usize = 11;

/// The SOLVEs of the trials so far.
#[derive(Default)]
pub struct Solves {
    /// That of the trial in hand.
    precision: f64,
    /// How many numbers the FIT moves.
    parameters: usize,
    /// Decays are to be followed far down.
    pub(super) is_deep: bool,
    /// In the order in which a trial comes to them, so that each pass of a loop has its own. `next` is the next.
    passes: Vec<(Span, Rc<RefCell<Trial>>)>,
    next: usize,
    /// The items of each SOLVE as they were gathered, and once they had been sorted.
    sorted: Vec<[Items; 2]>,
}

impl Solves {
    /// For a FIT that moves so many numbers.
    pub(super) fn new(parameters: usize) -> Solves {
        Solves { parameters, ..Solves::default() }
    }

    /// Begins a trial.
    pub(super) fn begin(&mut self, precision: f64) {
        self.precision = precision;
        self.next = 0;
    }

    /// Whether any trial has come to a SOLVE.
    pub(super) fn are_any(&self) -> bool {
        !self.passes.is_empty()
    }

    /// What sorting has made of the very same items before.
    pub fn sorted(&self, gathered: &Items) -> Option<Items> {
        self.sorted.iter().find(|[known, _]| known.is_same(gathered)).map(|[_, sorted]| sorted.clone())
    }

    /// Remembers that.
    pub fn note_sorted(&mut self, gathered: Items, sorted: &Items) {
        self.sorted.push([gathered, sorted.clone()]);
    }

    /// Makes a problem that of the trial in hand. A fixed step is kept, since it is then a part of the model.
    pub fn adapt(&mut self, problem: &mut Problem) {
        if self.passes.get(self.next).is_none_or(|(span, _)| *span != problem.span) {
            self.passes.truncate(self.next);
            self.passes.push((problem.span, Rc::default()));
        }
        let trial = &self.passes[self.next].1;
        self.next += 1;
        if let Some(goal) = &mut problem.goal {
            let digits = (-self.precision.log10()).round() as usize - DIGITS_BEYOND_GOAL;
            goal.digits = goal.digits.max(digits.min(MOST_DIGITS));
        }
        if !problem.choice.has_fixed_step() {
            let mut next = trial.borrow_mut();
            next.precision = self.precision;
            next.is_deep = self.is_deep;
            next.parameters = self.parameters;
            problem.choice = Choice::Trial(trial.clone());
        }
    }
}
