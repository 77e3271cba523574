//! Lowers WHEN items to the routines that the driver needs to find and fire them.
//!
//! Each event gets a routine for its actions. Its condition is `timed` if the instants at which it can turn true
//! follow from a formula, and otherwise `watched` in every step. `periodic` knows `X MOD P = C` for both.

mod periodic;
mod timed;
mod watched;
mod when;

use super::clauses::Wrapper;
use super::items::Items;
use super::layout::Layout;
use super::sensitivity::Variational;
use crate::diagnostic::Result;
use crate::ir::{Id, Mode, Stmt};
use crate::lower::Lowerer;
use crate::name::Name;
use crate::source::Span;
use relmath_runtime::driver::{self, Trigger};
use timed::Changeable;
use watched::Watched;
use when::When;

/// The events of a system, lowered.
#[derive(Default)]
pub(super) struct Events {
    pub events: Vec<driver::Event>,
    /// Where each is written.
    pub spans: Vec<Span>,
    /// The routine that watches those that are not timed.
    pub conditions: Option<driver::Conditions>,
    /// Their conditions, in their clauses. The driver must know the switches in time that they hold.
    pub watched_conditions: Vec<(Vec<Wrapper>, Id)>,
}

/// Gives the deck's scalars and arrays that events assign. It makes the scalars assignable, before an equation takes
/// one for a constant.
pub(super) fn declare_targets(lowerer: &mut Lowerer, items: &Items, layout: &Layout) -> Vec<Name> {
    let mut targets = Vec::new();
    let mut seen = rustc_hash::FxHashSet::default();
    for assignment in items.events.iter().flat_map(|event| &event.assignments) {
        let Some(target) = assignment.left.reference() else { continue };
        let name = target.name.name;
        if layout.has(name) || name == layout.variable {
            continue;
        }
        if target.is_bare() {
            lowerer.make_assignable(name);
        }
        if seen.insert(name) {
            targets.push(name);
        }
    }
    targets
}

/// Lowers all the WHEN items of a system.
pub(super) fn lower(
    lowerer: &mut Lowerer,
    items: &Items,
    layout: &Layout,
    variational: Option<&Variational>,
) -> Result<Events> {
    let mut all = Vec::new();
    for event in &items.events {
        all.extend(When::lower(lowerer, event, layout)?);
    }
    let actions = all.iter().flat_map(|when| when.actions.iter().chain(when.actions_after_mark.iter().flatten()));
    let changeable = Changeable::new(lowerer.program, actions);
    if let Some(variational) = variational {
        for when in &mut all {
            let timing = variational.timing(lowerer, when.condition, when.span)?;
            let timing = when.for_one_instance(lowerer.graph(), timing);
            let timing = lowerer.program.routine(timing, Mode::Unfused);
            when.actions = variational.actions(lowerer, std::mem::take(&mut when.actions), when.span)?;
            if let Some(rest) = &mut when.actions_after_mark {
                *rest = variational.actions(lowerer, std::mem::take(rest), when.span)?;
            }
            when.actions.insert(0, Stmt::call(lowerer.program.titled(timing, "how the time of an event moves")));
        }
    }
    let program = &mut *lowerer.program;
    let mut watched = None;
    let mut events = Events::default();
    for when in all {
        let trigger = match timed::lower(program, &when, &changeable) {
            Some(trigger) => trigger,
            None => {
                watched.get_or_insert_with(|| Watched::new(program)).add(&mut program.graph, &when);
                events.watched_conditions.push((when.wrappers.clone(), when.condition));
                Trigger::Watched
            }
        };
        let mut routine = |actions: &Vec<Stmt>| {
            let actions = when.for_one_instance(&mut program.graph, actions.clone());
            let act = program.routine(actions, Mode::Checked);
            program.titled(act, "the actions of the events");
            act
        };
        events.events.push(driver::Event {
            instances: when.instances,
            trigger,
            fires_at_start: when.fires_at_start,
            act: routine(&when.actions),
            act_after_mark: when.actions_after_mark.as_ref().map(routine),
        });
        events.spans.push(when.span);
    }
    events.conditions = watched.map(|watched| watched.finish(program)).transpose()?;
    Ok(events)
}
