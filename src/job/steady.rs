//! FIND STEADY STATE OF: solves over ever longer ranges, until the second half of one shows no change.
//!
//! A root of the slopes could be unstable, lie in another basin, or break a conserved sum. Following the system
//! avoids all three, and at rest a stiff method's long steps are Newton's anyway.

use super::runner::Runner;
use super::solving::SMALL_VALUE;
use crate::data::{Datum, length, subscript_text};
use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::name::Name;
use crate::solve::{Choice, Goal, Problem, Solution};
use crate::source::Span;
use crate::syntax::ast::{Equation, Item};
use crate::system::items::Items;
use relmath_runtime::driver::Request;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// The digits that each SOLVE is asked for.
const DIGITS: usize = 9;
/// The rows of each, after the first.
const PARTS: usize = 16;
/// The first range, which is no round number so that no period divides it, and the longest.
const FIRST_RANGE: f64 = 1.234_567_891e-9;
const LONGEST_RANGE: f64 = 1e40;
/// How much longer each range is than the last, while that adds little work and when it adds much.
const QUICK_GROWTH: f64 = 32.0;
const GROWTH: f64 = 3.0;
const CHEAP_STEPS: u64 = 2000;
/// The steps of one SOLVE after which a small system is given up. A large one has fewer, down to the second figure.
const MOST_STEPS: f64 = 1e6;
const MOST_STEPS_OF_LARGE: f64 = 2e4;
/// A value is at rest if it changes by less than this part of itself, or the second part of its largest size.
const REST: f64 = 1e-11;
const VANISHED: f64 = 1e-14;
/// A system that reads the time, or has events, may yet be woken, so it is followed at least this far if that is cheap.
const WAKEFUL_RANGE: f64 = 1e9;
const WAKEFUL_STEPS: u64 = 20_000;

/// The names to which steady states have given values that would keep them from being unknowns again.
#[derive(Clone, Default)]
pub struct SteadyNames {
    arrays: FxHashSet<Name>,
    /// Each with an equation of its system. To any other system it is a parameter.
    algebraic: FxHashMap<Name, Arc<Equation>>,
}

/// How the unknowns move in the second half of a run.
struct Motion {
    /// The column that is farthest from rest, its name, and by how many times.
    column: usize,
    name: String,
    excess: f64,
    /// Some component that has hardly moved yet is moving as fast as ever, so the range has been too short.
    is_gathering: bool,
}

impl Runner<'_, '_> {
    /// Makes each unknown and auxiliary quantity of a system a scalar or an array, with its steady value.
    pub(super) fn find_steady_state(&mut self, items: &[Item], span: Span) -> Result<()> {
        let mut items = Items::expand(items, &self.state.world.names)?;
        self.solver.networks.add_equations(&mut items, &mut self.state.world)?;
        let (variable, reads_time) = self.time_of(&items);
        let earlier = self.set_aside_earlier_state(&items);
        items.sort(Some(variable), &mut self.state.world);
        items.quantities.retain(|item| !item.left.bare_name().is_some_and(|own| self.is_preset(&own.name.text())));
        items.find_algebraic(variable, &mut self.state.world);
        let least_range = if reads_time || !items.events.is_empty() { WAKEFUL_RANGE } else { 0.0 };
        let goal = Some(Goal { digits: DIGITS, absolute: None });
        let mut problem =
            Problem { span, items, variable, request: Request::default(), choice: Choice::Accurate, goal };
        let solution = self.follow_to_rest(&mut problem, least_range);
        self.state.world.names.extend(earlier);
        let (solution, sizes) = solution?;
        for unknown in solution.layout.unknowns.iter().filter(|unknown| unknown.is_algebraic) {
            self.state.steady.algebraic.insert(unknown.name.name, problem.items.equations[0].clone());
        }
        let rows = &solution.rows;
        let last = rows.row(PARTS);
        let value = |column: usize| if last[column].abs() <= VANISHED * sizes[column] { 0.0 } else { last[column] };
        for columns in solution.layout.columns() {
            let values: Vec<f64> = (columns.starts[0]..).take(length(&columns.dimensions)).map(value).collect();

            if columns.dimensions.is_empty() {
                self.define(columns.name, Datum::Scalar(values[0]));
            } else {
                self.state.steady.arrays.insert(columns.name);
                self.define(columns.name, Datum::Array(columns.dimensions, values));
            }
        }
        Ok(())
    }

