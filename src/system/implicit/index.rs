//! Differentiates constraints until the equations determine the highest derivatives (Pantelides, 1988).
//!
//! When some equations have too few highest derivatives to share, they are all differentiated, and the orders of those
//! unknowns rise by one. An equation with clauses is dealt with as a whole, and so is an array function, so that loops
//! stay loops.

use super::{Chain, Remedy, combinations};
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::ir::{Graph, Id, Kind, Op, Wrt};
use crate::lower::Lowerer;
use crate::system::delays::Delays;
use crate::system::items::Items;
use crate::system::layout::Layout;
use crate::system::matching::Matching;
use crate::system::residuals::{self, Residual};
use crate::system::scope::Scope;
use relmath_runtime::driver::contract::{SLOPE, STATE};
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// No equation is differentiated more often. Mechanics needs two, and the size of the result may double each time.
const MOST_DIFFERENTIATIONS: usize = 8;

/// A derivative of an unknown that a node loads.
struct Read {
    unknown: usize,
    order: usize,
}

/// What a node reads, if it is a load of z or z'. The slope of a lower derivative counts as the next one.
fn read_by(graph: &mut Graph, layout: &Layout, id: Id) -> Option<Read> {
    let Kind::Load(buffer @ (STATE | SLOPE)) = graph.kind(id) else { return None };
    let first = graph.lowest_offset(graph.operands(id)[0])?;
    let (unknown, order) = layout.locate(first);
    let is_algebraic = layout.unknowns[unknown].is_algebraic;
    Some(Read { unknown, order: order + usize::from(buffer == SLOPE && !is_algebraic) })
}

/// The unknowns that an equation holds: all of them, or only those of which it holds the highest derivative.
fn unknowns_in(graph: &mut Graph, layout: &Layout, equation: &Residual, only_highest: bool) -> Vec<usize> {
    let mut loads = Vec::new();
    let value = equation.value(graph);
    graph.explore(value, &mut |id| {
        if matches!(graph.kind(id), Kind::Load(_)) {
            loads.push(id);
        }
        graph.reads(id, SLOPE) || !only_highest && graph.reads(id, STATE)
    });
    let reads = loads.into_iter().filter_map(|id| read_by(graph, layout, id));
    let wanted = |read: &Read| !only_highest || read.order == layout.unknowns[read.unknown].order();
    let mut unknowns: Vec<usize> = reads.filter(wanted).map(|read| read.unknown).collect();
    unknowns.sort_unstable();
    unknowns.dedup();
    unknowns
}

/// A node of one layout as another has it.
fn moved(graph: &mut Graph, root: Id, [from, to]: [&Layout; 2]) -> Id {
    graph.rewrite(root, &mut |graph, id| {
        if !graph.reads(id, STATE) && !graph.reads(id, SLOPE) {
            return Some(id);
        }
        let Read { unknown, order } = read_by(graph, from, id)?;
        let offset = graph.operands(id)[0];
        let (_, old_order) = from.locate(graph.lowest_offset(offset)?);
        let (buffer, start) = to.unknowns[unknown].place(order);
        let element = moved(graph, offset, [from, to]);
        let offset = graph.with(element, Op::Add, start as f64 - from.unknowns[unknown].starts[old_order] as f64);
        Some(graph.load(buffer, offset))
    })
}

/// The derivative by time of a node that holds no highest derivative.
fn differentiated(graph: &mut Graph, layout: &Layout, root: Id) -> Id {
    let slope = graph.derivative(root, Wrt::Time);
    moved(graph, slope, [layout, layout])
}

fn matching(layout: &Layout) -> Matching {
    Matching::new(layout.unknowns.iter().map(|unknown| unknown.length()).collect())
}

/// Refuses equations that cannot determine the unknowns, however they are differentiated.
fn check_counts(graph: &mut Graph, layout: &Layout, chains: &[Chain]) -> Result<()> {
    let mut matching = matching(layout);
    let mut surplus = None;
    for (number, chain) in chains.iter().enumerate() {
        let unknowns = unknowns_in(graph, layout, chain.top(), false);
        if matching.add(unknowns, chain.instances) < chain.instances {
            surplus.get_or_insert(number);
        }
    }
    let undetermined: Vec<_> = matching.unserved().map(|(unknown, count)| (&layout.unknowns[unknown], count)).collect();
    let names: Vec<String> = undetermined
        .iter()
        .map(|&(unknown, count)| match count == unknown.length() {
            true => unknown.name.name.to_string(),
            false => format!("{} of {}", counted(count, "element"), unknown.name.name),
        })
        .collect();
    let equations = counted(chains.iter().map(|chain| chain.instances).sum(), "equation");
    let tally = format!("the system has {equations} for {}", counted(layout.highest, "unknown"));
    let left = format!("the equations leave {} undetermined", names.join(", "));
    match (surplus, undetermined.first()) {
        (None, None) => Ok(()),
        (None, Some((unknown, _))) => Err(error(unknown.name.span, left)
            .note(tally)
            .help("add an equation, or give a value to a name that is no unknown")),
        (Some(number), _) => {
            let fault = too_many(chains, number, matching.crowd(number).1).note(tally);
            Err(if undetermined.is_empty() { fault } else { fault.note(left) })
        }
    }
}

