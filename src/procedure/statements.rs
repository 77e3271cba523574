//! The statements that only a procedure has: vector assignments, changes of h, APPLY, ACCEPT and REJECT.

use super::names::Index;
use super::{Frame, Scope, array_key};
use crate::diagnostic::{Result, error, number};
use crate::ir::{Graph, Id, Kind, Op, Stmt, Wrt};
use crate::limits;
use crate::lower::{Lowerer, Vocabulary};
use crate::source::Span;
use crate::syntax::ast::*;
use crate::syntax::kinds::Role;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;

/// How many statements one procedure may have, once its APPLYs are written out.
const MOST_STATEMENTS: usize = 100_000;

const TERMS_SEARCHED: usize = 32;

/// A sum with each term like `K/3` made a product, which costs one rounding more and a fifth of the time.
fn without_division(graph: &mut Graph, sum: Id, terms: usize) -> Id {
    let (Kind::Op(op @ (Op::Add | Op::Subtract)), 1..) = (graph.kind(sum), terms) else { return sum };
    let [earlier, last, _] = graph.operands(sum);
    let earlier = without_division(graph, earlier, terms - 1);
    let [earlier, last] = [earlier, last].map(|term| {
        let [dividend, divisor, _] = graph.operands(term);
        let reciprocal = graph.value(divisor).map(f64::recip).filter(|reciprocal| reciprocal.is_normal());
        match (graph.kind(term), reciprocal) {
            (Kind::Op(Op::Divide), Some(reciprocal)) => graph.with(dividend, Op::Multiply, reciprocal),
            _ => term,
        }
    });
    graph.binary(earlier, op, last)
}

