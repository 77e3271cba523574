//! Steps a model by Euler's method. A model is no pure z' = f(t, z), so the general driver cannot serve.

use super::expression::{INFINITE, UNDEFINED, UNKNOWN};
use super::model::{Integral, Law, Model, SystemVariable, timer};
use super::noise::Random;
use super::search::Search;
use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::engine::{Host, Machine};
use crate::ir::Effect;
use crate::source::Span;
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::memory::Memory;

/// A step is redone at half the size above the first of these errors, and the next is longer at or below the second.
const TOO_COARSE: f64 = 1.5;
const FINE: f64 = 0.5;
const GROWTH: f64 = 1.2;
/// The shortest step, as a share of the display interval.
const SHORTEST: f64 = 1e-13;

/// What a model's code asks of the stepper, and about which curve, equation or message.
#[derive(Clone, Copy)]
pub enum Question {
    Curve(usize),
    Bounds(usize),
    FirstGuess(usize),
    NextGuess(usize),
    Message(usize),
}

impl Question {
    const KINDS: [fn(usize) -> Question; 5] =
        [Question::Curve, Question::Bounds, Question::FirstGuess, Question::NextGuess, Question::Message];

    pub fn effect(self) -> Effect {
        let (kind, subject) = match self {
            Question::Curve(subject) => (0, subject),
            Question::Bounds(subject) => (1, subject),
            Question::FirstGuess(subject) => (2, subject),
            Question::NextGuess(subject) => (3, subject),
            Question::Message(subject) => (4, subject),
        };
        Effect::Custom((subject * 8 + kind) as u32)
    }
}

pub struct Answers<'m> {
    model: &'m Model,
    searches: Vec<Search>,
    /// The messages reached, in order.
    pub said: Vec<usize>,
    /// The last refusal was of an implicit equation, which a shorter step may cure.
    diverged: bool,
}

impl<'m> Answers<'m> {
    pub fn new(model: &'m Model) -> Answers<'m> {
        Answers { model, searches: vec![Search::default(); model.implicits.len()], said: Vec::new(), diverged: false }
    }
}

impl Host for Answers<'_> {
    fn effect(&mut self, _: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        let Effect::Custom(code) = effect else { unreachable!("a model has no other effects") };
        match Question::KINDS[code as usize % 8](code as usize / 8) {
            Question::Curve(curve) => return Ok(self.model.curves[curve].at(a)),
            Question::Bounds(equation) => self.searches[equation] = Search::between([a, b]),
            Question::FirstGuess(equation) => return Ok(self.searches[equation].first(a)),
            Question::NextGuess(equation) => {
                return self.searches[equation].next(a, b).ok_or_else(|| {
                    self.diverged = true;
                    let span = self.model.implicits[equation].span;
                    error(span, format!("the implicit equation {} does not converge", span.text())).note(format!(
                        "its last start was {}, and its end {}",
                        number(a),
                        number(b)
                    ))
                });
            }
            Question::Message(message) => self.said.push(message),
        }
        Ok(0.0)
    }
}

/// The blocks that `math` names.
pub struct Phases {
    pub context: Option<Routine>,
    pub parms: Option<Routine>,
    pub dervs: Option<Routine>,
    pub wrapup: Option<Routine>,
}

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
    /// How much of a step counts, and how far the value moves per unit of its present slope.
    fn reach(&self, values: &[f64], step: f64) -> f64 {
        match self.law {
            Law::Plain => self.longest_step.map_or(step, |longest| step.min(values[longest])),
            Law::BackwardEuler { loss, .. } => step / (1.0 + step * values[loss]),
            Law::Delay { rate, .. } if values[rate] == 0.0 => step,
            Law::Delay { rate, .. } => -(-values[rate] * step).exp_m1() / values[rate],
        }
    }

    fn fill_in_slope(&self, values: &mut [f64]) {
        match self.law {
            Law::Plain => {}
            Law::BackwardEuler { gain, loss } if values[gain] == UNKNOWN || values[loss] == UNKNOWN => {
                values[self.slope] = UNKNOWN
            }
            Law::BackwardEuler { gain, loss } => values[self.slope] = values[gain] - values[loss] * values[self.value],
            Law::Delay { input, rate } if values[rate] == INFINITE => {
                (values[self.value], values[self.slope]) = (values[input], 0.0)
            }
            Law::Delay { input, rate } if values[rate] == UNKNOWN || values[input] == UNKNOWN => {
                values[self.slope] = UNKNOWN
            }
            Law::Delay { input, rate } => values[self.slope] = values[rate] * (values[input] - values[self.value]),
        }
    }
}

