//! Gathers the page of `--report` from jobs on any thread, and saves it when they have all ended.

use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Stop;
use crate::output::console::Console;
use crate::output::files::{OutputFile, unwritable};
use crate::output::report::{Outcome, Report};
use crate::output::transcript::Piece;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A report, and the file that waits for it.
pub struct Reporting {
    report: Mutex<Report>,
    file: OutputFile,
    path: PathBuf,
}

impl Reporting {
    /// Opens the file at once, so that a name that cannot be written costs no run.
    pub fn begin(report: Report, path: &Path, stop: &Stop) -> Result<Reporting> {
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).map_err(|cause| unwritable(path, cause))?;
        }
        Ok(Reporting { report: Mutex::new(report), file: OutputFile::create(path, stop)?, path: path.to_owned() })
    }

    fn report(&self) -> MutexGuard<'_, Report> {
        self.report.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds messages that come before any job.
    pub fn introduce(&self, messages: Vec<Piece>) {
        self.report().preamble.extend(messages);
    }

    /// Adds the job with this number.
    pub fn add(&self, number: u64, outcome: Outcome) {
        self.report().add(number, outcome);
    }

    /// Saves the page.
    pub fn finish(mut self, console: &mut Console) -> Result<()> {
        let report = self.report.into_inner().unwrap_or_else(PoisonError::into_inner);
        if let Some(shortfall) = report.shortfall() {
            let warning =
                Diagnostic::unplaced(shortfall).help("split the run with --shard, with a report for each share");
            console.report(&warning.into_warning());
        }
        self.file.write_all(report.to_string().as_bytes()).map_err(|cause| unwritable(&self.path, cause))?;
        self.file.finish()
    }
}
