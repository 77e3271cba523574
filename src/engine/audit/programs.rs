//! Random programs, built straight in the IR.
//!
//! They do what decks seldom do: store at computed places in buffers that they also read, reach a buffer through
//! an alias, meet the same node again after memory has changed, and fail part of the way through.

use super::dice::Dice;
use crate::ir::{Effect, Field, Fold, Graph, Id, Kind, Mode, Op, Program, Reduction, Stmt};
use relmath_runtime::driver::contract::{Routine, SLOPE, STATE};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;

/// The length of every buffer. It is more than the scheduler writes out, and odd, so that vectors leave a pass over.
const LENGTH: usize = 15;
const REDUCTIONS: [Reduction; 4] = [Reduction::Sum, Reduction::Product, Reduction::Max, Reduction::Min];

struct Builder<'a> {
    dice: &'a mut Dice,
    program: Program,
    /// The buffers that the statements in hand may name.
    buffers: Vec<Buffer>,
    /// The counters of the loops that are open.
    counters: Vec<Id>,
    /// Nodes that may be used again here.
    earlier: Vec<Id>,
    /// The routine that may be called, with `STATE` and `SLOPE` bound.
    callee: Option<Routine>,
    /// The buffers that those aliases may stand for, or that may be exchanged.
    targets: Vec<Buffer>,
}

/// A program, and the routine to run.
pub fn program(dice: &mut Dice) -> (Program, Routine) {
    let mode = dice.pick(&[Mode::Unfused, Mode::Unfused, Mode::Checked]);
    let mut program = Program::default();
    let mut buffers = Vec::new();
    for _ in 0..4 {
        buffers.push(program.adopt((0..LENGTH).map(|_| (dice.below(61) as f64 - 20.0) / 10.0).collect()));
    }
    // The callee names the first buffer itself, so no alias may stand for that.
    let with_aliases = vec![STATE, SLOPE, buffers[0]];
    let mut builder = Builder {
        dice,
        program,
        buffers: with_aliases,
        counters: Vec::new(),
        earlier: Vec::new(),
        callee: None,
        targets: Vec::new(),
    };
    let callee = builder.block(1);
    builder.callee = Some(builder.program.routine(callee, mode));
    builder.buffers = buffers.clone();
    builder.earlier.clear();
    builder.targets = buffers[1..].to_vec();
    let mut statements = builder.block(3);
    statements.extend(builder.block(2));
    let routine = builder.program.routine(statements, mode);
    let body = &mut builder.program.routines[routine.0 as usize];
    body.title = "the random routine".to_owned();
    body.resident = buffers;
    (builder.program, routine)
}

