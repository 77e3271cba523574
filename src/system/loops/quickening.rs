//! Gives functions and powers cheaper forms, which may differ in their last digits. Nothing that feeds a decision is
//! changed.

use super::staging::{FEWEST_PASSES, sure_nodes};
use super::{nodes_of, with_operands};
use crate::ir::schedule::exact;
use crate::ir::{Graph, Id, Kind, Op, Program, Stmt, Var};
use relmath_runtime::functions::{CheapPower, Function};
use relmath_runtime::quick::can_fuse;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::RangeInclusive;

/// Up to here a power is multiplied out. Its error is then about that of rounding its base once more.
const LARGEST_MULTIPLIED: f64 = 16.0;
/// With fewer EXPs nothing overlaps, and with more their code would take long to compile.
const EXPONENTIALS_IN_LINE: RangeInclusive<usize> = 2..=100;
/// Longer code is not even searched for them.
const MOST_STATEMENTS: usize = 1000;

/// Rewrites these nodes of some code, operands first. `form` gets each with its new operands, and gives what replaces it.
pub(super) fn rewrite(
    program: &mut Program,
    code: &mut [Stmt],
    mut nodes: Vec<Id>,
    form: impl Fn(&mut Graph, Id) -> Option<Id>,
) {
    if nodes.is_empty() {
        return;
    }
    let exact = exact::in_statements(program, code);
    let graph = &mut program.graph;
    // Operands have smaller ids.
    nodes.sort();
    let mut copies = FxHashMap::default();
    for id in nodes {
        if !exact.contains(&id) {
            let operands: Vec<Id> = graph.children(id).map(|child| *copies.get(&child).unwrap_or(&child)).collect();
            let copy = with_operands(graph, id, &operands);
            copies.insert(id, form(graph, copy).unwrap_or(copy));
        }
    }
    for statement in code {
        statement.replace_nodes(&mut |id| copies.get(&id).copied().unwrap_or(id));
    }
}

/// The counters of the long loops and sums of some code.
struct Long {
    loops: FxHashSet<Var>,
    sums: FxHashSet<Var>,
}

impl Long {
    /// Finds them, and gives also the nodes that may use a counter or hold one that does.
    fn of(graph: &Graph, code: &[Stmt]) -> (Long, Vec<Id>) {
        let is_long = |count: Id| graph.value(count).is_some_and(|passes| passes >= FEWEST_PASSES);
        let mut long = Long { loops: FxHashSet::default(), sums: FxHashSet::default() };
        let mut waiting: Vec<&Stmt> = code.iter().collect();
        while let Some(statement) = waiting.pop() {
            waiting.extend(statement.blocks().flatten());
            if let Stmt::Loop { counter, count, .. } = *statement
                && is_long(count)
            {
                long.loops.insert(counter);
            }
        }
        let nodes = nodes_of(graph, code, |id| !graph.free_vars(id).is_empty() || graph.has_loop_or_call(id));
        for &id in &nodes {
            if let Kind::Reduce(_, counter) = graph.kind(id)
                && is_long(graph.operands(id)[0])
            {
                long.sums.insert(counter);
            }
        }
        (long, nodes)
    }

    fn changes(&self, graph: &Graph, id: Id) -> bool {
        self.changes_in_sum(graph, id) || graph.free_vars(id).iter().any(|counter| self.loops.contains(counter))
    }

    fn changes_in_sum(&self, graph: &Graph, id: Id) -> bool {
        graph.free_vars(id).iter().any(|counter| self.sums.contains(counter))
    }
}

/// In long sums, multiplies by the reciprocal of a root or a power, so that the components of a force share one division.
pub(super) fn share_divisions(program: &mut Program, code: &mut [Stmt]) {
    let (long, nodes) = Long::of(&program.graph, code);
    rewrite(program, code, nodes, |graph, id| {
        let [dividend, divisor, _] = graph.operands(id);
        if graph.kind(id) != Kind::Op(Op::Divide) || !long.changes_in_sum(graph, divisor) {
            return None;
        }
        let [base, exponent, _] = graph.operands(divisor);
        let reciprocal = match graph.kind(divisor) {
            Kind::Op(Op::Call(Function::Sqrt)) => graph.binary(Id::ONE, Op::Divide, divisor),
            Kind::Op(Op::Call(Function::Power)) => {
                let negated = graph.op(Op::Negate, &[exponent]);
                graph.call(Function::Power, &[base, negated])
            }
            _ => return None,
        };
        Some(graph.binary(dividend, Op::Multiply, reciprocal))
    });
}

