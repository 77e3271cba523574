//! Turns a curve into strokes on the page: clipped at the frame, and without the points that make no difference.

/// Across, then up or down.
pub type Point = [f64; 2];
/// An unbroken line through at least one point.
pub type Stroke = Vec<Point>;

/// How far, in pixels, a thinned stroke may stray.
const TOLERANCE: f64 = 0.1;
/// A curve with no more points than this is drawn as it is.
const FEW_POINTS: usize = 2000;
/// Cells this wide, in pixels, have lost the shape of a curve, so thinning stops there.
const COARSEST_CELL: f64 = 100.0;

/// The parts of a line through points that lie in the unit square.
pub fn clip(points: impl Iterator<Item = Point>) -> Vec<Stroke> {
    // A curve that runs along the frame must not be lost to rounding.
    const EDGES: [f64; 2] = [-1e-3, 1.0 + 1e-3];
    let is_inside = |point: Point| point.iter().all(|share| (EDGES[0]..=EDGES[1]).contains(share));
    let mut strokes = Vec::<Stroke>::new();
    let mut previous = [f64::NAN; 2];
    for point in points {
        let mut from = std::mem::replace(&mut previous, point);
        let mut to = point;
        let continues = is_inside(from);
        let mut visible = from.iter().chain(&to).all(|share| share.is_finite());
        if !visible {
            if is_inside(point) {
                strokes.push(vec![point]);
            }
            continue;
        }
        // The cut is measured from the end nearer the frame, since the other may be vastly far away.
        for (axis, side) in [(1, 0), (1, 1), (0, 0), (0, 1)] {
            let beyond = |point: Point| if side == 0 { point[axis] < EDGES[0] } else { point[axis] > EDGES[1] };
            let (inner, outer) = match (beyond(from), beyond(to)) {
                (false, false) => continue,
                (true, true) => {
                    visible = false;
                    break;
                }
                (true, false) => (to, &mut from),
                (false, true) => (from, &mut to),
            };
            let part = (EDGES[side] - inner[axis]) / (outer[axis] - inner[axis]);
            outer[1 - axis] = inner[1 - axis] + part * (outer[1 - axis] - inner[1 - axis]);
            outer[axis] = EDGES[side];
        }
        match strokes.last_mut() {
            _ if !visible => {}
            Some(stroke) if continues => stroke.push(to),
            _ => strokes.push(vec![from, to]),
        }
    }
    strokes
}

/// Strokes that look much like those that they were made from.
pub struct Thinned {
    pub strokes: Vec<Stroke>,
    /// Lines that ran this near to others, in pixels, may have been left out.
    pub cell: f64,
}

/// Thins strokes, given in pixels between two corners, until they have no more than `budget` points.
pub fn thin(mut strokes: Vec<Stroke>, corners: [Point; 2], budget: usize) -> Thinned {
    let count = |strokes: &[Stroke]| strokes.iter().map(Vec::len).sum::<usize>();
    if count(&strokes) > FEW_POINTS.min(budget) {
        strokes = strokes.iter().map(|stroke| straighten(&by_column(stroke))).collect();
    }
    let mut cell: f64 = 0.0;
    while count(&strokes) > budget && cell < COARSEST_CELL {
        cell = (1.4 * cell).max(1.0);
        strokes = without_retracing(&strokes, corners, cell);
    }
    Thinned { strokes, cell }
}

/// Of a run of points within half a pixel of width, keeps the ends and the extremes.
fn by_column(stroke: &[Point]) -> Stroke {
    let mut kept = Vec::new();
    for run in stroke.chunk_by(|a, b| (2.0 * a[0]) as i64 == (2.0 * b[0]) as i64) {
        let height = |a: &usize, b: &usize| run[*a][1].total_cmp(&run[*b][1]);
        let mut chosen = vec![
            0,
            (0..run.len()).min_by(height).unwrap_or(0),
            (0..run.len()).max_by(height).unwrap_or(0),
            run.len() - 1,
        ];
        chosen.sort_unstable();
        chosen.dedup();
        kept.extend(chosen.into_iter().map(|at| run[at]));
    }
    kept
}

/// The directions from a kept point in which a line passes near every later point so far.
struct Fan {
    /// A unit vector towards the first of those points.
    direction: Point,
    /// The least and the greatest slope, measured from that direction.
    low: f64,
    high: f64,
    /// How far along that direction the points have got.
    reached: f64,
}

impl Fan {
    /// The fan through a point at this offset, unless that is too near to give a direction.
    fn through([x, y]: Point) -> Option<Fan> {
        let length = x.hypot(y);
        let spread = TOLERANCE / length;
        (length > TOLERANCE).then(|| Fan {
            direction: [x / length, y / length],
            low: -spread,
            high: spread,
            reached: length,
        })
    }

