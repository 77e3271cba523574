//! A progress bar that appears only on a terminal, and only when work has taken over a second.

use indicatif::{ProgressBar, ProgressStyle};
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(1);
const PARTS: f64 = 1000.0;

pub struct Progress {
    label: &'static str,
    started: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Progress {
    pub fn new(label: &'static str, on_terminal: bool) -> Progress {
        Progress { label, started: on_terminal.then(Instant::now), bar: None }
    }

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
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
