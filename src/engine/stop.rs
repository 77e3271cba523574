//! Stopping a job from outside: by an interrupt, or by a time limit. Each job has a flag of its own.

use crate::diagnostic::{Diagnostic, Result, number};
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

const RUNNING: u8 = 0;
const INTERRUPTED: u8 = 1;
const OUT_OF_TIME: u8 = 2;

#[derive(Default)]
struct Signal {
    state: AtomicU8,
    limit_in_microseconds: AtomicU64,
}

/// A flag that running code polls. Clones share it.
#[derive(Clone, Default)]
pub struct Stop(Arc<Signal>);

impl Stop {
    /// Asks the code that polls this flag to stop. Any thread may call it.
    pub fn interrupt(&self) {
        self.0.state.store(INTERRUPTED, Relaxed);
    }

    /// Whether running code should stop, for either reason.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.0.state.load(Relaxed) != RUNNING
    }

    /// Whether it was set by `interrupt`, and not by a time limit.
    pub fn is_interrupted(&self) -> bool {
        self.0.state.load(Relaxed) == INTERRUPTED
    }

    /// Lets the job run again.
    pub fn reset(&self) {
        self.0.state.store(RUNNING, Relaxed);
    }

    /// The byte that machine code polls, which is zero while it may run.
    pub(super) fn address(&self) -> *const u8 {
        self.0.state.as_ptr()
    }

    /// Fails, with the reason, if the flag is set.
    pub fn check(&self) -> Result<()> {
        match self.0.state.load(Relaxed) {
            RUNNING => Ok(()),
            INTERRUPTED => Err(Diagnostic::unplaced("interrupted")),
            _ => {
                let seconds = number(self.0.limit_in_microseconds.load(Relaxed) as f64 / 1e6);
                Err(Diagnostic::unplaced(format!("the job ran past its time limit of {seconds} s")))
            }
        }
    }

    /// Does some work, and sets the flag if that takes longer than `limit`.
    pub fn within<T>(&self, limit: Option<Duration>, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some(limit) = limit else { return work() };
        self.0.limit_in_microseconds.store(limit.as_micros() as u64, Relaxed);
        let (working, done) = mpsc::channel::<()>();
        let result = std::thread::scope(|scope| {
            let timer = crate::limits::small_thread().spawn_scoped(scope, move || {
                if done.recv_timeout(limit) == Err(mpsc::RecvTimeoutError::Timeout) {
                    _ = self.0.state.compare_exchange(RUNNING, OUT_OF_TIME, Relaxed, Relaxed);
                }
            });
            timer
                .map_err(|cause| Diagnostic::unplaced(format!("cannot start the timer of the time limit: {cause}")))?;
            // Dropping the sender, however the work ends, wakes the timer.
            let _working = working;
            work()
        });
        _ = self.0.state.compare_exchange(OUT_OF_TIME, RUNNING, Relaxed, Relaxed);
        result
    }
}
