//! Reads of Taylor coefficients, and what goes with them in a procedure.
//!
//! `C<J>` loads from a series, which a statement ahead of it computes unless that has been done at this point. The
//! series' own code is made last, when it is known which orders the procedure reads.

use super::names::Index;
use super::scope::Scope;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Graph, Id, Kind, Op, Program, Stmt};
use crate::limits::{self, TAYLOR_ORDER, deeper};
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::Reference;
use crate::system::{Orders, Taylor};
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::{CheapPower, Function};
use relmath_runtime::memory::Cell;
use std::collections::BTreeSet;

/// What a series has for its point when it has none. No index lies this far away.
const NOWHERE: f64 = 2.0 * limits::HISTORY;

/// The series that a procedure reads: one for each unit of time, so that one expression can hold several.
#[derive(Default)]
pub(super) struct Expansions(Vec<Expansion>);

struct Expansion {
    unit: Id,
    /// The unit as the read in hand has it, which fails if a name in it has no value.
    checked_unit: Id,
    series: Taylor,
    /// The index of the point at which it was computed.
    point: Cell,
    /// Those at which the procedure reads it.
    indexes: Vec<f64>,
    demands: Vec<Demand>,
    /// Some order is not known until the code runs.
    has_open_order: bool,
}

/// A statement that computes a series up to a constant order. Later reads may raise that order.
struct Demand {
    /// The condition of that statement.
    falls_short: Id,
    index: f64,
    order: Cell,
}

impl Expansions {
    /// The statements that drop every series, as at the start of a step.
    pub fn forget(&self, graph: &mut Graph) -> Vec<Stmt> {
        self.0.iter().map(|expansion| graph.set(expansion.point, NOWHERE)).collect()
    }

    /// Makes the code of each series.
    pub fn finish(self, program: &mut Program) -> Result<()> {
        for Expansion { series, demands, has_open_order, .. } in self.0 {
            let listed: BTreeSet<usize> = demands.iter().map(|demand| program.memory[demand.order] as usize).collect();
            series
                .finish(program, &if has_open_order { Orders::UpTo(TAYLOR_ORDER) } else { Orders::Listed(listed) })?;
        }
        Ok(())
    }
}

impl Expansion {
    /// Whether the series is not that of this point and unit.
    fn is_stale(&self, graph: &mut Graph, index: f64) -> Id {
        let [point, unit] = [self.point, self.series.unit].map(|cell| graph.cell(cell));
        let is_elsewhere = graph.with(point, Op::Unequal, index);
        let has_other_unit = graph.binary(unit, Op::Unequal, self.unit);
        graph.choose(is_elsewhere, Id::ONE, has_other_unit)
    }

    /// The order of an earlier demand in the block in hand, if that still stands.
    fn standing_demand(&self, lowerer: &mut Lowerer, index: f64) -> Option<Cell> {
        let is_stale = self.is_stale(lowerer.graph(), index);
        for statement in lowerer.code.statements().iter().rev() {
            if let Stmt::If { condition, .. } = statement
                && let Some(demand) = self.demands.iter().find(|demand| demand.falls_short == *condition)
            {
                return (demand.index == index).then_some(demand.order);
            }
            if may_change(&lowerer.program.graph, statement, is_stale) {
                return None;
            }
        }
        None
    }
}

/// Whether a statement may store into something that a node reads.
fn may_change(graph: &Graph, statement: &Stmt, node: Id) -> bool {
    let reads = |buffer, offset: Option<f64>| {
        graph.reaches(node, &|id| {
            let read = graph.value(graph.operands(id)[0]);
            graph.kind(id) == Kind::Load(buffer) && (read.is_none() || offset.is_none() || read == offset)
        })
    };
    let by_itself = match *statement {
        Stmt::Store { buffer, offset, .. } => reads(buffer, graph.value(offset)),
        Stmt::Loop { fold: Some(fold), .. } => reads(fold.into.buffer, Some(fold.into.offset as f64)),
        _ => false,
    };
    by_itself || statement.blocks().flatten().any(|inner| deeper(|| may_change(graph, inner, node)))
}

/// A number without the checks that its names have values. Each check is a node of its own, so two reads of one name
/// are the same node only without them.
fn without_checks(graph: &mut Graph, number: Id) -> Id {
    graph.rewrite(number, &mut |graph, id| {
        let [flag, value, otherwise] = graph.operands(id);
        let kinds = [id, flag, otherwise].map(|id| graph.kind(id));
        matches!(kinds, [Kind::If, Kind::Load(_), Kind::Fail(_)]).then_some(value)
    })
}

fn bad_order(span: Span, order: &str) -> Diagnostic {
    error(span, format!("the order of a Taylor coefficient must lie from 0 to {TAYLOR_ORDER}, and this is {order}"))
}

