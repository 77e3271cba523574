//! The initial values of a system.

use super::clauses::{within, wrap};
use super::constants::Constants;
use super::items::Items;
use super::layout::Layout;
use super::sensitivity::Tangents;
use crate::diagnostic::{Result, error};
use crate::ir::{Op, Stmt};
use crate::lower::{Lowerer, Value};
use crate::syntax::ast::Equation;
use relmath_runtime::driver::contract::STATE;
use relmath_runtime::memory::Buffer;
use std::rc::Rc;
use std::sync::Arc;

/// Emits the statements that store each initial value into z, in written order.
pub fn initial_values(lowerer: &mut Lowerer, items: &Items, layout: &Layout, z: Buffer) -> Result<()> {
    for parameter in &items.sensitivities {
        lowerer.keep_variable(parameter.name.name);
    }
    let store = |lowerer: &mut Lowerer| store_all(lowerer, &items.initials, layout, z);
    let code = lowerer.block(|lowerer| with_constants(lowerer, items, layout, store))?;
    let code = if items.sensitivities.is_empty() { code } else { Tangents::start(lowerer, layout, z, &code) };
    lowerer.code.extend(code);
    Ok(())
}

/// The same for an implicit system, whose highest derivatives may be given too, and its guesses. Each buffer is as long
/// as z and the highest derivatives.
pub fn first_row(lowerer: &mut Lowerer, items: &Items, layout: &Layout, [initial, guesses]: [Buffer; 2]) -> Result<()> {
    let is_quantity = |name| layout.has(name) && layout.unknown(name).is_none();
    let mut guessed = items.guesses.clone();
    guessed.retain(|guess| !guess.left.reference().is_some_and(|target| is_quantity(target.name.name)));
    with_constants(lowerer, items, layout, |lowerer| {
        store_all(lowerer, &items.initials, layout, initial)?;
        store_all(lowerer, &guessed, layout, guesses)
    })
}

fn with_constants(
    lowerer: &mut Lowerer,
    items: &Items,
    layout: &Layout,
    work: impl FnOnce(&mut Lowerer) -> Result<()>,
) -> Result<()> {
    match Constants::find(items, layout, lowerer.names()) {
        Some(constants) => lowerer.with_context(Rc::new(constants), work),
        None => work(lowerer),
    }
}

fn store_all(lowerer: &mut Lowerer, values: &[Arc<Equation>], layout: &Layout, buffer: Buffer) -> Result<()> {
    for value in values {
        let mut wrappers = Vec::new();
        let stores =
            within(lowerer, &value.clauses, &mut wrappers, &mut |lowerer| store(lowerer, value, layout, buffer))?;
        lowerer.code.extend(wrap(&wrappers, stores.into_iter().collect()));
    }
    Ok(())
}

/// Assigns an unknown, one of its lower derivatives, or all the elements of one. A buffer that is longer than z takes
/// highest derivatives too.
pub(super) fn store(lowerer: &mut Lowerer, assignment: &Equation, layout: &Layout, buffer: Buffer) -> Result<Stmt> {
    let span = assignment.left.span;
    let target = assignment
        .left
        .reference()
        .ok_or_else(|| error(span, "only an unknown or one of its derivatives can stand here"))?;
    let name = target.name.name;
    if !target.arguments.is_empty() {
        return Err(error(span, "an initial value takes no argument")
            .help(format!("write {} = value; it holds at the start of the range", name.primed(target.primes))));
    }
    let Some(unknown) = layout.unknown(name) else {
        let fault = error(span, format!("{name} has no equation in this system, so it takes no initial value"));
        return Err(fault
            .suggest(name.text(), layout.unknowns.iter().map(|unknown| unknown.name.name.text()))
            .note("INITIAL runs to the end of its list"));
    };
    let takes_highest = buffer != STATE && lowerer.program.memory[buffer].len() > layout.size;
    let is_settable = target.primes < unknown.order() + usize::from(takes_highest);
    let Some(start) = is_settable.then(|| layout.column(unknown, target.primes)) else {
        return Err(error(
            span,
            format!("{} comes from its equation, so it cannot be given a value", name.primed(target.primes)),
        )
        .note("INITIAL runs to the end of its list, so equations go before it"));
    };
    if target.subscripts.is_empty() && !unknown.dimensions.is_empty() {
        let value = match lowerer.value(&assignment.right)? {
            Value::Array(dimensions, elements) if dimensions == unknown.dimensions => elements,
            Value::Array(..) => {
                return Err(error(assignment.right.span, format!("this array has not the size of {name}")));
            }
            other => lowerer.as_number(other, assignment.right.span)?,
        };
        let counter = lowerer.element_var();
        let graph = lowerer.graph();
        let element = graph.var(counter);
        let count = graph.count(unknown.length());
        return Ok(Stmt::repeat(
            counter,
            count,
            vec![Stmt::Store { buffer, offset: graph.with(element, Op::Add, start as f64), value }],
        ));
    }
    let element = lowerer.offset(name, &unknown.dimensions, &target.subscripts, span)?;
    let value = lowerer.number(&assignment.right)?;
    Ok(Stmt::Store { buffer, offset: lowerer.graph().with(element, Op::Add, start as f64), value })
}
