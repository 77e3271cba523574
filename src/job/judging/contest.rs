//! The runs of a COMPARE: a reference solution, and each procedure ever more finely against it.

use super::bench::copy_of;
use crate::diagnostic::{Diagnostic, Result};
use crate::job::solving::SMALL_VALUE;
use crate::output::print::default_digits;
use crate::solve::{Choice, Goal, Problem, Solution, Solver};
use crate::world::World;
use relmath_runtime::driver::Request;
use relmath_runtime::table::Rows;
use std::sync::Arc;
use std::time::Duration;

/// The reference is solved to the second of these, and its own error is judged by the first.
const REFERENCE_PRECISIONS: [f64; 2] = [1e-13, 1e-14];
/// The precisions run from ten to the minus this, by tens.
const FIRST_DECADE: i32 = 3;
/// The longest fixed step is this share of the range, unless the range gives a shorter increment.
const FEWEST_STEPS: usize = 8;
/// A procedure gets this many lines at most.
const MOST_LINES: usize = 12;
/// A run is given up after this many steps.
const MOST_STEPS: usize = 1 << 22;
/// No finer run follows one that has taken this long.
const PATIENCE: Duration = Duration::from_secs(1);
/// A run is timed again until it has had this long in all, for the least time is the truest.
const TIMING: Duration = Duration::from_millis(4);

/// What is made finer from one run of a procedure to the next.
#[derive(Clone, Copy, PartialEq)]
pub enum Knob {
    /// The precision, of a method that steps freely.
    Precision,
    /// The same, of one that halves and doubles the range's increment.
    PrecisionOnGrid,
    StepSize,
}

/// What one run achieved, and at what cost.
#[derive(Clone, Copy)]
pub struct Score {
    pub error: f64,
    pub evaluations: u64,
    pub time: Duration,
}

/// A precision or a step size, and the score of its run if that got to the end.
pub struct Line {
    pub setting: f64,
    pub score: Option<Score>,
}

/// What a COMPARE's clauses ask of its runs.
pub struct Terms {
    /// The range gives its increment, so errors are taken at all its points, and not only at its end.
    pub judges_every_point: bool,
    pub finest_precision: f64,
    pub absolute_precision: Option<f64>,
}

/// A problem, with a copy of the deck's names so that its runs change none of them.
pub struct Contest<'d> {
    deck: &'d World,
    solver: Solver,
    problem: Problem,
    /// As the deck gives it.
    range: Request,
    terms: Terms,
}

/// The solution that errors are measured from.
pub struct Reference {
    rows: Arc<Rows>,
    /// The length of z.
    width: usize,
    /// The largest size of any component.
    size: f64,
    /// An estimate of its own error.
    pub error: f64,
}

impl Reference {
    /// The largest error in any component, at the end or at every point of the reference.
    fn distance(&self, rows: &Rows, at_every_point: bool) -> f64 {
        let gap = |ours: usize, theirs: usize| {
            let pairs = self.rows.row(ours).iter().zip(rows.row(theirs)).take(self.width);
            pairs.fold(0.0, |gap: f64, (exact, found)| gap.max((exact - found).abs()))
        };
        let [ours, theirs] = [&*self.rows, rows].map(|rows| rows.domain.count() - 1);
        // A fixed step saves a whole number of rows for each of ours. After a STOP, the last rows are out of step.
        let stride = (theirs / ours.max(1)).max(1);
        let inner = if at_every_point { ours.min(theirs) } else { 0 };
        (0..inner).map(|row| gap(row, row * stride)).fold(gap(ours, theirs), f64::max)
    }

    /// An error below this says more of the reference, or of rounding, than of the procedure.
    fn floor(&self) -> f64 {
        self.error.max(1e-14 * self.size)
    }

    /// Whether a score is worth a point in the plot: neither wild, nor exact.
    pub fn shows(&self, score: &Score) -> bool {
        score.error > 0.0 && score.error <= self.size
    }

    /// Whether it has so few digits that the comparison means little, as over a long stretch of chaos.
    pub fn is_doubtful(&self) -> bool {
        self.error > 1e-6 * self.size
    }
}

