//! Plain code that is kept from one trial of a FIT to the next, where otherwise it is lowered each time that it runs.

use crate::data::Names;
use crate::diagnostic::Result;
use crate::engine::{Machine, Stop};
use crate::ir::{Mode, Program};
use crate::lower::links::Links;
use crate::lower::{ConstantScalars, Lowerer};
use crate::source::Span;
use relmath_runtime::driver::contract::Routine;
use rustc_hash::FxHashMap;
use std::any::Any;

/// How many forms of one piece are kept, as a loop over experiments of different sizes needs.
const MOST_FORMS: usize = 64;
/// With more pieces than this, some key changes in every trial, and all are dropped.
const MOST_PIECES: usize = 10_000;

/// Tells one piece of code from all others. With the deck's names, it must settle what lowering gives.
#[derive(PartialEq, Eq, Hash)]
pub struct Key(Vec<u64>);

impl Key {
    /// That of a node of the syntax tree, which is written at `span`.
    pub fn of<Node>(node: &Node, span: Span) -> Key {
        Key(vec![span.start.into(), span.end.into(), size_of::<Node>() as u64]).and_node(node)
    }

    /// The same for code that also depends on this node, which must last as long as the code.
    pub fn and_node<Node>(self, node: &Node) -> Key {
        self.and(std::ptr::from_ref(node).addr() as u64)
    }

    /// The same for code that also depends on this number.
    pub fn and(mut self, number: u64) -> Key {
        self.0.push(number);
        self
    }
}

/// A routine that is ready to run against a deck's names.
pub struct Piece {
    pub machine: Machine,
    pub links: Links,
    /// None if there is nothing to run.
    pub routine: Option<Routine>,
}

impl Piece {
    /// Lowers some statements, and also gives what lowering gave.
    pub fn new<T>(
        names: &Names,
        constants: ConstantScalars,
        mode: Mode,
        stop: &Stop,
        lower: impl FnOnce(&mut Lowerer) -> Result<T>,
    ) -> Result<(Piece, T)> {
        let mut program = Program::default();
        let mut links = Links::default();
        let mut lowerer = Lowerer::new(&mut program, names, &mut links, constants);
        let lowered = lower(&mut lowerer)?;
        let code = lowerer.into_code();
        let routine = (!code.is_empty()).then(|| program.routine(code, mode));
        if let Some(routine) = routine {
            program.routines[routine.0 as usize].resident = vec![program.cells()];
        }
        Ok((Piece { machine: Machine::new(program, stop.clone()), links, routine }, lowered))
    }
}

/// A piece, with what lowering it gave.
pub type Form = (Piece, Box<dyn Any>);

/// The pieces that have been lowered.
#[derive(Default)]
pub struct Kept(FxHashMap<Key, Vec<Form>>);

impl Kept {
    /// Takes out a form of a piece that suits the names as they are now.
    pub fn take(&mut self, key: &Key, names: &Names) -> Option<Form> {
        let forms = self.0.get_mut(key)?;
        let position = forms.iter().rposition(|(piece, _)| piece.links.hold(names))?;
        Some(forms.remove(position))
    }

    /// Keeps a form for later.
    pub fn put(&mut self, key: Key, form: Form) {
        if self.0.len() > MOST_PIECES {
            self.0.clear();
        }
        let forms = self.0.entry(key).or_default();
        // Each trial solves anew, so such a form would only keep its old rows in memory.
        forms.retain(|(piece, _)| !piece.links.rely_on_solved_rows());
        if forms.len() == MOST_FORMS {
            forms.remove(0);
        }
        forms.push(form);
    }
}
