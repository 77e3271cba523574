//! Decides which lines make one statement, and parses it.
//!
//! A statement goes on to the next line in three ways, which are tried in this order:
//! 1. Its line ends inside a bracket, or in an operator: `run_length`.
//! 2. The next line is indented, and is no statement by itself: `continuation`.
//! 3. It fails to parse for want of more text, and parses with the next lines: `join_until_parsed`.
//!
//! An indented line that starts with `*` is a comment. Where it could also be a factor, that is an error.

use super::ast::{Comparison, Item, Line, Origin, Statement, StatementKind};
use super::build::Builder;
use super::errors::{self, Failed};
use super::grammar::LineParser;
use super::kinds::{Kinds, built_in_constant, is_built_in_function, is_list_word};
use super::lexer::RawLine;
use super::phrases::{self, INFIXES, OPENING};
use super::resolve::resolve;
use super::token::{Lexeme, Token};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::source::Span;
use rustc_hash::FxHashSet;
use std::cell::OnceCell;
use std::collections::VecDeque;
use std::sync::Arc;

/// A statement of more tokens is not parsed again for each line that may continue it, which would take quadratic time.
const LONGEST_REPARSED: usize = 1000;
/// How many lines are joined on to an unfinished statement, in the hope that it will parse.
const MOST_LINES_JOINED: usize = 20;

/// One statement, or one line that opens or closes a block.
pub struct Parsed {
    pub line: Line,
    pub span: Span,
    pub origin: Arc<Origin>,
}

/// Parses one statement, or two when an ELSE follows on the same line.
fn parse(mut lexemes: &[Lexeme], kinds: &Kinds, in_block: bool) -> std::result::Result<Vec<Parsed>, Failed> {
    let mut lines = Vec::new();
    while !lexemes.is_empty() {
        let resolved = resolve(lexemes, kinds, in_block).map_err(Failed::before_parsing)?;
        let span = lexemes[0].span.to(resolved.lexemes[resolved.lexemes.len() - 1].span);
        let builder =
            Builder { file: span.file, origin: Arc::new(Origin { lines: vec![span], kinds: resolved.kinds }) };
        let tokens = resolved.lexemes.iter().map(|lexeme| (lexeme.span.start, lexeme.token.clone(), lexeme.span.end));
        let line = LineParser::new()
            .parse(&builder, tokens)
            .map_err(|fault| errors::explain(fault, &resolved.lexemes, kinds))?;
        lines.push(Parsed { line, span, origin: builder.origin });
        lexemes = &lexemes[resolved.length..];
    }
    Ok(lines)
}

/// The lines of a file that are still to be read.
pub struct Layout {
    lines: VecDeque<RawLine>,
    /// The tokens of the statement last read.
    pub statement: Vec<Lexeme>,
}

/// How many more parentheses and square brackets open than close.
fn open_groups(lexemes: &[Lexeme]) -> i64 {
    let change = |lexeme: &Lexeme| match lexeme.token {
        Token::Open | Token::OpenList => 1,
        Token::Close | Token::CloseList => -1,
        _ => 0,
    };
    lexemes.iter().map(change).sum()
}

/// Whether the last token needs more after it.
fn needs_more(lexemes: &[Lexeme]) -> bool {
    let [.., before, last] = lexemes else { return false };
    match last.token {
        Token::Word(word) => match word.word() {
            "FORM" => before.token.word() == "IN",
            "AT" => lexemes.iter().any(|lexeme| lexeme.token.is_arrow()) && !needs_more(&lexemes[..lexemes.len() - 1]),
            "AND" | "OR" | "NOT" | "MOD" => before.token.word() != "END" && before.token.word() != "BEGIN",
            _ => false,
        },
        Token::Compare(comparison) => comparison != Comparison::Greater,
        Token::Number(_)
        | Token::Text(_)
        | Token::Close
        | Token::CloseList
        | Token::Prime
        | Token::Bar
        | Token::Colon
        | Token::Period => false,
        _ => true,
    }
}

