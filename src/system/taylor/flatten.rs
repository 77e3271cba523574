//! Copies the equations into a form in which any node can be evaluated by itself.
//!
//! A series is made for each part of an equation, even for one in a case that is not taken. Such a part must not fail,
//! so its subscripts are kept in range and its calls are skipped. No fault is lost, since the equations themselves have
//! been evaluated at the same point. The loops of a small system are written out. Those that stay get one counter for
//! each depth and count, so that equations over the same ranges share their nodes.

use super::steady::Steady;
use crate::ir::{Graph, Id, Kind, Op, Reduction, Var};
use crate::limits::deeper;
use crate::source::Span;
use crate::system::clauses::Wrapper;
use crate::system::explicit::{Equation, ExplicitForm};
use rustc_hash::FxHashMap;

/// A system's loops are written out if one evaluation takes no more operations than this.
const WRITTEN_OUT_COST: usize = 3000;
/// A product has a series only if it is written out, which it is up to this many factors.
pub const MOST_FACTORS: usize = 256;

/// A loop that stays one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Loop {
    /// How many loops are around it.
    pub depth: usize,
    pub count: Id,
    /// The count, or if that is not constant the extent of the longest array that the counter indexes.
    pub most_passes: Option<usize>,
}

/// The equations, copied.
pub struct Flat {
    pub equations: Vec<FlatEquation>,
    pub loops: FxHashMap<Var, Loop>,
}

/// As an [`Equation`].
pub struct FlatEquation {
    pub span: Span,
    pub wrappers: Vec<Wrapper>,
    pub target: Option<Id>,
    pub value: Id,
}

/// All that the copy of a node depends on: the node, what stands for its counters, and when it is evaluated.
type CopyKey = (Id, Vec<Id>, Id);

struct Flattener<'a> {
    graph: &'a mut Graph,
    steady: &'a mut Steady,
    /// How many more passes of loops may be written out.
    spare_passes: usize,
    /// What stands for each counter of the enclosing loops, innermost last.
    counters: Vec<(Var, Id)>,
    shared_counters: FxHashMap<Loop, Var>,
    copies: FxHashMap<CopyKey, Id>,
    calls: FxHashMap<Id, bool>,
    equations: Vec<FlatEquation>,
}

/// Copies the equations of a system.
pub fn flatten(graph: &mut Graph, steady: &mut Steady, form: &ExplicitForm) -> Flat {
    let spare_passes = if form.cost(graph) <= WRITTEN_OUT_COST { WRITTEN_OUT_COST } else { 0 };
    let mut flattener = Flattener {
        graph,
        steady,
        spare_passes,
        counters: Vec::new(),
        shared_counters: FxHashMap::default(),
        copies: FxHashMap::default(),
        calls: FxHashMap::default(),
        equations: Vec::new(),
    };
    for equation in &form.equations {
        flattener.equation(equation, &equation.wrappers, &[], Id::ONE);
    }
    let loops = flattener.shared_counters.into_iter().map(|(kept, counter)| (counter, kept)).collect();
    Flat { equations: flattener.equations, loops }
}

