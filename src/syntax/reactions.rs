//! The grammar's action for a reaction, which reads its two sums as lists of species.

use super::ast::*;
use super::made;
use crate::diagnostic::{Result, error};
use crate::source::Span;

/// All of a reaction that follows its reactants, as the grammar reads it.
pub struct AfterReactants {
    pub is_reversible: bool,
    pub products: Expr,
    /// What follows AT, and then what follows AND.
    pub rates: Option<(Rate, Option<Rate>)>,
}

/// A species, with the product of any factors before it.
fn participant(term: &Expr) -> Result<Participant> {
    let (count, last) = match &term.kind {
        ExprKind::Chain(first, rest) if let [factors @ .., (Operator::Multiply, last)] = &rest[..] => {
            (made::chain(term.span, (**first).clone(), factors.to_vec()), last)
        }
        _ => (made::number(term.span, 1.0), term),
    };
    match last.reference().filter(|species| species.primes == 0 && species.arguments.is_empty()) {
        Some(species) => Ok(Participant { count, species: species.clone(), span: last.span }),
        None => Err(error(term.span, "this is not a species, nor a multiple of one")
            .help("write each side of a reaction as a sum such as A + 2*B, or as 0")),
    }
}

fn side(sum: &Expr) -> Result<Vec<Participant>> {
    match &sum.kind {
        ExprKind::Number(0.0) => Ok(Vec::new()),
        ExprKind::Chain(first, rest) if rest.iter().all(|(operator, _)| *operator == Operator::Add) => {
            [&**first].into_iter().chain(rest.iter().map(|(_, term)| term)).map(participant).collect()
        }
        _ => Ok(vec![participant(sum)?]),
    }
}

fn check_rates(span: Span, is_reversible: bool, forward: &Rate, backward: Option<&Rate>) -> Result<()> {
    match backward {
        Some(backward) if !is_reversible => {
            Err(error(backward.value.span, "this reaction goes one way, so it has one rate")
                .help("for both, write <->"))
        }
        // A law that is given whole may be the net rate.
        None if is_reversible && !forward.is_whole => {
            Err(error(span, "this reaction goes both ways, so it needs two rates").help("write AT KF AND KR"))
        }
        _ => Ok(()),
    }
}

/// A reaction, with its clauses.
pub fn reaction(reactants: &Expr, rest: AfterReactants, clauses: Vec<Clause>) -> Result<Reaction> {
    let span = reactants.span.to(rest.products.span);
    let Some((forward, backward)) = rest.rates else {
        return Err(
            error(span, "this reaction has no rate").help("add AT and a rate constant, or AT RATE and the whole law")
        );
    };
    check_rates(span, rest.is_reversible, &forward, backward.as_ref())?;
    if clauses.len() > crate::limits::NESTING {
        return Err(super::build::too_deep(span));
    }
    let reaction = Reaction {
        span: span.to(backward.as_ref().unwrap_or(&forward).value.span),
        reactants: side(reactants)?,
        products: side(&rest.products)?,
        forward,
        backward,
        clauses,
    };
    if reaction.participants().next().is_none() {
        return Err(error(span, "this reaction has no species"));
    }
    Ok(reaction)
}

impl Reaction {
    /// The reactants, and then the products.
    pub fn participants(&self) -> impl Iterator<Item = &Participant> {
        self.reactants.iter().chain(&self.products)
    }
}
