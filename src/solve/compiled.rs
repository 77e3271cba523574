//! A system that has been compiled, and can be run with any values of its parameters.

use super::implicit::Iteration;
use super::matrices::{Mass, Shifted};
use super::past::{self, Past};
use super::problem::{Choice, Problem};
use super::stiff::StiffChoice;
use crate::data::Names;
use crate::diagnostic::{Result, error};
use crate::engine::{Listing, Machine, Stop, Tier};
use crate::ir::Program;
use crate::lower::links::Links;
use crate::lower::{ConstantScalars, Lowerer, Vocabulary};
use crate::name::Name;
use crate::procedure::library::{self, Applied, Method};
use crate::procedure::{self, Lowered};
use crate::system::boundary::{self, Conditions};
use crate::system::items::Items;
use crate::system::{Model, same_prehistory};
use relmath_runtime::driver::Keeping;
use relmath_runtime::driver::contract::Stepping;

/// A procedure of the deck's own, with all that it applies.
pub(super) struct OwnMethod {
    method: Method,
    involved: Vec<Applied>,
}

impl OwnMethod {
    /// The one that a problem names, if it names one.
    pub fn of(problem: &Problem, names: &Names) -> Result<Option<OwnMethod>> {
        match &problem.choice {
            Choice::Method(method) if !matches!(method.vocabulary, Vocabulary::BuiltIn) => {
                Ok(Some(OwnMethod { method: method.clone(), involved: method.involved(names)? }))
            }
            _ => Ok(None),
        }
    }
}

impl PartialEq for OwnMethod {
    fn eq(&self, other: &OwnMethod) -> bool {
        self.method.is_same(&other.method)
            && self.involved.len() == other.involved.len()
            && self.involved.iter().zip(&other.involved).all(|(ours, theirs)| library::is_same(ours, theirs))
    }
}

/// A method, lowered for one system.
pub(super) struct Prepared {
    pub method: Method,
    pub lowered: Lowered,
    /// The solver of its linear systems, once a run has needed it.
    pub shifted: Option<Shifted>,
}

/// A system's code, with that of the methods that have been used on it.
pub(super) struct Compiled {
    items: Items,
    variable: Name,
    /// It reads the deck's names just as the equations do, so it is a part of what was compiled.
    own_method: Option<OwnMethod>,
    pub machine: Machine,
    pub links: Links,
    pub model: Model,
    /// Its boundary conditions, if it has any.
    pub conditions: Option<Conditions>,
    pub prepared: Vec<Prepared>,
    /// The solver for coupled derivatives, once the equations have been paired with them.
    pub mass: Option<Mass>,
    pub has_been_paired: bool,
    /// Finds the highest derivatives, if the equations are not linear in them.
    pub iteration: Option<Iteration>,
    /// The stiff method, once a run has asked for it.
    pub stiff: Option<StiffChoice>,
    /// How its delays have fared.
    pub past: Past,
    /// A run has ended because the solution seems to slide along a switch.
    pub has_slid: bool,
}

impl Compiled {
    /// Compiles a problem's system. `names` says what each name is; their values are read at each run.
    pub fn new(
        problem: &Problem,
        own_method: Option<OwnMethod>,
        names: &Names,
        stop: Stop,
        listing: Option<Listing>,
    ) -> Result<Compiled> {
        if problem.items.equations.is_empty() {
            return Err(error(problem.span, "this system has no differential equation")
                .help("write one with a prime, as in Y' = -Y"));
        }
        let mut program = Program::default();
        let mut links = Links::default();
        let constants = problem.items.sought_constants(problem.variable, names)?;
        let seeking = boundary::names_while_seeking(&constants, names);
        let names = seeking.as_ref().unwrap_or(names);
        let items = problem.items.with_constants(&constants, names);
        let mut lowerer = Lowerer::new(&mut program, names, &mut links, ConstantScalars::None);
        let model = Model::lower(&mut lowerer, &items, problem.variable)?;
        let conditions = items
            .has_boundaries()
            .then(|| Conditions::lower(&mut lowerer, &items, &model.layout, &constants))
            .transpose()?;
        drop(lowerer);
        let keeping = if problem.items.needs.whole_past { Keeping::All } else { Keeping::Needed };
        program.memory.trajectory = past::trajectory(&model, keeping);
        let mut machine = Machine::new(program, stop);
        machine.listing = listing;
        machine.is_eager = wants_machine_code(problem, &machine);
        machine.load(&model.busy_routines(), None, Tier::WhenProven);
        machine.compile_ahead(model.busy_routines());
        let mut compiled = Compiled {
            past: Past::default(),
            has_slid: false,
            items: problem.items.clone(),
            variable: problem.variable,
            own_method,
            machine,
            links,
            iteration: model.newton().map(|newton| Iteration::new(newton, model.layout.tail())),
            model,
            conditions,
            prepared: Vec::new(),
            mass: None,
            has_been_paired: false,
            stiff: None,
        };
        if let Some(method) = compiled.own_method.as_ref().map(|own| own.method.clone()) {
            compiled.lower_method(&method, names)?;
        }
        Ok(compiled)
    }

