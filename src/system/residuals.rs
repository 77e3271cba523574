//! A system's equations as they are written: F(t, z, z', p) = 0.
//!
//! t is a load of `ARGUMENT`, z of `STATE`, the highest derivatives are loads of `SLOPE`, and p is whatever else a
//! node reads. Nothing has been solved for yet, so this is the form for passes that classify or rewrite equations.

use super::clauses::{Wrapper, varies, within};
use super::items::Items;
use super::reactions::select_passes;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Op, Reduction, Wrt};
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::Equation;
use crate::syntax::made;
use relmath_runtime::driver::contract::SLOPE;

/// One equation, for each pass of its clauses. Its sides stay apart, so that `Y' = f` gives f with no rounding.
#[derive(Clone)]
pub(super) struct Residual {
    pub span: Span,
    pub wrappers: Vec<Wrapper>,
    pub left: Id,
    pub right: Id,
}

/// What an equation does with highest derivatives.
#[derive(Default)]
pub(super) struct Survey {
    /// The loads of those that it holds.
    pub derivatives: Vec<Id>,
    /// The operations that are not linear in them.
    pub nonlinear: Vec<Id>,
    /// One stands inside a sum, and so may be any number of them.
    pub is_summed: bool,
}

/// The value that an equation gives its derivative.
pub(super) struct Solved {
    pub value: Id,
    /// What was divided by to find it, if that could be zero.
    pub coefficient: Option<Id>,
}

/// Lowers each equation that its clauses do not rule out.
pub(super) fn lower(lowerer: &mut Lowerer, items: &Items) -> Result<Vec<Residual>> {
    items.equations.iter().filter_map(|equation| lower_one(lowerer, equation).transpose()).collect()
}

/// Lowers an equation, unless its clauses rule it out.
pub(super) fn lower_one(lowerer: &mut Lowerer, equation: &Equation) -> Result<Option<Residual>> {
    let span = equation.span;
    let mut wrappers = Vec::new();
    let sides = within(lowerer, &equation.clauses, &mut wrappers, &mut |lowerer| {
        Ok((lowerer.number(&equation.left)?, lowerer.number(&equation.right)?))
    })?;
    let Some((left, right)) = sides else { return Ok(None) };
    let graph = lowerer.at(span);
    if wrappers.iter().any(|wrapper| varies(graph, wrapper.node())) {
        return Err(error(span, "the clauses of an equation cannot depend on the unknowns or their variable")
            .help("write Y' = A IF condition, ELSE B"));
    }
    let right = if made::has_each_element(equation) { select_passes(graph, right) } else { right };
    Ok(Some(Residual { span, wrappers, left, right }))
}

impl Residual {
    /// F: the right side less the left.
    pub fn value(&self, graph: &mut Graph) -> Id {
        graph.site = Some(graph.new_site(self.span, None));
        graph.binary(self.right, Op::Subtract, self.left)
    }

    /// Finds its highest derivatives, and sees whether it is linear in them.
    pub fn survey(&self, graph: &mut Graph) -> Survey {
        let root = self.value(graph);
        let mut found = Survey::default();
        graph.explore(root, &mut |id| {
            let [in_first, in_second, _] = graph.operands(id).map(|operand| graph.reads(operand, SLOPE));
            let is_linear = match graph.kind(id) {
                _ if !graph.reads(id, SLOPE) => return false,
                Kind::Load(SLOPE) => {
                    found.derivatives.push(id);
                    !in_first
                }
                Kind::Op(Op::Add | Op::Subtract | Op::Negate) | Kind::Identity(_) => true,
                Kind::Op(Op::Multiply) => !(in_first && in_second),
                Kind::Op(Op::Divide) => !in_second,
                Kind::If => !in_first,
                Kind::Reduce(Reduction::Sum, _) => {
                    found.is_summed = true;
                    !in_first
                }
                _ => false,
            };
            if !is_linear {
                found.nonlinear.push(id);
            }
            true
        });
        found
    }

    /// Solves an equation that is linear in its one highest derivative.
    pub fn solved_for(&self, graph: &mut Graph, derivative: Id) -> Solved {
        if self.left == derivative && !graph.reads(self.right, SLOPE) {
            return Solved { value: self.right, coefficient: None };
        }
        let residual = self.value(graph);
        let rest = without_derivatives(graph, residual);
        let slope = graph.derivative(residual, Wrt::Node(derivative));
        let coefficient = graph.negative(slope);
        let value = graph.over(rest, coefficient);
        let may_vanish = value != Id::ZERO && graph.value(coefficient).is_none_or(|constant| constant == 0.0);
        Solved { value, coefficient: may_vanish.then_some(coefficient) }
    }
}

/// A node with zero in the place of each highest derivative.
pub(super) fn without_derivatives(graph: &mut Graph, root: Id) -> Id {
    graph.rewrite(root, &mut |graph, id| {
        if graph.kind(id) == Kind::Load(SLOPE) { Some(Id::ZERO) } else { (!graph.reads(id, SLOPE)).then_some(id) }
    })
}