/// Whether a line plainly starts a statement, so that an unfinished one above it should not swallow it.
fn starts_afresh(line: &RawLine, inside_group: bool) -> bool {
    let opens = phrases::find(OPENING, &line.lexemes).is_some();
    let first = line.lexemes.first().map_or("", |first| first.token.word());
    let second = line.lexemes.get(1).map(|second| &second.token);
    let by_verb = match second {
        None => matches!(first, "END" | "EJECT" | "SKIP") && !line.indented,
        Some(Token::Word(_) | Token::Number(_) | Token::Text(_)) => {
            opens && !matches!(first, "IF" | "FOR" | "ELSE") && phrases::find(INFIXES, &line.lexemes[1..]).is_none()
        }
        _ => false,
    };
    by_verb || inside_group && line.lexemes.iter().any(|lexeme| lexeme.token == Token::Declares)
}

impl Layout {
    /// Starts at the first of these lines.
    pub fn new(mut lines: Vec<RawLine>) -> Layout {
        sort_out_unreadable_stars(&mut lines);
        Layout { lines: lines.into(), statement: Vec::new() }
    }

    /// How many lines from `from` on belong together because of open brackets and final operators.
    fn run_length(&self, from: usize, mut open: i64) -> usize {
        let mut length_if_unclosed = None;
        for (taken, line) in self.lines.range(from..).enumerate() {
            if taken > 0 && starts_afresh(line, open > 0) {
                return length_if_unclosed.unwrap_or(taken);
            }
            if line.starred && !(open > 0 && taken > 0 && continues_product(line)) {
                continue;
            }
            open += open_groups(&line.lexemes);
            let goes_on = open > 0 || needs_more(&line.lexemes) || taken > 0 && is_lone_operator(&line.lexemes);
            if line.fault.is_some() || !goes_on {
                return taken + 1;
            }
            // A bracket that never closes spoils only its own statement.
            if !needs_more(&line.lexemes) && self.lines.get(from + taken + 1).is_none_or(|next| !next.indented) {
                length_if_unclosed = length_if_unclosed.or(Some(taken + 1));
            }
        }
        length_if_unclosed.unwrap_or(self.lines.len() - from)
    }

    /// The tokens of the next `length` lines, comments aside.
    fn gather(&self, length: usize, into: &mut Vec<Lexeme>) -> Result<()> {
        for line in self.lines.range(..length) {
            if !line.starred {
                into.extend_from_slice(&line.lexemes);
            } else if !needs_more(into) && continues_product(line) {
                return Err(comment_or_factor(line));
            }
            if let Some(fault) = &line.fault {
                return Err(fault.clone());
            }
        }
        Ok(())
    }

    /// Reads and parses the next statement, if the file has one.
    pub fn next(&mut self, kinds: &Kinds, in_block: bool) -> Option<std::result::Result<Vec<Parsed>, Failed>> {
        while self.lines.front()?.starred {
            self.lines.pop_front();
        }
        let mut statement = Vec::new();
        let mut length = self.run_length(0, 0);
        let mut fault = None;
        let mut parsed = OnceCell::new();
        while length > 0 {
            fault = fault.or(self.gather(length, &mut statement).err());
            self.lines.drain(..length);
            while let Some(comment) = self.lines.pop_front_if(|line| line.starred) {
                let joined = || parse(&[&statement[..], &comment.lexemes].concat(), kinds, in_block);
                if continues_product(&comment) && joined().err().is_none_or(|failed| failed.is_well_formed) {
                    fault = fault.or(Some(comment_or_factor(&comment)));
                }
            }
            parsed = OnceCell::new();
            length = self.continuation(&statement, &parsed, kinds, in_block);
        }
        self.statement = statement;
        Some(match fault {
            Some(error) => Err(Failed::before_parsing(error)),
            None => parsed
                .into_inner()
                .unwrap_or_else(|| parse(&self.statement, kinds, in_block))
                .or_else(|failed| self.join_until_parsed(failed, kinds, in_block)),
        })
    }

