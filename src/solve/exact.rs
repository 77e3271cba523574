//! Reads a solved table between its rows, by solving again from the last row or jump before the point.
//!
//! A row holds z and all that events have assigned, so the equations can be taken up there with no events. Where rows
//! lie many steps apart, the span between them is first given rows of its own, and so on, so that each reading takes
//! only a few steps. Those depend on the point alone, and so a reading does not depend on the readings before it.
//!
//! With delays a row is not enough. The whole range is then solved for once more, and its trajectory kept for the rest.

use super::accurate::{Care, Depth, Scales, largest_differences};
use super::cache::Cache;
use super::parameters::Parameters;
use super::past;
use super::problem::{Failed, Problem};
use super::recipe::Recipe;
use super::runs::{Finished, Runs};
use crate::data::Datum;
use crate::diagnostic::Result;
use crate::tables::Resolver;
use relmath_runtime::driver::free::Trace;
use relmath_runtime::driver::{Keeping, Request, Trajectory};
use relmath_runtime::table::Rows;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::ops::Range;
use std::rc::{Rc, Weak};
use std::sync::{self, Arc};

/// The precision is this many digits beyond the goal's, as that of ACCURATE's last run mostly is, but no finer.
const DIGITS_BEYOND_GOAL: i32 = 6;
const FINEST: f64 = 1e-14;

/// A span of more steps than this is divided, into so many parts.
const FEW_STEPS: u64 = 4;
const PARTS: usize = 16;
/// Each division makes a span shorter by that factor, so after this many it is below rounding.
const MOST_DIVISIONS: usize = 12;
/// The rows of divided spans may hold as many numbers as the table, or this many. Then they are dropped.
const LEAST_ROOM: usize = 1 << 21;
/// A run may take this many times the steps of the whole SOLVE, and so many more.
const STEP_RATIO: u64 = 100;
const SPARE_STEPS: u64 = 100_000;
/// How many tables are kept ready to read.
const KEPT: usize = 8;

/// Solves again for the tables of one job.
pub(super) struct ExactReader {
    cache: Rc<Cache>,
    /// The most recently read comes last. One is taken out while it is solved for.
    tables: RefCell<Vec<OpenTable>>,
    itself: Weak<ExactReader>,
}

/// The rows of one SOLVE, ready to be solved for again.
pub(super) struct OpenTable {
    rows: sync::Weak<Rows>,
    problem: Problem,
    parameters: Parameters,
    /// The largest size of each column.
    sizes: Vec<f64>,
    /// The spans that have been divided, by the bits of their ends.
    divided: FxHashMap<[u64; 2], Finished>,
    /// The last point that was read, and the whole row there.
    last: Option<(f64, Vec<f64>)>,
    /// The largest error of each column, once it has been asked for.
    errors: Option<Vec<f64>>,
    /// All that the delays read, once a reading has needed it.
    trajectory: Option<Trajectory>,
}

/// What is wanted of a run over a span.
pub(super) struct Following<'a> {
    /// It saves rows that divide the span into so many equal parts.
    pub parts: usize,
    pub most_steps: u64,
    pub trace: Option<&'a mut Trace>,
}

impl ExactReader {
    pub fn new(cache: Rc<Cache>) -> Rc<ExactReader> {
        Rc::new_cyclic(|itself| ExactReader { cache, tables: RefCell::default(), itself: itself.clone() })
    }

    pub(super) fn with_table<T>(&self, rows: &Arc<Rows>, recipe: &Recipe, work: impl FnOnce(&mut OpenTable) -> T) -> T {
        let known = {
            let mut tables = self.tables.borrow_mut();
            tables.retain(|table| table.rows.strong_count() > 0);
            let position = tables.iter().rposition(|table| table.rows.as_ptr() == Arc::as_ptr(rows));
            let known = position.map(|position| tables.remove(position));
            let excess = tables.len().saturating_sub(KEPT);
            tables.drain(..excess);
            known
        };
        let mut table = known.unwrap_or_else(|| OpenTable {
            rows: Arc::downgrade(rows),
            problem: recipe.problem(),
            parameters: Parameters { names: recipe.names.clone(), interpolation: recipe.interpolation, resolver: None },
            sizes: rows.largest_sizes(),
            divided: FxHashMap::default(),
            last: None,
            errors: None,
            trajectory: None,
        });
        let result = work(&mut table);
        self.tables.borrow_mut().push(table);
        result
    }

