//! What a program takes from the deck's names, and what it assumes of them.
//!
//! Lowering fills in the [`Links`]. Before a kept program runs again, [`Links::hold`] says whether it still may. Around
//! each run, [`Links::bind`] moves the deck's values in and [`Links::release`] moves them out.

use crate::data::{Datum, Dimensions, Names};
use crate::name::Name;
use crate::syntax::ast::Formula;
use crate::tables::{Bound, Manner};
use relmath_runtime::memory::{Buffer, Cell, Memory};
use relmath_runtime::table::{Rows, Table};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// What code relies on a name to be.
pub enum Assumption {
    Absent,
    Scalar,
    /// A scalar with this value.
    Value(f64),
    Array(Dimensions),
    /// An array whose element at this place in storage order has this value.
    Element(usize, f64),
    Formula(Arc<Formula>),
    /// A table of this form, whatever its rows.
    Table {
        dimensions: Dimensions,
        /// How many orders of derivative are saved.
        orders: usize,
        measured: bool,
        has_breaks: bool,
    },
    /// A table with these very rows.
    SameTable(Arc<Rows>),
    /// An unknown of the system, which may be anything but an array function of other dimensions.
    Unknown(Dimensions),
    /// Something that the code could not use.
    Unusable,
}

impl Assumption {
    /// The assumption that a name stays the kind of thing that it is now.
    pub(super) fn about(datum: Option<&Datum>) -> Assumption {
        match datum {
            None => Assumption::Absent,
            Some(Datum::Scalar(_)) => Assumption::Scalar,
            Some(Datum::Array(dimensions, _)) => Assumption::Array(dimensions.clone()),
            Some(Datum::Formula(formula)) => Assumption::Formula(formula.clone()),
            Some(Datum::Function(dimensions, Some(table))) => Assumption::Table {
                dimensions: dimensions.clone(),
                orders: table.columns.len(),
                measured: table.rows.measured,
                has_breaks: table.rows.has_breaks(),
            },
            Some(_) => Assumption::Unusable,
        }
    }

    fn holds(&self, datum: Option<&Datum>) -> bool {
        match (self, datum) {
            (Assumption::Absent, None) | (Assumption::Scalar, Some(Datum::Scalar(_))) => true,
            (Assumption::Value(assumed), Some(Datum::Scalar(value))) => assumed == value,
            (Assumption::Array(assumed), Some(Datum::Array(dimensions, _))) => assumed == dimensions,
            (Assumption::Element(at, assumed), Some(Datum::Array(_, values))) => values.get(*at) == Some(assumed),
            (Assumption::Formula(assumed), Some(Datum::Formula(formula))) => Arc::ptr_eq(assumed, formula),
            (
                Assumption::Table { dimensions: assumed, orders, measured, has_breaks },
                Some(Datum::Function(dimensions, Some(table))),
            ) => {
                assumed == dimensions
                    && *orders == table.columns.len()
                    && *measured == table.rows.measured
                    && *has_breaks == table.rows.has_breaks()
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
    /// Whether the program assigns it.
    pub assigned: bool,
}

/// A table that a program reads.
#[derive(Clone)]
pub(super) struct LinkedTable {
    /// What the deck calls it.
    pub name: Name,
    pub dimensions: Dimensions,
    pub table: Table,
}

/// The ties between one program and the deck's names.
#[derive(Default)]
pub struct Links {
    pub(super) scalars: FxHashMap<Name, Variable>,
    pub(super) arrays: FxHashMap<Name, Buffer>,
    /// The tables that it reads, by their numbers in the program.
    pub tables: Vec<Name>,
    /// The numbers of those that it reads exactly, whatever interpolation the deck has chosen.
    pub(super) exact_tables: FxHashMap<usize, Manner>,
    /// The tables that COMPILE froze, each under a name of its own, since the deck's may now mean another.
    pub(super) frozen_tables: FxHashMap<Name, LinkedTable>,
    /// The solutions that its DERIVATIVEs hold fixed.
    pub held_fixed: Vec<super::HeldFixed>,
    /// Its strings, by their numbers.
    pub texts: Vec<Arc<str>>,
    pub(super) assumptions: Vec<(Name, Assumption)>,
}

impl Links {
    /// Whether all that the program assumed is true of these names.
    pub fn hold(&self, names: &Names) -> bool {
        self.assumptions.iter().all(|(name, assumption)| assumption.holds(names.get(name)))
    }

    /// Whether it relies on the very rows of some SOLVE.
    pub fn rely_on_solved_rows(&self) -> bool {
        self.assumptions
            .iter()
            .any(|(_, assumption)| matches!(assumption, Assumption::SameTable(rows) if !rows.measured))
    }

    /// A copy of what the program needs of the deck's names. The values of arrays, which may be large, are moved.
    pub fn borrow_from(&self, names: &mut Names) -> Names {
        let mut borrowed = Names::default();
        let assumed =
            self.assumptions.iter().map(|(name, assumption)| (name, matches!(assumption, Assumption::Unknown(_))));
        let linked = self.tables.iter().chain(self.scalars.keys()).chain(self.arrays.keys()).map(|name| (name, false));
        for (name, is_unknown) in linked.chain(assumed) {
            let Some(datum) = names.get_mut(name) else { continue };
            borrowed.entry(*name).or_insert_with(|| match datum {
                Datum::Array(dimensions, values) => Datum::Array(dimensions.clone(), std::mem::take(values)),
                // An unknown's earlier solution must be free to go when the new one takes its place.
                Datum::Function(dimensions, _) if is_unknown => Datum::Function(dimensions.clone(), None),
                other => other.clone(),
            });
        }
        borrowed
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

    /// The cells of the scalars that the code has also taken as constants, with their values.
    pub fn fixed_cells(&self) -> Vec<(Cell, f64)> {
        let fixed = |(name, assumption): &(Name, Assumption)| match (self.scalars.get(name)?, assumption) {
            (variable, Assumption::Value(value)) if !variable.assigned => Some((variable.value, *value)),
            _ => None,
        };
        self.assumptions.iter().filter_map(fixed).collect()
    }

    /// Moves the deck's values into the program's memory, and gives the tables that it reads.
    pub fn bind(&self, names: &mut Names, memory: &mut Memory) -> Vec<Bound> {
        for (name, variable) in &self.scalars {
            let value = if let Some(Datum::Scalar(value)) = names.get(name) { Some(*value) } else { None };
            memory[variable.value] = value.unwrap_or(0.0);
            if let Some(defined) = variable.defined {
                memory[defined] = f64::from(value.is_some());
            }
        }
        self.exchange_arrays(names, memory);
        let table = |(number, &name): (usize, &Name)| {
            let (name, table) = match (self.frozen_tables.get(&name), names.get(&name)) {
                (Some(frozen), _) => (frozen.name, &frozen.table),
                (None, Some(Datum::Function(_, Some(table)))) => (name, table),
                _ => return None,
            };
            Some(Bound {
                name,
                table: table.clone(),
                manner: self.exact_tables.get(&number).copied().unwrap_or_default(),
            })
        };
        self.tables.iter().enumerate().filter_map(table).collect()
    }

    /// Gives the arrays back, and with `keep` the scalars that the program assigned.
    pub fn release(&self, names: &mut Names, memory: &mut Memory, keep: bool) {
        self.exchange_arrays(names, memory);
        if !keep {
            return;
        }
        for (&name, variable) in &self.scalars {
            let has_value = variable.defined.is_none_or(|defined| memory[defined] != 0.0);
            if variable.assigned && has_value && memory[variable.value].is_finite() {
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
