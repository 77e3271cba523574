//! Sets a run beside a finer one, to estimate the error of the finer.
//!
//! A value is judged against itself, but near a zero against its neighbours, since no run could give the digits of a
//! zero. The unknowns and the times of events must meet the goal. The other columns are computed from those, and are
//! judged against their terms in the end: one that cancels, as the drift of an energy does, has no more digits to give.

use super::careful::{CarefulRun, Depth, lift_in_arrays};
use crate::solve::problem::Goal;
use crate::system::Layout;
use relmath_runtime::table::{Estimate, Jump, Rows};

/// An error of this share of a quantity's largest size is always accepted.
const SHARE_OF_LARGEST: f64 = 1e-12;
/// The error may take this share of a unit in the last digit. Rounding for print takes the rest.
const SHARE_OF_UNIT: f64 = 0.5;
/// Numbers with an exponent print two more digits, which is this factor.
const EXTRA_DIGITS: f64 = 100.0;
/// Values of other sizes print with those digits, so they are wanted nearer to a zero.
const WITHOUT_EXPONENT: std::ops::Range<f64> = 0.01..1e5;
/// The error should fall as the precision does. These powers of that fall are counted on: to meet the goal, and for
/// the estimate that the user sees.
const SAFE_POWER: f64 = 1.0 / 3.0;
const LIKELY_POWER: f64 = 0.5;
/// Of a fall that three runs have shown, this power is counted on.
const OBSERVED_POWER: f64 = 2.0 / 3.0;
/// Runs that differ by this share of a component's size have parted, and the finer need be no better.
const PARTED: f64 = 0.01;
/// Rows that two runs give alike to this share of the largest are more than noise.
const RESOLVED: f64 = 0.01;
/// A rough run is taken to be within both these shares: of each value, and of its column's size.
const ROUGHNESS_OF_VALUE: f64 = 0.1;
const ROUGHNESS_OF_SIZE: f64 = 1e-3;
/// A column that still disagrees when the unknowns differ by this share of the goal is one that cancels.
const CANCELLING: f64 = 1e-2;
/// An unknown with no digits is taken for a zero if it is within this many times the rounding that it may have gathered.
const ONLY_ROUNDING: f64 = 1e5;
/// No more digits than this are ever claimed.
const MOST_DIGITS: f64 = 15.0;

/// How far apart two runs are in one column.
#[derive(Clone, Copy, Default)]
struct Column {
    /// The largest size in it, and the error that is accepted in any of its values.
    size: f64,
    accepted: f64,
    /// That size, or as much as its array lends it.
    lifted_size: f64,
    /// The largest difference: plainly, as a share of what the value is judged against, and the same for the extra
    /// digits, which are wanted nearer to a zero.
    difference: f64,
    relative: f64,
    relative_for_extra: f64,
    is_only_rounding: bool,
}

impl Column {
    /// Takes in the difference at one value, which is judged against `scale`. One that prints with the extra digits
    /// gives its own size too.
    fn note(&mut self, difference: f64, scale: f64, strict_size: Option<f64>, allowed: f64) {
        let scale = scale.max(self.accepted / allowed);
        let scale_for_extra = strict_size.map_or(scale, |size| size.max(scale / EXTRA_DIGITS));
        let scale_for_extra = scale_for_extra.max(self.accepted / allowed * EXTRA_DIGITS);
        self.difference = self.difference.max(difference);
        self.relative = self.relative.max(difference / scale);
        self.relative_for_extra = self.relative_for_extra.max(difference / scale_for_extra);
    }
}

/// Where the events of two runs are furthest apart.
#[derive(Clone, Copy, Default)]
pub struct EventDifference {
    /// As a share of the time.
    pub relative: f64,
    /// The first time at which they are too far apart for the goal, if there is one.
    pub first_miss: Option<f64>,
}

