//! Finds AT, RATE and the AND between two rates. Each is a keyword only at its own place after an arrow.

use super::{Position, Resolver};
use crate::syntax::kinds::Kind;
use crate::syntax::token::{Keyword, Token};

/// The part of a reaction that is being read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Products,
    Rates,
}

impl Resolver<'_> {
    /// Whether a statement starts with a species that has a keyword's name, as dissolved oxygen has in `DO -> 0 AT K`.
    pub(super) fn starts_with_species(&self) -> bool {
        match self.peek(1) {
            Some(Token::Plus) => self.rest().iter().any(|lexeme| lexeme.token.is_arrow()),
            next => next.is_some_and(Token::is_arrow),
        }
    }

    /// Whether RATE, which comes next, says that the whole law follows.
    fn starts_law(&mut self) -> bool {
        let Token::Word(word) = self.rest()[0].token else { return false };
        let starts_rate = |token: &Token| matches!(token, Token::Keyword(Keyword::At) | Token::BeforeBackwardRate);
        if word.word() != "RATE" || !self.done.lexemes.last().is_some_and(|last| starts_rate(&last.token)) {
            return false;
        }
        match self.peek(1) {
            Some(Token::Open) => !matches!(self.kind(word), Some(Kind::Function | Kind::ArrayFunction)),
            Some(next) => next.starts_value() && !matches!(next.word(), "AND" | "FOR" | "IF" | "WITH"),
            None => false,
        }
    }

    /// Follows the parts of a reaction, and tells whether it has dealt with the next token.
    pub(super) fn follow_reaction(&mut self) -> bool {
        let next = &self.rest()[0].token;
        if next.is_arrow() {
            self.reaction = Some(Part::Products);
        }
        let Some(part) = self.reaction.filter(|_| self.levels.len() == 1) else { return false };
        let is_in_choice = !self.level().awaiting.is_empty();
        let keyword = match (self.position, part, next.word()) {
            (Position::Operator, Part::Products, "AT") => Token::Keyword(Keyword::At),
            (Position::Operator, Part::Rates, "AND") if !is_in_choice => Token::BeforeBackwardRate,
            (Position::Value, Part::Rates, "RATE") if self.starts_law() => Token::Keyword(Keyword::Rate),
            (Position::Operator, _, word) if word == "FOR" || word == "WITH" || self.ends_item() => {
                self.reaction = None;
                return false;
            }
            _ => return false,
        };
        self.reaction = Some(Part::Rates);
        self.emit(keyword, 1, Position::Value);
        true
    }

    fn ends_item(&self) -> bool {
        self.peek(0) == Some(&Token::Comma) && self.peek(1).is_none_or(|next| next.word() != "ELSE")
    }
}
