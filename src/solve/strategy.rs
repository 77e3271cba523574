//! Which method a SOLVE takes, and what it does when that fails.

use super::compiled::built_in;
use super::problem::{Choice, Failed};
use super::runs::{Finished, Runs};
use crate::diagnostic::{Result, error};
use crate::procedure::library::{AUTOMATIC, Method};
use relmath_runtime::driver::contract::Stepping;
use relmath_runtime::driver::{Reason, Request};

/// From this precision down, AUTOMATIC starts with a method of high order.
const FINE_PRECISION: f64 = 2e-6;
/// VERN9 takes fewer steps than DOP853, but its interpolant costs three times as much. It wins up to this many points.
const FEW_POINTS: usize = 21;

/// An explicit method that AUTOMATIC may start with, and how far it is stable along the negative real axis.
#[derive(Clone, Copy)]
struct Explicit {
    name: &'static str,
    stability_limit: f64,
}

const TSIT5: Explicit = Explicit { name: "TSIT5", stability_limit: 3.5 };
const DOP853: Explicit = Explicit { name: "DOP853", stability_limit: 6.4 };
const VERN9: Explicit = Explicit { name: "VERN9", stability_limit: 4.5 };

impl Runs<'_> {
    fn has_events(&self) -> bool {
        !self.compiled.model.system.events.is_empty()
    }

    /// The explicit method that suits the problem's precision.
    fn explicit_method(&self) -> Explicit {
        let request = &self.problem.request;
        if request.precision >= FINE_PRECISION {
            TSIT5
        } else if request.count <= FEW_POINTS && !self.has_events() {
            VERN9
        } else {
            DOP853
        }
    }

    /// Whether the system is within what STANDARD can do.
    fn suits_standard(&self) -> bool {
        !self.has_events() && !self.compiled.model.jumps_in_time
    }

    fn first_method(&self) -> Method {
        match &self.problem.choice {
            Choice::Method(method) => method.clone(),
            Choice::Default if self.suits_standard() => built_in("STANDARD", false),
            Choice::Default => built_in(self.explicit_method().name, false),
            &Choice::Automatic { fixed } => built_in(self.explicit_method().name, fixed),
        }
    }

    /// Reports what is wrong with the system or its method, whatever the initial values.
    pub fn check(&mut self) -> Result<()> {
        let method = self.first_method();
        let prepared = self.compiled.prepare(&method)?;
        let stepping = self.compiled.prepared[prepared].lowered.plan.stepping;
        if let Some(&event) = self.compiled.model.event_spans.first()
            && stepping != Stepping::Free
        {
            let message = format!("events need a method that steps freely, and {} does not", method.name());
            return Err(error(event, message).help(match self.problem.choice {
                Choice::Automatic { .. } => "leave out WITH FIXED STEP SIZE",
                _ => "write USE AUTOMATIC",
            }));
        }
        self.check_pairing(&method)
    }

    /// Solves the problem in the way that it chooses.
    pub fn solve(&mut self, initial: &[f64]) -> std::result::Result<Finished, Failed> {
        let problem = self.problem;
        match &problem.choice {
            Choice::Method(method) => self.run(method, &problem.request, initial, ()),
            &Choice::Automatic { fixed } => self.automatic(initial, fixed),
            Choice::Default => self.standard_if_possible(initial),
        }
    }

    fn automatic(&mut self, initial: &[f64], fixed: bool) -> std::result::Result<Finished, Failed> {
        let explicit = self.explicit_method();
        let request = Request { stability_limit: Some(explicit.stability_limit), ..self.problem.request };
        let finished = self.run(&built_in(explicit.name, fixed), &request, initial, ())?;
        Ok(Finished { procedure: AUTOMATIC.to_owned(), ..finished })
    }

    fn standard_if_possible(&mut self, initial: &[f64]) -> std::result::Result<Finished, Failed> {
        let problem = self.problem;
        if self.suits_standard() {
            match self.run(&built_in("STANDARD", false), &problem.request, initial, ()) {
                Err(Failed { halt: Some((Reason::StepFloor | Reason::NotFinite, last)), .. }) => {
                    let at = problem.at(last.time);
                    let note = error(
                        problem.span,
                        format!("STANDARD reached its smallest step at {at}, so AUTOMATIC takes over"),
                    );
                    self.notes.push(note.help("to start with it, write USE AUTOMATIC").into_note());
                }
                result => return result,
            }
        }
        self.automatic(initial, false)
    }
}
