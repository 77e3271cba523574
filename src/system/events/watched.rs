//! The conditions that the driver searches each step for, as one routine.
//!
//! The routine stores each condition's truth, and for each comparison in it a gap that passes through zero where the
//! comparison changes. The driver follows the gaps, since a truth alone would not show that a change is near.

use super::periodic::Periodic;
use super::when::When;
use crate::diagnostic::Result;
use crate::ir::{Graph, Id, Kind, Mode, Op, Program, Stmt};
use crate::system::clauses::{Passes, varies, wrap};
use relmath_runtime::driver::{Conditions, contract::*};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;

/// The comparisons inside a generator get gaps while that makes no more than this many of each.
const MOST_GAPS: f64 = 1e6;

/// The routine, while events are added to it.
pub(super) struct Watched {
    code: Vec<Stmt>,
    truths: Buffer,
    slack: Buffer,
    on_edge: Buffer,
    truth_count: usize,
    gap_count: usize,
    reads_slope: bool,
}

impl Watched {
    pub fn new(program: &mut Program) -> Watched {
        Watched {
            code: Vec::new(),
            truths: program.adopt(Vec::new()),
            slack: program.adopt(Vec::new()),
            on_edge: program.adopt(Vec::new()),
            truth_count: 0,
            gap_count: 0,
            reads_slope: false,
        }
    }

    pub fn add(&mut self, graph: &mut Graph, when: &When) {
        let passes = Passes { number: when.instance(graph), count: when.instances };
        let mut stores = Vec::new();
        let value = self.follow(graph, when.condition, passes, &mut stores);
        let offset = graph.with(passes.number, Op::Add, self.truth_count as f64);
        stores.push(Stmt::Store { buffer: self.truths, offset, value });
        self.code.extend(wrap(&when.wrappers, stores));
        self.truth_count += when.instances;
        self.reads_slope |= graph.reads(when.condition, SLOPE);
    }

    pub fn finish(self, program: &mut Program) -> Result<Conditions> {
        let Watched { truths, slack, on_edge, reads_slope, .. } = self;
        program.memory.replace(truths, Program::zeros(self.truth_count)?);
        program.memory.replace(slack, Program::zeros(self.gap_count)?);
        program.memory.replace(on_edge, Program::zeros(self.gap_count)?);
        let watch = program.routine_in_pieces(self.code, Mode::Unfused);
        program.titled(watch, "the conditions of the events");
        Ok(Conditions { watch, truths, slack, on_edge, reads_slope })
    }

    /// The place of a new gap.
    fn new_gap(&mut self, graph: &mut Graph, passes: Passes) -> Id {
        let offset = graph.with(passes.number, Op::Add, self.gap_count as f64);
        self.gap_count += passes.count;
        offset
    }

    /// Adds to `code` the stores of the gaps under `root`, and gives `root` with its comparisons judged by their gaps.
    fn follow(&mut self, graph: &mut Graph, root: Id, passes: Passes, code: &mut Vec<Stmt>) -> Id {
        graph.rewrite(root, &mut |graph, id| {
            let [a, b, c] = graph.operands(id);
            match graph.kind(id) {
                _ if !varies(graph, id) => Some(id),
                Kind::Op(op) if op.is_comparison() => {
                    let truth = self.comparison(graph, id, op, passes, code);
                    self.follow(graph, a, passes, code);
                    self.follow(graph, b, passes, code);
                    Some(truth)
                }
                Kind::Op(_) if let Some(value) = sharp_point(graph, id) => {
                    code.push(Stmt::Store { buffer: RESULTS, offset: self.new_gap(graph, passes), value });
                    None
                }
                Kind::Reduce(reduction, counter) => {
                    let Some(terms) = graph.value(a).filter(|&terms| terms * passes.count as f64 <= MOST_GAPS) else {
                        return Some(id);
                    };
                    let inner = passes.with_loop(graph, counter, terms);
                    let mut stores = Vec::new();
                    let body = self.follow(graph, b, inner, &mut stores);
                    code.push(Stmt::repeat(counter, a, stores));
                    Some(graph.reduce(reduction, counter, a, body))
                }
                // What a fixed condition rules out may not be safe to evaluate.
                Kind::If if !varies(graph, a) => {
                    let mut then = Vec::new();
                    let mut otherwise = Vec::new();
                    let first = self.follow(graph, b, passes, &mut then);
                    let second = self.follow(graph, c, passes, &mut otherwise);
                    code.push(Stmt::If { condition: a, then, otherwise });
                    Some(graph.choose(a, first, second))
                }
                _ => None,
            }
        })
    }

    /// Stores the gap of a comparison, and gives its truth.
    fn comparison(&mut self, graph: &mut Graph, id: Id, op: Op, passes: Passes, code: &mut Vec<Stmt>) -> Id {
        let [a, b, _] = graph.operands(id);
        let offset = self.new_gap(graph, passes);
        let mut gap = graph.binary(a, Op::Subtract, b);
        let mut truth = id;
        if op == Op::Equal {
            if let Some(periodic) = Periodic::of(graph, a, b) {
                let is_possible = periodic.is_possible(graph);
                let wave = periodic.wave(graph);
                gap = graph.choose(is_possible, wave, gap);
            }
            let size = graph.call(Function::Abs, &[gap]);
            let slack = graph.load(self.slack, offset);
            truth = graph.binary(size, Op::LessOrEqual, slack);
            gap = graph.choose(truth, Id::ZERO, gap);
        }
        code.push(Stmt::Store { buffer: RESULTS, offset, value: gap });
        let is_on_edge = graph.load(self.on_edge, offset);
        let truth_on_edge = graph.binary(Id::ZERO, op, Id::ZERO);
        graph.choose(is_on_edge, truth_on_edge, truth)
    }
}

/// What passes through zero where a node has a corner, a pole or the peak of a bump, which no parabola would show.
fn sharp_point(graph: &mut Graph, id: Id) -> Option<Id> {
    let [a, b, _] = graph.operands(id);
    match graph.kind(id) {
        Kind::Op(Op::Min | Op::Max) => Some(graph.binary(a, Op::Subtract, b)),
        Kind::Op(Op::Call(Function::Abs | Function::Power | Function::Cosh)) => Some(a),
        Kind::Op(Op::Multiply) if a == b => Some(a),
        Kind::Op(Op::Divide) => Some(b),
        Kind::Op(Op::Call(Function::Tan | Function::Sec)) => Some(graph.call(Function::Cos, &[a])),
        _ => None,
    }
    .filter(|&gap| varies(graph, gap))
}
