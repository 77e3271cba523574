//! Turns reactions into the equations of their species, so that all later stages see an ordinary system.
//!
//! This module finds which species are unknowns, and `balance` writes the equation of each. For an array it is a sum
//! over all passes of a reaction's clauses, of those whose subscript is the element's own. `selection` later solves for
//! that pass, so that the cost is in proportion to the reactions and the Jacobian stays sparse.

mod balance;
mod selection;

pub(super) use selection::select_passes;

use super::clauses::{within, wrap};
use super::items::Items;
use super::layout::{dimensions, orders};
use crate::data::{Datum, Dimensions};
use crate::diagnostic::{Result, error};
use crate::ir::Stmt;
use crate::name::Name;
use crate::syntax::ast::{Clause, Equation, Named, Participant, Reaction};
use crate::syntax::walk::clause_variables;
use crate::world::World;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// How many networks keep their equations.
const KEPT: usize = 16;

/// A species that is an unknown, with the reactions that it is in.
struct Species {
    name: Named,
    dimensions: Dimensions,
    reactions: Vec<Arc<Reaction>>,
}

struct Network {
    species: Vec<Species>,
    equations: Vec<Arc<Equation>>,
}

/// The equations that have been written for reactions. A later SOLVE gets the very same, and so finds their code.
#[derive(Default)]
pub struct Networks {
    /// The most recently used comes last.
    kept: Vec<Network>,
}

impl PartialEq for Species {
    fn eq(&self, other: &Species) -> bool {
        self.name.name == other.name.name
            && self.dimensions == other.dimensions
            && self.reactions.iter().map(Arc::as_ptr).eq(other.reactions.iter().map(Arc::as_ptr))
    }
}

impl Networks {
    /// Adds to a system's equations those of its reactions.
    pub fn add_equations(&mut self, items: &mut Items, world: &mut World) -> Result<()> {
        if items.reactions.is_empty() {
            return Ok(());
        }
        let species = unknown_species(items, world)?;
        check_subscripts(&species, items, world)?;
        let network = match self.kept.iter().rposition(|network| network.species == species) {
            Some(known) => self.kept.remove(known),
            None => Network { equations: species.iter().map(balance::equation).map(Arc::new).collect(), species },
        };
        items.equations.extend(network.equations.iter().cloned());
        self.kept.drain(..self.kept.len().saturating_sub(KEPT));
        self.kept.push(network);
        Ok(())
    }
}

/// The species that have an initial value or a boundary condition, and no equation of their own.
fn unknown_species(items: &Items, world: &World) -> Result<Vec<Species>> {
    let mut started = items.started();
    for condition in &items.boundaries {
        condition.each_free(&mut |read| started.extend((!read.arguments.is_empty()).then_some(read.name.name)));
    }
    // Other equations may read the slope of a species. One of its own has that slope alone on the left.
    let slopes = items.equations.iter().filter_map(|equation| equation.left.reference()).filter(|left| left.primes > 0);
    let mut governed: FxHashMap<Name, Named> = slopes.map(|left| (left.name.name, left.name)).collect();
    let higher = orders(items, None).into_iter().filter(|&(_, order)| order > 1);
    governed.extend(higher.map(|(named, _)| (named.name, named)));
    let quantities = items.quantities.iter().filter_map(|quantity| quantity.left.reference());
    let quantities: FxHashSet<Name> = quantities.map(|left| left.name.name).collect();

    let mut species: Vec<Species> = Vec::new();
    let mut places = FxHashMap::default();
    for reaction in &items.reactions {
        for participant in reaction.participants() {
            let named @ Named { name, span } = participant.species.name;
            let datum = world.names.get(&name);
            if let Some(own) = governed.get(&name) {
                if balance::changes(reaction, name) {
                    return Err(error(
                        span,
                        format!("{name} has an equation of its own, so no reaction may change it"),
                    )
                    .also(own.span, "its equation is here")
                    .help(format!("write that equation as a reaction too: 0 -> {name} AT RATE expression")));
                }
            } else if started.contains(&name) {
                let place = *places.entry(name).or_insert(species.len());
                if place == species.len() {
                    species.push(Species {
                        name: named,
                        dimensions: shape(participant, datum)?,
                        reactions: Vec::new(),
                    });
                }
                let own = &mut species[place].reactions;
                if own.last().is_none_or(|last| !Arc::ptr_eq(last, reaction)) {
                    own.push(reaction.clone());
                }
            } else if !matches!(datum, Some(Datum::Scalar(_) | Datum::Array(..))) && !quantities.contains(&name) {
                let scalars =
                    world.names.iter().filter(|entry| matches!(entry.1, Datum::Scalar(_))).map(|entry| entry.0);
                return Err(error(span, format!("the species {name} has no initial value, and is no scalar"))
                    .suggest(name.text(), started.iter().chain(scalars).map(|name| name.text()))
                    .help(format!("add INITIAL {name} = ... to follow it, or assign {name} to hold it constant")));
            }
        }
    }
    Ok(species)
}

/// The dimensions of a species that is an unknown.
fn shape(participant: &Participant, datum: Option<&Datum>) -> Result<Dimensions> {
    let Named { name, span } = participant.species.name;
    let is_subscripted = !participant.species.subscripts.is_empty();
    if is_subscripted && matches!(datum, Some(Datum::Array(..))) {
        return Err(error(span, format!("{name} is an array of numbers, so it cannot be solved for"))
            .help(format!("declare {name} := ARRAY FUNCTION <size>")));
    }
    Ok(dimensions(datum, is_subscripted))
}

/// Refuses a subscript that names no element, since its share of the reaction would be lost without a word.
fn check_subscripts(species: &[Species], items: &Items, world: &mut World) -> Result<()> {
    if species.iter().all(|species| species.dimensions.is_empty())
        && items.reactions.iter().flat_map(|reaction| reaction.participants()).all(|part| part.species.is_bare())
    {
        return Ok(());
    }
    let shapes: FxHashMap<Name, &Dimensions> = species.iter().map(|own| (own.name.name, &own.dimensions)).collect();
    let mut own_names = items.started();
    own_names.extend(items.quantities.iter().filter_map(|item| item.left.reference()).map(|left| left.name.name));
    let checked = world.execute(&mut Vec::new(), |lowerer| {
        for reaction in &items.reactions {
            // An IF that reads the solution or its variable may hold at some time.
            let bound = clause_variables(&reaction.clauses);
            let mut clauses = reaction.clauses.clone();
            clauses.retain(|clause| {
                let Clause::If(condition) = clause else { return true };
                let mut is_known = true;
                condition.each_free(&mut bound.clone(), &mut |read| {
                    let name = read.name.name;
                    let has_value = lowerer.names().contains_key(&name) || !read.arguments.is_empty();
                    is_known &= has_value && !own_names.contains(&name);
                });
                is_known
            });
            let mut wrappers = Vec::new();
            let offsets = within(lowerer, &clauses, &mut wrappers, &mut |lowerer| {
                let mut offsets = Vec::new();
                for Participant { species, span, .. } in reaction.participants() {
                    if let Some(dimensions) = shapes.get(&species.name.name) {
                        let offset = lowerer.offset(species.name.name, dimensions, &species.subscripts, *span)?;
                        offsets.push(Stmt::Evaluate(offset));
                    }
                }
                Ok(offsets)
            })?;
            lowerer.code.extend(wrap(&wrappers, offsets.unwrap_or_default()));
        }
        Ok(())
    });
    checked.map(drop)
}
