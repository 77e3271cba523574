//! The `step` statement: makes a system of the equations, and solves it with one of the schemes.

use super::rows::{Rows, Source};
use super::syntax::{self, Column, shown};
use super::{Program, Scheme, text};
use crate::data::{Datum, Names};
use crate::diagnostic::{Result, error, number};
use crate::lower::Vocabulary;
use crate::name::Name;

use crate::procedure::library::{self, Method};
use crate::solve::{Choice, Problem, Solution};
use crate::source::Span;
use crate::syntax::ast::{Equation, Expr, ExprKind, Named};
use crate::system::items::Items;
use crate::world::{Entry, Sink};
use relmath_runtime::driver::Request;
use std::sync::{Arc, LazyLock};

/// What the independent variable is called when the program gives it no name.
const NAMELESS: &str = "(indep)";

/// The unknown of a program that has none.
const IDLE: &str = "idle@";
/// GNU ode's step for Euler's scheme, when none is given.
const EULER_STEP: f64 = 0.1;
/// A `step` statement that would take this many steps is refused.
const MOST_STEPS: f64 = 1e12;
/// Fixed steps land on the end if they miss it by no more than this share of a step.
const LANDING: f64 = 1e-9;

static SCHEMES: LazyLock<Names> = LazyLock::new(|| {
    let procedures = library::parse_built_in("ode schemes", include_str!("schemes.rel"));
    procedures.into_iter().map(|procedure| (procedure.name.name, Datum::Procedure(procedure, None))).collect()
});

/// An equation that sets a variable or its derivative to a number.
fn equation(name: Name, primes: usize, value: f64, span: Span) -> Arc<Equation> {
    let [left, right] = [syntax::reference(Named { name, span }, primes, Vec::new()), ExprKind::Number(value)]
        .map(|kind| Expr { span, kind, depth: 0 });
    Arc::new(Equation { span, left, right, clauses: Vec::new() })
}

fn initials(names: &[Name], values: impl Iterator<Item = f64>, span: Span) -> Vec<Arc<Equation>> {
    if names.is_empty() {
        return vec![equation(Name::new(IDLE), 0, 0.0, span)];
    }
    names.iter().zip(values).map(|(&name, value)| equation(name, 0, value, span)).collect()
}

impl Program<'_, '_> {
    fn equations(&self) -> impl Iterator<Item = &Arc<Equation>> {
        self.dynamic.iter().flat_map(|name| &self.variables[name].equation)
    }

    /// The one variable in use that has neither a value nor an equation.
    fn independent(&self) -> Result<Name> {
        let mut used: Vec<Named> = self.unknown.clone();
        for equation in self.equations() {
            equation.right.each_free(&mut Vec::new(), &mut |reference| {
                if reference.is_bare() {
                    used.push(reference.name);
                }
            });
        }
        used.extend(self.columns.iter().flatten().map(|column| column.0));
        used.retain(|named| {
            self.variables.get(&named.name).is_none_or(|variable| variable.equation.is_none() && !variable.is_assigned)
        });
        let Some(first) = used.first() else { return Ok(Name::new(NAMELESS)) };
        match used.iter().find(|other| other.name != first.name) {
            Some(other) => {
                Err(error(other.span, format!("both {} and {} are independent", shown(first.name), shown(other.name)))
                    .also(first.span, "this has no value either")
                    .help("give a value or an equation to every variable but one"))
            }
            None => Ok(first.name),
        }
    }

    fn items(&self, span: Span) -> Items {
        let initials = initials(&self.dynamic, self.dynamic.iter().map(|&name| self.value(name)), span);
        let mut items = Items { equations: self.equations().cloned().collect(), initials, ..Items::default() };
        // Without equations there are still rows to print.
        if self.dynamic.is_empty() {
            items.equations.push(equation(Name::new(IDLE), 1, 0.0, span));
        }
        items
    }

