//! Lowers WHEN items to two routines: one that watches the conditions, and one that acts.

use super::items::Items;
use super::unknowns::Layout;
use super::{Model, Wrapper, initial, varies, within, wrap};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Mode, Op, Stmt};
use crate::limits;
use crate::lower::Lowerer;
use crate::syntax::ast::Event;
use relmath_runtime::driver::{self, contract::*};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;

/// Makes the scalars that events set assignable, before an equation takes one for a constant.
pub fn foresee_assignments(lowerer: &mut Lowerer, items: &Items, layout: &Layout) {
    let targets =
        items.events.iter().flat_map(|event| &event.assignments).filter_map(|assignment| assignment.left.bare_name());
    targets
        .filter(|target| !layout.has(target.name) && target.name != layout.variable)
        .for_each(|target| lowerer.make_assignable(target.name));
}

fn actions(lowerer: &mut Lowerer, event: &Event, layout: &Layout) -> Result<Vec<Stmt>> {
    lowerer.block(|lowerer| {
        for assignment in &event.assignments {
            match assignment.left.reference() {
                Some(target) if layout.unknown(target.name.name).is_some() => {
                    let store = initial::store(lowerer, assignment, layout, STATE)?;
                    lowerer.code.push(store);
                }
                Some(target)
                    if target.primes == 0
                        && target.arguments.is_empty()
                        && !layout.has(target.name.name)
                        && target.name.name != layout.variable =>
                {
                    lowerer.assign(target, &assignment.right)?;
                }
                _ => {
                    return Err(error(
                        assignment.left.span,
                        "an event can assign only an unknown, one of its lower derivatives or a scalar",
                    ));
                }
            }
        }
        let stop = event.stops.then(|| lowerer.graph().set(STOPPED, 1.0));
        lowerer.code.extend(stop);
        Ok(())
    })
}

/// Collects the comparisons of a condition as gaps, whose signs the driver follows.
struct Gaps {
    previous: Buffer,
    slack: Buffer,
    /// How many there are so far, over all events.
    count: usize,
}

/// What passes through zero where `a = b`. For `X MOD M = C` it is moved clear of the jump, so that C may be 0.
fn equality_gap(graph: &mut Graph, a: Id, b: Id) -> Id {
    let plain = graph.binary(a, Op::Subtract, b);
    let wraps = |&(side, wanted): &(Id, Id)| match graph.kind(side) {
        Kind::Op(Op::Call(Function::Remainder)) => wanted == Id::ZERO,
        kind => kind == Kind::Op(Op::Call(Function::Mod)),
    };
    let Some((remainder, wanted)) = [(a, b), (b, a)].into_iter().find(wraps) else { return plain };
    let [dividend, modulus, _] = graph.operands(remainder);
    let (distance, size) = (graph.binary(dividend, Op::Subtract, wanted), graph.call(Function::Abs, &[modulus]));
    let turns = graph.binary(distance, Op::Divide, size);
    let nearest = graph.call(Function::Round, &[turns]);
    let whole = graph.binary(nearest, Op::Multiply, size);
    let centred = graph.binary(distance, Op::Subtract, whole);
    let [low, high] =
        [(Id::ZERO, Op::LessOrEqual, wanted), (wanted, Op::Less, size)].map(|(a, op, b)| graph.binary(a, op, b));
    let is_possible = graph.binary(low, Op::And, high);
    graph.choose(is_possible, centred, plain)
}

/// What passes through zero where a node has a corner, a pole or the peak of a bump, which no parabola would show.
fn sharp_point(graph: &mut Graph, id: Id) -> Option<Id> {
    let [a, b, _] = graph.operands(id);
    match graph.kind(id) {
        Kind::Op(Op::Min | Op::Max) => Some(graph.binary(a, Op::Subtract, b)),
        Kind::Op(Op::Call(Function::Abs | Function::Power | Function::Cosh)) => Some(a),
        Kind::Op(Op::Multiply) if a == b => Some(a),
        Kind::Op(Op::Divide) => Some(b),
        Kind::Op(Op::Call(Function::Tan | Function::Sec)) => Some(graph.call(Function::Cos, &[a])),
        _ => None,
    }
    .filter(|&gap| varies(graph, gap))
}

impl Gaps {
    /// The place of a new gap.
    fn add(&mut self, graph: &mut Graph, instance: Id, instances: usize) -> Id {
        self.count += instances;
        graph.with(instance, Op::Add, (self.count - instances) as f64)
    }

    /// An equality's gap as the driver is to see it, and whether the equality holds.
    fn equality(&self, graph: &mut Graph, gap: Id, offset: Id) -> (Id, Id) {
        let ([before, slack], size) =
            ([self.previous, self.slack].map(|buffer| graph.load(buffer, offset)), graph.call(Function::Abs, &[gap]));
        let [before, now] = [before, gap].map(|gap| graph.call(Function::Sign, &[gap]));
        let (product, touches) = (graph.binary(before, Op::Multiply, now), graph.binary(size, Op::LessOrEqual, slack));
        let crossed = graph.binary(product, Op::Less, Id::ZERO);
        (graph.choose(touches, Id::ZERO, gap), graph.binary(touches, Op::Or, crossed))
    }

