//! The deck's names as the code being lowered sees them.
//!
//! Every look at a name goes through [`Deck`], which records in the program's [`Links`] what must be copied in when
//! the code runs, and what must still be true for the code to serve again.

use super::Lowerer;
use super::links::{Assumption, LinkedTable, Links, Variable};
use crate::data::{Datum, Frozen, Names};
use crate::ir::{Id, Kind, Program};
use crate::name::Name;
use crate::syntax::ast::Formula;
use crate::tables::Manner;
use relmath_runtime::memory::{Buffer, Cell};
use relmath_runtime::table::Rows;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;
use std::sync::Arc;

/// Whose definitions free names refer to.
#[derive(Clone, Default)]
pub enum Vocabulary {
    /// The deck's, as they are now.
    #[default]
    Deck,
    /// Formulas and tables as they were at COMPILE, and otherwise the deck's.
    Frozen(Arc<Frozen>),
    /// A built-in procedure sees none of the deck's names.
    BuiltIn,
}

/// Which of the deck's scalars become constants in the code. The others are loaded when it runs.
#[derive(Clone, Copy, PartialEq)]
pub enum ConstantScalars {
    /// For code that runs once, straight away.
    All,
    /// Those that are whole numbers: see [`Lowerer::with_whole_constants`].
    Whole,
    /// For code that is kept for later runs.
    None,
}

/// A place where the code reads a table.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub table: Name,
    pub argument: Id,
}

/// The deck's names, and the record of their use.
pub(super) struct Deck<'a> {
    names: &'a Names,
    links: &'a mut Links,
    vocabulary: Vocabulary,
    constants: ConstantScalars,
    /// The scalars that are loaded all the same, since code is differentiated by them.
    pub never_constant: FxHashSet<Name>,
    /// The scalars of built-in procedures, which the deck cannot see.
    built_in_scalars: FxHashMap<Name, Variable>,
    /// The names whose kind is already among the assumptions.
    assumed: FxHashSet<Name>,
    readings: Vec<Reading>,
    /// A table that has a lower number than this is given another.
    first_shared_table: usize,
    met_undefined: bool,
}

