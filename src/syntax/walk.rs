//! Ways through the syntax tree.

use super::ast::*;
use super::kinds::takes_only_numbers;
use crate::limits::deeper;
use crate::name::Name;
use crate::source::Span;

impl Loop {
    /// A range of evenly spaced values.
    pub fn by_steps(span: Span, variable: Named, (start, end, increment): (Expr, Expr, Increment)) -> Loop {
        Loop { span, variable, values: Values::Steps(Box::new(Steps { start, end, increment })) }
    }

    /// Its ends and its increment, if it is written with those.
    pub fn steps(&self) -> Option<&Steps> {
        if let Values::Steps(steps) = &self.values { Some(steps) } else { None }
    }

    /// Whether it gives only its ends, and leaves the points between them open.
    pub fn has_only_ends(&self) -> bool {
        self.steps().is_some_and(|steps| matches!(steps.increment, Increment::Default))
    }

    /// The start, the end, and the increment if it has one; or else its array.
    pub fn bounds(&self) -> impl Iterator<Item = &Expr> {
        let bounds = match &self.values {
            Values::Steps(steps) => match &steps.increment {
                Increment::Default => [Some(&steps.start), Some(&steps.end), None],
                Increment::By(expr) | Increment::Next(expr) => [Some(&steps.start), Some(&steps.end), Some(expr)],
            },
            Values::In(array) => [Some(array), None, None],
            Values::Rows(_) => [None; 3],
        };
        bounds.into_iter().flatten()
    }
}

impl ExprKind {
    /// Visits the expressions directly inside this one.
    pub fn each_child<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        match self {
            ExprKind::Number(_) | ExprKind::Text(_) => {}
            ExprKind::Reference(reference) => {
                for child in reference.subscripts.iter().chain(&reference.arguments) {
                    visit(child);
                }
            }
            ExprKind::Unary(_, operand) => visit(operand),
            ExprKind::Chain(first, rest) => {
                visit(first);
                for (_, operand) in rest {
                    visit(operand);
                }
            }
            ExprKind::Relation(first, rest) => {
                visit(first);
                for (_, operand) in rest {
                    visit(operand);
                }
            }
            ExprKind::Logic(_, operands) | ExprKind::Array(operands) => {
                for operand in operands {
                    visit(operand);
                }
            }
            ExprKind::Cases(cases, otherwise) => {
                for (condition, value) in cases {
                    visit(condition);
                    visit(value);
                }
                visit(otherwise);
            }
            ExprKind::Generator(_, over, body) | ExprKind::Tabulation(over, body) => {
                for bound in over.bounds() {
                    visit(bound);
                }
                visit(body);
            }
            ExprKind::Function(formula) => visit(&formula.body),
        }
    }
}

impl Expr {
    /// The reference, if the expression is nothing else.
    pub fn reference(&self) -> Option<&Reference> {
        match &self.kind {
            ExprKind::Reference(reference) => Some(reference),
            _ => None,
        }
    }

    /// Whether it is written in square brackets.
    pub fn is_array_literal(&self) -> bool {
        matches!(self.kind, ExprKind::Array(_) | ExprKind::Tabulation(..))
    }

    /// The name, if the expression is nothing else.
    pub fn bare_name(&self) -> Option<Named> {
        self.reference().filter(|reference| reference.is_bare()).map(|reference| reference.name)
    }

    /// Whether a name that passes the test stands without arguments where only a number makes sense. One that is
    /// handed to a formula may be a function or an array.
    pub fn has_operand(&self, test: &dyn Fn(&Reference) -> bool) -> bool {
        let mut found = self.reference().is_some_and(|reference| reference.arguments.is_empty() && test(reference));
        let hands_over = self.reference().is_some_and(|call| !takes_only_numbers(call.name.name));
        self.kind.each_child(&mut |child| {
            let is_name = child.reference().is_some_and(|reference| reference.arguments.is_empty());
            let may_be_whole = is_name || matches!(child.kind, ExprKind::Cases(..));
            found = found || !(hands_over && may_be_whole) && deeper(|| child.has_operand(test));
        });
        found
    }

    /// Visits each use of a name that is not in `bound`, nor bound on the way to it.
    pub fn each_free<'a>(&'a self, bound: &mut Vec<Name>, visit: &mut dyn FnMut(&'a Reference)) {
        let outer = bound.len();
        deeper(|| match &self.kind {
            ExprKind::Generator(_, over, body) | ExprKind::Tabulation(over, body) => {
                for limit in over.bounds() {
                    limit.each_free(bound, visit);
                }
                bound.push(over.variable.name);
                body.each_free(bound, visit);
            }
            ExprKind::Function(formula) => {
                bound.extend(formula.parameters.iter().map(|parameter| parameter.name));
                formula.body.each_free(bound, visit);
            }
            kind => {
                if let Some(reference) = self.reference()
                    && !bound.contains(&reference.name.name)
                {
                    visit(reference);
                }
                kind.each_child(&mut |child| child.each_free(bound, visit));
            }
        });
        bound.truncate(outer);
    }
}