    /// The statements that store the gaps under `root`, and `root` with each equality made to hold on a crossing.
    /// `instance` counts the `instances` that the enclosing loops make.
    fn watch(&mut self, graph: &mut Graph, root: Id, instance: Id, instances: usize) -> (Vec<Stmt>, Id) {
        let mut code = Vec::new();
        let watched = graph.rewrite(root, &mut |graph, id| {
            let [a, b, _] = graph.operands(id);
            match graph.kind(id) {
                _ if !varies(graph, id) => Some(id),
                Kind::Op(op) if op.is_comparison() => {
                    let offset = self.add(graph, instance, instances);
                    let (value, truth) = if op == Op::Equal {
                        let gap = equality_gap(graph, a, b);
                        self.equality(graph, gap, offset)
                    } else {
                        (graph.binary(a, Op::Subtract, b), id)
                    };
                    code.push(Stmt::Store { buffer: RESULTS, offset, value });
                    code.extend([a, b].into_iter().flat_map(|side| self.watch(graph, side, instance, instances).0));
                    Some(truth)
                }
                Kind::Op(_) if let Some(value) = sharp_point(graph, id) => {
                    code.push(Stmt::Store { buffer: RESULTS, offset: self.add(graph, instance, instances), value });
                    None
                }
                Kind::Reduce(reduction, counter) => {
                    let Some(passes) = graph.value(a).filter(|&passes| passes * instances as f64 <= 1e6) else {
                        return Some(id);
                    };
                    let (outer, pass) = (graph.with(instance, Op::Multiply, passes), graph.var(counter));
                    let inner = graph.binary(outer, Op::Add, pass);
                    let (stores, body) = self.watch(graph, b, inner, instances * passes as usize);
                    code.push(Stmt::repeat(counter, a, stores));
                    Some(graph.reduce(reduction, counter, a, body))
                }
                // What a fixed condition rules out may not be safe to evaluate.
                Kind::If if !varies(graph, a) => {
                    let [(then, first), (otherwise, second)] =
                        [b, graph.operands(id)[2]].map(|arm| self.watch(graph, arm, instance, instances));
                    code.push(Stmt::If { condition: a, then, otherwise });
                    Some(graph.choose(a, first, second))
                }
                _ => None,
            }
        });
        (code, watched)
    }
}

/// Adds the events to the model, and gives their conditions.
pub fn lower(lowerer: &mut Lowerer, items: &Items, model: &mut Model) -> Result<Vec<(Vec<Wrapper>, Id)>> {
    if items.events.is_empty() {
        return Ok(Vec::new());
    }
    let [previous, slack, truths, firing] = [(); 4].map(|()| lowerer.program.adopt(Vec::new()));
    let (mut gaps, mut count, mut reads_slope) = (Gaps { previous, slack, count: 0 }, 0, false);
    let (mut watch, mut act, mut conditions) = (Vec::new(), Vec::new(), Vec::new());
    for event in &items.events {
        let mut wrappers = Vec::new();
        let lowered = within(lowerer, &event.clauses, &mut wrappers, &mut |lowerer| {
            Ok((lowerer.condition(&event.condition)?, actions(lowerer, event, &model.layout)?))
        })?;
        let Some((condition, actions)) = lowered else { continue };
        let (graph, mut instance, mut instances) = (lowerer.graph(), Id::ZERO, 1_usize);
        for wrapper in &wrappers {
            let &Wrapper::For(counter, passes) = wrapper else { continue };
            let passes = graph.value(passes).ok_or_else(|| {
                error(event.span, "the FOR of an event must run between whole numbers known before the SOLVE")
            })?;
            let (outer, pass) = (graph.with(instance, Op::Multiply, passes), graph.var(counter));
            (instance, instances) = (graph.binary(outer, Op::Add, pass), instances.saturating_mul(passes as usize));
        }
        if instances > limits::OPERATIONS {
            return Err(error(event.span, format!("this makes more events than the limit of {}", limits::OPERATIONS)));
        }
        let (mut stores, watched) = gaps.watch(graph, condition, instance, instances);
        let offset = graph.with(instance, Op::Add, count as f64);
        stores.push(Stmt::Store { buffer: truths, offset, value: watched });
        watch.extend(wrap(&wrappers, stores, false));
        act.extend(wrap(&wrappers, vec![Stmt::when(graph.load(firing, offset), actions)], false));
        reads_slope |= graph.reads(condition, SLOPE);
        count += instances;
        model.events.push((event.span, instances));
        conditions.push((wrappers, condition));
    }
    let program = &mut *lowerer.program;
    for (buffer, length) in [(previous, gaps.count), (slack, gaps.count), (truths, count), (firing, count)] {
        program.memory.replace(buffer, crate::ir::Program::zeros(length)?);
    }
    let (watch, act) = (program.routine_in_pieces(watch, Mode::Unfused), program.routine(act, Mode::Checked));
    model.system.events = Some(driver::Events { watch, act, previous, slack, truths, firing, reads_slope });
    Ok(conditions)
}
