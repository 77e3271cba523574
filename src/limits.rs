//! Every stated limit. The manual's table of limits repeats these figures.

/// Brackets, operators, clauses or blocks inside one another.
pub const NESTING: usize = 1000;
/// Calls of formulas inside one another while they run.
pub const RECURSION: usize = 100_000;
/// Numbers in one array, or in the tables of one SOLVE.
pub const VALUES: usize = 1 << 30;
/// Primes on one name.
pub const PRIMES: usize = 100;
/// Operations in one statement or system, once its formulas and procedures are written out.
pub const OPERATIONS: usize = 10_000_000;
/// Entries of a Jacobian or a mass matrix, counting those of a FOR as one.
pub const WRITTEN_ENTRIES: usize = 1 << 20;
/// Bytes in one input file.
pub const FILE_BYTES: usize = 1 << 30;
/// Files included by one deck or model.
pub const INCLUDES: usize = 10_000;
/// How far from the step number a procedure's index may lie, and how often one APPLY may repeat.
pub const HISTORY: f64 = 4096.0;
/// Passes of one `DO UNTIL` in one step.
pub const PASSES: f64 = 1e7;
/// Points in one plot.
pub const PLOT_POINTS: usize = 1 << 26;
/// Jobs in one batch.
pub const JOBS: u64 = 1 << 32;
/// Syntax errors shown in one run.
pub const ERRORS_SHOWN: usize = 100;

/// Runs one level of a recursion whose depth the input decides, on a fresh piece of stack when need be.
#[inline]
pub fn deeper<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 8 << 20, level)
}

/// Runs a job where trees of the deepest allowed nesting can be copied and dropped. Unused stack costs nothing.
pub fn with_ample_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(48 << 20, 128 << 20, work)
}
