//! Makes the initial values of an implicit system consistent.
//!
//! The values that are left out are matched with equations and constraints, and found from them. The equations that are
//! left over must then hold already. Last, z is projected, which takes out the rounding of the values that were given.

use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::ir::Program;
use crate::solve::kernel::Running;
use crate::solve::matrices::too_large;
use crate::solve::problem::Problem;
use crate::system::{Layout, Matrix, StartCode};
use relmath_runtime::driver::contract::*;
use relmath_runtime::linear::match_rows;
use relmath_runtime::nonlinear::{self, Equations, Reach};

/// Given values may miss an equation by this share of its terms, or by the precision, down to the second figure.
const TYPED_ROUNDING: f64 = 1e-4;
const FINEST_DEMAND: f64 = 1e-11;
/// A miss of this share of what the terms would be at the system's own scale is a zero, as `SIN(PI)` is.
const ROUNDING: f64 = 1e-14;
/// A larger miss than this share is worth a note.
const NOTICED: f64 = 1e-8;
/// Up to this many values that are found, the search looks for a second solution to tell of.
const FEW_UNKNOWNS: usize = 30;
/// Solutions that differ by this share are distinct.
const DISTINCT: f64 = 1e-3;

/// What a deck says of its first row: z, and then u. Each value that it leaves out is NaN.
pub(in crate::solve) struct Given {
    pub initial: Vec<f64>,
    pub guesses: Vec<f64>,
}

/// One pass of an equation or a constraint, at some point.
#[derive(Clone, Copy)]
struct Row {
    residual: f64,
    terms: f64,
    source: usize,
}

/// An entry of the Jacobian of all the rows by the first row's values.
#[derive(Clone, Copy)]
struct Entry {
    row: usize,
    column: usize,
    /// Its place among the values of the matrices, one after the other.
    source: usize,
}

/// The equations at the first point, as functions of the first row.
struct Start<'r, 'a> {
    running: &'r mut Running<'a>,
    code: StartCode,
    layout: std::rc::Rc<Layout>,
    time: f64,
    point: Vec<f64>,
    /// The matrices that have been listed, each with the sign of its values.
    matrices: Vec<(Matrix, f64)>,
    /// The square part that is being solved: its rows, its columns, and its entries by their places in those.
    rows: Vec<usize>,
    columns: Vec<usize>,
    entries: Vec<Entry>,
}

/// The name of a value in the first row, as the deck would write it.
fn name_of(layout: &Layout, column: usize) -> String {
    match column.checked_sub(layout.size) {
        Some(highest) => layout.component(layout.tail() + highest).slope_name(),
        None => layout.component(column).name(),
    }
}

impl Start<'_, '_> {
    /// Runs a routine at the present point.
    fn run(&mut self, routine: Routine) -> Result<()> {
        let (state, highest) = self.point.split_at(self.layout.size);
        let memory = self.running.memory();
        memory.replace(SPARE_STATE, state.to_vec());
        memory.replace(SPARE_SLOPE, [&state[..self.layout.tail()], highest].concat());
        memory.bind(STATE, SPARE_STATE);
        memory.bind(SLOPE, SPARE_SLOPE);
        memory[ARGUMENT] = self.time;
        self.running.execute(routine)
    }

    fn all_rows(&mut self) -> Result<Vec<Row>> {
        self.run(self.code.residuals)?;
        let memory = self.running.memory();
        let row = |&[residual, terms, source]: &[f64; 3]| Row { residual, terms, source: source as usize };
        Ok(memory[self.code.rows].as_chunks().0.iter().take(memory[self.code.row_count] as usize).map(row).collect())
    }

    /// The values of the listed matrices, one after the other.
    fn slopes(&mut self) -> Result<Vec<f64>> {
        let mut slopes = Vec::new();
        for (matrix, sign) in self.matrices.clone() {
            self.run(matrix.fill)?;
            slopes.extend(self.running.memory()[matrix.values].iter().map(|slope| sign * slope));
        }
        Ok(slopes)
    }

