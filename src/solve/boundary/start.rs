//! The first mesh, and the guesses on it.

use super::code::Code;
use crate::diagnostic::{Result, error, number};
use crate::solve::problem::Problem;
use crate::solve::recipe::Recipe;
use crate::system::Layout;
use crate::system::boundary::{Guess, guessed_table};
use crate::world::World;
use relmath_runtime::boundary::{Curve, Equations, Failure};
use relmath_runtime::driver::contract::*;
use relmath_runtime::table::Interpolation;

/// The first mesh has this many intervals. One for GUESS is halved until it follows that, up to the second figure.
const FIRST_INTERVALS: usize = 3;
const MOST_GUESSED_INTERVALS: usize = 200;
/// A guess is read this share of the range inside its ends, where it or its slope may be singular.
const INSIDE: f64 = 1e-12;
/// A guess that nothing suggests is not level, since half the modes of a symmetric problem would have no part in it.
const TILT: f64 = 3.0;
/// Points closer than this share of the range, or of their size, count as one.
const SAME_POINT: f64 = 1e-13;
/// The most points that MAXIMUM STEP or the jumps of the equations may put in a mesh.
const MOST_FIXED_POINTS: usize = 40_000;
/// A search for a jump that takes more questions is stuck, as where two curves touch. It leaps this share of the range.
const MOST_QUESTIONS: usize = 400;
const LEAP: f64 = 1e-3;

/// What GUESS gives, as a curve that is zero where it gives nothing.
pub(super) struct Guessed {
    curve: Curve,
    is_given: Vec<bool>,
    /// The components of z that are constants to be found.
    pub constants: Vec<usize>,
}

fn even_mesh([low, high]: [f64; 2], intervals: usize) -> Vec<f64> {
    (0..intervals).map(|at| low + (high - low) * at as f64 / intervals as f64).chain([high]).collect()
}

/// The `fixed` points, and those others between the first and the last that are not too near any.
fn merged(fixed: &[f64], others: &[f64]) -> Vec<f64> {
    let [low, high] = [fixed[0], fixed[fixed.len() - 1]];
    let is_apart = |point: &&f64| {
        let next = fixed.partition_point(|fixed| fixed <= point).clamp(1, fixed.len() - 1);
        let least = SAME_POINT * (high - low).max(point.abs());
        **point - fixed[next - 1] > least && fixed[next] - **point > least
    };
    let mut mesh: Vec<f64> = fixed.iter().chain(others.iter().filter(is_apart)).copied().collect();
    mesh.sort_by(f64::total_cmp);
    mesh
}

impl Guessed {
    /// Evaluates GUESS over a range, on the mesh of an earlier solution if it names one.
    pub fn new(guess: &Guess, range: [f64; 2], world: &mut World) -> Result<Guessed> {
        let earlier = guess.items.guesses.iter().find_map(|item| {
            Recipe::of(&guessed_table(item, guess.layout.variable, &world.names)?.rows)?.curve.as_ref()
        });
        let mut mesh = even_mesh(range, FIRST_INTERVALS);
        if let Some(earlier) = earlier {
            // Its check cut each interval in two.
            mesh = merged(&range, &earlier.mesh().iter().copied().step_by(2).collect::<Vec<_>>());
        }
        let is_final = earlier.is_some() || guess.items.guesses.is_empty();
        loop {
            let guessed = Guessed::on(mesh.clone(), guess, world)?;
            if is_final || mesh.len() > MOST_GUESSED_INTERVALS || guessed.curve.is_resolved() {
                return Ok(guessed);
            }
            mesh = even_mesh(range, 4 * (mesh.len() - 1));
        }
    }

    fn on(mesh: Vec<f64>, guess: &Guess, world: &mut World) -> Result<Guessed> {
        let size = guess.layout.size;
        let mut points = Curve::sample_points(&mesh);
        let mut values = vec![f64::NAN; points.len() * size];
        if !guess.items.guesses.is_empty() {
            let last = points.len() - 1;
            let inside = INSIDE * (points[last] - points[0]);
            points[0] = (points[0] + inside).min(points[1]);
            points[last] = (points[last] - inside).max(points[last - 1]);
            let (buffer, mut memory) = world.quietly_with(Interpolation::Exact, |world| {
                world.execute(&mut Vec::new(), |lowerer| guess.lower(lowerer, points))
            })?;
            values = memory.take(buffer);
        }
        let is_given = values[..size].iter().map(|value| !value.is_nan()).collect();
        for value in values.iter_mut().filter(|value| value.is_nan()) {
            *value = 0.0;
        }
        let constants = guess.constants.iter().filter_map(|constant| guess.layout.unknown(constant.name));
        let constants = constants.flat_map(|unknown| unknown.value_columns()).collect();
        Ok(Guessed { curve: Curve::through(mesh, size, values), is_given, constants })
    }

