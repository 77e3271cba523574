//! The files that a job has written, by the names that its deck gave them.

use crate::diagnostic::{Diagnostic, error};
use crate::source::Span;
use rustc_hash::FxHashMap;
use std::path::{Component, Path, PathBuf};

struct Record {
    /// Below the output folder, and with the job's tag.
    path: PathBuf,
    /// Where the deck names it, until it is read back.
    unread: Option<Span>,
}

/// Lets READ find a file whose name got a tag, and notices a loop that overwrites its own file.
#[derive(Default)]
pub struct Written(FxHashMap<PathBuf, Record>);

fn key(name: &str) -> PathBuf {
    Path::new(name).components().filter(|&part| part != Component::CurDir).collect()
}

impl Written {
    /// Notes a file, and gives a warning if a loop has thereby thrown away its own earlier result.
    pub fn add(&mut self, name: &str, path: PathBuf, place: Span) -> Option<Diagnostic> {
        let earlier = self.0.insert(key(name), Record { path, unread: Some(place) })?.unread?;
        if earlier.file != place.file || earlier.start != place.start {
            return None;
        }
        let warning = error(place, format!("each pass replaces {name}, so only the last is kept"))
            .help("a plot without INTO is numbered, and --sweep names each job's files apart");
        Some(warning.into_warning())
    }

    /// Forgets which statements wrote the files, so that none warns when it runs again.
    pub fn forget_places(&mut self) {
        for record in self.0.values_mut() {
            record.unread = None;
        }
    }

    /// The path of a file, if the job has written it. Writing it again then loses nothing.
    pub fn read_back(&mut self, name: &str) -> Option<PathBuf> {
        let record = self.0.get_mut(&key(name))?;
        record.unread = None;
        Some(record.path.clone())
    }
}
