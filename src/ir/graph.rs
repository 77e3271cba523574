//! Expressions, as a graph in which equal nodes are one node.
//!
//! A node has no effect but to fail. It is evaluated when a statement needs it, and reads memory as it is then.

use super::{Effect, Op};
use crate::diagnostic::Diagnostic;
use crate::limits::deeper;
use crate::source::Span;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(u32);

impl Id {
    pub const ZERO: Id = Id(0);
    pub const ONE: Id = Id(1);
}

/// A loop's counter, which runs from 0, or a formula's parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FormulaId(pub(super) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reduction {
    Sum,
    Product,
    Max,
    Min,
    /// The first count at which the body holds, or -1.
    First,
}

impl Reduction {
    /// How terms combine, and the value of none.
    pub fn step(self) -> (Op, f64) {
        match self {
            Reduction::Sum => (Op::Add, 0.0),
            Reduction::Product => (Op::Multiply, 1.0),
            Reduction::Max => (Op::Max, f64::MIN),
            Reduction::Min => (Op::Min, f64::MAX),
            Reduction::First => (Op::Select, -1.0),
        }
    }
}

/// What a node does with its operands, which each comment lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Constant(u64),
    Var(Var),
    /// Offset, which lies inside the buffer.
    Load(Buffer),
    Op(Op),
    /// Condition, and two values of which only one is evaluated.
    If,
    /// Count, and the body that the counter runs through.
    Reduce(Reduction, Var),
    /// Subscript, which is rounded, checked against this extent, and made to count from 0.
    Index(u32),
    /// Value, unchanged. It gives the differentiator a handle, and keeps a product from being fused.
    Identity(u32),
    /// List of arguments.
    Invoke(FormulaId),
    /// Head, and the rest or zero.
    List,
    /// Two arguments of an effect that only answers.
    HostCall(Effect),
    /// A value to show in place of `{}` in this failure's message.
    Fail(u32),
}

impl Kind {
    fn arity(self) -> usize {
        match self {
            Kind::Constant(_) | Kind::Var(_) => 0,
            Kind::Op(op) => op.arity(),
            Kind::If => 3,
            Kind::Reduce(..) | Kind::List | Kind::HostCall(_) => 2,
            Kind::Load(_) | Kind::Index(_) | Kind::Identity(_) | Kind::Invoke(_) | Kind::Fail(_) => 1,
        }
    }
}

/// A place in the source, and the call that led to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Site(u32);

#[derive(Clone)]
struct Node {
    kind: Kind,
    operands: [Id; 3],
    site: Option<Site>,
    /// One bit for each buffer that it reads; later buffers share bits.
    reads: u64,
    free: Option<Rc<[Var]>>,
    /// Its operations if written out as a tree, loops included.
    cost: u32,
    /// It holds a loop or a call.
    has_loop_or_call: bool,
    /// It is, or holds, a node that [decides](Graph::decides).
    holds_decision: bool,
}

/// A function that is called and not written out, as a recursive one must be.
pub struct Formula {
    pub parameters: Vec<Var>,
    pub body: Id,
    pub is_finished: bool,
    reads: u64,
    first_node: usize,
}

pub struct Graph {
    nodes: Vec<Node>,
    known: FxHashMap<(Kind, [Id; 3]), Id>,
    sites: Vec<(Span, Option<Site>)>,
    /// The site that new nodes get.
    pub site: Option<Site>,
    pub(super) failures: Vec<Diagnostic>,
    formulas: Vec<Formula>,
    pub(super) derived: FxHashMap<(FormulaId, super::Wrt), FormulaId>,
    fresh: u32,
}

fn decides(kind: Kind, [a, b, _]: [Id; 3]) -> bool {
    use Function::*;
    match kind {
        Kind::Index(_) => true,
        // A number is compared with itself only to see whether it is defined.
        Kind::Op(op) if op.is_comparison() => a != b,
        Kind::Op(Op::Call(function)) => {
            matches!(
                function,
                Sign | Floor | Ceil | Trunc | Round | Mod | Remainder | Angle | Angled | Count | CountFromNext
            )
        }
        _ => false,
    }
}

pub fn bit(buffer: Buffer) -> u64 {
    1 << if buffer.0 < 8 { buffer.0 } else { 8 + buffer.0 % 56 }
}

