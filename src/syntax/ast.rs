//! The syntax tree of a deck.
//!
//! Expressions come first here, then the items of systems, then procedures, and last the statements that hold them
//! all. `walk` has the ways through the tree.

use super::meaning::{Kind, Roles};
use crate::name::Name;
use crate::source::Span;
use relmath_runtime::table::Interpolation;
use std::sync::Arc;

/// A name, and where it is written.
#[derive(Clone, Copy, Debug)]
pub struct Named {
    pub name: Name,
    pub span: Span,
}

/// An expression.
#[derive(Clone, Debug)]
pub struct Expr {
    pub span: Span,
    pub kind: ExprKind,
    /// How deeply its operands nest, which the parser limits.
    pub depth: u16,
}

/// Runs of operators are lists, so that a long sum is no deeper than a short one.
#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    Text(Arc<str>),
    Reference(Box<Reference>),
    Unary(Unary, Box<Expr>),
    /// `A + B - C`, worked from left to right.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    /// `A < B <= C`, which holds if each comparison does.
    Relation(Box<Expr>, Vec<(Comparison, Expr)>),
    Logic(Junction, Vec<Expr>),
    /// Each condition with its value, and the value when none holds.
    Cases(Vec<(Expr, Expr)>, Box<Expr>),
    /// `SUM FOR I=1 TO N (body)` and its like.
    Generator(Generator, Box<Loop>, Box<Expr>),
    /// `FUNCTION(X): body`.
    Function(Arc<Formula>),
    /// `[1, 2, 3]`, whose rows may be arrays themselves.
    Array(Vec<Expr>),
    /// `[K*K FOR K=1 TO 4]`.
    Tabulation(Box<Loop>, Box<Expr>),
}

/// A name with whatever follows it: `U<I>'(T)`.
#[derive(Clone, Debug)]
pub struct Reference {
    pub name: Named,
    pub primes: usize,
    pub subscripts: Vec<Expr>,
    pub arguments: Vec<Expr>,
}

/// An operator with one operand. `Abs` is written with bars.
#[derive(Clone, Copy, Debug)]
pub enum Unary {
    Plus,
    Minus,
    Abs,
    Not,
}

/// An operator between two numbers.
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

/// A relation between two numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Equal,
    Unequal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// An operator between conditions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Junction {
    And,
    Or,
}

/// What is made of an expression over a range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Generator {
    Sum,
    Product,
    Max,
    Min,
    First,
    All,
    Some,
    Integral,
}

/// A variable with its range: `I=1 TO N`.
#[derive(Clone, Debug)]
pub struct Loop {
    pub span: Span,
    pub variable: Named,
    pub values: Values,
}

/// How a range gives its values.
#[derive(Clone, Debug)]
pub enum Values {
    Steps(Box<Steps>),
    /// `IN array`.
    In(Expr),
    /// The FOR ALL or FOR MARKED of a generator, or of a plot of two variables.
    Rows(Instants),
}

/// Which points of tables a variable goes through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instants {
    /// FOR ALL: those of the tables that are read with it.
    Saved,
    /// FOR MARKED: those that events marked in the last SOLVE.
    Marked,
}

/// Evenly spaced values: `0 TO 1 BY .1`.
#[derive(Clone, Debug)]
pub struct Steps {
    pub start: Expr,
    pub end: Expr,
    pub increment: Increment,
}

/// How a range gives its step.
#[derive(Clone, Debug)]
pub enum Increment {
    Default,
    By(Expr),
    /// The second value, as in `1, 3, ..., 9`.
    Next(Expr),
}

/// What it takes to read a definition again, away from its deck.
#[derive(Debug, Default)]
pub struct Origin {
    /// Its text.
    pub lines: Vec<Span>,
    /// The kinds of names that its parsing relied on.
    pub kinds: Vec<(Name, Kind)>,
}

/// A function that is defined by an expression.
#[derive(Debug)]
pub struct Formula {
    pub parameters: Vec<Named>,
    pub body: Expr,
    pub origin: Arc<Origin>,
}

