//! APPLY. The subprocedure is written out once for each pass, with its own n and h.

use super::library::{self, Applied};
use super::scope::{Frame, Scope};
use super::step_size::{multiple_of_step, not_a_power_of_two};
use crate::diagnostic::{Result, error};
use crate::limits;
use crate::lower::{Lowerer, Vocabulary};
use crate::source::Span;
use crate::syntax::ast::{Expr, Header, Named, ProcedureName, Reference, Statement, WithOption};
use crate::syntax::kinds::Role;
use relmath_runtime::driver::contract::is_power_of_two;

/// How many statements one procedure may have, once its APPLYs are written out.
const MOST_STATEMENTS: usize = 100_000;

/// The statements that an APPLY runs. A built-in one-step method may be applied although it has headers.
fn applied_statements(applied: &Applied, wanted: ProcedureName) -> Result<&[Statement]> {
    let procedure = &applied.procedure;
    let is_built_in = matches!(applied.vocabulary, Vocabulary::BuiltIn);
    let is_one_step = !procedure.has_headers || is_built_in && procedure.segment(Header::MultiStep).is_none();
    let statements = match wanted.segment {
        Some(header) => procedure.segment(header),
        None if is_one_step => procedure.segment(Header::SingleStep),
        None => None,
    };
    let Named { name, span } = wanted.name;
    statements.ok_or_else(|| {
        error(span, format!("{name} has segments, so it can only be a main procedure"))
            .help("APPLY takes a procedure without headers")
    })
}

/// How many times an APPLY repeats.
fn pass_count(lowerer: &mut Lowerer, times: Option<&Expr>, span: Span) -> Result<usize> {
    let Some(times) = times else { return Ok(1) };
    let times = lowerer.with_whole_constants(|lowerer| lowerer.number(times))?;
    match lowerer.graph().value(times) {
        Some(times) if times.fract() == 0.0 && (0.0..=limits::HISTORY).contains(&times) => Ok(times as usize),
        _ => Err(error(span, format!("APPLY repeats a whole number of times, up to the limit of {}", limits::HISTORY))),
    }
}

impl Scope<'_> {
    /// Lowers `APPLY wanted times TIMES WITH options`.
    pub(super) fn apply(
        &self,
        lowerer: &mut Lowerer,
        wanted: ProcedureName,
        times: Option<&Expr>,
        options: &[WithOption],
    ) -> Result<()> {
        let outer = self.frame();
        let span = wanted.name.span;
        let applied = library::subprocedure(&outer.applied, wanted, lowerer.names())?;
        let statements = applied_statements(&applied, wanted)?;
        let passes = pass_count(lowerer, times, span)?;
        let mut frame = Frame { applied: applied.clone(), ..outer };
        for option in options {
            self.option(lowerer, option, &mut frame)?;
        }
        self.usage.borrow_mut().size.meet(&applied, passes as f64, lowerer.names());
        for _ in 0..passes {
            frame.shift = self.pass(lowerer, &frame, statements, span)?;
        }
        Ok(())
    }

    /// Writes out one pass, and gives the index that it reached, where the next starts.
    fn pass(&self, lowerer: &mut Lowerer, frame: &Frame, statements: &[Statement], span: Span) -> Result<f64> {
        let mut usage = self.usage.borrow_mut();
        usage.statements += statements.len() + 1;
        if usage.statements > MOST_STATEMENTS {
            let message = format!("written out, the procedure has more statements than the limit of {MOST_STATEMENTS}");
            return Err(error(span, message));
        }
        let start = usage.size.start_pass(lowerer.program.graph.size());
        let outer_reach = std::mem::replace(&mut usage.reach, frame.shift);
        usage.callers_reach.push(outer_reach);
        drop(usage);

        limits::deeper(|| self.lower_in_frame(lowerer, frame.clone(), statements))
            .map_err(|fault| fault.also(span, "applied here"))?;

        let mut usage = self.usage.borrow_mut();
        usage.size.finish_pass(&frame.applied.procedure, start, lowerer.program.graph.size());
        lowerer.check_room(usage.size.still_to_come(), span)?;
        usage.callers_reach.pop();
        let reached = usage.reach;
        usage.reach = reached.max(outer_reach);
        Ok(reached)
    }

    /// Takes in one option after WITH: it sets the subprocedure's h or n, or else it is an assignment.
    fn option(&self, lowerer: &mut Lowerer, option: &WithOption, frame: &mut Frame) -> Result<()> {
        let Named { name, span } = option.name;
        let outer = self.frame();
        frame.fixed |= option.fixed;
        match (self.role(name), &option.value) {
            (Some(Role::StepSize), None) if option.fixed => {}
            (Some(Role::StepSize), Some(value)) => {
                let step = lowerer.with_whole_constants(|lowerer| lowerer.scalar(value))?;
                frame.scale = multiple_of_step(lowerer.graph(), step).ok_or_else(|| {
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
