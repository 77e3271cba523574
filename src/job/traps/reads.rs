//! Which of the deck's names a system reads, directly or through formulas.

use crate::data::{Datum, Names};
use crate::name::Name;
use crate::solve::Problem;
use crate::syntax::ast::{Clause, Equation, Event, Expr, Reference};
use crate::syntax::walk::clause_variables;
use rustc_hash::FxHashSet;

/// The names that some expressions read.
pub(super) struct Reads<'a> {
    names: &'a Names,
    /// Names that stand for something else than the deck's values.
    hidden: FxHashSet<Name>,
    /// In the order in which they were met.
    pub found: Vec<Name>,
    seen: FxHashSet<Name>,
}

impl<'a> Reads<'a> {
    /// Starts with none.
    pub fn new(names: &'a Names) -> Reads<'a> {
        Reads { names, hidden: FxHashSet::default(), found: Vec::new(), seen: FxHashSet::default() }
    }

    /// What a system reads all along its run: in its equations, its quantities and the conditions of its events.
    pub fn while_running(problem: &Problem, names: &'a Names) -> Reads<'a> {
        let items = &problem.items;
        let mut reads = Reads { hidden: own_names(problem), ..Reads::new(names) };
        for equation in items.equations.iter().chain(&items.quantities) {
            reads.add_equation(equation);
        }
        for event in &items.events {
            let mut bound = reads.add_clauses(&event.clauses);
            reads.add(&event.condition, &mut bound);
        }
        reads
    }

    /// That, and what it reads in its initial values and in the actions of its events.
    pub fn at_any_time(problem: &Problem, names: &'a Names) -> Reads<'a> {
        let mut reads = Reads::while_running(problem, names);
        for initial in &problem.items.initials {
            reads.add_equation(initial);
        }
        for event in &problem.items.events {
            reads.add_actions(event);
        }
        reads
    }

    /// Whether the name is among them.
    pub fn has(&self, name: Name) -> bool {
        self.seen.contains(&name)
    }

    /// Adds what an expression reads, other than the names in `bound`.
    pub fn add(&mut self, expr: &Expr, bound: &mut Vec<Name>) {
        let mut met = Vec::new();
        expr.each_free(bound, &mut |reference| met.extend(self.name_read(reference)));
        let mut next = 0;
        while let Some(&name) = met.get(next) {
            next += 1;
            if self.add_name(name)
                && let Some(Datum::Formula(formula)) = self.names.get(&name)
            {
                formula.each_free(&mut |reference| met.extend(self.name_read(reference)));
            }
        }
    }

    /// The name whose value a reference reads. `P(T)` reads the history of the scalar P instead.
    fn name_read(&self, reference: &Reference) -> Option<Name> {
        let name = reference.name.name;
        let is_history = !reference.arguments.is_empty() && matches!(self.names.get(&name), Some(Datum::Scalar(_)));
        (!is_history).then_some(name)
    }

    /// Adds one name, and tells whether it is new.
    pub fn add_name(&mut self, name: Name) -> bool {
        let is_new = !self.hidden.contains(&name) && self.seen.insert(name);
        if is_new {
            self.found.push(name);
        }
        is_new
    }

    /// Adds what some clauses read, and gives their variables.
    fn add_clauses(&mut self, clauses: &[Clause]) -> Vec<Name> {
        let mut bound = clause_variables(clauses);
        for expr in clauses.iter().flat_map(Clause::expressions) {
            self.add(expr, &mut bound);
        }
        bound
    }

    fn add_equation(&mut self, equation: &Equation) {
        let mut bound = self.add_clauses(&equation.clauses);
        self.add(&equation.left, &mut bound);
        self.add(&equation.right, &mut bound);
    }

    fn add_actions(&mut self, event: &Event) {
        let mut bound = clause_variables(&event.clauses);
        for action in &event.assignments {
            self.add(&action.right, &mut bound);
            let Some(target) = action.left.reference() else { continue };
            for subscript in &target.subscripts {
                self.add(subscript, &mut bound);
            }
            // The actions after this one read its value, and not the deck's.
            if target.is_bare() {
                bound.push(target.name.name);
            }
        }
    }
}

/// The independent variable, the unknowns and the auxiliary quantities.
pub(super) fn own_names(problem: &Problem) -> FxHashSet<Name> {
    let mut own = problem.items.started();
    own.insert(problem.variable);
    let targets = problem.items.quantities.iter().filter_map(|quantity| quantity.left.reference());
    own.extend(targets.map(|target| target.name.name));
    own
}

/// The names that a system's events assign, each with its assignment.
pub(super) fn event_targets(problem: &Problem) -> impl Iterator<Item = (Name, &Equation)> {
    let actions = problem.items.events.iter().flat_map(|event| &event.assignments);
    actions.filter_map(|action| Some((action.left.reference()?.name.name, action)))
}
