//! Moves out of a loop the inner loops and calls that do not change from pass to pass.

use super::Scheduler;
use crate::ir::{Effect, Id, Kind, Stmt};
use crate::limits::deeper;

impl Scheduler<'_> {
    /// Hoists from the statements of a loop's body, which stores into the buffers whose bits are `written`.
    pub(super) fn hoist_from(&mut self, statements: &[Stmt], written: u64) {
        for statement in statements {
            match statement {
                Stmt::Store { value, .. } | Stmt::If { condition: value, .. } => self.hoist(*value, written),
                Stmt::Effect(node) => {
                    for argument in self.graph.children(*node) {
                        self.hoist(argument, written);
                    }
                }
                Stmt::Loop { count, body, .. } if self.graph.value(*count).is_some_and(|count| count > 0.0) => {
                    deeper(|| self.hoist_from(body, written))
                }
                _ => {}
            }
            // What is hoisted may fail, which must not overtake output or happen in code that is never reached.
            if self.prints_or_leaves(statement) {
                return;
            }
        }
    }

    /// Whether a statement may put something out, or skip the statements after it.
    pub(super) fn prints_or_leaves(&self, statement: &Stmt) -> bool {
        let any = |statements: &[Stmt]| deeper(|| statements.iter().any(|inner| self.prints_or_leaves(inner)));
        match statement {
            Stmt::Leave | Stmt::Return => true,
            Stmt::Effect(node) => matches!(
                self.graph.kind(*node),
                Kind::HostCall(Effect::EndLine | Effect::Skip | Effect::Eject | Effect::Custom(_))
            ),
            Stmt::If { then, otherwise, .. } => any(then) || any(otherwise),
            Stmt::Loop { body, .. } | Stmt::Repeat(body) => any(body),
            _ => false,
        }
    }

    /// Evaluates, ahead of a loop, the inner loops and calls that every pass would repeat.
    pub(super) fn hoist(&mut self, root: Id, written: u64) {
        let graph = self.graph;
        let mut invariant = Vec::new();
        let mut roots = vec![root];
        while let Some(root) = roots.pop() {
            graph.explore(root, &mut |id| {
                let is_invariant = graph.read_bits(id) & written == 0
                    && graph.free_vars(id).iter().all(|var| self.vars.contains_key(var));
                match graph.kind(id) {
                    _ if !graph.has_loop_or_call(id) => {}
                    _ if is_invariant => invariant.push(id),
                    // An arm may never be evaluated, and nor may the body of a loop whose count is not known.
                    Kind::If => roots.push(graph.operands(id)[0]),
                    Kind::Reduce(..) => return graph.value(graph.operands(id)[0]).is_some(),
                    _ => return true,
                }
                false
            });
        }
        for id in invariant {
            if graph.kind(id) != Kind::List {
                self.value(id);
            }
        }
    }
}
