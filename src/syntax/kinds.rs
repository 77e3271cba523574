//! What the parser must know of a name: whether `<` after it opens a subscript, and `(` its arguments.

use super::ast::Comparison;
use super::token::{Lexeme, Token};
use crate::name::Name;
use relmath_runtime::functions::Function;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Number,
    Array,
    Function,
    ArrayFunction,
}

/// What a name means inside procedures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Independent,
    Dependent,
    Derivative,
    StepSize,
    StepNumber,
    StepFraction,
    Precision,
    AbsolutePrecision,
    Vector,
    LinearSolver,
    TimeDerivative,
}

pub type Roles = Arc<FxHashMap<Name, Role>>;

/// Each role, as it is declared.
pub const ROLES: [(&str, Role); 11] = [
    ("INDEPENDENT VARIABLE", Role::Independent),
    ("DEPENDENT VARIABLE", Role::Dependent),
    ("DERIVATIVE FUNCTION", Role::Derivative),
    ("STEP SIZE", Role::StepSize),
    ("STEP NUMBER", Role::StepNumber),
    ("STEP FRACTION", Role::StepFraction),
    ("PRECISION", Role::Precision),
    ("ABSOLUTE PRECISION", Role::AbsolutePrecision),
    ("ARRAY <*>", Role::Vector),
    ("LINEAR SOLVER", Role::LinearSolver),
    ("TIME DERIVATIVE", Role::TimeDerivative),
];

impl Role {
    pub fn declaration(self) -> &'static str {
        ROLES.iter().find(|role| role.1 == self).map_or("", |role| role.0)
    }

    pub fn declared_as(words: &str) -> Option<Role> {
        ROLES.iter().find(|role| role.0 == words).map(|role| role.1)
    }
}

/// The functions that are part of the language, not of the function table.
pub const SPECIAL_FUNCTIONS: [&str; 11] =
    ["SUM", "PROD", "MAX", "MIN", "AND", "ALL", "OR", "ANY", "RMS", "DERIVATIVE", "ENDPOINT"];

pub fn built_in_constant(name: Name) -> Option<f64> {
    (name.text() == "PI").then_some(std::f64::consts::PI)
}

pub fn is_built_in_function(name: Name) -> bool {
    SPECIAL_FUNCTIONS.contains(&name.word()) || Function::named(&name.text()).next().is_some()
}

/// Whether the name is that of a built-in function to which no array or function can be handed.
pub fn takes_only_numbers(name: Name) -> bool {
    Function::named(&name.text()).next().is_some() && !SPECIAL_FUNCTIONS.contains(&name.word())
}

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
}

/// What a statement says that a name is.
#[derive(Clone, Copy)]
enum Meaning {
    Declared(Kind),
    Defined(Kind),
    Role(Role),
}

impl Kinds {
    pub fn of(&self, name: Name) -> Option<Kind> {
        self.kinds.get(&name).copied()
    }

    pub fn role(&self, name: Name) -> Option<Role> {
        self.roles.get(&name).copied()
    }

    pub fn set(&mut self, name: Name, kind: Kind) {
        self.kinds.insert(name, kind);
    }

    /// Whether the text applies a block of this name, and does not seem to solve one.
    pub fn is_applied(&self, name: Name) -> bool {
        self.applied.contains(&name) && !self.listed.contains(&name)
    }

    fn foresee_uses_of_blocks(&mut self, statement: &[Lexeme]) {
        let is_about_procedures = |lexeme: &Lexeme| {
            lexeme.token == Token::Declares
                || matches!(lexeme.token.word(), "COMPILE" | "APPLY" | "STABILITY" | "PRINT")
        };
        let may_list_systems = !statement.iter().any(is_about_procedures);
        let parts_items = |lexeme: &Lexeme| {
            matches!(lexeme.token, Token::Comma | Token::Colon)
                || matches!(lexeme.token.word(), "SOLVE" | "WITH" | "FOR")
        };
        for (at, lexeme) in statement.iter().enumerate() {
            let Token::Word(name) = lexeme.token else { continue };
            let before = statement[..at].last();
            if before.is_some_and(|before| before.token.word() == "APPLY") {
                self.applied.insert(name);
            } else if may_list_systems
                && before.is_none_or(parts_items)
                && statement.get(at + 1).is_none_or(parts_items)
            {
                self.listed.insert(name);
            }
        }
    }

