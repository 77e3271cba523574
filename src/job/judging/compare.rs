//! COMPARE, which prints and plots the work that procedures take against the error that they leave.

use super::contest::{Contest, Knob, Line, Reference, Score, Terms};
use super::traits::Traits;
use crate::diagnostic::{Result, error};
use crate::job::runner::Runner;
use crate::job::settings::Settings;
use crate::output::plot::{AxisStyle, Curve, Legend, Manner, Panel, Style};
use crate::procedure::library::Method;
use crate::solve::{Choice, Problem};
use crate::source::Span;
use crate::syntax::ast::{Accuracy, Compare, Contender, Item, Scale, Solve};

/// The finest precision that is tried, unless the COMPARE gives one.
const FINEST_PRECISION: f64 = 1e-12;

/// A contender, as it is to be run.
struct Entrant {
    name: String,
    span: Span,
    choice: Choice,
    knob: Knob,
    /// Its evaluations are a fair measure of its work.
    is_plain: bool,
}

/// A number with this many digits and an exponent, such as `1.25E-03`.
fn scientific(value: f64, digits: usize) -> String {
    let text = format!("{value:.*E}", digits - 1);
    let Some((mantissa, exponent)) = text.split_once('E') else { return text };
    format!("{mantissa}E{:+03}", exponent.parse::<i32>().unwrap_or(0))
}

fn table(entrant: &Entrant, lines: &[Line]) -> Vec<String> {
    let row = |cells: [&str; 4]| cells.map(|cell| format!("{cell:>13}")).concat().trim_end().to_owned();
    let (knob, digits) = if entrant.knob == Knob::StepSize { ("STEP", 4) } else { ("PRECISION", 1) };
    let mut table = vec![entrant.name.clone(), row([knob, "ERROR", "EVALUATIONS", "SECONDS"])];
    for line in lines {
        let setting = scientific(line.setting, digits);
        table.push(match line.score {
            Some(Score { error, evaluations, time }) => {
                row([&setting, &scientific(error, 3), &evaluations.to_string(), &scientific(time.as_secs_f64(), 2)])
            }
            None => row([&setting, "FAILS", "", ""]),
        });
    }
    table
}

impl Runner<'_, '_> {
    pub(in crate::job) fn compare(&mut self, compare: &Compare, span: Span) -> Result<()> {
        let settings = self.settings_for(&compare.problem)?;
        let entrants = compare
            .contenders
            .iter()
            .map(|&contender| self.entrant(contender, &settings))
            .collect::<Result<Vec<_>>>()?;
        let (problem, terms) = self.contested(&compare.problem, &settings, span)?;
        if !problem.request.is_even()
            && let Some(entrant) = entrants.iter().find(|entrant| entrant.knob != Knob::Precision)
        {
            let message = format!("uneven points need a method that steps freely, and {} does not", entrant.name);
            return Err(error(compare.problem.over.span, message).help("give a range with TO and BY"));
        }
        let mut notes = Vec::new();
        let mut contest = Contest::new(&self.state.world, problem, terms);
        let reference = contest.reference()?;
        let mut results = Vec::new();
        for entrant in &entrants {
            let (lines, failure) = contest.lines(&entrant.choice, entrant.knob, &reference)?;
            self.console.lines(table(entrant, &lines))?;
            if let Some(failure) = failure {
                let warning = error(entrant.span, format!("no run of {} gets to the end of the range", entrant.name));
                notes.push(warning.note(format!("the last stopped because {}", failure.message())).into_warning());
            }
            results.push(lines);
        }
        if reference.is_doubtful() {
            let size = scientific(reference.error, 1);
            let warning = error(span, format!("the reference solution may itself be wrong by {size}"));
            notes.push(warning.help("compare over a shorter range").into_warning());
        }
        self.state.world.notes.extend(notes);
        let plot = self.work_against_error(&compare.problem, &entrants, &results, &reference);
        self.show_panel(plot, compare.into.as_ref())
    }

