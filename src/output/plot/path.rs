//! Turns a curve into strokes on the page: clipped at the frame, and without the points that make no difference.

pub type Point = [f64; 2];
pub type Stroke = Vec<Point>;

/// How far, in pixels, a thinned stroke may stray.
const TOLERANCE: f64 = 0.1;

/// The parts of a line through points that lie in the unit square.
pub fn clip(points: impl Iterator<Item = Point>) -> Vec<Stroke> {
    // A curve that runs along the frame must not be lost to rounding.
    const EDGES: [f64; 2] = [-1e-3, 1.0 + 1e-3];
    let is_inside = |point: Point| point.iter().all(|share| (EDGES[0]..=EDGES[1]).contains(share));
    let (mut strokes, mut previous) = (Vec::<Stroke>::new(), [f64::NAN; 2]);
    for point in points {
        let (mut from, mut to) = (std::mem::replace(&mut previous, point), point);
        let (continues, mut visible) = (is_inside(from), from.iter().chain(&to).all(|share| share.is_finite()));
        if !visible {
            strokes.extend(is_inside(point).then(|| vec![point]));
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
        match strokes.last_mut().filter(|_| continues) {
            _ if !visible => {}
            Some(stroke) => stroke.push(to),
            None => strokes.push(vec![from, to]),
        }
    }
    strokes
}

/// Thins strokes, given in pixels, until they have no more than `budget` points.
pub fn thin(mut strokes: Vec<Stroke>, budget: usize) -> Vec<Stroke> {
    let count = |strokes: &[Stroke]| strokes.iter().map(Vec::len).sum::<usize>();
    if count(&strokes) > 2000 {
        strokes = strokes.iter().map(|stroke| straighten(&by_column(stroke))).collect();
    }
    let mut cell = 1.0;
    while count(&strokes) > budget && cell < 100.0 {
        strokes = without_retracing(&strokes, cell);
        cell *= 1.4;
    }
    strokes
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

/// Drops points that lie on the way between others, by keeping the fan of directions that passes near them all.
fn straighten(stroke: &[Point]) -> Stroke {
    let (mut kept, mut last) = (vec![stroke[0]], stroke[0]);
    // The first direction, the slopes allowed about it, and the distance reached.
    let mut fan: Option<(Point, f64, f64, f64)> = None;
    for &point in &stroke[1..] {
        loop {
            let anchor = kept[kept.len() - 1];
            let [x, y] = [point[0] - anchor[0], point[1] - anchor[1]];
            let Some((direction, low, high, reached)) = fan else {
                let length = x.hypot(y);
                fan = (length > TOLERANCE)
                    .then(|| ([x / length, y / length], -TOLERANCE / length, TOLERANCE / length, length));
                break;
            };
            let (along, across) = (x * direction[0] + y * direction[1], y * direction[0] - x * direction[1]);
            if along >= reached && (low..=high).contains(&(across / along)) {
                fan = Some((
                    direction,
                    low.max((across - TOLERANCE) / along),
                    high.min((across + TOLERANCE) / along),
                    along,
                ));
                break;
            }
            kept.push(last);
            fan = None;
        }
        last = point;
    }
    kept.extend((stroke.len() > 1).then_some(last));
    kept
}

/// Drops the segments that pass only through cells which earlier ones have inked.
fn without_retracing(strokes: &[Stroke], cell: f64) -> Vec<Stroke> {
    let side = (2000.0 / cell) as usize + 1;
    let (mut inked, mut kept) = (vec![false; side * side], Vec::<Stroke>::new());
    for segment in strokes.iter().flat_map(|stroke| stroke.windows(2).chain((stroke.len() == 1).then_some(&stroke[..])))
    {
        let (from, to) = (segment[0], segment[segment.len() - 1]);
        let steps = ((to[0] - from[0]).abs().max((to[1] - from[1]).abs()) / cell) as usize + 1;
        let ink = |step: usize| {
            let [x, y] = [0, 1]
                .map(|axis| ((from[axis] + (to[axis] - from[axis]) * step as f64 / steps as f64) / cell) as usize);
            !std::mem::replace(&mut inked[y * side + x], true)
        };
        match (
            (0..=steps).map(ink).filter(|&fresh| fresh).count(),
            kept.last_mut().filter(|stroke| stroke.last() == Some(&from)),
        ) {
            (0, _) => {}
            (_, Some(stroke)) => stroke.push(to),
            (_, None) => kept.push(segment.to_vec()),
        }
    }
    kept
}

/// Cuts a stroke into dashes, whose lengths and gaps alternate in `pattern`.
pub fn dashed(stroke: &[Point], pattern: &[f64]) -> Vec<Stroke> {
    let (mut dashes, mut part, mut left) = (vec![vec![stroke[0]]], 0, pattern[0]);
    for segment in stroke.windows(2) {
        let (length, mut done) = ((segment[1][0] - segment[0][0]).hypot(segment[1][1] - segment[0][1]), 0.0);
        while done < length {
            let step = left.min(length - done);
            (done, left) = (done + step, left - step);
            let point = [0, 1].map(|axis| segment[0][axis] + (segment[1][axis] - segment[0][axis]) * done / length);
            dashes.last_mut().filter(|_| part % 2 == 0).into_iter().for_each(|dash| dash.push(point));
            if left > 0.0 {
                break;
            }
            part = (part + 1) % pattern.len();
            left = pattern[part];
            dashes.extend((part % 2 == 0).then(|| vec![point]));
        }
    }
    dashes
}
