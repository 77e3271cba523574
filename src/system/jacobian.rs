//! The sparse matrices of a system, by symbolic differentiation. A FOR clause stays a loop.
//!
//! Each load of an unknown counts as a variable of its own; where two name the same element, their entries add up.
//! A sum that many equations share is a variable too, with a column and a row after those of the unknowns.

use super::clauses::{Wrapper, varies, wrap};
use super::explicit::ExplicitForm;
use super::shared_sums::{Loop, SharedSum, SharedSums};
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Graph, Id, Kind, Mode, Op, Program, Stmt, Var, Wrt};
use crate::limits;
use crate::source::Span;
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
    /// How many shared sums have rows and columns of their own. The entries of those rows are listed last.
    pub sums: usize,
}

/// The statements of both routines.
#[derive(Default)]
struct Listing {
    places: Vec<Stmt>,
    fill: Vec<Stmt>,
}

impl Listing {
    /// Adds the entries of `inner` for each pass of a loop.
    fn add_loop(&mut self, counter: Var, count: Id, inner: Listing) {
        self.places.push(Stmt::repeat(counter, count, inner.places));
        self.fill.push(Stmt::repeat(counter, count, inner.fill));
    }
}

struct Builder<'a> {
    graph: &'a mut Graph,
    /// The buffer whose elements are the columns.
    by: Buffer,
    size: usize,
    values: Buffer,
    next_value: Cell,
    /// The column in hand, where a row must be taken as full.
    column: Cell,
    moves: bool,
    /// How many entries have statements of their own.
    written: usize,
    /// The loops around the entries in hand, outermost first.
    around: Vec<Loop>,
    sums: SharedSums,
    /// For each shared sum: whether its column has any place, and whether it has any value but zero. A clause or a
    /// condition may rule a sum out, and its slopes must then not be evaluated.
    is_placed: Buffer,
    is_felt: Buffer,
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

