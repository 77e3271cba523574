//! What a FIT tells: its summary, its warnings, and why it has failed.

use super::parameters::Parameters;
use crate::diagnostic::{Diagnostic, counted, error, number};
use crate::limits;
use crate::output::print::write_number;
use crate::source::Span;
use relmath_runtime::least_squares::{Failure, Fitted, Obstacle, Standing, norm};

/// The summary lists correlations from this size up.
const STRONG: f64 = 0.9;
/// It shows at most so many parameters and correlations, and a message names at most so many.
const MOST_ROWS: usize = 40;
const MOST_CORRELATIONS: usize = 10;
const MOST_NAMED: usize = 12;

fn printed(value: f64, digits: usize) -> String {
    let mut text = Vec::new();
    write_number(value, digits, &mut text);
    String::from_utf8_lossy(&text).into_owned()
}

/// `A, B and C`.
fn listed(mut items: Vec<String>) -> String {
    if items.len() > MOST_NAMED {
        let more = items.len() - MOST_NAMED;
        items.truncate(MOST_NAMED);
        items.push(format!("{more} more"));
    }
    match items.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// The lines that follow every FIT.
pub fn summary(parameters: &Parameters, fitted: &Fitted, digits: usize, trials: usize) -> String {
    let spread = &fitted.spread;
    let count = fitted.point.len();
    let mut text = format!(
        "fit: sum of squares {}, from {} with {} of freedom, after {}\n",
        printed(norm(fitted.residuals.values.iter().copied()).powi(2), digits),
        counted(fitted.residuals.values.len(), "residual"),
        counted(spread.degrees_of_freedom, "degree"),
        counted(trials, "trial"),
    );
    let rows: Vec<[String; 2]> =
        (0..count.min(MOST_ROWS)).map(|at| [parameters.label(at), printed(fitted.point[at], digits)]).collect();
    let [label_width, value_width] = [0, 1].map(|part| rows.iter().map(|row| row[part].len()).max().unwrap_or(0));
    for (at, [label, value]) in rows.iter().enumerate() {
        let remark = match (spread.standings[at], spread.errors[at]) {
            (Standing::WithoutEffect, _) => "without effect".to_owned(),
            (Standing::Confounded, _) => "not determined".to_owned(),
            (Standing::Determined, Some(error)) => format!("standard error {}", printed(error, digits)),
            (Standing::Determined, None) => "standard error unknown".to_owned(),
        };
        let bound = if fitted.is_on_bound[at] { ", on its bound" } else { "" };
        text += &format!("  {label:<label_width$} = {value:<value_width$}  {remark}{bound}\n");
    }
    if count > MOST_ROWS {
        text += &format!("  and {} more\n", count - MOST_ROWS);
    }
    let pairs = (0..count).flat_map(|first| (first + 1..count).map(move |second| (first, second)));
    let mut strong: Vec<_> = pairs.map(|(first, second)| (first, second, spread.correlation(first, second))).collect();
    strong.retain(|pair| pair.2.abs() >= STRONG);
    strong.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
    for (first, second, correlation) in strong.into_iter().take(MOST_CORRELATIONS) {
        let [first, second] = [first, second].map(|at| parameters.label(at));
        text += &format!("  correlation of {first} and {second}: {correlation:.4}\n");
    }
    text
}

/// The parameters of which something is true.
struct Group {
    names: String,
    /// Where the first is named.
    span: Span,
    is_one: bool,
}

impl Group {
    fn of(parameters: &Parameters, test: impl Fn(usize) -> bool) -> Option<Group> {
        let members: Vec<usize> = (0..parameters.start.len()).filter(|&at| test(at)).collect();
        let span = parameters.span(*members.first()?);
        Some(Group {
            names: listed(members.iter().map(|&at| parameters.label(at)).collect()),
            span,
            is_one: members.len() == 1,
        })
    }

    fn says(&self, of_one: &'static str, of_several: &'static str) -> &'static str {
        if self.is_one { of_one } else { of_several }
    }
}

