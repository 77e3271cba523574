//! Watches a procedure's error fall with h, on nonlinear systems whose solutions are known.

use super::bench::{Bench, Steps, Trajectory, TrialSystem};
use crate::diagnostic::Result;

/// A system in `X@` and `Y@`, with its solution.
struct KnownSystem {
    equations: &'static str,
    /// Its range runs from zero to here.
    end: f64,
    solution: fn(f64) -> Vec<f64>,
}

const FIRST_ORDER: [KnownSystem; 3] = [
    KnownSystem {
        equations: "X@' = -Y@ + X@*(1 - X@**2 - Y@**2), Y@' = X@ + Y@*(1 - X@**2 - Y@**2)",
        end: 3.0,
        solution: |t| [t.cos(), t.sin()].map(|turn| turn / (1.0 + 3.0 * (-2.0 * t).exp()).sqrt()).into(),
    },
    KnownSystem {
        equations: "X@' = 2*T@*X@*LN(Y@), Y@' = -2*T@*Y@*LN(X@)",
        end: 1.75,
        solution: |t| vec![(t * t).sin().exp(), (t * t).cos().exp()],
    },
    KnownSystem {
        equations: "X@' = X@**2*COS(T@), Y@' = -Y@*X@*COS(T@)",
        end: 4.0,
        solution: |t| vec![1.0 / (2.0 - t.sin()), 2.0 - t.sin()],
    },
];

const SECOND_ORDER: [KnownSystem; 2] = [
    // A circular orbit.
    KnownSystem {
        equations: "X@'' = -X@/(X@**2 + Y@**2)**1.5, Y@'' = -Y@/(X@**2 + Y@**2)**1.5",
        end: 4.0,
        solution: |t| vec![t.cos(), t.sin(), -t.sin(), t.cos()],
    },
    // Fehlberg's problem.
    KnownSystem {
        equations: "X@'' = -4*T@**2*X@ - 2*Y@/(X@**2 + Y@**2)**.5, Y@'' = -4*T@**2*Y@ + 2*X@/(X@**2 + Y@**2)**.5",
        end: 2.0,
        solution: |t| {
            let (sin, cos) = (t * t).sin_cos();
            vec![cos, sin, -2.0 * t * sin, 2.0 * t * cos]
        },
    },
];

/// The known systems that suit a procedure, read for it.
pub struct Trials(Vec<Trial>);

struct Trial {
    known: &'static KnownSystem,
    system: TrialSystem,
}

/// The power of h with which an error falls, at the smallest steps where it is above rounding.
#[derive(Clone, Copy)]
pub struct Rate {
    pub order: usize,
    /// It was near that whole number over two halvings of h.
    pub is_settled: bool,
}

impl Trial {
    fn run(&self, bench: &mut Bench, steps: Steps) -> Result<Trajectory> {
        bench.run(&self.system, steps, &self.known.solution)
    }

    /// The largest error of a run.
    fn error(&self, bench: &mut Bench, steps: Steps) -> Result<f64> {
        let found = self.run(bench, steps)?;
        let mut error: f64 = 0.0;
        for step in 1..=steps.free {
            for (exact, found) in (self.known.solution)(step as f64 * steps.size).iter().zip(found.after(step)) {
                error = error.max((exact - found).abs());
            }
        }
        Ok(error)
    }

    /// None if the error is rounding already at the longest steps that the procedure can take.
    fn rate(&self, bench: &mut Bench, held: usize) -> Result<Option<Rate>> {
        /// Errors below this say nothing of the order.
        const ROUNDING: f64 = 2e-12;
        /// How near a settled rate is to its whole number.
        const NEAR: f64 = 0.25;
        let mut errors = Vec::new();
        for free in (2..=12).map(|doublings| 1 << doublings) {
            match self.error(bench, Steps { size: self.known.end / free as f64, held, free }) {
                Ok(error) if error < ROUNDING => break,
                Ok(error) => errors.push(error),
                // With long steps, even a sound method may fail.
                Err(_) => errors.clear(),
            }
        }
        bench.stop().check()?;
        let rates: Vec<f64> =
            errors.array_windows().rev().take(2).map(|[coarse, fine]| (coarse / fine).log2()).collect();
        Ok(rates.first().map(|last| Rate {
            order: last.round() as usize,
            is_settled: rates.len() == 2 && rates.iter().all(|rate| (rate - last.round()).abs() < NEAR),
        }))
    }
}

impl Trials {
    pub fn new(bench: &mut Bench) -> Result<Trials> {
        let all: &[KnownSystem] = if bench.is_second_order { &SECOND_ORDER } else { &FIRST_ORDER };
        let read =
            |known: &'static KnownSystem| Ok(Trial { known, system: bench.system(known.equations, &["X@", "Y@"])? });
        all.iter().map(read).collect::<Result<_>>().map(Trials)
    }

    /// Whether very many short steps come near the solution. They do not if the procedure is not zero-stable.
    pub fn converge(&self, bench: &mut Bench, held: usize) -> Result<bool> {
        const SIZE: f64 = 1e-5;
        const STEPS: usize = 4000;
        /// A hundredth of the way that the solution moves.
        const NEAR: f64 = SIZE * STEPS as f64 / 100.0;
        let trial = &self.0[0];
        // What cannot take even a few steps has a mistake, and that is reported.
        trial.run(bench, Steps { size: SIZE, held, free: 2 })?;
        let error = trial.error(bench, Steps { size: SIZE, held, free: STEPS });
        bench.stop().check()?;
        Ok(error.is_ok_and(|error| error < NEAR))
    }

    /// The lowest rate on any of the systems, after `held` exact steps.
    pub fn rate(&self, bench: &mut Bench, held: usize) -> Result<Option<Rate>> {
        let rates = self.0.iter().map(|trial| trial.rate(bench, held)).collect::<Result<Vec<_>>>()?;
        Ok(rates.into_iter().flatten().min_by_key(|rate| (rate.order, !rate.is_settled)))
    }

    /// The difference between a run and a longer one, which leaves out the cost of starting.
    pub fn evaluations_per_step(&self, bench: &mut Bench, held: usize) -> Result<f64> {
        const STEPS: usize = 12;
        /// So short that no method fails.
        const SIZE: f64 = 1e-6;
        let few = self.0[0].run(bench, Steps { size: SIZE, held, free: STEPS })?.evaluations as f64;
        let many = self.0[0].run(bench, Steps { size: SIZE, held, free: 2 * STEPS })?.evaluations as f64;
        Ok((many - few) / STEPS as f64)
    }
}
