//! What `relmath workspace` prints.

use super::records::joined;
use super::saving::{parameters, settings, sorted};
use crate::data::Datum;
use crate::diagnostic::{counted, number};
use crate::job::State;
use crate::name::Name;
use crate::output::digits::every_digit;

/// One line for each name, then the settings.
pub fn describe(state: &State) -> Vec<String> {
    let names =
        sorted(&state.world.names).into_iter().map(|(name, datum)| format!("{name:<12} {}", details(name, datum)));
    names.chain(settings(state)).collect()
}

fn size(dimensions: &[usize]) -> String {
    if dimensions.is_empty() { String::new() } else { format!(" <{}>", joined(dimensions).replace(' ', ",")) }
}

fn details(name: Name, datum: &Datum) -> String {
    match datum {
        Datum::Function(_, Some(table)) if name == Name::of_marks() => {
            counted(table.rows.marks.times().len(), "instant")
        }
        Datum::Scalar(value) => format!("scalar = {}", every_digit(*value)),
        Datum::Array(dimensions, _) => format!("array{}", size(dimensions)),
        Datum::Formula(formula) => format!("formula ({}) = {}", parameters(formula), formula.body.span.excerpt()),
        Datum::Function(dimensions, None) => format!("function{}, without values", size(dimensions)),
        Datum::Function(dimensions, Some(table)) => {
            let domain = &table.rows.domain;
            let first = number(domain.point(0));
            let last = number(domain.last());
            format!("table{} of {} points from {first} to {last}", size(dimensions), domain.count())
        }
        Datum::System(_) => "system".to_owned(),
        Datum::Procedure(_, None) => "procedure".to_owned(),
        Datum::Procedure(_, Some(_)) => "procedure, compiled".to_owned(),
    }
}
