//! Writes loops out, so that one switch is one node, in whichever equations and passes it stands.

use super::MOST_UNKNOWNS;
use crate::ir::{Graph, Id, Kind, Reduction, Stmt, Var};
use crate::system::clauses::Wrapper;
use crate::system::explicit::{Divisor, Equation, ExplicitForm};
use relmath_runtime::driver::contract::STATE;

/// A sum that takes more operations than this stays a loop, and its switches cannot be slid along.
const MOST_OPERATIONS: u32 = 5000;

/// One equation for each highest derivative, with no clauses. Gives nothing if a clause is not known yet.
pub fn equations(graph: &mut Graph, form: &ExplicitForm) -> Option<Vec<Equation>> {
    let mut equations = Vec::new();
    for equation in &form.equations {
        for pass in passes(graph, &equation.wrappers)? {
            let target = in_pass(graph, equation.target?, &pass);
            graph.value(target)?;
            let value = in_pass(graph, equation.value, &pass);
            let divisor = equation
                .divisor
                .map(|divisor| Divisor { coefficient: in_pass(graph, divisor.coefficient, &pass), ..divisor });
            let value = without_sums(graph, value);
            equations.push(Equation {
                span: equation.span,
                wrappers: Vec::new(),
                target: Some(target),
                value,
                divisor,
            });
        }
    }
    Some(equations)
}

/// A store, or a short loop of one that reads the unknowns, as plain stores.
pub fn stores(graph: &mut Graph, statement: Stmt) -> Vec<Stmt> {
    match &statement {
        &Stmt::Store { buffer, offset, value } => {
            vec![Stmt::Store { buffer, offset, value: without_sums(graph, value) }]
        }
        Stmt::Loop { counter, count, body, .. }
            if let [Stmt::Store { buffer, offset, value }] = body[..]
                && graph.reads(value, STATE)
                && let Some(passes) = passes(graph, &[Wrapper::For(*counter, *count)]) =>
        {
            let store = |pass: &Pass| {
                let value = in_pass(graph, value, pass);
                Stmt::Store { buffer, offset: in_pass(graph, offset, pass), value: without_sums(graph, value) }
            };
            passes.iter().map(store).collect()
        }
        _ => vec![statement],
    }
}

/// The value of each counter.
type Pass = Vec<(Var, Id)>;

fn in_pass(graph: &mut Graph, root: Id, pass: &Pass) -> Id {
    pass.iter().fold(root, |root, &(counter, value)| graph.substitute(root, counter, value))
}

fn passes(graph: &mut Graph, wrappers: &[Wrapper]) -> Option<Vec<Pass>> {
    let mut passes = vec![Pass::new()];
    for wrapper in wrappers {
        let mut inner = Vec::new();
        for pass in passes {
            let node = in_pass(graph, wrapper.node(), &pass);
            let value = graph.value(node)?;
            match *wrapper {
                Wrapper::If(_) if value == 0.0 => {}
                Wrapper::If(_) => inner.push(pass),
                Wrapper::For(..) if inner.len() as f64 + value > (MOST_UNKNOWNS * MOST_UNKNOWNS) as f64 => return None,
                Wrapper::For(counter, _) => {
                    for number in 0..value as usize {
                        inner.push([&pass[..], &[(counter, graph.count(number))]].concat());
                    }
                }
            }
        }
        passes = inner;
    }
    Some(passes)
}

/// Writes out each sum of a known count that has a switch in it, or stands in one.
fn without_sums(graph: &mut Graph, root: Id) -> Id {
    graph.rewrite(root, &mut |graph, id| {
        let [count, term, _] = graph.operands(id);
        match graph.kind(id) {
            _ if !graph.reads(id, STATE) || !graph.has_loop_or_call(id) => Some(id),
            Kind::Reduce(Reduction::Sum, counter) if graph.cost(id) <= MOST_OPERATIONS => {
                let mut sum = Id::ZERO;
                for number in 0..graph.value(count)? as usize {
                    let number = graph.count(number);
                    let term = graph.substitute(term, counter, number);
                    let term = crate::limits::deeper(|| without_sums(graph, term));
                    sum = graph.plus(sum, term);
                }
                Some(sum)
            }
            _ => None,
        }
    })
}
