//! A system, lowered: its equations in each form, and the routines made from them.

use super::delays::Delays;
use super::derivative::{derivative, time_derivative};
use super::elimination::eliminate;
use super::explicit::ExplicitForm;
use super::history::{self, History};
use super::implicit::{self, Chain, Implicit, Limit, Newton, Remedy, StartCode};
use super::items::Items;
use super::jacobian::Matrix;
use super::layout::Layout;
use super::pairing::Pairing;
use super::scope::Scope;
use super::sensitivity::{self, Variational};
use super::sliding::{self, Sliding};
use super::taylor::{self, Taylor};
use super::{events, residuals, switches};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Graph, Mode, Program};
use crate::lower::Lowerer;
use crate::name::Name;
use crate::source::Span;
use relmath_runtime::driver::contract::{CONTROL, Routine};
use relmath_runtime::driver::free::Features;
use relmath_runtime::driver::{self, SystemCode};
use relmath_runtime::memory::Memory;
use std::cell::OnceCell;
use std::rc::Rc;

/// Vectors no longer than this are written out component by component.
pub const SHORT_VECTOR: usize = 12;

/// All that a run needs of a system but its values.
pub struct Model {
    pub layout: Rc<Layout>,
    /// What the driver calls.
    pub system: Rc<SystemCode>,
    /// The matrix of the highest derivatives, if they are coupled.
    pub mass: Option<Matrix>,
    /// Present if the system has constraints or algebraic unknowns, or is not linear in its highest derivatives.
    implicit: Option<Implicit>,
    /// Present if the equations are given their limit at the first point.
    pub limit: Option<Limit>,
    /// No equation reads t.
    pub is_autonomous: bool,
    /// The equations have a jump or a corner in time, and not just smooth peaks.
    pub jumps_in_time: bool,
    /// The operations of one evaluation, if it may be written out in place.
    pub inline_cost: Option<usize>,
    /// Where each event is written.
    pub event_spans: Vec<Span>,
    /// The deck's scalars and arrays that the system reads, and those that its events assign.
    pub inputs: Vec<Name>,
    pub event_targets: Vec<Name>,
    /// Those of them whose values each row holds.
    pub histories: Vec<History>,
    /// What it reads of its past, if anything.
    pub delays: Option<Delays>,
    /// It has switches on its unknowns, and could be lowered again to slide along them.
    pub may_slide: bool,
    form: ExplicitForm,
    pairing: Pairing,
    checked_derivative: Option<Routine>,
    features: OnceCell<Option<Features>>,
    linearisation: OnceCell<(Matrix, Option<Matrix>)>,
}

/// The equations as the methods need them. `chains` are those of a system whose constraints have been looked for.
fn explicit_form(
    lowerer: &mut Lowerer,
    items: &Items,
    layout: &Rc<Layout>,
    chains: Option<Vec<Chain>>,
) -> Result<(ExplicitForm, Option<Implicit>)> {
    let written = match &chains {
        Some(chains) => chains.iter().map(|chain| chain.top().clone()).collect(),
        None => residuals::lower(lowerer, items)?,
    };
    let graph = lowerer.graph();
    let has_constraints = chains.iter().flatten().any(|chain| !chain.constraints().is_empty());
    let is_nonlinear = written.iter().any(|equation| !equation.survey(graph).nonlinear.is_empty());
    // In a small system, algebraic unknowns that follow one from another are quickest written out.
    let is_worth_eliminating = is_nonlinear || chains.is_some() && layout.size <= SHORT_VECTOR;
    let mut form = None;
    if is_worth_eliminating && !has_constraints {
        let mut eliminated = written.clone();
        eliminate(graph, layout, &mut eliminated);
        form = Some(ExplicitForm::derive(graph, layout.clone(), &eliminated, false)?);
    }
    let form = match form {
        Some(form) if !form.is_nonlinear => form,
        _ => ExplicitForm::derive(graph, layout.clone(), &written, has_constraints)?,
    };
    if form.is_nonlinear {
        refuse_sensitivities(items, "that is not linear in its highest derivatives")?;
    }
    let plain_chains = || written.into_iter().map(|equation| Chain::new(equation, 1)).collect();
    let chains = chains.or_else(|| form.is_nonlinear.then(plain_chains));
    let implicit = chains.map(|chains| Implicit::new(lowerer.program, chains, &form)).transpose()?;
    Ok((form, implicit))
}

/// Refuses any sensitivities of a system of this kind.
fn refuse_sensitivities(items: &Items, kind: &str) -> Result<()> {
    items.sensitivities.first().map_or(Ok(()), |parameter| Err(sensitivity::refusal(parameter, kind)))
}

