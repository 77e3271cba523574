//! The routine that tells whether the equations may jump anywhere in a span of time.
//!
//! The peak of what may be a narrow pulse counts as a jump, so that a step ends on it and cannot pass it unseen.

use super::intervals::Intervals;
use super::pieces::{peak, reads_unknowns};
use crate::ir::{Id, Kind, Mode, Op, Program, Reduction, Stmt};
use crate::limits::deeper;
use crate::system::clauses::{Wrapper, wrap};
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function::*;
use rustc_hash::FxHashMap;

/// What a system has of switches in time.
pub struct Found {
    pub routine: Option<Routine>,
    /// Some are jumps or corners, and not just smooth peaks.
    pub has_jump: bool,
}

struct Finder<'a> {
    intervals: Intervals<'a>,
    /// The answers of `may_jump`.
    known: FxHashMap<(Id, Peaks), Id>,
    has_jump: bool,
}

/// Whether the peaks of a node count, as they do under a function that can make a narrow pulse of one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Peaks {
    Ignored,
    Counted,
}

/// Looks through some nodes, each inside its clauses.
pub fn find<'a>(program: &mut Program, has_breaks: &[bool], roots: impl Iterator<Item = (&'a [Wrapper], Id)>) -> Found {
    let intervals = Intervals::new(&mut program.graph, has_breaks);
    let mut finder = Finder { intervals, known: FxHashMap::default(), has_jump: false };
    let mut tests = Vec::new();
    for (wrappers, root) in roots {
        let may_jump = finder.may_jump(root, Peaks::Ignored);
        if may_jump != Id::ZERO {
            let answer_yes = vec![finder.intervals.graph.set(ANSWER, 1.0), Stmt::Return];
            tests.extend(wrap(wrappers, vec![Stmt::when(may_jump, answer_yes)]));
        }
    }
    let has_jump = finder.has_jump;
    if tests.is_empty() {
        return Found { routine: None, has_jump };
    }
    tests.insert(0, program.graph.set(ANSWER, 0.0));
    let routine = program.routine(tests, Mode::Unfused);
    Found { routine: Some(program.titled(routine, "the switches in time")), has_jump }
}

impl Finder<'_> {
    fn either(&mut self, a: Id, b: Id) -> Id {
        if a == Id::ZERO || a == b {
            b
        } else if b == Id::ZERO {
            a
        } else {
            self.intervals.graph.choose(a, Id::ONE, b)
        }
    }

    /// Whether a node, or anything under it, may jump in the span.
    fn may_jump(&mut self, id: Id, peaks: Peaks) -> Id {
        if !self.intervals.graph.reads(id, CONTROL) {
            return Id::ZERO;
        }
        if let Some(&known) = self.known.get(&(id, peaks)) {
            return known;
        }
        let kind = self.intervals.graph.kind(id);
        let compares = matches!(kind, Kind::Op(op) if op.is_comparison() || matches!(op, Op::Min | Op::Max));
        let sharpens = compares || matches!(kind, Kind::Op(Op::Call(Exp | Tanh | Cosh | Sinh)));
        let peaks_below = if sharpens { Peaks::Counted } else { peaks };
        let below = deeper(|| self.operands_may_jump(id, peaks_below));
        let mut own = self.intervals.jumps(id);
        // A comparison of time with an unknown cannot be placed beforehand, but it is a switch all the same.
        self.has_jump |= own != Id::ZERO || compares;
        if peaks_below == Peaks::Counted {
            let peak = peak(self.intervals.graph, id);
            let may_peak = self.intervals.changes(peak);
            own = self.either(own, may_peak);
        }
        let result = self.either(below, own);
        self.known.insert((id, peaks), result);
        result
    }

    fn operands_may_jump(&mut self, id: Id, peaks: Peaks) -> Id {
        let graph = &*self.intervals.graph;
        let [a, b, c] = graph.operands(id);
        match graph.kind(id) {
            Kind::If if !reads_unknowns(graph, a) => {
                let [condition, then, otherwise] = [a, b, c].map(|operand| self.may_jump(operand, peaks));
                let taken = if then == otherwise { then } else { self.intervals.graph.choose(a, then, otherwise) };
                self.either(condition, taken)
            }
            Kind::Reduce(_, counter) if !reads_unknowns(graph, a) => {
                let [count, term] = [a, b].map(|operand| self.may_jump(operand, peaks));
                if term == Id::ZERO {
                    return count;
                }
                let first = self.intervals.graph.reduce(Reduction::First, counter, a, term);
                let some_term = self.intervals.graph.binary(Id::ZERO, Op::LessOrEqual, first);
                self.either(count, some_term)
            }
            Kind::Reduce(..) => Id::ZERO,
            _ => graph.children(id).fold(Id::ZERO, |any, child| {
                let child = self.may_jump(child, peaks);
                self.either(any, child)
            }),
        }
    }
}