impl Reference {
    /// Whether nothing follows the name.
    pub fn is_bare(&self) -> bool {
        self.primes == 0 && self.subscripts.is_empty() && self.arguments.is_empty()
    }
}

impl Equation {
    /// Visits each use of a name on either side, other than the variables of its clauses.
    pub fn each_free<'a>(&'a self, visit: &mut dyn FnMut(&'a Reference)) {
        let mut bound = clause_variables(&self.clauses);
        self.left.each_free(&mut bound, visit);
        self.right.each_free(&mut bound, visit);
    }
}

impl Find {
    /// The names that it lists to be found.
    pub fn names(&self) -> &[Named] {
        match self {
            Find::Solution { unknowns, .. } => unknowns,
            Find::FirstRoot { over, .. } | Find::Extreme { over, .. } => std::slice::from_ref(&over.variable),
            Find::SteadyState(_) => &[],
        }
    }
}

impl Clause {
    /// The bounds of a FOR, or the condition of an IF.
    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Clause::For(over) => over.bounds().collect(),
            Clause::If(condition) => vec![condition],
        }
    }
}

impl Formula {
    /// Visits each use of a name other than its parameters.
    pub fn each_free<'a>(&'a self, visit: &mut dyn FnMut(&'a Reference)) {
        self.body.each_free(&mut self.parameters.iter().map(|parameter| parameter.name).collect(), visit);
    }
}

/// The variables of the FOR clauses among these.
pub fn clause_variables(clauses: &[Clause]) -> Vec<Name> {
    let variable = |clause: &Clause| match clause {
        Clause::For(over) => Some(over.variable.name),
        Clause::If(_) => None,
    };
    clauses.iter().filter_map(variable).collect()
}

impl Statement {
    /// The statements directly inside a FOR, IF, DO, FIT or FIGURE.
    pub fn inner(&self) -> Vec<&Statement> {
        match &self.kind {
            StatementKind::For(_, body) => vec![body],
            StatementKind::If { arms, otherwise } => {
                arms.iter().flat_map(|(_, then)| then).chain(otherwise.as_deref()).collect()
            }
            StatementKind::Do { body, .. } => body.iter().collect(),
            StatementKind::Fit(fit) => vec![&fit.block],
            StatementKind::Figure { block, .. } => vec![block],
            _ => Vec::new(),
        }
    }

    /// Visits this statement and all those inside it.
    pub fn each<'a>(&'a self, visit: &mut dyn FnMut(&'a Statement)) {
        visit(self);
        for inner in self.inner() {
            deeper(|| inner.each(visit));
        }
    }

    /// Visits the name that the statement assigns, and each free name in its own expressions.
    pub fn each_reference<'a>(&'a self, visit: &mut dyn FnMut(&'a Reference)) {
        if let StatementKind::Assign(target, _) = &self.kind {
            visit(target);
        }
        for expr in self.expressions() {
            expr.each_free(&mut Vec::new(), visit);
        }
    }

    /// The statement's own expressions, for the statements that a procedure may hold.
    pub fn expressions(&self) -> Vec<&Expr> {
        match &self.kind {
            StatementKind::Assign(target, value) => target.subscripts.iter().chain([value]).collect(),
            StatementKind::Print { listing, form } => {
                listing.items.iter().chain(form).chain(&listing.conditions).collect()
            }
            StatementKind::Match(listing) => listing.items.iter().chain(&listing.conditions).collect(),
            StatementKind::Skip(lines) => lines.iter().collect(),
            StatementKind::For(over, _) => over.bounds().collect(),
            StatementKind::If { arms, .. } => arms.iter().map(|(condition, _)| condition).collect(),
            StatementKind::Do { times, until, .. } => times.as_deref().into_iter().chain(until.as_deref()).collect(),
            StatementKind::Apply { times, options, .. } => {
                times.iter().chain(options.iter().flat_map(|option| &option.value)).collect()
            }
            StatementKind::Verdict(_, _, step) => vec![step],
            _ => Vec::new(),
        }
    }
}

impl Procedure {
    /// Visits every statement of every segment, however deeply it is nested.
    pub fn each_statement<'a>(&'a self, visit: &mut dyn FnMut(&'a Statement)) {
        for (_, statements) in &self.segments {
            for statement in statements {
                statement.each(visit);
            }
        }
    }

    /// The statements under a header, if the procedure has it.
    pub fn segment(&self, header: Header) -> Option<&[Statement]> {
        self.segments.iter().find(|(own, _)| *own == header).map(|(_, statements)| &statements[..])
    }
}
