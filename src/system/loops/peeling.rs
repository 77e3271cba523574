//! Cuts a loop's range where a wrapped, clamped or conditional subscript changes its form.
//!
//! `I MOD N + 1` is `I + 1` in every pass but the last, and `I > 1` holds in all but the first. Such a node is a
//! [`Choice`]: its operands are straight lines in the counter, so its case changes at only a few passes. Between those
//! the case is known, and the node gives way to plain arithmetic, which the scheduler proves in range.

use super::{Counted, Replacement, nodes_of, with_operands};
use crate::ir::{Graph, Id, Kind, Op, Stmt, Var};
use crate::limits::deeper;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Cell;
use rustc_hash::FxHashMap;

/// A loop with fewer passes, its inner loops' included, does not repay the compiling of more copies.
const FEWEST_PASSES: f64 = 24.0;
/// The most pieces that one range is cut into at once: an interior, and four passes on each side.
const MOST_PIECES: usize = 9;
/// The nodes that may be copied for one outermost loop, as a number and as a multiple of its own. They keep compile
/// time in proportion, and allow the faces of a cube.
const MOST_NODES: usize = 8000;
const MOST_COPIES: usize = 40;
/// Whole numbers up to this size add, multiply and divide with remainder exactly.
const LARGEST_WHOLE: f64 = (1_u64 << 40) as f64;

/// `start + slope * counter`. Unless the slope is zero, both are whole numbers, so the code computes it exactly.
#[derive(Clone, Copy)]
struct Line {
    start: f64,
    slope: f64,
}

impl Line {
    fn at(self, pass: f64) -> f64 {
        self.start + self.slope * pass
    }

    fn is_whole(self) -> bool {
        self.start.fract() == 0.0 && self.start.abs() < LARGEST_WHOLE
    }
}

/// An operation on lines that takes one of several forms.
#[derive(Clone, Copy)]
struct Choice {
    op: Op,
    operands: [Line; 2],
}

impl Choice {
    /// A number for the form that it takes in a pass. It only rises, or only falls, from pass to pass.
    fn case(self, pass: f64) -> f64 {
        let [a, b] = self.operands.map(|line| line.at(pass));
        match self.op {
            Op::Call(Function::Mod) => (a / b.abs()).floor(),
            Op::Call(Function::Remainder) => (a / b.abs()).trunc(),
            Op::Equal | Op::Unequal => f64::from(a > b) - f64::from(a < b),
            Op::LessOrEqual => f64::from(a <= b),
            // ABS compares with its unused operand, which is zero.
            _ => f64::from(a < b),
        }
    }

    /// The first pass after `from` whose case is another, or else `passes`.
    fn next_change(self, from: f64, passes: f64) -> f64 {
        let mut same = from;
        let mut other = passes;
        while other - same > 1.0 {
            let middle = ((same + other) / 2.0).floor();
            if self.case(middle) == self.case(from) {
                same = middle;
            } else {
                other = middle;
            }
        }
        other
    }

    /// The plain form of the node with these operands, for the case of the first pass.
    fn resolve(self, graph: &mut Graph, [a, b, _]: [Id; 3]) -> Id {
        let case = self.case(0.0);
        let [first, second] = self.operands.map(|line| line.start);
        match (self.op, case != 0.0) {
            (Op::Call(Function::Mod | Function::Remainder), _) => graph.with(a, Op::Subtract, case * second.abs()),
            (Op::Call(Function::Abs), true) => graph.op(Op::Negate, &[a]),
            (Op::Call(Function::Abs), false) | (Op::Min, true) | (Op::Max, false) => a,
            (Op::Min | Op::Max, _) => b,
            (comparison, _) => graph.constant(comparison.apply([first, second, 0.0])),
        }
    }
}

/// What is known of the nodes in one loop.
struct Range<'a> {
    counter: Var,
    passes: f64,
    fixed: &'a FxHashMap<Id, f64>,
    lines: FxHashMap<Id, Option<Line>>,
    settled: FxHashMap<Id, Id>,
}

