//! What code asks of its host: printing, reading tables, and solving linear systems.

use relmath_runtime::memory::Buffer;

/// What a printed number stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    Number,
    Condition,
    /// Its value is the string's number.
    Text,
}

/// A request of the loop that works out an integral: see `integral.rs`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quadrature {
    /// The pass, and the start of the range. Answers the pass.
    From,
    /// The pass, and the end of the range. Answers the next point; pass 0 begins an integral.
    Point,
    /// That point, and the integrand there. Answers whether the integral is done.
    Take,
    /// Answers the integral that was last done.
    Total,
}

/// One kind of request. It takes up to two numbers, which each comment lists, and answers with one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Element, and the point at which to read it. Answers the table's derivative of this order there.
    Lookup {
        table: u32,
        order: u32,
    },
    /// A point. Answers how many of the table's corners and jumps it has passed.
    Interval {
        table: u32,
    },
    /// A component of z, and a time. Answers its derivative of this order then. The time may depend on z.
    Past {
        order: u32,
        follows_state: bool,
    },
    /// A time. Answers zero before the start of the run, and from there a count that rises at each break in the solution.
    Breaks,
    /// The first of some elements, and their number. Answers their estimated largest error, in this derivative.
    Error {
        table: u32,
        order: u32,
    },
    Quadrature(Quadrature),
    /// The next value of the line or row.
    Item(Field),
    /// The number of the form's string, if there is one.
    EndLine,
    /// A pass of a plot's loop begins.
    Pass,
    /// How many lines to leave blank.
    Skip,
    /// Starts a new page.
    Eject,
    /// A residual of a FIT, and the larger of the two sides that it is the difference of.
    Residual,
    /// Row and column of the next entry of a matrix.
    Place,
    /// c, and a number that changes with J. Replaces the buffer's v by the x of (I - c J) x = v.
    SolveShifted(Buffer),
    /// Replaces the tail b of the buffer by the x of M x = b, for the mass matrix M.
    SolveMass(Buffer),
    /// Begins Newton's method for the highest derivatives in z', and takes one step of it.
    BeginIteration,
    Iterate,
    /// Runs the code with this number among those that the engine has put off compiling. The engine itself answers it.
    Interpret(u32),
    /// Whatever the host of another language makes of this number.
    Custom(u32),
}

impl Effect {
    /// The buffer that it reads and overwrites, if any.
    pub fn buffer(self) -> Option<Buffer> {
        match self {
            Effect::SolveShifted(buffer) | Effect::SolveMass(buffer) => Some(buffer),
            _ => None,
        }
    }
}
