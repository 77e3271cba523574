//! Names ignore case, so a deck that defines both `r` and `R` has one name where its author sees two.
//!
//! This goes by the text, before it runs. A name may be used in any spelling: only its definitions are compared.

use crate::diagnostic::{Diagnostic, error};
use crate::job::runner::Runner;
use crate::limits::deeper;
use crate::name::Name;
use crate::syntax::ast::*;
use rustc_hash::{FxHashMap, FxHashSet};

/// What a definition makes of a name.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    IndependentVariable,
    Unknown,
    Other,
}

/// The definitions that a job has met.
#[derive(Default)]
pub(super) struct Spellings {
    latest: FxHashMap<Name, (Named, Meaning)>,
    /// The parameters and place-holders around the text in hand, outermost first.
    locals: Vec<Named>,
    told: FxHashSet<Name>,
    /// Those that have yet to be shown.
    warnings: Vec<Diagnostic>,
}

impl Runner<'_, '_> {
    /// Warns of each name that these statements define in another spelling than it has been defined in.
    pub(in crate::job) fn check_spellings(&mut self, statements: &[Statement]) {
        let spellings = &mut self.state.traps.spellings;
        for statement in statements {
            spellings.statement(statement);
        }
        for warning in spellings.warnings.drain(..) {
            self.console.report(&warning);
        }
    }
}

fn is_spelt_alike(one: Named, other: Named) -> bool {
    one.span.text() == other.span.text()
}

/// Whether an assignment only updates its target, as `N = N + 1` does.
fn is_update(target: Named, value: &Expr) -> bool {
    let mut reads_itself = false;
    value.each_free(&mut Vec::new(), &mut |read| {
        reads_itself |= read.name.name == target.name && is_spelt_alike(read.name, target);
    });
    reads_itself
}

/// The unknown that an equation is for: the first with the most primes on its left, or else on its right.
fn unknown_of(equation: &Equation) -> Option<Named> {
    let highest_in = |side: &Expr| {
        let mut highest = None;
        let mut most_primes = 0;
        side.each_free(&mut Vec::new(), &mut |reference| {
            if reference.primes > most_primes {
                most_primes = reference.primes;
                highest = Some(reference.name);
            }
        });
        highest
    };
    highest_in(&equation.left).or_else(|| highest_in(&equation.right))
}

impl Spellings {
    fn define(&mut self, named: Named, meaning: Meaning) {
        // A name that was translated from another language may not be what its place shows.
        if !named.span.text().to_uppercase().eq(&*named.name.text()) {
            return;
        }
        let Some((earlier, earlier_meaning)) = self.latest.insert(named.name, (named, meaning)) else { return };
        // The independent variable of one SOLVE is gone before the next.
        let is_harmless = meaning == Meaning::IndependentVariable && earlier_meaning == meaning;
        if !is_harmless && !is_spelt_alike(earlier, named) {
            self.warn(earlier, named);
        }
    }

    fn warn(&mut self, earlier: Named, later: Named) {
        if !self.told.insert(later.name) {
            return;
        }
        let first = earlier.span.text();
        let second = later.span.text();
        let warning = error(later.span, format!("{second} and {first} are one name, since names ignore case"))
            .also(earlier.span, format!("{first} is defined here"))
            .help("if they are two things, rename one; otherwise spell both definitions alike");
        self.warnings.push(warning.into_warning());
    }

    fn statement(&mut self, statement: &Statement) {
        match &statement.kind {
            StatementKind::Declare(_, DataType::Role) => {}
            StatementKind::Read(read) => {
                for &named in &read.names {
                    self.define(named, Meaning::Other);
                }
            }
            StatementKind::Declare(names, _) => {
                for &named in names {
                    self.define(named, Meaning::Other);
                }
            }
            StatementKind::Assign(target, value) => self.assignment(target, value),
            StatementKind::Define(named, formula) => {
                self.define(*named, Meaning::Other);
                self.formula(formula);
            }
            StatementKind::System(system) => self.system(system),
            StatementKind::Procedure(procedure) => self.define(procedure.name, Meaning::Other),
            StatementKind::Solve(solve) => {
                self.items(solve.items.iter());
                self.define(solve.over.variable, Meaning::IndependentVariable);
            }
            StatementKind::Find(find) => {
                for &named in find.names() {
                    self.define(named, Meaning::Other);
                }
            }
            StatementKind::Compare(compare) => self.items(compare.problem.items.iter()),
            StatementKind::Plot { listing, .. } | StatementKind::Write { listing, .. } => {
                for item in &listing.items {
                    self.expression(item);
                }
            }
            _ => {}
        }
        for expr in statement.expressions() {
            self.expression(expr);
        }
        let outer = self.locals.len();
        if let StatementKind::For(over, body) = &statement.kind {
            if matches!(body.kind, StatementKind::Do { .. }) {
                self.define(over.variable, Meaning::Other);
            } else {
                self.locals.push(over.variable);
            }
        }
        for inner in statement.inner() {
            deeper(|| self.statement(inner));
        }
        self.locals.truncate(outer);
    }