    /// Does some runs of a table's system. If they fail it gives nothing, unless the job has been told to stop.
    fn with_runs<T>(
        &self,
        problem: &Problem,
        parameters: &mut Parameters,
        work: impl FnOnce(&mut Runs) -> std::result::Result<T, Failed>,
    ) -> Result<Option<T>> {
        let mut compiled = self.cache.take(problem, &parameters.names, None)?;
        // Only for now, or the reader would keep itself alive.
        parameters.resolver = self.itself.upgrade().map(|itself| itself as Rc<dyn Resolver>);
        let result = work(&mut Runs::new(&mut compiled, problem, parameters, &mut Vec::new(), &mut |_| {}));
        parameters.resolver = None;
        compiled.machine.program.memory.trajectory.clear();
        compiled.past.was_short = false;
        self.cache.put_back(compiled);
        self.cache.stop.borrow().check()?;
        Ok(result.ok())
    }

    /// Solves from a row at `start` to `end`, in so many equal parts.
    fn solve_span(
        &self,
        table: &mut OpenTable,
        recipe: &Recipe,
        row: &[f64],
        span: [f64; 2],
        parts: usize,
    ) -> Result<Option<Finished>> {
        self.follow_span(table, recipe, row, span, Following { parts, most_steps: u64::MAX, trace: None })
    }

    /// Solves from a row at `start` to `end`. It gives nothing if the run fails.
    pub(super) fn follow_span(
        &self,
        table: &mut OpenTable,
        recipe: &Recipe,
        row: &[f64],
        [start, end]: [f64; 2],
        Following { parts, most_steps, mut trace }: Following,
    ) -> Result<Option<Finished>> {
        let request = Request { start, ..recipe.request.clone() }.up_to(end, parts);
        let care = Care {
            precision: 0.1_f64.powi(recipe.goal.digits as i32 + DIGITS_BEYOND_GOAL).max(FINEST),
            depth: Depth::Troughs,
            absolute: recipe.goal.absolute,
            digits: recipe.goal.digits,
            most_steps: most_steps.min(STEP_RATIO * recipe.steps + SPARE_STEPS),
        };
        let sizes = &table.sizes;
        let trajectory = &mut table.trajectory;
        self.with_runs(&table.problem, &mut table.parameters, |runs| {
            let mut scales = Scales::guess(&row[..recipe.initial.len()]);
            scales.follow(&sizes[..recipe.initial.len()]);
            if runs.compiled.model.delays.is_some() && trajectory.is_none() {
                runs.parameters.names = recipe.names.clone();
                runs.start_on_branch_of(row);
                let mut whole = past::trajectory(&runs.compiled.model, Keeping::All);
                let care = Care { depth: Depth::Decays, ..care };
                with_trajectory(runs, &mut whole, |runs| {
                    runs.careful_run(&recipe.request, &recipe.initial, care, &mut scales)
                })?;
                whole.keeping = Keeping::Given;
                *trajectory = Some(whole);
            }
            let model = &runs.compiled.model;
            for history in &model.histories {
                let values = &row[history.column..][..history.length()];
                if !history.dimensions.is_empty() {
                    runs.parameters
                        .names
                        .insert(history.name, Datum::Array(history.dimensions.clone(), values.to_vec()));
                } else if values[0].is_finite() {
                    runs.parameters.names.insert(history.name, Datum::Scalar(values[0]));
                }
            }
            let initial = &row[..model.layout.size];
            runs.leave_out_events();
            runs.start_on_branch_of(row);
            let mut solve =
                |runs: &mut Runs| runs.traced_run(&request, initial, care, &mut scales, trace.as_deref_mut());
            let run = match trajectory {
                Some(trajectory) => with_trajectory(runs, trajectory, solve),
                None => solve(runs),
            };
            Ok(run?.finished)
        })
    }

