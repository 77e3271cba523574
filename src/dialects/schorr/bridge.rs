//! Carries formulas into the IR and back, so that the one differentiator can work on them.

use super::algebra::{Base, Sum, Symbol};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Op, Wrt};
use crate::limits::deeper;
use crate::source::Span;
use num_rational::BigRational;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// No formula has more parts, written out.
const LARGEST: usize = 300_000;

/// The same formula, unless it has grown too large.
pub fn within_limit(sum: Sum, span: Span) -> Result<Sum> {
    if sum.size() <= LARGEST {
        Ok(sum)
    } else {
        Err(error(span, format!("this formula grows past the limit of {LARGEST} parts")))
    }
}

/// A graph, with the formula that each of its nodes stands for. Numbers go in as variables, so that none is rounded.
#[derive(Default)]
pub struct Bridge {
    pub graph: Graph,
    leaves: BTreeMap<Sum, Id>,
    formulas: FxHashMap<Id, Sum>,
    /// The node of each name that has been met.
    pub symbols: BTreeMap<Symbol, Id>,
}

impl Bridge {
    fn leaf(&mut self, formula: Sum) -> Id {
        let id = *self.leaves.entry(formula.clone()).or_insert_with(|| self.graph.new_var().1);
        self.formulas.insert(id, formula);
        id
    }

    /// The node of a formula.
    pub fn lower(&mut self, sum: &Sum) -> Id {
        let mut total = Vec::new();
        for term in sum.terms() {
            let mut product = self.leaf(Sum::number(term.coefficient.clone()));
            for (base, exponent) in &term.factors {
                let base = deeper(|| self.base(base));
                let exponent = if *exponent == Sum::whole(1) { Id::ONE } else { self.lower(exponent) };
                let power = self.graph.power(base, exponent);
                product = self.graph.times(product, power);
            }
            total.push(product);
        }
        // A balanced tree keeps the collecting of a long sum from taking the square of its length.
        while total.len() > 1 {
            total = total
                .chunks(2)
                .map(|pair| self.graph.plus(pair[0], pair.get(1).copied().unwrap_or(Id::ZERO)))
                .collect();
        }
        total.pop().unwrap_or_else(|| self.leaf(Sum::default()))
    }

    fn base(&mut self, base: &Base) -> Id {
        match base {
            Base::Symbol(symbol) => {
                let id = self.leaf(Sum::base(base.clone()));
                *self.symbols.entry(*symbol).or_insert(id)
            }
            Base::Group(inner) => self.lower(inner),
            Base::Call(function, arguments) => {
                let arguments: Vec<Id> = arguments.iter().map(|argument| self.lower(argument)).collect();
                self.graph.call(*function, &arguments)
            }
        }
    }

    /// The formula of a node.
    pub fn raise(&mut self, id: Id, span: Span) -> Result<Sum> {
        if let Some(known) = self.formulas.get(&id) {
            return Ok(known.clone());
        }
        let operands =
            deeper(|| self.graph.children(id).map(|child| self.raise(child, span)).collect::<Result<Vec<Sum>>>())?;
        let formula = match (self.graph.kind(id), &operands[..]) {
            (Kind::Op(Op::Add), _) => Sum::total(operands),
            (Kind::Op(Op::Subtract), [a, b]) => Sum::total([a.clone(), b.negated()]),
            (Kind::Op(Op::Negate), [a]) => a.negated(),
            (Kind::Op(Op::Multiply), _) => Sum::product(operands),
            (Kind::Op(Op::Divide), [a, b]) => Sum::product([a.clone(), b.power(&Sum::whole(-1))]),
            (Kind::Op(Op::Call(function)), _) => Sum::call(function, operands),
            _ => self
                .graph
                .value(id)
                .and_then(BigRational::from_float)
                .map(Sum::number)
                .ok_or_else(|| error(span, "this formula has no derivative"))?,
        };
        self.formulas.insert(id, within_limit(formula.clone(), span)?);
        Ok(formula)
    }

    /// The derivative of one node by another, as a formula.
    pub fn partial(&mut self, of: Id, by: Id, span: Span) -> Result<Sum> {
        let slope = self.graph.plain_derivative(of, Wrt::Node(by));
        self.raise(slope, span)
    }
}
