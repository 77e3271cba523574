//! A compiled system as the driver sees it, and the host of its code.

use super::matrices::{Mass, Shifted, too_large};
use super::{Compiled, Progress, built_in};
use crate::data::Names;
use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Host;
use crate::ir::{Effect, Fault, Program};
use crate::procedure::Lowered;
use crate::procedure::library;
use crate::system::jacobian::Matrix;
use crate::world::Effects;
use relmath_runtime::driver::contract::{Interruption, Kernel, Method, Plan, Routine};
use relmath_runtime::memory::Memory;
use std::rc::Rc;

pub struct Prepared {
    pub method: library::Method,
    pub lowered: Lowered,
    pub shifted: Option<Shifted>,
}

pub struct Running<'c, 's, 'p> {
    pub compiled: &'c mut Compiled,
    pub effects: Effects<'s>,
    /// Whom to tell, and the ends of the range.
    pub progress: Option<(Progress<'p>, f64, f64)>,
    first: usize,
    /// The method whose code is running.
    pub active: usize,
    /// Why the last routine that stopped short did so.
    pub fault: Option<Diagnostic>,
    /// The last linear solve met a singular matrix.
    pub singular: bool,
    places: Vec<(u32, u32)>,
}

struct SolveHost<'a, 's> {
    effects: &'a mut Effects<'s>,
    mass: Option<&'a mut Mass>,
    shifted: Option<&'a mut Shifted>,
    singular: &'a mut bool,
    places: &'a mut Vec<(u32, u32)>,
}

impl Host for SolveHost<'_, '_> {
    fn effect(&mut self, memory: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        match (effect, &mut self.shifted, &mut self.mass) {
            (Effect::SolveShifted(buffer), Some(shifted), _) => *self.singular = shifted.solve(memory, buffer, a, b)?,
            (Effect::SolveMass(buffer), _, Some(mass)) => *self.singular = mass.solve(memory, buffer)?,
            (Effect::Place, ..) if self.places.len() >= crate::limits::VALUES / 4 => {
                return Err(Diagnostic::unplaced(format!(
                    "the system's matrix has more entries than the limit of {}",
                    crate::limits::VALUES / 4
                )));
            }
            (Effect::Place, ..) => {
                self.places.try_reserve(1).map_err(too_large)?;
                self.places.push((a as u32, b as u32));
            }
            _ => return self.effects.effect(memory, effect, [a, b]),
        }
        Ok(0.0)
    }
}