/// A FOR or an IF to the right of a statement or an item.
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

/// `WHEN condition THEN actions`, or the same with WHENEVER.
#[derive(Clone, Debug)]
pub struct Event {
    pub span: Span,
    pub condition: Expr,
    /// It is a WHENEVER.
    pub fires_at_start: bool,
    pub assignments: Vec<Equation>,
    /// STOP is among its actions.
    pub stops: bool,
    /// How many of the assignments come before its MARK, if it has one.
    pub mark: Option<usize>,
    pub clauses: Vec<Clause>,
}

/// `reactants -> products AT rate`, or the same with `<->`.
#[derive(Clone, Debug)]
pub struct Reaction {
    pub span: Span,
    pub reactants: Vec<Participant>,
    pub products: Vec<Participant>,
    pub forward: Rate,
    pub backward: Option<Rate>,
    pub clauses: Vec<Clause>,
}

/// A species on one side of a reaction, and how many of it there are.
#[derive(Clone, Debug)]
pub struct Participant {
    pub count: Expr,
    pub species: Reference,
    pub span: Span,
}

/// How fast a reaction goes in one direction.
#[derive(Clone, Debug)]
pub struct Rate {
    /// It follows RATE, and so is the whole law and not just the constant of mass action.
    pub is_whole: bool,
    pub value: Expr,
}

/// One member of a system.
#[derive(Clone, Debug)]
pub enum Item {
    Equation(Arc<Equation>),
    /// A name set equal to an expression, with no derivative on the left.
    Quantity(Arc<Equation>),
    Initial(Arc<Equation>),
    /// Where an iteration starts.
    Guess(Arc<Equation>),
    /// A condition on the values at the two ends.
    Boundary(Arc<Equation>),
    Event(Arc<Event>),
    Reaction(Arc<Reaction>),
    /// The name of another system, whose items it takes in.
    Subsystem(Named),
}

/// The text of a named system: `NAME: items`, or a BEGIN block that is no procedure.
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

/// One line, or one item, of a [`SystemBlock`].
#[derive(Debug)]
pub enum Part {
    Item(Item),
    /// An item, or else an assignment or a formula: which, depends on the names that have values when it is met.
    Undecided(Arc<Equation>, Statement),
    Statement(Statement),
}

/// The label that starts a segment of a procedure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    Initial,
    Restart,
    SingleStep,
    MultiStep,
    Dense,
}

/// A BEGIN block that says how to take a step.
#[derive(Debug)]
pub struct Procedure {
    pub name: Named,
    /// Without any header, the one segment is the single-step one.
    pub segments: Vec<(Header, Vec<Statement>)>,
    pub has_headers: bool,
    /// Declarations and formulas among its statements, which run when the procedure is defined.
    pub definitions: Vec<Statement>,
    /// The roles that were declared by its END.
    pub roles: Roles,
    pub origin: Arc<Origin>,
}

/// What follows `:=` in a declaration.
#[derive(Clone, Debug)]
pub enum DataType {
    Scalar,
    Array(Vec<Expr>),
    ArrayFunction(Vec<Expr>),
    Function,
    System,
    Procedure,
    /// A role in procedures, such as STEP SIZE. Which one is recorded in [`Procedure::roles`].
    Role,
}

/// A setting that bounds a SOLVE's error or its steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Accuracy {
    Precision,
    AbsolutePrecision,
    MaximumStep,
}

/// `SOLVE items FOR range WITH options`.
#[derive(Clone, Debug)]
pub struct Solve {
    pub items: Vec<Item>,
    pub over: Loop,
    pub options: Vec<(Accuracy, Expr)>,
    /// What follows SENSITIVITY TO.
    pub sensitivities: Vec<Expr>,
}

/// One of the things that follow the range of a SOLVE.
pub enum SolveOption {
    Accuracy(Accuracy, Expr),
    Sensitivity(Expr),
}

