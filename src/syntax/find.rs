//! The grammar's actions for FIND, and the tests that tell its words, and INTEGRAL, from names.

use super::ast::*;
use super::build::{self, Entry};
use super::kinds::{Kind, Kinds, is_built_in_function};
use super::phrases::{self, INFIXES};
use super::token::{Lexeme, Token};
use crate::diagnostic::{Result, error};
use crate::source::Span;
use std::sync::Arc;

fn statement(find: Find) -> StatementKind {
    StatementKind::Find(Arc::new(find))
}

/// The equations and the guesses of a list, which may hold nothing else.
fn equations_and_guesses((span, entries): (Span, Vec<Entry>)) -> Result<[Vec<Arc<Equation>>; 2]> {
    let mut equations = Vec::new();
    let mut guesses = Vec::new();
    for item in build::items(entries)? {
        match item {
            Item::Equation(equation) | Item::Quantity(equation) => equations.push(equation),
            Item::Guess(guess) => guesses.push(guess),
            Item::Subsystem(word) => return Err(error(word.span, "this is no equation").help("write left = right")),
            _ => {
                return Err(error(span, "SUCH THAT takes only equations and a GUESS")
                    .help("to say where the search starts, write GUESS X=1"));
            }
        }
    }
    Ok([equations, guesses])
}

/// `FIND X, Y SUCH THAT equations`.
pub fn solution(unknowns: Vec<Named>, entries: (Span, Vec<Entry>)) -> Result<StatementKind> {
    let mut seen = rustc_hash::FxHashSet::default();
    if let Some(repeated) = unknowns.iter().find(|unknown| !seen.insert(unknown.name)) {
        return Err(error(repeated.span, format!("this FIND names {} twice", repeated.name)));
    }
    let [equations, guesses] = equations_and_guesses(entries)?;
    Ok(statement(Find::Solution { unknowns, equations, guesses }))
}

/// `FIND X=a TO b SUCH THAT equation`.
pub fn first_root(over: Loop, entries: (Span, Vec<Entry>)) -> Result<StatementKind> {
    let span = entries.0;
    let [equations, guesses] = equations_and_guesses(entries)?;
    match &equations[..] {
        [equation] if guesses.is_empty() && equation.clauses.is_empty() => {
            Ok(statement(Find::FirstRoot { over, equation: equation.clone() }))
        }
        _ => Err(error(span, "a FIND with a range takes one equation, with no clause and no GUESS")
            .help("leave out the range, or put a FOR or an IF on the left of the FIND")),
    }
}

/// `FIND X=a TO b MAXIMIZING expression`, or MINIMIZING.
pub fn extreme(over: Loop, extreme: Extreme, expression: Expr) -> StatementKind {
    statement(Find::Extreme { over, extreme, expression })
}

/// `FIND STEADY STATE OF items`.
pub fn steady_state(entries: Vec<Entry>) -> Result<StatementKind> {
    Ok(statement(Find::SteadyState(build::items(entries)?)))
}

/// The extreme that a word asks for, if it does.
pub(super) fn extreme_named(word: &str) -> Option<Extreme> {
    match word {
        "MAXIMIZING" | "MAXIMISING" => Some(Extreme::Maximum),
        "MINIMIZING" | "MINIMISING" => Some(Extreme::Minimum),
        _ => None,
    }
}

/// Whether the FIND that `lexemes` start with is a name, as in the list of subsystems `FIND WITH OTHER`.
pub(super) fn is_name(lexemes: &[Lexeme]) -> bool {
    let asks =
        |lexeme: &Lexeme| matches!(lexeme.token.word(), "THAT" | "ST") || extreme_named(lexeme.token.word()).is_some();
    phrases::find(INFIXES, &lexemes[1..]).is_some() && !lexemes.iter().any(asks)
}

/// Whether the `INTEGRAL FOR` that `lexemes` start with has an integrand after its range. Otherwise INTEGRAL is a
/// name, and the FOR its clause.
pub(super) fn has_integrand(lexemes: &[Lexeme], kinds: &Kinds) -> bool {
    let is_defined = matches!(lexemes[0].token, Token::Word(word) if kinds.of(word).is_some());
    let mut depth = 0;
    let mut has_range = false;
    if matches!(lexemes[2].token.word(), "ALL" | "MARKED") && matches!(lexemes[3].token, Token::Word(_)) {
        return true;
    }
    for (at, lexeme) in lexemes.iter().enumerate().skip(3) {
        let before = &lexemes[at - 1];
        match &lexeme.token {
            Token::Open if depth == 0 && has_range && ends_range(before, lexeme, kinds, is_defined) => return true,
            Token::Open | Token::OpenList => depth += 1,
            Token::Close | Token::CloseList if depth == 0 => return false,
            Token::Close | Token::CloseList => depth -= 1,
            _ if depth > 0 => {}
            Token::Comma => return false,
            token if matches!(token.word(), "IF" | "WITH") => return false,
            token => has_range |= matches!(token.word(), "TO" | "IN"),
        }
    }
    false
}

/// Whether a range could end with `last`, so that the bracket after it opens no argument list and no operand.
fn ends_range(last: &Lexeme, bracket: &Lexeme, kinds: &Kinds, is_in_doubt: bool) -> bool {
    match last.token {
        Token::Number(_) | Token::Close | Token::CloseList | Token::Bar | Token::Compare(Comparison::Greater) => true,
        Token::Word(name) if !matches!(name.word(), "TO" | "BY" | "MOD") => match kinds.of(name) {
            Some(kind) => matches!(kind, Kind::Number | Kind::Array),
            // A name of no known kind is a parameter, or a table that a SOLVE has made.
            None => !is_built_in_function(name) && (!is_in_doubt || last.span.end < bracket.span.start),
        },
        _ => false,
    }
}
