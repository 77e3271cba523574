//! Finds the switches that a solution can slide along: those whose crossing changes the rate at which they are neared.

use crate::ir::{Graph, Id, Kind, Op, Wrt};
use crate::limits::deeper;
use crate::system::explicit::Equation;
use crate::system::layout::Layout;
use relmath_runtime::driver::contract::{ARGUMENT, STATE};
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;

/// The weights come from an elimination that is written out, so the surfaces must be few. The first ones count.
const MOST_SURFACES: usize = 32;

/// z', as a node for each component.
pub struct Field {
    pub slopes: Vec<Id>,
}

impl Field {
    /// That of equations which have been written out.
    pub fn new(graph: &mut Graph, layout: &Layout, equations: &[Equation]) -> Field {
        let mut slopes = vec![Id::ZERO; layout.size];
        for unknown in &layout.unknowns {
            for pair in unknown.starts.windows(2) {
                for element in 0..unknown.length() {
                    slopes[pair[0] + element] = graph.cell(STATE.cell(pair[1] + element));
                }
            }
        }
        for equation in equations {
            if let Some(component) = equation.target.and_then(|target| graph.value(target)) {
                slopes[component as usize] = equation.value;
            }
        }
        Field { slopes }
    }
}

/// Where a gap is zero.
pub struct Surface {
    /// The two sides whose difference is the gap.
    sides: [Id; 2],
    pub gap: Id,
    /// The gap's slope by each component of z that it reads, and by time.
    pub gradient: Vec<(usize, Id)>,
    pub by_time: Id,
    /// The equations test for equality there, and so may say themselves what holds on the surface.
    pub has_own_law: bool,
}

/// The two sides that a node compares, if it is a switch on the unknowns.
fn compared(graph: &Graph, id: Id) -> Option<[Id; 2]> {
    let [a, b, _] = graph.operands(id);
    let sides = match graph.kind(id) {
        Kind::Op(op) if op.is_comparison() => [a, b],
        Kind::Op(Op::Call(Function::Sign)) => [a, Id::ZERO],
        _ => return None,
    };
    let is_switch = a != b && graph.reads(id, STATE) && graph.free_vars(id).is_empty();
    is_switch.then(|| plainest(graph, sides))
}

/// The sides with any difference or negation taken apart, so that `SIGN(V - W)` and `W < V` have the same ones.
fn plainest(graph: &Graph, sides: [Id; 2]) -> [Id; 2] {
    let apart = |id: Id| match (graph.kind(id), graph.operands(id)) {
        (Kind::Op(Op::Subtract), [a, b, _]) => Some([a, b]),
        (Kind::Op(Op::Negate), [a, ..]) => Some([Id::ZERO, a]),
        _ => None,
    };
    match sides {
        [left, Id::ZERO] if let Some(inner) = apart(left) => plainest(graph, inner),
        [Id::ZERO, right] if let Some([a, b]) = apart(right) => plainest(graph, [b, a]),
        _ => sides,
    }
}

impl Surface {
    /// Gives nothing if the gap has no gradient that can be listed.
    fn new(graph: &mut Graph, sides: [Id; 2]) -> Option<Surface> {
        let gap = graph.minus(sides[0], sides[1]);
        let mut loads = Vec::new();
        let mut is_regular = true;
        graph.explore(gap, &mut |id| {
            match graph.kind(id) {
                Kind::Load(STATE) => loads.push(id),
                Kind::Invoke(formula) => is_regular &= !graph.reads(graph.formula(formula).body, STATE),
                _ => {}
            }
            graph.reads(id, STATE)
        });
        let mut gradient = Vec::new();
        for load in loads {
            let component = graph.value(graph.operands(load)[0])? as usize;
            gradient.push((component, graph.derivative(gap, Wrt::Node(load))));
        }
        let time = graph.cell(ARGUMENT);
        let by_time = graph.derivative(gap, Wrt::Node(time));
        is_regular.then_some(Surface { sides, gap, gradient, by_time, has_own_law: false })
    }

    /// How fast the gap changes as z moves by these amounts, time aside.
    pub fn along(&self, graph: &mut Graph, amount: &mut dyn FnMut(&mut Graph, usize) -> Id) -> Id {
        let mut sum = Id::ZERO;
        for &(component, slope) in &self.gradient {
            let amount = amount(graph, component);
            let term = graph.times(slope, amount);
            sum = graph.plus(sum, term);
        }
        sum
    }

    /// Whether the surface compares these sides: 1 in the same order, and -1 in the other.
    fn orientation(&self, [a, b]: [Id; 2]) -> Option<f64> {
        if self.sides == [a, b] { Some(1.0) } else { (self.sides == [b, a]).then_some(-1.0) }
    }
}

/// Copies nodes with some surfaces held on a side.
pub struct Holding<'a> {
    surfaces: &'a [Surface],
    /// For each surface, a node that is 1 or -1 to hold it above or below, and zero to leave it free.
    sides: Vec<Id>,
    done: FxHashMap<Id, Id>,
}

impl<'a> Holding<'a> {
    pub fn new(surfaces: &'a [Surface], sides: Vec<Id>) -> Holding<'a> {
        Holding { surfaces, sides, done: FxHashMap::default() }
    }

    pub fn apply(&mut self, graph: &mut Graph, root: Id) -> Id {
        if let Some(&known) = self.done.get(&root) {
            return known;
        }
        let copy = graph.rewrite(root, &mut |graph, id| {
            if !graph.holds_decision(id) {
                return Some(id);
            }
            let compared = compared(graph, id)?;
            let mut numbered = self.surfaces.iter().enumerate();
            let (number, orientation) =
                numbered.find_map(|(number, surface)| Some((number, surface.orientation(compared)?)))?;
            let free = deeper(|| self.apply(graph, self.surfaces[number].gap));
            let gap = graph.choose(self.sides[number], self.sides[number], free);
            let gap = if orientation > 0.0 { gap } else { graph.negative(gap) };
            Some(graph.node(graph.kind(id), &[gap, Id::ZERO][..graph.children(id).count()]))
        });
        self.done.insert(root, copy);
        copy
    }
}

/// The surfaces of a field.
pub fn find(graph: &mut Graph, field: &Field) -> Vec<Surface> {
    let mut switches = Vec::new();
    for &slope in &field.slopes {
        graph.explore(slope, &mut |id| {
            if let Some(sides) = compared(graph, id) {
                switches.push((sides, matches!(graph.kind(id), Kind::Op(Op::Equal | Op::Unequal))));
            }
            graph.holds_decision(id)
        });
    }
    let mut surfaces: Vec<Surface> = Vec::new();
    for (sides, is_equality) in switches {
        if let Some(known) = surfaces.iter_mut().find(|known| known.orientation(sides).is_some()) {
            known.has_own_law |= is_equality;
        } else if surfaces.len() < MOST_SURFACES
            && let Some(surface) = Surface::new(graph, sides)
            && steers_itself(graph, field, &surface)
        {
            surfaces.push(Surface { has_own_law: is_equality, ..surface });
        }
    }
    surfaces
}

/// Whether the rate of a gap depends on its own side.
fn steers_itself(graph: &mut Graph, field: &Field, surface: &Surface) -> bool {
    let is_own = |id| compared(graph, id).is_some_and(|sides| surface.orientation(sides).is_some());
    surface
        .gradient
        .iter()
        .any(|&(component, slope)| slope != Id::ZERO && graph.reaches(field.slopes[component], &is_own))
}
