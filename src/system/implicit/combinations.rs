//! Finds the constraints that hide in a singular mass matrix.
//!
//! In `C*(U' - V') = A` and `C*(V' - U') = B`, each equation holds highest derivatives, but their sum holds none. Gaussian
//! elimination on the coefficients shows that. It is done on the expressions, and beside them on numbers, which tell
//! what is zero. The parameters have their present values there, and whatever varies has one of no special kind.

use super::Chain;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Op, Reduction, Wrt};
use crate::lower::Lowerer;
use crate::source::Span;
use crate::system::clauses::{Wrapper, varies};
use crate::system::residuals::Residual;
use relmath_runtime::driver::contract::SLOPE;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A difference this small beside its terms is a zero with rounding in it.
const CANCELLED: f64 = 1e-12;
/// The equations are written out one by one, and at most this many.
const MOST_EQUATIONS: usize = 100_000;

/// A coefficient, as an expression and as a number.
#[derive(Clone, Copy)]
struct Coefficient {
    node: Id,
    sample: f64,
}

/// An equation: the sum of its coefficients times their highest derivatives, and the rest, is zero.
struct Row {
    coefficients: BTreeMap<Id, Coefficient>,
    rest: Id,
}

/// A node with the deck's values in the place of its parameters. The code then relies on those values.
fn at_present_values(lowerer: &mut Lowerer, root: Id) -> Id {
    let mut loads = Vec::new();
    let graph = &lowerer.program.graph;
    graph.explore(root, &mut |id| {
        loads.extend(matches!(graph.kind(id), Kind::Load(_)).then_some(id));
        graph.reads_memory(id)
    });
    let values: FxHashMap<Id, f64> =
        loads.into_iter().filter_map(|load| Some((load, lowerer.present_value(load)?))).collect();
    lowerer.graph().rewrite(root, &mut |graph, id| values.get(&id).map(|&value| graph.constant(value)))
}

/// The value of a coefficient, with a number of no special kind for each part that is not plain arithmetic.
fn sample(graph: &mut Graph, root: Id, samples: &mut FxHashMap<Id, f64>) -> f64 {
    let sampled = graph.rewrite(root, &mut |graph, id| match graph.kind(id) {
        Kind::Constant(_) | Kind::Op(Op::Add | Op::Subtract | Op::Multiply | Op::Divide | Op::Negate) => None,
        _ => {
            let next = 1.5 + (1.0 + samples.len() as f64 * 2.4).sin() / 2.0;
            Some(graph.constant(*samples.entry(id).or_insert(next)))
        }
    });
    graph.value(sampled).unwrap_or(1.0)
}

/// A node whose sums over highest derivatives are written out.
fn with_sums_written_out(graph: &mut Graph, root: Id) -> Id {
    graph.rewrite(root, &mut |graph, id| {
        let [count, body, _] = graph.operands(id);
        match (graph.kind(id), graph.value(count)) {
            _ if !graph.reads(id, SLOPE) => Some(id),
            (Kind::Reduce(Reduction::Sum, counter), Some(count)) if count <= MOST_EQUATIONS as f64 => {
                Some((0..count as usize).fold(Id::ZERO, |sum, pass| {
                    let pass = graph.count(pass);
                    let term = graph.substitute(body, counter, pass);
                    let term = with_sums_written_out(graph, term);
                    graph.plus(sum, term)
                }))
            }
            _ => None,
        }
    })
}

/// Adds one equation for each pass of an equation's clauses.
fn write_out(lowerer: &mut Lowerer, equation: Residual, into: &mut Vec<Residual>) -> Result<()> {
    lowerer.check_size(equation.span)?;
    let refusal = || {
        error(
            equation.span,
            format!("a singular mass matrix is limited to {MOST_EQUATIONS} equations, whose clauses do not change"),
        )
    };
    let Some((&outermost, inner)) = equation.wrappers.split_first() else {
        let [left, right] = [equation.left, equation.right].map(|side| with_sums_written_out(lowerer.graph(), side));
        into.push(Residual { left, right, ..equation });
        return if into.len() > MOST_EQUATIONS { Err(refusal()) } else { Ok(()) };
    };
    let passes = at_present_values(lowerer, outermost.node());
    let passes = lowerer.graph().value(passes).filter(|_| !varies(lowerer.graph(), passes)).ok_or_else(refusal)?;
    for pass in 0..passes as usize {
        let graph = lowerer.graph();
        let pass = graph.count(pass);
        let mut at_pass = |id: Id| outermost.as_loop().map_or(id, |(counter, _)| graph.substitute(id, counter, pass));
        let [left, right] = [equation.left, equation.right].map(&mut at_pass);
        let wrapper = |wrapper: &Wrapper| match *wrapper {
            Wrapper::For(counter, count) => Wrapper::For(counter, at_pass(count)),
            Wrapper::If(condition) => Wrapper::If(at_pass(condition)),
        };
        let wrappers = inner.iter().map(wrapper).collect();
        write_out(lowerer, Residual { span: equation.span, wrappers, left, right }, into)?;
    }
    Ok(())
}

