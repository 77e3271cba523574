//! One part of the range, integrated by Gauss's rule.
//!
//! The error is judged by the last Legendre coefficients of the polynomial through the nodes, and by how far that
//! polynomial misses the values at the edges: a jump may lie beyond the outermost node.

use std::cmp::Ordering;
use std::sync::LazyLock;

/// The number is odd, so that the middle node is the edge between the halves.
pub const NODES: usize = 21;
/// How many of the last coefficients are looked at.
const TAIL: usize = 3;

/// The nodes on -1 to 1, and the weights that give each thing that is wanted from the values there.
struct Rule {
    nodes: [f64; NODES],
    weights: [f64; NODES],
    tail: [[f64; NODES]; TAIL],
    edges: [[f64; NODES]; 2],
}

/// The Legendre polynomials up to the degree `NODES`.
fn legendre(x: f64) -> [f64; NODES + 1] {
    let mut values = [x; NODES + 1];
    values[0] = 1.0;
    for degree in 2..=NODES {
        let n = degree as f64;
        values[degree] = ((2.0 * n - 1.0) * x * values[degree - 1] - (n - 1.0) * values[degree - 2]) / n;
    }
    values
}

static RULE: LazyLock<Rule> = LazyLock::new(|| {
    /// From its usual first guess, Newton's method has each node to rounding after five.
    const ITERATIONS: usize = 7;
    let count = NODES as f64;
    let slope = |x: f64| count * (legendre(x)[NODES - 1] - x * legendre(x)[NODES]) / (1.0 - x * x);
    let nodes = std::array::from_fn(|node| {
        let guess = -(std::f64::consts::PI * (node as f64 + 0.75) / (count + 0.5)).cos();
        (0..ITERATIONS).fold(guess, |x, _| x - legendre(x)[NODES] / slope(x))
    });
    let weights = nodes.map(|x| 2.0 / ((1.0 - x * x) * slope(x).powi(2)));
    // A constant then comes out without the rounding of the nodes.
    let total = super::compensated_sum(weights.into_iter());
    let weights = weights.map(|weight| weight * (2.0 / total));
    let share = |degree: usize, node: usize| (degree as f64 + 0.5) * weights[node] * legendre(nodes[node])[degree];
    let tail = std::array::from_fn(|last| std::array::from_fn(|node| share(NODES - 1 - last, node)));
    let edges = [-1.0_f64, 1.0].map(|edge| {
        std::array::from_fn(|node| (0..NODES).map(|degree| share(degree, node) * edge.powi(degree as i32)).sum())
    });
    Rule { nodes, weights, tail, edges }
});

/// Where a span needs its values.
pub fn points([low, high]: [f64; 2]) -> [f64; NODES] {
    RULE.nodes.map(|node| low.midpoint(high) + 0.5 * (high - low) * node)
}

/// A span with its integral. Panels are ordered by their errors.
#[derive(Clone, Copy)]
pub struct Panel {
    pub span: [f64; 2],
    pub value: f64,
    pub error: f64,
    /// The integral of the integrand's size.
    pub size: f64,
    /// The ends of the range have none, since the integrand may be infinite there.
    pub edge_values: [Option<f64>; 2],
    pub middle_value: f64,
    /// Its error is rounding or noise, which halving would not lessen.
    pub is_final: bool,
}

impl Panel {
    /// Integrates the values at [`points`]. `probes` are points near the two ends of the range, with their values.
    pub fn new(span: [f64; 2], values: &[f64], edge_values: [Option<f64>; 2], probes: [(f64, f64); 2]) -> Panel {
        /// A probe counts if it is off by this part of the values, since cancellation often blurs them near an end.
        const LAYER: f64 = 0.1;
        /// The error that rounding the nodes can give, in roundings of the place times the integrand's variation.
        const ROUNDINGS: f64 = 4.0;
        let rule = &*RULE;
        let weighted = |weights: &[f64]| weights.iter().zip(values).map(|(weight, value)| weight * value).sum::<f64>();
        let half_width = 0.5 * (span[1] - span[0]);
        let gap = half_width * (1.0 + rule.nodes[0]);
        let size =
            half_width * rule.weights.iter().zip(values).map(|(weight, value)| weight * value.abs()).sum::<f64>();
        let mut error = half_width * rule.tail.iter().map(|weights| weighted(weights).abs()).sum::<f64>();
        for side in 0..2 {
            let expected = weighted(&rule.edges[side]);
            let (probe, at_probe) = probes[side];
            let is_layer = (probe - span[side]).abs() < gap && (at_probe - expected).abs() * half_width > LAYER * size;
            if let Some(value) = edge_values[side].or(is_layer.then_some(at_probe)) {
                error += gap * (value - expected).abs();
            }
        }
        let variation: f64 = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        let rounding = ROUNDINGS * f64::EPSILON * span[0].abs().max(span[1].abs()) * variation;
        let value = half_width * weighted(&rule.weights);
        Panel { span, value, error, size, edge_values, middle_value: values[NODES / 2], is_final: error <= rounding }
    }

    /// Whether a small error has proved to be noise: it is hardly less in the halves, or is spread over both.
    pub fn is_noise(&self, halves: &[Panel; 2]) -> bool {
        let is_no_less = halves[0].error + halves[1].error > 0.6 * self.error;
        let is_spread = halves.iter().all(|half| half.error > 0.2 * self.error);
        (is_no_less && self.error < 1e-9 * self.size) || (is_spread && self.error < 1e-7 * self.size)
    }
}

impl Ord for Panel {
    fn cmp(&self, other: &Panel) -> Ordering {
        self.error.total_cmp(&other.error)
    }
}

impl PartialOrd for Panel {
    fn partial_cmp(&self, other: &Panel) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Panel {
    fn eq(&self, other: &Panel) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Panel {}