    /// The procedure of `schemes.rel` for the scheme chosen.
    fn method(&mut self, is_fixed: bool, estimates: bool) -> Result<Method> {
        let family = if self.options.scheme == Scheme::AdamsMoulton { "ADAMS" } else { "RUNGE" };
        let name = match (self.options.scheme, is_fixed, estimates) {
            (Scheme::Euler, ..) => "EULER_FIXED".to_owned(),
            (_, false, _) => format!("{family}_ADAPTIVE"),
            (_, true, true) => format!("{family}_ESTIMATING"),
            (_, true, false) => format!("{family}_FIXED"),
        };
        let Some(Datum::Procedure(procedure, _)) = SCHEMES.get(&Name::new(&name)) else {
            unreachable!("schemes.rel has them all")
        };
        Ok(Method {
            procedure: procedure.clone(),
            vocabulary: Vocabulary::Frozen(Arc::new(library::freeze(procedure, &SCHEMES)?)),
            part: None,
            fixed: is_fixed,
        })
    }

    /// What to print: as `print` said, or else the independent variable and all that have equations.
    fn columns(&self, variable: Name) -> Vec<(Name, Column)> {
        match &self.columns {
            Some(columns) => columns.iter().map(|&(named, column)| (named.name, column)).collect(),
            None => [variable].iter().chain(&self.dynamic).map(|&name| (name, Column::Value)).collect(),
        }
    }

    fn sources(&self, columns: &[(Name, Column)], variable: Name) -> Vec<Source> {
        let size = self.dynamic.len();
        let places: rustc_hash::FxHashMap<Name, usize> = self.dynamic.iter().copied().zip(1..).collect();
        let source = |&(name, column): &(Name, Column)| match (places.get(&name).copied(), column) {
            (Some(at), Column::Value) => Source::Place(at),
            (Some(at), Column::Slope) => Source::Place(size + at),
            (Some(at), Column::AbsoluteError) => Source::Place(2 * size + at),
            (Some(at), Column::RelativeError) => Source::Ratio(2 * size + at, at),
            (None, Column::Value) if name == variable => Source::Place(0),
            (None, Column::Value) => Source::Constant(self.value(name)),
            // As in GNU ode, even for the slope of the independent variable.
            _ => Source::Constant(0.0),
        };
        columns.iter().map(source).collect()
    }

    /// Gives the schemes their scalars. `last` is the number of the step that lands on the end, if one is known to.
    fn set_scheme_scalars(&mut self, start: f64, end: f64, last: f64) {
        let options = &self.options;
        let bounds = [
            ("HMIN@", "HMAX@", options.step_bounds),
            ("RMIN@", "RMAX@", options.relative_bounds),
            ("EMIN@", "EMAX@", options.absolute_bounds),
        ];
        // The first step to try: a quarter of the range, halved until it is below a half.
        let mut first = ((end - start).abs() / 4.0).min(options.step_bounds.1).min(f64::MAX);
        while first >= 0.5 {
            first /= 2.0;
        }
        let others = [
            ("EVERY@", self.every),
            ("LEFT@", self.every),
            ("LAST@", last),
            ("END@", end),
            ("FIRST@", first),
            ("STRICT@", f64::from(!options.suppresses_bounds)),
        ];
        let zeros = ["RUN@", "HALVED@", "SPACING@"].map(|name| (name, 0.0));
        let bounds = bounds.into_iter().flat_map(|(least, most, values)| [(least, values.0), (most, values.1)]);
        for (name, value) in bounds.chain(others).chain(zeros) {
            self.set(Name::new(name), value);
        }
    }

