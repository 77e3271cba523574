//! Free stepping: the procedure accepts or rejects each step, and names the next.
//!
//! The parts, each of which uses only those before it:
//!
//! - The [`Stepper`] tries one step, interpolates in it, and moves on.
//! - An [`Observer`] sees each accepted step. `rows` saves the table, `stiffness` changes the method, and `pace`
//!   reports progress and gives up a run that gets nowhere. A caller may add others, such as [`Floors`] and [`Bumps`].
//! - `stretches` finds where the equations jump with time, and `crossings` where they jump with the unknowns.
//! - `sliding` follows the solution along such a jump, and `delays` records the past for equations that read it.
//! - `events` finds where a WHEN turns true, and fires it.
//! - An [`Integration`] puts these in order.

mod bumps;
mod crossings;
mod delays;
mod events;
mod floors;
mod integration;
mod long_run;
mod observer;
mod pace;
mod past;
mod probes;
mod rows;
mod sensitivities;
mod sliding;
mod stepper;
mod stiffness;
mod stretches;
mod trace;

pub use bumps::{Bumps, Features};
pub use floors::{Floors, Sizes};
pub use integration::Integration;
pub use observer::{Observer, Side};
pub use probes::Probes;
pub use stepper::{Limits, Setback, Stepper};
pub use trace::Trace;
