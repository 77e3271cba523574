//! FIT.
//!
//! The `parameters` become one vector, which the runtime's `least_squares` moves. Each of its `trials` runs the block,
//! without its output, on a copy of the deck's state; `solves` holds what the SOLVEs in it learn on the way. The block
//! then runs once on the deck itself, and `report` says what came of it.

mod parameters;
mod report;
mod solves;
mod trials;

pub(super) use solves::Solves;

use super::runner::Runner;
use crate::diagnostic::{Result, error};
use crate::limits;
use crate::output::print::default_digits;
use crate::source::Span;
use crate::syntax::ast::{Fit, Named, Statement};
use parameters::Parameters;
use relmath_runtime::least_squares::{self, Fitted, Residuals, norm};
use relmath_runtime::table::Interpolation;
use std::time::Instant;
use trials::Trials;

/// A double holds no more.
const MOST_DIGITS: usize = 15;

impl Runner<'_, '_> {
    /// Carries out a FIT. If it finds no minimum, the deck is left as it was.
    pub(super) fn fit(&mut self, fit: &Fit, span: Span) -> Result<()> {
        let started = Instant::now();
        let parameters = Parameters::new(fit, &mut self.state.world)?;
        let varied: Vec<Named> = fit.parameters.iter().map(|parameter| parameter.target.name).collect();
        self.warn_of_cut_off_in(&fit.block, &varied);
        let digits = default_digits(self.state.settings.precision).min(MOST_DIGITS);

        let mut trials = Trials::new(self.state, self.options, self.solver, &fit.block, &parameters);
        let residuals = trials.first(least_squares::first_precision(digits), span)?;
        let (start, bounds) = (&parameters.start, &parameters.bounds);
        let outcome = least_squares::fit(&mut trials, start, residuals, bounds, digits, limits::FIT_STEPS);
        let (count, last_fault) = trials.finish();
        let fitted = outcome.map_err(|failure| match self.state.world.stop.check() {
            Ok(()) => {
                report::with_best(report::no_minimum(span, &parameters, &failure, last_fault), &parameters, &failure)
            }
            Err(stopped) => report::with_best(stopped.or_at(span), &parameters, &failure),
        })?;

        self.console.tell(report::summary(&parameters, &fitted, self.state.settings.digits(), count));
        self.state.world.notes.extend(report::warnings(&parameters, &fitted, digits));
        self.show_notes(span);
        parameters.set_errors(&fitted.spread.errors, &mut self.state.world.names);
        self.set_parameters(&parameters, &fitted.point);
        let residuals = self.last_pass(&fit.block);
        // An event may have changed one.
        self.set_parameters(&parameters, &fitted.point);
        self.check_last_pass(&residuals?, &fitted, digits, span);
        if self.options.statistics {
            let milliseconds = started.elapsed().as_secs_f64() * 1e3;
            self.console.tell(format_args!("stats: trials={count} fit_ms={milliseconds:.4}\n"));
        }
        Ok(())
    }

    fn set_parameters(&mut self, parameters: &Parameters, point: &[f64]) {
        parameters.set(point, &mut self.state.world.names);
        for name in parameters.names() {
            self.state.traps.note_set(name);
        }
    }

    /// Runs the block as it is written, with its tables read exactly, and gives its residuals.
    fn last_pass(&mut self, block: &Statement) -> Result<Residuals> {
        let world = &mut self.state.world;
        let chosen = world.interpolation.replace(Interpolation::Exact);
        // This FIT may be a part of another's block.
        let outer = std::mem::take(&mut world.residuals);
        let result = self.top_level(block);
        let world = &mut self.state.world;
        if world.interpolation == Some(Interpolation::Exact) {
            world.interpolation = chosen;
        }
        let residuals = std::mem::replace(&mut world.residuals, outer);
        result.map(|()| residuals)
    }

    /// Warns if the last pass, whose SOLVEs have the full check of ACCURATE, belies the trials.
    fn check_last_pass(&mut self, residuals: &Residuals, fitted: &Fitted, digits: usize, span: Span) {
        /// Rounding alone may part the two by this share.
        const LEAST_SHARE: f64 = 1e-9;
        if self.state.settings.procedure.is_some() || self.options.is_cards {
            return;
        }
        let expected = &fitted.residuals;
        let difference = norm(residuals.values.iter().zip(&expected.values).map(|(last, trial)| last - trial));
        let allowed = fitted.size * 0.1_f64.powi(digits as i32 - 1).max(LEAST_SHARE);
        if difference > allowed || residuals.values.len() != expected.values.len() {
            let warning = error(span, "the last pass of this FIT does not give the residuals that its trials gave")
                .note("so the fitted values cannot be trusted")
                .help("if the equations have a narrow pulse, give the SOLVE a MAXIMUM STEP");
            self.state.world.notes.push(warning.into_warning());
        }
    }
}
