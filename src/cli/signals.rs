//! Ctrl-C, and SIGTERM, by which Slurm and `timeout` end a job.
//!
//! Signals come to a process, and interrupts belong to a job. This module alone joins the two: a signal sets every
//! flag that [`new_stop`] has made. The library catches no signals.

use crate::engine::Stop;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// The conventional status of a program that Ctrl-C has ended.
const INTERRUPTED: i32 = 130;
/// Signals this close together count as one: `timeout` sends each to the process and then to its group.
const ECHO: Duration = Duration::from_millis(250);

static TERMINATED: AtomicBool = AtomicBool::new(false);

/// The flags of the command's jobs: one for each thread that runs them.
static STOPS: Mutex<Vec<Stop>> = Mutex::new(Vec::new());

/// A flag for a job, which signals set once `catch` has been called.
pub fn new_stop() -> Stop {
    let stop = Stop::default();
    STOPS.lock().unwrap_or_else(PoisonError::into_inner).push(stop.clone());
    stop
}

/// Interrupts every job, and tells whether any had not been interrupted already.
fn interrupt_all() -> bool {
    let mut is_news = false;
    for stop in STOPS.lock().unwrap_or_else(PoisonError::into_inner).iter() {
        is_news |= !stop.is_interrupted();
        stop.interrupt();
    }
    is_news
}

/// Makes the first Ctrl-C stop the running statement cleanly; a second, if that is not enough, ends the process.
/// Call it before any thread is started.
pub fn catch() {
    #[cfg(unix)]
    catch_termination();
    let mut last: Option<Instant> = None;
    _ = ctrlc::set_handler(move || {
        let is_echo = last.is_some_and(|last| last.elapsed() < ECHO);
        if interrupt_all() {
            last = Some(Instant::now());
        } else if !is_echo {
            std::process::exit(INTERRUPTED);
        }
    });
}

/// Tells whether SIGTERM has come, after which even the prompt must end.
pub fn is_terminated() -> bool {
    TERMINATED.load(SeqCst)
}

/// Turns SIGTERM into Ctrl-C. The `termination` feature of ctrlc would take SIGHUP too, and so defeat `nohup`.
#[cfg(unix)]
fn catch_termination() {
    use nix::sys::signal::{SigSet, Signal, kill};
    /// Nobody sends SIGTERM again, so a process that has not stopped after this long is ended.
    const GRACE: Duration = Duration::from_secs(5);
    /// The conventional status of a program that SIGTERM has ended.
    const STATUS: i32 = 143;
    let signals = SigSet::from(Signal::SIGTERM);
    let watch = move || {
        if signals.wait().is_ok() {
            TERMINATED.store(true, SeqCst);
            // A real signal also wakes the line editor, which then restores the terminal.
            _ = kill(nix::unistd::Pid::this(), Signal::SIGINT);
            std::thread::sleep(GRACE);
            std::process::exit(STATUS);
        }
    };
    // Later threads inherit the block, so that only the watcher sees the signal.
    if signals.thread_block().is_ok() && crate::limits::small_thread().spawn(watch).is_err() {
        _ = signals.thread_unblock();
    }
}