/// What a FIND asks for.
#[derive(Debug)]
pub enum Find {
    /// `FIND X, Y SUCH THAT equations, GUESS values`.
    Solution { unknowns: Vec<Named>, equations: Vec<Arc<Equation>>, guesses: Vec<Arc<Equation>> },
    /// `FIND X=a TO b SUCH THAT equation`.
    FirstRoot { over: Loop, equation: Arc<Equation> },
    /// `FIND X=a TO b MAXIMIZING expression`.
    Extreme { over: Loop, extreme: Extreme, expression: Expr },
    /// `FIND STEADY STATE OF items`.
    SteadyState(Vec<Item>),
}

/// Which extreme a FIND looks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extreme {
    Maximum,
    Minimum,
}

/// `FIT parameters DO ... END`.
#[derive(Clone, Debug)]
pub struct Fit {
    pub parameters: Vec<Parameter>,
    /// A plain DO.
    pub block: Statement,
}

/// A scalar, an array or an element that a FIT moves.
#[derive(Clone, Debug)]
pub struct Parameter {
    pub span: Span,
    pub target: Reference,
    pub lower: Option<Limit>,
    pub upper: Option<Limit>,
}

/// A bound on a [`Parameter`].
#[derive(Clone, Debug)]
pub struct Limit {
    pub value: Expr,
    /// It is written without `=`.
    pub is_strict: bool,
}

/// The items of a PRINT, PLOT, WRITE or MATCH.
#[derive(Clone, Debug)]
pub struct Listing {
    pub items: Vec<Expr>,
    /// The variable of its FOR ALL or FOR MARKED, and which of those it is.
    pub for_all: Option<Named>,
    pub instants: Instants,
    /// Those of the IF clauses inside the FOR ALL, innermost first.
    pub conditions: Vec<Expr>,
}

impl Listing {
    /// Whether it goes through the rows of its tables.
    pub fn is_over_rows(&self) -> bool {
        self.for_all.is_some() && self.instants == Instants::Saved
    }

    /// A list with no FOR ALL.
    pub fn of(items: Vec<Expr>) -> Listing {
        Listing { items, for_all: None, instants: Instants::Saved, conditions: Vec::new() }
    }
}

/// The AS and the WITH of one item of a PLOT.
#[derive(Clone, Debug)]
pub struct Look {
    pub name: Option<Expr>,
    pub drawing: Option<Drawing>,
}

/// The word after a curve's WITH.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Drawing {
    Lines,
    Points,
    Dashes,
    Steps,
}

/// Whether a unit is as long on one axis of a plot as on the other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aspect {
    Standard,
    Equal,
}

/// How a plot shows something of two variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldKind {
    Map,
    Contours,
    Arrows,
}

/// `PLOT MAP OF value VS x, y INTO file FOR range FOR range`, and its like.
#[derive(Clone, Debug)]
pub struct FieldPlot {
    pub kind: FieldKind,
    /// Two for arrows, and otherwise one.
    pub values: Vec<Expr>,
    pub versus: Option<[Expr; 2]>,
    pub into: Option<Expr>,
    /// The horizontal one, which is the inner, and then the vertical one.
    pub ranges: [Loop; 2],
    /// Those of the IF clauses inside the second FOR, innermost first.
    pub conditions: Vec<Expr>,
}

/// An axis of a plot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    Horizontal,
    Vertical,
}

/// How values are spaced along an axis.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Scale {
    #[default]
    Linear,
    Log,
}

/// A statement that holds until the next of its kind.
#[derive(Clone, Debug)]
pub enum Setting {
    Accuracy(Accuracy, Expr),
    Digits(Expr),
    Interpolation(Interpolation),
    Title(Expr),
    Label(Axis, Expr),
    /// With no ends, the range is chosen from the values again.
    Range(Axis, Option<(Expr, Expr)>),
    Scale(Axis, Scale),
    Aspect(Aspect),
}