impl<'a> Deck<'a> {
    /// Starts with the deck's own vocabulary.
    pub fn new(names: &'a Names, links: &'a mut Links, constants: ConstantScalars) -> Deck<'a> {
        Deck {
            names,
            links,
            vocabulary: Vocabulary::Deck,
            constants,
            never_constant: FxHashSet::default(),
            built_in_scalars: FxHashMap::default(),
            assumed: FxHashSet::default(),
            readings: Vec::new(),
            first_shared_table: 0,
            met_undefined: false,
        }
    }

    /// Notes that a DERIVATIVE holds a solution fixed.
    pub fn note_held(&mut self, held: super::HeldFixed) {
        if self.runs_at_once() {
            self.links.held_fixed.push(held);
        }
    }

    /// Drops all but so many of those notes.
    pub fn forget_held(&mut self, kept: usize) {
        self.links.held_fixed.truncate(kept);
    }

    /// Notes that a name had no meaning.
    pub fn note_undefined(&mut self) {
        self.met_undefined = true;
    }

    /// Whether the code runs once, straight away, so that the names keep their meanings until it does.
    pub fn runs_at_once(&self) -> bool {
        self.constants == ConstantScalars::All
    }

    /// Whether a name is sure to be a scalar when the code starts.
    pub fn is_surely_scalar(&self, name: Name) -> bool {
        self.runs_at_once() && matches!(self.names.get(&name), Some(Datum::Scalar(_)))
    }

    /// The place in memory of a scalar, if it has been given one.
    pub fn variable(&self, name: Name) -> Option<Variable> {
        let scalars = match self.vocabulary {
            Vocabulary::BuiltIn => &self.built_in_scalars,
            _ => &self.links.scalars,
        };
        scalars.get(&name).copied()
    }

    /// The place in memory of a scalar that the code assigns.
    pub fn assignable(&mut self, name: Name, program: &mut Program) -> Variable {
        let value = match self.variable(name) {
            Some(variable) if variable.assigned => return variable,
            Some(variable) => variable.value,
            None => program.new_cell(),
        };
        let defined = if self.is_surely_scalar(name) { None } else { Some(program.new_cell()) };
        let variable = Variable { value, defined, assigned: true };
        let scalars = match self.vocabulary {
            Vocabulary::BuiltIn => &mut self.built_in_scalars,
            _ => &mut self.links.scalars,
        };
        scalars.insert(name, variable);
        variable
    }

    /// The cell into which one of the deck's scalars is copied when the code runs.
    pub fn scalar_cell(&mut self, name: Name, program: &mut Program) -> Cell {
        let new = || Variable { value: program.new_cell(), defined: None, assigned: false };
        self.links.scalars.entry(name).or_insert_with(new).value
    }

    /// One of the deck's scalars, which has this value now, as a constant or a load.
    pub fn scalar(&mut self, name: Name, value: f64, program: &mut Program) -> Id {
        match if self.never_constant.contains(&name) { ConstantScalars::None } else { self.constants } {
            ConstantScalars::All => program.graph.constant(value),
            ConstantScalars::Whole if value.fract() == 0.0 => {
                self.links.assumptions.push((name, Assumption::Value(value)));
                program.graph.constant(value)
            }
            _ => {
                let cell = self.scalar_cell(name, program);
                program.graph.cell(cell)
            }
        }
    }

    /// The buffer into which one of the deck's arrays is moved when the code runs.
    pub fn array_buffer(&mut self, name: Name, program: &mut Program) -> Buffer {
        *self.links.arrays.entry(name).or_insert_with(|| program.adopt(Vec::new()))
    }

    /// Adds a string to the program's texts, and gives its number.
    pub fn add_text(&mut self, text: Arc<str>) -> usize {
        self.links.texts.push(text);
        self.links.texts.len() - 1
    }

    /// The formula of this name that COMPILE froze, if there is one.
    pub fn frozen_formula(&self, name: Name) -> Option<&Arc<Formula>> {
        let Vocabulary::Frozen(frozen) = &self.vocabulary else { return None };
        frozen.formulas.get(&name)
    }

    /// The name under which the program reads a table that COMPILE froze, if this is one.
    pub fn link_frozen_table(&mut self, name: Name) -> Option<Name> {
        let Vocabulary::Frozen(frozen) = &self.vocabulary else { return None };
        let (dimensions, table) = frozen.tables.get(&name)?;
        let linked = &mut self.links.frozen_tables;
        for (&alias, known) in linked.iter() {
            if known.name == name && Arc::ptr_eq(&known.table.rows, &table.rows) {
                return Some(alias);
            }
        }
        // No deck can write a name with a blank in it.
        let alias = Name::new(&format!("{name} {}", linked.len()));
        linked.insert(alias, LinkedTable { name, dimensions: dimensions.clone(), table: table.clone() });
        Some(alias)
    }

    /// The table that a [`Callable`](super::Callable) names.
    pub fn table(&self, name: Name) -> LinkedTable {
        if let Some(frozen) = self.links.frozen_tables.get(&name) {
            return frozen.clone();
        }
        let Some(Datum::Function(dimensions, Some(table))) = self.names.get(&name) else {
            unreachable!("the name was found to be a table")
        };
        LinkedTable { name, dimensions: dimensions.clone(), table: table.clone() }
    }

    /// The rows of a table, on whose points the code from now on relies.
    pub fn fixed_rows(&mut self, name: Name) -> Arc<Rows> {
        let rows = self.table(name).table.rows;
        if !self.links.frozen_tables.contains_key(&name) {
            self.links.assumptions.push((name, Assumption::SameTable(rows.clone())));
        }
        rows
    }

    /// Notes that the code reads a table, and gives the table's number in the program.
    pub fn read_table(&mut self, table: Name, argument: Id) -> usize {
        self.readings.push(Reading { table, argument });
        self.link_table(table)
    }

    /// The number of a table in the program.
    pub fn link_table(&mut self, table: Name) -> usize {
        let links = &*self.links;
        let serves = |number: &usize| links.tables[*number] == table && !links.exact_tables.contains_key(number);
        if let Some(known) = (self.first_shared_table..links.tables.len()).find(serves) {
            return known;
        }
        self.links.tables.push(table);
        self.links.tables.len() - 1
    }

    /// Gives the tables that are read from now on numbers of their own, until [`Deck::resume_tables`] gets the result.
    pub fn link_tables_anew(&mut self) -> usize {
        std::mem::replace(&mut self.first_shared_table, self.links.tables.len())
    }

    /// Ends that, and says how those tables are read. An inner FOR ALL or FOR MARKED keeps its own manner.
    pub fn resume_tables(&mut self, earlier: usize, manner: Manner) {
        let first = std::mem::replace(&mut self.first_shared_table, earlier);
        if manner != Manner::Chosen {
            for table in first..self.links.tables.len() {
                self.links.exact_tables.entry(table).or_insert(manner);
            }
        }
    }

    /// Every reading of a table so far, from which FOR ALL takes its points.
    pub fn readings(&self) -> &[Reading] {
        &self.readings
    }

    /// Notes that the tables of some earlier readings are read again, by a call of code that is already lowered.
    pub fn repeat_readings(&mut self, earlier: Range<usize>) {
        let mut seen = FxHashSet::default();
        for index in earlier {
            let reading = self.readings[index];
            if seen.insert(reading.table) {
                self.readings.push(reading);
            }
        }
    }
}

