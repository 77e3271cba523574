//! Changes of the step size: an assignment to h, ACCEPT and REJECT.
//!
//! The code never changes h itself. It leaves a request and an outcome in memory, and returns to the driver.

use super::scope::Scope;
use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::ir::{Graph, Id, Op, Stmt, Wrt};
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::{Expr, Header, Named, Verdict};
use crate::syntax::kinds::Role;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;

/// The error for a change of h that would leave the grid.
pub fn not_a_power_of_two(span: Span, factor: f64) -> Diagnostic {
    error(span, format!("the step size may change only by a power of two, not by a factor of {}", number(factor)))
        .help("for steps of any size, use ACCEPT WITH H = ... and REJECT WITH H = ...")
}

/// The constant by which an expression multiplies h, if that is all it does.
pub(super) fn multiple_of_step(graph: &mut Graph, value: Id) -> Option<f64> {
    let step = graph.cell(STEP_SIZE);
    let slope = graph.plain_derivative(value, Wrt::Node(step));
    let rest = graph.rewrite(value, &mut |_, id| (id == step).then_some(Id::ZERO));
    if rest == Id::ZERO { graph.value(slope) } else { None }
}

impl Scope<'_> {
    /// The statements that return to the driver with an outcome and a request.
    fn leave(&self, lowerer: &mut Lowerer, outcome: Outcome, request: Id, span: Span) -> Vec<Stmt> {
        self.requests.borrow_mut().push(span);
        let requester = self.requests.borrow().len() as f64;
        let graph = lowerer.graph();
        vec![
            graph.store(REQUEST, request),
            graph.set(REQUESTER, requester),
            graph.set(OUTCOME, outcome.code()),
            Stmt::Return,
        ]
    }

    /// Lowers `H = value`.
    pub(super) fn resize(&self, lowerer: &mut Lowerer, value: &Expr, span: Span) -> Result<()> {
        let wanted = lowerer.scalar(value)?;
        let frame = self.frame();
        if frame.fixed {
            return Ok(());
        }
        if self.stepping == Stepping::Free {
            let is_main_step = frame.shift == 0.0 && frame.scale == 1.0;
            if self.has_series() && is_main_step && matches!(frame.header, Header::SingleStep | Header::MultiStep) {
                let reject = self.leave(lowerer, Outcome::Rejected, wanted, span);
                return self.shorten_step(lowerer, wanted, reject);
            }
            if !matches!(frame.header, Header::Initial | Header::Restart) {
                return Err(error(span, "a procedure that uses ACCEPT or REJECT changes its step only with them")
                    .help("write REJECT WITH H = ..."));
            }
            let leave = self.leave(lowerer, Outcome::Resized, wanted, span);
            lowerer.code.extend(leave);
            return Ok(());
        }
        let factor = match multiple_of_step(lowerer.graph(), wanted).map(|factor| factor / frame.scale) {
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
        let reach = {
            let usage = self.usage.borrow();
            usage.callers_reach.iter().copied().fold(usage.reach, f64::max)
        };
        // The longer steps would start from the furthest point that has a value by now.
        let mut ahead = Id::ZERO;
        for index in 1..=reach as usize {
            let point = self.point(lowerer, index as f64)?;
            let graph = lowerer.graph();
            let assigned = graph.cell(point.has_value);
            let index = graph.count(index);
            ahead = graph.choose(assigned, index, ahead);
        }
        let graph = lowerer.graph();
        let position = graph.cell(POSITION);
        let stride = graph.cell(STRIDE);
        let distance = graph.binary(ahead, Op::Multiply, stride);
        let longer = graph.binary(stride, Op::Multiply, factor);
        let reached = graph.binary(position, Op::Add, distance);
        let steps = graph.binary(reached, Op::Divide, longer);
        let whole = graph.call(Function::Floor, &[steps]);
        let fits = graph.with(longer, Op::LessOrEqual, TICKS as f64);
        let aligned = graph.binary(whole, Op::Equal, steps);
        let rises = graph.binary(Id::ONE, Op::Less, factor);
        let changes = graph.binary(factor, Op::Unequal, Id::ONE);
        let allowed = graph.choose(fits, aligned, Id::ZERO);
        Ok(graph.choose(rises, allowed, changes))
    }

    /// Lowers ACCEPT or REJECT.
    pub(super) fn verdict(
        &self,
        lowerer: &mut Lowerer,
        verdict: Verdict,
        name: Named,
        step: &Expr,
        span: Span,
    ) -> Result<()> {
        if self.role(name.name) != Some(Role::StepSize) {
            return Err(error(name.span, format!("{} is not the step size", name.name))
                .help(format!("declare {} := STEP SIZE", name.name)));
        }
        let step = lowerer.scalar(step)?;
        let frame = self.frame();
        let step = lowerer.graph().with(step, Op::Divide, frame.scale);
        let code = match (verdict, frame.header) {
            (_, Header::Initial | Header::Restart) | (Verdict::Accept, Header::Dense) => {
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
}
