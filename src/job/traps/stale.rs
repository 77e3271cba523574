//! An assignment in BEGIN, such as `K = CL/VOL`, looks like an equation but is done only once.
//!
//! Each is remembered with its inputs until something else sets its target. A SOLVE that reads the target warns if an
//! input has changed since, or if one of its events sets it.

use super::Subject;
use super::reads::{Reads, event_targets, own_names};
use crate::data::{Datum, Names};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::job::runner::Runner;
use crate::limits;
use crate::lower::is_pure;
use crate::name::Name;
use crate::solve::Problem;
use crate::source::Span;
use crate::syntax::ast::{Expr, Reference, Statement, StatementKind};

/// An assignment that was done in a block.
pub struct Computed {
    /// Where it is written.
    pub span: Span,
    /// The scalars, arrays and formulas that it read.
    pub inputs: Vec<Input>,
    /// It would be an auxiliary quantity if an input had no value yet.
    pub could_follow: bool,
    /// What a scalar was set to, where that can be evaluated again.
    pub expression: Option<Expr>,
}

/// A name that an assignment read.
#[derive(Clone, Copy)]
pub struct Input {
    pub name: Name,
    /// Stands for the value that it had. A workspace keeps this, so the way to compute it is part of the format.
    pub fingerprint: u64,
}

/// Why an assignment may not hold.
#[derive(Clone, Copy)]
enum Cause {
    Changed,
    /// By the action that is written here.
    SetByEvent(Span),
}

/// An assignment with an input that has changed, or will.
struct Suspect {
    target: Name,
    /// Which of the target's assignments it is.
    place: usize,
    input: Name,
    cause: Cause,
}

/// A number that changes when a scalar, an array or a formula does.
fn fingerprint(name: Name, names: &Names) -> Option<u64> {
    const FNV_PRIME: u64 = 0x0100_0000_01b3;
    let mix = |sum: u64, word: u64| (sum ^ word).wrapping_mul(FNV_PRIME).rotate_left(23);
    // Adding zero makes one number of 0 and -0.
    let bits = |value: &f64| (value + 0.0).to_bits();
    match names.get(&name)? {
        Datum::Scalar(value) => Some(bits(value)),
        Datum::Array(_, values) => Some(values.iter().map(bits).fold(FNV_PRIME, mix)),
        Datum::Formula(formula) => Some(formula.body.span.text().bytes().map(u64::from).fold(FNV_PRIME, mix)),
        _ => None,
    }
}

/// The target and the value of an assignment, which may stand inside clauses. Their variables are added to `bound`.
fn inside_clauses<'a>(mut statement: &'a Statement, bound: &mut Vec<Name>) -> Option<(&'a Reference, &'a Expr)> {
    loop {
        statement = match &statement.kind {
            StatementKind::Assign(target, value) => return Some((target, value)),
            StatementKind::For(over, body) => {
                bound.push(over.variable.name);
                body
            }
            StatementKind::If { arms, otherwise: None } if let [(_, Some(then))] = &arms[..] => then,
            StatementKind::Do { times: None, until: None, body } if let [only] = &body[..] => only,
            _ => return None,
        };
    }
}

impl Runner<'_, '_> {
    /// Runs a statement of a system's block, and remembers what it assigns. With `could_follow`, the same line would
    /// be an auxiliary quantity if an input had no value yet.
    pub(in crate::job) fn run_in_block(&mut self, statement: &Statement, could_follow: bool) -> Result<()> {
        match &statement.kind {
            StatementKind::If { arms, otherwise } if is_pure(statement) => {
                let chosen = self.branch(arms, otherwise.as_deref()).map_err(|fault| fault.or_at(statement.span))?;
                chosen.map_or(Ok(()), |chosen| limits::deeper(|| self.run_in_block(chosen, false)))
            }
            StatementKind::Do { times: None, until: None, body } => {
                for inner in body {
                    limits::deeper(|| self.run_in_block(inner, false))?;
                }
                Ok(())
            }
            _ => self.run_and_remember(statement, could_follow),
        }
    }

    fn run_and_remember(&mut self, statement: &Statement, could_follow: bool) -> Result<()> {
        let mut bound = Vec::new();
        let Some((target, value)) = inside_clauses(statement, &mut bound) else { return self.top_level(statement) };
        let name = target.name.name;
        let mut assignments = self.state.traps.computed.remove(&name).unwrap_or_default();
        // The other elements of an array keep their values.
        assignments.retain(|earlier| !target.is_bare() && earlier.span != statement.span);
        self.top_level(statement)?;

        let is_plain = target.is_bare() && bound.is_empty();
        let names = &self.state.world.names;
        let mut reads = Reads::new(names);
        reads.add(value, &mut bound);
        let input = |&name: &Name| Some(Input { name, fingerprint: fingerprint(name, names)? });
        let inputs: Vec<Input> = reads.found.iter().filter_map(input).collect();
        // `N = N + 1` is plainly no equation.
        if !inputs.is_empty() && !reads.has(name) && !self.is_preset(&name.text()) {
            let expression = is_plain.then(|| value.clone());
            let could_follow = could_follow && is_plain;
            assignments.push(Computed { span: statement.span, inputs, could_follow, expression });
        }
        if !assignments.is_empty() {
            self.state.traps.computed.insert(name, assignments);
        }
        Ok(())
    }

