//! How the results of a SOLVE change with a parameter, inside a DERIVATIVE.
//!
//! While the expression of `DERIVATIVE(expr, K)` is lowered, each such result v becomes v + s e. There s is read from
//! the table of its sensitivity, and e is a zero that stands for a change of K. The chain rule then does the rest.

use super::{Lowerer, Value};
use crate::data::{Datum, Dimensions, length, subscript_text};
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Graph, Id, Kind, Op, Wrt};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Named};
use relmath_runtime::memory::{Buffer, Cell};
use relmath_runtime::table::{Rows, Table};
use std::sync::Arc;

/// Where a program has one of the deck's scalars or arrays.
#[derive(Clone, Copy)]
pub enum Storage {
    Scalar(Cell),
    Array(Buffer),
}

impl Storage {
    /// Which of its elements stands at a place in memory, if any does.
    pub fn element_at(self, graph: &mut Graph, buffer: Buffer, offset: Id) -> Option<Id> {
        match self {
            Storage::Scalar(cell) => (cell.buffer == buffer && graph.count(cell.offset) == offset).then_some(Id::ZERO),
            Storage::Array(own) => (own == buffer).then_some(offset),
        }
    }
}

/// What a DERIVATIVE that is being lowered differentiates by.
#[derive(Clone)]
pub(super) struct Varying {
    name: Name,
    /// The load of the scalar or of the element.
    leaf: Id,
    /// The zero that stands for its change.
    change: Id,
}

/// A result of a SOLVE that a DERIVATIVE holds fixed, since it has no sensitivity to the parameter.
pub struct HeldFixed {
    pub result: Named,
    pub rows: Arc<Rows>,
    pub parameter: Name,
    /// It is read at a point that depends on the parameter, which is then most likely all that is meant.
    pub point_moves: bool,
}

