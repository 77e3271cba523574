//! What kind of method a procedure is, as far as its text shows.

use crate::data::Names;
use crate::diagnostic::Result;
use crate::lower::Vocabulary;
use crate::procedure::library::Method;
use crate::syntax::ast::{Header, StatementKind};
use crate::syntax::kinds::Role;

/// What a procedure, with all that it applies, does.
#[derive(Clone, Copy)]
pub struct Traits {
    /// It uses ACCEPT or REJECT.
    pub steps_freely: bool,
    /// It changes its step, and reads a precision by which to do so.
    pub controls_error: bool,
    pub is_multi_step: bool,
    /// The deck has written the segment that starts its multi-step one.
    pub has_own_starter: bool,
    pub has_interpolant: bool,
    /// It uses derivatives of the equations, so that evaluations are only a part of its work.
    pub differentiates: bool,
}

impl Traits {
    pub fn of(method: &Method, names: &Names) -> Result<Traits> {
        let mut roles_read = Vec::new();
        let mut steps_freely = false;
        let mut sets_step = false;
        for applied in method.involved(names)? {
            let role = |name| applied.procedure.roles.get(&name).copied();
            applied.procedure.each_statement(&mut |statement| {
                match &statement.kind {
                    StatementKind::Verdict(..) => steps_freely = true,
                    StatementKind::Assign(target, _) => sets_step |= role(target.name.name) == Some(Role::StepSize),
                    _ => {}
                }
                for expr in statement.expressions() {
                    expr.each_free(&mut Vec::new(), &mut |reference| roles_read.extend(role(reference.name.name)));
                }
            });
        }
        let reads = |roles: &[Role]| roles.iter().any(|role| roles_read.contains(role));
        let segment = |header| method.procedure.segment(header);
        // An empty header stands for that segment of STANDARD.
        let usual = segment(Header::MultiStep).or(segment(Header::SingleStep));
        let is_standard = usual.is_none_or(<[_]>::is_empty);
        let is_multi_step = segment(Header::MultiStep).is_some() && method.part != Some(Header::SingleStep);
        Ok(Traits {
            steps_freely,
            controls_error: is_standard
                || (steps_freely || sets_step) && reads(&[Role::Precision, Role::AbsolutePrecision]),
            is_multi_step,
            has_own_starter: is_multi_step
                && !matches!(method.vocabulary, Vocabulary::BuiltIn)
                && segment(Header::SingleStep).is_some_and(|starter| !starter.is_empty()),
            has_interpolant: steps_freely && segment(Header::Dense).is_some_and(|dense| !dense.is_empty()),
            differentiates: reads(&[Role::LinearSolver, Role::TimeDerivative, Role::TaylorCoefficient]),
        })
    }
}
