use super::*;

/// Residuals, and a full Jacobian row by row.
type Linearised<const N: usize> = ([f64; N], [[f64; N]; N]);

struct Small<const N: usize>(fn([f64; N]) -> Linearised<N>);

impl<const N: usize> Equations for Small<N> {
    fn size(&self) -> usize {
        N
    }
    fn places(&self) -> Vec<(u32, u32)> {
        (0..N as u32).flat_map(|row| (0..N as u32).map(move |column| (row, column))).collect()
    }
    fn residuals(&mut self, point: &[f64], residuals: &mut [f64]) {
        residuals.copy_from_slice(&self.0(point.try_into().unwrap()).0);
    }
    fn jacobian(&mut self, point: &[f64], values: &mut [f64]) {
        values.copy_from_slice(self.0(point.try_into().unwrap()).1.as_flattened());
    }
}

fn root<const N: usize>(mut equations: Small<N>, mut point: [f64; N]) -> Result<[f64; N], Failure> {
    Solver::new(&equations)?.solve(&mut equations, &mut point, Reach::Anywhere).map(|_| point)
}

#[track_caller]
fn check<const N: usize>(equations: Small<N>, start: [f64; N], expected: [f64; N]) {
    let found = root(equations, start).unwrap();
    assert!(
        found.iter().zip(expected).all(|(x, expected)| (x - expected).abs() <= 1e-14 * expected.abs()),
        "{found:?}"
    );
}

#[test]
fn poor_starts_lead_to_roots() {
    check(Small(|[x]| ([x * x - 4.0], [[2.0 * x]])), [0.0], [2.0]);
    check(Small(|[x]| ([(x - 5.0).ln()], [[1.0 / (x - 5.0)]])), [0.0], [6.0]);
    check(Small(|[x]| ([(x - 1.0).atan()], [[1.0 / (1.0 + (x - 1.0).powi(2))]])), [100.0], [1.0]);
    check(Small(|[x]| ([x.exp() - 1e30], [[x.exp()]])), [0.0], [1e30_f64.ln()]);
    check(Small(|[x]| ([x.exp() - 2.0], [[x.exp()]])), [600.0], [2_f64.ln()]);
    // Freudenstein and Roth's system, whose sum of squares has a local minimum on the way.
    let roth = |[x, y]: [f64; 2]| {
        let residuals = [x - 13.0 + ((5.0 - y) * y - 2.0) * y, x - 29.0 + ((y + 1.0) * y - 14.0) * y];
        (residuals, [[1.0, 10.0 * y - 3.0 * y * y - 2.0], [1.0, 3.0 * y * y + 2.0 * y - 14.0]])
    };
    check(Small(roth), [0.5, -2.0], [5.0, 4.0]);
}

#[test]
fn scale_does_not_matter() {
    check(Small(|[x]| ([x * x - 1e-60], [[2.0 * x]])), [1.0], [1e-30]);
    let mixed =
        |[x, y]: [f64; 2]| ([1e20 * (x - 1e9), x * y.powi(3) - 1e-51], [[1e20, 0.0], [y.powi(3), 3.0 * x * y * y]]);
    check(Small(mixed), [1.0, 1.0], [1e9, 1e-20]);
}

#[test]
fn multiple_roots_are_found() {
    check(Small(|[x]| ([x * x], [[2.0 * x]])), [1.0], [0.0]);
    check(Small(|[x]| ([(x - 3.0).powi(3)], [[3.0 * (x - 3.0).powi(2)]])), [1.0], [3.0]);
    let [x, y] = root(Small(|[x, y]| ([x + y - 1.0, 2.0 * (x + y) - 2.0], [[1.0; 2], [2.0; 2]])), [0.0; 2]).unwrap();
    assert!((x + y - 1.0).abs() < 1e-14);
}

#[test]
fn what_is_no_root_is_refused() {
    assert_eq!(
        root(Small(|[x]| ([x * x + 1.0], [[2.0 * x]])), [0.0]),
        Err(Failure::NoRoot { equation: 0, residual: 1.0 })
    );
    assert!(root(Small(|[x]| ([x * x + 1e-20], [[2.0 * x]])), [1.0]).is_err());
    assert!(root(Small(|[x]| ([x.sin() - 2.0], [[x.cos()]])), [1e17]).is_err());
    assert!(root(Small(|[x]| ([1.0 / (x - 1.0)], [[-(x - 1.0).powi(-2)]])), [1.0 + f64::EPSILON]).is_err());
    assert!(root(Small(|[x]| ([x.exp()], [[x.exp()]])), [0.0]).is_err());
    assert_eq!(root(Small(|[x]| ([(-1.0 - x * x).sqrt()], [[0.0]])), [0.0]), Err(Failure::Undefined { equation: 0 }));
}
