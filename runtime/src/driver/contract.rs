//! All that the driver and a procedure's code know of each other.
//!
//! They talk through the cells below and a few fixed buffers. A [`Plan`] says where a procedure keeps its vectors,
//! and a [`Kernel`] runs a [`Routine`], interpreted or compiled alike.

use crate::memory::{Buffer, Cell, Memory};
use std::rc::Rc;

/// Holds the cells below.
pub const CONTROL: Buffer = Buffer(0);
/// An alias: the z that a routine of the system reads.
pub const STATE: Buffer = Buffer(1);
/// An alias: the z' that goes with [`STATE`].
pub const SLOPE: Buffer = Buffer(2);
/// The saved rows: z, then the highest derivatives, then the auxiliary quantities.
pub const ROWS: Buffer = Buffer(3);
/// An alias: what a routine of the system produces besides z'.
pub const RESULTS: Buffer = Buffer(4);
/// The driver's own vectors, which it sizes as it needs them.
pub const SPARE_STATE: Buffer = Buffer(5);
pub const SPARE_SLOPE: Buffer = Buffer(6);
pub const SPARE_RESULTS: Buffer = Buffer(7);
/// For each component, the error that is allowed however small it is. The built-in methods read this for their
/// ABSOLUTE PRECISION, so that an observer can give each component its own.
pub const FLOORS: Buffer = Buffer(8);
/// How many buffers are named above.
pub const FIXED_BUFFERS: usize = 9;

macro_rules! cells {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Offset { $($name),* }
        $($(#[$doc])* pub const $name: Cell = CONTROL.cell(Offset::$name as usize);)*
        pub const CONTROL_CELLS: usize = [$($name),*].len();
        /// The name of each cell, for listings of code.
        pub const CELL_NAMES: [&str; CONTROL_CELLS] = [$(stringify!($name)),*];
    };
}

cells! {
    /// The t that a routine of the system reads.
    ARGUMENT,
    /// Free stepping: t at the current point. On the grid: t at position zero.
    TIME,
    /// h, with its sign.
    STEP_SIZE,
    /// n.
    STEP_NUMBER,
    /// As the request has them.
    PRECISION,
    ABSOLUTE_PRECISION,
    /// An [`Outcome`], written as a segment returns.
    OUTCOME,
    /// The step asked for, or on the grid its ratio to the present one.
    REQUEST,
    /// Which statement of the procedure made the request.
    REQUESTER,
    /// How often the equations have been evaluated.
    EVALUATIONS,
    /// Code may take further steps by itself while they end short of this position on the grid, or of this time.
    PAUSE,
    /// Grid: the current point, in ticks.
    POSITION,
    /// Grid: the step, in ticks.
    STRIDE,
    /// Grid: the length of a tick.
    TICK,
    /// Grid: the position of the next point to save.
    NEXT_SAVE,
    /// Where in [`ROWS`] the next row starts.
    NEXT_ROW,
    /// How far apart the rows are; zero when only the last is kept.
    ROW_STRIDE,
    /// Free stepping: how many more steps code may take by itself, which it counts down.
    ALLOWANCE,
    /// Free stepping: the bounds on the size of those steps.
    SHORTEST,
    LONGEST,
    /// 1 forwards, -1 backwards.
    DIRECTION,
    /// Free stepping: t is kept between these, so that rounding carries no stage past an end or a switch.
    EARLIEST,
    LATEST,
    /// Grid: the end of the range. It stands in for any t between the other two, which the equations may not reach.
    END,
    OVERSHOOT_LOW,
    OVERSHOOT_HIGH,
    /// Where in the step the dense segment is to interpolate.
    FRACTION,
    /// Which point the Jacobian was taken at; zero when there is none.
    LINEARISED,
    /// The same for df/dt.
    DIFFERENTIATED,
    /// Whether there is a Jacobian, for a procedure that keeps one until it says RENEW.
    HAS_KEPT_JACOBIAN,
    /// The far end of the span of time in which a switch is sought.
    UNTIL,
    /// What a routine that looks at switches found.
    ANSWER,
    /// Which instance of an event its routine is to deal with.
    INSTANCE,
    /// The bounds of the present instant, times [`DIRECTION`].
    INSTANT_START,
    INSTANT_END,
    /// Whether a timed condition turns true in that instant, as `T >= 5` does, or just after it, as `T > 5` does.
    TURNS_AT,
    TURNS_AFTER,
    /// Whether it holds in that instant.
    HOLDS_AT,
    /// Set by an event that ends the run.
    STOPPED,
}

/// The smallest step on the grid is one tick, and this many make the range's increment.
pub const TICKS: u64 = 1024;

/// A free step may be stretched by this much to reach the point that it aims for.
pub const STRETCH: f64 = 1.02;

/// Whether h may change by this factor on the grid.
pub fn is_power_of_two(factor: f64) -> bool {
    factor.is_normal() && factor > 0.0 && factor.to_bits() << 12 == 0
}

/// What the flag of a value or a slope says.
pub mod flag {
    /// It has not been computed.
    pub const ABSENT: f64 = 0.0;
    /// It has been computed.
    pub const STORED: f64 = 1.0;
    /// The segment that is running has assigned it.
    pub const ASSIGNED: f64 = 2.0;
}

/// How a segment ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It reached its last statement.
    Ended,
    /// It assigned h.
    Resized,
    /// By ACCEPT.
    Accepted,
    /// By REJECT.
    Rejected,
    /// It met a value that a shorter step may avoid.
    NotFinite,
}

