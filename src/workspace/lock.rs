//! The lock that gives a job a workspace to itself.
//!
//! SQLite's own lock ends with each transaction, and goes with the file when a failed first job removes that. So jobs
//! lock a second file beside the workspace, which exists only while one of them has it.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// Held until it is dropped, or the process ends.
pub struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    /// Takes the lock, unless another job has it.
    pub fn try_take(path: &Path) -> io::Result<Option<Lock>> {
        let file = match File::options().write(true).create(true).truncate(false).open(path) {
            // Another user's file can still be locked.
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => File::open(path).map_err(|_| cause)?,
            opened => opened?,
        };
        match file.try_lock() {
            Ok(()) if is_still_at(&file, path) => Ok(Some(Lock { path: path.to_owned(), _file: file })),
            Ok(()) | Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }
}

/// The last holder may have removed the file between our opening and our locking it.
#[cfg(unix)]
fn is_still_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    match (file.metadata(), path.metadata()) {
        (Ok(held), Ok(named)) => held.dev() == named.dev() && held.ino() == named.ino(),
        _ => false,
    }
}

#[cfg(not(unix))]
fn is_still_at(_: &File, path: &Path) -> bool {
    path.exists()
}

impl Drop for Lock {
    fn drop(&mut self) {
        _ = std::fs::remove_file(&self.path);
    }
}
