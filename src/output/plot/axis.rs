//! The limits and ticks of an axis, round at any magnitude.

use super::AxisStyle;
use crate::diagnostic::{Diagnostic, Result};
use crate::output::digits::Decimal;
use crate::syntax::ast::Scale;

/// An axis has at most about this many labels.
const LABELS: f64 = 10.0;

/// A logarithmic axis whose data span less than this factor ends on round numbers, and not on whole decades.
const NARROW_RATIO: f64 = 3.0;
/// One that spans less than this would have too few logarithmic ticks, and gets even ones.
const LEAST_RATIO_FOR_DECADES: f64 = 5.0;
/// Sizes below this count as zero.
const TINY: f64 = 1e-300;

/// A mark on an axis. A minor one has no label.
pub struct Tick {
    /// How far along the axis it lies, from 0 to 1.
    pub share: f64,
    pub label: Option<String>,
}

/// Maps values to places along one side of the frame.
pub struct Axis {
    scale: Scale,
    /// At the start and the end; logarithms on a logarithmic axis.
    limits: [f64; 2],
    pub ticks: Vec<Tick>,
}

/// `digits` times ten to a power, as nearly as a double can be.
fn decimal(digits: f64, power: i32) -> f64 {
    format!("{digits}e{power}").parse::<f64>().unwrap_or(0.0).clamp(f64::MIN, f64::MAX)
}

/// A spacing of 1, 2 or 5 times a power of ten.
fn spacing(low: f64, high: f64) -> (f64, i32) {
    let rough = high / LABELS - low / LABELS;
    let power = rough.log10().floor() as i32;
    [1.0, 2.0, 5.0]
        .into_iter()
        .find(|&digit| decimal(digit, power) >= rough * (1.0 - 1e-9))
        .map_or((1.0, power + 1), |digit| (digit, power))
}

fn superscript(power: i32) -> String {
    let raised = |character: char| {
        character.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻')
    };
    power.to_string().chars().map(raised).collect()
}

/// A label with this many decimals, or in powers of ten.
fn label(value: f64, decimals: Option<usize>) -> String {
    let digits = Decimal::significant(value, 15);
    let mut text = Vec::new();
    let sign = if value < 0.0 { "−" } else { "" };
    match decimals {
        _ if value == 0.0 => return "0".to_owned(),
        Some(decimals) => digits.write_fixed(decimals, &mut text),
        None => digits.write_mantissa(digits.length() - 1, &mut text),
    }
    match (String::from_utf8_lossy(&text), decimals) {
        (text, Some(_)) => format!("{sign}{text}"),
        (text, None) if text == "1" => format!("{sign}10{}", superscript(digits.exponent)),
        (text, None) => format!("{sign}{text}×10{}", superscript(digits.exponent)),
    }
}

impl Axis {
    /// An axis with the range that the deck set, or else a round one that holds the values.
    pub fn new(style: &AxisStyle, values: impl Iterator<Item = f64>) -> Result<Axis> {
        let logarithmic = style.scale == Scale::Log;
        let shown = values.filter(|&value| value.is_finite() && (!logarithmic || value > 0.0));
        let mut low = f64::MAX;
        let mut high = f64::MIN;
        for value in shown {
            low = low.min(value);
            high = high.max(value);
        }
        // With nothing to show, any range will do.
        if low > high {
            low = 1.0;
            high = 1.0;
        }
        let (start, end) = match style.range {
            Some((start, end)) if logarithmic && start.min(end) <= 0.0 => {
                return Err(Diagnostic::unplaced("a logarithmic axis needs a range above zero")
                    .help("change the RANGE, or make it STANDARD"));
            }
            Some(range) => range,

            None if logarithmic && high < NARROW_RATIO * low && low > TINY => Axis::rounded_out(low, high),
            None if logarithmic => {
                let first = (low.log10() + 1e-9).floor() as i32;
                let last = (high.log10() - 1e-9).ceil() as i32;
                (decimal(1.0, first).max(f64::from_bits(1)), decimal(1.0, last.max(first + 1)))
            }
            None => Axis::rounded_out(low, high),
        };
        let mut axis = Axis {
            scale: style.scale,
            limits: if logarithmic { [start.log10(), end.log10()] } else { [start, end] },
            ticks: Vec::new(),
        };
        let low = start.min(end);
        let high = start.max(end);
        let ticks = if logarithmic && high / low >= LEAST_RATIO_FOR_DECADES {
            logarithmic_ticks(low, high)
        } else {
            linear_ticks(low, high)
        };
        axis.ticks = ticks
            .into_iter()
            .map(|(value, label)| Tick { share: axis.share(value), label })
            .filter(|tick| (-1e-6..=1.0 + 1e-6).contains(&tick.share))
            .collect();
        Ok(axis)
    }

    /// The range widened to the nearest ticks.
    fn rounded_out(low: f64, high: f64) -> (f64, f64) {
        let size = low.abs().max(high.abs());
        // A curve that is flat but for rounding gets room around it.
        let margin = if size < TINY {
            1.0
        } else if high / 2.0 - low / 2.0 < 1e-13 * size {
            0.1 * size
        } else {
            0.0
        };
        let low = (low - margin).max(f64::MIN);
        let high = (high + margin).min(f64::MAX);
        let (digit, power) = spacing(low, high);
        let step = decimal(digit, power);
        (decimal((low / step + 1e-4).floor() * digit, power), decimal((high / step - 1e-4).ceil() * digit, power))
    }

    /// How far along the axis a value lies. Halving keeps the largest numbers from overflowing.
    pub fn share(&self, value: f64) -> f64 {
        let value = if self.scale == Scale::Log { value.log10() } else { value };
        if value.is_finite() {
            ((value / 2.0 - self.limits[0] / 2.0) / (self.limits[1] / 2.0 - self.limits[0] / 2.0)).clamp(-1e100, 1e100)
        } else {
            f64::NAN
        }
    }
}

/// Values at a round spacing, with their labels. Some may lie outside the range.
fn linear_ticks(low: f64, high: f64) -> Vec<(f64, Option<String>)> {
    let (digit, power) = spacing(low, high);
    let first = (low / decimal(digit, power)).floor();
    let size = low.abs().max(high.abs());
    let decimals = (1e-3..1e6).contains(&size).then_some((-power).max(0) as usize);
    let values = (0..=LABELS as usize + 2).map(|count| decimal((first + count as f64) * digit, power));
    values.map(|value| (value, Some(label(value, decimals)))).collect()
}

/// The same at powers of ten, and at their multiples where there is room.
fn logarithmic_ticks(low: f64, high: f64) -> Vec<(f64, Option<String>)> {
    let first = low.log10().floor() as i32;
    let last = high.log10().ceil() as i32;
    let decades = last - first;
    let every = [1, 2, 5, 10, 20, 50].into_iter().find(|every| decades <= every * 12).unwrap_or(100);
    let plain = first >= -3 && last <= 4;
    let mut ticks = Vec::new();
    for power in first..=last {
        for digit in 1..=9 {
            let value = decimal(f64::from(digit), power);
            if power % every == 0 && (digit == 1 || decades <= 2 && matches!(digit, 2 | 5)) {
                let decimals = plain.then_some((-power).max(0) as usize);
                ticks.push((value, Some(label(value, decimals))));
            } else if decades <= 12 || digit == 1 && decades <= 60 {
                ticks.push((value, None));
            }
        }
    }
    ticks
}
