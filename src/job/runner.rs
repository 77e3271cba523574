//! Runs statements, one after another.
//!
//! What only computes and prints is lowered whole. This file does the rest of the control flow and the definitions,
//! and `dispatch` sends every other statement to the file of its family.

use super::options::{Options, PRECISION};
use super::state::State;
use crate::data::{Datum, Dimensions};
use crate::diagnostic::{Result, error, number};
use crate::ir::Program;
use crate::limits;
use crate::lower::{Lowerer, is_pure};
use crate::name::Name;
use crate::output::console::Console;

use crate::output::print::Printer;
use crate::solve::Solver;
use crate::source::Span;
use crate::syntax::ast::*;
use crate::world::Key;

use std::sync::Arc;

/// The parts of a job, lent together with a console while statements run.
pub struct Runner<'j, 'a> {
    pub state: &'j mut State,
    pub options: &'j Options,
    pub solver: &'j mut Solver,
    pub console: &'j mut Console<'a>,
}

impl Runner<'_, '_> {
    /// Runs statements at the top level of a deck, until one fails.
    pub fn run(&mut self, statements: &[Statement]) -> Result<()> {
        for statement in statements {
            self.top_level(statement)?;
        }
        Ok(())
    }

    /// Whether the command line has given this name its value.
    pub fn is_preset(&self, name: &str) -> bool {
        self.options.presets.iter().any(|preset| preset.0.text() == name)
    }

