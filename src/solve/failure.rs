//! Says why a run failed: the reason, the equation, and the value of the independent variable.
//!
//! Steps run unchecked, so the equations are evaluated again here, with checks, at and just beyond the last good point.

use super::kernel::Running;
use super::problem::{Choice, Failed, LastGood, Problem};
use crate::diagnostic::{Diagnostic, error, number};
use crate::procedure::library::Method;
use crate::procedure::not_a_power_of_two;
use relmath_runtime::driver::contract::*;
use relmath_runtime::driver::{Failure, Reason};
use relmath_runtime::table::Marks;

/// An operation that fails is sought along the tangent, up to this many doublings of the last step ahead.
const DOUBLINGS: u32 = 12;
/// In finding the component that changes fastest for its size, none counts as smaller than this.
const SMALL_VALUE: f64 = 1e-3;
/// A solution blows up if it has passed a size, and would double within a share of the range. The larger it is, the
/// less haste that takes; past `ENORMOUS`, none.
const BLOW_UPS: [(f64, f64); 2] = [(10.0, 1e-12), (1e3, 1e-6)];
const ENORMOUS: f64 = 1e100;

/// What to write for steps that suit the system, or nothing if the method in force takes such steps already.
fn better_method(choice: &Choice, stepping: Stepping) -> Option<&'static str> {
    match choice {
        Choice::Automatic { fixed: true } => Some("leave out WITH FIXED STEP SIZE"),
        Choice::Automatic { fixed: false } | Choice::Accurate | Choice::Trial(_) => None,
        // By itself it steps freely only once AUTOMATIC has taken over.
        Choice::Classic | Choice::CheckedClassic if stepping == Stepping::Free => None,
        Choice::Method(method) if stepping == Stepping::Free && method.name() == "RODAS5P" => None,
        _ => Some("write USE AUTOMATIC"),
    }
}

