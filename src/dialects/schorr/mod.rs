//! Schorr's language for analytic differentiation (H. Schorr, The Computer Journal, 1965).
//!
//! A formula goes from the normal form of `algebra` into the IR, through the one differentiator, and back.

pub mod algebra;
mod lexer;
mod text;

use super::tokens;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Graph, Id, Kind, Op, Wrt};
use crate::limits::deeper;
use crate::name::Name;
use crate::source::{File, Span};
use algebra::{Base, FUNCTIONS, Standing, Sum, Symbol};
use num_rational::BigRational;
use num_traits::Signed;
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/schorr.rs"
);

/// No formula has more parts, written out.
const LARGEST: usize = 300_000;

pub struct Equation {
    span: Span,
    sides: [Sum; 2],
}

/// The grammar's actions.
pub struct Builder {
    file: File,
    symbols: FxHashMap<Name, Symbol>,
}

fn rational(span: Span, text: &str) -> Result<BigRational> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let ratio =
        (text.len() <= 1000).then(|| format!("0{whole}{fraction}/1{}", "0".repeat(fraction.len())).parse().ok());
    ratio.flatten().ok_or_else(|| error(span, "this number has more digits than the limit of 1000"))
}

impl Builder {
    fn span(&self, start: u32, end: u32) -> Span {
        Span { file: self.file, start, end }
    }

    fn number(&self, span: Span) -> Result<Sum> {
        rational(span, &span.text()).map(Sum::number)
    }

    fn symbol(&self, key: Name) -> Sum {
        match self.symbols[&key] {
            Symbol { standing: Standing::Independent, primes: primes @ 1.., .. } => Sum::whole(i32::from(primes == 1)),
            symbol => Sum::base(Base::Symbol(symbol)),
        }
    }

    fn product(&self, span: Span, factors: Vec<Sum>) -> Result<Sum> {
        within_limit(Sum::product(factors), span)
    }

    fn divisor_first(&self, span: Span, mut run: Vec<Sum>) -> Result<Vec<Sum>> {
        run[0] = self.power(run[0].clone(), span, vec![Sum::whole(-1)])?;
        Ok(run)
    }

    fn power(&self, base: Sum, span: Span, exponent: Vec<Sum>) -> Result<Sum> {
        let exponent = Sum::product(exponent);
        if base.is_zero() && exponent.value().is_some_and(|exponent| exponent.is_negative()) {
            return Err(error(span, "division by zero"));
        }
        within_limit(base.power(&exponent), span)
    }

    fn apply(&self, span: Span, name: &str, argument: Vec<Sum>) -> Result<Sum> {
        let argument = Sum::product(argument);
        Ok(match name {
            "sqrt" => Sum::call(Function::Sqrt, vec![argument]),
            "log" => {
                let base = Sum::number(rational(span, span.text()["log.".len()..span.text().len() - 1].trim())?);
                if base.is_zero() || base == Sum::whole(1) {
                    return Err(error(span, "the base of a logarithm cannot be 0 or 1"));
                }
                Sum::call(Function::LogBase, vec![base, argument])
            }
            _ => Sum::call(
                FUNCTIONS.iter().find(|known| known.0 == name).map_or(Function::Acosh, |known| known.1),
                vec![argument],
            ),
        })
    }
}

fn within_limit(sum: Sum, span: Span) -> Result<Sum> {
    if sum.size() <= LARGEST {
        Ok(sum)
    } else {
        Err(error(span, format!("this formula grows past the limit of {LARGEST} parts")))
    }
}

/// Carries formulas into the IR and back. Numbers go as variables, so that none is rounded.
#[derive(Default)]
struct Bridge {
    graph: Graph,
    leaves: BTreeMap<Sum, Id>,
    formulas: FxHashMap<Id, Sum>,
    symbols: BTreeMap<Symbol, Id>,
}

