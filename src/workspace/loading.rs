//! Turns records back into a job's state. The file may be damaged, so whatever makes no sense gives `None`.

use super::records::{IMPLIED, KINDS, Record, split};
use crate::data::{Datum, DefinedSystem, Dimensions, Frozen, length};
use crate::job::State;
use crate::name::Name;
use crate::source::File;
use crate::syntax::ast::{Statement, StatementKind};
use crate::syntax::kinds::{Kinds, Role};
use relmath_runtime::table::{Domain, Jumps, Marks, Rows, Table};
use std::sync::Arc;

/// Builds a job's state from its records, one at a time.
#[derive(Default)]
pub struct Loader {
    state: State,
    /// Those of the next record, gathered from its pieces.
    numbers: Vec<f64>,
    /// The numbers of the jumps of the next rows.
    jumps: Option<Vec<f64>>,
    /// Those of their marked instants.
    marks: Vec<f64>,
    /// The ranks of the next rows, and whether they are read as steps.
    ranks: Vec<u32>,
    as_steps: bool,
    /// The last rows, which the tables after them share.
    rows: Option<Arc<Rows>>,
    /// What is being frozen, outermost first.
    compiled: Vec<Frozen>,
    /// The last record has come.
    is_complete: bool,
}

/// The last statement of a stored text.
fn definition(record: &Record) -> Option<StatementKind> {
    let mut kinds = Kinds::default();
    for (name, what) in record.context.lines().filter_map(|line| line.split_once(' ')) {
        match (KINDS.iter().find(|kind| kind.0 == what), Role::declared_as(what)) {
            (Some(kind), _) => kinds.set(Name::new(name), kind.1),
            (_, role) => _ = Arc::make_mut(&mut kinds.roles).insert(Name::new(name), role?),
        }
    }
    if record.kind == "procedure" {
        kinds.procedures.insert(Name::new(&record.name));
    }
    let file = File::free(&format!("<{} in the workspace>", record.name), &record.text);
    crate::syntax::parse(file, &mut kinds, |_| None).ok()?.pop().map(|statement: Statement| statement.kind)
}

