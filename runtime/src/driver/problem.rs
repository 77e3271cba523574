//! What the driver is given, and what it gives back.

use super::contract::{Interruption, Routine};
use crate::memory::Buffer;
use crate::table::{Domain, Jumps, Marks};
use std::sync::Arc;

/// The routines of z' = f(t, z), and the shape of z.
#[derive(Clone, Debug)]
pub struct SystemCode {
    /// The length of z.
    pub size: usize,
    /// The last this many components of z' are highest derivatives, which z does not hold.
    pub highest: usize,
    /// Computes `SLOPE` from `ARGUMENT` and `STATE`.
    pub derivative: Routine,
    /// Computes this many auxiliary quantities into `RESULTS`.
    pub auxiliary: Option<(Routine, usize)>,
    /// The WHEN items, in written order.
    pub events: Vec<Event>,
    /// The conditions of those that are [`Trigger::Watched`], if any is.
    pub conditions: Option<Conditions>,
    /// Sets `ANSWER` if the equations may jump between `ARGUMENT` and `UNTIL`.
    pub time_switches: Option<Routine>,
    /// Where the equations jump with z, if they do.
    pub state_switches: Option<StateSwitches>,
    /// What becomes of a solution that slides along one of those.
    pub sliding: Sliding,
    /// Some routine reads the trajectory.
    pub has_delays: bool,
    /// Moves `STATE` on to the constraints, if there are any, and sets `ANSWER` if it has got there.
    pub projection: Option<Routine>,
    /// If `derivative` iterates, the z' from which it starts. The driver keeps this at the last good point.
    pub anchor: Option<Buffer>,
    /// Present if z holds the derivatives of the solution by some parameters.
    pub sensitivities: Option<Sensitivities>,
}

/// What makes sensitivities jump where the time of an event or a switch moves with a parameter.
#[derive(Clone, Copy, Debug)]
pub struct Sensitivities {
    /// For each parameter, how fast that time moves. An event's actions set them, and add z' times them.
    pub shifts: Buffer,
    /// Takes the new z' times the shifts off the sensitivities again.
    pub after_event: Routine,
    /// Present if a switch of the equations can move.
    pub switches: Option<MovingSwitches>,
}

/// The routines for such switches, which keep the side of each in memory.
#[derive(Clone, Copy, Debug)]
pub struct MovingSwitches {
    /// Notes the sides.
    pub note: Routine,
    /// Makes the jumps for those that have changed, and sets `ANSWER` if there are any. Its z' is from before them.
    pub cross: Routine,
    /// Room for that z'.
    pub earlier_slope: Buffer,
}

impl SystemCode {
    /// Whether the driver has work to do after every step, for constraints or for an iteration.
    pub fn needs_every_step(&self) -> bool {
        self.projection.is_some() || self.anchor.is_some()
    }

    /// The switches at which sensitivities jump, if there are any.
    pub fn moving_switches(&self) -> Option<MovingSwitches> {
        self.sensitivities?.switches
    }

    /// How many numbers a saved row holds.
    pub fn row_width(&self) -> usize {
        self.size + self.highest + self.auxiliary.map_or(0, |(_, count)| count)
    }
}

/// One WHEN item. Each pass of its FOR clauses is an instance, whose number its routines read from `INSTANCE`.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    /// How many passes its FOR clauses make; 1 if it has none.
    pub instances: usize,
    /// How the driver learns that an instance is to fire.
    pub trigger: Trigger,
    /// It is a WHENEVER: an instance also fires at the start, if its condition holds there.
    pub fires_at_start: bool,
    /// Does the actions of one instance, as far as its MARK if it has one.
    pub act: Routine,
    /// If it has a MARK, does the actions after that.
    pub act_after_mark: Option<Routine>,
}

/// One instance of one event. They sort in written order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instance {
    /// The event's place in [`SystemCode::events`].
    pub event: usize,
    /// Which pass of its FOR clauses this is, from zero.
    pub number: usize,
}

/// How the instants of an event are found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trigger {
    /// By searching each step, with [`SystemCode::conditions`].
    Watched,
    /// By formula, as for `T >= 5` or `T MOD 24 = 0`.
    Timed {
        /// Sets `ANSWER` to the first time after `INSTANT_END` at which the condition may change, or to the largest
        /// number. Both are multiplied by `DIRECTION`.
        next: Routine,
        /// Sets `HOLDS_AT`, `TURNS_AT` and `TURNS_AFTER` for the present instant.
        judge: Routine,
    },
}