    /// Whether this is what compiling the problem with these names would give.
    pub fn serves(&self, problem: &Problem, own_method: &Option<OwnMethod>, names: &Names) -> bool {
        self.variable == problem.variable
            && self.items.same_dynamics(&problem.items)
            && (self.model.delays.is_none() || same_prehistory(&self.items, &problem.items, self.variable))
            && self.own_method == *own_method
            && self.links.hold(names)
    }

    /// The place of a method in `prepared`. It is the system's own method, or a built-in one that may be new to it.
    pub fn prepare(&mut self, method: &Method) -> Result<usize> {
        if let Some(known) = self.prepared.iter().position(|prepared| prepared.method.is_same(method)) {
            return Ok(known);
        }
        self.lower_method(method, &Names::default())?;
        Ok(self.prepared.len() - 1)
    }

    fn lower_method(&mut self, method: &Method, names: &Names) -> Result<()> {
        let mut lowerer = Lowerer::new(&mut self.machine.program, names, &mut self.links, ConstantScalars::None);
        let lowered = procedure::lower(&mut lowerer, &self.model, method)?;
        drop(lowerer);
        let tier = match lowered.plan.stepping {
            _ if !method.is_compiled() => Tier::Interpreted,
            // Where the deck names no method, the test for stiffness keeps each run of a free one short.
            Stepping::Free => Tier::WhenProven,
            Stepping::Grid | Stepping::Fixed => Tier::AtFirstUse,
        };
        self.machine.load(&lowered.routines, Some(&lowered.scratch), tier);
        if method.is_compiled() {
            // A dense segment may never be needed.
            let plan = &lowered.plan;
            let stepping = plan.initial.iter().chain(&plan.multi).chain([&plan.single]);
            self.machine.compile_ahead(stepping.map(|segment| segment.routine));
        }
        self.prepared.push(Prepared { method: method.clone(), lowered, shifted: None });
        Ok(())
    }
}

/// Whether a problem's code is compiled at once: if the deck names its method, or the code is to be shown. Otherwise
/// a small SOLVE is over sooner than compiling would be.
pub(super) fn wants_machine_code(problem: &Problem, machine: &Machine) -> bool {
    matches!(problem.choice, Choice::Method(_) | Choice::Automatic { .. }) || machine.listing.is_some()
}

/// A built-in method that is known to exist.
pub(super) fn built_in(name: &str, fixed: bool) -> Method {
    Method::built_in(library::built_in(name).expect("it is built in"), fixed)
}

/// Lowers a procedure with a small system of its own, so that COMPILE reports its mistakes at once.
pub fn try_out(method: &Method, names: &Names) -> Result<()> {
    let items = Items::parse("Y@'' = Y@*T@", &Names::default());
    let mut program = Program::default();
    let mut links = Links::default();
    let model = Model::lower(
        &mut Lowerer::new(&mut program, names, &mut links, ConstantScalars::None),
        &items,
        Name::new("T@"),
    )?;
    let mut lowerer = Lowerer::new(&mut program, names, &mut links, ConstantScalars::None);
    match procedure::lower(&mut lowerer, &model, method) {
        // Scalars, arrays and tables may get their values before the SOLVE.
        Err(_) if lowerer.met_undefined() => Ok(()),
        result => result.map(drop),
    }
}
