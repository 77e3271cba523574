//! The message for a name that has no meaning, with the likeliest advice.

use super::Lowerer;
use crate::data::Datum;
use crate::diagnostic::{Diagnostic, error};
use crate::name::Name;
use crate::syntax::ast::{Named, Reference};
use crate::syntax::kinds::SPECIAL_FUNCTIONS;
use relmath_runtime::functions::Function;

/// How much of a line is searched for a table's argument. A generated deck may have very long lines.
const CHARACTERS_SEARCHED: usize = 500;

/// What to write for the ATAN2 of other languages, whose arguments come in the other order.
fn advice_on_angles(call: &Reference) -> Option<String> {
    let to_degrees = match call.name.name.word() {
        "ATAN2" | "ARCTAN2" | "DATAN2" | "ATN2" => "",
        "ATAN2D" | "ATAND2" => "*180/PI",
        _ => return None,
    };
    let arguments = match &call.arguments[..] {
        [y, x] => format!("{}, {}", x.span.excerpt(), y.span.excerpt()),
        _ => "X, Y".to_owned(),
    };
    Some(format!("ATAN takes X first, so write ATAN({arguments}){to_degrees}"))
}

/// The built-in function that a name such as ARCSIN stands for.
fn without_arc(name: Name) -> Option<String> {
    let short = format!("A{}", name.text().strip_prefix("ARC")?);
    let is_built_in = Function::named(&short).next().is_some();
    is_built_in.then_some(short)
}

impl Lowerer<'_> {
    /// What to say of a name that has no meaning.
    pub(super) fn lacks(&self) -> &'static str {
        self.context.as_ref().map_or("has no value", |context| context.lacks())
    }

    /// The error for a reference to a name that has no meaning.
    pub(super) fn undefined(&self, reference: &Reference) -> Diagnostic {
        if reference.arguments.is_empty() {
            self.undefined_value(reference.name)
        } else {
            self.undefined_function(reference)
        }
    }

    fn undefined_value(&self, named @ Named { name, span }: Named) -> Diagnostic {
        let fault = error(span, format!("{name} {}", self.lacks()));
        if name.text() == "Π" {
            return fault.help("write PI");
        }
        if self.context.is_none() && self.is_argument_of_table(named) {
            return fault.help(format!("to go through the points of the table, end the statement with FOR ALL {name}"));
        }
        if name.text() == "E" {
            return fault.help("for a power of e, write EXP(X)");
        }
        let fault = fault.suggest(name.text(), self.known_names().into_iter().map(Name::text));
        if fault.has_advice() {
            return fault;
        }
        fault.help(format!("assign it first, as in {name} = 1"))
    }

    fn undefined_function(&self, call: &Reference) -> Diagnostic {
        let Named { name, span } = call.name;
        let fault = error(span, format!("no function is named {name}"));
        if let Some(short) = without_arc(name) {
            return fault.help(format!("did you mean {short}?"));
        }
        if let Some(advice) = advice_on_angles(call) {
            return fault.help(advice);
        }
        if name.text() == "Π" {
            return fault.help("write PI");
        }
        let known = self.known_names().into_iter().map(Name::text);
        let built_in = Function::ALL.iter().flat_map(|function| function.names().iter().copied());
        let fault = fault.suggest(name.text(), known.chain(built_in.chain(SPECIAL_FUNCTIONS).map(Into::into)));
        if fault.has_advice() {
            return fault;
        }
        fault.help(format!("define {name}(X) = ... or SOLVE for {name} first; to multiply, write {name}*(...)"))
    }

    fn known_names(&self) -> Vec<Name> {
        let mut known: Vec<Name> = self.names().keys().copied().chain(self.locals.names()).collect();
        if let Some(context) = &self.context {
            known.extend(context.names());
        }
        known
    }

    /// Whether the line of a name also has it as the lone argument of a table.
    fn is_argument_of_table(&self, Named { name, span }: Named) -> bool {
        let text = span.file.text();
        let start = text[..span.start as usize].rfind('\n').map_or(0, |at| at + 1);
        let line: String = text[start..]
            .chars()
            .take_while(|&c| c != '\n')
            .take(CHARACTERS_SEARCHED)
            .filter(|&c| c != '\'')
            .collect::<String>()
            .to_uppercase();
        self.names().iter().any(|(table, datum)| {
            matches!(datum, Datum::Function(_, Some(_))) && line.contains(&format!("{table}({name})"))
        })
    }
}