impl<'a> Range<'a> {
    fn new(counter: Var, passes: f64, fixed: &'a FxHashMap<Id, f64>) -> Range<'a> {
        Range { counter, passes, fixed, lines: FxHashMap::default(), settled: FxHashMap::default() }
    }

    fn line(&mut self, graph: &Graph, id: Id) -> Option<Line> {
        if let Some(&known) = self.lines.get(&id) {
            return known;
        }
        let line = deeper(|| self.find_line(graph, id));
        self.lines.insert(id, line);
        line
    }

    fn find_line(&mut self, graph: &Graph, id: Id) -> Option<Line> {
        if let Some(start) = graph.value(id).or_else(|| self.fixed.get(&id).copied()) {
            return Some(Line { start, slope: 0.0 });
        }
        let [a, b, _] = graph.operands(id);
        let op = match graph.kind(id) {
            Kind::Var(var) if var == self.counter => return Some(Line { start: 0.0, slope: 1.0 }),
            Kind::Identity(_) => return self.line(graph, a),
            Kind::Op(op @ (Op::Add | Op::Subtract | Op::Negate | Op::Multiply | Op::Divide)) => op,
            _ => return None,
        };
        let a = self.line(graph, a)?;
        let b = self.line(graph, b)?;
        let start = op.apply([a.start, b.start, 0.0]);
        let slope = match op {
            _ if a.slope == 0.0 && b.slope == 0.0 => return start.is_finite().then_some(Line { start, slope: 0.0 }),
            _ if !a.is_whole() || !b.is_whole() => return None,
            Op::Add | Op::Subtract | Op::Negate => op.apply([a.slope, b.slope, 0.0]),
            Op::Multiply if a.slope == 0.0 || b.slope == 0.0 => a.slope * b.start + a.start * b.slope,
            _ => return None,
        };
        (start.abs() + slope.abs() * self.passes < LARGEST_WHOLE).then_some(Line { start, slope })
    }

    fn choice(&mut self, graph: &Graph, id: Id) -> Option<Choice> {
        let Kind::Op(op) = graph.kind(id) else { return None };
        let divides = matches!(op, Op::Call(Function::Mod | Function::Remainder));
        if !(divides || op.is_comparison() || matches!(op, Op::Min | Op::Max | Op::Call(Function::Abs))) {
            return None;
        }
        let [a, b, _] = graph.operands(id);
        let a = self.line(graph, a)?;
        let b = self.line(graph, b)?;
        let divides_exactly = a.is_whole() && b.is_whole() && b.slope == 0.0 && b.start != 0.0;
        (!divides || divides_exactly).then_some(Choice { op, operands: [a, b] })
    }

    /// A copy of a node in which each choice that has one case throughout is resolved.
    fn settle(&mut self, graph: &mut Graph, id: Id) -> Id {
        if !graph.uses(id, self.counter) {
            return id;
        }
        if let Some(&known) = self.settled.get(&id) {
            return known;
        }
        let operands: Vec<Id> = deeper(|| graph.children(id).map(|child| self.settle(graph, child)).collect());
        let mut copy = with_operands(graph, id, &operands);
        if let Some(choice) = self.choice(graph, copy)
            && choice.case(0.0) == choice.case(self.passes - 1.0)
        {
            copy = choice.resolve(graph, graph.operands(copy));
        }
        self.settled.insert(id, copy);
        copy
    }

    /// The first pass of each piece, and then the count. Choices that would make too many pieces are left as they are.
    fn cuts(&mut self, graph: &Graph, body: &[Stmt]) -> Vec<f64> {
        let mut cuts = vec![0.0, self.passes];
        for id in nodes_of(graph, body, |id| graph.uses(id, self.counter)) {
            let Some(choice) = self.choice(graph, id) else { continue };
            let mut more = cuts.clone();
            let mut pass = 0.0;
            while pass < self.passes && more.len() <= MOST_PIECES + 1 {
                pass = choice.next_change(pass, self.passes);
                if !more.contains(&pass) {
                    more.push(pass);
                }
            }
            if more.len() <= MOST_PIECES + 1 {
                cuts = more;
            }
        }
        cuts.sort_by(f64::total_cmp);
        cuts
    }
}

struct Peeler<'a> {
    graph: &'a mut Graph,
    /// The loads whose values are known.
    fixed: &'a FxHashMap<Id, f64>,
    /// How many more nodes may be copied.
    allowance: usize,
}