    /// Runs a statement that no loop surrounds, unless it would undo a preset.
    pub fn top_level(&mut self, statement: &Statement) -> Result<()> {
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
            StatementKind::If { arms, otherwise } if !self.options.presets.is_empty() => {
                match self.branch(arms, otherwise.as_deref())? {
                    Some(chosen) => limits::deeper(|| self.top_level(chosen)),
                    None => Ok(()),
                }
            }
            StatementKind::Figure { into, block } if !self.options.presets.is_empty() => {
                let result = self.figure(into.as_deref(), statement.span, |runner| runner.top_level(block));
                self.show_notes(statement.span);
                result.map_err(|failure| failure.or_at(statement.span))
            }
            _ => self.statement(statement),
        }
    }

    /// The statement that an IF chooses, if there is one.
    pub fn branch<'s>(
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
        self.show_notes(statement.span);
        result.map_err(|failure| failure.or_at(statement.span))
    }

    /// Shows the notes that are waiting. One that has no place is given this one.
    pub fn show_notes(&mut self, span: Span) {
        self.warn_of_held_solutions();
        for note in std::mem::take(&mut self.state.world.notes) {
            if self.state.is_news(&note) {
                self.console.report(&note.or_at(span));
            }
        }
    }

    /// Gives a name a meaning, in place of any that it had.
    pub fn define(&mut self, name: Name, datum: Datum) {
        self.state.traps.note_set(name);
        self.state.world.names.insert(name, datum);
    }

    fn dispatch(&mut self, statement: &Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Assign(target, value) if target.is_bare() => {
                let datum = if value.is_array_literal() {
                    self.state.world.array(value)?
                } else {
                    Datum::Scalar(self.state.world.number(value)?)
                };
                self.define(target.name.name, datum);
            }
            _ if is_pure(statement) && !self.state.traps.must_follow(statement) => {
                self.state.traps.note_assignments(statement);
                self.note_plain_histories(statement);
                let mut printer = Printer::new(self.console, self.state.settings.digits(), self.options.wraps);
                let lower = |lowerer: &mut Lowerer| {
                    if !statement.inner().is_empty() {
                        lowerer.declare_assigned_scalars(statement);
                    }
                    lowerer.statement(statement)
                };
                self.state.world.execute_kept(
                    || Key::of(statement, statement.span),
                    &mut printer,
                    lower,
                    |(), _| (),
                )?;
            }
            _ if super::rows::is_one_listing(statement) => {
                self.note_plain_histories(statement);
                self.listing(statement)?;
            }
            StatementKind::Declare(names, data_type) => self.declare(names, data_type)?,
            StatementKind::Define(name, formula) => self.define(name.name, Datum::Formula(formula.clone())),
            StatementKind::System(system) => self.define_system(system)?,
            StatementKind::Procedure(procedure) => self.define_procedure(procedure)?,
            StatementKind::Set(setting) => self.state.settings.apply(setting, &mut self.state.world)?,
            StatementKind::Use { procedure, fixed } => self.state.settings.procedure = Some((*procedure, *fixed)),
            StatementKind::Compile(procedures) => {
                for &procedure in procedures {
                    self.compile(procedure)?;
                }
            }
            StatementKind::Solve(solve) => self.solve(solve, statement.span)?,
            StatementKind::Find(find) => self.find(find, statement.span)?,
            StatementKind::Fit(fit) => self.fit(fit, statement.span)?,
            StatementKind::Examine { procedures, fully } => self.examine(procedures, *fully)?,
            StatementKind::Field(plot) => self.plot_field(plot, statement.span)?,
            StatementKind::Compare(compare) => self.compare(compare, statement.span)?,
            StatementKind::Figure { into, block } => {
                self.figure(into.as_deref(), statement.span, |runner| runner.statement(block))?
            }
            StatementKind::Panel => self.next_panel()?,
            StatementKind::Stability { procedures, into } => self.plot_stability(procedures, into.as_ref())?,
            StatementKind::Read(read) => self.read(read)?,
            StatementKind::For(over, body) => self.repeat(over, body)?,
            StatementKind::If { arms, otherwise } => {
                if let Some(chosen) = self.branch(arms, otherwise.as_deref())? {
                    self.statement(chosen)?;
                }
            }
            StatementKind::Do { times, until, body } => self.block(times.as_deref(), until.as_deref(), body)?,
            StatementKind::Include(_) => {
                return Err(error(statement.span, "INCLUDE stands on a line of its own")
                    .help("put it between IF condition THEN DO and END"));
            }
            // The guards above take the first seven. They are named so that a new kind of statement cannot be forgotten.
            StatementKind::Assign(..)
            | StatementKind::Print { .. }
            | StatementKind::Match(_)
            | StatementKind::Skip(_)
            | StatementKind::Eject
            | StatementKind::Plot { .. }
            | StatementKind::Write { .. }
            | StatementKind::Items(_)
            | StatementKind::Apply { .. }
            | StatementKind::Renew(_)
            | StatementKind::Verdict(..) => {
                return Err(error(statement.span, "this statement belongs inside a procedure")
                    .help("put it between BEGIN NAME and END NAME"));
            }
        }
        Ok(())
    }

    fn repeat(&mut self, over: &Loop, body: &Statement) -> Result<()> {
        let world = &mut self.state.world;
        let values: Box<dyn Iterator<Item = f64>> = if over.steps().is_some() {
            let [start, step, count] = world.evaluate_kept(
                || Key::of(over, over.span),
                |lowerer| lowerer.range(over, None).map(|range| [range.start, range.step, range.count]),
            )?;
            Box::new((0..count as u64).map(move |pass| start + pass as f64 * step))
        } else {
            Box::new(world.values_of(over)?.into_iter())
        };
        let name = over.variable.name;
        // Outside a DO block the variable is only a place-holder, and the name gets its meaning back afterwards.
        let is_placeholder = !matches!(body.kind, StatementKind::Do { .. });
        let earlier = if is_placeholder { self.state.world.names.remove(&name) } else { None };
        let mut result = Ok(());
        for value in values {
            self.define(name, Datum::Scalar(value));
            if let Err(failure) = self.in_pass((name, value), |runner| runner.statement(body)) {
                result = Err(failure.note(format!("in the pass with {name} = {}", number(value))));
                break;
            }
        }
        if let Some(datum) = earlier {
            self.define(name, datum);
        } else if is_placeholder {
            self.state.world.names.remove(&name);
        }
        result
    }

    fn block(&mut self, times: Option<&Expr>, until: Option<&Expr>, body: &[Statement]) -> Result<()> {
        let passes = match times {
            Some(times) => self.state.world.number(times)?.round(),
            None if until.is_some() => limits::PASSES,
            None => 1.0,
        };
        for _ in 0..passes as u64 {
            self.state.world.stop.check()?;
            for statement in body {
                self.statement(statement)?;
            }
            if let Some(until) = until
                && self.state.world.holds(until)?
            {
                return Ok(());
            }
        }
        if let Some(until) = until
            && times.is_none()
        {
            let endless = format!("this DO UNTIL has not ended after the limit of {} passes", limits::PASSES);
            return Err(error(until.span, endless));
        }
        Ok(())
    }

    fn dimensions(&mut self, sizes: &[Expr]) -> Result<Dimensions> {
        let mut dimensions = Vec::new();
        let mut total = 1.0;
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

    /// Defines a procedure, after the formulas and declarations inside it.
    pub fn define_procedure(&mut self, procedure: &Arc<Procedure>) -> Result<()> {
        self.run(&procedure.definitions)?;
        self.define(procedure.name.name, Datum::Procedure(procedure.clone(), None));
        Ok(())
    }
}
