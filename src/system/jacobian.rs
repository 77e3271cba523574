//! The sparse matrices of a system, by symbolic differentiation. A FOR clause stays a loop.
//!
//! Each load of an unknown counts as a variable of its own; where two name the same element, their entries add up.

use super::equations::store_rows;
use super::{Model, varies, wrap};
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Graph, Id, Kind, Mode, Op, Program, Stmt, Wrt};
use crate::limits;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, Cell};

/// Differentiating a sum whole costs the square of its terms.
const LONG_SUM: usize = 32;

/// Two routines that list a matrix's entries in the same order.
#[derive(Clone, Copy)]
pub struct Matrix {
    /// Gives the host each row and column.
    pub places: Routine,
    /// Stores the values, in a buffer that must have room for them.
    pub fill: Routine,
    pub values: Buffer,
    /// The places depend on values that may change between runs, or at an event.
    pub moves: bool,
}

/// The statements of both routines.
#[derive(Default)]
struct Listing {
    places: Vec<Stmt>,
    fill: Vec<Stmt>,
}

struct Builder<'a> {
    graph: &'a mut Graph,
    by: Buffer,
    size: usize,
    values: Buffer,
    next_value: Cell,
    /// The column in hand, where a row must be taken as full.
    column: Cell,
    moves: bool,
    /// How many entries have statements of their own.
    written: usize,
}

/// The terms of a sum from the last to the first, and whether each is subtracted.
fn terms(graph: &Graph, sum: Id) -> impl Iterator<Item = (bool, Id)> {
    let mut rest = Some(sum);
    std::iter::from_fn(move || {
        let id = rest.take()?;
        let Kind::Op(op @ (Op::Add | Op::Subtract)) = graph.kind(id) else { return Some((false, id)) };
        rest = Some(graph.operands(id)[0]);
        Some((op == Op::Subtract, graph.operands(id)[1]))
    })
}

impl Builder<'_> {
    fn entry(&mut self, row: Id, column: Id, value: Id, into: &mut Listing) {
        self.written += 1;
        // An untaken branch may hold a subscript that is out of range. Its entry is zero, so any column will do.
        let column = self.clamped(column);
        self.moves |= self.graph.may_change(column);
        into.places.push(self.graph.effect(Effect::Place, &[row, column]));
        let offset = self.graph.cell(self.next_value);
        into.fill
            .extend([Stmt::Store { buffer: self.values, offset, value }, self.graph.increase(self.next_value, 1.0)]);
    }

    fn clamped(&mut self, root: Id) -> Id {
        fn clamp(graph: &mut Graph, root: Id) -> Id {
            graph.rewrite(root, &mut |graph, id| {
                let Kind::Index(extent) = graph.kind(id) else { return None };
                let subscript = clamp(graph, graph.operands(id)[0]);
                let whole = graph.call(Function::Round, &[subscript]);
                let low = graph.binary(whole, Op::Max, Id::ONE);
                let inside = graph.with(low, Op::Min, f64::from(extent));
                Some(graph.binary(inside, Op::Subtract, Id::ONE))
            })
        }
        clamp(self.graph, root)
    }

    /// Whether the elements that an expression reads can be listed before the solution is known.
    fn is_regular(&self, root: Id) -> bool {
        let (graph, mut regular) = (&*self.graph, true);
        graph.explore(root, &mut |id| {
            regular &= match graph.kind(id) {
                _ if !graph.reads(id, self.by) => return false,
                Kind::Load(buffer) if buffer == self.by => !varies(graph, graph.operands(id)[0]),
                Kind::Reduce(..) => !varies(graph, graph.operands(id)[0]),
                Kind::Invoke(formula) => !graph.reads(graph.formula(formula).body, self.by),
                _ => true,
            };
            regular
        });
        regular
    }

    fn row(&mut self, row: Id, value: Id, into: &mut Listing) {
        if self.is_regular(value) {
            return self.entries(row, value, Id::ONE, into);
        }
        let ((counter, column), count, held) =
            (self.graph.new_var(), self.graph.count(self.size), self.graph.cell(self.column));
        let mut inner = Listing { places: Vec::new(), fill: vec![self.graph.store(self.column, column)] };
        let slope = self.graph.derivative(value, Wrt::Element(self.by, held));
        self.entry(row, column, slope, &mut inner);
        into.places.push(Stmt::repeat(counter, count, inner.places));
        into.fill.push(Stmt::repeat(counter, count, inner.fill));
    }

    /// Lists the derivatives of `weight * root`, with the weight held fixed.
    fn entries(&mut self, row: Id, root: Id, weight: Id, into: &mut Listing) {
        let (graph, mut leaves, mut loops) = (&*self.graph, Vec::new(), Vec::new());
        graph.explore(root, &mut |id| {
            match graph.kind(id) {
                _ if !graph.reads(id, self.by) => {}
                Kind::Load(buffer) if buffer == self.by => leaves.push(id),
                Kind::Reduce(..) => loops.push(id),
                _ if terms(graph, id).nth(LONG_SUM).is_some() => loops.push(id),
                _ => return true,
            }
            false
        });
        // A mark hides each loop or long sum, whose own loads are dealt with term by term.
        let marks: Vec<Id> = loops.iter().map(|_| self.graph.distinct(Id::ONE)).collect();
        let exchange = |graph: &mut Graph, root: Id, from: &[Id], to: &[Id]| {
            if from.is_empty() {
                root
            } else {
                graph.rewrite(root, &mut |_, id| from.iter().position(|&old| old == id).map(|at| to[at]))
            }
        };
        let flat = exchange(self.graph, root, &loops, &marks);
        let weighted = |graph: &mut Graph, leaf: Id| {
            let slope = graph.derivative(flat, Wrt::Node(leaf));
            let slope = exchange(graph, slope, &marks, &loops);
            let product = graph.times(weight, slope);
            // A zero weight may mean an untaken branch, where the slope must not be evaluated.
            if graph.value(weight).is_some() || product == Id::ZERO {
                product
            } else {
                graph.choose(weight, product, Id::ZERO)
            }
        };
        for leaf in leaves {
            let value = weighted(self.graph, leaf);
            if value != Id::ZERO {
                self.entry(row, self.graph.operands(leaf)[0], value, into);
            }
        }
        for (&reduce, &mark) in loops.iter().zip(&marks) {
            let outer = weighted(self.graph, mark);
            let (Kind::Reduce(_, counter), [count, body, _]) = (self.graph.kind(reduce), self.graph.operands(reduce))
            else {
                for (is_negative, term) in terms(self.graph, reduce).collect::<Vec<_>>() {
                    let weight = if is_negative { self.graph.negative(outer) } else { outer };
                    limits::deeper(|| self.entries(row, term, weight, into));
                }
                continue;
            };
            let own = self.graph.term_weight(reduce);
            let (weight, mut inner) = (self.graph.times(outer, own), Listing::default());
            if weight != Id::ZERO {
                limits::deeper(|| self.entries(row, body, weight, &mut inner));
                self.moves |= self.graph.may_change(count);
                into.places.push(Stmt::repeat(counter, count, inner.places));
                into.fill.push(Stmt::repeat(counter, count, inner.fill));
            }
        }
    }
}

