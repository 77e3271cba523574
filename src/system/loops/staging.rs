//! Takes quick functions out of long loops, to be applied to whole arrays in the processor's widest vectors.
//!
//! Two loops go ahead of a loop that has such a call: the first stores the arguments in an array, and the second applies
//! the function in place, which the code generator does by one call. What is left has no calls, and so runs in vectors
//! too. A quick form gives the same digits staged or not, so the edges of a range agree with its interior.

use super::{Counted, Replacement, nodes_of, with_operands};

use crate::ir::{Graph, Id, Kind, Op, Program, Reduction, Stmt, Var};
use crate::limits::deeper;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use rustc_hash::{FxHashMap, FxHashSet};

/// A shorter loop does not repay the call.
pub(super) const FEWEST_PASSES: f64 = 16.0;
/// A loop of more than `LONGEST_WHOLE` passes goes in strips, so that its arrays stay in the nearest cache.
const STRIP: f64 = 256.0;
const LONGEST_WHOLE: f64 = 1024.0;
/// A sum is not cut into strips, so its arrays are limited: 8 MiB each.
const LONGEST_SUM: f64 = (1 << 20) as f64;
/// Each stage may repeat work of the loop, so their number is bounded to keep compile time linear.
const MOST_STAGES: usize = 32;

/// Adds the stages of each loop and sum ahead of it.
pub(super) fn stage(program: &mut Program, code: Vec<Stmt>) -> Vec<Stmt> {
    let (counter, _) = program.graph.new_var();
    let mut stager =
        Stager { program, counter, outermost: Vec::new(), done: FxHashMap::default(), done_in_blocks: Vec::new() };
    for statement in code {
        let mut staged = Vec::new();
        stager.statement(statement, None, true, &mut staged);
        stager.outermost.extend(staged);
    }
    stager.outermost
}

struct Stager<'a> {
    program: &'a mut Program,
    /// The statements so far that are inside no other.
    outermost: Vec<Stmt>,
    /// The counter of every stage, so that equal arguments are equal nodes.
    counter: Var,
    /// What has become of each node with a sum whose stages are sure to have run by here.
    done: FxHashMap<Id, Id>,
    /// Those of them whose stages are inside the blocks in hand, and so are forgotten at the end of those.
    done_in_blocks: Vec<Id>,
}

fn quick_function(graph: &Graph, id: Id) -> Option<Function> {
    match graph.kind(id) {
        Kind::Op(Op::Call(function)) if function.is_quick() => Some(function),
        _ => None,
    }
}

/// The nodes that are sure to be evaluated with these, outside the terms of any sum.
pub(super) fn sure_nodes(graph: &Graph, mut waiting: Vec<Id>) -> FxHashSet<Id> {
    let mut seen = FxHashSet::default();
    while let Some(id) = waiting.pop() {
        if seen.insert(id) {
            match graph.kind(id) {
                Kind::If | Kind::Reduce(..) => waiting.push(graph.operands(id)[0]),
                _ => waiting.extend(graph.children(id)),
            }
        }
    }
    seen
}

/// The quick calls in some values that change with a counter, and whose arguments may be computed in every pass.
/// One in an arm of an IF counts if all in it that can fail is evaluated anyway. Inner calls come first.
fn calls_to_stage(graph: &Graph, values: &[Id], counter: Var) -> Vec<Id> {
    let sure = sure_nodes(graph, values.to_vec());
    let mut nodes = Vec::new();
    let mut seen = FxHashSet::default();
    for &value in values {
        graph.explore(value, &mut |id| {
            let is_new = seen.insert(id);
            if is_new {
                nodes.push(id);
            }
            is_new && !matches!(graph.kind(id), Kind::Reduce(..))
        });
    }
    nodes.sort();
    let mut safe = FxHashSet::default();
    for &id in &nodes {
        let cannot_fail = matches!(
            graph.kind(id),
            Kind::Constant(_) | Kind::Var(_) | Kind::Load(_) | Kind::Op(_) | Kind::If | Kind::Identity(_)
        );
        if sure.contains(&id) || cannot_fail && graph.children(id).all(|child| safe.contains(&child)) {
            safe.insert(id);
        }
    }
    nodes.retain(|&id| quick_function(graph, id).is_some() && graph.uses(id, counter) && safe.contains(&id));
    nodes.truncate(MOST_STAGES);
    nodes
}

