//! Readings of the past, such as `Y(T - 1)`.
//!
//! Each load of z becomes a request to the host, which holds the trajectory. Where an initial value mentions the
//! independent variable, its expression stands in the equations for the times before the start, so that its jumps
//! are switches and its slope is known like any other.

use super::constants::Constants;
use super::items::Items;
use super::layout::{Layout, Quantity, Unknown};
use super::scope::array_quantity;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Effect, Graph, Id, Kind, Op, Var};
use crate::lower::{Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::Equation;
use relmath_runtime::driver::contract::{ARGUMENT, CONTROL, SLOPE, STATE};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

/// What a system reads of its past.
#[derive(Clone)]
pub struct Delays {
    /// Where the first reading is written.
    pub span: Span,
    /// The components of z that are read.
    pub components: Vec<Range<usize>>,
    /// One for each argument that does not mention the independent variable.
    pub warnings: Vec<Diagnostic>,
}

/// An unknown or one of its lower derivatives before the start, in the lowerer's element variable and in `time`.
#[derive(Clone, Copy)]
struct Prehistory {
    time: Var,
    value: Id,
}

/// Lowers the readings of one system.
pub(super) struct Reader {
    items: Items,
    layout: Rc<Layout>,
    /// For each function that is read, by its start in z: its prehistory, unless that is constant.
    prehistories: FxHashMap<usize, Option<Prehistory>>,
    /// The arguments that have been warned of.
    doubted: Vec<Span>,
    pub found: Option<Delays>,
}

fn mentions(initial: &Equation, variable: Name) -> bool {
    let mut is_mentioned = false;
    initial.right.each_free(&mut Vec::new(), &mut |reference| is_mentioned |= reference.name.name == variable);
    is_mentioned
}

/// Whether the code for one system's past serves another with the same equations.
pub fn same_prehistory(ours: &Items, theirs: &Items, variable: Name) -> bool {
    ours.initials.iter().map(Arc::as_ptr).eq(theirs.initials.iter().map(Arc::as_ptr))
        || !ours.initials.iter().chain(&theirs.initials).any(|initial| mentions(initial, variable))
}

impl Reader {
    pub fn new(items: &Items, layout: Rc<Layout>, found: Option<Delays>) -> Reader {
        Reader { items: items.clone(), layout, prehistories: FxHashMap::default(), doubted: Vec::new(), found }
    }

    /// Whether an item has this for its whole left side, as in `Y(0) = 1`.
    pub fn is_left_side(&self, span: Span) -> bool {
        self.items.equations.iter().chain(&self.items.quantities).any(|item| item.left.span == span)
    }

    /// What `value`, which the deck calls `name`, was at another time.
    pub fn read(&mut self, lowerer: &mut Lowerer, name: &str, value: Id, time: Id, span: Span) -> Result<Id> {
        self.check(lowerer, name, value, span)?;
        let mut offsets = Vec::new();
        let graph = lowerer.graph();
        graph.explore(value, &mut |id| {
            if graph.kind(id) == Kind::Load(STATE) {
                offsets.push(graph.operands(id)[0]);
            }
            true
        });
        self.found.get_or_insert(Delays { span, components: Vec::new(), warnings: Vec::new() });
        let mut starts = FxHashMap::default();
        for offset in offsets {
            starts.insert(offset, self.follow(lowerer, offset, span)?);
        }
        let graph = &*lowerer.graph();
        // The parameter of a recursive formula may well stand for a time.
        let may_be_parameter = !graph.free_vars(time).is_empty() && !graph.reads(time, STATE);
        if !graph.reads(time, CONTROL) && !may_be_parameter {
            self.doubt(name, span);
        }
        let element = lowerer.element_var();
        let shift = Shift { time, element, starts: &starts, prehistories: &self.prehistories };
        let graph = lowerer.at(span);
        Ok(shift.apply(graph, value, graph.site))
    }

    fn doubt(&mut self, name: &str, span: Span) {
        let (Some(found), false) = (&mut self.found, self.doubted.contains(&span)) else { return };
        self.doubted.push(span);
        let variable = self.layout.variable;
        let warning =
            error(span, format!("this reads {name} at an earlier {variable}, by an argument without {variable}"))
                .help(format!("to multiply, write {name}*(...)"));
        found.warnings.push(warning.into_warning());
    }

    /// Refuses a value whose past the trajectory does not determine.
    fn check(&self, lowerer: &mut Lowerer, name: &str, value: Id, span: Span) -> Result<()> {
        let variable = self.layout.variable;
        let graph = &*lowerer.graph();
        if graph.reads(value, SLOPE) {
            let what = if graph.kind(value) == Kind::Load(SLOPE) { "is" } else { "depends on" };
            return Err(error(
                span,
                format!("{name} {what} a highest derivative or an algebraic unknown, so it cannot be delayed"),
            )
            .note("equations of neutral type cannot be solved")
            .help("only the unknowns that have derivatives, and their lower derivatives, have a past"));
        }
        let is_hidden = |id| match graph.kind(id) {
            Kind::Invoke(formula) => {
                [STATE, CONTROL].into_iter().any(|buffer| graph.reads(graph.formula(formula).body, buffer))
            }
            _ => false,
        };
        if graph.reaches(value, &is_hidden) {
            return Err(error(
                span,
                format!("{name} cannot be delayed, since a recursive formula in it reads the present"),
            )
            .help(format!("give that formula {variable} and the unknowns as arguments")));
        }
        match self.event_target_in(lowerer, value) {
            Some(target) => {
                Err(error(span, format!("{name} cannot be delayed, since it reads {target}, which events set"))
                    .help(format!("make {target} an unknown, with {target}' = 0 and an initial value")))
            }
            None => Ok(()),
        }
    }

    /// A scalar or an array that a node reads and an event assigns, whose earlier values are therefore lost.
    fn event_target_in(&self, lowerer: &mut Lowerer, root: Id) -> Option<Name> {
        let assignments = self.items.events.iter().flat_map(|event| &event.assignments);
        let targets = assignments.filter_map(|assignment| assignment.left.reference());
        targets.map(|target| target.name.name).filter(|&name| !self.layout.has(name)).find(|&name| {
            let linked = lowerer.linked_value(name);
            let graph = &*lowerer.graph();
            match linked {
                Some(Value::Number(value)) => {
                    // A scalar that may have no value yet stands under a test for that.
                    let load = if graph.kind(value) == Kind::If { graph.operands(value)[1] } else { value };
                    graph.reaches(root, &|id| id == load)
                }
                Some(Value::Array(_, elements)) => graph.reaches(root, &|id| graph.kind(id) == graph.kind(elements)),
                _ => false,
            }
        })
    }

    /// Has the past kept of the function that holds an offset in z, and gives that function's start.
    fn follow(&mut self, lowerer: &mut Lowerer, offset: Id, span: Span) -> Result<usize> {
        // With each subscript at its lowest, an offset is that of some element of the same function.
        let graph = lowerer.graph();
        let lowest = graph.rewrite(offset, &mut |graph, id| {
            matches!(graph.kind(id), Kind::Index(_) | Kind::Var(_)).then_some(Id::ZERO)
        });
        let place = graph.value(lowest).map_or(usize::MAX, |place| place as usize);
        let layout = self.layout.clone();
        for unknown in &layout.unknowns {
            for (order, &start) in unknown.starts.iter().enumerate() {
                let components = start..start + unknown.length();
                if !components.contains(&place) {
                    continue;
                }
                if !self.prehistories.contains_key(&start) {
                    let prehistory = self.prehistory(lowerer, unknown, order)?;
                    self.prehistories.insert(start, prehistory);
                    let kept = &mut self.found.as_mut().expect("a reading is in hand").components;
                    if !kept.contains(&components) {
                        kept.push(components);
                    }
                }
                return Ok(start);
            }
        }
        Err(error(span, "this has no past that can be read"))
    }

    /// The initial values of one function as an expression, if they mention the independent variable.
    fn prehistory(&self, lowerer: &mut Lowerer, unknown: &Unknown, order: usize) -> Result<Option<Prehistory>> {
        let variable = self.layout.variable;
        let sets_it = |initial: &&Arc<Equation>| {
            initial
                .left
                .reference()
                .is_some_and(|target| target.name.name == unknown.name.name && target.primes == order)
        };
        let initials: Vec<&Arc<Equation>> = self.items.initials.iter().filter(sets_it).collect();
        let Some(first_varying) = initials.iter().position(|initial| mentions(initial, variable)) else {
            return Ok(None);
        };
        let (time, time_node) = lowerer.graph().new_var();
        let element = lowerer.element_var();
        let graph = lowerer.graph();
        let element = if unknown.dimensions.is_empty() { Id::ZERO } else { graph.var(element) };
        let offset = graph.with(element, Op::Add, unknown.starts[order] as f64);
        // What no later item sets keeps its first value, as the host has it.
        let mut value =
            graph.node(Kind::HostCall(Effect::Past { order: 0, follows_state: false }), &[offset, time_node]);
        let constants = Rc::new(Constants::find(&self.items, &self.layout, lowerer.names()).unwrap_or_default());
        for initial in &initials[first_varying..] {
            value = lowerer.with_context(constants.clone(), |lowerer| {
                lowerer.without_locals(|lowerer| {
                    let time = Value::Number(time_node);
                    lowerer.with_local(variable, time, |lowerer| overridden(lowerer, unknown, initial, value))
                })
            })?;
            if let Some(target) = self.event_target_in(lowerer, value) {
                return Err(error(initial.span, format!("this gives the past from {target}, which events change"))
                    .help(format!("copy {target} to another name before the SOLVE, and use that here")));
            }
        }
        Ok(Some(Prehistory { time, value }))
    }
}

/// The value that an initial value gives the element in hand, or `earlier` if it does not set that element.
fn overridden(lowerer: &mut Lowerer, unknown: &Unknown, initial: &Equation, earlier: Id) -> Result<Id> {
    if initial.left.reference().is_some_and(|target| !target.subscripts.is_empty()) {
        let dimensions = unknown.dimensions.clone();
        let function = Quantity { name: unknown.name, dimensions, definitions: Vec::new(), start: 0 };
        return array_quantity(lowerer, &function, initial, earlier).map_err(|fault| {
            fault.note(format!(
                "an initial value that gives the past of {} is read as such a function",
                unknown.name.name
            ))
        });
    }
    let mut wrappers = Vec::new();
    let value = super::clauses::within(lowerer, &initial.clauses, &mut wrappers, &mut |lowerer| match lowerer
        .value(&initial.right)?
    {
        Value::Array(dimensions, elements) if dimensions == unknown.dimensions => Ok(elements),
        other => lowerer.as_number(other, initial.right.span),
    })?;
    if wrappers.iter().any(|wrapper| wrapper.as_loop().is_some()) {
        return Err(error(
            initial.span,
            "this gives the past, so its FOR variable must stand as a subscript on the left",
        ));
    }
    let graph = lowerer.graph();
    Ok(wrappers
        .iter()
        .rev()
        .fold(value.unwrap_or(earlier), |inner, clause| graph.choose(clause.node(), inner, earlier)))
}

/// Moves expressions from the present to another time.
struct Shift<'a> {
    time: Id,
    element: Var,
    /// The start in z of the function that each offset lies in.
    starts: &'a FxHashMap<Id, usize>,
    prehistories: &'a FxHashMap<usize, Option<Prehistory>>,
}

