//! EXAMINE, which finds the order, the cost and the stability of procedures by trying them.

use super::bench::Bench;
use super::convergence::Trials;
use super::graded::{self, Shown};
use super::stability::{Axis, Stability};
use crate::diagnostic::{Result, error, number};
use crate::job::runner::Runner;
use crate::store::Store;
use crate::syntax::ast::ProcedureName;

/// A multi-step method is held on the exact solution for this many steps: time to start, and to raise its order.
const MULTI_STEP_START: usize = 48;
/// Any other may still carry vectors of its own from step to step.
const SINGLE_STEP_START: usize = 12;
/// Up to this order, h can be halved often enough above rounding for a rate of convergence to be trusted.
const HIGHEST_SURE_RATE: usize = 6;

/// The order of a procedure's steps, once `held` exact ones have started it.
fn order(bench: &mut Bench, trials: &Trials, held: usize, shown: Option<Shown>) -> Result<usize> {
    if !trials.converge(bench, held)? {
        return Ok(0);
    }

    if let Some(shown) = shown
        && (shown.is_slight || shown.order >= HIGHEST_SURE_RATE)
    {
        return Ok(shown.order);
    }
    // A method that divides by slopes, or that chooses its order, may do better in general than on polynomials.
    Ok(match (shown.map(|shown| shown.order), trials.rate(bench, held)?) {
        (Some(order), Some(rate)) if rate.is_settled && rate.order <= HIGHEST_SURE_RATE => order.max(rate.order),
        (Some(order), _) => order,
        (None, rate) => rate.map_or(0, |rate| rate.order),
    })
}

fn rounded(value: f64, decimals: i32) -> String {
    let scale = 10_f64.powi(decimals);
    number((value * scale).round() / scale)
}

fn limit_text(limit: Option<f64>, axis: &str) -> String {
    limit.map_or_else(|| format!("NONE: STABLE ON THE WHOLE {axis} AXIS"), |limit| rounded(limit, 3))
}

fn truth(holds: bool) -> &'static str {
    if holds { "TRUE" } else { "FALSE" }
}

impl Runner<'_, '_> {
    pub(in crate::job) fn examine(&mut self, procedures: &[ProcedureName], fully: bool) -> Result<()> {
        for &wanted in procedures {
            // The job has no further use for the text of the trial systems.
            Store::default().enter(|| {
                let mut bench = Bench::new(wanted, &self.state.world)?;
                if procedures.len() > 1 {
                    self.console.line(&bench.name())?;
                }
                self.examine_one(&mut bench, wanted, fully)
            })?;
        }
        Ok(())
    }

    fn examine_one(&mut self, bench: &mut Bench, wanted: ProcedureName, fully: bool) -> Result<()> {
        let held = if bench.traits.is_multi_step { MULTI_STEP_START } else { SINGLE_STEP_START };
        let trials = Trials::new(bench)?;
        let shown = graded::order(bench, held)?;
        let mut order = order(bench, &trials, held, shown)?;
        // A free step is judged less finely, and would hide a slight error.
        if order > 0
            && bench.traits.steps_freely
            && bench.traits.controls_error
            && shown.is_none_or(|shown| !shown.is_slight)
        {
            order = self.raised_order(bench, wanted, order)?;
        }
        self.console.line(&format!("ORDER {order}"))?;
        self.note_weak_starter(bench, wanted, order)?;
        self.console
            .line(&format!("EVALUATIONS PER STEP {}", rounded(trials.evaluations_per_step(bench, held)?, 2)))?;
        let mut stability = Stability::new(bench)?;
        let real = stability.limit(Axis::Real)?;
        self.console.line(&format!("STABILITY LIMIT {}", limit_text(real.map(|limit| -limit), "NEGATIVE")))?;
        if !fully {
            return Ok(());
        }
        let imaginary = stability.limit(Axis::Imaginary)?;
        self.console.line(&format!("IMAGINARY LIMIT {}", limit_text(imaginary, "IMAGINARY")))?;
        let is_a_stable = real.is_none() && imaginary.is_none() && stability.holds_between_axes()?;
        self.console.line(&format!("A-STABLE {}", truth(is_a_stable)))?;
        self.console.line(&format!("L-STABLE {}", truth(is_a_stable && stability.damps_at_infinity()?)))?;
        if bench.traits.has_interpolant {
            let dense_order = if order == 0 { 0 } else { graded::dense_order(bench, order)? };
            self.console.line(&format!("DENSE ORDER {dense_order}"))?;
        }
        Ok(())
    }

    /// A method of variable order may raise it only while its steps pass its error test, which fixed ones seldom do.
    fn raised_order(&mut self, bench: &mut Bench, wanted: ProcedureName, fixed_order: usize) -> Result<usize> {
        let free_order = graded::free_order(bench);
        bench.stop().check()?;
        let Some(order) = free_order.ok().flatten().filter(|&order| order > fixed_order) else {
            return Ok(fixed_order);
        };
        let message = format!("{} reaches order {order} when it chooses its steps", bench.name());
        let note = error(wanted.name.span, message)
            .note(format!("its stability is that at a fixed step, where it keeps to order {fixed_order}"));
        self.state.world.notes.push(note.into_note());
        Ok(order)
    }

    /// Exact starting values would hide a slip in the deck's own starter. One that steps freely can make up for a low
    /// order with short steps.
    fn note_weak_starter(&mut self, bench: &mut Bench, wanted: ProcedureName, order: usize) -> Result<()> {
        if bench.traits.has_own_starter
            && !bench.traits.steps_freely
            && let Some(Shown { order: starter, .. }) = graded::order(bench, 0)?
            && starter + 1 < order
        {
            let name = bench.name();
            let message =
                format!("{name} has order {order} from exact starting values, but its starter has order {starter}");
            let note =
                error(wanted.name.span, message).note(format!("so a run at a fixed step has order {}", starter + 1));
            self.state.world.notes.push(note.into_note());
        }
        Ok(())
    }
}
