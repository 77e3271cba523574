//! From a procedure to routines that are specialised to one system, and the plan by which the driver runs them.
//!
//! `library` finds procedures and freezes them. [`lower`] then lowers each segment with a `scope::Scope` as the
//! lowerer's context, which gives meaning to what only a procedure may say:
//!
//! | Module | Lowers |
//! |---|---|
//! | `names` | Reads of h, n, t, z and the other declared names |
//! | `evaluations` | DF, the linear solver and the time derivative, which call the system's routines |
//! | `statements` | Assignments to vectors. It hands the other statements to the next two |
//! | `tableau` | FOR statements that pick vectors, which are written out, and the coefficients that they read |
//! | `vector_arrays` | Arrays of vectors, such as `K<I>` |
//! | `own_arrays` | Arrays of numbers that the procedure itself assigns |
//! | `last_stage` | The slope at the new point, when a stage has found it already |
//! | `second_order` | Positions, velocities and accelerations |
//! | `taylor` | The coefficients of the solution's series |
//! | `step_size` | Changes of h, ACCEPT and REJECT |
//! | `apply` | APPLY, which is written out. `size` tells early that the result will be too large |
//!
//! `storage` holds the buffers of z, z' and the procedure's own vectors. Last, `assembly` makes routines and a plan of
//! the segments, and `stepping` wraps the usual segment in a loop, so that compiled code takes step after step.

mod apply;
mod assembly;
mod evaluations;
mod last_stage;
pub mod library;
mod names;
mod own_arrays;
mod scope;
mod second_order;
mod size;
mod statements;
mod step_size;
mod stepping;
mod storage;
mod tableau;
mod taylor;
mod vector_arrays;

pub use assembly::Lowered;
pub use step_size::not_a_power_of_two;

use crate::diagnostic::{Result, error};
use crate::lower::{Lowerer, Vocabulary};
use crate::syntax::ast::{Header, Named, Statement, StatementKind};
use crate::system::Model;
use library::{Applied, Method};
use relmath_runtime::driver::contract::Stepping;
use scope::{Scope, SegmentCode};
use std::rc::Rc;
use std::sync::Arc;

/// Lowers a method for one system.
pub fn lower<'a>(lowerer: &mut Lowerer<'a>, model: &'a Model, method: &'a Method) -> Result<Lowered> {
    let involved = method.involved(lowerer.names())?;
    for applied in &involved {
        declare_scalars(lowerer, applied, model, method)?;
    }
    // How an array of vectors is best stored shows only when its subscripts are lowered, and lowering then starts over.
    let mut packed = Vec::new();
    loop {
        let scope = Rc::new(Scope::new(lowerer.program, model, method, &involved, packed.clone())?);
        let lowered = lowerer.with_context(scope.clone(), |lowerer| {
            let segments = lower_segments(lowerer, &scope)?;
            lowerer.with_vectors(scope.whole_components, |lowerer| scope.assemble(lowerer, segments))
        });
        match scope.must_pack.take() {
            Some(name) => packed.push(name),
            None => return lowered,
        }
    }
}

fn lower_segments(lowerer: &mut Lowerer, scope: &Scope) -> Result<Vec<SegmentCode>> {
    let steps_freely = scope.stepping == Stepping::Free;
    let mut segments: Vec<SegmentCode> = Vec::new();
    for header in [Header::Initial, Header::Restart, Header::SingleStep, Header::MultiStep, Header::Dense] {
        let Some((owner, statements)) = segment_text(scope.method, header) else { continue };
        if header == Header::Dense && !steps_freely {
            continue;
        }
        if steps_freely && !Arc::ptr_eq(&owner.procedure, &scope.method.procedure) {
            let message = "a procedure that uses ACCEPT or REJECT must say how each of its steps is taken";
            return Err(error(scope.method.procedure.name.span, message).help(
                "put statements under each header; SINGLE-STEP: takes the first steps, and those after an event",
            ));
        }
        let mut segment = scope.lower_segment(lowerer, header, owner, statements)?;
        // On the grid a method starts only once, so its restart is the end of its initial segment.
        if header == Header::Restart && !steps_freely {
            segment.header = Header::Initial;
            if let Some(initial) = segments.last_mut() {
                initial.code.append(&mut segment.code);
                initial.usage.points.append(&mut segment.usage.points);
                continue;
            }
        }
        segments.push(segment);
    }
    Ok(segments)
}

/// The statements that a method runs for a segment, and the procedure that they come from. STANDARD stands in for a
/// missing single-step segment, and for a step's header with nothing under it.
fn segment_text(method: &Method, header: Header) -> Option<(Applied, &[Statement])> {
    let own = if method.includes(header) { method.procedure.segment(header) } else { None };
    let is_standard = match (header, own) {
        (Header::SingleStep, None) => true,
        (Header::SingleStep | Header::MultiStep, Some([])) => method.procedure.has_headers,
        _ => false,
    };
    if is_standard {
        let standard = library::standard();
        return Some((Applied::built_in(standard), standard.segment(header).unwrap_or_default()));
    }
    let own = own?;
    if own.is_empty() && header != Header::SingleStep {
        return None;
    }
    Some((method.main(), own))
}

/// Makes the scalars that a procedure sets assignable. The equations may read nothing that it sets.
fn declare_scalars(lowerer: &mut Lowerer, applied: &Applied, model: &Model, method: &Method) -> Result<()> {
    let mut targets = Vec::new();
    let own_arrays = own_arrays::names(&applied.procedure);
    applied.procedure.each_statement(&mut |statement| match &statement.kind {
        StatementKind::Assign(target, value) => {
            targets.push((target.name, target.is_bare() && !value.is_array_literal()))
        }
        StatementKind::Apply { options, .. } => targets.extend(options.iter().map(|option| (option.name, true))),
        _ => {}
    });
    lowerer.with_vocabulary(applied.vocabulary.clone(), |lowerer| {
        for (Named { name, span }, is_scalar) in targets {
            if applied.procedure.roles.contains_key(&name) || own_arrays.contains(&name) {
                continue;
            }
            if model.inputs.contains(&name) && !matches!(applied.vocabulary, Vocabulary::BuiltIn) {
                let noun = if is_scalar { "scalar" } else { "array" };
                let message =
                    format!("the procedure {} sets the {noun} {name}, which the equations read", method.name());
                return Err(error(span, message)
                    .help(format!("a procedure's {noun}s are global, so rename {name} in one or the other")));
            }
            if is_scalar {
                lowerer.make_assignable(name);
            }
        }
        Ok(())
    })
}
