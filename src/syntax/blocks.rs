//! Puts lines together into blocks, and tells systems from procedures.

use super::ast::*;
use super::build::{assignment, too_deep};
use super::errors::unknown_verb;
use super::kinds::{Kinds, Role, Roles};
use super::layout::Parsed;
use super::leibniz;
use crate::diagnostic::{Diagnostic, error};
use crate::limits;
use crate::source::Span;
use std::sync::Arc;

enum Opener {
    Deck,
    Begin(Named),
    /// The DO that ends the last statement of the enclosing block.
    Do,
}

struct Block {
    opener: Opener,
    span: Span,
    statements: Vec<Statement>,
    /// Each header, and how many statements precede it.
    headers: Vec<(Header, Span, usize)>,
    origins: Vec<Arc<Origin>>,
    /// The last statement began with IF, so an ELSE may follow.
    takes_else: bool,
}

pub struct Blocks {
    open: Vec<Block>,
    pub errors: Vec<Diagnostic>,
}

/// The statement that a line's left-hand clauses lead to.
fn innermost(mut statement: &mut Statement) -> &mut Statement {
    while !matches!(statement.kind, StatementKind::Do { .. }) && last_inner(statement).is_some() {
        statement = last_inner(statement).expect("just seen");
    }
    statement
}

fn last_inner(statement: &mut Statement) -> Option<&mut Statement> {
    match &mut statement.kind {
        StatementKind::For(_, body) | StatementKind::If { otherwise: Some(body), .. } => Some(body),
        StatementKind::If { arms, .. } => arms.last_mut()?.1.as_mut(),
        _ => None,
    }
}

/// Gives `branch` to the last THEN that has no ELSE, or hands it back.
fn attach_else(statement: &mut Statement, mut branch: Statement) -> Option<Statement> {
    let start = statement.span.start;
    // A statement inside a right-hand clause starts where the whole does, and has no THEN.
    let has_then = last_inner(statement).is_none_or(|inner| inner.span.start != start);
    if let Some(inner) = last_inner(statement) {
        branch = limits::deeper(|| attach_else(inner, branch))?;
    }
    let StatementKind::If { arms, otherwise: otherwise @ None } = &mut statement.kind else { return Some(branch) };
    if !has_then {
        return Some(branch);
    }
    let branch_start = branch.span.start;
    match branch.kind {
        StatementKind::If { arms: more, otherwise: None }
            if more[0].1.as_ref().is_none_or(|then| then.span.start != branch_start) =>
        {
            arms.extend(more)
        }
        _ => *otherwise = Some(Box::new(branch)),
    }
    None
}

impl Block {
    fn new(opener: Opener, span: Span) -> Block {
        Block { opener, span, statements: Vec::new(), headers: Vec::new(), origins: Vec::new(), takes_else: false }
    }
}

impl Blocks {
    pub fn new(deck: Span) -> Blocks {
        Blocks { open: vec![Block::new(Opener::Deck, deck)], errors: Vec::new() }
    }

    pub fn in_begin(&self) -> bool {
        self.open.iter().any(|block| matches!(block.opener, Opener::Begin(_)))
    }

    pub fn is_open(&self) -> bool {
        self.open.len() > 1
    }

    pub fn is_too_deep(&self) -> bool {
        self.open.len() > limits::NESTING + 1
    }

    fn top(&mut self) -> &mut Block {
        self.open.last_mut().expect("the deck stays open")
    }

    fn push(&mut self, opener: Opener, span: Span) {
        self.open.push(Block::new(opener, span));
        if self.is_too_deep() {
            self.errors.push(too_deep(span));
        }
    }

    /// Stands in for a statement that could not be read, so that its ELSE and END raise no further errors.
    pub fn add_unreadable(&mut self, words: &[&str], span: Span) {
        let name = |text: &str| Named { name: crate::name::Name::new(text), span };
        self.top().statements.push(Statement { span, kind: StatementKind::Eject });
        self.top().takes_else = false;
        match words {
            ["BEGIN", rest @ ..] => self.push(Opener::Begin(name(rest.first().unwrap_or(&""))), span),
            ["END", ..] if self.is_open() => _ = self.open.pop(),
            ["DO", ..] | [.., "DO"] => self.push(Opener::Do, span),
            _ => {}
        }
    }

