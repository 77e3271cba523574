//! `X MOD P = C`, and the same with REM, which hold wherever X - C is a multiple of P.
//!
//! The remainder itself is of no use for finding those places, since it jumps at or beside each of them.

use crate::ir::{Graph, Id, Kind, Op};
use relmath_runtime::functions::Function;

/// An equality of that form.
#[derive(Clone, Copy)]
pub struct Periodic {
    /// X.
    pub dividend: Id,
    /// The size of P.
    pub period: Id,
    /// C.
    pub phase: Id,
    /// MOD or REM.
    function: Function,
}

impl Periodic {
    /// Recognises the two sides of an equality, in either order.
    pub fn of(graph: &mut Graph, a: Id, b: Id) -> Option<Periodic> {
        [(a, b), (b, a)].into_iter().find_map(|(remainder, phase)| {
            let Kind::Op(Op::Call(function @ (Function::Mod | Function::Remainder))) = graph.kind(remainder) else {
                return None;
            };
            let [dividend, modulus, _] = graph.operands(remainder);
            Some(Periodic { dividend, period: graph.call(Function::Abs, &[modulus]), phase, function })
        })
    }

    /// Whether the remainder can take the value C at all, near the present X.
    pub fn is_possible(&self, graph: &mut Graph) -> Id {
        let size = graph.call(Function::Abs, &[self.phase]);
        let is_small = graph.binary(size, Op::Less, self.period);
        // MOD is never negative, and REM has the sign of X.
        let signed = match self.function {
            Function::Mod => self.phase,
            _ => graph.times(self.phase, self.dividend),
        };
        let has_right_sign = graph.binary(Id::ZERO, Op::LessOrEqual, signed);
        graph.binary(is_small, Op::And, has_right_sign)
    }

    /// The whole number k for which C + k P is nearest to this value of X.
    pub fn nearest_turn(&self, graph: &mut Graph, dividend: Id) -> Id {
        let distance = graph.binary(dividend, Op::Subtract, self.phase);
        let turns = graph.binary(distance, Op::Divide, self.period);
        graph.call(Function::Round, &[turns])
    }

    /// C + k P.
    pub fn root(&self, graph: &mut Graph, turn: Id) -> Id {
        let whole = graph.binary(turn, Op::Multiply, self.period);
        graph.binary(whole, Op::Add, self.phase)
    }

    /// A smooth wave in X that passes through zero just where the equality holds.
    pub fn wave(&self, graph: &mut Graph) -> Id {
        // The sine of the whole angle would have its zeros blurred by rounding.
        let turn = self.nearest_turn(graph, self.dividend);
        let root = self.root(graph, turn);
        let offset = graph.binary(self.dividend, Op::Subtract, root);
        let share = graph.binary(offset, Op::Divide, self.period);
        let angle = graph.with(share, Op::Multiply, std::f64::consts::PI);
        let sine = graph.call(Function::Sin, &[angle]);
        let is_odd = graph.with(turn, Op::Call(Function::Mod), 2.0);
        let reversed = graph.negative(sine);
        graph.choose(is_odd, reversed, sine)
    }
}