impl<'d> Contest<'d> {
    pub fn new(deck: &'d World, problem: Problem, terms: Terms) -> Contest<'d> {
        Contest { deck, solver: Solver::default(), range: problem.request.clone(), problem, terms }
    }

    /// One run. Events and procedures may assign to the names, so each starts from the deck's.
    fn solve(&mut self, choice: &Choice, request: Request) -> Result<Solution> {
        self.problem.choice = choice.clone();

        self.problem.goal = matches!(choice, Choice::Accurate)
            .then(|| Goal { digits: default_digits(request.precision), absolute: self.terms.absolute_precision });
        self.problem.request = request;
        self.solver.solve(&self.problem, &mut copy_of(self.deck), &mut Vec::new(), &mut |_| {})
    }

    fn to_precision(&self, precision: f64) -> Request {
        let absolute_precision = match self.terms.absolute_precision {
            Some(_) => self.range.absolute_precision,
            None => precision * SMALL_VALUE,
        };
        Request { precision, absolute_precision, most_steps: MOST_STEPS as u64, ..self.range.clone() }
    }

    pub fn reference(&mut self) -> Result<Reference> {
        let [rough, fine] = REFERENCE_PRECISIONS.map(|precision| {
            let request = self.to_precision(precision);
            let absolute_precision = request.absolute_precision.min(precision * SMALL_VALUE);
            Request { absolute_precision, most_steps: u64::MAX, ..request }
        });
        let rough = self.solve(&Choice::Automatic { fixed: false }, rough)?.rows;
        let Solution { rows, layout, .. } = self.solve(&Choice::Automatic { fixed: false }, fine)?;
        let size = rows.largest_sizes().into_iter().take(layout.size).fold(0.0, f64::max);
        let mut reference = Reference { rows, width: layout.size, size, error: 0.0 };
        // Its error is about a tenth of the rough run's.
        reference.error = reference.distance(&rough, self.terms.judges_every_point) / 10.0;
        Ok(reference)
    }

    /// Each setting of a knob, from coarse to fine, with the request that it makes.
    fn settings(&self, knob: Knob) -> Vec<(f64, Request)> {
        let at_every_point = self.terms.judges_every_point;
        if knob == Knob::StepSize {
            let request = Request { keeps_rows: at_every_point, ..self.to_precision(self.terms.finest_precision) };
            let fewest = if at_every_point { self.range.count - 1 } else { FEWEST_STEPS };
            let counts =
                std::iter::successors(Some(fewest), |steps| Some(2 * steps).filter(|&more| more <= MOST_STEPS));
            return counts
                .map(|steps| request.up_to(self.range.end(), steps))
                .map(|request| (request.increment.abs(), request))
                .collect();
        }
        let last_decade = (-self.terms.finest_precision.log10()).round() as i32;
        let setting = |decade: i32| {
            let request = self.to_precision(1.0 / 10_f64.powi(decade));
            let needs_points = at_every_point || knob == Knob::PrecisionOnGrid;
            (request.precision, if needs_points { request } else { request.up_to(self.range.end(), 1) })
        };
        (FIRST_DECADE.min(last_decade - 2).max(1)..=last_decade.max(1)).map(setting).collect()
    }

    /// Runs and times one request. The inner error is that of a run which failed on its way.
    fn score(
        &mut self,
        choice: &Choice,
        request: Request,
        reference: &Reference,
    ) -> Result<std::result::Result<Score, Diagnostic>> {
        let solution = match self.solve(choice, request.clone()) {
            Ok(solution) => solution,
            Err(fault) if self.solver.take_last_good().is_none() || self.deck.stop.is_set() => return Err(fault),
            Err(fault) => return Ok(Err(fault)),
        };
        // The first run may have had code to compile.
        let mut time = solution.statistics.stepping;
        let mut spent = Duration::ZERO;
        while spent < TIMING && time < PATIENCE {
            let again = self.solve(choice, request.clone())?.statistics;
            time = time.min(again.stepping);
            spent += again.preparing + again.stepping;
        }
        let error = reference.distance(&solution.rows, self.terms.judges_every_point);
        Ok(Ok(Score { error, evaluations: solution.statistics.counts.evaluations, time }))
    }

    /// Runs a procedure ever more finely. If no run gets to the end, this also gives the reason of the last.
    pub fn lines(
        &mut self,
        choice: &Choice,
        knob: Knob,
        reference: &Reference,
    ) -> Result<(Vec<Line>, Option<Diagnostic>)> {
        let mut lines: Vec<Line> = Vec::new();
        let mut failure = None;
        for (setting, request) in self.settings(knob) {
            let started = std::time::Instant::now();
            let score = self.score(choice, request, reference)?.map_err(|fault| failure = Some(fault)).ok();
            // Of the fixed steps that are too long to be stable, only the last is shown.
            let is_wild = |line: &Line| line.score.is_none_or(|score| score.error > reference.size);
            if knob == Knob::StepSize && lines.last().is_some_and(is_wild) {
                lines.clear();
            }
            lines.push(Line { setting, score });
            let is_enough = match score {
                Some(score) => score.time > PATIENCE || score.error < 10.0 * reference.floor(),
                None => started.elapsed() > PATIENCE,
            };
            if is_enough || lines.len() == MOST_LINES {
                break;
            }
        }
        let has_finished = lines.iter().any(|line| line.score.is_some());
        Ok((lines, failure.filter(|_| !has_finished)))
    }
}
