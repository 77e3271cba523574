//! Runs a procedure with a step of 1 on a linear equation, and sees whether the solution grows.
//!
//! The equation is y' = λy, for one complex λ or a whole grid of them at once. A second-order procedure gets two copies
//! of x'' = λ²x, where λ is imaginary.

use super::bench::{Bench, Steps, TrialSystem};
use crate::data::Datum;
use crate::diagnostic::Result;

/// A complex number, or a point of a plot.
pub type Point = [f64; 2];

/// A growth per step below this is rounding.
const ROUNDING: f64 = 1e-12;
/// A method that is stable this far out is taken to be stable on the whole axis.
const FAR: f64 = 1e6;

/// The steps between which growth is measured.
#[derive(Clone, Copy, PartialEq)]
pub struct Stretch {
    /// An accurate start would hardly stir the parasitic roots, so this many steps before the first get random values.
    stirred: usize,
    from: usize,
    to: usize,
    /// Roots of one size beat against each other. So sizes are averaged, under a bell curve with this deviation.
    spread: usize,
}

/// All that a method needs if it carries nothing from step to step.
pub const FIRST_STEP: Stretch = Stretch { stirred: 0, from: 0, to: 1, spread: 0 };
/// As much as a picture needs, whose grid makes each step dear.
pub const ROUGH: Stretch = Stretch { stirred: 12, from: 20, to: 60, spread: 0 };
/// Enough to pass over the points that are plainly stable.
const SEARCHING: Stretch = Stretch { stirred: 48, from: 400, to: 800, spread: 40 };
/// Long enough for the largest root to take over, even where another is nearly as large.
const PRECISE: Stretch = Stretch { stirred: 48, from: 3200, to: 6400, spread: 400 };
/// So short that even a very strongly damped solution does not underflow.
const BRIEF: Stretch = Stretch { stirred: 48, from: 12, to: 24, spread: 1 };
/// The bell curve is cut off this many deviations from its middle.
const TAILS: usize = 7;

/// Some copies of the linear equation. Its unknown is `U@` + i `W@`, and λ is `A@` + i `B@`.
pub struct Linear {
    system: TrialSystem,
    copies: usize,
}

impl Linear {
    pub fn new(bench: &mut Bench, copies: usize) -> Result<Linear> {
        for unknown in ["U@", "W@"] {
            bench.define(unknown, Datum::Function([copies].into(), None));
        }
        for part in ["A@", "B@"] {
            bench.define(part, Datum::Array([copies].into(), vec![0.0; copies]));
        }
        let equations = if bench.is_second_order {
            ["U@<I>'' = -B@<I>**2*U@<I>", "W@<I>'' = -B@<I>**2*W@<I>"]
        } else {
            ["U@<I>' = A@<I>*U@<I> - B@<I>*W@<I>", "W@<I>' = B@<I>*U@<I> + A@<I>*W@<I>"]
        };
        let equations = equations.map(|equation| format!("{equation} FOR I=1 TO {copies}")).join(", ");
        Ok(Linear { system: bench.system(&equations, &["U@", "W@"])?, copies })
    }

