//! Defines a system, and settles the lines that the parser left undecided.
//!
//! Inside a block, `R = 2*X` may be an assignment to do at once or a quantity that follows the solution, and
//! `F(T) = Y'` a formula or an equation. Which it is depends on the names that have values when the block is reached.

use super::runner::Runner;
use crate::data::{Datum, DefinedSystem, Names};
use crate::diagnostic::Result;
use crate::name::Name;
use crate::syntax::ast::{self, Equation, Expr, Item, Part, Procedure, Reference, StatementKind};
use crate::syntax::kinds::{built_in_constant, is_built_in_function};
use crate::syntax::walk::clause_variables;
use crate::system::items::Items;
use rustc_hash::FxHashSet;
use std::sync::Arc;

type NameSet = FxHashSet<Name>;

/// What stands on the left of an undecided line.
fn target(line: &Equation) -> &Reference {
    line.left.reference().expect("it reads as an assignment or a formula")
}

/// Whether any of the references, or of the formulas that they name, has no value now. Those in `pending` have none.
fn lacks_value<'a>(mut waiting: Vec<&'a Reference>, names: &'a Names, pending: &NameSet) -> bool {
    let mut seen = NameSet::default();
    while let Some(reference) = waiting.pop() {
        let name = reference.name.name;
        let is_called = !reference.arguments.is_empty();
        let lacks = match names.get(&name) {
            _ if pending.contains(&name) => true,
            Some(Datum::Formula(formula)) => {
                if seen.insert(name) {
                    formula.each_free(&mut |inner| waiting.push(inner));
                }
                false
            }
            Some(Datum::Scalar(_) | Datum::Array(..)) => reference.primes > 0 || is_called,
            Some(Datum::Function(_, Some(_))) => !is_called,
            Some(_) => true,
            None => !(is_built_in_function(name) && is_called || built_in_constant(name).is_some()),
        };
        if lacks {
            return true;
        }
    }
    false
}

/// Whether a block reads a name that has no value, other than those that it sets first.
fn reads_without_value(block: &Procedure, names: &Names) -> bool {
    let mut own = Vec::new();
    for definition in &block.definitions {
        match &definition.kind {
            StatementKind::Declare(declared, _) => own.extend(declared.iter().map(|named| named.name)),
            StatementKind::Define(named, _) => own.push(named.name),
            _ => {}
        }
    }
    own.retain(|name| !block.roles.contains_key(name));
    let mut read = Vec::new();
    block.each_statement(&mut |statement| {
        for expr in statement.expressions() {
            expr.each_free(&mut own, &mut |reference| read.push(reference));
        }
        match &statement.kind {
            StatementKind::Assign(target, _) => own.push(target.name.name),
            StatementKind::For(over, _) => own.push(over.variable.name),
            _ => {}
        }
    });
    lacks_value(read, names, &NameSet::default())
}

/// The equations of a block, and the lines that may yet prove equations or quantities.
fn lines(system: &ast::SystemBlock) -> impl Iterator<Item = &Arc<Equation>> {
    system.parts.iter().filter_map(|part| match part {
        Part::Item(Item::Equation(line) | Item::Quantity(line)) | Part::Undecided(line, _) => Some(line),
        _ => None,
    })
}

/// The names that a block differentiates, and the species of its reactions.
fn differentiated(system: &ast::SystemBlock) -> NameSet {
    let mut found = NameSet::default();
    for line in lines(system) {
        line.each_free(&mut |reference| {
            if reference.primes > 0 {
                found.insert(reference.name.name);
            }
        });
    }
    for part in &system.parts {
        if let Part::Item(Item::Reaction(reaction)) = part {
            found.extend(reaction.participants().map(|participant| participant.species.name.name));
        }
    }
    found
}

impl Runner<'_, '_> {
    pub(super) fn define_system(&mut self, system: &Arc<ast::SystemBlock>) -> Result<()> {
        if let Some(procedure) = &system.as_procedure
            && system.is_applied
            && reads_without_value(procedure, &self.state.world.names)
        {
            return self.define_procedure(procedure);
        }
        let unknowns = differentiated(system);
        let mut items = Vec::new();
        let mut quantities = NameSet::default();
        // Sorting out the equations is dear, and few blocks need it.
        let mut sorted = None;
        for (position, part) in system.parts.iter().enumerate() {
            let statement = match part {
                Part::Item(_) => continue,
                Part::Statement(statement) => statement,
                Part::Undecided(line, statement) if !target(line).arguments.is_empty() => {
                    let equations = sorted.get_or_insert_with(|| self.equations_of(system, &unknowns));
                    if equations.iter().any(|equation| Arc::ptr_eq(equation, line))
                        || is_constraint(line, system, &self.state.world.names, &unknowns)
                    {
                        items.push(position);
                        continue;
                    }
                    statement
                }
                Part::Undecided(line, _) if self.is_item(line, &quantities, &unknowns) => {
                    items.push(position);
                    if !matches!(self.state.world.names.get(&target(line).name.name), Some(Datum::Array(..)))
                        || target(line).is_bare()
                    {
                        quantities.insert(target(line).name.name);
                    }
                    continue;
                }
                Part::Undecided(_, statement) => statement,
            };
            self.run_in_block(statement, matches!(part, Part::Undecided(..))).map_err(|fault| {
                match &system.as_procedure {
                    Some(block) if reads_declared_name(block) => fault
                        .help(format!("if this block is for APPLY, put {} := PROCEDURE before it", system.name.name)),
                    _ => fault,
                }
            })?;
        }
        self.define(system.name.name, Datum::System(Arc::new(DefinedSystem::new(system.clone(), items))));
        Ok(())
    }

