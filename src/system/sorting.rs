//! Tells equations from auxiliary quantities, where an item such as `F = M*X''` could be either.
//!
//! The plain equations are matched with the unknowns first. An item of the doubtful form is then an equation if it can
//! serve an unknown that is left over.

use super::clauses::{within, wrap};
use super::items::Items;
use super::layout::{dimensions, orders};
use super::matching::Matching;
use crate::data::{Datum, Names, length};
use crate::limits;
use crate::name::Name;
use crate::syntax::ast::{Equation, Reference};
use crate::syntax::kinds::built_in_constant;
use crate::world::World;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// Why the left side of an item might not be a name that it defines. The strongest reason comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reason {
    /// It is an unknown, the independent variable, or something else that no system can define.
    Undefinable,
    DefinedElsewhere,
    HasValue,
    IsCall,
    None,
}

/// What the items of a system say of their names.
struct Survey<'a> {
    names: &'a Names,
    variable: Option<Name>,
    /// The number and the order of each unknown.
    unknowns: FxHashMap<Name, (usize, usize)>,
    definitions: FxHashMap<Name, Vec<&'a Equation>>,
}

fn target(quantity: &Equation) -> &Reference {
    quantity.left.reference().expect("a quantity has a name on its left")
}

impl Survey<'_> {
    /// The unknowns whose highest derivatives an item holds: its own first, then those of what it mentions.
    fn held_by(&self, item: &Equation) -> Vec<usize> {
        let mut held = Vec::new();
        let mut seen = FxHashSet::default();
        let mut waiting = std::collections::VecDeque::new();
        item.each_free(&mut |reference| waiting.push_back(reference));
        while let Some(reference) = waiting.pop_front() {
            let name = reference.name.name;
            if let Some(&(number, order)) = self.unknowns.get(&name) {
                if reference.primes == order {
                    held.push(number);
                }
            } else if !seen.insert(name) {
                continue;
            } else if let Some(definitions) = self.definitions.get(&name) {
                for definition in definitions {
                    definition.each_free(&mut |inner| waiting.push_back(inner));
                }
            } else if let Some(Datum::Formula(formula)) = self.names.get(&name) {
                formula.each_free(&mut |inner| waiting.push_back(inner));
            }
        }
        held
    }

    fn reason(&self, quantity: &Equation) -> Reason {
        let target = target(quantity);
        let name = target.name.name;
        if !target.arguments.is_empty() {
            return Reason::IsCall;
        }
        if self.unknowns.contains_key(&name) || self.variable == Some(name) {
            return Reason::Undefinable;
        }
        match self.names.get(&name) {
            Some(Datum::Array(..)) if !target.subscripts.is_empty() => Reason::Undefinable,
            Some(Datum::Scalar(_)) if !quantity.clauses.is_empty() => Reason::Undefinable,
            _ if self.definitions[&name].len() > 1 => Reason::DefinedElsewhere,
            Some(Datum::Scalar(_)) => Reason::HasValue,
            None if built_in_constant(name).is_some() => Reason::HasValue,
            _ => Reason::None,
        }
    }
}

/// How many equations an item stands for. Clauses that cannot be evaluated count as enough; lowering reports them.
pub(super) fn instances(item: &Equation, world: &mut World) -> usize {
    if item.clauses.is_empty() {
        return 1;
    }
    let counted = world.execute(&mut Vec::new(), |lowerer| {
        let mut wrappers = Vec::new();
        within(lowerer, &item.clauses, &mut wrappers, &mut |_| Ok(()))?;
        let total = lowerer.program.new_cell();
        let count = lowerer.graph().increase(total, 1.0);
        lowerer.code.extend(wrap(&wrappers, vec![count]));
        Ok(total)
    });
    counted.map_or(limits::VALUES, |(total, memory)| memory[total] as usize)
}

impl Items {
    /// Moves to the equations each quantity that is the equation of an unknown. Before a SOLVE has named the
    /// independent variable, any name may be it.
    pub fn sort(&mut self, variable: Option<Name>, world: &mut World) {
        if self.quantities.is_empty() {
            return;
        }
        let orders = orders(self, variable);
        let mut survey =
            Survey { names: &world.names, variable, unknowns: FxHashMap::default(), definitions: FxHashMap::default() };
        for (number, (unknown, order)) in orders.iter().enumerate() {
            survey.unknowns.insert(unknown.name, (number, *order));
        }
        let mut has_derivative = false;
        for quantity in &self.quantities {
            survey.definitions.entry(target(quantity).name.name).or_default().push(quantity);
            quantity.each_free(&mut |reference| has_derivative |= reference.primes > 0);
        }
        if !has_derivative {
            return;
        }
        let plain: Vec<_> = self.equations.iter().map(|equation| survey.held_by(equation)).collect();
        let mut doubtful: Vec<_> =
            self.quantities.iter().map(|item| (survey.reason(item), survey.held_by(item), item.clone())).collect();
        doubtful.retain(|(_, held, _)| !held.is_empty());
        doubtful.sort_by_key(|(reason, ..)| *reason);

        let subscripted = self.subscripted();
        let size = |name: Name| length(&dimensions(world.names.get(&name), subscripted.contains(&name)));
        let mut matching = Matching::new(orders.iter().map(|(unknown, _)| size(unknown.name)).collect());
        for (equation, held) in self.equations.iter().zip(plain) {
            matching.add(held, instances(equation, world));
        }
        let mut moved = FxHashSet::default();
        for (reason, held, item) in doubtful {
            let is_needed = matching.add(held, instances(&item, world)) > 0;
            if is_needed || reason == Reason::Undefinable {
                moved.insert(Arc::as_ptr(&item));
            }
        }
        self.equations.extend(self.quantities.extract_if(.., |item| moved.contains(&Arc::as_ptr(item))));
    }
}
