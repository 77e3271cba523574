//! The conditions of a system, as routines of its values at the two ends.
//!
//! `Y(1)` is lowered as plain Y would be in an equation, and its loads are then turned to the end that the argument
//! names. So a condition may read a highest derivative or an auxiliary quantity too.

use super::reached;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Mode, Op, Stmt, Wrt};
use crate::lower::{Context, Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Equation, Named, Reference};
use crate::system::clauses::{Wrapper, within, wrap};
use crate::system::items::Items;
use crate::system::layout::Layout;
use crate::system::scope::Scope;
use relmath_runtime::driver::contract::{ARGUMENT, Routine, SLOPE, STATE};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, Cell};
use std::rc::Rc;
use std::sync::Arc;

/// An argument within this share of the range from an end, beside its own rounding, is meant as that end.
const SAME_END: f64 = 1e-12;

/// The routines of the conditions, and the memory that they work on.
#[derive(Clone, Copy)]
pub struct Conditions {
    /// The lower end of the range, the higher, and which of those is its start.
    pub range: Buffer,
    /// z at the lower end and at the higher, and then z' at each.
    pub ends: Buffer,
    /// Sets `count`, and fails if an argument is no end.
    pub check: Routine,
    pub count: Cell,
    /// Stores each residual in `results`, or its slope by the element of `ends` that `column` names.
    pub residuals: Routine,
    pub slopes: Routine,
    pub column: Cell,
    pub results: Buffer,
    /// Some condition reads a highest derivative.
    pub reads_slopes: bool,
}

/// Gives a system's names their meaning inside its conditions.
struct Ends {
    layout: Rc<Layout>,
    scope: Rc<Scope>,
    items: Items,
    constants: Vec<Name>,
    range: Buffer,
    ends: Buffer,
    /// A name with no argument is read at the start, as in an initial value.
    is_initial: bool,
}

impl Ends {
    /// Which end an argument names: 0 for the lower, and 1 for the higher.
    fn end_at(&self, graph: &mut Graph, argument: Id, span: Span) -> Id {
        let [low, high] = [0, 1].map(|end| graph.cell(self.range.cell(end)));
        let length = graph.binary(high, Op::Subtract, low);
        let size = graph.call(Function::Abs, &[argument]);
        let of_range = graph.with(length, Op::Multiply, SAME_END);
        let rounding = graph.with(size, Op::Multiply, 4.0 * f64::EPSILON);
        let slack = graph.binary(of_range, Op::Add, rounding);
        let failure = error(span, "this is read at {}, which is not an end of the range")
            .help("BOUNDARY takes values at the two ends that FOR gives");
        let failure = graph.fail(failure, argument);
        [(high, Id::ONE), (low, Id::ZERO)].into_iter().fold(failure, |otherwise, (point, end)| {
            let distance = graph.binary(argument, Op::Subtract, point);
            let distance = graph.call(Function::Abs, &[distance]);
            let is_there = graph.binary(distance, Op::LessOrEqual, slack);
            graph.choose(is_there, end, otherwise)
        })
    }

    /// A node of the equations, at one end.
    fn at_end(&self, graph: &mut Graph, root: Id, end: Id) -> Id {
        let size = self.layout.size as f64;
        let time = graph.cell(ARGUMENT);
        graph.rewrite(root, &mut |graph, id| {
            let start = match graph.kind(id) {
                _ if id == time => return Some(graph.load(self.range, end)),
                Kind::Load(STATE) => 0.0,
                Kind::Load(SLOPE) => 2.0 * size,
                _ => return None,
            };
            let own = self.at_end(graph, graph.operands(id)[0], end);
            let earlier = graph.with(end, Op::Multiply, size);
            let offset = graph.binary(earlier, Op::Add, own);
            let offset = graph.with(offset, Op::Add, start);
            Some(graph.load(self.ends, offset))
        })
    }

    fn member(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Result<Value> {
        let name = reference.name.name;
        let is_constant = |read: &Name| {
            *read != self.layout.variable && (self.constants.contains(read) || self.layout.unknown(*read).is_none())
        };
        let end = match &reference.arguments[..] {
            [argument] => {
                let point = lowerer.number(argument)?;
                if lowerer.graph().reads(point, self.ends) {
                    return Err(error(argument.span, "an end of the range cannot depend on what is solved for")
                        .help("for an end L that is to be found, solve for the variable divided by L, from 0 to 1"));
                }
                self.end_at(lowerer.at(span), point, span)
            }
            [] if self.is_initial || reached(vec![reference], &self.items, lowerer.names()).iter().all(is_constant) => {
                lowerer.graph().cell(self.range.cell(2))
            }
            _ => {
                let name = name.primed(reference.primes);
                return Err(error(span, format!("a condition must say at which end it reads {name}"))
                    .help(format!("give the end as an argument, as in {name}(0)"))
                    .note("BOUNDARY runs to the end of its list, so equations go before it"));
            }
        };
        let plain = Reference { arguments: Vec::new(), ..reference.clone() };
        let scope = self.scope.clone();
        let found = lowerer.with_context(scope, |lowerer| self.scope.reference(lowerer, &plain, span));
        let mut value = found.expect("it is one of the system's names")?;
        if let Value::Number(id) | Value::Array(_, id) = &mut value {
            let graph = lowerer.at(span);
            *id = self.at_end(graph, *id, end);
            if graph.reaches(*id, &|id| matches!(graph.kind(id), Kind::Invoke(_)) && graph.reads(id, STATE)) {
                return Err(error(span, format!("{name} calls a recursive formula of the unknowns"))
                    .help("hand the unknowns to that formula as arguments"));
            }
        }
        Ok(value)
    }
}

impl Context for Ends {
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>> {
        let name = reference.name.name;
        if name != self.layout.variable || !reference.is_bare() {
            return self.layout.has(name).then(|| self.member(lowerer, reference, span));
        }
        if !self.is_initial {
            return Some(Err(error(span, format!("{name} has no single value in a boundary condition"))
                .help("write the end that is meant")));
        }
        let graph = lowerer.graph();
        let start = graph.cell(self.range.cell(2));
        Some(Ok(Value::Number(graph.load(self.range, start))))
    }

