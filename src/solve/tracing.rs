//! Finds the course of a table between its rows, for a plot.
//!
//! The system is solved again as for an exact reading, from a row or a jump to a later one, and a [`Trace`] follows
//! each run. So the course goes through the saved rows even where the solution is chaotic.

use super::exact::{ExactReader, Following, OpenTable};
use super::recipe::Recipe;
use super::solver::Solver;
use crate::diagnostic::Result;
use relmath_runtime::driver::free::Trace;
use relmath_runtime::table::{Knot, Rows};
use std::sync::Arc;

/// A course may take this many steps, and this many times the width of a row. Each is a second or two of work.
const MOST_STEPS: u64 = 600_000;
const MOST_WORK: u64 = 100_000_000;
/// Its trace may have this many nodes, and hold this many numbers.
const MOST_NODES: usize = 3_000_000;
const MOST_VALUES: usize = 1 << 25;
/// Starting a run has a cost, so it is done at no more rows than this, and in a wide system at only the first.
const MOST_STARTS: usize = 1000;
const WIDE: usize = 400;
/// A table with this many rows, and no more steps than rows, shows its whole course by itself.
const PLENTY_OF_ROWS: usize = 50_000;
/// A run of more steps than this that misses its row by this share of a column's variation has taken another path.
const LONG_RUN: u64 = 100;
const WIDE_MISS: f64 = 0.01;
/// A span shorter than this share of the largest point is only rounding, as between a row and a jump at one instant.
const LEAST_SPAN: f64 = 1e-14;
/// Each interval of a boundary problem's mesh is drawn from at least this many points.
const POINTS_IN_INTERVAL: usize = 4;

/// What a table does between its rows.
pub enum Course {
    /// It has been solved for again. At each seam, a chaotic solution comes back to the saved rows.
    Traced { trace: Trace, seams: Vec<f64> },
    /// It is known everywhere, and these points show it.
    Collocated(Vec<f64>),
    /// The rows are so many that they show it.
    Saved,
    /// A fixed step gives it no values there.
    Stepwise,
    /// Following it would take too much work, or fails.
    TooLong,
    /// It cannot be solved for again.
    Unknown,
}

/// The first and the last of the rows that cover a window, with one to spare at each end.
fn rows_around(rows: &Rows, [low, high]: [f64; 2]) -> [usize; 2] {
    let ends = [low, high].map(|end| rows.domain.rows_at(end).start);
    [ends[0].min(ends[1]).saturating_sub(2), (ends[0].max(ends[1]) + 1).min(rows.domain.count() - 1)]
}

/// The ends of each run between two rows. No run crosses a jump.
fn spans(rows: &Rows, [first, last]: [usize; 2]) -> Vec<[Knot<'_>; 2]> {
    let stride = if rows.width > WIDE { last - first } else { (last - first).div_ceil(MOST_STARTS) };
    let instants = rows.jumps.instants();
    let mut jump = instants.partition_point(|jump| jump.next_row <= first);
    let mut start = rows.knot(first);
    let mut spans = Vec::new();
    for row in first + 1..=last {
        while instants.get(jump).is_some_and(|jump| jump.next_row <= row) {
            spans.push([start, rows.knot_before(jump)]);
            start = rows.knot_after(jump);
            jump += 1;
        }
        if (row - first) % stride == 0 || row == last {
            spans.push([start, rows.knot(row)]);
            start = rows.knot(row);
        }
    }
    spans
}

fn bounds(rows: &Rows, column: usize) -> [f64; 2] {
    let values = rows.values.iter().skip(column).step_by(rows.width);
    values.fold([f64::MAX, f64::MIN], |[low, high], &value| [low.min(value), high.max(value)])
}

impl Solver {
    /// The course of some columns, given in rising order, between the lowest and the highest point of a window.
    pub fn course(&self, rows: &Arc<Rows>, columns: &[usize], window: [f64; 2]) -> Result<Course> {
        let Some(recipe) = Recipe::of(rows) else { return Ok(Course::Unknown) };
        self.reader.with_table(rows, recipe, |table| self.reader.course(table, rows, recipe, columns, window))
    }
}

impl ExactReader {
    fn course(
        &self,
        table: &mut OpenTable,
        rows: &Rows,
        recipe: &Recipe,
        columns: &[usize],
        window: [f64; 2],
    ) -> Result<Course> {
        if recipe.has_fixed_step || rows.domain.count() < 2 {
            return Ok(Course::Stepwise);
        }
        if let Some(curve) = &recipe.curve {
            let within = |&[start, end]: &[f64; 2]| {
                (0..POINTS_IN_INTERVAL).map(move |at| start + (end - start) * at as f64 / POINTS_IN_INTERVAL as f64)
            };
            return Ok(Course::Collocated(curve.mesh().array_windows().flat_map(within).collect()));
        }
        if rows.domain.count() >= PLENTY_OF_ROWS && recipe.steps <= rows.domain.count() as u64 {
            return Ok(Course::Saved);
        }
        let [first, last] = rows_around(rows, window);
        let mut steps_left = MOST_STEPS.min(MOST_WORK / rows.width as u64);
        let share = (last - first) as f64 / (rows.domain.count() - 1) as f64;
        if !rows.jumps.are_all_known() || share * recipe.steps as f64 > 2.0 * steps_left as f64 {
            return Ok(Course::TooLong);
        }
        let direction = recipe.request.increment.signum();
        let known = columns.iter().map(|&column| bounds(rows, column)).collect();
        let mut trace = Trace::new(columns.to_vec(), known, direction, MOST_NODES.min(MOST_VALUES / columns.len()));
        let mut seams = Vec::new();
        let least = LEAST_SPAN * rows.domain.point(0).abs().max(rows.domain.last().abs());
        for [from, to] in spans(rows, [first, last]) {
            if direction * (to.point - from.point) <= least {
                continue;
            }
            let span = [from.point, to.point];
            let following = Following { parts: 1, most_steps: steps_left, trace: Some(&mut trace) };
            let run = self.follow_span(table, recipe, from.row, span, following)?;
            // A run may fail at its very end, as at an event on the edge of the equations' domain.
            let has_arrived = || trace.value(columns[0], to.point - 1e-3 * (to.point - from.point)).is_some();
            let Some(run) = run else {
                if trace.is_full() || !has_arrived() {
                    return Ok(Course::TooLong);
                }
                continue;
            };
            steps_left = steps_left.saturating_sub(run.counts.steps);
            let reached = run.rows.row(run.rows.domain.count() - 1);
            let misses = |&column: &usize| {
                trace.variation(column).is_some_and(|size| (reached[column] - to.row[column]).abs() > WIDE_MISS * size)
            };
            if run.counts.steps > LONG_RUN && columns.iter().any(misses) {
                seams.push(to.point);
            }
        }
        Ok(Course::Traced { trace, seams })
    }
}
