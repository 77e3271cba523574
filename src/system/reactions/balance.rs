//! Writes the equation of one species: what the reactions make of it, less what they use up.

use super::Species;
use crate::name::Name;
use crate::syntax::ast::*;
use crate::syntax::made;

/// The rate of one direction of a reaction. By mass action it is the constant times a power of each species.
fn one_way(rate: &Rate, consumed: &[Participant]) -> Expr {
    let power = |Participant { count, species, span }: &Participant| {
        let base = made::reference(*span, species.clone());
        let exponent = (!matches!(count.kind, ExprKind::Number(1.0))).then(|| (Operator::Power, count.clone()));
        (Operator::Multiply, made::chain(*span, base, exponent.into_iter().collect()))
    };
    let factors = if rate.is_whole { Vec::new() } else { consumed.iter().map(power).collect() };
    made::chain(rate.value.span, rate.value.clone(), factors)
}

fn net_rate(reaction: &Reaction) -> Expr {
    let backward = reaction.backward.iter().map(|rate| (Operator::Subtract, one_way(rate, &reaction.products)));
    made::chain(reaction.span, one_way(&reaction.forward, &reaction.reactants), backward.collect())
}

/// One change that a reaction makes to a species.
struct Change<'a> {
    sign: Operator,
    count: Expr,
    subscripts: &'a [Expr],
}

/// Whether two mentions of a species are plainly of the same element.
fn is_same_element(ours: &[Expr], theirs: &[Expr]) -> bool {
    ours.iter().map(|subscript| subscript.span.text()).eq(theirs.iter().map(|subscript| subscript.span.text()))
}

/// The changes to a species. Counts that are numbers are added up first, so that a catalyst stays exactly as it is.
fn changes_to(reaction: &Reaction, name: Name) -> Vec<Change<'_>> {
    let mut changes = Vec::new();
    let mut totals: Vec<(&Participant, f64)> = Vec::new();
    for (side, sign, unit) in
        [(&reaction.reactants, Operator::Subtract, -1.0), (&reaction.products, Operator::Add, 1.0)]
    {
        for participant in side.iter().filter(|participant| participant.species.name.name == name) {
            let subscripts = &participant.species.subscripts[..];
            let ExprKind::Number(count) = participant.count.kind else {
                changes.push(Change { sign, count: participant.count.clone(), subscripts });
                continue;
            };
            match totals.iter_mut().find(|(first, _)| is_same_element(&first.species.subscripts, subscripts)) {
                Some((_, total)) => *total += unit * count,
                None => totals.push((participant, unit * count)),
            }
        }
    }
    for (participant, total) in totals.into_iter().filter(|&(_, total)| total != 0.0) {
        changes.push(Change {
            sign: if total < 0.0 { Operator::Subtract } else { Operator::Add },
            count: made::number(participant.span, total.abs()),
            subscripts: &participant.species.subscripts,
        });
    }
    changes
}

/// Whether a reaction changes the amount of a species.
pub(super) fn changes(reaction: &Reaction, name: Name) -> bool {
    !changes_to(reaction, name).is_empty()
}

fn only_if(condition: Expr, value: Expr) -> Expr {
    let span = value.span;
    made::expr(span, ExprKind::Cases(vec![(condition, value)], Box::new(made::number(span, 0.0))))
}

/// The size of one change, over all passes of the reaction's clauses, to the element that has these subscripts.
fn total(reaction: &Reaction, change: Change, element: &[Expr]) -> Expr {
    let span = reaction.span;
    let mut term = net_rate(reaction);
    if !matches!(change.count.kind, ExprKind::Number(1.0)) {
        term = made::chain(span, change.count, vec![(Operator::Multiply, term)]);
    }
    let mut untested: Vec<(&Expr, &Expr)> = change.subscripts.iter().zip(element).collect();
    let test = |term, (given, wanted): (&Expr, &Expr)| {
        let relation = ExprKind::Relation(Box::new(given.clone()), vec![(Comparison::Equal, wanted.clone())]);
        only_if(made::expr(given.span, relation), term)
    };
    for clause in &reaction.clauses {
        term = match clause {
            Clause::If(condition) => only_if(condition.clone(), term),
            Clause::For(over) => {
                // Each subscript is tested just inside the innermost loop that it depends on.
                let depends = |(given, _): &mut (&Expr, &Expr)| {
                    let mut is_read = false;
                    given.each_free(&mut Vec::new(), &mut |read| is_read |= read.name.name == over.variable.name);
                    is_read
                };
                let term = untested.extract_if(.., depends).fold(term, test);
                made::expr(span, ExprKind::Generator(Generator::Sum, Box::new(over.clone()), Box::new(term)))
            }
        };
    }
    untested.into_iter().fold(term, test)
}

/// The equation of a species, or of each of its elements.
pub(super) fn equation(species: &Species) -> Equation {
    made::slope_equation(species.name, &species.dimensions, |element| {
        let span = species.name.span;
        let mut terms = Vec::new();
        for reaction in &species.reactions {
            let changes = changes_to(reaction, species.name.name).into_iter();
            terms.extend(changes.map(|change| (change.sign, total(reaction, change, element))));
        }
        if terms.is_empty() {
            return made::number(span, 0.0);
        }
        let (sign, mut first) = terms.remove(0);
        if sign == Operator::Subtract {
            first = made::expr(first.span, ExprKind::Unary(Unary::Minus, Box::new(first)));
        }
        made::chain(span, first, terms)
    })
}
