//! PLOT STABILITY, and the stability limit that EXAMINE prints.
//!
//! Both run a procedure with a step of 1 on y' = λy, for one complex λ or a whole grid of them at once, and see
//! whether the solution grows.

use super::runner::Runner;
use super::trials::Bench;
use crate::data::Datum;
use crate::diagnostic::Result;
use crate::output::plot::{AxisStyle, Curve, GAP, Plot, Style};
use crate::store::Store;
use crate::syntax::ast::{Expr, ProcedureName};
use crate::system::items::Items;

/// A complex number, or a point of the plot.
type Point = [f64; 2];
/// The two ends of the real axis, and of the imaginary one.
type Window = [(f64, f64); 2];

/// A growth per step below this is rounding.
const ROUNDING: f64 = 1e-12;
/// A method that is stable this far out is taken to be stable on the whole axis.
const FAR: f64 = 1e6;
/// An accurate start would hardly stir the parasitic roots of a multi-step method, so this many steps are disturbed.
const DISTURBED_STEPS: usize = 10;
/// The points along each side of the grid on which a stability region is traced.
const GRID: usize = 240;
/// The frame is about this many times as wide as it is high, and circles should look round.
const ASPECT: f64 = 1.4;
/// The height of the frame, in lengths of the ticks that mark the stable side.
const HEIGHT_IN_TICKS: f64 = 70.0;

/// The steps between which growth is measured.
#[derive(Clone, Copy)]
struct Stretch {
    from: usize,
    to: usize,
}

/// All that a method needs if it carries nothing from step to step.
const FIRST_STEP: Stretch = Stretch { from: 0, to: 1 };
/// Long enough for the largest root of a multi-step method to take over, even where another is nearly as large.
const PRECISE: Stretch = Stretch { from: 1500, to: 3000 };
/// As much as a picture needs, whose grid makes each step dear.
const ROUGH: Stretch = Stretch { from: 30, to: 70 };

/// `count` copies of y' = λy, where y is `X@` + i `Y@` and λ is `A@` + i `B@`.
fn linear_system(bench: &mut Bench, count: usize) -> Items {
    for unknown in ["X@", "Y@"] {
        bench.define(unknown, Datum::Function([count].into(), None));
    }
    for part in ["A@", "B@"] {
        bench.define(part, Datum::Array([count].into(), vec![0.0; count]));
    }
    let each = format!("FOR I=1 TO {count}");
    let disturbance = "((T@*T@ MOD 2.7) - 1.3 IF T@ < DISTURBED@, ELSE 0)";
    let real = format!("X@<I>' = A@<I>*X@<I> - B@<I>*Y@<I> + {disturbance} {each}");
    let imaginary = format!("Y@<I>' = B@<I>*X@<I> + A@<I>*Y@<I> {each}");
    bench.parse(&format!("{real}, {imaginary}, INITIAL X@=1, Y@=0"))
}

/// For each λ, the logarithm of the factor by which one step multiplies the solution.
fn growth(bench: &mut Bench, items: &Items, rates: &[Point], stretch: Stretch) -> Result<Vec<f64>> {
    /// Stands in for zero, which has no logarithm.
    const TINY: f64 = 1e-300;
    let count = rates.len();
    for (part, name) in ["A@", "B@"].into_iter().enumerate() {
        bench.define(name, Datum::Array([count].into(), rates.iter().map(|rate| rate[part]).collect()));
    }
    bench.define("DISTURBED@", Datum::Scalar(stretch.from.min(DISTURBED_STEPS) as f64));
    let rows = bench.run(items, 1.0, stretch.to)?.rows;
    let log_size = |row: usize, at: usize| {
        let values = &rows.values[row * rows.width..];
        values[at].hypot(values[count + at]).max(TINY).ln()
    };
    let steps = (stretch.to - stretch.from) as f64;
    Ok((0..count).map(|at| (log_size(stretch.to, at) - log_size(stretch.from, at)) / steps).collect())
}

/// Whether later steps differ from the first, as they do when anything is carried over.
fn has_history(bench: &mut Bench) -> Result<bool> {
    /// A λ with no symmetry, near enough to zero for any usual method.
    const RATE: Point = [-0.2, 0.3];
    let items = linear_system(bench, 1);
    let first = growth(bench, &items, &[RATE], FIRST_STEP)?[0];
    let mean = growth(bench, &items, &[RATE], Stretch { from: 0, to: 40 });
    Ok(!mean.is_ok_and(|mean| (mean[0] - first).abs() < ROUNDING))
}

