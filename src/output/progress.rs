//! A progress bar that appears only on a terminal, and only when work has taken over a second.

use indicatif::{ProgressBar, ProgressStyle};
use std::time::{Duration, Instant};

/// Shorter work would only make the bar flicker.
const PATIENCE: Duration = Duration::from_secs(1);
/// The bar counts in whole numbers, of which this many make the whole.
const PARTS: f64 = 1000.0;

/// Shows how much of some work is done, and clears itself when dropped.
pub struct Progress {
    label: &'static str,
    started: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Progress {
    /// Starts the clock. Unless `on_terminal`, nothing is ever shown.
    pub fn new(label: &'static str, on_terminal: bool) -> Progress {
        Progress { label, started: on_terminal.then(Instant::now), bar: None }
    }

    /// Notes the share of the work that is done, from 0 to 1.
    pub fn set(&mut self, share: f64) {
        if self.started.is_some_and(|started| started.elapsed() > PATIENCE) {
            let style = || {
                ProgressStyle::with_template("{prefix} [{bar:40}] {percent}%")
                    .expect("the template is valid")
                    .progress_chars("=> ")
            };
            let bar = self
                .bar
                .get_or_insert_with(|| ProgressBar::new(PARTS as u64).with_style(style()).with_prefix(self.label));
            bar.set_position((share * PARTS) as u64);
        }
    }

    /// Does some writing with the bar out of the way.
    pub fn aside<T>(&self, write: impl FnOnce() -> T) -> T {
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
