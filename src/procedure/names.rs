//! What h, n, t, z, df and the other declared names give when a procedure reads them.
//!
//! A subscript of z or t must be the step number plus a constant, so each point that a procedure mentions is known
//! when it is lowered. Whether the point has a value is not, so reads of most points test a flag.

use super::scope::Scope;
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::ir::{Id, Op, Stmt};
use crate::limits;
use crate::lower::{Callable, Context, Lowerer, Value, Vocabulary};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, ExprKind, Header, Named, Operator, Reference, Statement};
use crate::syntax::kinds::Role;
use relmath_runtime::driver::contract::*;
use relmath_runtime::memory::Cell;

/// Which of the two vectors at a point is meant.
#[derive(Clone, Copy)]
enum Half {
    Value,
    Slope,
}

/// What a subscript of z or t names.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Index {
    /// This many of the main procedure's steps from the current point.
    Steps(f64),
    /// The point that the dense segment interpolates.
    Fraction,
}

impl Context for Scope<'_> {
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>> {
        let Some(role) = self.role(reference.name.name) else {
            return self.own_array(lowerer, reference, span).or_else(|| self.coefficient(lowerer, reference, span));
        };
        // A formula is written outside procedures, so there the deck's own meaning comes first.
        if lowerer.in_formula() && lowerer.datum(reference.name.name).is_some() {
            return None;
        }
        if takes_arguments(role) && reference.is_bare() {
            return Some(Ok(Value::Function(Callable::Own(reference.name.name))));
        }
        Some(self.read(lowerer, role, reference, span).map(Value::Number))
    }

    fn statement(&self, lowerer: &mut Lowerer, statement: &Statement) -> Option<Result<()>> {
        self.own_statement(lowerer, statement)
    }

    fn call(&self, lowerer: &mut Lowerer, name: Name, arguments: &[Id], span: Span) -> Result<Id> {
        let role = self.role(name).expect("only a name with a role is passed as a function");
        self.check_order(lowerer, name, role, span)?;
        let &[number, vector] = arguments else { return Err(wrong_count(name, role, span)) };
        lowerer.refuse_vector(number, span)?;
        self.call_system(lowerer, role, number, vector, span)
    }

    fn size(&self, lowerer: &mut Lowerer, named: Named) -> Option<Result<usize>> {
        let Role::Vectors(size) = self.role(named.name)? else { return None };
        Some(self.vector_count(lowerer, named, size))
    }

    fn is_coefficient(&self, reference: &Reference) -> bool {
        // Subscripts that hold no others keep this from taking time that doubles with their depth.
        let is_plain = |subscript: &Expr| {
            let mut is_plain = true;
            subscript.each_free(&mut Vec::new(), &mut |inner| is_plain &= inner.is_bare());
            is_plain
        };
        let has_subscripts = !reference.subscripts.is_empty() && reference.subscripts.iter().all(is_plain);
        has_subscripts && reference.arguments.is_empty() && self.role(reference.name.name).is_none()
    }

    fn needs_constant_subscripts(&self, term: &Expr) -> bool {
        let mut picks = false;
        term.each_free(&mut Vec::new(), &mut |reference| picks |= self.picks_vector(reference));
        picks
    }

    fn names(&self) -> Vec<Name> {
        self.frame().applied.procedure.roles.keys().copied().collect()
    }
}

