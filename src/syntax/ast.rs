//! The syntax tree of a deck.

use super::kinds::{Kind, Roles};
use crate::name::Name;
use crate::source::Span;
use relmath_runtime::table::Interpolation;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub struct Named {
    pub name: Name,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub span: Span,
    pub kind: ExprKind,
    pub depth: u16,
}

/// Runs of operators are lists, so that a long sum is no deeper than a short one.
#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    Text(Arc<str>),
    Reference(Box<Reference>),
    Unary(Unary, Box<Expr>),
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Relation(Box<Expr>, Vec<(Comparison, Expr)>),
    Logic(Junction, Vec<Expr>),
    /// Each condition with its value, and the value when none holds.
    Cases(Vec<(Expr, Expr)>, Box<Expr>),
    Generator(Generator, Box<Loop>, Box<Expr>),
    Function(Arc<Formula>),
}

/// A name with whatever follows it: `U<I>'(T)`.
#[derive(Clone, Debug)]
pub struct Reference {
    pub name: Named,
    pub primes: usize,
    pub subscripts: Vec<Expr>,
    pub arguments: Vec<Expr>,
}

#[derive(Clone, Copy, Debug)]
pub enum Unary {
    Plus,
    Minus,
    Abs,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Mod,
    Power,
    /// The logarithm of the right side to the base on the left.
    LogBase,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Equal,
    Unequal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Junction {
    And,
    Or,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Generator {
    Sum,
    Product,
    Max,
    Min,
    First,
    All,
    Some,
}

#[derive(Clone, Debug)]
pub struct Loop {
    pub span: Span,
    pub variable: Named,
    pub start: Expr,
    pub end: Expr,
    pub increment: Increment,
}

#[derive(Clone, Debug)]
pub enum Increment {
    Default,
    By(Expr),
    Next(Expr),
}

/// What it takes to read a definition again, away from its deck.
#[derive(Debug, Default)]
pub struct Origin {
    pub lines: Vec<Span>,
    pub kinds: Vec<(Name, Kind)>,
}

#[derive(Debug)]
pub struct Formula {
    pub parameters: Vec<Named>,
    pub body: Expr,
    pub origin: Arc<Origin>,
}

#[derive(Clone, Debug)]
pub enum Clause {
    For(Loop),
    If(Expr),
}

/// `left = right` with its clauses, innermost first.
#[derive(Clone, Debug)]
pub struct Equation {
    pub span: Span,
    pub left: Expr,
    pub right: Expr,
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Debug)]
pub struct Event {
    pub span: Span,
    pub condition: Expr,
    pub assignments: Vec<Equation>,
    pub stops: bool,
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Debug)]
pub enum Item {
    Equation(Arc<Equation>),
    /// A name set equal to an expression, with no derivative on the left.
    Quantity(Arc<Equation>),
    Initial(Arc<Equation>),
    Event(Arc<Event>),
    Subsystem(Named),
}

#[derive(Debug)]
pub struct SystemBlock {
    pub name: Named,
    pub parts: Vec<Part>,
    /// The same text as APPLY would run it, if the block has no equation.
    pub as_procedure: Option<Arc<Procedure>>,
    /// Its deck names it in an APPLY, and never as a system.
    pub is_applied: bool,
    pub origin: Arc<Origin>,
}

#[derive(Debug)]
pub enum Part {
    Item(Item),
    /// An item, or else an assignment or a formula: which, depends on the names that have values when it is met.
    Undecided(Arc<Equation>, Statement),
    Statement(Statement),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    Initial,
    SingleStep,
    MultiStep,
    Dense,
}

#[derive(Debug)]
pub struct Procedure {
    pub name: Named,
    /// Without any header, the one segment is the single-step one.
    pub segments: Vec<(Header, Vec<Statement>)>,
    pub has_headers: bool,
    /// Declarations and formulas among its statements, which run when the procedure is defined.
    pub definitions: Vec<Statement>,
    pub roles: Roles,
    pub origin: Arc<Origin>,
}

#[derive(Clone, Debug)]
pub enum DataType {
    Scalar,
    Array(Vec<Expr>),
    ArrayFunction(Vec<Expr>),
    Function,
    System,
    Procedure,
    /// The parser itself keeps track of which.
    Role,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Accuracy {
    Precision,
    AbsolutePrecision,
    MaximumStep,
}

#[derive(Clone, Debug)]
pub struct Solve {
    pub items: Vec<Item>,
    pub over: Loop,
    pub options: Vec<(Accuracy, Expr)>,
}

/// The items of a PRINT, PLOT or WRITE.
#[derive(Clone, Debug)]
pub struct Listing {
    pub items: Vec<Expr>,
    pub for_all: Option<Named>,
    /// Those of the IF clauses inside the FOR ALL, innermost first.
    pub conditions: Vec<Expr>,
}

impl Listing {
    pub fn of(items: Vec<Expr>) -> Listing {
        Listing { items, for_all: None, conditions: Vec::new() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    Horizontal,
    Vertical,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Scale {
    #[default]
    Linear,
    Log,
}

#[derive(Clone, Debug)]
pub enum Setting {
    Accuracy(Accuracy, Expr),
    Digits(Expr),
    Interpolation(Interpolation),
    Title(Expr),
    Label(Axis, Expr),
    Range(Axis, Option<(Expr, Expr)>),
    Scale(Axis, Scale),
}

#[derive(Clone, Copy, Debug)]
pub struct ProcedureName {
    pub name: Named,
    /// As in `STANDARD MULTI-STEP`.
    pub segment: Option<Header>,
}

#[derive(Clone, Debug)]
pub struct WithOption {
    pub fixed: bool,
    pub name: Named,
    pub value: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Accept,
    Reject,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub span: Span,
    pub kind: StatementKind,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Declare(Vec<Named>, DataType),
    Assign(Reference, Expr),
    Define(Named, Arc<Formula>),
    /// Equations on a line of their own, which only a system may hold.
    Items(Vec<Item>),
    System(Arc<SystemBlock>),
    Procedure(Arc<Procedure>),
    Solve(Box<Solve>),
    Set(Box<Setting>),
    Print {
        listing: Listing,
        form: Option<Expr>,
    },
    Skip(Option<Expr>),
    Eject,
    Plot {
        listing: Listing,
        versus: Option<Box<Expr>>,
        into: Option<Box<Expr>>,
    },
    Stability {
        procedures: Vec<ProcedureName>,
        into: Option<Expr>,
    },
    Write {
        listing: Listing,
        file: Expr,
    },
    Read {
        names: Vec<Named>,
        file: Expr,
    },
    Include(Arc<str>),
    Use {
        procedure: ProcedureName,
        fixed: bool,
    },
    Compile(Vec<ProcedureName>),
    Examine(ProcedureName),
    For(Box<Loop>, Box<Statement>),
    If {
        arms: Vec<(Expr, Option<Statement>)>,
        otherwise: Option<Box<Statement>>,
    },
    Do {
        times: Option<Box<Expr>>,
        until: Option<Box<Expr>>,
        body: Vec<Statement>,
    },
    Apply {
        procedure: ProcedureName,
        times: Option<Expr>,
        options: Vec<WithOption>,
    },
    Verdict(Verdict, Named, Expr),
}

/// One statement of text, before blocks are put together.
#[derive(Debug)]
pub enum Line {
    Begin(Named),
    End(Option<Named>),
    Header(Header),
    Else(Option<Statement>),
    Statement(Statement),
}
