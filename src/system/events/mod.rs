//! Lowers WHEN items to the routines that the driver needs to find and fire them.
//!
//! Each event gets a routine for its actions. Its condition is `timed` if the instants at which it can turn true
//! follow from a formula, and otherwise `watched` in every step. `periodic` knows `X MOD P = C` for both.

mod periodic;
mod timed;
mod watched;

use super::items::Items;
use super::unknowns::Layout;
use super::{Model, Wrapper, initial, within, wrap};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Mode, Op, Stmt};
use crate::limits;
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::Event;
use relmath_runtime::driver::{self, Trigger, contract::*};
use relmath_runtime::functions::Function;
use timed::Changeable;
use watched::Watched;

/// A WHEN item, lowered inside its clauses.
struct When {
    span: Span,
    /// Outermost first.
    wrappers: Vec<Wrapper>,
    condition: Id,
    actions: Vec<Stmt>,
    /// How many passes its FOR clauses make.
    instances: usize,
}

/// Makes the scalars that events set assignable, before an equation takes one for a constant.
pub fn declare_assigned_scalars(lowerer: &mut Lowerer, items: &Items, layout: &Layout) {
    for assignment in items.events.iter().flat_map(|event| &event.assignments) {
        if let Some(target) = assignment.left.bare_name()
            && !layout.has(target.name)
            && target.name != layout.variable
        {
            lowerer.make_assignable(target.name);
        }
    }
}

/// Adds the events to the model, and gives the watched conditions, whose switches in time the driver must know.
pub fn lower(lowerer: &mut Lowerer, items: &Items, model: &mut Model) -> Result<Vec<(Vec<Wrapper>, Id)>> {
    let mut all = Vec::new();
    for event in &items.events {
        all.extend(When::lower(lowerer, event, &model.layout)?);
    }
    let program = &mut *lowerer.program;
    let changeable = Changeable::new(program, all.iter().flat_map(|when| &when.actions));
    let mut watched = None;
    let mut conditions = Vec::new();
    for when in all {
        let trigger = match timed::lower(program, &when, &changeable) {
            Some(trigger) => trigger,
            None => {
                watched.get_or_insert_with(|| Watched::new(program)).add(&mut program.graph, &when);
                conditions.push((when.wrappers.clone(), when.condition));
                Trigger::Watched
            }
        };
        let actions = when.for_one_instance(&mut program.graph, when.actions.clone());
        let act = program.routine(actions, Mode::Checked);
        program.titled(act, "the actions of the events");
        model.system.events.push(driver::Event { instances: when.instances, trigger, act });
        model.events.push(when.span);
    }
    model.system.conditions = watched.map(|watched| watched.finish(program)).transpose()?;
    Ok(conditions)
}

impl When {
    /// Gives nothing for an event that its clauses rule out.
    fn lower(lowerer: &mut Lowerer, event: &Event, layout: &Layout) -> Result<Option<When>> {
        let mut wrappers = Vec::new();
        let lowered = within(lowerer, &event.clauses, &mut wrappers, &mut |lowerer| {
            Ok((lowerer.condition(&event.condition)?, actions(lowerer, event, layout)?))
        })?;
        let Some((condition, actions)) = lowered else { return Ok(None) };
        let mut instances = 1_usize;
        for wrapper in &wrappers {
            let &Wrapper::For(_, passes) = wrapper else { continue };
            let passes = lowerer.graph().value(passes).ok_or_else(|| {
                error(event.span, "the FOR of an event must run between whole numbers known before the SOLVE")
            })?;
            instances = instances.saturating_mul(passes as usize);
        }
        if instances > limits::OPERATIONS {
            return Err(error(event.span, format!("this makes more events than the limit of {}", limits::OPERATIONS)));
        }
        Ok(Some(When { span: event.span, wrappers, condition, actions, instances }))
    }

    /// The number of the instance that the FOR clauses have come to.
    fn instance(&self, graph: &mut Graph) -> Id {
        let mut instance = Id::ZERO;
        for wrapper in &self.wrappers {
            if let Wrapper::For(counter, passes) = *wrapper {
                let outer = graph.binary(instance, Op::Multiply, passes);
                let pass = graph.var(counter);
                instance = graph.binary(outer, Op::Add, pass);
            }
        }
        instance
    }

    /// Puts statements inside the clauses, with no loops: they do only the pass that [`INSTANCE`] names.
    fn for_one_instance(&self, graph: &mut Graph, mut code: Vec<Stmt>) -> Vec<Stmt> {
        let mut rest = graph.cell(INSTANCE);
        for wrapper in self.wrappers.iter().rev() {
            let Wrapper::For(counter, passes) = *wrapper else {
                code = wrap(&[*wrapper], code, false);
                continue;
            };
            let pass = graph.call(Function::Mod, &[rest, passes]);
            let quotient = graph.binary(rest, Op::Divide, passes);
            rest = graph.call(Function::Floor, &[quotient]);
            for statement in &mut code {
                statement.replace_nodes(&mut |node| graph.substitute(node, counter, pass));
            }
        }
        code
    }
}

fn actions(lowerer: &mut Lowerer, event: &Event, layout: &Layout) -> Result<Vec<Stmt>> {
    lowerer.block(|lowerer| {
        for assignment in &event.assignments {
            match assignment.left.reference() {
                Some(target) if layout.unknown(target.name.name).is_some() => {
                    let store = initial::store(lowerer, assignment, layout, STATE)?;
                    lowerer.code.push(store);
                }
                Some(target)
                    if target.primes == 0
                        && target.arguments.is_empty()
                        && !layout.has(target.name.name)
                        && target.name.name != layout.variable =>
                {
                    lowerer.assign(target, &assignment.right)?;
                }
                _ => {
                    return Err(error(
                        assignment.left.span,
                        "an event can assign only an unknown, one of its lower derivatives or a scalar",
                    ));
                }
            }
        }
        if event.stops {
            let stop = lowerer.graph().set(STOPPED, 1.0);
            lowerer.code.push(stop);
        }
        Ok(())
    })
}