/// Whether a node is a sum that is written out, and must be differentiated term by term.
fn is_long_sum(graph: &Graph, id: Id) -> bool {
    terms(graph, id).nth(LONG_SUM).is_some()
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

    /// The rows that say that the slope of each lower derivative is the next one.
    fn lower_derivatives(&mut self, form: &ExplicitForm, into: &mut Listing) {
        for unknown in &form.layout.unknowns {
            for pair in unknown.starts.windows(2) {
                let (counter, element) = self.graph.new_var();
                let count = self.graph.count(unknown.length());
                let [row, column] = [pair[0], pair[1]].map(|start| self.graph.with(element, Op::Add, start as f64));
                let mut inner = Listing::default();
                self.entry(row, column, Id::ONE, &mut inner);
                into.add_loop(counter, count, inner);
            }
        }
    }

    /// An offset whose subscripts are kept in range, where they would otherwise fail.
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
        let graph = &*self.graph;
        let mut regular = true;
        graph.explore(root, &mut |id| {
            regular &= match graph.kind(id) {
                _ if !graph.reads(id, self.by) || self.sums.is_waiting(id) => return false,
                Kind::Load(buffer) if buffer == self.by => !varies(graph, graph.operands(id)[0]),
                Kind::Reduce(..) => !varies(graph, graph.operands(id)[0]),
                Kind::Invoke(formula) => !graph.reads(graph.formula(formula).body, self.by),
                _ => true,
            };
            regular
        });
        regular
    }

    /// Lists the entries of one equation.
    fn row(&mut self, row: Id, value: Id, into: &mut Listing) {
        if self.is_regular(value) {
            return self.entries(row, value, Id::ONE, into);
        }
        // The row may have an entry in any column.
        let (counter, column) = self.graph.new_var();
        let count = self.graph.count(self.size);
        let held = self.graph.cell(self.column);
        let mut inner = Listing { places: Vec::new(), fill: vec![self.graph.store(self.column, column)] };
        let slope = self.graph.derivative(value, Wrt::Element(self.by, held));
        self.entry(row, column, slope, &mut inner);
        into.add_loop(counter, count, inner);
    }

    /// Lists the derivatives of `weight * root`, with the weight held fixed.
    fn entries(&mut self, row: Id, root: Id, weight: Id, into: &mut Listing) {
        let graph = &*self.graph;
        let mut leaves = Vec::new();
        let mut loops = Vec::new();
        graph.explore(root, &mut |id| {
            match graph.kind(id) {
                _ if !graph.reads(id, self.by) => {}
                Kind::Load(buffer) if buffer == self.by => leaves.push(id),
                Kind::Reduce(..) => loops.push(id),
                _ if is_long_sum(graph, id) => loops.push(id),
                _ => return true,
            }
            false
        });
        // A stand-in hides each loop or long sum, whose own loads are dealt with term by term.
        let stand_ins: Vec<Id> = loops.iter().map(|_| self.graph.distinct(Id::ONE)).collect();
        let exchange = |graph: &mut Graph, root: Id, from: &[Id], to: &[Id]| {
            if from.is_empty() {
                root
            } else {
                graph.rewrite(root, &mut |_, id| from.iter().position(|&old| old == id).map(|at| to[at]))
            }
        };
        let flat = exchange(self.graph, root, &loops, &stand_ins);
        let weighted = |graph: &mut Graph, leaf: Id| {
            let slope = graph.derivative(flat, Wrt::Node(leaf));
            let slope = exchange(graph, slope, &stand_ins, &loops);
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
        for (&sum, &stand_in) in loops.iter().zip(&stand_ins) {
            let outer = weighted(self.graph, stand_in);
            if outer == Id::ZERO {
                continue;
            }
            match self.sums.number(self.graph, sum, &self.around) {
                Some(number) => self.entry_for_sum(row, number, outer, into),
                None => limits::deeper(|| self.entries_of_terms(row, sum, outer, into)),
            }
        }
    }

    /// Lists the derivatives of `outer * sum`, for a reduction or a long sum.
    fn entries_of_terms(&mut self, row: Id, sum: Id, outer: Id, into: &mut Listing) {
        let Kind::Reduce(_, counter) = self.graph.kind(sum) else {
            for (is_negative, term) in self.terms_beside_shared(sum) {
                let weight = if is_negative { self.graph.negative(outer) } else { outer };
                self.entries(row, term, weight, into);
            }
            return;
        };
        let [count, body, _] = self.graph.operands(sum);
        let own = self.graph.term_weight(sum);
        let weight = self.graph.times(outer, own);
        if weight != Id::ZERO {
            let mut inner = Listing::default();
            self.around.push((counter, count));
            self.entries(row, body, weight, &mut inner);
            self.around.pop();
            self.moves |= self.graph.may_change(count);
            into.add_loop(counter, count, inner);
        }
    }

    /// The terms of a long sum, where a shared sum that it begins with counts as one, as TOTAL does in TOTAL - X.
    fn terms_beside_shared(&self, sum: Id) -> Vec<(bool, Id)> {
        let is_own = !self.sums.is_common(sum);
        let mut listed = Vec::new();
        let mut rest = sum;
        for term in terms(self.graph, sum) {
            let is_shared = self.sums.is_waiting(rest) || (is_own && self.sums.is_common(rest));
            if rest != sum && is_shared && is_long_sum(self.graph, rest) {
                listed.push((false, rest));
                break;
            }
            listed.push(term);
            rest = self.graph.operands(rest)[0];
        }
        listed
    }

    /// Lists a slope by the shared sum that has this number.
    fn entry_for_sum(&mut self, row: Id, number: Id, value: Id, into: &mut Listing) {
        let column = self.graph.with(number, Op::Add, self.size as f64);
        self.entry(row, column, value, into);
        let mark = |buffer| Stmt::Store { buffer, offset: number, value: Id::ONE };
        into.places.push(mark(self.is_placed));
        into.fill.push(Stmt::when(self.graph.binary(value, Op::Unequal, Id::ZERO), vec![mark(self.is_felt)]));
    }

    /// Lists the slopes of a shared sum.
    fn row_of_sum(&mut self, sum: Id, SharedSum { loops, number }: SharedSum, into: &mut Listing) {
        let wrappers: Vec<Wrapper> = loops
            .iter()
            .map(|&(counter, count)| Wrapper::For(counter, count))
            .chain([Wrapper::If(self.graph.load(self.is_placed, number))])
            .collect();
        let row = self.graph.with(number, Op::Add, self.size as f64);
        let mut inner = Listing::default();
        self.around = loops;
        self.entries_of_terms(row, sum, Id::ONE, &mut inner);
        let condition = self.graph.load(self.is_felt, number);
        let otherwise = self.with_zeros(&inner.fill);
        into.places.extend(wrap(&wrappers, inner.places));
        into.fill.extend(wrap(&wrappers, vec![Stmt::If { condition, then: inner.fill, otherwise }]));
    }

    /// Statements that store as many values as these do, all zero, and mark no sum as felt.
    fn with_zeros(&self, fill: &[Stmt]) -> Vec<Stmt> {
        let blank = |statement: &Stmt| match *statement {
            Stmt::Store { buffer, offset, .. } if buffer == self.values => {
                Some(Stmt::Store { buffer, offset, value: Id::ZERO })
            }
            Stmt::Loop { counter, count, ref body, .. } => Some(Stmt::repeat(counter, count, self.with_zeros(body))),
            Stmt::If { .. } => None,
            _ => Some(statement.clone()),
        };
        limits::deeper(|| fill.iter().filter_map(blank).collect())
    }

    /// The statement that clears a mark for every shared sum.
    fn clear(&mut self, buffer: Buffer) -> Stmt {
        let (counter, offset) = self.graph.new_var();
        let count = self.graph.count(self.sums.count());
        Stmt::repeat(counter, count, vec![Stmt::Store { buffer, offset, value: Id::ZERO }])
    }

    /// Refuses a listing that has grown too long, at the equation that made it so.
    fn check_length(&self, span: Span) -> Result<()> {
        let limit = limits::WRITTEN_ENTRIES;
        if self.written <= limit {
            return Ok(());
        }
        Err(error(span, format!("written out, the system's matrix has more entries than the limit of {limit}"))
            .help("make the unknowns an array function, and write their equations with FOR and SUM FOR"))
    }
}

