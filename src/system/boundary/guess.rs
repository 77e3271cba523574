//! The values that GUESS gives z at some points. A guess for a function is one for its derivatives too.

use super::target;
use crate::data::{Datum, Names};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Op, Program, Stmt, Wrt};
use crate::lower::{Lowerer, Value};
use crate::name::Name;
use crate::syntax::ast::{Equation, Expr, Named, Reference};
use crate::syntax::made;
use crate::system::clauses::{within, wrap};
use crate::system::initial::store;
use crate::system::items::Items;
use crate::system::layout::Layout;
use relmath_runtime::memory::Buffer;
use relmath_runtime::table::Table;

/// The GUESS items of a system.
pub struct Guess<'a> {
    pub items: &'a Items,
    pub layout: &'a Layout,
    pub constants: &'a [Named],
}

/// Whether a reference has no argument, or just the variable.
fn is_plain(reference: &Reference, variable: Name) -> bool {
    match &reference.arguments[..] {
        [only] => only.bare_name().is_some_and(|named| named.name == variable),
        others => others.is_empty(),
    }
}

/// The table that is the whole of a guess, as in `Y = Y` or `Y = OLD(X)`.
pub fn guessed_table<'n>(guess: &Equation, variable: Name, names: &'n Names) -> Option<&'n Table> {
    let reference = guess.right.reference().filter(|reference| is_plain(reference, variable))?;
    if let Datum::Function(_, table) = names.get(&reference.name.name)? { table.as_ref() } else { None }
}

/// A store into z, moved on by some places, and with its value changed.
fn moved(graph: &mut Graph, statement: &Stmt, by: Id, change: &dyn Fn(&mut Graph, Id) -> Id) -> Stmt {
    match *statement {
        Stmt::Store { buffer, offset, value } => {
            Stmt::Store { buffer, offset: graph.binary(offset, Op::Add, by), value: change(graph, value) }
        }
        Stmt::Loop { counter, count, ref body, .. } => {
            Stmt::repeat(counter, count, body.iter().map(|inner| moved(graph, inner, by, change)).collect())
        }
        _ => unreachable!("a value is stored at once, or element by element"),
    }
}

impl Guess<'_> {
    /// Emits the code that fills a buffer with z at each point in turn. What has no guess is left NaN.
    pub fn lower(&self, lowerer: &mut Lowerer, points: Vec<f64>) -> Result<Buffer> {
        let mut values = Program::zeros(points.len() * self.layout.size)?;
        values.fill(f64::NAN);
        let values = lowerer.program.adopt(values);
        let count = lowerer.graph().count(points.len());
        let points = lowerer.program.adopt(points);
        let (counter, row) = lowerer.graph().new_var();
        let point = lowerer.graph().load(points, row);
        let row_start = lowerer.graph().with(row, Op::Multiply, self.layout.size as f64);

        // Constants come first, since other guesses may read them. A derivative's own guess overrides its function's.
        let is_constant = |guess: &Equation| self.constants.iter().any(|constant| Some(constant.name) == target(guess));
        let mut guesses: Vec<&Equation> = self.items.guesses.iter().map(|guess| &**guess).collect();
        guesses.sort_by_key(|guess| (!is_constant(guess), guess.left.reference().map(|left| left.primes)));
        let mut locals = vec![(self.layout.variable, point)];
        let mut body = Vec::new();
        for guess in guesses {
            with_locals(lowerer, &locals.clone(), &mut |lowerer| {
                body.extend(self.stores(lowerer, guess, values, [point, row_start])?);
                if let Some(constant) =
                    guess.left.bare_name().filter(|_| is_constant(guess) && guess.clauses.is_empty())
                    && self.layout.unknown(constant.name).is_some_and(|unknown| unknown.dimensions.is_empty())
                {
                    locals.push((constant.name, lowerer.number(&guess.right)?));
                }
                Ok(())
            })?;
        }
        lowerer.code.push(Stmt::repeat(counter, count, body));
        Ok(values)
    }

    /// The statements of one guess at one point.
    fn stores(&self, lowerer: &mut Lowerer, guess: &Equation, values: Buffer, at: [Id; 2]) -> Result<Vec<Stmt>> {
        let [point, row_start] = at;
        let variable = self.layout.variable;
        let Some(left) = guess.left.reference().filter(|left| is_plain(left, variable)) else {
            return Err(error(guess.left.span, "a guess is for a name or a derivative, over the whole range")
                .help(format!("write it as GUESS Y = an expression in {variable}")));
        };
        // Highest derivatives, algebraic unknowns and auxiliary quantities follow from the equations.
        let Some(unknown) = self.layout.unknown(left.name.name).filter(|unknown| left.primes < unknown.order()) else {
            return Ok(Vec::new());
        };
        let plain = Reference { arguments: Vec::new(), ..left.clone() };
        let mut guess = Equation { left: made::reference(guess.left.span, plain), ..guess.clone() };
        let mut argument = point;
        if let Some(table) = guessed_table(&guess, variable, lowerer.names()) {
            // An earlier solution keeps its last value beyond its range.
            let ends = [table.rows.domain.point(0), table.rows.domain.last()];
            let above = lowerer.graph().with(point, Op::Max, ends[0].min(ends[1]));
            argument = lowerer.graph().with(above, Op::Min, ends[0].max(ends[1]));
            guess = self.reading_table(guess, &unknown.dimensions);
        }
        let mut wrappers = Vec::new();
        let stored = lowerer.with_local(variable, Value::Number(argument), |lowerer| {
            within(lowerer, &guess.clauses, &mut wrappers, &mut |lowerer| store(lowerer, &guess, self.layout, values))
        })?;
        let Some(stored) = stored else { return Ok(Vec::new()) };
        let graph = lowerer.graph();
        let mut code = Vec::new();
        for (times, &start) in unknown.starts[left.primes..].iter().enumerate() {
            let by = graph.with(row_start, Op::Add, (start - unknown.starts[left.primes]) as f64);
            let derive =
                |graph: &mut Graph, value| (0..times).fold(value, |of, _| graph.derivative(of, Wrt::Node(point)));
            code.push(moved(graph, &stored, by, &derive));
        }
        Ok(wrap(&wrappers, code))
    }

    /// A guess that names a table, with the variable as its argument, and element by element if both are whole arrays.
    fn reading_table(&self, mut guess: Equation, dimensions: &[usize]) -> Equation {
        let span = guess.right.span;
        let [mut left, mut right] =
            [&guess.left, &guess.right].map(|side: &Expr| side.reference().expect("both sides are names").clone());
        right.arguments = vec![made::name(span, self.layout.variable)];
        if left.subscripts.is_empty() && right.subscripts.is_empty() {
            let (subscripts, clauses) = made::each_element(span, dimensions);
            left.subscripts = subscripts.clone();
            right.subscripts = subscripts;
            guess.clauses.splice(0..0, clauses);
        }
        Equation { left: made::reference(guess.left.span, left), right: made::reference(span, right), ..guess }
    }
}

fn with_locals(
    lowerer: &mut Lowerer,
    locals: &[(Name, Id)],
    work: &mut dyn FnMut(&mut Lowerer) -> Result<()>,
) -> Result<()> {
    let Some((&(name, value), rest)) = locals.split_first() else { return work(lowerer) };
    crate::limits::deeper(|| lowerer.with_local(name, Value::Number(value), |lowerer| with_locals(lowerer, rest, work)))
}
