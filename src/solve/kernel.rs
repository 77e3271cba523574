//! A compiled system as the driver sees it, and the host of its code.

use super::compiled::Compiled;
use super::implicit::Iteration;
use super::matrices::{Mass, Places, Shifted, too_large};
use super::past::Past;
use super::stiff::{FEW_UNKNOWNS, StiffChoice};
use crate::diagnostic::{Diagnostic, Result};
use crate::effects::Effects;
use crate::engine::Host;
use crate::ir::{Effect, Fault, Kind, Program};
use crate::limits;
use crate::system::Matrix;

use relmath_runtime::driver::contract::{Interruption, Kernel, Method, Plan, Routine};
use relmath_runtime::memory::Memory;
use std::rc::Rc;

/// An entry of a matrix takes the room of four numbers: its place, its value, and that value's copy and factor.
const MOST_ENTRIES: usize = limits::VALUES / 4;

/// A compiled system while one run uses it.
pub struct Running<'a> {
    pub(super) compiled: &'a mut Compiled,
    pub(super) effects: Effects<'a>,
    /// Told the time that the run has reached, now and then.
    progress: &'a mut dyn FnMut(f64),
    /// The method that the run starts with, and the one whose code is running, by their places among those prepared.
    pub(super) first: usize,
    pub(super) active: usize,
    /// Why the last routine that stopped short did so.
    pub(super) fault: Option<Diagnostic>,
    /// The last linear solve met a singular matrix.
    pub(super) singular: bool,
    /// Those of the matrix that is being listed.
    places: Places,
    /// The solver that was made to choose the stiff method, until that takes it over.
    weighed: Option<Shifted>,
}

/// Answers the effects of linear algebra, and leaves the rest to `effects`.
struct SolveHost<'a, 's> {
    effects: &'a mut Effects<'s>,
    mass: Option<&'a mut Mass>,
    iteration: Option<&'a mut Iteration>,
    shifted: Option<&'a mut Shifted>,
    singular: &'a mut bool,
    places: &'a mut Places,
    past: &'a mut Past,
}

impl Host for SolveHost<'_, '_> {
    fn effect(&mut self, memory: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        match (effect, &mut self.shifted, &mut self.mass) {
            (Effect::SolveShifted(buffer), Some(shifted), _) => *self.singular = shifted.solve(memory, buffer, a, b)?,
            (Effect::SolveMass(buffer), _, Some(mass)) => *self.singular = mass.solve(memory, buffer)?,
            (Effect::BeginIteration, ..) if let Some(iteration) = &mut self.iteration => iteration.begin(memory),
            (Effect::Iterate, _, Some(mass)) if let Some(iteration) = &mut self.iteration => {
                iteration.improve(memory, mass)?
            }
            (Effect::Place, ..) if self.places.len() >= MOST_ENTRIES => {
                return Err(Diagnostic::unplaced(format!(
                    "the system's matrix has more entries than the limit of {MOST_ENTRIES}"
                )));
            }
            (Effect::Place, ..) => {
                self.places.try_reserve(1).map_err(too_large)?;
                self.places.push((a as u32, b as u32));
            }
            (Effect::Past { order, follows_state }, ..) => return self.past.read(memory, order, follows_state, [a, b]),
            (Effect::Breaks, ..) => return Ok(memory.trajectory.breaks_passed(a) as f64),
            _ => return self.effects.effect(memory, effect, [a, b]),
        }
        Ok(0.0)
    }
}

impl<'a> Running<'a> {
    pub(super) fn new(
        compiled: &'a mut Compiled,
        effects: Effects<'a>,
        progress: &'a mut dyn FnMut(f64),
        first: usize,
    ) -> Self {
        Running {
            compiled,
            effects,
            progress,
            first,
            active: first,
            fault: None,
            singular: false,
            places: Vec::new(),
            weighed: None,
        }
    }

