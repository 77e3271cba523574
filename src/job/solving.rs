//! SOLVE and COMPILE.

use super::runner::Runner;
use crate::data::{Datum, Frozen, Names};
use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::engine::Listing;
use crate::lower::Vocabulary;

use crate::output::print::Printer;
use crate::output::progress::Progress;
use crate::procedure::library::{self, AUTOMATIC, Method};
use crate::solve::{Choice, Problem, Statistics, try_out};
use crate::source::Span;
use crate::syntax::ast::{Accuracy, ProcedureName, Solve};
use crate::syntax::leibniz;
use crate::system::items::Items;
use relmath_runtime::driver::Request;
use std::sync::Arc;

/// Below this size, the error of a component is measured against this and not against itself.
const SMALL_VALUE: f64 = 1e-3;

impl Runner<'_, '_> {
    fn is_automatic(&self, procedure: ProcedureName) -> bool {
        procedure.name.name.text() == AUTOMATIC
            && !matches!(self.state.world.names.get(&procedure.name.name), Some(Datum::Procedure(..)))
    }

    /// A USE may come before its procedure, but by the end of a deck that must exist.
    pub fn check_use(&self) -> Result<()> {
        let (names, wanted) = (&self.state.world.names, self.state.settings.procedure.map(|using| using.0));
        let unknown = wanted.filter(|&wanted| !self.is_automatic(wanted) && !names.contains_key(&wanted.name.name));
        unknown.map_or(Ok(()), |wanted| Method::find(wanted, false, names).map(drop))
    }

    pub(super) fn compile(&mut self, wanted: ProcedureName) -> Result<()> {
        let Some((procedure, _)) = library::own_procedure(wanted.name.name, &self.state.world.names) else {
            // Built-in procedures are always compiled.
            if self.is_automatic(wanted) {
                return Ok(());
            }
            return Method::find(wanted, false, &self.state.world.names).map(drop);
        };
        let names = &mut self.state.world.names;
        let thawed = library::thaw_subprocedures(&procedure, names);
        let frozen = library::freeze(&procedure, names).map(Arc::new).and_then(|frozen| {
            let vocabulary = Vocabulary::Frozen(frozen.clone());
            // The job has no further use for the text of the test system.
            crate::store::Store::default().enter(|| {
                try_out(&Method { procedure: procedure.clone(), vocabulary, part: None, fixed: false }, names)
            })?;
            Ok(frozen)
        });
        let implied = frozen.as_ref().ok().map(|frozen| Arc::new(Frozen { is_implied: true, ..(**frozen).clone() }));
        for (inner, earlier) in thawed {
            // A COMPILE that fails changes nothing.
            self.define(inner.name.name, Datum::Procedure(inner, implied.clone().or(earlier)));
        }
        self.define(wanted.name.name, Datum::Procedure(procedure, Some(frozen?)));
        Ok(())
    }

    fn request(&mut self, solve: &Solve) -> Result<Request> {
        let (world, over) = (&mut self.state.world, &solve.over);
        let [start, increment, count, limit] = world.evaluate(|lowerer| {
            let range = lowerer.range(over, Some(100.0))?;
            Ok([range.start, range.step, range.count, lowerer.number(&over.end)?])
        })?;
        if count == 0.0 {
            return Err(error(over.span, "this range is empty: its increment leads away from its end")
                .help("to go backwards, make the increment negative"));
        }
        let end = start + (count - 1.0) * increment;
        if count > 1.0 && increment.abs() < f64::EPSILON * start.abs().max(end.abs()) {
            return Err(error(
                over.span,
                format!("an increment of {} is below the limit of rounding at {}", number(increment), number(end)),
            ));
        }
        let mut settings = self.state.settings.clone();
        solve.options.iter().try_for_each(|(accuracy, value)| settings.set_accuracy(*accuracy, value, world))?;
        Ok(Request {
            start,
            increment,
            count: count as usize,
            exact_end: Some(limit).filter(|limit| {
                (limit - end).abs() <= 4.0 * f64::EPSILON * start.abs().max(end.abs())
                    && (limit - end).abs() < 1e-3 * increment.abs()
            }),
            precision: settings.precision,
            absolute_precision: settings.absolute_precision.unwrap_or(settings.precision * SMALL_VALUE).max(1e-300),
            maximum_step: settings.maximum_step.unwrap_or(f64::INFINITY),
            ..Request::default()
        })
    }

