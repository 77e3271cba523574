//! Replaces highest derivatives that other equations give by their values, so that they may stand in any function.

use super::clauses::{Wrapper, varies};
use super::layout::Layout;
use super::residuals::{Residual, without_derivatives};
use crate::diagnostic::error;
use crate::ir::{Graph, Id, Kind, Op, Reduction, Var, Wrt};
use relmath_runtime::driver::contract::SLOPE;
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;

/// Up to this many coupled equations are solved by determinants, whose size doubles with each one more.
const MOST_COUPLED: usize = 8;

/// A solved equation: for each value of its clauses, the element of z' at `target` is `value`.
struct Given {
    wrappers: Vec<Wrapper>,
    target: Id,
    value: Id,
}

/// An equation without clauses that is linear in its highest derivatives.
struct Linear {
    /// Among the equations that are waiting.
    position: usize,
    residual: Id,
    derivatives: Vec<Id>,
}

struct Eliminator<'a> {
    graph: &'a mut Graph,
    layout: &'a Layout,
    /// The solved equations of each unknown.
    given: Vec<Vec<Given>>,
}

/// Rewrites the equations, each after those that it needs. One that cannot be made linear is left as it is.
pub(super) fn eliminate(graph: &mut Graph, layout: &Layout, equations: &mut [Residual]) {
    let given = layout.unknowns.iter().map(|_| Vec::new()).collect();
    let mut eliminator = Eliminator { graph, layout, given };
    let mut waiting: Vec<&mut Residual> = equations.iter_mut().collect();
    loop {
        let before = waiting.len();
        waiting.retain_mut(|equation| !eliminator.solve(equation, false));
        if waiting.len() < before || eliminator.solve_coupled(&mut waiting) {
            continue;
        }
        // Only now is it safe to guess that the solved equations of an array cover the elements that are read.
        match waiting.iter_mut().position(|equation| eliminator.solve(equation, true)) {
            Some(solved) => _ = waiting.remove(solved),
            None => return,
        }
    }
}

