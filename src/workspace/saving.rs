//! Turns a job's state into records.

use super::records::{IMPLIED, KINDS, Record, joined};
use crate::data::{Datum, Frozen};
use crate::job::State;
use crate::name::Name;
use crate::syntax::ast::{Formula, Origin, Procedure};
use crate::syntax::kinds::{Kind, Role};
use relmath_runtime::table::{Domain, Rows};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// How many numbers go in one record, well below SQLite's limit.
const PIECE: usize = 1 << 20;

/// The entries in the order of their names, so that the same job saves the same file.
pub fn sorted<T>(entries: &FxHashMap<Name, T>) -> Vec<(Name, &T)> {
    let mut entries: Vec<_> = entries.iter().map(|(&name, entry)| (name, entry)).collect();
    entries.sort_by_key(|entry| entry.0.text());
    entries
}

/// The parameters of a formula, parted by commas.
pub fn parameters(formula: &Formula) -> String {
    formula.parameters.iter().map(|parameter| parameter.name.text()).collect::<Vec<_>>().join(", ")
}

/// Statements that would make the declarations for procedures, and the settings.
pub fn settings(state: &State) -> Vec<String> {
    let kinds = &state.kinds;
    let roles = sorted(&kinds.roles).into_iter().map(|(name, role)| format!("{name} := {}", role.declaration()));
    let mut procedures: Vec<String> = kinds.procedures.iter().map(|name| format!("{name} := PROCEDURE")).collect();
    procedures.sort();
    roles.chain(procedures).chain(state.settings.as_statements(state.world.interpolation)).collect()
}

/// A line for each name that the parser knew something of: the name, then its kind or its role.
fn context(origin: &Origin, roles: Option<&FxHashMap<Name, Role>>) -> String {
    let first_kinds: FxHashMap<Name, Kind> = origin.kinds.iter().rev().copied().collect();
    let kinds = sorted(&first_kinds)
        .into_iter()
        .filter_map(|(name, kind)| Some((name, KINDS.iter().find(|known| known.1 == *kind)?.0.to_owned())));
    let roles = roles.into_iter().flat_map(sorted).map(|(name, role)| (name, role.declaration()));
    kinds.chain(roles).map(|(name, what)| format!("{name} {what}\n")).collect()
}

fn source(origin: &Origin) -> String {
    origin.lines.iter().map(|line| format!("{}\n", line.text())).collect()
}

fn formula_record(name: Name, formula: &Formula) -> Record {
    Record::new(
        "formula",
        &name.text(),
        format!("{name}({}) = {}\n", parameters(formula), formula.body.span.text()),
        context(&formula.origin, None),
    )
}

fn number_records(numbers: &[f64]) -> impl Iterator<Item = Record> {
    numbers.chunks(PIECE).map(|piece| Record {
        kind: "numbers".to_owned(),
        numbers: piece.iter().flat_map(|number| number.to_le_bytes()).collect(),
        ..Record::default()
    })
}

/// The records of a table's rows, with their numbers and their jumps.
fn rows_records(rows: &Rows) -> impl Iterator<Item = Record> {
    let mut leading = Vec::new();
    if !rows.jumps.is_empty() {
        leading.extend(number_records(&rows.jumps.to_numbers()));
        leading.push(Record::new("jumps", "", String::new(), String::new()));
    }
    if !rows.marks.times().is_empty() {
        leading.extend(number_records(&rows.marks.to_numbers()));
        leading.push(Record::new("marks", "", String::new(), String::new()));
    }
    if !rows.ranks.is_empty() {
        leading.extend(number_records(&rows.ranks.iter().map(|&rank| f64::from(rank)).collect::<Vec<_>>()));
        leading.push(Record::new("ranks", "", String::new(), String::new()));
    }
    if rows.as_steps {
        leading.push(Record::new("steps", "", String::new(), String::new()));
    }
    let (form, domain) = match &rows.domain {
        Domain::Even { start, step, .. } => ("even", vec![*start, *step]),
        Domain::Listed(points) => ("listed", points.clone()),
    };
    leading.extend(number_records(&domain));
    let sizes = joined(&[rows.width, usize::from(rows.measured), rows.domain.count()]);
    leading.into_iter().chain(number_records(&rows.values)).chain([Record::new("rows", "", sizes, form.to_owned())])
}

