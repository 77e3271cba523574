//! Carries out a FIND on equations or on an expression. A steady state takes SOLVEs, and is `job/steady.rs`.
//!
//! A [`Finder`] keeps each statement `compiled` between its runs. `equations` hands a square system to the runtime's
//! nonlinear solver. A FIND with a range samples a `curve`, in which `roots` and `extremes` search.

mod compiled;
mod curve;
mod equations;
mod extremes;
mod roots;

use crate::data::{Datum, Dimensions, length};
use crate::diagnostic::Result;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Find, Named};
use crate::world::World;
use compiled::Compiled;
use curve::Curve;
use std::sync::Arc;

/// How many compiled statements are kept.
const KEPT: usize = 16;
/// Of those with more unknowns than this, only the last is kept, for the sake of their matrices.
const LARGE: usize = 50_000;

/// Carries out FINDs, and compiles each only once.
#[derive(Default)]
pub struct Finder {
    /// The most recently used comes last.
    kept: Vec<Compiled>,
}

impl Finder {
    /// The value of each name that a FIND finds. The names that are `preset` start from their present values.
    pub fn find(
        &mut self,
        find: &Arc<Find>,
        span: Span,
        preset: &dyn Fn(Name) -> bool,
        world: &mut World,
    ) -> Result<Vec<(Name, Datum)>> {
        let unknowns = unknowns(find, world);
        let position = self.kept.iter().rposition(|kept| kept.serves(find, &unknowns, &world.names));
        let known = position.map(|position| self.kept.remove(position));
        self.kept.retain(|other| other.code.size() <= LARGE);
        self.kept.drain(..self.kept.len().saturating_sub(KEPT));
        let mut compiled = match known {
            Some(known) => known,
            None => Compiled::new(find, unknowns.clone(), world)?,
        };
        let values = match &**find {
            Find::Solution { guesses, .. } => equations::solve(&mut compiled, guesses, preset, span, world),
            Find::FirstRoot { over, equation } => {
                Curve::search(&mut compiled, over, world, |curve| roots::first(curve, equation.span))
            }
            Find::Extreme { over, extreme, expression } => {
                Curve::search(&mut compiled, over, world, |curve| extremes::place(curve, *extreme, expression.span))
            }
            Find::SteadyState(_) => unreachable!("a steady state is found by solving"),
        };
        self.kept.push(compiled);
        let mut values = values?.into_iter();
        let datum = |(named, dimensions): (Named, Dimensions)| {
            let own: Vec<f64> = values.by_ref().take(length(&dimensions)).map(|value| value + 0.0).collect();
            (named.name, if dimensions.is_empty() { Datum::Scalar(own[0]) } else { Datum::Array(dimensions, own) })
        };
        Ok(unknowns.into_iter().map(datum).collect())
    }
}

/// The names that are to be found, with the dimensions of those that are arrays now.
fn unknowns(find: &Find, world: &World) -> Vec<(Named, Dimensions)> {
    let with_dimensions = |&named: &Named| match (find, world.names.get(&named.name)) {
        (Find::Solution { .. }, Some(Datum::Array(dimensions, _) | Datum::Function(dimensions, _))) => {
            (named, dimensions.clone())
        }
        _ => (named, Dimensions::default()),
    };
    find.names().iter().map(with_dimensions).collect()
}
