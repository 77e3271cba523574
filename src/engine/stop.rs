//! Stopping a job from outside: by Ctrl-C, or by a time limit.

use crate::diagnostic::{Diagnostic, Result, number};
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak, mpsc};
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
#[derive(Clone)]
pub struct Stop(Arc<Signal>);

static ALL: Mutex<Vec<Weak<Signal>>> = Mutex::new(Vec::new());

/// Stops every job, and tells whether any had not been told so already.
pub fn interrupt() -> bool {
    let all = ALL.lock().unwrap_or_else(PoisonError::into_inner);
    all.iter()
        .filter_map(Weak::upgrade)
        .fold(false, |news, signal| (signal.state.swap(INTERRUPTED, Relaxed) != INTERRUPTED) | news)
}

impl Default for Stop {
    fn default() -> Stop {
        let (signal, mut all) = (Arc::default(), ALL.lock().unwrap_or_else(PoisonError::into_inner));
        all.retain(|signal| signal.strong_count() > 0);
        all.push(Arc::downgrade(&signal));
        Stop(signal)
    }
}

impl Stop {
    #[inline]
    pub fn is_set(&self) -> bool {
        self.0.state.load(Relaxed) != RUNNING
    }

    pub fn is_interrupted(&self) -> bool {
        self.0.state.load(Relaxed) == INTERRUPTED
    }

    pub fn reset(&self) {
        self.0.state.store(RUNNING, Relaxed);
    }

    pub(super) fn address(&self) -> *const u8 {
        self.0.state.as_ptr()
    }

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
            let _working = working;
            work()
        });
        _ = self.0.state.compare_exchange(OUT_OF_TIME, RUNNING, Relaxed, Relaxed);
        result
    }
}
