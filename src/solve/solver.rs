//! Goes between a deck's names and compiled systems.

use super::cache::Cache;
use super::exact::ExactReader;
use super::implicit::Given;
use super::kernel::Running;
use super::parameters::Parameters;
use super::problem::{Choice, Failed, LastGood, Problem, Solution};
use super::recipe::Recipe;
use super::runs::Runs;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::effects::Sink;
use crate::ir::Program;
use crate::lower::{Lowerer, Value};
use crate::system::items::Needs;
use crate::system::reactions::Networks;
use crate::system::{Layout, Model, Remedy, first_row, initial_values};
use crate::world::{Key, World};
use relmath_runtime::driver::Reason;
use relmath_runtime::driver::contract::NEXT_ROW;
use relmath_runtime::driver::free::Observer;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

/// Why one attempt at a SOLVE gave no solution.
enum Miss {
    Uncompiled(Diagnostic),
    /// A run has shown that the system must be compiled for these.
    Needs(Needs),
    Failed {
        failed: Box<Failed>,
        /// What else may be tried, and whether the system has a mass matrix.
        remedies: Vec<Remedy>,
        is_coupled: bool,
    },
}

/// Carries out SOLVEs, and compiles each system only once.
pub struct Solver {
    cache: Rc<Cache>,
    pub(super) reader: Rc<ExactReader>,
    last_good: Option<LastGood>,
    /// The equations that have been written for reactions.
    pub networks: Networks,
}

impl Default for Solver {
    fn default() -> Solver {
        let cache = Rc::new(Cache::default());
        Solver { reader: ExactReader::new(cache.clone()), cache, last_good: None, networks: Networks::default() }
    }
}

impl Solver {
    /// Solves a problem with the deck's present values. `sink` takes what its procedure prints, and `progress` is told
    /// the share of the range that is done.
    pub fn solve(
        &mut self,
        problem: &Problem,
        world: &mut World,
        sink: &mut dyn Sink,
        progress: &mut dyn FnMut(f64),
    ) -> Result<Solution> {
        let started = Instant::now();
        self.last_good = None;
        self.cache.stop.replace(world.stop.clone());
        world.resolver = Some(self.reader.clone());
        let (mut failed, remedies, is_coupled) = match self.attempt(problem, world, sink, progress, started) {
            Ok(solution) => return Ok(solution),
            Err(Miss::Needs(_)) => unreachable!("an attempt meets those itself"),
            Err(Miss::Uncompiled(fault)) => return Err(fault.or_at(problem.span)),
            Err(Miss::Failed { failed, remedies, is_coupled }) => (failed, remedies, is_coupled),
        };
        for remedy in remedies {
            let mut remedied = problem.clone();
            remedied.items.remedy = Some(remedy);
            match self.attempt(&remedied, world, sink, progress, started) {
                Ok(solution) => return Ok(solution),
                // Where a coefficient is zero by mistake, the first message is the one that helps.
                Err(Miss::Failed { failed: later, .. })
                    if later.has_left_start(problem) || is_coupled && remedy == Remedy::Combinations =>
                {
                    failed = later
                }
                Err(_) => {}
            }
        }
        self.last_good = failed.halt.map(|(_, last_good)| last_good);
        Err(failed.message.or_at(problem.span))
    }

    /// Solves, and starts again whenever a run shows that the system needs more than it was compiled for.
    fn attempt(
        &mut self,
        problem: &Problem,
        world: &mut World,
        sink: &mut dyn Sink,
        progress: &mut dyn FnMut(f64),
        started: Instant,
    ) -> std::result::Result<Solution, Miss> {
        match self.attempt_as_compiled(problem, world, sink, progress, started) {
            Err(Miss::Needs(needs)) => {
                let mut revised = problem.clone();
                revised.items.needs = needs;
                self.attempt(&revised, world, sink, progress, started)
            }
            result => result,
        }
    }

