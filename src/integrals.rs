//! Answers code that is working out an INTEGRAL. `ir/integral.rs` shows the loop that asks.

use crate::diagnostic::{Diagnostic, Result, number};
use crate::ir::Quadrature;
use relmath_runtime::quadrature::{Failure, Integration, MOST_PANELS};

/// The integrals in progress, outermost first.
#[derive(Default)]
pub struct Integrals {
    open: Vec<Integration>,
    /// The start of the range that was last named, and the value that was last found.
    start: f64,
    result: f64,
}

impl Integrals {
    /// Whether an integrand is being evaluated.
    pub fn is_busy(&self) -> bool {
        !self.open.is_empty()
    }

    /// Drops the integrals that a failure has cut short.
    pub fn abandon(&mut self) {
        self.open.clear();
    }

    /// Carries out one request.
    pub fn answer(&mut self, request: Quadrature, [a, b]: [f64; 2]) -> Result<f64> {
        match request {
            Quadrature::From => {
                self.start = b;
                Ok(a)
            }
            Quadrature::Point => {
                if !(b - self.start).is_finite() {
                    return Err(Diagnostic::unplaced("the range of this integral is longer than the limit of 1.8E308"));
                }
                if a == 0.0 {
                    self.open.push(Integration::new(self.start, b, self.is_busy()));
                }
                Ok(self.open.last().map_or(f64::NAN, Integration::point))
            }
            Quadrature::Take => {
                let Some(outcome) = self.open.last_mut().and_then(|open| open.take(b)) else { return Ok(0.0) };
                self.open.pop();
                self.result = outcome.map_err(explain)?;
                Ok(1.0)
            }
            Quadrature::Total => Ok(self.result),
        }
    }
}

fn explain(failure: Failure) -> Diagnostic {
    match failure {
        Failure::Diverges(place) => {
            Diagnostic::unplaced(format!("this integral diverges at {}, or converges too slowly there", number(place)))
                .help("if it is finite, make that point an end of the range, or change the variable to smooth it")
        }
        Failure::Unsettled(place) => {
            Diagnostic::unplaced(format!("this integral has not settled within the limit of {MOST_PANELS} panels"))
                .note(format!("its error is largest near {}", number(place)))
                .help("split the range, or change the variable so that the integrand waves less")
        }
    }
}
