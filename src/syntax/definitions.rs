//! Decides whether a BEGIN block is a system or a procedure, and makes its definition.
//!
//! The grammar reads every `left = right` as an item of a system. Wherever that proves not to be in one,
//! [`items_to_assignments`] turns it into an assignment.

use super::ast::*;
use super::build::assignment;
use super::errors::unknown_verb;
use super::kinds::{Kinds, Role, Roles, takes_only_numbers};
use super::leibniz;
use crate::diagnostic::{Diagnostic, error};
use crate::limits;
use crate::source::Span;
use std::sync::Arc;

/// A segment's header, and where it stands in its block.
#[derive(Clone, Copy)]
pub struct PlacedHeader {
    pub header: Header,
    pub span: Span,
    /// How many statements precede it.
    pub position: usize,
}

/// All that stands between a BEGIN and its END.
#[derive(Clone)]
pub struct BeginBlock {
    pub name: Named,
    pub statements: Vec<Statement>,
    pub headers: Vec<PlacedHeader>,
    pub origin: Arc<Origin>,
}

/// The statement that defines a block as a system or a procedure.
pub fn define(block: BeginBlock, kinds: &Kinds, errors: &mut Vec<Diagnostic>) -> StatementKind {
    let has_items = has_items(&block.statements);
    let is_declared = kinds.procedures.contains(&block.name.name) && !has_items;
    if is_declared || !block.headers.is_empty() || is_procedure(&block.statements, &kinds.roles) {
        return StatementKind::Procedure(procedure(block, &kinds.roles, errors));
    }
    // Any mistake in the text is reported once, below.
    let as_procedure = if has_items { None } else { Some(procedure(block.clone(), &kinds.roles, &mut Vec::new())) };
    let BeginBlock { name, statements, origin, .. } = block;
    let mut parts = Vec::new();
    for statement in statements {
        add_parts(statement, &mut parts, errors);
    }
    let is_applied = kinds.is_applied(name.name);
    StatementKind::System(Arc::new(SystemBlock { name, parts, as_procedure, is_applied, origin }))
}

fn procedure(block: BeginBlock, roles: &Roles, errors: &mut Vec<Diagnostic>) -> Arc<Procedure> {
    let BeginBlock { name, statements, headers, origin } = block;
    let has_headers = !headers.is_empty();
    // What precedes the headers is the initial segment, unless no header names a step: then it is the step.
    let names_step = headers.iter().any(|placed| matches!(placed.header, Header::SingleStep | Header::MultiStep));
    if !names_step
        && let Some(first) = headers.first()
        && first.header == Header::Restart
        && first.position == 0
    {
        errors.push(
            error(first.span, "this procedure has no step").help("put SINGLE-STEP: before the statements of the step"),
        );
    }
    let mut segments = vec![(if names_step { Header::Initial } else { Header::SingleStep }, Vec::new())];
    let mut definitions = Vec::new();
    let mut headers = headers.into_iter().peekable();
    for (position, mut statement) in statements.into_iter().enumerate() {
        while let Some(placed) = headers.next_if(|placed| placed.position == position) {
            segments.push((placed.header, Vec::new()));
        }
        items_to_assignments(&mut statement, Place::Procedure, errors);
        if matches!(statement.kind, StatementKind::Declare(..) | StatementKind::Define(..)) {
            definitions.push(statement);
        } else {
            let (_, segment) = segments.last_mut().expect("there is a first");
            segment.push(statement);
        }
    }
    segments.extend(headers.map(|placed| (placed.header, Vec::new())));
    Arc::new(Procedure { name, segments, has_headers, definitions, roles: roles.clone(), origin })
}

/// Adds what one statement of a system's block amounts to.
fn add_parts(mut statement: Statement, parts: &mut Vec<Part>, errors: &mut Vec<Diagnostic>) {
    if let Some(equation) = formula_as_equation(&statement) {
        return parts.push(Part::Undecided(Arc::new(equation), statement));
    }
    let Some(items) = items_with_clauses(&statement) else {
        items_to_assignments(&mut statement, Place::Deck, errors);
        return parts.push(Part::Statement(statement));
    };
    for item in items {
        if let Item::Quantity(equation) = &item
            && let Some(statement) = assignment((**equation).clone())
        {
            parts.push(Part::Undecided(equation.clone(), statement));
        } else {
            parts.push(Part::Item(item));
        }
    }
}

/// Where a statement stands that is no part of a system.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Deck,
    /// Here a derivative may be assigned.
    Procedure,
}