    pub(super) fn solve(&mut self, solve: &Solve, span: Span) -> Result<()> {
        let (request, variable) = (self.request(solve)?, solve.over.variable.name);
        let (state, names) = (&self.state, &self.state.world.names);
        let has_free_options = state.settings.absolute_precision.is_some()
            || request.maximum_step.is_finite()
            || solve.options.iter().any(|option| option.0 != Accuracy::Precision);
        let choice = match state.settings.procedure {
            // STANDARD has no use for these, and ignoring them would surprise.
            None if has_free_options => Choice::Automatic { fixed: false },
            None => Choice::Default,
            Some((procedure, fixed)) if self.is_automatic(procedure) => Choice::Automatic { fixed },
            Some((procedure, fixed)) => Choice::Method(Method::find(procedure, fixed, names)?),
        };
        let mut items = Items::expand(&solve.items, names)?;
        items.sort(Some(variable), &mut self.state.world);
        items
            .quantities
            .retain(|quantity| !quantity.left.bare_name().is_some_and(|target| self.is_preset(&target.name.text())));
        let problem = Problem { span, items, variable, request, choice };
        let before = self.check_problem(&problem);
        if let Some(emit) = self.options.emit
            && self.state.world.listing.is_none()
        {
            self.state.world.listing = Some(Listing::new(emit));
            // Code that an earlier job left would not be shown.
            *self.solver = Default::default();
        }
        let mut progress = Progress::new("solving", self.options.shows_progress);
        let mut printer = Printer::new(self.console, self.state.settings.digits(), self.options.wraps);
        let solution =
            self.solver.solve(&problem, &mut self.state.world, &mut printer, &mut |share| progress.set(share));
        drop(progress);
        if let Some(listing) = &self.state.world.listing {
            self.console.tell(listing.take());
        }
        let solution = solution.map_err(|fault| with_advice_on_primes(fault, &problem, &self.state.world.names))?;
        self.check_solution(solve, &problem, &solution, before);
        for &(name, _) in self.options.presets.iter().filter(|preset| solution.layout.has(preset.0)) {
            let warning = error(span, format!("{name} is set on the command line, but this SOLVE finds it"))
                .help(format!("to vary its initial value, write INITIAL {name} = {name}0 and set {name}0"));
            self.state.world.notes.push(warning.into_warning());
        }
        self.state.world.names.extend(solution.tables());
        self.state.world.names.remove(&variable);
        if self.options.statistics {
            self.console.tell(statistics_line(&solution.statistics));
        }
        Ok(())
    }
}

/// Gives better advice to the failure of a system that writes a derivative as `dx/dt`.
fn with_advice_on_primes(fault: Diagnostic, problem: &Problem, names: &Names) -> Diagnostic {
    let items = &problem.items;
    let mut defined = items.started();
    defined.extend(items.quantities.iter().filter_map(|item| item.left.reference()).map(|target| target.name.name));
    for item in items.equations.iter().chain(&items.quantities) {
        for quotient in leibniz::quotients(&item.span.text()) {
            let has_meaning = names.contains_key(&quotient.numerator) || defined.contains(&quotient.numerator);
            if quotient.variable == problem.variable && !has_meaning {
                return fault.without_help().help(quotient.advice());
            }
        }
    }
    fault
}

fn statistics_line(Statistics { procedure, compiled, counts, preparing, stepping, .. }: &Statistics) -> String {
    format!(
        "stats: procedure={procedure} mode={} steps={} rejected={} evaluations={} compile_ms={:.4} solve_ms={:.4}\n",
        if *compiled { "compiled" } else { "interpreted" },
        counts.steps,
        counts.rejected,
        counts.evaluations,
        preparing.as_secs_f64() * 1e3,
        stepping.as_secs_f64() * 1e3,
    )
}