impl<'c, 's> Running<'c, 's, '_> {
    pub fn new(compiled: &'c mut Compiled, effects: Effects<'s>, first: usize) -> Self {
        Running {
            compiled,
            effects,
            progress: None,
            first,
            active: first,
            fault: None,
            singular: false,
            places: Vec::new(),
        }
    }

    #[inline]
    fn try_run(&mut self, routine: Routine) -> std::result::Result<(), Fault> {
        let Compiled { machine, mass, prepared, .. } = &mut *self.compiled;
        let shifted = prepared[self.active].shifted.as_mut();
        machine.run(
            routine,
            &mut SolveHost {
                effects: &mut self.effects,
                mass: mass.as_mut(),
                shifted,
                singular: &mut self.singular,
                places: &mut self.places,
            },
        )
    }

    pub fn execute(&mut self, routine: Routine) -> Result<()> {
        self.try_run(routine).map_err(|fault| self.compiled.machine.explain(fault))
    }

    /// Lists a matrix's places, and makes room for its values.
    fn places(&mut self, matrix: Matrix) -> Result<Vec<(u32, u32)>> {
        self.try_run(matrix.places).map_err(|fault| match fault {
            // A matrix that is too large is the fault of the SOLVE, and not of the method's line that asks for it.
            Fault::Host(_, refusal) => refusal,
            other => self.compiled.machine.explain(other),
        })?;
        self.places.shrink_to_fit();
        self.compiled
            .machine
            .program
            .memory
            .replace(matrix.values, Program::zeros(self.places.len()).map_err(too_large)?);
        Ok(std::mem::take(&mut self.places))
    }

    /// Checks that the equations and the highest derivatives pair off.
    pub fn check_structure(&mut self) -> Result<()> {
        let model = &self.compiled.model;
        let mass = model.mass;
        if self.compiled.has_been_checked && !model.has_moving_parts && !mass.is_some_and(|mass| mass.moves) {
            return Ok(());
        }
        let claim = model.prepare_claim(&mut self.compiled.machine.program.memory)?;
        self.execute(claim)?;
        let places = mass.map(|mass| self.places(mass)).transpose()?;
        let Compiled { model, machine, mass: solver, .. } = &mut *self.compiled;
        let matched = places.as_ref().map(|places| Mass::match_rows(&model.layout, places)).transpose()?;
        model.check_owners(&machine.program.memory, matched.as_deref())?;
        *solver = mass
            .zip(places)
            .zip(matched)
            .map(|((matrix, places), matched)| Mass::new(&model.layout, matrix.values, places, &matched, &machine.stop))
            .transpose()?;
        self.compiled.has_been_checked = true;
        Ok(())
    }

    /// Forgets what earlier runs left behind.
    pub fn reset(&mut self) -> Result<()> {
        let Compiled { machine, prepared, mass, .. } = &mut *self.compiled;
        mass.iter_mut().for_each(Mass::restart);
        for prepared in prepared {
            prepared.lowered.unset.iter().for_each(|&flag| machine.program.memory[flag] = 0.0);
        }
        self.list_afresh(self.first)
    }

    /// Activates a method, after dropping the solvers whose places may have moved.
    fn list_afresh(&mut self, number: usize) -> Result<()> {
        for prepared in &mut self.compiled.prepared {
            if prepared
                .lowered
                .linear
                .is_some_and(|(jacobian, mass)| jacobian.moves || mass.is_some_and(|mass| mass.moves))
            {
                prepared.shifted = None;
            }
        }
        self.activate(number)
    }

    fn activate(&mut self, number: usize) -> Result<()> {
        self.active = number;
        let prepared = &self.compiled.prepared[number];
        if let (Some((jacobian, mass)), None) = (prepared.lowered.linear, &prepared.shifted) {
            let (places, mass_places) = (self.places(jacobian)?, mass.map(|mass| self.places(mass)).transpose()?);
            let coupling = self
                .compiled
                .mass
                .as_ref()
                .zip(mass)
                .zip(mass_places)
                .map(|((rows, matrix), places)| (rows, matrix.values, places));
            self.compiled.prepared[number].shifted = Some(Shifted::new(
                &self.compiled.model.layout,
                jacobian.values,
                places,
                coupling,
                &self.compiled.machine.stop,
            )?);
        }
        Ok(())
    }

    fn fatal(&mut self, fault: Diagnostic) -> Interruption {
        self.fault = Some(fault);
        Interruption::Fatal
    }
}

impl Kernel for Running<'_, '_, '_> {
    #[inline]
    fn memory(&mut self) -> &mut Memory {
        &mut self.compiled.machine.program.memory
    }

    #[inline]
    fn run(&mut self, routine: Routine) -> std::result::Result<(), Interruption> {
        self.try_run(routine).map_err(|fault| {
            // Values that are not finite make subscripts and counts fail, and a shorter step may cure them.
            let is_trial = std::mem::take(&mut self.effects.outside)
                || matches!(fault, Fault::Node(_, [value, ..]) if !value.is_finite());
            self.fault = Some(self.compiled.machine.explain(fault));
            if is_trial { Interruption::Trial } else { Interruption::Fatal }
        })
    }

    fn follow_event(&mut self) -> std::result::Result<(), Interruption> {
        self.check_structure().and_then(|()| self.list_afresh(self.active)).map_err(|fault| self.fatal(fault))
    }

    fn plan(&mut self, method: Method) -> std::result::Result<Rc<Plan>, Interruption> {
        let number = match method {
            Method::First => Ok(self.first),
            Method::Stiff => self.compiled.prepare(&built_in("RODAS5P", false), &Names::default()),
        };
        number.and_then(|number| self.activate(number)).map_err(|fault| self.fatal(fault))?;
        Ok(self.compiled.prepared[self.active].lowered.plan.clone())
    }

    fn report(&mut self, time: f64) -> std::result::Result<(), Interruption> {
        if let Some((progress, start, end)) = &mut self.progress {
            progress((time - *start) / (*end - *start));
        }
        self.compiled.machine.stop.check().map_err(|stopped| self.fatal(stopped))
    }
}
