//! Adaptive integration over a finite range, for an integrand that compiled code evaluates.
//!
//! The code cannot be called back, so an [`Integration`] hands out points and takes their values until it is done.
//! It keeps halving the `panel` with the largest error. Where rounding stops that at a singular end, the panels that
//! led there give the rest by extrapolation, in `ends`.

mod ends;
mod panel;

use ends::End;
use panel::{NODES, Panel};
use std::collections::BinaryHeap;

/// The error that is aimed at, and the most that is accepted, as parts of the integral of the integrand's size.
/// The estimates are those of a rule of half the degree, so a smooth integrand comes out to rounding.
const AIM: f64 = 1e-12;
const ACCEPTED: f64 = 1e-6;
/// The most panels of one integral.
pub const MOST_PANELS: usize = 100_000;
/// The panels at first, for an integral on its own and for one inside another.
const FIRST_PANELS: usize = 8;
const FIRST_PANELS_NESTED: usize = 2;
/// Where the integrand has been zero at every point, it is searched for with this many.
const SEARCH_PANELS: usize = 512;
/// The first edges are moved by this part of a panel, so that no point is a round number, as a 0/0 most often is.
const SKEW: f64 = 0.061_803_398_874_989;
/// This close to each end, as a part of the range, a value shows any layer that the first nodes would miss.
const PROBE: f64 = 1e-7;
/// No panel is narrower than this part of its place, or near zero than this part of the range.
const NARROWEST: f64 = 2e3 * f64::EPSILON;
const NARROWEST_AT_ZERO: f64 = 1e-40;

/// Why an integral has no value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// The integrand grows too fast near this point.
    Diverges(f64),
    /// The integrand needs too many panels, most of all near this point.
    Unsettled(f64),
}

/// One integral in progress.
pub struct Integration {
    /// In rising order, and the sign that makes up for that.
    range: [f64; 2],
    sign: f64,
    may_search: bool,
    /// The edges of the panels being evaluated, all their points, and the values so far.
    edges: Vec<f64>,
    points: Vec<f64>,
    values: Vec<f64>,
    /// The panel that those are the halves of. There is none at first.
    parent: Option<Panel>,
    /// The panels that may be halved, worst first, and those that it would not help.
    open: BinaryHeap<Panel>,
    closed: Vec<Panel>,
    /// The sum of the open panels' errors, and the largest that it has been since it was last added up.
    error: f64,
    peak_error: f64,
    size: f64,
    ends: [End; 2],
    /// The points near the ends, with their values.
    probes: [(f64, f64); 2],
}

impl Integration {
    /// Starts on a range that is not empty. An integral that `is_nested` in another starts with fewer points.
    pub fn new(from: f64, to: f64, is_nested: bool) -> Integration {
        let range @ [low, high] = [from.min(to), from.max(to)];
        let mut integration = Integration {
            range,
            sign: (to - from).signum(),
            may_search: !is_nested,
            edges: Vec::new(),
            points: Vec::new(),
            values: Vec::new(),
            parent: None,
            open: BinaryHeap::new(),
            closed: Vec::new(),
            error: 0.0,
            peak_error: 0.0,
            size: 0.0,
            ends: Default::default(),
            probes: [low + PROBE * (high - low), high - PROBE * (high - low)].map(|point| (point, f64::NAN)),
        };
        integration.begin(integration.even_edges(if is_nested { FIRST_PANELS_NESTED } else { FIRST_PANELS }).collect());
        integration
    }

    /// Where the integrand is wanted next.
    pub fn point(&self) -> f64 {
        self.points[self.values.len()]
    }

    /// Takes the value at that point, and gives the outcome if no more are needed.
    pub fn take(&mut self, value: f64) -> Option<Result<f64, Failure>> {
        if !value.is_finite() {
            return Some(Ok(f64::NAN));
        }
        self.values.push(value);
        if self.values.len() < self.points.len() {
            return None;
        }
        match self.parent.take() {
            Some(parent) => self.add_halves(&parent),
            None if self.may_search && self.values.iter().all(|&value| value == 0.0) => {
                self.may_search = false;
                self.begin(self.search_edges());
                return None;
            }
            None => self.add_first_panels(),
        }
        if self.halve_worst() { None } else { Some(self.finish()) }
    }

    fn even_edges(&self, panels: usize) -> impl Iterator<Item = f64> + use<> {
        let [low, high] = self.range;
        (1..panels).map(move |edge| low + (high - low) * ((edge as f64 + SKEW) / panels as f64))
    }

    /// Many edges, which crowd towards the ends and zero.
    fn search_edges(&self) -> Vec<f64> {
        let [low, high] = self.range;
        let distances = (1..=12).map(|power| (high - low) * SKEW * 0.125_f64.powi(power));
        let crowded =
            distances.flat_map(|distance| [low + distance, high - distance, distance, -SKEW.exp() * distance]);
        self.even_edges(SEARCH_PANELS).chain(crowded).collect()
    }

