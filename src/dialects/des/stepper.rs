//! Steps a model by Euler's method. A model is no pure z' = f(t, z), so the general driver cannot serve.
//!
//! A step moves each integral along its old slope, and runs the `dervs` block for the new slopes. The change of slope
//! estimates the error. If that is too large, all variables go back and the step is halved; if not, `wrapup` runs.

use super::answers::Answers;
use super::literals::{INFINITE, UNDEFINED, UNKNOWN};
use super::model::{Integral, Law, Model, Slot, SystemVariable, timer};
use super::noise::Random;
use crate::diagnostic::{Diagnostic, Result, number};
use crate::engine::Machine;
use crate::source::Span;
use relmath_runtime::driver::contract::Routine;

/// A step is redone at half the size if an error is more than this many times its limit.
const TOO_COARSE: f64 = 1.5;
/// The step grows by `GROWTH` if no error is more than this share of its limit.
const FINE: f64 = 0.5;
const GROWTH: f64 = 1.2;
/// A step that was cut to less than this share, to land on some point, does not show that a longer one would do.
const NEARLY_WHOLE: f64 = 0.99;
/// The shortest step, as a share of the display interval.
const SHORTEST: f64 = 1e-13;
/// Nor is a step shorter than this share of the time, which rounding would swallow.
const TIME_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// A timer runs out if no more than this share of a step would be left, so that rounding costs no extra step.
const TIMER_SLACK: f64 = 1e-9;

/// How an attempt at a step went.
enum Attempt {
    /// The step stands. The error is the largest of any integral, as a multiple of its limit.
    Accepted { error: f64 },
    /// The integral of this number has the largest error, and that is too large.
    TooCoarse { integral: usize },
    /// An implicit equation did not converge.
    Diverged(Diagnostic),
}

/// The blocks that `math` names.
pub struct Phases {
    pub context: Option<Routine>,
    pub parms: Option<Routine>,
    pub dervs: Option<Routine>,
    pub wrapup: Option<Routine>,
}

/// A model that is running.
pub struct Stepper<'m> {
    pub model: &'m Model,
    pub machine: Machine,
    pub answers: Answers<'m>,
    pub phases: Phases,
    /// Where each variable is first assigned.
    pub assignments: Vec<Option<Span>>,
    pub random: Random,
    /// The values of the model's parameters when `parms` last ran.
    pub parameters: Vec<f64>,
    /// The step that the errors allow.
    pub step: f64,
}

impl Integral {
    /// What the present slope is multiplied by to give the change of value in a step.
    fn reach(&self, values: &[f64], step: f64) -> f64 {
        match self.law {
            Law::Plain => self.longest_step.map_or(step, |longest| step.min(values[longest])),
            Law::BackwardEuler { loss, .. } => step / (1.0 + step * values[loss]),
            Law::Delay { rate, .. } if values[rate] == 0.0 => step,
            Law::Delay { rate, .. } => -(-values[rate] * step).exp_m1() / values[rate],
        }
    }

    /// Its slope, unless no block has set that, which leaves the integral alone.
    fn known_slope(&self, values: &[f64]) -> Option<f64> {
        let slope = values[self.slope];
        if slope == UNKNOWN || slope == UNDEFINED { None } else { Some(slope) }
    }

    /// The estimated error of a step, as a multiple of the limit.
    fn error(&self, before: &[f64], after: &[f64], step: f64) -> f64 {
        let change = match self.known_slope(before) {
            Some(old) => self.reach(before, step) * (after[self.slope] - old) / 2.0,
            None => step * self.known_slope(after).unwrap_or(0.0) / 2.0,
        };
        if (change + after[self.value]).is_finite() {
            change.abs() / self.error_limit.unwrap_or(f64::INFINITY)
        } else {
            f64::INFINITY
        }
    }

