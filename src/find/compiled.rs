//! A FIND's code, and its evaluation with the deck's values.

use crate::data::{Dimensions, Names};
use crate::diagnostic::{Diagnostic, Result};
use crate::effects::Effects;
use crate::engine::{Host, Machine, Tier};
use crate::ir::{Effect, Fault, Kind, Program};
use crate::limits;
use crate::lower::links::Links;
use crate::lower::{ConstantScalars, Lowerer};
use crate::syntax::ast::{Find, Named};
use crate::system::Algebraic;
use crate::tables::Tables;
use crate::world::World;
use relmath_runtime::driver::contract::{Routine, STATE};
use relmath_runtime::memory::Memory;
use relmath_runtime::nonlinear;
use relmath_runtime::table::Interpolation;
use std::sync::Arc;

/// An entry of the Jacobian takes the room of eight numbers, with its place, copies and factors.
const MOST_ENTRIES: usize = limits::VALUES / 8;

/// One FIND statement, compiled.
pub struct Compiled {
    find: Arc<Find>,
    pub unknowns: Vec<(Named, Dimensions)>,
    pub code: Algebraic,
    machine: Machine,
    links: Links,
    /// The solver of an earlier run, if the Jacobian's places are the same in each.
    pub solver: Option<nonlinear::Solver>,
}

impl Compiled {
    pub fn new(find: &Arc<Find>, unknowns: Vec<(Named, Dimensions)>, world: &World) -> Result<Compiled> {
        let mut program = Program::default();
        let mut links = Links::default();
        let mut lowerer = Lowerer::new(&mut program, &world.names, &mut links, ConstantScalars::None);
        let code = Algebraic::lower(&mut lowerer, &unknowns, find)?;
        drop(lowerer);
        let mut machine = Machine::new(program, world.stop.clone());
        machine.load(&code.busy_routines(), None, Tier::WhenProven);
        Ok(Compiled { find: find.clone(), unknowns, code, machine, links, solver: None })
    }

    /// Whether this is what compiling the statement with these names would give.
    pub fn serves(&self, find: &Arc<Find>, unknowns: &[(Named, Dimensions)], names: &Names) -> bool {
        Arc::ptr_eq(&self.find, find)
            && self.unknowns.iter().zip(unknowns).all(|(ours, theirs)| ours.1 == theirs.1)
            && self.links.hold(names)
    }

    /// Does `work` with the deck's values, and its tables read exactly.
    pub fn with_values<T>(&mut self, world: &mut World, work: impl FnOnce(&mut Evaluator) -> Result<T>) -> Result<T> {
        self.machine.stop = world.stop.clone();
        let tables = self.links.bind(&mut world.names, &mut self.machine.program.memory);
        let most_rows = tables.iter().map(|bound| bound.table.rows.domain.count()).max().unwrap_or(0);
        let mut printed = Vec::new();
        let tables = Tables::new(tables, Interpolation::Exact, world.resolver.clone());
        let host =
            FindHost { effects: Effects::new(tables, self.links.texts.clone(), &mut printed), places: Vec::new() };
        let mut evaluator =
            Evaluator { code: &self.code, machine: &mut self.machine, host, fault: None, fatal: None, most_rows };
        let result = work(&mut evaluator);
        let Evaluator { fatal, host, .. } = evaluator;
        world.tell_of_doubt(host.effects.tables.doubtful);
        self.links.release(&mut world.names, &mut self.machine.program.memory, false);
        world.stop.check()?;
        fatal.map_or(result, Err)
    }
}

/// Collects the places of a matrix, and leaves the rest to `effects`.
struct FindHost<'a> {
    effects: Effects<'a>,
    places: Vec<(u32, u32)>,
}

impl Host for FindHost<'_> {
    fn effect(&mut self, memory: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        if effect != Effect::Place {
            return self.effects.effect(memory, effect, [a, b]);
        }
        if self.places.len() >= MOST_ENTRIES || self.places.try_reserve(1).is_err() {
            let message = format!("the equations' matrix is past the memory, or the limit of {MOST_ENTRIES} entries");
            return Err(Diagnostic::unplaced(message).help("couple fewer unknowns in each equation"));
        }
        self.places.push((a as u32, b as u32));
        Ok(0.0)
    }
}

/// A compiled FIND while it runs.
pub struct Evaluator<'a> {
    pub code: &'a Algebraic,
    machine: &'a mut Machine,
    host: FindHost<'a>,
    /// Why the code first had no value.
    fault: Option<Fault>,
    /// A failure that no other point would avoid.
    fatal: Option<Diagnostic>,
    /// The length of the longest table that is read.
    pub most_rows: usize,
}

impl Evaluator<'_> {
    /// The program's memory, which holds what its routines have stored.
    pub fn memory(&mut self) -> &mut Memory {
        &mut self.machine.program.memory
    }

    /// Runs a routine that reads no unknown.
    pub fn execute(&mut self, routine: Routine) -> Result<()> {
        self.machine.execute(routine, &mut self.host)
    }

    /// The places that a routine lists.
    pub fn places(&mut self, routine: Routine) -> Result<Vec<(u32, u32)>> {
        self.execute(routine).map(|()| std::mem::take(&mut self.host.places))
    }

    /// Runs a routine at a point, and tells whether it got through.
    pub fn run_at(&mut self, routine: Routine, point: &[f64]) -> bool {
        if self.is_stopped() {
            return false;
        }
        self.memory()[STATE].copy_from_slice(point);
        let Err(fault) = self.machine.run(routine, &mut self.host) else { return true };
        self.host.effects.integrals.abandon();
        let graph = &self.machine.program.graph;
        match fault {
            Fault::Node(id, _) if matches!(graph.kind(id), Kind::Index(_)) && !graph.reads(id, STATE) => {
                self.fatal = Some(self.machine.explain(fault));
            }
            Fault::Overrun | Fault::Stopped => self.fatal = Some(self.machine.explain(fault)),
            _ => _ = self.fault.get_or_insert(fault),
        }
        false
    }

    /// Whether the search should end.
    pub fn is_stopped(&self) -> bool {
        self.fatal.is_some() || self.machine.stop.is_set()
    }

    /// Why the code had no value at the first point where it had none.
    pub fn first_fault(&mut self) -> Option<Diagnostic> {
        self.fault.take().map(|fault| self.machine.explain(fault))
    }
}
