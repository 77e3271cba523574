//! Relmath is a language in which differential equations are typed as a textbook prints them. This library runs its
//! text, and gives back the output, the values and the tables; the `relmath` command does the rest.
//!
//! [`run`] runs one deck:
//!
//! ```
//! let outcome = relmath::run("SOLVE Y' = -Y, INITIAL Y = 1 FOR T = 0 TO 1 WITH PRECISION = 1E-9")?;
//! let y = outcome.table("Y").expect("Y was solved for");
//! assert_eq!(y.points().len(), 101);
//! assert!((y.values()[100] - (-1.0_f64).exp()).abs() < 1e-8);
//! # Ok::<(), relmath::Error>(())
//! ```
//!
//! A [`Job`] keeps its names and its compiled systems from one text to the next, and frees them when it is dropped:
//!
//! ```
//! let mut job = relmath::Job::new();
//! job.run("DECAY: Y' = -K*Y, INITIAL Y = 1")?;
//! for rate in [0.5, 2.0] {
//!     job.set_scalar("K", rate)?;
//!     job.run("SOLVE DECAY FOR T = 0 TO 1 WITH PRECISION = 1E-9\nLAST = Y(1)")?;
//!     assert!((job.scalar("LAST").expect("it was assigned") - f64::exp(-rate)).abs() < 1e-8);
//! }
//! assert!(job.run("PRINT 1/0").is_err());
//! assert_eq!(job.run("PRINT K")?.output().trim(), "2");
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

mod tables;

mod integrals;

mod effects;

mod world;

mod solve;

mod find;

mod output;

mod job;

mod workspace;

mod dialects;

mod api;

mod cli;

pub use api::{Array, Error, Interrupter, Outcome, Printout, Table, run};
#[doc(hidden)]
pub use cli::main as command_line;
pub use job::Job;
pub use output::transcript::{Picture, Piece};
