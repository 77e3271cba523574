//! PLOT STABILITY.

use super::bench::Bench;
use super::stability::{Axis, FIRST_STEP, Linear, Point, ROUGH, Stability};
use crate::diagnostic::{Result, error};
use crate::job::runner::Runner;
use crate::output::plot::{AxisStyle, Curve, GAP, Legend, Manner, Panel, Style};
use crate::store::Store;
use crate::syntax::ast::{Expr, ProcedureName};
use std::collections::BTreeMap;

/// The two ends of the real axis, and of the imaginary one.
type Window = [(f64, f64); 2];

/// The points along each side of the grid on which a stability region is traced.
const GRID: usize = 240;
/// The window is this many times as wide as it is high.
const ASPECT: f64 = 1.4;
/// The grid reaches this many points beyond each side of the window, so that outlines close out of sight.
const BEYOND: usize = 2;
/// Each crossing is narrowed this many times, which takes it far below a pixel.
const HALVINGS: usize = 7;

/// A side of a cell of the grid: its stable end, and its unstable one.
type Crossing = [usize; 2];

/// Marching squares: for each crossing of the edge, the next one along it with the stable side on the left.
fn crossings(is_stable: impl Fn(usize) -> bool) -> BTreeMap<Crossing, Crossing> {
    let mut next = BTreeMap::new();
    for corner in (0..GRID * (GRID - 1)).filter(|corner| corner % GRID < GRID - 1) {
        let around = [corner, corner + 1, corner + GRID + 1, corner + GRID];
        let side = |number: usize| [around[number % 4], around[(number + 1) % 4]];
        for first in (0..4).filter(|&number| side(number).map(&is_stable) == [true, false]) {
            if let Some([unstable, stable]) = (first + 1..first + 4).map(side).find(|&[_, end]| is_stable(end)) {
                next.insert(side(first), [stable, unstable]);
            }
        }
    }
    next
}

/// The closed outlines of the stability region in a window, parted by gaps.
fn boundary(bench: &mut Bench, window: Window) -> Result<Vec<Point>> {
    let stretch = if Stability::new(bench)?.has_history { ROUGH } else { FIRST_STEP };
    let along = |(low, high): (f64, f64), index: usize| {
        low + (high - low) * (index as f64 - BEYOND as f64) / (GRID - 1 - 2 * BEYOND) as f64
    };
    let rates: Vec<Point> =
        (0..GRID * GRID).map(|at| [along(window[0], at % GRID), along(window[1], at / GRID)]).collect();
    let growth = Linear::new(bench, rates.len())?.growth(bench, &rates, stretch)?;
    let is_inner = |index: usize| (1..GRID - 1).contains(&index);
    let mut next = crossings(|at| growth[at] <= 0.0 && is_inner(at % GRID) && is_inner(at / GRID));
    if next.is_empty() {
        return Ok(Vec::new());
    }
    let middle = |&[stable, unstable]: &[Point; 2]| [0, 1].map(|axis| (stable[axis] + unstable[axis]) / 2.0);
    let mut brackets: Vec<[Point; 2]> = next.keys().map(|crossing| crossing.map(|at| rates[at])).collect();
    let linear = Linear::new(bench, brackets.len())?;
    for _ in 0..HALVINGS {
        let middles: Vec<Point> = brackets.iter().map(middle).collect();
        let growth = linear.growth(bench, &middles, stretch)?;
        for ((bracket, middle), growth) in brackets.iter_mut().zip(middles).zip(growth) {
            bracket[if growth <= 0.0 { 0 } else { 1 }] = middle;
        }
    }
    let places: BTreeMap<Crossing, Point> = next.keys().copied().zip(brackets.iter().map(middle)).collect();
    let mut points = Vec::new();
    while let Some((&start, _)) = next.first_key_value() {
        points.push(places[&start]);
        let mut at = start;
        while let Some(following) = next.remove(&at) {
            points.push(places[&following]);
            at = following;
        }
        points.push(GAP);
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
        self.show_panel(plot, into)
    }

    fn stability_regions(&self, procedures: &[ProcedureName]) -> Result<Panel> {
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
            curves.push(Curve { manner: Manner::Region, ..Curve::new(bench.name(), boundary(bench, window)?) });
        }
        let axis =
            |label: &str, range| AxisStyle { label: label.to_owned(), range: Some(range), ..AxisStyle::default() };
        let axes = [axis("Re(hλ)", window[0]), axis("Im(hλ)", window[1])];
        let mut title = self.state.settings.plot.title.clone();
        if title.is_empty() {
            title = "Regions of stability".to_owned();
        }
        Ok(Panel { curves, legend: Legend::Always, ..Panel::new(Style { title, axes, has_equal_units: true }) })
    }
}
