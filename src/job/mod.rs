//! Runs the statements of a deck, one after another.
//!
//! What only computes and prints is lowered whole. This file does the rest of the control flow and the definitions;
//! `systems`, `solving`, `listings`, `reading` and `examine` do one family of statements each.

mod examine;
mod listings;
mod reading;
pub mod settings;
mod solving;
mod spreadsheet;
mod systems;
mod written;

use crate::data::{Datum, Dimensions};
use crate::diagnostic::{Result, error, number};
use crate::ir::Program;
use crate::limits;
use crate::lower::is_pure;
use crate::name::Name;
use crate::output::console::Console;
use crate::output::plot::Format;
use crate::output::print::Printer;
use crate::solve::Solver;
use crate::syntax::ast::*;
use crate::world::World;
use settings::Settings;
use std::path::PathBuf;
use std::sync::Arc;

/// What the command line asks of one job.
#[derive(Clone)]
pub struct Options {
    pub folder: PathBuf,
    pub formats: Vec<Format>,
    /// What the names of its plots start with.
    pub stem: String,
    /// Added to the name of each file, to keep it apart from other jobs' files.
    pub tag: String,
    /// Scalars whose top-level assignments are skipped.
    pub presets: Vec<(Name, f64)>,
    pub statistics: bool,
    pub wraps: bool,
    pub shows_progress: bool,
}

impl Default for Options {
    fn default() -> Options {
        let (folder, stem, tag) = (".".into(), "plot".to_owned(), String::new());
        Options {
            folder,
            formats: vec![Format::Png],
            stem,
            tag,
            presets: Vec::new(),
            statistics: false,
            wraps: false,
            shows_progress: false,
        }
    }
}

/// All that lasts from statement to statement, and in a workspace from run to run.
#[derive(Default)]
pub struct State {
    pub world: World,
    pub settings: Settings,
    plots: usize,
    written: written::Written,
}

pub struct Job<'j, 'a> {
    pub state: &'j mut State,
    pub options: &'j Options,
    pub console: &'j mut Console<'a>,
    pub solver: &'j mut Solver,
}

/// The name under which `--set` and `--sweep` reach the PRECISION statement.
pub const PRECISION: &str = "PRECISION";

impl Job<'_, '_> {
    pub fn preset(&mut self) -> Result<()> {
        for &(name, value) in &self.options.presets {
            if name.text() == PRECISION {
                self.state.settings.precision = settings::checked(Accuracy::Precision, value)?;
            } else {
                self.state.world.names.insert(name, Datum::Scalar(value));
            }
        }
        Ok(())
    }

    pub fn run(&mut self, statements: &[Statement]) -> Result<()> {
        statements.iter().try_for_each(|statement| self.top_level(statement))
    }

    fn is_preset(&self, name: &str) -> bool {
        self.options.presets.iter().any(|preset| preset.0.text() == name)
    }

