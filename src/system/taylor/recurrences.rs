//! The recurrence that gives each node's coefficient of order k, for k from 1. That of order 0 is the node itself.
//!
//! Every smooth operation has the same kind of recurrence: a sum of multiples of its operands' coefficients of order k,
//! and of convolutions of lower orders (Griewank and Walther, Evaluating Derivatives, chapter 13). A function's comes
//! from u' = g a', where g is its slope as the differentiator has it. Only lower orders of g are needed, so g may hold
//! u itself, as it does for EXP.

use super::flatten::MOST_FACTORS;
use super::products::{Multiple, Products};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Id, Kind, Op, Reduction, Var, partial};
use crate::source::Span;
use relmath_runtime::driver::contract::{SLOPE, STATE};
use relmath_runtime::functions::Function::{self, *};
use std::collections::BTreeMap;

/// The sum of `left[j] * right[k - j]` for j from 1 to k - 1. If it is ramped, each term is also multiplied by j/k.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Convolution {
    pub left: Id,
    pub right: Id,
    pub is_ramped: bool,
}

/// A sum of multiples. Each weight is a node, and is taken at the current point.
#[derive(Default)]
pub struct Combination {
    pub convolutions: Vec<(Id, Convolution)>,
    pub operands: Vec<(Id, Id)>,
    /// While all the coefficients of this node are zero the sum is too, although its weights are not finite.
    pub vanishes_with: Option<Id>,
}

/// How a node that is not steady gets its coefficient.
pub enum Recurrence {
    Time,
    /// The component of z at this offset.
    State(Id),
    /// The highest derivative at this offset of z', in coupled equations.
    Slope(Id),
    Combination(Combination),
    /// That of the case which is taken at the current point.
    Choice {
        condition: Id,
        then: Id,
        otherwise: Id,
    },
    /// That of one side of a corner. The first coefficient of `gap` that is not zero tells which lies ahead.
    Corner {
        gap: Id,
        negative: Id,
        positive: Id,
    },
    Sum {
        counter: Var,
        count: Id,
        term: Id,
    },
}

/// The recurrences of a system. A node that has none is steady.
pub type Recurrences = BTreeMap<Id, Recurrence>;

impl Recurrence {
    /// The nodes whose coefficients it needs.
    fn needs(&self) -> Vec<Id> {
        match *self {
            Recurrence::Time | Recurrence::State(_) | Recurrence::Slope(_) => Vec::new(),
            Recurrence::Combination(ref sum) => {
                let factors = sum.convolutions.iter().flat_map(|(_, each)| [each.left, each.right]);
                sum.operands.iter().map(|operand| operand.1).chain(factors).collect()
            }
            Recurrence::Choice { then, otherwise, .. } => vec![then, otherwise],
            Recurrence::Corner { gap, negative, positive } => vec![gap, negative, positive],
            Recurrence::Sum { term, .. } => vec![term],
        }
    }

    /// Its convolutions.
    pub fn convolutions(&self) -> impl Iterator<Item = Convolution> {
        let listed = if let Recurrence::Combination(sum) = self { &sum.convolutions[..] } else { &[] };
        listed.iter().map(|each| each.1)
    }

    /// The node whose first coefficient that is not zero it asks for, if any.
    pub fn watches(&self) -> Option<Id> {
        match self {
            Recurrence::Corner { gap, .. } => Some(*gap),
            Recurrence::Combination(sum) => sum.vanishes_with,
            _ => None,
        }
    }
}

/// Adds the recurrences that a rewritten equation needs, or refuses a part of it.
pub fn gather(products: &mut Products, recurrences: &mut Recurrences, root: Id, span: Span) -> Result<()> {
    let mut waiting = vec![root];
    while let Some(id) = waiting.pop() {
        if products.is_steady(id) || recurrences.contains_key(&id) {
            continue;
        }
        products.graph.site = products.graph.site_of(id);
        let place = products.graph.trail(products.graph.site).next().unwrap_or(span);
        let recurrence = products.recurrence(id).map_err(|what| refusal(place, &what))?;
        waiting.extend(recurrence.needs());
        recurrences.insert(id, recurrence);
    }
    Ok(())
}

