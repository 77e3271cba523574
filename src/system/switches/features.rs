//! The smooth bumps and steep rises of the equations, which a long step could pass unseen.
//!
//! Each is described to the driver by two numbers: one that passes through zero at its middle, and the argument of the
//! function that makes it.

use crate::ir::{Graph, Id, Kind, Mode, Op, Program, Stmt};
use crate::limits::deeper;
use crate::system::clauses::{Passes, Wrapper, varies};
use crate::system::explicit::ExplicitForm;
use relmath_runtime::driver::contract::{RESULTS, SLOPE};
use relmath_runtime::driver::free::Features;
use relmath_runtime::functions::Function::*;
use rustc_hash::FxHashSet;

/// No more features than this are followed, counting each pass of a loop. Sums over all pairs could have far more.
const MOST_FEATURES: usize = 1 << 21;
/// The middles of a feature are sought among this many operations of its argument.
const MOST_NODES_SEARCHED: usize = 200;
/// Over the middle of a resonance, a step may span this many factors of e in the divisor, on both sides together.
const WIDEST_FOLDS: f64 = 7.0;

struct Finder<'a> {
    graph: &'a mut Graph,
    count: usize,
    seen: FxHashSet<Id>,
}

/// A new routine that describes the system's features, if it has any.
pub fn find(program: &mut Program, form: &ExplicitForm) -> Option<Features> {
    let mut finder = Finder { graph: &mut program.graph, count: 0, seen: FxHashSet::default() };
    let mut code = Vec::new();
    for equation in &form.equations {
        code.extend(finder.inside(&equation.wrappers, equation.value, Passes::ONE));
    }
    let count = finder.count;
    if count == 0 {
        return None;
    }
    let routine = program.routine_in_pieces(code, Mode::Fast);
    Some(Features { routine: program.titled(routine, "the bumps of the equations"), count })
}

