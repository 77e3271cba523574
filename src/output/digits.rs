//! The decimal digits of a number, rounded.

use std::io::Write;

/// The powers of ten that a double holds exactly.
const EXACT_POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21, 1e22,
];

/// Every decimal number of this many digits survives a trip through a double.
const SAFE_DIGITS: usize = 15;
/// Up to this many digits, the error of scaling by a power of ten is far below the last digit.
const SCALED_DIGITS: usize = 12;
/// A scaled number this far from a whole one is too near a half to tell which way it rounds.
const NEARLY_HALF: f64 = 0.499;

/// A magnitude `d.ddd` times ten to `exponent`. Digits past those held are zeros.
#[derive(Clone, Copy)]
pub struct Decimal {
    digits: [u8; 24],
    length: usize,
    pub exponent: i32,
}

impl Decimal {
    fn parse(text: &[u8]) -> Decimal {
        let mut decimal = Decimal { digits: [b'0'; 24], length: 0, exponent: -1 };
        let mut fractional = false;
        for (at, &byte) in text.iter().enumerate() {
            match byte {
                b'.' => fractional = true,
                b'e' => {
                    decimal.exponent +=
                        std::str::from_utf8(&text[at + 1..]).ok().and_then(|power| power.parse().ok()).unwrap_or(0);
                    break;
                }
                b'0' if decimal.length == 0 => decimal.exponent -= i32::from(fractional),
                _ => {
                    decimal.digits[decimal.length] = byte;
                    decimal.length += 1;
                    decimal.exponent += i32::from(!fractional);
                }
            }
        }
        decimal.trimmed()
    }

    fn trimmed(mut self) -> Decimal {
        self.length = self.digits[..self.length].iter().rposition(|&digit| digit != b'0').map_or(0, |last| last + 1);
        if self.length == 0 { Decimal { exponent: 0, ..self } } else { self }
    }

    /// The fewest digits that read back as this finite number.
    pub fn shortest(value: f64) -> Decimal {
        Decimal::parse(ryu::Buffer::new().format_finite(value.abs()).as_bytes())
    }

    /// To `count` digits by one multiplication, unless the number is extreme or lies near a half.
    fn scaled(value: f64, count: usize) -> Option<Decimal> {
        let size = value.abs();
        // 1233/4096 is log10(2). The estimate may be one too small.
        let estimate = (((size.to_bits() >> 52) as i32 - 1023) * 1233) >> 12;
        let limit = *EXACT_POWERS[..=SCALED_DIGITS].get(count)?;
        let scale = |exponent: i32| {
            let shift = count as i32 - 1 - exponent;
            let power = EXACT_POWERS.get(shift.unsigned_abs() as usize)?;
            Some((if shift < 0 { size / power } else { size * power }, exponent))
        };
        let (scaled, exponent) = scale(estimate).filter(|first| first.0 < limit).or_else(|| scale(estimate + 1))?;
        let whole = (scaled + 0.5) as u64;
        let mut buffer = itoa::Buffer::new();
        let text = buffer.format(whole).as_bytes();
        if (scaled - whole as f64).abs() > NEARLY_HALF || text.len() != count || scaled * 10.0 < limit {
            return None;
        }
        let mut digits = [b'0'; 24];
        digits[..count].copy_from_slice(text);
        Some(Decimal { digits, length: count, exponent }.trimmed())
    }

    /// The binary value itself, to at most 20 digits, with halves going to even as in C.
    pub fn exact(value: f64, count: usize) -> Decimal {
        if let Some(quick) = Decimal::scaled(value, count) {
            return quick;
        }
        let shortest = Decimal::shortest(value);
        if count <= SAFE_DIGITS
            && value.is_normal()
            && !(shortest.length == count + 1 && shortest.digits[count] == b'5')
        {
            return shortest.rounded(count as i32);
        }
        let mut text = std::io::Cursor::new([0; 32]);
        _ = write!(text, "{:.*e}", count.min(20) - 1, value.abs());
        Decimal::parse(&text.get_ref()[..text.position() as usize])
    }

