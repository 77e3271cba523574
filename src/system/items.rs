//! Gathers the parts of a system, with the present definitions of its subsystems.

use super::implicit::{Remedy, Structure};
use crate::data::{Datum, DefinedSystem, Names};
use crate::diagnostic::{Result, error};
use crate::limits;
use crate::name::Name;
use crate::source::File;
use crate::syntax::ast::{Equation, Event, Item, Named, Reaction, StatementKind};

use rustc_hash::FxHashSet;
use std::sync::Arc;

/// The items of a system and all its subsystems, by kind, each kind in written order.
#[derive(Clone, Default)]
pub struct Items {
    pub equations: Vec<Arc<Equation>>,
    pub quantities: Vec<Arc<Equation>>,
    pub events: Vec<Arc<Event>>,
    pub initials: Vec<Arc<Equation>>,
    pub guesses: Vec<Arc<Equation>>,
    pub boundaries: Vec<Arc<Equation>>,
    /// `reactions::Networks` adds their equations to the others.
    pub reactions: Vec<Arc<Reaction>>,
    /// The parameters of SENSITIVITY TO.
    pub sensitivities: Vec<super::Parameter>,
    pub needs: Needs,
    /// Present if the system has algebraic unknowns or constraints.
    pub structure: Option<Structure>,
    /// Present if the equations have failed at the first point, and are being tried in another way.
    pub remedy: Option<Remedy>,
}

/// What a run has shown that a system needs, beyond what is usual.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Needs {
    /// Equations that can slide along their switches.
    pub sliding: bool,
    /// All of its past, since a delay grows suddenly.
    pub whole_past: bool,
}

impl Items {
    /// Gathers items, with those of the subsystems that they name.
    pub fn expand(items: &[Item], names: &Names) -> Result<Items> {
        let mut all = Items::default();
        all.add(items, names, &mut Vec::new(), &mut 0)?;
        // A subsystem that is reached by two routes counts once.
        fn distinct<T>(list: &mut Vec<Arc<T>>) {
            let mut seen = FxHashSet::default();
            list.retain(|item| seen.insert(Arc::as_ptr(item)));
        }
        distinct(&mut all.equations);
        distinct(&mut all.quantities);
        distinct(&mut all.events);
        distinct(&mut all.boundaries);
        distinct(&mut all.reactions);
        Ok(all)
    }

    /// A system of the program's own, written as it would follow `NAME:`.
    pub fn parse(text: &str, names: &Names) -> Items {
        let mut kinds = crate::data::kinds(names);
        let statements = crate::syntax::parse(File::free("<test system>", &format!("S: {text}")), &mut kinds, |_| None)
            .expect("the text is our own");
        let StatementKind::System(system) = &statements[0].kind else { unreachable!("the text is a system") };
        Items::expand(&DefinedSystem::new(system.clone(), Vec::new()).items, names).expect("it has no subsystem")
    }

    fn add(&mut self, items: &[Item], names: &Names, route: &mut Vec<Named>, count: &mut usize) -> Result<()> {
        *count += items.len();
        for item in items {
            match item {
                Item::Equation(equation) => self.equations.push(equation.clone()),
                Item::Quantity(quantity) => self.quantities.push(quantity.clone()),
                Item::Initial(initial) => self.initials.push(initial.clone()),
                Item::Guess(guess) => self.guesses.push(guess.clone()),
                Item::Boundary(condition) => self.boundaries.push(condition.clone()),
                Item::Event(event) => self.events.push(event.clone()),
                Item::Reaction(reaction) => self.reactions.push(reaction.clone()),
                &Item::Subsystem(named @ Named { name, span }) => {
                    if route.iter().any(|outer| outer.name == name) {
                        return Err(error(span, format!("the system {name} contains itself"))
                            .also(route[0].span, "it is reached from here"));
                    }
                    if *count > limits::OPERATIONS {
                        return Err(error(
                            span,
                            format!(
                                "with its subsystems, this has more items than the limit of {}",
                                limits::OPERATIONS
                            ),
                        ));
                    }
                    let systems =
                        names.iter().filter(|entry| matches!(entry.1, Datum::System(_))).map(|entry| entry.0.text());
                    let system = match names.get(&name) {
                        Some(Datum::System(system)) => system,
                        Some(other) => return Err(error(span, format!("{name} is {}, not a system", other.noun()))),
                        None => {
                            return Err(error(span, format!("no system is named {name}")).suggest(name.text(), systems));
                        }
                    };
                    route.push(named);
                    limits::deeper(|| self.add(&system.items, names, route, count))?;
                    route.pop();
                }
            }
        }
        Ok(())
    }

    /// The names that are given initial values.
    pub fn started(&self) -> FxHashSet<Name> {
        self.initials.iter().filter_map(|initial| initial.left.reference()).map(|target| target.name.name).collect()
    }

    /// The names that have a subscript somewhere in the equations and quantities.
    pub(super) fn subscripted(&self) -> FxHashSet<Name> {
        let mut found = FxHashSet::default();
        for item in self.equations.iter().chain(&self.quantities) {
            item.each_free(&mut |reference| {
                if !reference.subscripts.is_empty() {
                    found.insert(reference.name.name);
                }
            });
        }
        found
    }

    /// Whether both have the very same items of every kind.
    pub fn is_same(&self, other: &Items) -> bool {
        self.same_dynamics(other)
            && same(&self.initials, &other.initials)
            && same(&self.guesses, &other.guesses)
            && same(&self.reactions, &other.reactions)
    }

    /// Whether both have the very same equations and events, so that one's code serves the other.
    pub fn same_dynamics(&self, other: &Items) -> bool {
        same(&self.equations, &other.equations)
            && same(&self.quantities, &other.quantities)
            && same(&self.events, &other.events)
            && self.needs == other.needs
&& self.sensitivities == other.sensitivities
            && self.structure == other.structure
            && self.remedy == other.remedy
            && same(&self.boundaries, &other.boundaries)
            // With conditions, these say which constants are sought, and how.
            && (!self.has_boundaries() || same(&self.guesses, &other.guesses) && same(&self.initials, &other.initials))
    }
}

fn same<T>(ours: &[Arc<T>], theirs: &[Arc<T>]) -> bool {
    ours.iter().map(Arc::as_ptr).eq(theirs.iter().map(Arc::as_ptr))
}
