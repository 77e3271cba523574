//! The date or the clock time in one cell. Whether its day or its month comes first is left for `elapsed` to settle.

/// Times are counted in nanoseconds, so that their differences are exact.
pub const SECOND: i64 = 1_000_000_000;
pub const HOUR: i64 = 3600 * SECOND;
pub const DAY: i64 = 24 * HOUR;

/// The starts of the months' names, in English and where it differs in German.
const MONTHS: [&[&str]; 12] = [
    &["january", "januar"],
    &["february", "februar"],
    &["march", "märz", "mrz"],
    &["april"],
    &["may", "mai"],
    &["june", "juni"],
    &["july", "juli"],
    &["august"],
    &["september"],
    &["october", "oktober"],
    &["november"],
    &["december", "dezember"],
];

/// The part of a date that is written first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Day,
    Month,
    Year,
}

/// A date as it was written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Date {
    fields: [u16; 3],
    /// A month's name, or a year of four digits at the start, leaves only one order.
    order: Option<Order>,
}

/// A date, a clock time, or both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    pub date: Option<Date>,
    /// Nanoseconds from midnight, less the offset of any time zone.
    pub clock: Option<i64>,
}

impl Date {
    /// The number of the day in the Gregorian calendar, if it is a date when read in this order.
    pub fn day(&self, order: Order) -> Option<i64> {
        /// As POSIX has it, the years of two digits run from 1969 to 2068.
        const FIRST_SHORT_YEAR: i64 = 1969;
        let [first, second, third] = self.fields.map(i64::from);
        let (year, month, day) = match self.order.unwrap_or(order) {
            Order::Day => (third, second, first),
            Order::Month => (third, first, second),
            Order::Year => (first, second, third),
        };
        let year = if year < 100 { FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR).rem_euclid(100) } else { year };
        let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let lengths = [31, 28 + i64::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        let months_before = usize::try_from(month - 1).ok()?;
        if !(1..=*lengths.get(months_before)?).contains(&day) {
            return None;
        }
        let past = year - 1;
        Some(365 * past + past / 4 - past / 100 + past / 400 + lengths[..months_before].iter().sum::<i64>() + day)
    }
}

/// The date or the time in a cell.
pub fn parse(cell: &str) -> Option<Stamp> {
    /// More than the longest date with a time and a zone.
    const LONGEST: usize = 64;
    if cell.len() > LONGEST {
        return None;
    }
    let Some(colon) = cell.find(':') else {
        return Some(Stamp { date: Some(date(cell)?), clock: None });
    };
    let before = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let clock = Some(clock(&cell[before.len()..])?);
    if before.is_empty() {
        return Some(Stamp { date: None, clock });
    }
    let day = before.strip_suffix([' ', '\t', 'T', '_'])?.trim_end().trim_end_matches(',');
    Some(Stamp { date: Some(date(day)?), clock })
}

/// The value of at most `longest` digits.
fn digits(text: &str, longest: usize) -> Option<i64> {
    let is_digits = text.len() <= longest && text.bytes().all(|byte| byte.is_ascii_digit());
    if is_digits { text.parse().ok() } else { None }
}

fn month_named(word: &str) -> Option<u16> {
    if word.len() < 3 || word.starts_with(|first: char| first.is_ascii_digit()) {
        return None;
    }
    let word = word.to_lowercase();
    let index = MONTHS.iter().position(|names| names.iter().any(|name| name.starts_with(&word)))?;
    Some(index as u16 + 1)
}