impl Flattener<'_> {
    /// Copies an equation inside its `remaining` clauses. `around` are the copies of the others.
    fn equation(&mut self, equation: &Equation, remaining: &[Wrapper], around: &[Wrapper], reached: Id) {
        let Some((&wrapper, rest)) = remaining.split_first() else {
            let target = equation.target.map(|target| self.copy(target, Id::ONE));
            let value = self.copy(equation.value, reached);
            return self.equations.push(FlatEquation { span: equation.span, wrappers: around.to_vec(), target, value });
        };
        let node = self.copy(wrapper.node(), reached);
        let inside = |wrapper| [around, &[wrapper]].concat();
        deeper(|| match wrapper {
            _ if node == Id::ZERO => {}
            Wrapper::If(_) if self.graph.value(node).is_some() => self.equation(equation, rest, around, reached),
            Wrapper::If(_) => {
                let reached = self.both(reached, node);
                self.equation(equation, rest, &inside(Wrapper::If(node)), reached);
            }
            Wrapper::For(counter, _) if let Some(passes) = self.take_passes(node) => {
                for pass in 0..passes {
                    let pass = self.graph.count(pass);
                    self.with_counter(counter, pass, |this| this.equation(equation, rest, around, reached));
                }
            }
            Wrapper::For(counter, _) => {
                let shared = self.shared_counter(counter, node, equation.target.unwrap_or(equation.value));
                let pass = self.graph.var(shared);
                let reached = self.reached_in_loop(reached, node);
                let around = inside(Wrapper::For(shared, node));
                self.with_counter(counter, pass, |this| this.equation(equation, rest, &around, reached));
            }
        })
    }

    fn with_counter<T>(&mut self, counter: Var, value: Id, work: impl FnOnce(&mut Self) -> T) -> T {
        self.counters.push((counter, value));
        let result = work(self);
        self.counters.pop();
        result
    }

    fn value_of(&self, counter: Var) -> Id {
        self.counters.iter().rfind(|known| known.0 == counter).expect("a counter is used inside its loop").1
    }

    /// The passes of a loop, if it is to be written out.
    fn take_passes(&mut self, count: Id) -> Option<usize> {
        let passes = self.graph.value(count)? as usize;
        self.spare_passes = self.spare_passes.checked_sub(passes)?;
        Some(passes)
    }

    /// The counter for the copy of a loop.
    fn shared_counter(&mut self, counter: Var, count: Id, body: Id) -> Var {
        let graph = &mut *self.graph;
        let mut longest_array = None;
        graph.explore(body, &mut |id| {
            let is_used = graph.uses(id, counter);
            if is_used && let Kind::Index(extent) = graph.kind(id) {
                longest_array = longest_array.max(Some(extent as usize));
            }
            is_used
        });
        let most_passes = graph.value(count).map(|count| count as usize).or(longest_array);
        let kept = Loop { depth: self.counters.len(), count, most_passes };
        *self.shared_counters.entry(kept).or_insert_with(|| graph.new_var().0)
    }

    fn both(&mut self, first: Id, second: Id) -> Id {
        self.graph.choose(first, second, Id::ZERO)
    }

    fn reached_in_loop(&mut self, reached: Id, count: Id) -> Id {
        let has_passes = self.graph.binary(Id::ZERO, Op::Less, count);
        if has_passes == Id::ONE { reached } else { self.both(reached, has_passes) }
    }

    /// Whether a node is, or holds, a call of a formula or a reading of a table.
    fn holds_call(&mut self, id: Id) -> bool {
        if !self.graph.has_loop_or_call(id) {
            return false;
        }
        if let Some(&known) = self.calls.get(&id) {
            return known;
        }
        let holds = matches!(self.graph.kind(id), Kind::Invoke(_) | Kind::HostCall(_))
            || deeper(|| self.graph.children(id).any(|child| self.holds_call(child)));
        self.calls.insert(id, holds);
        holds
    }

    /// The copy of a node that the equations evaluate only where the condition `reached` holds.
    fn copy(&mut self, id: Id, mut reached: Id) -> Id {
        // Only a call needs to know the condition. For other nodes it is enough that there is one.
        if reached != Id::ONE && !self.holds_call(id) {
            reached = Id::ZERO;
        }
        let counters = self.graph.free_vars(id).iter().map(|&counter| self.value_of(counter)).collect();
        let key = (id, counters, reached);
        if let Some(&known) = self.copies.get(&key) {
            return known;
        }
        let own_site = self.graph.site_of(id);
        let site = std::mem::replace(&mut self.graph.site, own_site);
        let copy = deeper(|| self.copy_afresh(id, reached));
        self.graph.site = site;
        self.copies.insert(key, copy);
        copy
    }

    fn copy_afresh(&mut self, id: Id, reached: Id) -> Id {
        let kind = self.graph.kind(id);
        let is_optional = reached != Id::ONE;
        match kind {
            Kind::Var(counter) => self.value_of(counter),
            Kind::Fail(_) if is_optional => Id::ZERO,
            Kind::If => self.conditional(id, reached),
            Kind::Reduce(reduction, counter) => self.reduction(id, reduction, counter, reached),
            Kind::Index(extent) if is_optional => {
                let subscript = self.copy(self.graph.operands(id)[0], reached);
                let raised = self.graph.binary(subscript, Op::Max, Id::ONE);
                let clamped = self.graph.with(raised, Op::Min, f64::from(extent));
                self.graph.node(kind, &[clamped])
            }
            _ => {
                let operands: Vec<Id> = self.graph.children(id).map(|child| self.copy(child, reached)).collect();
                let copy = self.graph.node(kind, &operands);
                let is_call = matches!(kind, Kind::Invoke(_) | Kind::HostCall(_));
                if is_call { self.graph.choose(reached, copy, Id::ZERO) } else { copy }
            }
        }
    }

    fn conditional(&mut self, id: Id, reached: Id) -> Id {
        let [condition, then, otherwise] = self.graph.operands(id);
        let condition = self.copy(condition, reached);
        if let Some(holds) = self.graph.value(condition) {
            return self.copy(if holds != 0.0 { then } else { otherwise }, reached);
        }
        let fails = self.graph.op(Op::Not, &[condition]);
        // A steady node is evaluated only as a whole, so its own condition still protects its cases.
        let is_whole = self.steady.holds(self.graph, id);
        let [then, otherwise] = [(then, condition), (otherwise, fails)].map(|(case, is_taken)| {
            let reached = if is_whole { reached } else { self.both(reached, is_taken) };
            self.copy(case, reached)
        });
        self.graph.choose(condition, then, otherwise)
    }

    fn reduction(&mut self, id: Id, reduction: Reduction, counter: Var, reached: Id) -> Id {
        let [count, body, _] = self.graph.operands(id);
        let count = self.copy(count, reached);
        let passes = match reduction {
            _ if self.steady.holds(self.graph, id) => None,
            Reduction::Product => self.graph.value(count).map(|count| count as usize).filter(|&n| n <= MOST_FACTORS),
            _ => self.take_passes(count),
        };
        let Some(passes) = passes else {
            let shared = self.shared_counter(counter, count, body);
            let pass = self.graph.var(shared);
            let reached = self.reached_in_loop(reached, count);
            let body = self.with_counter(counter, pass, |this| this.copy(body, reached));
            return self.graph.reduce(reduction, shared, count, body);
        };
        let (op, empty) = reduction.step();
        let mut total = None;
        for pass in 0..passes {
            let pass = self.graph.count(pass);
            let term = self.with_counter(counter, pass, |this| this.copy(body, reached));
            total = Some(total.map_or(term, |total| self.graph.binary(total, op, term)));
        }
        total.unwrap_or_else(|| self.graph.constant(empty))
    }
}
