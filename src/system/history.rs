//! The columns in which each row keeps what events have assigned.
//!
//! They give `P(T)` its values, and make a row all that is needed to solve on from it.

use super::layout::Layout;
use crate::data::{Dimensions, length};
use crate::ir::{Op, Stmt};
use crate::lower::{Lowerer, Value};
use crate::name::Name;
use relmath_runtime::driver::contract::RESULTS;

/// A scalar that events assign, or such an array if the equations read it.
#[derive(Clone, Debug)]
pub struct History {
    pub name: Name,
    pub dimensions: Dimensions,
    /// Where it starts in a row.
    pub column: usize,
}

impl History {
    /// How many columns it takes.
    pub fn length(&self) -> usize {
        length(&self.dimensions)
    }
}

/// Adds to `code` the stores of those among `targets` that have a history, after the row's quantities.
pub(super) fn store(lowerer: &mut Lowerer, layout: &Layout, targets: &[Name], code: &mut Vec<Stmt>) -> Vec<History> {
    let mut histories = Vec::new();
    let mut start = layout.quantity_count();
    for &name in targets {
        let (dimensions, value) = match lowerer.linked_value(name) {
            Some(Value::Number(value)) => (Dimensions::default(), value),
            Some(Value::Array(dimensions, elements)) => (dimensions, elements),
            _ => continue,
        };
        let history = History { name, dimensions, column: layout.size + layout.highest + start };
        if history.dimensions.is_empty() {
            code.push(lowerer.graph().store(RESULTS.cell(start), value));
        } else {
            let counter = lowerer.element_var();
            let graph = lowerer.graph();
            let element = graph.var(counter);
            let store = Stmt::Store { buffer: RESULTS, offset: graph.with(element, Op::Add, start as f64), value };
            code.push(Stmt::repeat(counter, graph.count(history.length()), vec![store]));
        }
        start += history.length();
        histories.push(history);
    }
    histories
}
