//! Finds the error that each interval makes, and a mesh on which none makes too much.

use super::curve::{Curve, Piece};
use super::gauss::{GAUSS, STAGES, Stages, dot};
use super::newton::{Collocation, ROUNDING_MARGIN};
use super::{Equations, Failure};

/// An interval is divided so that each part should make this share of the error allowed, into at most so many parts.
const AIM: f64 = 0.2;
const MOST_PARTS: f64 = 4.0;
/// While a new mesh is made anyway, intervals with this share are divided too.
const NEARLY_TOO_ROUGH: f64 = 0.5;
/// Intervals whose error is below this share of the worst may owe it to that one, and wait for the next mesh.
const SHARE_OF_WORST: f64 = 1e-4;
/// Two intervals with under this share of the error allowed are joined.
const NEEDLESS: f64 = 1e-5;
/// An interval is stiff if it is this many times as long as the fastest part of a solution takes to change.
const STIFF: f64 = 12.0;
/// Collocation does not damp such a part in a very stiff interval. It dies out on the way there, if no stiff
/// interval is more than this many times as long as its neighbour.
const GRADING: f64 = 2.5;
/// No interval is shorter than this share of its distance from zero, nor of the range.
const SHORTEST: f64 = 256.0 * f64::EPSILON;
const SHORTEST_OF_RANGE: f64 = 1e-30;
/// In an interval below this share of the range, a value is judged against its component's largest size. A root such
/// as SQRT(X) looks alike at every scale, and would otherwise be refined for ever.
const TINY: f64 = 1e-10;
/// The equations are tested this share of an interval inside its ends; further at an end of the range, where they may
/// be singular.
const INSIDE: f64 = 1e-9;
const INSIDE_RANGE: f64 = 1e-3;
/// The shares of the last two Legendre coefficients of a slope that are taken for the error of its integral.
const TAIL_SHARES: [f64; 2] = [3e-4, 6e-3];

/// The error that an interval may make in a component.
#[derive(Clone, Copy)]
pub struct Tolerance {
    /// As a share of its size there.
    pub relative: f64,
    /// However small it is there: as a share of its largest size, and plainly.
    pub of_largest: f64,
    pub absolute: f64,
}

/// What is known of one interval.
#[derive(Clone, Copy)]
pub(super) struct Span {
    from: f64,
    to: f64,
    /// As a share of what is allowed.
    error: f64,
    /// The fastest rate of change that the equations allow there.
    rate: f64,
}

impl Span {
    fn length(&self) -> f64 {
        self.to - self.from
    }

    fn is_stiff(&self) -> bool {
        self.rate * self.length() > STIFF
    }

    fn can_be_divided(&self, range: f64) -> bool {
        let shortest = (SHORTEST * self.from.abs().max(self.to.abs())).max(SHORTEST_OF_RANGE * range);
        self.length() > MOST_PARTS * shortest
    }

    fn parts(self, count: usize) -> impl DoubleEndedIterator<Item = Span> {
        let point = move |at| if at == count { self.to } else { self.from + self.length() * at as f64 / count as f64 };
        (0..count).map(move |at| Span { from: point(at), to: point(at + 1), ..self })
    }
}

/// The error of a polynomial, as its last coefficients show it.
fn tail(slopes: &Stages) -> f64 {
    GAUSS.legendre[STAGES - 2..].iter().zip(TAIL_SHARES).map(|(shares, share)| share * dot(shares, slopes).abs()).sum()
}

/// The size of a component in an interval: the lesser of those in its halves, so that a zero counts for nothing and a
/// decay for much.
fn local_size(piece: &Piece, component: usize) -> f64 {
    let values = piece.stages(component);
    let (early, late) = values.split_at(STAGES / 2);
    let [early, late] = [early, late].map(|half| half.iter().fold(0.0_f64, |size, value| size.max(value.abs())));
    early.min(late)
}

impl Curve {
    /// Whether its mesh is fine enough to show the course of the functions that it was made `through`.
    pub fn is_resolved(&self) -> bool {
        const ROUGH: f64 = 1e-3;
        let peaks = self.peaks();
        self.pieces().all(|piece| piece.slopes.iter().zip(&peaks).all(|(slopes, peak)| tail(slopes) <= ROUGH * peak))
    }
}

