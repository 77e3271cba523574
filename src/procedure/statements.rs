//! Picks out the statements that only a procedure has, and lowers its assignments.
//!
//! A new statement of the procedure language gets an arm in `own_statement`.

use super::names::Index;
use super::scope::Scope;
use super::storage::Storage;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Op, Stmt};
use crate::lower::Lowerer;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::*;
use crate::syntax::kinds::Role;
use relmath_runtime::driver::contract::*;
use relmath_runtime::memory::{Buffer, Cell};

/// How many of a sum's last terms are searched for divisions. It bounds the recursion on a very long sum.
const TERMS_SEARCHED: usize = 32;

/// A sum with each term like `K/3` made a product, which costs one rounding more and a fifth of the time.
fn without_division(graph: &mut Graph, sum: Id, terms: usize) -> Id {
    let Kind::Op(op @ (Op::Add | Op::Subtract)) = graph.kind(sum) else { return sum };
    if terms == 0 {
        return sum;
    }
    let [earlier, last, _] = graph.operands(sum);
    let earlier = without_division(graph, earlier, terms - 1);
    let earlier = as_product(graph, earlier);
    let last = as_product(graph, last);
    graph.binary(earlier, op, last)
}

fn as_product(graph: &mut Graph, term: Id) -> Id {
    let [dividend, divisor, _] = graph.operands(term);
    match (graph.kind(term), graph.value(divisor).map(f64::recip)) {
        (Kind::Op(Op::Divide), Some(reciprocal)) if reciprocal.is_normal() => {
            graph.with(dividend, Op::Multiply, reciprocal)
        }
        _ => term,
    }
}