    fn entrant(&self, Contender { procedure, fixed }: Contender, settings: &Settings) -> Result<Entrant> {
        let mut settings = settings.clone();
        settings.procedure = Some((procedure, fixed));
        let span = procedure.name.span;
        let suffix = if fixed { ", fixed step" } else { "" };
        let choice = self.choice(&settings)?;
        let Choice::Method(method) = choice else {
            let knob = match choice {
                _ if fixed => Knob::StepSize,
                Choice::Classic => Knob::PrecisionOnGrid,
                _ => Knob::Precision,
            };
            return Ok(Entrant {
                name: format!("{}{suffix}", procedure.name.name),
                span,
                choice,
                knob,
                is_plain: false,
            });
        };
        let traits = Traits::of(&method, &self.state.world.names)?;
        let knob = match traits.steps_freely {
            _ if fixed || !traits.controls_error => Knob::StepSize,
            true => Knob::Precision,
            false => Knob::PrecisionOnGrid,
        };
        let mode = if method.is_compiled() { "" } else { ", interpreted" };
        let name = format!("{}{suffix}{mode}", method.name());
        let choice = Choice::Method(Method { fixed: knob == Knob::StepSize, ..method });
        Ok(Entrant { name, span, choice, knob, is_plain: !traits.differentiates })
    }

    /// The problem that a COMPARE sets, and its terms.
    fn contested(&mut self, solve: &Solve, settings: &Settings, span: Span) -> Result<(Problem, Terms)> {
        let variable = solve.over.variable.name;
        let request = self.request(&solve.over, settings)?;
        if request.count == 1 {
            return Err(error(solve.over.span, "this range has only one point, so there is nothing to compare"));
        }
        let items = self.items(solve)?;
        if let Some(condition) = items.boundaries.first() {
            return Err(error(
                condition.span,
                "no procedure solves a system with BOUNDARY, so there is nothing to compare",
            ));
        }
        let gives_precision = solve.options.iter().any(|(accuracy, _)| *accuracy == Accuracy::Precision);
        let terms = Terms {
            judges_every_point: !solve.over.has_only_ends(),
            finest_precision: if gives_precision { settings.precision } else { FINEST_PRECISION },
            absolute_precision: settings.absolute_precision,
        };
        Ok((Problem { span, items, variable, request, choice: Choice::Accurate, goal: None }, terms))
    }

    /// The plot. Work is counted in evaluations, unless some procedure does other work that they leave out.
    fn work_against_error(
        &self,
        solve: &Solve,
        entrants: &[Entrant],
        results: &[Vec<Line>],
        reference: &Reference,
    ) -> Panel {
        let counts_evaluations = entrants.iter().all(|entrant| entrant.is_plain);
        let work = |score: &Score| if counts_evaluations { score.evaluations as f64 } else { score.time.as_secs_f64() };
        let curve = |(entrant, lines): (&Entrant, &Vec<Line>)| {
            let scores = lines.iter().filter_map(|line| line.score).filter(|score| reference.shows(score));
            let points = scores.map(|score| [score.error, work(&score)]).collect();
            Curve { manner: Manner::Marks, ..Curve::new(entrant.name.clone(), points) }
        };
        let variable = solve.over.variable.name;
        let error_label = match solve.over.has_only_ends() {
            true => format!("Error at the last {variable}"),
            false => "Largest error".to_owned(),
        };
        let work_label = if counts_evaluations { "Evaluations of the equations" } else { "Time in seconds" };
        let axis = |label: String| AxisStyle { label, range: None, scale: Scale::Log };
        let mut title = self.state.settings.plot.title.clone();
        if title.is_empty() {
            title = match solve.items[..] {
                [Item::Subsystem(system), ..] => format!("Work against error on {}", system.name),
                _ => "Work against error".to_owned(),
            };
        }
        let style = Style { title, axes: [axis(error_label), axis(work_label.to_owned())], ..Style::default() };
        Panel { curves: entrants.iter().zip(results).map(curve).collect(), legend: Legend::Always, ..Panel::new(style) }
    }
}