impl Loader {
    /// Takes in the next record. Gives `None` if that makes no sense.
    pub fn add(&mut self, record: Record) -> Option<()> {
        if record.kind == "numbers" {
            self.numbers.try_reserve(record.numbers.len() / 8).ok()?;
            self.numbers.extend(record.numbers.as_chunks::<8>().0.iter().map(|&bytes| f64::from_le_bytes(bytes)));
            return Some(());
        }
        let name = Name::new(&record.name);
        let numbers = std::mem::take(&mut self.numbers);
        let dimensions = || {
            split(&record.text)
                .filter(|all| {
                    all.iter().map(|&extent| extent as f64).product::<f64>() <= crate::limits::VALUES as f64
                        && !all.contains(&0)
                })
                .map(Dimensions::from)
        };
        let datum = match record.kind.as_str() {
            "scalar" => Datum::Scalar(*numbers.first()?),
            "array" => Datum::Array(dimensions().filter(|dimensions| length(dimensions) == numbers.len())?, numbers),
            "jumps" => return self.jumps.replace(numbers).is_none().then_some(()),
            "marks" => {
                self.marks = numbers;
                return Some(());
            }
            "ranks" => {
                self.ranks = numbers.iter().map(|&rank| rank as u32).collect();
                return Some(());
            }
            "steps" => {
                self.as_steps = true;
                return Some(());
            }
            "computed" => return super::traps::add_computed(&mut self.state.traps, &record, &numbers),
            "leftover" => return super::traps::add_leftover(&mut self.state.traps, name, &numbers),
            "rows" => return self.add_rows(&record, numbers),
            "function" if record.context.is_empty() => Datum::Function(dimensions()?, None),
            "function" => {
                let dimensions = dimensions()?;
                let rows = self.rows.clone()?;
                let columns = split(&record.context)?;
                let fits = !columns.is_empty()
                    && columns.iter().all(|column| column.saturating_add(length(&dimensions)) <= rows.width);
                if !fits {
                    return None;
                }
                let table = Table { rows, columns };
                if let Some(frozen) = self.compiled.last_mut() {
                    return frozen.tables.insert(name, (dimensions, table)).is_none().then_some(());
                }
                Datum::Function(dimensions, Some(table))
            }
            "compiled" => {
                self.compiled.push(Frozen {
                    built_in: record.text.split_whitespace().map(Name::new).collect(),
                    is_implied: record.context == IMPLIED,
                    ..Frozen::default()
                });
                return Some(());
            }
            "end compiled" => {
                let frozen = Some(Arc::new(self.compiled.pop()?));
                match (self.compiled.last_mut(), self.state.world.names.get_mut(&name)) {
                    (Some(outer), _) => outer.procedures.get_mut(&name)?.1 = frozen,
                    (None, Some(Datum::Procedure(_, own))) => *own = frozen,
                    _ => return None,
                }
                return Some(());
            }
            "settings" => return self.add_settings(&record.text),
            kind => match (kind, definition(&record)?, self.compiled.last_mut()) {
                ("formula", StatementKind::Define(_, formula), None) => Datum::Formula(formula),
                ("procedure", StatementKind::Procedure(procedure), None) => Datum::Procedure(procedure, None),
                ("system", StatementKind::System(system), None) => Datum::System(Arc::new(DefinedSystem::new(
                    system,
                    numbers.iter().map(|&position| position as usize).collect(),
                ))),
                ("formula", StatementKind::Define(_, formula), Some(frozen)) => {
                    return frozen.formulas.insert(name, formula).is_none().then_some(());
                }
                ("procedure", StatementKind::Procedure(procedure), Some(frozen)) => {
                    return frozen.procedures.insert(name, (procedure, None)).is_none().then_some(());
                }
                _ => return None,
            },
        };
        self.state.kinds.set(name, datum.kind());
        self.state.world.names.insert(name, datum);
        Some(())
    }

    fn add_rows(&mut self, record: &Record, mut values: Vec<f64>) -> Option<()> {
        let [width, measured, count] = split(&record.text)?[..] else { return None };
        let leading = if record.context == "even" { 2 } else { count };
        if count == 0 || values.len().checked_sub(leading)? != count.checked_mul(width)? {
            return None;
        }
        let points: Vec<f64> = values.drain(..leading).collect();
        let domain = if record.context == "even" {
            Domain::Even { start: points[0], step: points[1], count }
        } else {
            Domain::Listed(points)
        };
        let jumps = match self.jumps.take() {
            Some(numbers) => Jumps::from_numbers(&numbers, &domain, width)?,
            None => Jumps::default(),
        };
        let marks = Marks::from_numbers(&std::mem::take(&mut self.marks), &domain, width)?;
        let ranks = std::mem::take(&mut self.ranks);
        if !ranks.is_empty() && ranks.len() != count {
            return None;
        }
        let as_steps = std::mem::take(&mut self.as_steps);
        let rows = Rows { measured: measured == 1, as_steps, ranks, jumps, marks, ..Rows::new(domain, width, values) };
        self.rows = Some(Arc::new(rows));
        Some(())
    }

    fn add_settings(&mut self, text: &str) -> Option<()> {
        for statement in
            crate::syntax::parse(File::free("<settings in the workspace>", text), &mut self.state.kinds, |_| None)
                .ok()?
        {
            match statement.kind {
                StatementKind::Set(setting) => self.state.settings.apply(&setting, &mut self.state.world).ok()?,
                StatementKind::Use { procedure, fixed } => self.state.settings.procedure = Some((procedure, fixed)),
                _ => {}
            }
        }
        self.is_complete = true;
        Some(())
    }

    /// The state, unless records are missing from the end.
    pub fn finish(self) -> Option<State> {
        self.is_complete.then_some(self.state)
    }
}