impl Builder<'_> {
    fn graph(&mut self) -> &mut Graph {
        &mut self.program.graph
    }

    /// Builds something inside a loop with this counter.
    fn inside<T>(&mut self, counter: Id, build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.earlier.len();
        self.counters.push(counter);
        let built = build(self);
        self.counters.pop();
        self.earlier.truncate(outer);
        built
    }

    /// A whole number from 0 to `most`, which only a run can tell.
    fn computed(&mut self, most: usize) -> Id {
        let value = self.value(1);
        let graph = self.graph();
        let size = graph.call(Function::Abs, &[value]);
        let whole = graph.call(Function::Floor, &[size]);
        graph.with(whole, Op::Min, most as f64)
    }

    fn count(&mut self) -> Id {
        if self.dice.one_in(4) {
            return self.computed(3);
        }
        let count = self.dice.pick(&[0, 1, 2, 3, LENGTH - 1, LENGTH]);
        self.graph().count(count)
    }

    fn offset(&mut self) -> Id {
        let fixed = self.dice.below(3);
        let fixed = self.graph().count(fixed);
        let counter = if self.counters.is_empty() { fixed } else { self.dice.pick(&self.counters) };
        let subscript = match self.dice.below(24) {
            0..10 => return fixed,
            10..18 => return counter,
            18 | 19 => {
                let last = self.graph().count(LENGTH);
                self.graph().binary(last, Op::Subtract, counter)
            }
            // This one is out of range in the last pass of the longest loops.
            20 => self.graph().with(counter, Op::Add, 2.0),
            _ => {
                let computed = self.computed(3);
                self.graph().with(computed, Op::Add, 1.25)
            }
        };
        self.graph().node(Kind::Index(LENGTH as u32), &[subscript])
    }

    fn condition(&mut self, depth: usize) -> Id {
        if depth > 0 && self.dice.one_in(3) {
            let op = self.dice.pick(&[Op::And, Op::Or, Op::Not]);
            let operands: Vec<Id> = (0..op.arity()).map(|_| self.condition(depth - 1)).collect();
            return self.graph().op(op, &operands);
        }
        let op = self.dice.pick(&[Op::Less, Op::Less, Op::LessOrEqual, Op::Equal, Op::Unequal]);
        let operands = [self.value(depth), self.value(depth)];
        self.graph().op(op, &operands)
    }

    fn leaf(&mut self) -> Id {
        match self.dice.below(8) {
            0 => {
                let constant = self.dice.pick(&[0.0, 1.0, -1.0, 2.0, 0.5, 3.0, 0.3]);
                self.graph().constant(constant)
            }
            1 if !self.counters.is_empty() => self.dice.pick(&self.counters),
            2..5 if !self.earlier.is_empty() => self.dice.pick(&self.earlier),
            _ => {
                let buffer = self.dice.pick(&self.buffers);
                let offset = self.offset();
                self.graph().load(buffer, offset)
            }
        }
    }

    fn value(&mut self, depth: usize) -> Id {
        use {Function::*, Op::*};
        if depth == 0 {
            return self.leaf();
        }
        let value = match self.dice.below(12) {
            0 => {
                let condition = self.condition(depth - 1);
                let arms = [self.value(depth - 1), self.value(depth - 1)];
                self.graph().choose(condition, arms[0], arms[1])
            }
            1 => {
                let reduction = self.dice.pick(&REDUCTIONS);
                let count = self.count();
                let (counter, node) = self.graph().new_var();
                let term = self.inside(node, |this| this.value(depth - 1));
                let total = self.graph().reduce(reduction, counter, count, term);
                self.graph().call(Atan, &[total])
            }
            2 => {
                let count = self.count();
                let (counter, node) = self.graph().new_var();
                let test = self.inside(node, |this| this.condition(depth - 1));
                self.graph().reduce(Reduction::First, counter, count, test)
            }
            3 => self.condition(depth - 1),
            4 => {
                let operand = self.value(depth - 1);
                let (op, constant) =
                    self.dice.pick(&[(Call(Power), 2.0), (Call(Power), 3.0), (Divide, 4.0), (Divide, 3.0)]);
                self.graph().with(operand, op, constant)
            }
            _ => {
                let op =
                    self.dice.pick(&[Add, Add, Subtract, Subtract, Multiply, Negate, Min, Max, Call(Sin), Call(Abs)]);
                let operands: Vec<Id> = (0..op.arity()).map(|_| self.value(depth - 1)).collect();
                self.graph().op(op, &operands)
            }
        };
        self.earlier.push(value);
        value
    }

    fn block(&mut self, depth: usize) -> Vec<Stmt> {
        (0..1 + self.dice.below(4)).map(|_| self.statement(depth)).collect()
    }

    fn two_targets(&mut self) -> [Buffer; 2] {
        let mut targets = self.targets.clone();
        let first = targets.remove(self.dice.below(targets.len()));
        [first, self.dice.pick(&targets)]
    }

    fn statement(&mut self, depth: usize) -> Stmt {
        let buffer = self.dice.pick(&self.buffers);
        match self.dice.below(if depth == 0 { 8 } else { 16 }) {
            0 => {
                let value = self.value(2);
                self.graph().effect(Effect::Item(Field::Number), &[value])
            }
            1 if let Some(routine) = self.callee => {
                let [state, slope] = self.two_targets();
                let aliases = vec![(STATE, state), (SLOPE, slope)];
                Stmt::Call { routine, aliases, inline: !self.dice.one_in(3) }
            }
            2 if self.callee.is_some() && self.dice.one_in(2) => {
                let [first, second] = self.two_targets();
                Stmt::Swap(first, second)
            }
            1..8 => Stmt::Store { buffer, offset: self.offset(), value: self.value(2) },
            8 | 9 => {
                Stmt::If { condition: self.condition(1), then: self.block(depth - 1), otherwise: self.block(depth - 1) }
            }
            10..13 => {
                let count = self.count();
                let (counter, node) = self.graph().new_var();
                self.inside(node, |this| {
                    let body = this.block(depth - 1);
                    let fold =
                        Fold { reduction: this.dice.pick(&REDUCTIONS[..2]), term: this.value(1), into: buffer.cell(1) };
                    let fold = if this.dice.one_in(3) { Some(fold) } else { None };
                    Stmt::Loop { counter, count, body, independent: false, fold }
                })
            }
            13 if self.callee.is_some() => self.independent_loop(buffer),
            14 => self.unreached(buffer),
            _ => self.repeat(depth),
        }
    }

    /// A loop around work that would fail, and that looks worth hoisting. Only a run can tell that it is never reached.
    fn unreached(&mut self, buffer: Buffer) -> Stmt {
        let in_branch = self.dice.one_in(2);
        let cell = self.program.new_cell();
        let graph = self.graph();
        let zero = graph.cell(cell);
        let length = graph.count(LENGTH);
        let bad_offset = graph.node(Kind::Index(LENGTH as u32), &[zero]);
        let (inner, _) = graph.new_var();
        let value = graph.reduce(Reduction::Sum, inner, length, bad_offset);
        let (counter, offset) = graph.new_var();
        let store = vec![Stmt::Store { buffer, offset, value }];
        if in_branch {
            Stmt::repeat(counter, length, vec![Stmt::when(zero, store)])
        } else {
            Stmt::repeat(counter, zero, store)
        }
    }

    /// A loop that fills one buffer from the others, which the code generator may run in vectors.
    fn independent_loop(&mut self, target: Buffer) -> Stmt {
        let others = self.buffers.iter().copied().filter(|&buffer| buffer != target).collect();
        let buffers = std::mem::replace(&mut self.buffers, others);
        let earlier = std::mem::take(&mut self.earlier);
        let (counter, offset) = self.graph().new_var();
        let value = self.inside(offset, |this| this.value(2));
        self.buffers = buffers;
        self.earlier = earlier;
        let count = self.graph().count(LENGTH);
        Stmt::independent_loop(counter, count, vec![Stmt::Store { buffer: target, offset, value }])
    }

    /// A `Repeat` that is left in the middle of its third pass.
    fn repeat(&mut self, depth: usize) -> Stmt {
        let passes = self.program.new_cell();
        let mut body = self.block(depth - 1);
        let graph = self.graph();
        let done = graph.cell(passes);
        let is_last = graph.with(done, Op::Equal, 2.0);
        body.push(Stmt::when(is_last, vec![graph.set(passes, 0.0), Stmt::Leave]));
        body.push(graph.increase(passes, 1.0));
        body.extend(self.block(0));
        Stmt::Repeat(body)
    }
}
