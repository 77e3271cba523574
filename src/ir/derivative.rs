//! The one symbolic differentiator.
//!
//! It applies the chain rule from the root down, and makes each node's derivative once. `rules` has the slopes of the
//! built-in functions. A formula that is invoked gets a derived formula, so that recursion needs no unfolding.

use super::{Effect, FormulaId, Graph, Id, Kind, Op, Reduction, Var, rules};
use crate::limits::deeper;
use relmath_runtime::driver::contract::{ARGUMENT, SLOPE, STATE};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashMap;

/// What to differentiate by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Wrt {
    /// This node, with all else held fixed.
    Node(Id),
    /// Whichever element of the buffer this offset names when the code runs.
    Element(Buffer, Id),
    /// A system's independent variable, along its solution: the slope of each element of z is that element of z'.
    Time,
    /// Along one of the graph's [directions](Graph::new_direction).
    Direction(u32),
}

/// Gives how fast a load changes along a direction, or a table's value at a fixed point.
pub type Seed = std::rc::Rc<dyn Fn(&mut Graph, Id) -> Id>;

struct Differentiator<'a> {
    graph: &'a mut Graph,
    wrt: Wrt,
    done: FxHashMap<Id, Id>,
    /// Keeps 0 * infinity at a cusp from becoming NaN.
    guarded: bool,
}

impl Graph {
    /// A direction in which any of the numbers that code reads may change.
    pub fn new_direction(&mut self, seed: Seed) -> Wrt {
        self.directions.push(seed);
        Wrt::Direction(self.directions.len() as u32 - 1)
    }

    /// The derivative of a node, to be evaluated.
    pub fn derivative(&mut self, of: Id, wrt: Wrt) -> Id {
        Differentiator { graph: self, wrt, done: FxHashMap::default(), guarded: true }.derive(of)
    }

    /// A derivative to be read, not run: it has no guards against 0 * infinity at a cusp.
    pub fn plain_derivative(&mut self, of: Id, wrt: Wrt) -> Id {
        Differentiator { graph: self, wrt, done: FxHashMap::default(), guarded: false }.derive(of)
    }

    /// The derivative of a reduction by the term that its counter names.
    pub fn term_weight(&mut self, reduce: Id) -> Id {
        let Kind::Reduce(reduction, counter) = self.kind(reduce) else { return Id::ZERO };
        let [count, body, _] = self.operands(reduce);
        let this = self.var(counter);
        let (other, that) = self.new_var();
        match reduction {
            Reduction::Sum => Id::ONE,
            Reduction::First => Id::ZERO,
            Reduction::Product => {
                let term = self.substitute(body, counter, that);
                let same = self.binary(this, Op::Equal, that);
                let factor = self.choose(same, Id::ONE, term);
                self.reduce(Reduction::Product, other, count, factor)
            }
            Reduction::Max | Reduction::Min => {
                let term = self.substitute(body, counter, that);
                let (again, running) = self.new_var();
                let each = self.substitute(body, counter, running);
                let extreme = self.reduce(reduction, again, count, each);
                let reached = self.binary(term, Op::Equal, extreme);
                let winner = self.reduce(Reduction::First, other, count, reached);
                self.binary(this, Op::Equal, winner)
            }
        }
    }
}

