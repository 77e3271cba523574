//! Operations on numbers. A condition is a number too: 1 or 0.

use relmath_runtime::functions::Function;

/// An operation, as both the graph and the tape have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    /// This and `Max` give their second operand if either is NaN, as the processor does.
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
    Unequal,
    Not,
    /// This and `Or` evaluate both their conditions.
    And,
    Or,
    /// b if a holds, or else c. All three are evaluated.
    Select,
    /// a * b + c, rounded once.
    MultiplyAdd,
    Call(Function),
}

impl Op {
    /// How many operands it takes.
    pub fn arity(self) -> usize {
        match self {
            Op::Negate | Op::Not => 1,
            Op::Select | Op::MultiplyAdd => 3,
            Op::Call(function) => function.arity(),
            _ => 2,
        }
    }

    /// Its result. Operands past its arity are ignored.
    #[inline]
    pub fn apply(self, [a, b, c]: [f64; 3]) -> f64 {
        let choose = |first: bool, a, b| if first { a } else { b };
        match self {
            Op::Add => a + b,
            Op::Subtract => a - b,
            Op::Multiply => a * b,
            Op::Divide => a / b,
            Op::Negate => -a,
            Op::Min => choose(a < b, a, b),
            Op::Max => choose(b < a, a, b),
            Op::Less => f64::from(a < b),
            Op::LessOrEqual => f64::from(a <= b),
            Op::Equal => f64::from(a == b),
            Op::Unequal => f64::from(a != b),
            Op::Not => f64::from(a == 0.0),
            Op::And => f64::from(a != 0.0 && b != 0.0),
            Op::Or => f64::from(a != 0.0 || b != 0.0),
            Op::Select => choose(a != 0.0, b, c),
            Op::MultiplyAdd => a.mul_add(b, c),
            Op::Call(function) => function.apply([a, b, c]),
        }
    }

    /// Whether its operands may be exchanged, even if one is NaN.
    pub fn is_commutative(self) -> bool {
        matches!(self, Op::Add | Op::Multiply | Op::Equal | Op::Unequal | Op::And | Op::Or)
    }

    /// Whether it compares two numbers.
    pub fn is_comparison(self) -> bool {
        matches!(self, Op::Less | Op::LessOrEqual | Op::Equal | Op::Unequal)
    }

    /// Whether its result is always 1 or 0.
    pub fn is_condition(self) -> bool {
        self.is_comparison() || matches!(self, Op::Not | Op::And | Op::Or)
    }

    /// Whether finite operands can give a result that is not.
    pub fn can_fail(self) -> bool {
        use Function::*;
        match self {
            Op::Call(function) => {
                !matches!(function, Abs | Floor | Ceil | Trunc | Round | Sign | Sin | Cos | Count | CountFromNext)
            }
            _ => matches!(self, Op::Add | Op::Subtract | Op::Multiply | Op::Divide | Op::MultiplyAdd),
        }
    }

    /// Whether machine code does it without a call.
    pub fn is_native(self) -> bool {
        use Function::*;
        match self {
            Op::Call(function) => matches!(function, Abs | Sqrt | Floor | Ceil | Trunc),
            _ => true,
        }
    }
}