/// What the difference between two runs says of the finer.
pub struct Comparison {
    pub goal: Goal,
    columns: Vec<Column>,
    /// The first this many columns are z, and the next this many are the highest derivatives.
    unknowns: usize,
    highest: usize,
    /// For each component of z, the column of its slope.
    slope_columns: Vec<usize>,
    /// How far a value's neighbours are taken to be, where only its slope can tell of them.
    reach: f64,
    /// The rows that are compared, each in the coarser run and the finer.
    pairs: Vec<[usize; 2]>,
    pub events: EventDifference,
    /// How much finer the finer run was.
    refinement: f64,
    /// How many times the error has been seen to fall from one run to the next, or 1.
    observed_fall: f64,
}

/// The jumps of a run, and its end as though it were one.
fn instants(rows: &Rows) -> Vec<Jump> {
    let end = Jump { time: rows.domain.last(), next_row: rows.domain.count() };
    rows.jumps.instants().iter().copied().chain([end]).collect()
}

/// Each instant of either run, beside the nearest of the other.
fn matched_instants(runs: [&Rows; 2]) -> Vec<[Jump; 2]> {
    let start = runs[0].domain.point(0);
    let distance = |jump: &Jump| (jump.time - start).abs();
    let instants = runs.map(instants);
    // Where jumps went unrecorded, the lists can be compared only as far as both go.
    let last_recorded =
        runs.iter().filter(|rows| !rows.jumps.are_all_known()).filter_map(|rows| rows.jumps.instants().last());
    let recorded = last_recorded.map(distance).fold(f64::INFINITY, f64::min);
    let mut matched = Vec::new();
    for [own, other] in [[&instants[0], &instants[1]], [&instants[1], &instants[0]]] {
        let (end, jumps) = own.split_last().expect("the end is among them");
        for jump in jumps.iter().filter(|jump| distance(jump) < recorded).chain([end]) {
            let later = other.partition_point(|other| distance(other) < distance(jump)).min(other.len() - 1);
            let earlier = later.saturating_sub(1);
            let is_earlier_nearer = (other[earlier].time - jump.time).abs() < (other[later].time - jump.time).abs();
            matched.push([*jump, other[if is_earlier_nearer { earlier } else { later }]]);
        }
    }
    matched
}

/// The rows of two runs that can be compared. A row that lies between the two runs' times for one event cannot, if
/// those times are `close`.
fn row_pairs(runs: [&Rows; 2], instants: &[[Jump; 2]], are_close: impl Fn(&[Jump; 2]) -> bool) -> Vec<[usize; 2]> {
    let last_rows = runs.map(|rows| rows.domain.count() - 1);
    let shared = last_rows[0].min(last_rows[1]);
    let mut is_skipped = vec![false; shared + 1];
    for [a, b] in instants.iter().filter(|pair| are_close(pair)) {
        let rows = a.next_row.min(b.next_row)..a.next_row.max(b.next_row).min(shared + 1);
        is_skipped[rows.start.min(rows.end)..rows.end].fill(true);
    }
    // After a STOP the last rows go together, though their times differ.
    let pair = |row: usize| if row == shared { last_rows } else { [row, row] };
    (0..=shared).filter(|&row| !is_skipped[row]).map(pair).collect()
}

/// For each column, the largest difference between a run and a far better one.
pub fn largest_differences(rough: &Rows, better: &Rows) -> Vec<f64> {
    /// A row that an event of the rough run has passed by up to this share of the range is not held against it.
    const EVENT_SLIP: f64 = 1e-3;
    let range = (better.domain.last() - better.domain.point(0)).abs();
    let instants = matched_instants([rough, better]);
    let mut differences = vec![0.0_f64; better.width];
    for [a, b] in row_pairs([rough, better], &instants, |[a, b]| (a.time - b.time).abs() <= EVENT_SLIP * range) {
        for (largest, (x, y)) in differences.iter_mut().zip(rough.row(a).iter().zip(better.row(b))) {
            *largest = largest.max((x - y).abs());
        }
    }
    differences
}

