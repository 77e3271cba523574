//! Solves the equations for their highest derivatives.
//!
//! When each holds just one, that is done symbolically. Otherwise they are M z' = b, which the code solves as it runs.

use super::elimination::eliminate;
use super::items::Items;
use super::jacobian::Matrix;
use super::unknowns::Layout;
use super::{Model, Row, SHORT_VECTOR, Wrapper, varies, within, wrap};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Effect, Graph, Id, Kind, Mode, NanGuard, Op, Program, Reduction, Stmt, Wrt};
use crate::lower::Lowerer;
use crate::source::Span;
use relmath_runtime::driver::{self, contract::*};
use relmath_runtime::memory::Memory;
use std::rc::Rc;

/// What an equation does with highest derivatives.
#[derive(Default)]
pub(super) struct Survey {
    pub derivatives: Vec<Id>,
    pub nonlinear: Option<Id>,
    /// A derivative stands inside a sum or under a condition.
    pub indirect: bool,
}

/// Finds the highest derivatives under a node, and the first operation that is not linear in them.
pub(super) fn survey(graph: &Graph, root: Id) -> Survey {
    let mut found = Survey::default();
    graph.explore(root, &mut |id| {
        let [first, second, _] = graph.operands(id).map(|operand| graph.reads(operand, SLOPE));
        let linear = match graph.kind(id) {
            _ if !graph.reads(id, SLOPE) => return false,
            Kind::Load(SLOPE) => {
                found.derivatives.push(id);
                !first
            }
            Kind::Op(Op::Add | Op::Subtract | Op::Negate) | Kind::Identity(_) => true,
            Kind::Op(Op::Multiply) => !(first && second),
            Kind::Op(Op::Divide) => !second,
            Kind::If => !first,
            Kind::Reduce(Reduction::Sum, _) => {
                found.indirect = true;
                !first
            }
            _ => false,
        };
        found.nonlinear = found.nonlinear.or((!linear).then_some(id));
        true
    });
    found
}

/// A node with zero in the place of each highest derivative.
pub(super) fn without_derivatives(graph: &mut Graph, root: Id) -> Id {
    graph.rewrite(root, &mut |graph, id| {
        if graph.kind(id) == Kind::Load(SLOPE) { Some(Id::ZERO) } else { (!graph.reads(id, SLOPE)).then_some(id) }
    })
}

/// An equation as it is written, lowered.
#[derive(Clone)]
pub(super) struct Sides {
    pub span: Span,
    pub wrappers: Vec<Wrapper>,
    pub left: Id,
    pub right: Id,
}

impl Sides {
    /// The right side less the left.
    pub fn residual(&self, graph: &mut Graph) -> Id {
        graph.site = Some(graph.new_site(self.span, None));
        graph.binary(self.right, Op::Subtract, self.left)
    }
}

/// The value that an equation gives its derivative.
pub(super) struct Solved {
    pub value: Id,
    /// What was divided by to find it, if that could be zero.
    coefficient: Option<Id>,
}

/// Solves an equation that is linear in its one highest derivative.
pub(super) fn solved_for(graph: &mut Graph, equation: &Sides, derivative: Id) -> Solved {
    if equation.left == derivative && !graph.reads(equation.right, SLOPE) {
        return Solved { value: equation.right, coefficient: None };
    }
    let residual = equation.residual(graph);
    let rest = without_derivatives(graph, residual);
    let slope = graph.derivative(residual, Wrt::Node(derivative));
    let coefficient = graph.negative(slope);
    let value = graph.over(rest, coefficient);
    let may_vanish = value != Id::ZERO && graph.value(coefficient).is_none_or(|constant| constant == 0.0);
    Solved { value, coefficient: may_vanish.then_some(coefficient) }
}

