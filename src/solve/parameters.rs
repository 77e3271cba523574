//! The values that a compiled system reads, apart from the deck that they came from.

use crate::data::{Datum, Names};
use crate::lower::links::Links;
use crate::name::Name;
use crate::tables::Resolver;
use crate::world::World;
use relmath_runtime::table::Interpolation;
use std::rc::Rc;

/// The p of z' = f(t, z, p): scalars, arrays and tables, by name.
pub(super) struct Parameters {
    pub names: Names,
    /// How the tables are read between their points.
    pub interpolation: Interpolation,
    pub resolver: Option<Rc<dyn Resolver>>,
}

/// Values of the names that events assign. A scalar may have none.
pub(super) type Assigned = Vec<(Name, Option<Datum>)>;

impl Parameters {
    /// Takes what a program needs from the deck, which lacks the values of those arrays until `give_back`.
    pub fn borrow(links: &Links, world: &mut World) -> Parameters {
        let interpolation = world.interpolation.unwrap_or_default();
        Parameters { names: links.borrow_from(&mut world.names), interpolation, resolver: world.resolver.clone() }
    }

    /// Returns the scalars and arrays to the deck, with whatever has been assigned to them.
    pub fn give_back(self, names: &mut Names) {
        names.extend(self.names.into_iter().filter(|(_, datum)| matches!(datum, Datum::Scalar(_) | Datum::Array(..))));
    }

    /// A copy of the present values of some names.
    pub fn copy_of(&self, names: &[Name]) -> Assigned {
        names.iter().map(|&name| (name, self.names.get(&name).cloned())).collect()
    }

    /// Gives some names other values, and returns those that they had.
    pub fn exchange(&mut self, mut values: Assigned) -> Assigned {
        for (name, value) in &mut values {
            *value = match value.take() {
                Some(datum) => self.names.insert(*name, datum),
                None => self.names.remove(name),
            };
        }
        values
    }
}