    fn attempt_as_compiled(
        &mut self,
        problem: &Problem,
        world: &mut World,
        sink: &mut dyn Sink,
        progress: &mut dyn FnMut(f64),
        started: Instant,
    ) -> std::result::Result<Solution, Miss> {
        let mut compiled = self.cache.take(problem, &world.names, world.listing.clone()).map_err(Miss::Uncompiled)?;
        let given = evaluate_initial_values(problem, &compiled.model, world);

        let mut parameters = Parameters::borrow(&compiled.links, world);
        let mut runs = Runs::new(&mut compiled, problem, &mut parameters, sink, progress);
        runs.report_sliding();
        // A missing equation is the likelier cause of a missing initial value, so it is reported first.
        let initial = runs.check().and(given).and_then(|given| match runs.compiled.model.is_implicit() {
            true => runs.consistent_start(&given),
            false => Ok(given.initial),
        });
        let solution = initial.map_err(Failed::from).and_then(|initial| solve_from(&mut runs, initial, started));
        let mut needs = problem.items.needs;
        needs.sliding |= std::mem::take(&mut runs.compiled.has_slid);
        needs.whole_past |= std::mem::take(&mut runs.compiled.past.was_short);
        runs.compiled.machine.program.memory.trajectory.clear();
        if needs == problem.items.needs {
            world.notes.append(&mut runs.notes);
        }
        world.tell_of_doubt(runs.doubtful);
        parameters.give_back(&mut world.names);

        let is_coupled = compiled.model.mass.is_some();
        // A quantity is 0/0 if it fails before the first row is saved.
        let has_failed_at_once = compiled.machine.program.memory[NEXT_ROW] == 0.0;
        let is_stopped = compiled.machine.stop.is_set();
        self.cache.put_back(compiled);
        if needs != problem.items.needs {
            return Err(Miss::Needs(needs));
        }
        solution.map_err(|failed| {
            let remedies = match failed.reason() {
                _ if is_stopped || failed.has_left_start(problem) => Vec::new(),
                Some(Reason::Undefined) if is_coupled => vec![Remedy::Combinations, Remedy::Limit],
                Some(Reason::Undefined) => vec![Remedy::Limit, Remedy::Combinations],
                Some(Reason::Interrupted) if has_failed_at_once => vec![Remedy::Limit],
                None if is_coupled => vec![Remedy::Combinations],
                _ => Vec::new(),
            };
            Miss::Failed { failed: Box::new(failed), remedies, is_coupled }
        })
    }

    /// Solves a problem with boundary conditions. Its range goes on to `end`, which its last point need not reach.
    pub fn solve_between(&mut self, problem: &Problem, end: f64, world: &mut World) -> Result<Solution> {
        let started = Instant::now();
        self.cache.stop.replace(world.stop.clone());
        world.resolver = Some(self.reader.clone());
        // No method that the deck names has a part in it.
        let problem = &Problem { choice: Choice::Accurate, ..problem.clone() };
        let solution = self.cache.take(problem, &world.names, world.listing.clone()).and_then(|mut compiled| {
            let solution = super::boundary::solve(&mut compiled, problem, end, world, started);
            self.cache.put_back(compiled);
            solution
        });
        solution.map_err(|fault| fault.or_at(problem.span))
    }

    /// Runs the method that a problem names once, for the program's own ends. `start` gives what `driver::solve` takes
    /// as its initial values, and those of the problem are not read.
    pub fn try_method(
        &mut self,
        problem: &Problem,
        world: &mut World,
        start: impl FnOnce(&Layout) -> Vec<f64>,
        observer: impl for<'k> Observer<Running<'k>>,
    ) -> Result<Solution> {
        let Choice::Method(method) = &problem.choice else { unreachable!("a trial names its method") };
        let started = Instant::now();
        self.cache.stop.replace(world.stop.clone());
        world.resolver = Some(self.reader.clone());
        let mut compiled = self.cache.take(problem, &world.names, None).map_err(|fault| fault.or_at(problem.span))?;
        let layout = compiled.model.layout.clone();
        let mut parameters = Parameters::borrow(&compiled.links, world);
        let mut printed = Vec::new();
        let mut progress = |_| {};
        let mut runs = Runs::new(&mut compiled, problem, &mut parameters, &mut printed, &mut progress);
        let solution = runs.run(method, &problem.request, &start(&layout), observer).map(|finished| {
            let statistics = runs.statistics(&finished, started);
            Solution {
                layout,
                rows: Arc::new(finished.rows),
                histories: Vec::new(),
                constants: Vec::new(),
                unfired: Vec::new(),
                statistics,
            }
        });
        parameters.give_back(&mut world.names);
        self.cache.put_back(compiled);
        solution.map_err(|failed| failed.message.or_at(problem.span))
    }

    /// The last point of the latest SOLVE, if that failed on its way.
    pub fn take_last_good(&mut self) -> Option<LastGood> {
        self.last_good.take()
    }
}

/// Solves, and leaves in the parameters what the events of the run that is kept have assigned.
fn solve_from(runs: &mut Runs, initial: Vec<f64>, started: Instant) -> std::result::Result<Solution, Failed> {
    let mut finished = runs.solve(&initial)?;
    if runs.compiled.has_slid || runs.compiled.past.was_short {
        return Err(error(runs.problem.span, "a finer run needs the system to be compiled again").into());
    }
    if let Some(recipe) = Recipe::new(runs, &finished, initial) {
        finished.rows.origin = Some(Box::new(recipe));
    }
    let statistics = runs.statistics(&finished, started);
    runs.parameters.exchange(finished.assigned);
    let model = &runs.compiled.model;
    let scalars = model.histories.iter().filter(|history| history.dimensions.is_empty());
    let histories = scalars.map(|history| (history.name, history.column)).collect();
    let unfired =
        finished.unfired.iter().map(|instance| (model.event_spans[instance.event], instance.number)).collect();
    Ok(Solution {
        layout: model.layout.clone(),
        rows: Arc::new(finished.rows),
        histories,
        constants: Vec::new(),
        unfired,
        statistics,
    })
}

