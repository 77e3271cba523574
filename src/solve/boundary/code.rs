//! A compiled system with boundary conditions, as the collocation solver sees it.

use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::solve::kernel::Running;
use crate::solve::matrices::Places;
use crate::solve::problem::Problem;
use crate::system::Matrix;
use crate::system::boundary::Conditions;
use relmath_runtime::boundary::{Equations, Failure};
use relmath_runtime::driver::contract::*;

type Attempt<T = ()> = std::result::Result<T, Failure>;

/// The routines of one problem. Its conditions are those of [`Conditions`], and then the plain initial values.
pub(super) struct Code<'r, 'a> {
    pub running: &'r mut Running<'a>,
    pub size: usize,
    derivative: Routine,
    jacobian: Matrix,
    /// Where the entries of that matrix lie. With coupled derivatives or shared sums, it is not yet df/dz.
    listed: Places,
    is_plain: bool,
    conditions: Conditions,
    /// The lower end of the range, and the higher.
    pub range: [f64; 2],
    /// Each initial value, with its place among the values at the ends.
    initial: Vec<(usize, f64)>,
    /// The largest size of each component of the solution whose rows are being made.
    pub peaks: Vec<f64>,
}

impl<'r, 'a> Code<'r, 'a> {
    /// Readies the routines for a range from `start` to `end`. `initial` is z and then the highest derivatives, with NaN
    /// where the deck gives no initial value or guess.
    pub fn new(running: &'r mut Running<'a>, [start, end]: [f64; 2], initial: &[f64]) -> Result<Code<'r, 'a>> {
        let compiled = &mut *running.compiled;
        let conditions = compiled.conditions.expect("the system has conditions");
        let (jacobian, mass) = compiled.model.linearisation(&mut compiled.machine.program)?;
        let size = compiled.model.layout.size;
        let derivative = compiled.model.system.derivative;
        if let Some(anchor) = compiled.model.system.anchor {
            let highest = &mut compiled.machine.program.memory[anchor][compiled.model.layout.tail()..];
            for (value, guess) in highest.iter_mut().zip(&initial[size..]) {
                *value = if guess.is_nan() { 0.0 } else { *guess };
            }
        }
        let listed = running.list(jacobian)?;
        let range = [start.min(end), start.max(end)];
        let first = usize::from(start > end);
        let memory = running.memory();
        memory[conditions.range].copy_from_slice(&[range[0], range[1], first as f64]);
        for (alias, buffer) in [(STATE, SPARE_STATE), (SLOPE, SPARE_SLOPE)] {
            memory.resize(buffer, size);
            memory.bind(alias, buffer);
        }
        let given = initial.iter().take(size).enumerate().filter(|(_, value)| !value.is_nan());
        let initial = given.map(|(component, &value)| (first * size + component, value)).collect();
        let is_plain = mass.is_none() && jacobian.sums == 0;
        Ok(Code {
            running,
            size,
            derivative,
            jacobian,
            listed,
            is_plain,
            conditions,
            range,
            initial,
            peaks: Vec::new(),
        })
    }

    /// Where the entries of df/dz lie.
    pub fn places(&self) -> Places {
        let size = self.size as u32;
        if self.is_plain { self.listed.clone() } else { (0..size * size).map(|at| (at % size, at / size)).collect() }
    }

    /// Refuses too many conditions or too few. `constants` is how many of the unknowns are constants.
    pub fn check_count(&mut self, problem: &Problem, constants: usize) -> Result<()> {
        self.running.execute(self.conditions.check)?;
        let written = self.running.memory()[self.conditions.count] as usize;
        let count = written + self.initial.len();
        if count == self.size {
            self.running.memory().resize(self.conditions.results, written);
            return Ok(());
        }
        let unknowns = &self.running.compiled.model.layout.unknowns;
        let algebraic: usize = unknowns.iter().filter(|own| own.is_algebraic).map(|own| own.length()).sum();
        let [needed, given] = [self.size - algebraic, count - algebraic];
        let message = format!("this system needs {}, but has {given}", counted(needed, "condition"));
        let mut fault = error(problem.items.boundaries[0].span, message)
            .note(format!("the orders of its unknowns add up to {}", needed - constants));
        if constants > 0 {
            fault = fault.note(format!("GUESS names {} to be found", counted(constants, "constant")));
        }
        if self.initial.len() > algebraic {
            fault = fault.note("each initial value counts as a condition");
        }
        Err(fault.help(if count < self.size {
            format!("add {} to BOUNDARY", counted(self.size - count, "condition"))
        } else {
            format!("leave out {}, or name a constant to be found in GUESS", counted(count - self.size, "condition"))
        }))
    }

    /// Runs a routine, and tells whether it got through.
    #[inline]
    fn call(&mut self, routine: Routine) -> Attempt<bool> {
        match self.running.run(routine) {
            Ok(()) => Ok(true),
            Err(Interruption::Trial) => Ok(false),
            Err(Interruption::Fatal) => Err(Failure::Interrupted),
        }
    }

    /// Makes a point the one that the system's routines read.
    #[inline]
    pub fn go_to(&mut self, x: f64, z: &[f64]) {
        let memory = self.running.memory();
        memory[ARGUMENT] = x;
        memory[SPARE_STATE].copy_from_slice(z);
    }

    /// The error of a routine that was interrupted.
    pub fn take_fault(&mut self) -> Diagnostic {
        let stopped = self.running.compiled.machine.stop.check().err();
        stopped.or(self.running.fault.take()).expect("a routine failed, or the job was stopped")
    }