impl Scope<'_> {
    pub(super) fn own_statement(&self, lowerer: &mut Lowerer, statement: &Statement) -> Option<Result<()>> {
        let taken = self.vectors.borrow().taken;
        let result = match &statement.kind {
            StatementKind::Assign(target, value) => self.assign(lowerer, target, value, statement.span),
            StatementKind::Apply { procedure, times, options } => {
                self.apply(lowerer, *procedure, times.as_ref(), options)
            }
            StatementKind::Verdict(verdict, name, step) => self.verdict(lowerer, *verdict, *name, step, statement.span),
            StatementKind::Declare(_, DataType::Role) => Ok(()),
            _ => return None,
        };
        self.vectors.borrow_mut().taken = taken;
        Some(result)
    }

    pub(super) fn store_vector(&self, lowerer: &mut Lowerer, buffer: Buffer, value: Id) {
        let own = self.component(lowerer, buffer);
        let offset = lowerer.graph().operands(own)[0];
        if let Stmt::Loop { body, .. } = lowerer.lane_loop(value) {
            body.push(Stmt::Store { buffer, offset, value });
        }
    }

    fn assign_vector(&self, lowerer: &mut Lowerer, buffer: Buffer, value: Id) -> Result<()> {
        let mut value = without_division(lowerer.graph(), value, TERMS_SEARCHED);
        // An inner loop over the target must see all of its old components.
        if lowerer.graph().has_loop_or_call(value) && lowerer.graph().reads(value, buffer) {
            let staging = self.vectors.borrow_mut().temporary(lowerer.program)?;
            self.store_vector(lowerer, staging, value);
            value = self.component(lowerer, staging);
        }
        match self
            .whole_buffer(lowerer, value)
            .filter(|&source| !self.is_short() && self.vectors.borrow().is_temporary(source))
        {
            Some(temporary) => lowerer.code.push(Stmt::Swap(buffer, temporary)),
            None => self.store_vector(lowerer, buffer, value),
        }
        Ok(())
    }

    fn assign(&self, lowerer: &mut Lowerer, target: &Reference, value: &Expr, span: Span) -> Result<()> {
        let Named { name, span: place } = target.name;
        let mut flags = Vec::new();
        match self.role(name) {
            None if target.primes > 0 => {
                return Err(error(span, "an equation cannot stand inside a procedure")
                    .help("a block is a procedure when it has a header or an APPLY, or indexes Z by N"));
            }
            None => return lowerer.assign(target, value),
            Some(Role::StepSize) if target.is_bare() => return self.resize(lowerer, value, span),
            Some(Role::Vector) if target.is_bare() => {
                let value = lowerer.number(value)?;
                let array = self.vectors.borrow_mut().array(lowerer.program, array_key(name, lowerer))?;
                self.assign_vector(lowerer, array.buffer, value)?;
                flags.push((array.defined, flag::STORED));
            }
            Some(Role::Dependent) if target.primes <= 1 => {
                let value = lowerer.number(value)?;
                let buffer = match (self.index(lowerer, target, place)?, self.header.get()) {
                    (Index::Fraction, _) if target.primes == 0 => {
                        let known = self.vectors.borrow().interpolated;
                        let buffer = known.map_or_else(|| self.vectors.borrow().allocate(lowerer.program), Ok)?;
                        *self.vectors.borrow_mut().interpolated.insert(buffer)
                    }
                    (Index::Fraction, _) | (_, Header::Dense) => {
                        return Err(error(span, format!("of {name}, the DENSE segment may set only {name}<N+S>")));
                    }
                    (Index::Steps(index), _) => {
                        let point = self.point(lowerer, index)?;
                        let mut usage = self.usage.borrow_mut();
                        usage.rewrites_history |= index <= 0.0;
                        usage.reach = if target.primes == 0 { usage.reach.max(index) } else { usage.reach };
                        flags
                            .push((if target.primes == 0 { point.has_value } else { point.has_slope }, flag::ASSIGNED));
                        flags.extend((target.primes == 0 && index > 0.0).then_some((point.has_slope, flag::ABSENT)));
                        if (lowerer.loops > 0 || self.vectors.borrow().linear.is_some()) && index <= self.frame().shift
                        {
                            flags.extend([(LINEARISED, 0.0), (DIFFERENTIATED, 0.0)]);
                        }
                        if target.primes == 0 { point.value } else { point.slope }
                    }
                };
                self.assign_vector(lowerer, buffer, value)?;
            }
            Some(role) => {
                return Err(error(
                    span,
                    format!("{name} is the {}, and cannot be assigned like this", role.declaration()),
                ));
            }
        }
        for (cell, state) in flags {
            let set = lowerer.graph().set(cell, state);
            lowerer.emit_aside_if(!self.usage.borrow().tests_flags_in_lanes, set);
        }
        Ok(())
    }

    /// The constant by which an expression multiplies h, if that is all it does.
    fn factor(&self, lowerer: &mut Lowerer, value: Id) -> Option<f64> {
        let graph = lowerer.graph();
        let step = graph.cell(STEP_SIZE);
        let slope = graph.plain_derivative(value, Wrt::Node(step));
        let rest = graph.rewrite(value, &mut |_, id| (id == step).then_some(Id::ZERO));
        graph.value(slope).filter(|_| rest == Id::ZERO)
    }

    fn leave(&self, lowerer: &mut Lowerer, outcome: Outcome, request: Id, span: Span) -> Vec<Stmt> {
        self.requests.borrow_mut().push(span);
        let (requester, graph) = (self.requests.borrow().len() as f64, lowerer.graph());
        vec![
            graph.store(REQUEST, request),
            graph.set(REQUESTER, requester),
            graph.set(OUTCOME, outcome.code()),
            Stmt::Return,
        ]
    }

    fn resize(&self, lowerer: &mut Lowerer, value: &Expr, span: Span) -> Result<()> {
        let (wanted, frame) = (lowerer.scalar(value)?, self.frame());
        if frame.fixed {
            return Ok(());
        }
        if self.stepping == Stepping::Free {
            if self.header.get() != Header::Initial {
                return Err(error(span, "a procedure that uses ACCEPT or REJECT changes its step only with them")
                    .help("write REJECT WITH H = ..."));
            }
            let leave = self.leave(lowerer, Outcome::Resized, wanted, span);
            lowerer.code.extend(leave);
            return Ok(());
        }
        let factor = match self.factor(lowerer, wanted).map(|factor| factor / frame.scale) {
            Some(factor) if !is_power_of_two(factor) => return Err(not_a_power_of_two(span, factor)),
            Some(factor) => lowerer.graph().constant(factor),
            None => {
                let step = self.step(lowerer, frame.scale);
                lowerer.graph().binary(wanted, Op::Divide, step)
            }
        };
        let leave = self.leave(lowerer, Outcome::Resized, factor, span);
        let condition = self.is_granted(lowerer, factor)?;
        lowerer.code.push(Stmt::when(condition, leave));
        Ok(())
    }

    /// Whether a change of h by this factor goes ahead. A rise must stay within the increment, and on the grid.
    fn is_granted(&self, lowerer: &mut Lowerer, factor: Id) -> Result<Id> {
        let mut ahead = Id::ZERO;
        let reach =
            self.usage.borrow().earlier_reach.iter().fold(self.usage.borrow().reach, |reach, &other| reach.max(other));
        for index in 1..=reach as usize {
            let (point, graph) = (self.point(lowerer, index as f64)?, lowerer.graph());
            let (assigned, index) = (graph.cell(point.has_value), graph.count(index));
            ahead = graph.choose(assigned, index, ahead);
        }
        let graph = lowerer.graph();
        let [position, stride] = [POSITION, STRIDE].map(|cell| graph.cell(cell));
        let (distance, longer) =
            (graph.binary(ahead, Op::Multiply, stride), graph.binary(stride, Op::Multiply, factor));
        let reached = graph.binary(position, Op::Add, distance);
        let steps = graph.binary(reached, Op::Divide, longer);
        let whole = graph.call(Function::Floor, &[steps]);
        let (fits, aligned) =
            (graph.with(longer, Op::LessOrEqual, TICKS as f64), graph.binary(whole, Op::Equal, steps));
        let (rises, changes) = (graph.binary(Id::ONE, Op::Less, factor), graph.binary(factor, Op::Unequal, Id::ONE));
        let allowed = graph.choose(fits, aligned, Id::ZERO);
        Ok(graph.choose(rises, allowed, changes))
    }

    fn verdict(&self, lowerer: &mut Lowerer, verdict: Verdict, name: Named, step: &Expr, span: Span) -> Result<()> {
        if self.role(name.name) != Some(Role::StepSize) {
            return Err(error(name.span, format!("{} is not the step size", name.name))
                .help(format!("declare {} := STEP SIZE", name.name)));
        }
        let (step, frame) = (lowerer.scalar(step)?, self.frame());
        let step = lowerer.graph().with(step, Op::Divide, frame.scale);
        let code = match (verdict, self.header.get()) {
            (_, Header::Initial) | (Verdict::Accept, Header::Dense) => {
                return Err(error(span, "this belongs in the segment that takes the step"));
            }
            (Verdict::Accept, _) if self.stepping == Stepping::Fixed => self.leave(lowerer, Outcome::Ended, step, span),
            _ if frame.fixed => Vec::new(),
            (Verdict::Accept, _) => self.leave(lowerer, Outcome::Accepted, step, span),
            (Verdict::Reject, _) => self.leave(lowerer, Outcome::Rejected, step, span),
        };
        lowerer.code.extend(code);
        Ok(())
    }

    fn apply(
        &self,
        lowerer: &mut Lowerer,
        wanted: ProcedureName,
        times: Option<&Expr>,
        options: &[WithOption],
    ) -> Result<()> {
        let (outer, span) = (self.frame(), wanted.name.span);
        let (procedure, own) = super::library::subprocedure(
            &(outer.procedure.clone(), lowerer.vocabulary.clone()),
            wanted,
            lowerer.names(),
        )?;
        let sealed = matches!(own, Vocabulary::BuiltIn);
        let segment = wanted.segment.or(Some(Header::SingleStep)
            .filter(|_| !procedure.has_headers || sealed && procedure.segment(Header::MultiStep).is_none()));
        let Some(statements) = segment.and_then(|segment| procedure.segment(segment)) else {
            return Err(error(span, format!("{} has segments, so it can only be a main procedure", wanted.name.name))
                .help("APPLY takes a procedure without headers"));
        };
        let times = times.map_or(Ok(Id::ONE), |times| lowerer.with_whole_constants(|lowerer| lowerer.number(times)))?;
        let times = lowerer
            .graph()
            .value(times)
            .filter(|times| times.fract() == 0.0 && (0.0..=limits::HISTORY).contains(times));
        let times = times.ok_or_else(|| {
            error(span, format!("APPLY repeats a whole number of times, up to the limit of {}", limits::HISTORY))
        })?;
        let mut frame = Frame { procedure: procedure.clone(), fixed: outer.fixed, ..outer };
        options.iter().try_for_each(|option| self.option(lowerer, option, &mut frame))?;
        let vocabulary = lowerer.vocabulary.clone();
        self.usage.borrow_mut().forecast.meet(&(procedure.clone(), own.clone()), times, lowerer.names());
        // The operations of the graph that belong to no finished pass.
        let unclaimed = |lowerer: &Lowerer| lowerer.program.graph.size() - self.usage.borrow().forecast.written;
        for _ in 0..times as usize {
            let before = unclaimed(lowerer);
            self.usage.borrow_mut().statements += statements.len() + 1;
            if self.usage.borrow().statements > MOST_STATEMENTS {
                return Err(error(
                    span,
                    format!("written out, the procedure has more statements than the limit of {MOST_STATEMENTS}"),
                ));
            }
            let reach = std::mem::replace(&mut self.usage.borrow_mut().reach, frame.shift);
            lowerer.vocabulary = own.clone();
            self.frames.borrow_mut().push(frame.clone());
            self.usage.borrow_mut().earlier_reach.push(reach);
            let result = limits::deeper(|| lowerer.without_locals(|lowerer| lowerer.statements(statements)));
            self.frames.borrow_mut().pop();
            lowerer.vocabulary = vocabulary.clone();
            result.map_err(|fault| fault.also(span, "applied here"))?;
            let operations = unclaimed(lowerer) - before;
            let mut usage = self.usage.borrow_mut();
            usage.forecast.finish_pass(&procedure, operations);
            lowerer.check_room(usage.forecast.still_to_come(), span)?;
            usage.earlier_reach.pop();
            frame.shift = usage.reach;
            usage.reach = usage.reach.max(reach);
        }
        Ok(())
    }

    fn option(&self, lowerer: &mut Lowerer, option: &WithOption, frame: &mut Frame) -> Result<()> {
        let (Named { name, span }, outer) = (option.name, self.frame());
        frame.fixed |= option.fixed;
        match (self.role(name), &option.value) {
            (Some(Role::StepSize), None) if option.fixed => {}
            (Some(Role::StepSize), Some(value)) => {
                let step = lowerer.with_whole_constants(|lowerer| lowerer.scalar(value))?;
                frame.scale = self.factor(lowerer, step).ok_or_else(|| {
                    error(value.span, format!("APPLY can only multiply or divide {name} by a constant power of two"))
                })?;
                if !is_power_of_two(frame.scale) {
                    return Err(not_a_power_of_two(value.span, frame.scale / outer.scale));
                }
            }
            _ if option.fixed => return Err(error(span, "only the step size can be FIXED")),
            (_, None) => return Err(error(span, format!("{name} needs `=` and a value"))),
            (Some(Role::StepNumber), Some(value)) => {
                let distance = self.distance_from_n(lowerer, value)?.ok_or_else(|| {
                    error(value.span, format!("APPLY can only add a constant whole number to {name}"))
                })?;
                frame.shift = outer.shift + distance * outer.scale;
            }
            (_, Some(value)) => {
                let target = Reference { name: option.name, primes: 0, subscripts: Vec::new(), arguments: Vec::new() };
                self.assign(lowerer, &target, value, span.to(value.span))?;
            }
        }
        Ok(())
    }
}

pub fn not_a_power_of_two(span: Span, factor: f64) -> crate::diagnostic::Diagnostic {
    error(span, format!("the step size may change only by a power of two, not by a factor of {}", number(factor)))
        .help("for steps of any size, use ACCEPT WITH H = ... and REJECT WITH H = ...")
}
