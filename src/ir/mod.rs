//! The one intermediate form, which every language lowers to, and its optimiser.
//!
//! Lowering builds three things. Expressions are nodes of a shared [`Graph`]; a [`Stmt`] puts nodes to work; and a
//! [`Program`] holds the graph, the routines of statements, and the memory that they work on.
//!
//! Some passes make new nodes from old: `derivative` differentiates, by the `rules` of each function and with the
//! simplifications of `algebra`, and `nan_guard` keeps undefined values visible in unchecked code.
//!
//! A routine then becomes a `tape` of instructions, which the engine interprets or compiles. `schedule` does the
//! optimising, `prune` drops unused work, `bounds` keeps addresses inside their buffers, and `text` shows the result.
//! When a run fails, `fault` turns the node that failed into a message.

mod algebra;
mod bounds;
mod derivative;
mod effect;
mod fault;
mod graph;
mod integral;
mod nan_guard;
mod op;
mod program;
mod prune;
mod rules;
pub mod schedule;
mod statement;
pub mod tape;
mod text;
mod walk;

pub use derivative::Wrt;
pub use effect::{Effect, Field, Quadrature};
pub use fault::Fault;
pub use graph::{FormulaId, Graph, Id, Kind, Reduction, Site, Var};
pub use nan_guard::NanGuard;
pub use op::Op;
pub use program::{Mode, Program};
pub use prune::Scratch;
pub use rules::partial;
pub use statement::{Fold, Stmt};