    /// Narrows to take in a point at this offset, and tells whether it could.
    fn admit(&mut self, [x, y]: Point) -> bool {
        let along = x * self.direction[0] + y * self.direction[1];
        let across = y * self.direction[0] - x * self.direction[1];
        let fits = along >= self.reached && (self.low..=self.high).contains(&(across / along));
        if fits {
            self.low = self.low.max((across - TOLERANCE) / along);
            self.high = self.high.min((across + TOLERANCE) / along);
            self.reached = along;
        }
        fits
    }
}

/// Drops points that lie on the way between others.
pub fn straighten(stroke: &[Point]) -> Stroke {
    let offset = |from: Point, to: Point| [to[0] - from[0], to[1] - from[1]];
    let mut kept = vec![stroke[0]];
    let mut fan: Option<Fan> = None;
    for &[previous, point] in stroke.array_windows() {
        let from_anchor = offset(kept[kept.len() - 1], point);
        match &mut fan {
            None => fan = Fan::through(from_anchor),
            Some(open) => {
                if !open.admit(from_anchor) {
                    kept.push(previous);
                    fan = Fan::through(offset(previous, point));
                }
            }
        }
    }
    if let [_, .., last] = stroke {
        kept.push(*last);
    }
    kept
}

/// A segment crosses a square of this many cells a side in one move, once all of that is inked.
const TILE: usize = 32;

/// How many steps take a point out of its tile, or to the edge of it.
fn steps_in_tile(cells: [usize; 2], stride: [f64; 2]) -> usize {
    let along = |axis: usize| {
        let room = if stride[axis] > 0.0 { TILE - 1 - cells[axis] % TILE } else { cells[axis] % TILE };
        if stride[axis] == 0.0 { f64::INFINITY } else { room as f64 / stride[axis].abs() }
    };
    along(0).min(along(1)).min(TILE as f64) as usize + 1
}

/// Drops the segments that pass only through cells which earlier ones have inked.
fn without_retracing(strokes: &[Stroke], [origin, far]: [Point; 2], cell: f64) -> Vec<Stroke> {
    let last = [0, 1].map(|axis| ((far[axis] - origin[axis]) / cell) as usize);
    let side = last[0] + 1;
    let mut inked = vec![false; side * (last[1] + 1)];
    let tiles_across = last[0] / TILE + 1;
    let mut inked_in_tile = vec![0; tiles_across * (last[1] / TILE + 1)];
    let mut kept = Vec::<Stroke>::new();
    // A lone point counts as a segment.
    for segment in strokes.iter().flat_map(|stroke| stroke.windows(stroke.len().clamp(1, 2))) {
        let from = segment[0];
        let to = segment[segment.len() - 1];
        let steps = ((to[0] - from[0]).abs().max((to[1] - from[1]).abs()) / cell) as usize + 1;
        let mut adds_ink = false;
        let start = [0, 1].map(|axis| (from[axis] - origin[axis]) / cell);
        let stride = [0, 1].map(|axis| (to[axis] - from[axis]) / cell / steps as f64);
        let mut step = 0;
        while step <= steps {
            let [x, y] =
                [0, 1].map(|axis| ((start[axis] + stride[axis] * step as f64) as u32 as usize).min(last[axis]));
            let in_tile = &mut inked_in_tile[y / TILE * tiles_across + x / TILE];
            if !std::mem::replace(&mut inked[y * side + x], true) {
                adds_ink = true;
                *in_tile += 1;
            }
            step += if *in_tile == TILE * TILE { steps_in_tile([x, y], stride) } else { 1 };
        }
        if adds_ink {
            match kept.last_mut() {
                Some(stroke) if stroke.last() == Some(&from) => stroke.push(to),
                _ => kept.push(segment.to_vec()),
            }
        }
    }
    kept
}

/// Cuts a stroke into dashes, whose lengths and gaps alternate in `pattern`.
pub fn dashed(stroke: &[Point], pattern: &[f64]) -> Vec<Stroke> {
    let mut dashes = vec![vec![stroke[0]]];
    let mut part = 0;
    let mut left = pattern[0];
    for segment in stroke.windows(2) {
        let length = (segment[1][0] - segment[0][0]).hypot(segment[1][1] - segment[0][1]);
        let mut done = 0.0;
        while done < length {
            let step = left.min(length - done);
            done += step;
            left -= step;
            let point = [0, 1].map(|axis| segment[0][axis] + (segment[1][axis] - segment[0][axis]) * done / length);
            if part % 2 == 0
                && let Some(dash) = dashes.last_mut()
            {
                dash.push(point);
            }
            if left > 0.0 {
                break;
            }
            part = (part + 1) % pattern.len();
            left = pattern[part];
            if part % 2 == 0 {
                dashes.push(vec![point]);
            }
        }
    }
    dashes
}