fn procedure_records(name: Name, procedure: &Procedure, frozen: Option<&Frozen>) -> Vec<Record> {
    let mut records = vec![Record::new(
        "procedure",
        &name.text(),
        source(&procedure.origin),
        context(&procedure.origin, Some(&procedure.roles)),
    )];
    if let Some(frozen) = frozen {
        records.push(Record::new(
            "compiled",
            &name.text(),
            frozen.built_in.iter().map(|name| format!("{name} ")).collect(),
            if frozen.is_implied { IMPLIED.to_owned() } else { String::new() },
        ));
        for (name, (dimensions, table)) in sorted(&frozen.tables) {
            records.extend(rows_records(&table.rows));
            records.push(Record::new("function", &name.text(), joined(dimensions), joined(&table.columns)));
        }
        records.extend(sorted(&frozen.formulas).into_iter().map(|(name, formula)| formula_record(name, formula)));
        records.extend(
            sorted(&frozen.procedures)
                .into_iter()
                .flat_map(|(name, (inner, own))| procedure_records(name, inner, own.as_deref())),
        );
        records.push(Record::new("end compiled", &name.text(), String::new(), String::new()));
    }
    records
}

/// Hands the records of a job to `store`, in the order in which they are loaded.
pub fn each_record<E>(state: &State, store: &mut dyn FnMut(Record) -> Result<(), E>) -> Result<(), E> {
    let mut put = |record: Record, numbers: &[f64]| {
        for piece in number_records(numbers) {
            store(piece)?;
        }
        store(record)
    };
    // Tables that share rows follow one another.
    let mut entries = sorted(&state.world.names);
    let mut first_users = FxHashMap::default();
    let rows_of = |datum: &Datum| match datum {
        Datum::Function(_, Some(table)) => Some(Arc::as_ptr(&table.rows)),
        _ => None,
    };
    for &(name, datum) in &entries {
        if let Some(rows) = rows_of(datum) {
            first_users.entry(rows).or_insert(name);
        }
    }
    entries.sort_by_key(|&(name, datum)| rows_of(datum).map_or(name, |rows| first_users[&rows]).text());
    for (name, datum) in entries {
        let plain = |kind: &str, text: String, context: String| Record::new(kind, &name.text(), text, context);
        match datum {
            Datum::Scalar(value) => put(plain("scalar", String::new(), String::new()), &[*value])?,
            Datum::Array(dimensions, values) => put(plain("array", joined(dimensions), String::new()), values)?,
            Datum::Function(dimensions, table) => {
                let mut columns = String::new();
                if let Some(table) = table {
                    // Only the first table to use some rows stores them.
                    if first_users.remove(&Arc::as_ptr(&table.rows)).is_some() {
                        for record in rows_records(&table.rows) {
                            put(record, &[])?;
                        }
                    }
                    columns = joined(&table.columns);
                }
                put(plain("function", joined(dimensions), columns), &[])?;
            }
            Datum::Formula(formula) => put(formula_record(name, formula), &[])?,
            Datum::System(system) => {
                let quantities: Vec<f64> = system.quantities.iter().map(|&position| position as f64).collect();
                let roles = system.source.as_procedure.as_ref().map(|procedure| &*procedure.roles);
                put(
                    plain("system", source(&system.source.origin), context(&system.source.origin, roles)),
                    &quantities,
                )?;
            }
            Datum::Procedure(procedure, frozen) => {
                for record in procedure_records(name, procedure, frozen.as_deref()) {
                    put(record, &[])?;
                }
            }
        }
    }
    for (record, numbers) in super::traps::records(&state.traps) {
        put(record, &numbers)?;
    }
    put(Record::new("settings", "", settings(state).join("\n"), String::new()), &[])
}
