//! A job's names, and how code runs against them.

mod kept;

pub use kept::{Kept, Key};

use crate::data::{Datum, Names, length};
use crate::diagnostic::{Diagnostic, Result, number};
use crate::effects::Effects;
pub use crate::effects::{Entry, Sink};
use crate::engine::{Listing, Stop};
use crate::ir::{Id, Mode, Stmt};
use kept::Piece;
use relmath_runtime::least_squares::Residuals;

use crate::lower::{ConstantScalars, Lowerer, Value};
use crate::tables::{DoubtfulReading, HeldDigits, Resolver, Tables};
use std::rc::Rc;

use crate::syntax::ast::{Expr, Loop};
use relmath_runtime::memory::{Cell, Memory};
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
    /// The solutions that DERIVATIVEs have held fixed, which may deserve a warning.
    pub held_fixed: Vec<crate::lower::HeldFixed>,
    /// Reads solved tables exactly, once there has been a SOLVE.
    pub resolver: Option<Rc<dyn Resolver>>,
    /// What the MATCHes of the FIT in hand have given.
    pub residuals: Residuals,
    /// In the trials of a FIT, the code that earlier ones have lowered.
    pub kept: Option<Kept>,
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
        self.execute_in(Mode::Checked, sink, lower)
    }

    /// The same, with arithmetic that is done in this mode.
    pub fn execute_in<T>(
        &mut self,
        mode: Mode,
        sink: &mut dyn Sink,
        lower: impl FnOnce(&mut Lowerer) -> Result<T>,
    ) -> Result<(T, Memory)> {
        let (mut piece, lowered) = Piece::new(&self.names, ConstantScalars::All, mode, &self.stop, lower)?;
        self.run(&mut piece, sink)?;
        Ok((lowered, std::mem::take(&mut piece.machine.program.memory)))
    }

    /// The same for code that may be kept under a key, in which case `read` must leave its memory fit for another run.
    pub fn execute_kept<T: 'static, R>(
        &mut self,
        key: impl FnOnce() -> Key,
        sink: &mut dyn Sink,
        lower: impl Fn(&mut Lowerer) -> Result<T>,
        read: impl FnOnce(&T, &mut Memory) -> R,
    ) -> Result<R> {
        if let Some(kept) = &mut self.kept {
            let key = key();
            let form = kept.take(&key, &self.names).or_else(|| {
                // Code that needs the values of its scalars is lowered each time.
                let (piece, lowered) =
                    Piece::new(&self.names, ConstantScalars::None, Mode::Checked, &self.stop, &lower).ok()?;
                Some((piece, Box::new(lowered)))
            });
            if let Some((mut piece, lowered)) = form {
                let result = self.run(&mut piece, sink).map(|()| {
                    read(lowered.downcast_ref().expect("a key has one use"), &mut piece.machine.program.memory)
                });
                self.kept.get_or_insert_default().put(key, (piece, lowered));
                return result;
            }
        }
        self.execute(sink, lower).map(|(lowered, mut memory)| read(&lowered, &mut memory))
    }

    fn run(&mut self, Piece { machine, links, routine }: &mut Piece, sink: &mut dyn Sink) -> Result<()> {
        self.held_fixed.append(&mut links.held_fixed);
        let Some(routine) = *routine else { return Ok(()) };
        let tables = links.bind(&mut self.names, &mut machine.program.memory);
        let tables = Tables::new(tables, self.interpolation.unwrap_or_default(), self.resolver.clone());
        let mut effects = Effects::new(tables, links.texts.clone(), sink);
        effects.residuals = std::mem::take(&mut self.residuals);
        let result = machine.execute(routine, &mut effects);
        links.release(&mut self.names, &mut machine.program.memory, true);
        self.residuals = effects.residuals;
        self.tell_of_doubt(effects.tables.doubtful);
        self.tell_of_digits(effects.overshown);
        result
    }

    /// The values of the nodes that `lower` gives.
    pub fn evaluate<const N: usize>(
        &mut self,
        lower: impl FnOnce(&mut Lowerer) -> Result<[Id; N]>,
    ) -> Result<[f64; N]> {
        let (cells, memory) =
            self.execute(&mut Vec::new(), |lowerer| Ok(lower(lowerer)?.map(|id| into_cell(lowerer, id))))?;
        Ok(cells.map(|cell| memory[cell]))
    }

    /// The same for code that may be kept under a key.
    pub fn evaluate_kept<const N: usize>(
        &mut self,
        key: impl FnOnce() -> Key,
        lower: impl Fn(&mut Lowerer) -> Result<[Id; N]>,
    ) -> Result<[f64; N]> {
        let lower = |lowerer: &mut Lowerer| Ok(lower(lowerer)?.map(|id| into_cell(lowerer, id)));
        self.execute_kept(key, &mut Vec::new(), lower, |cells, memory| cells.map(|cell| memory[cell]))
    }

    /// The value of a numeric expression.
    pub fn number(&mut self, expr: &Expr) -> Result<f64> {
        self.evaluate_kept(|| Key::of(expr, expr.span), |lowerer| Ok([lowerer.number(expr)?])).map(|[value]| value)
    }

    /// The value of an array literal.
    pub fn array(&mut self, literal: &Expr) -> Result<Datum> {
        let lower = |lowerer: &mut Lowerer| {
            let Value::Array(dimensions, elements) = lowerer.value(literal)? else { unreachable!("it is a literal") };
            let buffer = lowerer.program.new_buffer(length(&dimensions))?;
            lowerer.store_elements(buffer, elements, length(&dimensions));
            Ok((dimensions, buffer))
        };
        let is_kept = self.kept.is_some();
        self.execute_kept(
            || Key::of(literal, literal.span),
            &mut Vec::new(),
            lower,
            |(dimensions, buffer), memory| {
                Datum::Array(dimensions.clone(), if is_kept { memory[*buffer].to_vec() } else { memory.take(*buffer) })
            },
        )
    }

    /// All the values of a range that is a list.
    pub fn values_of(&mut self, over: &Loop) -> Result<Vec<f64>> {
        let lower = |lowerer: &mut Lowerer| {
            let range = lowerer.range(over, None)?;
            // What is no array has a count that fails, and says why.
            lowerer.code.push(Stmt::Evaluate(range.count));
            let count = lowerer.graph().value(range.count).unwrap_or(0.0) as usize;
            let buffer = lowerer.program.new_buffer(count)?;
            lowerer.store_elements(buffer, range.list.unwrap_or(range.count), count);
            Ok(buffer)
        };
        self.execute_kept(
            || Key::of(over, over.span),
            &mut Vec::new(),
            lower,
            |&buffer, memory| memory[buffer].to_vec(),
        )
    }

    /// The truth of a condition.
    pub fn holds(&mut self, condition: &Expr) -> Result<bool> {
        let key = || Key::of(condition, condition.span);
        self.evaluate_kept(key, |lowerer| Ok([lowerer.condition(condition)?])).map(|[value]| value != 0.0)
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

/// A new cell, which holds a node's value once the code so far has run.
fn into_cell(lowerer: &mut Lowerer, id: Id) -> Cell {
    let cell = lowerer.program.new_cell();
    match lowerer.graph().value(id) {
        Some(constant) => lowerer.program.memory[cell] = constant,
        None => lowerer.code.push(lowerer.program.graph.store(cell, id)),
    }
    cell
}