/// How far along the negative real axis the method is stable, if there is an end to it.
pub fn limit(bench: &mut Bench) -> Result<Option<f64>> {
    /// The search goes outwards from here, by a tenth at a time so as not to jump a narrow gap.
    const NEAR: f64 = 0.01;
    /// These narrow the last tenth to a ten-millionth of the limit.
    const BISECTIONS: usize = 20;
    let stretch = if has_history(bench)? { PRECISE } else { FIRST_STEP };
    let items = linear_system(bench, 1);
    let mut is_stable =
        |distance: f64| growth(bench, &items, &[[-distance, 0.0]], stretch).is_ok_and(|growth| growth[0] <= ROUNDING);
    let mut stable = 0.0;
    let mut unstable = NEAR;
    while is_stable(unstable) {
        stable = unstable;
        unstable *= 1.1;
        if stable > FAR {
            return Ok(None);
        }
    }
    if stable > 0.0 {
        for _ in 0..BISECTIONS {
            let middle = (stable + unstable) / 2.0;
            if is_stable(middle) { stable = middle } else { unstable = middle }
        }
    }
    bench.stop().check()?;
    Ok(Some(stable))
}

/// The edge of the stability region inside a window, as segments parted by gaps, with ticks on its stable side.
/// It is traced by marching squares.
fn boundary(bench: &mut Bench, window: Window) -> Result<Vec<Point>> {
    let stretch = if has_history(bench)? { ROUGH } else { FIRST_STEP };
    let along = |(low, high): (f64, f64), index: usize| low + (high - low) * index as f64 / (GRID - 1) as f64;
    let rates: Vec<Point> =
        (0..GRID * GRID).map(|at| [along(window[0], at % GRID), along(window[1], at / GRID)]).collect();
    let items = linear_system(bench, rates.len());
    let growth = growth(bench, &items, &rates, stretch)?;
    let [width, height] = window.map(|(low, high)| high - low);
    let tick = height / HEIGHT_IN_TICKS;
    let mut points = Vec::new();
    let mut ticked: Vec<Point> = Vec::new();
    for corner in (0..GRID * (GRID - 1)).filter(|corner| corner % GRID < GRID - 1) {
        let around = [corner, corner + 1, corner + GRID + 1, corner + GRID, corner];
        let mut crossings: Vec<Point> = Vec::new();
        for &[from, to] in around.array_windows() {
            if (growth[from] > 0.0) != (growth[to] > 0.0) {
                crossings.push([0, 1].map(|axis| {
                    rates[from][axis]
                        + (rates[to][axis] - rates[from][axis]) * growth[from] / (growth[from] - growth[to])
                }));
            }
        }
        for segment in crossings.chunks(2) {
            points.extend(segment);
            points.push(GAP);
        }
        if let Some(&foot) = crossings.first()
            && ticked.iter().all(|[x, y]| (foot[0] - x).hypot(foot[1] - y) > 2.0 * tick)
        {
            // The tick points against the gradient of the growth.
            let [a, b, c, d, _] = around.map(|at| growth[at]);
            let across = (b + c - a - d) / width;
            let up = (c + d - a - b) / height;
            let scale = tick / across.hypot(up);
            points.extend([foot, [foot[0] - scale * across, foot[1] - scale * up], GAP]);
            ticked.push(foot);
        }
    }
    Ok(points)
}

/// A window that shows the regions of methods with these limits.
fn window_for(limits: &[Option<f64>]) -> Window {
    /// Regions reach somewhat farther up than to the left.
    const MARGIN: f64 = 1.3;
    let reach = limits.iter().flatten().fold(1.0, |reach: f64, &limit| reach.max(limit));
    let mut centre = -reach / 2.0;
    let mut half_height = MARGIN * reach;
    // A method that is stable on the whole negative axis has its edge in the right half-plane.
    if limits.contains(&None) {
        centre = 3.0;
        half_height = half_height.max(10.0);
    }
    [(centre - ASPECT * half_height, centre + ASPECT * half_height), (-half_height, half_height)]
}

impl Runner<'_, '_> {
    pub(super) fn plot_stability(&mut self, procedures: &[ProcedureName], into: Option<&Expr>) -> Result<()> {
        // The job has no further use for the text of the test systems.
        let plot = Store::default().enter(|| self.stability_regions(procedures))?;
        self.save_plot(&plot, into)
    }

    fn stability_regions(&self, procedures: &[ProcedureName]) -> Result<Plot> {
        let mut benches =
            procedures.iter().map(|&wanted| Bench::new(wanted, &self.state.world)).collect::<Result<Vec<_>>>()?;
        let limits = benches.iter_mut().map(limit).collect::<Result<Vec<_>>>()?;
        let window = window_for(&limits);
        let mut curves = Vec::new();
        for bench in &mut benches {
            curves.push(Curve { name: bench.name(), points: boundary(bench, window)? });
        }
        let axis =
            |label: &str, range| AxisStyle { label: label.to_owned(), range: Some(range), ..AxisStyle::default() };
        let axes = [axis("Re(hλ)", window[0]), axis("Im(hλ)", window[1])];
        let mut title = self.state.settings.plot.title.clone();
        if title.is_empty() {
            title = "Regions of stability, on the side of the ticks".to_owned();
        }
        Ok(Plot { style: Style { title, axes }, curves, always_names: true })
    }
}
