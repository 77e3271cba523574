//! A parameter that is varied, but reaches a system through an assignment in BEGIN, which is not done again.

use super::reads::Reads;
use super::{Subject, each_assigned};
use crate::diagnostic::error;
use crate::job::runner::Runner;
use crate::name::Name;
use crate::solve::{Choice, Problem};
use crate::syntax::ast::{Named, Statement, StatementKind};
use relmath_runtime::driver::Request;

impl Runner<'_, '_> {
    /// Warns of each assignment that a system reads, and that has one of the `varied` names among its inputs. Those
    /// whose targets are assigned anew, as `is_redone` tells, do no harm.
    pub(in crate::job) fn warn_of_cut_off(
        &mut self,
        problem: &Problem,
        varied: &[Named],
        is_redone: &dyn Fn(Name) -> bool,
    ) {
        let is_settled = |name: Name| is_redone(name) || varied.iter().any(|own| own.name == name);
        let reads = self.through_assignments(Reads::at_any_time(problem, &self.state.world.names), &is_settled);
        let mut warnings = Vec::new();
        for &target in reads.found.iter().filter(|&&name| !is_settled(name)) {
            for assignment in self.state.traps.computed.get(&target).into_iter().flatten() {
                let is_input = |own: &&Named| assignment.inputs.iter().any(|input| input.name == own.name);
                let Some(&Named { name, span }) = varied.iter().find(is_input) else { continue };
                let advice = if assignment.could_follow && !self.is_preset(&name.text()) {
                    format!("to make {target} follow {name}, give {name} its value only after the block")
                } else {
                    format!("write the expression for {target} into the equations")
                };
                let warning =
                    error(assignment.span, format!("{target} was computed once, so it does not follow {name}"))
                        .also(span, format!("{name} is varied here"))
                        .help(advice);
                warnings.push((assignment.span, warning.into_warning()));
            }
        }
        for (assignment, warning) in warnings {
            self.tell_once(Subject::Assignment(assignment), &warning);
        }
    }

    /// Does so for each SOLVE in the block of a FIT.
    pub(in crate::job) fn warn_of_cut_off_in(&mut self, block: &Statement, varied: &[Named]) {
        if self.state.traps.computed.is_empty() {
            return;
        }
        let mut redone = Vec::new();
        each_assigned(block, &mut |name| redone.push(name));
        let mut solves = Vec::new();
        block.each(&mut |inner| match &inner.kind {
            StatementKind::Solve(solve) => solves.push((solve, inner.span)),
            // A block that is run in every trial does its assignments again.
            StatementKind::System(system) => {
                let is_inside = |own: &super::Computed| {
                    let mut lines = system.origin.lines.iter();
                    lines.any(|line| line.file == own.span.file && (line.start..line.end).contains(&own.span.start))
                };
                let computed = self.state.traps.computed.iter();
                redone.extend(computed.filter(|(_, own)| own.iter().any(is_inside)).map(|(&name, _)| name));
            }
            _ => {}
        });
        for (solve, span) in solves {
            // What is wrong with a system is told when it is solved.
            let Ok(items) = self.items(solve) else { continue };
            let variable = solve.over.variable.name;
            let problem =
                Problem { span, items, variable, request: Request::default(), choice: Choice::Accurate, goal: None };
            self.warn_of_cut_off(&problem, varied, &|name| redone.contains(&name));
        }
    }
}