/// What the deck gives of the first row. For an ordinary system that is all of z, and no more.
fn evaluate_initial_values(problem: &Problem, model: &Model, world: &mut World) -> Result<Given> {
    let layout = &model.layout;
    let key = || {
        let items = problem.items.initials.iter().chain(&problem.items.guesses);
        items.fold(Key::of(&**layout, problem.span).and(problem.request.start.to_bits()), |key, item| {
            key.and_node(&**item)
        })
    };
    let lower = |lowerer: &mut Lowerer| {
        let mut unset = |count| -> Result<_> {
            let mut values = Program::zeros(count)?;
            values.fill(f64::NAN);
            Ok(lowerer.program.adopt(values))
        };
        let row = layout.size + layout.highest;
        let buffers = if model.is_implicit() { [unset(row)?, unset(row)?] } else { [unset(layout.size)?, unset(0)?] };
        let start = Value::Number(lowerer.graph().constant(problem.request.start));
        lowerer.with_local(problem.variable, start, |lowerer| match model.is_implicit() {
            true => first_row(lowerer, &problem.items, layout, buffers),
            false => initial_values(lowerer, &problem.items, layout, buffers[0]),
        })?;
        // The key holds the addresses of these, so they must last.
        Ok((buffers, (layout.clone(), problem.items.initials.clone())))
    };
    let [initial, guesses] = world.execute_kept(key, &mut Vec::new(), lower, |(buffers, _), memory| {
        buffers.map(|buffer| {
            let values = memory[buffer].to_vec();
            memory[buffer].fill(f64::NAN);
            values
        })
    })?;
    match initial.iter().position(|value| value.is_nan()) {
        Some(missing) if !model.is_implicit() => Err(no_initial_value(problem, layout, missing)),
        _ => Ok(Given { initial, guesses }),
    }
}

/// The error for a component of z that the deck leaves out.
pub(super) fn no_initial_value(problem: &Problem, layout: &Layout, component: usize) -> Diagnostic {
    let component = layout.component(component);
    let name = component.name();
    error(problem.span, format!("{name} has no initial value"))
        .also(component.span(), "its equation is here")
        .help(format!("add INITIAL {name} = ... to the system"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::name::Name;

    use crate::solve::compiled::built_in;
    use crate::source::File;
    use crate::system::items::Items;
    use relmath_runtime::driver::{Counts, Request};

    fn solved(system: &str, method: &str, request: Request) -> (Vec<f64>, Counts) {
        let mut world = World::default();
        let problem = Problem {
            goal: None,
            span: File::free("<test>", "").span(0..0),
            items: Items::parse(system, &world.names),
            variable: Name::new("T"),
            request,
            choice: Choice::Method(built_in(method, false)),
        };
        let solution = Solver::default().solve(&problem, &mut world, &mut Vec::new(), &mut |_| {}).unwrap();
        (solution.rows.values.clone(), solution.statistics.counts)
    }

    /// `procedure::stepping` repeats the driver's rules for a plain step, so that code need not return after each.
    #[test]
    fn code_takes_the_steps_that_the_driver_would() {
        let systems = [
            "X'' = (1 - X**2)*X' - X + SIN(T), INITIAL X=2, X'=0",
            "Y' = (1 IF T MOD 1.7 < .4, ELSE 0) - Y/9, R = Y*T, INITIAL Y=1",
        ];
        let forwards = Request { increment: 0.125, count: 65, precision: 1e-3, ..Request::default() };
        let sparse = Request { increment: 4.0, count: 4, precision: 1e-8, maximum_step: 0.3, ..forwards.clone() };
        let backwards = Request { start: 0.25, increment: -0.01, count: 40, ..forwards.clone() };
        let free = ["TSIT5", "DOP853", "VERN9", "RODAS5P"];
        let cases = [
            (&["STANDARD", "EULER", "RK4"][..], &systems[..1], &[&forwards, &backwards][..]),
            (&free, &systems, &[&forwards, &sparse, &backwards]),
        ];
        for (methods, systems, requests) in cases {
            for (method, system) in methods.iter().flat_map(|method| systems.iter().map(move |system| (method, system)))
            {
                for &request in requests {
                    let by_driver = Request { steps_in_code: false, ..request.clone() };
                    let (values, counts) = solved(system, method, request.clone());
                    let (driver_values, driver_counts) = solved(system, method, by_driver);
                    assert_eq!(counts, driver_counts, "{method}: {system}");
                    // Code adds each step to t, where the driver keeps the time that it aimed at: one rounding apart.
                    let agree = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-11;
                    assert!(values.iter().zip(&driver_values).all(agree), "{method}: {system}");
                }
            }
        }
    }
}
