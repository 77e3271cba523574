//! Makes tables or arrays of the columns that were gathered: puts rows in order, and leaves out those with no value.

use super::columns::Columns;
use super::sheet::Sheet;
use crate::data::{Datum, Dimensions};
use crate::diagnostic::{Result, counted, error, number};
use crate::syntax::ast::{Read, ReadAs};
use relmath_runtime::table::{Rows, Table};
use std::sync::Arc;

/// What each name of a READ stands for.
pub fn data(sheet: &Sheet, read: &Read, columns: &Columns, notes: &mut Vec<String>) -> Result<Vec<Datum>> {
    let has_point = |row: usize| columns.points.as_ref().is_none_or(|points| !points[row].is_nan());
    for (name, values) in read.names.iter().zip(&columns.values) {
        if !(0..values.len()).any(|row| has_point(row) && !values[row].is_nan()) {
            return Err(error(name.span, format!("{} has no values for {}", sheet.name, name.name)));
        }
    }
    match &columns.points {
        Some(points) => Ok(tables(sheet, read, points, columns, notes)),
        None => arrays(sheet, read, columns, notes),
    }
}

/// Tells of rows that are left out for one reason.
fn note_left_out(sheet: &Sheet, starts: &[usize], reason: &str, notes: &mut Vec<String>) {
    if let [first, others @ ..] = starts {
        let more =
            if others.is_empty() { String::new() } else { format!(", with {} like it", counted(others.len(), "row")) };
        notes.push(sheet.about_row(*first, format!("{reason}{more}")));
    }
}

/// A row that lacks a value is left out of every array, so that their elements still belong together.
fn arrays(sheet: &Sheet, read: &Read, columns: &Columns, notes: &mut Vec<String>) -> Result<Vec<Datum>> {
    let is_whole = |&row: &usize| columns.values.iter().all(|values| !values[row].is_nan());
    let (rows, others): (Vec<usize>, Vec<usize>) = (0..columns.starts.len()).partition(is_whole);
    if rows.is_empty() {
        return Err(error(read.file.span, format!("no row of {} has a value for each of these arrays", sheet.name))
            .help("READ them one at a time"));
    }
    let starts: Vec<usize> = others.iter().map(|&row| columns.starts[row]).collect();
    note_left_out(sheet, &starts, "it lacks a value, and is left out of every array", notes);
    let array = |values: &Vec<f64>| Datum::Array([rows.len()].into(), rows.iter().map(|&row| values[row]).collect());
    Ok(columns.values.iter().map(array).collect())
}

/// The rows that have a point and some value, with their points rising or falling.
fn ordered_rows(sheet: &Sheet, read: &Read, points: &[f64], columns: &Columns, notes: &mut Vec<String>) -> Vec<usize> {
    let has_value = |&row: &usize| columns.values.iter().any(|values| !values[row].is_nan());
    let (mut rows, pointless): (Vec<usize>, Vec<usize>) =
        (0..points.len()).filter(has_value).partition(|&row| !points[row].is_nan());
    let starts: Vec<usize> = pointless.iter().map(|&row| columns.starts[row]).collect();
    note_left_out(sheet, &starts, "it has no value of the variable, and is left out", notes);
    let fall = rows.windows(2).position(|pair| points[pair[1]] < points[pair[0]]);
    let rise = rows.windows(2).position(|pair| points[pair[1]] > points[pair[0]]);
    match (fall, rise) {
        (Some(fall), Some(rise)) => {
            let [before, row] = [0, 1].map(|step| rows[fall.max(rise) + step]);
            let (point, last) = (number(points[row]), number(points[before]));
            notes.push(sheet.about_row(columns.starts[row], format!("{point} follows {last}, so the rows are sorted")));
            // The sort is stable, so the rows of one point keep their order. Adding zero makes -0 equal to 0.
            rows.sort_by(|&one, &other| (points[one] + 0.0).total_cmp(&(points[other] + 0.0)));
        }
        // A step holds as the variable rises, even in a file that has its newest row first.
        (Some(_), None) if read.form == ReadAs::Steps => rows.reverse(),
        (_, _) => {}
    }
    rows
}

/// The columns that have a value in every row share their rows. Each of the others has its own.
fn tables(sheet: &Sheet, read: &Read, points: &[f64], columns: &Columns, notes: &mut Vec<String>) -> Vec<Datum> {
    let order = ordered_rows(sheet, read, points, columns, notes);
    let ranked: Vec<(usize, u32)> = order
        .chunk_by(|&one, &other| points[one] == points[other])
        .flat_map(|rows| rows.iter().copied().zip(0..))
        .collect();
    let rows_of = |members: &[&Vec<f64>]| {
        let kept = || ranked.iter().filter(|&&(row, _)| !members[0][row].is_nan());
        let values = kept().flat_map(|&(row, _)| members.iter().map(move |values| values[row])).collect();
        let mut rows = Rows::of_measurements(kept().map(|&(row, _)| points[row]).collect(), members.len(), values);
        rows.as_steps = read.form == ReadAs::Steps;
        if rows.domain.count() < ranked.len() && kept().any(|&(_, rank)| rank > 0) {
            rows.ranks = kept().map(|&(_, rank)| rank).collect();
        }
        Arc::new(rows)
    };
    let is_whole = |values: &&Vec<f64>| order.iter().all(|&row| !values[row].is_nan());
    let whole: Vec<&Vec<f64>> = columns.values.iter().filter(is_whole).collect();
    let shared = (!whole.is_empty()).then(|| rows_of(&whole));
    let mut tables = Vec::new();
    for (name, values) in read.names.iter().zip(&columns.values) {
        let table = match (&shared, whole.iter().position(|&member| std::ptr::eq(member, values))) {
            (Some(rows), Some(column)) => Table { rows: rows.clone(), columns: vec![column] },
            _ => Table { rows: rows_of(&[values]), columns: vec![0] },
        };
        if values[0].is_nan() && !points[0].is_nan() && !table.rows.domain.holds(points[0]) {
            let note = format!("{} has no value there, so its table does not reach {}", name.name, number(points[0]));
            notes.push(sheet.about_row(columns.starts[0], note));
        }
        tables.push(Datum::Function(Dimensions::default(), Some(table)));
    }
    tables
}
