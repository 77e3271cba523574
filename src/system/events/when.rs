//! One WHEN or WHENEVER item, lowered inside its clauses.

use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Op, Stmt};
use crate::limits;
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::{Equation, Event};
use crate::system::clauses::{Wrapper, within, wrap};
use crate::system::initial;
use crate::system::layout::Layout;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;

/// Its condition and its actions, for each pass of its clauses.
pub(super) struct When {
    pub span: Span,
    /// Outermost first.
    pub wrappers: Vec<Wrapper>,
    pub condition: Id,
    /// It is a WHENEVER.
    pub fires_at_start: bool,
    /// As far as its MARK, if it has one.
    pub actions: Vec<Stmt>,
    /// Those after its MARK.
    pub actions_after_mark: Option<Vec<Stmt>>,
    /// How many passes its FOR clauses make.
    pub instances: usize,
}

impl When {
    /// Gives nothing for an event that its clauses rule out.
    pub fn lower(lowerer: &mut Lowerer, event: &Event, layout: &Layout) -> Result<Option<When>> {
        let mut wrappers = Vec::new();
        let lowered = within(lowerer, &event.clauses, &mut wrappers, &mut |lowerer| {
            let condition = lowerer.condition(&event.condition)?;
            let (before, after) = event.assignments.split_at(event.mark.unwrap_or(event.assignments.len()));
            let first = actions(lowerer, before, event.stops, layout)?;
            let rest = event.mark.map(|_| actions(lowerer, after, false, layout)).transpose()?;
            Ok((condition, first, rest))
        })?;
        let Some((condition, actions, actions_after_mark)) = lowered else { return Ok(None) };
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
        Ok(Some(When {
            span: event.span,
            wrappers,
            condition,
            fires_at_start: event.fires_at_start,
            actions,
            actions_after_mark,
            instances,
        }))
    }

    /// The number of the instance that the FOR clauses have come to.
    pub fn instance(&self, graph: &mut Graph) -> Id {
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
    pub fn for_one_instance(&self, graph: &mut Graph, mut code: Vec<Stmt>) -> Vec<Stmt> {
        let mut rest = graph.cell(INSTANCE);
        for wrapper in self.wrappers.iter().rev() {
            let Wrapper::For(counter, passes) = *wrapper else {
                code = wrap(&[*wrapper], code);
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

fn actions(lowerer: &mut Lowerer, assignments: &[Equation], stops: bool, layout: &Layout) -> Result<Vec<Stmt>> {
    lowerer.block(|lowerer| {
        for assignment in assignments {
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
        if stops {
            let stop = lowerer.graph().set(STOPPED, 1.0);
            lowerer.code.push(stop);
        }
        Ok(())
    })
}