/// The conditions that are searched for. Each comparison in them is followed as the gap between its two sides.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    /// Fills `truths`, and `RESULTS` with the gaps.
    pub watch: Routine,
    /// For each instance of each watched event, whether its condition holds.
    pub truths: Buffer,
    /// For each gap: if it is that of an equality, it counts as zero up to this size.
    pub slack: Buffer,
    /// For each gap: if set, its comparison is judged as though both sides were exactly equal.
    pub on_edge: Buffer,
    /// Some condition reads a highest derivative.
    pub reads_slope: bool,
}

/// The jumps and corners of the equations that depend on the unknowns.
#[derive(Clone, Copy, Debug)]
pub struct StateSwitches {
    /// Sets `ANSWER` to a number that changes when z crosses one.
    pub side: Routine,
    /// Some are the points of a table, between any two of which anything may happen.
    pub has_table_points: bool,
}

/// How a run treats a switch into which the equations on both sides lead.
#[derive(Clone, Copy, Debug)]
pub enum Sliding {
    /// It crosses back and forth, for as long as that is bearable.
    Ignored,
    /// It ends with [`Reason::Slides`].
    Reported,
    /// It follows the switch.
    Followed(Surfaces),
}

/// The switches that a solution can slide along. Each is where a gap is zero.
#[derive(Clone, Copy, Debug)]
pub struct Surfaces {
    /// How many there are.
    pub count: usize,
    /// For each, the lower and the upper side that the equations blend: -1 below, 1 above, or 0 for wherever z is.
    pub sides: Buffer,
    /// Fills `RESULTS` with each [`Gauge`] of each.
    pub gauges: Routine,
    /// Fills `RESULTS` with z, moved onto those whose two sides differ.
    pub projection: Routine,
}

/// What the driver is told of one of the [`Surfaces`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gauge {
    /// Positive above it, and negative below.
    Gap,
    /// The error that a step may leave in the gap.
    Tolerance,
    /// While sliding: the share of the upper side in the blend.
    Weight,
    /// While sliding: how much faster the gap rises below the surface than above it.
    Pull,
    /// 1 if the equations have a case of their own for a gap of zero, and the gap keeps still.
    OwnLaw,
    /// Of the first surface only: not zero if those that slide have no one blend, as with a product of two switches.
    Ambiguity,
}

impl Gauge {
    /// All of them.
    pub const ALL: [Gauge; 6] =
        [Gauge::Gap, Gauge::Tolerance, Gauge::Weight, Gauge::Pull, Gauge::OwnLaw, Gauge::Ambiguity];

    /// Where it stands in `RESULTS` for a surface.
    pub fn place(self, surface: usize) -> usize {
        surface * Gauge::ALL.len() + self as usize
    }
}

/// What a SOLVE asks for.
#[derive(Clone, Debug)]
pub struct Request {
    /// The first point to save.
    pub start: f64,
    /// From each point to the next; negative for a run backwards.
    pub increment: f64,
    /// How many points there are, at least one.
    pub count: usize,
    /// The end as the deck gives it, where the last point differs from that only by rounding.
    pub exact_end: Option<f64>,
    /// All the points, if the deck lists them. `increment` is then their mean distance.
    pub listed: Option<Arc<[f64]>>,
    /// The error allowed in a step, as a share of each component.
    pub precision: f64,
    /// An error this small is allowed in any component.
    pub absolute_precision: f64,
    /// No free step is longer.
    pub maximum_step: f64,
    /// With this, a stiff stretch is handed to the stiff method. It is how far the first method is stable along the
    /// negative real axis.
    pub stability_limit: Option<f64>,
    /// Without this, each row takes the place of the one before.
    pub keeps_rows: bool,
    /// Code may take plain steps without returning to the driver. That saves time, and changes only rounding.
    pub steps_in_code: bool,
    /// A free run is given up after about this many steps, kept or not.
    pub most_steps: u64,
}

impl Default for Request {
    fn default() -> Request {
        Request {
            start: 0.0,
            increment: 1.0,
            count: 1,
            exact_end: None,
            listed: None,
            precision: 1e-12,
            absolute_precision: 1e-15,
            maximum_step: f64::INFINITY,
            stability_limit: None,
            keeps_rows: true,
            steps_in_code: true,
            most_steps: u64::MAX,
        }
    }
}

impl Request {
    /// The same request for the range from its start to `end`, in so many equal parts.
    pub fn up_to(&self, end: f64, parts: usize) -> Request {
        let increment = (end - self.start) / parts as f64;
        Request { increment, count: parts + 1, exact_end: Some(end), listed: None, ..*self }
    }

