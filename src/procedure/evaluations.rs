//! Calls of the system's routines: DF, the linear solver and the time derivative.
//!
//! A call is a statement, so it is emitted ahead of the statement whose expression asks for it, and the expression
//! reads its result from a buffer.

use super::names::Index;
use super::scope::Scope;
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Id, Op, Stmt};
use crate::limits;
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::{Header, Named};
use crate::syntax::kinds::Role;
use relmath_runtime::driver::contract::*;
use relmath_runtime::memory::{Buffer, Cell};

/// Each of the driver's aliases, with the buffer that it is to stand for.
type Aliases = Vec<(Buffer, Buffer)>;

/// Added to an index when a cell records it, so that no index is recorded as zero, which means nowhere.
const RECORD_OFFSET: f64 = 2.0 * limits::HISTORY;

impl Scope<'_> {
    /// Lowers a call of DF, of the acceleration function or of the linear solver.
    pub(super) fn call_system(
        &self,
        lowerer: &mut Lowerer,
        role: Role,
        number: Id,
        vector: Id,
        span: Span,
    ) -> Result<Id> {
        if !lowerer.is_known_to_statements(number) || !lowerer.is_known_to_statements(vector) {
            return Err(error(span, "this call cannot depend on a long generator's variable or on a recursion")
                .help("use a DO loop"));
        }
        match role {
            Role::LinearSolver => self.solve(lowerer, number, vector, span),
            _ => self.derivative(lowerer, number, vector, span),
        }
    }

    /// Computes z' at a point that has a value and no slope.
    pub(super) fn supply_slope(&self, lowerer: &mut Lowerer, index: f64, point: Point) -> Result<()> {
        let compute = lowerer.block(|lowerer| {
            let time = self.time(lowerer, Index::Steps(index));
            self.evaluate(lowerer, time, point.value, point.slope);
            let stored = lowerer.graph().set(point.has_slope, flag::STORED);
            lowerer.code.push(stored);
            Ok(())
        })?;
        let [has_value, has_slope] = [point.has_value, point.has_slope].map(|flag| lowerer.graph().cell(flag));
        lowerer.code.push(Stmt::If {
            condition: has_slope,
            then: Vec::new(),
            otherwise: vec![Stmt::when(has_value, compute)],
        });
        Ok(())
    }

    /// Emits a call of one of the system's routines, at a time that is kept within the bounds that the driver sets.
    pub(super) fn call(&self, lowerer: &mut Lowerer, routine: Routine, mut time: Id, aliases: Aliases) {
        let graph = lowerer.graph();
        if self.stepping == Stepping::Free {
            let [earliest, latest] = [EARLIEST, LATEST].map(|cell| graph.cell(cell));
            time = graph.binary(time, Op::Max, earliest);
            time = graph.binary(time, Op::Min, latest);
        } else if !self.model.is_autonomous {
            let [end, low, high] = [END, OVERSHOOT_LOW, OVERSHOOT_HIGH].map(|cell| graph.cell(cell));
            let is_above = graph.binary(low, Op::LessOrEqual, time);
            let is_below = graph.binary(time, Op::LessOrEqual, high);
            let overshoots = graph.binary(is_above, Op::And, is_below);
            time = graph.choose(overshoots, end, time);
        }
        if !self.model.is_autonomous {
            let argument = graph.store(ARGUMENT, time);
            lowerer.code.push(argument);
        }
        lowerer.code.push(Stmt::Call { routine, aliases, inline: false });
    }

    /// Emits a counted evaluation of the equations.
    fn evaluate(&self, lowerer: &mut Lowerer, time: Id, state: Buffer, slope: Buffer) {
        self.usage.borrow_mut().evaluations += 1;
        let count = lowerer.graph().increase(EVALUATIONS, 1.0);
        lowerer.code.push(count);
        self.call(lowerer, self.model.system.derivative, time, vec![(STATE, state), (SLOPE, slope)]);
    }

    fn copy_to_temporary(&self, lowerer: &mut Lowerer, vector: Id) -> Result<Buffer> {
        let buffer = self.storage.borrow_mut().temporary(lowerer.program)?;
        lowerer.store_vector(buffer, vector);
        Ok(buffer)
    }

    /// Lowers `DF(t, z)`, or `ACC(t, q)`.
    fn derivative(&self, lowerer: &mut Lowerer, time: Id, vector: Id, span: Span) -> Result<Id> {
        let current = self.point(lowerer, 0.0)?;
        let buffer = lowerer.buffer_of(vector);
        let is_at_current = buffer == Some(current.value) && time == self.time(lowerer, Index::Steps(0.0));
        let slope_may_differ = self.assigns_slopes || lowerer.code.is_in_loop() || self.usage.borrow().rewrites_history;
        if is_at_current && !slope_may_differ {
            return self.slope_at(lowerer, 0.0, span);
        }
        let new = self.storage.borrow_mut().point(lowerer.program, 1.0)?;
        let may_be_new_slope = !self.assigns_slopes && self.frame().header != Header::Dense;
        if may_be_new_slope && buffer == Some(new.value) && self.is_end_of_step(lowerer, time) {
            return self.slope_at(lowerer, 1.0, span);
        }
        let state = match buffer {
            Some(buffer) => buffer,
            None => self.copy_to_temporary(lowerer, vector)?,
        };
        let slope = self.storage.borrow_mut().temporary(lowerer.program)?;
        self.evaluate(lowerer, time, state, slope);
        self.note_stage(lowerer, time, vector, state, slope);
        Ok(self.load_slope(lowerer, slope))
    }

    /// Emits `work` unless it has been done at the procedure's current point, as the cell records.
    fn once_at_point(
        &self,
        lowerer: &mut Lowerer,
        done: Cell,
        span: Span,
        work: &dyn Fn(&mut Lowerer, Id, Aliases),
    ) -> Result<()> {
        let index = self.frame().shift;
        self.value_at(lowerer, index, span)?;
        if self.model.mass.is_some() {
            self.slope_at(lowerer, index, span)?;
        }
        let point = self.point(lowerer, index)?;
        let code = lowerer.block(|lowerer| {
            let time = self.time(lowerer, Index::Steps(index));
            work(lowerer, time, vec![(STATE, point.value), (SLOPE, point.slope)]);
            let mark = lowerer.graph().set(done, index + RECORD_OFFSET);
            lowerer.code.push(mark);
            Ok(())
        })?;
        let recorded = lowerer.graph().cell(done);
        let stale = match done {
            HAS_KEPT_JACOBIAN => lowerer.graph().binary(recorded, Op::Equal, Id::ZERO),
            _ => lowerer.graph().with(recorded, Op::Unequal, index + RECORD_OFFSET),
        };
        let renew = Stmt::when(stale, code);
        if index == 0.0 && !self.usage.borrow().rewrites_history {
            lowerer.code.push_before_vector_loop(renew);
        } else {
            lowerer.code.push(renew);
        }
        Ok(())
    }

    /// Lowers `RENEW LIN`, after which the next call of the linear solver takes a new Jacobian.
    pub(super) fn renew(&self, lowerer: &mut Lowerer, Named { name, span }: Named) -> Result<()> {
        if self.role(name) != Some(Role::LinearSolver) {
            return Err(error(span, format!("{name} is not the linear solver"))
                .help(format!("declare {name} := LINEAR SOLVER")));
        }
        let forget = lowerer.graph().set(HAS_KEPT_JACOBIAN, 0.0);
        lowerer.code.push(forget);
        Ok(())
    }

    /// Lowers a call of the linear solver. It uses the Jacobian at the current point, unless the procedure keeps one.
    fn solve(&self, lowerer: &mut Lowerer, shift: Id, vector: Id, span: Span) -> Result<Id> {
        let (jacobian, mass) = self.storage.borrow_mut().require_matrices(lowerer.program, self.model)?;
        let jacobian_count = self.storage.borrow().jacobian_count();
        let buffer = self.copy_to_temporary(lowerer, vector)?;
        let taken = if self.keeps_jacobian { HAS_KEPT_JACOBIAN } else { LINEARISED };
        self.once_at_point(lowerer, taken, span, &|lowerer, time, aliases| {
            self.call(lowerer, jacobian.fill, time, aliases.clone());
            if let Some(mass) = mass {
                self.call(lowerer, mass.fill, time, aliases);
            }
            let count = lowerer.graph().increase(jacobian_count, 1.0);
            lowerer.code.push(count);
        })?;
        let jacobian_count = lowerer.graph().cell(jacobian_count);
        let effect = lowerer.at(span).effect(Effect::SolveShifted(buffer), &[shift, jacobian_count]);
        lowerer.code.push(effect);
        Ok(lowerer.load_vector(buffer))
    }

    /// The partial derivative of the equations by t, at the current point.
    pub(super) fn time_derivative(&self, lowerer: &mut Lowerer, span: Span) -> Result<Id> {
        if self.model.is_autonomous {
            return Ok(Id::ZERO);
        }
        let derivative = self.storage.borrow_mut().require_time_derivative(lowerer.program, self.model)?;
        self.once_at_point(lowerer, DIFFERENTIATED, span, &|lowerer, time, mut aliases| {
            aliases.push((RESULTS, derivative.result));
            self.call(lowerer, derivative.routine, time, aliases);
        })?;
        Ok(lowerer.load_vector(derivative.result))
    }
}
