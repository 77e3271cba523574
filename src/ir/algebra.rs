//! Constructors that simplify as algebra does. They may drop an operand, and any failure with it, so they serve
//! derived expressions and never what the user wrote.

use super::{Graph, Id, Kind, Op, Reduction};
use relmath_runtime::functions::Function;

impl Graph {
    /// The x of a node that is -x.
    fn negated(&self, id: Id) -> Option<Id> {
        (self.kind(id) == Kind::Op(Op::Negate)).then(|| self.operands(id)[0])
    }

    /// The node -a.
    pub fn negative(&mut self, a: Id) -> Id {
        self.negated(a).unwrap_or_else(|| self.op(Op::Negate, &[a]))
    }

    /// The node a + b.
    pub fn plus(&mut self, a: Id, b: Id) -> Id {
        match (self.negated(a), self.negated(b)) {
            (_, Some(b)) => self.minus(a, b),
            (Some(a), None) => self.minus(b, a),
            _ => self.binary(a, Op::Add, b),
        }
    }

    /// The node a - b.
    pub fn minus(&mut self, a: Id, b: Id) -> Id {
        match self.negated(b) {
            _ if a == b => Id::ZERO,
            _ if a == Id::ZERO => self.negative(b),
            Some(b) => self.binary(a, Op::Add, b),
            None => self.binary(a, Op::Subtract, b),
        }
    }

    /// The node a * b.
    pub fn times(&mut self, mut a: Id, mut b: Id) -> Id {
        // A constant factor goes first, where it can meet another.
        if self.value(b).is_some() {
            std::mem::swap(&mut a, &mut b);
        }
        let [inner, rest, _] = self.operands(b);
        match (self.value(a), self.negated(a), self.negated(b)) {
            _ if a == Id::ZERO || b == Id::ZERO => Id::ZERO,
            (Some(-1.0), ..) => self.negative(b),
            (Some(_), ..) if self.kind(b) == Kind::Op(Op::Multiply) && self.value(inner).is_some() => {
                let factor = self.binary(a, Op::Multiply, inner);
                self.binary(factor, Op::Multiply, rest)
            }
            (_, None, None) => self.binary(a, Op::Multiply, b),
            (_, Some(a), Some(b)) => self.binary(a, Op::Multiply, b),
            (_, plain_a, plain_b) => {
                let product = self.binary(plain_a.unwrap_or(a), Op::Multiply, plain_b.unwrap_or(b));
                self.negative(product)
            }
        }
    }

    /// The node a / b.
    pub fn over(&mut self, a: Id, b: Id) -> Id {
        match self.value(b) {
            _ if a == Id::ZERO && b != Id::ZERO => Id::ZERO,
            Some(-1.0) => self.negative(a),
            _ => self.binary(a, Op::Divide, b),
        }
    }

    /// The node base ** exponent.
    pub fn power(&mut self, base: Id, exponent: Id) -> Id {
        match exponent {
            Id::ZERO => Id::ONE,
            Id::ONE => base,
            _ => self.call(Function::Power, &[base, exponent]),
        }
    }

    /// The constant k, if `root` is k * `leaf` plus terms that are free of `leaf`.
    pub fn affine_slope(&mut self, root: Id, leaf: Id) -> Option<f64> {
        let mut is_plain = true;
        self.explore(root, &mut |id| {
            let is_arithmetic = matches!(
                self.kind(id),
                Kind::Op(Op::Add | Op::Subtract | Op::Negate | Op::Multiply | Op::Divide) | Kind::Identity(_)
            );
            is_plain &= is_arithmetic || id == leaf || !self.reaches(id, &|inner| inner == leaf);
            is_arithmetic
        });
        if !is_plain {
            return None;
        }
        let slope = self.plain_derivative(root, super::Wrt::Node(leaf));
        self.value(slope)
    }

    /// As [`Graph::node`], but a zero factor or equal arms make the rest vanish.
    pub(super) fn simplified(&mut self, kind: Kind, operands: &[Id]) -> Id {
        match (kind, operands) {
            (Kind::Op(Op::Multiply), &[Id::ZERO, _] | &[_, Id::ZERO]) => Id::ZERO,
            (Kind::Op(Op::Divide), &[a, b]) => self.over(a, b),
            (Kind::Op(Op::Subtract), &[Id::ZERO, b]) => self.negative(b),
            (Kind::If, &[_, then, otherwise]) if then == otherwise => then,
            (Kind::Reduce(Reduction::Sum, _), &[_, Id::ZERO]) => Id::ZERO,
            _ => self.node(kind, operands),
        }
    }
}
