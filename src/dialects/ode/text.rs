//! Numbers, titles and `examine` listings, laid out as GNU ode lays them out.

use super::syntax::{Column, shown};
use crate::name::Name;
use crate::output::digits::Decimal;
use crate::syntax::ast::{Expr, ExprKind, Operator};

/// The significant digits of a number, unless the command line says.
pub const DEFAULT_DIGITS: usize = 7;

/// The fewest digits that a column has room for.
const NARROWEST: usize = 3;

/// As C's `% 9.*e` with `digits`, and without as its `%.7g`.
pub fn write_number(value: f64, digits: Option<usize>, out: &mut Vec<u8>) {
    if digits.is_some_and(|digits| digits < NARROWEST) {
        out.push(b' ');
    }
    if value.is_sign_negative() {
        out.push(b'-');
    } else if digits.is_some() {
        out.push(b' ');
    }
    if !value.is_finite() {
        return out.extend(if value.is_nan() { b"nan" } else { b"inf" });
    }
    let rounded = Decimal::exact(value, digits.unwrap_or(DEFAULT_DIGITS));
    if digits.is_none() && (-4..DEFAULT_DIGITS as i32).contains(&rounded.exponent) {
        return rounded.write_fixed((rounded.length() as i32 - 1 - rounded.exponent).max(0) as usize, out);
    }
    rounded.write_mantissa(digits.unwrap_or(rounded.length()) - 1, out);
    rounded.write_exponent(b'e', b'+', out);
}

/// As [`write_number`], into a string.
pub fn number(value: f64, digits: Option<usize>) -> String {
    let mut text = Vec::new();
    write_number(value, digits, &mut text);
    String::from_utf8_lossy(&text).into_owned()
}

/// A column's name, with the sign for what it shows.
pub fn heading(name: Name, column: Column) -> String {
    let suffix = match column {
        Column::Value => ' ',
        Column::Slope => '\'',
        Column::RelativeError => '?',
        Column::AbsoluteError => '!',
        Column::AccumulatedError => '~',
    };
    format!("{}{suffix}", shown(name))
}

/// The line of headings above the rows.
pub fn title(columns: &[(Name, Column)], digits: usize) -> String {
    columns
        .iter()
        .map(|&(name, column)| format!(" {:>1$}", heading(name, column), digits.max(NARROWEST) + 5))
        .collect::<Vec<_>>()
        .join(" ")
}

/// The stack operation that pushes a constant.
pub fn push(value: f64, digits: Option<usize>) -> String {
    format!("push {}", number(value, digits))
}

fn has_variable(expr: &Expr) -> bool {
    let mut found = false;
    expr.each_free(&mut Vec::new(), &mut |reference| found |= reference.arguments.is_empty());
    found
}

/// Adds the stack operations that would compute an expression. A constant one adds none and gives its value.
fn compile(
    expr: &Expr,
    code: &mut Vec<String>,
    digits: Option<usize>,
    constant: &mut dyn FnMut(&Expr) -> Option<f64>,
) -> Option<f64> {
    if !has_variable(expr)
        && let Some(value) = constant(expr)
    {
        return Some(value);
    }
    let push = |value: f64| push(value, digits);
    let mut operand =
        |expr: &Expr, code: &mut Vec<String>| crate::limits::deeper(|| compile(expr, code, digits, constant));
    match &expr.kind {
        ExprKind::Reference(reference) if reference.arguments.is_empty() => {
            code.push(format!("push \"{}\"", shown(reference.name.name)))
        }
        ExprKind::Reference(reference) => {
            for argument in &reference.arguments {
                let value = operand(argument, code);
                code.extend(value.map(push));
            }
            code.push(reference.name.name.text().to_lowercase().replace("ln", "log"));
        }
        ExprKind::Unary(_, inner) => {
            operand(inner, code);
            code.push("negate".to_owned());
        }
        ExprKind::Chain(first, rest) => {
            // Constants at the start of a chain are worked out together.
            let constants = rest.iter().take_while(|link| !has_variable(first) && !has_variable(&link.1)).count();
            let (lead, rest) = rest.split_at(constants.min(rest.len() - 1));
            let lead =
                (!lead.is_empty()).then(|| Expr { kind: ExprKind::Chain(first.clone(), lead.to_vec()), ..*expr });
            let value = operand(lead.as_ref().unwrap_or(first), code);
            code.extend(value.map(push));
            for (operator, right) in rest {
                let (value, word) = match (operator, operand(right, code)) {
                    (Operator::Power, Some(2.0)) => (None, "square"),
                    (Operator::Power, Some(3.0)) => (None, "cube"),
                    (Operator::Power, Some(0.5)) => (None, "sqrt"),
                    (Operator::Power, Some(-1.0)) => (None, "invert"),
                    (Operator::Power, value) => (value, "power"),
                    (Operator::Divide, None) => (None, "divide"),
                    (Operator::Divide, Some(divisor)) => (Some(1.0 / divisor), "multiply"),
                    (Operator::Multiply, value) => (value, "multiply"),
                    (Operator::Add, value) => (value, "add"),
                    (_, value) => (value, "subtract"),
                };
                code.extend(value.map(push));
                code.push(word.to_owned());
            }
        }
        _ => {}
    }
    None
}

/// The stack operations that `examine` lists for an expression. `constant` evaluates a part that has no variable.
pub fn code(expr: &Expr, digits: Option<usize>, constant: &mut dyn FnMut(&Expr) -> Option<f64>) -> Vec<String> {
    let mut code = Vec::new();
    let value = compile(expr, &mut code, digits, constant);
    code.extend(value.map(|value| push(value, digits)));
    code
}
