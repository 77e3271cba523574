//! Where a procedure keeps its vectors.

use crate::diagnostic::Result;
use crate::ir::{Graph, Id, Program, Stmt};
use crate::lower::Lanes;
use crate::name::Name;
use crate::syntax::ast::Header;
use crate::system::jacobian::Matrix;
use relmath_runtime::driver::contract::{Point, Routine, flag};
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::FxHashMap;

/// A vector with a flag that says whether it has been given a value.
#[derive(Clone, Copy)]
pub struct Array {
    pub buffer: Buffer,
    pub defined: Cell,
}

pub struct Vectors {
    lanes: Lanes,
    /// z and z' by index. The driver knows only those at whole steps.
    points: Vec<(f64, Point)>,
    arrays: FxHashMap<(Name, bool), Array>,
    temporaries: Vec<Buffer>,
    /// How many temporaries the statement in hand has taken.
    pub taken: usize,
    pub interpolated: Option<Buffer>,
    pub linear: Option<(Matrix, Option<Matrix>)>,
    /// Counts the Jacobians taken.
    pub stamp: Cell,
    pub time_derivative: Option<(Routine, Buffer)>,
}

impl Vectors {
    pub fn new(program: &mut Program, lanes: Lanes) -> Result<Vectors> {
        let (points, arrays, temporaries) = Default::default();
        let mut vectors = Vectors {
            lanes,
            points,
            arrays,
            temporaries,
            taken: 0,
            interpolated: None,
            linear: None,
            stamp: program.new_cell(),
            time_derivative: None,
        };
        vectors.point(program, 0.0)?;
        vectors.point(program, 1.0)?;
        Ok(vectors)
    }

    pub fn allocate(&self, program: &mut Program) -> Result<Buffer> {
        program.new_buffer(self.lanes.count)
    }

    pub fn point(&mut self, program: &mut Program, index: f64) -> Result<Point> {
        if let Some(known) = self.points.iter().find(|point| point.0 == index) {
            return Ok(known.1);
        }
        let point = Point {
            value: self.allocate(program)?,
            slope: self.allocate(program)?,
            has_value: program.new_cell(),
            has_slope: program.new_cell(),
        };
        self.points.push((index, point));
        Ok(point)
    }

    /// The points at whole steps from the oldest to the furthest, and the place of the current one.
    pub fn whole_points(&mut self, program: &mut Program) -> Result<(Vec<Point>, usize)> {
        let whole = || self.points.iter().filter(|point| point.0.fract() == 0.0).map(|point| point.0 as i64);
        let (oldest, furthest) = (whole().min().unwrap_or(0), whole().max().unwrap_or(0));
        Ok((
            (oldest..=furthest).map(|index| self.point(program, index as f64)).collect::<Result<_>>()?,
            -oldest as usize,
        ))
    }

    /// Marks as not yet computed the points that a segment starts without.
    pub fn forget_private_points(&self, graph: &mut Graph, header: Header, used: &[f64]) -> Vec<Stmt> {
        let forgotten = self.points.iter().filter(|point| {
            header != Header::Dense
                && (point.0 == 1.0 || used.contains(&point.0))
                && (point.0 > 0.0 || point.0.fract() != 0.0)
        });
        forgotten
            .flat_map(|(_, point)| [point.has_value, point.has_slope])
            .map(|flag| graph.set(flag, flag::ABSENT))
            .collect()
    }

    pub fn array(&mut self, program: &mut Program, key: (Name, bool)) -> Result<Array> {
        if !self.arrays.contains_key(&key) {
            self.arrays.insert(key, Array { buffer: self.allocate(program)?, defined: program.new_cell() });
        }
        Ok(self.arrays[&key])
    }

    /// A vector that is free until the end of the statement.
    pub fn temporary(&mut self, program: &mut Program) -> Result<Buffer> {
        if self.taken == self.temporaries.len() {
            self.temporaries.push(self.allocate(program)?);
        }
        self.taken += 1;
        Ok(self.temporaries[self.taken - 1])
    }

    pub fn is_temporary(&self, buffer: Buffer) -> bool {
        self.temporaries.contains(&buffer)
    }

    pub fn scratch(&self) -> impl Iterator<Item = Buffer> {
        self.arrays.values().map(|array| array.buffer).chain(self.temporaries.iter().copied())
    }

    pub fn flags(&self) -> impl Iterator<Item = Cell> {
        self.arrays.values().map(|array| array.defined)
    }

    pub fn component(&self, graph: &mut Graph, buffer: Buffer) -> Id {
        let lane = graph.var(self.lanes.counter);
        graph.load(buffer, lane)
    }
}
