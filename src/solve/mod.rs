//! Carries out a SOLVE: compiles the system with its procedure, or finds them compiled, and runs the driver.

mod failure;
mod kernel;
mod matrices;

use crate::data::{Datum, Names};
use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::engine::{Machine, Tier};
use crate::ir::Program;
use crate::limits;
use crate::lower::links::Links;
use crate::lower::{ConstantScalars, Lowerer, Value, Vocabulary};
use crate::name::Name;
use crate::procedure::library::{self, AUTOMATIC, Applied, Method};
use crate::source::Span;
use crate::system::items::Items;
use crate::system::unknowns::Layout;
use crate::system::{Model, initial_values};
use crate::world::{Sink, World};
use kernel::{Prepared, Running};
use relmath_runtime::driver::contract::{ROWS, Stepping};
use relmath_runtime::driver::{self, Counts, Reason, Request};
use relmath_runtime::table::{Rows, Table};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How many compiled systems are kept for later SOLVEs.
const KEPT: usize = 16;
/// Of systems with more unknowns than this, only the last is kept, for the sake of their vectors.
const LARGE: usize = 50_000;
/// From this precision down, AUTOMATIC starts with a method of high order.
const FINE_PRECISION: f64 = 2e-6;
/// VERN9 takes fewer steps than DOP853, but its interpolant costs three times as much. It wins up to this many points.
const FEW_POINTS: usize = 21;

#[derive(Clone)]
pub enum Choice {
    /// STANDARD, handing to AUTOMATIC what it cannot do.
    Default,
    Automatic {
        fixed: bool,
    },
    Method(Method),
}

pub struct Problem {
    pub span: Span,
    pub items: Items,
    pub variable: Name,
    pub request: Request,
    pub choice: Choice,
}

pub struct Solution {
    pub layout: Rc<Layout>,
    pub rows: Arc<Rows>,
    pub statistics: Statistics,
}

/// Where a run that failed had got to.
pub struct LastGood {
    pub time: f64,
    pub state: Vec<f64>,
    pub slopes: Vec<f64>,
}

#[derive(Default)]
pub struct Statistics {
    pub procedure: String,
    pub compiled: bool,
    pub counts: Counts,
    pub preparing: Duration,
    pub stepping: Duration,
}

impl Solution {
    pub fn tables(&self) -> impl Iterator<Item = (Name, Datum)> {
        self.layout.columns().map(|(name, dimensions, columns)| {
            (name, Datum::Function(dimensions, Some(Table { rows: self.rows.clone(), columns })))
        })
    }
}

/// A system's code, with that of the procedures that have been used on it.
struct Compiled {
    items: Items,
    variable: Name,
    /// The deck's own procedure, if one was lowered with it, and all that it applies.
    own_method: Option<(Method, Vec<Applied>)>,
    machine: Machine,
    links: Links,
    model: Model,
    prepared: Vec<Prepared>,
    mass: Option<matrices::Mass>,
    has_been_checked: bool,
    last_good: Option<LastGood>,
}

#[derive(Default)]
pub struct Solver {
    /// The most recently used comes last.
    kept: Vec<Compiled>,
}

/// Told the share of the range that is done.
pub type Progress<'a> = &'a mut dyn FnMut(f64);

fn built_in(name: &str, fixed: bool) -> Method {
    Method::built_in(library::built_in(name).expect("it is built in"), fixed)
}

impl Solver {
    pub fn solve(
        &mut self,
        problem: &Problem,
        world: &mut World,
        sink: &mut dyn Sink,
        progress: Progress,
    ) -> Result<Solution> {
        let started = Instant::now();
        let own_method = match &problem.choice {
            Choice::Method(method) if !matches!(method.vocabulary, Vocabulary::BuiltIn) => {
                Some((method.clone(), method.involved(&world.names)?))
            }
            _ => None,
        };
        let serves = |compiled: &Compiled| {
            let same_method = match (&compiled.own_method, &own_method) {
                (Some(kept), Some(wanted)) => {
                    kept.0.is_same(&wanted.0)
                        && kept.1.len() == wanted.1.len()
                        && kept.1.iter().zip(&wanted.1).all(|(ours, theirs)| library::is_same(ours, theirs))
                }
                (kept, wanted) => kept.is_none() && wanted.is_none(),
            };
            same_method
                && compiled.variable == problem.variable
                && compiled.items.same_dynamics(&problem.items)
                && compiled.links.hold(&world.names)
        };
        let kept = self.kept.iter().rposition(serves).map(|position| self.kept.remove(position));
        self.kept.retain(|other| other.model.layout.size <= LARGE);
        self.kept.drain(..self.kept.len().saturating_sub(KEPT));
        let mut compiled = kept.map_or_else(|| Compiled::new(problem, own_method, world), Ok)?;
        compiled.machine.stop = world.stop.clone();
        let result = compiled.solve(problem, world, sink, progress, started);
        self.kept.push(compiled);
        result.map_err(|failure| failure.or_at(problem.span))
    }