/// How many digits hold where the relative errors are these.
fn digits_held(doubts: &[f64]) -> String {
    let worst = doubts.iter().copied().fold(0.0, f64::max);
    match (-worst.log10()) as usize {
        0 => "no digits".to_owned(),
        digits => format!("only about {}", counted(digits, "digit")),
    }
}

/// What keeps the answer from being all that it seems, when so many digits were asked for.
pub fn warnings(parameters: &Parameters, fitted: &Fitted, digits: usize) -> Vec<Diagnostic> {
    let standings = &fitted.spread.standings;
    let unit = 0.1_f64.powi(digits as i32);
    let mut warnings = Vec::new();
    if let Some(group) = Group::of(parameters, |at| standings[at] == Standing::Confounded) {
        let message =
            format!("the data cannot tell {} {}", group.names, group.says("from the other parameters", "apart"));
        let warning = error(group.span, message)
            .note("other values match just as well")
            .help("leave one out of the FIT, or match something more");
        warnings.push(warning.into_warning());
    }
    if let Some(group) = Group::of(parameters, |at| standings[at] == Standing::WithoutEffect) {
        let message =
            format!("no MATCH changes with {}, so {} no effect", group.names, group.says("it has", "they have"));
        let advice = "see that the block reads each name; if it does, start from other values";
        warnings.push(
            error(group.span, message).note("that is at these values, and to first order").help(advice).into_warning(),
        );
    }
    if let Some(group) = Group::of(parameters, |at| fitted.is_on_bound[at]) {
        let warning = error(group.span, format!("a bound stops {}", group.names))
            .note("a value beyond it would match better, so the standard errors are only a rough guide");
        warnings.push(warning.into_warning());
    }
    if let Some(group) = Group::of(parameters, |at| fitted.value_doubts[at] > unit) {
        let message = format!("{} {} {}", group.names, group.says("holds", "hold"), digits_held(&fitted.value_doubts));
        let warning = error(group.span, format!("of the {digits} digits asked for, {message}")).note(
            "the sum of squares is too flat, too noisy or too sharply cornered to place its minimum more closely",
        );
        warnings.push(warning.into_warning());
    } else if let Some(group) = Group::of(parameters, |at| fitted.error_doubts[at] > unit) {
        let subject = group.says("error of", "errors of");
        let held = digits_held(&fitted.error_doubts);
        let message = format!("standard {subject} {} {} {held}", group.names, group.says("holds", "hold"));
        warnings.push(error(group.span, format!("when computed, the {message}")).into_note());
    }
    warnings
}

/// The error of a FIT that has not converged. `last_fault` is that of the last trial to fail.
pub fn no_minimum(
    span: Span,
    parameters: &Parameters,
    failure: &Failure,
    last_fault: Option<Diagnostic>,
) -> Diagnostic {
    match (failure.obstacle, last_fault) {
        (Obstacle::Wall, Some(fault)) => {
            error(span, "this FIT does not converge, since its block fails on the way down")
                .note(format!("just beyond the best values, {}", fault.message()))
                .help("give bounds, as in FIT K >= 0, that keep to where the block works and matches the same points")
        }
        (Obstacle::Runaway(at), _) => error(
            parameters.span(at),
            format!("this FIT does not converge, since {} grows without end", parameters.label(at)),
        )
        .help("give it a bound, or start from other values"),
        (Obstacle::Wall, None) => error(span, "this FIT does not converge, since the slopes of its residuals overflow")
            .help("start from other values"),
        _ => error(span, format!("this FIT does not converge within the limit of {} steps", limits::FIT_STEPS))
            .help("start from other values, give bounds, or fit fewer parameters"),
    }
}

/// Adds the best values so far to the error that has ended a FIT.
pub fn with_best(fault: Diagnostic, parameters: &Parameters, failure: &Failure) -> Diagnostic {
    let value = |(at, &value): (usize, &f64)| format!("{} = {}", parameters.label(at), number(value));
    let values = listed(failure.point.iter().enumerate().map(value).collect());
    fault.note(format!("the best so far is {values}, with a sum of squares of {}", number(failure.sum_of_squares)))
}
