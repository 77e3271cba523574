//! An independent check of the optimiser, for tests.
//!
//! Both engines run the same tapes, so comparing them cannot catch a mistake of the scheduler. While [`audited`]
//! runs, each routine that any machine runs on this thread is also run by the `reference` evaluator, on a copy of
//! the memory. The two must fail alike, ask the host for the same effects, and leave the same numbers.
//!
//! `properties` feeds this with random `decks`, and with random `programs` built straight in the IR.

mod decks;
mod dice;
mod programs;
mod properties;
mod reference;

use super::{Host, Machine};
use crate::diagnostic;
use crate::ir::tape::Unit;
use crate::ir::{Effect, Fault, Field, Mode, Program, Scratch, Stmt};
use reference::{Failed, Outside};
use relmath_runtime::driver::contract::{REQUEST, RESULTS, Routine, SLOPE, STATE};
use relmath_runtime::memory::{ALIASES, Buffer, Cell, Memory};
use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, VecDeque};

/// How far rounding may take two values apart, as a share of one plus their size. It grows over a routine's steps.
const ROUNDING: f64 = 1e-9;
/// The same for the step size that a method asks for. That comes of an error estimate, in which most digits cancel.
const ROUNDING_OF_REQUEST: f64 = 1e-3;

/// How routines are run during an audit.
#[derive(Clone, Copy, Debug)]
struct Setup {
    /// All by machine code, or else all by the interpreter.
    compiles: bool,
    /// Fast routines stay fast. Otherwise they are made unfused, so that their values must agree to the last bit.
    fuses: bool,
}

struct Audit {
    setup: Setup,
    /// The title of each routine that has been compared, or called by one that has.
    titles: BTreeSet<String>,
}

thread_local! {
    static AUDIT: RefCell<Option<Audit>> = const { RefCell::new(None) };
}

/// Does some work under audit, and gives its result with the titles of the routines that were scheduled and run.
///
/// # Panics
/// At the first run in which an engine and the reference disagree.
fn audited<T>(setup: Setup, work: impl FnOnce() -> T) -> (T, BTreeSet<String>) {
    AUDIT.set(Some(Audit { setup, titles: BTreeSet::new() }));
    let result = work();
    (result, AUDIT.take().expect("audits do not nest").titles)
}

fn setup() -> Option<Setup> {
    AUDIT.with_borrow(|audit| audit.as_ref().map(|audit| audit.setup))
}

pub(super) fn is_on() -> bool {
    setup().is_some()
}

pub(super) fn forces_interpreter() -> bool {
    setup().is_some_and(|setup| !setup.compiles)
}

/// Makes the fast routines unfused, if the audit asks for that.
pub(super) fn set_modes(program: &mut Program) {
    if setup().is_some_and(|setup| !setup.fuses) {
        for routine in &mut program.routines {
            if routine.mode == Mode::Fast {
                routine.mode = Mode::Unfused;
            }
        }
    }
}

/// What the audit of one machine keeps from run to run.
#[derive(Default)]
pub(super) struct History {
    scratch: Scratch,
    /// The stores into scratch that the engine dropped. The reference goes on seeing them, so that a later run shows
    /// whether they were needed.
    dropped: HashMap<Cell, Dropped>,
}

struct Dropped {
    engine: f64,
    reference: f64,
}

impl History {
    pub(super) fn note_scratch(&mut self, scratch: &Scratch) {
        self.scratch.buffers.extend(&scratch.buffers);
        self.scratch.cells.extend(&scratch.cells);
    }

    fn is_scratch(&self, cell: Cell) -> bool {
        self.scratch.buffers.contains(&cell.buffer) || self.scratch.cells.contains(&cell)
    }
}

/// Runs a routine by an engine and by the reference, compares the two, and gives the engine's result.
pub(super) fn run(machine: &mut Machine, routine: Routine, number: usize, host: &mut dyn Host) -> Result<(), Fault> {
    let mut expected = copy_of(&machine.program.memory);
    for (cell, dropped) in machine.audit.dropped.drain() {
        // The driver may have set it since.
        if expected[cell].to_bits() == dropped.engine.to_bits() {
            expected[cell] = dropped.reference;
        }
    }
    if !forces_interpreter() && !machine.native.has(number) {
        machine.compile(&[number]);
    }
    let mut recorder = Recorder { host, actions: VecDeque::new() };
    let result = machine.call(number, &[], &mut recorder).map(drop);

    let program = &machine.program;
    let comparison = Comparison { title: program.title(Unit::Routine(routine)), is_exact: survey(program, routine) };
    let mut replay = Replay { recorder, comparison: &comparison };
    let reference = reference::run(program, routine, &mut expected, &mut replay);
    let title = &comparison.title;
    assert_eq!(result.is_ok(), reference.is_ok(), "{title}: the engine gave {result:?}, the reference {reference:?}");
    // A failure may be hoisted, and so come before some stores.
    result?;
    assert!(replay.recorder.actions.is_empty(), "{title}: the engine asked for too many effects");
    for buffer in buffers(&expected).filter(|buffer| ![STATE, SLOPE, RESULTS].contains(buffer)) {
        // A thread has stages of its own.
        if program.stages.contains(&buffer) {
            continue;
        }
        assert_eq!(program.memory[buffer].len(), expected[buffer].len(), "{title}: the length of {buffer:?}");
        for (offset, (&engine, &reference)) in program.memory[buffer].iter().zip(&expected[buffer]).enumerate() {
            let cell = buffer.cell(offset);
            if cell == REQUEST && !comparison.is_exact {
                assert!(
                    agree(engine, reference, ROUNDING_OF_REQUEST),
                    "{title}: it asks for {engine}, not {reference}"
                );
            } else if !machine.audit.is_scratch(cell) {
                comparison.demand(engine, reference, &cell);
            } else if !comparison.agree(engine, reference) {
                machine.audit.dropped.insert(cell, Dropped { engine, reference });
            }
        }
    }
    Ok(())
}

