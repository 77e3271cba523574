//! From a list of equations to routines for z' = f(t, z).
//!
//! `items` gathers the parts of a system, `sorting` finds its equations among them, and `unknowns` lays out z.
//! `equations` solves for the highest derivatives, with the help of `elimination` where one is a function of others.
//! `jacobian` differentiates the result, and `events` and `switches` serve the driver's search for discontinuities.

mod elimination;
mod equations;
mod events;
mod initial;
pub mod items;
pub mod jacobian;
mod sorting;
mod switches;
pub mod unknowns;

pub use initial::initial_values;

use crate::diagnostic::Result;
use crate::ir::{Graph, Id, Mode, Program, Stmt, Var};
use crate::lower::{Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::Clause;
use items::Items;
use relmath_runtime::driver::{self, contract::*};
use relmath_runtime::memory::Buffer;
use std::rc::Rc;
use unknowns::{Layout, Scope};

/// Vectors no longer than this are written out component by component.
pub const SHORT_VECTOR: usize = 12;

/// A FOR or IF clause, lowered.
#[derive(Clone, Copy)]
enum Wrapper {
    For(Var, Id),
    If(Id),
}

/// Puts statements inside their clauses, which are listed outermost first.
fn wrap(wrappers: &[Wrapper], body: Vec<Stmt>, independent: bool) -> Vec<Stmt> {
    wrappers.iter().rev().fold(body, |body, wrapper| match *wrapper {
        Wrapper::For(counter, count) => vec![Stmt::Loop { counter, count, body, independent, fold: None }],
        Wrapper::If(condition) => vec![Stmt::when(condition, body)],
    })
}

/// Lowers something inside its clauses, which are listed innermost first.
fn within<T>(
    lowerer: &mut Lowerer,
    clauses: &[Clause],
    wrappers: &mut Vec<Wrapper>,
    inner: &mut dyn FnMut(&mut Lowerer) -> Result<T>,
) -> Result<Option<T>> {
    let Some((outermost, rest)) = clauses.split_last() else { return inner(lowerer).map(Some) };
    crate::limits::deeper(|| match outermost {
        Clause::For(over) => {
            let range = lowerer.with_whole_constants(|lowerer| lowerer.range(over, None))?;
            let (counter, value) = lowerer.run_through(range);
            wrappers.push(Wrapper::For(counter, range.count));
            if range.count == Id::ZERO {
                Ok(None)
            } else {
                lowerer.with_local(over.variable.name, Value::Number(value), |lowerer| {
                    within(lowerer, rest, wrappers, inner)
                })
            }
        }
        Clause::If(condition) => {
            let condition = lowerer.with_whole_constants(|lowerer| lowerer.condition(condition))?;
            wrappers.push(Wrapper::If(condition));
            if condition == Id::ZERO { Ok(None) } else { within(lowerer, rest, wrappers, inner) }
        }
    })
}

fn varies(graph: &Graph, id: Id) -> bool {
    [CONTROL, STATE, SLOPE].into_iter().any(|buffer| graph.reads(id, buffer))
}

/// One equation, for each value of its FOR clauses.
struct Row {
    span: Span,
    wrappers: Vec<Wrapper>,
    /// Where in z' its highest derivative goes, unless the derivatives are coupled.
    target: Option<Id>,
    /// That derivative's value; when coupled, the right side less the left.
    value: Id,
    /// What was divided by to find that value, and the failure to report where it is zero.
    coefficient: Option<(Id, Id)>,
}

/// A system, lowered.
pub struct Model {
    pub layout: Rc<Layout>,
    pub system: driver::System,
    rows: Vec<Row>,
    /// For each highest derivative, one more than the number of its equation; negative for a second one.
    owners: Buffer,
    claim: Routine,
    /// The matrix of the highest derivatives, if they are coupled.
    pub mass: Option<jacobian::Matrix>,
    pub is_autonomous: bool,
    pub jumps_in_time: bool,
    /// The operations of one evaluation, if it may be written out in place.
    pub inline_cost: Option<usize>,
    /// Where each event is written.
    pub events: Vec<Span>,
    /// The deck's scalars and arrays that the equations read.
    pub inputs: Vec<Name>,
    /// Which elements the equations are for, or involve, depends on values that may change between runs.
    pub has_moving_parts: bool,
}

impl Model {
    pub fn lower(lowerer: &mut Lowerer, items: &Items, variable: Name) -> Result<Model> {
        let layout = Rc::new(Layout::new(lowerer, items, variable)?);
        let scope = Rc::new(Scope::new(layout.clone()));
        lowerer.with_context(scope.clone(), |lowerer| {
            events::declare_assigned_scalars(lowerer, items, &layout);
            let mut model = equations::lower(lowerer, items, layout)?;
            model.system.auxiliary = scope.quantities_routine(lowerer)?;
            let conditions = events::lower(lowerer, items, &mut model)?;
            switches::add(lowerer, &mut model, &conditions);
            model.inputs = lowerer.links().inputs();
            Ok(model)
        })
    }

    /// The derivative's routine again, but failing at the operation that has no finite result.
    pub fn checked_derivative(&self, program: &mut Program) -> Routine {
        equations::derivative(program, self, Mode::Checked)
    }

    pub fn routines(&self) -> Vec<Routine> {
        let system = &self.system;
        let events = system.conditions.map(|conditions| conditions.watch);
        [system.derivative].into_iter().chain(events).chain(system.time_switches).collect()
    }
}
