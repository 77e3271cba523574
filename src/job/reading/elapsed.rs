//! Turns a column of dates into days, or one of clock times into seconds, from its first row.

use super::cells::Cell;
use super::sheet::Sheet;
use super::times::{DAY, HOUR, Order, SECOND, Stamp};
use crate::diagnostic::Result;

/// A date or a time, with the cell that it came from.
pub type Stamped<'a> = (Stamp, Cell<'a>);

/// The time from the first of some stamps to each. Either all of them have a date, or none has.
pub fn from_first(sheet: &Sheet, stamps: &[Stamped], notes: &mut Vec<String>) -> Result<Vec<f64>> {
    let Some(&(stamp, first)) = stamps.first() else { return Ok(Vec::new()) };
    let name = sheet.name;
    if stamp.date.is_some() {
        notes.push(format!("the dates in {name} are read as days from {}", first.shown()));
        return days(sheet, stamps);
    }
    let is_short = first.text.matches(':').count() == 1 && !first.text.contains(['.', ',']);
    let form = if is_short { ", in hours and minutes," } else { "" };
    notes.push(format!("the clock times in {name}{form} are read as seconds from {}", first.shown()));
    seconds(sheet, stamps, notes)
}

/// The days when the dates are read in one order, or the place of the first that is then no date.
fn days_in_order(stamps: &[Stamped], order: Order) -> std::result::Result<Vec<f64>, usize> {
    let instant = |at: usize| {
        let stamp = stamps[at].0;
        let day = stamp.date.and_then(|date| date.day(order)).ok_or(at)?;
        Ok::<_, usize>(i128::from(day) * i128::from(DAY) + i128::from(stamp.clock.unwrap_or(0)))
    };
    let origin = instant(0)?;
    (0..stamps.len()).map(|at| Ok((instant(at)? - origin) as f64 / DAY as f64)).collect()
}

fn days(sheet: &Sheet, stamps: &[Stamped]) -> Result<Vec<f64>> {
    let [by_day, by_month, by_year] = [Order::Day, Order::Month, Order::Year].map(|order| days_in_order(stamps, order));
    let ambiguous = |one: &[f64], other: &[f64], orders: &str| {
        let cell = stamps[one.iter().zip(other).position(|(one, other)| one != other).unwrap_or(0)].1;
        sheet
            .fault(cell, format!("the date {} is ambiguous: it may have {orders} first", cell.shown()))
            .help("save the dates with a year of four digits first, as in 2024-02-28")
    };
    let days = match (by_day, by_month) {
        (Ok(one), Ok(other)) if one != other => return Err(ambiguous(&one, &other, "the day or the month")),
        (Ok(days), _) | (_, Ok(days)) => days,
        (Err(one), Err(other)) => {
            let cell = stamps[one.max(other)].1;
            let cause = match days_in_order(
                &stamps[one.max(other)..][..1],
                if one < other { Order::Day } else { Order::Month },
            ) {
                Ok(_) => "has its day and month in another order than the dates above",
                Err(_) => "is not a date of the calendar",
            };
            return Err(sheet.fault(cell, format!("{} {cause}", cell.shown())));
        }
    };
    // A year of two digits seldom comes first. It may, if the dates then lie closer together.
    let reach = |days: &[f64]| days.iter().fold(0.0, |reach: f64, day| reach.max(day.abs()));
    match by_year {
        Ok(other) if reach(&other) < reach(&days) => Err(ambiguous(&days, &other, "the day or the year")),
        _ => Ok(days),
    }
}

fn seconds(sheet: &Sheet, stamps: &[Stamped], notes: &mut Vec<String>) -> Result<Vec<f64>> {
    let mut times: Vec<i64> = stamps.iter().map(|(stamp, _)| stamp.clock.unwrap_or(0)).collect();
    // A clock that goes back by over half a day has passed midnight, if it never goes back otherwise.
    let is_midnight = |pair: &[i64]| pair[0] < DAY && pair[0] - pair[1] > DAY / 2;
    let is_in_order = times.windows(2).all(|pair| pair[0] <= pair[1] || is_midnight(pair));
    if is_in_order {
        let midnights: Vec<usize> = (1..times.len()).filter(|&at| is_midnight(&times[at - 1..])).collect();
        if let Some(&at) = midnights.first() {
            let cell = stamps[at].1;
            notes.push(sheet.about_row(cell.start, format!("{} is taken to be on the next day", cell.shown())));
        }
        let seconds = |(at, time): (usize, &i64)| {
            let days = midnights.partition_point(|&midnight| midnight <= at) as i128;
            (days * i128::from(DAY) + i128::from(time - times[0])) as f64 / SECOND as f64
        };
        return Ok(times.iter().enumerate().map(seconds).collect());
    }
    let is_at_night = times.iter().all(|time| !(6 * HOUR..18 * HOUR).contains(time));
    if is_at_night && let Some(at) = times.windows(2).position(|pair| (pair[0] - pair[1]).abs() > DAY / 2) {
        let cell = stamps[at + 1].1;
        return Err(sheet
            .fault(
                cell,
                format!("{} is ambiguous: it may be on the day of the row above, or across midnight", cell.shown()),
            )
            .help("give each time its date, or put the rows in rising order"));
    }
    let origin = times[0];
    Ok(times.drain(..).map(|time| (time - origin) as f64 / SECOND as f64).collect())
}
