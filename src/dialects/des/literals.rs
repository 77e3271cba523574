//! The numbers that DES writes as words. Four huge ones stand for special values, as they do in saved states.

use crate::source::Span;
use std::f64::consts::PI;

/// The value of a variable of the solver's that has no meaning yet.
pub const UNDEFINED: f64 = 1e308;
/// What a division by zero gives.
pub const INFINITE: f64 = 1e307;
/// The value of a variable that nothing has set.
pub const UNKNOWN: f64 = 1e306;
const BLANK: f64 = 1e305;
const NAMED_NUMBERS: [(&str, f64); 8] = [
    ("UNDEFINED", UNDEFINED),
    ("INFINITE", INFINITE),
    ("UNKNOWN", UNKNOWN),
    ("BLANK", BLANK),
    ("INFINITY", INFINITE),
    ("TRUE", 1.0),
    ("FALSE", 0.0),
    ("PI", PI),
];

/// The value of a number, or of a word such as PI.
pub fn literal(text: &str) -> Option<f64> {
    let named = NAMED_NUMBERS.iter().find(|known| known.0 == text).map(|known| known.1);
    named.or_else(|| text.parse().ok().filter(|value: &f64| value.is_finite()))
}

/// The name by which a special number is shown.
pub fn special_name(value: f64) -> Option<&'static str> {
    match value {
        UNDEFINED => Some("UNDEFINED"),
        INFINITE => Some("INFINITE"),
        UNKNOWN => Some("UNKNOWN"),
        BLANK => Some("_____"),
        _ => None,
    }
}

/// The only word of an expression, brackets aside.
pub fn lone_word(text: &[Span]) -> Option<String> {
    let runs: Vec<_> = text.iter().map(|run| run.text()).collect();
    let mut words = runs.iter().flat_map(|run| run.split_whitespace()).filter(|word| !matches!(*word, "(" | ")"));
    let first = words.next()?;
    words.next().is_none().then(|| first.to_owned())
}

/// Whether an expression is just TRUE or FALSE.
pub fn is_truth_value(text: &[Span]) -> bool {
    matches!(lone_word(text).as_deref(), Some("TRUE" | "FALSE"))
}