impl Default for Graph {
    fn default() -> Graph {
        let mut graph = Graph {
            nodes: Vec::new(),
            known: FxHashMap::default(),
            sites: Vec::new(),
            site: None,
            failures: Vec::new(),
            formulas: Vec::new(),
            derived: FxHashMap::default(),
            fresh: 0,
        };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }
}

impl Graph {
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    fn at(&self, id: Id) -> &Node {
        &self.nodes[id.0 as usize]
    }

    pub fn kind(&self, id: Id) -> Kind {
        self.at(id).kind
    }

    /// Those past the node's own number are zero.
    pub fn operands(&self, id: Id) -> [Id; 3] {
        self.at(id).operands
    }

    pub fn children(&self, id: Id) -> impl Iterator<Item = Id> + use<> {
        self.operands(id).into_iter().take(self.kind(id).arity())
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        if let Kind::Constant(bits) = self.kind(id) { Some(f64::from_bits(bits)) } else { None }
    }

    pub(super) fn read_bits(&self, id: Id) -> u64 {
        self.at(id).reads
    }

    /// Exact for the driver's fixed buffers; for others it may err towards yes.
    pub fn reads(&self, id: Id, buffer: Buffer) -> bool {
        self.at(id).reads & bit(buffer) != 0
    }

    pub fn reads_memory(&self, id: Id) -> bool {
        self.at(id).reads != 0
    }

    /// Whether it may have another value when next evaluated. A loop or a call may hide a table's look-up.
    pub fn may_change(&self, id: Id) -> bool {
        self.reads_memory(id) || self.has_loop_or_call(id)
    }

    pub fn free_vars(&self, id: Id) -> &[Var] {
        self.at(id).free.as_deref().unwrap_or_default()
    }

    pub fn uses(&self, id: Id, var: Var) -> bool {
        self.free_vars(id).contains(&var)
    }

    pub fn cost(&self, id: Id) -> u32 {
        self.at(id).cost
    }

    pub fn has_loop_or_call(&self, id: Id) -> bool {
        self.at(id).has_loop_or_call
    }

    /// Whether a node makes a discrete choice, so that one rounding in its operands can change it altogether.
    pub fn decides(&self, id: Id) -> bool {
        decides(self.kind(id), self.operands(id))
    }

    /// Whether any node under this one, or it itself, [decides](Graph::decides).
    pub fn holds_decision(&self, id: Id) -> bool {
        self.at(id).holds_decision
    }

    pub fn site_of(&self, id: Id) -> Option<Site> {
        self.at(id).site
    }

    pub fn new_site(&mut self, span: Span, caller: Option<Site>) -> Site {
        self.sites.push((span, caller));
        Site(self.sites.len() as u32 - 1)
    }

    /// The place of a site, then that of each call that led there.
    pub fn trail(&self, site: Option<Site>) -> impl Iterator<Item = Span> {
        std::iter::successors(site, |site| self.sites[site.0 as usize].1).map(|site| self.sites[site.0 as usize].0)
    }

    fn describe(&self, kind: Kind, operands: [Id; 3]) -> Node {
        let has_loop_or_call = matches!(kind, Kind::Reduce(..) | Kind::Invoke(_) | Kind::HostCall(_));
        let holds_decision = decides(kind, operands);
        let mut node =
            Node { kind, operands, site: self.site, reads: 0, free: None, cost: 1, has_loop_or_call, holds_decision };
        for operand in operands.iter().take(kind.arity()).map(|&operand| self.at(operand)) {
            node.reads |= operand.reads;
            node.cost = node.cost.saturating_add(operand.cost);
            node.has_loop_or_call |= operand.has_loop_or_call;
            node.holds_decision |= operand.holds_decision;
            node.free = match (node.free.take(), &operand.free) {
                (Some(ours), Some(theirs)) if !theirs.iter().all(|var| ours.contains(var)) => {
                    Some(ours.iter().chain(theirs.iter().filter(|var| !ours.contains(var))).copied().collect())
                }
                (ours, theirs) => ours.or_else(|| theirs.clone()),
            };
        }
        match kind {
            Kind::Constant(_) => node.cost = 0,
            Kind::Var(var) => node.free = Some(Rc::new([var])),
            Kind::Load(buffer) => node.reads |= bit(buffer),
            Kind::Invoke(formula) => node.reads |= self.formula(formula).reads,
            Kind::Reduce(_, counter) => {
                node.free = node.free.map(|free| free.iter().copied().filter(|&var| var != counter).collect());
                node.cost = node.cost.saturating_mul(self.value(operands[0]).unwrap_or(8.0) as u32);
            }
            _ => {}
        }
        node
    }