    /// Runs from `start` to `end`, in steps of a fixed size if one is given.
    pub(super) fn step(&mut self, start: f64, end: f64, size: Option<f64>, span: Span) -> Result<()> {
        let variable = self.independent()?;
        let direction = if end < start { -1.0 } else { 1.0 };
        let size = if self.options.scheme == Scheme::Euler { size.or(Some(EULER_STEP)) } else { size };
        let increment = size.map_or(end - start, |size| size.abs() * direction);
        let count = relmath_runtime::range::count(start, end, increment);
        if count >= MOST_STEPS {
            return Err(error(
                span,
                format!("a step of {} does not reach the end within the limit of 1E12 steps", number(increment)),
            ));
        }
        let columns = self.columns(variable);
        let estimates = self.options.has_error_bound
            || columns.iter().any(|column| !matches!(column.1, Column::Value | Column::Slope));
        let lands = size.is_some() && (start + (count - 1.0) * increment - end).abs() <= LANDING * increment.abs();
        self.set_scheme_scalars(start, end, if lands { count - 2.0 } else { f64::MAX });
        if self.options.titles
            && let Some(digits) = self.options.digits
        {
            self.console.line(&text::title(&columns, digits))?;
        }
        let request = Request {
            start,
            increment,
            count: 1,
            keeps_rows: false,
            maximum_step: self.options.step_bounds.1,
            ..Request::default()
        };
        let mut problem = Problem {
            goal: None,
            span,
            items: self.items(span),
            variable,
            request,
            choice: Choice::Method(self.method(size.is_some(), estimates)?),
        };
        let sources = self.sources(&columns, variable);
        let from = self.from.map_or(f64::MIN, |from| from * direction);
        let kept = if self.options.plot.is_some() { Some(Vec::new()) } else { None };
        let mut rows = Rows {
            console: self.console,
            sources,
            digits: self.options.digits,
            from,
            direction,
            end,
            last: Vec::new(),
            kept,
        };
        // A run over one point gives the slopes of the first row.
        let mut solution = self.solver.solve(&problem, &mut self.world, &mut rows, &mut |_| {});
        if let Ok(Solution { rows: first, layout, .. }) = &solution {
            let first_row = [start].into_iter().chain(first.values.iter().copied()).chain(vec![0.0; layout.size]);
            rows.line(&first_row.map(Entry::Number).collect::<Vec<_>>(), None)?;
            if count > 1.0 {
                problem.request.count = count as usize;
                solution = self.solver.solve(&problem, &mut self.world, &mut rows, &mut |_| {});
            }
        }
        // As in GNU ode, only the schemes that estimate their error add a short step to reach the end.
        let must_land = estimates && size.is_some() && !lands && self.options.scheme != Scheme::Euler;
        if must_land && let Ok(Solution { rows: last, .. }) = &solution {
            let start = last.domain.last();
            problem.items.initials = initials(&self.dynamic, last.values.iter().copied(), span);
            problem.request = Request { start, increment: end - start, count: 2, ..problem.request };
            self.world.names.extend(["RUN@", "LAST@"].map(|name| (Name::new(name), Datum::Scalar(0.0))));
            solution = self.solver.solve(&problem, &mut self.world, &mut rows, &mut |_| {});
        }
        let exceeded_at = rows.exceeded_at();
        let kept = rows.kept;
        match (&solution, self.solver.take_last_good()) {
            (Ok(Solution { rows, layout, .. }), _) => {
                self.settle(variable, rows.domain.last(), &rows.values[..layout.size], &rows.values[layout.size..])
            }
            (_, Some(point)) => self.settle(variable, point.time, &point.state, &point.slopes),
            _ => {}
        }
        if let Some(kept) = kept {
            self.add_curves(
                columns.iter().map(|&(name, column)| text::heading(name, column).trim_end().to_owned()).collect(),
                &kept,
            );
        }
        solution.map(drop).map_err(|fault| match exceeded_at {
            Some(time) => error(
                span,
                format!(
                    "the error limit is exceeded at the smallest step allowed, at {} = {}",
                    shown(variable),
                    number(time)
                ),
            )
            .help("lower the bound of -h, raise that of -r or -e, or go on regardless with -s"),
            // The solver's advice is in the words of a deck.
            None => fault.without_help(),
        })
    }

    /// Leaves the variables as they are at the point where a run has ended.
    fn settle(&mut self, independent: Name, time: f64, values: &[f64], slopes: &[f64]) {
        for ((name, &value), &slope) in self.dynamic.clone().into_iter().zip(values).zip(slopes) {
            self.set(name, value);
            self.variables.entry(name).or_default().slope = slope;
        }
        self.set(independent, time);
        for variable in self.variables.values_mut() {
            if variable.is_assigned {
                variable.implied_slope = Some(0.0);
            }
        }
        self.variables.entry(independent).or_default().implied_slope = Some(1.0);
    }
}