    #[inline]
    fn try_run(&mut self, routine: Routine) -> std::result::Result<(), Fault> {
        let Compiled { machine, mass, prepared, iteration, past, .. } = &mut *self.compiled;
        let mut host = SolveHost {
            iteration: iteration.as_mut(),
            effects: &mut self.effects,
            mass: mass.as_mut(),
            shifted: prepared[self.active].shifted.as_mut(),
            singular: &mut self.singular,
            places: &mut self.places,
            past,
        };
        machine.run(routine, &mut host)
    }

    /// Runs a routine, and explains any fault.
    pub(super) fn execute(&mut self, routine: Routine) -> Result<()> {
        self.try_run(routine).map_err(|fault| self.explain_fault(fault))
    }

    fn explain_fault(&self, fault: Fault) -> Diagnostic {
        let machine = &self.compiled.machine;
        let is_linear_algebra = |node| {
            let kind = machine.program.graph.kind(node);
            matches!(
                kind,
                Kind::HostCall(Effect::Place | Effect::SolveShifted(_) | Effect::SolveMass(_) | Effect::Iterate)
            )
        };
        match fault {
            // A matrix that is too large or too slow is the fault of the SOLVE, and not of a line in its method.
            Fault::Host(node, refusal) if is_linear_algebra(node) => refusal,
            other => machine.explain(other),
        }
    }

    /// Lists a matrix's places, and makes room for its values.
    pub(super) fn list(&mut self, matrix: Matrix) -> Result<Places> {
        self.execute(matrix.places)?;
        self.places.shrink_to_fit();
        let values = Program::zeros(self.places.len()).map_err(too_large)?;
        self.memory().replace(matrix.values, values);
        Ok(std::mem::take(&mut self.places))
    }

    /// Checks that the equations and the highest derivatives pair off, unless that is known already.
    pub(super) fn pair_equations(&mut self) -> Result<()> {
        let Compiled { model, machine, has_been_paired, .. } = &mut *self.compiled;
        if *has_been_paired && !model.has_moving_parts() {
            return Ok(());
        }
        let routine = model.prepare_pairing(&mut machine.program.memory)?;
        self.execute(routine)?;
        if let Some(matrix) = self.compiled.model.mass {
            let places = self.list(matrix)?;
            let Compiled { model, machine, mass, .. } = &mut *self.compiled;
            let matched = Mass::match_rows(&model.layout, &places)?;
            model.check_pairing(&machine.program.memory, Some(&matched))?;
            *mass = Some(Mass::new(&model.layout, matrix.values, places, &matched, &machine.stop)?);
        } else {
            self.compiled.model.check_pairing(&self.compiled.machine.program.memory, None)?;
        }
        self.compiled.has_been_paired = true;
        Ok(())
    }

    /// Forgets what earlier runs left behind.
    pub(super) fn reset(&mut self) -> Result<()> {
        self.pair_equations()?;
        let Compiled { machine, prepared, mass, iteration, .. } = &mut *self.compiled;
        if let Some(iteration) = iteration {
            iteration.restart();
        }
        if let Some(mass) = mass {
            mass.restart();
        }
        for &flag in prepared.iter().flat_map(|prepared| &prepared.lowered.unset) {
            machine.program.memory[flag] = 0.0;
        }
        self.drop_moving_solvers();
        self.activate(self.first)
    }

    /// Drops the solvers of those matrices whose places may have moved.
    fn drop_moving_solvers(&mut self) {
        self.weighed = None;
        for prepared in &mut self.compiled.prepared {
            if let Some((jacobian, mass)) = prepared.lowered.linear
                && (jacobian.moves || mass.is_some_and(|mass| mass.moves))
            {
                prepared.shifted = None;
            }
        }
    }

    /// Makes a prepared method the running one, with a solver for its linear systems if it has any.
    fn activate(&mut self, method: usize) -> Result<()> {
        self.active = method;
        let prepared = &self.compiled.prepared[method];
        if let (Some(matrices), None) = (prepared.lowered.linear, &prepared.shifted) {
            self.compiled.prepared[method].shifted = Some(self.solver_of(matrices)?);
        }
        Ok(())
    }