    fn assignment(&mut self, target: &Reference, value: &Expr) {
        if target.is_bare() && !is_update(target.name, value) {
            self.define(target.name, Meaning::Other);
        }
    }

    fn system(&mut self, system: &SystemBlock) {
        self.define(system.name, Meaning::Other);
        let mut items = Vec::new();
        for part in &system.parts {
            match part {
                Part::Item(item) => items.push(item),
                Part::Undecided(_, statement) | Part::Statement(statement) => deeper(|| self.statement(statement)),
            }
        }
        self.items(items.into_iter());
    }

    fn items<'a>(&mut self, items: impl Iterator<Item = &'a Item>) {
        let mut events = Vec::new();
        for item in items {
            match item {
                Item::Equation(equation) => {
                    if let Some(unknown) = unknown_of(equation) {
                        self.define(unknown, Meaning::Unknown);
                    }
                    self.inside_clauses(&equation.clauses, &[&equation.left, &equation.right]);
                }
                Item::Quantity(quantity) => {
                    if let Some(target) = quantity.left.bare_name() {
                        self.define(target, Meaning::Other);
                    }
                    self.inside_clauses(&quantity.clauses, &[&quantity.right]);
                }
                Item::Initial(initial) | Item::Guess(initial) | Item::Boundary(initial) => {
                    self.inside_clauses(&initial.clauses, &[&initial.right])
                }
                Item::Reaction(reaction) => {
                    for participant in reaction.participants().filter(|own| own.species.is_bare()) {
                        self.define(participant.species.name, Meaning::Unknown);
                    }
                }
                Item::Event(event) => events.push(event),
                Item::Subsystem(_) => {}
            }
        }
        // Events come last, since one that sets an unknown does not define it.
        for event in events {
            self.inside_clauses(&event.clauses, &[&event.condition]);
            for action in &event.assignments {
                if let Some(target) = action.left.reference()
                    && self.latest.get(&target.name.name).is_some_and(|&(_, meaning)| meaning == Meaning::Other)
                {
                    self.assignment(target, &action.right);
                }
                self.inside_clauses(&event.clauses, &[&action.right]);
            }
        }
    }

    fn inside_clauses(&mut self, clauses: &[Clause], expressions: &[&Expr]) {
        let outer = self.locals.len();
        for clause in clauses.iter().rev() {
            if let Clause::For(over) = clause {
                self.locals.push(over.variable);
            }
        }
        for expr in expressions {
            self.expression(expr);
        }
        self.locals.truncate(outer);
    }

    fn formula(&mut self, formula: &Formula) {
        let outer = self.locals.len();
        self.locals.extend(&formula.parameters);
        self.expression(&formula.body);
        self.locals.truncate(outer);
    }

    fn expression(&mut self, expr: &Expr) {
        deeper(|| match &expr.kind {
            ExprKind::Generator(_, over, body) => {
                for bound in over.bounds() {
                    self.expression(bound);
                }
                self.locals.push(over.variable);
                self.expression(body);
                self.locals.pop();
            }
            ExprKind::Function(formula) => self.formula(formula),
            kind => {
                if let Some(reference) = expr.reference() {
                    self.check_use(reference.name);
                }
                kind.each_child(&mut |child| self.expression(child));
            }
        });
    }

    /// A parameter or a place-holder may hide a name. That is a trap only where the hidden spelling is used under it,
    /// as in `F(t) = T*t` after `T = 300`.
    fn check_use(&mut self, used: Named) {
        let mut definitions = self.locals.iter().rev().filter(|local| local.name == used.name).copied();
        let Some(local) = definitions.next() else { return };
        let global = self.latest.get(&used.name).filter(|&&(_, meaning)| meaning != Meaning::IndependentVariable);
        if let Some(hidden) = definitions.next().or(global.map(|&(named, _)| named))
            && !is_spelt_alike(local, used)
            && is_spelt_alike(hidden, used)
        {
            self.warn(hidden, local);
        }
    }
}
