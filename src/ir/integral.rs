//! An integral as nodes, and its derivative.
//!
//! The host chooses the points, so an integral is a search for the first pass after which it wants no more:
//!
//! ```text
//! Total(First(pass: Take(x, integrand(x))))    where x = Point(From(pass, start), end)
//! ```
//!
//! Those requests must keep their order, so the loop is the body of a formula, which no pass over equations enters.

use super::{Effect, Graph, Id, Kind, Op, Quadrature, Reduction, Var, Wrt};
use relmath_runtime::functions::Function;

/// More passes than the host ever asks for.
const PASSES: f64 = 1e8;
/// The step of a central difference, as a part of the value. It leaves about eight digits of a slope.
const DIFFERENCE_STEP: f64 = 1e-5;

impl Graph {
    fn request(&mut self, request: Quadrature, operands: &[Id]) -> Id {
        self.node(Kind::HostCall(Effect::Quadrature(request)), operands)
    }

    /// The integral of `integrand` as `variable` runs from `start` to `end`.
    pub fn integral(&mut self, variable: Var, [start, end]: [Id; 2], integrand: Id) -> Id {
        let mut parameters = Vec::new();
        let mut arguments = Vec::new();
        let mut pass_in = |graph: &mut Graph, argument: Id| {
            let known = arguments.iter().position(|&known| known == argument);
            let at = known.unwrap_or_else(|| {
                arguments.push(argument);
                parameters.push(graph.new_var().0);
                parameters.len() - 1
            });
            graph.var(parameters[at])
        };
        // What may be differentiated by becomes an argument, so that a Jacobian sees which unknowns are read.
        let outer: Vec<Var> = self.free_vars(integrand).iter().copied().filter(|&var| var != variable).collect();
        let has_cases = self.reaches(integrand, &|id| self.kind(id) == Kind::If);
        let integrand = self.rewrite(integrand, &mut |graph, id| {
            let is_input = match graph.kind(id) {
                Kind::Var(_) | Kind::Identity(1..) => true,
                // A subscript may be valid only in its own case.
                Kind::Load(_) => !has_cases || graph.value(graph.operands(id)[0]).is_some(),
                _ => false,
            };
            (is_input && graph.free_vars(id).iter().all(|var| outer.contains(var))).then(|| pass_in(graph, id))
        });
        // The ends are arguments of their own, even where the integrand reads the same values.
        let ends = [start, end].map(|end| {
            let (parameter, node) = self.new_var();
            arguments.push(end);
            parameters.push(parameter);
            node
        });
        let formula = self.begin_formula(parameters);
        let (counter, pass) = self.new_var();
        let from = self.request(Quadrature::From, &[pass, ends[0]]);
        let point = self.request(Quadrature::Point, &[from, ends[1]]);
        let integrand = self.substitute(integrand, variable, point);
        let total = self.total(counter, point, integrand);
        let is_empty = self.binary(ends[0], Op::Equal, ends[1]);
        let body = self.choose(is_empty, Id::ZERO, total);
        self.end_formula(formula, body);
        self.invoke(formula, &arguments)
    }

    fn total(&mut self, counter: Var, point: Id, integrand: Id) -> Id {
        // The point comes first, so that it is asked for once, whichever cases of the integrand read it.
        let is_done = self.request(Quadrature::Take, &[point, integrand]);
        let passes = self.constant(PASSES);
        let search = self.reduce(Reduction::First, counter, passes, is_done);
        self.request(Quadrature::Total, &[search])
    }

    /// Whether a node is the body that [`Graph::integral`] gives its formula: zero for an empty range, or a `Total`.
    pub fn is_integral(&self, id: Id) -> bool {
        self.kind(id) == Kind::If
            && self.kind(self.operands(id)[2]) == Kind::HostCall(Effect::Quadrature(Quadrature::Total))
    }

    /// The derivative of such a body, by Leibniz's rule.
    pub(super) fn integral_derivative(&mut self, body: Id, wrt: Wrt) -> Id {
        let [is_empty, _, total] = self.operands(body);
        let search = self.operands(total)[0];
        let Kind::Reduce(_, counter) = self.kind(search) else { unreachable!("a total is that of a search") };
        let [point, integrand, _] = self.operands(self.operands(search)[1]);
        let [from, end, _] = self.operands(point);
        let start = self.operands(from)[1];
        if let Wrt::Node(by) = wrt {
            if by == start || by == end {
                let value = self.rewrite(integrand, &mut |_, id| (id == point).then_some(by));
                return if by == end { value } else { self.negative(value) };
            }
            if let Kind::Var(var) = self.kind(by)
                && self.reaches(integrand, &|id| self.decides(id) && self.uses(id, var) && self.uses(id, counter))
            {
                return self.central_difference(body, var);
            }
        }
        let slope = self.derivative(integrand, wrt);
        if slope == Id::ZERO {
            return Id::ZERO;
        }
        let total = self.total(counter, point, slope);
        self.choose(is_empty, Id::ZERO, total)
    }

    /// The slope of an integral in which a jump moves with the variable. The integrand's own slope would miss that.
    fn central_difference(&mut self, body: Id, by: Var) -> Id {
        let value = self.var(by);
        let size = self.call(Function::Abs, &[value]);
        let size = self.choose(size, size, Id::ONE);
        let step = self.with(size, Op::Multiply, DIFFERENCE_STEP);
        let [above, below] = [Op::Add, Op::Subtract].map(|op| {
            let moved = self.binary(value, op, step);
            self.substitute(body, by, moved)
        });
        let rise = self.binary(above, Op::Subtract, below);
        let run = self.with(step, Op::Multiply, 2.0);
        self.binary(rise, Op::Divide, run)
    }
}
