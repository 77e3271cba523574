//! The limits and ticks of an axis, round at any magnitude.

use super::AxisStyle;
use crate::diagnostic::{Diagnostic, Result};
use crate::output::digits::Decimal;
use crate::syntax::ast::Scale;

/// An axis has at most about this many labels.
const LABELS: f64 = 10.0;

pub struct Axis {
    scale: Scale,
    /// At the start and the end; logarithms on a logarithmic axis.
    limits: [f64; 2],
    /// Each as a share of the axis, with its label; a minor tick has none.
    pub ticks: Vec<(f64, Option<String>)>,
}

/// `digit` times ten to a power, as nearly as a double can be.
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
    let (digits, mut text) = (Decimal::significant(value, 15), Vec::new());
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
    pub fn new(style: &AxisStyle, values: impl Iterator<Item = f64>) -> Result<Axis> {
        let logarithmic = style.scale == Scale::Log;
        let shown = values.filter(|&value| value.is_finite() && (!logarithmic || value > 0.0));
        let (low, high) = shown.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low <= high { (low, high) } else { (1.0, 1.0) };
        let (start, end) = match style.range {
            Some((start, end)) if logarithmic && start.min(end) <= 0.0 => {
                return Err(Diagnostic::unplaced("a logarithmic axis needs a range above zero")
                    .help("change the RANGE, or make it STANDARD"));
            }
            Some(range) => range,
            // Whole decades would leave a narrow range as a sliver.
            None if logarithmic && high < 3.0 * low && low > 1e-300 => Axis::rounded_out(low, high),
            None if logarithmic => {
                let (first, last) = ((low.log10() + 1e-9).floor() as i32, (high.log10() - 1e-9).ceil() as i32);
                (decimal(1.0, first).max(f64::from_bits(1)), decimal(1.0, last.max(first + 1)))
            }
            None => Axis::rounded_out(low, high),
        };
        let mut axis = Axis {
            scale: style.scale,
            limits: if logarithmic { [start.log10(), end.log10()] } else { [start, end] },
            ticks: Vec::new(),
        };
        let (low, high) = (start.min(end), start.max(end));
        let ticks =
            if logarithmic && high / low >= 5.0 { logarithmic_ticks(low, high) } else { linear_ticks(low, high) };
        axis.ticks = ticks
            .into_iter()
            .map(|(value, label)| (axis.share(value), label))
            .filter(|tick| (-1e-6..=1.0 + 1e-6).contains(&tick.0))
            .collect();
        Ok(axis)
    }

    fn rounded_out(low: f64, high: f64) -> (f64, f64) {
        let size = low.abs().max(high.abs());
        // A curve that is flat but for rounding gets room around it.
        let margin = if size < 1e-300 {
            1.0
        } else if high / 2.0 - low / 2.0 < 1e-13 * size {
            0.1 * size
        } else {
            0.0
        };
        let (low, high) = ((low - margin).max(f64::MIN), (high + margin).min(f64::MAX));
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

fn linear_ticks(low: f64, high: f64) -> Vec<(f64, Option<String>)> {
    let (digit, power) = spacing(low, high);
    let (first, size) = ((low / decimal(digit, power)).floor(), low.abs().max(high.abs()));
    let decimals = (1e-3..1e6).contains(&size).then_some((-power).max(0) as usize);
    let values = (0..=LABELS as usize + 2).map(|count| decimal((first + count as f64) * digit, power));
    values.map(|value| (value, Some(label(value, decimals)))).collect()
}

fn logarithmic_ticks(low: f64, high: f64) -> Vec<(f64, Option<String>)> {
    let (first, last) = (low.log10().floor() as i32, high.log10().ceil() as i32);
    let decades = last - first;
    let every = [1, 2, 5, 10, 20, 50].into_iter().find(|every| decades <= every * 12).unwrap_or(100);
    let plain = first >= -3 && last <= 4;
    let tick = |power: i32, digit: i32| {
        let value = decimal(f64::from(digit), power);
        let labelled = power % every == 0 && (digit == 1 || decades <= 2 && matches!(digit, 2 | 5));
        (labelled || decades <= 12 || digit == 1 && decades <= 60)
            .then(|| (value, labelled.then(|| label(value, plain.then_some((-power).max(0) as usize)))))
    };
    (first..=last).flat_map(|power| (1..=9).filter_map(move |digit| tick(power, digit))).collect()
}
