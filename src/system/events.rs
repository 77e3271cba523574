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
    /// How many there are so far, over all events.
    count: usize,
}

impl Gaps {
    /// The statements that store the gaps under `root`, and `root` with each equality made to hold on a crossing.
    /// `instance` counts the `instances` that the enclosing loops make.
    fn watch(&mut self, graph: &mut Graph, root: Id, instance: Id, instances: usize) -> (Vec<Stmt>, Id) {
        let mut code = Vec::new();
        let watched = graph.rewrite(root, &mut |graph, id| {
            let [a, b, _] = graph.operands(id);
            match graph.kind(id) {
                _ if !varies(graph, id) => Some(id),
                Kind::Op(op) if op.is_comparison() => {
                    let (offset, gap) =
                        (graph.with(instance, Op::Add, self.count as f64), graph.binary(a, Op::Subtract, b));
                    self.count += instances;
                    code.push(Stmt::Store { buffer: RESULTS, offset, value: gap });
                    let before = graph.load(self.previous, offset);
                    let [before, now] = [before, gap].map(|gap| graph.call(Function::Sign, &[gap]));
                    let product = graph.binary(before, Op::Multiply, now);
                    let crossed = graph.binary(product, Op::Less, Id::ZERO);
                    code.extend([a, b].into_iter().flat_map(|side| self.watch(graph, side, instance, instances).0));
                    Some(if op == Op::Equal { graph.binary(id, Op::Or, crossed) } else { id })
                }
                // A gap is smallest at a corner of its own, which no parabola would show.
                Kind::Op(Op::Min | Op::Max | Op::Call(Function::Abs)) => {
                    let (offset, gap) =
                        (graph.with(instance, Op::Add, self.count as f64), graph.binary(a, Op::Subtract, b));
                    self.count += instances;
                    code.push(Stmt::Store { buffer: RESULTS, offset, value: gap });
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
    let [previous, truths, firing] = [(); 3].map(|()| lowerer.program.adopt(Vec::new()));
    let (mut gaps, mut count, mut reads_slope) = (Gaps { previous, count: 0 }, 0, false);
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
    for (buffer, length) in [(previous, gaps.count), (truths, count), (firing, count)] {
        program.memory.replace(buffer, crate::ir::Program::zeros(length)?);
    }
    let (watch, act) = (program.routine_in_pieces(watch, Mode::Unfused), program.routine(act, Mode::Checked));
    model.system.events = Some(driver::Events { watch, act, previous, truths, firing, reads_slope });
    Ok(conditions)
}
