//! Implicit equations and constraints: F(t, z, u) = 0, where u holds the highest derivatives and the algebraic unknowns.
//!
//! Such a system is made to look like z' = f(t, z), so that every method can solve it.
//!
//! | Module | Job |
//! |---|---|
//! | `unknowns` | Finds the algebraic unknowns among the names with no value, and the quantities that are really equations |
//! | `combinations` | Makes the constraints that hide in a singular mass matrix plain |
//! | `index` | Differentiates constraints until the equations determine u |
//! | `routines` | Finds u by Newton's method, and puts z back on the constraints after each step |
//! | `limit` | Gives f its limit at a first point where it is 0/0 |
//!
//! An algebraic unknown is the slope of a component of z that nothing reads. That gives it a place among the highest
//! derivatives, and lets the error control see how it varies.

mod combinations;
mod index;
mod limit;
mod routines;
mod unknowns;

pub(super) use index::reduce;
pub use limit::Limit;
pub use routines::{Implicit, Newton, StartCode};
pub use unknowns::Structure;

use super::residuals::Residual;

/// What to try on a system whose equations, as they stand, fail at the first point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Remedy {
    /// Take the limit there.
    Limit,
    /// Look for equations whose highest derivatives cancel, at the present values of the parameters.
    Combinations,
}

/// An equation, and as many of its derivatives by time as are needed.
#[derive(Clone)]
pub(super) struct Chain {
    /// From the equation as written on. The last holds highest derivatives, and those before it are constraints on z.
    pub derivatives: Vec<Residual>,
    /// How many passes its clauses make.
    pub instances: usize,
}

impl Chain {
    pub fn new(residual: Residual, instances: usize) -> Chain {
        Chain { derivatives: vec![residual], instances }
    }

    /// The equation that helps to determine u.
    pub fn top(&self) -> &Residual {
        self.derivatives.last().expect("it starts with one")
    }

    /// Those that z itself must meet.
    pub fn constraints(&self) -> &[Residual] {
        &self.derivatives[..self.derivatives.len() - 1]
    }
}