impl Model {
    /// Lowers a system whose independent variable has this name.
    pub fn lower(lowerer: &mut Lowerer, items: &Items, variable: Name) -> Result<Model> {
        let mut layout = Layout::new(lowerer, items, variable)?;
        let event_targets = events::declare_targets(lowerer, items, &layout);
        if items.has_boundaries() {
            refuse_sensitivities(items, "with BOUNDARY")?;
        }
        if items.needs.sliding {
            refuse_sensitivities(items, "whose solution slides along a switch")?;
        }
        if !items.sensitivities.is_empty() {
            layout.add_sensitivities(lowerer, items, &event_targets)?;
        }
        let mut layout = Rc::new(layout);
        let mut chains = None;
        let mut delays = None;
        if items.structure.is_some() || items.remedy == Some(Remedy::Combinations) {
            refuse_sensitivities(items, "with algebraic unknowns or constraints")?;
            let (reduced, equations) = implicit::reduce(lowerer, items, layout, &mut delays)?;
            layout = reduced;
            chains = Some(equations);
        }
        let scope = Rc::new(Scope::new(layout.clone()).with_past(items, delays));
        lowerer.with_context(scope.clone(), |lowerer| {
            let (form, implicit) = explicit_form(lowerer, items, &layout, chains)?;
            let newton = implicit.as_ref().and_then(|implicit| implicit.newton);
            let constraints = implicit.as_ref().map_or(Vec::new(), |implicit| implicit.constraints(lowerer.graph()));

            let variational = Variational::new(lowerer, &form)?;
            let form = variational.as_ref().map_or(Ok(form), |variational| variational.equations(lowerer))?;
            let sliding = if items.needs.sliding { Sliding::lower(lowerer.program, &form)? } else { None };
            let form = sliding.as_ref().map_or(form, |sliding| sliding.blended.clone());

            let mass = if form.is_coupled { Some(Matrix::mass(lowerer.program, &form)?) } else { None };
            let pairing = Pairing::new(lowerer.program, &form);
            let fixed = lowerer.links().fixed_cells();
            let derivative = match newton.zip(mass) {
                Some((newton, mass)) => Implicit::derivative(lowerer.program, &form, newton, mass, Mode::Fast),
                None => derivative(lowerer.program, &form, mass, Mode::Fast, &fixed),
            };
            let projection = match (&implicit, mass) {
                (Some(implicit), Some(mass)) if !constraints.is_empty() => {
                    Some(implicit.projection(lowerer.program, &layout, mass)?)
                }
                _ => None,
            };
            let mut row_code = scope.store_quantities(lowerer)?;
            if let Some(sliding) = &sliding {
                row_code = sliding.blend_quantities(lowerer.graph(), row_code);
            }
            if let Some(variational) = &variational {
                row_code = variational.quantities(lowerer, row_code);
            }
            let histories = history::store(lowerer, &layout, &event_targets, &mut row_code);
            let auxiliary = (!row_code.is_empty()).then(|| {
                let routine = lowerer.program.routine_in_pieces(row_code, Mode::Checked);
                let count = layout.quantity_count() + histories.iter().map(History::length).sum::<usize>();
                (lowerer.program.titled(routine, "the auxiliary quantities"), count)
            });
            let events = events::lower(lowerer, items, &layout, variational.as_ref())?;
            let switched = sliding.as_ref().map_or(&form, |sliding| &sliding.held);
            let switches = switches::find(lowerer, switched, &constraints, &events.watched_conditions);
            let delays = scope.delays();
            if delays.is_some() {
                refuse_sensitivities(items, "with delays")?;
            }
            let mut system = SystemCode {
                sensitivities: variational.map(|variational| variational.routines(lowerer)).transpose()?,
                projection,
                anchor: newton.map(|newton| newton.anchor),
                size: layout.size,
                highest: layout.highest,
                derivative,
                auxiliary,
                events: events.events,
                conditions: events.conditions,
                time_switches: switches.in_time,
                state_switches: switches.in_state,
                sliding: sliding
                    .map_or(driver::Sliding::Ignored, |sliding| driver::Sliding::Followed(sliding.surfaces)),
                has_delays: delays.is_some(),
            };
            let takes_limit = items.remedy == Some(Remedy::Limit);
            let limit = if takes_limit { Some(Limit::wrap(lowerer.program, &mut system)?) } else { None };
            let reads_time =
                takes_limit || constraints.iter().any(|(_, value)| lowerer.program.graph.reads(*value, CONTROL));
            // The host finds the present in memory when it reads the past, so such equations are not written out in place.
            let is_short = delays.is_none() && !takes_limit && !form.is_coupled && layout.size <= SHORT_VECTOR;
            Ok(Model {
                layout,
                system: Rc::new(system),
                mass,
                implicit,
                limit,
                is_autonomous: !reads_time && delays.is_none() && form.is_autonomous(lowerer.graph()),
                may_slide: switches.in_state.is_some() && !items.needs.sliding && sliding::is_possible(&form),
                delays,
                jumps_in_time: switches.has_jump_in_time,
                inline_cost: is_short.then(|| form.cost(lowerer.graph())),
                event_spans: events.spans,
                inputs: lowerer.links().inputs(),
                event_targets,
                form,
                pairing,
                checked_derivative: None,
                features: OnceCell::new(),
                linearisation: OnceCell::new(),
                histories,
            })
        })
    }