impl Scope<'_> {
    /// Lowers a statement, unless it means the same as outside a procedure.
    pub(super) fn own_statement(&self, lowerer: &mut Lowerer, statement: &Statement) -> Option<Result<()>> {
        Storage::with_temporaries(&self.storage, || match &statement.kind {
            StatementKind::Assign(target, value) => Some(self.assign(lowerer, target, value, statement.span)),
            StatementKind::Apply { procedure, times, options } => {
                Some(self.apply(lowerer, *procedure, times.as_ref(), options))
            }
            StatementKind::Verdict(verdict, name, step) => {
                Some(self.verdict(lowerer, *verdict, *name, step, statement.span))
            }
            StatementKind::Renew(solver) => Some(self.renew(lowerer, *solver)),
            StatementKind::For(over, body) => self.written_out_loop(lowerer, over, body),
            StatementKind::Declare(_, DataType::Role) => Some(Ok(())),
            _ => None,
        })
    }

    /// Lowers an assignment to any name.
    pub(super) fn assign(&self, lowerer: &mut Lowerer, target: &Reference, value: &Expr, span: Span) -> Result<()> {
        let name = target.name.name;
        let role = self.role(name);
        if let Some(role) = role {
            self.check_order(lowerer, name, role, target.name.span)?;
        }
        match role {
            None if target.primes > 0 => Err(error(span, "an equation cannot stand inside a procedure")
                .help("a block is a procedure when it has a header or an APPLY, or indexes Z by N")),
            None => {
                self.assign_own_array(lowerer, target, value).unwrap_or_else(|| lowerer.assign(target, value))?;
                self.note_number_assigned(lowerer);
                Ok(())
            }
            Some(Role::StepSize) if target.is_bare() => self.resize(lowerer, value, span),
            Some(Role::Vector) if target.is_bare() => {
                let value = lowerer.number(value)?;
                self.assign_named(lowerer, name, 0, value)
            }
            Some(Role::Vectors(size)) if target.primes == 0 => self.assign_listed_vector(lowerer, target, size, value),
            Some(Role::Velocity) if target.primes <= 1 => self.assign_velocity(lowerer, target, value, span),
            Some(role @ (Role::Dependent | Role::Position))
                if target.primes <= usize::from(role == Role::Dependent) =>
            {
                let value = lowerer.number(value)?;
                let index = self.index(lowerer, target, target.name.span)?;
                if role == Role::Position {
                    self.usage.borrow_mut().positions_set.push((index, target.name.span));
                }
                match index {
                    Index::Fraction if target.primes == 0 => {
                        let buffer = self.storage.borrow_mut().require_interpolated(lowerer.program)?;
                        self.assign_vector(lowerer, buffer, value)
                    }
                    Index::Steps(index) if self.frame().header != Header::Dense => {
                        self.assign_at_point(lowerer, target, index, value)
                    }
                    _ => Err(error(span, format!("of {name}, the DENSE segment may set only {name}<N+S>"))),
                }
            }
            Some(role) => {
                Err(error(span, format!("{name} is the {}, and cannot be assigned like this", role.declaration())))
            }
        }
    }

    /// Assigns a vector of the procedure's own. `number` is its subscript, or zero if it has none.
    pub(super) fn assign_named(&self, lowerer: &mut Lowerer, name: Name, number: usize, value: Id) -> Result<()> {
        let vector = self.storage.borrow_mut().named(lowerer, name, number)?;
        self.assign_vector(lowerer, vector.buffer, value)?;
        self.set_flag(lowerer, vector.defined, flag::STORED);
        Ok(())
    }

    /// Assigns z or z' at an index, and marks what that makes stale.
    fn assign_at_point(&self, lowerer: &mut Lowerer, target: &Reference, index: f64, value: Id) -> Result<()> {
        let point = self.point(lowerer, index)?;
        self.usage.borrow_mut().rewrites_history |= index <= 0.0;
        if target.primes == 0 {
            let reach = self.usage.borrow().reach;
            self.usage.borrow_mut().reach = reach.max(index);
            if index == 1.0 && self.take_last_stage(lowerer, value, point) {
                return Ok(());
            }
            self.assign_vector(lowerer, point.value, value)?;
            self.set_flag(lowerer, point.has_value, flag::ASSIGNED);
            if index > 0.0 {
                self.set_flag(lowerer, point.has_slope, flag::ABSENT);
            }
        } else {
            self.assign_vector(lowerer, point.slope, value)?;
            self.set_flag(lowerer, point.has_slope, flag::ASSIGNED);
        }
        self.forget_series_at(lowerer, index);
        let may_have_jacobian = lowerer.code.is_in_loop() || self.storage.borrow().matrices().is_some();
        if may_have_jacobian && index <= self.frame().shift {
            self.set_flag(lowerer, LINEARISED, 0.0);
            self.set_flag(lowerer, DIFFERENTIATED, 0.0);
        }
        Ok(())
    }

    fn assign_vector(&self, lowerer: &mut Lowerer, buffer: Buffer, value: Id) -> Result<()> {
        self.assign_vector_at(lowerer, buffer, Id::ZERO, value)
    }

    /// Stores a vector into a buffer from the offset `start` on.
    pub(super) fn assign_vector_at(&self, lowerer: &mut Lowerer, buffer: Buffer, start: Id, value: Id) -> Result<()> {
        self.note_vector_assigned(lowerer, buffer);
        let value = self.with_multiplied_powers(lowerer.graph(), value);
        let mut value = without_division(lowerer.graph(), value, TERMS_SEARCHED);
        // An inner loop over the target must see all of its old components.
        if lowerer.graph().has_loop_or_call(value) && lowerer.graph().reads(value, buffer) {
            let staging = self.storage.borrow_mut().temporary(lowerer.program)?;
            lowerer.store_vector(staging, value);
            value = lowerer.load_vector(staging);
        }
        let is_whole_buffer = lowerer.components().is_some_and(|own| own.count == lowerer.program.memory[buffer].len());
        match lowerer.buffer_of(value) {
            // A temporary is not read again, so a long one need not be copied.
            Some(source) if is_whole_buffer && !self.is_short() && self.storage.borrow().is_temporary(source) => {
                lowerer.code.push(Stmt::Swap(buffer, source))
            }
            _ => lowerer.store_vector_at(buffer, start, value),
        }
        Ok(())
    }

    pub(super) fn set_flag(&self, lowerer: &mut Lowerer, flag: Cell, state: f64) {
        let set = lowerer.graph().set(flag, state);
        self.push_flag_store(lowerer, set);
    }

    /// Emits the setting of a flag, so that it parts no vector statements that could share a loop.
    pub(super) fn push_flag_store(&self, lowerer: &mut Lowerer, set: Stmt) {
        if self.usage.borrow().tests_flags_in_loop {
            lowerer.code.push(set);
        } else {
            lowerer.code.push_before_vector_loop(set);
        }
    }
}
