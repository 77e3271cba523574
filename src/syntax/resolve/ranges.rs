//! Finds the ranges that have no `=`: `T IN array`, and the `FOR ALL T` or `FOR MARKED T` of a generator.

use super::{Bracket, Position, Resolver};
use crate::syntax::ast::Generator;
use crate::syntax::phrases::{self, INFIXES};
use crate::syntax::token::{Keyword, Lexeme, Token};

/// Whether the FIRST that `lexemes` start with is a name after all, as in `PRINT FIRST FOR IN IN A`.
pub(super) fn first_is_a_name(lexemes: &[Lexeme]) -> bool {
    let is_range = lexemes[2].token == Token::Equals || matches!(lexemes[2].token.word(), "ALL" | "MARKED");
    !is_range && phrases::find(INFIXES, &lexemes[1..]).is_some()
}

impl Resolver<'_> {
    /// Takes the next tokens, if they start one of those ranges.
    pub(super) fn follow_range(&mut self) -> bool {
        let Some(opener) = self.done.lexemes.last().map(|last| last.token.clone()) else { return false };
        let is_generator = matches!(opener, Token::Generator(_) | Token::Keyword(Keyword::First));
        if !is_generator && !matches!(opener, Token::Keyword(Keyword::For | Keyword::Find)) {
            return false;
        }
        let [Lexeme { token: Token::Word(first), .. }, second, rest @ ..] = self.rest() else { return false };
        if second.token.word() == "IN" && rest.first().is_some_and(|third| third.token.starts_value()) {
            self.keep(Position::Operator);
            self.emit(Token::Keyword(Keyword::In), 1, Position::Value);
            return true;
        }
        let is_searched =
            second.token.word() == "SUCH" && rest.first().is_some_and(|third| third.token.word() == "THAT");
        let says_all =
            matches!(first.word(), "ALL" | "MARKED") && matches!(second.token, Token::Word(_)) && !is_searched;
        let keyword = if says_all && first.word() == "MARKED" { Keyword::ForMarked } else { Keyword::ForAll };
        // A test or a search needs no ALL of its own, as in `FOR SOME T (...)`.
        let implies_all = match opener {
            Token::Generator(Generator::All | Generator::Some) => second.token == Token::Open,
            Token::Keyword(Keyword::First) => second.token.word() == "SUCH",
            _ => false,
        };
        if !is_generator || !says_all && !implies_all {
            return false;
        }
        self.emit(Token::Keyword(keyword), usize::from(says_all), Position::Value);

        self.keep(Position::Operator);
        if self.level().bracket == Bracket::UntilGroup && self.peek(0) == Some(&Token::Open) {
            self.close();
            self.emit(Token::Body, 0, Position::Value);
        }
        true
    }
}
