//! A scalar keeps what an event assigns to it, so a SOLVE that starts over does not repeat the one before.

use super::reads::{Reads, event_targets};
use super::{Before, Subject};
use crate::data::{Datum, Names};
use crate::diagnostic::{error, number};
use crate::job::runner::Runner;
use crate::name::Name;
use crate::solve::Problem;
use std::collections::BTreeMap;

/// The history of a scalar that events have changed since the deck last set it.
#[derive(Default)]
pub struct Leftover {
    /// For the bits of each point that such a SOLVE started from, the value that the scalar had there.
    pub at_starts: BTreeMap<u64, f64>,
}

/// A SOLVE's first point, as a key. Adding zero makes one number of 0 and -0.
fn start_of(problem: &Problem) -> u64 {
    (problem.request.start + 0.0).to_bits()
}

fn scalar(name: Name, names: &Names) -> Option<f64> {
    match names.get(&name)? {
        Datum::Scalar(value) => Some(*value),
        _ => None,
    }
}

/// The present values of the scalars that a system's events assign. One that has none yet is a result of the SOLVE.
pub(super) fn values_before(problem: &Problem, names: &Names) -> Before {
    Before(event_targets(problem).filter_map(|(name, _)| Some((name, scalar(name, names)?))).collect())
}

impl Runner<'_, '_> {
    /// Notes which scalars a SOLVE's events have changed.
    pub(super) fn remember_leftovers(&mut self, problem: &Problem, Before(values): Before) {
        let traps = &mut self.state.traps;
        for (name, before) in values {
            if scalar(name, &self.state.world.names).is_some_and(|after| after != before) {
                traps.computed.remove(&name);
                traps.leftovers.entry(name).or_default().at_starts.entry(start_of(problem)).or_insert(before);
            }
        }
    }

    /// Warns of each scalar that a system reads, and that events have changed since a SOLVE from the same point.
    pub(super) fn warn_of_leftovers(&mut self, problem: &Problem) {
        let traps = &self.state.traps;
        let names = &self.state.world.names;
        let mut suspects = Vec::new();
        for (&name, leftover) in &traps.leftovers {
            if let Some(&then) = leftover.at_starts.get(&start_of(problem))
                && let Some(now) = scalar(name, names)
                && now != then
                && !traps.has_told(Subject::Leftover(name))
            {
                suspects.push((name, then, now));
            }
        }
        if suspects.is_empty() {
            return;
        }
        let reads = Reads::at_any_time(problem, names);
        suspects.retain(|&(name, ..)| reads.has(name));
        suspects.sort_by_key(|&(name, ..)| name);
        for (name, then, now) in suspects {
            let start = format!("{} = {}", problem.variable, number(problem.request.start));
            let message = format!("this SOLVE starts from {start} again, but with {name} as an earlier event left it");
            let advice = if self.is_preset(&name.text()) {
                format!(
                    "--set skips assignments to {name}, so write {name} = {name}0 before each SOLVE, and set {name}0"
                )
            } else {
                format!("write {name} = {} before this SOLVE, or {name} = {name} to carry it over", number(then))
            };
            let warning = error(problem.span, message)
                .note(format!("{name} was {} at the earlier start, and is {} now", number(then), number(now)))
                .help(advice);
            self.tell_once(Subject::Leftover(name), &warning.into_warning());
        }
    }
}
