//! From text to the syntax tree.
//!
//! | Stage | Job |
//! |---|---|
//! | `lexer` | Makes lines of tokens |
//! | `layout` | Joins the lines into statements, and takes each through the next two stages |
//! | `resolve` | Finds a statement's keywords and brackets, from `phrases` and the `kinds` of its names |
//! | the grammar | Parses the statement, with the actions in `build` and `reactions`. `errors` explains a failure |
//! | `blocks` | Nests the statements. `definitions` tells whether a BEGIN block is a system or a procedure |
//!
//! This module runs the stages, and leads the way through included files.

pub mod ast;
mod blocks;
pub mod build;
mod compare;
mod definitions;
mod errors;
mod field;
mod find;
mod fit;
pub mod kinds;
mod layout;
pub mod leibniz;
pub mod lexer;
pub mod lints;
pub mod made;
mod meaning;
pub mod phrases;
mod plot;
mod reactions;
mod read;
mod resolve;
mod token;
pub mod walk;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/relmath.rs"
);

use crate::diagnostic::{self, Diagnostic, Result, error};
use crate::limits;
use crate::source::{self, File, Form, Span, cards};
use ast::{Line, Statement, StatementKind};
use kinds::Kinds;
use layout::Layout;
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use token::{Lexeme, Token};

/// Rewrites an included file of another language as Relmath's statements, or declines it.
pub type Translator = fn(File) -> Option<Result<Vec<Statement>>>;

/// Why a deck could not be parsed.
#[derive(Clone, Debug)]
pub struct Errors {
    pub list: Vec<Diagnostic>,
    /// The text stops inside a statement or a block.
    pub unfinished: bool,
}

/// Parses a deck, given the kinds of the names defined before it, which it brings up to date.
pub fn parse(file: File, kinds: &mut Kinds, translate: Translator) -> std::result::Result<Vec<Statement>, Errors> {
    let blocks = blocks::Blocks::new(file.span(0..0));
    let mut reader = Reader {
        kinds,
        translate,
        blocks,
        files: FxHashMap::default(),
        including: Vec::new(),
        includes: 0,
        unfinished: false,
    };
    let lines = lexer::lines(file);
    reader.including.extend(Path::new(&file.name()).canonicalize());
    reader.preview(&lines);
    reader.read(file, lines);
    // More text could help only if nothing else is wrong.
    let errors = reader.blocks.errors.len();
    let unfinished = if reader.unfinished { errors == 1 } else { errors == 0 && reader.blocks.is_open() };
    let (statements, mut list) = reader.blocks.finish();
    if list.is_empty() {
        return Ok(statements);
    }
    if reader.includes == 0 {
        list.sort_by_key(Diagnostic::offset);
    }
    Err(Errors { list, unfinished })
}

/// An expression by itself, given the kinds of the names that it may use.
pub fn parse_expression(text: &str, mut kinds: Kinds) -> Option<ast::Expr> {
    let mut statements = parse(File::free("<expression>", &format!("SKIP ({text})")), &mut kinds, |_| None).ok()?;
    match statements.pop()?.kind {
        StatementKind::Skip(expr) => expr,
        _ => None,
    }
}

/// The state of the reading of a deck, and of the files that it includes.
struct Reader<'a> {
    kinds: &'a mut Kinds,
    translate: Translator,
    blocks: blocks::Blocks,
    files: FxHashMap<PathBuf, File>,
    /// The files being read, outermost first.
    including: Vec<PathBuf>,
    /// How many INCLUDE statements have been met.
    includes: usize,
    /// The text ran out in the middle of the last statement.
    unfinished: bool,
}

