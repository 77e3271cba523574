//! The numbers that the driver, the interpreter and machine code share.
//!
//! Code names a [`Buffer`]; a table of views says which storage that name means now. History rotates by exchanging
//! views, and an argument is passed by pointing a view at it, so neither copies a vector.

use crate::driver::Trajectory;

/// The name of a run of numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Buffer(pub u32);

impl Buffer {
    /// One place in it.
    pub const fn cell(self, offset: usize) -> Cell {
        Cell { buffer: self, offset }
    }
}

/// One number at a fixed place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cell {
    pub buffer: Buffer,
    pub offset: usize,
}

/// Only buffers numbered below this may be aliases.
pub const ALIASES: usize = 8;

/// Machine code reads `start` and `length`, and moves whole views.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct View {
    pub start: *mut f64,
    pub length: usize,
    store: usize,
}

/// All the buffers of one program.
#[derive(Default)]
pub struct Memory {
    views: Vec<View>,
    stores: Vec<Vec<f64>>,
    /// The past that the driver records, and that code with delays reads through its host.
    pub trajectory: Trajectory,
}

impl Memory {
    /// Gives `buffer` these values, and returns those it held.
    pub fn replace(&mut self, buffer: Buffer, values: Vec<f64>) -> Vec<f64> {
        while self.views.len() <= buffer.0 as usize {
            let mut empty = Vec::new();
            self.views.push(View { start: empty.as_mut_ptr(), length: 0, store: self.stores.len() });
            self.stores.push(empty);
        }
        let store = self.views[buffer.0 as usize].store;
        let old = std::mem::replace(&mut self.stores[store], values);
        let view = View { start: self.stores[store].as_mut_ptr(), length: self.stores[store].len(), store };
        self.views[buffer.0 as usize] = view;
        // No alias may go on pointing at the old values.
        for alias in self.views.iter_mut().take(ALIASES).filter(|alias| alias.store == store) {
            *alias = view;
        }
        old
    }

    /// Empties `buffer`.
    pub fn take(&mut self, buffer: Buffer) -> Vec<f64> {
        self.replace(buffer, Vec::new())
    }

    /// Makes `buffer` this long, keeping its storage where it can.
    pub fn resize(&mut self, buffer: Buffer, length: usize) {
        let mut values = self.take(buffer);
        values.resize(length, 0.0);
        self.replace(buffer, values);
    }

    /// The number that the next new buffer gets.
    pub fn buffer_count(&self) -> usize {
        self.views.len()
    }

    /// Makes `alias` another name for what `target` holds now.
    pub fn bind(&mut self, alias: Buffer, target: Buffer) {
        self.views[..ALIASES][alias.0 as usize] = self.views[target.0 as usize];
    }

    /// Exchanges what two buffers hold, without copying.
    pub fn swap(&mut self, a: Buffer, b: Buffer) {
        self.views.swap(a.0 as usize, b.0 as usize);
    }

    /// Two distinct buffers, one to read and one to write.
    pub fn pair(&mut self, from: Buffer, to: Buffer) -> (&[f64], &mut [f64]) {
        let stores = [self.views[from.0 as usize].store, self.views[to.0 as usize].store];
        let [from, to] = self.stores.get_disjoint_mut(stores).expect("the buffers are distinct");
        (from, to)
    }

    /// Copies one buffer into another of the same length.
    pub fn copy(&mut self, from: Buffer, to: Buffer) {
        let (from, to) = self.pair(from, to);
        to.copy_from_slice(from);
    }

    /// The table of views, for machine code.
    pub fn views(&mut self) -> *mut View {
        self.views.as_mut_ptr()
    }
}

impl std::ops::Index<Buffer> for Memory {
    type Output = [f64];
    #[inline]
    fn index(&self, buffer: Buffer) -> &[f64] {
        &self.stores[self.views[buffer.0 as usize].store]
    }
}

impl std::ops::IndexMut<Buffer> for Memory {
    #[inline]
    fn index_mut(&mut self, buffer: Buffer) -> &mut [f64] {
        &mut self.stores[self.views[buffer.0 as usize].store]
    }
}

impl std::ops::Index<Cell> for Memory {
    type Output = f64;
    #[inline]
    fn index(&self, cell: Cell) -> &f64 {
        &self[cell.buffer][cell.offset]
    }
}

impl std::ops::IndexMut<Cell> for Memory {
    #[inline]
    fn index_mut(&mut self, cell: Cell) -> &mut f64 {
        &mut self[cell.buffer][cell.offset]
    }
}

/// The machine has no room for this many numbers.
#[derive(Clone, Copy, Debug)]
pub struct OutOfMemory(pub usize);

/// Zeros, or an error where `vec!` would abort. Their pages cost nothing until they are written.
pub fn zeros(count: usize) -> Result<Vec<f64>, OutOfMemory> {
    const ALWAYS_FITS: usize = 1 << 16;
    if count > ALWAYS_FITS {
        Vec::<f64>::new().try_reserve_exact(count).map_err(|_| OutOfMemory(count))?;
    }
    Ok(vec![0.0; count])
}

/// Whether no value is infinite or NaN.
pub fn all_finite(values: &[f64]) -> bool {
    // A sum is finite only if its terms are. Separate sums let the loop vectorise.
    let (groups, rest) = values.as_chunks::<16>();
    let sums = groups.iter().fold([0.0; 16], |sums, group| std::array::from_fn(|lane| sums[lane] + group[lane]));
    let are_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
    are_finite(rest) && (groups.is_empty() || are_finite(&sums) || are_finite(values))
}