    /// The independent variable, which is T unless that is something else, and whether the system reads it.
    fn time_of(&self, items: &Items) -> (Name, bool) {
        let time = Name::new("T");
        let names = &self.state.world.names;
        let is_defined = |item: &Arc<Equation>| item.left.bare_name().is_some_and(|left| left.name == time);
        if matches!(names.get(&time), Some(Datum::Scalar(_) | Datum::Array(..)))
            || items.started().contains(&time)
            || items.quantities.iter().any(is_defined)
        {
            // No deck can write a name with a blank in it.
            return (Name::new("THE TIME"), false);
        }
        let mut reads_time = false;
        for item in items.equations.iter().chain(&items.quantities) {
            item.each_free(&mut |reference| {
                let name = reference.name.name;
                reads_time |= name == time || matches!(names.get(&name), Some(Datum::Formula(_)));
            });
        }
        (time, reads_time)
    }

    /// Makes unknowns again of the names to which an earlier steady state gave values, and returns those values.
    fn set_aside_earlier_state(&mut self, items: &Items) -> Vec<(Name, Datum)> {
        let names = &mut self.state.world.names;
        let left = &self.state.steady;
        let mut own = items.started();
        own.extend(items.quantities.iter().filter_map(|item| item.left.reference()).map(|target| target.name.name));
        own.retain(|name| left.arrays.contains(name));
        let is_here =
            |equation| items.equations.iter().chain(&items.quantities).any(|ours| Arc::ptr_eq(ours, equation));
        own.extend(left.algebraic.iter().filter(|(_, equation)| is_here(equation)).map(|(&name, _)| name));
        let mut earlier = Vec::new();
        for name in own {
            let datum = match names.get(&name) {
                Some(Datum::Array(dimensions, _)) => names.insert(name, Datum::Function(dimensions.clone(), None)),
                Some(Datum::Scalar(_)) => names.remove(&name),
                _ => None,
            };
            earlier.extend(datum.map(|datum| (name, datum)));
        }
        earlier
    }

    /// The first solution whose second half is at rest, and the largest size that each column has had on the way.
    fn follow_to_rest(&mut self, problem: &mut Problem, least_range: f64) -> Result<(Solution, Vec<f64>)> {
        let names = &self.state.world.names;
        let assignments = problem.items.events.iter().flat_map(|event| &event.assignments);
        let targets = assignments.filter_map(|assignment| assignment.left.reference()).map(|target| target.name.name);
        let assigned: Vec<(Name, Datum)> = targets.filter_map(|name| Some((name, names.get(&name)?.clone()))).collect();
        let notes = self.state.world.notes.len();
        let mut range = FIRST_RANGE;
        let mut earlier_steps = 0;
        let mut sizes = Vec::new();
        loop {
            self.state.world.names.extend(assigned.iter().cloned());
            problem.request = request(range);
            let solution = self.solver.solve(problem, &mut self.state.world, &mut Vec::new(), &mut |_| {});
            // They are about the digits of the way there.
            self.state.world.notes.truncate(notes);
            let solution = solution.map_err(|fault| self.with_context_of_search(fault))?;
            let end = solution.rows.domain.last();
            if end < range * (1.0 - REST) {
                return Err(error(problem.span, "this system reaches no steady state")
                    .note(format!("an event stops it at the time {}", number(end))));
            }
            // The rows of a long run lie too far apart to show an early peak.
            sizes.resize(solution.rows.width, 0.0_f64);
            for (size, new) in sizes.iter_mut().zip(solution.rows.largest_sizes()) {
                *size = size.max(new);
            }
            let motion = motion(&solution, &sizes);
            let steps = solution.statistics.counts.steps;
            let most_steps = (MOST_STEPS / (1.0 + solution.layout.size as f64 / 20.0)).max(MOST_STEPS_OF_LARGE);
            let is_last = steps as f64 > most_steps || range > LONGEST_RANGE;
            if motion.excess <= 1.0
                && (is_last || !motion.is_gathering && (range >= least_range || steps > WAKEFUL_STEPS))
            {
                return Ok((solution, sizes));
            }
            if is_last {
                return Err(restless(&solution, &motion, problem.span));
            }
            range *= if steps < CHEAP_STEPS.max(2 * earlier_steps) { QUICK_GROWTH } else { GROWTH };
            earlier_steps = steps;
        }
    }

