//! What a deck's names stand for.

use crate::name::Name;
use crate::syntax::ast::{self, Formula, Item};
use crate::syntax::kinds::Kind;
use relmath_runtime::table::Table;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The extent of each subscript; none for a single number.
pub type Dimensions = Arc<[usize]>;

#[derive(Clone)]
pub enum Datum {
    Scalar(f64),
    Array(Dimensions, Vec<f64>),
    Formula(Arc<Formula>),
    /// A function or an array function, with its values once it has been solved for or read.
    Function(Dimensions, Option<Table>),
    System(Arc<DefinedSystem>),
    Procedure(Arc<ast::Procedure>, Option<Arc<Frozen>>),
}

pub struct DefinedSystem {
    pub source: Arc<ast::SystemBlock>,
    pub items: Vec<Item>,
    /// Which of its undecided parts proved to be items.
    pub quantities: Vec<usize>,
}

impl DefinedSystem {
    pub fn new(source: Arc<ast::SystemBlock>, quantities: Vec<usize>) -> DefinedSystem {
        let item = |(position, part): (usize, &ast::Part)| match part {
            ast::Part::Item(item) => Some(item.clone()),
            ast::Part::Undecided(equation, _) if quantities.binary_search(&position).is_ok() => {
                let is_call = equation.left.reference().is_some_and(|left| !left.arguments.is_empty());
                Some(if is_call { Item::Equation(equation.clone()) } else { Item::Quantity(equation.clone()) })
            }
            _ => None,
        };
        DefinedSystem { items: source.parts.iter().enumerate().filter_map(item).collect(), source, quantities }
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

pub type Names = FxHashMap<Name, Datum>;

impl Datum {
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

    pub fn kind(&self) -> Kind {
        match self {
            Datum::Array(..) => Kind::Array,
            Datum::Function(dimensions, _) if !dimensions.is_empty() => Kind::ArrayFunction,
            Datum::Formula(_) | Datum::Function(..) => Kind::Function,
            Datum::Scalar(_) | Datum::System(_) | Datum::Procedure(..) => Kind::Number,
        }
    }
}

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
