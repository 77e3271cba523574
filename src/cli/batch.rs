//! Runs the jobs of a `Plan`, on all cores, with their output in order.
//!
//! With one worker the jobs print straight to the console. With several, each takes the next bundle of jobs and
//! captures what they print, and the first thread passes that on when every earlier bundle has come.

use super::arguments::Run;
use super::plan::Plan;
use super::signals;
use crate::diagnostic::Diagnostic;
use crate::engine::{self, BusyCore, Stop};
use crate::limits;
use crate::output::console::Console;
use crate::output::progress::Progress;
use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};

/// More threads than any machine has cores, whatever `--jobs` says.
const MOST_WORKERS: usize = 1024;
/// Each worker gets at least this many bundles, so that all end at about the same time.
const BUNDLES_PER_WORKER: u64 = 64;
/// Handing out a bundle of this many jobs costs little beside running them, however short they are.
const LARGEST_BUNDLE: u64 = 64;

/// Runs the decks of a command line, and tells whether every job succeeded.
pub fn run(run: &Run, console: &mut Console) -> bool {
    let mut plan = Plan::new(run);
    let workers = worker_count(run, plan.job_count());
    if let Some(most) = run.jobs {
        engine::limit_threads(most.get());
    }
    let stop = signals::new_stop();
    signals::catch();
    if let Err(failure) = plan.begin(&stop, console) {
        return console.conclude(Err(failure));
    }
    let mut succeeded =
        if workers > 1 { in_parallel(&plan, workers, &stop, console) } else { in_turn(&plan, &stop, console) };
    succeeded &= plan.finish(console);
    // A reader that has seen enough ends the run quietly, unless more than printing is lost.
    if console.is_closed && plan.saves_files() {
        console.report(
            &Diagnostic::unplaced("the output was closed early, so files that the run had yet to save are missing")
                .help("send the output to a file"),
        );
        return false;
    }
    // The process ends now, which frees a large deck much sooner than dropping it would.
    std::mem::forget(plan);
    succeeded
}

fn worker_count(run: &Run, jobs: u64) -> usize {
    // Jobs that share a workspace build on one another.
    if run.workspace.is_some() || jobs < 2 {
        return 1;
    }
    let cores = run.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from);
    limits::affordable_workers(cores.min(jobs as usize).min(MOST_WORKERS))
}

fn progress_of(plan: &Plan) -> Progress {
    Progress::new("jobs", plan.job_count() > 1 && std::io::stderr().is_terminal())
}

/// The share of the plan that comes before the job with this number.
fn share_before(number: u64, plan: &Plan) -> f64 {
    (number - plan.jobs.start) as f64 / plan.job_count() as f64
}

fn in_turn(plan: &Plan, stop: &Stop, console: &mut Console) -> bool {
    // It lasts until the process ends, as the plan does.
    let mut job = std::mem::ManuallyDrop::new(plan.new_job(stop.clone()));
    let mut progress = progress_of(plan);
    let mut succeeded = true;
    for number in plan.jobs.clone() {
        succeeded &= progress.aside(|| plan.run_job(number, &mut job, console));
        progress.set(share_before(number + 1, plan));
        if stop.is_interrupted() && succeeded && number + 1 < plan.jobs.end {
            // The job ended before it saw the signal, but the rest are still left undone.
            return console.conclude(stop.check());
        }
        if console.is_closed || stop.is_interrupted() {
            break;
        }
    }
    succeeded
}

/// What one job printed, held until its turn.
struct Captured {
    output: Vec<u8>,
    messages: Vec<u8>,
    succeeded: bool,
}

/// Consecutive jobs that one worker has run.
struct Bundle {
    first: u64,
    jobs: Vec<Captured>,
}

/// Hands out the jobs of a plan to workers.
struct Queue<'p> {
    plan: &'p Plan<'p>,
    /// The number of the first job that no worker has taken.
    next: AtomicU64,
    bundle_size: u64,
    /// Set when the whole batch is interrupted.
    stop: &'p Stop,
}

fn in_parallel(plan: &Plan, workers: usize, stop: &Stop, console: &mut Console) -> bool {
    let bundle_size = (plan.job_count() / (BUNDLES_PER_WORKER * workers as u64)).clamp(1, LARGEST_BUNDLE);
    let queue = &Queue { plan, next: AtomicU64::new(plan.jobs.start), bundle_size, stop };
    let (sender, finished) = mpsc::channel();
    std::thread::scope(|scope| {
        let stack = limits::stack_of_worker(workers);
        let mut started = 0;
        for sender in vec![sender; workers] {
            // If the system refuses a thread, the others do its share.
            if std::thread::Builder::new().stack_size(stack).spawn_scoped(scope, move || queue.work(sender)).is_ok() {
                started += 1;
            }
        }
        if started == 0 {
            return in_turn(plan, stop, console);
        }
        queue.print_in_order(finished, console) && !stop.is_interrupted()
    })
}

impl Queue<'_> {
    /// Runs bundles until none is left.
    fn work(&self, finished: Sender<Bundle>) {
        let _core = BusyCore::take();
        // A time limit stops one job, so each worker needs a flag of its own.
        let mut job = self.plan.new_job(signals::new_stop());
        let end = self.plan.jobs.end;
        loop {
            let first = self.next.fetch_add(self.bundle_size, Relaxed);
            if first >= end || self.stop.is_interrupted() {
                return;
            }
            let mut jobs = Vec::new();
            for number in first..end.min(first + self.bundle_size) {
                if job.stop().is_interrupted() {
                    break;
                }
                let mut output = Vec::new();
                let mut messages = Vec::new();
                let succeeded = self.plan.run_job(number, &mut job, &mut Console::new(&mut output, &mut messages));
                jobs.push(Captured { output, messages, succeeded });
            }
            _ = finished.send(Bundle { first, jobs });
        }
    }

    /// Passes on what the workers send, until they have all ended. Tells whether every job succeeded.
    fn print_in_order(&self, finished: Receiver<Bundle>, console: &mut Console) -> bool {
        let mut progress = progress_of(self.plan);
        let mut early = BTreeMap::new();
        let mut due = self.plan.jobs.start;
        let mut succeeded = true;
        for bundle in finished {
            early.insert(bundle.first, bundle.jobs);
            while let Some(jobs) = early.remove(&due) {
                due += self.bundle_size;
                succeeded &= progress.aside(|| print(jobs, console));
                progress.set(share_before(due, self.plan));
            }
            if console.is_closed {
                self.next.store(self.plan.jobs.end, Relaxed);
            }
        }
        succeeded
    }
}

/// Prints what some jobs printed, and tells whether they and the printing all succeeded.
fn print(jobs: Vec<Captured>, console: &mut Console) -> bool {
    let mut succeeded = true;
    for job in jobs {
        console.pending.extend(job.output);
        if !job.messages.is_empty() {
            console.tell(String::from_utf8_lossy(&job.messages));
        }
        succeeded &= job.succeeded;
    }
    console.conclude(Ok(())) && succeeded
}
