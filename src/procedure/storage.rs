//! Where a procedure keeps its vectors and matrices. Each is given its memory when it is first mentioned.

use crate::diagnostic::Result;
use crate::ir::{Graph, Program, Stmt};
use crate::lower::{Lowerer, Vocabulary};
use crate::name::Name;
use crate::system::Matrix;
use crate::system::Model;
use relmath_runtime::driver::contract::{Point, Routine, flag};
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::FxHashMap;
use std::cell::RefCell;

/// The Jacobian, and the mass matrix at the same point if the system has one.
pub type Matrices = (Matrix, Option<Matrix>);

/// A vector that is declared `ARRAY <*>`.
#[derive(Clone, Copy)]
pub(super) struct NamedVector {
    pub buffer: Buffer,
    /// Says whether it has been given a value.
    pub defined: Cell,
}

/// The vectors of an array that is picked from as the code runs, one after another in one buffer.
#[derive(Clone, Copy)]
pub(super) struct PackedVectors {
    pub buffer: Buffer,
    /// For each vector, whether it has been given a value.
    pub defined: Buffer,
    count: usize,
}

/// Built-in procedures share no vector with the deck's, even one of the same name.
#[derive(PartialEq, Eq, Hash)]
struct VectorKey {
    name: Name,
    is_built_in: bool,
    /// Its subscript in an array of vectors, and otherwise zero.
    number: usize,
}

impl VectorKey {
    fn new(lowerer: &Lowerer, name: Name, number: usize) -> VectorKey {
        VectorKey { name, is_built_in: matches!(lowerer.vocabulary(), Vocabulary::BuiltIn), number }
    }
}

/// The partial derivative of the equations by t.
#[derive(Clone, Copy)]
pub(super) struct TimeDerivative {
    pub routine: Routine,
    pub result: Buffer,
}

/// The memory of one lowered procedure.
pub(super) struct Storage {
    /// The length of every vector.
    length: usize,
    /// z and z' by index. The driver knows only those at whole steps.
    points: Vec<(f64, Point)>,
    named: FxHashMap<VectorKey, NamedVector>,
    packed: FxHashMap<(VectorKey, usize), PackedVectors>,
    /// For each point of a second-order method, by its buffer: whether its velocity has been assigned.
    velocity_flags: FxHashMap<Buffer, Cell>,
    temporaries: Vec<Buffer>,
    /// Temporaries that outlast their statement.
    pub pinned: Vec<Buffer>,
    temporaries_in_use: usize,
    interpolated: Option<Buffer>,
    matrices: Option<Matrices>,
    jacobian_count: Cell,
    time_derivative: Option<TimeDerivative>,
}

impl Storage {
    /// Starts with the current point and the next, which the driver always needs.
    pub fn new(program: &mut Program, length: usize) -> Result<Storage> {
        let mut storage = Storage {
            length,
            points: Vec::new(),
            named: FxHashMap::default(),
            packed: FxHashMap::default(),
            velocity_flags: FxHashMap::default(),
            temporaries: Vec::new(),
            pinned: Vec::new(),
            temporaries_in_use: 0,
            interpolated: None,
            matrices: None,
            jacobian_count: program.new_cell(),
            time_derivative: None,
        };
        storage.point(program, 0.0)?;
        storage.point(program, 1.0)?;
        Ok(storage)
    }

    /// z and z' at this many steps from the current point.
    pub fn point(&mut self, program: &mut Program, index: f64) -> Result<Point> {
        if let Some(point) = self.known_point(index) {
            return Ok(point);
        }
        let point = Point {
            value: program.new_buffer(self.length)?,
            slope: program.new_buffer(self.length)?,
            has_value: program.new_cell(),
            has_slope: program.new_cell(),
            time: program.new_cell(),
        };
        self.points.push((index, point));
        Ok(point)
    }

    /// The same, if it has been mentioned.
    pub fn known_point(&self, index: f64) -> Option<Point> {
        self.points.iter().find(|(known, _)| *known == index).map(|&(_, point)| point)
    }

    /// The points at whole steps from the oldest to the furthest, and the place of the current one.
    pub fn whole_points(&mut self, program: &mut Program) -> Result<(Vec<Point>, usize)> {
        let mut oldest = 0;
        let mut furthest = 0;
        for &(index, _) in &self.points {
            if index.fract() == 0.0 {
                oldest = oldest.min(index as i64);
                furthest = furthest.max(index as i64);
            }
        }
        let points = (oldest..=furthest).map(|index| self.point(program, index as f64)).collect::<Result<_>>()?;
        Ok((points, -oldest as usize))
    }

    /// Marks as not yet computed the next point, and those of the `used` ones that are no part of the history.
    pub fn forget_trial_points(&self, graph: &mut Graph, used: &[f64]) -> Vec<Stmt> {
        let mut code = Vec::new();
        for &(index, point) in &self.points {
            let is_history = index <= 0.0 && index.fract() == 0.0;
            if !is_history && (index == 1.0 || used.contains(&index)) {
                code.push(graph.set(point.has_value, flag::ABSENT));
                code.push(graph.set(point.has_slope, flag::ABSENT));
                code.extend(self.velocity_flags.get(&point.value).map(|&cell| graph.set(cell, flag::ABSENT)));
            }
        }
        code
    }

