//! What the parser must know of a name: whether `<` after it opens a subscript, and `(` its arguments.
//!
//! [`Kinds`] learns this from the tokens of each statement. It sees the whole deck once beforehand, so that a name may
//! be used above its definition, and then each statement as it is read, so that a name may change its kind.

pub use super::meaning::{Kind, ROLES, Role, Roles};

use super::ast::Comparison;
use super::token::{Lexeme, Token};
use crate::name::Name;
use relmath_runtime::functions::Function;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// The functions that are part of the language, not of the function table.
pub const SPECIAL_FUNCTIONS: [&str; 13] =
    ["SUM", "PROD", "MAX", "MIN", "AND", "ALL", "OR", "ANY", "RMS", "DERIVATIVE", "ENDPOINT", "ERROR", "SIZE"];

/// The value of a constant that needs no definition.
pub fn built_in_constant(name: Name) -> Option<f64> {
    (name.text() == "PI").then_some(std::f64::consts::PI)
}

/// Whether a name is in the function table, or among the special functions.
pub fn is_built_in_function(name: Name) -> bool {
    SPECIAL_FUNCTIONS.contains(&name.word()) || Function::named(&name.text()).next().is_some()
}

/// Whether the name is that of a built-in function to which no array or function can be handed.
pub fn takes_only_numbers(name: Name) -> bool {
    Function::named(&name.text()).next().is_some() && !SPECIAL_FUNCTIONS.contains(&name.word())
}

/// What is known of the names at some point in a deck.
#[derive(Clone, Default)]
pub struct Kinds {
    kinds: FxHashMap<Name, Kind>,
    pub roles: Roles,
    /// The names declared `:= PROCEDURE`.
    pub procedures: FxHashSet<Name>,
    /// The names that follow an APPLY anywhere in the text.
    applied: FxHashSet<Name>,
    /// The names that stand alone in a list, as a subsystem does.
    listed: FxHashSet<Name>,
    /// Which of GUESS and BOUNDARY the text uses where they can only be names.
    list_words_as_names: FxHashSet<Name>,
    /// The statement in hand lies in the block of a FIT, where MATCH is a keyword.
    pub(super) is_in_fit: bool,
}

/// Whether a token is GUESS or BOUNDARY, which start a list of items unless the deck uses them as names.
pub fn is_list_word(token: &Token) -> bool {
    matches!(token.word(), "GUESS" | "BOUNDARY")
}

/// What a statement says that a name is.
#[derive(Clone, Copy)]
enum Introduction {
    Declared(Kind),
    Defined(Kind),
    Role(Role),
}

impl Kinds {
    /// The kind of a name, if anything defines it.
    pub fn of(&self, name: Name) -> Option<Kind> {
        self.kinds.get(&name).copied()
    }

    /// What a name means inside procedures.
    pub fn role(&self, name: Name) -> Option<Role> {
        self.roles.get(&name).copied()
    }

    /// Gives a name a kind, whatever it had.
    pub fn set(&mut self, name: Name, kind: Kind) {
        self.kinds.insert(name, kind);
    }

    /// Whether the text applies a block of this name, and does not seem to solve one.
    pub fn is_applied(&self, name: Name) -> bool {
        self.applied.contains(&name) && !self.listed.contains(&name)
    }

    /// Whether the deck gives GUESS or BOUNDARY a meaning of its own.
    pub fn is_own_name(&self, word: Name) -> bool {
        self.of(word).is_some() || self.list_words_as_names.contains(&word)
    }

    fn note_list_words(&mut self, statement: &[Lexeme]) {
        for (at, lexeme) in statement.iter().enumerate() {
            let ends_value = |next: &Lexeme| !next.token.starts_value();
            if let Token::Word(word) = lexeme.token
                && is_list_word(&lexeme.token)
                && statement.get(at + 1).is_some_and(ends_value)
            {
                self.list_words_as_names.insert(word);
            }
        }
    }