impl Lowerer<'_> {
    /// Makes sure that a scalar or an array is read from memory, so that code can be differentiated by it.
    pub fn keep_variable(&mut self, name: Name) -> Storage {
        if matches!(self.datum(name), Some(Datum::Array(..))) && self.deck.variable(name).is_none() {
            return Storage::Array(self.deck.array_buffer(name, self.program));
        }
        self.deck.never_constant.insert(name);
        Storage::Scalar(self.deck.scalar_cell(name, self.program))
    }

    /// The name of a table's sensitivity, if the SOLVE that made these rows has left one.
    fn sensitivity_table(&mut self, table: Name, rows: &Arc<Rows>, label: &str) -> Option<Name> {
        let name = table.sensitivity(label);
        let Some(Datum::Function(_, Some(own))) = self.datum(name) else { return None };
        Arc::ptr_eq(&own.rows, rows).then_some(name)
    }

    /// The number in the program of a table's sensitivity to a parameter, if it has one.
    pub fn link_sensitivity(&mut self, table: Name, label: &str) -> Option<u32> {
        let rows = self.deck.table(table).table.rows;
        let name = self.sensitivity_table(table, &rows, label)?;
        // Code that is kept must not pair a later table with this sensitivity.
        self.deck.fixed_rows(table);
        Some(self.deck.link_table(name) as u32)
    }

    /// The first and the last point of each of the program's tables whose values jump.
    pub fn jumping_tables(&mut self) -> Vec<Option<[f64; 2]>> {
        let tables = self.links().tables.clone();
        let ends = |name: Name| {
            if !self.deck.table(name).table.rows.has_breaks() {
                return None;
            }
            let rows = self.deck.fixed_rows(name);
            let domain = &rows.domain;
            let repeats = (1..domain.count()).any(|row| domain.point(row) == domain.point(row - 1));
            (!rows.measured || rows.as_steps || repeats).then(|| [domain.point(0), domain.last()])
        };
        tables.into_iter().map(ends).collect()
    }

    /// Lowers the expression of a DERIVATIVE by `leaf`, which is a load of `name`, and differentiates it by `wrt`.
    pub(super) fn total_derivative(&mut self, expr: &Expr, name: Name, leaf: Id, wrt: Wrt) -> Result<Value> {
        let change = self.graph().distinct(Id::ZERO);
        self.varying.push(Varying { name, leaf, change });
        self.calls.forget_finished_instances();
        let value = self.value(expr);
        self.varying.pop();
        self.calls.forget_finished_instances();
        if let Some(context) = self.context.clone() {
            context.check_derivative(name, expr)?;
        }
        let (dimensions, value) = match value? {
            Value::Array(dimensions, elements) => (Some(dimensions), Value::Number(elements)),
            other => (None, other),
        };
        let direct = self.differentiate(value.clone(), wrt, 1, expr.span)?;
        let through_solutions = self.differentiate(value, Wrt::Node(change), 1, expr.span)?;
        let total = self.graph().plus(direct, through_solutions);
        let slope = self
            .graph()
            .rewrite(total, &mut |_, id| if id == change { Some(Id::ZERO) } else { (id < change).then_some(id) });
        Ok(dimensions.map_or(Value::Number(slope), |dimensions| Value::Array(dimensions, slope)))
    }

    /// The slope of a result by one parameter. `read` gives it from the table of a sensitivity.
    fn slope_by(
        &mut self,
        varying: &Varying,
        table: Name,
        rows: &Arc<Rows>,
        span: Span,
        read: &dyn Fn(&mut Self, Name) -> Id,
    ) -> Option<Id> {
        let name = varying.name;
        let (dimensions, offset) = match self.names().get(&name) {
            Some(Datum::Array(dimensions, _)) => (dimensions.clone(), self.graph().operands(varying.leaf)[0]),
            _ => (Dimensions::default(), Id::ZERO),
        };
        let known = self.graph().value(offset).map(|offset| offset as usize);
        let mut slope = None;
        for element in known.map_or(0..length(&dimensions), |known| known..known + 1) {
            let label = format!("{name}{}", subscript_text(&dimensions, element));
            let Some(sensitivity) = self.sensitivity_table(table, rows, &label) else { continue };
            let own = read(self, sensitivity);
            let graph = self.graph();
            let otherwise = slope.unwrap_or_else(|| {
                let missing =
                    error(span, format!("the SOLVE did not ask for the sensitivity to element {{}} of {name}"));
                let shown = graph.with(offset, Op::Add, 1.0);
                graph.fail(missing.help(format!("write WITH SENSITIVITY TO {name}")), shown)
            });
            let is_asked = graph.with(offset, Op::Equal, element as f64);
            slope = Some(graph.choose(is_asked, own, otherwise));
        }
        slope
    }

    /// A result of a SOLVE, with its change for each DERIVATIVE around it. `table` is the name that its sensitivities
    /// are kept under, and `point` is where it is read.
    fn with_changes(
        &mut self,
        mut value: Id,
        (result, table): (Named, Name),
        (rows, point): (&Arc<Rows>, Id),
        read: &dyn Fn(&mut Self, Name) -> Id,
    ) -> Result<Id> {
        let mut is_changed = false;
        for varying in self.varying.clone() {
            let Some(slope) = self.slope_by(&varying, table, rows, result.span, read) else {
                let point_moves = self.program.graph.reaches(point, &|id| id == varying.leaf);
                self.deck.note_held(HeldFixed { result, rows: rows.clone(), parameter: varying.name, point_moves });
                continue;
            };
            if std::mem::replace(&mut is_changed, true) {
                return Err(error(result.span, "second derivatives of a solution by its parameters are not computed")
                    .help("solve at two values of one parameter, and divide the difference of the sensitivities"));
            }
            let graph = self.graph();
            let change = graph.times(slope, varying.change);
            value = graph.plus(value, change);
        }
        Ok(value)
    }

    /// A table's look-up, with its changes.
    pub(super) fn varied_reading(&mut self, reading: Id, name: Name, span: Span) -> Result<Id> {
        let Kind::HostCall(Effect::Lookup { order, .. }) = self.graph().kind(reading) else { return Ok(reading) };
        let table = self.deck.table(name);
        if self.varying.is_empty() || table.table.rows.measured {
            return Ok(reading);
        }
        let [element, point, _] = self.graph().operands(reading);
        let read = |this: &mut Self, sensitivity: Name| {
            let table = this.deck.link_table(sensitivity) as u32;
            this.at(span).node(Kind::HostCall(Effect::Lookup { table, order }), &[element, point])
        };
        self.with_changes(reading, (Named { name: table.name, span }, name), (&table.table.rows, point), &read)
    }

    /// What a SOLVE has left at its end, with its changes. It may be an element of a whole array.
    fn varied_leftover(&mut self, value: Id, result: Named, held: Name, rows: &Arc<Rows>) -> Result<Id> {
        let read = |this: &mut Self, sensitivity: Name| {
            let linked = this.deck.table(sensitivity);
            let rows = this.deck.fixed_rows(sensitivity);
            let last = &rows.row(rows.domain.count() - 1)[linked.table.columns[0]..][..length(&linked.dimensions)];
            if linked.dimensions.is_empty() {
                return this.graph().constant(last[0]);
            }
            let buffer = this.program.adopt(last.to_vec());
            let element = this.element_var();
            let element = this.graph().var(element);
            this.graph().load(buffer, element)
        };
        self.with_changes(value, (result, held.history()), (rows, Id::ZERO), &read)
    }

    /// The ENDPOINT of a table, with its changes if an event can have stopped the SOLVE.
    pub(super) fn varied_endpoint(&mut self, endpoint: Id, table: Named, rows: &Arc<Rows>) -> Result<Id> {
        if self.varying.is_empty() || rows.measured || rows.jumps.instants().is_empty() {
            return Ok(endpoint);
        }
        let earlier = self.links().held_fixed.len();
        let varied = self.varied_leftover(endpoint, table, Name::endpoint(), rows);
        // The range itself ends a SOLVE whose last jump lies before its end.
        if rows.jumps.instants().last().is_some_and(|jump| jump.time != rows.domain.last()) {
            self.deck.forget_held(earlier);
        }
        varied
    }

    /// One of the deck's scalars or arrays, with its changes if it is as the events of a SOLVE have left it.
    pub(super) fn varied_value(&mut self, mut value: Value, named: Named) -> Result<Value> {
        let name = named.name;
        if self.varying.iter().all(|varying| varying.name == name) {
            return Ok(value);
        }
        if let Value::Number(id) | Value::Array(_, id) = &mut value
            && let Some(rows) = self.rows_that_assigned(name)
        {
            *id = self.varied_leftover(*id, named, name, &rows)?;
        }
        Ok(value)
    }

    fn rows_that_assigned(&self, name: Name) -> Option<Arc<Rows>> {
        let tables = || {
            self.names().iter().filter_map(|(name, datum)| match datum {
                Datum::Function(_, Some(table)) => Some((*name, table)),
                _ => None,
            })
        };
        match self.names().get(&name)? {
            &Datum::Scalar(value) => {
                let Datum::Function(_, Some(Table { rows, columns })) = self.names().get(&name.history())? else {
                    return None;
                };
                (rows.row(rows.domain.count() - 1)[columns[0]] == value).then(|| rows.clone())
            }
            // An array has no history, so its sensitivities count while their solution is still the deck's.
            _ => {
                let is_current =
                    |rows| tables().any(|(name, own)| !name.is_sensitivity() && Arc::ptr_eq(&own.rows, rows));
                let mut own = tables().filter(|(table, _)| table.is_sensitivity_of(name) && table.is_history());
                own.find(|(_, table)| is_current(&table.rows)).map(|(_, table)| table.rows.clone())
            }
        }
    }
}