/// The failure of an equation in which the derivative at `target` has a coefficient of zero.
fn zero_coefficient(graph: &mut Graph, layout: &Layout, target: Id, span: Span) -> Id {
    let derivative = match graph.value(target) {
        Some(component) => layout.describe(component as usize, 1).0,
        None => "the highest derivative".to_owned(),
    };
    let failure = error(span, format!("the coefficient of {derivative} is zero, so this equation does not give it"))
        .help("keep the range clear of a point where it vanishes; if it is always zero, leave that term out");
    graph.fail(failure, Id::ZERO)
}

/// Lowers both sides of each equation that its clauses do not rule out.
fn lower_sides(lowerer: &mut Lowerer, items: &Items) -> Result<Vec<Sides>> {
    let mut equations = Vec::new();
    for equation in &items.equations {
        let span = equation.span;
        let mut wrappers = Vec::new();
        let sides = within(lowerer, &equation.clauses, &mut wrappers, &mut |lowerer| {
            Ok((lowerer.number(&equation.left)?, lowerer.number(&equation.right)?))
        })?;
        let Some((left, right)) = sides else { continue };
        let graph = lowerer.at(span);
        if wrappers.iter().any(|(Wrapper::For(_, id) | Wrapper::If(id))| varies(graph, *id)) {
            return Err(error(span, "the clauses of an equation cannot depend on the unknowns or their variable")
                .help("write Y' = A IF condition, ELSE B"));
        }
        equations.push(Sides { span, wrappers, left, right });
    }
    Ok(equations)
}

pub fn lower(lowerer: &mut Lowerer, items: &Items, layout: Rc<Layout>) -> Result<Model> {
    let mut equations = lower_sides(lowerer, items)?;
    let graph = lowerer.graph();
    let is_nonlinear = |equation: &Sides| {
        let residual = equation.residual(graph);
        survey(graph, residual).nonlinear.is_some()
    };
    if equations.iter().any(is_nonlinear) {
        eliminate(graph, &layout, &mut equations);
    }
    let mut rows = Vec::new();
    let mut derivatives = Vec::new();
    let mut coupled = false;
    for equation in &equations {
        let span = equation.span;
        let value = equation.residual(graph);
        let found = survey(graph, value);
        if let Some(culprit) = found.nonlinear {
            let place = graph.trail(graph.site_of(culprit)).next().unwrap_or(span);
            return Err(error(span, "this equation is not linear in its highest derivative")
                .also(place, "here")
                .help("solve it for that derivative by hand"));
        }
        if found.derivatives.is_empty() {
            let fault = error(span, "this equation holds no highest derivative of an unknown")
                .help("if it is an initial value, put INITIAL before it");
            let has_arrays = layout.unknowns.iter().any(|unknown| unknown.length() > 1 && unknown.order() > 1);
            return Err(if has_arrays {
                fault.note("all elements of an array function have the same order")
            } else {
                fault
            });
        }
        if found.derivatives.iter().any(|&derivative| varies(graph, graph.operands(derivative)[0])) {
            return Err(error(
                span,
                "the subscript of a highest derivative cannot depend on the unknowns or their variable",
            ));
        }
        coupled |= found.derivatives.len() > 1 || found.indirect;
        derivatives.push(found.derivatives[0]);
        rows.push(Row { span, wrappers: equation.wrappers.clone(), target: None, value, coefficient: None });
    }
    if !coupled {
        for ((row, equation), derivative) in rows.iter_mut().zip(&equations).zip(derivatives) {
            let target = graph.operands(derivative)[0];
            let solved = solved_for(graph, equation, derivative);
            row.target = Some(target);
            row.value = solved.value;
            row.coefficient =
                solved.coefficient.map(|coefficient| (coefficient, zero_coefficient(graph, &layout, target, row.span)));
        }
    }
    let program = &mut *lowerer.program;
    let owners = program.adopt(Vec::new());
    let system = driver::System::new(layout.size, layout.highest, Routine(0));
    let graph = &program.graph;
    let shape_moves = |row: &Row| {
        row.wrappers
            .iter()
            .map(|(Wrapper::For(_, id) | Wrapper::If(id))| *id)
            .chain(row.target)
            .any(|id| graph.may_change(id))
    };
    let mut model = Model {
        is_autonomous: !rows.iter().any(|row| graph.reads(row.value, CONTROL)),
        has_moving_parts: rows.iter().any(shape_moves),
        inline_cost: (!coupled && layout.size <= SHORT_VECTOR)
            .then(|| rows.iter().map(|row| cost(graph, row)).fold(0, usize::saturating_add)),
        claim: Routine(0),
        layout,
        system,
        rows,
        owners,
        jumps_in_time: false,
        mass: None,
        events: Vec::new(),
        inputs: Vec::new(),
    };
    if coupled {
        model.mass = Some(Matrix::mass(program, &model)?);
    }
    model.claim = claim(program, &model);
    model.system.derivative = derivative(program, &model, Mode::Fast);
    Ok(model)
}

