//! SOLVE and COMPILE.

use super::runner::Runner;
use super::settings::Settings;
use crate::data::{Datum, Frozen, Names};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::engine::Listing;
use crate::lower::Vocabulary;
use crate::name::Name;
use crate::output::print::{Printer, default_digits};
use crate::output::progress::Progress;
use crate::procedure::library::{self, Chooser, Method};
use crate::solve::{Choice, Goal, Problem, Statistics, try_out};
use crate::source::Span;
use crate::syntax::ast::{Loop, ProcedureName, Solve};
use crate::syntax::leibniz;
use crate::system::items::Items;
use relmath_runtime::driver::Request;
use relmath_runtime::table::Table;
use std::sync::Arc;

/// Below this size, the error of a component is measured against this and not against itself.
pub(super) const SMALL_VALUE: f64 = 1e-3;
/// Methods divide by the absolute precision, so one of zero is taken as this.
const LOWEST_FLOOR: f64 = 1e-300;
impl Runner<'_, '_> {
    /// The chooser that a USE names, unless a procedure of the deck's own hides it.
    fn chooser(&self, procedure: ProcedureName) -> Option<Chooser> {
        let name = procedure.name.name;
        if library::own_procedure(name, &self.state.world.names).is_some() {
            None
        } else {
            Chooser::named(&name.text())
        }
    }

    /// A USE may come before its procedure, but by the end of a deck that must exist.
    pub fn check_use(&self) -> Result<()> {
        let names = &self.state.world.names;
        match self.state.settings.procedure {
            Some((wanted, _)) if self.chooser(wanted).is_none() && !names.contains_key(&wanted.name.name) => {
                Method::find(wanted, false, names).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Freezes a procedure and those that it applies, which from now on run as machine code.
    pub(super) fn compile(&mut self, wanted: ProcedureName) -> Result<()> {
        let Some((procedure, _)) = library::own_procedure(wanted.name.name, &self.state.world.names) else {
            // Built-in procedures are always compiled.
            if self.chooser(wanted).is_some() {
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

    /// The settings in force, with the SOLVE's own clauses.
    pub(super) fn settings_for(&mut self, solve: &Solve) -> Result<Settings> {
        let mut settings = self.state.settings.clone();
        for (accuracy, value) in &solve.options {
            settings.set_accuracy(*accuracy, value, &mut self.state.world)?;
        }
        Ok(settings)
    }

    pub(super) fn request(&mut self, over: &Loop, settings: &Settings) -> Result<Request> {
        Ok(Request {
            precision: settings.precision,
            absolute_precision: settings
                .absolute_precision
                .unwrap_or(settings.precision * SMALL_VALUE)
                .max(LOWEST_FLOOR),
            maximum_step: settings.maximum_step.unwrap_or(f64::INFINITY),
            ..self.saved_points(over)?
        })
    }

    pub(super) fn choice(&self, settings: &Settings) -> Result<Choice> {
        let (chooser, fixed) = match settings.procedure {
            None if self.options.is_cards => return Ok(Choice::CheckedClassic),
            None => (Chooser::Accurate, false),
            Some((procedure, fixed)) => match self.chooser(procedure) {
                Some(chooser) => (chooser, fixed),
                None => return Method::find(procedure, fixed, &self.state.world.names).map(Choice::Method),
            },
        };
        Ok(match (chooser, fixed) {
            (Chooser::Accurate, false) => Choice::Accurate,
            (Chooser::Classic, false) => Choice::Classic,
            (Chooser::Classic, true) => Choice::Method(Method::built_in(library::standard(), true)),
            (Chooser::Accurate | Chooser::Automatic, _) => Choice::Automatic { fixed },
        })
    }

    /// The items of a SOLVE, sorted, without the quantities that the command line sets.
    pub(super) fn items(&mut self, solve: &Solve) -> Result<Items> {
        let gathered = Items::expand(&solve.items, &self.state.world.names)?;
        let Some(solves) = &self.state.solves else { return self.sorted(gathered, solve) };
        if let Some(known) = solves.sorted(&gathered) {
            return Ok(known);
        }
        let items = self.sorted(gathered.clone(), solve)?;
        self.state.solves.get_or_insert_default().note_sorted(gathered, &items);
        Ok(items)
    }

    fn sorted(&mut self, mut items: Items, solve: &Solve) -> Result<Items> {
        self.solver.networks.add_equations(&mut items, &mut self.state.world)?;
        items.sort(Some(solve.over.variable.name), &mut self.state.world);
        items
            .quantities
            .retain(|quantity| !quantity.left.bare_name().is_some_and(|target| self.is_preset(&target.name.text())));
        items.sensitivities = self.parameters(solve)?;
        items.find_algebraic(solve.over.variable.name, &mut self.state.world);
        Ok(items)
    }

    /// Carries out a SOLVE, and makes its tables the deck's.
    pub(super) fn solve(&mut self, solve: &Solve, span: Span) -> Result<()> {
        let variable = solve.over.variable.name;
        let settings = self.settings_for(solve)?;
        let request = self.request(&solve.over, &settings)?;
        let choice = self.choice(&settings)?;
        let goal = Goal { digits: default_digits(settings.precision), absolute: settings.absolute_precision };
        let items = self.items(solve)?;
        let mut problem = Problem { span, items, variable, request, choice, goal: Some(goal) };
        if let Some(solves) = &mut self.state.solves {
            solves.adapt(&mut problem);
        }
        if !problem.items.sensitivities.is_empty() {
            let mut varied: Vec<_> = problem.items.sensitivities.iter().map(|parameter| parameter.name).collect();
            varied.dedup_by_key(|named| named.name);
            self.warn_of_cut_off(&problem, &varied, &|_| false);
        }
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
        let world = &mut self.state.world;
        let solution = if problem.items.has_boundaries() {
            let end = match solve.over.steps() {
                Some(steps) if problem.request.exact_end.is_none() => world.number(&steps.end)?,
                _ => problem.request.end(),
            };
            self.solver.solve_between(&problem, end, world)
        } else {
            self.solver.solve(&problem, world, &mut printer, &mut |share| progress.set(share))
        };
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
        self.state.world.names.extend(solution.tables().chain(solution.constants.iter().cloned()));
        self.state.world.names.remove(&variable);
        self.state.world.names.remove(&Name::of_marks());
        if problem.items.events.iter().any(|event| event.mark.is_some()) {
            let table = Table { rows: solution.rows.clone(), columns: vec![0] };
            self.state.world.names.insert(Name::of_marks(), Datum::Function(Default::default(), Some(table)));
        }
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
