//! Methods for x'' = f(t, x).
//!
//! With every unknown of second order, z is the positions followed by the velocities, and z' the velocities followed by
//! the accelerations. Such a method's vectors have half that length, and so stand for one half of a buffer. The driver
//! sees an ordinary method.

use super::names::{Index, never_computed};
use super::scope::Scope;
use crate::diagnostic::{Result, error};
use crate::ir::Id;
use crate::lower::Lowerer;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Header, Reference};
use crate::syntax::kinds::Role;
use relmath_runtime::driver::contract::flag;
use relmath_runtime::memory::Buffer;

/// Whether the driver supplies the point at this index.
fn is_history(index: f64) -> bool {
    index <= 0.0 && index.fract() == 0.0
}

impl Scope<'_> {
    /// Where the vectors in hand find their slopes in z'. In a second-order method, the velocities start there in z.
    pub(super) fn slope_start(&self, lowerer: &mut Lowerer) -> Id {
        let count = lowerer.components().map_or(0, |components| components.count);
        lowerer.graph().count(self.model.layout.size - count)
    }

    /// The slopes that a buffer holds: all of z', or the accelerations.
    pub(super) fn load_slope(&self, lowerer: &mut Lowerer, buffer: Buffer) -> Id {
        let start = self.slope_start(lowerer);
        lowerer.load_vector_at(buffer, start)
    }

    /// Refuses a name that stands for a vector of another length than those in hand.
    pub(super) fn check_order(&self, lowerer: &mut Lowerer, name: Name, role: Role, span: Span) -> Result<()> {
        let is_first_order = matches!(
            role,
            Role::Dependent | Role::Derivative | Role::LinearSolver | Role::TimeDerivative | Role::TaylorCoefficient
        );
        let has_half_vectors = self.slope_start(lowerer) != Id::ZERO;
        if is_first_order && has_half_vectors {
            let message =
                format!("{name} is the {}, which a method with positions and velocities lacks", role.declaration());
            return Err(error(span, message).help("use only the POSITION, the VELOCITY and the ACCELERATION FUNCTION"));
        }
        if role.is_second_order() && !has_half_vectors {
            let message = format!("{name} is the {}, but the procedure itself sets no position", role.declaration());
            return Err(error(span, message));
        }
        Ok(())
    }

    /// Reads `V<N>` or `V'<N>`.
    pub(super) fn velocity(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Result<Id> {
        let start = self.slope_start(lowerer);
        match self.index(lowerer, reference, span)? {
            Index::Steps(index) if reference.primes > 0 => self.slope_at(lowerer, index, span),
            Index::Steps(index) if is_history(index) => self.value_from(lowerer, index, start, span),
            Index::Steps(index) => {
                let point = self.point(lowerer, index)?;
                let is_assigned = self.storage.borrow_mut().velocity_flag(lowerer.program, point);
                let velocity = lowerer.load_vector_at(point.value, start);
                Ok(self.guarded(lowerer, is_assigned, velocity, span))
            }
            Index::Fraction => match self.storage.borrow().interpolated() {
                Some(buffer)
                    if reference.primes == 0 && self.usage.borrow().velocities_set.contains(&Index::Fraction) =>
                {
                    Ok(lowerer.load_vector_at(buffer, start))
                }
                _ => Err(never_computed(span)),
            },
        }
    }

    /// Assigns `V<N+1>` or `V'<N+1>`. The acceleration does not depend on the velocity, so it stays good.
    pub(super) fn assign_velocity(
        &self,
        lowerer: &mut Lowerer,
        target: &Reference,
        value: &Expr,
        span: Span,
    ) -> Result<()> {
        let name = target.name.name;
        let value = lowerer.number(value)?;
        let start = self.slope_start(lowerer);
        let index = self.index(lowerer, target, target.name.span)?;
        if target.primes == 0 {
            self.usage.borrow_mut().velocities_set.push(index);
        }
        let index = match index {
            Index::Fraction if target.primes == 0 => {
                let buffer = self.storage.borrow_mut().require_interpolated(lowerer.program)?;
                return self.assign_vector_at(lowerer, buffer, start, value);
            }
            Index::Steps(index) if self.frame().header != Header::Dense => index,
            _ => return Err(error(span, format!("of {name}, the DENSE segment may set only {name}<N+S>"))),
        };
        let point = self.point(lowerer, index)?;
        self.usage.borrow_mut().rewrites_history |= index <= 0.0;
        if target.primes > 0 {
            self.assign_vector_at(lowerer, point.slope, start, value)?;
            self.set_flag(lowerer, point.has_slope, flag::ASSIGNED);
            return Ok(());
        }
        self.assign_vector_at(lowerer, point.value, start, value)?;
        // The velocity is also the slope of the position.
        let velocity = lowerer.load_vector_at(point.value, start);
        lowerer.store_vector(point.slope, velocity);
        let is_assigned = self.storage.borrow_mut().velocity_flag(lowerer.program, point);
        self.set_flag(lowerer, is_assigned, flag::ASSIGNED);
        Ok(())
    }

    /// Refuses a segment that gives a new point a position and no velocity.
    pub(super) fn check_velocities_set(&self) -> Result<()> {
        let usage = self.usage.borrow();
        for &(index, span) in &usage.positions_set {
            let is_kept = match index {
                Index::Steps(steps) => steps > 0.0 && steps.fract() == 0.0,
                Index::Fraction => true,
            };
            if is_kept && !usage.velocities_set.contains(&index) {
                return Err(error(span, "this point gets a position, but no velocity")
                    .help("declare V := VELOCITY, and set it at the same index; the tables hold both"));
            }
        }
        if usage.velocities_set.contains(&Index::Fraction) && usage.positions_set.is_empty() {
            return Err(error(self.method.procedure.name.span, "the DENSE segment sets a velocity, but no position"));
        }
        Ok(())
    }
}
