//! Finds the algebraic unknowns of a system.
//!
//! A name with no value is one only if there are more equations than unknowns. Otherwise it is most likely a mistake, and
//! is left to be reported as one.

use crate::data::{Datum, Names, length};
use crate::name::Name;
use crate::syntax::ast::{Equation, Named, Reference};
use crate::syntax::kinds::{built_in_constant, is_built_in_function};
use crate::system::items::Items;
use crate::system::layout::{dimensions, orders};
use crate::system::sorting::instances;
use crate::world::World;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::sync::Arc;

/// What the count of a system's equations has shown, when they are not simply one for each highest derivative.
#[derive(Clone, Debug)]
pub struct Structure {
    pub algebraic: Vec<Named>,
    /// How many passes the clauses of each equation make.
    pub instances: Vec<usize>,
}

impl PartialEq for Structure {
    fn eq(&self, other: &Structure) -> bool {
        let names = |structure: &Structure| structure.algebraic.iter().map(|named| named.name).collect::<Vec<_>>();
        self.instances == other.instances && names(self) == names(other)
    }
}

/// How much a name looks like an algebraic unknown, the most likely first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likelihood {
    /// It has no value, and GUESS or INITIAL gives it a start.
    Started,
    NoValue,
    /// It is a scalar that GUESS names, or with boundary conditions any name there: that may be a constant to find.
    Guessed,
    /// It is written `F(T)`, which may also read the table that an earlier SOLVE has left; or an event assigns it.
    Doubtful,
}

struct Candidate {
    named: Named,
    likelihood: Likelihood,
    /// The number of items that mention it, and the last of them.
    mentions: usize,
    last_item: usize,
    /// One of them is an equation with no derivative.
    is_constrained: bool,
}

fn target(item: &Equation) -> Option<Name> {
    item.left.reference().map(|target| target.name.name)
}

fn targets(items: &[Arc<Equation>]) -> FxHashSet<Name> {
    items.iter().filter_map(|item| target(item)).collect()
}

/// Visits the free names of some references' formulas, and of theirs, after the references themselves.
fn through_formulas<'a>(mut waiting: Vec<&'a Reference>, names: &'a Names, visit: &mut dyn FnMut(&'a Reference)) {
    let mut seen = FxHashSet::default();
    waiting.reverse();
    while let Some(reference) = waiting.pop() {
        visit(reference);
        if let Some(Datum::Formula(formula)) = names.get(&reference.name.name)
            && seen.insert(reference.name.name)
        {
            formula.each_free(&mut |inner| waiting.push(inner));
        }
    }
}

fn each_name<'a>(item: &'a Equation, names: &'a Names, visit: &mut dyn FnMut(&'a Reference)) {
    let mut references = Vec::new();
    item.each_free(&mut |reference| references.push(reference));
    through_formulas(references, names, visit);
}

/// The quantities that define each other in a circle.
fn circular(quantities: &[Arc<Equation>], names: &Names) -> FxHashSet<Name> {
    let defined = targets(quantities);
    let mut links = FxHashSet::default();
    for quantity in quantities {
        let name = target(quantity).expect("a quantity is a name");
        let mut references = Vec::new();
        quantity.right.each_free(&mut crate::syntax::walk::clause_variables(&quantity.clauses), &mut |read| {
            references.push(read)
        });
        through_formulas(references, names, &mut |read| {
            // `K = 2*K` for a scalar is an update in the wrong place, and is reported as that.
            let is_update = read.name.name == name && matches!(names.get(&name), Some(Datum::Scalar(_)));
            if defined.contains(&read.name.name) && !is_update {
                links.insert([name, read.name.name]);
            }
        });
    }
    // A name on a circle both reads another and is read. The rest are peeled off, from either side in turn.
    for (from, to) in [(0, 1), (1, 0)] {
        let mut outgoing: FxHashMap<Name, usize> = FxHashMap::default();
        let mut sources: FxHashMap<Name, Vec<Name>> = FxHashMap::default();
        for link in &links {
            *outgoing.entry(link[from]).or_default() += 1;
            sources.entry(link[to]).or_default().push(link[from]);
        }
        let mut peeled: Vec<Name> = sources.keys().copied().filter(|name| !outgoing.contains_key(name)).collect();
        while let Some(name) = peeled.pop() {
            for source in sources.remove(&name).unwrap_or_default() {
                let count = outgoing.get_mut(&source).expect("it has a link");
                *count -= 1;
                if *count == 0 {
                    peeled.push(source);
                }
            }
        }
        links.retain(|link| sources.contains_key(&link[to]));
    }
    links.into_iter().flatten().collect()
}