impl Bridge {
    fn leaf(&mut self, formula: Sum) -> Id {
        let id = *self.leaves.entry(formula.clone()).or_insert_with(|| self.graph.new_var().1);
        self.formulas.insert(id, formula);
        id
    }

    fn lower(&mut self, sum: &Sum) -> Id {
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

    fn raise(&mut self, id: Id, span: Span) -> Result<Sum> {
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

    fn partial(&mut self, of: Id, by: Id, span: Span) -> Result<Sum> {
        let slope = self.graph.plain_derivative(of, Wrt::Node(by));
        self.raise(slope, span)
    }
}

fn tidiest(sum: Sum) -> Sum {
    Some(sum.expanded()).filter(|expanded| expanded.size() <= sum.size() + sum.size() / 8).unwrap_or(sum)
}

/// The total derivative by the independent variable.
fn differentiate(sum: &Sum, span: Span) -> Result<Sum> {
    let mut bridge = Bridge::default();
    let (root, mut parts) = (bridge.lower(sum), Vec::new());
    for (symbol, id) in bridge.symbols.clone().into_iter().filter(|symbol| symbol.0.standing != Standing::Constant) {
        let inner = if symbol.standing == Standing::Dependent {
            Sum::base(Base::Symbol(Symbol { primes: symbol.primes + 1, ..symbol }))
        } else {
            Sum::whole(1)
        };
        parts.push(Sum::product([bridge.partial(root, id, span)?, inner]));
    }
    within_limit(tidiest(Sum::total(parts)), span)
}

/// Isolates the highest derivative, in which a differentiated equation is linear.
fn solved([left, right]: &[Sum; 2], span: Span) -> Result<[Sum; 2]> {
    let mut bridge = Bridge::default();
    let root = bridge.lower(&Sum::total([left.clone(), right.negated()]));
    let highest = bridge
        .symbols
        .iter()
        .filter(|symbol| symbol.0.primes > 0)
        .rev()
        .max_by_key(|symbol| symbol.0.primes)
        .map(|(&symbol, &id)| (symbol, id));
    let unsolvable = || error(span, "the result holds no derivative of a dependent variable to solve for");
    let (symbol, id) = highest.ok_or_else(unsolvable)?;
    let rest = bridge.graph.rewrite(root, &mut |_, node| (node == id).then_some(Id::ZERO));
    let (coefficient, rest) = (tidiest(bridge.partial(root, id, span)?), tidiest(bridge.raise(rest, span)?));
    let starts_negative = coefficient.terms().first().ok_or_else(unsolvable)?.coefficient.is_negative();
    let (above, below) = if starts_negative { (rest, coefficient.negated()) } else { (rest.negated(), coefficient) };
    Ok([Sum::base(Base::Symbol(symbol)), Sum::product([above, below.power(&Sum::whole(-1))])])
}

/// One line for each statement of a program, or with `is_bare` for a lone equation.
pub fn derivatives(
    file: File,
    is_bare: bool,
    order: usize,
    solves: bool,
    warn: impl FnMut(&Diagnostic),
) -> Result<Vec<String>> {
    let source = file.text();
    let lexer::Lexer { tokens, symbols, warnings, .. } = lexer::Lexer::read(file, &source, is_bare)?;
    warnings.iter().take(crate::limits::ERRORS_SHOWN).for_each(warn);
    let builder = Builder { file, symbols };
    let parsed = if is_bare {
        grammar::EquationParser::new().parse(&builder, tokens).map(|only| vec![only])
    } else {
        grammar::ProgramParser::new().parse(&builder, tokens)
    };
    let line = |Equation { span, mut sides }| {
        for _ in 0..order {
            sides = [differentiate(&sides[0], span)?, differentiate(&sides[1], span)?];
        }
        let [left, right] = if solves { solved(&sides, span)? } else { sides };
        Ok(format!("{} = {}", text::write(&left), text::write(&right)))
    };
    parsed.map_err(|fault| tokens::explain(file, fault))?.into_iter().map(line).collect()
}
