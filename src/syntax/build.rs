//! The grammar's actions: they sort out statements that read alike, and refuse what has no meaning.

use super::ast::*;
use super::kinds::{ROLES, Role, singular};
use super::reactions::{self, AfterReactants};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::limits;
use crate::source::{File, Span};
use relmath_runtime::table::Interpolation;
use std::sync::Arc;

/// One pair of brackets may hold a sum of products of signed powers, which is four levels of the tree.
const LEVELS_PER_BRACKET: usize = 4;

/// One comma-separated part of a statement.
pub struct Entry {
    pub lead: Lead,
    pub left: Expr,
    pub right: Option<Expr>,
    pub clauses: Vec<Clause>,
}

/// The keyword, if any, that an [`Entry`] starts with, or else the arrow that makes it a reaction.
pub enum Lead {
    None,
    Initial,
    Guess,
    Boundary,
    Reaction(Box<AfterReactants>),
    /// WHEN or WHENEVER, up to its THEN.
    Event {
        condition: Expr,
        fires_at_start: bool,
    },
}

/// What the actions need to know of the statement being parsed.
pub struct Builder {
    pub file: File,
    pub origin: Arc<Origin>,
}

impl Builder {
    /// The span between two of the grammar's positions.
    pub fn span(&self, start: u32, end: u32) -> Span {
        Span { file: self.file, start, end }
    }

    /// A formula, whose parameters must all differ.
    pub fn formula(&self, parameters: Vec<Named>, body: Expr) -> Result<Arc<Formula>> {
        let mut seen = rustc_hash::FxHashSet::default();
        if let Some(repeated) = parameters.iter().find(|parameter| !seen.insert(parameter.name)) {
            return Err(error(repeated.span, format!("two parameters are named {}", repeated.name)));
        }
        Ok(Arc::new(Formula { parameters, body, origin: self.origin.clone() }))
    }

    /// `NAME: items`.
    pub fn system(&self, name: Named, (span, entries): (Span, Vec<Entry>)) -> Result<StatementKind> {
        let parts = items(entries)?.into_iter().map(Part::Item).collect();
        // An IF or an ELSE on its line is no part of the definition.
        let origin = Arc::new(Origin { lines: vec![name.span.to(span)], kinds: self.origin.kinds.clone() });
        Ok(StatementKind::System(Arc::new(SystemBlock { name, parts, as_procedure: None, is_applied: false, origin })))
    }

    /// A formula, or else a list of items. An item may yet prove an assignment: see [`assignment`].
    pub fn entries(&self, (span, mut entries): (Span, Vec<Entry>)) -> Result<Statement> {
        if let [Entry { lead: Lead::None, left, right: Some(body), clauses }] = &mut entries[..]
            && let Some(Reference { name, primes: 0, subscripts, arguments }) = left.reference()
            && subscripts.is_empty()
            && !arguments.is_empty()
            && let Some(parameters) = arguments.iter().map(Expr::bare_name).collect()
        {
            let kind = StatementKind::Define(*name, self.formula(parameters, body.clone())?);
            return with_clauses(Statement { span, kind }, std::mem::take(clauses));
        }
        Ok(Statement { span, kind: StatementKind::Items(items(entries)?) })
    }
}

/// The error for anything that is nested past the limit.
pub fn too_deep(span: Span) -> Diagnostic {
    error(span, format!("this is nested more deeply than the limit of {} levels", limits::NESTING))
        .help("give the inner parts names of their own")
}

/// An expression with its depth, which must be within the limit.
pub fn expr((span, mut kind): (Span, ExprKind)) -> Result<Expr> {
    // A list that has been pushed to has room for four, which would double the size of the tree.
    if let ExprKind::Chain(_, rest) = &mut kind {
        *rest = fitted(std::mem::take(rest));
    }
    let mut depth = 0;
    kind.each_child(&mut |child| depth = depth.max(child.depth + 1));
    if usize::from(depth) > LEVELS_PER_BRACKET * limits::NESTING {
        Err(too_deep(span))
    } else {
        Ok(Expr { span, kind, depth })
    }
}

/// A list with no room to spare. Shrinking one in place would leave a hole that is too small to use.
fn fitted<T>(mut list: Vec<T>) -> Vec<T> {
    let mut exact = Vec::with_capacity(list.len());
    exact.append(&mut list);
    exact
}

