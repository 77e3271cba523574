//! A procedure's vectors.
//!
//! A vector is a number that depends on one variable, the counter of its components. A statement about vectors is a
//! loop over that counter, and neighbouring statements share a loop where they can.

use super::Lowerer;
use crate::diagnostic::{Result, error};
use crate::ir::{Fold, Id, Kind, Op, Reduction, Stmt, Var};
use crate::source::Span;
use relmath_runtime::memory::{Buffer, Cell};

/// The components of a procedure's vectors.
#[derive(Clone, Copy)]
pub struct Components {
    /// The variable that runs through them.
    pub counter: Var,
    /// The length of every vector.
    pub count: usize,
}

/// What the loops over a procedure's vectors have in common, and what they leave behind.
pub(super) struct VectorLoops {
    components: Components,
    totals: Vec<Cell>,
}

impl Lowerer<'_> {
    /// Does `work` with vectors of these components.
    pub fn with_vectors<T>(&mut self, components: Components, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.vectors.replace(VectorLoops { components, totals: Vec::new() });
        let result = work(self);
        self.vectors = outer;
        result
    }

    /// The components of the vectors, in a procedure.
    pub fn components(&self) -> Option<Components> {
        self.vectors.as_ref().map(|vectors| vectors.components)
    }

    /// Only a procedure has vectors.
    pub(super) fn is_in_procedure(&self) -> bool {
        self.vectors.is_some()
    }

    /// Whether a variable is the one that runs through the components.
    pub(super) fn is_component_counter(&self, var: Var) -> bool {
        self.components().is_some_and(|components| components.counter == var)
    }

    /// Whether a node has a value for each component.
    pub fn is_vector(&self, id: Id) -> bool {
        self.components().is_some_and(|components| self.program.graph.uses(id, components.counter))
    }

    /// Refuses a vector where a single number belongs.
    pub fn refuse_vector(&self, id: Id, span: Span) -> Result<()> {
        if self.is_vector(id) {
            return Err(error(span, "this is a vector, but a single number belongs here")
                .help("reduce it with MAX(...) or RMS(...), or keep it in a name declared ARRAY <*>"));
        }
        Ok(())
    }

    /// Whether a statement emitted now could use a node. It cannot if the node depends on the variable of a generator
    /// or the parameter of a recursive formula, which have values only inside their expression.
    pub fn is_known_to_statements(&self, id: Id) -> bool {
        self.program.graph.free_vars(id).iter().all(|&var| self.code.is_counter(var) || self.is_component_counter(var))
    }

    /// The vector that a buffer holds.
    pub fn load_vector(&mut self, buffer: Buffer) -> Id {
        self.load_vector_at(buffer, Id::ZERO)
    }

    /// The vector that a buffer holds from the offset `start` on.
    pub fn load_vector_at(&mut self, buffer: Buffer, start: Id) -> Id {
        let components = self.components().expect("only a procedure has vectors");
        let component = self.graph().var(components.counter);
        let offset = self.graph().binary(component, Op::Add, start);
        self.graph().load(buffer, offset)
    }

    /// The buffer that holds exactly this vector, if one does.
    pub fn buffer_of(&mut self, vector: Id) -> Option<Buffer> {
        let Kind::Load(buffer) = self.graph().kind(vector) else { return None };
        (self.load_vector(buffer) == vector).then_some(buffer)
    }

    /// Stores a vector, in the same loop as the vector statements before it if that is safe.
    pub fn store_vector(&mut self, buffer: Buffer, value: Id) {
        self.store_vector_at(buffer, Id::ZERO, value);
    }

    /// The same from the offset `start` on, which is a multiple of the vectors' length.
    pub fn store_vector_at(&mut self, buffer: Buffer, start: Id, value: Id) {
        let target = self.load_vector_at(buffer, start);
        let [offset, ..] = self.graph().operands(target);
        if let Stmt::Loop { body, .. } = self.vector_loop(value) {
            body.push(Stmt::Store { buffer, offset, value });
        }
    }

    /// Reduces a vector to a number, in the same loop as the vector statements before it if that is safe.
    pub fn reduce_vector(&mut self, reduction: Reduction, term: Id) -> Id {
        let into = self.program.new_cell();
        self.vectors.as_mut().expect("only a procedure has vectors").totals.push(into);
        if let Stmt::Loop { fold, .. } = self.vector_loop(term) {
            *fold = Some(Fold { reduction, term, into });
        }
        self.graph().cell(into)
    }

    /// The cells in which the reductions so far leave their results.
    pub fn vector_totals(&self) -> &[Cell] {
        self.vectors.as_ref().map_or(&[], |vectors| &vectors.totals)
    }

    /// The loop in which to compute `value`: the last statement, or a new one.
    fn vector_loop(&mut self, value: Id) -> &mut Stmt {
        let components = self.components().expect("only a procedure has vectors");
        // An inner loop may read any component, and not only that of the pass, so its statement shares no loop.
        let graph = &self.program.graph;
        let stands_alone =
            |statement: &Stmt| matches!(statement, Stmt::Store { value, .. } if graph.has_loop_or_call(*value));
        let last_stands_alone =
            matches!(self.code.last(), Some(Stmt::Loop { body, .. }) if body.first().is_some_and(stands_alone));
        if graph.has_loop_or_call(value) || last_stands_alone || !self.code.ends_in_vector_loop() {
            let count = self.graph().count(components.count);
            self.code.push(Stmt::independent_loop(components.counter, count, Vec::new()));
        }
        self.code.last_mut().expect("there is a loop now")
    }
}
