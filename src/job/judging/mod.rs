//! The statements that judge procedures by trying them: EXAMINE, PLOT STABILITY and COMPARE.
//!
//! | Module | Job |
//! |---|---|
//! | `traits` | Tells from a procedure's text what kind of method it is |
//! | `bench` | Runs it on systems of our own, apart from the deck |
//! | `graded` | Finds its order, and its interpolant's, from the polynomials that it gets exactly |
//! | `convergence` | Sees that its error falls with h, and how fast |
//! | `stability` | Measures how it grows or damps the solution of a linear equation |
//! | `examine`, `regions` | EXAMINE and PLOT STABILITY, which are made of those |
//! | `contest`, `compare` | The runs of a COMPARE on the deck's own system, and its table and plot |

mod bench;
mod compare;
mod contest;
mod convergence;
mod examine;
mod graded;
mod regions;
mod stability;
mod traits;
