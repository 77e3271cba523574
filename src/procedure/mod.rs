//! From a procedure to routines that are specialised to one system, and the plan by which the driver runs them.
//!
//! `library` finds procedures and freezes them. `vectors` keeps z, z' and the procedural arrays; `names` and
//! `statements` lower what only a procedure may say; `stepping` lets compiled code take step after step.
//! `forecast` tells early that a procedure will be too large.

mod forecast;
pub mod library;
mod names;
mod statements;
mod stepping;
mod vectors;

use crate::diagnostic::{Result, error};
use crate::ir::{Mode, Scratch, Stmt};
use crate::lower::{Lanes, Lowerer, Vocabulary};
use crate::name::Name;
use crate::syntax::ast::{self, Header, Statement, StatementKind};
use crate::system::jacobian::Matrix;
use crate::system::{Model, SHORT_VECTOR};
use library::Method;
use relmath_runtime::driver::contract::*;
pub use statements::not_a_power_of_two;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use vectors::Vectors;

/// The equations are written out at each call while that adds no more operations than this to a segment.
const INLINED_OPERATIONS: usize = 4000;

/// A procedure, lowered.
pub struct Lowered {
    pub plan: Rc<Plan>,
    pub routines: Vec<Routine>,
    /// What only those routines read.
    pub scratch: Scratch,
    /// The Jacobian that it uses, and the mass matrix at the same point.
    pub linear: Option<(Matrix, Option<Matrix>)>,
    /// Where each statement that asks for a new step size stands.
    pub requests: Vec<crate::source::Span>,
    /// The flags of the vectors and scalars that have no value when a SOLVE starts.
    pub unset: Vec<relmath_runtime::memory::Cell>,
}

/// One APPLY in progress, or the main procedure.
#[derive(Clone)]
struct Frame {
    procedure: Arc<ast::Procedure>,
    /// Its n and its h, in steps of the main procedure.
    shift: f64,
    scale: f64,
    fixed: bool,
}

/// What lowering has learnt of the segment in hand.
#[derive(Default)]
struct Usage {
    values_read: Vec<usize>,
    slopes_read: Vec<usize>,
    /// Every index that it mentions.
    points: Vec<f64>,
    /// The furthest index assigned.
    reach: f64,
    /// The same, for each procedure that is in the middle of an APPLY.
    earlier_reach: Vec<f64>,
    rewrites_history: bool,
    /// A vector statement tests a flag itself, so no change of a flag may be moved ahead of it.
    tests_flags_in_lanes: bool,
    statements: usize,
    evaluations: usize,
    forecast: forecast::Forecast,
}

struct Scope<'a> {
    model: &'a Model,
    method: &'a Method,
    stepping: Stepping,
    /// A stored slope may then differ from what DF would give.
    assigns_slopes: bool,
    frames: RefCell<Vec<Frame>>,
    header: Cell<Header>,
    usage: RefCell<Usage>,
    vectors: RefCell<Vectors>,
    requests: RefCell<Vec<crate::source::Span>>,
}

/// Where the statements of a segment come from.
struct Source<'a> {
    procedure: &'a Arc<ast::Procedure>,
    statements: &'a [Statement],
    vocabulary: Vocabulary,
}

/// The segments that a method runs, with the standard ones where it leaves them out.
fn sources(method: &Method) -> Vec<(Header, Source<'_>)> {
    let own = |header| {
        let statements = method.procedure.segment(header).filter(|_| method.includes(header))?;
        Some(Source { procedure: &method.procedure, statements, vocabulary: method.vocabulary.clone() })
    };
    let standard = |header| {
        let procedure = library::standard();
        Source { procedure, statements: procedure.segment(header).unwrap_or_default(), vocabulary: Vocabulary::BuiltIn }
    };
    let source = |header| match (header, own(header)) {
        (Header::SingleStep | Header::MultiStep, Some(empty))
            if empty.statements.is_empty() && method.procedure.has_headers =>
        {
            Some(standard(header))
        }
        (Header::SingleStep, None) => Some(standard(header)),
        (_, own) => own.filter(|own| header == Header::SingleStep || !own.statements.is_empty()),
    };
    [Header::Initial, Header::SingleStep, Header::MultiStep, Header::Dense]
        .into_iter()
        .filter_map(|header| Some((header, source(header)?)))
        .collect()
}

