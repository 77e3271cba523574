//! Splits a file into lines of tokens, without comments or blank lines.

use super::ast::Comparison::*;
use super::token::{Keyword, Lexeme, Token};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::name::Name;
use crate::source::{File, Span};

/// One line of text, as tokens.
pub struct RawLine {
    pub lexemes: Vec<Lexeme>,
    pub indented: bool,
    /// An indented line that starts with `*`: a comment, unless it reads as a continuation.
    pub starred: bool,
    /// What made no token, if anything.
    pub fault: Option<Diagnostic>,
}

/// The lines of a file that hold a token or a mistake.
pub fn lines(file: File) -> Vec<RawLine> {
    let mut lines = Vec::new();
    let mut lexemes = Vec::new();
    let mut start = 0;
    let source = file.text();
    for text in source.split_inclusive('\n') {
        let body = text.trim_start_matches(is_blank);
        let indented = body.len() < text.len();
        let starred = body.starts_with('*');
        // A star in column 1 always starts a comment.
        if indented || !starred {
            let mut lexer =
                Lexer { file, source: &source, at: start + text.len() - body.len(), end: start + text.len(), starred };
            let fault = lexer.read_into(&mut lexemes).err();
            if starred && fault.is_some() {
                lexer.read_past_faults(&mut lexemes);
            }
            if fault.is_some() || !lexemes.is_empty() {
                // A list of just the right size, since all the lines of a file are held at once.
                lines.push(RawLine { lexemes: lexemes.to_vec(), indented, starred, fault });
                lexemes.clear();
            }
        }
        start += text.len();
    }
    lines
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

/// Whether a character may stand in a name, after its first letter.
pub fn continues_name(c: char) -> bool {
    c.is_alphabetic() || c.is_ascii_digit() || matches!(c, '$' | '#' | '@' | '_' | '?' | '%' | '₀'..='₉')
}

/// The length of the number that `text` starts with. Its exponent may be marked by any of `markers`.
pub fn number_length(text: &str, markers: &[char]) -> usize {
    let digits = |from: usize| from + text[from..].bytes().take_while(u8::is_ascii_digit).count();
    let mut end = digits(0);
    if text[end..].starts_with('.') && !text[end..].starts_with("...") && (end > 0 || digits(1) > 1) {
        end = digits(end + 1);
    }
    if end == 0 {
        return 0;
    }
    let Some(exponent) = text[end..].strip_prefix(markers) else { return end };
    let first_digit = text.len() - exponent.strip_prefix(['+', '-', '−']).unwrap_or(exponent).len();
    if digits(first_digit) > first_digit { digits(first_digit) } else { end }
}

/// The value of the number that a span holds.
pub fn number_value(span: Span) -> Result<f64> {
    let value = span.text().parse().or_else(|_| span.text().replace(['D', 'd'], "E").replace('−', "-").parse());
    let too_large = || error(span, "this number is too large").note("the largest is about 1.8E308");
    value.ok().filter(|value: &f64| value.is_finite()).ok_or_else(too_large)
}

struct Lexer<'s> {
    file: File,
    /// The whole text of the file.
    source: &'s str,
    at: usize,
    end: usize,
    /// The line starts with a star. No array can be a factor, so there square brackets are a sign of prose.
    starred: bool,
}

