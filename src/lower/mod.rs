//! From the syntax tree to the IR.
//!
//! There is no evaluator of trees: even `PRINT 1+1` is lowered and run. `expression` does operators and generators,
//! `reference` names, `call` functions, `derivative` their slopes, and `statement` the statements that only compute and
//! print. Systems and procedures give further meaning to names through a [`Context`].

mod call;
mod derivative;
mod expression;
pub mod links;
mod reference;
mod statement;

pub use expression::Range;
pub use statement::{Columns, is_pure};

use crate::data::{Dimensions, Frozen, Names};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Program, Site, Stmt, Var};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Formula, Reference, Statement};
use links::{Links, Variable};
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use std::sync::Arc;

#[derive(Clone)]
pub enum Value {
    Number(Id),
    Condition(Id),
    /// The number of a string among the program's texts.
    Text(Id),
    /// Its node gives the element whose place in storage order is the lowerer's `element` variable.
    Array(Dimensions, Id),
    Function(Callable),
}

#[derive(Clone)]
pub enum Callable {
    BuiltIn {
        name: Name,
        primes: usize,
    },
    Formula {
        formula: Arc<Formula>,
        captured: Rc<[(Name, Value)]>,
        primes: usize,
    },
    /// With no element, an array function gives all of them.
    Table {
        name: Name,
        order: usize,
        element: Option<Id>,
    },
}

impl Value {
    pub fn noun(&self) -> &'static str {
        match self {
            Value::Number(_) => "a number",
            Value::Condition(_) => "a condition",
            Value::Text(_) => "a string",
            Value::Array(..) => "an array",
            Value::Function(_) => "a function",
        }
    }
}

/// The names and statements that only a system or a procedure has.
pub trait Context {
    /// The value of a reference, if it is one of the context's own.
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>>;

    /// Lowers a statement, if it is one of the context's own.
    fn statement(&self, _: &mut Lowerer, _: &Statement) -> Option<Result<()>> {
        None
    }

    /// Whether a parameter with this value may be read as a function at `argument`, which leaves it as it is.
    fn is_read_now(&self, _: &mut Graph, _value: Id, _argument: Id) -> bool {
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

/// Whose definitions free names refer to.
#[derive(Clone, Default)]
pub enum Vocabulary {
    #[default]
    Deck,
    Frozen(Arc<Frozen>),
    /// A built-in procedure sees none of the deck's names.
    BuiltIn,
}

/// Which scalars are taken as constants.
#[derive(Clone, Copy, PartialEq)]
pub enum ConstantScalars {
    All,
    /// Whole numbers that shape a system, such as the limit of a FOR.
    Whole,
    None,
}

/// The counter and the length of a procedure's vectors.
#[derive(Clone, Copy)]
pub struct Lanes {
    pub counter: Var,
    pub count: usize,
}

pub struct Lowerer<'a> {
    pub program: &'a mut Program,
    names: &'a Names,
    links: &'a mut Links,
    pub context: Option<Rc<dyn Context + 'a>>,
    pub vocabulary: Vocabulary,
    pub baking: ConstantScalars,
    pub lanes: Option<Lanes>,
    /// Where the reductions over lanes leave their results.
    pub lane_totals: Vec<Cell>,
    /// The statements of the block being lowered.
    pub code: Vec<Stmt>,
    /// The scalars of built-in procedures.
    pub private: FxHashMap<Name, Variable>,
    /// Above zero inside an expression that may be skipped or repeated, where no statement can go.
    pub laziness: usize,
    /// How many FOR and DO statements enclose this one. In a loop, later statements may already have run.
    pub loops: usize,
    /// A name had no meaning, which it may yet be given.
    met_undefined: std::cell::Cell<bool>,
    locals: Vec<(Name, Value)>,
    /// Where the locals of the formula being written out start.
    frame: usize,
    caller: Option<Site>,
    calls: call::Calls,
    assumed: FxHashSet<Name>,
    element: Option<Var>,
    /// Those of the enclosing FOR and DO statements.
    counters: Vec<Var>,
    /// Each table read so far, with its argument.
    readings: Vec<(Name, Id)>,
}

impl<'a> Lowerer<'a> {
    pub fn new(
        program: &'a mut Program,
        names: &'a Names,
        links: &'a mut Links,
        baking: ConstantScalars,
    ) -> Lowerer<'a> {
        Lowerer {
            program,
            names,
            links,
            context: None,
            vocabulary: Vocabulary::Deck,
            baking,
            lanes: None,
            lane_totals: Vec::new(),
            code: Vec::new(),
            private: FxHashMap::default(),
            laziness: 0,
            loops: 0,
            met_undefined: false.into(),
            locals: Vec::new(),
            frame: 0,
            caller: None,
            calls: call::Calls::default(),
            assumed: FxHashSet::default(),
            element: None,
            counters: Vec::new(),
            readings: Vec::new(),
        }
    }

    pub fn graph(&mut self) -> &mut Graph {
        &mut self.program.graph
    }

    /// The graph, with new nodes placed at `span`.
    pub fn at(&mut self, span: Span) -> &mut Graph {
        self.program.graph.site = Some(self.program.graph.new_site(span, self.caller));
        self.graph()
    }