    /// Takes in a later statement, for the names of which nothing is known yet.
    pub fn foresee(&mut self, statement: &[Lexeme]) {
        self.foresee_uses_of_blocks(statement);
        for (name, meaning) in meanings(statement) {
            match meaning {
                Meaning::Declared(kind) | Meaning::Defined(kind) => _ = self.kinds.entry(name).or_insert(kind),
                Meaning::Role(role) if self.role(name).is_none() => {
                    _ = Arc::make_mut(&mut self.roles).insert(name, role)
                }
                Meaning::Role(_) => {}
            }
        }
    }

    /// Takes in the statement just read.
    pub fn learn(&mut self, statement: &[Lexeme], in_block: bool) {
        let declares_procedure =
            statement.last().is_some_and(|last| matches!(last.token.word(), "PROCEDURE" | "PROCEDURES"));
        for (name, meaning) in meanings(statement) {
            match meaning {
                Meaning::Declared(kind) => {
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
                Meaning::Defined(Kind::Number) if in_block && self.role(name).is_some() => {}
                Meaning::Defined(kind) => self.set(name, kind),
                Meaning::Role(role) if self.role(name) != Some(role) => {
                    _ = Arc::make_mut(&mut self.roles).insert(name, role)
                }
                Meaning::Role(_) => {}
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

fn meanings(statement: &[Lexeme]) -> Vec<(Name, Meaning)> {
    let names = |lexemes: &[Lexeme], meaning: Meaning| {
        let name = |lexeme: &Lexeme| if let Token::Word(name) = lexeme.token { Some((name, meaning)) } else { None };
        lexemes.iter().filter_map(name).collect()
    };
    let position = |wanted: &dyn Fn(&Token) -> bool| statement.iter().position(|lexeme| wanted(&lexeme.token));
    if let Some(at) = position(&|token| *token == Token::Declares) {
        return names(&statement[..at], declared(&statement[at + 1..]));
    }
    // A definition may follow a left-hand IF.
    let start = statement.iter().rposition(|lexeme| matches!(lexeme.token.word(), "THEN" | "ELSE"));
    let start = start.filter(|_| matches!(statement[0].token.word(), "IF" | "ELSE")).map_or(0, |at| at + 1);
    let Some([first, second, rest @ ..]) = statement.get(start..) else { return Vec::new() };
    let first = std::slice::from_ref(first);
    match &second.token {
        Token::Equals => {
            let assignments =
                rest.split(|lexeme| matches!(lexeme.token.word(), "INITIAL" | "WHEN")).next().unwrap_or(rest);
            let is_target = |three: &&[Lexeme]| three[0].token == Token::Comma && three[2].token == Token::Equals;
            let later = assignments.windows(3).filter(is_target).map(|three| &three[1..2]);
            // A later one may be a comparison in brackets, so it counts only where a call would be assumed.
            let hides_function =
                |target: &&[Lexeme]| matches!(target[0].token, Token::Word(name) if is_built_in_function(name));
            [first]
                .into_iter()
                .chain(later.filter(hides_function))
                .flat_map(|target| names(target, Meaning::Defined(Kind::Number)))
                .collect()
        }
        Token::Open => {
            let mut after = rest
                .iter()
                .map(|lexeme| &lexeme.token)
                .skip_while(|token| matches!(token, Token::Word(_) | Token::Comma));
            let defines = (after.next(), after.next()) == (Some(&Token::Close), Some(&Token::Equals));
            if defines { names(first, Meaning::Defined(Kind::Function)) } else { Vec::new() }
        }
        Token::Word(_) if first[0].token.word() == "READ" => {
            let end = position(&|token| token.word() == "FROM").unwrap_or(0).max(start + 1);
            names(&statement[start + 1..end], Meaning::Defined(Kind::Function))
        }
        _ => Vec::new(),
    }
}

fn declared(data_type: &[Lexeme]) -> Meaning {
    let is_word = |lexeme: &&Lexeme| matches!(lexeme.token, Token::Word(_));
    let words = singular(data_type.iter().take_while(is_word).map(|lexeme| lexeme.token.word()));
    let ends_in_function = data_type.last().is_some_and(|last| last.token.word().starts_with("FUNCTION"));
    let starred = |pair: &[Lexeme]| pair[0].token == Token::Compare(Comparison::Less) && pair[1].token == Token::Star;
    match (Role::declared_as(&words), words.as_str()) {
        (Some(role), _) => Meaning::Role(role),
        (_, "ARRAY") if data_type.windows(2).any(starred) => Meaning::Role(Role::Vector),
        (_, "ARRAY") if !ends_in_function => Meaning::Declared(Kind::Array),
        (_, "ARRAY" | "ARRAY FUNCTION") => Meaning::Declared(Kind::ArrayFunction),
        _ => Meaning::Declared(if ends_in_function { Kind::Function } else { Kind::Number }),
    }
}