impl Outcome {
    /// As [`OUTCOME`] holds it.
    pub fn code(self) -> f64 {
        f64::from(self as u8)
    }

    /// The reverse of `code`.
    pub fn from_code(code: f64) -> Outcome {
        [Outcome::Ended, Outcome::Resized, Outcome::Accepted, Outcome::Rejected, Outcome::NotFinite][code as usize]
    }
}

/// Where a procedure keeps z and z' of one index.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub value: Buffer,
    pub slope: Buffer,
    pub has_value: Cell,
    pub has_slope: Cell,
    /// Free stepping: its t, once it lies in the past.
    pub time: Cell,
}

/// One segment of a procedure, and what the driver must have ready for it.
#[derive(Clone, Debug)]
pub struct Segment {
    pub routine: Routine,
    /// How many steps back each value or slope that it reads lies; zero is the current point.
    pub values_read: Vec<usize>,
    pub slopes_read: Vec<usize>,
}

impl Segment {
    /// How many points before the current one it needs.
    pub fn depth(&self) -> usize {
        self.values_read.iter().chain(&self.slopes_read).copied().max().unwrap_or(0)
    }
}

/// How a procedure chooses its steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stepping {
    /// The 1973 way: h halves and doubles.
    Grid,
    /// h stays the range's increment.
    Fixed,
    /// By ACCEPT and REJECT.
    Free,
}

/// A procedure as the driver sees it: its segments, and where it keeps its vectors.
#[derive(Debug)]
pub struct Plan {
    pub stepping: Stepping,
    /// From the oldest past point to the furthest new one.
    pub points: Vec<Point>,
    /// The place of the current point, which is also the depth of history.
    pub current: usize,
    pub initial: Option<Segment>,
    /// Runs whenever the method starts afresh.
    pub restart: Option<Segment>,
    pub single: Segment,
    pub multi: Option<Segment>,
    /// The dense segment, and the buffer that it fills.
    pub dense: Option<(Routine, Buffer)>,
}

impl Plan {
    /// Whether the method carries anything from step to step that an event or a switch would make wrong.
    pub fn has_past(&self) -> bool {
        self.current > 0 || self.restart.is_some() || self.multi.is_some()
    }
}

/// A piece of code, numbered by its kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Routine(pub u32);

/// The procedures that a run may call for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The one that the run starts with.
    First,
    /// The one that takes over when the system proves stiff.
    Stiff,
    /// The Taylor series, which takes over when a smooth run proves long.
    Series,
}

/// Why a routine stopped short. The kernel keeps the details.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interruption {
    /// A shorter step may avoid it.
    Trial,
    /// Nothing can.
    Fatal,
}

/// The code of a system and its procedures.
pub trait Kernel {
    /// What that code works on.
    fn memory(&mut self) -> &mut Memory;
    /// Runs one piece of it.
    fn run(&mut self, routine: Routine) -> Result<(), Interruption>;
    /// An event's actions have run. They may have changed a subscript or the limit of a sum, and so a matrix's size.
    fn follow_event(&mut self) -> Result<(), Interruption>;
    /// Makes a procedure ready, with its buffers.
    fn plan(&mut self, method: Method) -> Result<Rc<Plan>, Interruption>;
    /// How many evaluations by an explicit method cost as much as a step of the stiff one, if the system is large.
    fn price_of_stiff_step(&mut self) -> Result<Option<f64>, Interruption>;
    /// How many steps of the first method must lie ahead for the series to repay its compiling, if it suits the system.
    fn steps_that_repay_series(&mut self) -> Option<f64>;
    /// Tells how far the run has come, now and then. The answer may be to stop.
    fn report(&mut self, time: f64) -> Result<(), Interruption>;
}