    /// For each λ, the logarithm of the factor by which one step multiplies the solution.
    pub fn growth(&self, bench: &mut Bench, rates: &[Point], stretch: Stretch) -> Result<Vec<f64>> {
        let copies = self.copies;
        for (part, name) in ["A@", "B@"].into_iter().enumerate() {
            bench.define(name, Datum::Array([copies].into(), rates.iter().map(|rate| rate[part]).collect()));
        }
        // U, W and their velocities start as the identity, so that the state is the matrix of the steps taken.
        let identity: &[f64] = if bench.is_second_order { &[1.0, 0.0, 0.0, 1.0] } else { &[1.0, 0.0] };
        let course = |time: f64| {
            let value = |(part, &one): (usize, &f64)| if stretch.stirred == 0 { one } else { scattered(time, part) };
            identity.iter().enumerate().map(value).flat_map(|value| std::iter::repeat_n(value, copies)).collect()
        };
        let reach = TAILS * stretch.spread;
        let found =
            bench.run(&self.system, Steps { size: 1.0, held: stretch.stirred, free: stretch.to + reach }, &course)?;
        let weights = bell_curve(stretch.spread);
        let log_size = |middle: usize, copy: usize| {
            let parts = |step: usize| found.after(step).iter().skip(copy).step_by(copies).copied();
            if stretch.stirred == 0 {
                return spectral_radius(&parts(middle).collect::<Vec<_>>()).max(f64::MIN_POSITIVE).ln();
            }
            log_mean_size(
                (middle - reach..)
                    .zip(&weights)
                    .flat_map(|(step, &weight)| parts(step).map(move |part| (weight, part))),
            )
        };
        let steps = (stretch.to - stretch.from) as f64;
        Ok((0..copies).map(|copy| (log_size(stretch.to, copy) - log_size(stretch.from, copy)) / steps).collect())
    }
}

/// A number between -1 and 1 that looks random.
fn scattered(time: f64, part: usize) -> f64 {
    (1.0 + 1e3 * (time + 0.3 * part as f64).powi(2)).sin()
}

fn bell_curve(spread: usize) -> Vec<f64> {
    let reach = (TAILS * spread) as i32;
    (-reach..=reach).map(|offset| (-0.5 * (f64::from(offset) / spread.max(1) as f64).powi(2)).exp()).collect()
}

/// The logarithm of the root of a weighted sum of squares.
fn log_mean_size(values: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    /// Anything smaller has underflowed, or soon will.
    const TINY: f64 = 1e-290;
    let largest = values.clone().fold(0.0, |largest: f64, (_, value)| largest.max(value.abs()));
    if largest < TINY {
        return f64::MIN_POSITIVE.ln() - 1e3;
    }
    largest.ln() + 0.5 * values.map(|(weight, value)| weight * (value / largest).powi(2)).sum::<f64>().ln()
}

/// The size of a complex number, or of the larger eigenvalue of a 2 by 2 matrix.
fn spectral_radius(parts: &[f64]) -> f64 {
    let &[a, b, c, d] = parts else { return parts[0].hypot(parts[1]) };
    let discriminant = ((a - d) / 2.0).powi(2) + b * c;
    if discriminant < 0.0 { (a * d - b * c).sqrt() } else { (a + d).abs() / 2.0 + discriminant.sqrt() }
}

/// Half of an axis of the plane of hλ.
#[derive(Clone, Copy)]
pub enum Axis {
    /// To the left. For a second-order procedure, that of h²λ in x'' = λx.
    Real,
    Imaginary,
}

/// A procedure on the linear equation, with one λ at a time.
pub struct Stability<'b> {
    bench: &'b mut Bench,
    linear: Linear,
    /// Later steps differ from the first, as they do when anything is carried over.
    pub has_history: bool,
}

