//! Wraps a segment in a loop, so that its code takes plain steps without returning to the driver.
//!
//! The loop does only what the driver would do after such a step. At anything else it returns before it
//! has advanced, and the driver takes over.

use super::scope::{Scope, SegmentCode, Usage};
use crate::diagnostic::Result;
use crate::ir::{Id, Op, Reduction, Stmt};
use crate::lower::Lowerer;
use crate::syntax::ast::Header;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;

/// The points of a procedure, and how far back any segment reads values and slopes.
pub(super) struct History<'a> {
    pub points: &'a [Point],
    /// The place of the current point among them.
    pub current: usize,
    values: usize,
    slopes: usize,
}

fn furthest_back(steps_back: &[usize]) -> usize {
    steps_back.iter().copied().max().unwrap_or(0)
}

impl<'a> History<'a> {
    /// Finds how far back the segments read.
    pub fn new(points: &'a [Point], current: usize, segments: &[SegmentCode]) -> History<'a> {
        let mut history = History { points, current, values: 0, slopes: 0 };
        for segment in segments {
            history.values = history.values.max(furthest_back(&segment.usage.values_read));
            history.slopes = history.slopes.max(furthest_back(&segment.usage.slopes_read));
        }
        history
    }
}

impl Scope<'_> {
    /// Whether a segment takes one step at a time, and leaves all that its next step needs.
    pub(super) fn can_loop(&self, segment: &SegmentCode, history: &History) -> bool {
        // A free step goes round only from a last statement that ends the segment; long vectors gain nothing by it.
        if self.stepping == Stepping::Free && !(self.is_short() && matches!(segment.code.last(), Some(Stmt::Return))) {
            return false;
        }
        // The driver keeps the uneven past of a free method.
        if self.stepping == Stepping::Free && (history.current > 0 || segment.header == Header::MultiStep) {
            return false;
        }
        let usage = &segment.usage;
        let reads_each_slope = (0..=furthest_back(&usage.slopes_read)).all(|back| usage.slopes_read.contains(&back));
        usage.reach == 1.0
            && !usage.rewrites_history
            && reads_each_slope
            && (segment.header == Header::MultiStep || history.current == 0)
    }

    /// The code of a segment, in a loop that moves on to the next step for as long as the steps are plain ones.
    pub(super) fn step_loop(
        &self,
        lowerer: &mut Lowerer,
        mut body: Vec<Stmt>,
        usage: &Usage,
        history: &History,
    ) -> Result<Vec<Stmt>> {
        let new = history.points[history.current + 1];
        if self.stepping != Stepping::Free {
            body.push(lowerer.graph().set(OUTCOME, Outcome::Ended.code()));
        }
        body.pop_if(|last| matches!(last, Stmt::Return));
        let pass = lowerer.block(|lowerer| {
            lowerer.code.extend(body);
            let has_value = lowerer.graph().cell(new.has_value);
            return_unless(lowerer, has_value);
            let moves =
                if self.stepping == Stepping::Free { self.free_move(lowerer) } else { self.grid_move(lowerer, new) };
            self.supply_slope(lowerer, 1.0, new)?;
            self.return_unless_finite(lowerer, new);
            lowerer.code.extend(moves);
            self.rotate(lowerer, usage, history);
            let count = lowerer.graph().increase(STEP_NUMBER, 1.0);
            lowerer.code.push(count);
            if self.storage.borrow().has_partial_derivatives() {
                for taken_at in [LINEARISED, DIFFERENTIATED] {
                    let forget = lowerer.graph().set(taken_at, 0.0);
                    lowerer.code.push(forget);
                }
            }
            Ok(())
        })?;
        Ok(vec![Stmt::Repeat(pass)])
    }

    fn return_unless_finite(&self, lowerer: &mut Lowerer, point: Point) {
        let value = lowerer.load_vector(point.value);
        let slope = lowerer.load_vector(point.slope);
        // A long vector's slope is tested by way of the next value, which spares a pass over it.
        let tested = if self.is_short() { lowerer.graph().binary(value, Op::Add, slope) } else { value };
        let total = lowerer.reduce_vector(Reduction::Sum, tested);
        // This is zero if the total is finite, and otherwise NaN, which fails every comparison.
        let difference = lowerer.graph().binary(total, Op::Subtract, total);
        let finite = lowerer.graph().binary(difference, Op::LessOrEqual, Id::ZERO);
        return_unless(lowerer, finite);
    }

