//! Runs the block of a FIT for one point after another, on a state of its own.

use super::parameters::Parameters;
use super::solves::Solves;
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::job::runner::Runner;
use crate::job::{Options, State};
use crate::limits;
use crate::output::console::Console;
use crate::output::progress::Progress;
use crate::solve::Solver;
use crate::source::Span;
use crate::syntax::ast::{Statement, StatementKind};
use crate::world::Kept;
use relmath_runtime::least_squares::{Model, Residuals};
use relmath_runtime::table::Interpolation;

/// The block of a FIT, as a function of its parameters.
pub struct Trials<'a> {
    /// What each trial starts from.
    deck: &'a State,
    /// What it runs on. Only compiled code lasts there from one to the next.
    scratch: State,
    options: Options,
    solver: &'a mut Solver,
    block: Statement,
    parameters: &'a Parameters,
    /// A FIND is no more exact than a SOLVE.
    has_find: bool,
    /// How many residuals the first trial gave, and how many trials there have been.
    residual_count: usize,
    count: usize,
    last_fault: Option<Diagnostic>,
    progress: Progress,
    share_done: f64,
}

/// Takes out of a statement all that only shows or writes something, and tells whether anything is left.
fn drop_output(statement: &mut Statement) -> bool {
    use StatementKind::*;
    limits::deeper(|| match &mut statement.kind {
        Print { .. }
        | Skip(_)
        | Eject
        | Plot { .. }
        | Write { .. }
        | Stability { .. }
        | Examine { .. }
        | Compare(_) => false,
        For(_, body) => drop_output(body),
        If { arms, otherwise } => {
            for (_, then) in arms.iter_mut() {
                then.take_if(|then| !drop_output(then));
            }
            otherwise.take_if(|otherwise| !drop_output(otherwise));
            otherwise.is_some() || arms.iter().any(|(_, then)| then.is_some())
        }
        Do { body, .. } => {
            body.retain_mut(drop_output);
            true
        }
        Fit(inner) => drop_output(&mut inner.block),
        _ => true,
    })
}

impl<'a> Trials<'a> {
    pub fn new(
        deck: &'a State,
        options: &Options,
        solver: &'a mut Solver,
        block: &Statement,
        parameters: &'a Parameters,
    ) -> Trials<'a> {
        let mut block = block.clone();
        drop_output(&mut block);
        let mut has_find = false;
        block.each(&mut |inner| has_find |= matches!(inner.kind, StatementKind::Find(_) | StatementKind::Fit(_)));
        let mut scratch = State::stopped_by(deck.world.stop.clone());
        scratch.world.resolver = deck.world.resolver.clone();
        scratch.world.kept = Some(Kept::default());
        scratch.solves = Some(Solves::new(parameters.start.len()));
        Trials {
            deck,
            scratch,
            options: Options { statistics: false, emit: None, shows_progress: false, ..options.clone() },
            solver,
            block,
            parameters,
            has_find,
            residual_count: 0,
            count: 0,
            last_fault: None,
            progress: Progress::new("fitting", options.shows_progress),
            share_done: 0.0,
        }
    }

    /// The residuals at the start. A failure there is the deck's own, and is told as it is.
    pub fn first(&mut self, precision: f64, span: Span) -> Result<Residuals> {
        let start = &self.parameters.start;
        let mut result = self.run(start, precision);
        if self.is_approximate() && result.is_ok() {
            // That run had still to learn the sizes of the unknowns.
            result = self.run(start, precision);
        }
        if self.is_approximate() && result.is_err() && !self.is_stopped() {
            self.scratch.solves.get_or_insert_default().is_deep = true;
            result = self.run(start, precision);
        }
        if result.is_err() && !self.is_stopped() {
            // Some code can be lowered only with all its scalars known.
            self.scratch.world.kept = None;
            result = self.run(start, precision);
        }
        let residuals = result.map_err(|fault| match self.is_stopped() {
            true => fault,
            false => fault.note("this is with the values that the FIT starts from"),
        })?;
        self.residual_count = residuals.values.len();
        if self.residual_count == 0 {
            return Err(error(span, "this FIT has nothing to match, since no MATCH is reached in its block")
                .help("say what should agree, as in MATCH Y(T) = MEASURED(T) FOR ALL T"));
        }
        if self.residual_count * start.len() > limits::FIT_SLOPES {
            let message = format!("residuals times parameters are more than the limit of {}", limits::FIT_SLOPES);
            return Err(error(span, message));
        }
        Ok(residuals)
    }

    /// How many trials there have been, and why the last to fail did so.
    pub fn finish(self) -> (usize, Option<Diagnostic>) {
        (self.count, self.last_fault)
    }

    fn run(&mut self, point: &[f64], precision: f64) -> Result<Residuals> {
        self.count += 1;
        self.progress.set(self.share_done);
        let state = &mut self.scratch;
        state.world.names.clone_from(&self.deck.world.names);
        state.world.interpolation = Some(Interpolation::Exact);
        state.settings.clone_from(&self.deck.settings);
        state.steady.clone_from(&self.deck.steady);
        if let Some(solves) = &mut state.solves {
            solves.begin(precision);
        }
        self.parameters.set(point, &mut state.world.names);
        let [mut out, mut err] = [std::io::sink(); 2];
        let console = &mut Console::new(&mut out, &mut err);
        let result = Runner { state, options: &self.options, solver: self.solver, console }.top_level(&self.block);
        let residuals = std::mem::take(&mut self.scratch.world.residuals);
        result.map(|()| residuals)
    }
}

impl Model for Trials<'_> {
    fn residuals(&mut self, point: &[f64], precision: f64) -> Option<Residuals> {
        let fault = match self.run(point, precision) {
            Ok(residuals) if residuals.values.len() == self.residual_count => return Some(residuals),
            Ok(residuals) => Diagnostic::unplaced(format!(
                "the block gives {}, where at the start it gave {}",
                counted(residuals.values.len(), "residual"),
                self.residual_count
            )),
            Err(fault) => fault,
        };
        self.last_fault = Some(fault);
        None
    }

    fn is_approximate(&self) -> bool {
        self.has_find || self.scratch.solves.as_ref().is_some_and(|solves| solves.are_any())
    }

    fn is_stopped(&self) -> bool {
        self.deck.world.stop.is_set()
    }

    fn progress(&mut self, share: f64) {
        self.share_done = share;
    }
}
