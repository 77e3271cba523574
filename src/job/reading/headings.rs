//! What the text of a heading says: a name, a unit, or that its column counts rows.

use super::cells::{Cell, Row};
use super::sheet::Sheet;
use crate::diagnostic::{Result, error};
use crate::syntax::ast::Heading;

/// How closely a heading matches a name, from the closest on. Case never matters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    Exact,
    /// It has blanks for underscores, or a unit in brackets.
    Spaced,
    /// It has periods or hyphens for underscores, or a unit after a stroke.
    Punctuated,
}

/// The units that a first column is likely to have, and the commonest others.
const UNITS: &str = "s sec secs second seconds sekunden ms us µs μs ns ps min mins minute minutes h hr hrs hour hours d day days \
    week weeks month months a y yr year years m km cm mm um µm μm nm ft in g kg mg l ml mol k c °c °f ° deg rad hz khz mhz \
    v mv ma w kw j n pa kpa mpa bar rpm ppm % - unit units";

/// Whether a cell is a well-known unit, anything in brackets, or a quotient of units.
pub fn is_unit(text: &str) -> bool {
    let is_known = |unit: &str| {
        let unit = unit.trim().trim_end_matches(['2', '3', '²', '³', '^']).to_lowercase();
        UNITS.split(' ').any(|known| known == unit)
    };
    text.starts_with(['(', '[']) && text.ends_with([')', ']']) || text.trim_start_matches("1/").split('/').all(is_known)
}

/// Whether a row holds nothing but units. The unit of a pure number is 1.
pub fn is_row_of_units(row: &Row) -> bool {
    row.filled().all(|cell| cell.text == "1" || is_unit(cell.text))
}

/// A heading without the brackets at its end. Anything outside them makes it a formula, as in `X(T)*2`.
fn before_brackets(heading: &str) -> Option<&str> {
    let (head, brackets) = heading.split_at(heading.find(['(', '[']).unwrap_or(heading.len()));
    let mut depth = 0;
    let is_bracketed = |c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        depth > 0 || ")] ".contains(c)
    };
    brackets.chars().all(is_bracketed).then_some(head.trim())
}

fn likeness(heading: &str, name: &str) -> Option<Likeness> {
    let name = name.to_uppercase();
    if heading.to_uppercase() == name {
        return Some(Likeness::Exact);
    }
    let head = before_brackets(heading)?;
    if head.replace(' ', "_").to_uppercase() == name {
        return Some(Likeness::Spaced);
    }
    // R turns `Flow (l/s)` into `Flow..l.s.`. In capitals, `X/M` is more likely a formula from WRITE.
    let head = match (head.split_once(".."), head.split_once('/')) {
        (Some((head, _)), _) if heading.ends_with('.') => head,
        (_, Some((head, unit))) if is_unit(unit) && heading.contains(char::is_lowercase) => head,
        _ => head,
    };
    let words = head.split(|c: char| c.is_whitespace() || ".-_".contains(c)).filter(|word| !word.is_empty());
    let is_alike = !head.starts_with('-') && words.collect::<Vec<_>>().join("_").to_uppercase() == name;
    is_alike.then_some(Likeness::Punctuated)
}

/// Whether a cell is a heading for a name.
pub fn heads(cell: &Cell, name: &str) -> bool {
    !cell.is_value() && likeness(cell.text, name).is_some()
}

/// Whether a heading says that its column is the time.
pub fn is_time(cell: &Cell) -> bool {
    let head = cell.text.rsplit_once(['_', '.', ' ']).filter(|(_, unit)| is_unit(unit)).map(|(head, _)| head);
    heads(cell, "T") || heads(cell, "TIME") || head.is_some_and(|head| head.eq_ignore_ascii_case("time"))
}

/// Whether a heading is one that pandas, R or a logger gives to the numbers of the rows.
pub fn is_for_row_numbers(heading: &str) -> bool {
    matches!(heading.to_uppercase().as_str(), "" | "NO." | "NO") || heading.starts_with("Unnamed: 0")
}

/// The column that a name stands for. It is `avoided` only if no other will do.
pub fn column(sheet: &Sheet, header: &Row, name: &Heading, avoided: Option<usize>) -> Result<usize> {
    let alike = |(column, cell): (usize, &Cell)| Some((likeness(cell.text, &name.text)?, column));
    let mut found: Vec<(Likeness, usize)> = header.cells.iter().enumerate().filter_map(alike).collect();
    if found.len() > 1 {
        found.retain(|&(_, column)| Some(column) != avoided);
    }
    // Only the case tells a time `t` from a temperature `T`.
    let has_case = |&(_, column): &(Likeness, usize)| header.cells[column].text.starts_with(&name.text);
    if name.text.len() == 1 && found.iter().filter(|found| has_case(found)).count() == 1 {
        let is_time = name.text.eq_ignore_ascii_case("T");
        let are_equally_alike = found.iter().all(|other| other.0 == found[0].0);
        if is_time || !are_equally_alike {
            found.retain(has_case);
        }
    }
    found.sort();
    match found[..] {
        [(best, _), (next, second), ..] if best == next => {
            Err(sheet.fault(header.cells[second], format!("two columns are headed {}", name.text.to_uppercase())))
        }
        [(_, column), ..] => Ok(column),
        [] => {
            const LISTED: usize = 20;
            let headings = || header.filled().map(|cell| cell.text);
            let listed: Vec<&str> = headings().take(LISTED).collect();
            Err(error(name.span, format!("{} has no column headed {}", sheet.name, name.text.to_uppercase()))
                .suggest(name.text.to_uppercase(), headings())
                .note(format!("its header, in row {}, has {}", sheet.row_number(header.start), listed.join(", "))))
        }
    }
}
