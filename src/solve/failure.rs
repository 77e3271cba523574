//! Says why a run failed: the reason, the equation, and the value of the independent variable.

use super::kernel::Running;
use super::{Choice, LastGood, Problem};
use crate::diagnostic::{Diagnostic, error, number};
use crate::procedure::library::Method;
use crate::procedure::not_a_power_of_two;
use relmath_runtime::driver::contract::*;
use relmath_runtime::driver::{Failure, Reason};

/// What the equations do at and just beyond the last good point.
struct Autopsy {
    /// The component that changes fastest for its size, and its slope.
    component: usize,
    slope: f64,
    /// The operation that fails, if one does.
    fault: Option<Diagnostic>,
}

/// What to write for steps that suit the system, or nothing if the method in force takes such steps already.
fn better_method(choice: &Choice, stepping: Stepping) -> Option<&'static str> {
    match choice {
        Choice::Automatic { fixed: true } => Some("leave out WITH FIXED STEP SIZE"),
        Choice::Automatic { fixed: false } => None,
        // By itself it steps freely only once AUTOMATIC has taken over.
        Choice::Default if stepping == Stepping::Free => None,
        Choice::Method(method) if stepping == Stepping::Free && method.name() == "RODAS5P" => None,
        _ => Some("write USE AUTOMATIC"),
    }
}

impl Running<'_, '_, '_> {
    /// The slopes at a point, and the operation that fails there if one does.
    fn evaluate(&mut self, checked: Routine, time: f64, state: Vec<f64>) -> (Option<Diagnostic>, Vec<f64>) {
        let memory = self.memory();
        memory.replace(SPARE_SLOPE, vec![0.0; state.len()]);
        memory.replace(SPARE_STATE, state);
        memory.bind(STATE, SPARE_STATE);
        memory.bind(SLOPE, SPARE_SLOPE);
        memory[ARGUMENT] = time;
        (self.execute(checked).err(), self.memory()[SPARE_SLOPE].to_vec())
    }

    fn autopsy(&mut self, failure: &Failure, end: f64) -> Autopsy {
        let checked = self.compiled.model.checked_derivative(&mut self.compiled.machine.program);
        let (mut fault, slopes) = self.evaluate(checked, failure.time, failure.state.clone());
        let steps = (0..12)
            .map(|doubling| failure.step * f64::from(1 << doubling))
            .filter(|step| step.abs() <= (end - failure.time).abs());
        for step in steps.filter(|_| failure.reason != Reason::Undefined) {
            fault = fault.or_else(|| {
                self.evaluate(
                    checked,
                    failure.time + step,
                    failure.state.iter().zip(&slopes).map(|(z, slope)| z + step * slope).collect(),
                )
                .0
            });
        }
        let pace = |at: &usize| slopes[*at].abs() / failure.state[*at].abs().max(1e-3);
        let component = (0..slopes.len()).rev().max_by(|a, b| pace(a).total_cmp(&pace(b))).unwrap_or(0);
        let slope = slopes[component];
        self.compiled.last_good = Some(LastGood { time: failure.time, state: failure.state.clone(), slopes });
        Autopsy { component, slope, fault }
    }

    pub fn explain(&mut self, failure: &Failure, problem: &Problem, method: &Method) -> Diagnostic {
        let (state, slopes) = (failure.state.clone(), vec![0.0; failure.state.len()]);
        self.compiled.last_good = Some(LastGood { time: failure.time, state, slopes });
        let (at, name) = (format!("{} = {}", problem.variable, number(failure.time)), method.name());
        let solving =
            |fault: Diagnostic| fault.or_at(problem.span).also(problem.span, format!("while solving, at {at}"));
        let in_procedure = |message: String| solving(error(method.procedure.name.span, message));
        let requester = (self.memory()[REQUESTER] as usize)
            .checked_sub(1)
            .and_then(|number| self.compiled.prepared[self.active].lowered.requests.get(number).copied());
        match (failure.reason, self.fault.take()) {
            (Reason::Interrupted, Some(fault)) => {
                let fault = solving(fault);
                if fault.mark_count() == 1 { fault.note(format!("the solution had reached {at}")) } else { fault }
            }
            (Reason::Stalled, _) => in_procedure(format!("the procedure {name} does not advance"))
                .help("a step must set Z<N+1>, or make the step size smaller"),
            (Reason::Factor(factor), _) => solving(not_a_power_of_two(requester.unwrap_or(problem.span), factor)),
            (Reason::Skipped(ahead), _) => {
                in_procedure(format!("the procedure {name} passes over Z<N+{ahead}>, which is a point to save"))
                    .help("compute every value up to the furthest")
            }
            (Reason::PileUp(event), _) => error(
                self.compiled.model.events[event],
                format!("events pile up at {at}: this one fires ever more often"),
            )
            .also(problem.span, "while solving this")
            .help("add a WHEN that stops the run once the motion has died down, or end the range sooner"),
            (_, trial_fault) => self.explain_stepping(failure, problem, &name, trial_fault),
        }
    }

    fn explain_stepping(
        &mut self,
        failure: &Failure,
        problem: &Problem,
        method: &str,
        trial_fault: Option<Diagnostic>,
    ) -> Diagnostic {
        let (was_singular, stepping) = (self.singular, self.compiled.prepared[self.active].lowered.plan.stepping);
        let Autopsy { component, slope, fault } = self.autopsy(failure, problem.request.end());
        let (at, value) = (format!("{} = {}", problem.variable, number(failure.time)), failure.state[component]);
        let unknown = self.compiled.model.layout.describe(component, 0).0;
        let fail = |message: String| error(problem.span, message);
        let span = (problem.request.end() - problem.request.start).abs();
        // How long it would take, at this slope, to double.
        let doubling = value / slope * failure.step.signum() / span;
        let explodes = value.abs() > 1e100
            || doubling > 0.0 && (value.abs() > 1e3 && doubling < 1e-6 || value.abs() > 10.0 && doubling < 1e-12);
        let remedy = better_method(&problem.choice, stepping);
        let undefined = matches!(failure.reason, Reason::Undefined | Reason::NotFinite);
        let report = match (failure.reason, fault.or(trial_fault.filter(|_| undefined))) {
            (Reason::Chatter, _) => {
                fail(format!("the solution chatters at {at}: it keeps crossing a switch in the equations"))
                    .help("smooth the switch, as with TANH(X/.001) for SIGN(X), or change modes with WHEN")
            }
            (Reason::Crawling(steps), _) => fail(format!(
                "at {at} the steps are so small that about {steps:.0E} more would be needed"
            ))
            .help(match remedy {
                Some(remedy) => format!("if the system is stiff, {remedy}; otherwise shorten the range"),
                None => "shorten the range, or allow longer steps by a coarser PRECISION or MAXIMUM STEP".to_owned(),
            }),
            _ if explodes => {
                fail(format!("the solution blows up at {at}, where {unknown} has grown to {}", number(value))).help(
                    match remedy.filter(|_| stepping != Stepping::Free) {
                        Some(remedy) => format!("if it should not, the step is too long: {remedy}"),
                        None => "check the signs in its equation, or end the range sooner".to_owned(),
                    },
                )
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