impl<E: Equations> Collocation<'_, E> {
    /// Judges each interval of the solution that has just been found.
    pub(super) fn survey(&mut self, curve: &Curve, tolerance: Tolerance) -> Result<Vec<Span>, Failure> {
        let size = self.shape.size;
        let count = curve.intervals();
        let range = curve.mesh[count] - curve.mesh[0];
        let peaks = curve.peaks();
        let probe = |fraction: f64| (fraction, GAUSS.rise_to(fraction), GAUSS.slope_at(fraction));
        let [early, late, first, last] = [INSIDE, 1.0 - INSIDE, INSIDE_RANGE, 1.0 - INSIDE_RANGE].map(probe);
        let mut work = vec![0.0; 2 * size];
        let mut errors = vec![0.0; size];
        let mut spans = Vec::with_capacity(count);
        for (number, piece) in curve.pieces().enumerate() {
            let stiffness = self.intervals[number].stiffness(self.shape, STAGES / 2, &mut work);
            for (error, slopes) in errors.iter_mut().zip(piece.slopes) {
                *error = tail(slopes);
            }
            // A jump or a peak may hide between an end and the nearest collocation point.
            let probes = [if number == 0 { &first } else { &early }, if number + 1 == count { &last } else { &late }];
            let to = curve.mesh[number + 1];
            let margin = SHORTEST / 8.0 * piece.from.abs().max(to.abs());
            let (z, slopes) = work.split_at_mut(size);
            for (fraction, rise, slope) in probes {
                piece.read(rise, z);
                self.slopes(
                    (piece.from + fraction * piece.length).max(piece.from + margin).min(to - margin),
                    z,
                    slopes,
                )?;
                for ((error, wanted), own) in errors.iter_mut().zip(&*slopes).zip(piece.slopes) {
                    let defect = (piece.length * wanted - dot(slope, own)).abs();
                    if defect.is_finite() {
                        *error = error.max(GAUSS.points[0] * defect / (1.0 + stiffness));
                    }
                }
            }
            let share = |at: usize| {
                let size = if piece.length < TINY * range { peaks[at] } else { local_size(&piece, at) };
                let floor = (tolerance.of_largest * peaks[at]).max(ROUNDING_MARGIN * self.rounding[at]);
                errors[at] / (tolerance.relative * size + floor.max(tolerance.absolute).max(f64::MIN_POSITIVE))
            };
            let error = (0..size).map(share).fold(0.0, f64::max);
            spans.push(Span { from: piece.from, to, error, rate: stiffness / piece.length });
        }
        Ok(spans)
    }
}

/// What a survey calls for.
pub(super) enum Verdict {
    Fine,
    /// Another mesh, mostly because of the error near this point.
    Refine(Vec<f64>, f64),
    /// The error is too large near this point, where no interval can be shorter.
    Stuck(f64),
}

/// Decides on the next mesh. Points that are not `fixed` may go, if there is such a list.
pub(super) fn next_mesh(spans: &[Span], fixed: Option<&[f64]>) -> Verdict {
    let end = spans[spans.len() - 1].to;
    let range = end - spans[0].from;
    let too_rough = || spans.iter().filter(|span| span.error > 1.0);
    let Some(worst) = too_rough().filter(|span| span.can_be_divided(range)).max_by(|a, b| a.error.total_cmp(&b.error))
    else {
        return too_rough().next().map_or(Verdict::Fine, |span| Verdict::Stuck(span.from));
    };
    let is_divided =
        |span: &Span| span.error > (SHARE_OF_WORST * worst.error).max(NEARLY_TOO_ROUGH) && span.can_be_divided(range);
    let mut next: Vec<Span> = Vec::new();
    for span in spans {
        if is_divided(span) {
            let parts = (span.error / AIM).powf(1.0 / STAGES as f64).ceil().min(MOST_PARTS);
            next.extend(span.parts(parts as usize));
        } else if let Some(last) = next.last_mut()
            && last.error.max(span.error) < NEEDLESS
            && last.length().max(span.length()) < GRADING * last.length().min(span.length())
            && fixed.is_some_and(|fixed| fixed.binary_search_by(|point| point.total_cmp(&span.from)).is_err())
        {
            *last = Span { to: span.to, error: NEEDLESS, rate: last.rate.max(span.rate), ..*last };
        } else {
            next.push(*span);
        }
    }
    let graded = grade(grade(next, range, Sweep::Up), range, Sweep::Down);
    Verdict::Refine(graded.iter().map(|span| span.from).chain([end]).collect(), worst.from)
}

#[derive(Clone, Copy, PartialEq)]
enum Sweep {
    Up,
    Down,
}

/// Halves stiff intervals that are much longer than the one before. A rough one at the end of the range is likely to
/// hold a boundary layer, and is halved towards that end until it is stiff no more.
fn grade(mut waiting: Vec<Span>, range: f64, sweep: Sweep) -> Vec<Span> {
    if sweep == Sweep::Up {
        waiting.reverse();
    }
    let mut graded: Vec<Span> = Vec::with_capacity(waiting.len());
    while let Some(span) = waiting.pop() {
        let is_too_long = graded.last().map_or(span.error > 1.0, |last| span.length() > GRADING * last.length());
        match sweep {
            _ if !(is_too_long && span.is_stiff() && span.can_be_divided(range)) => graded.push(span),
            Sweep::Up => waiting.extend(span.parts(2).rev()),
            Sweep::Down => waiting.extend(span.parts(2)),
        }
    }
    if sweep == Sweep::Down {
        graded.reverse();
    }
    graded
}