    /// Lists the entries in the columns that are `missing`.
    fn list_entries(&mut self, missing: &[bool]) -> Result<Vec<Entry>> {
        let (size, tail) = (self.layout.size, self.layout.tail());
        let mut entries = Vec::new();
        let mut source = 0;
        let by_state = missing[..size].contains(&true).then_some((self.code.by_state, 1.0, 0));
        for (matrix, sign, shift) in by_state.into_iter().chain([(self.code.by_highest, -1.0, self.layout.highest)]) {
            self.matrices.push((matrix, sign));
            for (row, column) in self.running.list(matrix)? {
                let entry = Entry { row: row as usize - tail, column: column as usize + shift, source };
                entries.extend(missing[entry.column].then_some(entry));
                source += 1;
            }
        }
        Ok(entries)
    }

    /// Picks as many rows as there are missing values, from which those can be found. Gives a value that none can give.
    fn choose_rows(&mut self, missing: &[bool], row_count: usize) -> Result<Option<usize>> {
        let entries = self.list_entries(missing)?;
        // A coefficient that the given values make zero determines nothing. One that only a start of zero does, may.
        let start = self.point.clone();
        for (column, value) in self.point.iter_mut().enumerate().filter(|(column, _)| missing[*column]) {
            *value += (0.01 * value.abs()).max(1e-3) * (1.0 + (column as f64).sin() / 2.0);
        }
        let slopes = self.slopes();
        self.point = start;
        let felt: Vec<&Entry> =
            entries.iter().filter(|entry| slopes.as_ref().map_or(true, |slopes| slopes[entry.source] != 0.0)).collect();

        // The highest derivatives choose first, so that what is left over is what INITIAL should give.
        self.columns = (0..missing.len()).rev().filter(|&column| missing[column]).collect();
        let mut place_of = vec![0; missing.len()];
        for (place, &column) in self.columns.iter().enumerate() {
            place_of[column] = place;
        }
        let mut places: Vec<_> = felt.iter().map(|entry| (place_of[entry.column] as u32, entry.row as u32)).collect();
        let served = match_rows(self.columns.len(), row_count, &places).map_err(too_large)?;
        if let Some(unserved) = served.iter().rposition(Option::is_none) {
            return Ok(Some(self.columns[unserved]));
        }
        for place in &mut places {
            *place = (place.1, place.0);
        }
        self.rows = vec![0; self.columns.len()];
        let serving = match_rows(row_count, self.columns.len(), &places).map_err(too_large)?;
        for (row, column) in serving.iter().enumerate() {
            if let Some(column) = column {
                self.rows[*column] = row;
            }
        }
        let square = |entry: &Entry| Some(Entry { row: serving[entry.row]?, column: place_of[entry.column], ..*entry });
        self.entries = entries.iter().filter_map(square).collect();
        Ok(None)
    }

    fn set(&mut self, values: &[f64]) {
        for (&column, &value) in self.columns.iter().zip(values) {
            self.point[column] = value;
        }
    }

    fn missing_values(&self) -> Vec<f64> {
        self.columns.iter().map(|&column| self.point[column]).collect()
    }

    fn fill_rows(&mut self, values: &[f64], into: &mut [f64], part: fn(Row) -> f64) {
        self.set(values);
        let all = self.all_rows();
        for (&row, into) in self.rows.iter().zip(into) {
            *into = all.as_ref().map_or(f64::NAN, |all| part(all[row]));
        }
    }

    /// A message at the equation of a row.
    fn about(&self, row: Row, message: impl FnOnce(&str) -> String) -> Diagnostic {
        let (span, times) = self.code.sources[row.source];
        let subject = match times {
            0 => "this equation".to_owned(),
            1 => "the derivative of this equation".to_owned(),
            _ => format!("derivative {times} of this equation"),
        };
        error(span, message(&subject))
    }

