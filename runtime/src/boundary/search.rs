//! From a guess to a solution: first its course, and then its digits.
//!
//! Where Newton's method fails from the guess, the highest derivatives are scaled down until it succeeds, and then
//! brought back in steps. For `E*Y'' = ...` that is continuation in E, and for `Y'' = R*...` in R.

use super::curve::Curve;
use super::mesh::{Tolerance, Verdict, next_mesh};
use super::newton::Collocation;
use super::{Equations, Failure};

/// Enough to tell a true solution from one that only a coarse mesh has.
const ROUGH: Tolerance = Tolerance { relative: 0.0, of_largest: 1e-4, absolute: 0.0 };
/// Newton's method goes on to this share of the tolerance, but no further than it surely can.
const NEWTON_SHARE: f64 = 1e-2;
const FINEST_NEWTON: f64 = 1e-14;
/// How many meshes may be tried for one tolerance. Only the first few may drop points, so that they cannot go in circles.
const MOST_MESHES: usize = 60;
const MESHES_THAT_DROP: usize = 8;
/// The most intervals for a first try, which should fail quickly, and for each step of a continuation.
const QUICK_INTERVALS: usize = 400;
const CONTINUED_INTERVALS: usize = 4000;
/// The strength falls by this factor until there is a solution, down to the weakest.
const WEAKENING: f64 = 8.0;
const WEAKEST: f64 = 1e-12;
/// It rises again by a factor between these, in at most so many steps.
const LEAST_RISE: f64 = 1.005;
const MOST_RISE: f64 = 8.0;
const MOST_RISES: usize = 300;

/// Separates a failure that ends the search from one after which something else may be tried.
fn tried(result: Result<Curve, Failure>) -> Result<Result<Curve, Failure>, Failure> {
    match result {
        Err(Failure::Interrupted) => Err(Failure::Interrupted),
        other => Ok(other),
    }
}

fn newton_precision(tolerance: Tolerance) -> f64 {
    (NEWTON_SHARE * tolerance.relative.max(tolerance.of_largest)).max(FINEST_NEWTON)
}

impl<E: Equations> Collocation<'_, E> {
    /// Refines the mesh of the solution that has just been found until it meets a tolerance. If that fails, the curve
    /// is left as the last solution.
    fn adapt(&mut self, curve: &mut Curve, tolerance: Tolerance, most_intervals: usize) -> Result<(), Failure> {
        let shape = self.shape;
        let mut roughest = curve.mesh[0];
        for pass in 0..MOST_MESHES {
            let spans = self.survey(curve, tolerance)?;
            match next_mesh(&spans, (pass < MESHES_THAT_DROP).then_some(&shape.fixed_points)) {
                Verdict::Fine => return Ok(()),
                Verdict::Stuck(point) => return Err(Failure::Unresolved(point)),
                Verdict::Refine(mesh, point) if mesh.len() > most_intervals => return Err(Failure::Unresolved(point)),
                Verdict::Refine(mesh, point) => {
                    roughest = point;
                    *curve = self.solve(curve.on(mesh), newton_precision(tolerance))?;
                }
            }
        }
        Err(Failure::Unresolved(roughest))
    }

    /// A rough solution at some strength. Its mesh may gain up to so many intervals.
    fn roughly(&mut self, guess: &Curve, strength: f64, room: usize) -> Result<Curve, Failure> {
        self.strength = strength;
        let mut curve = self.solve(guess.clone(), newton_precision(ROUGH))?;
        self.adapt(&mut curve, ROUGH, guess.intervals().saturating_add(room))?;
        Ok(curve)
    }

    /// A rough solution by way of weaker problems, if there is such a way.
    fn by_continuation(&mut self, guess: &Curve) -> Result<Option<Curve>, Failure> {
        let mut strength = 1.0;
        let mut curve = loop {
            strength /= WEAKENING;
            if strength < WEAKEST {
                return Ok(None);
            }
            if let Ok(curve) = tried(self.roughly(guess, strength, QUICK_INTERVALS))? {
                break curve;
            }
        };
        let mut rise = WEAKENING.sqrt();
        for _ in 0..MOST_RISES {
            let next = (strength * rise).min(1.0);
            let room = CONTINUED_INTERVALS.saturating_sub(curve.intervals()).min(QUICK_INTERVALS + curve.intervals());
            match tried(self.roughly(&curve, next, room))? {
                Ok(found) if next == 1.0 => return Ok(Some(found)),
                Ok(found) => {
                    curve = found;
                    strength = next;
                    rise = rise.powf(1.5).min(MOST_RISE);
                }
                Err(_) if rise < LEAST_RISE => break,
                Err(_) => rise = (next / strength).sqrt(),
            }
        }
        Ok(None)
    }

    /// Finds the course of a solution from one of some guesses, of which the first is the best.
    pub fn find(&mut self, guesses: &[Curve]) -> Result<Curve, Failure> {
        let mut failures = Vec::new();
        for guess in guesses {
            match tried(self.roughly(guess, 1.0, QUICK_INTERVALS))? {
                Ok(curve) => return Ok(curve),
                Err(failure) => failures.push(failure),
            }
        }
        for (guess, failure) in guesses.iter().zip(&mut failures) {
            if matches!(failure, Failure::Undefined(_) | Failure::UndefinedConditions) {
                continue;
            }
            if let Some(curve) = self.by_continuation(guess)? {
                return Ok(curve);
            }
            // The solution may only need a far finer mesh, as one with many waves does.
            let room = if matches!(failure, Failure::Unresolved(_)) { usize::MAX } else { QUICK_INTERVALS };
            match tried(self.roughly(&guess.halved().halved().halved(), 1.0, room))? {
                Ok(curve) => return Ok(curve),
                Err(later @ Failure::Unresolved(_)) => *failure = later,
                Err(_) => {}
            }
        }
        // A guess at which nothing could be evaluated says least about the problem.
        let is_telling = |failure: &&Failure| !matches!(failure, Failure::Undefined(_) | Failure::UndefinedConditions);
        Err(*failures.iter().find(is_telling).unwrap_or(&failures[0]))
    }

    /// Refines the solution that has just been found until each interval meets a tolerance. If
    /// that fails, the curve is left as the best so far.
    pub fn refine(&mut self, curve: &mut Curve, tolerance: Tolerance) -> Result<(), Failure> {
        self.adapt(curve, tolerance, usize::MAX)
    }

    /// Makes an earlier solution the one that has just been found, so that it can be refined further.
    pub fn restore(&mut self, curve: Curve, tolerance: Tolerance) -> Result<Curve, Failure> {
        self.solve(curve, newton_precision(tolerance))
    }

    /// Solves again with each interval cut in two. The difference shows the error of the coarser solution.
    pub fn check(&mut self, curve: &Curve, tolerance: Tolerance) -> Result<Curve, Failure> {
        self.solve(curve.halved(), newton_precision(tolerance))
    }
}