    fn names(&self) -> Vec<Name> {
        self.scope.names()
    }
}

/// Whether some conditions mention a highest derivative, themselves or through formulas and quantities.
fn reads_highest(items: &Items, layout: &Layout, lowerer: &Lowerer, conditions: &[&Arc<Equation>]) -> bool {
    let mut waiting = Vec::new();
    for condition in conditions {
        condition.each_free(&mut |reference| waiting.push(reference));
    }
    let mut is_read = false;
    let mut note = |reference: &Reference| {
        is_read |= layout.unknown(reference.name.name).is_some_and(|unknown| reference.primes >= unknown.order());
    };
    waiting.iter().copied().for_each(&mut note);
    let names = reached(waiting, items, lowerer.names());
    for quantity in items.quantities.iter().filter(|item| super::target(item).is_some_and(|name| names.contains(&name)))
    {
        quantity.each_free(&mut note);
    }
    for name in &names {
        if let Some(crate::data::Datum::Formula(formula)) = lowerer.names().get(name) {
            formula.each_free(&mut note);
        }
    }
    is_read
}

impl Conditions {
    /// Lowers the BOUNDARY items, and the initial values that depend on the `constants`.
    pub fn lower(lowerer: &mut Lowerer, items: &Items, layout: &Rc<Layout>, constants: &[Named]) -> Result<Conditions> {
        let range = lowerer.program.new_buffer(3)?;
        let ends = lowerer.program.new_buffer(4 * layout.size)?;
        let scope = Rc::new(Scope::new(layout.clone()));
        let initials = items.clone().take_sought_initials(constants, lowerer.names());
        let mut lowered: Vec<(Vec<Wrapper>, Id)> = Vec::new();
        for (list, is_initial) in [(&items.boundaries, false), (&initials, true)] {
            let constants = constants.iter().map(|constant| constant.name).collect();
            let (layout, scope, items) = (layout.clone(), scope.clone(), items.clone());
            let context = Rc::new(Ends { layout, scope, items, constants, range, ends, is_initial });
            for condition in list {
                lowered.extend(lowerer.with_context(context.clone(), |lowerer| residual(lowerer, condition, ends))?);
            }
        }
        let all: Vec<_> = items.boundaries.iter().chain(&initials).collect();
        let reads_slopes = reads_highest(items, layout, lowerer, &all);

        let program = &mut *lowerer.program;
        let results = program.new_list();
        let count = program.new_cell();
        let column = program.adopt(vec![0.0]).cell(0);
        let mut routine = |title: &str, each: &dyn Fn(&mut Graph, Id) -> Stmt| {
            let graph = &mut program.graph;
            let mut code = vec![graph.set(count, 0.0)];
            for (wrappers, residual) in &lowered {
                code.extend(wrap(wrappers, vec![each(graph, *residual), graph.increase(count, 1.0)]));
            }
            let routine = program.routine(code, Mode::Unfused);
            program.titled(routine, title)
        };
        let store = |graph: &mut Graph, value| Stmt::Store { buffer: results, offset: graph.cell(count), value };
        let slope = |graph: &mut Graph, residual| {
            let by = Wrt::Element(ends, graph.cell(column));
            let slope = graph.derivative(residual, by);
            store(graph, slope)
        };
        Ok(Conditions {
            check: routine("the count of the conditions", &|_, residual| Stmt::Evaluate(residual)),
            residuals: routine("the conditions", &store),
            slopes: routine("the slopes of the conditions", &slope),
            range,
            ends,
            count,
            column,
            results,
            reads_slopes,
        })
    }
}

/// The left side of a condition less its right, unless its clauses rule it out.
fn residual(lowerer: &mut Lowerer, condition: &Equation, ends: Buffer) -> Result<Option<(Vec<Wrapper>, Id)>> {
    let span = condition.span;
    let mut wrappers = Vec::new();
    let value = within(lowerer, &condition.clauses, &mut wrappers, &mut |lowerer| {
        let left = lowerer.number(&condition.left)?;
        let right = lowerer.number(&condition.right)?;
        Ok(lowerer.at(span).binary(left, Op::Subtract, right))
    })?;
    let Some(value) = value else { return Ok(None) };
    let graph = lowerer.graph();
    if wrappers.iter().any(|wrapper| graph.reads(wrapper.node(), ends)) {
        return Err(error(span, "the clauses of a condition cannot depend on the unknowns"));
    }
    if !graph.reads(value, ends) {
        return Err(error(span, "this condition reads no unknown of the system")
            .note("BOUNDARY runs to the end of its list, so other items go before it"));
    }
    Ok(Some((wrappers, value)))
}