    /// Joins the next lines on after an open bar, an open subscript or a final `>`, which only parsing can recognise.
    fn join_until_parsed(
        &mut self,
        failed: Failed,
        kinds: &Kinds,
        in_block: bool,
    ) -> std::result::Result<Vec<Parsed>, Failed> {
        let is_doubtful = |lexeme: &Lexeme| matches!(lexeme.token, Token::Bar | Token::Compare(_));
        if !failed.unfinished || !self.statement.iter().any(is_doubtful) {
            return Err(failed);
        }
        let mut length = 0;
        while length < MOST_LINES_JOINED && self.lines.get(length).is_some_and(|next| !starts_afresh(next, true)) {
            length += self.run_length(length, 0);
            let mut joined = self.statement.clone();
            if self.gather(length, &mut joined).is_err() {
                break;
            }
            match parse(&joined, kinds, in_block) {
                Ok(parsed) => {
                    self.lines.drain(..length);
                    self.statement = joined;
                    return Ok(parsed);
                }
                Err(still) if still.unfinished => {}
                Err(_) => break,
            }
        }
        Err(failed)
    }

    /// How many of the next lines continue `above` by being indented and no statement by themselves. If that
    /// takes a parse of `above`, it is left in `parsed`.
    fn continuation(
        &self,
        above: &[Lexeme],
        parsed: &OnceCell<std::result::Result<Vec<Parsed>, Failed>>,
        kinds: &Kinds,
        in_block: bool,
    ) -> usize {
        let Some(next) = self.lines.front().filter(|next| next.indented && next.fault.is_none()) else { return 0 };
        let first = &next.lexemes[0].token;
        if matches!(first.word(), "END" | "ELSE") || starts_afresh(next, false) {
            return 0;
        }
        // The line under BEGIN is the first of its block, whatever it is.
        if matches!(above, [verb, Lexeme { token: Token::Word(_), .. }] if verb.token.word() == "BEGIN") {
            return 0;
        }
        let length = self.run_length(0, 0);
        let mut lexemes = Vec::new();
        if self.gather(length, &mut lexemes).is_err() {
            return 0;
        }
        let above_is_unfinished =
            || above.len() < LONGEST_REPARSED && parsed.get_or_init(|| parse(above, kinds, in_block)).is_err();
        // The two commonest lines need no parse: more terms of a sum, and a statement under a complete one.
        let may_be_statement = |lexeme: &Lexeme| {
            matches!(lexeme.token, Token::Equals | Token::Declares | Token::Compare(Comparison::GreaterOrEqual))
        };
        let reads = above.first().is_some_and(|verb| verb.token.word() == "READ");
        if reads && phrases::find(super::read::OPTIONS, &lexemes).is_some() && !lexemes.iter().any(may_be_statement) {
            return length;
        }
        match first {
            Token::Plus | Token::Minus if !lexemes.iter().any(may_be_statement) => return length,
            Token::Word(word)
                if !matches!(word.word(), "INITIAL" | "GUESS" | "BOUNDARY" | "WHEN" | "WHENEVER")
                    && phrases::find(INFIXES, &lexemes).is_none()
                    && !above_is_unfinished() =>
            {
                return 0;
            }
            _ => {}
        }
        let joins = match parse(&lexemes, kinds, in_block).as_deref() {
            // Items are statements only inside BEGIN; a lone name may be a subsystem there.
            Ok([Parsed { line: Line::Statement(Statement { kind: StatementKind::Items(items), .. }), .. }]) => {
                let only_assigns = items.iter().all(|item| matches!(item, Item::Quantity(_)));
                above_is_unfinished() && (!only_assigns || above.last().is_some_and(|last| last.token == Token::Colon))
                    || !in_block
                        && matches!(
                            items[0],
                            Item::Initial(_) | Item::Guess(_) | Item::Boundary(_) | Item::Event(_) | Item::Reaction(_)
                        )
            }
            Ok(_) => false,
            // No complete statement goes on with a value, so this may be the first line of an equation.
            Err(_) if in_block && matches!(first, Token::Number(_) | Token::Open) && !above_is_unfinished() => {
                above.len() < LONGEST_REPARSED && parse(&[above, &lexemes].concat(), kinds, in_block).is_ok()
            }
            // A line that starts like a statement is one with a mistake of its own.
            Err(_) => {
                !matches!(first, Token::Word(_))
                    || phrases::find(INFIXES, &lexemes).is_some()
                        && !matches!(lexemes.get(1).map(|next| &next.token), Some(Token::Equals))
                    || first.word() == "INITIAL" && !in_block
                    || is_list_word(first) && !in_block && lexemes.get(1).is_some_and(|next| next.token.starts_value())
                    || above_is_unfinished()
            }
        };
        if joins { length } else { 0 }
    }
}

