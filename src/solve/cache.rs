//! Keeps compiled systems for later runs.

use super::compiled::{Compiled, OwnMethod, wants_machine_code};
use super::problem::Problem;
use crate::data::Names;
use crate::diagnostic::Result;
use crate::engine::{Listing, Stop};
use std::cell::RefCell;

/// How many compiled systems are kept.
const KEPT: usize = 16;
/// Of systems with more unknowns than this, only the last is kept, for the sake of their vectors.
const LARGE: usize = 50_000;

/// A system is taken out while it runs, so that its equations may read a table that must itself be solved for.
#[derive(Default)]
pub(super) struct Cache {
    /// The most recently used comes last.
    kept: RefCell<Vec<Compiled>>,
    /// What interrupts the job that uses them now.
    pub stop: RefCell<Stop>,
}

impl Cache {
    /// Takes out the system of a problem, or compiles it and shows its code in `listing`.
    pub fn take(&self, problem: &Problem, names: &Names, listing: Option<Listing>) -> Result<Compiled> {
        let own_method = OwnMethod::of(problem, names)?;
        let mut kept = self.kept.borrow_mut();
        let position = kept.iter().rposition(|kept| kept.serves(problem, &own_method, names));
        let found = position.map(|position| kept.remove(position));
        kept.retain(|other| other.model.layout.size <= LARGE);
        let excess = kept.len().saturating_sub(KEPT);
        kept.drain(..excess);
        let stop = self.stop.borrow().clone();
        let Some(mut compiled) = found else { return Compiled::new(problem, own_method, names, stop, listing) };
        compiled.machine.stop = stop;
        compiled.machine.is_eager = wants_machine_code(problem, &compiled.machine);
        Ok(compiled)
    }

    /// Keeps a system that has been taken out.
    pub fn put_back(&self, compiled: Compiled) {
        self.kept.borrow_mut().push(compiled);
    }
}