    pub fn add(&mut self, Parsed { line, span, origin }: Parsed, kinds: &Kinds) {
        for block in self.open.iter_mut().filter(|block| matches!(block.opener, Opener::Begin(_))) {
            block.origins.push(origin.clone());
        }
        match line {
            Line::Begin(name) => {
                self.push(Opener::Begin(name), span);
                self.top().origins.push(origin);
            }
            Line::End(name) => self.end(name, span, kinds),
            Line::Header(header) => self.header(header, span),
            Line::Else(branch) => {
                let nothing =
                    || Statement { span, kind: StatementKind::Do { times: None, until: None, body: Vec::new() } };
                let mut branch = branch;
                let opens =
                    branch.as_mut().is_some_and(|branch| matches!(innermost(branch).kind, StatementKind::Do { .. }));
                let (block, branch) = (self.top(), branch.unwrap_or_else(nothing));
                let last = block.statements.last_mut().filter(|_| block.takes_else);
                if last.is_none_or(|last| attach_else(last, branch).is_some()) && self.errors.is_empty() {
                    self.errors.push(
                        error(span, "this ELSE has no IF ... THEN before it")
                            .help("an ELSE statement follows IF condition THEN statement, or the END of IF condition THEN DO")
                            .help("to continue a conditional value, end the line above with its comma")
.help("a THEN at the end of a line governs nothing; for a block, write THEN DO"),
                    );
                }
                if opens {
                    self.push(Opener::Do, span);
                }
            }
            Line::Statement(mut statement) => {
                let opens = matches!(innermost(&mut statement).kind, StatementKind::Do { .. });
                self.top().takes_else = true;
                self.top().statements.push(statement);
                if opens {
                    self.push(Opener::Do, span);
                }
            }
        }
    }

    fn header(&mut self, header: Header, span: Span) {
        let block = self.top();
        let fault = if !matches!(block.opener, Opener::Begin(_)) {
            Some(
                error(span, "a segment header belongs directly inside BEGIN ... END")
                    .help("close any DO above it with END"),
            )
        } else {
            let earlier = block.headers.iter().find(|earlier| earlier.0 == header);
            earlier
                .map(|earlier| error(span, "the procedure has this segment already").also(earlier.1, "it starts here"))
        };
        block.headers.push((header, span, block.statements.len()));
        block.takes_else = false;
        self.errors.extend(fault);
    }

    fn end(&mut self, name: Option<Named>, span: Span, kinds: &Kinds) {
        if !self.is_open() {
            return self.errors.push(error(span, "this END has no BEGIN or DO to close"));
        }
        let begins = |block: &Block| matches!(block.opener, Opener::Begin(begun) if name.is_some_and(|name| name.name == begun.name));
        let block = self.open.pop().expect("a block is open");
        if let Some(name) = name.filter(|_| !begins(&block)) {
            if self.open.iter().any(begins) {
                self.errors.push(unclosed(&block).also(span, "its END should come before this one"));
                return self.end(Some(name), span, kinds);
            }
            self.errors.push(match block.opener {
                Opener::Begin(begun) => {
                    error(name.span, format!("END {} does not match BEGIN {}", name.name, begun.name))
                        .also(begun.span, "the block begins here")
                }
                _ => error(name.span, "the END of a DO stands alone").help("write just END"),
            });
        }
        match block.opener {
            Opener::Begin(name) => {
                let kind = self.definition(name, block, kinds);
                self.top().statements.push(Statement { span: name.span, kind });
                self.top().takes_else = false;
            }
            _ => {
                if let Some(StatementKind::Do { body, .. }) =
                    self.top().statements.last_mut().map(|last| &mut innermost(last).kind)
                {
                    *body = block.statements;
                }
            }
        }
    }

