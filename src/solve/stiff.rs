//! The implicit method that takes over when a system proves stiff, and what its steps cost.
//!
//! RODAS5P takes few steps, but factors a matrix in each. BDF takes more, and keeps its factors for many of them.

use super::compiled::built_in;
use crate::procedure::library::Method;
use relmath_runtime::linear::Work;

/// Up to this many unknowns an implicit step costs about as much as an explicit one, and RODAS5P is the faster.
pub(super) const FEW_UNKNOWNS: usize = 64;
/// BDF wins when a factorisation costs more solutions than this.
const DEAR_FACTORS: f64 = 7.0;
/// Nanoseconds that an explicit stage takes for each unknown, and for each entry of the Jacobian, as [`Work`] counts.
const STAGE_PER_UNKNOWN: f64 = 1.0;
const STAGE_PER_ENTRY: f64 = 0.2;

/// One of the built-in implicit methods.
#[derive(Clone, Copy)]
pub(super) struct Stiff {
    name: &'static str,
    /// What a step takes on average.
    factorisations: f64,
    solutions: f64,
    /// Its evaluations and its work on vectors, in explicit stages.
    stages: f64,
}

const RODAS5P: Stiff = Stiff { name: "RODAS5P", factorisations: 1.0, solutions: 8.0, stages: 14.0 };
const BDF: Stiff = Stiff { name: "BDF", factorisations: 0.12, solutions: 1.5, stages: 8.0 };

/// The stiff method that suits a system.
#[derive(Clone, Copy)]
pub(super) struct StiffChoice {
    stiff: Stiff,
    /// What its step costs, in explicit stages, unless that is too little to weigh.
    pub price: Option<f64>,
}

impl StiffChoice {
    /// The choice for a system of few unknowns.
    pub const SMALL: StiffChoice = StiffChoice { stiff: RODAS5P, price: None };

    /// The choice for a larger system, whose Jacobian has this many entries.
    pub fn weigh(unknowns: usize, entries: usize, work: Work) -> StiffChoice {
        let stiff = if work.factor > DEAR_FACTORS * work.solve { BDF } else { RODAS5P };
        let stage = unknowns as f64 * STAGE_PER_UNKNOWN + entries as f64 * STAGE_PER_ENTRY;
        let algebra = stiff.factorisations * work.factor + stiff.solutions * work.solve;
        StiffChoice { stiff, price: Some(stiff.stages + algebra / stage) }
    }

    /// Its procedure.
    pub fn method(self) -> Method {
        built_in(self.stiff.name, false)
    }
}