    /// The guesses to try, the best first. What GUESS leaves out is a straight line or a constant that meets the
    /// simple conditions, and failing those 0 in the first guess and a line from 1 in the second.
    pub fn complete(
        &self,
        code: &mut Code,
        layout: &Layout,
        fixed: &[f64],
    ) -> std::result::Result<Vec<Curve>, Failure> {
        let size = layout.size;
        let mesh = merged(fixed, self.curve.mesh());
        let points = Curve::sample_points(&mesh);
        let [low, high] = code.range;
        let mut guesses: Vec<Curve> = Vec::new();
        let mut tried = Vec::new();
        for otherwise in [0.0, 1.0] {
            let lines = self.lines(code, layout, otherwise)?;
            if lines == tried {
                continue;
            }
            let mut values = vec![0.0; points.len() * size];
            for (&point, z) in points.iter().zip(values.chunks_exact_mut(size)) {
                self.curve.read(point, z);
                for (value, [first, last]) in z.iter_mut().zip(&lines) {
                    *value += first + (last - first) * (point - low) / (high - low);
                }
            }
            guesses.push(Curve::through(mesh.clone(), size, values));
            tried = lines;
        }
        Ok(guesses)
    }

    /// The values at the ends of the line that each component gets. It is zero for one that has a guess.
    fn lines(&self, code: &mut Code, layout: &Layout, otherwise: f64) -> std::result::Result<Vec<[f64; 2]>, Failure> {
        let size = layout.size;
        let mut ends = self.curve.ends();
        for (place, value) in ends.iter_mut().enumerate() {
            *value += if self.is_given[place % size] { 0.0 } else { otherwise };
        }
        let pinned = pinned(code, &ends)?;
        let mut lines = vec![[0.0; 2]; size];
        for unknown in &layout.unknowns {
            for element in 0..unknown.length() {
                let mut slope_of_lower = None;
                for component in unknown.starts.iter().map(|start| start + element) {
                    let line = match [pinned[component], pinned[size + component]] {
                        _ if self.is_given[component] => [0.0; 2],
                        [Some(0.0), Some(0.0) | None] | [None, Some(0.0)] if slope_of_lower.is_none() => {
                            [otherwise, TILT * otherwise]
                        }
                        [Some(first), Some(last)] => [first, last],
                        [Some(only), None] | [None, Some(only)] => [only; 2],
                        [None, None] => slope_of_lower.map_or([otherwise, TILT * otherwise], |slope| [slope; 2]),
                    };
                    slope_of_lower = Some((line[1] - line[0]) / (code.range[1] - code.range[0]));
                    lines[component] = line;
                }
            }
        }
        Ok(lines)
    }
}

/// For each value at the ends, what a step of Newton's method makes of it, if some condition is on it alone.
pub(super) fn pinned(equations: &mut dyn Equations, ends: &[f64]) -> std::result::Result<Vec<Option<f64>>, Failure> {
    let size = ends.len() / 2;
    let mut residuals = vec![0.0; size];
    let mut slopes = vec![0.0; size * ends.len()];
    equations.conditions(ends, &mut residuals)?;
    equations.condition_slopes(ends, &mut slopes)?;
    let mut pinned = vec![None; ends.len()];
    for (residual, slopes) in residuals.iter().zip(slopes.chunks_exact(ends.len())) {
        let mut felt = slopes.iter().enumerate().filter(|(_, slope)| **slope != 0.0);
        if let (Some((place, slope)), None) = (felt.next(), felt.next()) {
            pinned[place] = Some(ends[place] - residual / slope).filter(|value| value.is_finite());
        }
    }
    Ok(pinned)
}

/// The points that every mesh must have: the ends, where the equations jump or peak, and those of MAXIMUM STEP.
pub(super) fn fixed_points(code: &mut Code, problem: &Problem) -> Result<Vec<f64>> {
    let [low, high] = code.range;
    let too_many = |cause: &str| {
        let limit = number(MOST_FIXED_POINTS as f64);
        error(problem.span, format!("{cause} would give the mesh more points than the limit of {limit}"))
    };
    let mut points = vec![low];
    if let Some(routine) = code.running.compiled.model.system.time_switches {
        let mut from = low;
        while from < high {
            let least = SAME_POINT * (high - low).max(from.abs());
            from = next_jump(code, routine, from + least)?;
            points.extend((high - from > least).then_some(from));
            if points.len() > MOST_FIXED_POINTS {
                return Err(too_many("the jumps of the equations"));
            }
        }
    }
    points.push(high);
    let steps = ((high - low) / problem.request.maximum_step).ceil().max(1.0);
    if steps > MOST_FIXED_POINTS as f64 {
        return Err(too_many("this MAXIMUM STEP"));
    }
    Ok(merged(&points, &even_mesh(code.range, steps as usize)))
}

/// The first jump after a point, or a point beyond where the search for it is stuck, or the end of the range.
fn next_jump(code: &mut Code, routine: Routine, from: f64) -> Result<f64> {
    let [low, high] = code.range;
    let mut calm = from;
    let mut reach = high - from;
    for _ in 0..MOST_QUESTIONS {
        if calm >= high {
            return Ok(high);
        }
        let next = calm.next_up().max(calm + f64::EPSILON * SAME_POINT * (high - low));
        let until = (calm + reach).max(next).min(high);
        let memory = code.running.memory();
        memory[ARGUMENT] = calm;
        memory[UNTIL] = until;
        memory[DIRECTION] = 1.0;
        code.running.execute(routine)?;
        if code.running.memory()[ANSWER] == 0.0 {
            reach = 1.5 * (until - calm);
            calm = until;
        } else if until <= next {
            return Ok(until);
        } else {
            reach = (until - calm) / 2.0;
        }
    }
    Ok(calm + LEAP * (high - low))
}