/// The error for something in the equations that has no recurrence.
pub fn refusal(span: Span, what: &str) -> Diagnostic {
    error(span, format!("Taylor coefficients cannot be computed for {what}"))
        .note("they cover arithmetic, powers, the elementary functions, sums and switches")
        .help("write USE AUTOMATIC, or another method that needs only the values of the equations")
}

fn plain(left: Id, right: Id) -> Convolution {
    Convolution { left, right, is_ramped: false }
}

fn ramped(left: Id, right: Id) -> Convolution {
    Convolution { left, right, is_ramped: true }
}

impl Products<'_> {
    /// The recurrence of a node, or the name of what has none.
    fn recurrence(&mut self, id: Id) -> std::result::Result<Recurrence, String> {
        let [a, b, c] = self.graph.operands(id);
        Ok(match self.graph.kind(id) {
            Kind::Load(STATE) => Recurrence::State(a),
            Kind::Load(SLOPE) => Recurrence::Slope(a),
            Kind::Load(_) => Recurrence::Time,
            Kind::If | Kind::Op(Op::Select) => Recurrence::Choice { condition: a, then: b, otherwise: c },
            Kind::Op(Op::Call(Abs)) => Recurrence::Corner { gap: a, negative: self.graph.negative(a), positive: a },
            Kind::Op(Op::Min) => Recurrence::Corner { gap: self.graph.minus(a, b), negative: a, positive: b },
            Kind::Op(Op::Max) => Recurrence::Corner { gap: self.graph.minus(a, b), negative: b, positive: a },
            Kind::Op(Op::Call(function)) => Recurrence::Combination(self.function(id, function)?),
            Kind::Op(op) => Recurrence::Combination(self.arithmetic(id, op)),
            Kind::Reduce(Reduction::Sum, counter) => Recurrence::Sum { counter, count: a, term: b },
            Kind::Reduce(Reduction::Max | Reduction::Min, counter) => {
                let term = self.extreme_term(id, counter);
                Recurrence::Sum { counter, count: a, term }
            }
            Kind::Reduce(..) => {
                return Err(format!("a PROD of more than {MOST_FACTORS} factors, or of a varying number"));
            }
            Kind::HostCall(_) => return Err(self.named("the table", id)),
            _ => return Err(self.named("the integral or the recursive formula", id)),
        })
    }

    /// A noun, followed by the name of what a node calls.
    fn named(&self, noun: &str, call: Id) -> String {
        let Some(span) = self.graph.trail(self.graph.site_of(call)).next() else { return noun.to_owned() };
        let text = span.excerpt().to_string();
        format!("{noun} {}", text.split('(').next().unwrap_or_default().trim())
    }

    /// The body of a MAX or a MIN in the first pass that reaches the extreme, and zero in the others.
    fn extreme_term(&mut self, extreme: Id, counter: Var) -> Id {
        let graph = &mut *self.graph;
        let [count, body, _] = graph.operands(extreme);
        let is_extreme = graph.binary(body, Op::Equal, extreme);
        let (searching, trial) = graph.new_var();
        let is_extreme = graph.rewrite(is_extreme, &mut |graph, id| match graph.kind(id) {
            Kind::Var(var) if var == counter => Some(trial),
            _ => (!graph.uses(id, counter)).then_some(id),
        });
        let first = graph.reduce(Reduction::First, searching, count, is_extreme);
        let pass = graph.var(counter);
        let is_first = graph.binary(pass, Op::Equal, first);
        graph.choose(is_first, body, Id::ZERO)
    }

    /// A combination without the terms that steady nodes make zero.
    fn combination(&mut self, operands: &[(Id, Id)], convolutions: &[(Id, Convolution)]) -> Combination {
        let mut sum =
            Combination { operands: operands.to_vec(), convolutions: convolutions.to_vec(), vanishes_with: None };
        sum.operands.retain(|&(_, operand)| !self.is_steady(operand));
        sum.convolutions.retain(|(_, each)| !self.is_steady(each.left) && !self.is_steady(each.right));
        sum
    }

    fn arithmetic(&mut self, id: Id, op: Op) -> Combination {
        let graph = &mut *self.graph;
        let [a, b, c] = graph.operands(id);
        let minus_one = graph.constant(-1.0);
        match op {
            Op::Add => self.combination(&[(Id::ONE, a), (Id::ONE, b)], &[]),
            Op::Subtract => self.combination(&[(Id::ONE, a), (minus_one, b)], &[]),
            Op::Negate => self.combination(&[(minus_one, a)], &[]),
            Op::Divide => {
                // From b u = a.
                let reciprocal = graph.over(Id::ONE, b);
                let back = graph.negative(reciprocal);
                let by_divisor = graph.times(back, id);
                self.combination(&[(reciprocal, a), (by_divisor, b)], &[(back, plain(id, b))])
            }
            Op::Multiply if a == b => {
                let twice = graph.plus(a, a);
                self.combination(&[(twice, a)], &[(Id::ONE, plain(a, a))])
            }
            // A product has zero for its third operand.
            _ => self.combination(&[(b, a), (a, b), (Id::ONE, c)], &[(Id::ONE, plain(a, b))]),
        }
    }

    fn function(&mut self, id: Id, function: Function) -> std::result::Result<Combination, String> {
        let arguments = self.graph.operands(id);
        let [a, b, _] = arguments;
        let mut sum = Combination::default();
        match function {
            Sqrt => sum = self.root(id, a),
            Power if self.is_steady(b) => sum = self.steady_power(id, a, b),
            Power => {
                let logarithm = self.graph.call(Ln, &[a]);
                let exponent = self.graph.times(b, logarithm);
                let exponent = self.rewritten(exponent);
                sum = self.combination(&[(id, exponent)], &[(Id::ONE, ramped(exponent, id))]);
            }
            // Between its jumps this is a - n b, for a fixed n.
            Mod | Remainder => {
                let by_divisor = partial(self.graph, function, arguments, 1);
                sum = self.combination(&[(Id::ONE, a), (by_divisor, b)], &[]);
            }
            // The slopes of these lead to ever new functions.
            Gamma | LnGamma | Polygamma | IncompleteGamma | IncompleteBeta | GammaDensity | BetaDensity | BesselJ0
            | BesselJ1 | BesselJ | BesselY0 | BesselY1 => return Err(self.named("the function", id)),
            _ => {
                for which in 0..function.arity() {
                    if !self.is_steady(arguments[which]) {
                        let slope = partial(self.graph, function, arguments, which);
                        let slope = self.multiple(slope);
                        self.add_chain(&mut sum, id, arguments[which], slope, function.arity() == 1);
                    }
                }
            }
        }
        Ok(sum)
    }

    /// Adds the share that one argument has in a function's series.
    fn add_chain(&mut self, sum: &mut Combination, id: Id, argument: Id, slope: Multiple, is_only_argument: bool) {
        sum.operands.push((self.graph.times(slope.factor, slope.core), argument));
        match self.inverted(slope.core) {
            // From q u' = c a', which needs no series for 1/q.
            Some(divisor) if is_only_argument => {
                sum.convolutions.push((self.graph.negative(slope.core), ramped(id, divisor)));
            }
            _ if self.is_steady(slope.core) => {}
            _ => sum.convolutions.push((slope.factor, ramped(argument, slope.core))),
        }
    }

    /// From u u = a.
    fn root(&mut self, id: Id, base: Id) -> Combination {
        let half = self.graph.constant(0.5);
        let weight = self.graph.over(half, id);
        let back = self.graph.negative(weight);
        let sum = self.combination(&[(weight, base)], &[(back, plain(id, id))]);
        Combination { vanishes_with: self.may_rest_at_zero(base), ..sum }
    }

    /// From a u' = p u a'.
    fn steady_power(&mut self, id: Id, base: Id, exponent: Id) -> Combination {
        let graph = &mut *self.graph;
        let reciprocal = graph.over(Id::ONE, base);
        let back = graph.negative(reciprocal);
        let rate = graph.times(exponent, reciprocal);
        let slope = graph.times(rate, id);
        let sum = self.combination(&[(slope, base)], &[(rate, ramped(base, id)), (back, ramped(id, base))]);
        Combination { vanishes_with: self.may_rest_at_zero(base), ..sum }
    }

    /// The base of a root or a power, unless it is a sum. That is most often a distance, and not worth watching.
    fn may_rest_at_zero(&self, base: Id) -> Option<Id> {
        (self.graph.kind(base) != Kind::Op(Op::Add)).then_some(base)
    }
}