    fn top_level(&mut self, statement: &Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Assign(target, _) if target.is_bare() && self.is_preset(&target.name.name.text()) => Ok(()),
            StatementKind::Set(setting)
                if matches!(**setting, Setting::Accuracy(Accuracy::Precision, _)) && self.is_preset(PRECISION) =>
            {
                Ok(())
            }
            StatementKind::Do { times: None, until: None, body } if !self.options.presets.is_empty() => {
                limits::deeper(|| self.run(body))
            }
            StatementKind::If { arms, otherwise } if !self.options.presets.is_empty() => self
                .branch(arms, otherwise.as_deref())?
                .map_or(Ok(()), |chosen| limits::deeper(|| self.top_level(chosen))),
            _ => self.statement(statement),
        }
    }

    /// Whether an ELSE after this statement would run, if the statement is an IF that has none yet.
    pub fn leaves_to_else(&mut self, statement: &Statement) -> Option<bool> {
        let StatementKind::If { arms, otherwise: None } = &statement.kind else { return None };
        // An ELSE belongs to the innermost IF, and none to an IF clause.
        let last = arms.last()?.1.as_ref()?;
        if last.span.start == statement.span.start || matches!(last.kind, StatementKind::If { .. }) {
            return None;
        }
        for (condition, _) in arms {
            if self.state.world.holds(condition).ok()? {
                return Some(false);
            }
        }
        Some(true)
    }

    fn branch<'s>(
        &mut self,
        arms: &'s [(Expr, Option<Statement>)],
        otherwise: Option<&'s Statement>,
    ) -> Result<Option<&'s Statement>> {
        for (condition, then) in arms {
            if self.state.world.holds(condition)? {
                return Ok(then.as_ref());
            }
        }
        Ok(otherwise)
    }

    fn statement(&mut self, statement: &Statement) -> Result<()> {
        let result = self.state.world.stop.check().and_then(|()| limits::deeper(|| self.dispatch(statement)));
        self.show_notes(statement);
        result.map_err(|failure| failure.or_at(statement.span))
    }

    fn show_notes(&mut self, statement: &Statement) {
        for note in std::mem::take(&mut self.state.world.notes) {
            if self.state.settings.is_news(&note) {
                self.console.report(&note.or_at(statement.span));
            }
        }
    }

    fn define(&mut self, name: Name, datum: Datum) {
        self.state.world.names.insert(name, datum);
    }

    fn dispatch(&mut self, statement: &Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Assign(target, value) if target.is_bare() => {
                let value = self.state.world.number(value)?;
                self.define(target.name.name, Datum::Scalar(value));
            }
            _ if is_pure(statement) => {
                let mut printer = Printer::new(self.console, self.state.settings.digits(), self.options.wraps);
                self.state.world.execute(&mut printer, |lowerer| {
                    if !statement.inner().is_empty() {
                        lowerer.declare_assigned_scalars(statement);
                    }
                    lowerer.statement(statement)
                })?;
            }
            _ if listings::is_one_listing(statement) => self.listing(statement)?,
            StatementKind::Declare(names, data_type) => self.declare(names, data_type)?,
            StatementKind::Define(name, formula) => self.define(name.name, Datum::Formula(formula.clone())),
            StatementKind::System(system) => self.define_system(system)?,
            StatementKind::Procedure(procedure) => self.define_procedure(procedure)?,
            StatementKind::Set(setting) => self.state.settings.apply(setting, &mut self.state.world)?,
            StatementKind::Use { procedure, fixed } => self.state.settings.procedure = Some((*procedure, *fixed)),
            StatementKind::Compile(procedures) => {
                procedures.iter().try_for_each(|&procedure| self.compile(procedure))?
            }
            StatementKind::Solve(solve) => self.solve(solve, statement.span)?,
            StatementKind::Examine(procedure) => self.examine(*procedure)?,
            StatementKind::Stability { procedures, into } => self.plot_stability(procedures, into.as_ref())?,
            StatementKind::Read { names, file } => self.read(names, file)?,
            StatementKind::For(over, body) => self.repeat(over, body)?,
            StatementKind::If { arms, otherwise } => {
                self.branch(arms, otherwise.as_deref())?.map_or(Ok(()), |chosen| self.statement(chosen))?
            }
            StatementKind::Do { times, until, body } => self.block(times.as_deref(), until.as_deref(), body)?,
            StatementKind::Include(_) => {
                return Err(error(statement.span, "INCLUDE stands on a line of its own")
                    .help("put it between IF condition THEN DO and END"));
            }
            _ => {
                return Err(error(statement.span, "this statement belongs inside a procedure")
                    .help("put it between BEGIN NAME and END NAME"));
            }
        }
        Ok(())
    }

    fn repeat(&mut self, over: &Loop, body: &Statement) -> Result<()> {
        let [start, step, count] = self
            .state
            .world
            .evaluate(|lowerer| lowerer.range(over, None).map(|range| [range.start, range.step, range.count]))?;
        // Outside a DO block the variable is only a place-holder.
        let (name, is_block) = (over.variable.name, matches!(body.kind, StatementKind::Do { .. }));
        let hidden = (!is_block).then(|| self.state.world.names.remove(&name));
        let result = (0..count as u64).try_for_each(|pass| {
            let value = start + pass as f64 * step;
            self.define(name, Datum::Scalar(value));
            self.statement(body).map_err(|failure| failure.note(format!("in the pass with {name} = {}", number(value))))
        });
        match hidden {
            Some(Some(datum)) => self.define(name, datum),
            Some(None) => _ = self.state.world.names.remove(&name),
            None => {}
        }
        result
    }

    fn block(&mut self, times: Option<&Expr>, until: Option<&Expr>, body: &[Statement]) -> Result<()> {
        let count = times.map(|times| self.state.world.number(times)).transpose()?;
        for _ in 0..count.map_or(if until.is_some() { limits::PASSES } else { 1.0 }, f64::round) as u64 {
            self.state.world.stop.check()?;
            body.iter().try_for_each(|statement| self.statement(statement))?;
            if until.map(|until| self.state.world.holds(until)).transpose()? == Some(true) {
                return Ok(());
            }
        }
        match until.filter(|_| times.is_none()) {
            Some(until) => Err(error(
                until.span,
                format!("this DO UNTIL has not ended after the limit of {} passes", limits::PASSES),
            )),
            None => Ok(()),
        }
    }

    fn dimensions(&mut self, sizes: &[Expr]) -> Result<Dimensions> {
        let (mut dimensions, mut total) = (Vec::new(), 1.0);
        for size in sizes {
            let extent = self.state.world.number(size)?.round();
            if extent < 1.0 {
                return Err(error(
                    size.span,
                    format!("the size of an array must be at least 1, not {}", number(extent)),
                ));
            }
            total *= extent;
            dimensions.push(extent as usize);
        }
        if total > limits::VALUES as f64 {
            let span = sizes[0].span.to(sizes[sizes.len() - 1].span);
            return Err(error(
                span,
                format!("this array would hold {} values, more than the limit of {}", number(total), limits::VALUES),
            ));
        }
        Ok(dimensions.into())
    }

    fn declare(&mut self, names: &[Named], data_type: &DataType) -> Result<()> {
        let dimensions = if let DataType::Array(sizes) | DataType::ArrayFunction(sizes) = data_type {
            self.dimensions(sizes)?
        } else {
            Dimensions::default()
        };
        for &Named { name, .. } in names {
            match data_type {
                DataType::Scalar if self.is_preset(&name.text()) => {}
                DataType::Scalar => self.define(name, Datum::Scalar(0.0)),
                DataType::Array(_) => self
                    .define(name, Datum::Array(dimensions.clone(), Program::zeros(crate::data::length(&dimensions))?)),
                DataType::ArrayFunction(_) | DataType::Function => {
                    self.define(name, Datum::Function(dimensions.clone(), None))
                }
                DataType::System | DataType::Procedure => _ = self.state.world.names.remove(&name),
                DataType::Role => {}
            }
        }
        Ok(())
    }

    fn define_procedure(&mut self, procedure: &Arc<Procedure>) -> Result<()> {
        self.run(&procedure.definitions)?;
        self.define(procedure.name.name, Datum::Procedure(procedure.clone(), None));
        Ok(())
    }
}
