//! A job's names, and how code runs against them.

use crate::data::Names;
use crate::diagnostic::{Diagnostic, Result, number};
use crate::engine::{Host, Listing, Machine, Stop};
use crate::ir::{Effect, Field, Mode, Program};
use crate::lower::links::Links;
use crate::lower::{ConstantScalars, Lowerer};
use crate::name::Name;
use crate::syntax::ast::Expr;
use relmath_runtime::memory::Memory;
use relmath_runtime::table::{Doubt, Interpolation, Table};
use std::sync::Arc;

/// One value of a printed line, a plotted point or a written row.
#[derive(Clone, Debug)]
pub enum Entry {
    Number(f64),
    Condition(bool),
    Text(Arc<str>),
}

/// Where the lines of a PRINT, PLOT or WRITE go.
pub trait Sink {
    fn line(&mut self, entries: &[Entry], form: Option<&Arc<str>>) -> Result<()>;

    fn pass(&mut self) {}

    fn skip(&mut self, _lines: f64) -> Result<()> {
        Ok(())
    }

    fn eject(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Keeps the entries of every line.
impl Sink for Vec<Entry> {
    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        self.extend_from_slice(entries);
        Ok(())
    }
}

#[derive(Default)]
pub struct World {
    pub names: Names,
    /// Unset until the deck chooses, which also silences the note about nearest points.
    pub interpolation: Option<Interpolation>,
    pub stop: Stop,
    /// Where the code of each SOLVE is shown, with `--emit`.
    pub listing: Option<Listing>,
    /// Notes and warnings that have yet to be shown.
    pub notes: Vec<Diagnostic>,
    has_noted_nearest: bool,
}

/// Answers the effects that any program may have.
pub struct Effects<'a> {
    tables: Vec<(Name, Table)>,
    texts: Vec<Arc<str>>,
    interpolation: Interpolation,
    sink: &'a mut dyn Sink,
    entries: Vec<Entry>,
    /// The first look-up whose value may not be the one meant.
    doubtful: Option<(Doubt, Name, f64)>,
    /// The last refusal was of a look-up outside a table, which a shorter step might avoid.
    pub outside: bool,
}

impl Effects<'_> {
    fn look_up(&mut self, table: u32, order: u32, element: f64, point: f64) -> Result<f64> {
        let (name, table) = &self.tables[table as usize];
        let Some(reading) = table.read(order as usize, element as usize, point, self.interpolation) else {
            self.outside = true;
            let (first, last) = (number(table.rows.domain.point(0)), number(table.rows.domain.last()));
            return Err(Diagnostic::unplaced(format!(
                "{name} is read at {}, outside its table, which runs from {first} to {last}",
                number(point)
            )));
        };
        if let (Some(doubt), None) = (reading.doubt, self.doubtful) {
            self.doubtful = Some((doubt, *name, point));
        }
        Ok(reading.value)
    }
}

impl Host for Effects<'_> {
    fn effect(&mut self, _: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        match effect {
            Effect::Lookup { table, order } => return self.look_up(table, order, a, b),
            Effect::Interval { table } => return Ok(self.tables[table as usize].1.rows.domain.passed(a) as f64),
            Effect::Item(Field::Number) => self.entries.push(Entry::Number(a)),
            Effect::Item(Field::Condition) => self.entries.push(Entry::Condition(a != 0.0)),
            Effect::Item(Field::Text) => self.entries.push(Entry::Text(self.texts[a as usize].clone())),
            Effect::EndLine => {
                let done = self.sink.line(&self.entries, (a >= 0.0).then(|| &self.texts[a as usize]));
                self.entries.clear();
                done?;
            }
            Effect::Pass => self.sink.pass(),
            Effect::Skip => self.sink.skip(a)?,
            Effect::Eject => self.sink.eject()?,
            other => unreachable!("{other:?} belongs to another host"),
        }
        Ok(0.0)
    }
}

