//! The ranges of a panel's axes: those that the deck set, or else ones that hold what is drawn.

use super::{Manner, Panel};
use crate::diagnostic::{Diagnostic, Result};
use crate::syntax::ast::Scale;

/// The values at the start and the end of an axis.
pub type Range = (f64, f64);

/// A fitted range reaches this share of its length beyond the curves, at each end.
const MARGIN: f64 = 0.04;
/// Sizes below this count as zero.
const TINY: f64 = 1e-300;
/// Values that differ by less than this share of their size differ only by rounding.
const ROUNDING: f64 = 2e-13;
/// Holds nothing, and becomes any range that it is joined with.
const EMPTY: Range = (f64::INFINITY, f64::NEG_INFINITY);

fn joined(one: Range, other: Range) -> Range {
    (one.0.min(other.0), one.1.max(other.1))
}

/// Half the length of a range, in decades if it is logarithmic. The whole might overflow.
pub fn half_length(scale: Scale, (start, end): Range) -> f64 {
    if scale == Scale::Log { (end.log10() - start.log10()).abs() / 2.0 } else { (end / 2.0 - start / 2.0).abs() }
}

/// A rising range, made longer at each end by a share of its length.
pub fn widened(scale: Scale, range: Range, share: f64) -> Range {
    let room = 2.0 * share * half_length(scale, range);
    if scale == Scale::Log {
        let factor = 10.0_f64.powf(room);
        ((range.0 / factor).max(f64::from_bits(1)), (range.1 * factor).min(f64::MAX))
    } else {
        ((range.0 - room).max(f64::MIN), (range.1 + room).min(f64::MAX))
    }
}

/// The range with room around it, if it is empty or flat but for rounding.
pub fn opened(scale: Scale, range: Range) -> Range {
    let (low, high) = if range.0 > range.1 { (1.0, 1.0) } else { range };
    let size = low.abs().max(high.abs());
    if size < TINY {
        if scale == Scale::Log { ((low / 10.0).max(f64::from_bits(1)), high * 10.0) } else { (-1.0, 1.0) }
    } else if high / 2.0 - low / 2.0 < ROUNDING / 2.0 * size {
        ((low - 0.1 * size).max(f64::MIN), (high + 0.1 * size).min(f64::MAX))
    } else {
        (low, high)
    }
}

/// The values along one axis of the curves' points that lie in a window on the other.
fn held_by_curves(panel: &Panel, direction: usize, window: Option<Range>) -> Range {
    let is_shown = |point: &[f64; 2]| {
        let axes = panel.style.axes.iter().zip(point);
        axes.into_iter().all(|(axis, &value)| value.is_finite() && (axis.scale != Scale::Log || value > 0.0))
    };
    let (from, to) = window.map_or((f64::MIN, f64::MAX), |(start, end)| (start.min(end), start.max(end)));
    let mut held = EMPTY;
    for curve in &panel.curves {
        let [least, most] = curve.reach.map_or([f64::MIN, f64::MAX], |reach| reach[direction]);
        let mut previous: Option<&[f64; 2]> = None;
        for point in &curve.points {
            let Some(point) = Some(point).filter(|point| is_shown(point)) else {
                previous = None;
                continue;
            };
            // A line that crosses the edge of the window counts with both its ends.
            let start = previous.replace(point).filter(|_| curve.manner != Manner::Points).unwrap_or(point);
            let across = [start[1 - direction], point[1 - direction]];
            if across[0].min(across[1]) <= to && across[0].max(across[1]) >= from {
                let [one, other] = [start, point].map(|end| end[direction].max(least).min(most));
                held = joined(held, (one.min(other), one.max(other)));
            }
        }
    }
    held
}

fn fitted(panel: &Panel, direction: usize) -> Range {
    let scale = panel.style.axes[direction].scale;
    let mut loose = held_by_curves(panel, direction, panel.style.axes[1 - direction].range);
    if loose == EMPTY {
        loose = held_by_curves(panel, direction, None);
    }
    let mut tight = EMPTY;
    for layer in &panel.layers {
        let [mut low, high] = layer.extent()[direction];
        if scale == Scale::Log && low <= 0.0 {
            /// A layer that reaches zero is shown down to this share of its highest value.
            const DEPTH: f64 = 1e-3;
            low = DEPTH * high;
        }
        if low <= high && (scale != Scale::Log || low > 0.0) {
            let held = if layer.has_margin() { &mut loose } else { &mut tight };
            *held = joined(*held, (low, high));
        }
    }
    if tight == EMPTY {
        return widened(scale, opened(scale, loose), MARGIN);
    }
    // A map fills the frame, unless a curve runs off it.
    let (low, high) = widened(scale, opened(scale, joined(loose, tight)), MARGIN);
    opened(scale, (if loose.0 < tight.0 { low } else { tight.0 }, if loose.1 > tight.1 { high } else { tight.1 }))
}

/// The range of each of a panel's axes.
pub fn of(panel: &Panel) -> Result<[Range; 2]> {
    let range = |direction: usize| {
        let style = &panel.style.axes[direction];
        match style.range {
            Some((start, end)) if style.scale == Scale::Log && start.min(end) <= 0.0 => {
                Err(Diagnostic::unplaced("a logarithmic axis needs a range above zero")
                    .help("change the RANGE, or make it STANDARD"))
            }
            Some(range) => Ok(range),
            None => Ok(fitted(panel, direction)),
        }
    };
    Ok([range(0)?, range(1)?])
}

/// Gives one horizontal range to the panels that show nearly the same stretch of the same variable.
pub fn align(panels: &[Panel], ranges: &mut [[Range; 2]]) {
    /// Each must fill this share of the common range.
    const NEARLY_ALL: f64 = 0.75;
    let may_move =
        |panel: &Panel| panel.style.axes[0].range.is_none() && panel.layers.is_empty() && !panel.style.has_equal_units;
    for (one, panel) in panels.iter().enumerate().filter(|(_, panel)| may_move(panel)) {
        let scale = panel.style.axes[0].scale;
        let is_alike = |other: &Panel| other.names[0] == panel.names[0] && other.style.axes[0].scale == scale;
        for (other, _) in panels.iter().enumerate().filter(|(_, other)| may_move(other) && is_alike(other)) {
            let both = joined(ranges[one][0], ranges[other][0]);
            let fills = |at: usize| half_length(scale, ranges[at][0]) >= NEARLY_ALL * half_length(scale, both);
            if fills(one) && fills(other) {
                ranges[one][0] = both;
                ranges[other][0] = both;
            }
        }
    }
}
