//! Matrices of a size known to the compiler, which unrolls every loop.

use super::{Failure, Places, Solver};

pub fn solver(size: usize, places: &Places) -> Option<Box<dyn Solver>> {
    macro_rules! sized {
        ($($size:literal)*) => {
            match size {
                $($size => Some(Box::new(Tiny::<$size>::new(places))),)*
                _ => None,
            }
        };
    }
    sized!(1 2 3 4 5 6 7 8)
}

struct Tiny<const N: usize> {
    places: Vec<(u32, u32)>,
    /// L below the diagonal, and U from it on, with the reciprocals of its diagonal.
    factors: [[f64; N]; N],
    /// Which row of the matrix each row of the factors came from.
    rows: [usize; N],
}

impl<const N: usize> Tiny<N> {
    fn new(places: &Places) -> Self {
        Tiny { places: places.to_vec(), factors: [[0.0; N]; N], rows: [0; N] }
    }
}

#[allow(clippy::needless_range_loop, reason = "counted loops over constant sizes are what unrolls")]
impl<const N: usize> Solver for Tiny<N> {
    fn factor(&mut self, values: &[f64], _: &dyn Fn() -> bool) -> Result<(), Failure> {
        let a = &mut self.factors;
        *a = [[0.0; N]; N];
        for (&(row, column), value) in self.places.iter().zip(values) {
            a[row as usize][column as usize] += value;
        }
        self.rows = std::array::from_fn(|row| row);
        for k in 0..N {
            let pivot = (k + 1..N).fold(k, |best, row| if a[row][k].abs() > a[best][k].abs() { row } else { best });
            if pivot != k {
                a.swap(k, pivot);
                self.rows.swap(k, pivot);
            }
            if a[k][k] == 0.0 {
                return Err(Failure::Singular);
            }
            a[k][k] = 1.0 / a[k][k];
            for row in k + 1..N {
                a[row][k] *= a[k][k];
                for column in k + 1..N {
                    a[row][column] -= a[row][k] * a[k][column];
                }
            }
        }
        Ok(())
    }

    fn solve(&mut self, vector: &mut [f64]) {
        let a = &self.factors;
        let mut x = self.rows.map(|row| vector[row]);
        for row in 1..N {
            for column in 0..row {
                x[row] -= a[row][column] * x[column];
            }
        }
        for row in (0..N).rev() {
            for column in (row + 1..N).rev() {
                x[row] -= a[row][column] * x[column];
            }
            x[row] *= a[row][row];
        }
        vector.copy_from_slice(&x);
    }
}