impl Scope<'_> {
    /// Lowers `C<J>` or `C<J>(unit)`.
    pub(super) fn taylor_coefficient(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Result<Id> {
        let name = reference.name.name;
        let ([subscript], [] | [_], 0) = (&reference.subscripts[..], &reference.arguments[..], reference.primes) else {
            return Err(error(span, format!("{name} is the TAYLOR COEFFICIENT, and cannot be written like this"))
                .help(format!("write {name}<J> for that of order J, or {name}<J>(H) for that times H**J")));
        };
        let order = lowerer.with_whole_constants(|lowerer| lowerer.scalar(subscript))?;
        let unit = reference.arguments.first().map_or(Ok(Id::ONE), |unit| lowerer.scalar(unit))?;
        if !lowerer.is_known_to_statements(unit) {
            return Err(error(span, "the unit of a Taylor coefficient cannot depend on a generator's variable"));
        }
        let checked_unit = unit;
        let unit = without_checks(lowerer.graph(), unit);
        let constant = lowerer.graph().value(order).map(f64::round);
        if let Some(order) = constant.filter(|order| !(0.0..=TAYLOR_ORDER as f64).contains(order)) {
            return Err(bad_order(span, &order.to_string()));
        }
        if constant == Some(0.0) {
            return self.value_at(lowerer, self.frame().shift, span);
        }
        let expansions = &mut self.expansions.borrow_mut().0;
        if expansions.iter().all(|expansion| expansion.unit != unit) {
            let series = self.model.taylor(lowerer.program)?;
            let point = lowerer.program.new_cell();
            expansions.push(Expansion {
                unit,
                checked_unit,
                series,
                point,
                indexes: Vec::new(),
                demands: Vec::new(),
                has_open_order: false,
            });
        }
        let expansion = expansions.iter_mut().find(|expansion| expansion.unit == unit).expect("there is one now");
        expansion.checked_unit = checked_unit;
        let row = match constant {
            Some(order) => self.constant_row(lowerer, expansion, order, span)?,
            None => self.open_row(lowerer, expansion, order, span)?,
        };
        let vector = lowerer.load_vector(expansion.series.coefficients);
        let graph = lowerer.graph();
        let start = graph.with(row, Op::Multiply, self.model.layout.size as f64);
        let offset = graph.plus(start, graph.operands(vector)[0]);
        Ok(graph.load(expansion.series.coefficients, offset))
    }

    /// Sees that a series reaches a constant order, and gives that order's row.
    fn constant_row(&self, lowerer: &mut Lowerer, expansion: &mut Expansion, order: f64, span: Span) -> Result<Id> {
        let index = self.frame().shift;
        let cell = match expansion.standing_demand(lowerer, index) {
            Some(cell) => cell,
            None => {
                let cell = lowerer.program.new_cell();
                let wanted = lowerer.graph().cell(cell);
                let falls_short = self.expand(lowerer, expansion, wanted, span)?;
                expansion.demands.push(Demand { falls_short, index, order: cell });
                cell
            }
        };
        lowerer.program.memory[cell] = order.max(lowerer.program.memory[cell]);
        Ok(lowerer.graph().constant(order))
    }

    /// The same for an order that is not known until the code runs.
    fn open_row(&self, lowerer: &mut Lowerer, expansion: &mut Expansion, order: Id, span: Span) -> Result<Id> {
        expansion.has_open_order = true;
        let limit = lowerer.graph().count(TAYLOR_ORDER);
        let highest = lowerer.largest_in_generators(order).unwrap_or(limit);
        let graph = lowerer.at(span);
        let at_least_one = graph.binary(highest, Op::Max, Id::ONE);
        let wanted = graph.binary(at_least_one, Op::Min, limit);
        self.expand(lowerer, expansion, wanted, span)?;
        let graph = lowerer.at(span);
        let reached = graph.cell(expansion.series.reached);
        let is_computed = graph.binary(order, Op::LessOrEqual, reached);
        let is_order = graph.binary(Id::ZERO, Op::LessOrEqual, order);
        let is_there = graph.binary(is_order, Op::And, is_computed);
        let failure = graph.fail(bad_order(span, "{}"), order);
        let checked = graph.choose(is_there, order, failure);
        let number = graph.plus(checked, Id::ONE);
        Ok(graph.node(Kind::Index(TAYLOR_ORDER as u32 + 1), &[number]))
    }

    /// Emits the statements that carry a series to an order, and gives the condition under which they compute any.
    fn expand(&self, lowerer: &mut Lowerer, expansion: &mut Expansion, wanted: Id, span: Span) -> Result<Id> {
        let index = self.frame().shift;
        self.value_at(lowerer, index, span)?;
        self.slope_at(lowerer, index, span)?;
        let point = self.point(lowerer, index)?;
        // In a loop, z may be assigned ahead of this first read, by a statement that knew of no series to drop.
        let may_be_assigned = lowerer.code.is_in_loop() && (index != 0.0 || self.usage.borrow().rewrites_history);
        expansion.indexes.push(index);
        let series = &expansion.series;
        let graph = lowerer.graph();
        let is_stale = if may_be_assigned { Id::ONE } else { expansion.is_stale(graph, index) };
        let start = vec![
            graph.set(expansion.point, index),
            graph.store(series.unit, expansion.checked_unit),
            graph.set(series.reached, 0.0),
        ];
        let [reached, evaluations] = [series.reached, EVALUATIONS].map(|cell| graph.cell(cell));
        let falls_short = graph.binary(reached, Op::Less, wanted);
        // Each order after the first, which is the slope, counts as an evaluation.
        let counted = graph.binary(reached, Op::Max, Id::ONE);
        let further = graph.minus(wanted, counted);
        let evaluations = graph.plus(evaluations, further);
        let prepare = [graph.store(EVALUATIONS, evaluations), graph.store(series.wanted, wanted)];
        let compute = lowerer.block(|lowerer| {
            lowerer.code.extend(prepare);
            let time = self.time(lowerer, Index::Steps(index));
            self.call(lowerer, series.routine, time, vec![(STATE, point.value), (SLOPE, point.slope)]);
            Ok(())
        })?;
        lowerer.code.extend([Stmt::when(is_stale, start), Stmt::when(falls_short, compute)]);
        Ok(falls_short)
    }

    /// Whether the procedure has read a Taylor coefficient so far.
    pub(super) fn has_series(&self) -> bool {
        !self.expansions.borrow().0.is_empty()
    }

    /// Drops the series at a point whose z is assigned.
    pub(super) fn forget_series_at(&self, lowerer: &mut Lowerer, index: f64) {
        for expansion in self.expansions.borrow().0.iter().filter(|expansion| expansion.indexes.contains(&index)) {
            let graph = lowerer.graph();
            let point = graph.cell(expansion.point);
            let is_there = graph.with(point, Op::Equal, index);
            let forget = graph.set(expansion.point, NOWHERE);
            lowerer.code.push_before_vector_loop(Stmt::when(is_there, vec![forget]));
        }
    }

    /// Emits `H = wanted` in a free step, which a series allows since it serves for any step. Only a shorter one is
    /// granted. One too short to change t is a rejection, whose statements are `reject`.
    pub(super) fn shorten_step(&self, lowerer: &mut Lowerer, wanted: Id, reject: Vec<Stmt>) -> Result<()> {
        let new = self.point(lowerer, 1.0)?;
        let graph = lowerer.graph();
        let [time, step, direction] = [TIME, STEP_SIZE, DIRECTION].map(|cell| graph.cell(cell));
        let [size, present] = [wanted, step].map(|signed| graph.call(Function::Abs, &[signed]));
        let is_shorter = graph.binary(size, Op::Less, present);
        // The step is a difference of two times, so that adding it to the first rounds nothing.
        let signed = graph.times(size, direction);
        let end = graph.plus(time, signed);
        let exact = graph.binary(end, Op::Subtract, time);
        let stands_still = graph.binary(exact, Op::Equal, Id::ZERO);
        let shorten = vec![Stmt::when(stands_still, reject), graph.store(STEP_SIZE, exact)];
        let forget = [new.has_value, new.has_slope].map(|cell| graph.set(cell, flag::ABSENT));
        lowerer.code.push(Stmt::when(is_shorter, shorten));
        lowerer.code.extend(forget);
        Ok(())
    }

    /// A vector with products for the powers in the sum of a series, which would otherwise cost a call each.
    pub(super) fn with_multiplied_powers(&self, graph: &mut Graph, vector: Id) -> Id {
        if !self.has_series() {
            return vector;
        }
        graph.rewrite(vector, &mut |graph, id| {
            let [base, exponent, _] = graph.operands(id);
            let exponent = graph.value(exponent).filter(|_| graph.kind(id) == Kind::Op(Op::Call(Function::Power)))?;
            let is_order = exponent.fract() == 0.0 && (0.0..=TAYLOR_ORDER as f64).contains(&exponent);
            (is_order && CheapPower::of(exponent).is_none()).then(|| multiplied(graph, base, exponent as usize))
        })
    }
}

/// A whole power above zero, as the product of two that are half as high.
fn multiplied(graph: &mut Graph, base: Id, exponent: usize) -> Id {
    if exponent == 1 {
        return base;
    }
    let [low, high] = [exponent / 2, exponent.div_ceil(2)].map(|part| multiplied(graph, base, part));
    graph.binary(low, Op::Multiply, high)
}
