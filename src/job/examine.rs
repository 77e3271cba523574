//! EXAMINE, which finds the order, the cost and the stability limit of a procedure by trying it.

use super::runner::Runner;
use super::stability;
use super::trials::Bench;
use crate::diagnostic::{Result, number};
use crate::store::Store;
use crate::syntax::ast::ProcedureName;

/// A nonlinear system whose solution is known. `@` keeps its names apart from the deck's.
struct KnownSystem {
    equations: &'static str,
    /// Its range runs from zero to here.
    end: f64,
    solution: fn(f64) -> [f64; 2],
}

const KNOWN_SYSTEMS: [KnownSystem; 3] = [
    KnownSystem {
        equations: "X@' = -Y@ + X@*(1 - X@**2 - Y@**2), Y@' = X@ + Y@*(1 - X@**2 - Y@**2), INITIAL X@=.5, Y@=0",
        end: 3.0,
        solution: |t| [t.cos(), t.sin()].map(|turn| turn / (1.0 + 3.0 * (-2.0 * t).exp()).sqrt()),
    },
    KnownSystem {
        equations: "X@' = 2*T@*X@*LN(Y@), Y@' = -2*T@*Y@*LN(X@), INITIAL X@=1, Y@=EXP(1)",
        end: 1.75,
        solution: |t| [(t * t).sin().exp(), (t * t).cos().exp()],
    },
    KnownSystem {
        equations: "X@' = X@**2*COS(T@), Y@' = -Y@*X@*COS(T@), INITIAL X@=.5, Y@=2",
        end: 4.0,
        solution: |t| [1.0 / (2.0 - t.sin()), 2.0 - t.sin()],
    },
];
/// Errors below this are rounding, and say nothing of the order.
const ROUNDING: f64 = 2e-13;
/// With fewer steps than this over a known system, even a sound method may fail.
const ENOUGH_STEPS: usize = 512;

/// The power of h with which the error falls on one system, at the smallest steps where it is above rounding.
fn order_on(bench: &mut Bench, system: &KnownSystem) -> Result<f64> {
    let items = bench.parse(system.equations);
    let mut errors = Vec::new();
    for steps in (2..=12).map(|doublings| 1 << doublings) {
        let rows = match bench.run(&items, system.end / steps as f64, steps) {
            Ok(solution) => solution.rows,
            Err(_) if steps < ENOUGH_STEPS && !bench.stop().is_set() => continue,
            // What runs for a few short steps, but not for many, diverges.
            Err(_) => return bench.run(&items, 1e-3, 8).map(|_| 0.0),
        };
        let mut error: f64 = 0.0;
        for (row, values) in rows.values.chunks(rows.width).enumerate() {
            for (exact, found) in (system.solution)(rows.domain.point(row)).into_iter().zip(values) {
                error = error.max((exact - found).abs());
            }
        }
        if error < ROUNDING && errors.len() > 1 {
            break;
        }
        errors.push(error);
    }
    Ok(if let [.., coarse, fine] = errors[..] { (coarse / fine).log2() } else { 0.0 })
}

/// The difference between a run and one twice as long, which leaves out the cost of starting.
fn evaluations_per_step(bench: &mut Bench) -> Result<f64> {
    /// More than a multi-step method takes to start.
    const STEPS: usize = 12;
    /// So short that no method fails.
    const STEP: f64 = 1e-6;
    let items = bench.parse(KNOWN_SYSTEMS[0].equations);
    let few = bench.run(&items, STEP, STEPS)?.statistics.counts.evaluations as f64;
    let many = bench.run(&items, STEP, 2 * STEPS)?.statistics.counts.evaluations as f64;
    Ok((many - few) / STEPS as f64)
}

impl Runner<'_, '_> {
    pub(super) fn examine(&mut self, wanted: ProcedureName) -> Result<()> {
        // The job has no further use for the text of the test systems.
        Store::default().enter(|| {
            let mut bench = Bench::new(wanted, &self.state.world)?;
            let mut order = f64::MAX;
            for system in &KNOWN_SYSTEMS {
                order = order.min(order_on(&mut bench, system)?);
            }
            // Adding zero turns -0 into 0.
            self.console.line(&format!("ORDER {}", order.round().max(0.0) + 0.0))?;
            let evaluations = (evaluations_per_step(&mut bench)? * 100.0).round() / 100.0;
            self.console.line(&format!("EVALUATIONS PER STEP {}", number(evaluations)))?;
            let limit = match stability::limit(&mut bench)? {
                Some(limit) => number((-limit * 1e3).round() / 1e3),
                None => "NONE: STABLE ON THE WHOLE NEGATIVE AXIS".to_owned(),
            };
            self.console.line(&format!("STABILITY LIMIT {limit}"))
        })
    }
}