/// Turns the items in a statement into assignments, which is all that they can be outside a system.
pub fn items_to_assignments(statement: &mut Statement, place: Place, errors: &mut Vec<Diagnostic>) {
    limits::deeper(|| match &mut statement.kind {
        StatementKind::For(_, body) | StatementKind::Figure { block: body, .. } => {
            items_to_assignments(body, place, errors)
        }
        StatementKind::If { arms, otherwise } => {
            for inner in arms.iter_mut().flat_map(|(_, then)| then).chain(otherwise.as_deref_mut()) {
                items_to_assignments(inner, place, errors);
            }
        }
        StatementKind::Do { body, .. } => {
            for inner in body {
                items_to_assignments(inner, place, errors);
            }
        }
        StatementKind::Items(items) => {
            let span = statement.span;
            let assignments: Result<Vec<Statement>, Diagnostic> =
                std::mem::take(items).into_iter().map(|item| item_as_statement(item, span, place)).collect();
            match assignments {
                Ok(mut one) if one.len() == 1 => *statement = one.remove(0),
                Ok(body) => statement.kind = StatementKind::Do { times: None, until: None, body },
                Err(fault) => errors.push(fault),
            }
        }
        _ => {}
    });
}

fn item_as_statement(item: Item, span: Span, place: Place) -> Result<Statement, Diagnostic> {
    let outside_system = |what: &str| {
        error(span, format!("{what} must be part of a system"))
            .help("put it between BEGIN NAME and END NAME, after NAME: or in a SOLVE")
    };
    match item {
        Item::Quantity(equation) | Item::Equation(equation) => {
            let mut primed = false;
            equation.left.each_free(&mut Vec::new(), &mut |reference| primed |= reference.primes > 0);
            let left = equation.left.span;
            if equation.left.reference().is_none()
                && let Some(quotient) = leibniz::quotients(&left.text()).first()
            {
                return Err(outside_system("an equation").help(quotient.advice()));
            }
            match assignment(Arc::unwrap_or_clone(equation)) {
                Some(statement) if !primed || place == Place::Procedure => Ok(statement),
                _ if primed => Err(outside_system("an equation")),
                _ => Err(error(left, "only a name, an array element or a function of named parameters can be defined")
                    .help("write X = 1, A<2> = 1 or F(X) = X**2; initial values go after INITIAL in a system")),
            }
        }
        Item::Initial(_) => Err(outside_system("an initial value")),
        Item::Guess(_) => Err(outside_system("a guess")),
        Item::Boundary(_) => Err(outside_system("a boundary condition")),
        Item::Event(_) => Err(outside_system("an event")),
        Item::Reaction(_) => Err(outside_system("a reaction")),
        Item::Subsystem(word) => {
            let fault = unknown_verb(word.span);
            Err(if fault.has_advice() {
                fault
            } else {
                fault.help(format!("to see a value, write PRINT {}", word.name))
            })
        }
    }
}

fn holds_derivative(equation: &Equation) -> bool {
    equation.right.has_operand(&|reference| reference.primes > 0)
}

/// Whether an item could be nothing but an assignment or an auxiliary quantity.
fn only_defines(item: &Item) -> bool {
    matches!(item, Item::Quantity(equation) if !holds_derivative(equation))
}

/// Whether a block has anything that only a system can hold.
fn has_items(statements: &[Statement]) -> bool {
    let mut found = false;
    for statement in statements {
        statement.each(&mut |inner| match &inner.kind {
            StatementKind::Items(items) => found |= !items.iter().all(only_defines),
            StatementKind::Define(_, formula) => found |= formula.body.has_operand(&|reference| reference.primes > 0),
            _ => {}
        });
    }
    found
}

/// The equation that a formula with a prime in its body also reads as, such as `SIN(T) = Y'`. So does one that
/// has the name of a built-in function, such as `EXP(Y) = X + 2`.
fn formula_as_equation(statement: &Statement) -> Option<Equation> {
    let (inner, clause) = match &statement.kind {
        StatementKind::Define(name, formula) => {
            let mut has_prime = false;
            formula.body.each_free(&mut Vec::new(), &mut |reference| has_prime |= reference.primes > 0);
            if !has_prime && !takes_only_numbers(name.name) {
                return None;
            }
            let call = |name: Named, arguments: Vec<Expr>| Expr {
                span: name.span,
                depth: u16::from(!arguments.is_empty()),
                kind: ExprKind::Reference(Box::new(Reference { name, primes: 0, subscripts: Vec::new(), arguments })),
            };
            let left = call(*name, formula.parameters.iter().map(|&parameter| call(parameter, Vec::new())).collect());
            let span = name.span.to(formula.body.span);
            return Some(Equation { span, left, right: formula.body.clone(), clauses: Vec::new() });
        }
        StatementKind::For(over, body) => (&**body, Clause::For((**over).clone())),
        StatementKind::If { arms, otherwise: None } if let [(condition, Some(then))] = &arms[..] => {
            (then, Clause::If(condition.clone()))
        }
        _ => return None,
    };
    let mut equation = limits::deeper(|| formula_as_equation(inner))?;
    equation.clauses.push(clause);
    Some(equation)
}