    fn note_uses_of_blocks(&mut self, statement: &[Lexeme]) {
        let is_about_procedures = |lexeme: &Lexeme| {
            lexeme.token == Token::Declares
                || matches!(lexeme.token.word(), "COMPILE" | "APPLY" | "STABILITY" | "PRINT")
        };
        let may_list_systems = !statement.iter().any(is_about_procedures);
        let separates_items = |lexeme: &Lexeme| {
            matches!(lexeme.token, Token::Comma | Token::Colon)
                || matches!(lexeme.token.word(), "SOLVE" | "WITH" | "FOR")
        };
        for (at, lexeme) in statement.iter().enumerate() {
            let Token::Word(name) = lexeme.token else { continue };
            let before = statement[..at].last();
            if before.is_some_and(|before| before.token.word() == "APPLY") {
                self.applied.insert(name);
            } else if may_list_systems
                && before.is_none_or(separates_items)
                && statement.get(at + 1).is_none_or(separates_items)
            {
                self.listed.insert(name);
            }
        }
    }

    /// Takes in a later statement, for the names of which nothing is known yet.
    pub fn preview(&mut self, statement: &[Lexeme]) {
        self.note_uses_of_blocks(statement);
        self.note_list_words(statement);
        for (name, introduction) in introductions(statement) {
            match introduction {
                Introduction::Declared(kind) | Introduction::Defined(kind) => {
                    _ = self.kinds.entry(name).or_insert(kind)
                }
                Introduction::Role(role) if self.role(name).is_none() => {
                    _ = Arc::make_mut(&mut self.roles).insert(name, role)
                }
                Introduction::Role(_) => {}
            }
        }
    }

    /// Takes in the statement just read.
    pub fn learn(&mut self, statement: &[Lexeme], in_block: bool) {
        let declares_procedure =
            statement.last().is_some_and(|last| matches!(last.token.word(), "PROCEDURE" | "PROCEDURES"));
        for (name, introduction) in introductions(statement) {
            match introduction {
                Introduction::Declared(kind) => {
                    if declares_procedure {
                        self.procedures.insert(name);
                    } else {
                        self.procedures.remove(&name);
                    }
                    self.set(name, kind);
                    if self.role(name).is_some() {
                        Arc::make_mut(&mut self.roles).remove(&name);
                    }
                }
                // A procedure that sets its own K leaves the deck's array K alone.
                Introduction::Defined(Kind::Number) if in_block && self.role(name).is_some() => {}
                Introduction::Defined(kind) => self.set(name, kind),
                Introduction::Role(role) if self.role(name) != Some(role) => {
                    _ = Arc::make_mut(&mut self.roles).insert(name, role)
                }
                Introduction::Role(_) => {}
            }
        }
    }
}

