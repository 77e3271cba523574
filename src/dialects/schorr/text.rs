//! Writes a formula with explicit `*`, `^` and parentheses, so that it can be read back.

use super::algebra::{Base, FUNCTIONS, Sum, Term};
use crate::limits::deeper;
use num_rational::BigRational;
use num_traits::{Signed, Zero};

/// A number that needs more decimal places is written as a fraction.
const MOST_PLACES: i32 = 39;

/// A positive number's digits, if it is whole or reads better as a decimal than as a fraction.
fn decimal(value: &BigRational, always: bool) -> Option<String> {
    if value.is_integer() {
        return Some(value.to_string());
    }
    let scaled = |places: i32| value * BigRational::from_integer(10.into()).pow(places);
    // A denominator without a factor of five, as in 3/8, reads better as it is.
    if !always && !(value.denom() % 5_u8).is_zero() {
        return None;
    }
    let places = (1..=MOST_PLACES).find(|&places| scaled(places).is_integer())?;
    let digits = format!("{:0>1$}", scaled(places).to_string(), places as usize + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places as usize);
    Some(format!("{whole}.{fraction}"))
}

/// A formula's text, in brackets unless it is one word.
fn enclosed(sum: &Sum) -> String {
    let text = write(sum);
    let is_simple = text.chars().all(|c| c.is_alphanumeric() || ".'".contains(c));
    if is_simple { text } else { format!("({text})") }
}

fn factor(base: &Base, exponent: &Sum) -> String {
    let base = match base {
        Base::Symbol(symbol) => format!("{}{}", symbol.name, "'".repeat(symbol.primes)),
        Base::Group(inner) => enclosed(inner),
        Base::Call(function, arguments) => match FUNCTIONS.iter().find(|known| known.1 == *function) {
            Some((name, _)) => format!("{name}({})", write(&arguments[0])),
            None => format!(
                "log.{}.({})",
                arguments[0].value().and_then(|base| decimal(&base, true)).unwrap_or_default(),
                write(&arguments[1])
            ),
        },
    };
    if *exponent == Sum::whole(1) { base } else { format!("{base}^{}", enclosed(exponent)) }
}

/// A term without its sign.
fn magnitude(term: &Term) -> String {
    let size = term.coefficient.abs();
    let mut above = Vec::new();
    let mut below = Vec::new();
    let top = match decimal(&size, false) {
        Some(digits) => digits,
        None => {
            below.push(size.denom().to_string());
            size.numer().to_string()
        }
    };
    if top != "1" {
        above.push(top);
    }
    for (base, exponent) in &term.factors {
        if exponent.value().is_some_and(|exponent| exponent.is_negative()) {
            below.push(factor(base, &exponent.negated()))
        } else {
            above.push(factor(base, exponent))
        }
    }
    let above = if above.is_empty() { "1".to_owned() } else { above.join("*") };
    match &below[..] {
        [] => above,
        [only] => format!("{above}/{only}"),
        _ => format!("{above}/({})", below.join("*")),
    }
}

/// A formula's text.
pub fn write(sum: &Sum) -> String {
    let signed = |(position, term): (usize, &Term)| {
        let sign = match (position, term.coefficient.is_negative()) {
            (0, false) => "",
            (0, true) => "-",
            (_, false) => " + ",
            (_, true) => " - ",
        };
        format!("{sign}{}", magnitude(term))
    };
    if sum.is_zero() { "0".to_owned() } else { deeper(|| sum.terms().iter().enumerate().map(signed).collect()) }
}
