//! Finds the variables that hold only logical values, which are shown as TRUE and FALSE.

use super::literals::{literal, lone_word, special_name};
use super::model::{Model, Slot, Space, SystemVariable};
use crate::source::Span;

/// Where a variable gets one of its values from.
#[derive(Clone, Copy)]
pub enum Source {
    /// TRUE, FALSE, or a logical operator.
    Logical,
    /// Any other number or operator, or the solver.
    Numeric,
    /// The variable in this slot.
    Variable(usize),
    /// A special number such as UNKNOWN, which variables of both kinds may hold.
    Special,
}

impl Source {
    /// Classes an expression. `ends_in_logic` tells whether the last operator that it applies is a logical one.
    pub fn of(text: &[Span], ends_in_logic: bool, structure: &str, model: &Model) -> Source {
        match lone_word(text).as_deref() {
            Some("TRUE" | "FALSE") => Source::Logical,
            Some(word) if literal(word).and_then(special_name).is_some() => Source::Special,
            Some(word) => model.find(Space::Variable, structure, word).map_or(Source::Numeric, Source::Variable),
            None if ends_in_logic => Source::Logical,
            None => Source::Numeric,
        }
    }
}

/// The sources of each slot.
pub struct Sources(Vec<Vec<Source>>);

impl Sources {
    /// What the declarations alone tell.
    pub fn declared(model: &Model) -> Sources {
        let mut sources = Sources(vec![Vec::new(); model.slots.len()]);
        for (slot, &Slot { first, declaration, .. }) in model.slots.iter().enumerate() {
            let may_be_logical = first == 0.0 || first == 1.0 || special_name(first).is_some();
            if slot == SystemVariable::Starting as usize {
                sources.add(slot, Source::Logical);
            } else if declaration.is_none() || !may_be_logical {
                sources.add(slot, Source::Numeric);
            }
        }
        for &slot in &model.switches {
            sources.add(slot, Source::Logical);
        }
        let integrals = model.integrals.iter().map(|integral| integral.value);
        for slot in integrals.chain(model.timers.iter().copied()) {
            sources.add(slot, Source::Numeric);
        }
        sources
    }

    /// Notes an assignment.
    pub fn add(&mut self, slot: usize, source: Source) {
        self.0[slot].push(source);
    }

    /// Tells whether logical values reach a variable, directly or by copying, and no other numbers do.
    pub fn is_logical(&self, slot: usize) -> bool {
        let mut seen = rustc_hash::FxHashSet::from_iter([slot]);
        let mut waiting = vec![slot];
        let mut is_logical = false;
        while let Some(slot) = waiting.pop() {
            for &source in &self.0[slot] {
                match source {
                    Source::Numeric => return false,
                    Source::Logical => is_logical = true,
                    Source::Variable(other) if seen.insert(other) => waiting.push(other),
                    Source::Variable(_) | Source::Special => {}
                }
            }
        }
        is_logical
    }
}
