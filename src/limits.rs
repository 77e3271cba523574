//! Every stated limit, and the stacks and threads that it takes to reach them.
//!
//! The manual's table of limits repeats the figures. The functions after them find room for deep recursion and for
//! workers, and settle for less where the process's memory is capped.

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
/// Parameters of one SENSITIVITY TO, counting each element of an array.
pub const SENSITIVITIES: usize = 500;
/// Conditions of one boundary-value problem.
pub const BOUNDARY_UNKNOWNS: usize = 500;
/// Numbers that one FIT moves, residuals that it sums, and the product of the two.
pub const FIT_PARAMETERS: usize = 1000;
pub const FIT_RESIDUALS: usize = 1 << 24;
pub const FIT_SLOPES: usize = 1 << 26;
/// Steps of one FIT.
pub const FIT_STEPS: usize = 2000;
/// Bytes in one input file.
pub const FILE_BYTES: usize = 1 << 30;
/// Cells in the range of a workbook's sheet: a million rows of sixteen columns.
pub const WORKBOOK_CELLS: usize = 1 << 24;
/// Files included by one deck or model.
pub const INCLUDES: usize = 10_000;
/// How far from the step number a procedure's index may lie, and how often one APPLY may repeat.
pub const HISTORY: f64 = 4096.0;
/// The order of a Taylor coefficient.
pub const TAYLOR_ORDER: usize = 64;
/// Passes of one `DO UNTIL` in one step.
pub const PASSES: f64 = 1e7;
/// Points in one plot.
pub const PLOT_POINTS: usize = 1 << 26;
/// Points in one plot of two variables.
pub const MESH_POINTS: usize = 1 << 24;
/// Jobs in one batch.
pub const JOBS: u64 = 1 << 32;
/// Syntax errors shown in one run.
pub const ERRORS_SHOWN: usize = 100;

/// Runs one level of a recursion whose depth the input decides, on a fresh piece of stack when need be.
#[inline]
pub fn deeper<T>(level: impl FnOnce() -> T) -> T {
    /// More than any one level uses before it calls this again.
    const MARGIN: usize = 256 << 10;
    stacker::maybe_grow(MARGIN, LEAST_STACK, level)
}

/// The stack on which trees of the deepest allowed nesting can be copied and dropped with room to spare.
const AMPLE_STACK: usize = 128 << 20;
/// The least stack that a job gets: that of a main thread on Linux.
const LEAST_STACK: usize = 8 << 20;
/// Unused stack costs only address space. Where that is capped, the stacks of jobs take one part in this many.
const STACK_SHARE: usize = 8;

/// The largest of `wanted`, its half, its quarter and so on, of which `copies` fit in the memory that is left.
fn affordable_stack(wanted: usize, copies: usize) -> Option<usize> {
    // The copies are mapped one by one, since Linux refuses a single mapping beyond the machine's memory.
    let fit = |&size: &usize| {
        let trial: std::io::Result<Vec<_>> = (0..copies).map(|_| memmap2::MmapMut::map_anon(size)).collect();
        trial.is_ok()
    };
    std::iter::successors(Some(wanted), |size| Some(size / 2)).take_while(|&size| size >= LEAST_STACK).find(fit)
}

/// Tells whether memory is capped so low that address space must be spared.
pub fn is_memory_tight() -> bool {
    affordable_stack(AMPLE_STACK, STACK_SHARE) != Some(AMPLE_STACK)
}

/// Does work on a larger stack, if less than `enough` is left and memory allows it.
fn with_stack<T>(enough: usize, wanted: usize, copies: usize, work: impl FnOnce() -> T) -> T {
    let left = stacker::remaining_stack().unwrap_or(0);
    if left >= enough {
        return work();
    }
    match affordable_stack(wanted, copies) {
        Some(size) if size > left => stacker::grow(size, work),
        _ => work(),
    }
}

/// Runs a job on as ample a stack as memory allows.
pub fn with_ample_stack<T>(work: impl FnOnce() -> T) -> T {
    with_stack(AMPLE_STACK / 2, AMPLE_STACK, STACK_SHARE, work)
}

/// Runs machine code that may call itself. It cannot move to a new stack on the way, so it gets a large one first.
pub fn with_recursion_stack<T>(work: impl FnOnce() -> T) -> T {
    /// Room for `RECURSION` calls of a large formula, and of an ordinary one.
    const WANTED: usize = 256 << 20;
    const ENOUGH: usize = WANTED / 8;
    /// As much again is left for the heap.
    const COPIES: usize = 2;
    with_stack(ENOUGH, WANTED, COPIES, work)
}

/// The stack that each of several threads for jobs can have.
pub fn stack_of_worker(workers: usize) -> usize {
    affordable_stack(AMPLE_STACK, STACK_SHARE * workers).unwrap_or(LEAST_STACK)
}

/// As many of the `wanted` threads for jobs as memory has room for, and at least one.
pub fn affordable_workers(wanted: usize) -> usize {
    /// A thread's least stack, and the address space that the C library reserves for its heap.
    const WORKER_BYTES: usize = LEAST_STACK + (128 << 20);
    let trial: Vec<_> = (0..wanted).map_while(|_| memmap2::MmapMut::map_anon(WORKER_BYTES).ok()).collect();
    trial.len().max(1)
}

/// A thread that only waits, and so needs little stack.
pub fn small_thread() -> std::thread::Builder {
    const STACK: usize = 128 << 10;
    std::thread::Builder::new().stack_size(STACK)
}
