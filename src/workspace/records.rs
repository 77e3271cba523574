//! Format version 1: a workspace as a list of records.
//!
//! | Kind | Holds |
//! |---|---|
//! | `numbers` | A piece of the numbers of the next record that is not `numbers` |
//! | `scalar`, `array` | Its numbers; an array's dimensions as text |
//! | `rows` | Width, whether measured, and the number of rows; the domain, then the values |
//! | `function` | Dimensions; as context its columns in the last `rows`, if it has values |
//! | `formula`, `system`, `procedure` | Source text; as context what the parser knew of its names |
//! | `compiled` | Starts what the procedure before it froze; the built-in functions that it uses; as context, `implied` if only a caller was named in COMPILE |
//! | `end compiled` | Ends that. The formulas, functions and procedures between are the frozen ones |
//! | `settings` | Statements; it comes last |

use crate::data::{Datum, DefinedSystem, Dimensions, Frozen, length};
use crate::job::State;
use crate::name::Name;
use crate::source::File;
use crate::syntax::ast::{Formula, Origin, Procedure, Statement, StatementKind};
use crate::syntax::kinds::{Kind, Kinds, ROLES, Role};
use relmath_runtime::table::{Domain, Rows, Table};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// How many numbers go in one record, well below SQLite's limit.
const PIECE: usize = 1 << 20;
/// The context of a `compiled` record whose procedure was compiled only as a subprocedure.
const IMPLIED: &str = "implied";
const KINDS: [(&str, Kind); 4] = [
    ("NUMBER", Kind::Number),
    ("ARRAY", Kind::Array),
    ("FUNCTION", Kind::Function),
    ("ARRAY FUNCTION", Kind::ArrayFunction),
];

#[derive(Default)]
pub struct Record {
    pub kind: String,
    pub name: String,
    pub text: String,
    pub context: String,
    /// Doubles, least significant byte first.
    pub numbers: Vec<u8>,
}

impl Record {
    fn new(kind: &str, name: &str, text: String, context: String) -> Record {
        Record { kind: kind.to_owned(), name: name.to_owned(), text, context, numbers: Vec::new() }
    }

    /// FNV-1a over words, running on from the records before. SQLite notices no damage inside a value.
    pub fn checksum(&self, before: i64) -> i64 {
        let fields =
            [self.kind.as_bytes(), self.name.as_bytes(), self.text.as_bytes(), self.context.as_bytes(), &self.numbers];
        let word = |bytes: &[u8]| bytes.iter().fold(1_u64, |word, &byte| word.rotate_left(8) ^ u64::from(byte));
        let words = fields.into_iter().flat_map(|field| field.chunks(8).map(word).chain([field.len() as u64]));
        words.fold(before as u64 ^ 0xcbf2_9ce4_8422_2325, |sum, word| {
            (sum ^ word).wrapping_mul(0x0100_0000_01b3).rotate_left(23)
        }) as i64
    }
}

pub fn joined(numbers: &[usize]) -> String {
    numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(" ")
}

fn split(text: &str) -> Option<Vec<usize>> {
    text.split_whitespace().map(|number| number.parse().ok()).collect()
}

pub fn sorted<T>(entries: &FxHashMap<Name, T>) -> Vec<(Name, &T)> {
    let mut entries: Vec<_> = entries.iter().map(|(&name, entry)| (name, entry)).collect();
    entries.sort_by_key(|entry| entry.0.text());
    entries
}

pub fn parameters(formula: &Formula) -> String {
    formula.parameters.iter().map(|parameter| parameter.name.text()).collect::<Vec<_>>().join(", ")
}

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
        .filter_map(|(name, kind)| Some((name, KINDS.iter().find(|known| known.1 == *kind)?.0)));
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

fn number_records<'a>(numbers: &'a [&[f64]]) -> impl Iterator<Item = Record> + 'a {
    numbers.iter().flat_map(|numbers| numbers.chunks(PIECE)).map(|piece| Record {
        kind: "numbers".to_owned(),
        numbers: piece.iter().flat_map(|number| number.to_le_bytes()).collect(),
        ..Record::default()
    })
}

