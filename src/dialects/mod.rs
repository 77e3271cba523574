//! The four sibling languages. Each has its own grammar, and all share the IR and the engine.
//!
//! `ode` builds Relmath's own trees and solves them as a deck would. `modulef` and `des` lower straight to the IR, and
//! `schorr` uses only the differentiator. `tokens` has what their lexers and syntax errors have in common.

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
    if file.name().to_lowercase().ends_with(".fun") { Some(modulef::as_statements(file)) } else { None }
}