    /// Warns of each assignment that a system reads, and that does not hold or will cease to.
    pub(super) fn warn_of_stale_assignments(&mut self, problem: &Problem) {
        let mut suspects = self.suspects(problem);
        if suspects.is_empty() {
            return;
        }
        let names = &self.state.world.names;
        let own = own_names(problem);
        let is_set_by_event = |name: Name| event_targets(problem).any(|(target, _)| target == name);
        // An event that sets a target as well is taken to keep it up to date.
        let running = self.through_assignments(Reads::while_running(problem, names), &is_set_by_event);
        let ever = self.through_assignments(Reads::at_any_time(problem, names), &|_| false);
        suspects.retain(|suspect| {
            let matters = match suspect.cause {
                Cause::SetByEvent(_) => running.has(suspect.target) && !is_set_by_event(suspect.target),
                // `USUAL = CL` may well be meant as a copy, from which an event restores CL.
                Cause::Changed if is_set_by_event(suspect.input) => running.has(suspect.target),
                Cause::Changed => ever.has(suspect.target),
            };
            // A SOLVE may have made a table of the target since.
            let is_number = matches!(names.get(&suspect.target), Some(Datum::Scalar(_) | Datum::Array(..)));
            matters && is_number && !own.contains(&suspect.input)
        });
        suspects.sort_by_key(|suspect| self.assignment(suspect).span.start);
        for suspect in suspects {
            if !self.still_holds(&suspect) {
                let assignment = self.assignment(&suspect);
                // A preset has its value before any block.
                let could_follow = assignment.could_follow && !self.is_preset(&suspect.input.text());
                let mut advice = remedy(&suspect);
                if could_follow {
                    advice = format!("{}; or {advice}", how_to_follow(&suspect, &self.state.world.names));
                }
                let warning = warning(&suspect, assignment.span, problem.span).help(advice);
                self.tell_once(Subject::Assignment(assignment.span), &warning);
            }
        }
    }

    /// Forgets the assignments of the arrays whose elements a system's events set. A scalar shows whether it was set.
    pub(super) fn forget_what_events_set(&mut self, problem: &Problem) {
        for (name, action) in event_targets(problem) {
            if action.left.bare_name().is_none() {
                self.state.traps.computed.remove(&name);
            }
        }
    }

    fn assignment(&self, suspect: &Suspect) -> &Computed {
        &self.state.traps.computed[&suspect.target][suspect.place]
    }

    fn suspects(&self, problem: &Problem) -> Vec<Suspect> {
        let traps = &self.state.traps;
        let mut suspects = Vec::new();
        for (&target, assignments) in &traps.computed {
            for (place, assignment) in assignments.iter().enumerate() {
                if traps.has_told(Subject::Assignment(assignment.span)) {
                    continue;
                }
                for &Input { name: input, fingerprint: then } in &assignment.inputs {
                    if fingerprint(input, &self.state.world.names).is_some_and(|now| now != then) {
                        suspects.push(Suspect { target, place, input, cause: Cause::Changed });
                    }
                    if let Some((_, action)) = event_targets(problem).find(|&(name, _)| name == input) {
                        suspects.push(Suspect { target, place, input, cause: Cause::SetByEvent(action.span) });
                    }
                }
            }
        }
        suspects
    }

    /// Adds the inputs of the assignments whose targets are read, and theirs in turn, but for the targets to skip.
    pub(super) fn through_assignments<'a>(&self, mut reads: Reads<'a>, skips: &dyn Fn(Name) -> bool) -> Reads<'a> {
        let mut next = 0;
        while let Some(&name) = reads.found.get(next) {
            next += 1;
            if let Some(assignments) = self.state.traps.computed.get(&name)
                && !skips(name)
            {
                for input in assignments.iter().flat_map(|assignment| &assignment.inputs) {
                    reads.add_name(input.name);
                }
            }
        }
        reads
    }

    /// Whether an array or a formula has changed only in a part that the assignment does not read.
    fn still_holds(&mut self, suspect: &Suspect) -> bool {
        let names = &self.state.world.names;
        if !matches!(suspect.cause, Cause::Changed) || matches!(names.get(&suspect.input), Some(Datum::Scalar(_))) {
            return false;
        }
        let Some(&Datum::Scalar(value)) = names.get(&suspect.target) else { return false };
        let Some(expression) = self.assignment(suspect).expression.clone() else { return false };
        self.state.world.number(&expression).is_ok_and(|now| now == value)
    }
}

fn warning(&Suspect { target, input, cause, .. }: &Suspect, assignment: Span, solve: Span) -> Diagnostic {
    let warning = match cause {
        Cause::Changed => error(assignment, format!("{target} was computed once, and {input} has changed since"))
            .also(solve, format!("this SOLVE uses the old {target}")),
        Cause::SetByEvent(action) => {
            error(assignment, format!("{target} was computed once, and will not change when an event sets {input}"))
                .also(action, format!("{input} is set here"))
        }
    };
    warning.into_warning()
}

/// How to make an auxiliary quantity of the assignment.
fn how_to_follow(&Suspect { target, input, .. }: &Suspect, names: &Names) -> String {
    let step = match names.get(&input) {
        Some(Datum::Array(..)) => format!("declare and fill {input}"),
        Some(Datum::Formula(_)) => format!("define {input}"),
        _ => format!("give {input} its value"),
    };
    format!("to make {target} follow {input}, {step} only after the block")
}

/// What works for any assignment.
fn remedy(&Suspect { target, cause, .. }: &Suspect) -> String {
    match cause {
        Cause::Changed => format!("assign {target} again before the SOLVE"),
        Cause::SetByEvent(_) => format!("assign {target} in that event too"),
    }
}
