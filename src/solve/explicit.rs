//! The explicit method that a free run starts with, when the deck names none.

use super::compiled::built_in;
use crate::procedure::library::Method;
use relmath_runtime::driver::Request;

/// From this precision down, a method of high order is the faster.
const FINE_PRECISION: f64 = 2e-6;
/// VERN9 takes fewer steps than DOP853, but its interpolant costs three times as much. It wins up to this many points.
const FEW_POINTS: usize = 21;

/// One of the built-in explicit methods.
#[derive(Clone, Copy)]
pub(super) struct Explicit {
    name: &'static str,
    /// How far it is stable along the negative real axis.
    stability_limit: f64,
}

const TSIT5: Explicit = Explicit { name: "TSIT5", stability_limit: 3.5 };
const DOP853: Explicit = Explicit { name: "DOP853", stability_limit: 6.4 };
const VERN9: Explicit = Explicit { name: "VERN9", stability_limit: 4.5 };

impl Explicit {
    /// The one that suits a request's precision.
    pub fn for_precision(request: &Request, has_events: bool) -> Explicit {
        if request.precision >= FINE_PRECISION { TSIT5 } else { Explicit::of_high_order(request, has_events) }
    }

    /// The one for fine precision. Events are searched for with the interpolant, just as rows are found.
    pub fn of_high_order(request: &Request, has_events: bool) -> Explicit {
        if request.count <= FEW_POINTS && !has_events { VERN9 } else { DOP853 }
    }

    /// Its procedure, with a fixed step or not.
    pub fn method(self, fixed: bool) -> Method {
        built_in(self.name, fixed)
    }

    /// A request under which it hands stiff stretches to the stiff method.
    pub fn or_stiff(self, request: Request) -> Request {
        Request { stability_limit: Some(self.stability_limit), ..request }
    }
}