    pub fn names(&self) -> &'a Names {
        self.names
    }

    pub fn links(&self) -> &Links {
        self.links
    }

    pub fn assume(&mut self, name: Name, assumption: links::Assumption) {
        self.links.assumptions.push((name, assumption));
    }

    pub fn met_undefined(&self) -> bool {
        self.met_undefined.get()
    }

    pub fn into_code(self) -> Vec<Stmt> {
        self.code
    }

    pub fn with_context<T>(&mut self, context: Rc<dyn Context + 'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.context.replace(context);
        let result = work(self);
        self.context = outer;
        result
    }

    pub fn in_formula(&self) -> bool {
        self.caller.is_some()
    }

    pub fn with_local<T>(&mut self, name: Name, value: Value, work: impl FnOnce(&mut Self) -> T) -> T {
        self.locals.push((name, value));
        let result = work(self);
        self.locals.pop();
        result
    }

    /// Lowers something that none of the present locals may be seen from.
    pub fn without_locals<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let frame = std::mem::replace(&mut self.frame, self.locals.len());
        let result = work(self);
        self.frame = frame;
        result
    }

    /// Lowers something that gives a system its shape.
    pub fn with_whole_constants<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let baking = self.baking;
        self.baking = if baking == ConstantScalars::All { baking } else { ConstantScalars::Whole };
        let result = work(self);
        self.baking = baking;
        result
    }

    /// The statements that `work` emits.
    pub fn block(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<Stmt>> {
        let outer = std::mem::take(&mut self.code);
        let result = crate::limits::deeper(|| work(self));
        let inner = std::mem::replace(&mut self.code, outer);
        result.map(|()| inner)
    }

    pub fn element_var(&mut self) -> Var {
        *self.element.get_or_insert_with(|| self.program.graph.new_var().0)
    }

    /// The array that is stored in a buffer from `start` on.
    pub fn stored_array(&mut self, dimensions: Dimensions, buffer: Buffer, start: usize) -> Value {
        let element = self.element_var();
        let element = self.graph().var(element);
        let offset = self.graph().with(element, crate::ir::Op::Add, start as f64);
        Value::Array(dimensions, self.graph().load(buffer, offset))
    }

    pub fn element(&mut self, array: Id, offset: Id) -> Id {
        let element = self.element_var();
        self.graph().substitute(array, element, offset)
    }

    pub fn is_vector(&self, id: Id) -> bool {
        self.lanes.is_some_and(|lanes| self.program.graph.uses(id, lanes.counter))
    }

    /// Whether a node depends on a loop or a call inside the expression, and so has no value where statements go.
    pub fn is_inner(&self, id: Id) -> bool {
        let is_outer = |var: &Var| self.counters.contains(var) || self.lanes.is_some_and(|lanes| lanes.counter == *var);
        !self.program.graph.free_vars(id).iter().all(is_outer)
    }

    fn is_failure(&self, id: Id) -> bool {
        matches!(self.program.graph.kind(id), Kind::Fail(_))
    }

    pub fn as_number(&self, value: Value, span: Span) -> Result<Id> {
        let mismatch = || error(span, format!("expected a number, but {} is {}", span.excerpt(), value.noun()));
        match &value {
            Value::Number(id) => Ok(*id),
            Value::Array(..) => Err(mismatch().help("pick an element with a subscript, as in A<1>")),
            Value::Function(_) => Err(mismatch().help(format!("give it an argument, as in {}(T)", span.excerpt()))),
            Value::Condition(_) => Err(mismatch().help("make a number of it with (1 IF condition, ELSE 0)")),
            Value::Text(_) => Err(mismatch()),
        }
    }

    pub fn number(&mut self, expr: &Expr) -> Result<Id> {
        let value = self.value(expr)?;
        self.as_number(value, expr.span)
    }

    /// A number that is not one of a procedure's vectors.
    pub fn scalar(&mut self, expr: &Expr) -> Result<Id> {
        let id = self.number(expr)?;
        self.single(id, expr.span)
    }

    pub fn single(&self, id: Id, span: Span) -> Result<Id> {
        if self.is_vector(id) {
            return Err(error(span, "this is a vector, but a single number belongs here")
                .help("reduce it with MAX(...) or RMS(...), or keep it in a name declared ARRAY <*>"));
        }
        Ok(id)
    }

    pub fn condition(&mut self, expr: &Expr) -> Result<Id> {
        match self.value(expr)? {
            Value::Condition(id) => Ok(id),
            Value::Number(id) if self.is_failure(id) => Ok(id),
            other => {
                Err(error(expr.span, format!("expected a condition, but {} is {}", expr.span.excerpt(), other.noun()))
                    .help("compare it, as in X > 0"))
            }
        }
    }

    /// A condition that is not about a procedure's vectors.
    pub fn single_condition(&mut self, expr: &Expr) -> Result<Id> {
        let id = self.condition(expr)?;
        self.single(id, expr.span)
    }

    pub fn text(&mut self, expr: &Expr) -> Result<Id> {
        match self.value(expr)? {
            Value::Text(id) => Ok(id),
            other => {
                Err(error(expr.span, format!("expected a string, but {} is {}", expr.span.excerpt(), other.noun())))
            }
        }
        .map_err(|fault| if expr.bare_name().is_some() { fault.help("put text in double quotes") } else { fault })
    }
}
