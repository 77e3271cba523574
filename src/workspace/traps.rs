//! The records of what the warnings about traps remember, so that a deck may fall into one across two jobs.

use super::records::Record;
use super::saving::sorted;
use crate::job::traps::{Computed, Input, Leftover, Traps};
use crate::name::Name;
use crate::source::File;

/// The records, each with its numbers.
pub fn records(traps: &Traps) -> Vec<(Record, Vec<f64>)> {
    let mut records = Vec::new();
    for (name, assignments) in sorted(&traps.computed) {
        for Computed { span, inputs, could_follow, .. } in assignments {
            let context = inputs.iter().map(|input| format!("{} {}\n", input.name, input.fingerprint)).collect();
            let record = Record::new("computed", &name.text(), span.text().to_string(), context);
            records.push((record, vec![f64::from(*could_follow)]));
        }
    }
    for (name, leftover) in sorted(&traps.leftovers) {
        let numbers = leftover.at_starts.iter().flat_map(|(&start, &value)| [f64::from_bits(start), value]).collect();
        records.push((Record::new("leftover", &name.text(), String::new(), String::new()), numbers));
    }
    records
}

/// Takes in a `computed` record, unless it makes no sense.
pub fn add_computed(traps: &mut Traps, record: &Record, numbers: &[f64]) -> Option<()> {
    let mut inputs = Vec::new();
    for line in record.context.lines() {
        let (name, fingerprint) = line.split_once(' ')?;
        inputs.push(Input { name: Name::new(name), fingerprint: fingerprint.parse().ok()? });
    }
    let file = File::free(&format!("<{} in the workspace>", record.name), &record.text);
    let span = file.span(0..record.text.len());
    let computed = Computed { span, inputs, could_follow: *numbers.first()? != 0.0, expression: None };
    traps.computed.entry(Name::new(&record.name)).or_default().push(computed);
    Some(())
}

/// Takes in a `leftover` record, unless it makes no sense.
pub fn add_leftover(traps: &mut Traps, name: Name, numbers: &[f64]) -> Option<()> {
    let (pairs, []) = numbers.as_chunks() else { return None };
    let at_starts = pairs.iter().map(|&[start, value]| (start.to_bits(), value)).collect();
    traps.leftovers.insert(name, Leftover { at_starts });
    Some(())
}
