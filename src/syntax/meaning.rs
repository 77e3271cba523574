//! The two things that the syntax records of a name: its kind in the deck, and its role in procedures.

use crate::name::Name;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Whether a name takes subscripts, arguments, both or neither.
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

/// The names that have been declared with a role.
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
    /// The words after `:=` that declare it.
    pub fn declaration(self) -> &'static str {
        ROLES.iter().find(|(_, role)| *role == self).map_or("", |(words, _)| words)
    }

    /// The role that these words declare, if any.
    pub fn declared_as(words: &str) -> Option<Role> {
        ROLES.iter().find(|(declaration, _)| *declaration == words).map(|(_, role)| *role)
    }
}