/// A type's words, joined by blanks and without a final S.
pub fn singular(words: impl Iterator<Item: AsRef<str>>) -> String {
    words
        .map(|word| word.as_ref().strip_suffix('S').unwrap_or(word.as_ref()).to_owned())
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

/// The names that a statement declares or defines, as far as its tokens show.
fn introductions(statement: &[Lexeme]) -> Vec<(Name, Introduction)> {
    let names = |lexemes: &[Lexeme], introduction: Introduction| {
        let name =
            |lexeme: &Lexeme| if let Token::Word(name) = lexeme.token { Some((name, introduction)) } else { None };
        lexemes.iter().filter_map(name).collect()
    };
    let position = |wanted: &dyn Fn(&Token) -> bool| statement.iter().position(|lexeme| wanted(&lexeme.token));
    if let Some(at) = position(&|token| *token == Token::Declares) {
        return names(&statement[..at], declared(&statement[at + 1..]));
    }
    // A definition may follow a left-hand IF.
    let is_conditional = statement.first().is_some_and(|first| matches!(first.token.word(), "IF" | "ELSE"));
    let start = match statement.iter().rposition(|lexeme| matches!(lexeme.token.word(), "THEN" | "ELSE")) {
        Some(at) if is_conditional => at + 1,
        _ => 0,
    };
    let Some([first, second, rest @ ..]) = statement.get(start..) else { return Vec::new() };
    let first = std::slice::from_ref(first);
    match &second.token {
        Token::Equals => {
            let assignments =
                rest.split(|lexeme| matches!(lexeme.token.word(), "INITIAL" | "WHEN")).next().unwrap_or(rest);
            let starts_list = |pair: &[Lexeme]| is_list_word(&pair[0].token) && matches!(pair[1].token, Token::Word(_));
            let assignments = &assignments[..assignments.windows(2).position(starts_list).unwrap_or(assignments.len())];
            let starts_event = |three: &[Lexeme]| {
                three[0].token == Token::Comma && three[1].token.word() == "WHENEVER" && three[2].token != Token::Equals
            };
            let assignments =
                &assignments[..assignments.windows(3).position(starts_event).unwrap_or(assignments.len())];
            let mut found = names(first, Introduction::Defined(kind_assigned(rest)));
            for (at, three) in assignments.windows(3).enumerate() {
                let (Token::Comma, &Token::Word(name), Token::Equals) =
                    (&three[0].token, &three[1].token, &three[2].token)
                else {
                    continue;
                };
                // A later one may be a comparison in brackets, so a number counts only where a call would be assumed.
                let kind = kind_assigned(&assignments[at + 3..]);
                if kind == Kind::Array || is_built_in_function(name) {
                    found.push((name, Introduction::Defined(kind)));
                }
            }
            found
        }
        Token::Open => {
            let mut after = rest
                .iter()
                .map(|lexeme| &lexeme.token)
                .skip_while(|token| matches!(token, Token::Word(_) | Token::Comma));
            let defines = after.next() == Some(&Token::Close) && after.next() == Some(&Token::Equals);
            if defines { names(first, Introduction::Defined(Kind::Function)) } else { Vec::new() }
        }
        Token::Word(_) if first[0].token.word() == "READ" => {
            let end = position(&|token| token.word() == "FROM").unwrap_or(0).max(start + 1);
            let kind = if super::read::makes_arrays(&statement[end..]) { Kind::Array } else { Kind::Function };
            names(&statement[start + 1..end], Introduction::Defined(kind))
        }
        _ => Vec::new(),
    }
}

/// What an assignment makes of a name, given the tokens after its `=`.
fn kind_assigned(value: &[Lexeme]) -> Kind {
    if value.first().is_some_and(|first| first.token == Token::OpenList) { Kind::Array } else { Kind::Number }
}

/// The text of the size in `<size,*>`, if a declaration has that.
fn size_of_vectors(data_type: &[Lexeme]) -> Option<Name> {
    let open = data_type.iter().position(|lexeme| lexeme.token == Token::Compare(Comparison::Less))?;
    let comma = data_type.windows(2).position(|pair| pair[0].token == Token::Comma && pair[1].token == Token::Star)?;
    let size = data_type.get(open + 1..comma)?;
    Some(Name::new(&size.iter().map(|lexeme| lexeme.span.text().to_uppercase()).collect::<Vec<_>>().join(" ")))
}

/// What the words after `:=` make of a name.
fn declared(data_type: &[Lexeme]) -> Introduction {
    let is_word = |lexeme: &&Lexeme| matches!(lexeme.token, Token::Word(_));
    let words = singular(data_type.iter().take_while(is_word).map(|lexeme| lexeme.token.word()));
    let ends_in_function = data_type.last().is_some_and(|last| last.token.word().starts_with("FUNCTION"));
    let starred = |pair: &[Lexeme]| pair[0].token == Token::Compare(Comparison::Less) && pair[1].token == Token::Star;
    match (Role::declared_as(&words), words.as_str()) {
        (Some(role), _) => Introduction::Role(role),
        (_, "ARRAY") if data_type.windows(2).any(starred) => Introduction::Role(Role::Vector),
        (_, "ARRAY") if let Some(size) = size_of_vectors(data_type) => Introduction::Role(Role::Vectors(size)),
        (_, "ARRAY") if !ends_in_function => Introduction::Declared(Kind::Array),
        (_, "ARRAY" | "ARRAY FUNCTION") => Introduction::Declared(Kind::ArrayFunction),
        _ => Introduction::Declared(if ends_in_function { Kind::Function } else { Kind::Number }),
    }
}