    fn intern(&mut self, kind: Kind, operands: [Id; 3]) -> Id {
        if let Some(&id) = self.known.get(&(kind, operands)) {
            return id;
        }
        let id = Id(self.nodes.len() as u32);
        self.nodes.push(self.describe(kind, operands));
        self.known.insert((kind, operands), id);
        id
    }

    /// A node, or its value where that is plain and cannot hide a failure.
    pub fn node(&mut self, kind: Kind, given: &[Id]) -> Id {
        let mut operands = [Id::ZERO; 3];
        operands[..given.len()].copy_from_slice(given);
        let values = operands.map(|operand| self.value(operand));
        match (kind, values) {
            (Kind::Op(op), [Some(a), Some(b), Some(c)]) if op.apply([a, b, c]).is_finite() => {
                self.constant(op.apply([a, b, c]))
            }
            (Kind::Op(Op::Add), [Some(0.0), ..]) | (Kind::Op(Op::Multiply), [Some(1.0), ..]) => operands[1],
            (Kind::Op(Op::Add | Op::Subtract), [_, Some(0.0), _])
            | (Kind::Op(Op::Multiply | Op::Divide), [_, Some(1.0), _]) => operands[0],
            (Kind::If, [Some(condition), ..]) => operands[if condition != 0.0 { 1 } else { 2 }],
            (Kind::Index(extent), [Some(index), ..]) if (1.0..=f64::from(extent)).contains(&index.round()) => {
                self.constant(index.round() - 1.0)
            }
            (Kind::Reduce(reduction, _), [Some(0.0), ..]) => self.constant(reduction.step().1),
            _ => self.intern(kind, operands),
        }
    }

    pub fn constant(&mut self, value: f64) -> Id {
        // Adding zero leaves one zero, without a sign.
        self.intern(Kind::Constant((value + 0.0).to_bits()), [Id::ZERO; 3])
    }

    pub fn count(&mut self, count: usize) -> Id {
        self.constant(count as f64)
    }

    pub fn new_var(&mut self) -> (Var, Id) {
        self.fresh += 1;
        (Var(self.fresh), self.var(Var(self.fresh)))
    }

    pub fn var(&mut self, var: Var) -> Id {
        self.node(Kind::Var(var), &[])
    }

    /// A node equal to `value` that is distinct from every other.
    pub fn distinct(&mut self, value: Id) -> Id {
        self.fresh += 1;
        self.node(Kind::Identity(self.fresh), &[value])
    }

    /// Keeps a product from being fused into a sum.
    pub fn rounded(&mut self, product: Id) -> Id {
        let may_fuse = matches!(self.kind(product), Kind::Op(Op::Multiply | Op::Divide | Op::Call(Function::Power)));
        if may_fuse { self.node(Kind::Identity(0), &[product]) } else { product }
    }

    pub fn op(&mut self, op: Op, operands: &[Id]) -> Id {
        self.node(Kind::Op(op), operands)
    }

    pub fn binary(&mut self, a: Id, op: Op, b: Id) -> Id {
        self.op(op, &[a, b])
    }

    pub fn with(&mut self, a: Id, op: Op, b: f64) -> Id {
        let b = self.constant(b);
        self.op(op, &[a, b])
    }

    pub fn call(&mut self, function: Function, arguments: &[Id]) -> Id {
        self.op(Op::Call(function), arguments)
    }

    pub fn load(&mut self, buffer: Buffer, offset: Id) -> Id {
        self.node(Kind::Load(buffer), &[offset])
    }

    pub fn cell(&mut self, cell: Cell) -> Id {
        let offset = self.count(cell.offset);
        self.load(cell.buffer, offset)
    }

    pub fn choose(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        self.node(Kind::If, &[condition, then, otherwise])
    }

    pub fn reduce(&mut self, reduction: Reduction, counter: Var, count: Id, body: Id) -> Id {
        self.node(Kind::Reduce(reduction, counter), &[count, body])
    }

