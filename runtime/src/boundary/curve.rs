//! A vector of functions, each a polynomial on each interval of a mesh.

use super::gauss::{GAUSS, STAGES, Stages, dot};
use std::array::from_fn;

/// The numbers that each component has in each interval: its first value, and its slopes.
pub(super) const PER_INTERVAL: usize = STAGES + 1;

/// A guess, a solution, or a correction to one.
#[derive(Clone, Debug)]
pub struct Curve {
    pub(super) size: usize,
    pub(super) mesh: Vec<f64>,
    /// For each interval, z at its start, and then for each component its slopes at the collocation points, times the
    /// interval's length. z at the end of the range comes last.
    pub(super) values: Vec<f64>,
}

/// One interval of a curve.
#[derive(Clone, Copy)]
pub(super) struct Piece<'a> {
    pub from: f64,
    pub length: f64,
    pub start: &'a [f64],
    pub slopes: &'a [Stages],
}

impl Piece<'_> {
    /// z where the slopes have these shares in the rise.
    #[inline]
    pub fn read(&self, shares: &Stages, z: &mut [f64]) {
        for ((value, start), slopes) in z.iter_mut().zip(self.start).zip(self.slopes) {
            *value = start + dot(shares, slopes);
        }
    }

    /// The values of one component at the collocation points.
    #[inline]
    pub fn stages(&self, component: usize) -> Stages {
        let slopes = &self.slopes[component];
        GAUSS.rises.each_ref().map(|shares| self.start[component] + dot(shares, slopes))
    }

    /// Where a collocation point is.
    #[inline]
    pub fn point(&self, stage: usize) -> f64 {
        self.from + GAUSS.points[stage] * self.length
    }
}

impl Curve {
    /// The points at which `through` needs values, for a rising mesh.
    pub fn sample_points(mesh: &[f64]) -> Vec<f64> {
        let mut points = Vec::with_capacity(mesh.len() * PER_INTERVAL);
        for ends in mesh.windows(2) {
            points.push(ends[0]);
            points.extend(GAUSS.points.map(|fraction| ends[0] + fraction * (ends[1] - ends[0])));
        }
        points.extend(mesh.last());
        points
    }

    /// The curve that has these values of z, one after another, at the `sample_points`.
    pub fn through(mesh: Vec<f64>, size: usize, mut values: Vec<f64>) -> Curve {
        let mut rises: Vec<Stages> = Vec::with_capacity(size);
        for interval in values.chunks_exact_mut(PER_INTERVAL * size) {
            let (start, rest) = interval.split_at_mut(size);
            rises.clear();
            rises.extend((0..size).map(|at| from_fn(|stage| rest[stage * size + at] - start[at])));
            for (slopes, rises) in rest.as_chunks_mut().0.iter_mut().zip(&rises) {
                *slopes = GAUSS.slopes.each_ref().map(|shares| dot(shares, rises));
            }
        }
        Curve { size, mesh, values }
    }

    /// Much the same functions on another mesh of the same range.
    pub(super) fn on(&self, mesh: Vec<f64>) -> Curve {
        let points = Curve::sample_points(&mesh);
        let mut values = vec![0.0; points.len() * self.size];
        for (&point, z) in points.iter().zip(values.chunks_exact_mut(self.size)) {
            self.read(point, z);
        }
        Curve::through(mesh, self.size, values)
    }

    /// The same functions, with each interval cut in two.
    pub(super) fn halved(&self) -> Curve {
        let halves = self.mesh.windows(2).flat_map(|ends| [ends[0], ends[0].midpoint(ends[1])]);
        self.on(halves.chain(self.mesh.last().copied()).collect())
    }

    /// The ends of its intervals, rising.
    pub fn mesh(&self) -> &[f64] {
        &self.mesh
    }

    /// How many intervals it has.
    pub fn intervals(&self) -> usize {
        self.mesh.len() - 1
    }

    #[inline]
    pub(super) fn piece(&self, interval: usize) -> Piece<'_> {
        let width = PER_INTERVAL * self.size;
        let (start, slopes) = self.values[interval * width..][..width].split_at(self.size);
        let from = self.mesh[interval];
        Piece { from, length: self.mesh[interval + 1] - from, start, slopes: slopes.as_chunks().0 }
    }

    pub(super) fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        (0..self.intervals()).map(|interval| self.piece(interval))
    }

    /// z at a point of the mesh.
    #[inline]
    pub(super) fn node(&self, number: usize) -> &[f64] {
        &self.values[number * PER_INTERVAL * self.size..][..self.size]
    }

    /// z at the first point, and then at the last.
    pub fn ends(&self) -> Vec<f64> {
        [self.node(0), self.node(self.intervals())].concat()
    }

    /// Sets one of the values that `ends` gives.
    pub fn set_end(&mut self, place: usize, value: f64) {
        let skipped = if place < self.size { 0 } else { self.values.len() - 2 * self.size };
        self.values[skipped + place] = value;
    }

    fn piece_at(&self, x: f64) -> Piece<'_> {
        self.piece(self.mesh.partition_point(|&point| point <= x).clamp(1, self.intervals()) - 1)
    }

    /// z at a point.
    pub fn read(&self, x: f64, z: &mut [f64]) {
        if x >= self.mesh[self.intervals()] {
            return z.copy_from_slice(self.node(self.intervals()));
        }
        let piece = self.piece_at(x);
        piece.read(&GAUSS.rise_to(((x - piece.from) / piece.length).max(0.0)), z);
    }

    /// One component of z at a point, if z is that long.
    pub fn component(&self, component: usize, x: f64) -> Option<f64> {
        let piece = self.piece_at(x);
        let shares = GAUSS.rise_to((x - piece.from) / piece.length);
        Some(piece.start.get(component)? + dot(&shares, &piece.slopes[component]))
    }

    /// The slopes of the polynomials at a point.
    pub fn read_slopes(&self, x: f64, slopes: &mut [f64]) {
        let piece = self.piece_at(x);
        let shares = GAUSS.slope_at((x - piece.from) / piece.length);
        for (slope, own) in slopes.iter_mut().zip(piece.slopes) {
            *slope = dot(&shares, own) / piece.length;
        }
    }

    /// The largest size of each component, at the points of the mesh and of collocation.
    pub fn peaks(&self) -> Vec<f64> {
        let mut peaks: Vec<f64> = self.node(self.intervals()).iter().map(|value| value.abs()).collect();
        for piece in self.pieces() {
            for (component, peak) in peaks.iter_mut().enumerate() {
                for value in piece.stages(component).into_iter().chain([piece.start[component]]) {
                    *peak = if value.abs() > *peak { value.abs() } else { *peak };
                }
            }
        }
        peaks
    }

    /// Makes this the curve `base + factor * change`. All have one mesh.
    pub(super) fn set_sum(&mut self, base: &Curve, factor: f64, change: &Curve) {
        for ((sum, base), change) in self.values.iter_mut().zip(&base.values).zip(&change.values) {
            *sum = base + factor * change;
        }
    }

    /// Makes one component zero throughout.
    pub(super) fn clear(&mut self, component: usize) {
        for interval in self.values.chunks_mut(PER_INTERVAL * self.size) {
            let (start, slopes) = interval.split_at_mut(self.size);
            start[component] = 0.0;
            if let Some(slopes) = slopes.as_chunks_mut::<STAGES>().0.get_mut(component) {
                slopes.fill(0.0);
            }
        }
    }
}