    /// Emits the tests that a step on the grid is a plain one, and gives the statements that move on from it.
    fn grid_move(&self, lowerer: &mut Lowerer, new: Point) -> Vec<Stmt> {
        let saves_rows = self.is_short() && self.model.system.auxiliary.is_none();
        let graph = lowerer.graph();
        let [position, stride, pause, next_save] = [POSITION, STRIDE, PAUSE, NEXT_SAVE].map(|cell| graph.cell(cell));
        let reached = graph.binary(position, Op::Add, stride);
        let before_pause = graph.binary(reached, Op::Less, pause);
        let before_save = graph.binary(reached, Op::Less, next_save);
        let advance = graph.store(POSITION, reached);
        return_unless(lowerer, before_pause);
        if !saves_rows {
            return_unless(lowerer, before_save);
            return vec![advance];
        }
        vec![Stmt::If { condition: before_save, then: Vec::new(), otherwise: self.save_row(lowerer, new) }, advance]
    }

    /// The same for a free step.
    fn free_move(&self, lowerer: &mut Lowerer) -> Vec<Stmt> {
        let held = lowerer.program.new_cell();
        let graph = lowerer.graph();
        let [outcome, allowance, time, step, request, direction] =
            [OUTCOME, ALLOWANCE, TIME, STEP_SIZE, REQUEST, DIRECTION].map(|cell| graph.cell(cell));
        let [shortest, longest, pause] = [SHORTEST, LONGEST, PAUSE].map(|cell| graph.cell(cell));
        let reached = graph.binary(time, Op::Add, step);
        let wanted = graph.call(Function::Abs, &[request]);
        let size = graph.binary(longest, Op::Min, wanted);
        let ahead = graph.binary(pause, Op::Subtract, reached);
        let stretched = graph.with(size, Op::Multiply, STRETCH);
        let room = graph.binary(ahead, Op::Multiply, direction);
        let signed = graph.binary(size, Op::Multiply, direction);
        let next = graph.binary(reached, Op::Add, signed);
        // The next step is a difference of two times, so that adding it to the first rounds nothing. It waits in a
        // cell while the time changes.
        let exact = graph.binary(next, Op::Subtract, reached);
        let kept = graph.cell(held);
        let moves = vec![
            graph.store(held, exact),
            graph.store(TIME, reached),
            graph.store(STEP_SIZE, kept),
            graph.increase(ALLOWANCE, -1.0),
        ];
        let has_allowance = graph.binary(Id::ZERO, Op::Less, allowance);
        let is_long_enough = graph.binary(shortest, Op::Less, size);
        let ends_before_pause = graph.binary(stretched, Op::Less, room);
        let accepted = graph.with(outcome, Op::Equal, Outcome::Accepted.code());
        for test in [has_allowance, is_long_enough, ends_before_pause, accepted] {
            return_unless(lowerer, test);
        }
        moves
    }

    /// The statements that add a point to the rows of the tables.
    fn save_row(&self, lowerer: &mut Lowerer, point: Point) -> Vec<Stmt> {
        let layout = &self.model.layout;
        let graph = lowerer.graph();
        let cells = (0..layout.size)
            .map(|at| point.value.cell(at))
            .chain((layout.tail()..layout.size).map(|at| point.slope.cell(at)));
        let start = graph.cell(NEXT_ROW);
        let store = |(column, cell)| Stmt::Store {
            buffer: ROWS,
            offset: graph.with(start, Op::Add, column as f64),
            value: graph.cell(cell),
        };
        let mut code: Vec<Stmt> = cells.enumerate().map(store).collect();
        let stride = graph.cell(ROW_STRIDE);
        let next = graph.binary(start, Op::Add, stride);
        code.extend([graph.store(NEXT_ROW, next), graph.increase(NEXT_SAVE, TICKS as f64)]);
        code
    }

    /// Moves each value and slope one step into the past, as far back as any is read.
    fn rotate(&self, lowerer: &mut Lowerer, usage: &Usage, history: &History) {
        // A slope that this segment does not keep up may later have to be computed from its value.
        let values = if history.slopes > usage.slopes_read.len() - 1 { history.current } else { history.values };
        let newest = history.current + 1;
        for pair in history.points[history.current - values..=newest].windows(2) {
            self.move_back(lowerer, pair[0].value, pair[1].value);
        }
        for pair in history.points[history.current - history.slopes..=newest].windows(2) {
            self.move_back(lowerer, pair[0].slope, pair[1].slope);
        }
    }

    fn move_back(&self, lowerer: &mut Lowerer, older: Buffer, newer: Buffer) {
        if self.is_short() {
            let vector = lowerer.load_vector(newer);
            lowerer.store_vector(older, vector);
        } else {
            lowerer.code.push(Stmt::Swap(older, newer));
        }
    }
}

fn return_unless(lowerer: &mut Lowerer, condition: Id) {
    lowerer.code.push(Stmt::If { condition, then: Vec::new(), otherwise: vec![Stmt::Return] });
}