impl Comparison {
    pub fn new(layout: &Layout, [coarse, fine]: [&CarefulRun; 2], goal: Goal) -> Comparison {
        let rows = &fine.finished.rows;
        let range = (rows.domain.last() - rows.domain.point(0)).abs();
        let mut comparison = Comparison {
            goal,
            columns: Vec::new(),
            unknowns: layout.size,
            highest: layout.highest,
            slope_columns: layout.slope_columns(),
            reach: range / (fine.finished.counts.steps as f64).max(rows.domain.count() as f64),
            pairs: Vec::new(),
            events: EventDifference::default(),
            refinement: coarse.precision / fine.precision,
            observed_fall: 1.0,
        };
        comparison.compare_events([&coarse.finished.rows, rows], range);
        comparison.measure_sizes(layout, &coarse.finished.rows, fine);
        comparison.compare_rows([&coarse.finished.rows, rows], if fine.sizes.was_stiff { layout.highest } else { 0 });
        comparison.compare_marks([&coarse.finished.rows, rows]);
        for (column, rounding) in comparison.columns.iter_mut().zip(&fine.sizes.rounding) {
            column.is_only_rounding =
                column.difference > PARTED * column.size && column.size <= ONLY_ROUNDING * rounding;
        }
        comparison
    }

    /// The relative error that the goal allows.
    fn allowed(&self) -> f64 {
        SHARE_OF_UNIT * 0.1_f64.powi(self.goal.digits as i32)
    }

    /// How many times the finer run's error the difference surely is.
    pub fn credit(&self) -> f64 {
        self.refinement.powf(SAFE_POWER).max(self.observed_fall.powf(OBSERVED_POWER))
    }

    /// Takes the fall of the difference since the comparison before as a sign of how the error falls.
    pub fn note_convergence(&mut self, earlier: &Comparison) {
        if !earlier.is_gross() && self.spread() > 0.0 {
            self.observed_fall = (earlier.spread() / self.spread()).min(self.refinement);
        }
    }

    fn compare_events(&mut self, runs: [&Rows; 2], range: f64) {
        let allowed = self.allowed() * self.credit();
        let least_time = (SHARE_OF_LARGEST * range / self.allowed()).max(f64::MIN_POSITIVE);
        let relative = |[a, b]: &[Jump; 2]| (a.time - b.time).abs() / a.time.abs().max(least_time);
        let instants = matched_instants(runs);
        let start = runs[0].domain.point(0);
        let misses = instants.iter().filter(|pair| relative(pair) > allowed).map(|pair| pair[0].time);
        self.events = EventDifference {
            relative: instants.iter().map(relative).fold(0.0, f64::max),
            first_miss: misses.min_by(|a, b| (a - start).abs().total_cmp(&(b - start).abs())),
        };
        self.pairs = row_pairs(runs, &instants, |pair| relative(pair) <= allowed);
    }

    fn measure_sizes(&mut self, layout: &Layout, coarse: &Rows, fine: &CarefulRun) {
        let rows = &fine.finished.rows;
        let mut sizes = rows.largest_sizes();
        self.columns = sizes.iter().map(|&size| Column { size, ..Column::default() }).collect();
        for (at, &peak) in fine.sizes.peaks.iter().enumerate() {
            let saved = sizes[at];
            if peak <= saved {
                continue;
            }
            self.columns[at].size = peak;
            // A peak between the rows is no excuse for wrong digits in all of them, if the runs can resolve them.
            let are_rows_resolved = fine.depth > Depth::Usual
                && saved > SHARE_OF_LARGEST * peak
                && self.pairs.iter().all(|&[a, b]| (coarse.row(a)[at] - rows.row(b)[at]).abs() <= RESOLVED * saved);
            if !are_rows_resolved {
                sizes[at] = peak;
            }
        }
        lift_in_arrays(layout, fine.depth, &mut sizes);
        for (column, size) in self.columns.iter_mut().zip(sizes) {
            column.lifted_size = size;
            column.accepted = self.goal.absolute.unwrap_or(SHARE_OF_LARGEST * size).max(f64::MIN_POSITIVE);
        }
    }