    /// Works out the slope, for the laws that give it in terms of other variables.
    fn fill_in_slope(&self, values: &mut [f64]) {
        match self.law {
            Law::Plain => {}
            Law::BackwardEuler { gain, loss } if values[gain] == UNKNOWN || values[loss] == UNKNOWN => {
                values[self.slope] = UNKNOWN
            }
            Law::BackwardEuler { gain, loss } => values[self.slope] = values[gain] - values[loss] * values[self.value],
            Law::Delay { input, rate } if values[rate] == INFINITE => {
                values[self.value] = values[input];
                values[self.slope] = 0.0;
            }
            Law::Delay { input, rate } if values[rate] == UNKNOWN || values[input] == UNKNOWN => {
                values[self.slope] = UNKNOWN
            }
            Law::Delay { input, rate } => values[self.slope] = values[rate] * (values[input] - values[self.value]),
        }
    }
}

impl Stepper<'_> {
    /// The value in each slot.
    pub fn values(&mut self) -> &mut [f64] {
        &mut self.machine.program.memory[self.model.values]
    }

    /// The value of one of the solver's own variables.
    pub fn get(&self, variable: SystemVariable) -> f64 {
        self.machine.program.memory[self.model.values][variable as usize]
    }

    /// Runs the block of a phase, if the model has one.
    pub fn run(&mut self, phase: Option<Routine>) -> Result<()> {
        let Some(routine) = phase else { return Ok(()) };
        let result = self.machine.execute(routine, &mut self.answers);
        result.map_err(|failure| failure.note(format!("at System.X = {}", number(self.get(SystemVariable::X)))))
    }

    fn fill_in_slopes(&mut self) {
        let model = self.model;
        for integral in &model.integrals {
            integral.fill_in_slope(self.values());
        }
    }

    /// Gives the noisy variables new values.
    pub fn draw_noise(&mut self) {
        self.random.draw(&self.model.noises, &mut self.machine.program.memory[self.model.values]);
    }

    /// The parameters as they are now.
    fn parameters(&self) -> impl Iterator<Item = f64> {
        let values = &self.machine.program.memory[self.model.values];
        self.model.parameters.iter().map(|&slot| values[slot])
    }

    fn run_parms(&mut self) -> Result<()> {
        self.run(self.phases.parms)?;
        self.parameters = self.parameters().collect();
        Ok(())
    }

    /// Runs the blocks once at the starting time, so that every variable has its value there.
    pub fn start(&mut self) -> Result<()> {
        let model = self.model;
        let start = self.get(SystemVariable::X);
        self.run_parms()?;
        for integral in &model.integrals {
            let value = &mut self.values()[integral.value];
            if *value == UNKNOWN {
                *value = 0.0;
            }
        }
        self.run(self.phases.dervs)?;
        self.fill_in_slopes();
        self.finish_step(start)?;
        self.values()[SystemVariable::Starting as usize] = 0.0;
        Ok(())
    }

    /// Runs what follows an accepted step, and checks the values.
    fn finish_step(&mut self, time: f64) -> Result<()> {
        self.run(self.phases.wrapup)?;
        if !self.parameters().eq(self.parameters.iter().copied()) {
            self.run_parms()?;
        }
        if std::mem::replace(&mut self.values()[SystemVariable::X as usize], time) != time {
            return Err(self
                .about(SystemVariable::X as usize, "is changed by a block")
                .help("only the context may set it"));
        }
        self.fill_in_slopes();
        let Some(slot) = self.values().iter().position(|value| value.is_nan()) else { return Ok(()) };
        Err(self.about(slot, "is not a number").help("look for a root or a logarithm of a negative value"))
    }

    /// A failure that names a variable, and points at where it is assigned.
    fn about(&self, slot: usize, complaint: &str) -> Diagnostic {
        let Slot { name, declaration, .. } = &self.model.slots[slot];
        let fault =
            Diagnostic::unplaced(format!("{name} {complaint} at System.X = {}", number(self.get(SystemVariable::X))));
        match self.assignments[slot].or(*declaration) {
            Some(span) => fault.or_at(span),
            None => fault,
        }
    }

    /// Takes one step, from the values `before` to `time`.
    fn attempt(&mut self, before: &[f64], time: f64) -> Result<Attempt> {
        let model = self.model;
        let allowed_step = self.step;
        let step = time - before[SystemVariable::X as usize];
        let values = self.values();
        for integral in &model.integrals {
            values[integral.value] +=
                integral.known_slope(before).map_or(0.0, |slope| integral.reach(before, step) * slope);
        }
        for &slot in &model.timers {
            match values[slot + 1] {
                timer::UP => values[slot] += step,
                timer::DOWN if values[slot] > step * (1.0 + TIMER_SLACK) => values[slot] -= step,
                timer::DOWN => {
                    values[slot] = 0.0;
                    values[slot + 1] = timer::TIMED_OUT;
                }
                _ => {}
            }
        }
        values[SystemVariable::X as usize] = time;
        values[SystemVariable::Dx as usize] = step;
        values[SystemVariable::DefaultDx as usize] = allowed_step;
        self.draw_noise();
        if let Err(failure) = self.run(self.phases.dervs) {
            let has_diverged = std::mem::take(&mut self.answers.diverged);
            return if has_diverged { Ok(Attempt::Diverged(failure)) } else { Err(failure) };
        }
        self.fill_in_slopes();
        let after = self.values();
        let mut largest = 0.0;
        let mut worst = 0;
        for (number, integral) in model.integrals.iter().enumerate() {
            let error = integral.error(before, after, step);
            if error > largest {
                largest = error;
                worst = number;
            }
        }
        Ok(if largest <= TOO_COARSE {
            Attempt::Accepted { error: largest }
        } else {
            Attempt::TooCoarse { integral: worst }
        })
    }

    /// Where the next step ends: as far on as the errors allow, but not past the target or a timer's running out.
    fn next_time(&self, values: &[f64], target: f64, shortest: f64) -> f64 {
        let mut step = self.step;
        for &slot in &self.model.timers {
            if values[slot + 1] == timer::DOWN && values[slot] > shortest {
                step = step.min(values[slot]);
            }
        }
        let time = values[SystemVariable::X as usize] + step;
        if time >= target - shortest { target } else { time }
    }

    /// Steps to a display point, or until a `stop`.
    pub fn advance_to(&mut self, target: f64) -> Result<()> {
        let shortest = (SHORTEST * self.get(SystemVariable::DisplayInterval)).max(TIME_ROUNDING * target.abs());
        let mut before = Vec::new();
        // What each `onjustchanged` last saw must go back with the values.
        let cells = self.machine.program.cells();
        let mut seen = Vec::new();
        while self.get(SystemVariable::X) < target && self.get(SystemVariable::Stopped) == 0.0 {
            self.values().clone_into(&mut before);
            self.machine.program.memory[cells].clone_into(&mut seen);
            let said = self.answers.said.len();
            let now = self.get(SystemVariable::X);
            let time = self.next_time(&before, target, shortest);
            let attempt = self.attempt(&before, time)?;
            if let Attempt::Accepted { error } = attempt {
                if error <= FINE && time - now > NEARLY_WHOLE * self.step {
                    self.step = (self.step * GROWTH).min(self.get(SystemVariable::DisplayInterval));
                }
                self.finish_step(time)?;
                continue;
            }
            self.step = (time - now) / 2.0;
            self.values().copy_from_slice(&before);
            self.machine.program.memory[cells].copy_from_slice(&seen);
            self.answers.said.truncate(said);
            match attempt {
                Attempt::Diverged(failure) if self.step < shortest => return Err(failure),
                Attempt::TooCoarse { integral } if self.step < shortest => {
                    let integral = &self.model.integrals[integral];
                    let failure = self.about(integral.slope, "changes too fast for any step, or is not a number,");
                    return Err(failure.also(integral.span, "its equation"));
                }
                _ => {}
            }
        }
        Ok(())
    }
}