/// The values of a body, if it only stores, and no sum in it changes with the counter. A stage would repeat that sum.
fn plain_values(graph: &Graph, counted: Counted) -> Option<Vec<Id>> {
    let value = |statement: &Stmt| if let Stmt::Store { value, .. } = statement { Some(*value) } else { None };
    let changing = nodes_of(graph, counted.body, |id| graph.uses(id, counted.counter));

    if changing.iter().any(|&id| matches!(graph.kind(id), Kind::Reduce(..))) {
        return None;
    }
    counted.body.iter().map(value).collect()
}

impl Stager<'_> {
    /// Adds a statement to `code`, after its stages. `around` is the counter of the innermost loop around it, and
    /// `is_sure` says that it is reached in every run.
    fn statement(&mut self, mut statement: Stmt, around: Option<Var>, is_sure: bool, code: &mut Vec<Stmt>) {
        let is_counted = Counted::of(&self.program.graph, &statement).is_some();
        match &mut statement {
            Stmt::Store { value, .. } => *value = self.stage_sums(*value, around, is_sure, code),
            Stmt::If { then, .. } => *then = self.block(std::mem::take(then), around, false),
            Stmt::Loop { counter, body, .. } => {
                *body = self.block(std::mem::take(body), Some(*counter), is_sure && is_counted);
            }
            _ => {}
        }
        if let Some(counted) = Counted::of(&self.program.graph, &statement)
            && counted.passes >= FEWEST_PASSES
            && let Some(values) = plain_values(&self.program.graph, counted)
            && !calls_to_stage(&self.program.graph, &values, counted.counter).is_empty()
        {
            self.strips(counted, code);
        } else {
            code.push(statement);
        }
    }

    fn block(&mut self, statements: Vec<Stmt>, around: Option<Var>, is_sure: bool) -> Vec<Stmt> {
        let mut code = Vec::new();
        let outer = self.done_in_blocks.len();
        for statement in statements {
            deeper(|| self.statement(statement, around, is_sure, &mut code));
        }
        for id in self.done_in_blocks.drain(outer..) {
            self.done.remove(&id);
        }
        // Stores go last and stay together, so that their sums can share a loop. No stage reads what they store.
        code.sort_by_key(|statement| matches!(statement, Stmt::Store { .. }));
        code
    }

    /// A copy of a node whose sums read the arrays of their stages. Those in an arm of an IF are left as they are.
    fn stage_sums(&mut self, id: Id, around: Option<Var>, is_sure: bool, code: &mut Vec<Stmt>) -> Id {
        if let Some(&known) = self.done.get(&id) {
            return known;
        }
        let graph = &self.program.graph;
        let is_outermost = graph.free_vars(id).is_empty();
        if !graph.has_loop_or_call(id) || is_outermost && !is_sure {
            return id;
        }
        let mut operands: Vec<Id> = graph.children(id).collect();
        let copy = match graph.kind(id) {
            Kind::Reduce(..) if is_outermost => {
                let mut stages = Vec::new();
                let copy = self.sum(id, &mut stages);
                self.outermost.extend(stages);
                copy
            }
            Kind::Reduce(..) if around.is_some_and(|counter| graph.uses(id, counter)) => self.sum(id, code),
            Kind::Reduce(..) => id,
            kind => {
                let sure = if kind == Kind::If { 1 } else { operands.len() };
                for operand in &mut operands[..sure] {
                    *operand = deeper(|| self.stage_sums(*operand, around, is_sure, code));
                }
                with_operands(&mut self.program.graph, id, &operands)
            }
        };
        self.done.insert(id, copy);
        if !is_outermost {
            self.done_in_blocks.push(id);
        }
        copy
    }

    /// Adds the stages of a node to `code`, if it is a long sum, and gives the node that is left.
    fn sum(&mut self, id: Id, code: &mut Vec<Stmt>) -> Id {
        let graph = &self.program.graph;
        let [count, term, _] = graph.operands(id);
        let Kind::Reduce(Reduction::Sum, counter) = graph.kind(id) else { return id };
        let Some(passes) = graph.value(count).filter(|passes| (FEWEST_PASSES..=LONGEST_SUM).contains(passes)) else {
            return id;
        };
        let term = self.stages(&[term], counter, passes, code)[0];
        with_operands(&mut self.program.graph, id, &[count, term])
    }

    /// Adds a loop that only stores, with its stages: whole, or strip by strip and then the rest.
    fn strips(&mut self, counted: Counted, code: &mut Vec<Stmt>) {
        if counted.passes <= LONGEST_WHOLE {
            return self.part(counted, Id::ZERO, counted.passes, code);
        }
        let strips = (counted.passes / STRIP).floor();
        let graph = &mut self.program.graph;
        let (strip_counter, strip) = graph.new_var();
        let first = graph.with(strip, Op::Multiply, STRIP);
        let [count, first_left] = [strips, strips * STRIP].map(|number| graph.constant(number));
        let mut body = Vec::new();
        self.part(counted, first, STRIP, &mut body);
        code.push(Stmt::independent_loop(strip_counter, count, body));
        if counted.passes > strips * STRIP {
            self.part(counted, first_left, counted.passes - strips * STRIP, code);
        }
    }

    /// Adds some passes of a loop that only stores, from `first` on, with their stages.
    fn part(&mut self, counted: Counted, first: Id, passes: f64, code: &mut Vec<Stmt>) {
        let graph = &mut self.program.graph;
        let (counter, pass) = graph.new_var();
        let mut shift = Replacement::new([(graph.var(counted.counter), graph.binary(first, Op::Add, pass))]);
        let mut body = counted.body.to_vec();
        let mut values = Vec::new();
        for statement in &mut body {
            statement.replace_nodes(&mut |id| shift.apply(graph, id));
            if let Stmt::Store { value, .. } = statement {
                values.push(value);
            }
        }
        let whole: Vec<Id> = values.iter().map(|value| **value).collect();
        for (value, left) in values.into_iter().zip(self.stages(&whole, counter, passes, code)) {
            *value = left;
        }
        code.push(Stmt::independent_loop(counter, self.program.graph.constant(passes), body));
    }

    /// Adds the stages of some values to `code`, and gives the values with loads in place of the calls.
    fn stages(&mut self, values: &[Id], counter: Var, passes: f64, code: &mut Vec<Stmt>) -> Vec<Id> {
        let mut loads = Vec::new();
        for call in calls_to_stage(&self.program.graph, values, counter) {
            let graph = &mut self.program.graph;
            let pass = graph.var(counter);
            let argument = Replacement::new(loads.iter().copied()).apply(graph, graph.operands(call)[0]);
            let argument = Replacement::new([(pass, graph.var(self.counter))]).apply(graph, argument);
            let stage = Stage {
                call: graph.kind(call),
                argument,
                second: graph.operands(call)[1],
                count: graph.constant(passes),
            };
            let Some(buffer) = stage.found_in(graph, code).or_else(|| self.add(stage, passes, code)) else { break };
            loads.push((call, self.program.graph.load(buffer, pass)));
        }
        let mut replacement = Replacement::new(loads);
        values.iter().map(|&value| replacement.apply(&mut self.program.graph, value)).collect()
    }

    /// Adds the two loops of a stage, and gives its array, unless memory has no room for that.
    fn add(&mut self, stage: Stage, passes: f64, code: &mut Vec<Stmt>) -> Option<Buffer> {
        let buffer = self.program.new_buffer(passes as usize).ok()?;
        self.program.stages.insert(buffer);
        let graph = &mut self.program.graph;
        let offset = graph.var(self.counter);
        let stored = graph.load(buffer, offset);
        for value in [stage.argument, graph.node(stage.call, &[stored, stage.second])] {
            code.push(Stmt::independent_loop(self.counter, stage.count, vec![Stmt::Store { buffer, offset, value }]));
        }
        Some(buffer)
    }
}

/// A function of each of some arguments.
#[derive(Clone, Copy)]
struct Stage {
    call: Kind,
    argument: Id,
    /// The exponent of a power, which is the same for all.
    second: Id,
    count: Id,
}

impl Stage {
    /// The array of an equal stage near the end of some code, as when two sums have one function in common.
    fn found_in(self, graph: &Graph, code: &[Stmt]) -> Option<Buffer> {
        let store = |statement: &Stmt| match statement {
            Stmt::Loop { count, body, .. } if let [Stmt::Store { buffer, value, .. }] = body[..] => {
                (*count == self.count).then_some((buffer, value))
            }
            _ => None,
        };
        code.windows(2).rev().take(2 * MOST_STAGES).find_map(|pair| {
            let (buffer, argument) = store(&pair[0])?;
            let (same, call) = store(&pair[1])?;
            let is_in_place = same == buffer && graph.kind(graph.operands(call)[0]) == Kind::Load(buffer);
            let is_same_call = graph.kind(call) == self.call && graph.operands(call)[1] == self.second;
            (is_in_place && argument == self.argument && is_same_call).then_some(buffer)
        })
    }
}