    /// A solver for the linear systems of a Jacobian, and of the mass matrix that goes with it.
    fn solver_of(&mut self, (jacobian, own_mass): (Matrix, Option<Matrix>)) -> Result<Shifted> {
        let places = self.list(jacobian)?;
        let own_mass = own_mass.map(|matrix| self.list(matrix).map(|places| (matrix.values, places))).transpose()?;
        let Compiled { model, machine, mass, .. } = &mut *self.compiled;
        let coupling = mass.as_ref().zip(own_mass).map(|(mass, (values, places))| (mass, values, places));
        Shifted::new(&model.layout, jacobian, places, coupling, &machine.stop)
    }

    /// The stiff method that suits the system. For a large one, that depends on the structure of its Jacobian.
    fn stiff_choice(&mut self) -> Result<StiffChoice> {
        let Compiled { model, machine, stiff, .. } = &mut *self.compiled;
        let unknowns = model.layout.size;
        if let Some(known) = stiff.or((unknowns <= FEW_UNKNOWNS).then_some(StiffChoice::SMALL)) {
            return Ok(known);
        }
        let matrices = model.linearisation(&mut machine.program)?;
        let shifted = self.solver_of(matrices)?;
        let choice = StiffChoice::weigh(unknowns, self.memory()[matrices.0.values].len(), shifted.work());
        self.compiled.stiff = Some(choice);
        self.weighed = Some(shifted);
        Ok(choice)
    }

    /// The place of the stiff method among those prepared.
    fn prepare_stiff(&mut self) -> Result<usize> {
        let method = self.stiff_choice()?.method();
        let prepared = self.compiled.prepare(&method)?;
        if let Some(shifted) = self.weighed.take() {
            self.compiled.prepared[prepared].shifted = Some(shifted);
        }
        Ok(prepared)
    }

    fn fatal(&mut self, fault: Diagnostic) -> Interruption {
        self.fault = Some(fault);
        Interruption::Fatal
    }
}

impl Kernel for Running<'_> {
    #[inline]
    fn memory(&mut self) -> &mut Memory {
        &mut self.compiled.machine.program.memory
    }

    #[inline]
    fn run(&mut self, routine: Routine) -> std::result::Result<(), Interruption> {
        self.try_run(routine).map_err(|fault| {
            // Values that are not finite make subscripts and counts fail, and a shorter step may cure them.
            let is_trial = std::mem::take(&mut self.effects.tables.was_outside)
                || std::mem::take(&mut self.compiled.past.was_ahead)
                || matches!(fault, Fault::Node(_, [value, ..]) if !value.is_finite());
            self.fault = Some(self.explain_fault(fault));
            if is_trial { Interruption::Trial } else { Interruption::Fatal }
        })
    }

    fn follow_event(&mut self) -> std::result::Result<(), Interruption> {
        self.drop_moving_solvers();
        self.pair_equations().and_then(|()| self.activate(self.active)).map_err(|fault| self.fatal(fault))
    }

    fn plan(&mut self, method: Method) -> std::result::Result<Rc<Plan>, Interruption> {
        let prepared = match method {
            Method::First => Ok(self.first),
            Method::Stiff => self.prepare_stiff(),
            Method::Series => self.compiled.prepare_series(),
        };
        prepared.and_then(|prepared| self.activate(prepared)).map_err(|fault| self.fatal(fault))?;
        Ok(self.compiled.prepared[self.active].lowered.plan.clone())
    }

    fn price_of_stiff_step(&mut self) -> std::result::Result<Option<f64>, Interruption> {
        self.stiff_choice().map(|choice| choice.price).map_err(|fault| self.fatal(fault))
    }

    fn steps_that_repay_series(&mut self) -> Option<f64> {
        self.compiled.steps_that_repay_series()
    }

    fn report(&mut self, time: f64) -> std::result::Result<(), Interruption> {
        (self.progress)(time);
        self.compiled.machine.stop.check().map_err(|stopped| self.fatal(stopped))
    }
}