impl Row {
    /// Takes a multiple of an earlier row from this one, so that the derivative `pivot` drops out.
    fn eliminate(&mut self, graph: &mut Graph, pivot: Id, earlier: &Row) {
        let Some(own) = self.coefficients.remove(&pivot) else { return };
        let divisor = earlier.coefficients[&pivot];
        let factor = Coefficient { node: graph.over(own.node, divisor.node), sample: own.sample / divisor.sample };
        for (&derivative, theirs) in earlier.coefficients.iter().filter(|entry| *entry.0 != pivot) {
            let ours = self.coefficients.remove(&derivative).unwrap_or(Coefficient { node: Id::ZERO, sample: 0.0 });
            let sample = ours.sample - factor.sample * theirs.sample;
            if sample.abs() > CANCELLED * ours.sample.abs() {
                let taken = graph.times(factor.node, theirs.node);
                self.coefficients.insert(derivative, Coefficient { node: graph.minus(ours.node, taken), sample });
            }
        }
        let taken = graph.times(factor.node, earlier.rest);
        self.rest = graph.minus(self.rest, taken);
    }

    fn as_equation(&self, graph: &mut Graph, span: Span) -> Residual {
        let right = self.coefficients.iter().fold(self.rest, |sum, (&derivative, coefficient)| {
            let term = graph.times(coefficient.node, derivative);
            graph.plus(sum, term)
        });
        Residual { span, wrappers: Vec::new(), left: Id::ZERO, right }
    }
}

/// The same equations, where each that adds no highest derivative to those before it is replaced by a constraint.
pub(super) fn expose_constraints(lowerer: &mut Lowerer, chains: &[Chain]) -> Result<Vec<Chain>> {
    let mut equations = Vec::new();
    for chain in chains {
        write_out(lowerer, chain.top().clone(), &mut equations)?;
    }
    // What stands anywhere in a function, as the voltage of a diode does, has no coefficient, and counts with the rest.
    let mut in_functions = FxHashSet::default();
    for equation in &equations {
        let graph = lowerer.graph();
        for operation in equation.survey(graph).nonlinear {
            graph.explore(operation, &mut |id| graph.reads(id, SLOPE) && in_functions.insert(id));
        }
    }
    let mut samples = FxHashMap::default();
    // The rows that have a pivot, in order, and for each pivot the number of its row.
    let mut rows: Vec<(Id, Row)> = Vec::new();
    let mut row_of: FxHashMap<Id, usize> = FxHashMap::default();
    let mut has_changed = false;
    for equation in &mut equations {
        let span = equation.span;
        let mut survey = equation.survey(lowerer.graph());
        survey.derivatives.retain(|derivative| !in_functions.contains(derivative));
        if survey.is_summed || survey.derivatives.is_empty() {
            continue;
        }
        let value = equation.value(lowerer.graph());
        let linear: FxHashSet<Id> = survey.derivatives.iter().copied().collect();
        let rest = lowerer.graph().rewrite(value, &mut |_, id| linear.contains(&id).then_some(Id::ZERO));
        let mut row = Row { coefficients: BTreeMap::new(), rest };
        for &derivative in &survey.derivatives {
            let slope = lowerer.graph().derivative(value, Wrt::Node(derivative));
            let node = at_present_values(lowerer, slope);
            let sample = sample(lowerer.graph(), node, &mut samples);
            if sample != 0.0 {
                row.coefficients.insert(derivative, Coefficient { node, sample });
            }
        }
        if row.coefficients.len() < survey.derivatives.len() {
            *equation = row.as_equation(lowerer.graph(), span);
            has_changed = true;
        }
        while let Some(&earliest) = row.coefficients.keys().filter_map(|derivative| row_of.get(derivative)).min() {
            let (pivot, earlier) = &rows[earliest];
            row.eliminate(lowerer.graph(), *pivot, earlier);
            lowerer.check_size(span)?;
        }
        // A constant is the safest pivot, since it cannot pass through zero.
        let merit = |coefficient: &Coefficient| {
            (lowerer.program.graph.value(coefficient.node).is_some(), coefficient.sample.abs().to_bits())
        };
        match row.coefficients.iter().max_by_key(|(_, coefficient)| merit(coefficient)) {
            Some((&pivot, _)) => {
                row_of.insert(pivot, rows.len());
                rows.push((pivot, row));
            }
            None => {
                *equation = row.as_equation(lowerer.graph(), span);
                has_changed = true;
            }
        }
    }
    if !has_changed {
        return Err(error(chains[0].top().span, "no highest derivatives cancel in these equations"));
    }
    Ok(equations.into_iter().map(|equation| Chain::new(equation, 1)).collect())
}