    fn definition(&mut self, name: Named, block: Block, kinds: &Kinds) -> StatementKind {
        let origin = Arc::new(Origin {
            lines: block.origins.iter().flat_map(|origin| origin.lines.iter().copied()).collect(),
            kinds: block.origins.iter().flat_map(|origin| origin.kinds.iter().copied()).collect(),
        });
        let roles = &kinds.roles;
        let has_items = has_items(&block.statements);
        let is_declared = kinds.procedures.contains(&name.name) && !has_items;
        if is_declared || !block.headers.is_empty() || is_procedure(&block.statements, roles) {
            return StatementKind::Procedure(self.procedure(name, block, roles, origin));
        }
        let mut as_procedure = None;
        if !has_items {
            let copy = Block { statements: block.statements.clone(), ..Block::new(Opener::Begin(name), block.span) };
            // Any mistake in the text is reported once, below.
            let known = self.errors.len();
            as_procedure = Some(self.procedure(name, copy, roles, origin.clone()));
            self.errors.truncate(known);
        }
        let mut parts = Vec::new();
        block.statements.into_iter().for_each(|statement| self.add_parts(statement, &mut parts));
        let is_applied = kinds.is_applied(name.name);
        StatementKind::System(Arc::new(SystemBlock { name, parts, as_procedure, is_applied, origin }))
    }

    fn procedure(&mut self, name: Named, block: Block, roles: &Roles, origin: Arc<Origin>) -> Arc<Procedure> {
        let has_headers = !block.headers.is_empty();
        let mut segments = vec![(if has_headers { Header::Initial } else { Header::SingleStep }, Vec::new())];
        let (mut definitions, mut headers) = (Vec::new(), block.headers.into_iter().peekable());
        for (position, mut statement) in block.statements.into_iter().enumerate() {
            while let Some((header, ..)) = headers.next_if(|header| header.2 == position) {
                segments.push((header, Vec::new()));
            }
            self.settle(&mut statement, true);
            match statement.kind {
                StatementKind::Declare(..) | StatementKind::Define(..) => definitions.push(statement),
                _ => segments.last_mut().expect("there is a first").1.push(statement),
            }
        }
        segments.extend(headers.map(|header| (header.0, Vec::new())));
        // With only DENSE: for a header, what precedes it is the step.
        if segments.iter().all(|segment| matches!(segment.0, Header::Initial | Header::Dense)) {
            segments[0].0 = Header::SingleStep;
        }
        Arc::new(Procedure { name, segments, has_headers, definitions, roles: roles.clone(), origin })
    }

    fn add_parts(&mut self, mut statement: Statement, parts: &mut Vec<Part>) {
        if let Some(equation) = formula_as_equation(&statement) {
            return parts.push(Part::Undecided(Arc::new(equation), statement));
        }
        let Some(items) = hoisted_items(&statement) else {
            self.settle(&mut statement, false);
            return parts.push(Part::Statement(statement));
        };
        parts.extend(items.into_iter().map(|item| match &item {
            Item::Quantity(equation) => match assignment((**equation).clone()) {
                Some(statement) => Part::Undecided(equation.clone(), statement),
                None => Part::Item(item),
            },
            _ => Part::Item(item),
        }));
    }

    /// Outside a system, items can only be assignments.
    fn settle(&mut self, statement: &mut Statement, in_procedure: bool) {
        limits::deeper(|| match &mut statement.kind {
            StatementKind::For(_, body) => self.settle(body, in_procedure),
            StatementKind::If { arms, otherwise } => {
                arms.iter_mut()
                    .flat_map(|arm| &mut arm.1)
                    .chain(otherwise.as_deref_mut())
                    .for_each(|inner| self.settle(inner, in_procedure));
            }
            StatementKind::Do { body, .. } => body.iter_mut().for_each(|inner| self.settle(inner, in_procedure)),
            StatementKind::Items(items) => {
                let span = statement.span;
                match std::mem::take(items)
                    .into_iter()
                    .map(|item| item_as_statement(item, span, in_procedure))
                    .collect::<Result<Vec<_>, _>>()
                {
                    Ok(mut one) if one.len() == 1 => *statement = one.remove(0),
                    Ok(body) => statement.kind = StatementKind::Do { times: None, until: None, body },
                    Err(fault) => self.errors.push(fault),
                }
            }
            _ => {}
        });
    }

