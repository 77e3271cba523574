//! The grammar's actions for FIT and MATCH, and the tests that tell their words from names.

use super::ast::*;
use super::phrases::{self, INFIXES};
use super::token::{Lexeme, Token};
use crate::diagnostic::{Result, error};
use crate::source::Span;

/// `FIT parameters DO`, whose block is still to come. `opener` is the DO.
pub fn statement(written: Vec<Expr>, opener: Span) -> Result<StatementKind> {
    let parameters = written.into_iter().map(parameter).collect::<Result<_>>()?;
    let block = Statement { span: opener, kind: StatementKind::Do { times: None, until: None, body: Vec::new() } };
    Ok(StatementKind::Fit(Box::new(Fit { parameters, block })))
}

/// `MATCH left = right WITHIN sigma`.
pub fn matching(left: Expr, right: Expr, within: Option<Expr>) -> StatementKind {
    StatementKind::Match(Listing::of([left, right].into_iter().chain(within).collect()))
}

/// The name or the element that an expression is, if it is no more.
fn target(expr: &Expr) -> Option<&Reference> {
    expr.reference().filter(|reference| reference.primes == 0 && reference.arguments.is_empty())
}

/// `K`, `K > 0`, `0 < K` or `0 < K <= 1`. Of two names the first is the parameter.
fn parameter(written: Expr) -> Result<Parameter> {
    let span = written.span;
    let malformed =
        || error(span, "a FIT takes names, each with or without bounds").help("write FIT A, K > 0, 0 <= F <= 1 DO");
    let (first, rest) = match written.kind {
        ExprKind::Relation(first, rest) => (*first, rest),
        _ => (written, Vec::new()),
    };
    let (comparisons, others): (Vec<Comparison>, Vec<Expr>) = rest.into_iter().unzip();
    let mut sides: Vec<Expr> = [first].into_iter().chain(others).collect();
    let place = match sides.len() {
        1 => 0,
        2 if target(&sides[0]).is_some_and(|first| first.name.name.text() != "PI") => 0,
        2 | 3 => 1,
        _ => return Err(malformed()),
    };
    let own = sides.remove(place);
    let mut parameter =
        Parameter { span: own.span, target: target(&own).ok_or_else(malformed)?.clone(), lower: None, upper: None };
    for (at, (comparison, value)) in comparisons.into_iter().zip(sides).enumerate() {
        let is_rising = match comparison {
            Comparison::Less | Comparison::LessOrEqual => true,
            Comparison::Greater | Comparison::GreaterOrEqual => false,
            Comparison::Equal => {
                return Err(
                    malformed().note("a FIT starts from the values that its names have, so assign those before it")
                );
            }
            Comparison::Unequal => return Err(malformed()),
        };
        let is_strict = matches!(comparison, Comparison::Less | Comparison::Greater);
        let end = if is_rising == (at < place) { &mut parameter.lower } else { &mut parameter.upper };
        if end.replace(Limit { value, is_strict }).is_some() {
            return Err(malformed());
        }
    }
    Ok(parameter)
}

/// Whether a word or a number follows the first word, which could then be no name.
fn has_operand(lexemes: &[Lexeme]) -> bool {
    lexemes.get(1).is_some_and(|next| matches!(next.token, Token::Word(_) | Token::Number(_)))
        && phrases::find(INFIXES, &lexemes[1..]).is_none()
}

/// Whether the statement that `lexemes` start with is a FIT.
pub(super) fn starts_fit(lexemes: &[Lexeme]) -> bool {
    let opens_block = match lexemes {
        [_, second, ..] if !second.token.starts_value() => false,
        [_, .., before, last] if last.token.word() == "DO" => match &before.token {
            Token::Word(word) => !matches!(word.word(), "WITH" | "TO" | "BY" | "MOD" | "IF" | "AND" | "OR" | "ELSE"),
            token => matches!(token, Token::Number(_) | Token::Close | Token::Compare(Comparison::Greater)),
        },
        _ => false,
    };
    lexemes[0].token.word() == "FIT" && (opens_block || has_operand(lexemes))
}

/// Whether it is a MATCH. Outside a FIT that is a mistake, which is told as such where the word can be no name.
pub(super) fn starts_match(lexemes: &[Lexeme], is_in_fit: bool) -> bool {
    let has_value = lexemes.get(1).is_some_and(|next| next.token.starts_value());
    lexemes[0].token.word() == "MATCH" && (is_in_fit && has_value || has_operand(lexemes))
}
