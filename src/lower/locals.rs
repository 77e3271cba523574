//! The parameters and loop variables in scope, which hide the deck's names.

use super::{Lowerer, Value};
use crate::name::Name;

/// Names with their values. A later one hides an earlier one.
pub(super) type Bindings = Vec<(Name, Value)>;

/// A stack of local names, of which only those of the innermost formula can be seen.
#[derive(Default)]
pub(super) struct Locals {
    bindings: Bindings,
    first_visible: usize,
}

impl Locals {
    fn visible(&self) -> &[(Name, Value)] {
        &self.bindings[self.first_visible..]
    }

    /// The value of a name, if it is a local one.
    pub fn get(&self, wanted: Name) -> Option<Value> {
        self.visible().iter().rfind(|(name, _)| *name == wanted).map(|(_, value)| value.clone())
    }

    /// The names in scope, outermost first.
    pub fn names(&self) -> impl Iterator<Item = Name> {
        self.visible().iter().map(|(name, _)| *name)
    }
}

impl Lowerer<'_> {
    /// Whether any parameter or loop variable is in sight.
    pub fn has_locals(&self) -> bool {
        !self.locals.visible().is_empty()
    }

    /// Does `work` with one more local name.
    pub fn with_local<T>(&mut self, name: Name, value: Value, work: impl FnOnce(&mut Self) -> T) -> T {
        self.with_locals([(name, value)], work)
    }

    /// Does `work` with more local names.
    pub(super) fn with_locals<T>(
        &mut self,
        bindings: impl IntoIterator<Item = (Name, Value)>,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = self.locals.bindings.len();
        self.locals.bindings.extend(bindings);
        let result = work(self);
        self.locals.bindings.truncate(outer);
        result
    }

    /// Does `work` with the present local names out of sight, as for text that was written elsewhere.
    pub fn without_locals<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.locals.first_visible, self.locals.bindings.len());
        let result = work(self);
        self.locals.first_visible = outer;
        result
    }
}