    fn with_context_of_search(&mut self, fault: Diagnostic) -> Diagnostic {
        match self.solver.take_last_good() {
            Some(_) => fault.note("so the system reaches no steady state from its initial values"),
            None => fault,
        }
    }
}

fn request(range: f64) -> Request {
    let precision = 0.1_f64.powi(DIGITS as i32 - 1);
    Request {
        start: 0.0,
        increment: range / PARTS as f64,
        count: PARTS + 1,
        precision,
        absolute_precision: precision * SMALL_VALUE,
        ..Request::default()
    }
}

/// The least and the greatest value of a column in the second half of a run.
fn late_bounds(solution: &Solution, column: usize) -> [f64; 2] {
    let values = (PARTS / 2..=PARTS).map(|row| solution.rows.row(row)[column]);
    values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)])
}

fn motion(solution: &Solution, sizes: &[f64]) -> Motion {
    let rows = &solution.rows;
    let last = rows.row(PARTS);
    let mut motion = Motion { column: 0, name: String::new(), excess: 0.0, is_gathering: false };
    for columns in solution.layout.columns().take(solution.layout.unknowns.len()) {
        let (name, dimensions, starts) = (columns.name, columns.dimensions, columns.starts);
        // The highest derivative is left out, unless it is an algebraic unknown itself.
        for (order, &start) in starts[..(starts.len() - 1).max(1)].iter().enumerate() {
            // An element on a line of symmetry holds only the rounding of its neighbours.
            let size = sizes[start..][..length(&dimensions)].iter().copied().fold(0.0, f64::max);
            for element in 0..length(&dimensions) {
                let column = start + element;
                let [low, high] = late_bounds(solution, column);
                let allowed = REST * last[column].abs() + VANISHED * size;
                if high - low > motion.excess * allowed {
                    motion.excess = (high - low) / allowed;
                    motion.column = column;
                    motion.name = format!("{name}{}{}", subscript_text(&dimensions, element), "'".repeat(order));
                }
                // A slope that the range was too short to show is real. One that should have shown is rounding.
                let Some(slopes) = starts.get(order + 1) else { continue };
                let late = last[slopes + element].abs();
                let was_too_short = late * rows.domain.last() <= 4.0 * allowed;
                motion.is_gathering |= late > 0.0 && late >= 0.5 * sizes[slopes + element] && was_too_short;
            }
        }
    }
    motion
}

fn restless(solution: &Solution, Motion { column, name, .. }: &Motion, span: Span) -> Diagnostic {
    let [low, high] = late_bounds(solution, *column).map(number);
    let end = number(solution.rows.domain.last());
    error(span, "this system reaches no steady state from its initial values")
        .note(format!("up to the time {end}, {name} still moves, at least from {low} to {high}"))
        .help("SOLVE and PLOT it; for an equilibrium that it does not reach, set its slopes to 0 in FIND ... SUCH THAT")
}