    /// Asks for the panels between these inner edges, and for the values at the edges and the probes.
    fn begin(&mut self, mut inner: Vec<f64>) {
        let [low, high] = self.range;
        inner.retain(|&edge| !self.is_narrow([low, edge]) && !self.is_narrow([edge, high]));
        inner.sort_by(f64::total_cmp);
        self.ask([&[low], &inner[..], &[high]].concat());
        self.points.extend(inner);
        let middle = low.midpoint(high);
        self.points.extend(self.probes.map(|(point, _)| if low < point && point < high { point } else { middle }));
    }

    fn ask(&mut self, edges: Vec<f64>) {
        self.values.clear();
        self.points.clear();
        self.points.extend(edges.windows(2).flat_map(|pair| panel::points([pair[0], pair[1]])));
        self.edges = edges;
    }

    fn is_narrow(&self, [low, high]: [f64; 2]) -> bool {
        high - low <= NARROWEST * low.abs().max(high.abs()) + NARROWEST_AT_ZERO * (self.range[1] - self.range[0])
    }

    /// The panel that has this place among those just evaluated.
    fn panel(&self, number: usize, edge_values: [Option<f64>; 2]) -> Panel {
        let span = [self.edges[number], self.edges[number + 1]];
        Panel::new(span, &self.values[number * NODES..][..NODES], edge_values, self.probes)
    }

    fn add_first_panels(&mut self) {
        let count = self.edges.len() - 1;
        let extra = self.values.split_off(count * NODES);
        let (at_edges, at_probes) = extra.split_at(count - 1);
        for (probe, &value) in self.probes.iter_mut().zip(at_probes) {
            probe.1 = value;
        }
        for number in 0..count {
            let before = number.checked_sub(1).map(|edge| at_edges[edge]);
            self.add(self.panel(number, [before, at_edges.get(number).copied()]));
        }
    }

    fn add_halves(&mut self, parent: &Panel) {
        let [low, high] = parent.edge_values;
        let middle = Some(parent.middle_value);
        let mut halves = [self.panel(0, [low, middle]), self.panel(1, [middle, high])];
        for side in 0..2 {
            if parent.edge_values[side].is_none() {
                self.ends[side].note(&halves[side], &halves[1 - side]);
            }
        }
        if parent.is_noise(&halves) {
            for half in &mut halves {
                half.is_final = true;
            }
        }
        self.size -= parent.size;
        for half in halves {
            self.add(half);
        }
    }

    fn add(&mut self, panel: Panel) {
        self.size += panel.size;
        if panel.is_final || self.is_narrow(panel.span) {
            self.closed.push(panel);
        } else {
            self.error += panel.error;
            self.peak_error = self.peak_error.max(self.error);
            self.open.push(panel);
        }
    }

    /// Asks for the halves of the worst panel, unless the work is done.
    fn halve_worst(&mut self) -> bool {
        // A running sum keeps the rounding of its largest terms.
        if self.error < ACCEPTED * self.peak_error {
            self.error = self.open.iter().map(|panel| panel.error).sum();
            self.size = self.open.iter().chain(&self.closed).map(|panel| panel.size).sum();
            self.peak_error = self.error;
        }
        if self.error <= AIM * self.size || self.open.len() + self.closed.len() >= MOST_PANELS {
            return false;
        }
        let Some(worst) = self.open.pop() else { return false };
        self.error -= worst.error;
        let [low, high] = worst.span;
        self.ask(vec![low, low.midpoint(high), high]);
        self.parent = Some(worst);
        true
    }

    fn finish(&mut self) -> Result<f64, Failure> {
        let mut panels = std::mem::take(&mut self.closed);
        panels.extend(self.open.drain());
        for (side, end) in self.ends.iter().enumerate() {
            if let Some(last) = panels.iter().find(|panel| panel.edge_values[side].is_none())
                && self.is_narrow(last.span)
                && let Some(better) = end.extrapolated(last)
            {
                panels.retain(|panel| panel.span[0] < better.span[0] || panel.span[1] > better.span[1]);
                panels.push(better);
            }
        }
        let error: f64 = panels.iter().map(|panel| panel.error).sum();
        let size: f64 = panels.iter().map(|panel| panel.size).sum();
        match panels.iter().max() {
            Some(worst) if error > ACCEPTED * size => {
                let end = worst.edge_values.iter().position(Option::is_none);
                let middle = worst.span[0].midpoint(worst.span[1]);
                let middle = if self.is_narrow([0.0, 0.1 * middle.abs()]) { 0.0 } else { middle };
                let place = end.map_or(middle, |side| self.range[side]);
                let is_full = panels.len() >= MOST_PANELS;
                Err(if is_full { Failure::Unsettled(place) } else { Failure::Diverges(place) })
            }
            _ => Ok(self.sign * compensated_sum(panels.iter().map(|panel| panel.value))),
        }
    }
}

/// A sum whose rounding does not grow with the number of terms (Neumaier).
fn compensated_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let mut sum = 0.0_f64;
    let mut lost = 0.0;
    for term in terms {
        let next = sum + term;
        lost += if sum.abs() >= term.abs() { sum - next + term } else { term - next + sum };
        sum = next;
    }
    sum + lost
}
