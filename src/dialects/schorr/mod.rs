//! Schorr's language for analytic differentiation (H. Schorr, The Computer Journal, 1965).
//!
//! The `lexer` splits runs of letters into declared names, and the grammar builds each formula in the normal form of
//! `algebra`. The `bridge` takes it into the IR, through the one differentiator, and back. `text` writes the result.

pub mod algebra;
mod bridge;
mod lexer;
mod text;

use super::tokens;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::Id;

use crate::name::Name;
use crate::source::{File, Span};
use algebra::{Base, FUNCTIONS, Standing, Sum, Symbol};
use bridge::{Bridge, within_limit};
use num_rational::BigRational;
use num_traits::Signed;
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/schorr.rs"
);

/// One statement of a program.
pub struct Equation {
    span: Span,
    sides: [Sum; 2],
}

/// The grammar's actions.
pub struct Builder {
    file: File,
    symbols: FxHashMap<Name, Symbol>,
}

/// The exact value of a decimal number.
fn rational(span: Span, text: &str) -> Result<BigRational> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    const MOST_DIGITS: usize = 1000;
    if text.len() <= MOST_DIGITS
        && let Ok(ratio) = format!("0{whole}{fraction}/1{}", "0".repeat(fraction.len())).parse()
    {
        return Ok(ratio);
    }
    Err(error(span, format!("this number has more digits than the limit of {MOST_DIGITS}")))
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

    /// The factors after a `/`, of which only the first divides.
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

/// A formula multiplied out, unless that makes it more than an eighth longer.
fn tidiest(sum: Sum) -> Sum {
    let expanded = sum.expanded();
    if expanded.size() <= sum.size() + sum.size() / 8 { expanded } else { sum }
}

/// The total derivative by the independent variable.
fn differentiate(sum: &Sum, span: Span) -> Result<Sum> {
    let mut bridge = Bridge::default();
    let root = bridge.lower(sum);
    let mut parts = Vec::new();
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
    let coefficient = tidiest(bridge.partial(root, id, span)?);
    let rest = tidiest(bridge.raise(rest, span)?);
    let starts_negative = coefficient.terms().first().ok_or_else(unsolvable)?.coefficient.is_negative();
    let above = if starts_negative { rest } else { rest.negated() };
    let below = if starts_negative { coefficient.negated() } else { coefficient };
    Ok([Sum::base(Base::Symbol(symbol)), Sum::product([above, below.power(&Sum::whole(-1))])])
}

/// One line for each statement of a program, or with `is_bare` for a lone equation.
pub fn derivatives(
    file: File,
    is_bare: bool,
    order: usize,
    solves: bool,
    mut warn: impl FnMut(&Diagnostic),
) -> Result<Vec<String>> {
    let source = file.text();
    let lexer::Lexer { tokens, symbols, warnings, .. } = lexer::Lexer::read(file, &source, is_bare)?;
    for warning in warnings.iter().take(crate::limits::ERRORS_SHOWN) {
        warn(warning);
    }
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
