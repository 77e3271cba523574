//! Solves z' = f(x, z) under conditions g(z(a), z(b)) = 0, by collocation at Gauss points on an adaptive mesh.
//!
//! The parts, each of which uses only those before it:
//!
//! - `elimination` is Gauss's, for small blocks. `gauss` has the collocation points and their weights.
//! - A [`Curve`] is a polynomial on each interval of a mesh: a guess, or a solution.
//! - `stages` reduces the linearised equations of an interval to a map between its ends, and `chain` solves those maps
//!   together with the conditions.
//! - `newton` solves the nonlinear equations of one mesh, with damping.
//! - `mesh` finds the intervals whose error is too large, and divides them.
//! - `search` goes from a guess to a solution, through easier problems if need be.
//!
//! No Gauss point lies on the end of an interval. So a coefficient may be singular at an end of the range, and may jump
//! at a point of the mesh.

mod chain;
mod curve;
mod elimination;
mod gauss;
mod mesh;
mod newton;
mod search;
mod stages;

pub use curve::Curve;
pub use mesh::Tolerance;
pub use newton::Collocation;

/// The code of a problem. Where a function is undefined, it leaves values that are not finite.
pub trait Equations {
    /// f(x, z).
    fn slopes(&mut self, x: f64, z: &[f64], slopes: &mut [f64]) -> Result<(), Failure>;
    /// The entries of df/dz, in the order of [`Shape::places`].
    fn jacobian(&mut self, x: f64, z: &[f64], entries: &mut [f64]) -> Result<(), Failure>;
    /// g, where `ends` is z(a) and then z(b).
    fn conditions(&mut self, ends: &[f64], residuals: &mut [f64]) -> Result<(), Failure>;
    /// The slopes of g by `ends`, one condition after another.
    fn condition_slopes(&mut self, ends: &[f64], slopes: &mut [f64]) -> Result<(), Failure>;
    /// Whether the user has asked for a stop.
    fn is_stopped(&self) -> bool;
}

/// What is known of a problem before it is evaluated.
pub struct Shape {
    /// The length of z, which is also the number of conditions.
    pub size: usize,
    /// From here on, the slopes of z are highest derivatives.
    pub tail: usize,
    /// The row and the column of each entry of df/dz. Entries in one place add up.
    pub places: Vec<(u32, u32)>,
    /// Points that every mesh has, rising: the ends of the range, and where the equations jump.
    pub fixed_points: Vec<f64>,
}

/// Why there is no solution to give.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// A routine failed or the user asked for a stop, and the [`Equations`] know which.
    Interrupted,
    /// The equations have no finite value for the guess at this point.
    Undefined(f64),
    /// The conditions have none.
    UndefinedConditions,
    /// The linearised problem has no single solution.
    Singular,
    /// Newton's iteration does not converge.
    Diverged,
    /// The mesh cannot be made fine enough near this point.
    Unresolved(f64),
    /// Going on would take too much time or memory.
    TooCostly,
}
