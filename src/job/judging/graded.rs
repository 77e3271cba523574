//! Finds an order from the polynomials that a procedure gets exactly.
//!
//! In a graded system, each unknown has a weight w, and its solution is a multiple of t^w. Its derivative is a sum of
//! all the products of lighter unknowns that have the right weight. A step's error in it is then a multiple of h^w, and
//! that multiple is a weighted sum of the order conditions of order w. So a method of order p is exact up to weight p,
//! at any step size, and plainly wrong at the next. No limit of small h is needed, which rounding would spoil.

use super::bench::{Bench, Steps, TrialSystem};
use crate::diagnostic::Result;

/// The heaviest unknowns of the systems that are tried, until a procedure fails on one.
const WEIGHTS: [usize; 3] = [8, 16, 32];
/// The unknowns of each weight. With only one, different order conditions would get the same factor.
const FAMILIES: [&str; 2] = ["X", "Y"];
/// How much the equations of each family take from each family, and from t. Any unrelated numbers would do.
const MIXTURES: [[f64; 3]; 2] = [[0.29, 0.13, 0.17], [0.07, 0.37, 0.23]];

/// A multiple of a power of t.
#[derive(Clone, Copy)]
struct Monomial {
    factor: f64,
    power: usize,
}

impl Monomial {
    fn at(self, time: f64) -> f64 {
        self.factor * time.powi(self.power as i32)
    }

    fn derivative(self) -> Monomial {
        Monomial { factor: self.factor * self.power as f64, power: self.power - 1 }
    }
}

/// A graded system with its solution.
struct Graded {
    system: TrialSystem,
    solution: Vec<Monomial>,
}

impl Graded {
    /// The terms, weight by weight, of z' = 1/(1 - u) or z'' = 1/(1 - u), where u is a mixture of z and t.
    fn new(bench: &mut Bench, heaviest: usize) -> Result<Graded> {
        let primes = if bench.is_second_order { "''" } else { "'" };
        let order = primes.len();
        let mut items = Vec::new();
        let mut unknowns = Vec::new();
        let mut solution = Vec::new();
        // For each family and weight, the factors of u and of g = 1/(1 - u).
        let mut u = FAMILIES.map(|_| vec![0.0]);
        let mut g = FAMILIES.map(|_| vec![1.0]);
        for weight in 1..=heaviest {
            // Integration divides by this. u makes up for it, or else long chains of unknowns would count for nothing.
            let divisor = (weight.max(order) + 1 - order..=weight).product::<usize>().max(1) as f64;
            let factors = [0, 1].map(|family| g[family][weight.saturating_sub(order)] / divisor);
            for (family, name) in FAMILIES.iter().enumerate() {
                let derivative = match weight.checked_sub(order) {
                    None => "0".to_owned(),
                    Some(0) => "1".to_owned(),
                    Some(lighter) => format!("G{name}@{lighter}"),
                };
                items.push(format!("{name}@{weight}{primes} = {derivative}"));
                unknowns.push(format!("{name}@{weight}"));
                solution.push(Monomial { factor: factors[family], power: weight });

                let [of_x, of_y, of_t] = MIXTURES[family];
                let of_t = if weight == 1 { of_t } else { 0.0 };
                u[family].push(divisor * (of_x * factors[0] + of_y * factors[1]) + of_t);
                let next = (1..=weight).map(|part| u[family][part] * g[family][weight - part]).sum();
                g[family].push(next);
                if weight + order <= heaviest {
                    let time = if weight == 1 { format!(" + {of_t}*T@") } else { String::new() };
                    items.push(format!("U{name}@{weight} = {divisor}*({of_x}*X@{weight} + {of_y}*Y@{weight}){time}"));
                    let products: String =
                        (1..weight).map(|part| format!(" + U{name}@{part}*G{name}@{}", weight - part)).collect();
                    items.push(format!("G{name}@{weight} = U{name}@{weight}{products}"));
                }
            }
        }
        if bench.is_second_order {
            solution.extend(solution.clone().into_iter().map(Monomial::derivative));
        }
        Ok(Graded { system: bench.system(&items.join(", "), &unknowns)?, solution })
    }

    fn state(&self, time: f64) -> Vec<f64> {
        self.solution.iter().map(|monomial| monomial.at(time)).collect()
    }

    /// For each step after time zero, the error of each unknown, in units of its value at the end of the first.
    fn errors(&self, bench: &mut Bench, steps: Steps) -> Result<Vec<Vec<f64>>> {
        let found = bench.run(&self.system, steps, &|time| self.state(time))?;
        let errors = |taken: usize| {
            let time = taken as f64 * steps.size;
            let pairs = self.solution.iter().zip(found.after(taken));
            pairs.map(|(exact, found)| (found - exact.at(time)) / exact.at(steps.size)).collect()
        };
        Ok((1..=steps.free).map(errors).collect())
    }