/// A procedure, as USE, APPLY and COMPILE name it.
#[derive(Clone, Copy, Debug)]
pub struct ProcedureName {
    pub name: Named,
    /// As in `STANDARD MULTI-STEP`.
    pub segment: Option<Header>,
}

/// One of the procedures of a COMPARE.
#[derive(Clone, Copy, Debug)]
pub struct Contender {
    pub procedure: ProcedureName,
    /// It is named WITH FIXED STEP SIZE.
    pub fixed: bool,
}

/// `READ names FROM file OVER heading AS form`.
#[derive(Clone, Debug)]
pub struct Read {
    pub names: Vec<Named>,
    pub file: Expr,
    pub over: Option<Heading>,
    pub form: ReadAs,
}

/// What a READ makes of each column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadAs {
    /// A table with straight lines between its points.
    Lines,
    /// A table that holds each value until the next.
    Steps,
    Arrays,
}

/// The heading of a column that a READ asks for, in the case in which it was typed.
#[derive(Clone, Debug)]
pub struct Heading {
    pub text: String,
    pub span: Span,
}

impl Heading {
    /// The heading that a name stands for.
    pub fn of(named: Named) -> Heading {
        Heading { text: named.span.text().to_string(), span: named.span }
    }
}

/// `COMPARE contenders ON items INTO file FOR range WITH options`.
#[derive(Clone, Debug)]
pub struct Compare {
    pub contenders: Vec<Contender>,
    /// What each of them is to solve.
    pub problem: Solve,
    pub into: Option<Expr>,
}

/// One option after an APPLY's WITH, such as `FIXED H = H/2`.
#[derive(Clone, Debug)]
pub struct WithOption {
    pub fixed: bool,
    pub name: Named,
    pub value: Option<Expr>,
}

/// What a procedure says of the step that it has tried.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Accept,
    Reject,
}

/// A statement, with any that it governs.
#[derive(Clone, Debug)]
pub struct Statement {
    pub span: Span,
    pub kind: StatementKind,
}

/// A clause to the right of a statement becomes a `For` or an `If` around it.
#[derive(Clone, Debug)]
pub enum StatementKind {
    Declare(Vec<Named>, DataType),
    Assign(Reference, Expr),
    /// `F(X) = expression`.
    Define(Named, Arc<Formula>),
    /// Equations on a line of their own, which only a system may hold.
    Items(Vec<Item>),
    System(Arc<SystemBlock>),
    Procedure(Arc<Procedure>),
    Solve(Box<Solve>),
    Find(Arc<Find>),
    Fit(Box<Fit>),
    /// Its items are the two sides, and then the size after WITHIN if it has one.
    Match(Listing),
    Set(Box<Setting>),
    Print {
        listing: Listing,
        form: Option<Expr>,
    },
    Skip(Option<Expr>),
    Eject,
    Plot {
        listing: Listing,
        /// One for each item.
        looks: Box<[Look]>,
        versus: Option<Box<Expr>>,
        into: Option<Box<Expr>>,
    },
    /// Its block is a plain DO.
    Figure {
        into: Option<Box<Expr>>,
        block: Box<Statement>,
    },
    Panel,
    /// PLOT STABILITY OF.
    Stability {
        procedures: Vec<ProcedureName>,
        into: Option<Expr>,
    },
    Write {
        listing: Listing,
        file: Expr,
    },
    Read(Box<Read>),
    Include(Arc<str>),
    Use {
        procedure: ProcedureName,
        fixed: bool,
    },
    Compile(Vec<ProcedureName>),
    Examine {
        procedures: Vec<ProcedureName>,
        fully: bool,
    },
    Compare(Box<Compare>),
    /// PLOT MAP OF, CONTOURS OF or ARROWS OF.
    Field(Box<FieldPlot>),
    For(Box<Loop>, Box<Statement>),
    /// Each arm is a condition, and the statement after its THEN.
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
    /// `ACCEPT WITH H = step`, or the same with REJECT.
    Verdict(Verdict, Named, Expr),
    /// `RENEW LIN`.
    Renew(Named),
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