    /// To `count` digits. A half, as the number would be written, goes away from zero.
    pub fn significant(value: f64, count: usize) -> Decimal {
        if count > SAFE_DIGITS || value.is_subnormal() {
            Decimal::exact(value, count.min(17))
        } else {
            Decimal::scaled(value, count).unwrap_or_else(|| Decimal::shortest(value).rounded(count as i32))
        }
    }

    /// To `count` digits, with halves going away from zero. With none or fewer, it may become zero.
    pub fn rounded(mut self, count: i32) -> Decimal {
        let Ok(kept) = usize::try_from(count) else { return Decimal { length: 0, exponent: 0, ..self } };
        if kept >= self.length {
            return self;
        }
        self.length = kept;
        if self.digits[kept] >= b'5' {
            match self.digits[..kept].iter().rposition(|&digit| digit != b'9') {
                Some(last) => {
                    self.digits[last] += 1;
                    self.length = last + 1;
                }
                None => {
                    self.digits[0] = b'1';
                    self.length = 1;
                    self.exponent += 1;
                }
            }
        }
        self.trimmed()
    }

    /// How many digits it has, without zeros at the end.
    pub fn length(&self) -> usize {
        self.length
    }

    /// Whether it has no digits.
    pub fn is_zero(&self) -> bool {
        self.length == 0
    }

    fn digit(&self, position: i32) -> u8 {
        usize::try_from(position)
            .ok()
            .filter(|&position| position < self.length)
            .map_or(b'0', |position| self.digits[position])
    }

    /// Writes it without an exponent, and with a point if there are decimals.
    pub fn write_fixed(&self, decimals: usize, out: &mut Vec<u8>) {
        out.extend((self.exponent.min(0)..=self.exponent).map(|position| self.digit(position)));
        if decimals > 0 {
            out.push(b'.');
        }
        out.extend((1..=decimals as i32).map(|place| self.digit(self.exponent + place)));
    }

    /// Writes the `d.ddd` that goes before an exponent.
    pub fn write_mantissa(&self, decimals: usize, out: &mut Vec<u8>) {
        Decimal { exponent: 0, ..*self }.write_fixed(decimals, out);
    }

    /// Writes the letter, the sign or `plus`, and at least two digits.
    pub fn write_exponent(&self, letter: u8, plus: u8, out: &mut Vec<u8>) {
        out.extend([letter, if self.exponent < 0 { b'-' } else { plus }]);
        if self.exponent.abs() < 10 {
            out.push(b'0');
        }
        out.extend_from_slice(itoa::Buffer::new().format(self.exponent.abs()).as_bytes());
    }
}

/// Pads what was written from `start` on with blanks on the left.
pub fn align_right(out: &mut Vec<u8>, start: usize, width: usize) {
    let end = out.len();
    let padding = width.saturating_sub(out.len() - start);
    out.resize(end + padding, b' ');
    out.copy_within(start..end, start + padding);
    out[start..start + padding].fill(b' ');
}

/// The shortest text that reads back as the same number.
pub fn every_digit(value: f64) -> String {
    let mut buffer = ryu::Buffer::new();
    let text = buffer.format(value + 0.0);
    text.strip_suffix(".0").unwrap_or(text).to_owned()
}

/// The digits of a value without those that rounding left, so that .1 + .2 is 0.3.
pub fn fifteen_digits(value: f64) -> String {
    every_digit(format!("{value:.14e}").parse().unwrap_or(value))
}

#[cfg(test)]
mod tests {
    use super::Decimal;

    /// The standard library's formatting is exact, with halves going to even.
    #[test]
    fn digits_are_those_of_the_standard_library() {
        let leads = [1.0, 1.25, 1.5, 9.5, 9.99999949, 9.9999995, 9.999999999999998, 1.0000000000000002];
        let leads = leads.into_iter().chain((1..150).map(|seed| 5.5 + 4.5 * f64::from(seed).sin()));
        for value in leads.flat_map(|lead| (-30..30).map(move |power| lead * 10_f64.powi(power))) {
            for count in 1..=16 {
                let decimal = Decimal::exact(value, count);
                let mut text = Vec::new();
                decimal.write_mantissa(count - 1, &mut text);
                let found = format!("{}e{}", String::from_utf8_lossy(&text), decimal.exponent);
                assert_eq!(found, format!("{value:.*e}", count - 1));
            }
        }
    }
}