/// Notes the titles of a routine and of all that it calls, and tells whether their values must agree to the last bit.
fn survey(program: &Program, routine: Routine) -> bool {
    use crate::ir::Reduction::{Product, Sum};
    let body = program.body(routine);
    AUDIT.with_borrow_mut(|audit| audit.as_mut().expect("it is on").titles.insert(body.title.clone()));
    let mut is_exact = body.mode != Mode::Fast;
    let mut waiting: Vec<&Stmt> = body.statements.iter().collect();
    while let Some(statement) = waiting.pop() {
        waiting.extend(statement.blocks().flatten());
        match statement {
            Stmt::Call { routine, .. } => is_exact &= survey(program, *routine),
            // Its terms may be combined in any order.
            Stmt::Loop { independent: true, fold: Some(fold), .. } => {
                is_exact &= !matches!(fold.reduction, Sum | Product)
            }
            _ => {}
        }
    }
    is_exact
}

fn buffers(memory: &Memory) -> impl DoubleEndedIterator<Item = Buffer> + use<> {
    (0..memory.buffer_count() as u32).map(Buffer)
}

/// A copy in which the aliases stand for the same buffers.
fn copy_of(memory: &Memory) -> Memory {
    let mut copy = Memory::default();
    for buffer in buffers(memory).rev() {
        copy.replace(buffer, memory[buffer].to_vec());
    }
    for alias in buffers(memory).take(ALIASES).filter(|&alias| !memory[alias].is_empty()) {
        let owner = buffers(memory).rfind(|&other| std::ptr::eq(&memory[other], &memory[alias]));
        copy.bind(alias, owner.expect("it is at least its own"));
    }
    copy
}

fn agree(engine: f64, reference: f64, tolerance: f64) -> bool {
    if reference.is_finite() {
        (engine - reference).abs() <= tolerance * (1.0 + reference.abs())
    } else {
        engine == reference || engine.is_nan() && reference.is_nan()
    }
}

/// How the numbers of one run are compared.
struct Comparison {
    title: String,
    is_exact: bool,
}

impl Comparison {
    /// Whole numbers, such as counts and flags, are far further apart than rounding, so they must always be equal.
    fn agree(&self, engine: f64, reference: f64) -> bool {
        agree(engine, reference, if self.is_exact { 0.0 } else { ROUNDING })
    }

    fn demand(&self, engine: f64, reference: f64, what: &dyn std::fmt::Debug) {
        let title = &self.title;
        assert!(self.agree(engine, reference), "{title}: {what:?} is {engine:?}, but {reference:?} by the reference");
    }
}

/// An effect that changes the host, and so can be carried out only once.
struct Action {
    effect: Effect,
    arguments: [f64; 2],
    /// The effect's buffer, if it has one, before and after.
    before: Vec<f64>,
    after: Vec<f64>,
    was_refused: bool,
}

/// Passes the engine's effects on to the host, and keeps those that are statements.
struct Recorder<'a> {
    host: &'a mut dyn Host,
    actions: VecDeque<Action>,
}

impl Host for Recorder<'_> {
    fn effect(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> diagnostic::Result<f64> {
        let contents = |memory: &Memory| effect.buffer().map_or(Vec::new(), |buffer| memory[buffer].to_vec());
        let before = contents(memory);
        let answer = self.host.effect(memory, effect, arguments);
        if !matches!(effect, Effect::Lookup { .. } | Effect::Interval { .. } | Effect::Past { .. } | Effect::Breaks) {
            let after = contents(memory);
            self.actions.push_back(Action { effect, arguments, before, after, was_refused: answer.is_err() });
        }
        answer
    }
}

/// Demands of the reference the effects that the engine asked for, and gives it the same results.
struct Replay<'a> {
    recorder: Recorder<'a>,
    comparison: &'a Comparison,
}

impl Outside for Replay<'_> {
    fn answer(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> Result<f64, Failed> {
        self.recorder.host.effect(memory, effect, arguments).map_err(|_| Failed)
    }

    fn act(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> Result<(), Failed> {
        let title = &self.comparison.title;
        let Some(action) = self.recorder.actions.pop_front() else {
            // A hoisted failure may overtake the items of a line, which then is never put out.
            assert!(matches!(effect, Effect::Item(_)), "{title}: the engine did not ask for {effect:?}");
            return Ok(());
        };
        assert_eq!(action.effect, effect, "{title}");
        if let Effect::Place | Effect::Item(Field::Condition | Field::Text) = effect {
            assert_eq!(action.arguments, arguments, "{title}: {effect:?}");
        }
        for (&engine, reference) in action.arguments.iter().zip(arguments) {
            self.comparison.demand(engine, reference, &effect);
        }
        if let Some(buffer) = effect.buffer() {
            for (&engine, &reference) in action.before.iter().zip(&memory[buffer]) {
                self.comparison.demand(engine, reference, &effect);
            }
            memory[buffer].copy_from_slice(&action.after);
        }
        if action.was_refused { Err(Failed) } else { Ok(()) }
    }
}
