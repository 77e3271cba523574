//! Which runs a SOLVE takes, and what it does when they fail.

use super::compiled::built_in;
use super::explicit::Explicit;
use super::problem::{Choice, Failed, Goal};
use super::runs::{Finished, Runs};
use crate::diagnostic::{Result, error, number};
use crate::procedure::library::{Chooser, Method};
use relmath_runtime::driver::contract::Stepping;
use relmath_runtime::driver::{Reason, Sliding};
use relmath_runtime::table::Rows;

/// STANDARD's text measures the error of a component against this, if the component is smaller.
const STANDARD_SMALL_VALUE: f64 = 1e-3;
/// An unknown has under two digits if it stays within this many times its floor.
const TWO_DIGITS: f64 = 100.0;
/// An unknown this far below the largest is most often a zero with rounding in it.
const ROUNDING_SHARE: f64 = 1e-14;

impl Runs<'_> {
    /// Whether the problem is within what STANDARD can do. It has no use for an absolute precision or a longest step,
    /// and ignoring them would surprise.
    fn suits_standard(&self) -> bool {
        let has_absolute = self.problem.goal.is_some_and(|goal| goal.absolute.is_some());
        let has_free_options = has_absolute || self.problem.request.maximum_step.is_finite();
        let model = &self.compiled.model;
        let follows_switches =
            matches!(model.system.sliding, Sliding::Followed(_)) || model.system.moving_switches().is_some();
        !self.has_events()
            && !model.jumps_in_time
            && model.delays.is_none()
            && !follows_switches
            && !has_free_options
            && self.problem.request.is_even()
    }

    fn explicit(&self) -> Explicit {
        Explicit::for_precision(&self.problem.request, self.has_events())
    }

    fn first_method(&self) -> Method {
        match &self.problem.choice {
            Choice::Method(method) => method.clone(),
            &Choice::Automatic { fixed } => self.explicit().method(fixed),
            Choice::Accurate | Choice::Trial(_) => {
                Explicit::of_high_order(&self.problem.request, self.has_events()).method(false)
            }
            Choice::Classic | Choice::CheckedClassic if self.suits_standard() => built_in("STANDARD", false),
            Choice::Classic | Choice::CheckedClassic => self.explicit().method(false),
        }
    }

    fn stepping(&mut self, method: &Method) -> Result<Stepping> {
        let prepared = self.compiled.prepare(method)?;
        Ok(self.compiled.prepared[prepared].lowered.plan.stepping)
    }

    /// Reports what is wrong with the system or its method, whatever the initial values.
    pub fn check(&mut self) -> Result<()> {
        let method = self.first_method();
        let model = &mut self.compiled.model;
        let event = model.event_spans.first().map(|&span| (span, "events"));
        let list = (!self.problem.request.is_even()).then_some((self.problem.span, "uneven points"));
        let switch = model.system.moving_switches().map(|_| (self.problem.span, "sensitivities across a switch"));
        let delay = model.delays.as_ref().map(|delays| (delays.span, "delays"));
        if let Some(delays) = &mut model.delays {
            self.notes.append(&mut delays.warnings);
        }
        if self.stepping(&method)? != Stepping::Free
            && let Some((span, what)) = event.or(delay).or(list).or(switch)
        {
            let message = format!("{what} need a method that steps freely, and {} does not", method.name());
            return Err(error(span, message).help(match self.problem.choice {
                Choice::Automatic { .. } => "leave out WITH FIXED STEP SIZE",
                _ => "write USE AUTOMATIC",
            }));
        }
        self.check_pairing(&method)
    }

    /// Solves the problem in the way that it chooses.
    pub fn solve(&mut self, initial: &[f64]) -> std::result::Result<Finished, Failed> {
        let problem = self.problem;
        let finished = match (&problem.choice, problem.goal) {
            (Choice::Accurate, Some(goal)) => return self.accurate_or_classic(initial, goal),
            (Choice::Trial(trial), Some(goal)) => return self.trial(initial, &mut trial.borrow_mut(), goal),
            (Choice::CheckedClassic, Some(goal)) => {
                let finished = self.classic(initial)?;
                self.check_roughly(&finished, initial, goal)?;
                return Ok(finished);
            }
            (Choice::Method(method), _) => self.run(method, &problem.request, initial, ())?,
            (&Choice::Automatic { fixed }, _) => self.automatic(initial, fixed)?,
            _ => self.classic(initial)?,
        };
        if problem.goal.is_some() {
            self.warn_of_floor(&finished.rows)?;
        }
        Ok(finished)
    }

    fn automatic(&mut self, initial: &[f64], fixed: bool) -> std::result::Result<Finished, Failed> {
        let explicit = self.explicit();
        let finished =
            self.run(&explicit.method(fixed), &explicit.or_stiff(self.problem.request.clone()), initial, ())?;
        Ok(Finished { procedure: Chooser::Automatic.name().to_owned(), ..finished })
    }

    fn classic(&mut self, initial: &[f64]) -> std::result::Result<Finished, Failed> {
        let problem = self.problem;
        if self.suits_standard() {
            match self.run(&built_in("STANDARD", false), &problem.request, initial, ()) {
                Err(Failed { halt: Some((Reason::StepFloor | Reason::NotFinite, last)), .. }) => {
                    let at = problem.at(last.time);
                    let note = error(
                        problem.span,
                        format!("STANDARD reached its smallest step at {at}, so AUTOMATIC takes over"),
                    );
                    self.notes.push(note.help("to start with it, write USE AUTOMATIC").into_note());
                }
                result => return result,
            }
        }
        self.automatic(initial, false)
    }

    /// A deck that CLASSIC has always answered still gets that answer where ACCURATE finds none.
    fn accurate_or_classic(&mut self, initial: &[f64], goal: Goal) -> std::result::Result<Finished, Failed> {
        let failed = match self.accurate(initial, goal) {
            Ok(finished) => return Ok(finished),
            Err(failed) if failed.halt.is_none() || self.compiled.machine.stop.is_set() => return Err(failed),
            Err(failed) => failed,
        };
        let classic = self.classic(initial);
        self.notes.clear();
        self.compiled.machine.stop.check()?;
        let Ok(finished) = classic else { return Err(failed) };
        let warning =
            error(self.problem.span, "ACCURATE finds no solution, so this is the unchecked answer of CLASSIC")
                .note(format!("ACCURATE stopped because {}", failed.message.message()))
                .help("do not trust it beyond that point; to take it with no warning, write USE CLASSIC");
        self.notes.push(warning.into_warning());
        Ok(finished)
    }

    /// The error that a one-pass run allows however small a component is, if its method is known to have such a floor.
    fn floor(&mut self) -> Result<Option<f64>> {
        let method = self.first_method();
        let request = &self.problem.request;
        Ok(match self.stepping(&method)? {
            Stepping::Free => Some(request.absolute_precision),
            Stepping::Grid if method.is_standard() => Some(request.precision * STANDARD_SMALL_VALUE),
            Stepping::Grid | Stepping::Fixed => None,
        })
    }

    /// Warns of the first unknown that changes, but is so small that the method has not controlled its error.
    fn warn_of_floor(&mut self, rows: &Rows) -> Result<()> {
        let Some(floor) = self.floor()? else { return Ok(()) };
        if rows.domain.count() == 1 {
            return Ok(());
        }
        let layout = &self.compiled.model.layout;
        let sizes = |columns: std::ops::Range<usize>| {
            rows.values.chunks(rows.width).flat_map(move |row| &row[columns.clone()]).map(|value| value.abs())
        };
        let mut largest_of_all = None;
        for unknown in &layout.unknowns {
            let columns = unknown.value_columns();
            if sizes(columns.clone()).any(|size| size >= TWO_DIGITS * floor) {
                continue;
            }
            if rows.values.chunks(rows.width).all(|row| row[columns.clone()] == rows.row(0)[columns.clone()]) {
                continue;
            }
            let largest = sizes(columns).fold(0.0, f64::max);
            let largest_of_all = *largest_of_all.get_or_insert_with(|| sizes(0..layout.size).fold(0.0, f64::max));
            if largest > ROUNDING_SHARE * largest_of_all {
                let name = unknown.name.name;
                let message =
                    format!("{name} is never above {}, so under two of its digits can be trusted", number(largest));
                let warning = error(self.problem.span, message)
                    .note(format!("each step may have an error of {} in it", number(floor)))
                    .help("write USE ACCURATE, or give a free-stepping method a smaller ABSOLUTE PRECISION");
                self.notes.push(warning.into_warning());
                break;
            }
        }
        Ok(())
    }
}
