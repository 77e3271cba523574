//! The limits and ticks of an axis, round at any magnitude.

use crate::output::digits::Decimal;
use crate::syntax::ast::Scale;

/// A logarithmic axis that spans less than this factor would have too few logarithmic ticks, and gets even ones.
const LEAST_RATIO_FOR_DECADES: f64 = 5.0;
/// An axis has room for at least and at most about so many labels.
const LABELS: [f64; 2] = [4.0, 10.0];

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
pub fn decimal(digits: f64, power: i32) -> f64 {
    format!("{digits}e{power}").parse::<f64>().unwrap_or(0.0).clamp(f64::MIN, f64::MAX)
}

/// A spacing of 1, 2 or 5 times a power of ten.
fn spacing(low: f64, high: f64, labels: f64) -> (f64, i32) {
    let rough = high / labels - low / labels;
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
pub fn label(value: f64, decimals: Option<usize>) -> String {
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
    /// An axis between two values that differ, with room for about so many labels.
    pub fn new(scale: Scale, (start, end): (f64, f64), labels: f64) -> Axis {
        let logarithmic = scale == Scale::Log;
        let labels = labels.clamp(LABELS[0], LABELS[1]);
        let limits = if logarithmic { [start.log10(), end.log10()] } else { [start, end] };
        let mut axis = Axis { scale, limits, ticks: Vec::new() };
        let low = start.min(end);
        let high = start.max(end);
        let ticks = if logarithmic && high / low >= LEAST_RATIO_FOR_DECADES {
            logarithmic_ticks(low, high, labels)
        } else {
            linear_ticks(low, high, labels)
        };
        axis.ticks = ticks
            .into_iter()
            .map(|(value, label)| Tick { share: axis.share(value), label })
            .filter(|tick| (-1e-6..=1.0 + 1e-6).contains(&tick.share))
            .collect();
        axis
    }

    /// The value at a share of the axis.
    pub fn value(&self, share: f64) -> f64 {
        let value = self.limits[0] * (1.0 - share) + self.limits[1] * share;
        if self.scale == Scale::Log { 10.0_f64.powf(value) } else { value }
    }

    /// The texts of its ticks.
    pub fn labels(&self) -> impl Iterator<Item = &str> {
        self.ticks.iter().filter_map(|tick| tick.label.as_deref())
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
fn linear_ticks(low: f64, high: f64, labels: f64) -> Vec<(f64, Option<String>)> {
    let (digit, power) = spacing(low, high, labels);
    let first = (low / decimal(digit, power)).floor();
    let size = low.abs().max(high.abs());
    let decimals = (1e-3..1e6).contains(&size).then_some((-power).max(0) as usize);
    let values = (0..=labels as usize + 2).map(|count| decimal((first + count as f64) * digit, power));
    values.map(|value| (value, Some(label(value, decimals)))).collect()
}

/// The same at powers of ten, and at their multiples where there is room.
fn logarithmic_ticks(low: f64, high: f64, labels: f64) -> Vec<(f64, Option<String>)> {
    let first = low.log10().floor() as i32;
    let last = high.log10().ceil() as i32;
    let decades = high.log10() - low.log10();
    let every = [1, 2, 5, 10, 20, 50].into_iter().find(|&every| decades <= f64::from(every) * labels).unwrap_or(100);
    let plain = first >= -3 && last <= 4;
    let mut ticks = Vec::new();
    for power in first..=last {
        for digit in 1..=9 {
            let value = decimal(f64::from(digit), power);
            if power % every == 0 && (digit == 1 || decades <= 2.0 && matches!(digit, 2 | 5)) {
                let decimals = plain.then_some((-power).max(0) as usize);
                ticks.push((value, Some(label(value, decimals))));
            } else if decades <= labels || digit == 1 && decades <= 6.0 * labels {
                ticks.push((value, None));
            }
        }
    }
    ticks
}
