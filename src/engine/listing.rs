//! Collects the text of the code that machines make, for `--emit`.

use crate::ir::Program;
use crate::ir::tape::{Tape, Unit};
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The stage at which code is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Emit {
    /// The optimised instructions, which both engines run
    Tape,
    /// What Cranelift is given
    Clif,
    /// The processor's instructions
    Asm,
}

/// The text of each routine, under a heading, in the order in which they were made. Clones share it.
#[derive(Clone)]
pub struct Listing {
    emit: Emit,
    text: Arc<Mutex<String>>,
}

impl Listing {
    /// An empty listing of one stage.
    pub fn new(emit: Emit) -> Listing {
        Listing { emit, text: Arc::default() }
    }

    /// Gives all that was added since the last time.
    pub fn take(&self) -> String {
        std::mem::take(&mut self.text())
    }

    pub(super) fn emit(&self) -> Emit {
        self.emit
    }

    fn text(&self) -> MutexGuard<'_, String> {
        self.text.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn add(&self, title: &str, code: &str) {
        *self.text() += &format!("== {title} ==\n{}\n\n", code.trim_end());
    }

    /// Shows a new tape. A listing of a later stage only says so if no machine code is to follow.
    pub(super) fn add_tape(&self, program: &Program, unit: Unit, tape: &Tape, is_for_compiling: bool) {
        if self.emit == Emit::Tape {
            self.add(&program.title(unit), &tape.text(program));
        } else if !is_for_compiling {
            self.add(&program.title(unit), "interpreted: see --emit tape");
        }
    }
}

/// Replaces addresses, which differ from run to run, by names: those given, and those of the built-in functions.
pub(super) fn name_addresses(code: &str, given: &[(usize, &str)]) -> String {
    let mut names = FxHashMap::default();
    for function in Function::ALL {
        names.entry(function.code() as usize).or_insert_with(|| format!("{function:?}").to_lowercase());
    }
    names.extend(given.iter().map(|&(address, name)| (address, name.to_owned())));
    let is_in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let mut named = String::new();
    for piece in code.split_inclusive(|c| !is_in_word(c)) {
        let (word, rest) = piece.split_at(piece.trim_end_matches(|c| !is_in_word(c)).len());
        let number = match word.strip_prefix("0x") {
            Some(digits) => usize::from_str_radix(&digits.replace('_', ""), 16),
            None => word.parse(),
        };
        match number.ok().and_then(|address| names.get(&address)) {
            Some(name) => named += &format!("<{name}>{rest}"),
            None => named += piece,
        }
    }
    named
}
