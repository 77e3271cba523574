//! Statements that only compute, assign and print. However they nest, they lower to one routine.
//!
//! A new statement of that sort is listed in [`is_pure`] and lowered in `plain_statement`. One that changes what names
//! mean, or needs files or settings, belongs to the job instead.

use super::{Lowerer, Range, Value};
use crate::data::Datum;
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Id, Op, Stmt};
use crate::limits;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::*;
use relmath_runtime::functions::Function;
use relmath_runtime::range::MOST_VALUES;

/// Whether a statement and all those inside it only compute, assign and print, so that it can be lowered as a whole.
pub fn is_pure(statement: &Statement) -> bool {
    use StatementKind::*;
    let mut pure = true;
    statement.each(&mut |inner| {
        pure &= match &inner.kind {
            // An array literal changes what its name means.
            Assign(target, value) => !(target.is_bare() && value.is_array_literal()),
            kind => matches!(kind, Print { .. } | Match(_) | Skip(_) | Eject | For(..) | If { .. } | Do { .. }),
        }
    });
    pure
}

/// Whether a FOR's block must read its variable from the deck's scalar, because it sets it or may differentiate by it.
/// Otherwise the block reads a local copy, which makes faster subscripts.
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

    /// Lowers statements in order.
    pub fn statements(&mut self, statements: &[Statement]) -> Result<()> {
        for statement in statements {
            self.statement(statement)?;
        }
        Ok(())
    }

    /// Lowers a statement that is pure, or the context's own.
    pub fn statement(&mut self, statement: &Statement) -> Result<()> {
        self.check_size(statement.span)?;
        if let Some(context) = self.context.clone() {
            return context.statement(self, statement).unwrap_or_else(|| self.plain_statement(statement));
        }
        // Outside a procedure a mistake counts only when it is reached, and what precedes it is done.
        if let Err(fault) = self.plain_statement(statement) {
            let failure = self.graph().fail(fault, Id::ZERO);
            self.code.push(Stmt::Evaluate(failure));
        }
        Ok(())
    }

    fn plain_statement(&mut self, statement: &Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Assign(target, value) => self.assign(target, value),
            StatementKind::Print { listing, form } => self.print(listing, form.as_ref(), statement.span),
            StatementKind::Match(listing) => self.matching(listing, statement.span),
            StatementKind::Skip(lines) => {
                let lines = match lines {
                    Some(lines) => self.scalar(lines)?,
                    None => Id::ONE,
                };
                self.emit_effect(Effect::Skip, lines, statement.span);
                Ok(())
            }
            StatementKind::Eject => {
                self.emit_effect(Effect::Eject, Id::ZERO, statement.span);
                Ok(())
            }
            StatementKind::For(over, body) => self.for_statement(over, body),
            StatementKind::If { arms, otherwise } => {
                self.branches(arms, otherwise.as_deref(), &mut |this, inner| this.statement(inner))
            }
            StatementKind::Do { times, until, body } => {
                self.do_statement(times.as_deref(), until.as_deref(), body, statement.span)
            }
            _ => Err(error(statement.span, "this statement cannot stand inside a procedure")
                .help("put it before BEGIN or after END")),
        }
    }

    /// Lowers the assignment of a scalar or of an array's element.
    pub fn assign(&mut self, target: &Reference, value: &Expr) -> Result<()> {
        let Named { name, span } = target.name;
        let value = self.scalar(value)?;
        let Some(last) = target.subscripts.last() else {
            self.assign_scalar(name, value);
            return Ok(());
        };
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
        let offset = self.offset(name, dimensions, &target.subscripts, span.to(last.span))?;
        self.refuse_vector(offset, last.span)?;
        let buffer = self.deck.array_buffer(name, self.program);
        if let Some(replacement) = self.replacement(target.name) {
            self.code.push(Stmt::when(replacement.has_happened, vec![Stmt::Evaluate(replacement.failure)]));
        }
        self.code.push(Stmt::Store { buffer, offset, value });
        Ok(())
    }

    fn assign_scalar(&mut self, name: Name, value: Id) {
        let variable = self.deck.assignable(name, self.program);
        self.code.push(self.program.graph.store(variable.value, value));
        if let Some(defined) = variable.defined {
            self.code.push(self.program.graph.set(defined, 1.0));
        }
    }

    fn for_statement(&mut self, over: &Loop, body: &Statement) -> Result<()> {
        let name = over.variable.name;
        // Outside a procedure, the variable of a FOR ... DO is a scalar, and keeps its last value.
        let sets_scalar = matches!(body.kind, StatementKind::Do { .. }) && !self.is_in_procedure();
        let range = self.range(over, None)?;
        self.each_value(range, &mut |this, value| {
            if sets_scalar {
                this.assign_scalar(name, value);
                if needs_the_scalar(body, name) {
                    return this.statement(body);
                }
            }
            this.with_local(name, Value::Number(value), |this| this.statement(body))
        })
    }

    /// Emits a loop over a range. `pass` lowers the body, given the value.
    pub fn each_value(&mut self, range: Range, pass: &mut dyn FnMut(&mut Self, Id) -> Result<()>) -> Result<()> {
        let list = range.list.map(|list| self.snapshot_of_array(list, range.count)).transpose()?;
        let range = Range { start: self.snapshot(range.start), step: self.snapshot(range.step), list, ..range };
        let (counter, value) = self.run_through(range);
        let body = self.loop_body(Some(counter), |this| pass(this, value))?;
        self.code.push(Stmt::repeat(counter, range.count, body));
        Ok(())
    }

    /// Emits an IF statement. `lower` lowers the statement of each arm that can be reached.
    pub fn branches(
        &mut self,
        arms: &[(Expr, Option<Statement>)],
        otherwise: Option<&Statement>,
        lower: &mut dyn FnMut(&mut Self, &Statement) -> Result<()>,
    ) -> Result<()> {
        let Some(((condition, then), rest)) = arms.split_first() else {
            return otherwise.map_or(Ok(()), |otherwise| lower(self, otherwise));
        };
        let condition = match self.scalar_condition(condition) {
            Err(fault) if self.context.is_none() => self.graph().fail(fault, Id::ZERO),
            result => result?,
        };
        let then = match then {
            Some(then) if condition != Id::ZERO => self.block(|this| lower(this, then))?,
            _ => Vec::new(),
        };
        let otherwise =
            if condition == Id::ONE { Vec::new() } else { self.block(|this| this.branches(rest, otherwise, lower))? };
        self.code.push(Stmt::If { condition, then, otherwise });
        Ok(())
    }

    fn do_statement(
        &mut self,
        times: Option<&Expr>,
        until: Option<&Expr>,
        body: &[Statement],
        span: Span,
    ) -> Result<()> {
        let count = times.map(|times| self.pass_count(times)).transpose()?;
        match (count, until) {
            (_, Some(until)) => self.do_until(count, until, body, span),
            (Some(count), None) => self.each_value(Range::below(count), &mut |this, _| this.statements(body)),
            (None, None) => limits::deeper(|| self.statements(body)),
        }
    }

    /// The count of a DO ... TIMES, as a whole number that a loop can reach.
    fn pass_count(&mut self, times: &Expr) -> Result<Id> {
        let times = self.scalar(times)?;
        let graph = self.graph();
        let whole = graph.call(Function::Round, &[times]);
        let positive = graph.binary(whole, Op::Max, Id::ZERO);
        Ok(graph.with(positive, Op::Min, MOST_VALUES))
    }

    /// Emits a DO UNTIL. Running out of passes ends one that has a count, and is an error in one that has none.
    fn do_until(&mut self, count: Option<Id>, until: &Expr, body: &[Statement], span: Span) -> Result<()> {
        let passes_left = self.program.new_cell();
        let limit = self.graph().constant(limits::PASSES);
        let start = self.graph().store(passes_left, count.unwrap_or(limit));
        self.code.push(start);
        let pass = self.loop_body(None, |this| {
            let graph = this.graph();
            let endless =
                error(span, format!("this DO UNTIL has not ended after the limit of {} passes", limits::PASSES));
            let endless = graph.fail(endless.help("give it a count as well, as in DO 50 TIMES UNTIL ..."), Id::ZERO);
            let remaining = graph.cell(passes_left);
            let is_spent = graph.binary(remaining, Op::LessOrEqual, Id::ZERO);
            let give_up = if count.is_some() { Stmt::Leave } else { Stmt::Evaluate(endless) };
            let count_down = graph.increase(passes_left, -1.0);
            this.code.extend([Stmt::when(is_spent, vec![give_up]), count_down]);
            this.statements(body)?;
            let done = this.scalar_condition(until)?;
            this.code.push(Stmt::when(done, vec![Stmt::Leave]));
            Ok(())
        })?;
        self.code.push(Stmt::Repeat(pass));
        Ok(())
    }
}
