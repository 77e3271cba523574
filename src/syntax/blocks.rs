//! Puts statements together into blocks: BEGIN or DO opens one, END closes it, and ELSE joins the IF before it.

use super::ast::*;
use super::build::too_deep;
use super::definitions::{self, BeginBlock, Place, PlacedHeader};
use super::kinds::Kinds;
use super::layout::Parsed;
use crate::diagnostic::{Diagnostic, error};
use crate::limits;
use crate::source::Span;
use std::sync::Arc;

enum Opener {
    Deck,
    Begin(Named),
    /// The DO that ends the last statement of the enclosing block.
    Do,
}

struct Block {
    opener: Opener,
    span: Span,
    statements: Vec<Statement>,
    headers: Vec<PlacedHeader>,
    /// Those of all its lines, if it is a BEGIN block.
    origins: Vec<Arc<Origin>>,
    /// The last statement began with IF, so an ELSE may follow.
    takes_else: bool,
    /// It lies in a FIT, with no BEGIN between.
    is_in_fit: bool,
}

/// The blocks that are open, from the deck itself inwards.
pub struct Blocks {
    open: Vec<Block>,
    pub errors: Vec<Diagnostic>,
}

/// The statement that a line's left-hand clauses lead to.
fn innermost(mut statement: &mut Statement) -> &mut Statement {
    while !matches!(statement.kind, StatementKind::Do { .. }) && last_inner(statement).is_some() {
        statement = last_inner(statement).expect("just seen");
    }
    statement
}

fn last_inner(statement: &mut Statement) -> Option<&mut Statement> {
    match &mut statement.kind {
        StatementKind::For(_, body) | StatementKind::If { otherwise: Some(body), .. } => Some(body),
        StatementKind::Fit(fit) => Some(&mut fit.block),
        StatementKind::Figure { block, .. } => Some(block),
        StatementKind::If { arms, .. } => arms.last_mut().and_then(|(_, then)| then.as_mut()),
        _ => None,
    }
}

/// Gives `branch` to the last THEN that has no ELSE, or hands it back.
fn attach_else(statement: &mut Statement, mut branch: Statement) -> Option<Statement> {
    let start = statement.span.start;
    // A statement inside a right-hand clause starts where the whole does, and has no THEN.
    let has_then = last_inner(statement).is_none_or(|inner| inner.span.start != start);
    if let Some(inner) = last_inner(statement) {
        branch = limits::deeper(|| attach_else(inner, branch))?;
    }
    let StatementKind::If { arms, otherwise: otherwise @ None } = &mut statement.kind else { return Some(branch) };
    if !has_then {
        return Some(branch);
    }
    let branch_start = branch.span.start;
    match branch.kind {
        // ELSE IF adds arms, so that a long chain of them is no deeper than a short one.
        StatementKind::If { arms: more, otherwise: None }
            if let [(_, then), ..] = &more[..]
                && then.as_ref().is_none_or(|then| then.span.start != branch_start) =>
        {
            arms.extend(more)
        }
        _ => *otherwise = Some(Box::new(branch)),
    }
    None
}

fn ends_in_do(statement: &mut Statement) -> bool {
    matches!(innermost(statement).kind, StatementKind::Do { .. })
}

impl Block {
    fn new(opener: Opener, span: Span) -> Block {
        Block {
            opener,
            span,
            statements: Vec::new(),
            headers: Vec::new(),
            origins: Vec::new(),
            takes_else: false,
            is_in_fit: false,
        }
    }
}

impl Blocks {
    /// Starts with only the deck open.
    pub fn new(deck: Span) -> Blocks {
        Blocks { open: vec![Block::new(Opener::Deck, deck)], errors: Vec::new() }
    }

    /// Whether any open block is a BEGIN block.
    pub fn in_begin(&self) -> bool {
        self.open.iter().any(|block| matches!(block.opener, Opener::Begin(_)))
    }

    /// Whether a MATCH may stand here.
    pub fn in_fit(&self) -> bool {
        self.open.last().is_some_and(|block| block.is_in_fit)
    }

    /// Whether an END is still to come.
    pub fn is_open(&self) -> bool {
        self.open.len() > 1
    }

    /// Whether blocks are nested past the limit, which ends the reading.
    pub fn is_too_deep(&self) -> bool {
        self.open.len() > limits::NESTING + 1
    }

    fn top(&mut self) -> &mut Block {
        self.open.last_mut().expect("the deck stays open")
    }

    fn push(&mut self, opener: Opener, span: Span) {
        let is_in_fit = matches!(opener, Opener::Do) && self.in_fit();
        self.open.push(Block { is_in_fit, ..Block::new(opener, span) });
        if self.is_too_deep() {
            self.errors.push(too_deep(span));
        }
    }

    /// Stands in for a statement that could not be read, so that its ELSE and END raise no further errors.
    pub fn add_unreadable(&mut self, words: &[&str], span: Span) {
        let name = |text: &str| Named { name: crate::name::Name::new(text), span };
        self.top().statements.push(Statement { span, kind: StatementKind::Eject });
        self.top().takes_else = false;
        match words {
            ["BEGIN", rest @ ..] => self.push(Opener::Begin(name(rest.first().unwrap_or(&""))), span),
            ["END", ..] if self.is_open() => _ = self.open.pop(),
            ["FIT", ..] => {
                self.push(Opener::Do, span);
                self.top().is_in_fit = true;
            }
            ["DO", ..] | [.., "DO"] | ["FIGURE", "INTO", ..] => self.push(Opener::Do, span),
            _ => {}
        }
    }