impl Running<'_> {
    /// The message for a failure of the driver.
    pub(super) fn explain(&mut self, failure: Failure, problem: &Problem) -> Failed {
        let mut slopes = vec![0.0; failure.state.len()];
        let fault = self.fault.take();
        let message = match self.explain_without_equations(&failure, problem, fault.as_ref()) {
            Some(message) => message,
            None => self.explain_stepping(&failure, problem, fault, &mut slopes),
        };
        Failed { message, halt: Some((failure.reason, LastGood { time: failure.time, state: failure.state, slopes })) }
    }

    fn method(&self) -> &Method {
        &self.compiled.prepared[self.first].method
    }

    /// The failures whose cause is known already: a routine's fault, a mistake in the procedure, or an event.
    fn explain_without_equations(
        &mut self,
        failure: &Failure,
        problem: &Problem,
        fault: Option<&Diagnostic>,
    ) -> Option<Diagnostic> {
        let requester = (self.memory()[REQUESTER] as usize).checked_sub(1);
        let at = problem.at(failure.time);
        let name = self.method().name();
        let solving =
            |fault: Diagnostic| fault.or_at(problem.span).also(problem.span, format!("while solving, at {at}"));
        let in_procedure = |message: String| solving(error(self.method().procedure.name.span, message));
        Some(match failure.reason {
            Reason::Interrupted => {
                let fault = solving(fault?.clone());
                if fault.mark_count() == 1 { fault.note(format!("the solution had reached {at}")) } else { fault }
            }
            Reason::Stalled => in_procedure(format!("the procedure {name} does not advance"))
                .help("a step must set Z<N+1>, or make the step size smaller"),
            Reason::Factor(factor) => {
                let requests = &self.compiled.prepared[self.active].lowered.requests;
                let statement = requester.and_then(|number| requests.get(number).copied());
                solving(not_a_power_of_two(statement.unwrap_or(problem.span), factor))
            }
            Reason::Skipped(ahead) => {
                in_procedure(format!("the procedure {name} passes over Z<N+{ahead}>, which is a point to save"))
                    .help("compute every value up to the furthest")
            }
            Reason::Slides => error(problem.span, format!("the solution slides along a switch at {at}")),
            Reason::PastTooLong => error(
                problem.span,
                format!("at {at} the delays need more of the past than the limit of {} values", crate::limits::VALUES),
            )
            .help("ask for a coarser PRECISION, or shorten the range"),
            Reason::OutOfSteps => error(problem.span, format!("the steps become very small at {at}")),
            Reason::BrokenConstraint(event) => error(
                self.compiled.model.event_spans[event],
                format!("at {at}, the values that this event assigns contradict a constraint"),
            )
            .also(problem.span, "while solving this")
            .help("assign fewer of them, and the constraints will give the rest"),
            Reason::TooManyMarks(event) => error(
                self.compiled.model.event_spans[event],
                format!("at {at} the marked instants hold more values than the limit of {}", Marks::MOST_VALUES),
            )
            .help("mark fewer, with a further condition such as AND T > 1000"),
            Reason::PileUp(event) => error(
                self.compiled.model.event_spans[event],
                format!("events pile up at {at}: this one fires ever more often"),
            )
            .also(problem.span, "while solving this")
            .help("add a WHEN that stops the run once the motion has died down, or end the range sooner"),
            _ => return None,
        })
    }

    /// Leaves the slopes at a point in the spare slope, and gives the operation that fails there if one does.
    fn failing_operation(&mut self, time: f64, state: Vec<f64>) -> Option<Diagnostic> {
        let checked = self.compiled.model.checked_derivative(&mut self.compiled.machine.program);
        let memory = self.memory();
        memory.replace(SPARE_SLOPE, vec![0.0; state.len()]);
        memory.replace(SPARE_STATE, state);
        memory.bind(STATE, SPARE_STATE);
        memory.bind(SLOPE, SPARE_SLOPE);
        memory[ARGUMENT] = time;
        self.execute(checked).err()
    }

    /// The operation that fails at the last good point or just beyond it. Gives `slopes` their values at that point.
    fn failing_operation_near(&mut self, failure: &Failure, end: f64, slopes: &mut [f64]) -> Option<Diagnostic> {
        let fault = self.failing_operation(failure.time, failure.state.clone());
        slopes.copy_from_slice(&self.memory()[SPARE_SLOPE]);
        if fault.is_some() || failure.reason == Reason::Undefined {
            return fault;
        }
        let steps = (0..DOUBLINGS).map(|doublings| failure.step * f64::from(1 << doublings));
        steps.filter(|step| step.abs() <= (end - failure.time).abs()).find_map(|step| {
            let state = failure.state.iter().zip(&*slopes).map(|(z, slope)| z + step * slope).collect();
            self.failing_operation(failure.time + step, state)
        })
    }

    /// The failures in which no step could be taken. `trial_fault` is what stopped the last one that was tried.
    fn explain_stepping(
        &mut self,
        failure: &Failure,
        problem: &Problem,
        trial_fault: Option<Diagnostic>,
        slopes: &mut [f64],
    ) -> Diagnostic {
        let was_singular = self.singular;
        let found_no_root = self.compiled.iteration.as_ref().is_some_and(|iteration| {
            iteration.has_failed || matches!(failure.reason, Reason::NotFinite | Reason::StepFloor)
        });
        let stepping = self.compiled.prepared[self.active].lowered.plan.stepping;
        let method = self.method().name();
        let undefined = matches!(failure.reason, Reason::Undefined | Reason::NotFinite);
        let mut fault = self.failing_operation_near(failure, problem.request.end(), slopes);
        if undefined {
            fault = fault.or(trial_fault);
        }

        let pace = |at: &usize| slopes[*at].abs() / failure.state[*at].abs().max(SMALL_VALUE);
        let component = (0..slopes.len()).rev().max_by(|a, b| pace(a).total_cmp(&pace(b))).unwrap_or(0);
        let value = failure.state[component];
        let slope = slopes[component];
        let unknown = self.compiled.model.layout.component(component).name();
        let range = (problem.request.end() - problem.request.start).abs();
        let doubling_share = value / slope * failure.step.signum() / range;
        let explodes = value.abs() > ENORMOUS
            || doubling_share > 0.0
                && BLOW_UPS.iter().any(|&(size, share)| value.abs() > size && doubling_share < share);

        let at = problem.at(failure.time);
        let fail = |message: String| error(problem.span, message);
        let remedy = better_method(&problem.choice, stepping);
        let report = match (failure.reason, fault) {
            (Reason::Chatter, _) => {
                fail(format!("the solution chatters at {at}: it keeps crossing a switch in the equations"))
                    .note("this is no sliding that can be followed")
                    .help("smooth the switch, as with TANH(X/.001) for SIGN(X), or change modes with WHEN")
            }
            (Reason::Crawling(steps), _) => fail(format!(
                "at {at} the steps are so small that about {steps:.0E} more would be needed"
            ))
            .help(match remedy {
                Some(remedy) => format!("if the system is stiff, {remedy}; otherwise shorten the range"),
                None if self.compiled.iteration.is_some() => {
                    "if the solution has come to rest there, stop it with a WHEN, or write USE AUTOMATIC".to_owned()
                }
                None => "shorten the range, or allow longer steps by a coarser PRECISION or MAXIMUM STEP".to_owned(),
            }),
            _ if explodes => {
                fail(format!("the solution blows up at {at}, where {unknown} has grown to {}", number(value))).help(
                    match remedy {
                        Some(remedy) if stepping != Stepping::Free => {
                            format!("if it should not, the step is too long: {remedy}")
                        }
                        _ => "check the signs in its equation, or end the range sooner".to_owned(),
                    },
                )
            }
            (_, None) if found_no_root => {
                return fail(format!("the equations cannot be solved for their highest derivatives beyond {at}"))
                    .note("they may have no solution there, or the branch of it that was followed may end in a fold")
                    .help("end the range sooner; if the solution should jump there, give its fast motion an equation");
            }
            _ if undefined && (was_singular || self.singular) && self.compiled.model.mass.is_some() => {
                return fail(format!(
                    "the equations cannot be solved for their highest derivatives at {at}: their matrix is singular"
                ))
                .help("check that the equations are independent, and that no coefficient vanishes");
            }
            (_, Some(fault)) if undefined || stepping == Stepping::Free => {
                let edge = if failure.reason == Reason::Undefined { "at" } else { "just beyond" };
                let fault = fault
                    .or_at(problem.span)
                    .also(problem.span, "while solving this")
                    .note(format!("the equations fail {edge} {at}, where {unknown} = {}", number(value)));
                let grazes = failure.reason != Reason::Undefined && fault.message().contains("negative");
                return if grazes {
                    fault.help("if the solution only touches this edge, keep the steps from crossing it, as in SQRT(MAX(H, 0))")
                } else {
                    fault
                };
            }
            _ if undefined && was_singular => {
                fail(format!("the matrix I - C*J of {method} is singular at {at}")).help("try a different step")
            }
            _ if undefined => fail(format!("{method} gives no finite values beyond {at}"))
                .help("check the procedure for a division by zero, or try a shorter step"),
            _ if stepping == Stepping::Free => fail(format!(
                "the step size has shrunk to nothing at {at}, where {unknown} = {} and its slope is {}",
                number(value),
                number(slope)
            ))
            .help("the solution may be singular there, or PRECISION finer than rounding allows"),
            _ => fail(format!("{method} needs a step smaller than 1/{TICKS} of the range's increment at {at}")).help(
                if self.memory()[EVALUATIONS] > 1.0 {
                    let remedy = remedy.unwrap_or("end the range sooner");
                    format!("the system may be stiff or singular: {remedy}, or save points more closely")
                } else {
                    "the procedure lowers its step every time, without ever setting Z<N+1>".to_owned()
                },
            ),
        };
        self.compiled.model.blame(report, &self.compiled.machine.program.memory, component)
    }
}