/// Conditions joined by AND or OR.
pub fn logic(junction: Junction, first: Expr, mut rest: Vec<Expr>) -> ExprKind {
    rest.insert(0, first);
    ExprKind::Logic(junction, rest)
}

/// A name with whatever follows it.
pub fn reference(name: Named, primes: usize, subscripts: Vec<Expr>, arguments: Vec<Expr>) -> Result<ExprKind> {
    if primes > limits::PRIMES {
        return Err(error(name.span, format!("{} has more primes than the limit of {}", name.name, limits::PRIMES)));
    }
    Ok(ExprKind::Reference(Box::new(Reference { name, primes, subscripts, arguments })))
}

/// Wraps a statement in its clauses, which are listed innermost first.
pub fn with_clauses(mut statement: Statement, clauses: Vec<Clause>) -> Result<Statement> {
    if clauses.len() > limits::NESTING {
        return Err(too_deep(statement.span));
    }
    for clause in clauses {
        let span = statement.span;
        let kind = match clause {
            Clause::For(over) => StatementKind::For(Box::new(over), Box::new(statement)),
            Clause::If(condition) => StatementKind::If { arms: vec![(condition, Some(statement))], otherwise: None },
        };
        statement = Statement { span, kind };
    }
    Ok(statement)
}

/// Gives a PRINT, PLOT, WRITE or MATCH its FOR ALL, and the IF clauses that come before that.
pub fn for_all(
    mut statement: Statement,
    inner: Vec<Clause>,
    (span, (instants, variable)): (Span, (Instants, Named)),
) -> Result<Statement> {
    let words = if instants == Instants::Marked { "FOR MARKED" } else { "FOR ALL" };
    let (StatementKind::Print { listing, .. }
    | StatementKind::Plot { listing, .. }
    | StatementKind::Write { listing, .. }
    | StatementKind::Match(listing)) = &mut statement.kind
    else {
        return Err(
            error(span, format!("{words} belongs to PRINT, PLOT or WRITE")).help("give a range, as in FOR T=0 TO 10")
        );
    };
    let condition = |clause| match clause {
        Clause::If(condition) => Ok(condition),
        Clause::For(_) => Err(error(span, format!("{words} must come before any other FOR"))),
    };
    if inner.len() > limits::NESTING {
        return Err(too_deep(span));
    }
    listing.conditions = inner.into_iter().map(condition).collect::<Result<_>>()?;
    listing.for_all = Some(variable);
    listing.instants = instants;
    statement.span = statement.span.to(span);
    Ok(statement)
}

/// The assignment that an equation reads as, if it has only a name and subscripts on its left.
pub fn assignment(equation: Equation) -> Option<Statement> {
    let ExprKind::Reference(target) = equation.left.kind else { return None };
    if !target.arguments.is_empty() {
        return None;
    }
    let statement = Statement { span: equation.span, kind: StatementKind::Assign(*target, equation.right) };
    with_clauses(statement, equation.clauses).ok()
}

fn equation(left: Expr, right: Option<Expr>, clauses: Vec<Clause>) -> Result<Equation> {
    let missing = || {
        error(left.span, "this needs `=` and a value")
            .help("write an equation as Y' = -Y; to continue a conditional value, end the line above with its comma")
    };
    let right = right.ok_or_else(missing)?;
    if clauses.len() > limits::NESTING {
        return Err(too_deep(left.span));
    }
    Ok(Equation { span: left.span.to(right.span), left, right, clauses })
}

fn add_action(event: &mut Event, left: Expr, right: Option<Expr>) -> Result<()> {
    if right.is_some() {
        event.assignments.push(equation(left, right, Vec::new())?);
        return Ok(());
    }
    match left.bare_name().as_ref().map(|word| word.name.word()) {
        Some("STOP") => event.stops = true,
        Some("MARK") if event.mark.is_none() => event.mark = Some(event.assignments.len()),
        Some("MARK") => {
            return Err(error(left.span, "this event has marked its instant already")
                .help("keep one MARK: it takes the values that the actions before it have left"));
        }
        _ => return Err(error(left.span, "an event's action is an assignment, MARK or STOP")),
    }
    Ok(())
}