    /// The flag that says whether the velocity at a new point has been assigned.
    pub fn velocity_flag(&mut self, program: &mut Program, point: Point) -> Cell {
        *self.velocity_flags.entry(point.value).or_insert_with(|| program.new_cell())
    }

    /// The `count` packed vectors, each of `length` components, that have this name in the procedure in hand.
    pub fn packed(&mut self, lowerer: &mut Lowerer, name: Name, count: usize, length: usize) -> Result<PackedVectors> {
        let key = (VectorKey::new(lowerer, name, 0), count);
        if let Some(&known) = self.packed.get(&key) {
            return Ok(known);
        }
        let buffer = lowerer.program.new_buffer(count * length)?;
        let vectors = PackedVectors { buffer, defined: lowerer.program.new_buffer(count)?, count };
        self.packed.insert(key, vectors);
        Ok(vectors)
    }

    /// The vector that has this name in the procedure in hand. `number` is its subscript, or zero if it has none.
    pub fn named(&mut self, lowerer: &mut Lowerer, name: Name, number: usize) -> Result<NamedVector> {
        let key = VectorKey::new(lowerer, name, number);
        if let Some(&known) = self.named.get(&key) {
            return Ok(known);
        }
        let vector =
            NamedVector { buffer: lowerer.program.new_buffer(self.length)?, defined: lowerer.program.new_cell() };
        self.named.insert(key, vector);
        Ok(vector)
    }

    /// A vector that is free until the end of the statement.
    pub fn temporary(&mut self, program: &mut Program) -> Result<Buffer> {
        while self.temporaries.get(self.temporaries_in_use).is_some_and(|next| self.pinned.contains(next)) {
            self.temporaries_in_use += 1;
        }
        if self.temporaries_in_use == self.temporaries.len() {
            self.temporaries.push(program.new_buffer(self.length)?);
        }
        self.temporaries_in_use += 1;
        Ok(self.temporaries[self.temporaries_in_use - 1])
    }

    /// Does `work`, and then frees the temporaries that it took.
    pub fn with_temporaries<T>(storage: &RefCell<Storage>, work: impl FnOnce() -> T) -> T {
        let outer = storage.borrow().temporaries_in_use;
        let result = work();
        storage.borrow_mut().temporaries_in_use = outer;
        result
    }

    /// Whether a buffer is one of the temporaries, and is not read after its statement.
    pub fn is_temporary(&self, buffer: Buffer) -> bool {
        self.temporaries.contains(&buffer) && !self.pinned.contains(&buffer)
    }

    /// The buffer of `Z<N+S>`, if the dense segment has assigned it.
    pub fn interpolated(&self) -> Option<Buffer> {
        self.interpolated
    }

    /// The same, for a statement that assigns it.
    pub fn require_interpolated(&mut self, program: &mut Program) -> Result<Buffer> {
        if let Some(known) = self.interpolated {
            return Ok(known);
        }
        Ok(*self.interpolated.insert(program.new_buffer(self.length)?))
    }

    /// The matrices of the linear solver, if it has been used.
    pub fn matrices(&self) -> Option<Matrices> {
        self.matrices
    }

    /// The same, for a use of the linear solver.
    pub fn require_matrices(&mut self, program: &mut Program, model: &Model) -> Result<Matrices> {
        if let Some(known) = self.matrices {
            return Ok(known);
        }
        Ok(*self.matrices.insert(model.linearisation(program)?))
    }

    /// Counts the Jacobians taken, so that the solver can tell whether its factors are stale.
    pub fn jacobian_count(&self) -> Cell {
        self.jacobian_count
    }

    /// The routine and the buffer of the time derivative.
    pub fn require_time_derivative(&mut self, program: &mut Program, model: &Model) -> Result<TimeDerivative> {
        if let Some(known) = self.time_derivative {
            return Ok(known);
        }
        let result = program.new_buffer(self.length)?;
        let routine = model.time_derivative(program);
        Ok(*self.time_derivative.insert(TimeDerivative { routine, result }))
    }

    /// Whether the procedure uses the Jacobian or the time derivative.
    pub fn has_partial_derivatives(&self) -> bool {
        self.matrices.is_some() || self.time_derivative.is_some()
    }

    /// The buffers that only the procedure's own code reads.
    pub fn scratch(&self) -> impl Iterator<Item = Buffer> {
        self.named.values().map(|vector| vector.buffer).chain(self.temporaries.iter().copied())
    }

    /// The flags that say which named vectors have values.
    pub fn flags(&self) -> impl Iterator<Item = Cell> {
        self.named.values().map(|vector| vector.defined).chain(self.velocity_flags.values().copied())
    }

    /// The same for packed vectors.
    pub fn packed_flags(&self) -> impl Iterator<Item = Cell> {
        self.packed.values().flat_map(|vectors| (0..vectors.count).map(|number| vectors.defined.cell(number)))
    }
}
