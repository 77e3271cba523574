//! PLOT STABILITY.

use super::bench::Bench;
use super::stability::{Axis, FIRST_STEP, Linear, Point, ROUGH, Stability};
use crate::diagnostic::{Result, error};
use crate::job::runner::Runner;
use crate::output::plot::{AxisStyle, Curve, GAP, Legend, Plot, Style};
use crate::store::Store;
use crate::syntax::ast::{Expr, ProcedureName};

/// The two ends of the real axis, and of the imaginary one.
type Window = [(f64, f64); 2];

/// The points along each side of the grid on which a stability region is traced.
const GRID: usize = 240;
/// The frame is about this many times as wide as it is high, and circles should look round.
const ASPECT: f64 = 1.4;
/// The height of the frame, in lengths of the ticks that mark the stable side.
const HEIGHT_IN_TICKS: f64 = 70.0;

/// The edge of the stability region inside a window, as segments parted by gaps, with ticks on its stable side.
/// It is traced by marching squares.
fn boundary(bench: &mut Bench, window: Window) -> Result<Vec<Point>> {
    let stretch = if Stability::new(bench)?.has_history { ROUGH } else { FIRST_STEP };
    let along = |(low, high): (f64, f64), index: usize| low + (high - low) * index as f64 / (GRID - 1) as f64;
    let rates: Vec<Point> =
        (0..GRID * GRID).map(|at| [along(window[0], at % GRID), along(window[1], at / GRID)]).collect();
    let growth = Linear::new(bench, rates.len())?.growth(bench, &rates, stretch)?;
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
    pub(in crate::job) fn plot_stability(&mut self, procedures: &[ProcedureName], into: Option<&Expr>) -> Result<()> {
        // The job has no further use for the text of the test systems.
        let plot = Store::default().enter(|| self.stability_regions(procedures))?;
        self.save_plot(&plot, into)
    }

    fn stability_regions(&self, procedures: &[ProcedureName]) -> Result<Plot> {
        let mut benches = Vec::new();
        let mut limits = Vec::new();
        for &wanted in procedures {
            let mut bench = Bench::new(wanted, &self.state.world)?;
            if bench.is_second_order {
                let name = bench.name();
                return Err(error(
                    wanted.name.span,
                    format!("{name} solves only x'' = f(t, x), so it has no region of stability"),
                )
                .help(format!("EXAMINE {name} FULLY gives its interval")));
            }
            limits.push(Stability::new(&mut bench)?.limit(Axis::Real)?);
            benches.push(bench);
        }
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
        Ok(Plot { style: Style { title, axes }, curves, legend: Legend::Always })
    }
}
