//! The operations that jump, and those that peak, each with a node that changes just where it does.

use crate::ir::{Effect, Graph, Id, Kind, Op};
use relmath_runtime::driver::contract::{SLOPE, STATE};
use relmath_runtime::functions::Function::{self, *};

/// Whether a node depends on z or z'.
pub fn reads_unknowns(graph: &Graph, id: Id) -> bool {
    graph.reads(id, STATE) || graph.reads(id, SLOPE)
}

/// A node that keeps its value between jumps and changes at each, if `id` is one that jumps. `has_breaks` says which
/// tables have corners or jumps of their own.
pub fn piece(graph: &mut Graph, id: Id, has_breaks: &[bool]) -> Option<Id> {
    let [a, b, _] = graph.operands(id);
    match graph.kind(id) {
        Kind::Op(op) if op.is_comparison() => Some(id),
        Kind::Op(Op::Call(Floor | Ceil | Trunc | Round | Sign | Count | CountFromNext)) => Some(id),
        Kind::Index(_) => Some(graph.call(Round, &[a])),
        Kind::Op(Op::Call(Mod)) => {
            let size = graph.call(Abs, &[b]);
            let quotient = graph.binary(a, Op::Divide, size);
            Some(graph.call(Floor, &[quotient]))
        }
        Kind::Op(Op::Call(Remainder)) => {
            let quotient = graph.binary(a, Op::Divide, b);
            Some(graph.call(Trunc, &[quotient]))
        }
        Kind::HostCall(Effect::Lookup { table, .. }) if has_breaks[table as usize] => {
            Some(graph.node(Kind::HostCall(Effect::Interval { table }), &[b]))
        }
        Kind::HostCall(Effect::Past { .. }) => Some(graph.node(Kind::HostCall(Effect::Breaks), &[b])),
        _ => None,
    }
}

/// A node that changes at each corner, crest or trough of `id`.
pub fn peak(graph: &mut Graph, id: Id) -> Option<Id> {
    let [a, b, _] = graph.operands(id);
    match graph.kind(id) {
        Kind::Op(Op::Min | Op::Max) => Some(graph.binary(a, Op::Less, b)),
        Kind::Op(Op::Call(Abs | Power | Cosh)) => Some(graph.binary(a, Op::Less, Id::ZERO)),
        Kind::Op(Op::Multiply) if a == b => Some(graph.binary(a, Op::Less, Id::ZERO)),
        Kind::Op(Op::Call(wave @ (Sin | Cos | Sind | Cosd))) => Some(half_periods(graph, wave, a)),
        _ => None,
    }
}

/// A count that changes at each crest and trough of a wave, and at each pole of a tangent.
pub fn half_periods(graph: &mut Graph, wave: Function, angle: Id) -> Id {
    let turns =
        graph.with(angle, Op::Divide, if matches!(wave, Sin | Cos | Tan) { std::f64::consts::PI } else { 180.0 });
    graph.call(if matches!(wave, Cos | Cosd) { Floor } else { Round }, &[turns])
}