/// Sorts entries into items. INITIAL, GUESS, BOUNDARY, WHEN and WHENEVER each govern the entries that follow them.
pub(super) fn items(entries: Vec<Entry>) -> Result<Vec<Item>> {
    let mut items = Vec::with_capacity(entries.len());
    let mut listed_as: Option<fn(Arc<Equation>) -> Item> = None;
    let mut event: Option<Event> = None;
    let finished = |event: &mut Option<Event>| event.take().map(|event| Item::Event(Arc::new(event)));
    for Entry { lead, left, right, clauses } in entries {
        if !matches!(lead, Lead::None) {
            items.extend(finished(&mut event));
            listed_as = match lead {
                Lead::Initial => Some(Item::Initial),
                Lead::Guess => Some(Item::Guess),
                Lead::Boundary => Some(Item::Boundary),
                _ => None,
            };
        }
        if let Lead::Reaction(rest) = lead {
            items.push(Item::Reaction(Arc::new(reactions::reaction(&left, *rest, clauses)?)));
            continue;
        }
        if let Lead::Event { condition, fires_at_start } = lead {
            event = Some(Event {
                span: condition.span,
                condition,
                fires_at_start,
                assignments: Vec::new(),
                stops: false,
                mark: None,
                clauses: Vec::new(),
            });
        }
        if let Some(open) = &mut event {
            add_action(open, left, right)?;
            if !clauses.is_empty() {
                open.clauses = clauses;
                items.extend(finished(&mut event));
            }
        } else if let Some(item) = listed_as {
            items.push(item(Arc::new(equation(left, right, clauses)?)));
        } else if let Some(name) = left.bare_name()
            && right.is_none()
            && clauses.is_empty()
        {
            items.push(Item::Subsystem(name));
        } else {
            let is_quantity = left.reference().is_some_and(|target| target.primes == 0 && target.arguments.is_empty());
            let equation = Arc::new(equation(left, right, clauses)?);
            items.push(if is_quantity { Item::Quantity(equation) } else { Item::Equation(equation) });
        }
    }
    items.extend(finished(&mut event));
    Ok(items)
}

/// A SOLVE. The grammar cannot tell its range from a clause of its last item: the last FOR is the range.
pub fn solve(
    (span, mut entries): (Span, Vec<Entry>),
    options: Vec<SolveOption>,
    outer: Vec<Clause>,
) -> Result<Statement> {
    let clauses = &mut entries.last_mut().expect("the grammar gives one").clauses;
    let own = clauses.iter().rposition(|clause| matches!(clause, Clause::For(_)));
    let mut after = clauses.split_off(own.unwrap_or(0)).into_iter();
    let Some(Clause::For(over)) = after.next() else {
        let stray =
            entries.windows(2).find(|pair| !pair[0].clauses.is_empty() && !matches!(pair[1].lead, Lead::Event { .. }));
        return Err(match stray {
            Some(pair) => {
                error(pair[1].left.span, "the range of a SOLVE must come after its equations and initial values")
                    .help("only PRECISION, ABSOLUTE PRECISION, MAXIMUM STEP and SENSITIVITY TO may follow the range")
            }
            None => error(span.after(), "this SOLVE has no range").help("end it with a range such as FOR T=0 TO 10"),
        });
    };
    if let Some(Clause::For(extra)) = outer.iter().find(|clause| matches!(clause, Clause::For(_))) {
        return Err(error(extra.span, "a SOLVE takes no further FOR clause")
            .help("put the SOLVE between FOR K=1 TO 3 DO and END"));
    }
    let mut solve = Solve { items: items(entries)?, over, options: Vec::new(), sensitivities: Vec::new() };
    for option in options {
        match option {
            SolveOption::Accuracy(accuracy, value) => solve.options.push((accuracy, value)),
            SolveOption::Sensitivity(parameter) => solve.sensitivities.push(parameter),
        }
    }
    let kind = StatementKind::Solve(Box::new(solve));
    with_clauses(Statement { span, kind }, after.chain(outer).collect())
}

