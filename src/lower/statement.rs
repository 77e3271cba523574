//! Statements that only compute, assign and print. However they nest, they lower to one routine.

use super::expression::Range;
use super::{Lowerer, Value};
use crate::data::{Datum, length, subscript_text};
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Field, Id, Op, Stmt};
use crate::limits;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::*;
use relmath_runtime::functions::Function;
use relmath_runtime::table::{Domain, Table};

pub fn is_pure(statement: &Statement) -> bool {
    use StatementKind::*;
    let mut pure = true;
    statement.each(&mut |inner| {
        pure &= matches!(inner.kind, Assign(..) | Print { .. } | Skip(_) | Eject | For(..) | If { .. } | Do { .. })
    });
    pure
}

/// Whether a block could tell the scalar that its FOR sets from a local copy, which makes faster subscripts.
fn needs_the_scalar(block: &Statement, name: Name) -> bool {
    let mut needs = false;
    block.each(&mut |inner| {
        needs |= match &inner.kind {
            StatementKind::Assign(target, _) => target.name.name == name,
            StatementKind::For(over, _) => over.variable.name == name,
            _ => false,
        };
        for expr in inner.expressions() {
            expr.each_free(&mut Vec::new(), &mut |reference| needs |= reference.name.name.text() == "DERIVATIVE");
        }
    });
    needs
}

/// The columns of a PLOT or WRITE, as lowering finds them.
#[derive(Default)]
pub struct Columns {
    pub headings: Vec<String>,
    /// Past this many columns, arrays are refused.
    pub most: usize,
}

