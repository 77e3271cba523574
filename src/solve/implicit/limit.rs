//! Finds the limits of the slopes and the quantities at a first point where the equations are 0/0.
//!
//! The highest derivatives u often stand on both sides, as in Y'' = -2*Y'/T - Y, where Y'/T tends to Y''. So for a short
//! distance h, z is put on its Taylor polynomial with u still unknown, and u = f is solved there. The results for ever
//! shorter h are extrapolated to zero. If they do not settle, there is no limit.

use crate::solve::kernel::Running;
use crate::system::Limit;
use relmath_runtime::driver::contract::*;
use relmath_runtime::driver::{Request, SystemCode};
use relmath_runtime::linear;
use relmath_runtime::memory::all_finite;

/// The Jacobian of u = f is taken by differences, and is dense.
const MOST_UNKNOWNS: usize = 500;
const DIFFERENCE: f64 = 1e-4;
const NEWTON_STEPS: usize = 8;
/// If its inverse is this large, the equations leave u open, as `Y' = Y/T` does.
const INDETERMINATE: f64 = 1e7;
/// The first h is this share of the range, and each later one is half the last.
const FIRST_SHARE: f64 = 1.0 / 16.0;
const MOST_HALVINGS: usize = 200;
/// How many results each extrapolation takes.
const WINDOW: usize = 7;
/// The search ends at an error of the first share, or past its best if that was within the second.
const SETTLED: f64 = 1e-12;
const GOOD_ENOUGH: f64 = 1e-7;
/// A limit must agree to this share with the result at an h that is so many times shorter.
const AGREEMENT: f64 = 0.01;
const CHECKED_BELOW: f64 = 1024.0;

/// The equations near the first point.
struct Near<'r, 'a> {
    running: &'r mut Running<'a>,
    system: &'r SystemCode,
    start: f64,
    initial: &'r [f64],
    /// The latest solution.
    highest: Vec<f64>,
}

impl Near<'_, '_> {
    /// Evaluates the equations at a distance h, and gives f - u.
    fn mismatch(&mut self, distance: f64, highest: &[f64]) -> Option<Vec<f64>> {
        let layout = self.running.compiled.model.layout.clone();
        let mut state = self.initial.to_vec();
        for unknown in &layout.unknowns {
            for element in 0..unknown.length() {
                let top = highest[unknown.starts[unknown.starts.len() - 1] - layout.tail() + element];
                for (order, start) in unknown.starts.iter().enumerate() {
                    let terms = unknown.starts[order..].iter().enumerate().rev();
                    let horner = |sum, (power, start): (usize, &usize)| {
                        self.initial[start + element] + distance * sum / (power + 1) as f64
                    };
                    state[start + element] = terms.fold(top, horner);
                }
            }
        }
        let memory = self.running.memory();
        memory.replace(SPARE_SLOPE, vec![0.0; state.len()]);
        memory.replace(SPARE_STATE, state);
        memory.bind(STATE, SPARE_STATE);
        memory.bind(SLOPE, SPARE_SLOPE);
        memory[ARGUMENT] = self.start + distance;
        self.running.execute(self.system.derivative).ok()?;
        let slopes = &self.running.memory()[SPARE_SLOPE][layout.tail()..];
        all_finite(slopes).then(|| slopes.iter().zip(highest).map(|(slope, u)| slope - u).collect())
    }

    /// The quantities at the point that was last evaluated.
    fn quantities(&mut self) -> Option<Vec<f64>> {
        let Some((routine, count)) = self.system.auxiliary else { return Some(Vec::new()) };
        self.running.memory().replace(SPARE_RESULTS, vec![0.0; count]);
        self.running.memory().bind(RESULTS, SPARE_RESULTS);
        self.running.execute(routine).ok()?;
        Some(self.running.memory()[SPARE_RESULTS].to_vec())
    }

    /// u, and then the quantities, at a distance h.
    fn solve_at(&mut self, distance: f64) -> Option<Vec<f64>> {
        let count = self.highest.len();
        let mut highest = self.highest.clone();
        let first = self.mismatch(distance, &highest)?;
        let mut slopes = Vec::new();
        for column in 0..count {
            let mut moved = highest.clone();
            let change = DIFFERENCE
                * Some(highest[column].abs() + first[column].abs()).filter(|&size| size > 0.0).unwrap_or(1.0);
            moved[column] += change;
            slopes.extend(
                self.mismatch(distance, &moved)?.iter().zip(&first).map(|(moved, first)| (first - moved) / change),
            );
        }
        let places = (0..count * count).map(|at| ((at % count) as u32, (at / count) as u32)).collect();
        let mut solver = linear::solver_for(count, places).ok()?;
        solver.factor(&slopes, &|| false).ok()?;
        for column in 0..count {
            let mut unit = vec![0.0; count];
            unit[column] = 1.0;
            solver.solve(&mut unit);
            Some(()).filter(|()| unit[column].abs() < INDETERMINATE)?;
        }
        for _ in 0..NEWTON_STEPS {
            let mut step = self.mismatch(distance, &highest)?;
            solver.solve(&mut step);
            for (u, step) in highest.iter_mut().zip(step) {
                *u += step;
            }
        }
        self.mismatch(distance, &highest)?;
        self.highest.clone_from(&highest);
        highest.extend(self.quantities()?);
        Some(highest)
    }

