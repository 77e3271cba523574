//! FIND.

use super::runner::Runner;
use crate::diagnostic::Result;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::Find;
use std::sync::Arc;

impl Runner<'_, '_> {
    /// Carries out a FIND, and gives its names their values. If it fails, they keep those that they had.
    pub(super) fn find(&mut self, find: &Arc<Find>, span: Span) -> Result<()> {
        if let Find::SteadyState(items) = &**find {
            return self.find_steady_state(items, span);
        }
        let presets = &self.options.presets;
        let is_preset = |name: Name| presets.iter().any(|preset| preset.0 == name);
        for (name, datum) in self.state.finder.find(find, span, &is_preset, &mut self.state.world)? {
            self.define(name, datum);
        }
        Ok(())
    }
}