fn cost(graph: &Graph, row: &Row) -> usize {
    let mut nodes = 1_usize;
    graph.explore(row.value, &mut |id| {
        let is_loop = matches!(graph.kind(id), Kind::Reduce(..));
        nodes = nodes.saturating_add(if is_loop {
            graph.cost(id) as usize
        } else {
            usize::from(graph.value(id).is_none())
        });
        !is_loop
    });
    let passes = |wrapper: &Wrapper| {
        if let Wrapper::For(_, count) = wrapper { graph.value(*count).unwrap_or(1.0) as usize } else { 1 }
    };
    row.wrappers.iter().map(passes).fold(nodes, usize::saturating_mul)
}

/// Notes which equation gives each highest derivative, or when coupled which equation each row is.
fn claim(program: &mut Program, model: &Model) -> Routine {
    let (mut code, next) = (Vec::new(), program.new_cell());
    let graph = &mut program.graph;
    code.push(graph.set(next, 0.0));
    for (number, row) in model.rows.iter().enumerate() {
        let sequence = graph.cell(next);
        let offset = match row.target {
            Some(target) => graph.with(target, Op::Subtract, model.layout.tail() as f64),
            None => graph.with(sequence, Op::Min, model.layout.highest as f64),
        };
        let (earlier, first, second) =
            (graph.load(model.owners, offset), graph.count(number + 1), graph.constant(-1.0 - number as f64));
        let mut body = vec![Stmt::Store { buffer: model.owners, offset, value: graph.choose(earlier, second, first) }];
        body.extend(row.target.is_none().then(|| graph.increase(next, 1.0)));
        code.extend(wrap(&row.wrappers, body, false));
    }
    let routine = program.routine(code, Mode::Checked);
    program.titled(routine, "the pairing of equations with unknowns")
}

/// Stores one value for each equation into a vector like z', and with a mass matrix solves for the tail.
pub(super) fn store_rows(
    program: &mut Program,
    model: &Model,
    buffer: relmath_runtime::memory::Buffer,
    value: &mut dyn FnMut(&mut Graph, Id) -> Id,
) -> Vec<Stmt> {
    let mut code = Vec::new();
    let next = model.mass.as_ref().map(|_| program.new_cell());
    let graph = &mut program.graph;
    code.extend(next.map(|next| graph.set(next, model.layout.tail() as f64)));
    for row in &model.rows {
        let (value, offset) =
            (value(graph, row.value), next.map(|next| graph.cell(next)).or(row.target).unwrap_or(Id::ZERO));
        let body =
            [Stmt::Store { buffer, offset, value }].into_iter().chain(next.map(|next| graph.increase(next, 1.0)));
        code.extend(wrap(&row.wrappers, body.collect(), next.is_none()));
    }
    if let Some(mass) = &model.mass {
        graph.site = Some(graph.new_site(model.rows[0].span, None));
        code.extend([Stmt::call(mass.fill), graph.effect(Effect::SolveMass(buffer), &[])]);
    }
    code
}

