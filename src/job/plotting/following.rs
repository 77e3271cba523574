//! Follows the curves of some items between the points that a PLOT starts from, to the pixel.

use super::courses::{Courses, Guide, Obstacle};
use super::parts::Parts;
use super::samples::{Gauge, Samples, least_interval, near_middle};
use crate::diagnostic::{Result, error, number};
use crate::ir::Mode;
use crate::output::plot::{Curve, GAP, Style};
use crate::solve::Solver;
use crate::syntax::ast::Scale;
use crate::world::World;
use relmath_runtime::table::{Interpolation, Rows};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Every interval is halved until there are this many points, about one for each pixel, so that no feature is missed.
const LEAST_POINTS: usize = 1500;
/// Bends are followed until there are this many points, or values.
const MOST_POINTS: usize = 400_000;
const MOST_VALUES: usize = 1 << 22;
/// A table's own course may bring more points.
const MOST_GUIDING_POINTS: usize = 1_200_000;

/// No round of halving begins that would end later than this. Only formulas that take milliseconds come near it.
const MOST_TIME: Duration = Duration::from_secs(10);
/// So many points show which tables are read, and so many how the curves answer to the errors of those.
const PROBES: usize = 2000;
const SHAKEN_PROBES: usize = 64;
/// A curve is too delicate to follow if those errors move it by this share of its size.
const DELICATE: f64 = 2e-3;
/// The size of a curve is judged at so many points.
const GAUGED_POINTS: usize = 4000;

/// Some items of a plot that share their points.
pub struct Following<'a> {
    pub parts: &'a Parts<'a>,
    pub items: &'a [usize],
    /// How many curves they make.
    pub curves: usize,
    pub tables: &'a [Arc<Rows>],
    pub style: &'a Style,
    pub solver: &'a Solver,
}

/// No more than so many of some points, at even steps and with both ends.
fn spread(points: &[f64], most: usize) -> Vec<f64> {
    let mut kept: Vec<f64> = points.iter().copied().step_by(points.len().div_ceil(most.max(1)).max(1)).collect();
    kept.extend(points.last().filter(|&last| Some(last) != kept.last()));
    kept
}

/// The points of some rows.
pub fn points_of(rows: &Rows) -> impl Iterator<Item = f64> {
    (0..rows.domain.count()).map(|row| rows.domain.point(row))
}

fn middles(points: &[f64]) -> Vec<f64> {
    points.array_windows().map(|&[start, end]| near_middle(start, end)).collect()
}

/// Some points in rising order, without repeats.
pub fn in_order(mut points: Vec<f64>) -> Vec<f64> {
    points.sort_by(f64::total_cmp);
    points.dedup();
    points
}

/// The curves through some samples.
pub fn curves_through(samples: &Samples) -> Vec<Curve> {
    let point = |(x, y): (f64, f64)| if x.is_finite() && y.is_finite() { [x, y] } else { GAP };
    let points = |column| samples.column(0).zip(samples.column(column)).map(point).collect();
    (1..samples.width).map(|column| Curve::new(String::new(), points(column))).collect()
}

