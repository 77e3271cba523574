//! From the syntax tree to the IR.
//!
//! There is no evaluator of trees: even `PRINT 1+1` is lowered and run. A [`Lowerer`] walks the tree, turning each
//! expression into a [`Value`] and each statement into statements of the IR. Its state is in five parts:
//!
//! | Part | Holds |
//! |---|---|
//! | `code` | The block of statements being built, and the loops around it |
//! | `deck` | The deck's names, and in `links` what the code takes from them and assumes of them |
//! | `locals` | The parameters and loop variables in scope |
//! | `formula` | The calls of formulas in progress |
//! | `vectors` | In a procedure, the loop over the components of its vectors |
//!
//! Each part's fields are private to its module. A mode changes only for the length of a closure, through a method
//! such as [`Lowerer::with_local`] or [`Lowerer::with_vocabulary`].
//!
//! The other modules do the walking: `expression` for operators, `range` for ranges and generators, `reference` for
//! names, `arrays` for their literals and sizes, `call` for functions, `derivative` for their slopes, `statement` for assignments and control, and `listing`
//! for lists of output. `for_all` goes through the rows of tables, and `sensitivity` gives a DERIVATIVE
//! the slopes of solutions. `undefined` advises on a name with no meaning. Systems and procedures add names and statements
//! of their own through a [`Context`].

mod arrays;
mod call;
mod code;
mod deck;
mod derivative;
mod expression;
mod for_all;
mod formula;
pub mod links;
mod listing;
mod locals;
mod matching;
mod range;
mod reference;
mod sensitivity;
mod statement;
mod undefined;
mod value;
mod vectors;

pub use code::Place;
pub use deck::{ConstantScalars, Vocabulary};
pub use listing::Columns;
pub use range::Range;
pub use sensitivity::{HeldFixed, Storage};
pub use statement::is_pure;
pub use value::{Callable, Value};
pub use vectors::Components;

use crate::data::{Dimensions, Names};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Op, Program, Stmt, Var};
use crate::limits;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Named, Reference, Statement};
use links::Links;
use relmath_runtime::memory::Buffer;
use std::rc::Rc;

/// The names and statements that only a system or a procedure has.
pub trait Context {
    /// The value of a reference, if it is one of the context's own.
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>>;

    /// Lowers a statement, if it is one of the context's own.
    fn statement(&self, _: &mut Lowerer, _: &Statement) -> Option<Result<()>> {
        None
    }

    /// Whether `P(argument)` is just the value of the parameter P, as when an unknown was passed for P and the
    /// argument is the independent variable.
    fn is_read_now(&self, _: &mut Graph, _value: Id, _argument: Id) -> bool {
        false
    }

    /// What `P(argument)` is otherwise, if what was passed for the parameter P has a past.
    fn read_past(&self, _: &mut Lowerer, _value: Id, _: &Reference, _: Span) -> Option<Result<Id>> {
        None
    }

    /// The value of one of its own functions, which has been passed to a formula as a [`Callable::Own`].
    fn call(&self, _: &mut Lowerer, name: Name, _arguments: &[Id], span: Span) -> Result<Id> {
        Err(error(span, format!("{name} cannot be called here")))
    }

    /// The number of elements of one of its own names that is no array of numbers, if it has them.
    fn size(&self, _: &mut Lowerer, _: Named) -> Option<Result<usize>> {
        None
    }

    /// Whether a reference is an element of an array of numbers, which lowers to no statement.
    fn is_coefficient(&self, _: &Reference) -> bool {
        false
    }

    /// Whether a generator with this term should be written out, so that the subscripts in it become constants.
    fn needs_constant_subscripts(&self, _term: &Expr) -> bool {
        false
    }

    /// Refuses a DERIVATIVE that would not mean what it seems to.
    fn check_derivative(&self, _by: Name, _of: &Expr) -> Result<()> {
        Ok(())
    }

    /// Its own names, for suggestions.
    fn names(&self) -> Vec<Name>;

    /// What to say of a name that has no meaning.
    fn lacks(&self) -> &'static str {
        "has no value"
    }
}

/// Turns expressions and statements into nodes and code of one program.
pub struct Lowerer<'a> {
    /// Receives the nodes, cells and buffers.
    pub program: &'a mut Program,
    /// Receives the statements.
    pub code: code::Code,
    deck: deck::Deck<'a>,
    locals: locals::Locals,
    calls: formula::Calls,
    vectors: Option<vectors::VectorLoops>,
    context: Option<Rc<dyn Context + 'a>>,
    /// See [`Lowerer::element_var`].
    element: Option<Var>,
    /// The FOR ALLs around the place in hand, outermost first.
    walks: Vec<for_all::Walk>,
    /// The DERIVATIVEs around it.
    varying: Vec<sensitivity::Varying>,
}

impl<'a> Lowerer<'a> {
    /// A lowerer that adds to `program`, and records in `links` what the code takes from `names`.
    pub fn new(
        program: &'a mut Program,
        names: &'a Names,
        links: &'a mut Links,
        constants: ConstantScalars,
    ) -> Lowerer<'a> {
        Lowerer {
            program,
            code: code::Code::default(),
            deck: deck::Deck::new(names, links, constants),
            locals: locals::Locals::default(),
            calls: formula::Calls::default(),
            vectors: None,
            context: None,
            element: None,
            walks: Vec::new(),
            varying: Vec::new(),
        }
    }

    /// The statements that were emitted outside any [`Lowerer::block`].
    pub fn into_code(self) -> Vec<Stmt> {
        self.code.into_statements()
    }

    /// The program's expression graph.
    pub fn graph(&mut self) -> &mut Graph {
        &mut self.program.graph
    }

    /// The graph, with failures of new nodes to be reported at `span`.
    pub fn at(&mut self, span: Span) -> &mut Graph {
        self.program.graph.site = Some(self.program.graph.new_site(span, self.calls.innermost()));
        self.graph()
    }

    /// Does `work` with the names and statements of a system or a procedure.
    pub fn with_context<T>(&mut self, context: Rc<dyn Context + 'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.context.replace(context);
        let result = work(self);
        self.context = outer;
        result
    }

    /// Refuses code that has passed the limit of operations.
    pub fn check_size(&self, span: Span) -> Result<()> {
        self.check_room(0, span)
    }

    /// Refuses code that would pass the limit of operations with this many more.
    pub fn check_room(&self, operations: usize, span: Span) -> Result<()> {
        if self.program.graph.size().saturating_add(operations) > limits::OPERATIONS {
            let message = format!("written out, this has more operations than the limit of {}", limits::OPERATIONS);
            return Err(error(span, message));
        }
        Ok(())
    }

    /// The variable in which every whole array is expressed: the place of an element in storage order.
    pub fn element_var(&mut self) -> Var {
        *self.element.get_or_insert_with(|| self.program.graph.new_var().0)
    }

    /// The array that is stored in a buffer from `start` on.
    pub fn stored_array(&mut self, dimensions: Dimensions, buffer: Buffer, start: usize) -> Value {
        let element = self.element_var();
        let element = self.graph().var(element);
        let offset = self.graph().with(element, Op::Add, start as f64);
        Value::Array(dimensions, self.graph().load(buffer, offset))
    }

    /// The element of a whole array at this place in storage order.
    pub fn element(&mut self, array: Id, offset: Id) -> Id {
        let element = self.element_var();
        self.graph().substitute(array, element, offset)
    }
}
