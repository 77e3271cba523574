//! Rewrites products, quotients and powers, so that the equations need as few convolutions as can be.
//!
//! Steady factors and signs move to the front. Then `M<J>*(X<J> - X<I>)/R**3` and its reverse share one quotient. A
//! whole power becomes products, whose recurrence holds where the base is zero.

use super::steady::Steady;
use crate::ir::{Graph, Id, Kind, Op};
use crate::limits::deeper;
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;

/// Up to this size, an exponent that is whole or half-way between is done by squaring.
const LARGEST_SQUARED_EXPONENT: f64 = 1024.0;

/// A steady factor times a node that has none. That node is 1 if the whole is steady.
#[derive(Clone, Copy)]
pub struct Multiple {
    pub factor: Id,
    pub core: Id,
}

impl Multiple {
    fn of(core: Id) -> Multiple {
        Multiple { factor: Id::ONE, core }
    }
}

/// Rewrites the nodes of one system.
pub struct Products<'a> {
    pub graph: &'a mut Graph,
    steady: Steady,
    done: FxHashMap<Id, Multiple>,
}

impl<'a> Products<'a> {
    pub fn new(graph: &'a mut Graph, steady: Steady) -> Products<'a> {
        Products { graph, steady, done: FxHashMap::default() }
    }

    /// Whether a node has a series of one term.
    pub fn is_steady(&mut self, id: Id) -> bool {
        self.steady.holds(self.graph, id)
    }

    /// A node, rewritten. Rewriting the result changes nothing.
    pub fn rewritten(&mut self, id: Id) -> Id {
        let multiple = self.multiple(id);
        let whole = self.graph.times(multiple.factor, multiple.core);
        self.done.entry(whole).or_insert(multiple);
        whole
    }

    /// The same, with its factor apart.
    pub fn multiple(&mut self, id: Id) -> Multiple {
        if self.is_steady(id) {
            return Multiple { factor: id, core: Id::ONE };
        }
        if let Some(&known) = self.done.get(&id) {
            return known;
        }
        let own_site = self.graph.site_of(id);
        let site = std::mem::replace(&mut self.graph.site, own_site);
        let multiple = deeper(|| self.rewrite(id));
        self.graph.site = site;
        self.done.insert(id, multiple);
        self.done.entry(multiple.core).or_insert(Multiple::of(multiple.core));
        multiple
    }

    fn rewrite(&mut self, id: Id) -> Multiple {
        let [a, b, _] = self.graph.operands(id);
        match self.graph.kind(id) {
            Kind::Load(_) | Kind::Invoke(_) | Kind::HostCall(_) => Multiple::of(id),
            Kind::Identity(_) => self.multiple(a),
            Kind::Op(Op::Negate) => {
                let Multiple { factor, core } = self.multiple(a);
                Multiple { factor: self.graph.negative(factor), core }
            }
            Kind::Op(Op::Subtract) => {
                let [a, b] = [a, b].map(|operand| self.rewritten(operand));
                let factor = self.graph.constant(if a <= b { 1.0 } else { -1.0 });
                Multiple { factor, core: self.graph.minus(a.min(b), a.max(b)) }
            }
            Kind::Op(Op::Multiply) => {
                let [a, b] = [a, b].map(|operand| self.multiple(operand));
                Multiple { factor: self.graph.times(a.factor, b.factor), core: self.product(a.core, b.core) }
            }
            Kind::Op(Op::Divide) => {
                let [a, b] = [a, b].map(|operand| self.multiple(operand));
                Multiple { factor: self.graph.over(a.factor, b.factor), core: self.graph.over(a.core, b.core) }
            }
            Kind::Op(Op::Call(Function::Power))
                if let Some(exponent) = self.graph.value(b)
                    && (2.0 * exponent).fract() == 0.0
                    && exponent.abs() <= LARGEST_SQUARED_EXPONENT =>
            {
                self.power(a, exponent)
            }
            kind => {
                let operands: Vec<Id> = self.graph.children(id).map(|child| self.rewritten(child)).collect();
                Multiple::of(self.graph.node(kind, &operands))
            }
        }
    }

    /// The q of a node that is 1/q.
    pub fn inverted(&self, id: Id) -> Option<Id> {
        let [dividend, divisor, _] = self.graph.operands(id);
        (self.graph.kind(id) == Kind::Op(Op::Divide) && dividend == Id::ONE).then_some(divisor)
    }

    fn product(&mut self, a: Id, b: Id) -> Id {
        match (self.inverted(a), self.inverted(b)) {
            _ if a == b && self.graph.kind(a) == Kind::Op(Op::Call(Function::Sqrt)) => self.graph.operands(a)[0],
            (Some(divisor), None) => self.graph.over(b, divisor),
            (None, Some(divisor)) => self.graph.over(a, divisor),
            _ => self.graph.times(a.min(b), a.max(b)),
        }
    }

    fn power(&mut self, base: Id, exponent: f64) -> Multiple {
        let whole = exponent.abs() as u32;
        let mut power = if exponent.fract() == 0.0 {
            let Multiple { factor, core } = self.multiple(base);
            let size = self.graph.count(whole as usize);
            Multiple { factor: self.graph.power(factor, size), core: self.whole_power(core, whole) }
        } else {
            // A factor stays under the root, since it may be negative.
            let base = self.rewritten(base);
            let root = self.graph.call(Function::Sqrt, &[base]);
            let rest = self.whole_power(base, whole);
            Multiple::of(self.product(rest, root))
        };
        if exponent < 0.0 {
            power.factor = self.graph.over(Id::ONE, power.factor);
            power.core = self.graph.over(Id::ONE, power.core);
        }
        power
    }

    fn whole_power(&mut self, base: Id, exponent: u32) -> Id {
        if exponent == 0 {
            return Id::ONE;
        }
        let half = self.whole_power(base, exponent / 2);
        let square = self.product(half, half);
        if exponent.is_multiple_of(2) { square } else { self.product(square, base) }
    }
}
