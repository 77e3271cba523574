//! Ctrl-C, and SIGTERM, by which Slurm and `timeout` end a job.
//!
//! Signals come to a process, and interrupts belong to a job. This module alone joins the two: a signal sets every
//! flag that [`new_stop`] has made. The library catches no signals.

use crate::engine::Stop;
#[cfg(unix)]
use nix::sys::signal::{SigSet, Signal, kill};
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

/// What a Ctrl-C does: the first stops the running statement cleanly; a second, if that is not enough, ends the process.
fn on_interrupt() -> impl FnMut() {
    let mut last: Option<Instant> = None;
    move || {
        let is_echo = last.is_some_and(|last| last.elapsed() < ECHO);
        if interrupt_all() {
            last = Some(Instant::now());
        } else if !is_echo {
            std::process::exit(INTERRUPTED);
        }
    }
}

/// Catches both signals. Call it before any thread is started.
pub fn catch() {
    // One thread can wait for both, and each thread is a good share of a short run's time.
    #[cfg(unix)]
    watch(Signal::SIGTERM | Signal::SIGINT);
    #[cfg(not(unix))]
    catch_at_prompt();
}

/// The same, but Ctrl-C gets a handler, so that it also wakes the line editor.
pub fn catch_at_prompt() {
    #[cfg(unix)]
    watch(Signal::SIGTERM.into());
    _ = ctrlc::set_handler(on_interrupt());
}

/// Tells whether SIGTERM has come, after which even the prompt must end.
pub fn is_terminated() -> bool {
    TERMINATED.load(SeqCst)
}

/// Starts a thread that waits for signals, and takes SIGTERM as a Ctrl-C. The `termination` feature of ctrlc would take
/// SIGHUP too, and so defeat `nohup`.
#[cfg(unix)]
fn watch(signals: SigSet) {
    /// Nobody sends SIGTERM again, so a process that has not stopped after this long is ended.
    const GRACE: Duration = Duration::from_secs(5);
    /// The conventional status of a program that SIGTERM has ended.
    const STATUS: i32 = 143;
    let watch = move || {
        let mut interrupt = on_interrupt();
        while let Ok(signal) = signals.wait() {
            if signal == Signal::SIGINT {
                interrupt();
                continue;
            }
            TERMINATED.store(true, SeqCst);
            if signals.contains(Signal::SIGINT) {
                interrupt_all();
            } else {
                // A real signal also wakes the line editor, which then restores the terminal.
                _ = kill(nix::unistd::Pid::this(), Signal::SIGINT);
            }
            std::thread::sleep(GRACE);
            std::process::exit(STATUS);
        }
    };
    // Later threads inherit the block, so that only the watcher sees the signals.
    if signals.thread_block().is_ok() && crate::limits::small_thread().spawn(watch).is_err() {
        _ = signals.thread_unblock();
    }
}
