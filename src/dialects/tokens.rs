//! The tokens that the small grammars share, and how their syntax errors are told.

use crate::diagnostic::{Diagnostic, Result, error};
use crate::limits;
use crate::name::Name;
use crate::source::{File, Span};
use crate::syntax::build::too_deep;
use crate::syntax::lexer::{number_length, number_value};
use lalrpop_util::ParseError;

/// A token of any of the small grammars.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token {
    Name(Name),
    Number(f64),
    /// Punctuation or a keyword.
    Mark(&'static str),
    /// Operators, by their number of operands.
    Unary(&'static str),
    Binary(&'static str),
    /// A function whose arguments follow in parentheses.
    Call(&'static str),
}

/// Tokens as LALRPOP takes them, each between the bytes at which it starts and ends.
pub type Tokens = Vec<(u32, Token, u32)>;

/// Splits a piece of a file into numbers, words and the given marks. `word` says what each word is.
pub fn scan(
    span: Span,
    marks: &[&'static str],
    exponents: &[char],
    word: &dyn Fn(&str) -> Token,
    into: &mut Tokens,
) -> Result<()> {
    let text = span.text();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = span.end - rest.len() as u32;
        let piece = |length: usize| Span { start, end: start + length as u32, ..span };
        let (token, length) = match (number_length(rest, exponents), marks.iter().find(|mark| rest.starts_with(**mark)))
        {
            (length @ 1.., _) => (Token::Number(number_value(piece(length))?), length),
            (_, Some(mark)) => (Token::Mark(mark), mark.len()),
            _ if first.is_alphabetic() || first == '_' => {
                let length = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
                (word(&rest[..length]), length)
            }
            _ => return Err(error(piece(first.len_utf8()), format!("the character `{first}` has no meaning here"))),
        };
        into.push((start, token, start + length as u32));
        rest = rest[length..].trim_start();
    }
    Ok(())
}

/// The depth of a tree over children of these depths, within the limit.
pub fn depth_over(span: Span, children: impl Iterator<Item = usize>) -> Result<usize> {
    /// One pair of brackets may hold a sum, a product, a sign and a power.
    const LEVELS_PER_BRACKET: usize = 4;
    let depth = children.max().unwrap_or(0) + 1;
    if depth <= LEVELS_PER_BRACKET * limits::NESTING { Ok(depth) } else { Err(too_deep(span)) }
}

/// The message for a syntax error.
pub fn explain(file: File, fault: ParseError<u32, Token, Diagnostic>) -> Diagnostic {
    let wanted = |expected: Vec<String>| {
        let expected: Vec<&str> = expected.iter().map(|terminal| terminal.trim_matches('"')).collect();
        let has = |terminal| expected.contains(&terminal);
        let closers = [")", "]", "=", ";", "end"]
            .into_iter()
            .filter(|&closer| has(closer))
            .map(|closer| format!(" or `{closer}`"));
        match expected[..] {
            _ if has("+") && has("*") || has("binary") => format!("an operator{}", closers.collect::<String>()),
            _ if has("number") => "a value".to_owned(),
            [] => "the end".to_owned(),
            _ => expected
                .iter()
                .map(|&terminal| if terminal == "name" { "a name".to_owned() } else { format!("`{terminal}`") })
                .collect::<Vec<_>>()
                .join(" or "),
        }
    };
    match fault {
        ParseError::User { error } => error,
        ParseError::UnrecognizedToken { token: (start, token, end), expected } => {
            let span = Span { file, start, end };
            // Where so few things may follow, the name is being defined and is no operand.
            if matches!(token, Token::Unary(_) | Token::Binary(_) | Token::Call(_))
                && expected.iter().any(|terminal| terminal == "\"name\"")
                && expected.len() < 4
            {
                return error(
                    span,
                    format!("{} is reserved for a function, so it cannot name anything else", span.text()),
                );
            }
            error(span, format!("expected {}, but found `{}`", wanted(expected), span.excerpt()))
        }
        ParseError::UnrecognizedEof { location, expected } => error(
            Span { file, start: location, end: location },
            format!("the text ends where {} should follow", wanted(expected)),
        ),
        ParseError::InvalidToken { location: start } | ParseError::ExtraToken { token: (start, ..) } => {
            error(Span { file, start, end: start }, "nothing may follow here")
        }
    }
}