impl Lowerer<'_> {
    /// Makes every scalar that the statement sets assignable, before any of it reads one.
    pub fn declare_assigned_scalars(&mut self, statement: &Statement) {
        statement.each(&mut |inner| match &inner.kind {
            StatementKind::Assign(target, _) if target.is_bare() => self.make_assignable(target.name.name),
            StatementKind::For(over, body) if matches!(body.kind, StatementKind::Do { .. }) => {
                self.make_assignable(over.variable.name)
            }
            _ => {}
        });
    }

    pub fn statements(&mut self, statements: &[Statement]) -> Result<()> {
        statements.iter().try_for_each(|statement| self.statement(statement))
    }

    pub fn statement(&mut self, statement: &Statement) -> Result<()> {
        self.check_size(statement.span)?;
        let result = match self.context.clone().and_then(|context| context.statement(self, statement)) {
            Some(result) => result,
            None => self.plain_statement(statement),
        };
        match result {
            // Outside a procedure a mistake counts only when it is reached, and what precedes it is done.
            Err(fault) if self.context.is_none() => {
                let failure = self.graph().fail(fault, Id::ZERO);
                self.code.push(Stmt::Evaluate(failure));
                Ok(())
            }
            result => result,
        }
    }

    fn plain_statement(&mut self, statement: &Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Assign(target, value) => self.assign(target, value),
            StatementKind::Print { listing, form } => self.over_all(listing, &mut |this, _| {
                this.only_if(&listing.conditions, &mut |this| {
                    let form = form.as_ref().map(|form| this.text(form)).transpose()?;
                    listing.items.iter().try_for_each(|item| this.item(item, None))?;
                    this.end_line(form, statement.span);
                    Ok(())
                })
            }),
            StatementKind::Skip(lines) => {
                let lines = lines.as_ref().map_or(Ok(Id::ONE), |lines| self.scalar(lines))?;
                self.emit_effect(Effect::Skip, lines, statement.span);
                Ok(())
            }
            StatementKind::Eject => {
                self.emit_effect(Effect::Eject, Id::ZERO, statement.span);
                Ok(())
            }
            StatementKind::For(over, body) => {
                let (name, is_block) = (over.variable.name, matches!(body.kind, StatementKind::Do { .. }));
                let range = self.range(over, None)?;
                self.each_value(range, &mut |this, value| {
                    if is_block && this.lanes.is_none() {
                        this.assign_scalar(name, value);
                        if needs_the_scalar(body, name) {
                            return this.statement(body);
                        }
                    }
                    this.with_local(name, Value::Number(value), |this| this.statement(body))
                })
            }
            StatementKind::If { arms, otherwise } => {
                self.branches(arms, otherwise.as_deref(), &mut |this, inner| this.statement(inner))
            }
            StatementKind::Do { times, until, body } => {
                self.repeat(times.as_deref(), until.as_deref(), body, statement.span)
            }
            _ => Err(error(statement.span, "this statement cannot stand inside a procedure")
                .help("put it before BEGIN or after END")),
        }
    }

    fn emit_effect(&mut self, effect: Effect, argument: Id, span: Span) {
        let effect = self.at(span).effect(effect, &[argument]);
        self.code.push(effect);
    }

    pub fn end_line(&mut self, form: Option<Id>, span: Span) {
        let form = form.unwrap_or_else(|| self.graph().constant(-1.0));
        self.emit_effect(Effect::EndLine, form, span);
    }

    pub fn assign(&mut self, target: &Reference, value: &Expr) -> Result<()> {
        let Named { name, span } = target.name;
        let value = self.scalar(value)?;
        if target.subscripts.is_empty() {
            self.assign_scalar(name, value);
            return Ok(());
        }
        let dimensions = match self.datum(name) {
            Some(Datum::Array(dimensions, _)) => dimensions,
            Some(other) => {
                return Err(error(span, format!("{name} is {}, so its elements cannot be assigned", other.noun())));
            }
            None => {
                return Err(error(span, format!("the array {name} is not declared yet"))
                    .help(format!("put {name} := ARRAY <size> before this")));
            }
        };
        let last = target.subscripts[target.subscripts.len() - 1].span;
        let offset = self.offset(name, dimensions, &target.subscripts, span.to(last))?;
        let (offset, buffer) = (self.single(offset, last)?, self.array_buffer(name));
        if let Some((is_replaced, failure)) = self.replacement(target.name) {
            self.code.push(Stmt::when(is_replaced, vec![Stmt::Evaluate(failure)]));
        }
        self.code.push(Stmt::Store { buffer, offset, value });
        Ok(())
    }

    /// Keeps a value as it is now, since the statements that use it may change what it reads.
    pub fn held(&mut self, value: Id) -> Id {
        if !self.program.graph.reads_memory(value) {
            return value;
        }
        let cell = self.program.new_cell();
        let store = self.graph().store(cell, value);
        self.code.push(store);
        self.graph().cell(cell)
    }

    fn loop_body(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<Stmt>> {
        self.loops += 1;
        let body = self.block(work);
        self.loops -= 1;
        body
    }

    pub fn each_value(&mut self, range: Range, pass: &mut dyn FnMut(&mut Self, Id) -> Result<()>) -> Result<()> {
        let range = Range { start: self.held(range.start), step: self.held(range.step), ..range };
        let (counter, value) = self.run_through(range);
        self.counters.push(counter);
        let body = self.loop_body(|this| pass(this, value));
        self.counters.pop();
        let body = body?;
        self.code.push(Stmt::repeat(counter, range.count, body));
        Ok(())
    }

    pub fn branches(
        &mut self,
        arms: &[(Expr, Option<Statement>)],
        otherwise: Option<&Statement>,
        lower: &mut dyn FnMut(&mut Self, &Statement) -> Result<()>,
    ) -> Result<()> {
        let Some(((condition, then), rest)) = arms.split_first() else {
            return otherwise.map_or(Ok(()), |otherwise| lower(self, otherwise));
        };
        let condition = match self.single_condition(condition) {
            Err(fault) if self.context.is_none() => self.graph().fail(fault, Id::ZERO),
            result => result?,
        };
        let then = self
            .block(|this| then.as_ref().filter(|_| condition != Id::ZERO).map_or(Ok(()), |then| lower(this, then)))?;
        let otherwise =
            self.block(|this| if condition == Id::ONE { Ok(()) } else { this.branches(rest, otherwise, lower) })?;
        self.code.push(Stmt::If { condition, then, otherwise });
        Ok(())
    }

    fn repeat(&mut self, times: Option<&Expr>, until: Option<&Expr>, body: &[Statement], span: Span) -> Result<()> {
        let times = times.map(|times| self.scalar(times)).transpose()?.map(|times| {
            let whole = self.graph().call(Function::Round, &[times]);
            let positive = self.graph().binary(whole, Op::Max, Id::ZERO);
            self.graph().with(positive, Op::Min, relmath_runtime::range::MOST_VALUES)
        });
        let Some(until) = until else {
            return match times {
                Some(count) => self
                    .each_value(Range { start: Id::ZERO, step: Id::ONE, count }, &mut |this, _| this.statements(body)),
                None => limits::deeper(|| self.statements(body)),
            };
        };
        let (left, limit) = (self.program.new_cell(), self.graph().constant(limits::PASSES));
        let start = self.graph().store(left, times.unwrap_or(limit));
        self.code.push(start);
        let pass = self.loop_body(|this| {
            let graph = this.graph();
            let endless =
                error(span, format!("this DO UNTIL has not ended after the limit of {} passes", limits::PASSES));
            let endless = graph.fail(endless.help("give it a count as well, as in DO 50 TIMES UNTIL ..."), Id::ZERO);
            let remaining = graph.cell(left);
            let spent = Stmt::when(
                graph.binary(remaining, Op::LessOrEqual, Id::ZERO),
                vec![if times.is_some() { Stmt::Leave } else { Stmt::Evaluate(endless) }],
            );
            let count = graph.increase(left, -1.0);
            this.code.extend([spent, count]);
            this.statements(body)?;
            let done = this.single_condition(until)?;
            this.code.push(Stmt::when(done, vec![Stmt::Leave]));
            Ok(())
        })?;
        self.code.push(Stmt::Repeat(pass));
        Ok(())
    }

    /// Emits the values of one item of a list, and with `columns` their headings.
    pub fn item(&mut self, item: &Expr, columns: Option<&mut Columns>) -> Result<()> {
        let value = self.value(item)?;
        let (field, id, dimensions) = match value {
            Value::Condition(id) => (Field::Condition, id, None),
            Value::Text(id) => (Field::Text, id, None),
            Value::Array(dimensions, elements) => (Field::Number, elements, Some(dimensions)),
            _ => (Field::Number, self.as_number(value, item.span)?, None),
        };
        if let Some(columns) = columns {
            let (text, dimensions) = (
                item.span.text().split_whitespace().collect::<Vec<_>>().join(" "),
                dimensions.as_deref().unwrap_or_default(),
            );
            if columns.headings.len() + length(dimensions) > columns.most {
                return Err(error(item.span, format!("this makes more columns than the limit of {}", columns.most)));
            }
            let (head, tail) = text.split_at(text.find(['(', '\'']).unwrap_or(text.len()));
            columns.headings.extend(
                (0..length(dimensions)).map(|element| format!("{head}{}{tail}", subscript_text(dimensions, element))),
            );
        }
        let (counter, count) = match (dimensions, self.lanes) {
            (Some(dimensions), _) => (self.element_var(), length(&dimensions)),
            (_, Some(lanes)) if self.is_vector(id) => (lanes.counter, lanes.count),
            _ => {
                self.emit_effect(Effect::Item(field), id, item.span);
                return Ok(());
            }
        };
        let (effect, count) = (self.at(item.span).effect(Effect::Item(field), &[id]), self.graph().count(count));
        self.code.push(Stmt::repeat(counter, count, vec![effect]));
        Ok(())
    }

    /// Lowers one line of a list, for each point of its tables if it has FOR ALL. `line` is given the point.
    pub fn over_all(
        &mut self,
        listing: &Listing,
        line: &mut dyn FnMut(&mut Self, Option<Id>) -> Result<()>,
    ) -> Result<()> {
        let Some(variable) = listing.for_all else { return line(self, None) };
        let cell = self.program.new_buffer(1)?.cell(0);
        let (point, earlier) = (self.graph().cell(cell), self.readings.len());
        let mut body =
            self.block(|this| this.with_local(variable.name, Value::Number(point), |this| line(this, Some(point))))?;
        let domain = self.shared_domain(earlier, point, variable)?;
        let (counter, row) = self.graph().new_var();
        let count = self.graph().count(domain.count());
        let value = match domain {
            Domain::Even { start, step, .. } => {
                let [start, step] = [start, step].map(|value| self.graph().constant(value));
                self.range_value(Range { start, step, count }, row)
            }
            Domain::Listed(points) => {
                let points = self.program.adopt(points);
                self.graph().load(points, row)
            }
        };
        body.insert(0, self.graph().store(cell, value));
        self.code.push(Stmt::repeat(counter, count, body));
        Ok(())
    }

    /// Lowers something under conditions, which are listed innermost first.
    pub fn only_if(&mut self, conditions: &[Expr], work: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let Some((outermost, rest)) = conditions.split_last() else { return work(self) };
        let condition = self.single_condition(outermost)?;
        let then = self.block(|this| this.only_if(rest, work))?;
        self.code.push(Stmt::when(condition, then));
        Ok(())
    }

    fn shared_domain(&mut self, earlier: usize, point: Id, variable: Named) -> Result<Domain> {
        let readings = &self.readings[earlier..];
        let at_point = readings.iter().any(|reading| reading.1 == point);
        let mut tables = readings.iter().filter(|reading| reading.1 == point || !at_point).map(|reading| reading.0);
        let Some(table) = tables.next() else {
            return Err(error(
                variable.span,
                format!("FOR ALL {0} needs a table among the items, to give {0} its values", variable.name),
            )
            .help(format!("give a range instead, as in FOR {}=0 TO 10", variable.name)));
        };
        let (first, _, Table { rows, .. }) = self.table(table);
        let differs =
            |other: &Table| !std::sync::Arc::ptr_eq(&other.rows, &rows) && !other.rows.domain.matches(&rows.domain);
        if let Some((other, ..)) = tables.map(|name| self.table(name)).find(|other| differs(&other.2)) {
            return Err(error(
                variable.span,
                format!("{first} and {other} are saved at different points, so FOR ALL cannot serve both"),
            )
            .help(format!("give a range instead, as in FOR {}=0 TO 10", variable.name)));
        }
        Ok(self.fixed_rows(table).domain.clone())
    }

    /// The loop over a procedure's vectors that `value` may join: the last statement, or a new one.
    pub fn lane_loop(&mut self, value: Id) -> &mut Stmt {
        let lanes = self.lanes.expect("only a procedure has vectors");
        // An inner loop reads other components than its pass's own, so its statement shares a loop with none.
        let graph = &self.program.graph;
        let has_loop_or_call =
            |statement: &Stmt| matches!(statement, Stmt::Store { value, .. } if graph.has_loop_or_call(*value));
        let follows_heavy =
            matches!(self.code.last(), Some(Stmt::Loop { body, .. }) if body.first().is_some_and(has_loop_or_call));
        if graph.has_loop_or_call(value) || follows_heavy || !self.ends_in_lanes() {
            let count = self.graph().count(lanes.count);
            self.code.push(Stmt::independent_loop(lanes.counter, count, Vec::new()));
        }
        self.code.last_mut().expect("there is a loop now")
    }

    fn ends_in_lanes(&self) -> bool {
        matches!(self.code.last(), Some(Stmt::Loop { independent: true, fold: None, .. }))
    }

    /// Emits a statement. If it is `unrelated` to the vector statements before it, it goes ahead of them, so that
    /// those that follow can still join their loop.
    pub fn emit_aside_if(&mut self, unrelated: bool, statement: Stmt) {
        self.code.insert(self.code.len() - usize::from(unrelated && self.ends_in_lanes()), statement);
    }
}