    /// The limit of what `solve_at` gives.
    fn limit(&mut self, range: f64) -> Option<Vec<f64>> {
        // The last row of Richardson's table, and the largest size that each result has had.
        let mut table: Vec<Vec<f64>> = Vec::new();
        let mut sizes: Vec<f64> = Vec::new();
        let mut best: Option<(f64, Vec<f64>)> = None;
        for halvings in 0..MOST_HALVINGS {
            let distance = (self.start + range * FIRST_SHARE * 0.5_f64.powi(halvings as i32)) - self.start;
            if distance == 0.0 || self.running.compiled.machine.stop.is_set() {
                break;
            }
            let Some(result) = self.solve_at(distance) else {
                table.clear();
                self.highest.fill(0.0);
                continue;
            };
            sizes.resize(result.len(), 0.0);
            for (size, value) in sizes.iter_mut().zip(&result) {
                *size = size.max(value.abs());
            }
            table = extrapolated(result, &table);
            let [.., previous, latest] = &table[..] else { continue };
            let error = largest_share(latest, previous, &sizes);
            if table.len() < WINDOW || error > GOOD_ENOUGH && best.is_none() {
                continue;
            }
            let is_past_best = best.as_ref().is_some_and(|(least, _)| error >= *least);
            if !is_past_best {
                best = Some((error, latest.clone()));
            }
            if is_past_best || error <= SETTLED {
                // Far from the point, a function that has died away looks settled too.
                let (_, limit) = best.take()?;
                let closer = self.solve_at(distance / CHECKED_BELOW);
                if closer.is_none_or(|closer| largest_share(&closer, &limit, &sizes) <= AGREEMENT) {
                    let clean = |(value, size): (&f64, &f64)| if value.abs() <= SETTLED * size { 0.0 } else { *value };
                    return Some(limit.iter().zip(&sizes).map(clean).collect());
                }
            }
        }
        None
    }
}

/// The next row of Richardson's table, for results whose error is a series in h.
fn extrapolated(result: Vec<f64>, previous: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let mut row = vec![result];
    for (order, earlier) in previous.iter().enumerate().take(WINDOW - 1) {
        let gain = f64::from((2 << order) - 1);
        row.push(row[order].iter().zip(earlier).map(|(later, earlier)| later + (later - earlier) / gain).collect());
    }
    row
}

/// The largest difference as a share of its size. A scalar that events have yet to set is NaN, and counts for nothing.
fn largest_share(a: &[f64], b: &[f64], sizes: &[f64]) -> f64 {
    a.iter().zip(b).zip(sizes).map(|((a, b), size)| (a - b).abs() / size).fold(0.0, f64::max)
}

impl Running<'_> {
    /// Gives the equations their limit at the start of a run, if they have no value there and do have a limit.
    pub(in crate::solve) fn take_limit(
        &mut self,
        limit: Limit,
        system: &SystemCode,
        request: &Request,
        initial: &[f64],
    ) {
        self.memory()[limit.time] = f64::NAN;
        let highest = vec![0.0; system.highest];
        let mut near = Near { running: self, system, start: request.start, initial, highest: highest.clone() };
        if near.mismatch(0.0, &highest).and_then(|_| near.quantities()).is_some() || system.highest > MOST_UNKNOWNS {
            return;
        }
        let range = request.increment * (request.count - 1).max(1) as f64;
        let Some(values) = near.limit(range) else { return };
        let (highest, quantities) = values.split_at(system.highest);
        let slope_columns = self.compiled.model.layout.slope_columns();
        let memory = self.memory();
        for (slope, column) in memory[limit.slopes].iter_mut().zip(slope_columns) {
            *slope = initial.get(column).copied().unwrap_or_else(|| highest[column - system.size]);
        }
        memory[limit.quantities].copy_from_slice(quantities);
        memory[limit.time] = request.start;
    }
}
