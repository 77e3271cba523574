//! What h, n, t, z, df and the other declared names give when a procedure reads them.

use super::{Scope, array_key};
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::ir::{Effect, Id, Kind, Op, Stmt};
use crate::limits;
use crate::lower::{Context, Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, ExprKind, Header, Operator, Reference, Statement};
use crate::syntax::kinds::Role;
use crate::system::jacobian::{self, Matrix};
use relmath_runtime::driver::contract::*;
use relmath_runtime::memory::{Buffer, Cell};

/// Each of the driver's aliases, with the buffer that it is to stand for.
type Aliases = Vec<(Buffer, Buffer)>;

/// What a subscript of z or t names.
#[derive(Clone, Copy, PartialEq)]
pub enum Index {
    /// This many of the main procedure's steps from the current point.
    Steps(f64),
    /// The point that the dense segment interpolates.
    Fraction,
}

impl Context for Scope<'_> {
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>> {
        let role = self.role(reference.name.name)?;
        // A formula is written outside procedures, so there the deck's own meaning comes first.
        if lowerer.in_formula() && lowerer.datum(reference.name.name).is_some() {
            return None;
        }
        Some(self.read(lowerer, role, reference, span).map(Value::Number))
    }

    fn statement(&self, lowerer: &mut Lowerer, statement: &Statement) -> Option<Result<()>> {
        self.own_statement(lowerer, statement)
    }

    fn names(&self) -> Vec<Name> {
        self.frame().procedure.roles.keys().copied().collect()
    }
}