    pub fn finish(mut self) -> (Vec<Statement>, Vec<Diagnostic>) {
        if !self.is_too_deep() {
            self.errors.extend(self.open[1..].iter().map(unclosed));
        }
        let mut statements = std::mem::take(&mut self.open[0].statements);
        statements.iter_mut().for_each(|statement| self.settle(statement, false));
        (statements, self.errors)
    }
}

fn unclosed(block: &Block) -> Diagnostic {
    match block.opener {
        Opener::Begin(name) => {
            error(block.span, "this BEGIN has no END").help(format!("close it with END {}", name.name))
        }
        _ => error(block.span, "this DO has no END").help("close it with a line that says END"),
    }
}

fn item_as_statement(item: Item, span: Span, in_procedure: bool) -> Result<Statement, Diagnostic> {
    let homeless = |what: &str| {
        error(span, format!("{what} must be part of a system"))
            .help("put it between BEGIN NAME and END NAME, after NAME: or in a SOLVE")
    };
    match item {
        Item::Quantity(equation) | Item::Equation(equation) => {
            let mut primed = false;
            equation.left.each_free(&mut Vec::new(), &mut |reference| primed |= reference.primes > 0);
            let left = equation.left.span;
            if equation.left.reference().is_none()
                && let Some(quotient) = leibniz::quotients(&left.text()).first()
            {
                return Err(homeless("an equation").help(quotient.advice()));
            }
            assignment(Arc::unwrap_or_clone(equation)).filter(|_| in_procedure || !primed).ok_or_else(|| match primed {
                true => homeless("an equation"),
                false => error(left, "only a name, an array element or a function of named parameters can be defined")
                    .help("write X = 1, A<2> = 1 or F(X) = X**2; initial values go after INITIAL in a system"),
            })
        }
        Item::Initial(_) => Err(homeless("an initial value")),
        Item::Event(_) => Err(homeless("an event")),
        Item::Subsystem(word) => {
            let fault = unknown_verb(word.span);
            Err(if fault.has_advice() {
                fault
            } else {
                fault.help(format!("to see a value, write PRINT {}", word.name))
            })
        }
    }
}

fn holds_derivative(equation: &Equation) -> bool {
    equation.right.has_operand(&|reference| reference.primes > 0)
}

/// Whether an item could be nothing but an assignment or an auxiliary quantity.
fn only_defines(item: &Item) -> bool {
    matches!(item, Item::Quantity(equation) if !holds_derivative(equation))
}

/// Whether a block has anything that only a system can hold.
fn has_items(statements: &[Statement]) -> bool {
    let mut found = false;
    for statement in statements {
        statement.each(&mut |inner| match &inner.kind {
            StatementKind::Items(items) => found |= !items.iter().all(only_defines),
            StatementKind::Define(_, formula) => found |= formula.body.has_operand(&|reference| reference.primes > 0),
            _ => {}
        });
    }
    found
}

/// The equation that a formula with a prime in its body also reads as, such as `SIN(T) = Y'`.
fn formula_as_equation(statement: &Statement) -> Option<Equation> {
    let (inner, clause) = match &statement.kind {
        StatementKind::Define(name, formula) => {
            let mut has_prime = false;
            formula.body.each_free(&mut Vec::new(), &mut |reference| has_prime |= reference.primes > 0);
            if !has_prime {
                return None;
            }
            let call = |name: Named, arguments: Vec<Expr>| Expr {
                span: name.span,
                depth: u16::from(!arguments.is_empty()),
                kind: ExprKind::Reference(Box::new(Reference { name, primes: 0, subscripts: Vec::new(), arguments })),
            };
            let left = call(*name, formula.parameters.iter().map(|&parameter| call(parameter, Vec::new())).collect());
            let span = name.span.to(formula.body.span);
            return Some(Equation { span, left, right: formula.body.clone(), clauses: Vec::new() });
        }
        StatementKind::For(over, body) => (&**body, Clause::For((**over).clone())),
        StatementKind::If { arms, otherwise: None } if let [(condition, Some(then))] = &arms[..] => {
            (then, Clause::If(condition.clone()))
        }
        _ => return None,
    };
    let mut equation = limits::deeper(|| formula_as_equation(inner))?;
    equation.clauses.push(clause);
    Some(equation)
}