impl Reader<'_> {
    /// Finds the kind of each name at its first definition, for uses that come before it.
    fn preview(&mut self, lines: &[lexer::RawLine]) {
        for line in lines.iter().filter(|line| !line.starred) {
            self.kinds.preview(&line.lexemes);
            if let [verb, Lexeme { token: Token::Text(name), span }] = &line.lexemes[..]
                && verb.token.word() == "INCLUDE"
            {
                let known = self.files.len();
                if let Ok((_, file)) = self.load(name, *span)
                    && self.files.len() > known
                {
                    limits::deeper(|| self.preview(&lexer::lines(file)));
                }
            }
        }
    }

    /// An included file and its canonical path. Each is read from disk once.
    fn load(&mut self, name: &str, span: Span) -> Result<(PathBuf, File)> {
        let path = Path::new(&span.file.name()).parent().unwrap_or(Path::new("")).join(name);
        let unreadable = |cause| {
            diagnostic::unreadable(path.display(), cause).or_at(span).note("the name is relative to the including deck")
        };
        let identity = path.canonicalize().map_err(unreadable)?;
        if !self.files.contains_key(&identity) {
            let name = path.to_string_lossy();
            let text = source::read_path(&path).map_err(unreadable)?;
            let form = Form::guess(&name, &text);
            self.files.insert(identity.clone(), File::new(&name, text, form));
        }
        let file = self.files[&identity];
        Ok((identity, file))
    }

    fn include(&mut self, name: &str, span: Span) -> Result<()> {
        let (identity, file) = self.load(name, span)?;
        if self.including.contains(&identity) {
            return Err(error(span, format!("{} includes itself, directly or through other files", file.name())));
        }
        self.includes += 1;
        if self.includes > limits::INCLUDES {
            return Err(error(span, format!("the deck includes more files than the limit of {}", limits::INCLUDES)));
        }
        if let Some(statements) = (self.translate)(file) {
            for statement in statements? {
                if let StatementKind::Define(name, _) = &statement.kind {
                    self.kinds.set(name.name, kinds::Kind::Function);
                }
                self.blocks.add(
                    layout::Parsed { span, line: Line::Statement(statement), origin: Default::default() },
                    self.kinds,
                );
            }
            return Ok(());
        }
        self.including.push(identity);
        limits::deeper(|| self.read(file, lexer::lines(file)));
        self.including.pop();
        Ok(())
    }

    fn read(&mut self, file: File, lines: Vec<lexer::RawLine>) {
        self.blocks.errors.extend(file.card_faults().iter().map(|(bytes, fault)| {
            let message = match fault {
                cards::Fault::TooLong => "this card runs past column 80",
                cards::Fault::NoNextCard => "column 72 marks a continuation, but no card follows",
            };
            Diagnostic::in_typed(file, bytes.clone(), message)
                .help("a card's statement ends at column 71; for lines of any length, run with --free")
        }));
        let mut layout = Layout::new(lines);
        while self.blocks.errors.len() <= limits::ERRORS_SHOWN && !self.blocks.is_too_deep() {
            let in_begin = self.blocks.in_begin();
            self.kinds.is_in_fit = self.blocks.in_fit();
            let Some(parsed) = layout.next(self.kinds, in_begin) else { break };
            self.kinds.learn(&layout.statement, in_begin);
            self.unfinished = parsed.as_ref().is_err_and(|failed| failed.unfinished);
            match parsed {
                Ok(lines) => {
                    for line in lines {
                        self.add(line);
                    }
                }
                Err(failed) => {
                    let spellings: Vec<_> = layout.statement.iter().map(|lexeme| lexeme.token.spelling()).collect();
                    let words: Vec<&str> = spellings.iter().map(|word| &**word).collect();
                    self.blocks
                        .add_unreadable(&words, layout.statement.first().map_or(file.span(0..0), |first| first.span));
                    self.blocks.errors.push(failed.error);
                }
            }
        }
    }

    fn add(&mut self, parsed: layout::Parsed) {
        let Line::Statement(Statement { kind: StatementKind::Include(name), span }) = &parsed.line else {
            return self.blocks.add(parsed, self.kinds);
        };
        if let Err(fault) = self.include(name, *span) {
            self.blocks.errors.push(fault);
        }
    }
}
