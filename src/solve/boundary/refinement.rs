//! Refines a solution until a check on a finer mesh confirms its digits.

use super::code::Code;
use super::messages;
use super::rows::{Difference, SHARE_OF_LARGEST, allowed};
use super::start::{Guessed, fixed_points, pinned};
use crate::diagnostic::{Diagnostic, Result};
use crate::solve::problem::{Goal, Problem};
use crate::system::Layout;
use relmath_runtime::boundary::{Collocation, Curve, Failure, Shape, Tolerance};
use relmath_runtime::driver::Counts;
use relmath_runtime::table::{Domain, Rows};

/// At first each interval may make this share of the error that the goal allows. After a check that fails, the share
/// falls by at least the second factor and at most the third.
const FIRST_SHARE: f64 = 0.3;
const LEAST_TIGHTENING: f64 = 0.1;
const MOST_TIGHTENING: f64 = 1e-3;
const MOST_CHECKS: usize = 6;
/// Highest derivatives and quantities may cancel, so they are the cause of only this many checks.
const CHECKS_FOR_OTHERS: usize = 2;
/// No interval is asked for less than these shares, of a value and of its component's size.
const FINEST: f64 = 1e-14;
const FINEST_OF_LARGEST: f64 = 1e-15;
/// A component is a zero if it is within this many times its rounding, and below this share of the largest.
const ONLY_ROUNDING: f64 = 1e3;
const NEGLIGIBLE: f64 = 1e-9;
/// With an error of this share of its size in an unknown, a solution is none.
const GROSS: f64 = 0.02;

/// A checked solution.
pub(super) struct Found {
    pub rows: Rows,
    pub curve: Curve,
    pub note: Option<Diagnostic>,
}

/// A solution beside its check.
struct Checked {
    rows: Rows,
    curve: Curve,
    differences: Vec<Difference>,
    /// The columns that must meet the goal, each with about how far rounding moves it.
    unknowns: Vec<(usize, f64)>,
}

impl Checked {
    /// The one of those columns that is the worst by some measure.
    fn worst(&self, measure: impl Fn(&Difference, f64) -> f64) -> (usize, f64) {
        let errors =
            self.unknowns.iter().map(|&(column, rounding)| (column, measure(&self.differences[column], rounding)));
        errors.fold((0, 0.0), |worst, own| if own.1 > worst.1 { own } else { worst })
    }
}

/// Makes the values that simple conditions fix exactly what those say, where rounding has left them beside it.
fn pin_ends(code: &mut Code, curve: &mut Curve) -> std::result::Result<(), Failure> {
    for (place, value) in pinned(code, &curve.ends())?.into_iter().enumerate() {
        if let Some(value) = value {
            curve.set_end(place, value);
        }
    }
    Ok(())
}

fn compare(code: &mut Code, curves: [Curve; 2], rounding: &[f64], domain: &Domain, goal: Goal) -> Result<Checked> {
    let [mut coarse, mut curve] = curves;
    for curve in [&mut coarse, &mut curve] {
        pin_ends(code, curve).map_err(|_| code.take_fault())?;
    }
    let coarse_rows = code.rows(&coarse, domain, goal)?;
    let rows = code.rows(&curve, domain, goal)?;
    let peaks = curve.peaks();
    let largest = peaks.iter().copied().fold(0.0, f64::max);
    let layout = &code.running.compiled.model.layout;
    let mut is_local = vec![true; rows.width];
    is_local[layout.size..][..layout.highest].fill(false);
    let mut unknowns = Vec::new();
    for unknown in &layout.unknowns {
        for component in unknown.starts.iter().flat_map(|&start| start..start + unknown.length()) {
            let column = if unknown.is_algebraic { component + layout.highest } else { component };
            is_local[column] = true;
            if peaks[component] > (ONLY_ROUNDING * rounding[component]).min(NEGLIGIBLE * largest) {
                unknowns.push((column, if unknown.is_algebraic { 0.0 } else { rounding[component] }));
            }
        }
    }
    let difference = |(column, is_local)| {
        Difference::of([&coarse_rows, &rows], column, peaks.get(column).copied().unwrap_or(0.0), is_local, goal)
    };
    let differences = is_local.into_iter().enumerate().map(difference).collect();
    Ok(Checked { rows, curve, differences, unknowns })
}