    /// Finds the missing values. Gives a note if they could be others too.
    fn find_missing(&mut self, problem: &Problem) -> Result<Option<Diagnostic>> {
        let mut values = self.missing_values();
        let mut solver = nonlinear::Solver::new(self).map_err(too_large)?;
        let result = solver.solve(self, &mut values, Reach::Anywhere);
        self.set(&values);
        self.running.compiled.machine.stop.check()?;
        let (equation, residual) = match result {
            Ok(_) => return Ok(self.second_solution(&mut solver, values, problem)),
            Err(nonlinear::Failure::NoRoot { equation, residual }) => (equation, residual),
            Err(nonlinear::Failure::Undefined { equation }) => (equation, f64::NAN),
            Err(cause) => return Err(too_large(cause)),
        };
        let row = self.all_rows()?[self.rows[equation]];
        let name = name_of(&self.layout, self.columns[equation]);
        let at = problem.at(self.time);
        let fault = self.about(row, |subject| format!("no value of {name} is found that meets {subject} at {at}"));
        let fault = if residual.is_nan() {
            fault.note("the equation has no value at any point that was tried")
        } else {
            fault.note(format!("at best its sides differ by {}", rounded(residual)))
        };
        Err(fault.help(format!("check the initial values, or say where to look, as with GUESS {name}=1")))
    }

    /// The note that there is another solution, if one is easily found and no GUESS has chosen.
    fn second_solution(
        &mut self,
        solver: &mut nonlinear::Solver,
        found: Vec<f64>,
        problem: &Problem,
    ) -> Option<Diagnostic> {
        let is_linear = self.running.compiled.model.newton().is_none()
            && self.columns.iter().all(|&column| column >= self.layout.size);
        if is_linear || found.len() > FEW_UNKNOWNS || !problem.items.guesses.is_empty() {
            return None;
        }
        let scale = found.iter().fold(0.0, |scale: f64, value| scale.max(value.abs()));
        let scale = if scale > 0.0 { scale } else { 1.0 };
        // It is sought on the far side of zero, and well beyond the first on either side.
        let second = [(-1.0, 0.0), (1.0, 3.0), (-1.0, -3.0)].into_iter().find_map(|(sign, shift)| {
            let mut other: Vec<f64> = found.iter().map(|value| sign * value + shift * scale).collect();
            solver.solve(self, &mut other, Reach::Near).ok()?;
            let at = (0..found.len()).rev().find(|&at| (found[at] - other[at]).abs() > DISTINCT * scale)?;
            Some((at, other))
        });
        self.set(&found);
        let (at, other) = second?;
        let name = name_of(&self.layout, self.columns[at]);
        let [found, other] = [found[at], other[at]].map(rounded);
        let note = error(problem.span, format!("{name} starts at {found}, but the equations also allow {other}"));
        Some(note.help(format!("to choose, add GUESS {name}={found} or GUESS {name}={other}")).into_note())
    }

    /// Checks the rows that have not been solved. Gives a note if one holds only roughly.
    fn check_rest(&mut self, checked: impl Iterator<Item = usize>, problem: &Problem) -> Result<Option<Diagnostic>> {
        let rows = self.all_rows()?;
        let point = self.point.clone();
        let scale = point[..self.layout.size].iter().fold(1.0, |scale: f64, value| scale.max(value.abs()));
        for value in &mut self.point {
            *value = value.abs().max(scale);
        }
        let at_scale = self.all_rows().unwrap_or_else(|_| rows.clone());
        self.point = point;
        let mut note = None;
        for at in checked {
            let row = rows[at];
            // An exponential may be enormous at that scale, so the size of z itself bounds the rounding too.
            let rounding = ROUNDING * at_scale[at].terms.min(scale * scale);
            let share = (row.residual.abs() - rounding) / row.terms;
            if share > TYPED_ROUNDING.min(problem.request.precision).max(FINEST_DEMAND) || row.residual.is_nan() {
                let miss = rounded(row.residual.abs());
                return Err(self
                    .about(row, |subject| {
                        format!("the initial values contradict {subject}: its sides differ by {miss}")
                    })
                    .also(problem.span, "while solving this")
                    .help("leave out an initial value that the equations determine, or make it a GUESS"));
            }
            if share > NOTICED && note.is_none() {
                let miss = rounded(row.residual.abs());
                let moved = self.about(row, |subject| {
                    format!("the initial values miss {subject} by {miss}, and are moved to meet it")
                });
                note = Some(moved.into_note());
            }
        }
        Ok(note)
    }
}

/// A number for a message, to five digits.
fn rounded(value: f64) -> String {
    number(format!("{value:.4e}").parse().unwrap_or(value))
}

