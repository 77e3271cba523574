//! Relmath is a language in which differential equations are typed as a textbook prints them. This library runs a
//! deck and gives back its output and its tables; the `relmath` command does the rest.
//!
//! ```
//! let outcome = relmath::run("SOLVE Y' = -Y, INITIAL Y = 1 FOR T = 0 TO 1 WITH PRECISION = 1E-9")?;
//! let y = outcome.table("Y").expect("Y was solved for");
//! assert_eq!(y.points().len(), 101);
//! assert!((y.values()[100] - (-1.0_f64).exp()).abs() < 1e-8);
//! # Ok::<(), relmath::Error>(())
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]

// Each module uses only those above it.
mod limits;

mod store;

mod text;

mod name;

mod source;

mod diagnostic;

mod syntax;

mod data;

mod ir;

mod engine;

mod lower;

mod system;

mod procedure;

mod world;

mod solve;

mod output;

mod job;

mod workspace;

mod dialects;

mod api;

mod cli;

pub use api::{Error, Outcome, Table, run};
#[doc(hidden)]
pub use cli::main as command_line;