    /// What a value of the finer run is judged against: itself, or its neighbours if it is near a zero.
    pub fn scale(&self, rows: &Rows, row: usize, column: usize) -> f64 {
        let size = |row: usize, column: usize| rows.row(row)[column].abs();
        let mut scale = size(row, column);
        if row > 0 && row + 1 < rows.domain.count() {
            scale = scale.max(size(row - 1, column).min(size(row + 1, column)));
        }
        // The rows may all fall on zeros, and the last has a neighbour on one side only.
        if let Some(&slope) = self.slope_columns.get(column) {
            scale = scale.max((size(row, slope) * self.reach).min(self.columns[column].size));
        }
        scale
    }

    /// The first `stiff_slopes` columns after z are highest derivatives of a stiff system. Those magnify the error of
    /// z by the fastest rate, and are judged against their largest size.
    fn compare_rows(&mut self, [coarse, fine]: [&Rows; 2], stiff_slopes: usize) {
        let allowed = self.allowed();
        for &[coarse_row, row] in &self.pairs {
            for (at, (rough, value)) in coarse.row(coarse_row).iter().zip(fine.row(row)).enumerate() {
                let difference = (rough - value).abs();
                let column = &mut self.columns[at];
                // Most values beat no record. A scalar that has no value yet is NaN, and beats none either.
                if difference > column.difference || difference > column.relative * value.abs() {
                    let is_stiff_slope = (self.unknowns..self.unknowns + stiff_slopes).contains(&at);
                    let scale = if is_stiff_slope { column.lifted_size } else { self.scale(fine, row, at) };
                    let is_strict = !is_stiff_slope && !WITHOUT_EXPONENT.contains(&value.abs());
                    self.columns[at].note(difference, scale, is_strict.then_some(value.abs()), allowed);
                }
            }
        }
    }

    /// The unknowns at marked instants are printed as those of the rows are, so they too must hold.
    fn compare_marks(&mut self, [coarse, fine]: [&Rows; 2]) {
        let allowed = self.allowed();
        let pairs = coarse.marks.knots().zip(fine.marks.knots());
        // Further on the marks may not be the same ones, and the times of the events show that.
        for (rough, mark) in pairs.take_while(|(rough, mark)| (rough.point - mark.point).abs() <= self.reach) {
            for (at, (column, &slope)) in self.columns.iter_mut().zip(&self.slope_columns).enumerate() {
                let size = mark.row[at].abs();
                let scale = size.max((mark.row[slope].abs() * self.reach).min(column.size));
                let strict_size = (!WITHOUT_EXPONENT.contains(&size)).then_some(size);
                column.note((rough.row[at] - mark.row[at]).abs(), scale, strict_size, allowed);
            }
        }
    }

    /// The largest of a measure over the unknowns that are more than rounding.
    fn worst_unknown(&self, measure: impl Fn(&Column) -> f64) -> f64 {
        self.columns[..self.unknowns].iter().filter(|column| !column.is_only_rounding).map(measure).fold(0.0, f64::max)
    }

    /// Whether the unknowns and the times of events have the goal's digits.
    pub fn meets_goal(&self) -> bool {
        !self.is_gross()
            && self.worst_unknown(|column| column.relative).max(self.events.relative) <= self.allowed() * self.credit()
    }

    /// Whether a somewhat finer run is likely to show that the goal is met.
    pub fn is_near_goal(&self) -> bool {
        self.worst_unknown(|column| column.relative).max(self.events.relative) <= self.allowed() * self.refinement
    }

    /// Whether a finer run would add nothing that is wanted, in any column, with or without the extra digits.
    pub fn is_settled(&self, wants_extra: bool) -> bool {
        let measure = |column: &Column| if wants_extra { column.relative_for_extra } else { column.relative };
        let goal = self.allowed() / if wants_extra { EXTRA_DIGITS } else { 1.0 };
        let allowed = goal * self.credit();
        let unknowns = self.worst_unknown(measure).max(self.events.relative);
        let others = self.columns[self.unknowns..].iter().map(measure).fold(0.0, f64::max);
        unknowns <= allowed && (others <= allowed || unknowns <= CANCELLING * goal)
    }