    /// Takes in the next line.
    pub fn add(&mut self, Parsed { line, span, origin }: Parsed, kinds: &Kinds) {
        for block in self.open.iter_mut().filter(|block| matches!(block.opener, Opener::Begin(_))) {
            block.origins.push(origin.clone());
        }
        let mut opens_fit = false;
        if let Line::Statement(statement) | Line::Else(Some(statement)) = &line {
            let is_in_fit = self.in_fit();
            statement.each(&mut |inner| match inner.kind {
                StatementKind::Fit(_) => opens_fit = true,
                StatementKind::Match(_) if !is_in_fit => self
                    .errors
                    .push(error(inner.span, "MATCH belongs inside a FIT").help("put it between FIT names DO and END")),
                _ => {}
            });
        }
        match line {
            Line::Begin(name) => {
                self.push(Opener::Begin(name), span);
                self.top().origins.push(origin);
            }
            Line::End(name) => self.end(name, span, kinds),
            Line::Header(header) => self.header(header, span),
            Line::Else(branch) => self.add_else(branch, span),
            Line::Statement(mut statement) => {
                let opens = ends_in_do(&mut statement);
                self.top().takes_else = true;
                self.top().statements.push(statement);
                if opens {
                    self.push(Opener::Do, span);
                }
            }
        }
        self.top().is_in_fit |= opens_fit;
    }

    fn add_else(&mut self, mut branch: Option<Statement>, span: Span) {
        let opens = branch.as_mut().is_some_and(ends_in_do);
        let nothing = || Statement { span, kind: StatementKind::Do { times: None, until: None, body: Vec::new() } };
        let block = self.top();
        let is_attached = match block.statements.last_mut() {
            Some(last) if block.takes_else => attach_else(last, branch.unwrap_or_else(nothing)).is_none(),
            _ => false,
        };
        // After an earlier error, the IF may only have been unreadable.
        if !is_attached && self.errors.is_empty() {
            let fault = error(span, "this ELSE has no IF ... THEN before it")
                .help("an ELSE statement follows IF condition THEN statement, or the END of IF condition THEN DO")
                .help("to continue a conditional value, end the line above with its comma")
                .help("a THEN at the end of a line governs nothing; for a block, write THEN DO");
            self.errors.push(fault);
        }
        if opens {
            self.push(Opener::Do, span);
        }
    }

    fn header(&mut self, header: Header, span: Span) {
        if !matches!(self.top().opener, Opener::Begin(_)) {
            let fault = error(span, "a segment header belongs directly inside BEGIN ... END");
            self.errors.push(fault.help("close any DO above it with END"));
        } else if let Some(&earlier) = self.top().headers.iter().find(|earlier| earlier.header == header) {
            let fault = error(span, "the procedure has this segment already");
            self.errors.push(fault.also(earlier.span, "it starts here"));
        }
        let block = self.top();
        block.headers.push(PlacedHeader { header, span, position: block.statements.len() });
        block.takes_else = false;
    }

    fn end(&mut self, name: Option<Named>, span: Span, kinds: &Kinds) {
        if !self.is_open() {
            return self.errors.push(error(span, "this END has no BEGIN or DO to close"));
        }
        let begins = |block: &Block| match (&block.opener, name) {
            (Opener::Begin(begun), Some(name)) => begun.name == name.name,
            _ => false,
        };
        let block = self.open.pop().expect("a block is open");
        if let Some(name) = name
            && !begins(&block)
        {
            if self.open.iter().any(begins) {
                self.errors.push(unclosed(&block).also(span, "its END should come before this one"));
                return self.end(Some(name), span, kinds);
            }
            self.errors.push(match block.opener {
                Opener::Begin(begun) => {
                    error(name.span, format!("END {} does not match BEGIN {}", name.name, begun.name))
                        .also(begun.span, "the block begins here")
                }
                _ => error(name.span, "the END of a DO stands alone").help("write just END"),
            });
        }
        match block.opener {
            Opener::Begin(name) => {
                let origin = Arc::new(Origin {
                    lines: block.origins.iter().flat_map(|origin| origin.lines.iter().copied()).collect(),
                    kinds: block.origins.iter().flat_map(|origin| origin.kinds.iter().copied()).collect(),
                });
                let block = BeginBlock { name, statements: block.statements, headers: block.headers, origin };
                let kind = definitions::define(block, kinds, &mut self.errors);
                self.top().statements.push(Statement { span: name.span, kind });
                self.top().takes_else = false;
            }
            _ => {
                let mut errors = Vec::new();
                if let Some(StatementKind::Do { body, .. }) =
                    self.top().statements.last_mut().map(|last| &mut innermost(last).kind)
                {
                    *body = block.statements;
                    if block.is_in_fit {
                        for statement in body {
                            definitions::items_to_assignments(statement, Place::Deck, &mut errors);
                        }
                    }
                }
                self.errors.append(&mut errors);
            }
        }
    }

    /// The deck's statements, and every error met.
    pub fn finish(mut self) -> (Vec<Statement>, Vec<Diagnostic>) {
        if !self.is_too_deep() {
            self.errors.extend(self.open[1..].iter().map(unclosed));
        }
        let mut statements = std::mem::take(&mut self.open[0].statements);
        for statement in &mut statements {
            definitions::items_to_assignments(statement, Place::Deck, &mut self.errors);
        }
        (statements, self.errors)
    }
}

fn unclosed(block: &Block) -> Diagnostic {
    match block.opener {
        Opener::Begin(name) => {
            error(block.span, "this BEGIN has no END").help(format!("close it with END {}", name.name))
        }
        _ => error(block.span, "this DO has no END").help("close it with a line that says END"),
    }
}