impl Shift<'_> {
    /// A reading that fails is reported at `site`.
    fn apply(&self, graph: &mut Graph, root: Id, site: Option<crate::ir::Site>) -> Id {
        let now = graph.cell(ARGUMENT);
        graph.rewrite(root, &mut |graph, id| match graph.kind(id) {
            _ if id == now => Some(self.time),
            Kind::Load(STATE) => {
                let start = self.starts[&graph.operands(id)[0]];
                let offset = self.apply(graph, graph.operands(id)[0], site);
                graph.site = site;
                Some(self.reading(graph, start, offset))
            }
            _ => None,
        })
    }

    fn reading(&self, graph: &mut Graph, start: usize, offset: Id) -> Id {
        let effect = Effect::Past { order: 0, follows_state: graph.reads(self.time, STATE) };
        let solved = graph.node(Kind::HostCall(effect), &[offset, self.time]);
        let Some(prehistory) = self.prehistories[&start] else { return solved };
        let element = graph.with(offset, Op::Subtract, start as f64);
        let given = graph.substitute(prehistory.value, self.element, element);
        let given = graph.substitute(given, prehistory.time, self.time);
        let has_started = graph.node(Kind::HostCall(Effect::Breaks), &[self.time]);
        graph.choose(has_started, solved, given)
    }
}