impl<'b> Stability<'b> {
    pub fn new(bench: &'b mut Bench) -> Result<Stability<'b>> {
        /// A λ with no symmetry, near enough to zero for any usual method.
        const RATE: Point = [-0.2, 0.3];
        let linear = Linear::new(bench, 1)?;
        let first = linear.growth(bench, &[RATE], FIRST_STEP)?[0];
        let mean = linear.growth(bench, &[RATE], Stretch { to: 40, ..FIRST_STEP });
        let has_history = bench.traits.is_multi_step || !mean.is_ok_and(|mean| (mean[0] - first).abs() < ROUNDING);
        Ok(Stability { bench, linear, has_history })
    }

    /// The growth at one λ. `stretch` is what it takes if the method has a history.
    fn growth(&mut self, rate: Point, stretch: Stretch) -> f64 {
        let stretch = if self.has_history { stretch } else { FIRST_STEP };
        self.linear.growth(self.bench, &[rate], stretch).map_or(f64::INFINITY, |growth| growth[0])
    }

    fn is_stable(&mut self, rate: Point, stretch: Stretch) -> bool {
        // Far out, a step subtracts terms of the size of λ.
        self.growth(rate, stretch) <= ROUNDING * (1.0 + rate[0].hypot(rate[1]) / 100.0)
    }

    /// How far along an axis the method is stable, if there is an end to it.
    pub fn limit(&mut self, axis: Axis) -> Result<Option<f64>> {
        match axis {
            Axis::Real if self.bench.is_second_order => Ok(self.limit_along([0.0, 1.0])?.map(|limit| limit * limit)),
            Axis::Real => self.limit_along([-1.0, 0.0]),
            Axis::Imaginary => self.limit_along([0.0, 1.0]),
        }
    }

    fn limit_along(&mut self, direction: Point) -> Result<Option<f64>> {
        /// These narrow the last stride to a ten-millionth of the limit.
        const BISECTIONS: usize = 20;
        /// A tenth beyond a true limit, the growth is far more than this.
        const SLIGHT: f64 = 1e-8;
        /// Only a method of very many stages has a limit beyond this.
        const WIDE: f64 = 300.0;
        // The two principal roots of a second-order method beat too slowly nearer to zero.
        let nearest = if self.bench.is_second_order { 0.02 } else { 0.001 };
        // The search goes outwards, in strides that are short so as not to jump a narrow gap.
        let stride = if self.has_history { 1.1 } else { 1.02 };
        let at = |distance: f64| direction.map(|part| part * distance);
        let mut unstable = nearest;
        while self.is_stable(at(unstable), SEARCHING) || self.is_stable(at(unstable), PRECISE) {
            // Far out, the factor of a step hardly changes any more.
            unstable *= if unstable < WIDE { stride } else { 1.5 };
            if unstable > FAR {
                return Ok(None);
            }
        }
        let mut stable = unstable / stride;
        while stable >= nearest && !self.is_stable(at(stable), PRECISE) {
            unstable = stable;
            stable /= stride;
        }
        // Growth as a high power of h has no start, though it hides in rounding for a while.
        let creeps = (0.0..SLIGHT).contains(&self.growth(at(1.1 * unstable), PRECISE))
            && !self.is_stable(at(1.1 * unstable), PRECISE)
            && [0.5, 0.7, 0.9].iter().all(|share| self.growth(at(share * stable), PRECISE) > -ROUNDING);
        if stable < nearest || creeps {
            return self.bench.stop().check().map(|()| Some(0.0));
        }
        for _ in 0..BISECTIONS {
            let middle = (stable + unstable) / 2.0;
            if self.is_stable(at(middle), PRECISE) { stable = middle } else { unstable = middle }
        }
        self.bench.stop().check()?;
        Ok(Some(stable))
    }

    /// Whether a method that is stable on both axes is so between them. Only a pole there could spoil it.
    pub fn holds_between_axes(&mut self) -> Result<bool> {
        const RAYS: [Point; 2] = [[-0.8, 0.6], [-0.28, 0.96]];
        if self.bench.is_second_order {
            return Ok(true);
        }
        for ray in RAYS {
            if self.limit_along(ray)?.is_some() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether the factor of a step goes to zero as λ goes to infinity.
    pub fn damps_at_infinity(&mut self) -> Result<bool> {
        /// A factor this small is zero but for rounding.
        const NOTHING: f64 = 1e-6;
        let rates = if self.bench.is_second_order { [[0.0, 1e2], [0.0, 1e4]] } else { [[-1e4, 0.0], [-1e8, 0.0]] };
        let [far, farther] = rates.map(|rate| self.growth(rate, BRIEF));
        self.bench.stop().check()?;
        // With k steps, the factor falls only as the k-th root of λ.
        Ok(farther < far - 1.0 || farther < NOTHING.ln())
    }
}
