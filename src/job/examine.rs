//! EXAMINE and PLOT STABILITY, which try a procedure at a fixed step on systems whose solutions are known.

use super::runner::Runner;
use crate::data::Datum;
use crate::diagnostic::{Result, number};
use crate::name::Name;
use crate::output::plot::{AxisStyle, Curve, Plot, Style};
use crate::procedure::library::Method;
use crate::solve::{Choice, Problem, Solution, Solver};
use crate::source::Span;
use crate::syntax::ast::{Expr, ProcedureName};
use crate::system::items::Items;
use crate::world::World;
use relmath_runtime::driver::Request;

/// Nonlinear systems, each with the end of its range and its solution. `@` keeps their names from the deck's.
type Trial = (&'static str, f64, fn(f64) -> [f64; 2]);
const TRIALS: [Trial; 3] = [
    ("X@' = -Y@ + X@*(1 - X@**2 - Y@**2), Y@' = X@ + Y@*(1 - X@**2 - Y@**2), INITIAL X@=.5, Y@=0", 3.0, |t| {
        [t.cos(), t.sin()].map(|turn| turn / (1.0 + 3.0 * (-2.0 * t).exp()).sqrt())
    }),
    ("X@' = 2*T@*X@*LN(Y@), Y@' = -2*T@*Y@*LN(X@), INITIAL X@=1, Y@=EXP(1)", 1.75, |t| {
        [(t * t).sin().exp(), (t * t).cos().exp()]
    }),
    ("X@' = X@**2*COS(T@), Y@' = -Y@*X@*COS(T@), INITIAL X@=.5, Y@=2", 4.0, |t| [1.0 / (2.0 - t.sin()), 2.0 - t.sin()]),
];
/// Errors below this are rounding, and say nothing of the order.
const ROUNDING: f64 = 2e-13;
/// A method that is stable this far out is taken to be stable on the whole axis.
const FAR: f64 = 1e6;
const JOLTED_STEPS: usize = 10;
/// The points along each side of the grid on which a stability region is traced.
const GRID: usize = 240;

/// A procedure under examination, with a copy of the deck's names so that it changes none of them.
struct Bench {
    world: World,
    solver: Solver,
    method: Method,
    span: Span,
}

impl Bench {
    fn new(wanted: ProcedureName, deck: &World) -> Result<Bench> {
        let mut world = World::default();
        (world.names, world.stop, world.interpolation) = (deck.names.clone(), deck.stop.clone(), deck.interpolation);
        // The test systems need the built-in functions, whatever the deck has hidden.
        world.names.retain(|name, datum| {
            !["LN", "EXP", "COS"].contains(&name.word()) || matches!(datum, Datum::Procedure(..))
        });
        Ok(Bench {
            method: Method::find(wanted, true, &deck.names)?,
            world,
            solver: Solver::default(),
            span: wanted.name.span,
        })
    }

    fn run(&mut self, items: &Items, increment: f64, steps: usize) -> Result<Solution> {
        let request = Request { increment, count: steps + 1, ..Request::default() };
        let problem = Problem {
            span: self.span,
            items: items.clone(),
            variable: Name::new("T@"),
            request,
            choice: Choice::Method(self.method.clone()),
        };
        self.solver.solve(&problem, &mut self.world, &mut Vec::new(), &mut |_| {})
    }

    /// The power of h with which the error falls on one system, at the smallest steps where it is above rounding.
    fn order_on(&mut self, (text, end, exact): Trial) -> Result<f64> {
        let (items, mut errors) = (Items::parse(text, &self.world.names), Vec::new());
        for steps in (2..=12).map(|doublings| 1 << doublings) {
            let rows = match self.run(&items, end / steps as f64, steps) {
                Ok(solution) => solution.rows,
                // Long steps may well fail.
                Err(_) if steps < 512 && !self.world.stop.is_set() => continue,
                // What runs for a few short steps, but not for many, diverges.
                Err(_) => return self.run(&items, 1e-3, 8).map(|_| 0.0),
            };
            let misses = rows
                .values
                .chunks(rows.width)
                .enumerate()
                .flat_map(|(row, values)| exact(rows.domain.point(row)).into_iter().zip(values));
            let error = misses.map(|(exact, found)| (exact - found).abs()).fold(0.0, f64::max);
            if error < ROUNDING && errors.len() > 1 {
                break;
            }
            errors.push(error);
        }
        Ok(if let [.., coarse, fine] = errors[..] { (coarse / fine).log2() } else { 0.0 })
    }

    fn evaluations_per_step(&mut self) -> Result<f64> {
        let items = Items::parse(TRIALS[0].0, &self.world.names);
        let [few, many] = [12, 24]
            .map(|steps| self.run(&items, 1e-6, steps).map(|solution| solution.statistics.counts.evaluations as f64));
        Ok((many? - few?) / 12.0)
    }

    /// For each hλ, the logarithm of the factor by which one step multiplies the solution of y' = λy.
    fn growth(&mut self, items: &Items, rates: &[[f64; 2]], settled: usize, steps: usize) -> Result<Vec<f64>> {
        for (part, name) in ["A@", "B@"].into_iter().enumerate() {
            self.world.names.insert(
                Name::new(name),
                Datum::Array([rates.len()].into(), rates.iter().map(|rate| rate[part]).collect()),
            );
        }
        // An accurate start would hardly stir the parasitic roots of a multi-step method, so the first steps are jolted.
        self.world.names.insert(Name::new("JOLTED@"), Datum::Scalar(settled.min(JOLTED_STEPS) as f64));
        let (rows, count) = (self.run(items, 1.0, steps)?.rows, rates.len());
        let size = |row: usize, at: usize| {
            rows.values[row * rows.width + at].hypot(rows.values[row * rows.width + count + at]).max(1e-300).ln()
        };
        Ok((0..count).map(|at| (size(steps, at) - size(settled, at)) / (steps - settled) as f64).collect())
    }

    fn linear_system(&mut self, count: usize) -> Items {
        for (names, datum) in [
            (["X@", "Y@"], Datum::Function([count].into(), None)),
            (["A@", "B@"], Datum::Array([count].into(), vec![0.0; count])),
        ] {
            self.world.names.extend(names.map(|name| (Name::new(name), datum.clone())));
        }
        let (each, jolt) = (format!("FOR I=1 TO {count}"), "((T@*T@ MOD 2.7) - 1.3 IF T@ < JOLTED@, ELSE 0)");
        Items::parse(
            &format!(
                "X@<I>' = A@<I>*X@<I> - B@<I>*Y@<I> + {jolt} {each}, Y@<I>' = B@<I>*X@<I> + A@<I>*Y@<I> {each}, INITIAL X@=1, Y@=0"
            ),
            &self.world.names,
        )
    }

    /// Whether later steps differ from the first, as they do when anything is carried over.
    fn has_history(&mut self) -> Result<bool> {
        let (items, rate) = (self.linear_system(1), [[-0.2, 0.3]]);
        let first = self.growth(&items, &rate, 0, 1)?[0];
        Ok(!self.growth(&items, &rate, 0, 40).is_ok_and(|mean| (mean[0] - first).abs() < 1e-12))
    }

    /// How far along the negative real axis the method is stable, if there is an end to it.
    fn stability_limit(&mut self) -> Result<Option<f64>> {
        let (settled, steps) = if self.has_history()? { (1500, 3000) } else { (0, 1) };
        let items = self.linear_system(1);
        let mut is_stable = |distance: f64| {
            self.growth(&items, &[[-distance, 0.0]], settled, steps).is_ok_and(|growth| growth[0] <= 1e-12)
        };
        let (mut stable, mut unstable) = (0.0, 0.01);
        while is_stable(unstable) {
            (stable, unstable) = (unstable, unstable * 1.1);
            if stable > FAR {
                return Ok(None);
            }
        }
        for _ in 0..if stable > 0.0 { 20 } else { 0 } {
            let middle = (stable + unstable) / 2.0;
            if is_stable(middle) { stable = middle } else { unstable = middle }
        }
        self.world.stop.check().map(|()| Some(stable))
    }

    /// The edge of the stability region inside a window, as segments parted by gaps, with ticks on its stable side.
    fn boundary(&mut self, window: [(f64, f64); 2]) -> Result<Vec<[f64; 2]>> {
        let (settled, steps) = if self.has_history()? { (30, 70) } else { (0, 1) };
        let place = |at: usize| {
            [(at % GRID, window[0]), (at / GRID, window[1])]
                .map(|(index, (low, high))| low + (high - low) * index as f64 / (GRID - 1) as f64)
        };
        let (items, rates): (Items, Vec<[f64; 2]>) =
            (self.linear_system(GRID * GRID), (0..GRID * GRID).map(place).collect());
        let growth = self.growth(&items, &rates, settled, steps)?;
        let (mut points, mut marked, tick) = (Vec::new(), Vec::<[f64; 2]>::new(), (window[1].1 - window[1].0) / 70.0);
        for corner in (0..GRID * (GRID - 1)).filter(|corner| corner % GRID < GRID - 1) {
            let around = [corner, corner + 1, corner + GRID + 1, corner + GRID, corner];
            let crossed = around.windows(2).filter(|edge| (growth[edge[0]] > 0.0) != (growth[edge[1]] > 0.0));
            let crossing = |edge: &[usize]| {
                [0, 1].map(|axis| {
                    rates[edge[0]][axis]
                        + (rates[edge[1]][axis] - rates[edge[0]][axis]) * growth[edge[0]]
                            / (growth[edge[0]] - growth[edge[1]])
                })
            };
            let ends: Vec<[f64; 2]> = crossed.map(crossing).collect();
            ends.chunks(2).for_each(|segment| points.extend(segment.iter().chain(&[[f64::NAN; 2]])));
            let is_apart = |end: &&[f64; 2]| marked.iter().all(|[x, y]| (end[0] - x).hypot(end[1] - y) > 2.0 * tick);
            if let Some(&end) = ends.first().filter(is_apart) {
                let [a, b, c, d, _] = around.map(|at| growth[at]);
                let (across, up) =
                    ((b + c - a - d) / (window[0].1 - window[0].0), (c + d - a - b) / (window[1].1 - window[1].0));
                let scale = tick / across.hypot(up);
                points.extend([end, [end[0] - scale * across, end[1] - scale * up], [f64::NAN; 2]]);
                marked.push(end);
            }
        }
        Ok(points)
    }
}

impl Runner<'_, '_> {
    pub(super) fn examine(&mut self, wanted: ProcedureName) -> Result<()> {
        let mut bench = Bench::new(wanted, &self.state.world)?;
        let order = TRIALS
            .into_iter()
            .try_fold(f64::MAX, |least, trial| bench.order_on(trial).map(|order| least.min(order)))?;
        self.console.line(&format!("ORDER {}", order.round().max(0.0) + 0.0))?;
        self.console.line(&format!(
            "EVALUATIONS PER STEP {}",
            number((bench.evaluations_per_step()? * 100.0).round() / 100.0)
        ))?;
        let limit = bench
            .stability_limit()?
            .map_or("NONE: STABLE ON THE WHOLE NEGATIVE AXIS".to_owned(), |limit| number((-limit * 1e3).round() / 1e3));
        self.console.line(&format!("STABILITY LIMIT {limit}"))
    }

    pub(super) fn plot_stability(&mut self, procedures: &[ProcedureName], into: Option<&Expr>) -> Result<()> {
        let mut benches =
            procedures.iter().map(|&wanted| Bench::new(wanted, &self.state.world)).collect::<Result<Vec<_>>>()?;
        let limits = benches.iter_mut().map(Bench::stability_limit).collect::<Result<Vec<_>>>()?;
        let reach = limits.iter().flatten().fold(1.0, |reach: f64, &limit| reach.max(limit));
        // The frame is about 1.4 times as wide as it is high, and circles should look round.
        let (centre, half) =
            if limits.contains(&None) { (3.0, (1.3 * reach).max(10.0)) } else { (-reach / 2.0, 1.3 * reach) };
        let window = [(centre - 1.4 * half, centre + 1.4 * half), (-half, half)];
        let curve = |bench: &mut Bench| Ok(Curve { name: bench.method.name(), points: bench.boundary(window)? });
        let curves = benches.iter_mut().map(curve).collect::<Result<_>>()?;
        let axes = [("Re(hλ)", window[0]), ("Im(hλ)", window[1])].map(|(label, range)| AxisStyle {
            label: label.to_owned(),
            range: Some(range),
            ..AxisStyle::default()
        });
        let title = Some(self.state.settings.plot.title.clone())
            .filter(|title| !title.is_empty())
            .unwrap_or("Regions of stability, on the side of the ticks".to_owned());
        self.save_plot(&Plot { style: Style { title, axes }, curves, always_names: true }, into)
    }
}