impl Items {
    /// The names that could be algebraic unknowns, the most likely first.
    fn candidates(&self, variable: Name, known: &FxHashSet<Name>, names: &Names) -> Vec<Candidate> {
        let [started, guessed] = [&self.initials, &self.guesses].map(|items| targets(items));
        let assigned: FxHashSet<Name> =
            self.events.iter().flat_map(|event| &event.assignments).filter_map(target).collect();
        let mut found: FxHashMap<Name, Candidate> = FxHashMap::default();
        for (number, item) in self.equations.iter().chain(&self.quantities).enumerate() {
            let mut is_algebraic = number < self.equations.len();
            item.each_free(&mut |reference| is_algebraic &= reference.primes == 0);
            each_name(item, names, &mut |reference| {
                let name = reference.name.name;
                let is_called = !reference.arguments.is_empty();
                let is_at_variable = matches!(&reference.arguments[..], [only] if only.bare_name().is_some_and(|only| only.name == variable));
                if name == variable || known.contains(&name) || is_called && !is_at_variable {
                    return;
                }
                let likelihood = match names.get(&name) {
                    None if built_in_constant(name).is_some() || is_called && is_built_in_function(name) => return,
                    Some(Datum::Function(_, Some(table))) if table.rows.measured => return,
                    Some(Datum::Function(_, Some(_))) if is_called => Likelihood::Doubtful,
                    None if assigned.contains(&name) => Likelihood::Doubtful,
                    None | Some(Datum::Function(..)) if guessed.contains(&name) && !self.boundaries.is_empty() => {
                        Likelihood::Guessed
                    }
                    None | Some(Datum::Function(..)) if guessed.contains(&name) || started.contains(&name) => {
                        Likelihood::Started
                    }
                    None | Some(Datum::Function(..)) => Likelihood::NoValue,
                    Some(Datum::Scalar(_)) if guessed.contains(&name) => Likelihood::Guessed,
                    Some(_) => return,
                };
                let new = Candidate {
                    named: reference.name,
                    likelihood,
                    mentions: 1,
                    last_item: number,
                    is_constrained: false,
                };
                let candidate = found.entry(name).or_insert(new);
                candidate.is_constrained |= is_algebraic;
                candidate.likelihood = candidate.likelihood.min(likelihood);
                candidate.mentions += usize::from(std::mem::replace(&mut candidate.last_item, number) != number);
            });
        }
        let mut candidates: Vec<Candidate> = found.into_values().collect();
        // A slip of the finger is seldom made twice.
        candidates.sort_by_key(|candidate| {
            (
                candidate.likelihood,
                Reverse((candidate.mentions, candidate.is_constrained)),
                candidate.named.span.start,
                candidate.named.name.text(),
            )
        });
        candidates
    }

    /// Makes equations of the quantities that pass a test.
    fn promote(&mut self, mut test: impl FnMut(&Arc<Equation>) -> bool) {
        self.equations.extend(self.quantities.extract_if(.., |quantity| test(quantity)));
    }

    /// Finds the algebraic unknowns, and the quantities that prove to be equations. It follows [`Items::sort`].
    pub fn find_algebraic(&mut self, variable: Name, world: &mut World) {
        let has_derivative = |equation: &Arc<Equation>| {
            let is_primed =
                |side: &crate::syntax::ast::Expr| side.reference().is_some_and(|reference| reference.primes > 0);
            is_primed(&equation.left) && equation.clauses.is_empty()
        };
        // The commonest system has nothing but `X' = ...`, once for each of its unknowns.
        if self.quantities.is_empty()
            && self.equations.iter().all(has_derivative)
            && targets(&self.equations).len() == self.equations.len()
        {
            return;
        }
        let mut trial = self.clone();
        if let Some(structure) = trial.count_unknowns(variable, world) {
            *self = Items { structure: Some(structure), ..trial };
        }
    }