/// The items of a line, with any left-hand FOR moved to their right.
fn hoisted_items(statement: &Statement) -> Option<Vec<Item>> {
    let (over, items) = match &statement.kind {
        StatementKind::Items(items) => return Some(items.clone()),
        StatementKind::For(over, body) => match &body.kind {
            StatementKind::Do { times: None, until: None, body } => {
                let items_of = |line: &Statement| match formula_as_equation(line).filter(holds_derivative) {
                    Some(equation) => Some(vec![Item::Equation(Arc::new(equation))]),
                    None => hoisted_items(line),
                };
                let items: Vec<Item> = body.iter().map(items_of).collect::<Option<Vec<_>>>()?.concat();
                (over, Some(items).filter(|items| !items.iter().all(only_defines))?)
            }
            _ => (over, limits::deeper(|| hoisted_items(body))?),
        },
        _ => return None,
    };
    let looped = |equation: Arc<Equation>| {
        let mut equation = Arc::unwrap_or_clone(equation);
        equation.clauses.push(Clause::For((**over).clone()));
        Arc::new(equation)
    };
    let moved = |item| match item {
        Item::Equation(equation) => Some(Item::Equation(looped(equation))),
        Item::Quantity(equation) => Some(Item::Quantity(looped(equation))),
        Item::Initial(equation) => Some(Item::Initial(looped(equation))),
        Item::Event(event) => {
            let mut event = Arc::unwrap_or_clone(event);
            event.clauses.push(Clause::For((**over).clone()));
            Some(Item::Event(Arc::new(event)))
        }
        Item::Subsystem(_) => None,
    };
    items.into_iter().map(moved).collect()
}

fn is_procedure(statements: &[Statement], roles: &Roles) -> bool {
    let role = |name: Named| roles.get(&name.name).copied();
    let mut certain = false;
    let mut sets_own = false;
    let indexes = |expr: &Expr, certain: &mut bool| {
        expr.each_free(&mut Vec::new(), &mut |reference| {
            if let (Some(Role::Dependent), [index]) = (role(reference.name), &reference.subscripts[..]) {
                index.each_free(&mut Vec::new(), &mut |inner| *certain |= role(inner.name) == Some(Role::StepNumber));
            }
        });
    };
    let mut visit = |statement: &Statement| match &statement.kind {
        StatementKind::Apply { .. } | StatementKind::Verdict(..) => certain = true,
        StatementKind::Items(items) => {
            for item in items {
                // An equation with a FOR clause may use N for its own subscript.
                if let Item::Quantity(equation) | Item::Equation(equation) = item
                    && !equation.clauses.iter().any(
                        |clause| matches!(clause, Clause::For(over) if role(over.variable) == Some(Role::StepNumber)),
                    )
                {
                    [&equation.left, &equation.right].into_iter().for_each(|side| indexes(side, &mut certain));
                    sets_own |= matches!(equation.left.bare_name().and_then(role), Some(Role::StepSize | Role::Vector));
                }
            }
        }
        _ => statement.expressions().into_iter().for_each(|expr| indexes(expr, &mut certain)),
    };
    statements.iter().for_each(|statement| statement.each(&mut visit));
    let has_initial = |statement: &Statement| matches!(&statement.kind, StatementKind::Items(items) if matches!(items[0], Item::Initial(_)));
    certain && !statements.iter().any(has_initial) || sets_own && !has_items(statements)
}