    /// Of the latest run, if it failed on its way.
    pub fn take_last_good(&mut self) -> Option<LastGood> {
        self.kept.last_mut()?.last_good.take()
    }
}

impl Compiled {
    fn new(problem: &Problem, own_method: Option<(Method, Vec<Applied>)>, world: &World) -> Result<Compiled> {
        if problem.items.equations.is_empty() {
            return Err(error(problem.span, "this system has no differential equation")
                .help("write one with a prime, as in Y' = -Y"));
        }
        let (mut program, mut links) = (Program::default(), Links::default());
        let model = Model::lower(
            &mut Lowerer::new(&mut program, &world.names, &mut links, ConstantScalars::None),
            &problem.items,
            problem.variable,
        );
        let model = model.map_err(|fault| fault.or_at(problem.span))?;
        let mut machine = Machine::new(program, world.stop.clone());
        machine.listing = world.listing.clone();
        machine.load(&model.routines(), None, Tier::AtFirstUse);
        machine.compile_now(model.routines());
        let (items, variable) = (problem.items.clone(), problem.variable);
        Ok(Compiled {
            items,
            variable,
            own_method,
            machine,
            links,
            model,
            prepared: Vec::new(),
            mass: None,
            has_been_checked: false,
            last_good: None,
        })
    }

    fn initial(&self, problem: &Problem, world: &mut World) -> Result<Vec<f64>> {
        let layout = &self.model.layout;
        let (z, mut memory) = world.execute(&mut Vec::new(), |lowerer| {
            let mut values = Program::zeros(layout.size)?;
            values.fill(f64::NAN);
            let (z, start) = (lowerer.program.adopt(values), lowerer.graph().constant(problem.request.start));
            lowerer
                .with_local(problem.variable, Value::Number(start), |lowerer| {
                    initial_values(lowerer, &problem.items, layout, z)
                })
                .map(|()| z)
        })?;
        let z = memory.take(z);
        let Some(missing) = z.iter().position(|value| value.is_nan()) else { return Ok(z) };
        let (name, place) = layout.describe(missing, 0);
        Err(error(problem.span, format!("{name} has no initial value"))
            .also(place, "its equation is here")
            .help(format!("add INITIAL {name} = ... to the system")))
    }

    /// The method to start with, and with AUTOMATIC how far it is stable.
    fn first_method(&self, choice: &Choice, request: &Request) -> (Method, Option<f64>) {
        let system = &self.model.system;
        let needs_more = !system.events.is_empty() || self.model.jumps_in_time;
        match *choice {
            Choice::Method(ref method) => (method.clone(), None),
            Choice::Default if !needs_more => (built_in("STANDARD", false), None),
            _ => {
                let (name, limit) =
                    match (request.precision < FINE_PRECISION, request.count <= FEW_POINTS && system.events.is_empty())
                    {
                        (false, _) => ("TSIT5", 3.5),
                        (true, false) => ("DOP853", 6.4),
                        (true, true) => ("VERN9", 4.5),
                    };
                (built_in(name, matches!(choice, Choice::Automatic { fixed: true })), Some(limit))
            }
        }
    }