impl<'a> Lowerer<'a> {
    /// The deck's names. Looking here records no assumption, as [`Lowerer::datum`] does.
    pub fn names(&self) -> &'a Names {
        self.deck.names
    }

    /// The deck's meaning of a name, which the code from now on relies on.
    pub fn datum(&mut self, name: Name) -> Option<&'a Datum> {
        match &self.deck.vocabulary {
            Vocabulary::BuiltIn => return None,
            Vocabulary::Frozen(frozen) if frozen.built_in.contains(&name) => return None,
            _ => {}
        }
        let datum = self.deck.names.get(&name);
        if !self.deck.runs_at_once() && self.deck.assumed.insert(name) {
            self.assume(name, Assumption::about(datum));
        }
        datum
    }

    /// Records something that must still be true of a name for the code to serve again.
    pub fn assume(&mut self, name: Name, assumption: Assumption) {
        self.deck.links.assumptions.push((name, assumption));
    }

    /// The value that a load has now, if it is of one of the deck's scalars or arrays. The code then relies on that.
    pub fn present_value(&mut self, load: Id) -> Option<f64> {
        let graph = &self.program.graph;
        let Kind::Load(buffer) = graph.kind(load) else { return None };
        let offset = graph.value(graph.operands(load)[0])? as usize;
        let links = &*self.deck.links;
        let scalar =
            links.scalars.iter().find(|(_, variable)| variable.value == buffer.cell(offset) && !variable.assigned);
        let array = || links.arrays.iter().find(|(_, own)| **own == buffer).map(|(name, _)| name);
        let name = *scalar.map(|(name, _)| name).or_else(array)?;
        let (value, assumption) = match self.deck.names.get(&name)? {
            &Datum::Scalar(value) => (value, Assumption::Value(value)),
            Datum::Array(_, values) => (*values.get(offset)?, Assumption::Element(offset, values[offset])),
            _ => return None,
        };
        self.assume(name, assumption);
        Some(value)
    }

    /// What the code so far takes from the deck.
    pub fn links(&self) -> &Links {
        self.deck.links
    }

    /// Whether some name had no meaning, which it may yet be given.
    pub fn met_undefined(&self) -> bool {
        self.deck.met_undefined
    }

    /// Gives a scalar a place in memory, so that statements may assign it.
    pub fn make_assignable(&mut self, name: Name) {
        self.deck.assignable(name, self.program);
    }

    /// The scalars that built-in procedures assign.
    pub fn built_in_scalars(&self) -> impl Iterator<Item = &Variable> {
        self.deck.built_in_scalars.values()
    }

    /// Whose definitions free names refer to here.
    pub fn vocabulary(&self) -> &Vocabulary {
        &self.deck.vocabulary
    }

    /// Does `work` with free names referring to other definitions.
    pub fn with_vocabulary<T>(&mut self, vocabulary: Vocabulary, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.deck.vocabulary, vocabulary);
        let result = work(self);
        self.deck.vocabulary = outer;
        result
    }

    /// Does `work` with scalars that are whole numbers taken as constants. That is for what decides the shape of the
    /// code, such as a subscript or the limit of a FOR. The code is made anew when one of them changes.
    pub fn with_whole_constants<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.deck.constants;
        if outer == ConstantScalars::None {
            self.deck.constants = ConstantScalars::Whole;
        }
        let result = work(self);
        self.deck.constants = outer;
        result
    }
}