impl Stepper<'_> {
    pub fn values(&mut self) -> &mut [f64] {
        &mut self.machine.program.memory[self.model.values]
    }

    pub fn get(&self, variable: SystemVariable) -> f64 {
        self.machine.program.memory[self.model.values][variable as usize]
    }

    pub fn run(&mut self, phase: Option<Routine>) -> Result<()> {
        let result = phase.map_or(Ok(()), |routine| self.machine.execute(routine, &mut self.answers));
        result.map_err(|failure| failure.note(format!("at System.X = {}", number(self.get(SystemVariable::X)))))
    }

    fn fill_in_slopes(&mut self) {
        let (model, values) = (self.model, self.values());
        model.integrals.iter().for_each(|integral| integral.fill_in_slope(values));
    }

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

    pub fn start(&mut self) -> Result<()> {
        let (model, start) = (self.model, self.get(SystemVariable::X));
        self.run_parms()?;
        for integral in &model.integrals {
            let value = &mut self.values()[integral.value];
            *value = if *value == UNKNOWN { 0.0 } else { *value };
        }
        self.run(self.phases.dervs)?;
        self.fill_in_slopes();
        self.finish_step(start)?;
        self.values()[SystemVariable::Starting as usize] = 0.0;
        Ok(())
    }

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

    fn about(&self, slot: usize, complaint: &str) -> Diagnostic {
        let (name, _, declared) = &self.model.slots[slot];
        let fault =
            Diagnostic::unplaced(format!("{name} {complaint} at System.X = {}", number(self.get(SystemVariable::X))));
        self.assignments[slot].or(*declared).into_iter().fold(fault, Diagnostic::or_at)
    }

    /// Takes one step from `before` to `time`, and gives its largest error with the integral that has it.
    fn attempt(&mut self, before: &[f64], time: f64) -> Result<(f64, usize)> {
        let (model, default, values) = (self.model, self.step, self.values());
        let step = time - before[SystemVariable::X as usize];
        // A slope that no block has set leaves its integral alone.
        let slope = |values: &[f64], integral: &Integral| {
            Some(values[integral.slope]).filter(|&slope| slope != UNKNOWN && slope != UNDEFINED)
        };
        for integral in &model.integrals {
            values[integral.value] += slope(before, integral).map_or(0.0, |slope| integral.reach(before, step) * slope);
        }
        for &slot in &model.timers {
            match values[slot + 1] {
                timer::UP => values[slot] += step,
                timer::DOWN if values[slot] > step * (1.0 + 1e-9) => values[slot] -= step,
                timer::DOWN => (values[slot], values[slot + 1]) = (0.0, timer::TIMED_OUT),
                _ => {}
            }
        }
        (
            values[SystemVariable::X as usize],
            values[SystemVariable::Dx as usize],
            values[SystemVariable::DefaultDx as usize],
        ) = (time, step, default);
        self.draw_noise();
        self.run(self.phases.dervs)?;
        self.fill_in_slopes();
        let values = self.values();
        let error = |(number, integral): (usize, &Integral)| {
            let change = match slope(before, integral) {
                Some(old) => integral.reach(before, step) * (values[integral.slope] - old) / 2.0,
                None => step * slope(values, integral).unwrap_or(0.0) / 2.0,
            };
            (
                if (change + values[integral.value]).is_finite() {
                    change.abs() / integral.error_limit.unwrap_or(f64::INFINITY)
                } else {
                    f64::INFINITY
                },
                number,
            )
        };
        Ok(model
            .integrals
            .iter()
            .enumerate()
            .map(error)
            .fold((0.0, 0), |worst, next| if next.0 > worst.0 { next } else { worst }))
    }

    /// Steps to a display point, or until a `stop`.
    pub fn advance_to(&mut self, target: f64) -> Result<()> {
        let (mut before, shortest) =
            (Vec::new(), (SHORTEST * self.get(SystemVariable::DisplayInterval)).max(4.0 * f64::EPSILON * target.abs()));
        // What each `onjustchanged` last saw must go back with the values.
        let (cells, mut seen) = (self.machine.program.cells(), Vec::new());
        while self.get(SystemVariable::X) < target && self.get(SystemVariable::Stopped) == 0.0 {
            before.clear();
            before.extend_from_slice(self.values());
            seen.clear();
            seen.extend_from_slice(&self.machine.program.memory[cells]);
            let (now, said) = (self.get(SystemVariable::X), self.answers.said.len());
            let timeouts = self
                .model
                .timers
                .iter()
                .filter(|&&slot| before[slot + 1] == timer::DOWN && before[slot] > shortest)
                .map(|&slot| before[slot]);
            let step = timeouts.fold(self.step, f64::min);
            let time = if now + step >= target - shortest { target } else { now + step };
            let trouble = match self.attempt(&before, time) {
                Ok((error, _)) if error <= TOO_COARSE => {
                    self.step = if error <= FINE && time - now > 0.99 * self.step {
                        (self.step * GROWTH).min(self.get(SystemVariable::DisplayInterval))
                    } else {
                        self.step
                    };
                    self.finish_step(time)?;
                    continue;
                }
                Ok((_, worst)) => Ok(worst),
                Err(failure) if std::mem::take(&mut self.answers.diverged) => Err(failure),
                Err(failure) => return Err(failure),
            };
            self.step = (time - now) / 2.0;
            self.values().copy_from_slice(&before);
            self.machine.program.memory[cells].copy_from_slice(&seen);
            self.answers.said.truncate(said);
            if self.step < shortest {
                let integral = &self.model.integrals[trouble?];
                return Err(self
                    .about(integral.slope, "changes too fast for any step, or is not a number,")
                    .also(integral.span, "its equation"));
            }
        }
        Ok(())
    }
}