impl Scope<'_> {
    fn read(&self, lowerer: &mut Lowerer, role: Role, reference: &Reference, span: Span) -> Result<Id> {
        let name = reference.name.name;
        let frame = self.frame();
        self.check_order(lowerer, name, role, span)?;
        let has_unit = role == Role::TaylorCoefficient && reference.arguments.len() == 1;
        if !has_unit && reference.arguments.len() != if takes_arguments(role) { 2 } else { 0 } {
            return Err(wrong_count(name, role, span));
        }
        let most_primes = usize::from(matches!(role, Role::Dependent | Role::Velocity));
        let takes_subscript = role.is_indexed_by_step() || role.is_list_of_vectors();
        if reference.primes > most_primes || !reference.subscripts.is_empty() && !takes_subscript {
            return Err(error(span, format!("{name} is the {}, and cannot be written like this", role.declaration())));
        }
        match role {
            Role::StepSize => Ok(self.step(lowerer, frame.scale)),
            Role::StepNumber => {
                let number = lowerer.graph().cell(STEP_NUMBER);
                Ok(lowerer.graph().with(number, Op::Add, frame.shift))
            }
            Role::SwitchCount => {
                let count = self.model.switch_count(lowerer.graph());
                Ok(lowerer.graph().count(count))
            }
            Role::Precision => Ok(lowerer.graph().cell(PRECISION)),
            Role::AbsolutePrecision if matches!(lowerer.vocabulary(), Vocabulary::BuiltIn) => {
                Ok(lowerer.load_vector(FLOORS))
            }
            Role::AbsolutePrecision => Ok(lowerer.graph().cell(ABSOLUTE_PRECISION)),
            Role::StepFraction if frame.header == Header::Dense => Ok(lowerer.graph().cell(FRACTION)),
            Role::StepFraction => Err(error(span, format!("{name} has a value only in the DENSE segment"))),
            Role::Independent if reference.subscripts.is_empty() => Ok(self.time(lowerer, Index::Steps(frame.shift))),
            Role::Independent => match self.index(lowerer, reference, span)? {
                Index::Steps(index) if index < 0.0 && self.stepping == Stepping::Free => {
                    self.past_time(lowerer, index, span)
                }
                index => Ok(self.time(lowerer, index)),
            },
            Role::Dependent | Role::Position => match self.index(lowerer, reference, span)? {
                Index::Steps(index) if reference.primes == 0 => self.value_at(lowerer, index, span),
                Index::Steps(index) => self.slope_at(lowerer, index, span),
                Index::Fraction => match self.storage.borrow().interpolated() {
                    Some(buffer) if reference.primes == 0 => Ok(lowerer.load_vector(buffer)),
                    _ => Err(never_computed(span)),
                },
            },
            Role::Velocity => self.velocity(lowerer, reference, span),
            Role::Vector => {
                let vector = self.storage.borrow_mut().named(lowerer, name, 0)?;
                let value = lowerer.load_vector(vector.buffer);
                Ok(self.guarded(lowerer, vector.defined, value, span))
            }
            Role::Vectors(size) => self.read_listed_vector(lowerer, reference, size, span),
            Role::TaylorCoefficient => self.taylor_coefficient(lowerer, reference, span),
            Role::Derivative | Role::LinearSolver | Role::Acceleration => {
                let number = lowerer.scalar(&reference.arguments[0])?;
                let vector = lowerer.number(&reference.arguments[1])?;
                self.call_system(lowerer, role, number, vector, span)
            }
            Role::TimeDerivative => self.time_derivative(lowerer, span),
        }
    }

    /// The main procedure's step size, times `scale`.
    pub(super) fn step(&self, lowerer: &mut Lowerer, scale: f64) -> Id {
        let step = lowerer.graph().cell(STEP_SIZE);
        lowerer.graph().with(step, Op::Multiply, scale)
    }

    /// The value of t at an index. On the grid it is counted in ticks from the start, so that no error accumulates.
    pub(super) fn time(&self, lowerer: &mut Lowerer, index: Index) -> Id {
        if let Index::Steps(steps) = index
            && steps < 0.0
            && self.stepping == Stepping::Free
            && let Some(point) = self.storage.borrow().known_point(steps)
        {
            return lowerer.graph().cell(point.time);
        }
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

    /// The time of a past point of a free method.
    fn past_time(&self, lowerer: &mut Lowerer, index: f64, span: Span) -> Result<Id> {
        let point = self.point(lowerer, index)?;
        let time = lowerer.graph().cell(point.time);
        Ok(if self.note_read(index, Half::Value) { time } else { self.guarded(lowerer, point.has_value, time, span) })
    }

    /// How far an expression lies from the step number, if it is that plus a constant.
    pub(super) fn distance_from_n(&self, lowerer: &mut Lowerer, expr: &Expr) -> Result<Option<f64>> {
        let (first, rest) = match &expr.kind {
            ExprKind::Chain(first, rest) => (&**first, &rest[..]),
            _ => (expr, &[][..]),
        };
        let starts_with_n = first.bare_name().is_some_and(|first| self.role(first.name) == Some(Role::StepNumber));
        let mut distance = starts_with_n.then_some(0.0);
        for (operator, term) in rest {
            let term = lowerer.with_whole_constants(|lowerer| lowerer.number(term))?;
            distance = match (distance, operator, lowerer.graph().value(term)) {
                (Some(distance), Operator::Add, Some(term)) => Some(distance + term),
                (Some(distance), Operator::Subtract, Some(term)) => Some(distance - term),
                _ => None,
            };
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

    /// What the subscript of a reference to z or t names.
    pub(super) fn index(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Result<Index> {
        let name = reference.name.name;
        let malformed = || {
            error(span, format!("{name} must be indexed by the step number plus or minus a whole number"))
                .help(format!("write {name}<N>, {name}<N+1> or {name}<N-1>"))
                .note("in <N-J>, J may run through a range whose limits do not change from step to step")
        };
        let [subscript] = &reference.subscripts[..] else { return Err(malformed()) };
        if let ExprKind::Chain(_, rest) = &subscript.kind
            && let [(Operator::Add, term)] = &rest[..]
            && term.bare_name().is_some_and(|term| self.role(term.name) == Some(Role::StepFraction))
        {
            return lowerer.number(term).map(|_| Index::Fraction);
        }
        let distance = self.distance_from_n(lowerer, subscript)?.ok_or_else(malformed)?;
        let frame = self.frame();
        let steps = frame.shift + distance * frame.scale;
        if steps.abs() > limits::HISTORY {
            return Err(error(
                span,
                format!("this index lies further from the step number than the limit of {}", limits::HISTORY),
            ));
        }
        if steps < 0.0 && steps.fract() != 0.0 && self.stepping == Stepping::Free {
            return Err(error(span, "a procedure that uses ACCEPT or REJECT keeps only the ends of its past steps"));
        }
        Ok(Index::Steps(steps))
    }

    /// A value, read only if its flag says that it has been computed.
    pub(super) fn guarded(&self, lowerer: &mut Lowerer, flag: Cell, vector: Id, span: Span) -> Id {
        let present = lowerer.graph().cell(flag);
        self.guarded_by(lowerer, present, vector, span)
    }

    /// The same, for a flag that has been loaded.
    pub(super) fn guarded_by(&self, lowerer: &mut Lowerer, present: Id, vector: Id, span: Span) -> Id {
        let failure = lowerer.graph().fail(never_computed(span), Id::ZERO);
        if lowerer.code.is_conditional() {
            self.usage.borrow_mut().tests_flags_in_loop = true;
            return lowerer.graph().choose(present, vector, failure);
        }
        let check = Stmt::If { condition: present, then: Vec::new(), otherwise: vec![Stmt::Evaluate(failure)] };
        lowerer.code.push_before_vector_loop(check);
        vector
    }

    /// Notes a read of the past, and tells whether the driver is sure to have supplied it.
    fn note_read(&self, index: f64, half: Half) -> bool {
        if index > 0.0 || index.fract() != 0.0 {
            return false;
        }
        let usage = &mut *self.usage.borrow_mut();
        let read = match half {
            Half::Value => &mut usage.values_read,
            Half::Slope => &mut usage.slopes_read,
        };
        let steps_back = -index as usize;
        if !read.contains(&steps_back) {
            read.push(steps_back);
        }
        index == 0.0 || self.frame().header == Header::MultiStep
    }

    /// The point at an index, which the segment is noted to mention.
    pub(super) fn point(&self, lowerer: &mut Lowerer, index: f64) -> Result<Point> {
        self.usage.borrow_mut().points.push(index);
        self.storage.borrow_mut().point(lowerer.program, index)
    }

    /// Reads z at an index.
    pub(super) fn value_at(&self, lowerer: &mut Lowerer, index: f64, span: Span) -> Result<Id> {
        self.value_from(lowerer, index, Id::ZERO, span)
    }

    /// Reads the part of z at an index that begins at the offset `start`.
    pub(super) fn value_from(&self, lowerer: &mut Lowerer, index: f64, start: Id, span: Span) -> Result<Id> {
        let point = self.point(lowerer, index)?;
        let value = lowerer.load_vector_at(point.value, start);
        Ok(if self.note_read(index, Half::Value) { value } else { self.guarded(lowerer, point.has_value, value, span) })
    }

    /// Reads z' at an index, computing it if need be. In a second-order method, that is the acceleration.
    pub(super) fn slope_at(&self, lowerer: &mut Lowerer, index: f64, span: Span) -> Result<Id> {
        let point = self.point(lowerer, index)?;
        let slope = self.load_slope(lowerer, point.slope);
        if self.note_read(index, Half::Slope) {
            return Ok(slope);
        }
        self.supply_slope(lowerer, index, point)?;
        Ok(self.guarded(lowerer, point.has_slope, slope, span))
    }
}

/// Whether a name with this role is called with a number and a vector.
fn takes_arguments(role: Role) -> bool {
    matches!(role, Role::Derivative | Role::LinearSolver | Role::Acceleration)
}

fn wrong_count(name: Name, role: Role, span: Span) -> Diagnostic {
    let arguments = counted(if takes_arguments(role) { 2 } else { 0 }, "argument");
    error(span, format!("{name} is the {}, which takes {arguments}", role.declaration()))
}

pub(super) fn never_computed(span: Span) -> Diagnostic {
    error(span, format!("{} is read, but has never been computed", span.excerpt()))
}