impl Eliminator<'_> {
    /// An offset with one of its subscripts at its second value, and the others at their first.
    fn corner(&mut self, offset: Id, raised: Option<Id>) -> Option<f64> {
        let corner = self.graph.rewrite(offset, &mut |graph, id| match graph.kind(id) {
            _ if Some(id) == raised => Some(Id::ONE),
            Kind::Index(_) | Kind::Var(_) => Some(Id::ZERO),
            _ => None,
        });
        self.graph.value(corner)
    }

    /// The number of the unknown whose highest derivative a node loads.
    fn unknown_of(&mut self, derivative: Id) -> Option<usize> {
        let component = self.corner(self.graph.operands(derivative)[0], None)? as usize;
        let later = self.layout.unknowns.partition_point(|unknown| unknown.place(unknown.order()).1 <= component);
        later.checked_sub(1)
    }

    /// Whether the solved equations of an unknown are sure to number as many as its elements.
    fn is_complete(&self, unknown: usize) -> bool {
        let passes = |wrapper: &Wrapper| self.graph.value(wrapper.node()).unwrap_or(0.0);
        let instances = |given: &Given| given.wrappers.iter().map(passes).product::<f64>();
        self.given[unknown].iter().map(instances).sum::<f64>() >= self.layout.unknowns[unknown].length() as f64
    }

    /// The pass of a loop at which `target` can equal `offset`, if a subscript moves evenly with that loop alone.
    fn pass_towards(&mut self, counter: Var, target: Id, offset: Id, start: usize) -> Option<Id> {
        let mut found = None;
        self.graph.explore(target, &mut |id| {
            let Kind::Index(extent) = self.graph.kind(id) else { return true };
            if self.graph.free_vars(id) == [counter] {
                found = Some((id, f64::from(extent)));
            }
            false
        });
        let (index, extent) = found?;
        let stride = self.corner(target, Some(index))? - self.corner(target, None)?;
        let graph = &mut *self.graph;
        let subscript = graph.operands(index)[0];
        let node = graph.var(counter);
        let step = graph.affine_slope(subscript, node).filter(|&step| step != 0.0)?;
        let first = graph.substitute(subscript, counter, Id::ZERO);
        let element = graph.with(offset, Op::Subtract, start as f64);
        let strides = graph.with(element, Op::Divide, stride);
        let strides = graph.call(Function::Floor, &[strides]);
        let wanted = graph.with(strides, Op::Call(Function::Mod), extent);
        let wanted = graph.with(wanted, Op::Add, 1.0);
        let distance = graph.minus(wanted, first);
        let pass = graph.with(distance, Op::Divide, step);
        Some(graph.call(Function::Round, &[pass]))
    }

    /// Whether one of an unknown's solved equations gives the element at `offset`, and the value if it does.
    fn instance(&mut self, unknown: usize, number: usize, offset: Id) -> (Id, Id) {
        let Given { ref wrappers, target, mut value } = self.given[unknown][number];
        let member = &self.layout.unknowns[unknown];
        let start = member.place(member.order()).1;
        let mut applies = self.graph.binary(target, Op::Equal, offset);
        for wrapper in wrappers.clone().into_iter().rev() {
            let (counter, count) = match wrapper {
                Wrapper::For(counter, count) => (counter, count),
                Wrapper::If(condition) => {
                    applies = self.graph.choose(condition, applies, Id::ZERO);
                    continue;
                }
            };
            let pass = self.pass_towards(counter, target, offset, start).unwrap_or_else(|| {
                let (fresh, node) = self.graph.new_var();
                let test = self.graph.substitute(applies, counter, node);
                self.graph.reduce(Reduction::First, fresh, count, test)
            });
            let graph = &mut *self.graph;
            value = graph.substitute(value, counter, pass);
            applies = graph.substitute(applies, counter, pass);
            for inside in [graph.binary(pass, Op::Less, count), graph.binary(Id::ZERO, Op::LessOrEqual, pass)] {
                applies = graph.choose(inside, applies, Id::ZERO);
            }
        }
        (applies, value)
    }

    /// The value of a derivative, if the equations solved so far are sure to give it, or with `guess` if they may.
    fn value_of(&mut self, derivative: Id, reader: &Residual, guess: bool) -> Option<Id> {
        let unknown = self.unknown_of(derivative)?;
        let offset = self.graph.operands(derivative)[0];
        let mut cases = Vec::new();
        for number in 0..self.given[unknown].len() {
            match self.instance(unknown, number, offset) {
                (Id::ONE, value) => return Some(value),
                (Id::ZERO, _) => {}
                case => cases.push(case),
            }
        }
        if cases.is_empty() || !(guess || self.is_complete(unknown)) {
            return None;
        }
        let missing = error(reader.span, "this equation needs a highest derivative that no other gives before it")
            .help("check that each element has one equation, which is linear in its own highest derivative");
        let missing = self.graph.fail(missing, Id::ZERO);
        Some(
            cases.into_iter().fold(missing, |otherwise, (applies, value)| self.graph.choose(applies, value, otherwise)),
        )
    }

    /// The equation with each derivative but `own` replaced by its value, where that is known.
    fn reduced(&mut self, equation: &Residual, own: Option<Id>, guess: bool) -> Residual {
        let mut values = FxHashMap::default();
        for derivative in equation.survey(self.graph).derivatives {
            if Some(derivative) != own
                && let Some(value) = self.value_of(derivative, equation, guess)
            {
                values.insert(derivative, value);
            }
        }
        let [left, right] = [equation.left, equation.right].map(|side| {
            self.graph.rewrite(side, &mut |graph, id| {
                if graph.reads(id, SLOPE) { values.get(&id).copied() } else { Some(id) }
            })
        });
        Residual { left, right, ..equation.clone() }
    }

    /// Solves an equation if just one of its derivatives is still to be found, and tells whether it did.
    fn solve(&mut self, equation: &mut Residual, guess: bool) -> bool {
        if !guess {
            let reduced = self.reduced(equation, None, false);
            // With no derivative left it is a second equation, which is reported as it was written.
            if [reduced.left, reduced.right].iter().any(|&side| self.graph.reads(side, SLOPE)) {
                *equation = reduced;
            }
            return self.record(equation);
        }
        for own in equation.survey(self.graph).derivatives.into_iter().rev() {
            let reduced = self.reduced(equation, Some(own), true);
            if self.record(&reduced) {
                *equation = reduced;
                return true;
            }
        }
        false
    }

    /// Notes what an equation gives, if it is linear in a single derivative.
    fn record(&mut self, equation: &Residual) -> bool {
        let found = equation.survey(self.graph);
        let [derivative] = found.derivatives[..] else { return false };
        let target = self.graph.operands(derivative)[0];
        if !found.nonlinear.is_empty() || found.is_summed || varies(self.graph, target) {
            return false;
        }
        let Some(unknown) = self.unknown_of(derivative) else { return false };
        let value = equation.solved_for(self.graph, derivative).value;
        self.given[unknown].push(Given { wrappers: equation.wrappers.clone(), target, value });
        true
    }

    /// Solves one small group of linear equations that has as many members as derivatives, if there is one.
    fn solve_coupled(&mut self, waiting: &mut Vec<&mut Residual>) -> bool {
        let mut linear = Vec::new();
        for (position, equation) in waiting.iter().enumerate() {
            let found = equation.survey(self.graph);
            let is_fixed = |&derivative: &Id| self.graph.value(self.graph.operands(derivative)[0]).is_some();
            if found.nonlinear.is_empty() && equation.wrappers.is_empty() && found.derivatives.iter().all(is_fixed) {
                linear.push(Linear { position, residual: equation.value(self.graph), derivatives: found.derivatives });
            }
        }
        for seed in &linear {
            let mut derivatives = seed.derivatives.clone();
            while !derivatives.is_empty() && derivatives.len() <= MOST_COUPLED {
                let is_inside = |held: &[Id]| !held.is_empty() && held.iter().all(|id| derivatives.contains(id));
                let group: Vec<_> = linear.iter().filter(|member| is_inside(&member.derivatives)).collect();
                if group.len() == derivatives.len() {
                    let residuals: Vec<Id> = group.iter().map(|member| member.residual).collect();
                    self.record_by_determinants(&residuals, &derivatives);
                    for member in group.into_iter().rev() {
                        waiting.remove(member.position);
                    }
                    return true;
                }
                let touching =
                    linear.iter().filter(|member| member.derivatives.iter().any(|id| derivatives.contains(id)));
                let Some(&more) = touching.flat_map(|member| &member.derivatives).find(|id| !derivatives.contains(id))
                else {
                    break;
                };
                derivatives.push(more);
            }
        }
        false
    }

    /// Cramer's rule. The equations themselves stay coupled, and are solved with pivoting as the code runs.
    fn record_by_determinants(&mut self, residuals: &[Id], derivatives: &[Id]) {
        let graph = &mut *self.graph;
        let mut columns: Vec<Vec<Id>> = Vec::new();
        for &derivative in derivatives {
            columns.push(residuals.iter().map(|&residual| graph.derivative(residual, Wrt::Node(derivative))).collect());
        }
        let rests: Vec<Id> = residuals.iter().map(|&residual| without_derivatives(graph, residual)).collect();
        let whole = determinant(graph, &columns);
        for (column, &derivative) in derivatives.iter().enumerate() {
            let mut replaced = columns.clone();
            replaced[column] = rests.clone();
            let part = determinant(self.graph, &replaced);
            let part = self.graph.negative(part);
            let value = self.graph.over(part, whole);
            if let Some(unknown) = self.unknown_of(derivative) {
                let target = self.graph.operands(derivative)[0];
                self.given[unknown].push(Given { wrappers: Vec::new(), target, value });
            }
        }
    }
}

/// Expands by minors. Each set of rows, as a mask, has the minor of as many of the last columns.
fn determinant(graph: &mut Graph, columns: &[Vec<Id>]) -> Id {
    let size = columns.len();
    let mut minors = vec![Id::ONE];
    for rows in 1..1_usize << size {
        let column = &columns[size - rows.count_ones() as usize];
        let mut total = Id::ZERO;
        for (place, row) in (0..size).filter(|row| rows & 1 << row != 0).enumerate() {
            let term = graph.times(column[row], minors[rows ^ 1 << row]);
            total = if place % 2 == 0 { graph.plus(total, term) } else { graph.minus(total, term) };
        }
        minors.push(total);
    }
    minors[minors.len() - 1]
}
