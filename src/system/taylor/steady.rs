//! Tells which nodes keep their value near the current point, and so have a series of one term.

use crate::ir::{Graph, Id, Kind, Op, Reduction};
use crate::limits::deeper;
use crate::system::clauses::varies;
use relmath_runtime::driver::contract::{CONTROL, SLOPE, STATE};
use relmath_runtime::functions::Function::*;
use rustc_hash::FxHashMap;

/// The answers so far.
#[derive(Default)]
pub struct Steady(FxHashMap<Id, bool>);

impl Steady {
    /// Whether a node is constant, or changes only by jumps, as a condition or a FLOOR does.
    pub fn holds(&mut self, graph: &Graph, id: Id) -> bool {
        if !varies(graph, id) {
            return true;
        }
        if let Some(&known) = self.0.get(&id) {
            return known;
        }
        let [_, second, third] = graph.operands(id);
        let answer = deeper(|| match graph.kind(id) {
            Kind::Load(buffer) => ![CONTROL, STATE, SLOPE].contains(&buffer),
            Kind::Op(op) if op.is_condition() => true,
            Kind::Op(Op::Call(Floor | Ceil | Trunc | Round | Sign | Count | CountFromNext)) => true,
            Kind::Index(_) | Kind::Fail(_) | Kind::Reduce(Reduction::First, _) => true,
            Kind::If | Kind::Op(Op::Select) => self.holds(graph, second) && self.holds(graph, third),
            Kind::Reduce(..) => self.holds(graph, second),
            Kind::Invoke(formula) if varies(graph, graph.formula(formula).body) => false,
            _ => graph.children(id).all(|child| self.holds(graph, child)),
        });
        self.0.insert(id, answer);
        answer
    }
}
