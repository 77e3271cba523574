//! From a list of equations to the routines that the driver runs.
//!
//! The stages, each of which uses only those before it:
//!
//! 1. `items` gathers the parts of a system, and `sorting` tells its equations from its auxiliary quantities.
//! 2. `layout` gives each unknown its place in z, and `scope` gives the system's names their meaning.
//! 3. `residuals` lowers each equation as it is written, to F(t, z, z', p) = 0. Passes such as `elimination` inspect
//!    and rewrite those.
//! 4. `explicit` solves them for the highest derivatives.
//! 5. From that form come the routines: `derivative`, `jacobian`, `pairing` and `switches`, beside `events` and the
//!    `history` of what they assign. `loops` rearranges the derivative's loops for speed.
//!    `shared_sums` keeps the Jacobian sparse, and `taylor` gives the series of the solution.
//!
//! `delays` lowers readings of the past for `scope`, and `sliding` remakes the explicit form of a system that slides.
//! `reactions` writes equations before the first stage, and `boundary` adds conditions after the last.
//!
//! `sensitivity` adds the variational equations to the explicit form.
//!
//! `algebraic` lowers the equations of a FIND, which share the layout, the clauses and the Jacobian.
//!
//! A [`Model`] does these in order and holds the results. It reads the deck's values only when it is run.

mod algebraic;
pub mod boundary;
mod clauses;
mod constants;
mod delays;
mod derivative;
mod elimination;
mod events;
mod explicit;
mod history;
mod implicit;
mod initial;
pub mod items;
mod jacobian;
mod layout;
mod loops;
mod matching;
mod model;
mod pairing;
pub mod reactions;
mod residuals;
mod scope;
mod second_order;
mod sensitivity;
mod shared_sums;
mod sliding;
mod sorting;
mod switches;
mod taylor;

pub use algebraic::Algebraic;
pub use delays::same_prehistory;
pub use implicit::{Limit, Newton, Remedy, StartCode};
pub use initial::{first_row, initial_values};
pub use jacobian::Matrix;
pub use layout::Layout;
pub use model::{Model, SHORT_VECTOR};
pub use sensitivity::Parameter;
pub use taylor::{Orders, Taylor};
