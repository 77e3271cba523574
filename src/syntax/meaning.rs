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
    /// An array of vectors, with the text of its size. That is evaluated at each SOLVE, as a tableau is.
    Vectors(Name),
    LinearSolver,
    TimeDerivative,
    Position,
    Velocity,
    Acceleration,
    TaylorCoefficient,
    SwitchCount,
}

/// The names that have been declared with a role.
pub type Roles = Arc<FxHashMap<Name, Role>>;

/// Each role that words alone declare.
pub const ROLES: [(&str, Role); 16] = [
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
    ("POSITION", Role::Position),
    ("VELOCITY", Role::Velocity),
    ("ACCELERATION FUNCTION", Role::Acceleration),
    ("TAYLOR COEFFICIENT", Role::TaylorCoefficient),
    ("SWITCH COUNT", Role::SwitchCount),
];

impl Role {
    /// The words after `:=` that declare it.
    pub fn declaration(self) -> String {
        match self {
            Role::Vectors(size) => format!("ARRAY <{size},*>"),
            _ => ROLES.iter().find(|(_, role)| *role == self).map_or("", |(words, _)| words).to_owned(),
        }
    }

    /// The role that these words declare, if any.
    pub fn declared_as(words: &str) -> Option<Role> {
        if let Some(size) = words.strip_prefix("ARRAY <").and_then(|rest| rest.strip_suffix(",*>")) {
            return Some(Role::Vectors(Name::new(size)));
        }
        ROLES.iter().find(|(declaration, _)| *declaration == words).map(|(_, role)| *role)
    }

    /// Whether its subscript is the step number plus a constant, as in `Z<N+1>`.
    pub fn is_indexed_by_step(self) -> bool {
        matches!(self, Role::Independent | Role::Dependent | Role::Position | Role::Velocity)
    }

    /// Whether its subscript picks one of several vectors, as in `K<I>`.
    pub fn is_list_of_vectors(self) -> bool {
        matches!(self, Role::Vectors(_) | Role::TaylorCoefficient)
    }

    /// Whether only a method for second-order systems has it.
    pub fn is_second_order(self) -> bool {
        matches!(self, Role::Position | Role::Velocity | Role::Acceleration)
    }
}
