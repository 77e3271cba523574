//! Expressions, as a graph in which equal nodes are one node.
//!
//! A node has no effect but to fail. It is evaluated when a statement needs it, and reads memory as it is then.
//! Nodes never change once made, and each carries a summary of all below it: the buffers read, the variables used and
//! the cost. Passes ask those questions without a walk; `walk` has the walks for all else.

use super::{Effect, Op};
use crate::diagnostic::Diagnostic;

use crate::source::Span;
use relmath_runtime::driver::contract::{FIXED_BUFFERS, STATE};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// How many passes a loop is taken to have, for its cost, when its count is not known.
pub(super) const GUESSED_PASSES: f64 = 8.0;

/// A node of the graph. Its operands always have smaller ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(u32);

impl Id {
    pub const ZERO: Id = Id(0);
    pub const ONE: Id = Id(1);

    /// Its place in a list of all the nodes.
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A loop's counter, which runs from 0, or a formula's parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(u32);

/// The name of a [`Formula`] in its graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FormulaId(pub(super) u32);

/// How the terms of a loop are made into one number.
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
    /// The operation that combines terms, and the result when there are no terms.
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
    /// The bits of a number.
    Constant(u64),
    Var(Var),
    /// Offset, which lies inside the buffer. The node's value is the number there.
    Load(Buffer),
    Op(Op),
    /// Condition, and two values of which only one is evaluated.
    If,
    /// Count, and the body that the counter runs through.
    Reduce(Reduction, Var),
    /// Subscript, which is rounded, checked against this extent, and made to count from 0.
    Index(u32),
    /// Value, unchanged. Its number keeps it apart from equal nodes, so that one can differentiate by it alone. No
    /// product is fused across it.
    Identity(u32),
    /// List of arguments.
    Invoke(FormulaId),
    /// Head, and the rest or zero.
    List,
    /// The two arguments of an effect. In an expression the effect must only answer, as a table's look-up does, since
    /// the call may be shared or moved.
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
    /// The variables that it uses and that no reduction inside it binds.
    free: Option<Rc<[Var]>>,
    /// Its operations if written out as a tree, loops included.
    cost: u32,
    /// It holds a loop or a call.
    has_loop_or_call: bool,
    /// It is, or holds, a node that [decides](Graph::decides).
    holds_decision: bool,
    /// It is [plain](Graph::is_plain).
    is_plain: bool,
    /// The first node that was made with this for its newest operand, or zero.
    first_user: Id,
}

/// A function that is called and not written out, as a recursive one must be.
pub struct Formula {
    pub parameters: Vec<Var>,
    pub body: Id,
    pub is_finished: bool,
    reads: u64,
    first_node: usize,
}

/// All the expressions of one program.
pub struct Graph {
    nodes: Vec<Node>,
    /// Finds the node that already has a given kind and operands, unless that is the first user of its newest operand.
    /// Most nodes are, and a large map is slow to reach.
    known: FxHashMap<(Kind, [Id; 3]), Id>,
    sites: Vec<(Span, Option<Site>)>,
    /// The site that new nodes get.
    pub site: Option<Site>,
    /// The message of each `Fail` node.
    pub(super) failures: Vec<Diagnostic>,
    formulas: Vec<Formula>,
    /// The derivatives of formulas that have been made so far.
    pub(super) derived: FxHashMap<(FormulaId, super::Wrt), FormulaId>,
    /// What each `Wrt::Direction` stands for.
    pub(super) directions: Vec<super::derivative::Seed>,
    /// The number of the newest variable or distinct node.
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

/// A buffer's bit in a set of buffers. The driver's fixed buffers have a bit each, and the others share the rest.
pub fn bit(buffer: Buffer) -> u64 {
    const FIXED: u32 = FIXED_BUFFERS as u32;
    1 << if buffer.0 < FIXED { buffer.0 } else { FIXED + buffer.0 % (u64::BITS - FIXED) }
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
            directions: Vec::new(),
            fresh: 0,
        };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }
}

