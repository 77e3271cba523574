//! Wraps a segment in a loop, so that its code takes plain steps without returning to the driver.
//!
//! The loop does only what the driver would do after such a step. At anything else it returns before it
//! has advanced, and the driver takes over.

use super::{Scope, Usage};
use crate::diagnostic::Result;
use crate::ir::{Id, Op, Reduction, Stmt};
use crate::lower::Lowerer;
use crate::syntax::ast::Header;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;

/// The points of a procedure, and how far back any segment reads values and slopes.
pub struct History<'a> {
    pub points: &'a [Point],
    pub current: usize,
    pub values: usize,
    pub slopes: usize,
}

impl Scope<'_> {
    pub(super) fn can_loop(&self, body: &[Stmt], usage: &Usage, history: &History) -> bool {
        let reads_each_slope =
            (0..=usage.slopes_read.iter().copied().max().unwrap_or(0)).all(|back| usage.slopes_read.contains(&back));
        // A free step goes round only from a last statement that ends the segment; long vectors gain nothing by it.
        (self.stepping != Stepping::Free || self.is_short() && matches!(body.last(), Some(Stmt::Return)))
            && usage.reach == 1.0
            && !usage.rewrites_history
            && reads_each_slope
            && (self.header.get() == Header::MultiStep || history.current == 0)
    }

    pub(super) fn step_loop(
        &self,
        lowerer: &mut Lowerer,
        mut body: Vec<Stmt>,
        usage: &Usage,
        history: &History,
    ) -> Result<Vec<Stmt>> {
        let new = history.points[history.current + 1];
        body.extend((self.stepping != Stepping::Free).then(|| lowerer.graph().set(OUTCOME, Outcome::Ended.code())));
        body.pop_if(|last| matches!(last, Stmt::Return));
        let pass = lowerer.block(|lowerer| {
            lowerer.code = body;
            let has_value = lowerer.graph().cell(new.has_value);
            return_unless(lowerer, has_value);
            let moves =
                if self.stepping == Stepping::Free { self.free_move(lowerer) } else { self.grid_move(lowerer, new) };
            self.supply_slope(lowerer, 1.0, new)?;
            let [value, slope] = [new.value, new.slope].map(|buffer| self.component(lowerer, buffer));
            // A long vector's slope is tested by way of the next value, which spares a pass over it.
            let both = if self.is_short() { lowerer.graph().binary(value, Op::Add, slope) } else { value };
            let total = lowerer.fold_lanes(Reduction::Sum, both);
            let nothing = lowerer.graph().binary(total, Op::Subtract, total);
            let finite = lowerer.graph().binary(nothing, Op::LessOrEqual, Id::ZERO);
            return_unless(lowerer, finite);
            lowerer.code.extend(moves);
            self.rotate(lowerer, usage, history);
            let linear = self.vectors.borrow().linear.is_some() || self.vectors.borrow().time_derivative.is_some();
            let graph = lowerer.graph();
            let mut counts = vec![graph.increase(STEP_NUMBER, 1.0)];
            counts.extend([LINEARISED, DIFFERENTIATED].into_iter().filter(|_| linear).map(|cell| graph.set(cell, 0.0)));
            lowerer.code.extend(counts);
            Ok(())
        })?;
        Ok(vec![Stmt::Repeat(pass)])
    }

    /// Emits the tests that a step on the grid is a plain one, and gives the statements that move on from it.
    fn grid_move(&self, lowerer: &mut Lowerer, new: Point) -> Vec<Stmt> {
        let (saves_rows, graph) = (self.is_short() && self.model.system.auxiliary.is_none(), lowerer.graph());
        let [position, stride, pause, next_save] = [POSITION, STRIDE, PAUSE, NEXT_SAVE].map(|cell| graph.cell(cell));
        let reached = graph.binary(position, Op::Add, stride);
        let [before_pause, before_save] = [pause, next_save].map(|limit| graph.binary(reached, Op::Less, limit));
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
        let (held, graph) = (lowerer.program.new_cell(), lowerer.graph());
        let [outcome, allowance, time, step, request, direction] =
            [OUTCOME, ALLOWANCE, TIME, STEP_SIZE, REQUEST, DIRECTION].map(|cell| graph.cell(cell));
        let [shortest, longest, pause] = [SHORTEST, LONGEST, PAUSE].map(|cell| graph.cell(cell));
        let (reached, wanted) = (graph.binary(time, Op::Add, step), graph.call(Function::Abs, &[request]));
        let (size, ahead) = (graph.binary(longest, Op::Min, wanted), graph.binary(pause, Op::Subtract, reached));
        let (stretched, room) = (graph.with(size, Op::Multiply, STRETCH), graph.binary(ahead, Op::Multiply, direction));
        let signed = graph.binary(size, Op::Multiply, direction);
        let next = graph.binary(reached, Op::Add, signed);
        let (exact, kept) = (graph.binary(next, Op::Subtract, reached), graph.cell(held));
        let moves = vec![
            graph.store(held, exact),
            graph.store(TIME, reached),
            graph.store(STEP_SIZE, kept),
            graph.increase(ALLOWANCE, -1.0),
        ];
        let tests = [(Id::ZERO, allowance), (shortest, size), (stretched, room)]
            .map(|(less, more)| graph.binary(less, Op::Less, more));
        let accepted = graph.with(outcome, Op::Equal, Outcome::Accepted.code());
        tests.into_iter().chain([accepted]).for_each(|test| return_unless(lowerer, test));
        moves
    }

    fn save_row(&self, lowerer: &mut Lowerer, point: Point) -> Vec<Stmt> {
        let (layout, graph) = (&self.model.layout, lowerer.graph());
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
        let value: fn(&Point) -> _ = |point| point.value;
        for (depth, buffer) in [(values, value), (history.slopes, |point| point.slope)] {
            for pair in history.points[history.current - depth..=history.current + 1].windows(2) {
                let (older, newer) = (buffer(&pair[0]), buffer(&pair[1]));
                if self.is_short() {
                    let newer = self.component(lowerer, newer);
                    self.store_vector(lowerer, older, newer);
                } else {
                    lowerer.code.push(Stmt::Swap(older, newer));
                }
            }
        }
    }
}

fn return_unless(lowerer: &mut Lowerer, condition: Id) {
    lowerer.code.push(Stmt::If { condition, then: Vec::new(), otherwise: vec![Stmt::Return] });
}
