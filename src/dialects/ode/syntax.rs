//! Reads the statements of one logical line.

use crate::diagnostic::{Result, counted, error};
use crate::dialects::tokens::{self, Token};
use crate::name::Name;
use crate::source::{File, Span};
use crate::syntax::ast::{Expr, ExprKind, Named, Reference};
use crate::syntax::kinds::is_built_in_function;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/ode.rs"
);

/// Only this many characters of a name count.
const SIGNIFICANT: usize = 32;
const KEYWORDS: [&str; 5] = ["print", "every", "from", "step", "examine"];
const MARKS: [&str; 14] = ["=", "'", "?", "!", "~", ",", "+", "-", "*", "/", "^", "(", ")", ";"];
/// Relmath has each under the same name in capitals.
const FUNCTIONS: [&str; 33] = [
    "abs", "sqrt", "exp", "log", "ln", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "asinh", "acosh", "atanh", "floor", "ceil", "besj0", "besj1", "besy0", "besy1", "erf", "erfc", "inverf", "lgamma",
    "gamma", "norm", "invnorm", "ibeta", "igamma",
];

/// What `print` shows of a variable: `y`, `y'`, `y?`, `y!` or `y~`.
#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    Value,
    Slope,
    RelativeError,
    AbsoluteError,
    AccumulatedError,
}

/// A statement, whose expressions are Relmath's own trees.
pub enum Statement {
    Assign(Named, Expr),
    Equation(Named, Expr),
    Print { columns: Vec<(Named, Column)>, every: Option<Expr>, from: Option<Expr> },
    Step { start: Expr, end: Expr, size: Option<Expr> },
    Examine(Named),
}

/// The tree of a name with primes or arguments.
pub fn reference(name: Named, primes: usize, arguments: Vec<Expr>) -> ExprKind {
    ExprKind::Reference(Box::new(Reference { name, primes, subscripts: Vec::new(), arguments }))
}

/// The tree of a plain name.
pub fn variable(name: Named) -> ExprKind {
    reference(name, 0, Vec::new())
}

/// The tree of a call of a built-in function.
pub fn call(span: Span, name: &str, arguments: Vec<Expr>) -> Result<ExprKind> {
    let arity =
        relmath_runtime::functions::Function::named(&name.to_uppercase()).next().map_or(1, |function| function.arity());
    if arguments.len() != arity {
        return Err(error(span, format!("{name} takes {}, not {}", counted(arity, "argument"), arguments.len())));
    }
    Ok(reference(Named { name: Name::upper(name), span }, 0, arguments))
}

/// A variable's name as the program wrote it.
pub fn shown(name: Name) -> String {
    name.text().trim_end_matches('$').to_owned()
}

fn word(text: &str) -> Token {
    match text {
        "PI" => Token::Number(std::f64::consts::PI),
        _ if let Some(keyword) = KEYWORDS.iter().find(|&&known| known == text) => Token::Mark(keyword),
        _ if let Some(function) = FUNCTIONS.iter().find(|&&known| known == text) => Token::Call(function),
        // A variable named SIN must not hide the function that `sin` becomes.
        _ if is_built_in_function(Name::new(text)) => Token::Name(Name::new(&format!("{text}$"))),
        _ => Token::Name(Name::new(&text.chars().take(SIGNIFICANT).collect::<String>())),
    }
}

/// Whether a line of text goes on in the next.
pub fn continues(line: &str) -> bool {
    !line.contains('#') && line.trim_end_matches('\n').ends_with('\\')
}

/// Each statement with its place. A bad one does not spoil the others.
pub fn statements(file: File) -> Vec<Result<(Statement, Span)>> {
    let mut groups = vec![Ok(Vec::new())];
    let mut start = 0;
    for line in file.text().split_inclusive('\n') {
        let code = if continues(line) {
            line.trim_end().trim_end_matches('\\')
        } else {
            line.split('#').next().unwrap_or_default()
        };
        let mut at = start;
        for (position, piece) in code.split(';').enumerate() {
            if position > 0 {
                groups.push(Ok(Vec::new()));
            }
            let last = groups.last_mut().expect("there is a first");
            if let Ok(into) = last
                && let Err(fault) = tokens::scan(file.span(at..at + piece.len()), &MARKS, &['e', 'E'], &word, into)
            {
                *last = Err(fault);
            }
            at += piece.len() + 1;
        }
        start += line.len();
    }
    let parse = |group: tokens::Tokens| {
        let span = Span { file, start: group[0].0, end: group[group.len() - 1].2 };
        grammar::StatementParser::new()
            .parse(file, group)
            .map(|statement| (statement, span))
            .map_err(|fault| tokens::explain(file, fault))
    };
    groups
        .into_iter()
        .filter(|group| !group.as_ref().is_ok_and(Vec::is_empty))
        .map(|group| group.and_then(parse))
        .collect()
}