    /// Fills all of df/dz, column by column, from the listed entries and the mass matrix at the present point.
    fn spell_out(&mut self, entries: &mut [f64]) -> Result<()> {
        let compiled = &mut *self.running.compiled;
        let memory = &mut compiled.machine.program.memory;
        let total = self.size + self.jacobian.sums;
        let mut change = vec![0.0; total];
        let mut effect = vec![0.0; total];
        for (component, column) in entries.chunks_exact_mut(self.size).enumerate() {
            change.fill(0.0);
            change[component] = 1.0;
            // A shared sum may hold another, so their changes take as many passes as they are nested deeply.
            for _ in 0..=self.jacobian.sums {
                effect.fill(0.0);
                for (&(row, column), slope) in self.listed.iter().zip(&memory[self.jacobian.values]) {
                    if change[column as usize] != 0.0 {
                        effect[row as usize] += slope * change[column as usize];
                    }
                }
                if change[self.size..] == effect[self.size..] {
                    break;
                }
                change[self.size..].copy_from_slice(&effect[self.size..]);
            }
            memory[SPARE_SLOPE].copy_from_slice(&effect[..self.size]);
            if let Some(mass) = &mut compiled.mass {
                mass.solve(memory, SPARE_SLOPE)?;
            }
            column.copy_from_slice(&memory[SPARE_SLOPE]);
        }
        Ok(())
    }

    /// Gives the conditions the values at the ends.
    fn set_ends(&mut self, ends: &[f64]) -> Attempt {
        let mut values = ends.to_vec();
        values.resize(4 * self.size, 0.0);
        if self.conditions.reads_slopes {
            let slopes = values[2 * self.size..].chunks_exact_mut(self.size);
            for ((x, z), slopes) in self.range.into_iter().zip(ends.chunks_exact(self.size)).zip(slopes) {
                self.slopes(x, z, slopes)?;
            }
        }
        self.running.memory()[self.conditions.ends].copy_from_slice(&values);
        Ok(())
    }

    /// What one routine of the conditions gives for each of them.
    fn results(&mut self, routine: Routine) -> Attempt<&[f64]> {
        let is_defined = self.call(routine)?;
        let results = &mut self.running.memory()[self.conditions.results];
        if !is_defined {
            results.fill(f64::NAN);
        }
        Ok(results)
    }

    /// The slope of each written condition by one of the values that it reads.
    fn slopes_by(&mut self, column: usize) -> Attempt<&[f64]> {
        self.running.memory()[self.conditions.column] = column as f64;
        self.results(self.conditions.slopes)
    }

    /// Adds to the slopes of the conditions what they owe to z' at one end, by the chain rule.
    fn add_slopes_through_highest(&mut self, end: usize, z: &[f64], slopes: &mut [f64]) -> Attempt {
        let size = self.size;
        let places = self.places();
        let mut entries = vec![0.0; places.len()];
        self.jacobian(self.range[end], z, &mut entries)?;
        let by_slope: Vec<Vec<f64>> =
            (0..size).map(|row| self.slopes_by((2 + end) * size + row).map(<[f64]>::to_vec)).collect::<Attempt<_>>()?;
        for (&(row, column), entry) in places.iter().zip(entries) {
            for (own, &weight) in slopes.chunks_exact_mut(2 * size).zip(&by_slope[row as usize]) {
                if weight != 0.0 {
                    own[end * size + column as usize] += weight * entry;
                }
            }
        }
        Ok(())
    }
}

impl Equations for Code<'_, '_> {
    fn slopes(&mut self, x: f64, z: &[f64], slopes: &mut [f64]) -> Attempt {
        self.go_to(x, z);
        if self.call(self.derivative)? {
            slopes.copy_from_slice(&self.running.memory()[SPARE_SLOPE]);
        } else {
            slopes.fill(f64::NAN);
        }
        Ok(())
    }

    fn jacobian(&mut self, x: f64, z: &[f64], entries: &mut [f64]) -> Attempt {
        self.go_to(x, z);
        let has_slopes = self.is_plain || self.call(self.derivative)?;
        if !(has_slopes && self.call(self.jacobian.fill)?) {
            entries.fill(f64::NAN);
        } else if self.is_plain {
            entries.copy_from_slice(&self.running.memory()[self.jacobian.values]);
        } else if let Err(fault) = self.spell_out(entries) {
            self.running.fault = Some(fault);
            return Err(Failure::Interrupted);
        }
        Ok(())
    }

    fn conditions(&mut self, ends: &[f64], residuals: &mut [f64]) -> Attempt {
        self.set_ends(ends)?;
        let (written, given) = residuals.split_at_mut(self.size - self.initial.len());
        written.copy_from_slice(self.results(self.conditions.residuals)?);
        for (residual, &(place, value)) in given.iter_mut().zip(&self.initial) {
            *residual = ends[place] - value;
        }
        Ok(())
    }

    fn condition_slopes(&mut self, ends: &[f64], slopes: &mut [f64]) -> Attempt {
        self.set_ends(ends)?;
        let width = 2 * self.size;
        slopes.fill(0.0);
        for column in 0..width {
            for (own, &slope) in slopes.chunks_exact_mut(width).zip(self.slopes_by(column)?) {
                own[column] = slope;
            }
        }
        for (own, &(place, _)) in slopes.chunks_exact_mut(width).rev().zip(self.initial.iter().rev()) {
            own[place] = 1.0;
        }
        if self.conditions.reads_slopes {
            for (end, z) in ends.chunks_exact(self.size).enumerate() {
                self.add_slopes_through_highest(end, z, slopes)?;
            }
        }
        Ok(())
    }

    fn is_stopped(&self) -> bool {
        self.running.compiled.machine.stop.is_set()
    }
}