fn too_many(chains: &[Chain], number: usize, rivals: Vec<usize>) -> Diagnostic {
    /// More would fill the screen.
    const RIVALS_SHOWN: usize = 4;
    let mut fault =
        error(chains[number].top().span, "this equation is one too many: others determine all of its unknowns");
    for rival in rivals.into_iter().filter(|&rival| rival != number).take(RIVALS_SHOWN) {
        fault = fault.also(chains[rival].top().span, "this is one of them");
    }
    fault.help(
        "if it is an initial value, put INITIAL before it; if it is to give a name its value, give that name none",
    )
}

/// Differentiates equations and raises orders, until each highest derivative can have an equation of its own.
fn differentiate_constraints(
    lowerer: &mut Lowerer,
    mut layout: Rc<Layout>,
    chains: &mut [Chain],
) -> Result<Rc<Layout>> {
    loop {
        let graph = lowerer.graph();
        let mut matching = matching(&layout);
        let mut unplaced = Vec::new();
        for (number, chain) in chains.iter().enumerate() {
            if matching.add(unknowns_in(graph, &layout, chain.top(), true), chain.instances) < chain.instances {
                unplaced.push(number);
            }
        }
        if unplaced.is_empty() {
            return Ok(layout);
        }
        let mut raised = FxHashSet::default();
        let mut crowded = FxHashSet::default();
        for &number in &unplaced {
            let (unknowns, equations) = matching.crowd(number);
            raised.extend(unknowns);
            crowded.extend(equations);
        }
        let higher = Rc::new(layout.with_higher_orders(&raised)?);
        for (number, chain) in chains.iter_mut().enumerate() {
            let span = chain.top().span;
            let graph = lowerer.at(span);
            for residual in &mut chain.derivatives {
                let reads_whole_arrays = |id| matches!(graph.kind(id), Kind::Invoke(formula) if graph.reads(graph.formula(formula).body, STATE));
                if [residual.left, residual.right].iter().any(|&side| graph.reaches(side, &reads_whole_arrays)) {
                    return Err(error(
                        span,
                        "in a system with constraints, a recursive formula must take the unknowns as its arguments",
                    ));
                }
                [residual.left, residual.right] =
                    [residual.left, residual.right].map(|side| moved(graph, side, [&layout, &higher]));
            }
            if !crowded.contains(&number) {
                continue;
            }
            if chain.derivatives.len() > MOST_DIFFERENTIATIONS {
                let message = format!(
                    "this equation would have to be differentiated more often than the limit of {MOST_DIFFERENTIATIONS} times"
                );
                return Err(error(chain.top().span, message)
                    .note("all elements of an array function have the same order")
                    .help("give the algebraic unknowns, such as forces of constraint, an array of their own"));
            }
            let top = chain.top().clone();
            let [left, right] = [top.left, top.right].map(|side| differentiated(graph, &higher, side));
            chain.derivatives.push(Residual { left, right, ..top });
            lowerer.check_size(span)?;
        }
        layout = higher;
    }
}

/// Lowers the equations of a system that is not an ordinary one, and gives them with the layout that they then need.
/// `delays` gets what they read of the past.
pub(in crate::system) fn reduce(
    lowerer: &mut Lowerer,
    items: &Items,
    layout: Rc<Layout>,
    delays: &mut Option<Delays>,
) -> Result<(Rc<Layout>, Vec<Chain>)> {
    let scope = Rc::new(Scope::new(layout.clone()).with_past(items, None));
    let mut chains = lowerer.with_context(scope.clone(), |lowerer| -> Result<Vec<Chain>> {
        let mut chains = Vec::new();
        for (number, equation) in items.equations.iter().enumerate() {
            let Some(residual) = residuals::lower_one(lowerer, equation)? else { continue };

            chains.push(Chain::new(
                residual,
                items.structure.as_ref().map_or(1, |structure| structure.instances[number]),
            ));
        }
        Ok(chains)
    })?;
    // Formulas that were lowered for this layout must not serve another.
    lowerer.forget_formulas();
    if items.remedy == Some(Remedy::Combinations) {
        chains = combinations::expose_constraints(lowerer, &chains)?;
    }
    check_counts(lowerer.graph(), &layout, &chains)?;
    let reduced = differentiate_constraints(lowerer, layout.clone(), &mut chains)?;
    *delays = scope.delays();
    if let Some(delays) = delays
        && !Rc::ptr_eq(&reduced, &layout)
    {
        return Err(error(
            delays.span,
            "delays cannot be combined with constraints that raise the order of an unknown",
        )
        .help("differentiate the constraints by hand"));
    }
    let layout = reduced;
    Ok((layout, chains))
}
