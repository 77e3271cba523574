//! A job's names, and how code runs against them.

use crate::data::{Datum, Names, length};
use crate::diagnostic::{Diagnostic, Result, number};
use crate::effects::Effects;
pub use crate::effects::{Entry, Sink};
use crate::engine::{Listing, Machine, Stop};
use crate::ir::{Mode, Program, Stmt};
use crate::lower::links::Links;
use crate::lower::{ConstantScalars, Lowerer, Value};
use crate::tables::{DoubtfulReading, HeldDigits, Resolver, Tables};
use std::rc::Rc;

use crate::syntax::ast::{Expr, Loop};
use relmath_runtime::memory::Memory;
use relmath_runtime::table::{Doubt, Interpolation};
use std::sync::Arc;

/// The deck's names, and what goes with them wherever code runs.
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
    /// Reads solved tables exactly, once there has been a SOLVE.
    pub resolver: Option<Rc<dyn Resolver>>,
    /// Each of these notes is given once in a job.
    has_noted_nearest: bool,
    has_noted_cubic: bool,
    has_noted_digits: bool,
}

impl World {
    /// Adds the note or the warning that a doubtful look-up deserves.
    pub fn tell_of_doubt(&mut self, doubtful: Option<DoubtfulReading>) {
        let Some(DoubtfulReading { doubt, table, point }) = doubtful else { return };
        let reading = format!("{table}({})", number(point));
        match doubt {
            Doubt::Nearest if self.interpolation.is_none() && !self.has_noted_nearest => {
                self.has_noted_nearest = true;
                let note =
                    Diagnostic::unplaced(format!("{reading} falls between saved points, so the nearest one is used"))
                        .help("for values between points, write INTERPOLATION IS EXACT");
                self.notes.push(note.into_note());
            }
            Doubt::NotExact if !self.has_noted_cubic => {
                self.has_noted_cubic = true;
                let note =
                    Diagnostic::unplaced(format!("{reading} cannot be solved for again, so it is read as with SMOOTH"))
                        .help(
                            "for exact values, SOLVE in this job, after INTERPOLATION IS EXACT and with no fixed step",
                        );
                self.notes.push(note.into_note());
            }
            Doubt::Nearest | Doubt::NotExact => {}
            Doubt::UnknownJumps => {
                let warning =
                    Diagnostic::unplaced(format!("{reading} may be interpolated across the jump of an event"))
                        .note("events fired too often for all their jumps to be kept")
                        .help("save the points that you read, with a smaller BY");
                self.notes.push(warning.into_warning());
            }
        }
    }

    fn tell_of_digits(&mut self, overshown: Option<HeldDigits>) {
        if let Some(HeldDigits { table, digits }) = overshown
            && !std::mem::replace(&mut self.has_noted_digits, true)
        {
            let note =
                Diagnostic::unplaced(format!("this shows more digits than the {digits} that hold throughout {table}"));
            self.notes.push(note.help("for more, SOLVE with a finer PRECISION").into_note());
        }
    }

    /// Does some work with tables read in this way, and gives no note of what it reads.
    pub fn quietly_with<T>(&mut self, interpolation: Interpolation, work: impl FnOnce(&mut World) -> T) -> T {
        let chosen = self.interpolation.replace(interpolation);
        let has_noted = std::mem::replace(&mut self.has_noted_cubic, true);
        let result = work(self);
        self.interpolation = chosen;
        self.has_noted_cubic = has_noted;
        result
    }

    /// Lowers some statements and runs them. Gives what lowering gave, and the memory as they left it.
    pub fn execute<T>(
        &mut self,
        sink: &mut dyn Sink,
        lower: impl FnOnce(&mut Lowerer) -> Result<T>,
    ) -> Result<(T, Memory)> {
        let mut program = Program::default();
        let mut links = Links::default();
        let mut lowerer = Lowerer::new(&mut program, &self.names, &mut links, ConstantScalars::All);
        let lowered = lower(&mut lowerer)?;
        let code = lowerer.into_code();
        if code.is_empty() {
            return Ok((lowered, program.memory));
        }
        let routine = program.routine(code, Mode::Checked);
        program.routines[routine.0 as usize].resident = vec![program.cells()];
        let mut machine = Machine::new(program, self.stop.clone());
        let tables = links.bind(&mut self.names, &mut machine.program.memory);
        let tables = Tables::new(tables, self.interpolation.unwrap_or_default(), self.resolver.clone());
        let mut effects = Effects::new(tables, links.texts.clone(), sink);
        let result = machine.execute(routine, &mut effects);
        links.release(&mut self.names, &mut machine.program.memory, true);
        self.tell_of_doubt(effects.tables.doubtful);
        self.tell_of_digits(effects.overshown);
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

    /// The value of a numeric expression.
    pub fn number(&mut self, expr: &Expr) -> Result<f64> {
        self.evaluate(|lowerer| Ok([lowerer.number(expr)?])).map(|[value]| value)
    }

    /// The value of an array literal.
    pub fn array(&mut self, literal: &Expr) -> Result<Datum> {
        let ((dimensions, buffer), mut memory) = self.execute(&mut Vec::new(), |lowerer| {
            let Value::Array(dimensions, elements) = lowerer.value(literal)? else { unreachable!("it is a literal") };
            let buffer = lowerer.program.new_buffer(length(&dimensions))?;
            lowerer.store_elements(buffer, elements, length(&dimensions));
            Ok((dimensions, buffer))
        })?;
        Ok(Datum::Array(dimensions, memory.take(buffer)))
    }

    /// All the values of a range that is a list.
    pub fn values_of(&mut self, over: &Loop) -> Result<Vec<f64>> {
        let (buffer, mut memory) = self.execute(&mut Vec::new(), |lowerer| {
            let range = lowerer.range(over, None)?;
            // What is no array has a count that fails, and says why.
            lowerer.code.push(Stmt::Evaluate(range.count));
            let count = lowerer.graph().value(range.count).unwrap_or(0.0) as usize;
            let buffer = lowerer.program.new_buffer(count)?;
            lowerer.store_elements(buffer, range.list.unwrap_or(range.count), count);
            Ok(buffer)
        })?;
        Ok(memory.take(buffer))
    }

    /// The truth of a condition.
    pub fn holds(&mut self, condition: &Expr) -> Result<bool> {
        self.evaluate(|lowerer| Ok([lowerer.condition(condition)?])).map(|[value]| value != 0.0)
    }

    /// The value of a string expression.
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
