//! What a program takes from the deck's names, and what it assumes of them.

use crate::data::{Datum, Dimensions, Names};
use crate::name::Name;
use crate::syntax::ast::Formula;
use relmath_runtime::memory::{Buffer, Cell, Memory};
use relmath_runtime::table::{Rows, Table};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// As much of a datum as code may rely on.
pub enum Assumption {
    Absent,
    Scalar,
    Value(f64),
    Array(Dimensions),
    Formula(Arc<Formula>),
    /// Its dimensions, how many derivatives are saved, and whether it was measured.
    Table(Dimensions, usize, bool),
    SameTable(Arc<Rows>),
    /// An unknown of the system, which may be anything but an array function of other dimensions.
    Unknown(Dimensions),
    /// Something that the code could not use.
    Unusable,
}

impl Assumption {
    pub fn about(datum: Option<&Datum>) -> Assumption {
        match datum {
            None => Assumption::Absent,
            Some(Datum::Scalar(_)) => Assumption::Scalar,
            Some(Datum::Array(dimensions, _)) => Assumption::Array(dimensions.clone()),
            Some(Datum::Formula(formula)) => Assumption::Formula(formula.clone()),
            Some(Datum::Function(dimensions, Some(table))) => {
                Assumption::Table(dimensions.clone(), table.columns.len(), table.rows.measured)
            }
            Some(_) => Assumption::Unusable,
        }
    }

    fn holds(&self, datum: Option<&Datum>) -> bool {
        match (self, datum) {
            (Assumption::Absent, None) | (Assumption::Scalar, Some(Datum::Scalar(_))) => true,
            (Assumption::Value(assumed), Some(Datum::Scalar(value))) => assumed == value,
            (Assumption::Array(assumed), Some(Datum::Array(dimensions, _))) => assumed == dimensions,
            (Assumption::Formula(assumed), Some(Datum::Formula(formula))) => Arc::ptr_eq(assumed, formula),
            (Assumption::Table(assumed, orders, measured), Some(Datum::Function(dimensions, Some(table)))) => {
                (assumed, *orders, *measured) == (dimensions, table.columns.len(), table.rows.measured)
            }
            (Assumption::SameTable(rows), Some(Datum::Function(_, Some(table)))) => Arc::ptr_eq(rows, &table.rows),
            (Assumption::Unknown(assumed), Some(Datum::Function(dimensions, _))) => assumed == dimensions,
            (Assumption::Unknown(assumed), datum) => assumed.is_empty() && !matches!(datum, Some(Datum::Array(..))),
            _ => false,
        }
    }
}

/// A scalar that lives in the program's memory while it runs.
#[derive(Clone, Copy)]
pub struct Variable {
    pub value: Cell,
    /// Says whether it has a value yet, where that is in doubt.
    pub defined: Option<Cell>,
    pub assigned: bool,
}

/// A table as it was at COMPILE.
pub struct FrozenTable {
    /// What the deck calls it.
    pub name: Name,
    pub dimensions: Dimensions,
    pub table: Table,
}

#[derive(Default)]
pub struct Links {
    pub scalars: FxHashMap<Name, Variable>,
    pub arrays: FxHashMap<Name, Buffer>,
    pub tables: Vec<Name>,
    /// The tables that COMPILE froze, each under a name of its own, since the deck's may now mean another.
    pub frozen_tables: FxHashMap<Name, FrozenTable>,
    pub texts: Vec<Arc<str>>,
    pub assumptions: Vec<(Name, Assumption)>,
}

impl Links {
    pub fn hold(&self, names: &Names) -> bool {
        self.assumptions.iter().all(|(name, assumption)| assumption.holds(names.get(name)))
    }

    /// The deck's scalars and arrays that the code reads, or has taken as constants.
    pub fn inputs(&self) -> Vec<Name> {
        let mut inputs: Vec<Name> = self.scalars.keys().chain(self.arrays.keys()).copied().collect();
        for (name, assumption) in &self.assumptions {
            if matches!(assumption, Assumption::Value(_)) {
                inputs.push(*name);
            }
        }
        inputs
    }

    /// Moves the deck's values into the program's memory, and gives the tables that it reads.
    pub fn bind(&self, names: &mut Names, memory: &mut Memory) -> Vec<(Name, Table)> {
        for (name, variable) in &self.scalars {
            let value = if let Some(Datum::Scalar(value)) = names.get(name) { Some(*value) } else { None };
            memory[variable.value] = value.unwrap_or(0.0);
            variable.defined.into_iter().for_each(|defined| memory[defined] = f64::from(value.is_some()));
        }
        self.exchange_arrays(names, memory);
        let table = |&name: &Name| {
            if let Some(frozen) = self.frozen_tables.get(&name) {
                Some((frozen.name, frozen.table.clone()))
            } else if let Some(Datum::Function(_, Some(table))) = names.get(&name) {
                Some((name, table.clone()))
            } else {
                None
            }
        };
        self.tables.iter().filter_map(table).collect()
    }

    /// Gives the arrays back, and with `keep` the scalars that the program assigned.
    pub fn release(&self, names: &mut Names, memory: &mut Memory, keep: bool) {
        self.exchange_arrays(names, memory);
        for (&name, variable) in self.scalars.iter().filter(|scalar| keep && scalar.1.assigned) {
            if variable.defined.is_none_or(|defined| memory[defined] != 0.0) && memory[variable.value].is_finite() {
                names.insert(name, Datum::Scalar(memory[variable.value]));
            }
        }
    }

    fn exchange_arrays(&self, names: &mut Names, memory: &mut Memory) {
        for (name, &buffer) in &self.arrays {
            if let Some(Datum::Array(_, values)) = names.get_mut(name) {
                *values = memory.replace(buffer, std::mem::take(values));
            }
        }
    }
}
