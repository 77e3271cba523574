//! The parameters that a SOLVE's SENSITIVITY TO lists.

use super::runner::Runner;
use crate::data::{Datum, length, subscript_text};
use crate::diagnostic::{Result, error};
use crate::limits;
use crate::syntax::ast::{Expr, Named, Solve};
use crate::system::Parameter;

impl Runner<'_, '_> {
    /// Each scalar and each element, once.
    pub(super) fn parameters(&mut self, solve: &Solve) -> Result<Vec<Parameter>> {
        let mut parameters = Vec::new();
        for written in &solve.sensitivities {
            for parameter in self.parameters_in(written)? {
                check_start(solve, parameter.name)?;
                if !parameters.contains(&parameter) {
                    parameters.push(parameter);
                }
            }
            if parameters.len() > limits::SENSITIVITIES {
                let message = format!("this makes more parameters than the limit of {}", limits::SENSITIVITIES);
                return Err(error(written.span, message).help("list single elements, and SOLVE again for the rest"));
            }
        }
        Ok(parameters)
    }

    fn parameters_in(&mut self, written: &Expr) -> Result<Vec<Parameter>> {
        let world = &mut self.state.world;
        let advice = "list scalars, arrays or elements that have values, as in WITH SENSITIVITY TO K, X0, A<2>";
        let Some(reference) = written.reference().filter(|own| own.primes == 0 && own.arguments.is_empty()) else {
            return Err(error(written.span, "this is not the name of a parameter").help(advice));
        };
        let Named { name, span } = reference.name;
        let dimensions = match world.names.get(&name) {
            Some(Datum::Scalar(_)) => Default::default(),
            Some(Datum::Array(dimensions, _)) => dimensions.clone(),
            other => {
                let what = other.map_or("has no value".to_owned(), |datum| format!("is {}", datum.noun()));
                return Err(error(span, format!("{name} {what}, so it is no parameter"))
                    .help(advice)
                    .note("for an initial value, write INITIAL X = X0 and SENSITIVITY TO X0"));
            }
        };
        let elements = if reference.subscripts.is_empty() {
            0..length(&dimensions).min(limits::SENSITIVITIES + 1)
        } else {
            let subscripts = &reference.subscripts;
            let [offset] = world.evaluate(|lowerer| Ok([lowerer.offset(name, &dimensions, subscripts, span)?]))?;
            offset as usize..offset as usize + 1
        };
        let label = |element| format!("{name}{}", subscript_text(&dimensions, element));
        Ok(elements.map(|element| Parameter { name: reference.name, element, label: label(element) }).collect())
    }
}

/// Refuses a parameter that moves the start of the range, since the sensitivities would leave that out.
fn check_start(solve: &Solve, Named { name, span }: Named) -> Result<()> {
    let Some(steps) = solve.over.steps() else { return Ok(()) };
    let mut is_read = false;
    steps.start.each_free(&mut Vec::new(), &mut |reference| is_read |= reference.name.name == name);
    if !is_read {
        return Ok(());
    }
    Err(error(span, format!("the range starts at {name}, and sensitivities take the start as fixed"))
        .also(steps.start.span, "it starts here")
        .help(format!("start earlier, and let an event set the values at {name}")))
}
