//! What a system with BOUNDARY needs beside its model.
//!
//! A constant that is to be found becomes an unknown whose slope is zero, so the model needs to know nothing of it.
//! `conditions` lowers the conditions to routines of the values at the two ends, and `guess` lowers GUESS.

mod conditions;
mod guess;

pub use conditions::Conditions;
pub use guess::{Guess, guessed_table};

use super::items::Items;
use super::layout::{dimensions, orders};
use crate::data::{Datum, Names, length};
use crate::diagnostic::{Result, error};
use crate::name::Name;
use crate::syntax::ast::{Equation, Expr, Named, Reference};
use crate::syntax::made;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// Every name that some references lead to, through formulas and auxiliary quantities.
fn reached<'a>(mut waiting: Vec<&'a Reference>, items: &'a Items, names: &'a Names) -> FxHashSet<Name> {
    let mut seen = FxHashSet::default();
    while let Some(reference) = waiting.pop() {
        let name = reference.name.name;
        if !seen.insert(name) {
            continue;
        }
        if let Some(Datum::Formula(formula)) = names.get(&name) {
            formula.each_free(&mut |inner| waiting.push(inner));
        }
        for quantity in items.quantities.iter().filter(|quantity| target(quantity) == Some(name)) {
            quantity.each_free(&mut |inner| waiting.push(inner));
        }
    }
    seen
}

fn target(item: &Equation) -> Option<Name> {
    item.left.reference().map(|left| left.name.name)
}

fn references(expr: &Expr) -> Vec<&Reference> {
    let mut found = Vec::new();
    expr.each_free(&mut Vec::new(), &mut |reference| found.push(reference));
    found
}

impl Items {
    /// Whether the system has conditions at the ends of its range.
    pub fn has_boundaries(&self) -> bool {
        !self.boundaries.is_empty()
    }

    /// The names in GUESS that have no equation, if there are boundary conditions by which to find them.
    pub fn sought_constants(&self, variable: Name, names: &Names) -> Result<Vec<Named>> {
        if !self.has_boundaries() || self.guesses.is_empty() {
            return Ok(Vec::new());
        }
        let mut known: FxHashSet<Name> = orders(self, Some(variable)).iter().map(|(named, _)| named.name).collect();
        known.extend(self.quantities.iter().filter_map(|quantity| target(quantity)));
        known.extend(self.structure.iter().flat_map(|structure| &structure.algebraic).map(|named| named.name));
        let guessed = self.guesses.iter().filter_map(|guess| guess.left.reference());
        let constants: Vec<Named> = guessed.map(|left| left.name).filter(|named| known.insert(named.name)).collect();
        if constants.is_empty() {
            return Ok(constants);
        }
        let mut read = Vec::new();
        for item in self.equations.iter().chain(&self.boundaries).chain(&self.initials) {
            item.each_free(&mut |reference| read.push(reference));
        }
        let read = reached(read, self, names);
        match constants.iter().find(|constant| !read.contains(&constant.name)) {
            Some(&Named { name, span }) => Err(error(span, format!("{name} is in no equation, so it takes no guess"))
                .suggest(name.text(), read.iter().map(|name| name.text()))
                .note("GUESS runs to the end of its list")),
            None => Ok(constants),
        }
    }

    /// The same items, with an equation for each constant which says that it is one.
    pub fn with_constants(&self, constants: &[Named], names: &Names) -> Items {
        let subscripted = self.subscripted();
        let mut items = self.clone();
        for &constant in constants {
            let dimensions = dimensions(names.get(&constant.name), subscripted.contains(&constant.name));
            let zero = |_: &[Expr]| made::number(constant.span, 0.0);
            items.equations.push(Arc::new(made::slope_equation(constant, &dimensions, zero)));
            if let Some(structure) = &mut items.structure {
                structure.instances.push(length(&dimensions));
            }
        }
        items
    }

    /// Takes out the initial values that depend on any of these constants, and so are conditions like any other.
    pub fn take_sought_initials(&mut self, constants: &[Named], names: &Names) -> Vec<Arc<Equation>> {
        if constants.is_empty() {
            return Vec::new();
        }
        let (sought, plain) = self.initials.iter().cloned().partition(|initial: &Arc<Equation>| {
            let read = reached(references(&initial.right), self, names);
            constants.iter().any(|constant| read.contains(&constant.name))
        });
        self.initials = plain;
        sought
    }
}

/// The deck's names as the model must see them, if that differs: an array that is sought is an array function there.
pub fn names_while_seeking(constants: &[Named], names: &Names) -> Option<Names> {
    let mut changed = None;
    for constant in constants {
        if let Some(Datum::Array(dimensions, _)) = names.get(&constant.name) {
            let function = Datum::Function(dimensions.clone(), None);
            changed.get_or_insert_with(|| names.clone()).insert(constant.name, function);
        }
    }
    changed
}