pub(super) fn derivative(program: &mut Program, model: &Model, mode: Mode) -> Routine {
    let (mut code, graph) = (Vec::new(), &mut program.graph);
    for unknown in &model.layout.unknowns {
        for pair in unknown.starts.windows(2) {
            let (counter, element) = graph.new_var();
            let element = if unknown.length() == 1 { Id::ZERO } else { element };
            let [offset, from] = [pair[0], pair[1]].map(|start| graph.with(element, Op::Add, start as f64));
            let copy = vec![Stmt::Store { buffer: SLOPE, offset, value: graph.load(STATE, from) }];
            code.extend(if unknown.length() == 1 {
                copy
            } else {
                vec![Stmt::independent_loop(counter, graph.count(unknown.length()), copy)]
            });
        }
    }
    if mode == Mode::Checked {
        for row in &model.rows {
            let Some((coefficient, failure)) = row.coefficient else { continue };
            let vanishes = graph.binary(coefficient, Op::Equal, Id::ZERO);
            code.extend(wrap(&row.wrappers, vec![Stmt::when(vanishes, vec![Stmt::Evaluate(failure)])], false));
        }
    }
    let mut guard = NanGuard::for_equations();
    code.extend(store_rows(program, model, SLOPE, &mut |graph, value| {
        let value = without_derivatives(graph, value);
        if mode == Mode::Checked { value } else { guard.propagate(graph, value) }
    }));
    let routine = program.routine_in_pieces(code, mode);
    program.titled(routine, if mode == Mode::Checked { "the equations, with checks" } else { "the equations" })
}

impl Model {
    /// The routine that `check_owners` needs run first, with its buffer made ready.
    pub fn prepare_claim(&self, memory: &mut Memory) -> Result<Routine> {
        memory.replace(self.owners, Program::zeros(self.layout.highest + 1)?);
        Ok(self.claim)
    }

    /// Checks that each highest derivative has one equation. `matched` gives each coupled row its derivative.
    pub fn check_owners(&self, memory: &Memory, matched: Option<&[Option<usize>]>) -> Result<()> {
        let (owners, layout) = (&memory[self.owners], &self.layout);
        let span_of = |owner: f64| self.rows[owner.abs() as usize - 1].span;
        let (missing, doubled) = match matched {
            Some(matched) => {
                let mut claimed = vec![false; layout.highest];
                matched.iter().flatten().for_each(|&column| claimed[column] = true);
                if let Some(extra) =
                    matched.iter().position(Option::is_none).filter(|_| claimed.iter().all(|&claimed| claimed))
                {
                    let message = format!(
                        "there are {} equations for {} highest derivatives, so one has two equations",
                        matched.len(),
                        layout.highest
                    );
                    return Err(error(span_of(owners[extra.min(layout.highest)]), message));
                }
                (claimed.iter().position(|&claimed| !claimed), None)
            }
            None => (
                owners[..layout.highest].iter().position(|&owner| owner == 0.0),
                owners.iter().position(|&owner| owner < 0.0),
            ),
        };
        if let Some(element) = doubled {
            return Err(error(
                span_of(owners[element]),
                format!("{} has two equations", layout.describe(layout.tail() + element, 1).0),
            ));
        }
        missing.map_or(Ok(()), |element| {
            let (name, span) = layout.describe(layout.tail() + element, 1);
            Err(error(span, format!("{name} has no equation")))
        })
    }

    /// Marks the equation that governs a component of z.
    pub fn blame(&self, failure: Diagnostic, memory: &Memory, component: usize) -> Diagnostic {
        let unknown = self.layout.unknowns.iter().find_map(|unknown| {
            let start = unknown.starts.iter().find(|&&start| (start..start + unknown.length()).contains(&component))?;
            Some(unknown.place(unknown.order()).1 + component - start - self.layout.tail())
        });
        let owner = unknown.filter(|_| self.mass.is_none()).map(|element| memory[self.owners][element] as usize);
        let span: Span = owner
            .and_then(|owner| self.rows.get(owner.wrapping_sub(1)))
            .map_or(self.layout.describe(component, 0).1, |row| row.span);
        failure.also(span, format!("the equation for {}", self.layout.describe(component, 0).0))
    }
}
