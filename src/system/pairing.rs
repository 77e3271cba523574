//! Checks that equations and highest derivatives pair off, one to one.
//!
//! Clauses and subscripts may depend on the deck's values, so this is known only when a routine has run through them.

use super::clauses::wrap;
use super::explicit::ExplicitForm;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Mode, Op, Program, Stmt};
use crate::source::Span;
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::memory::{Buffer, Memory};

/// A routine that notes which equation gives each highest derivative, and its notes.
pub(super) struct Pairing {
    routine: Routine,
    /// For each highest derivative, one more than the number of its equation, or minus that for a second one. With
    /// coupled derivatives it is for each row of the mass matrix, and one more for any rows too many.
    owners: Buffer,
    /// The places in `owners` of the first equations, as far as it takes no routine to find them.
    known: Vec<usize>,
}

impl Pairing {
    pub fn new(program: &mut Program, form: &ExplicitForm) -> Pairing {
        let owners = program.adopt(Vec::new());
        let next_row = program.new_cell();
        let graph = &mut program.graph;
        let mut code = vec![graph.set(next_row, 0.0)];
        let plain = form.equations.iter().take_while(|equation| equation.wrappers.is_empty() && !form.is_coupled);
        let targets = plain.map_while(|equation| graph.value(equation.target?));
        let known: Vec<usize> = targets.map(|target| target as usize - form.layout.tail()).collect();
        for (number, equation) in form.equations.iter().enumerate().skip(known.len()) {
            let row = graph.cell(next_row);
            let offset = match equation.target {
                Some(target) => graph.with(target, Op::Subtract, form.layout.tail() as f64),
                None => graph.with(row, Op::Min, form.layout.highest as f64),
            };
            let is_taken = graph.load(owners, offset);
            let as_first = graph.count(number + 1);
            let as_second = graph.constant(-1.0 - number as f64);
            let mut body =
                vec![Stmt::Store { buffer: owners, offset, value: graph.choose(is_taken, as_second, as_first) }];
            if form.is_coupled {
                body.push(graph.increase(next_row, 1.0));
            }
            code.extend(wrap(&equation.wrappers, body));
        }
        let routine = program.routine(code, Mode::Checked);
        Pairing { routine: program.titled(routine, "the pairing of equations with unknowns"), owners, known }
    }

    /// Starts the notes afresh, and gives the routine that completes them.
    pub fn prepare(&self, form: &ExplicitForm, memory: &mut Memory) -> Result<Routine> {
        let mut owners = Program::zeros(form.layout.highest + 1)?;
        for (number, &place) in self.known.iter().enumerate() {
            let owner = (number + 1) as f64;
            owners[place] = if owners[place] == 0.0 { owner } else { -owner };
        }
        memory.replace(self.owners, owners);
        Ok(self.routine)
    }

    /// Checks the notes. `matched` gives each row of a mass matrix its derivative, if it could be given one.
    pub fn check(&self, form: &ExplicitForm, memory: &Memory, matched: Option<&[Option<usize>]>) -> Result<()> {
        let owners = &memory[self.owners];
        let layout = &form.layout;
        let span_of = |owner: f64| form.equations[owner.abs() as usize - 1].span;
        let missing = if let Some(matched) = matched {
            let mut has_equation = vec![false; layout.highest];
            for &column in matched.iter().flatten() {
                has_equation[column] = true;
            }
            let missing = has_equation.iter().position(|&has_equation| !has_equation);
            if let (None, Some(extra)) = (missing, matched.iter().position(Option::is_none)) {
                let message = format!(
                    "there are {} equations for {} highest derivatives, so one has two equations",
                    matched.len(),
                    layout.highest
                );
                return Err(error(span_of(owners[extra.min(layout.highest)]), message));
            }
            missing
        } else {
            if let Some(doubled) = owners.iter().position(|&owner| owner < 0.0) {
                let derivative = layout.component(layout.tail() + doubled).slope_name();
                return Err(error(span_of(owners[doubled]), format!("{derivative} has two equations")));
            }
            owners[..layout.highest].iter().position(|&owner| owner == 0.0)
        };
        let Some(missing) = missing else { return Ok(()) };
        let component = layout.component(layout.tail() + missing);
        Err(error(component.span(), format!("{} has no equation", component.slope_name())))
    }

    /// Marks in a message the equation that governs a component of z.
    pub fn blame(&self, form: &ExplicitForm, memory: &Memory, component: usize, failure: Diagnostic) -> Diagnostic {
        let component = form.layout.component(component);
        let owner = memory[self.owners][component.highest() - form.layout.tail()] as usize;
        let span: Span = if form.is_coupled || owner == 0 { component.span() } else { form.equations[owner - 1].span };
        failure.also(span, format!("the equation for {}", component.name()))
    }
}