impl World {
    /// Lends a program the values that it needs, until `finish`.
    pub fn start<'a>(&mut self, links: &Links, memory: &mut Memory, sink: &'a mut dyn Sink) -> Effects<'a> {
        let (tables, texts, interpolation) =
            (links.bind(&mut self.names, memory), links.texts.clone(), self.interpolation.unwrap_or_default());
        Effects { tables, texts, interpolation, sink, entries: Vec::new(), doubtful: None, outside: false }
    }

    /// With `keep`, the scalars that the program assigned become the deck's.
    pub fn finish(&mut self, links: &Links, memory: &mut Memory, effects: Effects, keep: bool) {
        links.release(&mut self.names, memory, keep);
        if let Some((doubt, name, point)) = effects.doubtful {
            self.tell_of_doubt(doubt, &format!("{name}({})", number(point)));
        }
    }

    fn tell_of_doubt(&mut self, doubt: Doubt, reading: &str) {
        match doubt {
            Doubt::Nearest if self.interpolation.is_none() && !self.has_noted_nearest => {
                self.has_noted_nearest = true;
                let note =
                    Diagnostic::unplaced(format!("{reading} falls between saved points, so the nearest one is used"))
                        .help("for values between points, write INTERPOLATION IS SMOOTH or INTERPOLATION IS LINEAR");
                self.notes.push(note.into_note());
            }
            Doubt::Nearest => {}
            Doubt::UnknownJumps => {
                let warning =
                    Diagnostic::unplaced(format!("{reading} may be interpolated across the jump of an event"))
                        .note("events fired too often for all their jumps to be kept")
                        .help("save the points that you read, with a smaller BY");
                self.notes.push(warning.into_warning());
            }
        }
    }

    /// Lowers some statements and runs them. Gives what lowering gave, and the memory as they left it.
    pub fn execute<T>(
        &mut self,
        sink: &mut dyn Sink,
        lower: impl FnOnce(&mut Lowerer) -> Result<T>,
    ) -> Result<(T, Memory)> {
        let (mut program, mut links) = (Program::default(), Links::default());
        let mut lowerer = Lowerer::new(&mut program, &self.names, &mut links, ConstantScalars::All);
        let lowered = lower(&mut lowerer)?;
        let code = lowerer.into_code();
        if code.is_empty() {
            return Ok((lowered, program.memory));
        }
        let routine = program.routine(code, Mode::Checked);
        program.routines[routine.0 as usize].resident = vec![program.cells()];
        let mut machine = Machine::new(program, self.stop.clone());
        let mut effects = self.start(&links, &mut machine.program.memory, sink);
        let result = machine.execute(routine, &mut effects);
        self.finish(&links, &mut machine.program.memory, effects, true);
        result.map(|()| (lowered, std::mem::take(&mut machine.program.memory)))
    }

    /// The values of the nodes that `lower` gives.
    pub fn evaluate<const N: usize>(
        &mut self,
        lower: impl FnOnce(&mut Lowerer) -> Result<[crate::ir::Id; N]>,
    ) -> Result<[f64; N]> {
        let (cells, memory) = self.execute(&mut Vec::new(), |lowerer| {
            Ok(lower(lowerer)?.map(|id| {
                let cell = lowerer.program.new_cell();
                match lowerer.graph().value(id) {
                    Some(constant) => lowerer.program.memory[cell] = constant,
                    None => lowerer.code.push(lowerer.program.graph.store(cell, id)),
                }
                cell
            }))
        })?;
        Ok(cells.map(|cell| memory[cell]))
    }

    pub fn number(&mut self, expr: &Expr) -> Result<f64> {
        self.evaluate(|lowerer| Ok([lowerer.number(expr)?])).map(|[value]| value)
    }

    pub fn holds(&mut self, condition: &Expr) -> Result<bool> {
        self.evaluate(|lowerer| Ok([lowerer.condition(condition)?])).map(|[value]| value != 0.0)
    }

    pub fn text(&mut self, expr: &Expr) -> Result<Arc<str>> {
        let mut texts = Vec::new();
        let [which] = self.evaluate(|lowerer| {
            let id = lowerer.text(expr)?;
            texts = lowerer.links().texts.clone();
            Ok([id])
        })?;
        Ok(texts.swap_remove(which as usize))
    }
}
