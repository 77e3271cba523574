//! A WHEN fires only when its condition turns true, so one that holds at the start may never fire.

use super::Subject;
use crate::diagnostic::{Diagnostic, Result, counted, error, number};
use crate::job::runner::Runner;
use crate::lower::{Lowerer, Value};
use crate::name::Name;
use crate::solve::{Problem, Solution};
use crate::syntax::ast::{Clause, Event, Loop};
use crate::world::World;
use relmath_runtime::table::Domain;
use std::sync::Arc;

/// The latest SOLVE that had events.
pub(super) struct LastRun {
    start: f64,
    /// Its first and last points.
    ends: Domain,
    events: Vec<Arc<Event>>,
}

impl LastRun {
    /// Whether a SOLVE from `start` carries this one on, so that the event has had its turn already.
    fn leads_up_to(&self, start: f64, event: &Event) -> bool {
        let is_same = |own: &Arc<Event>| own.span.text().eq_ignore_ascii_case(&event.span.text());
        start != self.start && self.ends.holds(start) && self.events.iter().any(is_same)
    }
}

impl Runner<'_, '_> {
    /// Gives a note for each WHEN that held at the start and never fired, for all its elements or for some.
    pub(super) fn note_unfired_events(&mut self, problem: &Problem, solution: &Solution) {
        let events = &problem.items.events;
        if events.is_empty() {
            return;
        }
        let start = problem.request.start;
        let ends = Domain::Listed(vec![start, solution.rows.domain.last()]);
        let earlier = self.state.traps.last_run.replace(LastRun { start, ends, events: events.clone() });
        for instances in solution.unfired.chunk_by(|one, next| one.0 == next.0) {
            let (span, first) = instances[0];
            let Some(event) = events.iter().find(|event| event.span == span) else { continue };
            if self.state.traps.has_told(Subject::Event(span))
                || earlier.as_ref().is_some_and(|earlier| earlier.leads_up_to(start, event))
            {
                continue;
            }
            // An event may have changed what the ranges read, and then the note does without the element.
            let element = element(event, first, &mut self.state.world).unwrap_or_default();
            self.tell_once(Subject::Event(span), &note(event, problem, &element, instances.len() - 1));
        }
    }
}

fn note(event: &Event, problem: &Problem, element: &[(Name, f64)], others: usize) -> Diagnostic {
    let start = format!("{} = {}", problem.variable, number(problem.request.start));
    let mut message = format!("this condition already holds at the start, {start}, and its WHEN never fires");
    if !element.is_empty() {
        let values: Vec<String> = element.iter().map(|(name, value)| format!("{name} = {}", number(*value))).collect();
        message += &format!(" for {}", values.join(", "));
        if others > 0 {
            message += &format!(" and {}", counted(others, "other element"));
        }
    }
    error(event.span, message).help("to fire at the start as well, write WHENEVER in place of WHEN").into_note()
}

/// The values of an event's FOR variables in one of its instances, outermost first.
fn element(event: &Event, instance: usize, world: &mut World) -> Result<Vec<(Name, f64)>> {
    let mut loops = Vec::new();
    for clause in event.clauses.iter().rev() {
        if let Clause::For(over) = clause {
            loops.push(over);
        }
    }
    // Every pass of a loop has as many inner passes as its first.
    let mut firsts = Vec::new();
    let mut counts = Vec::new();
    for over in &loops {
        let [start, count] = value_and_count(over, 0.0, &firsts, world)?;
        firsts.push((over.variable.name, start));
        counts.push(count);
    }
    let mut values = Vec::new();
    for (depth, over) in loops.iter().enumerate() {
        let inner_passes: f64 = counts[depth + 1..].iter().product();
        let pass = (instance as f64 / inner_passes).floor() % counts[depth];
        let [value, _] = value_and_count(over, pass, &values, world)?;
        values.push((over.variable.name, value));
    }
    Ok(values)
}

/// The value of a range in one pass, and its count, given the variables of the loops around it.
fn value_and_count(over: &Loop, pass: f64, outer: &[(Name, f64)], world: &mut World) -> Result<[f64; 2]> {
    fn lower(lowerer: &mut Lowerer, over: &Loop, pass: f64, outer: &[(Name, f64)]) -> Result<[crate::ir::Id; 2]> {
        let Some((&(name, value), rest)) = outer.split_first() else {
            let range = lowerer.range(over, None)?;
            let pass = lowerer.graph().constant(pass);
            return Ok([lowerer.range_value(range, pass), range.count]);
        };
        let value = Value::Number(lowerer.graph().constant(value));
        crate::limits::deeper(|| lowerer.with_local(name, value, |lowerer| lower(lowerer, over, pass, rest)))
    }
    world.evaluate(|lowerer| lower(lowerer, over, pass, outer))
}