impl Following<'_> {
    fn sample(&self, world: &mut World, points: Vec<f64>) -> Result<Samples> {
        self.parts.sample(world, self.items, self.curves, points, Mode::Unfused)
    }

    /// The curves, from at least two rising points. Each is missing if it is better drawn through just those.
    pub fn follow(&self, world: &mut World, points: &[f64]) -> Result<Vec<Option<Curve>>> {
        // A deck that has chosen how to read between rows sees that, wherever it asks for points between them.
        if self.parts.over.is_some()
            && let Some(chosen) = world.interpolation.filter(|&chosen| chosen != Interpolation::Exact)
        {
            let rows = self.tables.iter().flat_map(|rows| points_of(rows));
            let guide = Guide { points: rows.collect(), ..Guide::default() };
            return world.quietly_with(chosen, |world| self.refine(world, points, guide, None));
        }
        let courses = Courses::new(world.resolver.clone());
        let exact = world.resolver.replace(courses.clone());
        let curves = world.quietly_with(Interpolation::Exact, |world| {
            if self.tables.iter().any(|rows| !rows.measured) {
                let mut probes = middles(&spread(points, PROBES));
                probes.extend([points[0], points[points.len() - 1]]);
                // These lie between rows even where the rows are the only points, or very many.
                probes.extend([&points[..2], &points[points.len() - 2..]].into_iter().flat_map(middles));
                self.sample(world, probes)?;
            }
            let mut guide = courses.settle(self.solver)?;
            for rows in self.tables.iter().filter(|rows| rows.measured) {
                guide.points.extend(points_of(rows));
            }
            match guide.obstacle {
                None => self.refine(world, points, guide, Some(&courses)),
                Some(obstacle) => self.through_rows(world, points, obstacle),
            }
        });
        world.resolver = exact;
        curves
    }

    /// Whether the variable itself lies along a logarithmic axis, from a lowest point that the axis can show.
    fn spans_decades(&self, lowest: f64) -> bool {
        self.parts.versus.is_none() && self.style.axes[0].scale == Scale::Log && lowest > 0.0
    }

    /// The instants at which the tables jump, in order.
    fn jumps(&self) -> Vec<f64> {
        in_order(self.tables.iter().flat_map(|rows| rows.jumps.instants()).map(|jump| jump.time).collect())
    }

    /// Some points inside the range, with its ends, and a point just on each side of each break.
    fn with_breaks(points: Vec<f64>, [low, high]: [f64; 2], breaks: &[f64]) -> Vec<f64> {
        let least = least_interval([low, high]);
        let sides = breaks.iter().flat_map(|at| [at - least / 2.0, at + least / 2.0]);
        let inside = points.into_iter().chain(sides).filter(|&point| low < point && point < high);
        in_order(inside.chain([low, high]).collect())
    }

    /// Straight lines through the rows and the jumps, since the course between them is not to be had.
    fn through_rows(&self, world: &mut World, points: &[f64], obstacle: Obstacle) -> Result<Vec<Option<Curve>>> {
        let reason = match obstacle {
            Obstacle::FixedStep | Obstacle::Needless => None,
            Obstacle::TooLong => Some((
                "is too long to follow between its points",
                "plot a part of the range, or SOLVE with a smaller BY",
            )),
            Obstacle::NoRecipe => Some(("cannot be solved for again", "for the curve between them, SOLVE in this job")),
        };
        if let Some((reason, help)) = reason {
            let message = format!("this plot joins the saved points, since the solution {reason}");
            world.notes.push(error(self.parts.statement.span, message).help(help).into_note());
        }
        let jumps = if obstacle == Obstacle::FixedStep { Vec::new() } else { self.jumps() };
        if self.parts.over.is_none() && jumps.is_empty() {
            return Ok((0..self.curves).map(|_| None).collect());
        }
        let rows = self.tables.iter().flat_map(|rows| points_of(rows));
        let range = [points[0], points[points.len() - 1]];
        let points = Following::with_breaks(rows.chain(points.iter().copied()).collect(), range, &jumps);
        let samples = world.quietly_with(Interpolation::Linear, |world| self.sample(world, points))?;
        Ok(curves_through(&samples).into_iter().map(Some).collect())
    }

    /// How each column is seen, judged by those rows that the horizontal range shows.
    fn gauges(&self, samples: &Samples) -> Vec<Option<Gauge>> {
        let all = || samples.values.chunks(samples.width);
        let is_shown = |row: &&[f64]| {
            self.style.axes[0].range.is_none_or(|(start, end)| (start.min(end)..=start.max(end)).contains(&row[0]))
        };
        let mut rows: Vec<&[f64]> = all().filter(is_shown).collect();
        if rows.len() < 2 {
            rows = all().collect();
        }
        let step = rows.len().div_ceil(GAUGED_POINTS);
        let gauge = |column: usize| {
            Some(Gauge::new(&self.style.axes[column.min(1)], rows.iter().step_by(step).map(|row| row[column])))
        };
        (0..samples.width).map(gauge).collect()
    }

    /// Takes away the gauge of each column that is little more than the error of the solution, such as `Y(T) - EXP(-T)`.
    /// Between rows it would show the error of solving again, and not that of the SOLVE.
    fn drop_delicate(
        &self,
        world: &mut World,
        courses: &Courses,
        samples: &Samples,
        gauges: &mut [Option<Gauge>],
    ) -> Result<()> {
        let probes = middles(&spread(&samples.points, SHAKEN_PROBES));
        let still = self.sample(world, probes.clone())?;
        courses.is_shaken.set(true);
        let shaken = self.sample(world, probes);
        courses.is_shaken.set(false);
        let shaken = shaken?;
        for (column, gauge) in gauges.iter_mut().enumerate() {
            gauge.take_if(|gauge| {
                let pairs = still.column(column).zip(shaken.column(column));
                let moves = pairs.map(|(still, shaken)| (gauge.place(shaken) - gauge.place(still)).abs());
                let moves: Vec<f64> = moves.filter(|distance| distance.is_finite()).collect();
                2 * moves.iter().filter(|&&distance| distance > DELICATE * gauge.size).count() > moves.len()
            });
        }
        Ok(())
    }

    fn refine(
        &self,
        world: &mut World,
        given: &[f64],
        guide: Guide,
        courses: Option<&Courses>,
    ) -> Result<Vec<Option<Curve>>> {
        let range = [given[0], given[given.len() - 1]];
        let width = self.curves + 1;
        let jumps = self.jumps();
        let mut points = spread(&guide.points, MOST_GUIDING_POINTS.min(MOST_VALUES / width));
        if guide.seams.is_empty() {
            points.extend(given);
        }
        if let (Some((start, end)), None) = (self.style.axes[0].range, self.parts.versus) {
            points.extend((0..=LEAST_POINTS).map(|at| start + (end - start) * at as f64 / LEAST_POINTS as f64));
        }
        if self.spans_decades(range[0]) {
            let [low, high] = range.map(f64::ln);
            points.extend((1..LEAST_POINTS).map(|at| (low + (high - low) * at as f64 / LEAST_POINTS as f64).exp()));
        }
        let started = Instant::now();
        let mut samples =
            self.sample(world, Following::with_breaks(points, range, &[&jumps[..], &guide.seams].concat()))?;
        let most = MOST_POINTS.min(MOST_VALUES / width);
        // Adds points if there is room and time, and tells whether it did.
        let add = |world: &mut World, samples: &mut Samples, points: Vec<f64>| -> Result<bool> {
            let count = samples.points.len() + points.len();
            let time = started.elapsed().mul_f64(count as f64 / samples.points.len() as f64);
            let is_affordable = !points.is_empty() && count <= most && time <= MOST_TIME;
            if is_affordable {
                samples.merge(&self.sample(world, points)?);
            }
            Ok(is_affordable)
        };
        let widest = ((range[1] - range[0]) / LEAST_POINTS as f64 * 1.5).max(4.0 * least_interval(range));
        loop {
            let wide = samples.points.array_windows().filter(|[start, end]| end - start > widest);
            let wanted = wide.map(|&[start, end]| near_middle(start, end)).collect();
            if !add(world, &mut samples, wanted)? {
                break;
            }
        }
        let mut gauges = self.gauges(&samples);
        if let Some(courses) = courses.filter(|_| !self.tables.is_empty()) {
            self.drop_delicate(world, courses, &samples, &mut gauges)?;
        }
        loop {
            let wanted = samples.wanted(&gauges);
            if !add(world, &mut samples, wanted)? {
                break;
            }
        }
        self.tell_of_gaps(world, &samples)?;
        Ok(self.finish(samples, given, &gauges, &jumps, &guide.seams))
    }

    /// Fails for a curve that has no value anywhere, and notes the first that has none over some stretch.
    fn tell_of_gaps(&self, world: &mut World, samples: &Samples) -> Result<()> {
        let least = 1e3 * least_interval([samples.points[0], samples.points[samples.points.len() - 1]]);
        for column in 0..samples.width {
            let is_missing: Vec<bool> = samples.column(column).map(|value| !value.is_finite()).collect();
            let starts_stretch = |&at: &usize| {
                is_missing[at] && is_missing[at + 1] && samples.points[at + 1] - samples.points[at] > least
            };
            let stretch: Vec<f64> =
                (0..is_missing.len() - 1).filter(starts_stretch).map(|at| samples.points[at]).collect();
            if stretch.is_empty() {
                continue;
            }
            // Where only an IF has left points out, this finds no fault.
            let Err(fault) = self.parts.sample(world, self.items, self.curves, spread(&stretch, PROBES), Mode::Checked)
            else {
                continue;
            };
            if is_missing.iter().all(|&is_missing| is_missing) {
                return Err(fault);
            }
            world.stop.check()?;
            let mut note = fault.note("the line has a gap wherever it has no value");
            if let Some(variable) = self.parts.variable.filter(|_| !self.parts.has_conditions()) {
                note = note.note(format!("the first is at {} = {}", variable.name, number(stretch[0])));
            }
            world.notes.push(note.into_warning());
            break;
        }
        Ok(())
    }

    fn finish(
        &self,
        mut samples: Samples,
        given: &[f64],
        gauges: &[Option<Gauge>],
        jumps: &[f64],
        seams: &[f64],
    ) -> Vec<Option<Curve>> {
        let mut reaches = Vec::new();
        for (column, gauge) in gauges.iter().enumerate() {
            let gauge = gauge.as_ref().filter(|_| column > 0 || !self.spans_decades(given[0]));
            reaches.push(gauge.and_then(|gauge| samples.break_at_poles(column, gauge, jumps)));
        }
        let least = least_interval([given[0], given[given.len() - 1]]);
        for seam in seams {
            let rows = [seam - least, seam + least].map(|side| samples.points.partition_point(|&point| point < side));
            samples.values[rows[0] * samples.width..rows[1] * samples.width].fill(f64::NAN);
        }
        // The note on what a logarithmic axis leaves out counts only the points that the deck knows of.
        for (point, row) in samples.points.iter().zip(samples.values.chunks_mut(samples.width)) {
            for (column, value) in row.iter_mut().enumerate() {
                let is_hidden = self.style.axes[column.min(1)].scale == Scale::Log && *value <= 0.0;
                if is_hidden && given.binary_search_by(|own| own.total_cmp(point)).is_err() {
                    *value = f64::NAN;
                }
            }
        }
        let finished = |(column, curve): (usize, Curve)| {
            let reach = [reaches[0], reaches[column]].map(|reach| reach.unwrap_or([f64::MIN, f64::MAX]));
            (gauges[0].is_some() && gauges[column].is_some()).then_some(Curve { reach: Some(reach), ..curve })
        };
        (1..).zip(curves_through(&samples)).map(finished).collect()
    }
}
