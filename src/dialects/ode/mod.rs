//! GNU ode's language, run statement by statement.
//!
//! Its variables are scalars of a `World`, its equations a Relmath system, and its schemes the procedures of
//! `schemes.rel`. `syntax` reads a line, and this file runs its statements. `step` solves the system; the schemes print
//! each point to `rows`, which picks the columns; and `text` lays numbers out as GNU ode does.

mod rows;
mod step;
pub mod syntax;
mod text;

use crate::data::Datum;
use crate::diagnostic::{self, Result, error};
use crate::name::Name;
use crate::output::console::Console;
use crate::output::plot::{Curve, Figure, Panel};
use crate::solve::Solver;
use crate::source::{File, Span, encoding};
use crate::syntax::ast::{Equation, Expr, Named};
use crate::world::World;
use rustc_hash::FxHashMap;
use std::io::BufRead;
use std::path::PathBuf;
use std::sync::Arc;
use syntax::{Column, Statement, shown};

/// The family of methods that the command line chooses.
#[derive(Clone, Copy, PartialEq)]
pub enum Scheme {
    RungeKutta,
    AdamsMoulton,
    Euler,
}

/// What the command line asks for. Each pair of bounds is a least and a greatest value.
pub struct Options {
    pub scheme: Scheme,
    /// A fixed step, for a `step` statement that gives none.
    pub step: Option<f64>,
    pub step_bounds: (f64, f64),
    pub relative_bounds: (f64, f64),
    pub absolute_bounds: (f64, f64),
    /// The command line bounds the error, so even a fixed step is taken by a scheme that estimates it.
    pub has_error_bound: bool,
    /// A run goes on although it cannot meet the bounds.
    pub suppresses_bounds: bool,
    pub digits: Option<usize>,
    pub titles: bool,
    pub plot: Option<PathBuf>,
}

/// What is known of a variable besides its value.
#[derive(Default)]
struct Variable {
    equation: Option<Arc<Equation>>,
    is_assigned: bool,
    /// The slope that a `step` gave it for want of an equation, which `examine` shows.
    implied_slope: Option<f64>,
    slope: f64,
}

/// A program that is running, with all that its statements have set so far.
pub struct Program<'c, 'a> {
    options: Options,
    console: &'c mut Console<'a>,
    world: World,
    solver: Solver,
    variables: FxHashMap<Name, Variable>,
    /// The variables that have equations, in the order of those.
    dynamic: Vec<Name>,
    /// The names that were read before they had a value.
    unknown: Vec<Named>,
    /// This and the next two are as the last `print` statement gave them.
    columns: Option<Vec<(Named, Column)>>,
    every: f64,
    from: Option<f64>,
    plot: Panel,
    has_failed: bool,
}

impl<'c, 'a> Program<'c, 'a> {
    /// A program that has run no statement yet.
    pub fn new(mut options: Options, console: &'c mut Console<'a>) -> Self {
        if options.titles {
            options.digits.get_or_insert(text::DEFAULT_DIGITS);
        }

        Program {
            options,
            console,
            world: World::default(),
            solver: Solver::default(),
            variables: FxHashMap::default(),
            dynamic: Vec::new(),
            unknown: Vec::new(),
            columns: None,
            every: 1.0,
            from: None,
            plot: Panel::default(),
            has_failed: false,
        }
    }

    /// Runs each statement as soon as its line has come.
    pub fn read(&mut self, name: &str, mut input: impl BufRead) -> Result<()> {
        let unreadable = |cause| diagnostic::unreadable(name, cause);
        let start = input.fill_buf().map_err(unreadable)?;
        // Text whose lines do not end in a plain LF byte must be decoded as a whole.
        if start.contains(&0) || !start.contains(&b'\n') && (start.contains(&b'\r') || !start.is_ascii()) {
            let text = crate::source::read_text(input).map_err(unreadable)?;
            return self.read_lines(name, text.split_inclusive('\n').map(|line| Ok(line.to_owned())));
        }
        let lines = input.take(crate::limits::FILE_BYTES as u64).split(b'\n');
        self.read_lines(
            name,
            lines.map(|line| line.map(|line| encoding::decode(&[&line[..], b"\n"].concat())).map_err(unreadable)),
        )
    }

    fn read_lines(&mut self, name: &str, lines: impl Iterator<Item = Result<String>>) -> Result<()> {
        let mut pending = String::new();
        let mut first = 1;
        for (number, line) in lines.chain([Ok(String::new())]).enumerate() {
            let line = line?;
            if pending.is_empty() && line.trim() == "." || self.console.is_closed {
                break;
            }
            pending += &line;
            if syntax::continues(&line) {
                continue;
            }
            for statement in syntax::statements(File::part(name, std::mem::take(&mut pending), first)) {
                let result = statement
                    .and_then(|(statement, span)| self.run(statement, span).map_err(|fault| fault.or_at(span)));
                self.has_failed |= !self.console.conclude(result);
            }
            first = number + 2;
        }
        Ok(())
    }