impl Equations for Start<'_, '_> {
    fn size(&self) -> usize {
        self.columns.len()
    }

    fn places(&self) -> Vec<(u32, u32)> {
        self.entries.iter().map(|entry| (entry.row as u32, entry.column as u32)).collect()
    }

    fn residuals(&mut self, point: &[f64], residuals: &mut [f64]) {
        self.fill_rows(point, residuals, |row| row.residual);
    }

    fn jacobian(&mut self, point: &[f64], values: &mut [f64]) {
        self.set(point);
        let slopes = self.slopes();
        for (entry, value) in self.entries.iter().zip(values) {
            *value = slopes.as_ref().map_or(f64::NAN, |slopes| slopes[entry.source]);
        }
    }

    fn term_sizes(&mut self, point: &[f64], sizes: &mut [f64]) {
        self.fill_rows(point, sizes, |row| row.terms);
    }

    fn is_stopped(&self) -> bool {
        self.running.compiled.machine.stop.is_set()
    }
}

impl Running<'_> {
    /// The first row, z and then u, of an implicit system. Where the equations are linear in u, it may be left as zeros.
    pub(in crate::solve) fn consistent_start(
        &mut self,
        given: &Given,
        problem: &Problem,
        notes: &mut Vec<Diagnostic>,
    ) -> Result<Vec<f64>> {
        let model = &self.compiled.model;
        let layout = model.layout.clone();
        let mut missing: Vec<bool> = given.initial.iter().map(|value| value.is_nan()).collect();
        for unknown in layout.unknowns.iter().filter(|unknown| unknown.is_algebraic) {
            missing[unknown.value_columns()].fill(false);
        }
        let start_of = |(&given, &guess): (&f64, &f64)| {
            [given, guess, 0.0].into_iter().find(|value| !value.is_nan()).unwrap_or_default()
        };
        let point: Vec<f64> = given.initial.iter().zip(&given.guesses).map(start_of).collect();
        let (of_state, of_highest) = missing.split_at(layout.size);
        let needs_search = model.newton().is_some() || of_state.contains(&true) || of_highest.contains(&false);
        let projection = model.system.projection;
        if !needs_search && projection.is_none() {
            return Ok(point);
        }

        let code = self.compiled.model.start_code(&mut self.compiled.machine.program)?;
        // Each component of z has at most one constraint, and each row is three numbers.
        self.memory().replace(code.rows, Program::zeros(3 * point.len())?);
        let time = problem.request.start;
        let mut start = Start {
            running: self,
            code,
            layout,
            time,
            point,
            matrices: Vec::new(),
            rows: Vec::new(),
            columns: Vec::new(),
            entries: Vec::new(),
        };
        let row_count = start.all_rows()?.len();
        let mut is_checked = vec![true; row_count];
        if !needs_search {
            is_checked[row_count - start.layout.highest..].fill(false);
        } else if missing.contains(&true) {
            if let Some(column) = start.choose_rows(&missing, row_count)? {
                return Err(undetermined(&start.layout, column, problem));
            }
            notes.extend(start.find_missing(problem)?);
            for &row in &start.rows {
                is_checked[row] = false;
            }
        }
        notes.extend(start.check_rest((0..row_count).filter(|&row| is_checked[row]), problem)?);
        if let Some(projection) = projection {
            start.running.memory()[ABSOLUTE_PRECISION] = problem.request.absolute_precision;
            start.run(projection)?;
            // If it has failed, the run finds the matrix singular, and says so.
            let memory = start.running.memory();
            if memory[ANSWER] != 0.0 {
                start.point[..start.layout.size].copy_from_slice(&memory[SPARE_STATE]);
            }
        }
        Ok(start.point)
    }
}

fn undetermined(layout: &Layout, column: usize, problem: &Problem) -> Diagnostic {
    if column < layout.size {
        return crate::solve::solver::no_initial_value(problem, layout, column)
            .note("the equations do not determine it");
    }
    let name = name_of(layout, column);
    error(problem.span, format!("the equations do not determine {name} at {}", problem.at(problem.request.start)))
        .help("check that no coefficient of it vanishes there")
}