/// The items of a line, with any left-hand FOR moved to their right.
fn items_with_clauses(statement: &Statement) -> Option<Vec<Item>> {
    let (over, items) = match &statement.kind {
        StatementKind::Items(items) => return Some(items.clone()),
        StatementKind::For(over, body) => match &body.kind {
            StatementKind::Do { times: None, until: None, body } => {
                let items_of = |line: &Statement| match formula_as_equation(line).filter(holds_derivative) {
                    Some(equation) => Some(vec![Item::Equation(Arc::new(equation))]),
                    None => items_with_clauses(line),
                };
                let items: Vec<Item> = body.iter().map(items_of).collect::<Option<Vec<_>>>()?.concat();
                if items.iter().all(only_defines) {
                    return None;
                }
                (over, items)
            }
            _ => (over, limits::deeper(|| items_with_clauses(body))?),
        },
        _ => return None,
    };
    let looped = |equation: Arc<Equation>| {
        let mut equation = Arc::unwrap_or_clone(equation);
        equation.clauses.push(Clause::For((**over).clone()));
        Arc::new(equation)
    };
    let moved = |item| match item {
        Item::Equation(equation) => Some(Item::Equation(looped(equation))),
        Item::Quantity(equation) => Some(Item::Quantity(looped(equation))),
        Item::Initial(equation) => Some(Item::Initial(looped(equation))),
        Item::Guess(equation) => Some(Item::Guess(looped(equation))),
        Item::Boundary(equation) => Some(Item::Boundary(looped(equation))),
        Item::Event(event) => {
            let mut event = Arc::unwrap_or_clone(event);
            event.clauses.push(Clause::For((**over).clone()));
            Some(Item::Event(Arc::new(event)))
        }
        Item::Reaction(reaction) => {
            let mut reaction = Arc::unwrap_or_clone(reaction);
            reaction.clauses.push(Clause::For((**over).clone()));
            Some(Item::Reaction(Arc::new(reaction)))
        }
        Item::Subsystem(_) => None,
    };
    items.into_iter().map(moved).collect()
}

/// Whether an expression has a z that is indexed by the step number.
fn indexes_by_step(expr: &Expr, roles: &Roles) -> bool {
    let has_role = |reference: &Reference, role: Role| roles.get(&reference.name.name) == Some(&role);
    let mut found = false;
    expr.each_free(&mut Vec::new(), &mut |reference| {
        if [Role::Dependent, Role::Position, Role::Velocity].into_iter().any(|role| has_role(reference, role))
            && let [index] = &reference.subscripts[..]
        {
            index.each_free(&mut Vec::new(), &mut |inner| found |= has_role(inner, Role::StepNumber));
        }
    });
    found
}

/// Whether a block without headers shows by its statements that it is a procedure.
fn is_procedure(statements: &[Statement], roles: &Roles) -> bool {
    let role = |name: Named| roles.get(&name.name).copied();
    let runs_over_n =
        |clause: &Clause| matches!(clause, Clause::For(over) if role(over.variable) == Some(Role::StepNumber));
    let mut takes_steps = false;
    let mut sets_step_or_vector = false;
    let mut visit = |statement: &Statement| match &statement.kind {
        StatementKind::Apply { .. } | StatementKind::Verdict(..) | StatementKind::Renew(_) => takes_steps = true,
        StatementKind::Items(items) => {
            for item in items {
                // An equation with a FOR clause may use N for its own subscript.
                if let Item::Quantity(equation) | Item::Equation(equation) = item
                    && !equation.clauses.iter().any(runs_over_n)
                {
                    takes_steps |= indexes_by_step(&equation.left, roles) || indexes_by_step(&equation.right, roles);
                    sets_step_or_vector |=
                        matches!(equation.left.bare_name().and_then(role), Some(Role::StepSize | Role::Vector));
                    let subscripted = equation.left.reference().filter(|target| !target.subscripts.is_empty());
                    sets_step_or_vector |=
                        matches!(subscripted.and_then(|target| role(target.name)), Some(Role::Vectors(_)));
                }
            }
        }
        _ => takes_steps |= statement.expressions().into_iter().any(|expr| indexes_by_step(expr, roles)),
    };
    for statement in statements {
        statement.each(&mut visit);
    }
    let has_initial = statements.iter().any(|statement| match &statement.kind {
        StatementKind::Items(items) => matches!(items[0], Item::Initial(_) | Item::Boundary(_)),
        _ => false,
    });
    takes_steps && !has_initial || sets_step_or_vector && !has_items(statements)
}