    /// Whether a line that reads as an assignment belongs to the system, and is not to be done at once.
    fn is_item(&self, line: &Equation, quantities: &NameSet, unknowns: &NameSet) -> bool {
        let names = &self.state.world.names;
        let target = target(line);
        // The name of an array or a formula may be taken over by an unknown.
        let is_taken_over = |reference: &Reference| {
            reference.subscripts.is_empty()
                && unknowns.contains(&reference.name.name)
                && matches!(names.get(&reference.name.name), Some(Datum::Array(..) | Datum::Formula(_)))
        };
        if line.right.has_operand(&|reference| reference.primes > 0 || is_taken_over(reference)) {
            return true;
        }
        let mut read = Vec::new();
        line.right.each_free(&mut clause_variables(&line.clauses), &mut |reference| read.push(reference));
        if target.subscripts.is_empty() {
            return lacks_value(read, names, quantities);
        }
        if matches!(names.get(&target.name.name), Some(Datum::Function(..))) {
            return true;
        }
        // An element of an array of numbers can only stand on the left of an equation, as in A<1> = Y'(T).
        let is_table = |name: Name| matches!(names.get(&name), Some(Datum::Function(_, Some(_))));
        read.retain(|reference| !(reference.arguments.is_empty() && is_table(reference.name.name)));
        read.iter().any(|reference| reference.primes > 0) && lacks_value(read, names, quantities)
    }

    /// The equations of a block, with those among them that read as formulas, such as `SIN(T) = Y'`.
    fn equations_of(&mut self, system: &ast::SystemBlock, unknowns: &NameSet) -> Vec<Arc<Equation>> {
        let names = &self.state.world.names;
        let mut items = Items::default();
        for part in &system.parts {
            // A subsystem may be defined later.
            if let Part::Item(item) = part
                && let Ok(more) = Items::expand(std::slice::from_ref(item), names)
            {
                items.equations.extend(more.equations);
                items.quantities.extend(more.quantities);
                items.initials.extend(more.initials);
            }
        }
        let started = items.started();
        for part in &system.parts {
            let Part::Undecided(line, _) = part else { continue };
            let may_be_equation = if target(line).arguments.is_empty() {
                line.right.has_operand(&|reference| reference.primes > 0)
            } else {
                may_be_equation(line, system, names, unknowns, &started)
            };
            if may_be_equation {
                items.quantities.push(line.clone());
            }
        }
        items.sort(None, &mut self.state.world);
        items.equations
    }
}

/// Whether any name in an expression passes a test.
fn mentions(expr: &Expr, test: &dyn Fn(&Reference) -> bool) -> bool {
    let mut found = false;
    expr.each_free(&mut Vec::new(), &mut |reference| found |= test(reference));
    found
}

/// Whether a block reads a name that was declared for procedures, such as the step size.
fn reads_declared_name(block: &Procedure) -> bool {
    let is_declared = |reference: &Reference| block.roles.contains_key(&reference.name.name);
    let mut found = false;
    block.each_statement(&mut |statement| {
        found |= statement.expressions().into_iter().any(|expr| mentions(expr, &is_declared));
    });
    found
}

/// Whether `EXP(Y) = X + 2` is an equation, and no new meaning for a built-in function: it reads an unknown, and no
/// other line of the block calls that function.
fn is_constraint(line: &Arc<Equation>, system: &ast::SystemBlock, names: &Names, unknowns: &NameSet) -> bool {
    let call = target(line);
    let name = call.name.name;
    let is_parameter =
        |read: &Reference| call.arguments.iter().filter_map(Expr::bare_name).any(|own| own.name == read.name.name);
    let calls_it = |other: &Arc<Equation>| mentions(&other.right, &|read| read.name.name == name);
    is_built_in_function(name)
        && !names.contains_key(&name)
        && mentions(&line.right, &|read| unknowns.contains(&read.name.name) && !is_parameter(read))
        && !lines(system).any(|other| !Arc::ptr_eq(other, line) && calls_it(other))
}

/// Whether `F(T) = ...` could be an equation that calls F, and not only a formula that reads an unknown's slope.
fn may_be_equation(
    line: &Equation,
    system: &ast::SystemBlock,
    names: &Names,
    unknowns: &NameSet,
    started: &NameSet,
) -> bool {
    let name = target(line).name.name;
    let is_primed = |reference: &Reference| reference.primes > 0;
    let is_started = mentions(&line.right, &|reference| is_primed(reference) && started.contains(&reference.name.name));
    if !is_started && !line.right.has_operand(&is_primed) {
        return false;
    }
    match names.get(&name) {
        _ if unknowns.contains(&name) => true,
        // One such formula replaces another.
        Some(Datum::Formula(earlier)) => {
            let is_function = |name: Name| matches!(names.get(&name), Some(Datum::Formula(_)));
            !mentions(&earlier.body, &|reference| is_primed(reference) && !is_function(reference.name.name))
        }
        Some(Datum::Function(_, Some(_))) => true,
        None if is_built_in_function(name) => true,
        // F may be defined before the SOLVE, unless the block needs this very definition.
        _ => {
            let calls = |other: &Arc<Equation>| mentions(&other.right, &|reference| reference.name.name == name);
            is_started && !lines(system).any(calls)
        }
    }
}