/// Solves from the guesses, and gives the work in `counts`.
pub(super) fn solve(
    code: &mut Code,
    problem: &Problem,
    guessed: &Guessed,
    domain: &Domain,
    counts: &mut Counts,
) -> Result<Found> {
    let goal = problem.goal.expect("a deck's SOLVE has a goal");
    let layout = code.running.compiled.model.layout.clone();
    let fixed_points = fixed_points(code, problem)?;
    let mut guesses = guessed.complete(code, &layout, &fixed_points).map_err(|_| code.take_fault())?;
    let shape = Shape { size: code.size, tail: layout.tail(), places: code.places(), fixed_points };
    let mut solver = Collocation::new(code, &shape);
    // With a guess for an eigenvalue alone, the function is first made to suit it.
    if let [_, second] = &guesses[..]
        && !guessed.constants.is_empty()
        && let Ok(settled) = solver.settle(second, &guessed.constants)
    {
        guesses.insert(1, settled);
    }
    let result = match solver.find(&guesses) {
        Ok(rough) => refine(&mut solver, rough, domain, goal)?,
        Err(failure) => Err(failure),
    };
    *counts = solver.counts();
    match result {
        Ok((checked, obstacle)) => conclude(checked, obstacle, problem, &layout, goal),
        Err(failure) => Err(messages::failure(code, failure, &guesses[0], problem)),
    }
}

/// The best checked solution, with what kept it from being better; or why there is none.
type Refined = std::result::Result<(Checked, Option<Failure>), Failure>;

fn refine(solver: &mut Collocation<Code>, mut curve: Curve, domain: &Domain, goal: Goal) -> Result<Refined> {
    let mut share = FIRST_SHARE;
    let mut best: Option<Checked> = None;
    let mut obstacle = None;
    for check in 1..=MOST_CHECKS {
        let tolerance = Tolerance {
            relative: (share * allowed(goal)).max(FINEST),
            of_largest: (share * SHARE_OF_LARGEST).max(FINEST_OF_LARGEST),
            absolute: share * goal.absolute.unwrap_or(0.0),
        };
        obstacle = solver.refine(&mut curve, tolerance).err();
        let fine = if obstacle == Some(Failure::Interrupted) {
            Err(Failure::Interrupted)
        } else {
            solver.check(&curve, tolerance)
        };
        let fine = match (fine, best) {
            (Ok(fine), _) => fine,
            (Err(failure), Some(best)) if failure != Failure::Interrupted => return Ok(Ok((best, Some(failure)))),
            (Err(failure), _) => return Ok(Err(failure)),
        };
        let rounding = solver.rounding().to_vec();
        let checked = compare(solver.equations(), [curve.clone(), fine], &rounding, domain, goal)?;
        let others = checked.differences[rounding.len()..].iter().filter(|_| check <= CHECKS_FOR_OTHERS);
        let (_, of_unknowns) = checked.worst(|column, _| column.relative);
        let excess = others.map(|column| column.relative).fold(of_unknowns, f64::max) / allowed(goal);
        best = Some(checked);
        if excess <= 1.0 || obstacle.is_some() || tolerance.relative == FINEST {
            break;
        }
        share *= (FIRST_SHARE / excess).clamp(MOST_TIGHTENING, LEAST_TIGHTENING);
        curve = match solver.restore(curve, tolerance) {
            Ok(curve) => curve,
            Err(failure) => return Ok(Err(failure)),
        };
    }
    Ok(Ok((best.expect("there has been a check"), obstacle)))
}

/// Gives a checked solution its estimates and any warning, or refuses it.
fn conclude(
    checked: Checked,
    obstacle: Option<Failure>,
    problem: &Problem,
    layout: &Layout,
    goal: Goal,
) -> Result<Found> {
    let accepted = goal.absolute.unwrap_or(0.0);
    let by_rounding =
        |column: &Difference, rounding: f64| if rounding > accepted { rounding / column.size } else { 0.0 };
    let (_, gross) = checked
        .worst(|column, rounding| by_rounding(column, rounding).max(column.relative.min(column.largest / column.size)));
    if gross > GROSS {
        return Err(messages::undetermined(problem));
    }
    let (component, error) = checked.worst(|column, rounding| {
        let rounding = by_rounding(column, rounding);
        column.relative.max(if rounding > SHARE_OF_LARGEST { rounding } else { 0.0 })
    });
    let Checked { mut rows, curve, mut differences, unknowns } = checked;
    for (column, rounding) in unknowns {
        differences[column].largest = differences[column].largest.max(rounding);
    }
    let has_shortfall = error > allowed(goal);
    rows.estimates = differences.iter().map(|column| column.estimate(has_shortfall)).collect();
    let note = if has_shortfall {
        let worst = Difference { relative: error, ..differences[component] };
        let name =
            layout.component(if component < layout.size { component } else { component - layout.highest }).name();
        Some(messages::shortfall(problem, &name, worst.digits(), rows.domain.point(worst.row), obstacle))
    } else {
        messages::only_zero(problem, layout, &differences)
    };
    Ok(Found { rows, curve, note })
}
