//! Wraps a segment in a loop, so that on the grid its code takes plain steps without returning to the driver.
//!
//! The loop does only what the driver would do after such a step. At anything else it returns before it
//! has advanced, and the driver takes over.

use super::{Scope, Usage};
use crate::diagnostic::Result;
use crate::ir::{Id, Op, Reduction, Stmt};
use crate::lower::Lowerer;
use crate::syntax::ast::Header;
use relmath_runtime::driver::contract::*;

/// The points of a procedure, and how far back any segment reads values and slopes.
pub struct History<'a> {
    pub points: &'a [Point],
    pub current: usize,
    pub values: usize,
    pub slopes: usize,
}

impl Scope<'_> {
    pub(super) fn can_loop(&self, usage: &Usage, history: &History) -> bool {
        let reads_each_slope =
            (0..=usage.slopes_read.iter().copied().max().unwrap_or(0)).all(|back| usage.slopes_read.contains(&back));
        self.stepping != Stepping::Free
            && usage.reach == 1.0
            && !usage.rewrites_history
            && reads_each_slope
            && (self.header.get() == Header::MultiStep || history.current == 0)
    }

    pub(super) fn step_loop(
        &self,
        lowerer: &mut Lowerer,
        body: Vec<Stmt>,
        usage: &Usage,
        history: &History,
    ) -> Result<Vec<Stmt>> {
        let new = history.points[history.current + 1];
        let saves_rows = self.is_short() && self.model.system.auxiliary.is_none();
        let pass = lowerer.block(|lowerer| {
            lowerer.code = body;
            let graph = lowerer.graph();
            let [position, stride, pause, next_save, has_value] =
                [POSITION, STRIDE, PAUSE, NEXT_SAVE, new.has_value].map(|cell| graph.cell(cell));
            let reached = graph.binary(position, Op::Add, stride);
            let (paused, due) =
                (graph.binary(pause, Op::LessOrEqual, reached), graph.binary(next_save, Op::LessOrEqual, reached));
            let stops = [Some(graph.op(Op::Not, &[has_value])), Some(paused), (!saves_rows).then_some(due)];
            stops.into_iter().flatten().for_each(|stop| return_if(lowerer, stop));
            self.supply_slope(lowerer, 1.0, new)?;
            let [value, slope] = [new.value, new.slope].map(|buffer| self.component(lowerer, buffer));
            let both = lowerer.graph().binary(value, Op::Add, slope);
            let total = lowerer.fold_lanes(Reduction::Sum, both);
            let nothing = lowerer.graph().binary(total, Op::Subtract, total);
            let not_finite = lowerer.graph().binary(nothing, Op::Unequal, nothing);
            return_if(lowerer, not_finite);
            if saves_rows {
                let save = self.save_row(lowerer, new);
                lowerer.code.push(Stmt::when(due, save));
            }
            self.rotate(lowerer, usage, history);
            let linear = self.vectors.borrow().linear.is_some() || self.vectors.borrow().time_derivative.is_some();
            let graph = lowerer.graph();
            let mut counts = vec![graph.store(POSITION, reached), graph.increase(STEP_NUMBER, 1.0)];
            counts.extend([LINEARISED, DIFFERENTIATED].into_iter().filter(|_| linear).map(|cell| graph.set(cell, 0.0)));
            lowerer.code.extend(counts);
            Ok(())
        })?;
        Ok(vec![Stmt::Repeat(pass)])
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

fn return_if(lowerer: &mut Lowerer, condition: Id) {
    let ended = lowerer.graph().set(OUTCOME, Outcome::Ended.code());
    lowerer.code.push(Stmt::when(condition, vec![ended, Stmt::Return]));
}