    /// The whole row at a point between those that are saved.
    fn row_at(&self, table: &mut OpenTable, rows: &Rows, recipe: &Recipe, point: f64) -> Result<Option<Vec<f64>>> {
        if let Some(curve) = &recipe.curve {
            let read = |runs: &mut Runs| Ok(runs.row_of_curve(curve, point, recipe)?);
            return self.with_runs(&table.problem, &mut table.parameters, read);
        }
        let Some([before, after]) = rows.knots_beside(point) else { return Ok(None) };
        let mut span = [before.point, after.point];
        let mut row = before.row.to_vec();
        let mut steps = recipe.steps / (rows.domain.count() + rows.jumps.instants().len()) as u64;
        if table.divided.len() * PARTS * rows.width > LEAST_ROOM.max(rows.values.len()) {
            table.divided.clear();
        }
        for _ in 0..MOST_DIVISIONS {
            if steps <= FEW_STEPS {
                break;
            }
            let key = span.map(f64::to_bits);
            if !table.divided.contains_key(&key) {
                // The equations may fail at the far end, as at an event on the edge of their domain.
                let Some(parts) = self.solve_span(table, recipe, &row, span, PARTS)? else { break };
                table.divided.insert(key, parts);
            }
            let parts = &table.divided[&key];
            let Some([before, after]) = parts.rows.knots_beside(point) else { break };
            span = [before.point, after.point];
            row = before.row.to_vec();
            steps = parts.counts.steps / PARTS as u64;
        }
        if (point - span[0]) * recipe.request.increment <= 0.0 {
            return Ok(Some(row));
        }
        Ok(self.solve_span(table, recipe, &row, [span[0], point], 1)?.map(|finished| finished.rows.row(1).to_vec()))
    }
}

/// Does some runs with another trajectory than the system's own.
fn with_trajectory<T>(runs: &mut Runs, trajectory: &mut Trajectory, work: impl FnOnce(&mut Runs) -> T) -> T {
    std::mem::swap(&mut runs.compiled.machine.program.memory.trajectory, trajectory);
    let result = work(runs);
    std::mem::swap(&mut runs.compiled.machine.program.memory.trajectory, trajectory);
    result
}

impl Resolver for ExactReader {
    fn value(&self, rows: &Arc<Rows>, column: usize, point: f64) -> Result<Option<f64>> {
        let Some(recipe) = Recipe::of(rows).filter(|recipe| !recipe.has_fixed_step) else { return Ok(None) };
        if let Some(value) = recipe.curve.as_ref().and_then(|curve| curve.component(column, point)) {
            return Ok(Some(value));
        }
        if let Some(foreseen) = recipe.readings.as_ref().and_then(|readings| readings.value(column, point)) {
            return Ok(Some(foreseen));
        }
        self.with_table(rows, recipe, |table| {
            if table.last.as_ref().is_none_or(|(last_point, _)| *last_point != point) {
                table.last = self.row_at(table, rows, recipe, point)?.map(|row| (point, row));
            }
            Ok(table.last.as_ref().map(|(_, row)| row[column]))
        })
    }

    fn error(&self, rows: &Arc<Rows>, columns: Range<usize>) -> Result<Option<f64>> {
        let Some(recipe) = Recipe::of(rows) else { return Ok(None) };
        self.with_table(rows, recipe, |table| {
            if table.errors.is_none() {
                // Readings may have left other values in what events assign.
                table.parameters.names = recipe.names.clone();
                let accurate = |runs: &mut Runs| {
                    runs.start_on_branch_of(rows.row(0));
                    runs.accurate(&recipe.initial, recipe.goal)
                };
                table.errors = self.with_runs(&table.problem, &mut table.parameters, accurate)?.map(|better| {
                    let differences = largest_differences(rows, &better.rows);
                    differences
                        .iter()
                        .zip(&better.rows.estimates)
                        .map(|(difference, own)| difference + own.error)
                        .collect()
                });
            }
            Ok(table.errors.as_ref().map(|errors| errors[columns].iter().copied().fold(0.0, f64::max)))
        })
    }
}
