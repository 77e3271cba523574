//! Checks that a system is x'' = f(t, x), as the methods with positions and velocities need.

use super::explicit::ExplicitForm;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Kind};
use relmath_runtime::driver::contract::STATE;

/// Refuses an unknown that is not of second order, or a force that depends on a velocity.
pub(super) fn require(graph: &mut Graph, form: &ExplicitForm, method: &str) -> Result<()> {
    let advice = "for other systems, leave out the USE";
    let layout = &form.layout;
    if let Some(unknown) = layout.unknowns.iter().find(|unknown| unknown.order() != 2) {
        let name = unknown.name.name;
        let reason = match unknown.order() {
            0 => format!("{name} has no derivative"),
            order => format!("the highest derivative of {name} is {}", name.primed(order)),
        };
        let message = format!("{method} needs every unknown to be of second order, but {reason}");
        return Err(
            error(unknown.name.span, message).help(format!("write the system in the form X'' = F(T, X); {advice}"))
        );
    }
    for equation in &form.equations {
        let offsets = std::cell::RefCell::new(Vec::new());
        graph.reaches(equation.value, &|id| {
            if graph.kind(id) == Kind::Load(STATE) {
                offsets.borrow_mut().push(graph.operands(id)[0]);
            }
            false
        });
        for offset in offsets.into_inner() {
            let Some(place) = graph.lowest_offset(offset).filter(|&place| place >= layout.tail()) else { continue };
            let component = layout.component(place);
            let velocity = if graph.value(offset).is_some() { component.name() } else { component.array_name() };
            return Err(error(
                equation.span,
                format!("{method} needs forces that do not depend on a velocity, but this one depends on {velocity}"),
            )
            .help(format!("friction and magnetic forces need a general method; {advice}")));
        }
    }
    Ok(())
}