/// The record of a table's rows, and the numbers of their domain.
fn rows_record(rows: &Rows) -> (Record, Vec<f64>) {
    let (form, domain) = match &rows.domain {
        Domain::Even { start, step, .. } => ("even", vec![*start, *step]),
        Domain::Listed(points) => ("listed", points.clone()),
    };
    let sizes = joined(&[rows.width, usize::from(rows.measured), rows.domain.count()]);
    (Record::new("rows", "", sizes, form.to_owned()), domain)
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
            let (rows, domain) = rows_record(&table.rows);
            records.extend(number_records(&[&domain, &table.rows.values]));
            records.push(rows);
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

pub fn each<E>(state: &State, store: &mut dyn FnMut(Record) -> Result<(), E>) -> Result<(), E> {
    let mut put = |record: Record, numbers: &[&[f64]]| {
        number_records(numbers).try_for_each(&mut *store)?;
        store(record)
    };
    // Tables that share rows follow one another.
    let (mut entries, mut first_users) = (sorted(&state.world.names), FxHashMap::default());
    let rows_of = |datum: &Datum| match datum {
        Datum::Function(_, Some(table)) => Some(Arc::as_ptr(&table.rows)),
        _ => None,
    };
    for &(name, datum) in &entries {
        rows_of(datum).into_iter().for_each(|rows| _ = first_users.entry(rows).or_insert(name));
    }
    entries.sort_by_key(|&(name, datum)| rows_of(datum).map_or(name, |rows| first_users[&rows]).text());
    for (name, datum) in entries {
        let plain = |kind: &str, text: String, context: String| Record::new(kind, &name.text(), text, context);
        match datum {
            Datum::Scalar(value) => put(plain("scalar", String::new(), String::new()), &[&[*value]])?,
            Datum::Array(dimensions, values) => put(plain("array", joined(dimensions), String::new()), &[values])?,
            Datum::Function(dimensions, table) => {
                if let Some(rows) = table
                    .as_ref()
                    .map(|table| &table.rows)
                    .filter(|&rows| first_users.remove(&Arc::as_ptr(rows)).is_some())
                {
                    let (record, domain) = rows_record(rows);
                    put(record, &[&domain, &rows.values])?;
                }
                put(
                    plain(
                        "function",
                        joined(dimensions),
                        table.as_ref().map(|table| joined(&table.columns)).unwrap_or_default(),
                    ),
                    &[],
                )?;
            }
            Datum::Formula(formula) => put(formula_record(name, formula), &[])?,
            Datum::System(system) => {
                let quantities: Vec<f64> = system.quantities.iter().map(|&position| position as f64).collect();
                let roles = system.source.as_procedure.as_ref().map(|procedure| &*procedure.roles);
                put(
                    plain("system", source(&system.source.origin), context(&system.source.origin, roles)),
                    &[&quantities],
                )?;
            }
            Datum::Procedure(procedure, frozen) => {
                procedure_records(name, procedure, frozen.as_deref())
                    .into_iter()
                    .try_for_each(|record| put(record, &[]))?;
            }
        }
    }
    put(Record::new("settings", "", settings(state).join("\n"), String::new()), &[])
}

#[derive(Default)]
pub struct Loader {
    state: State,
    numbers: Vec<f64>,
    rows: Option<Arc<Rows>>,
    /// What is being frozen, outermost first.
    compiled: Vec<Frozen>,
    pub is_complete: bool,
}

/// The last statement of a stored text.
fn definition(record: &Record) -> Option<StatementKind> {
    let mut kinds = Kinds::default();
    for (name, what) in record.context.lines().filter_map(|line| line.split_once(' ')) {
        match (KINDS.iter().find(|kind| kind.0 == what), ROLES.iter().find(|role| role.0 == what)) {
            (Some(kind), _) => kinds.set(Name::new(name), kind.1),
            (_, role) => _ = Arc::make_mut(&mut kinds.roles).insert(Name::new(name), role?.1),
        }
    }
    if record.kind == "procedure" {
        kinds.procedures.insert(Name::new(&record.name));
    }
    let file = File::free(&format!("<{} in the workspace>", record.name), &record.text);
    crate::syntax::parse(file, &mut kinds, |_| None).ok()?.pop().map(|statement: Statement| statement.kind)
}

impl Loader {
    /// Nothing, if the record makes no sense.
    pub fn add(&mut self, record: Record) -> Option<()> {
        if record.kind == "numbers" {
            self.numbers.try_reserve(record.numbers.len() / 8).ok()?;
            self.numbers.extend(record.numbers.as_chunks::<8>().0.iter().map(|&bytes| f64::from_le_bytes(bytes)));
            return Some(());
        }
        let (name, numbers) = (Name::new(&record.name), std::mem::take(&mut self.numbers));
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
            "rows" => return self.add_rows(&record, numbers),
            "function" if record.context.is_empty() => Datum::Function(dimensions()?, None),
            "function" => {
                let (dimensions, rows, columns) = (dimensions()?, self.rows.clone()?, split(&record.context)?);
                let fits = !columns.is_empty()
                    && columns.iter().all(|column| column.saturating_add(length(&dimensions)) <= rows.width);
                let table = fits.then_some(Table { rows, columns })?;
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
        (count > 0 && values.len().checked_sub(leading)? == count.checked_mul(width)?).then_some(())?;
        let points: Vec<f64> = values.drain(..leading).collect();
        let domain = if record.context == "even" {
            Domain::Even { start: points[0], step: points[1], count }
        } else {
            Domain::Listed(points)
        };
        self.rows = Some(Arc::new(Rows { domain, width, values, measured: measured == 1, jumps: Default::default() }));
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

    pub fn finish(self) -> State {
        self.state
    }
}
