//! The threads that help with long loops, on the cores that the process leaves free.
//!
//! A loop comes cut into numbered chunks. Each thread starts on a run of chunks of its own, so that it finds the same
//! data in its cache loop after loop, and then takes what the others have left. The caller works too, and never waits
//! for a helper to start: if the helpers get no core, it does every chunk itself.
//!
//! There is one team for the process. Its threads start when a loop first needs them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// A thread that has nothing to do stays awake this long. Waking it would cost about as much.
const PATIENCE: Duration = Duration::from_micros(100);
/// When helpers have made a loop slower, they are left out for this many times the time lost, up to a limit.
const REST_PER_LOSS: u32 = 8;
const LONGEST_REST: Duration = Duration::from_millis(250);
/// A chunk's code does not recurse, and has a bounded length.
const HELPER_STACK: usize = 1 << 20;

static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
static MOST_THREADS: AtomicUsize = AtomicUsize::new(usize::MAX);
/// How many [`BusyCore`]s there are.
static BUSY_CORES: AtomicUsize = AtomicUsize::new(0);
static TEAM: Mutex<Team> = Mutex::new(Team { helpers: Vec::new(), rests_until: None });

/// Lets at most this many threads compute at once, counting those that run jobs.
pub fn limit_threads(most: usize) {
    MOST_THREADS.store(most, Ordering::Relaxed);
}

/// Held by each of several threads that run jobs side by side, so that no helper competes with it.
pub struct BusyCore(());

impl BusyCore {
    /// Counts one more core as busy, until this is dropped.
    pub fn take() -> BusyCore {
        BUSY_CORES.fetch_add(1, Ordering::Relaxed);
        BusyCore(())
    }
}

impl Drop for BusyCore {
    fn drop(&mut self) {
        BUSY_CORES.fetch_sub(1, Ordering::Relaxed);
    }
}

fn free_cores() -> usize {
    let busy = BUSY_CORES.load(Ordering::Relaxed).max(1);
    MOST_THREADS.load(Ordering::Relaxed).min(*CORES).saturating_sub(busy)
}

/// Gives the result of `work` for each of `chunks` numbers, in order. It is called once for each, and never after this
/// returns.
pub(super) fn map<T, F>(chunks: usize, work: F) -> Vec<T>
where
    T: Copy + Send + Sync + 'static,
    F: Fn(usize) -> T + Send + Sync + 'static,
{
    let helpers = free_cores().min(chunks.saturating_sub(1));
    if helpers > 0
        && let Ok(mut team) = TEAM.try_lock()
        && team.rests_until.is_none_or(|until| until <= Instant::now())
    {
        return team.map(helpers, chunks, work);
    }
    (0..chunks).map(work).collect()
}

/// The chunks that one thread starts on. Each has a cache line to itself.
#[repr(align(128))]
struct Hand {
    next: AtomicUsize,
    end: usize,
}

/// One loop, as all its threads see it.
struct Round<T, F> {
    work: F,
    hands: Vec<Hand>,
    results: Vec<OnceLock<T>>,
    unfinished: AtomicUsize,
    caller: Thread,
}

/// A [`Round`] of any type.
trait Joinable: Send + Sync {
    /// Does chunks, from this hand on, until all are taken. Tells how many it did.
    fn join(&self, hand: usize) -> usize;
}

impl<T: Send + Sync, F: Fn(usize) -> T + Send + Sync> Joinable for Round<T, F> {
    fn join(&self, hand: usize) -> usize {
        let mut done = 0;
        for hand in self.hands[hand..].iter().chain(&self.hands[..hand]) {
            while let chunk = hand.next.fetch_add(1, Ordering::Relaxed)
                && chunk < hand.end
            {
                self.results[chunk].get_or_init(|| (self.work)(chunk));
                done += 1;
            }
        }
        let was_last = done > 0 && self.unfinished.fetch_sub(done, Ordering::Release) == done;
        if was_last && hand > 0 {
            self.caller.unpark();
        }
        done
    }
}

struct Team {
    helpers: Vec<Sender<Arc<dyn Joinable>>>,
    rests_until: Option<Instant>,
}

impl Team {
    /// Starts helpers until there are this many, or the system refuses one.
    fn grow(&mut self, helpers: usize) {
        while self.helpers.len() < helpers {
            let (sender, rounds) = mpsc::channel();
            let hand = self.helpers.len() + 1;
            if thread::Builder::new().stack_size(HELPER_STACK).spawn(move || help(hand, &rounds)).is_err() {
                self.rests_until = Some(Instant::now() + LONGEST_REST);
                return;
            }
            self.helpers.push(sender);
        }
    }

    fn map<T, F>(&mut self, helpers: usize, chunks: usize, work: F) -> Vec<T>
    where
        T: Copy + Send + Sync + 'static,
        F: Fn(usize) -> T + Send + Sync + 'static,
    {
        self.grow(helpers);
        let threads = 1 + helpers.min(self.helpers.len());
        let start_of = |hand: usize| chunks * hand / threads;
        let round = Arc::new(Round {
            work,
            hands: (0..threads).map(|hand| Hand { next: start_of(hand).into(), end: start_of(hand + 1) }).collect(),
            results: (0..chunks).map(|_| OnceLock::new()).collect(),
            unfinished: chunks.into(),
            caller: thread::current(),
        });
        for helper in &self.helpers[..threads - 1] {
            _ = helper.send(round.clone());
        }
        let began = Instant::now();
        let own_chunks = round.join(0);
        let worked = began.elapsed();
        while round.unfinished.load(Ordering::Acquire) > 0 {
            if began.elapsed() < worked + PATIENCE {
                std::hint::spin_loop();
            } else {
                thread::park();
            }
        }
        // A helper that loses its core in the middle of a chunk holds up the loop, and is likely to do so again.
        if own_chunks > 0 {
            let alone = worked.mul_f64(chunks as f64 / own_chunks as f64);
            if let Some(loss) = began.elapsed().checked_sub(alone + PATIENCE) {
                self.rests_until = Some(Instant::now() + LONGEST_REST.min(REST_PER_LOSS * loss));
            }
        }
        round.results.iter().map(|result| *result.get().expect("every chunk is done")).collect()
    }
}

/// The life of a helper.
fn help(hand: usize, rounds: &Receiver<Arc<dyn Joinable>>) {
    while let Ok(round) = rounds.recv() {
        round.join(hand);
        let mut idle_since = Instant::now();
        while idle_since.elapsed() < PATIENCE {
            match rounds.try_recv() {
                Ok(round) => {
                    round.join(hand);
                    idle_since = Instant::now();
                }
                // Any other thread that wants this core gets it.
                Err(_) => thread::yield_now(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_chunk_is_done_once_by_any_number_of_threads() {
        let mut team = Team { helpers: Vec::new(), rests_until: None };
        for helpers in [7, 0, 1, 3] {
            for chunks in (1..200).step_by(7) {
                let calls = Arc::new(AtomicUsize::new(0));
                let counted = calls.clone();
                let squares = team.map(helpers, chunks, move |chunk| {
                    counted.fetch_add(1, Ordering::Relaxed);
                    thread::yield_now();
                    chunk * chunk
                });
                assert_eq!(squares, (0..chunks).map(|chunk| chunk * chunk).collect::<Vec<_>>());
                assert_eq!(calls.load(Ordering::Relaxed), chunks);
            }
        }
    }
}