impl<'s> Lexer<'s> {
    fn rest(&self) -> &'s str {
        &self.source[self.at..self.end]
    }

    fn since(&self, start: usize) -> Span {
        self.file.span(start..self.at)
    }

    fn eat(&mut self, wanted: char) -> bool {
        let found = self.rest().starts_with(wanted);
        if found {
            self.at += wanted.len_utf8();
        }
        found
    }

    fn skip(&mut self, wanted: fn(char) -> bool) {
        self.at = self.end - self.rest().trim_start_matches(wanted).len();
    }

    fn read_into(&mut self, lexemes: &mut Vec<Lexeme>) -> Result<()> {
        loop {
            self.skip(is_blank);
            let start = self.at;
            let Some(first) = self.rest().chars().next().filter(|&c| c != '#') else { return Ok(()) };
            let token = self.token(first)?;
            let copies = match first {
                '″' => 2,
                '‴' => 3,
                _ => 1,
            };
            lexemes.extend(std::iter::repeat_n(Lexeme { token, span: self.since(start) }, copies));
        }
    }

    /// Reads on after a fault, up to any semicolon, with a sign in the place of each thing that makes no token.
    fn read_past_faults(&mut self, lexemes: &mut Vec<Lexeme>) {
        loop {
            let read = &self.source[..self.at];
            if read.ends_with(';') {
                return;
            }
            let was_number = read.ends_with(|c: char| c.is_ascii_digit());
            let token = if was_number { Token::Number(f64::MAX) } else { Token::Plus };
            lexemes.push(Lexeme { token, span: self.since(self.at) });
            if self.read_into(lexemes).is_ok() {
                return;
            }
        }
    }

    fn token(&mut self, first: char) -> Result<Token> {
        let start = self.at;
        let number = number_length(self.rest(), &['E', 'e', 'D', 'd']);
        if number > 0 {
            self.at += number;
            return match self.source[start..self.at].parse::<f64>() {
                Ok(value) if value.is_finite() => Ok(Token::Number(value)),
                _ => number_value(self.since(start)).map(Token::Number),
            };
        }
        if first.is_alphabetic() {
            self.skip(continues_name);
            return Ok(Token::Word(Name::upper(&self.source[start..self.at])));
        }
        self.at += first.len_utf8();
        Ok(match first {
            '"' | '“' | '”' | '„' => self.text(start, first)?,
            '+' => Token::Plus,
            '-' | '−' | '–' if self.eat('>') => Token::Arrow,
            '-' | '−' | '–' => Token::Minus,
            '→' | '⟶' => Token::Arrow,
            '⇌' | '⇄' | '↔' => Token::TwoWayArrow,
            '<' if self.rest().starts_with("->") => {
                self.at += 2;
                Token::TwoWayArrow
            }
            '*' if self.eat('*') => Token::Power,
            '*' | '×' | '·' | '⋅' => Token::Star,
            '/' | '÷' => Token::Slash,
            '(' => Token::Open,
            ')' => Token::Close,
            '[' if !self.starred => Token::OpenList,
            ']' if !self.starred => Token::CloseList,
            ',' => Token::Comma,
            '|' => Token::Bar,
            '=' => Token::Equals,
            '\'' | '′' | '’' | '‘' | '″' | '‴' => Token::Prime,
            '…' => Token::Ellipsis,
            '.' if self.rest().starts_with("..") => {
                self.at += 2;
                Token::Ellipsis
            }
            '.' => Token::Period,
            ':' if self.rest().trim_start_matches(is_blank).starts_with('=') => {
                self.skip(is_blank);
                self.eat('=');
                Token::Declares
            }
            ':' => Token::Colon,
            '<' => Token::Compare(if self.eat('=') { LessOrEqual } else { Less }),
            '>' => Token::Compare(if self.eat('=') { GreaterOrEqual } else { Greater }),
            '≤' => Token::Compare(LessOrEqual),
            '≥' => Token::Compare(GreaterOrEqual),
            '≠' => Token::Compare(Unequal),
            '¬' | '~' | '!' | '^' => self.negated(first),
            _ => return Err(stray(first, self.since(start))),
        })
    }

    /// The token that starts with a sign for NOT: a negated comparison, NOT itself, or for `^` a power.
    fn negated(&mut self, sign: char) -> Token {
        let after_sign = self.at;
        self.skip(is_blank);
        for (relation, opposite) in [('=', Unequal), ('<', GreaterOrEqual), ('>', LessOrEqual)] {
            if self.eat(relation) {
                return Token::Compare(opposite);
            }
        }
        self.at = after_sign;
        if sign == '^' { Token::Power } else { Token::Keyword(Keyword::Not) }
    }

    fn text(&mut self, start: usize, opener: char) -> Result<Token> {
        let closes = |c: char| c == '"' || opener != '"' && matches!(c, '“' | '”');
        let mut text = String::new();
        loop {
            let rest = self.rest();
            // A plain quote may be closed by a curly one, when no plain one follows.
            let Some(length) = rest.find(closes).or_else(|| rest.find('”')) else {
                let span = self.file.span(start..self.at + rest.trim_end().len());
                let follows_name = self.source[..start].ends_with(continues_name);
                let advice = if follows_name {
                    "write a second derivative with two apostrophes, as in Y''"
                } else {
                    "end it with \" on the same line"
                };
                return Err(error(span, "this string has no closing quote").help(advice));
            };
            text.push_str(&rest[..length]);
            self.at = self.source.ceil_char_boundary(self.at + length + 1);
            let Some(doubled) = self.rest().chars().next().filter(|&c| closes(c)) else {
                return Ok(Token::Text(text.into()));
            };
            self.eat(doubled);
            text.push('"');
        }
    }
}

/// The error for a character that starts no token.
fn stray(character: char, span: Span) -> Diagnostic {
    let shown =
        if character.is_control() { format!("U+{:04X}", u32::from(character)) } else { format!("`{character}`") };
    let fault = error(span, format!("the character {shown} has no meaning here"));
    match character {
        '[' | ']' | '{' | '}' => fault.help("group with ( and ) at every level"),
        ';' => fault.help("put each statement on a line of its own; separate equations with commas"),
        '&' => fault.help("write AND"),
        '%' => fault.help("write MOD for a remainder, or # to start a comment"),
        '²' | '³' => fault.help("write a power as X**2"),
        '√' => fault.help("write SQRT(X)"),
        '\\' => fault.help("a statement goes on to the next line when it ends in an operator or a comma"),
        '_' | '$' | '@' | '?' => fault.help("a name starts with a letter"),
        _ if character.is_control() || character == char::REPLACEMENT_CHARACTER => {
            fault.help("save the deck as plain text")
        }
        _ => fault,
    }
}
