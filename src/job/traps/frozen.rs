//! An assignment in BEGIN that took the old value of a name which a SOLVE now solves for.

use crate::data::{Datum, DefinedSystem, Names};
use crate::diagnostic::{Diagnostic, error};
use crate::job::runner::Runner;
use crate::name::Name;
use crate::syntax::ast::{Equation, Item, Part};
use crate::syntax::walk::clause_variables;

impl Runner<'_, '_> {
    /// Warns of each such assignment in the systems that `items` name. `changes` tells what the SOLVE solves for.
    pub(super) fn warn_of_frozen_quantities(&mut self, items: &[Item], changes: &dyn Fn(Name) -> bool) {
        let world = &mut self.state.world;
        for system in subsystems(items, &world.names) {
            for (position, part) in system.source.parts.iter().enumerate() {
                if let Part::Undecided(line, _) = part
                    && system.quantities.binary_search(&position).is_err()
                    && let Some(input) = first_changing_input(line, changes)
                {
                    world.notes.push(warning(line, input));
                }
            }
        }
    }
}

/// The systems that some items name, directly or through others, each once.
fn subsystems<'a>(items: &'a [Item], names: &'a Names) -> Vec<&'a DefinedSystem> {
    let mut waiting: Vec<&Item> = items.iter().collect();
    let mut seen = Vec::new();
    let mut found = Vec::new();
    while let Some(item) = waiting.pop() {
        if let Item::Subsystem(named) = item
            && !seen.contains(&named.name)
            && let Some(Datum::System(system)) = names.get(&named.name)
        {
            seen.push(named.name);
            waiting.extend(&system.items);
            found.push(&**system);
        }
    }
    found
}

fn first_changing_input(line: &Equation, changes: &dyn Fn(Name) -> bool) -> Option<Name> {
    let mut first = None;
    line.right.each_free(&mut clause_variables(&line.clauses), &mut |reference| {
        if first.is_none() && reference.arguments.is_empty() && changes(reference.name.name) {
            first = Some(reference.name.name);
        }
    });
    first
}

fn warning(line: &Equation, input: Name) -> Diagnostic {
    let target = line.left.span.excerpt();
    error(line.span, format!("{target} was computed once, from the value that {input} had before the SOLVE"))
        .help(format!("to make it follow the solution, give {input} no value before this line"))
        .into_warning()
}