impl Finder<'_> {
    /// The statements for the features of a node that stands inside these clauses.
    fn inside(&mut self, wrappers: &[Wrapper], root: Id, passes: Passes) -> Vec<Stmt> {
        let Some((outermost, rest)) = wrappers.split_first() else { return self.under(root, passes) };
        let mut inner = passes;
        if let Wrapper::For(counter, count) = *outermost {
            let count = self.graph.value(count).filter(|&count| count * passes.count as f64 <= MOST_FEATURES as f64);
            let Some(count) = count else { return Vec::new() };
            inner = passes.with_loop(self.graph, counter, count);
        }
        let body = deeper(|| self.inside(rest, root, inner));
        match *outermost {
            _ if body.is_empty() => body,
            Wrapper::For(counter, count) => vec![Stmt::repeat(counter, count, body)],
            Wrapper::If(condition) => vec![Stmt::when(condition, body)],
        }
    }

    fn under(&mut self, root: Id, passes: Passes) -> Vec<Stmt> {
        let graph = &*self.graph;
        let mut nodes = Vec::new();
        graph.explore(root, &mut |id| {
            let is_new = !graph.is_plain(id) && varies(graph, id) && self.seen.insert(id);
            if is_new {
                nodes.push(id);
            }
            is_new && !matches!(graph.kind(id), Kind::Reduce(..))
        });
        let mut code = Vec::new();
        for id in nodes {
            let [a, b, _] = self.graph.operands(id);
            match self.graph.kind(id) {
                // A sum inside an equation's own loop runs over pairs, which would cost as much as the equations.
                Kind::Reduce(_, counter) if self.graph.free_vars(id).is_empty() => {
                    code.extend(self.inside(&[Wrapper::For(counter, a)], b, passes));
                }
                _ if self.graph.reads(id, SLOPE) => {}
                Kind::Op(Op::Call(Exp | Tanh | Cosh | Erf | Erfc | Normal | Atan)) => {
                    for middle in self.even_arguments(a).into_iter().chain([a]) {
                        self.add(middle, a, passes, &mut code);
                    }
                }
                Kind::Op(Op::Call(Power)) if !varies(self.graph, a) => {
                    let size = self.graph.call(Abs, &[a]);
                    let rate = self.graph.call(Ln, &[size]);
                    let argument = self.graph.binary(rate, Op::Multiply, b);
                    for middle in self.even_arguments(b).into_iter().chain([b]) {
                        self.add(middle, argument, passes, &mut code);
                    }
                }
                Kind::Op(Op::Divide) => self.add_resonances(b, passes, &mut code),
                Kind::Op(Op::Call(Power)) if self.graph.value(b).is_some_and(|exponent| exponent < 0.0) => {
                    self.add_resonances(a, passes, &mut code);
                }
                Kind::Op(op @ (Op::Min | Op::Max)) if !(varies(self.graph, a) && varies(self.graph, b)) => {
                    self.add_tents(op, [a, b], passes, &mut code);
                }
                _ => {}
            }
        }
        code
    }

    /// What is squared, or has its size taken, under a node. The node has a peak where one of them is zero.
    fn even_arguments(&self, root: Id) -> Vec<Id> {
        let graph = &*self.graph;
        let mut found = Vec::new();
        let mut searched = 0;
        graph.explore(root, &mut |id| {
            let [a, b, _] = graph.operands(id);
            let kind = graph.kind(id);
            let is_even = matches!(kind, Kind::Op(Op::Call(Abs | Power))) || kind == Kind::Op(Op::Multiply) && a == b;
            if is_even && varies(graph, a) {
                found.push(a);
            }
            searched += 1;
            searched < MOST_NODES_SEARCHED && varies(graph, id) && !matches!(kind, Kind::Reduce(..))
        });
        found
    }

    /// A shape such as 1/(1 + (X - 5)**8), whose divisor is least where one difference is zero. Its argument grows with
    /// the logarithm of the divisor beside that least value.
    fn add_resonances(&mut self, divisor: Id, passes: Passes, code: &mut Vec<Stmt>) {
        for middle in self.even_arguments(divisor) {
            if !self.is_shifted(middle) {
                continue;
            }
            let least = self.graph.rewrite(divisor, &mut |_, id| (id == middle).then_some(Id::ZERO));
            if least == Id::ZERO || varies(self.graph, least) {
                continue;
            }
            let ratio = self.graph.binary(divisor, Op::Divide, least);
            let size = self.graph.call(Abs, &[ratio]);
            let folds = self.graph.call(Ln, &[size]);
            let side = self.graph.call(Sign, &[middle]);
            let distance = self.graph.binary(side, Op::Multiply, folds);
            let argument = self.graph.with(distance, Op::Multiply, Features::WIDEST_CHANGE / WIDEST_FOLDS);
            self.add(middle, argument, passes, code);
        }
    }

    /// Whether a node is a sum or a difference, perhaps scaled. A plain X/K, as in a rate law, seldom passes zero.
    fn is_shifted(&self, mut id: Id) -> bool {
        loop {
            let [a, b, _] = self.graph.operands(id);
            id = match self.graph.kind(id) {
                Kind::Op(Op::Add | Op::Subtract | Op::MultiplyAdd) => return true,
                Kind::Op(Op::Multiply | Op::Divide) if !varies(self.graph, b) => a,
                Kind::Op(Op::Multiply) if !varies(self.graph, a) => b,
                Kind::Op(Op::Negate) | Kind::Identity(_) => a,
                _ => return false,
            };
        }
    }

    /// A shape such as MAX(0, 1 - |X|) has no argument with a natural scale. It gets one that changes too much between
    /// its two flat sides, and little enough from either of them to the shape itself.
    fn add_tents(&mut self, op: Op, [a, b]: [Id; 2], passes: Passes, code: &mut Vec<Stmt>) {
        let (shape, level) = if varies(self.graph, a) { (a, b) } else { (b, a) };
        for middle in self.even_arguments(shape) {
            let [lower, higher] = if op == Op::Max { [shape, level] } else { [level, shape] };
            let is_flat = self.graph.binary(lower, Op::Less, higher);
            let side = self.graph.call(Sign, &[middle]);
            let distance = self.graph.with(side, Op::Multiply, 0.75 * Features::WIDEST_CHANGE);
            let argument = self.graph.choose(is_flat, distance, Id::ZERO);
            self.add(middle, argument, passes, code);
        }
    }

    fn add(&mut self, middle: Id, argument: Id, passes: Passes, code: &mut Vec<Stmt>) {
        if self.count + passes.count > MOST_FEATURES {
            return;
        }
        let own = self.graph.with(passes.number, Op::Multiply, 2.0);
        for (place, value) in [middle, argument].into_iter().enumerate() {
            let offset = self.graph.with(own, Op::Add, (2 * self.count + place) as f64);
            code.push(Stmt::Store { buffer: RESULTS, offset, value });
        }
        self.count += passes.count;
    }
}