    /// Draws the plot, if one was asked for, and tells whether all went well.
    pub fn finish(self) -> Result<bool> {
        if let Some(path) = &self.options.plot {
            Figure::from(self.plot).save(path, &crate::engine::Stop::default())?;
        }
        Ok(!self.has_failed)
    }

    fn value(&self, name: Name) -> f64 {
        if let Some(Datum::Scalar(value)) = self.world.names.get(&name) { *value } else { 0.0 }
    }

    fn set(&mut self, name: Name, value: f64) {
        self.world.names.insert(name, Datum::Scalar(value));
    }

    /// Gives each variable that has not been met before the value zero, and lists those.
    fn mention(&mut self, expr: &Expr) -> Vec<Named> {
        let mut new = Vec::new();
        expr.each_free(&mut Vec::new(), &mut |reference| {
            if reference.is_bare() && !self.world.names.contains_key(&reference.name.name) {
                self.set(reference.name.name, 0.0);
                new.push(reference.name);
            }
        });
        new
    }

    fn evaluate(&mut self, expr: &Expr) -> Result<f64> {
        let new = self.mention(expr);
        self.unknown.extend(new);
        self.world.number(expr)
    }

    fn run(&mut self, statement: Statement, span: Span) -> Result<()> {
        match statement {
            Statement::Assign(name, value) => {
                let value = self.evaluate(&value)?;
                self.set(name.name, value);
                self.variables.entry(name.name).or_default().is_assigned = true;
            }
            Statement::Equation(name, right) => {
                self.mention(&right);
                self.set(name.name, self.value(name.name));
                let left = Expr { span: name.span, kind: syntax::reference(name, 1, Vec::new()), depth: 0 };
                let equation = Arc::new(Equation { span, left, right, clauses: Vec::new() });
                let earlier = self.variables.entry(name.name).or_default().equation.replace(equation);
                if earlier.is_none() {
                    self.dynamic.push(name.name);
                }
            }
            Statement::Print { columns, every, from } => {
                let rounded = every.as_ref().map_or(Ok(1.0), |every| self.evaluate(every))?.abs().round();
                if rounded == 0.0 {
                    return Err(error(every.map_or(span, |every| every.span), "`every` needs a number of at least 1"));
                }
                self.from = from.map(|from| self.evaluate(&from)).transpose()?;
                self.columns = Some(columns);
                self.every = rounded;
            }
            Statement::Step { start, end, size } => {
                let start = self.evaluate(&start)?;
                let end = self.evaluate(&end)?;
                let size = size.map(|size| self.evaluate(&size)).transpose()?;
                let result = self.step(start, end, size.or(self.options.step), span);
                self.console.line("").and(result)?;
            }
            Statement::Examine(name) => self.examine(name.name)?,
        }
        Ok(())
    }

    fn examine(&mut self, name: Name) -> Result<()> {
        let value = self.value(name);
        let digits = self.options.digits;
        let variable = self.variables.entry(name).or_default();
        let kind = match variable {
            Variable { equation: Some(_), .. } | Variable { is_assigned: true, implied_slope: Some(_), .. } => {
                "a dynamic variable"
            }
            Variable { is_assigned: true, .. } => "an initialized constant",
            _ => "an uninitialized constant",
        };
        self.console.line(&format!("\"{}\" is {kind}", shown(name)))?;
        // GNU ode 2.6 shows no errors here either.
        let fields = [("value", value), ("prime", variable.slope), ("sserr", 0.0), ("aberr", 0.0), ("acerr", 0.0)];
        for (label, value) in fields {
            self.console.line(&format!("{label}:{}", text::number(value, digits)))?;
        }
        let code = match &variable.equation {
            Some(equation) => text::code(&equation.right, digits, &mut |expr| self.world.number(expr).ok()),
            None => variable.implied_slope.iter().map(|&slope| text::push(slope, digits)).collect(),
        };
        let code: Vec<String> = code.iter().map(|operation| format!("\t{operation}")).collect();
        self.console.line(&format!(" code:{}", code.join("\n")))
    }

    /// Adds one run's rows to the plot: each further column against the first.
    fn add_curves(&mut self, headings: Vec<String>, rows: &[f64]) {
        self.plot.style.axes[0].label = headings[0].clone();
        self.plot.style.axes[1].label = if let [_, only] = &headings[..] { only.clone() } else { String::new() };
        for (column, name) in headings.iter().enumerate().skip(1) {
            let points = rows.chunks(headings.len()).map(|row| [row[0], row[column]]).collect();
            self.plot.curves.push(Curve::new(name.clone(), points));
        }
    }
}