pub fn lower<'a>(lowerer: &mut Lowerer<'a>, model: &'a Model, method: &'a Method) -> Result<Lowered> {
    let involved = method.involved(lowerer.names())?;
    let stepping = if method.fixed {
        Stepping::Fixed
    } else if library::steps_freely(&involved) {
        Stepping::Free
    } else {
        Stepping::Grid
    };
    let mut assigns_slopes = false;
    for (procedure, _) in &involved {
        procedure.each_statement(&mut |statement| {
            assigns_slopes |= matches!(&statement.kind, StatementKind::Assign(target, _) if target.primes > 0)
        });
    }
    let lanes = Lanes { counter: lowerer.graph().new_var().0, count: model.layout.size };
    let vectors = RefCell::new(Vectors::new(lowerer.program, lanes)?);
    let (frames, usage, requests) = Default::default();
    let scope = Rc::new(Scope {
        model,
        method,
        stepping,
        assigns_slopes,
        frames,
        header: Cell::new(Header::Initial),
        usage,
        vectors,
        requests,
    });
    (lowerer.lanes, lowerer.context, lowerer.vocabulary) =
        (Some(lanes), Some(scope.clone() as _), method.vocabulary.clone());
    scope.declare_scalars(lowerer, &involved)?;
    let mut segments = Vec::new();
    for (header, source) in sources(method) {
        if header == Header::Dense && stepping != Stepping::Free {
            continue;
        }
        if header == Header::MultiStep && stepping == Stepping::Free {
            return Err(error(
                method.procedure.name.span,
                "a procedure that uses ACCEPT or REJECT cannot have a MULTI-STEP segment",
            ));
        }
        scope.header.set(header);
        let caller = (source.procedure.clone(), source.vocabulary.clone());
        scope.usage.borrow_mut().forecast.look_ahead(&caller, source.statements, 1.0, lowerer.names());
        lowerer.vocabulary = source.vocabulary;
        *scope.frames.borrow_mut() =
            vec![Frame { procedure: source.procedure.clone(), shift: 0.0, scale: 1.0, fixed: method.fixed }];
        let code = lowerer.block(|lowerer| lowerer.statements(source.statements))?;
        segments.push((header, code, scope.usage.take()));
    }
    let lowered = scope.assemble(lowerer, segments);
    (lowerer.lanes, lowerer.context) = (None, None);
    lowered
}

/// The heading of a segment's code in a listing.
fn segment_title(header: Header, method: &Method) -> String {
    let segment = match header {
        Header::Initial => "initial",
        Header::SingleStep => "SINGLE-STEP",
        Header::MultiStep => "MULTI-STEP",
        Header::Dense => "DENSE",
    };
    format!("the {segment} segment of {}", method.name())
}

fn set_inlining(code: &mut [Stmt], derivative: Routine) {
    for statement in code {
        match statement {
            Stmt::Call { routine, inline, .. } => *inline = *routine == derivative,
            Stmt::If { then, otherwise, .. } => {
                [then, otherwise].into_iter().for_each(|arm| set_inlining(arm, derivative))
            }
            Stmt::Loop { body, .. } | Stmt::Repeat(body) => set_inlining(body, derivative),
            _ => {}
        }
    }
}