impl Scope<'_> {
    pub(super) fn role(&self, name: Name) -> Option<Role> {
        self.frames.borrow().last()?.procedure.roles.get(&name).copied()
    }

    fn read(&self, lowerer: &mut Lowerer, role: Role, reference: &Reference, span: Span) -> Result<Id> {
        let (name, frame) = (reference.name.name, self.frame());
        let arguments = if matches!(role, Role::Derivative | Role::LinearSolver) { 2 } else { 0 };
        if reference.arguments.len() != arguments {
            return Err(error(
                span,
                format!("{name} is the {}, which takes {}", role.declaration(), counted(arguments, "argument")),
            ));
        }
        if reference.primes > usize::from(role == Role::Dependent)
            || !reference.subscripts.is_empty() && !matches!(role, Role::Dependent | Role::Independent)
        {
            return Err(error(span, format!("{name} is the {}, and cannot be written like this", role.declaration())));
        }
        match role {
            Role::StepSize => Ok(self.step(lowerer, frame.scale)),
            Role::StepNumber => {
                let number = lowerer.graph().cell(STEP_NUMBER);
                Ok(lowerer.graph().with(number, Op::Add, frame.shift))
            }
            Role::Precision => Ok(lowerer.graph().cell(PRECISION)),
            Role::AbsolutePrecision => Ok(lowerer.graph().cell(ABSOLUTE_PRECISION)),
            Role::StepFraction if self.header.get() == Header::Dense => Ok(lowerer.graph().cell(FRACTION)),
            Role::StepFraction => Err(error(span, format!("{name} has a value only in the DENSE segment"))),
            Role::Independent if reference.subscripts.is_empty() => Ok(self.time(lowerer, Index::Steps(frame.shift))),
            Role::Independent => self.index(lowerer, reference, span).map(|index| self.time(lowerer, index)),
            Role::Dependent => match self.index(lowerer, reference, span)? {
                Index::Steps(index) if reference.primes == 0 => self.value_at(lowerer, index, span),
                Index::Steps(index) => self.slope_at(lowerer, index, span),
                Index::Fraction => {
                    let buffer = self.vectors.borrow().interpolated.filter(|_| reference.primes == 0);
                    Ok(self.component(lowerer, buffer.ok_or_else(|| never_computed(span))?))
                }
            },
            Role::Vector => {
                let array = self.vectors.borrow_mut().array(lowerer.program, array_key(name, lowerer))?;
                Ok(self.guarded(lowerer, array.defined, array.buffer, span))
            }
            Role::Derivative => self.derivative(lowerer, &reference.arguments, span),
            Role::LinearSolver => self.solve(lowerer, &reference.arguments, span),
            Role::TimeDerivative => self.time_derivative(lowerer, span),
        }
    }

    pub(super) fn step(&self, lowerer: &mut Lowerer, scale: f64) -> Id {
        let step = lowerer.graph().cell(STEP_SIZE);
        lowerer.graph().with(step, Op::Multiply, scale)
    }

    pub(super) fn time(&self, lowerer: &mut Lowerer, index: Index) -> Id {
        let graph = lowerer.graph();
        let steps = if let Index::Steps(steps) = index { graph.constant(steps) } else { graph.cell(FRACTION) };
        let [start, step, position, stride, tick] =
            [TIME, STEP_SIZE, POSITION, STRIDE, TICK].map(|cell| graph.cell(cell));
        let distance = if self.stepping == Stepping::Free {
            graph.times(steps, step)
        } else {
            let ahead = graph.times(steps, stride);
            let ticks = graph.binary(position, Op::Add, ahead);
            graph.binary(ticks, Op::Multiply, tick)
        };
        let distance = graph.rounded(distance);
        graph.binary(start, Op::Add, distance)
    }

    /// How far an expression lies from the step number, if it is that plus a constant.
    pub(super) fn distance_from_n(&self, lowerer: &mut Lowerer, expr: &Expr) -> Result<Option<f64>> {
        let (first, rest) =
            if let ExprKind::Chain(first, rest) = &expr.kind { (&**first, &rest[..]) } else { (expr, &[][..]) };
        let mut distance =
            first.bare_name().filter(|first| self.role(first.name) == Some(Role::StepNumber)).map(|_| 0.0);
        for (operator, term) in rest {
            let term = lowerer.with_whole_constants(|lowerer| lowerer.number(term))?;
            let sign = [(Operator::Add, 1.0), (Operator::Subtract, -1.0)].into_iter().find(|sign| sign.0 == *operator);
            distance = distance
                .zip(sign)
                .zip(lowerer.graph().value(term))
                .map(|((distance, sign), term)| distance + sign.1 * term);
        }
        if distance.is_none() {
            distance = self.distance_in_any_form(lowerer, expr)?;
        }
        Ok(distance.filter(|distance| distance.fract() == 0.0))
    }

    /// The same for a sum that does not start with the step number, such as `1+N` or `(N+2)-1`.
    fn distance_in_any_form(&self, lowerer: &mut Lowerer, expr: &Expr) -> Result<Option<f64>> {
        let value = lowerer.with_whole_constants(|lowerer| lowerer.number(expr))?;
        let graph = lowerer.graph();
        let number = graph.cell(STEP_NUMBER);
        if graph.affine_slope(value, number) != Some(1.0) {
            return Ok(None);
        }
        let rest = graph.rewrite(value, &mut |_, id| (id == number).then_some(Id::ZERO));
        Ok(graph.value(rest).map(|rest| rest - self.frame().shift))
    }

    pub(super) fn index(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Result<Index> {
        let name = reference.name.name;
        let malformed = || {
            error(span, format!("{name} must be indexed by the step number plus or minus a whole number"))
                .help(format!("write {name}<N>, {name}<N+1> or {name}<N-1>"))
        };
        let [subscript] = &reference.subscripts[..] else { return Err(malformed()) };
        if let ExprKind::Chain(_, rest) = &subscript.kind
            && let [(Operator::Add, term)] = &rest[..]
            && term.bare_name().is_some_and(|term| self.role(term.name) == Some(Role::StepFraction))
        {
            return lowerer.number(term).map(|_| Index::Fraction);
        }
        let (distance, frame) = (self.distance_from_n(lowerer, subscript)?.ok_or_else(malformed)?, self.frame());
        let steps = frame.shift + distance * frame.scale;
        if steps.abs() > limits::HISTORY {
            return Err(error(
                span,
                format!("this index lies further from the step number than the limit of {}", limits::HISTORY),
            ));
        }
        if steps < 0.0 && self.stepping == Stepping::Free {
            return Err(error(span, "a procedure that uses ACCEPT or REJECT keeps no past values"));
        }
        Ok(Index::Steps(steps))
    }

    pub(super) fn component(&self, lowerer: &mut Lowerer, buffer: Buffer) -> Id {
        self.vectors.borrow().component(lowerer.graph(), buffer)
    }

    /// A vector, read only if its flag says that it has a value.
    fn guarded(&self, lowerer: &mut Lowerer, flag: Cell, buffer: Buffer, span: Span) -> Id {
        let (component, lazy, graph) = (self.component(lowerer, buffer), lowerer.laziness > 0, lowerer.graph());
        let (present, failure) = (graph.cell(flag), graph.fail(never_computed(span), Id::ZERO));
        if lazy {
            self.usage.borrow_mut().tests_flags_in_lanes = true;
            return graph.choose(present, component, failure);
        }
        lowerer.emit_aside_if(
            true,
            Stmt::If { condition: present, then: Vec::new(), otherwise: vec![Stmt::Evaluate(failure)] },
        );
        component
    }

    /// Notes a read of the past, and tells whether the driver is sure to have supplied it.
    fn note_read(&self, index: f64, slope: bool) -> bool {
        if index > 0.0 || index.fract() != 0.0 {
            return false;
        }
        let usage = &mut *self.usage.borrow_mut();
        let read = if slope { &mut usage.slopes_read } else { &mut usage.values_read };
        read.extend(Some(-index as usize).filter(|back| !read.contains(back)));
        index == 0.0 || self.header.get() == Header::MultiStep
    }

    pub(super) fn point(&self, lowerer: &mut Lowerer, index: f64) -> Result<Point> {
        self.usage.borrow_mut().points.push(index);
        self.vectors.borrow_mut().point(lowerer.program, index)
    }

    fn value_at(&self, lowerer: &mut Lowerer, index: f64, span: Span) -> Result<Id> {
        let point = self.point(lowerer, index)?;
        Ok(if self.note_read(index, false) {
            self.component(lowerer, point.value)
        } else {
            self.guarded(lowerer, point.has_value, point.value, span)
        })
    }

    fn slope_at(&self, lowerer: &mut Lowerer, index: f64, span: Span) -> Result<Id> {
        let point = self.point(lowerer, index)?;
        if self.note_read(index, true) {
            return Ok(self.component(lowerer, point.slope));
        }
        self.supply_slope(lowerer, index, point)?;
        Ok(self.guarded(lowerer, point.has_slope, point.slope, span))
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

    /// Emits a call of one of the system's routines.
    fn call(&self, lowerer: &mut Lowerer, routine: Routine, mut time: Id, aliases: Aliases) {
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
        let argument = (!self.model.is_autonomous).then(|| graph.store(ARGUMENT, time));
        lowerer.code.extend(argument.into_iter().chain([Stmt::Call { routine, aliases, inline: false }]));
    }

    fn evaluate(&self, lowerer: &mut Lowerer, time: Id, state: Buffer, slope: Buffer) {
        self.usage.borrow_mut().evaluations += 1;
        let count = lowerer.graph().increase(EVALUATIONS, 1.0);
        lowerer.code.push(count);
        self.call(lowerer, self.model.system.derivative, time, vec![(STATE, state), (SLOPE, slope)]);
    }

    /// The buffer that holds exactly this vector, if one does.
    pub(super) fn whole_buffer(&self, lowerer: &mut Lowerer, vector: Id) -> Option<Buffer> {
        let Kind::Load(buffer) = lowerer.graph().kind(vector) else { return None };
        (self.component(lowerer, buffer) == vector).then_some(buffer)
    }

    fn copied(&self, lowerer: &mut Lowerer, vector: Id) -> Result<Buffer> {
        let buffer = self.vectors.borrow_mut().temporary(lowerer.program)?;
        self.store_vector(lowerer, buffer, vector);
        Ok(buffer)
    }

    /// A number and a vector, neither of which may depend on a loop inside the expression.
    fn operands(&self, lowerer: &mut Lowerer, arguments: &[Expr], span: Span) -> Result<(Id, Id)> {
        let (number, vector) = (lowerer.scalar(&arguments[0])?, lowerer.number(&arguments[1])?);
        if [number, vector].into_iter().any(|id| lowerer.is_inner(id)) {
            return Err(error(span, "this call cannot depend on a long generator's variable or on a recursion")
                .help("use a DO loop"));
        }
        Ok((number, vector))
    }

    fn derivative(&self, lowerer: &mut Lowerer, arguments: &[Expr], span: Span) -> Result<Id> {
        let (time, vector) = self.operands(lowerer, arguments, span)?;
        let (current, whole) = (self.point(lowerer, 0.0)?, self.whole_buffer(lowerer, vector));
        if whole == Some(current.value)
            && time == self.time(lowerer, Index::Steps(0.0))
            && !(self.assigns_slopes || lowerer.loops > 0 || self.usage.borrow().rewrites_history)
        {
            return self.slope_at(lowerer, 0.0, span);
        }
        let state = whole.map_or_else(|| self.copied(lowerer, vector), Ok)?;
        let slope = self.vectors.borrow_mut().temporary(lowerer.program)?;
        self.evaluate(lowerer, time, state, slope);
        Ok(self.component(lowerer, slope))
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
            let mark = lowerer.graph().set(done, index + 2.0 * limits::HISTORY);
            lowerer.code.push(mark);
            Ok(())
        })?;
        let recorded = lowerer.graph().cell(done);
        let stale = lowerer.graph().with(recorded, Op::Unequal, index + 2.0 * limits::HISTORY);
        lowerer.emit_aside_if(index == 0.0 && !self.usage.borrow().rewrites_history, Stmt::when(stale, code));
        Ok(())
    }

    fn solve(&self, lowerer: &mut Lowerer, arguments: &[Expr], span: Span) -> Result<Id> {
        let (shift, vector) = self.operands(lowerer, arguments, span)?;
        let known = self.vectors.borrow().linear;
        let (jacobian, mass) = match known {
            Some(matrices) => matrices,
            None => (
                Matrix::jacobian(lowerer.program, self.model)?,
                self.model.mass.map(|_| Matrix::mass(lowerer.program, self.model)).transpose()?,
            ),
        };
        self.vectors.borrow_mut().linear = Some((jacobian, mass));
        let stamp = self.vectors.borrow().stamp;
        let buffer = self.copied(lowerer, vector)?;
        self.once_at_point(lowerer, LINEARISED, span, &|lowerer, time, aliases| {
            [jacobian]
                .into_iter()
                .chain(mass)
                .for_each(|matrix| self.call(lowerer, matrix.fill, time, aliases.clone()));
            let count = lowerer.graph().increase(stamp, 1.0);
            lowerer.code.push(count);
        })?;
        let stamp = lowerer.graph().cell(stamp);
        let effect = lowerer.at(span).effect(Effect::SolveShifted(buffer), &[shift, stamp]);
        lowerer.code.push(effect);
        Ok(self.component(lowerer, buffer))
    }

    fn time_derivative(&self, lowerer: &mut Lowerer, span: Span) -> Result<Id> {
        if self.model.is_autonomous {
            return Ok(Id::ZERO);
        }
        if self.vectors.borrow().time_derivative.is_none() {
            let buffer = self.vectors.borrow().allocate(lowerer.program)?;
            self.vectors.borrow_mut().time_derivative =
                Some((jacobian::time_derivative(lowerer.program, self.model), buffer));
        }
        let (routine, buffer) = self.vectors.borrow().time_derivative.expect("just made");
        self.once_at_point(lowerer, DIFFERENTIATED, span, &|lowerer, time, aliases| {
            self.call(lowerer, routine, time, [aliases, vec![(RESULTS, buffer)]].concat())
        })?;
        Ok(self.component(lowerer, buffer))
    }
}

fn never_computed(span: Span) -> Diagnostic {
    error(span, format!("{} is read, but has never been computed", span.excerpt()))
}
