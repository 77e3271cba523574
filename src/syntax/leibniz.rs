//! Recognises derivatives written as `dx/dt`, so that an error can show them with primes.

use super::lexer::continues_name;
use crate::name::Name;

/// Something that looks like a derivative in Leibniz's notation.
pub struct Quotient {
    /// The name that Relmath reads above the stroke, such as DX.
    pub numerator: Name,
    /// The independent variable.
    pub variable: Name,
    primed: String,
}

impl Quotient {
    /// What to write in its place.
    pub fn advice(&self) -> String {
        format!("a derivative is written with primes, so this one is {}", self.primed)
    }
}

/// Each of `dx/dt`, `d(x)/dt`, `d/dt(x)`, `d2x/dt2` and `d^2x/dt^2` in a text.
pub fn quotients(text: &str) -> Vec<Quotient> {
    let text = text.to_uppercase().split_whitespace().collect::<String>().replace("**", "^");
    text.match_indices("/D").filter_map(|(at, _)| quotient(&text[..at], &text[at + 2..])).collect()
}

fn first_name(text: &str) -> &str {
    text.split(|c| !continues_name(c)).next().unwrap_or("")
}

fn quotient(before: &str, after: &str) -> Option<Quotient> {
    let is_digit = |c: char| c.is_ascii_digit();
    let above = before.rsplit(['+', '-', '*', '/', '=', ',']).next()?.trim_start_matches('(');
    let rest = above.strip_prefix('D')?.trim_start_matches('^');
    let function = rest.trim_start_matches(is_digit);
    let order: usize = rest[..rest.len() - function.len()].parse().unwrap_or(1);
    let function = if function.is_empty() { after.split_once('(')?.1 } else { function.trim_start_matches('(') };
    let function = first_name(function);
    let variable = if order > 1 { first_name(after).trim_end_matches(is_digit) } else { first_name(after) };
    if !function.starts_with(char::is_alphabetic) || variable.is_empty() || order > crate::limits::PRIMES {
        return None;
    }
    Some(Quotient {
        numerator: Name::new(first_name(above)),
        variable: Name::new(variable),
        primed: Name::new(function).primed(order),
    })
}