/// Whether a line is only an operator or a comma.
fn is_lone_operator(lexemes: &[Lexeme]) -> bool {
    matches!(lexemes, [only] if needs_more(&[only.clone(), only.clone()]))
}

/// Whether a starred line has the look of `* factor` and not of prose.
fn continues_product(line: &RawLine) -> bool {
    let is_operand = |lexeme: &Lexeme| matches!(lexeme.token, Token::Word(_) | Token::Number(_));
    let is_keyword = |at: usize| {
        phrases::find(INFIXES, &line.lexemes[at..]).is_some()
            || phrases::find(phrases::PREFIXES, &line.lexemes[at..]).is_some()
            || matches!(
                (line.lexemes[at - 1].token.word(), line.lexemes[at].token.word()),
                ("LOG", "BASE") | ("FOR", "ALL" | "MARKED")
            )
            || at >= 2 && line.lexemes[at - 2].token.word() == "FOR" && line.lexemes[at].token.word() == "IN"
    };
    let prose = |at: usize| {
        is_operand(&line.lexemes[at - 1]) && is_operand(&line.lexemes[at]) && !is_keyword(at) && !is_keyword(at - 1)
    };
    line.lexemes.get(1).is_some_and(|second| second.token.starts_value()) && !(2..line.lexemes.len()).any(prose)
}

/// A starred line with a stray character cannot be parsed, so its words decide: if they are all the deck's own, and do
/// not read as prose, it counts as a factor. Otherwise it is a comment.
fn sort_out_unreadable_stars(lines: &mut Vec<RawLine>) {
    let is_unreadable = |line: &RawLine| line.starred && line.fault.is_some();
    if !lines.iter().any(is_unreadable) {
        return;
    }
    let code = lines.iter().filter(|line| !line.starred).flat_map(|line| &line.lexemes);
    let words: FxHashSet<_> =
        code.map(|lexeme| lexeme.token.spelling()).chain(phrases::words(INFIXES).map(Into::into)).collect();
    let is_own = |lexeme: &Lexeme| match lexeme.token {
        Token::Word(name) => {
            words.contains(&name.text()) || is_built_in_function(name) || built_in_constant(name).is_some()
        }
        _ => true,
    };
    lines.retain_mut(|line| {
        if !is_unreadable(line) {
            return true;
        }
        let has_operand = line.lexemes.iter().any(|lexeme| matches!(lexeme.token, Token::Word(_) | Token::Number(_)));
        if !(has_operand && continues_product(line) && line.lexemes.iter().all(is_own)) {
            return false;
        }
        // Any factor will do to find out whether the statement above could take one.
        line.lexemes.truncate(2);
        line.lexemes[1].token = Token::Number(1.0);
        line.fault = None;
        true
    });
}

fn comment_or_factor(line: &RawLine) -> Diagnostic {
    error(line.lexemes[0].span, "this line could be a comment, or a factor of the line above")
        .help("for a comment, start it with # or put the * in column 1")
        .help("for a product, end the line above with the *")
}
