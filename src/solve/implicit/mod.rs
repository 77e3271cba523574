//! What a run of an implicit system needs beside its code. `system/implicit` tells how that code is made.
//!
//! `start` makes the initial values consistent, `iteration` finds the highest derivatives at each evaluation where the
//! equations are not linear in them, starting on a `forecast`, and `limit` finds the slopes at a first point where the equations are 0/0.

mod forecast;
mod iteration;
mod limit;
mod start;

pub(super) use iteration::Iteration;
pub(super) use start::Given;