    pub fn fail(&mut self, failure: Diagnostic, shown: Id) -> Id {
        self.failures.push(failure);
        self.node(Kind::Fail(self.failures.len() as u32 - 1), &[shown])
    }

    pub fn invoke(&mut self, formula: FormulaId, arguments: &[Id]) -> Id {
        let list = arguments.iter().rev().fold(Id::ZERO, |rest, &head| self.node(Kind::List, &[head, rest]));
        self.node(Kind::Invoke(formula), &[list])
    }

    pub fn arguments(&self, invoke: Id) -> Vec<Id> {
        let cells = std::iter::successors(Some(self.operands(invoke)[0]), |&list| Some(self.operands(list)[1]));
        cells.take_while(|&list| list != Id::ZERO).map(|list| self.operands(list)[0]).collect()
    }

    pub fn formula(&self, formula: FormulaId) -> &Formula {
        &self.formulas[formula.0 as usize]
    }

    /// A formula that may be invoked before it has its body.
    pub fn begin_formula(&mut self, parameters: Vec<Var>) -> FormulaId {
        self.formulas.push(Formula {
            parameters,
            body: Id::ZERO,
            is_finished: false,
            reads: 0,
            first_node: self.nodes.len(),
        });
        FormulaId(self.formulas.len() as u32 - 1)
    }

    pub fn end_formula(&mut self, formula: FormulaId, body: Id) {
        let (reads, index) = (self.read_bits(body), formula.0 as usize);
        (self.formulas[index].body, self.formulas[index].is_finished) = (body, true);
        if reads != 0 {
            // Formulas begun since, and nodes made since, may invoke this one.
            self.formulas[index..].iter_mut().for_each(|later| later.reads |= reads);
            for at in self.formulas[index].first_node..self.nodes.len() {
                self.nodes[at].reads = self.describe(self.nodes[at].kind, self.nodes[at].operands).reads;
            }
        }
    }

    /// Visits each node under `root` once, going below a node only when `visit` says so.
    pub fn explore(&self, root: Id, visit: &mut dyn FnMut(Id) -> bool) {
        let (mut seen, mut waiting) = (FxHashSet::default(), vec![root]);
        while let Some(id) = waiting.pop() {
            if seen.insert(id) && visit(id) {
                let first = waiting.len();
                waiting.extend(self.children(id));
                waiting[first..].reverse();
            }
        }
    }

    /// Whether any node under `root` passes the test, those of the formulas that it invokes included.
    pub fn reaches(&self, root: Id, test: &dyn Fn(Id) -> bool) -> bool {
        let (mut seen, mut waiting) = (FxHashSet::default(), vec![root]);
        while let Some(id) = waiting.pop() {
            if test(id) {
                return true;
            }
            let body = if let Kind::Invoke(formula) = self.kind(id) { Some(self.formula(formula).body) } else { None };
            waiting.extend(self.children(id).chain(body).filter(|&next| seen.insert(next)));
        }
        false
    }

    /// Copies `root`, with the nodes that `replace` answers for replaced, and simplifies what changed.
    pub fn rewrite(&mut self, root: Id, replace: &mut dyn FnMut(&mut Graph, Id) -> Option<Id>) -> Id {
        fn copy(
            graph: &mut Graph,
            id: Id,
            replace: &mut dyn FnMut(&mut Graph, Id) -> Option<Id>,
            done: &mut FxHashMap<Id, Id>,
        ) -> Id {
            if let Some(known) = done.get(&id).copied().or_else(|| replace(graph, id)) {
                return known;
            }
            let operands: Vec<Id> =
                deeper(|| graph.children(id).map(|child| copy(graph, child, replace, done)).collect());
            let site = std::mem::replace(&mut graph.site, graph.nodes[id.0 as usize].site);
            let copied = if graph.children(id).eq(operands.iter().copied()) {
                id
            } else {
                graph.simplified(graph.kind(id), &operands)
            };
            graph.site = site;
            done.insert(id, copied);
            copied
        }
        copy(self, root, replace, &mut FxHashMap::default())
    }

    pub fn substitute(&mut self, root: Id, var: Var, value: Id) -> Id {
        self.rewrite(root, &mut |graph, id| {
            if graph.kind(id) == Kind::Var(var) { Some(value) } else { (!graph.uses(id, var)).then_some(id) }
        })
    }
}
