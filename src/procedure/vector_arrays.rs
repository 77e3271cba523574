//! Arrays of vectors, which are declared as `K := ARRAY <7,*>`.
//!
//! While all its subscripts are constants, each vector of an array is one like any other, with a buffer of its own. An
//! array with a subscript that is known only as the code runs is packed into one buffer instead.

use super::scope::Scope;
use super::storage::PackedVectors;
use crate::diagnostic::{Result, error, number};
use crate::ir::{Id, Kind, Op, Stmt};
use crate::limits;
use crate::lower::Lowerer;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Named, Reference};
use crate::syntax::parse_expression;
use relmath_runtime::driver::contract::flag;

/// Which vector of an array a subscript picks.
enum Picked {
    /// The one with this subscript.
    Separate(usize),
    Packed {
        vectors: PackedVectors,
        /// How many vectors come before it, and how many numbers.
        place: Id,
        start: Id,
    },
}

impl Scope<'_> {
    /// How many vectors an array has, given the text of its size.
    pub(super) fn vector_count(&self, lowerer: &mut Lowerer, Named { name, span }: Named, size: Name) -> Result<usize> {
        let count = size.text().parse().ok().or_else(|| {
            let size = parse_expression(&size.text(), crate::data::kinds(lowerer.names()))?;
            let count = lowerer.without_locals(|lowerer| lowerer.with_whole_constants(|lowerer| lowerer.scalar(&size)));
            lowerer.graph().value(count.ok()?)
        });
        match count {
            Some(count) if (1.0..=limits::HISTORY).contains(&count) => Ok(count.round() as usize),
            Some(count) => {
                let message = format!(
                    "{name} is declared with {} vectors, but may have from 1 to {}",
                    number(count),
                    limits::HISTORY
                );
                Err(error(span, message))
            }
            None => {
                Err(error(span, format!("{name} is declared with {size} vectors, which is not a known whole number"))
                    .help("give the size a value before the SOLVE, and do not assign it in the procedure"))
            }
        }
    }

    fn pick(&self, lowerer: &mut Lowerer, reference: &Reference, size: Name, span: Span) -> Result<Picked> {
        let name = reference.name.name;
        let [written] = &reference.subscripts[..] else {
            return Err(error(span, format!("{name} is an array of vectors, and takes one subscript"))
                .help(format!("write {name}<I>")));
        };
        let count = self.vector_count(lowerer, reference.name, size)?;
        let subscript = lowerer.with_whole_constants(|lowerer| lowerer.scalar(written))?;
        let known = lowerer.graph().value(subscript).map(f64::round);
        if let Some(known) = known
            && !(1.0..=count as f64).contains(&known)
        {
            let message = format!("this subscript is {}, but {name} has vectors from 1 to {count}", number(known));
            return Err(error(written.span, message));
        }
        if !self.packed.contains(&name) {
            return known.map(|known| Picked::Separate(known as usize)).ok_or_else(|| {
                self.must_pack.set(Some(name));
                error(written.span, "this subscript is not known until the code runs")
            });
        }
        let length = lowerer.components().map_or(0, |components| components.count);
        if count * length > limits::VALUES {
            return Err(error(span, format!("{name} would hold more values than the limit of {}", limits::VALUES)));
        }
        let vectors = self.storage.borrow_mut().packed(lowerer, name, count, length)?;
        let graph = lowerer.at(span);
        let place = graph.node(Kind::Index(count as u32), &[subscript]);
        Ok(Picked::Packed { vectors, place, start: graph.with(place, Op::Multiply, length as f64) })
    }

    /// Reads `K<I>`.
    pub(super) fn read_listed_vector(
        &self,
        lowerer: &mut Lowerer,
        reference: &Reference,
        size: Name,
        span: Span,
    ) -> Result<Id> {
        let (is_defined, value) = match self.pick(lowerer, reference, size, span)? {
            Picked::Separate(number) => {
                let vector = self.storage.borrow_mut().named(lowerer, reference.name.name, number)?;
                (lowerer.graph().cell(vector.defined), lowerer.load_vector(vector.buffer))
            }
            Picked::Packed { vectors, place, start } => {
                (lowerer.graph().load(vectors.defined, place), lowerer.load_vector_at(vectors.buffer, start))
            }
        };
        Ok(self.guarded_by(lowerer, is_defined, value, span))
    }

    /// Lowers `K<I> = value`.
    pub(super) fn assign_listed_vector(
        &self,
        lowerer: &mut Lowerer,
        target: &Reference,
        size: Name,
        value: &Expr,
    ) -> Result<()> {
        let value = lowerer.number(value)?;
        match self.pick(lowerer, target, size, target.name.span)? {
            Picked::Separate(number) => self.assign_named(lowerer, target.name.name, number, value),
            Picked::Packed { vectors, place, start } => {
                self.assign_vector_at(lowerer, vectors.buffer, start, value)?;
                let value = lowerer.graph().constant(flag::STORED);
                self.push_flag_store(lowerer, Stmt::Store { buffer: vectors.defined, offset: place, value });
                Ok(())
            }
        }
    }
}