    /// The places in a state, from the lowest power to the highest.
    fn by_power(&self) -> Vec<(usize, usize)> {
        let mut places: Vec<_> = self.solution.iter().map(|monomial| monomial.power).enumerate().collect();
        places.sort_by_key(|&(_, power)| power);
        places
    }
}

/// Whether two errors, in units that take out the step size, are one error of the method's formulas.
fn agree(first: f64, second: f64) -> bool {
    /// Rounding differs from one step size to another by far more than this.
    const SHARE: f64 = 1e-4;
    (first - second).abs() <= SHARE * first.abs()
}

/// The order that a procedure shows on a graded system.
#[derive(Clone, Copy)]
pub struct Shown {
    pub order: usize,
    /// The first error is slight, as that of a slip in a late digit is. A rate of convergence might not show it.
    pub is_slight: bool,
}

/// The order of the steps that follow `held` exact ones. There is none to be found in this way if the errors are no
/// powers of h, as when a formula holds SIN(H).
pub fn order(bench: &mut Bench, held: usize) -> Result<Option<Shown>> {
    /// An error of less than this share of a value is slight.
    const SLIGHT: f64 = 1e-3;
    /// Large, so that iterations do not stop early; and not a power of two apart, so that they round differently.
    const SIZES: [f64; 2] = [0.5, 0.37];
    /// An error of this share of a value is taken for rounding, of the coefficients or of the arithmetic.
    const ROUNDING: f64 = 1e-11;
    /// A multi-step method rounds values from about this many steps away, and these are much larger.
    const REACH: f64 = 16.0;
    /// A few more steps than the first are judged, in case they are not all alike.
    const JUDGED: usize = 2;
    let reach = if bench.traits.is_multi_step { REACH } else { JUDGED as f64 };
    for heaviest in WEIGHTS {
        let graded = Graded::new(bench, heaviest)?;
        let [Ok(first), Ok(second)] = SIZES.map(|size| graded.errors(bench, Steps { size, held, free: JUDGED })) else {
            return bench.stop().check().map(|()| None);
        };
        for (place, power) in graded.by_power() {
            for step in 0..JUDGED {
                let error = first[step][place];
                let rounding = |steps: f64| ROUNDING * steps.powi(power as i32);
                if error.abs() > rounding(step as f64 + 1.0) && agree(error, second[step][place]) {
                    let lost = if bench.traits.is_multi_step {
                        1 + usize::from(sums_twice(bench, &graded, held, place))
                    } else {
                        1
                    };
                    return Ok(Some(Shown { order: power.saturating_sub(lost), is_slight: error.abs() < SLIGHT }));
                }
                if error.abs() > rounding(reach) {
                    return Ok(None);
                }
            }
        }
    }
    Ok(WEIGHTS.last().map(|&order| Shown { order, is_slight: false }))
}

/// Whether the errors of the steps add up as the square of their number, which costs one order more. They do in a
/// method with a double root at 1, such as Störmer's.
fn sums_twice(bench: &mut Bench, graded: &Graded, held: usize, place: usize) -> bool {
    /// Enough for the other roots to have died away.
    const STEPS: usize = 16;
    graded.errors(bench, Steps { size: 0.25, held, free: 2 * STEPS }).is_ok_and(|errors| {
        let ratio = errors[2 * STEPS - 1][place] / errors[STEPS - 1][place];
        (3.0..5.0).contains(&ratio)
    })
}

/// The lowest power that a procedure gets wrong at some fractions of a step of its own choosing, up to `heaviest`.
fn first_wrong_power(bench: &mut Bench, heaviest: usize, fractions: &[f64]) -> Result<Option<usize>> {
    /// More than at a fixed step, since there is no second run by which to tell rounding.
    const ROUNDING: f64 = 1e-8;
    let graded = Graded::new(bench, heaviest)?;
    let found = bench.step_freely(&graded.system, &|time| graded.state(time), fractions)?;
    let is_wrong = |&(place, _): &(usize, usize)| {
        let exact = graded.solution[place];
        found
            .samples
            .iter()
            .any(|(time, state)| (state[place] - exact.at(*time)).abs() > ROUNDING * exact.at(found.size))
    };
    Ok(graded.by_power().into_iter().find(is_wrong).map(|(_, power)| power))
}

/// The order that a procedure settles on when it chooses its own steps.
pub fn free_order(bench: &mut Bench) -> Result<Option<usize>> {
    for heaviest in WEIGHTS {
        if let Some(power) = first_wrong_power(bench, heaviest, &[1.0])? {
            return Ok(Some(power.saturating_sub(1)));
        }
    }
    Ok(None)
}

/// The order of a procedure's interpolant, which is no more than `order`, that of its steps.
pub fn dense_order(bench: &mut Bench, order: usize) -> Result<usize> {
    /// Not the middle of the step, where the leading error of a symmetric interpolant may vanish.
    const FRACTIONS: [f64; 2] = [0.31, 0.83];
    let heaviest = (order + 1).max(WEIGHTS[0]);
    Ok(first_wrong_power(bench, heaviest, &FRACTIONS)?.map_or(order, |power| order.min(power.saturating_sub(1))))
}
