//! The four sibling languages. Each has its own grammar, and all share the engine.

pub mod des;
pub mod modulef;
pub mod ode;
pub mod schorr;
mod tokens;

use crate::diagnostic::Result;
use crate::source::File;
use crate::syntax::ast::Statement;

/// The statements of an included file that is in another language.
pub fn translate_included(file: File) -> Option<Result<Vec<Statement>>> {
    file.name().to_lowercase().ends_with(".fun").then(|| modulef::as_statements(file))
}