fn date(text: &str) -> Option<Date> {
    if text.starts_with(['-', '.', ',']) {
        return None;
    }
    let mut parts = text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty());
    let (first, second, third) = (parts.next()?, parts.next()?, parts.next());
    if parts.next().is_some() {
        return None;
    }
    let short = |part| digits(part, 2).map(|value| value as u16);
    let year = |part: &str| digits(part, 4).filter(|_| matches!(part.len(), 2 | 4)).map(|value| value as u16);
    let has_one_mark = ['-', '/', '.'].iter().any(|&mark| text.matches(mark).count() >= 2);
    let (fields, order) = match third {
        // A month stands for its first day.
        None if first.len() == 4 && text.len() == 7 && text.contains('-') => {
            ([year(first)?, short(second)?, 1], Some(Order::Year))
        }
        None => return None,
        Some(third) if let Some(month) = month_named(first) => {
            ([month, short(second)?, year(third)?], Some(Order::Month))
        }
        Some(third) if let Some(month) = month_named(second) => match first.len() {
            4 => ([year(first)?, month, short(third)?], Some(Order::Year)),
            _ => ([short(first)?, month, year(third)?], Some(Order::Day)),
        },
        Some(_) if !has_one_mark => return None,
        Some(third) if first.len() == 4 => ([year(first)?, short(second)?, short(third)?], Some(Order::Year)),
        Some(third) => ([short(first)?, short(second)?, year(third)?], None),
    };
    Some(Date { fields, order })
}

/// `h:mm`, `h:mm:ss.f` or a stopwatch's `m:ss.f`, with AM or PM, or with a time zone.
fn clock(text: &str) -> Option<i64> {
    /// A duration may have this many digits of hours.
    const HOUR_DIGITS: usize = 5;
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let (figures, suffix) = text.split_at(end);
    let (whole, decimals) = figures.split_once(['.', ',']).map_or((figures, None), |(whole, rest)| (whole, Some(rest)));
    let mut parts = whole.split(':');
    let sixtieths = |part: &str| digits(part, 2).filter(|&value| part.len() == 2 && value <= 60);
    let first = digits(parts.next()?, HOUR_DIGITS)?;
    let second = sixtieths(parts.next()?)?;
    let seconds = match (parts.next(), parts.next()) {
        (Some(third), None) => 3600 * first + 60 * second + sixtieths(third)?,
        (None, _) if decimals.is_some() => 60 * first + second,
        (None, _) => 3600 * first + 60 * second,
        _ => return None,
    };
    let fraction = match decimals {
        Some(decimals) => {
            let value = digits(decimals, 18)?;
            (i128::from(value) * i128::from(SECOND) / 10_i128.pow(decimals.len() as u32)) as i64
        }
        None => 0,
    };
    let time = seconds * SECOND + fraction;
    let suffix = suffix.trim_start();
    let is = |word: &str| suffix.eq_ignore_ascii_case(word);
    if is("AM") || is("PM") {
        return (first <= 12).then_some(time % (12 * HOUR) + if is("PM") { 12 * HOUR } else { 0 });
    }
    Some(time - zone(suffix)?)
}

/// How far a time zone such as `+01:00` is ahead of UTC.
fn zone(text: &str) -> Option<i64> {
    let offset = text.trim_start_matches("UTC").trim_start_matches("GMT");
    if matches!(offset, "" | "Z") {
        return Some(0);
    }
    let figures = offset.strip_prefix(['+', '-'])?;
    let (hours, minutes) = figures.split_at_checked(2)?;
    let minutes = if minutes.is_empty() { 0 } else { digits(minutes.trim_start_matches(':'), 2)? };
    let size = digits(hours, 2)? * HOUR + minutes * 60 * SECOND;
    Some(if offset.starts_with('-') { -size } else { size })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_day() {
        // Python's `date(2024, 2, 29).toordinal()`.
        for text in
            ["2024-02-29", "2024/2/29", "29.02.2024", "29/2/24", "29-Feb-24", "February 29, 2024", "29. Feb. 2024"]
        {
            assert_eq!(parse(text).and_then(|stamp| stamp.date?.day(Order::Day)), Some(738_945), "{text}");
        }
        assert_eq!(parse("1900-02-29").unwrap().date.unwrap().day(Order::Day), None);
    }

    #[test]
    fn every_spelling_gives_the_same_time() {
        for text in ["13:30", "13:30:00,0", "1:30 PM", "810:00.0", "2024-02-29T14:30:00+01:00", "2/29/24 1:30:00 pm"] {
            assert_eq!(parse(text).unwrap().clock, Some(13 * HOUR + 1800 * SECOND), "{text}");
        }
        assert_eq!(parse("12:00:00.25 AM").unwrap().clock, Some(SECOND / 4));
        for text in ["1:2", "10:75", "a:00", "13:00 PM", "1 2 24", "1-2", "10:00 sharp"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