impl Matrix {
    /// The coefficients of the highest derivatives. Rows count equations in order; columns are places in z'.
    pub fn mass(program: &mut Program, model: &Model) -> Result<Matrix> {
        Matrix::of(program, model, SLOPE)
    }

    /// df/dz. With coupled derivatives, it is M df/dz, and the rows of the equations are as in `mass`.
    pub fn jacobian(program: &mut Program, model: &Model) -> Result<Matrix> {
        Matrix::of(program, model, STATE)
    }

    fn of(program: &mut Program, model: &Model, by: Buffer) -> Result<Matrix> {
        let (values, next_value, next_row) = (program.new_list(), program.new_cell(), program.new_cell());
        let column = program.adopt(vec![0.0]).cell(0);
        let mut builder = Builder {
            graph: &mut program.graph,
            by,
            size: model.layout.size,
            values,
            next_value,
            column,
            moves: model.has_moving_parts,
            written: 0,
        };
        let mut all = Listing {
            places: vec![builder.graph.set(next_row, model.layout.tail() as f64)],
            fill: vec![builder.graph.set(next_value, 0.0)],
        };
        for unknown in model.layout.unknowns.iter().filter(|_| by == STATE) {
            for pair in unknown.starts.windows(2) {
                let ((counter, element), count, mut inner) =
                    (builder.graph.new_var(), builder.graph.count(unknown.length()), Listing::default());
                let [row, column] = [pair[0], pair[1]].map(|start| builder.graph.with(element, Op::Add, start as f64));
                builder.entry(row, column, Id::ONE, &mut inner);
                all.places.push(Stmt::repeat(counter, count, inner.places));
                all.fill.push(Stmt::repeat(counter, count, inner.fill));
            }
        }
        for row in &model.rows {
            let (sequence, mut inner) = (builder.graph.cell(next_row), Listing::default());
            let value = if by == SLOPE { builder.graph.negative(row.value) } else { row.value };
            builder.row(row.target.unwrap_or(sequence), value, &mut inner);
            if builder.written > limits::WRITTEN_ENTRIES {
                let limit = limits::WRITTEN_ENTRIES;
                return Err(error(
                    row.span,
                    format!("written out, the system's matrix has more entries than the limit of {limit}"),
                )
                .help("make the unknowns an array function, and write their equations with FOR and SUM FOR"));
            }
            inner.places.extend(row.target.is_none().then(|| builder.graph.increase(next_row, 1.0)));
            all.places.extend(wrap(&row.wrappers, inner.places, false));
            all.fill.extend(wrap(&row.wrappers, inner.fill, false));
        }
        let moves = builder.moves;
        let name = if by == STATE { "the Jacobian" } else { "the mass matrix" };
        let places = program.routine(all.places, Mode::Checked);
        let fill = program.routine_in_pieces(all.fill, Mode::Fast);
        Ok(Matrix {
            places: program.titled(places, format!("the places of {name}")),
            fill: program.titled(fill, format!("the values of {name}")),
            values,
            moves,
        })
    }
}

/// The routine that stores df/dt in the results, whose other components stay zero.
pub fn time_derivative(program: &mut Program, model: &Model) -> Routine {
    let time = program.graph.cell(ARGUMENT);
    let code = store_rows(program, model, RESULTS, &mut |graph, value| {
        let slope = graph.derivative(value, Wrt::Node(time));
        // At a cusp in time the method does better with no slope than with an infinite one.
        let size = graph.call(Function::Abs, &[slope]);
        let finite = graph.with(size, Op::LessOrEqual, f64::MAX);
        graph.choose(finite, slope, Id::ZERO)
    });
    let routine = program.routine_in_pieces(code, Mode::Fast);
    program.titled(routine, "the derivative of the equations by time")
}