impl Graph {
    /// How many nodes there are.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    fn at(&self, id: Id) -> &Node {
        &self.nodes[id.0 as usize]
    }

    /// What a node does.
    pub fn kind(&self, id: Id) -> Kind {
        self.at(id).kind
    }

    /// A node's operands, padded with [`Id::ZERO`].
    pub fn operands(&self, id: Id) -> [Id; 3] {
        self.at(id).operands
    }

    /// A node's operands, without the padding.
    pub fn children(&self, id: Id) -> impl Iterator<Item = Id> + use<> {
        self.operands(id).into_iter().take(self.kind(id).arity())
    }

    /// The number that a node stands for, if it is a constant.
    pub fn value(&self, id: Id) -> Option<f64> {
        if let Kind::Constant(bits) = self.kind(id) { Some(f64::from_bits(bits)) } else { None }
    }

    /// The [`bit`] of each buffer that a node reads.
    pub(super) fn read_bits(&self, id: Id) -> u64 {
        self.at(id).reads
    }

    /// Whether a node reads a buffer. Exact for the driver's fixed buffers; for others it may err towards yes.
    pub fn reads(&self, id: Id, buffer: Buffer) -> bool {
        self.at(id).reads & bit(buffer) != 0
    }

    /// Whether a node reads any buffer.
    pub fn reads_memory(&self, id: Id) -> bool {
        self.at(id).reads != 0
    }

    /// Whether it may have another value when next evaluated. A loop or a call may hide a table's look-up.
    pub fn may_change(&self, id: Id) -> bool {
        self.reads_memory(id) || self.has_loop_or_call(id)
    }

    /// The counters and parameters on which a node's value depends.
    pub fn free_vars(&self, id: Id) -> &[Var] {
        self.at(id).free.as_deref().unwrap_or_default()
    }

    /// Whether a node's value depends on a counter or a parameter.
    pub fn uses(&self, id: Id, var: Var) -> bool {
        self.free_vars(id).contains(&var)
    }

    /// How many operations a node takes if nothing is shared, with each pass of a loop counted.
    pub fn cost(&self, id: Id) -> u32 {
        self.at(id).cost
    }

    /// Whether a node is, or holds, a reduction or a call of a formula or of the host.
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

    /// Whether it is made only of sums, products, sines and cosines, and so has no jump, no bump and no undefined point.
    pub fn is_plain(&self, id: Id) -> bool {
        self.at(id).is_plain
    }

    /// Where in the source a node was first written.
    pub fn site_of(&self, id: Id) -> Option<Site> {
        self.at(id).site
    }

    /// Records a place in the source, and the call through which it was reached.
    pub fn new_site(&mut self, span: Span, caller: Option<Site>) -> Site {
        self.sites.push((span, caller));
        Site(self.sites.len() as u32 - 1)
    }

    /// The place of a site, then that of each call that led there.
    pub fn trail(&self, site: Option<Site>) -> impl Iterator<Item = Span> {
        std::iter::successors(site, |site| self.sites[site.0 as usize].1).map(|site| self.sites[site.0 as usize].0)
    }

    /// Makes a node, with the summary of all that is below it.
    fn summarise(&self, kind: Kind, operands: [Id; 3]) -> Node {
        let has_loop_or_call = matches!(kind, Kind::Reduce(..) | Kind::Invoke(_) | Kind::HostCall(_));
        let holds_decision = decides(kind, operands);
        let is_plain = match kind {
            Kind::Constant(_) | Kind::Var(_) | Kind::Load(_) => true,
            Kind::Op(Op::Add | Op::Subtract | Op::Multiply | Op::Negate | Op::Call(Function::Sin | Function::Cos)) => {
                true
            }
            Kind::Op(Op::Divide) => self.value(operands[1]).is_some_and(|divisor| divisor != 0.0),
            _ => false,
        };
        let mut node = Node {
            kind,
            operands,
            site: self.site,
            reads: 0,
            free: None,
            cost: 1,
            has_loop_or_call,
            holds_decision,
            is_plain,
            first_user: Id::ZERO,
        };
        for operand in operands.iter().take(kind.arity()).map(|&operand| self.at(operand)) {
            node.reads |= operand.reads;
            node.cost = node.cost.saturating_add(operand.cost);
            node.has_loop_or_call |= operand.has_loop_or_call;
            node.holds_decision |= operand.holds_decision;
            node.is_plain &= operand.is_plain;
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
            // Like the unknowns, their past is not known before the run.
            Kind::HostCall(Effect::Past { .. }) => node.reads |= bit(STATE),
            Kind::Invoke(formula) => node.reads |= self.formula(formula).reads,
            Kind::Reduce(_, counter) => {
                node.free = node.free.map(|free| free.iter().copied().filter(|&var| var != counter).collect());
                node.cost = node.cost.saturating_mul(self.value(operands[0]).unwrap_or(GUESSED_PASSES) as u32);
            }
            _ => {}
        }
        node
    }

    fn intern(&mut self, kind: Kind, operands: [Id; 3]) -> Id {
        let new = Id(self.nodes.len() as u32);
        let newest = operands.into_iter().fold(Id::ZERO, Id::max);
        let id = match self.nodes.get(newest.0 as usize).map(|node| node.first_user) {
            Some(Id::ZERO) if newest != Id::ZERO => {
                self.nodes[newest.0 as usize].first_user = new;
                new
            }
            Some(user) if self.kind(user) == kind && self.operands(user) == operands => user,
            _ => *self.known.entry((kind, operands)).or_insert(new),
        };
        if id == new {
            self.nodes.push(self.summarise(kind, operands));
        }
        id
    }

    /// Finds or makes a node. Constants are folded and `x + 0` is `x`, but nothing that might fail is dropped.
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

    /// The node of a number.
    pub fn constant(&mut self, value: f64) -> Id {
        // Adding zero leaves one zero, without a sign.
        self.intern(Kind::Constant((value + 0.0).to_bits()), [Id::ZERO; 3])
    }

    /// The node of a whole number.
    pub fn count(&mut self, count: usize) -> Id {
        self.constant(count as f64)
    }

    /// A new counter or parameter, and its node.
    pub fn new_var(&mut self) -> (Var, Id) {
        self.fresh += 1;
        (Var(self.fresh), self.var(Var(self.fresh)))
    }

    /// The node of a counter or a parameter.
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

    /// An operation on as many operands as it takes.
    pub fn op(&mut self, op: Op, operands: &[Id]) -> Id {
        self.node(Kind::Op(op), operands)
    }

    /// The node `a op b`.
    pub fn binary(&mut self, a: Id, op: Op, b: Id) -> Id {
        self.op(op, &[a, b])
    }

    /// The node `a op b`, for a constant b.
    pub fn with(&mut self, a: Id, op: Op, b: f64) -> Id {
        let b = self.constant(b);
        self.op(op, &[a, b])
    }

    /// A call of a built-in function.
    pub fn call(&mut self, function: Function, arguments: &[Id]) -> Id {
        self.op(Op::Call(function), arguments)
    }

    /// The element of a buffer at an offset from 0.
    pub fn load(&mut self, buffer: Buffer, offset: Id) -> Id {
        self.node(Kind::Load(buffer), &[offset])
    }

    /// The number at a fixed place.
    pub fn cell(&mut self, cell: Cell) -> Id {
        let offset = self.count(cell.offset);
        self.load(cell.buffer, offset)
    }

    /// A conditional, of whose arms only one is evaluated.
    pub fn choose(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        self.node(Kind::If, &[condition, then, otherwise])
    }

    /// The sum, product or the like of `body`, as `counter` runs from 0 to `count - 1`.
    pub fn reduce(&mut self, reduction: Reduction, counter: Var, count: Id, body: Id) -> Id {
        self.node(Kind::Reduce(reduction, counter), &[count, body])
    }

    /// A node that fails when it is evaluated. The value of `shown` replaces `{}` in the message.
    pub fn fail(&mut self, failure: Diagnostic, shown: Id) -> Id {
        self.failures.push(failure);
        self.node(Kind::Fail(self.failures.len() as u32 - 1), &[shown])
    }

    /// A call of a formula.
    pub fn invoke(&mut self, formula: FormulaId, arguments: &[Id]) -> Id {
        let list = arguments.iter().rev().fold(Id::ZERO, |rest, &head| self.node(Kind::List, &[head, rest]));
        self.node(Kind::Invoke(formula), &[list])
    }

    /// The arguments of an `Invoke` node.
    pub fn arguments(&self, invoke: Id) -> Vec<Id> {
        let cells = std::iter::successors(Some(self.operands(invoke)[0]), |&list| Some(self.operands(list)[1]));
        cells.take_while(|&list| list != Id::ZERO).map(|list| self.operands(list)[0]).collect()
    }

    /// The parameters and the body of a formula.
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

    /// Gives a formula its body.
    pub fn end_formula(&mut self, formula: FormulaId, body: Id) {
        let reads = self.read_bits(body);
        let index = formula.0 as usize;
        self.formulas[index].body = body;
        self.formulas[index].is_finished = true;
        if reads != 0 {
            // Formulas begun since, and nodes made since, may invoke this one.
            for later in &mut self.formulas[index..] {
                later.reads |= reads;
            }
            for at in self.formulas[index].first_node..self.nodes.len() {
                self.nodes[at].reads = self.summarise(self.nodes[at].kind, self.nodes[at].operands).reads;
            }
        }
    }
}