impl Differentiator<'_> {
    /// A quick test that errs towards yes.
    fn may_depend(&self, id: Id) -> bool {
        match self.wrt {
            Wrt::Element(buffer, _) => self.graph.reads(id, buffer),
            Wrt::Time => self.graph.reads(id, STATE) || self.graph.reads(id, ARGUMENT.buffer),
            Wrt::Direction(_) => self.graph.may_change(id),
            Wrt::Node(leaf) => match self.graph.kind(leaf) {
                Kind::Load(buffer) => self.graph.reads(id, buffer),
                Kind::Var(var) => self.graph.uses(id, var),
                _ => id > leaf,
            },
        }
    }

    fn derive(&mut self, id: Id) -> Id {
        if self.wrt == Wrt::Node(id) {
            return Id::ONE;
        }
        if !self.may_depend(id) {
            return Id::ZERO;
        }
        if let Some(&known) = self.done.get(&id) {
            return known;
        }
        let own_site = self.graph.site_of(id);
        let site = std::mem::replace(&mut self.graph.site, own_site);
        let derivative = deeper(|| self.rule(id));
        self.graph.site = site;
        self.done.insert(id, derivative);
        derivative
    }

    /// The change that a direction gives a load or a look-up by itself.
    fn seed(&mut self, id: Id) -> Id {
        let Wrt::Direction(number) = self.wrt else { return Id::ZERO };
        self.graph.directions[number as usize].clone()(self.graph, id)
    }

    fn rule(&mut self, id: Id) -> Id {
        let [a, b, c] = self.graph.operands(id);
        match self.graph.kind(id) {
            Kind::Load(buffer) => match self.wrt {
                Wrt::Element(wanted, offset) if wanted == buffer => self.graph.binary(a, Op::Equal, offset),
                Wrt::Time if buffer == STATE => self.graph.load(SLOPE, a),
                Wrt::Time if id == self.graph.cell(ARGUMENT) => Id::ONE,
                _ => self.seed(id),
            },
            Kind::Constant(_) | Kind::Var(_) | Kind::Index(_) | Kind::List | Kind::Fail(_) => Id::ZERO,
            Kind::Identity(_) => self.derive(a),
            Kind::If if self.graph.is_integral(id) => self.graph.integral_derivative(id, self.wrt),
            Kind::If => self.branches(a, b, c),
            Kind::Op(op) => self.operation(id, op),
            Kind::Reduce(_, counter) => self.reduction(id, counter),
            Kind::Invoke(formula) => self.invocation(id, formula),
            Kind::HostCall(Effect::Lookup { table, order }) => {
                let slope = self.graph.node(Kind::HostCall(Effect::Lookup { table, order: order + 1 }), &[a, b]);
                let inner = self.derive(b);
                let along_table = self.graph.times(slope, inner);
                let own = self.seed(id);
                self.graph.plus(along_table, own)
            }
            Kind::HostCall(Effect::Past { order, follows_state }) => {
                let slope = self.graph.node(Kind::HostCall(Effect::Past { order: order + 1, follows_state }), &[a, b]);
                let inner = self.derive(b);
                self.graph.times(slope, inner)
            }
            Kind::HostCall(_) => Id::ZERO,
        }
    }

    fn branches(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        // A branch that fails has no derivative either.
        let [then, otherwise] = [then, otherwise]
            .map(|arm| if matches!(self.graph.kind(arm), Kind::Fail(_)) { arm } else { self.derive(arm) });
        self.graph.simplified(Kind::If, &[condition, then, otherwise])
    }

    fn operation(&mut self, id: Id, op: Op) -> Id {
        let [a, b, c] = self.graph.operands(id);
        match op {
            _ if op.is_condition() => return Id::ZERO,
            Op::Select => return self.branches(a, b, c),
            Op::Min | Op::Max => {
                let first =
                    if op == Op::Min { self.graph.binary(a, Op::Less, b) } else { self.graph.binary(b, Op::Less, a) };
                return self.branches(first, a, b);
            }
            _ => {}
        }
        let slopes = [a, b, c].map(|operand| self.derive(operand));
        let [da, db, dc] = slopes;
        let graph = &mut *self.graph;
        match op {
            Op::Add => graph.plus(da, db),
            Op::Subtract => graph.minus(da, db),
            Op::Negate => graph.negative(da),
            Op::Divide if db == Id::ZERO => graph.over(da, b),
            Op::Divide => {
                // The quotient is at hand, and this form does not square a large denominator.
                let shrink = graph.times(id, db);
                let numerator = graph.minus(da, shrink);
                graph.over(numerator, b)
            }
            Op::Call(function) => (0..function.arity()).fold(Id::ZERO, |sum, which| {
                let term = self.chained(function, [a, b, c], which, slopes[which]);
                self.graph.plus(sum, term)
            }),
            _ => {
                let left = graph.times(da, b);
                let right = graph.times(a, db);
                let product = graph.plus(left, right);
                graph.plus(product, dc)
            }
        }
    }

    /// One term of the chain rule: the function's slope by argument `which`, times that argument's slope, `inner`.
    fn chained(&mut self, function: Function, arguments: [Id; 3], which: usize, inner: Id) -> Id {
        if inner == Id::ZERO {
            return Id::ZERO;
        }
        let graph = &mut *self.graph;
        let outer = rules::partial(graph, function, arguments, which);
        let product = graph.times(outer, inner);
        let smooth_power = function == Function::Power
            && graph.value(arguments[1]).is_some_and(|exponent| !(0.0..1.0).contains(&exponent));
        if !self.guarded || smooth_power {
            return product;
        }
        let Some(at_cusp) = rules::at_cusp(graph, function, arguments) else { return product };
        // x**y has no slope by x where y is 0, nor by y where x is 0.
        let vanishing = if function == Function::Power { graph.times(inner, arguments[1 - which]) } else { inner };
        let flat = graph.binary(vanishing, Op::Equal, Id::ZERO);
        // Away from the cusp the formula stands, so that its own derivative is right.
        let guard = if graph.value(flat).is_none() { graph.binary(flat, Op::And, at_cusp) } else { flat };
        graph.choose(guard, Id::ZERO, product)
    }

    fn reduction(&mut self, id: Id, counter: Var) -> Id {
        let [count, body, _] = self.graph.operands(id);
        let slope = self.derive(body);
        if slope == Id::ZERO {
            return Id::ZERO;
        }
        let weight = self.graph.term_weight(id);
        let term = self.graph.times(weight, slope);
        self.graph.simplified(Kind::Reduce(Reduction::Sum, counter), &[count, term])
    }

    fn invocation(&mut self, id: Id, formula: FormulaId) -> Id {
        let arguments = self.graph.arguments(id);
        // Each way in which the result can change: by what in the body, and how fast that itself changes.
        let mut routes = Vec::new();
        for (parameter, &argument) in self.graph.formula(formula).parameters.clone().into_iter().zip(&arguments) {
            routes.push((Wrt::Node(self.graph.var(parameter)), self.derive(argument)));
        }
        // The body may depend on it directly: through memory, or through an array that was passed.
        let is_direct = match self.wrt {
            Wrt::Node(leaf) => match self.graph.kind(leaf) {
                Kind::Load(_) => true,
                Kind::Var(_) => false,
                _ => self.graph.reaches(self.graph.formula(formula).body, &|inner| inner == leaf),
            },
            Wrt::Element(..) | Wrt::Time | Wrt::Direction(_) => true,
        };
        if is_direct {
            routes.push((self.wrt, Id::ONE));
        }
        let mut sum = Id::ZERO;
        for (wrt, inner) in routes {
            if inner == Id::ZERO {
                continue;
            }
            let derived = self.derived_formula(formula, wrt);
            let mut arguments = arguments.clone();
            if let Wrt::Element(_, offset) = wrt {
                arguments.push(offset);
            }
            let outer = self.graph.invoke(derived, &arguments);
            let term = self.graph.times(outer, inner);
            sum = self.graph.plus(sum, term);
        }
        sum
    }

    /// The formula for a formula's derivative. One by an element takes that element's offset as one more argument.
    fn derived_formula(&mut self, formula: FormulaId, mut wrt: Wrt) -> FormulaId {
        let key = (formula, if let Wrt::Element(buffer, _) = wrt { Wrt::Element(buffer, Id::ZERO) } else { wrt });
        if let Some(&known) = self.graph.derived.get(&key) {
            return known;
        }
        let mut parameters = self.graph.formula(formula).parameters.clone();
        if let Wrt::Element(_, offset) = &mut wrt {
            let (parameter, node) = self.graph.new_var();
            parameters.push(parameter);
            *offset = node;
        }
        let derived = self.graph.begin_formula(parameters);
        self.graph.derived.insert(key, derived);
        let body = self.graph.derivative(self.graph.formula(formula).body, wrt);
        self.graph.end_formula(derived, body);
        derived
    }
}