/// Cuts the ranges of loops, and of the loops inside them. `fixed` lists the cells whose values are known.
pub(super) fn peel(graph: &mut Graph, code: Vec<Stmt>, fixed: &[(Cell, f64)]) -> Vec<Stmt> {
    let fixed = fixed.iter().map(|&(cell, value)| (graph.cell(cell), value)).collect();
    let mut peeled = Vec::new();
    for statement in code {
        let allowance = match Counted::of(graph, &statement) {
            Some(counted) => MOST_NODES.min(MOST_COPIES * size(graph, counted.body)),
            None => 0,
        };
        Peeler { graph, fixed: &fixed, allowance }.statement(statement, 1.0, &mut peeled);
    }
    peeled
}

/// How many nodes a copy of some statements may need.
fn size(graph: &Graph, statements: &[Stmt]) -> usize {
    statements.len() + nodes_of(graph, statements, |id| !graph.free_vars(id).is_empty()).len()
}

/// The passes of a loop, times those of the longest loops inside it.
fn total_passes(graph: &Graph, statement: &Stmt) -> f64 {
    let inner = statement.blocks().flatten().map(|inner| deeper(|| total_passes(graph, inner))).fold(1.0, f64::max);
    inner * Counted::of(graph, statement).map_or(1.0, |counted| counted.passes)
}

impl Peeler<'_> {
    /// Adds what takes the place of a statement that runs `repeats` times.
    fn statement(&mut self, statement: Stmt, repeats: f64, code: &mut Vec<Stmt>) {
        if let Some(counted) = Counted::of(self.graph, &statement)
            && counted.passes < LARGEST_WHOLE
            && repeats * total_passes(self.graph, &statement) >= FEWEST_PASSES
        {
            return self.counted(counted, repeats, code);
        }
        match statement {
            Stmt::If { condition, then, otherwise } => match self.graph.value(condition) {
                Some(holds) => code.extend(self.block(if holds != 0.0 { then } else { otherwise }, repeats)),
                None => code.push(Stmt::If { condition, then: self.block(then, repeats), otherwise }),
            },
            other => code.push(other),
        }
    }

    fn block(&mut self, statements: Vec<Stmt>, repeats: f64) -> Vec<Stmt> {
        let mut code = Vec::new();
        for statement in statements {
            deeper(|| self.statement(statement, repeats, &mut code));
        }
        code
    }

    fn counted(&mut self, Counted { counter, passes, body }: Counted, repeats: f64, code: &mut Vec<Stmt>) {
        let mut range = Range::new(counter, passes, self.fixed);
        let mut body = body.to_vec();
        for statement in &mut body {
            statement.replace_nodes(&mut |id| range.settle(self.graph, id));
        }
        let cuts = range.cuts(self.graph, &body);
        let mut pieces: Vec<(f64, f64)> = cuts.windows(2).map(|ends| (ends[0], ends[1] - ends[0])).collect();
        let copied = (pieces.len() - 1) * size(self.graph, &body);
        if pieces.len() == 1 || copied > self.allowance {
            let body = self.block(body, repeats * passes);
            code.push(Stmt::independent_loop(counter, self.graph.constant(passes), body));
            return;
        }
        self.allowance -= copied;
        // The longest piece has the first claim on what is left of the allowance.
        pieces.sort_by(|a, b| b.1.total_cmp(&a.1));
        for (first, passes) in pieces {
            // A sum inside may have the old counter as its own, but cannot have a new one.
            let (own_counter, own) = self.graph.new_var();
            let shifted = self.graph.with(own, Op::Add, first);
            let mut shift = Replacement::new([(self.graph.var(counter), shifted)]);
            let mut body = body.clone();
            for statement in &mut body {
                statement.replace_nodes(&mut |id| shift.apply(self.graph, id));
            }
            // A choice whose operand was a choice may now need cuts of its own.
            deeper(|| self.counted(Counted { counter: own_counter, passes, body: &body }, repeats, code));
        }
    }
}
