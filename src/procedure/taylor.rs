//! The coefficients of the solution's Taylor series.

use super::scope::Scope;
use crate::diagnostic::{Result, error};
use crate::ir::Id;
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::Reference;

impl Scope<'_> {
    /// Lowers `C<J>`.
    pub(super) fn taylor_coefficient(&self, _: &mut Lowerer, _: &Reference, span: Span) -> Result<Id> {
        Err(error(span, "Taylor coefficients cannot be computed yet"))
    }
}