impl Scope<'_> {
    fn frame(&self) -> Frame {
        self.frames.borrow().last().expect("a segment is being lowered").clone()
    }

    fn is_short(&self) -> bool {
        self.model.layout.size <= SHORT_VECTOR
    }

    /// Makes the scalars that the procedure sets assignable. The equations may read nothing that it sets.
    fn declare_scalars(&self, lowerer: &mut Lowerer, involved: &[library::Applied]) -> Result<()> {
        for (procedure, vocabulary) in involved {
            let mut targets = Vec::new();
            procedure.each_statement(&mut |statement| match &statement.kind {
                StatementKind::Assign(target, _) => targets.push((target.name, target.is_bare())),
                StatementKind::Apply { options, .. } => {
                    targets.extend(options.iter().map(|option| (option.name, true)))
                }
                _ => {}
            });
            lowerer.vocabulary = vocabulary.clone();
            for (ast::Named { name, span }, is_scalar) in
                targets.into_iter().filter(|target| !procedure.roles.contains_key(&target.0.name))
            {
                if self.model.inputs.contains(&name) && !matches!(vocabulary, Vocabulary::BuiltIn) {
                    let noun = if is_scalar { "scalar" } else { "array" };
                    return Err(error(
                        span,
                        format!(
                            "the procedure {} sets the {noun} {name}, which the equations read",
                            self.method.name()
                        ),
                    )
                    .help(format!("a procedure's {noun}s are global, so rename {name} in one or the other")));
                }
                if is_scalar {
                    lowerer.make_assignable(name);
                }
            }
        }
        Ok(())
    }

    fn assemble(&self, lowerer: &mut Lowerer, mut segments: Vec<(Header, Vec<Stmt>, Usage)>) -> Result<Lowered> {
        let (points, current) = self.vectors.borrow_mut().whole_points(lowerer.program)?;
        let depth = |read: fn(&Usage) -> &Vec<usize>| {
            segments.iter().flat_map(|segment| read(&segment.2)).copied().max().unwrap_or(0)
        };
        let history = stepping::History {
            points: &points,
            current,
            values: depth(|usage| &usage.values_read),
            slopes: depth(|usage| &usage.slopes_read),
        };
        let steady = if segments.iter().any(|segment| segment.0 == Header::MultiStep) {
            Header::MultiStep
        } else {
            Header::SingleStep
        };
        let mut built = Vec::new();
        for (header, code, usage) in &mut segments {
            self.header.set(*header);
            let mut code = [
                self.vectors.borrow().forget_private_points(lowerer.graph(), *header, &usage.points),
                std::mem::take(code),
            ]
            .concat();
            let loops = *header == steady && self.can_loop(&code, usage, &history);
            if loops {
                code = self.step_loop(lowerer, code, usage, &history)?;
            }
            code.push(lowerer.graph().set(OUTCOME, Outcome::Ended.code()));
            let cost = self.model.inline_cost.map(|cost| cost.saturating_mul(usage.evaluations + usize::from(loops)));
            if cost.is_some_and(|cost| cost <= INLINED_OPERATIONS) {
                set_inlining(&mut code, self.model.system.derivative);
            }
            let routine = lowerer.program.routine(code, Mode::Fast);
            lowerer.program.titled(routine, segment_title(*header, self.method));
            if loops && self.is_short() {
                lowerer.program.routines[routine.0 as usize].ready_last = Some(points[current].slope);
                // Older points, and the procedure's scalars, would only be spilled.
                let resident = vec![points[current].value, points[current].slope, CONTROL];
                lowerer.program.routines[routine.0 as usize].resident = resident;
            }
            built.push((
                *header,
                Segment { routine, values_read: usage.values_read.clone(), slopes_read: usage.slopes_read.clone() },
            ));
        }
        let segment =
            |wanted: Header| built.iter().find(|segment| segment.0 == wanted).map(|segment| segment.1.clone());
        let vectors = self.vectors.borrow();
        let dense = match (segment(Header::Dense), vectors.interpolated) {
            (Some(dense), Some(buffer)) => Some((dense.routine, buffer)),
            (Some(_), None) => {
                return Err(error(self.method.procedure.name.span, "the DENSE segment never sets Z<N+S>")
                    .help("declare S := STEP FRACTION"));
            }
            (None, _) => None,
        };
        let single = segment(Header::SingleStep).expect("there is always one");
        let plan = Plan {
            stepping: self.stepping,
            initial: segment(Header::Initial),
            single,
            multi: segment(Header::MultiStep),
            dense,
            points,
            current,
        };
        let unset: Vec<_> =
            lowerer.private.values().filter_map(|variable| variable.defined).chain(vectors.flags()).collect();
        let values = lowerer.private.values().map(|variable| &variable.value);
        let cells = unset.iter().chain(values).chain(&lowerer.lane_totals).copied().collect();
        Ok(Lowered {
            plan: Rc::new(plan),
            routines: built.iter().map(|segment| segment.1.routine).collect(),
            scratch: Scratch { buffers: vectors.scratch().collect(), cells },
            linear: vectors.linear,
            requests: self.requests.take(),
            unset,
        })
    }
}

/// The name under which a procedure keeps an array; a built-in one shares none with the deck's.
fn array_key(name: Name, lowerer: &Lowerer) -> (Name, bool) {
    (name, matches!(lowerer.vocabulary, Vocabulary::BuiltIn))
}
