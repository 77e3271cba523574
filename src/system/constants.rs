//! Lets initial values read the auxiliary quantities that depend on neither the unknowns nor the independent variable.
//!
//! `K = CL/VOL` in a block is an assignment if CL has a value, and otherwise such a quantity. `INITIAL A = K` works in
//! both cases.

use super::items::Items;
use super::layout::{Layout, Member};
use crate::data::{Datum, Names};
use crate::diagnostic::Result;
use crate::ir::Id;
use crate::limits::deeper;
use crate::lower::{Context, Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Equation, Expr, Reference};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::sync::Arc;

/// Gives those quantities their meaning while the initial values are lowered.
#[derive(Default)]
pub(super) struct Constants {
    definitions: FxHashMap<Name, Arc<Equation>>,
    /// The values of those that have been lowered.
    values: RefCell<FxHashMap<Name, Id>>,
}

/// Follows names through quantities and formulas.
struct Search<'a> {
    items: &'a Items,
    layout: &'a Layout,
    names: &'a Names,
    /// Whether each name that has been met is constant. One counts as not while it is followed, which ends any circle.
    verdicts: FxHashMap<Name, bool>,
    definitions: FxHashMap<Name, Arc<Equation>>,
}

impl Constants {
    /// Those that the initial values read, if there are any.
    pub fn find(items: &Items, layout: &Layout, names: &Names) -> Option<Constants> {
        if layout.quantities.is_empty() {
            return None;
        }
        let mut search =
            Search { items, layout, names, verdicts: FxHashMap::default(), definitions: FxHashMap::default() };
        for initial in &items.initials {
            search.reads_only_constants(&initial.right, Vec::new());
        }
        let definitions = search.definitions;
        (!definitions.is_empty()).then(|| Constants { definitions, values: RefCell::default() })
    }

    fn value(&self, lowerer: &mut Lowerer, name: Name, definition: &Equation) -> Result<Id> {
        if let Some(&known) = self.values.borrow().get(&name) {
            return Ok(known);
        }
        let value = deeper(|| lowerer.without_locals(|lowerer| lowerer.number(&definition.right)))?;
        self.values.borrow_mut().insert(name, value);
        Ok(value)
    }
}

impl Search<'_> {
    fn reads_only_constants(&mut self, expr: &Expr, mut bound: Vec<Name>) -> bool {
        let mut all_constant = true;
        expr.each_free(&mut bound, &mut |reference| all_constant &= self.is_constant(reference.name.name));
        all_constant
    }

    fn is_constant(&mut self, name: Name) -> bool {
        if let Some(&known) = self.verdicts.get(&name) {
            return known;
        }
        self.verdicts.insert(name, false);
        let verdict = deeper(|| match (self.layout.members.get(&name), self.names.get(&name)) {
            (Some(&Member::Quantity(number)), _) => self.add_quantity(name, number),
            (Some(Member::Unknown(_)), _) => false,
            (None, Some(Datum::Formula(formula))) => {
                // A formula may call itself.
                self.verdicts.insert(name, true);
                let parameters = formula.parameters.iter().map(|parameter| parameter.name).collect();
                self.reads_only_constants(&formula.body, parameters)
            }
            (None, _) => name != self.layout.variable,
        });
        self.verdicts.insert(name, verdict);
        verdict
    }

    /// Adds a quantity if it is constant, and tells whether it is.
    fn add_quantity(&mut self, name: Name, number: usize) -> bool {
        let quantity = &self.layout.quantities[number];
        let definition = &quantity.definitions[0];
        let is_added = quantity.dimensions.is_empty()
            && !self.means_earlier_value(name)
            && self.reads_only_constants(&definition.right, Vec::new());
        if is_added {
            self.definitions.insert(name, definition.clone());
        }
        is_added
    }

    /// Whether the initial values can use what the name stood for before this SOLVE, which then comes first.
    fn means_earlier_value(&self, name: Name) -> bool {
        let is_named = |reference: &Reference| reference.name.name == name && reference.is_bare();
        // A table may be handed to a function, as in `ENDPOINT(K)`.
        let hands_over = |initial: &Arc<Equation>| {
            let mut is_mentioned = false;
            initial.right.each_free(&mut Vec::new(), &mut |reference| is_mentioned |= is_named(reference));
            is_mentioned && !initial.right.has_operand(&is_named)
        };
        match self.names.get(&name) {
            None | Some(Datum::Function(_, None)) => false,
            Some(Datum::Function(_, Some(_))) => self.items.initials.iter().any(hands_over),
            Some(_) => true,
        }
    }
}

impl Context for Constants {
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, _: Span) -> Option<Result<Value>> {
        let name = reference.name.name;
        let definition = self.definitions.get(&name).filter(|_| reference.is_bare())?;
        Some(self.value(lowerer, name, definition).map(Value::Number))
    }

    fn names(&self) -> Vec<Name> {
        self.definitions.keys().copied().collect()
    }
}