/// `names := type`.
pub fn declaration(names: Vec<Entry>, data_type: DataType) -> Result<StatementKind> {
    let name = |entry: Entry| {
        let stands_alone = matches!(entry.lead, Lead::None) && entry.right.is_none() && entry.clauses.is_empty();
        match entry.left.bare_name() {
            Some(name) if stands_alone => Ok(name),
            _ => Err(error(entry.left.span, "only names stand before `:=`")
                .help("declare an array as A := ARRAY <10>; assign with `=`")),
        }
    };
    Ok(StatementKind::Declare(names.into_iter().map(name).collect::<Result<_>>()?, data_type))
}

/// The type that some words and the sizes after them declare.
pub fn data_type(words: Vec<Named>, sizes: Vec<Expr>) -> Result<DataType> {
    const PLAIN: [&str; 8] =
        ["SCALAR", "ARRAY", "ARRAY FUNCTION", "FUNCTION", "CONDITION FUNCTION", "SYSTEM", "EQUATION", "PROCEDURE"];
    let span = words[0].span.to(words[words.len() - 1].span);
    let text = singular(words.iter().map(|word| word.name.text()));
    let data_type = match (Role::declared_as(&text), text.as_str()) {
        (_, "ARRAY" | "ARRAY FUNCTION") if sizes.is_empty() => {
            return Err(error(span, "an array needs its size")
                .help(format!("write {text} <10>, or {text} <3,4> for rows and columns")));
        }
        (_, "ARRAY") => return Ok(DataType::Array(sizes)),
        (_, "ARRAY FUNCTION") => return Ok(DataType::ArrayFunction(sizes)),
        (Some(_), _) => DataType::Role,
        (_, "SCALAR") => DataType::Scalar,
        (_, "FUNCTION" | "CONDITION FUNCTION") => DataType::Function,
        (_, "SYSTEM" | "EQUATION") => DataType::System,
        (_, "PROCEDURE") => DataType::Procedure,
        _ => {
            let unknown = error(span, format!("{} is not a data type", span.excerpt()));
            let unknown = unknown.suggest(&text, PLAIN.into_iter().chain(ROLES.map(|(words, _)| words)));
            return Err(if unknown.has_advice() {
                unknown
            } else {
                unknown.help("`:=` declares a name; assign with `=`")
            });
        }
    };
    if let Some(size) = sizes.first() {
        return Err(error(size.span, "only an array has a size"));
    }
    Ok(data_type)
}

/// The type of `ARRAY <*>`, or of `ARRAY <7,*>`.
pub fn vector_type(words: Vec<Named>, sizes: Vec<Expr>) -> Result<DataType> {
    if let Some(second) = sizes.get(1) {
        return Err(error(second.span, "an array of vectors has one subscript").help("write ARRAY <7,*>"));
    }
    match singular(words.iter().map(|word| word.name.text())).as_str() {
        "ARRAY" => Ok(DataType::Role),
        _ => Err(error(words[0].span, "only ARRAY may take <*>")),
    }
}

pub(super) fn choice<T: Copy>(word: Named, choices: &[(&str, T)]) -> Result<T> {
    if let Some(&(_, chosen)) = choices.iter().find(|(name, _)| *name == word.name.text()) {
        return Ok(chosen);
    }
    let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
    Err(error(word.span, format!("{} is not one of the choices here", word.name))
        .help(format!("write {}", names.join(" or "))))
}

/// The choice after INTERPOLATION IS.
pub fn interpolation(word: Named) -> Result<Interpolation> {
    choice(
        word,
        &[
            ("NEAREST", Interpolation::Nearest),
            ("LINEAR", Interpolation::Linear),
            ("SMOOTH", Interpolation::Smooth),
            ("EXACT", Interpolation::Exact),
        ],
    )
}

/// The choice after SCALE IS.
pub fn scale(word: Named) -> Result<Scale> {
    choice(word, &[("LOG", Scale::Log), ("LINEAR", Scale::Linear)])
}

/// The ends after RANGE IS, or none for STANDARD.
pub fn axis_range(from: Expr, to: Option<Expr>) -> Result<Option<(Expr, Expr)>> {
    match to {
        Some(to) => Ok(Some((from, to))),
        None if from.bare_name().is_some_and(|word| word.name.text() == "STANDARD") => Ok(None),
        None => {
            Err(error(from.span, "an axis range has two ends").help("write RANGE IS 0 TO 10, or RANGE IS STANDARD"))
        }
    }
}