impl Matrix {
    /// The coefficients of the highest derivatives. Rows count equations in order; columns are places in z'.
    pub(super) fn mass(program: &mut Program, form: &ExplicitForm) -> Result<Matrix> {
        Matrix::of(program, form, SLOPE, false)
    }

    /// df/dz. With coupled derivatives, it is M df/dz, and the rows of the equations are as in `mass`.
    pub(super) fn jacobian(program: &mut Program, form: &ExplicitForm) -> Result<Matrix> {
        Matrix::of(program, form, STATE, true)
    }

    /// The slopes by z of any number of equations, and no other rows. They are numbered as in `mass`.
    pub(super) fn plain_slopes(program: &mut Program, form: &ExplicitForm) -> Result<Matrix> {
        Matrix::of(program, form, STATE, false)
    }

    fn of(program: &mut Program, form: &ExplicitForm, by: Buffer, is_jacobian: bool) -> Result<Matrix> {
        let values = program.new_list();
        let next_value = program.new_cell();
        let next_row = program.new_cell();
        let column = program.adopt(vec![0.0]).cell(0);
        let sums = if is_jacobian { SharedSums::of(&program.graph, form) } else { SharedSums::default() };
        let is_placed = program.adopt(Vec::new());
        let is_felt = program.adopt(Vec::new());
        let mut builder = Builder {
            graph: &mut program.graph,
            by,
            size: form.layout.size,
            values,
            next_value,
            column,
            moves: form.has_moving_parts,
            written: 0,
            around: Vec::new(),
            sums,
            is_placed,
            is_felt,
        };
        let mut all = Listing {
            places: vec![builder.graph.set(next_row, form.layout.tail() as f64)],
            fill: vec![builder.graph.set(next_value, 0.0)],
        };
        if is_jacobian {
            builder.lower_derivatives(form, &mut all);
        }
        for row in &form.equations {
            let sequence = builder.graph.cell(next_row);
            let mut inner = Listing::default();
            let value = if by == SLOPE { builder.graph.negative(row.value) } else { row.value };
            builder.around = row.wrappers.iter().filter_map(Wrapper::as_loop).collect();
            builder.row(row.target.unwrap_or(sequence), value, &mut inner);
            builder.check_length(row.span)?;
            if form.is_coupled {
                inner.places.push(builder.graph.increase(next_row, 1.0));
            }
            all.places.extend(wrap(&row.wrappers, inner.places));
            all.fill.extend(wrap(&row.wrappers, inner.fill));
        }
        while let Some((sum, shared)) = builder.sums.take_next() {
            builder.row_of_sum(sum, shared, &mut all);
            builder.check_length(form.equations[0].span)?;
        }
        let sums = builder.sums.count();
        if sums > 0 {
            all.places.insert(0, builder.clear(is_placed));
            all.fill.insert(0, builder.clear(is_felt));
        }
        let moves = builder.moves;
        program.memory.replace(is_placed, Program::zeros(sums)?);
        program.memory.replace(is_felt, Program::zeros(sums)?);
        let name = if by == STATE { "the Jacobian" } else { "the mass matrix" };
        let places = program.routine(all.places, Mode::Checked);
        let fill = program.routine_in_pieces(all.fill, Mode::Fast);
        Ok(Matrix {
            places: program.titled(places, format!("the places of {name}")),
            fill: program.titled(fill, format!("the values of {name}")),
            values,
            moves,
            sums,
        })
    }
}
