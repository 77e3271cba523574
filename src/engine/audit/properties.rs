//! Seeded property tests: both engines against the reference. `PROPTEST_CASES` sets the number of seeds.

use super::dice::Dice;
use super::{Setup, audited, decks, programs};
use crate::diagnostic::Result;
use crate::engine::{Host, Machine, Stop};
use crate::ir::Effect;
use relmath_runtime::memory::Memory;
use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

const SETUPS: [Setup; 4] = [
    Setup { compiles: false, fuses: false },
    Setup { compiles: true, fuses: false },
    Setup { compiles: false, fuses: true },
    Setup { compiles: true, fuses: true },
];

/// A loop that a mistake has made endless is stopped after this long, and then differs from the reference.
const PATIENCE: Duration = Duration::from_secs(30);

fn seeds(usual: u64) -> Range<u64> {
    0..std::env::var("PROPTEST_CASES").map_or(usual, |cases| cases.parse().expect("PROPTEST_CASES is a number"))
}

/// Shows the case in hand if a comparison panics.
struct Case(String);

impl Drop for Case {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.0);
        }
    }
}

/// Runs random decks under audit. Each must succeed, and between them they must run routines with these titles.
fn audit_decks(generate: fn(&mut Dice) -> String, usual: u64, wanted: &[&str]) {
    let mut titles = BTreeSet::new();
    for seed in seeds(usual) {
        let deck = generate(&mut Dice::new(seed));
        for setup in SETUPS {
            let _case = Case(format!("seed {seed}, {setup:?}:\n{deck}"));
            let (outcome, audited) = audited(setup, || crate::run(&deck));
            outcome.expect("the deck is valid");
            titles.extend(audited);
        }
    }
    for wanted in wanted {
        assert!(titles.iter().any(|title| title.contains(wanted)), "{wanted:?} is not among {titles:?}");
    }
}

#[test]
fn expressions_agree_with_the_reference() {
    // The statements of a deck have no title.
    audit_decks(decks::expressions, 30, &[""]);
}

#[test]
fn systems_agree_with_the_reference() {
    audit_decks(decks::system, 12, &["the equations", "segment of STANDARD", "segment of TSIT5"]);
}

#[test]
fn matrices_agree_with_the_reference() {
    let wanted =
        ["places of the Jacobian", "values of the Jacobian", "places of the mass", "values of the mass", "by time"];
    audit_decks(decks::matrices, 10, &wanted);
}

#[test]
fn procedures_agree_with_the_reference() {
    audit_decks(decks::procedure, 12, &["SINGLE-STEP segment of OWN", "MULTI-STEP segment of OWN"]);
}

/// Takes any effect, and does nothing.
struct Indifferent;

impl Host for Indifferent {
    fn effect(&mut self, _: &mut Memory, _: Effect, _: [f64; 2]) -> Result<f64> {
        Ok(0.0)
    }
}

#[test]
fn programs_agree_with_the_reference() {
    let mut finished = 0;
    let mut failed = 0;
    for seed in seeds(150) {
        // None of their routines is fast.
        for setup in SETUPS.into_iter().filter(|setup| !setup.fuses) {
            let (program, routine) = programs::program(&mut Dice::new(seed));
            let _case = Case(format!("seed {seed}, {setup:?}"));
            let stop = Stop::default();
            let mut machine = Machine::new(program, stop.clone());
            let (result, _) =
                audited(setup, || stop.within(Some(PATIENCE), || machine.execute(routine, &mut Indifferent)));
            match result {
                Ok(()) => finished += 1,
                Err(_) => failed += 1,
            }
        }
    }
    assert!(finished > failed && failed > 0, "{finished} programs finished, and {failed} failed");
}