    /// Whether the points are evenly spaced but for rounding, as a method on the grid needs.
    pub fn is_even(&self) -> bool {
        let rounding = 4.0 * f64::EPSILON * self.start.abs().max(self.end().abs());
        let is_on_grid = |row: usize| (self.start + row as f64 * self.increment - self.point(row)).abs() <= rounding;
        self.listed.is_none() || (0..self.count).all(is_on_grid)
    }

    /// The times of the first `count` rows.
    pub fn domain(&self, count: usize) -> Domain {
        match &self.listed {
            Some(points) => Domain::Listed(points[..count].to_vec()),
            None => Domain::Even { start: self.start, step: self.increment, count },
        }
    }

    /// The time of a saved row.
    #[inline]
    pub fn point(&self, row: usize) -> f64 {
        if let Some(&point) = self.listed.as_ref().and_then(|points| points.get(row)) {
            return point;
        }
        match self.exact_end {
            Some(end) if row + 1 == self.count => end,
            _ => self.start + row as f64 * self.increment,
        }
    }

    /// The time of the last row.
    pub fn end(&self) -> f64 {
        self.point(self.count - 1)
    }

    /// How far apart two times may be and still be one instant.
    pub fn instant(&self, time: f64) -> f64 {
        /// The share of t that the rounding of a long solution can move an event by.
        const GATHERED_ROUNDING: f64 = 1e-13;
        /// The share of t by which two formulas for one time can differ, as `3*.2` and `2*.3` do.
        const PLAIN_ROUNDING: f64 = 8.0 * f64::EPSILON;
        /// Far from zero those can be long times, so each is also kept to a share of the distance between rows.
        const GATHERED_SHARE: f64 = 1e-9;
        const PLAIN_SHARE: f64 = 5e-4;
        let size = time.abs().max(self.start.abs());
        let gathered = (GATHERED_ROUNDING * size).min(GATHERED_SHARE * self.increment.abs());
        let plain = (PLAIN_ROUNDING * size).min(PLAIN_SHARE * self.increment.abs());
        gathered.max(plain)
    }
}

/// The work that a run has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Steps that were kept.
    pub steps: u64,
    /// Steps that were tried again.
    pub rejected: u64,
    /// Evaluations of the equations.
    pub evaluations: u64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Counts) {
        self.steps += other.steps;
        self.rejected += other.rejected;
        self.evaluations += other.evaluations;
    }
}

/// How a run that did not fail came to its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// It reached the end of the range.
    Complete,
    /// An event stopped it at this time.
    Stopped(f64),
}

/// What came of a run.
#[derive(Debug)]
pub struct Report {
    /// What describes the rows, or why there are none.
    pub result: Result<Saved, Failure>,
    /// The work done, whether or not it succeeded.
    pub counts: Counts,
}

/// What goes with the rows of a run.
#[derive(Debug)]
pub struct Saved {
    /// Their times.
    pub domain: Domain,
    /// What events did between them.
    pub jumps: Jumps,
    /// The instants that events marked.
    pub marks: Marks,
    /// The instances whose conditions held at the start, and that never fired, in written order.
    pub unfired: Vec<Instance>,
}

/// Why a run cannot go on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    /// A routine failed, and the kernel knows why.
    Interrupted,
    /// The equations have no finite value at this very point.
    Undefined,
    /// No step gives finite values.
    NotFinite,
    /// The error test asks for a step below the smallest.
    StepFloor,
    /// A segment neither advanced nor changed h.
    Stalled,
    /// h was changed by this factor, which is no power of two.
    Factor(f64),
    /// A point to save, this many steps ahead, was passed over.
    Skipped(usize),
    /// The solution keeps crossing a jump in the equations.
    Chatter,
    /// It may be sliding along such a jump, which [`Sliding::Reported`] asks to be told.
    Slides,
    /// The delays need more of the past than there is room for.
    PastTooLong,
    /// At the present pace, this many more steps would be needed.
    Crawling(f64),
    /// It has taken the steps that the request allows.
    OutOfSteps,
    /// The event at this place in [`SystemCode::events`] fires ever more often.
    PileUp(usize),
    /// That event marks an instant for which there is no room.
    TooManyMarks(usize),
    /// What that event has assigned cannot be reconciled with the constraints.
    BrokenConstraint(usize),
}

impl From<Interruption> for Reason {
    fn from(_: Interruption) -> Reason {
        Reason::Interrupted
    }
}

/// A run that could not go on.
#[derive(Debug)]
pub struct Failure {
    /// Why not.
    pub reason: Reason,
    /// t at the last good point.
    pub time: f64,
    /// z there.
    pub state: Vec<f64>,
    /// The step that was tried from there.
    pub step: f64,
}