    /// Gives the structure, unless the system is an ordinary one, or one with an ordinary mistake.
    fn count_unknowns(&mut self, variable: Name, world: &mut World) -> Option<Structure> {
        let orders = orders(self, Some(variable));
        let order_of: FxHashMap<Name, usize> = orders.iter().map(|(named, order)| (named.name, *order)).collect();
        let circular = circular(&self.quantities, &world.names);
        let mut algebraic: Vec<Named> = Vec::new();
        let mut known: FxHashSet<Name> = order_of.keys().copied().collect();
        let written = self.equations.len();
        let mut defined = FxHashSet::default();
        self.promote(|quantity| {
            let left = quantity.left.reference().expect("a quantity is a name");
            let name = left.name.name;
            if circular.contains(&name) && known.insert(name) {
                algebraic.push(left.name);
            }
            let is_array_of_numbers =
                !left.subscripts.is_empty() && matches!(world.names.get(&name), Some(Datum::Array(..)));
            let is_second = left.is_bare() && !defined.insert(name);
            known.contains(&name) || name == variable || is_array_of_numbers || is_second
        });
        let has_promoted = self.equations.len() > written;
        known.extend(targets(&self.quantities));

        let candidates = self.candidates(variable, &known, &world.names);
        let lacks_highest = self.equations.iter().any(|equation| {
            let mut has_highest = false;
            each_name(equation, &world.names, &mut |read| {
                has_highest |= order_of.get(&read.name.name) == Some(&read.primes)
            });
            !has_highest
        });
        let may_be_unknown = |candidate: &Candidate| candidate.likelihood < Likelihood::Doubtful;
        if !lacks_highest && !has_promoted && candidates.is_empty() {
            return None;
        }

        let subscripted = self.subscripted();
        let sizes: FxHashMap<Name, i64> = (order_of.keys().copied())
            .chain(algebraic.iter().chain(candidates.iter().map(|candidate| &candidate.named)).map(|named| named.name))
            .map(|name| (name, length(&dimensions(world.names.get(&name), subscripted.contains(&name))) as i64))
            .collect();
        let mut counts: Vec<usize> = self.equations.iter().map(|equation| instances(equation, world)).collect();
        let unknowns: i64 =
            order_of.keys().chain(algebraic.iter().map(|named| &named.name)).map(|name| sizes[name]).sum();
        let mut excess = counts.iter().sum::<usize>() as i64 - unknowns;
        for candidate in &candidates {
            // In `E = R*I + V`, a scalar E makes this the equation of I, if nothing else can give I a value.
            if excess <= 0
                && candidate.mentions > 1
                && may_be_unknown(candidate)
                && self.promote_law_of(candidate.named.name, &world.names)
            {
                counts.push(1);
                excess += 1;
            }
            if excess > 0 {
                excess -= sizes[&candidate.named.name];
                algebraic.push(candidate.named);
            }
        }
        // With too many, `Y = 1` is more likely an initial value that lacks its INITIAL.
        let is_mistake = has_promoted && excess > 0;
        let is_ordinary = algebraic.is_empty() && !lacks_highest;
        (!is_mistake && !is_ordinary).then_some(Structure { algebraic, instances: counts })
    }

    /// Makes an equation of a quantity that mentions a name and has a scalar on its left. Tells whether there was one.
    fn promote_law_of(&mut self, unknown: Name, names: &Names) -> bool {
        let is_law = |quantity: &Arc<Equation>| {
            let mut mentions = false;
            each_name(quantity, names, &mut |read| mentions |= read.name.name == unknown);
            let has_value = |left: Named| matches!(names.get(&left.name), Some(Datum::Scalar(_)));
            mentions && quantity.clauses.is_empty() && quantity.left.bare_name().is_some_and(has_value)
        };
        let law = self.quantities.iter().position(is_law).map(|at| self.quantities.remove(at));
        let is_found = law.is_some();
        self.equations.extend(law);
        is_found
    }
}
