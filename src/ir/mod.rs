//! The one intermediate form, which every language lowers to.
//!
//! Expressions are nodes of a shared [`Graph`], and a [`Program`] puts them to work in statements. `derivative`
//! differentiates nodes. `schedule` optimises a routine into a `tape`, which the engine interprets or compiles.

mod algebra;
mod bounds;
mod derivative;
mod fault;
mod graph;
mod nan_guard;
mod op;
mod program;
mod prune;
mod rules;
pub mod schedule;
pub mod tape;

pub use derivative::Wrt;
pub use fault::Fault;
pub use graph::{FormulaId, Graph, Id, Kind, Reduction, Site, Var};
pub use nan_guard::NanGuard;
pub use op::Op;
pub use program::{Effect, Field, Fold, Mode, Program, Stmt};
pub use prune::Scratch;