/// In long loops and sums, makes products of powers whose exponents are small multiples of a half. The negative powers
/// of one base then share a division.
pub(super) fn multiply_out_powers(program: &mut Program, code: &mut [Stmt]) {
    let (long, nodes) = Long::of(&program.graph, code);
    rewrite(program, code, nodes, |graph, id| {
        if graph.kind(id) != Kind::Op(Op::Call(Function::Power)) || !long.changes(graph, id) {
            return None;
        }
        let [base, exponent, _] = graph.operands(id);
        let exponent = graph.value(exponent).filter(|exponent| exponent.abs() <= LARGEST_MULTIPLIED)?;
        let is_whole = exponent.fract() == 0.0;
        if is_whole && exponent < 0.0 {
            let reciprocal = graph.binary(Id::ONE, Op::Divide, base);
            return Some(product(graph, reciprocal, -exponent as u32));
        }
        if CheapPower::of(exponent).is_some() || (2.0 * exponent).fract() != 0.0 {
            return None;
        }
        let mut power = product(graph, base, exponent.abs() as u32);
        if !is_whole {
            let root = graph.call(Function::Sqrt, &[base]);
            power = graph.binary(power, Op::Multiply, root);
        }
        Some(if exponent < 0.0 { graph.binary(Id::ONE, Op::Divide, power) } else { power })
    });
}

/// A whole power, by repeated squaring.
fn product(graph: &mut Graph, base: Id, exponent: u32) -> Id {
    if exponent == 0 {
        return Id::ONE;
    }
    let root = product(graph, base, exponent / 2);
    let square = graph.binary(root, Op::Multiply, root);
    if exponent.is_multiple_of(2) { square } else { graph.binary(square, Op::Multiply, base) }
}

/// Gives quick forms to the calls that change in the passes of a long loop or sum.
pub(super) fn quicken_calls(program: &mut Program, code: &mut [Stmt]) {
    if !can_fuse() {
        return;
    }
    let (long, nodes) = Long::of(&program.graph, code);
    rewrite(program, code, nodes, |graph, id| {
        let Kind::Op(Op::Call(function)) = graph.kind(id) else { return None };
        let quick = function.quick().filter(|_| long.changes(graph, id))?;
        let [argument, exponent, _] = graph.operands(id);
        if function == Function::Power {
            let is_cheap = graph.value(exponent).and_then(CheapPower::of).is_some();
            if is_cheap || !graph.free_vars(exponent).is_empty() || graph.has_loop_or_call(exponent) {
                return None;
            }
        }
        Some(graph.call(quick, &[argument, exponent][..function.arity()]))
    });
}

/// Has machine code do in line the EXPs that are left, if there are several.
pub fn inline_exponentials(program: &mut Program, code: &mut Vec<Stmt>) {
    if !can_fuse() || code.len() > MOST_STATEMENTS {
        return;
    }
    let is_exp = |graph: &Graph, id: Id| graph.kind(id) == Kind::Op(Op::Call(Function::Exp));
    let nodes = nodes_of(&program.graph, code, |_| true);
    if !EXPONENTIALS_IN_LINE.contains(&nodes.iter().filter(|&&id| is_exp(&program.graph, id)).count()) {
        return;
    }
    rewrite(program, code, nodes, |graph, id| {
        is_exp(graph, id).then(|| graph.call(Function::TableExp, &[graph.operands(id)[0]]))
    });
    // Two that are evaluated one straight after the other share a vector.
    let graph = &program.graph;
    let value = |statement: &Stmt| if let Stmt::Store { value, .. } = statement { Some(*value) } else { None };
    let mut calls: Vec<Id> = sure_nodes(graph, code.iter().filter_map(value).collect()).into_iter().collect();
    calls.retain(|&id| graph.kind(id) == Kind::Op(Op::Call(Function::TableExp)) && !graph.has_loop_or_call(id));
    calls.sort();
    let in_order = |&[a, b]: &[Id; 2]| [graph.operands(a)[0], graph.operands(b)[0], a, b].map(Stmt::Evaluate);
    code.splice(0..0, calls.as_chunks().0.iter().flat_map(in_order));
}