    /// The routines that every run calls often, and that are therefore compiled at once.
    pub fn busy_routines(&self) -> Vec<Routine> {
        let watch = self.system.conditions.map(|conditions| conditions.watch);
        [self.system.derivative].into_iter().chain(watch).chain(self.system.time_switches).collect()
    }

    /// The derivative's routine again, but failing at the operation that has no finite result.
    pub fn checked_derivative(&mut self, program: &mut Program) -> Routine {
        let iteration = self.newton().zip(self.mass);
        *self.checked_derivative.get_or_insert_with(|| match iteration {
            Some((newton, mass)) => Implicit::derivative(program, &self.form, newton, mass, Mode::Checked),
            None => derivative(program, &self.form, self.mass, Mode::Checked, &[]),
        })
    }

    /// Whether some initial values may follow from the equations, and others contradict them.
    pub fn is_implicit(&self) -> bool {
        self.implicit.is_some()
    }

    /// What the iteration for the highest derivatives works on, if the equations are not linear in them.
    pub fn newton(&self) -> Option<Newton> {
        self.implicit.as_ref()?.newton
    }

    /// The code that makes the initial values of an implicit system consistent.
    pub fn start_code(&self, program: &mut Program) -> Result<StartCode> {
        self.implicit.as_ref().expect("only an implicit system has any").start_code(program, &self.form)
    }

    /// The smooth bumps and steep rises of the equations, if they have any.
    pub fn features(&self, program: &mut Program) -> Option<Features> {
        *self.features.get_or_init(|| switches::features::find(program, &self.form))
    }

    /// A new routine that stores df/dt in the results.
    pub fn time_derivative(&self, program: &mut Program) -> Routine {
        time_derivative(program, &self.form, self.mass)
    }

    /// The routines for df/dz, which all methods share. With coupled derivatives it is M df/dz, with the rows of the
    /// mass matrix, and a second mass matrix goes with it, to be kept while the equations are evaluated elsewhere.
    pub fn linearisation(&self, program: &mut Program) -> Result<(Matrix, Option<Matrix>)> {
        if let Some(&known) = self.linearisation.get() {
            return Ok(known);
        }
        let jacobian = Matrix::jacobian(program, &self.form)?;
        let mass = self.mass.map(|_| Matrix::mass(program, &self.form)).transpose()?;
        Ok(*self.linearisation.get_or_init(|| (jacobian, mass)))
    }

    /// Refuses a system that is not x'' = f(t, x), on behalf of the method of this name.
    pub fn require_second_order(&self, graph: &mut Graph, method: &str) -> Result<()> {
        super::second_order::require(graph, &self.form, method)
    }

    /// A new Taylor series of the solution, or an error that names what has none.
    pub fn taylor(&self, program: &mut Program) -> Result<Taylor> {
        if self.form.is_nonlinear {
            let message = "Taylor coefficients need equations that are linear in their highest derivatives";
            return Err(error(self.form.equations[0].span, message).help("leave out the USE"));
        }
        if let Some(delays) = &self.delays {
            return Err(crate::diagnostic::error(delays.span, "a Taylor series cannot be made of a delayed value")
                .help("write USE AUTOMATIC"));
        }
        if matches!(self.system.sliding, driver::Sliding::Followed(_)) {
            return Err(Diagnostic::unplaced("a Taylor series cannot follow a solution that slides along a switch")
                .help("write USE AUTOMATIC"));
        }
        Taylor::new(program, &self.form, self.mass)
    }

    /// How many jumps and corners the equations are written with.
    pub fn switch_count(&self, graph: &Graph) -> usize {
        taylor::switch_count(graph, &self.form)
    }

    /// Whether the pairing of equations and derivatives, or the places of the mass matrix, can change between runs.
    pub fn has_moving_parts(&self) -> bool {
        self.form.has_moving_parts || self.mass.is_some_and(|mass| mass.moves)
    }

    /// The routine that must be run before `check_pairing`.
    pub fn prepare_pairing(&self, memory: &mut Memory) -> Result<Routine> {
        self.pairing.prepare(&self.form, memory)
    }

    /// Checks that each highest derivative has one equation. `matched` gives each row of the mass matrix its own.
    pub fn check_pairing(&self, memory: &Memory, matched: Option<&[Option<usize>]>) -> Result<()> {
        self.pairing.check(&self.form, memory, matched)
    }

    /// Marks in a message the equation that governs a component of z.
    pub fn blame(&self, failure: Diagnostic, memory: &Memory, component: usize) -> Diagnostic {
        self.pairing.blame(&self.form, memory, component, failure)
    }
}