    fn solve(
        &mut self,
        problem: &Problem,
        world: &mut World,
        sink: &mut dyn Sink,
        progress: Progress,
        started: Instant,
    ) -> Result<Solution> {
        let width = self.model.system.row_width();
        let values = (if problem.request.keeps_rows { problem.request.count } else { 1 })
            .checked_mul(width)
            .filter(|&values| values <= limits::VALUES)
            .ok_or_else(|| {
                let size = number(problem.request.count as f64 * width as f64);
                Diagnostic::unplaced(format!(
                    "the tables would hold {size} values, more than the limit of {}",
                    limits::VALUES
                ))
                .help("save fewer points, with a larger BY")
            })?;
        let (mut choice, mut statistics) = (problem.choice.clone(), Statistics::default());
        loop {
            let (method, stability_limit) = self.first_method(&choice, &problem.request);
            let first = self.prepare(&method, &world.names)?;
            let plan = self.prepared[first].lowered.plan.clone();
            if let (Some(event), true) = (self.model.events.first(), plan.stepping != Stepping::Free) {
                return Err(error(
                    *event,
                    format!("events need a method that steps freely, and {} does not", method.name()),
                )
                .help(match choice {
                    Choice::Automatic { .. } => "leave out WITH FIXED STEP SIZE",
                    _ => "write USE AUTOMATIC",
                }));
            }
            self.with_running(world, sink, first, |running| running.check_structure())?;
            let (initial, request) = (self.initial(problem, world)?, Request { stability_limit, ..problem.request });
            self.machine.program.memory.replace(ROWS, Program::zeros(values)?);
            let can_hand_over = matches!(choice, Choice::Default) && stability_limit.is_none();
            let outcome = self.with_running(world, sink, first, |running| {
                running.progress = Some((&mut *progress, request.start, request.end()));
                running.reset()?;
                if statistics.preparing.is_zero() {
                    statistics.preparing = started.elapsed();
                }
                let system = running.compiled.model.system.clone();
                let driver::Report { result, counts } = driver::solve(running, &system, &request, initial, ());
                statistics.counts += counts;
                match result {
                    Err(failure)
                        if can_hand_over && matches!(failure.reason, Reason::StepFloor | Reason::NotFinite) =>
                    {
                        Ok(Err(failure.time))
                    }
                    result => result.map(Ok).map_err(|failure| running.explain(&failure, problem, &method)),
                }
            });
            let mut values = self.machine.program.memory.take(ROWS);
            match outcome? {
                Ok(driver::Saved { domain, jumps }) => {
                    values.truncate(domain.count() * width);
                    statistics.procedure = if stability_limit.is_some() { AUTOMATIC.to_owned() } else { method.name() };
                    statistics.compiled = self.machine.is_compiled(plan.single.routine);
                    statistics.stepping = started.elapsed() - statistics.preparing;
                    return Ok(Solution {
                        layout: self.model.layout.clone(),
                        rows: Arc::new(Rows { domain, width, values, measured: false, jumps }),
                        statistics,
                    });
                }
                Err(time) => {
                    let note = error(
                        problem.span,
                        format!(
                            "STANDARD reached its smallest step at {} = {}, so AUTOMATIC takes over",
                            problem.variable,
                            number(time)
                        ),
                    );
                    world.notes.push(note.help("to start with it, write USE AUTOMATIC").into_note());
                    choice = Choice::Automatic { fixed: false };
                }
            }
        }
    }

    fn with_running<'p, T>(
        &mut self,
        world: &mut World,
        sink: &mut dyn Sink,
        first: usize,
        work: impl FnOnce(&mut Running<'_, '_, 'p>) -> Result<T>,
    ) -> Result<T> {
        let effects = world.start(&self.links, &mut self.machine.program.memory, sink);
        let mut running = Running::new(self, effects, first);
        let result = work(&mut running);
        let effects = running.effects;
        world.finish(&self.links, &mut self.machine.program.memory, effects, result.is_ok());
        result
    }

    /// The number of a method among those prepared, lowering and compiling it if it is new.
    fn prepare(&mut self, method: &Method, names: &Names) -> Result<usize> {
        if let Some(known) = self.prepared.iter().position(|prepared| prepared.method.is_same(method)) {
            return Ok(known);
        }
        let lowered = crate::procedure::lower(
            &mut Lowerer::new(&mut self.machine.program, names, &mut self.links, ConstantScalars::None),
            &self.model,
            method,
        )?;
        self.machine.load(
            &lowered.routines,
            Some(&lowered.scratch),
            if method.is_compiled() { Tier::AtFirstUse } else { Tier::Interpreted },
        );
        // A dense segment may never be needed.
        let steps = [&lowered.plan.initial, &lowered.plan.multi].into_iter().flatten().chain([&lowered.plan.single]);
        self.machine.compile_now(steps.map(|segment| segment.routine).filter(|_| method.is_compiled()));
        self.prepared.push(Prepared { method: method.clone(), lowered, shifted: None });
        Ok(self.prepared.len() - 1)
    }
}

/// Lowers a procedure with a small system of its own, so that COMPILE reports its mistakes at once.
pub fn try_out(method: &Method, names: &Names) -> Result<()> {
    let items = Items::parse("Y@' = Y@*T@", &Names::default());
    let (mut program, mut links) = (Program::default(), Links::default());
    let model = Model::lower(
        &mut Lowerer::new(&mut program, names, &mut links, ConstantScalars::None),
        &items,
        Name::new("T@"),
    )?;
    let mut lowerer = Lowerer::new(&mut program, names, &mut links, ConstantScalars::None);
    match crate::procedure::lower(&mut lowerer, &model, method) {
        // Scalars, arrays and tables may get their values before the SOLVE.
        Err(_) if lowerer.met_undefined() => Ok(()),
        result => result.map(drop),
    }
}
