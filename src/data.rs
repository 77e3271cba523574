//! What a deck's names stand for. A job keeps one map of [`Names`]: statements change it, and lowering reads it.

use crate::name::Name;
use crate::syntax::ast::{self, Formula, Item};
use crate::syntax::kinds::{Kind, Kinds};
use relmath_runtime::table::Table;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The extent of each subscript; none for a single number.
pub type Dimensions = Arc<[usize]>;

/// The meaning of one name.
#[derive(Clone)]
pub enum Datum {
    Scalar(f64),
    /// Its elements are in storage order: the last subscript varies fastest.
    Array(Dimensions, Vec<f64>),
    Formula(Arc<Formula>),
    /// A function or an array function, with its values once it has been solved for or read.
    Function(Dimensions, Option<Table>),
    System(Arc<DefinedSystem>),
    /// A procedure, with what it froze if it has had a COMPILE.
    Procedure(Arc<ast::Procedure>, Option<Arc<Frozen>>),
}

/// A system once its block has been run, which settles which of its lines are equations.
pub struct DefinedSystem {
    pub source: Arc<ast::SystemBlock>,
    pub items: Vec<Item>,
    /// Which of its undecided parts proved to be items.
    pub quantities: Vec<usize>,
}

impl DefinedSystem {
    /// Collects the items of a block. `quantities` lists, in order, the undecided parts that are among them.
    pub fn new(source: Arc<ast::SystemBlock>, quantities: Vec<usize>) -> DefinedSystem {
        let mut items = Vec::new();
        for (position, part) in source.parts.iter().enumerate() {
            match part {
                ast::Part::Item(item) => items.push(item.clone()),
                ast::Part::Undecided(equation, _) if quantities.binary_search(&position).is_ok() => {
                    let is_call = equation.left.reference().is_some_and(|left| !left.arguments.is_empty());
                    items.push(if is_call {
                        Item::Equation(equation.clone())
                    } else {
                        Item::Quantity(equation.clone())
                    });
                }
                _ => {}
            }
        }
        DefinedSystem { source, items, quantities }
    }
}

/// The formulas, tables and subprocedures of a procedure, as they were at COMPILE.
#[derive(Clone, Default)]
pub struct Frozen {
    pub formulas: FxHashMap<Name, Arc<Formula>>,
    pub tables: FxHashMap<Name, (Dimensions, Table)>,
    /// Each with what was frozen at its own COMPILE, if it had one.
    pub procedures: FxHashMap<Name, (Arc<ast::Procedure>, Option<Arc<Frozen>>)>,
    /// The built-in functions that it used, which later definitions must not hide.
    pub built_in: Vec<Name>,
    /// It was compiled only as a subprocedure, so the next COMPILE of a caller freezes it anew.
    pub is_implied: bool,
}

/// Every name that a deck has defined so far.
pub type Names = FxHashMap<Name, Datum>;

impl Datum {
    /// What a message calls it.
    pub fn noun(&self) -> &'static str {
        match self {
            Datum::Scalar(_) => "a scalar",
            Datum::Array(..) => "an array",
            Datum::Formula(_) => "a formula",
            Datum::Function(dimensions, None) if dimensions.is_empty() => "a function",
            Datum::Function(_, None) => "an array function",
            Datum::Function(..) => "a table",
            Datum::System(_) => "a system",
            Datum::Procedure(..) => "a procedure",
        }
    }

    /// As much of it as the parser must know.
    pub fn kind(&self) -> Kind {
        match self {
            Datum::Array(..) => Kind::Array,
            Datum::Function(dimensions, _) if !dimensions.is_empty() => Kind::ArrayFunction,
            Datum::Formula(_) | Datum::Function(..) => Kind::Function,
            Datum::Scalar(_) | Datum::System(_) | Datum::Procedure(..) => Kind::Number,
        }
    }
}

/// What the parser must know of these names.
pub fn kinds(names: &Names) -> Kinds {
    let mut kinds = Kinds::default();
    for (&name, datum) in names {
        kinds.set(name, datum.kind());
    }
    kinds
}

/// How many elements an array of these dimensions has.
pub fn length(dimensions: &[usize]) -> usize {
    dimensions.iter().product()
}

/// `<2,3>` for the element at this place in storage order; nothing for a single number.
pub fn subscript_text(dimensions: &[usize], mut element: usize) -> String {
    let mut subscripts = vec![String::new(); dimensions.len()];
    for (subscript, extent) in subscripts.iter_mut().zip(dimensions).rev() {
        *subscript = (element % extent + 1).to_string();
        element /= extent;
    }
    if subscripts.is_empty() { String::new() } else { format!("<{}>", subscripts.join(",")) }
}
