//! Tells a `<` that opens a subscript from one that compares.
//!
//! The kind of the name before it usually decides. A parameter has no kind, so there the tokens ahead do.

use super::{Bracket, Resolver};
use crate::diagnostic::{Result, error};
use crate::syntax::ast::Comparison::{Greater, GreaterOrEqual, Less};
use crate::syntax::kinds::{Kind, Role};
use crate::syntax::phrases::{self, INFIXES};
use crate::syntax::token::{Keyword, Lexeme, Token};

/// How many tokens are searched for the end of a subscript, so that a long line takes no quadratic time.
const LONGEST_SUBSCRIPT: usize = 1000;

/// What would be a subscript, if the `<` before it opened one.
struct Candidate {
    /// How far ahead its `>` is.
    end: usize,
    has_comma: bool,
}

impl Resolver<'_> {
    /// Whether the `<` here opens a subscript.
    pub(super) fn opens_subscript(&mut self) -> Result<bool> {
        let mut before =
            self.done.lexemes.iter().rev().map(|lexeme| &lexeme.token).skip_while(|&token| *token == Token::Prime);
        let Some(&Token::Word(name)) = before.next() else { return Ok(false) };
        if before.take(2).any(|token| *token == Token::Declares) {
            return Ok(true);
        }
        if self.parameters.contains(&name) {
            return self.parameter_is_subscripted();
        }
        if self.verb == Some(Keyword::Fit) && self.is_bound() {
            return Ok(false);
        }
        let role = self.kinds.role(name).filter(|_| self.in_block);
        if role.is_some_and(Role::is_list_of_vectors) && self.candidate().is_some() {
            return Ok(true);
        }
        let indexed = role.is_some_and(Role::is_indexed_by_step);
        let is_step = |lexeme: &Lexeme| match lexeme.token {
            Token::Word(index) => self.kinds.role(index) == Some(Role::StepNumber),
            _ => false,
        };
        if indexed && let Some(Candidate { end, has_comma }) = self.candidate() {
            let inside = &self.rest()[1..end];
            if inside.first().is_some_and(is_step) || !has_comma && inside.iter().any(is_step) {
                return Ok(true);
            }
        }
        Ok(matches!(self.kind(name), Some(Kind::Array | Kind::ArrayFunction)) && !self.only_compares())
    }

    /// Whether the `<` here gives a FIT's array a bound, as in `FIT C < 1, D > 0 DO`.
    fn is_bound(&self) -> bool {
        let is_operand = |next: &Token| next.starts_value() && next.word() != "DO";
        self.levels.len() == 1
            && self.candidate().is_none_or(|own| own.has_comma && self.peek(own.end + 1).is_some_and(is_operand))
    }

    /// Whether a condition ends before the `<` here could close, as when an array's name now stands for an unknown.
    fn only_compares(&self) -> bool {
        let is_array = |token: &Token| match token {
            Token::Word(name) => matches!(self.kinds.of(*name), Some(Kind::Array | Kind::ArrayFunction)),
            _ => false,
        };
        let mut groups = 0;
        let mut angles = 0;
        for pair in self.rest().windows(2).take(LONGEST_SUBSCRIPT) {
            let follows_value = matches!(
                pair[0].token,
                Token::Word(_) | Token::Number(_) | Token::Close | Token::Prime | Token::Bar | Token::Compare(Greater)
            );
            match &pair[1].token {
                Token::Open | Token::OpenList => groups += 1,
                Token::Close | Token::CloseList if groups == 0 => return true,
                Token::Close | Token::CloseList => groups -= 1,
                _ if groups > 0 => {}
                Token::Compare(Less) if is_array(&pair[0].token) => angles += 1,
                Token::Compare(Greater) if angles > 0 => angles -= 1,
                Token::Compare(Greater | GreaterOrEqual) => return false,
                token => match token.word() {
                    "IF" | "FOR" | "FIRST" => return false,
                    "THEN" | "AND" | "OR" if follows_value => return true,
                    "ELSE" if follows_value || pair[0].token == Token::Comma => return true,
                    _ => {}
                },
            }
        }
        false
    }

    /// The subscript that the `<` here would open, unless what follows cannot be one.
    fn candidate(&self) -> Option<Candidate> {
        let mut groups = 0;
        let mut angles = 0;
        let mut has_comma = false;
        for (at, pair) in self.rest().windows(2).enumerate().take(LONGEST_SUBSCRIPT) {
            match &pair[1].token {
                Token::Open | Token::OpenList => groups += 1,
                Token::Close | Token::CloseList if groups == 0 => return None,
                Token::Close | Token::CloseList => groups -= 1,
                _ if groups > 0 => {}
                Token::Comma => has_comma |= angles == 0,
                Token::Compare(Less) if matches!(pair[0].token, Token::Word(_)) => angles += 1,
                Token::Compare(Greater) if angles > 0 => angles -= 1,
                Token::Compare(Greater | GreaterOrEqual) if angles == 0 => {
                    return Some(Candidate { end: at + 1, has_comma });
                }
                Token::Compare(_) | Token::Equals | Token::Ellipsis => return None,
                token if matches!(token.word(), "AND" | "OR" | "IF" | "THEN" | "ELSE" | "FOR") => return None,
                _ => {}
            }
        }
        None
    }

    fn parameter_is_subscripted(&mut self) -> Result<bool> {
        let Some(Candidate { end, has_comma }) = self.candidate() else { return Ok(false) };
        let joined = self.peek(end) == Some(&Token::Compare(GreaterOrEqual));
        let after = &self.rest()[end + 1..];
        // Whether what follows the `>` could also be the right side of a comparison.
        let either_way = match after.first().map(|lexeme| &lexeme.token) {
            _ if joined => true,
            Some(Token::Plus | Token::Minus | Token::Open) => true,
            Some(Token::Word(_)) if phrases::find(INFIXES, after).is_some() => false,
            Some(Token::Bar) if self.level().bracket == Bracket::Bars => false,
            Some(Token::Word(_) | Token::Number(_) | Token::Bar) => return Ok(false),
            _ => false,
        };
        if either_way && has_comma && self.level().bracket == Bracket::Arguments {
            let span = self.done.lexemes[self.done.lexemes.len() - 1].span.to(self.rest()[end].span);
            return Err(error(span, "this could be one subscripted element or two comparisons")
                .help("put parentheses around the element, as in (A<I,J>), or around each comparison, as in (A<B)"));
        }
        Ok(true)
    }
}
