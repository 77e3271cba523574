//! Where the sensitivities lie in z and in a row.
//!
//! Each parameter has a copy of the unknowns. The part of z before the tail holds the system's own lower derivatives and
//! then those of each copy, and so does the tail; the quantities of a row are repeated in the same way. At the very end
//! of z come the held sensitivities: those of what events assign, which change only at events.

use crate::data::{Datum, Dimensions};
use crate::diagnostic::{Result, error};
use crate::lower::Lowerer;
use crate::name::Name;
use crate::syntax::ast::Named;
use crate::system::items::Items;
use crate::system::layout::{Layout, Quantity, Unknown};

/// A scalar, or an element of an array, to which a SOLVE asks for the sensitivity.
#[derive(Clone)]
pub struct Parameter {
    pub name: Named,
    /// Its place in the array, in storage order.
    pub element: usize,
    /// As a deck writes it, such as `K<2>`.
    pub label: String,
}

impl PartialEq for Parameter {
    fn eq(&self, other: &Parameter) -> bool {
        self.label == other.label
    }
}

/// The copies of the unknowns that a layout has.
#[derive(Default)]
pub struct Copies {
    pub parameters: Vec<Parameter>,
    /// The lengths of one copy: before the tail, in it, and among the quantities.
    pub lower: usize,
    pub tail: usize,
    pub(super) quantities: usize,
    /// Each name that events assign, with its length. ENDPOINT stands for the time of a STOP.
    pub(super) held: Vec<(Name, usize)>,
}

impl Copies {
    /// Where in z the held sensitivities start.
    pub fn first_held(&self, layout: &Layout) -> usize {
        layout.tail() + (self.parameters.len() + 1) * self.tail
    }

    /// Each held name, with the place in z of its sensitivity to the parameter that has this number.
    pub(super) fn held_places(&self, layout: &Layout, parameter: usize) -> Vec<(Name, usize)> {
        let each: usize = self.held.iter().map(|(_, length)| length).sum();
        let mut next = self.first_held(layout) + parameter * each;
        let mut places = Vec::new();
        for &(name, length) in &self.held {
            places.push((name, next));
            next += length;
        }
        places
    }
}

impl Layout {
    /// Adds the sensitivities that the items ask for. `targets` are the names that events assign.
    pub(in crate::system) fn add_sensitivities(
        &mut self,
        lowerer: &mut Lowerer,
        items: &Items,
        targets: &[Name],
    ) -> Result<()> {
        for Parameter { name: Named { name, span }, .. } in &items.sensitivities {
            if self.has(*name) || *name == self.variable {
                return Err(error(*span, format!("this SOLVE gives {name} its values, so it is no parameter"))
                    .help(format!("for an initial value, write INITIAL {name} = {name}0 and SENSITIVITY TO {name}0")));
            }
            lowerer.keep_variable(*name);
        }
        let dimensions = |name: Name| match lowerer.names().get(&name) {
            Some(Datum::Array(dimensions, _)) => (name, dimensions.clone()),
            _ => (name, Dimensions::default()),
        };
        let mut held: Vec<(Name, Dimensions)> = targets.iter().copied().map(dimensions).collect();
        if items.events.iter().any(|event| event.stops) {
            held.push((Name::endpoint(), Dimensions::default()));
        }
        self.copies = Copies {
            parameters: items.sensitivities.clone(),
            lower: self.tail(),
            tail: self.highest,
            quantities: self.quantity_count(),
            held: held.iter().map(|(name, dimensions)| (*name, crate::data::length(dimensions))).collect(),
        };
        let [unknowns, quantities] = [self.unknowns.len(), self.quantities.len()];
        for parameter in &items.sensitivities {
            let renamed = |own: Named| Named { name: own.name.sensitivity(&parameter.label), ..own };
            for number in 0..unknowns {
                let own = &self.unknowns[number];
                self.unknowns.push(Unknown::new(renamed(own.name), own.dimensions.clone(), own.order()));
            }
            for number in 0..quantities {
                let own = &self.quantities[number];
                self.quantities.push(Quantity {
                    name: renamed(own.name),
                    dimensions: own.dimensions.clone(),
                    definitions: Vec::new(),
                    start: self.quantity_count(),
                });
            }
        }
        for parameter in &items.sensitivities {
            for (name, dimensions) in &held {
                let name = Named { name: name.history().sensitivity(&parameter.label), ..parameter.name };
                self.unknowns.push(Unknown::new(name, dimensions.clone(), 1));
            }
        }
        self.size = 0;
        self.highest = 0;
        self.place_unknowns()
    }
}