    /// Whether the finer run is likely to have the extra digits too, so that they only need confirming.
    pub fn is_near_settled(&self) -> bool {
        let spread = self.worst_unknown(|column| column.relative_for_extra).max(self.events.relative);
        self.meets_goal() && spread <= self.allowed() / EXTRA_DIGITS * self.refinement
    }

    /// Whether some auxiliary quantity falls short of the goal.
    pub fn has_doubtful_quantity(&self) -> bool {
        self.columns[self.unknowns + self.highest..]
            .iter()
            .any(|column| column.relative > self.allowed() * self.credit())
    }

    /// Whether the two runs have parted altogether in some unknown.
    pub fn is_gross(&self) -> bool {
        (0..self.unknowns).any(|column| self.has_parted(column, self.columns[column].difference))
    }

    /// Whether a difference in a column means that the runs have parted.
    pub fn has_parted(&self, column: usize, difference: f64) -> bool {
        let column = &self.columns[column];
        difference > (PARTED * column.size).max(column.accepted) && !column.is_only_rounding
    }

    /// Whether a rough run differs from the finer of these by more than its roughness explains. It says little of the
    /// highest derivatives, so those columns are left out.
    pub fn is_contradicted(&self, fine: &Rows, rough: &Rows) -> bool {
        let columns = (0..self.unknowns).chain(self.unknowns + self.highest..fine.width);
        let differs = |row: usize, at: usize| {
            let column = &self.columns[at];
            let difference = (rough.row(row)[at] - fine.row(row)[at]).abs();
            difference > column.accepted
                && !column.is_only_rounding
                && difference > (ROUGHNESS_OF_VALUE * self.scale(fine, row, at)).min(ROUGHNESS_OF_SIZE * column.size)
        };
        let count = fine.domain.count();
        count != rough.domain.count() || (0..count).any(|row| columns.clone().any(|at| differs(row, at)))
    }

    /// Whether a component of z is a zero with nothing but rounding in it.
    pub fn is_only_rounding(&self, column: usize) -> bool {
        self.columns[column].is_only_rounding
    }

    /// The components of z that may fall short of the goal, each with the error that is accepted in it.
    pub fn doubtful_unknowns(&self) -> impl Iterator<Item = (usize, f64)> {
        let is_doubtful = |&at: &usize| {
            let column = &self.columns[at];
            !column.is_only_rounding
                && (column.relative > self.allowed() * self.credit() || self.has_parted(at, column.difference))
        };
        (0..self.unknowns).filter(is_doubtful).map(|at| (at, self.columns[at].accepted))
    }

    /// The rows that were compared, each in the coarser run and the finer.
    pub fn row_pairs(&self) -> &[[usize; 2]] {
        &self.pairs
    }

    /// The largest difference in an unknown, as a share of its size. One that is minute beside the others is left out,
    /// since its difference may be their rounding.
    pub fn spread(&self) -> f64 {
        let least = SHARE_OF_LARGEST * self.worst_unknown(|column| column.size);
        self.worst_unknown(|column| if column.size < least { 0.0 } else { column.difference / column.size })
    }

    /// The error of each column of the finer run. After a warning, nothing more need be said of its digits.
    pub fn estimates(&self, has_warned: bool) -> Vec<Estimate> {
        let credit = if self.is_gross() { 1.0 } else { self.refinement.powf(LIKELY_POWER) };
        let of_unknowns = self.worst_unknown(|column| column.relative);
        let estimate = |(at, column): (usize, &Column)| {
            let is_judged_by_terms = at >= self.unknowns || column.is_only_rounding;
            let relative = if is_judged_by_terms { column.relative.min(of_unknowns) } else { column.relative };
            let digits = (-(relative / credit).log10())
                .round()
                .clamp(self.goal.digits.min(MOST_DIGITS as usize) as f64, MOST_DIGITS);
            Estimate {
                error: (column.difference / credit).max(f64::EPSILON * column.size),
                digits: (!has_warned).then_some(digits as u8),
            }
        };
        self.columns.iter().enumerate().map(estimate).collect()
    }
}
