//! A workspace: a job's names and settings, kept in an SQLite file from run to run.
//!
//! This file does the transaction, and `lock` keeps other jobs out. `records` says what is stored, `saving` makes the
//! records of a job, and `loading` makes a job's state of them; `traps` does both for what warnings remember.
//! Definitions are kept as source text, so no machine
//! code is ever read from a file.

mod loading;
mod lock;
mod records;
mod saving;
mod summary;
mod traps;

pub use summary::describe;

use crate::diagnostic::{self, Diagnostic, Result};
use crate::engine::Stop;
use crate::job::State;
use crate::output::files::destination;

use lock::Lock;
use records::Record;
use rusqlite::{Connection, ErrorCode, OpenFlags};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// "RELM", in the place that SQLite keeps for an application's mark.
const APPLICATION: u32 = 0x5245_4c4d;
/// The format of the records, in the place that SQLite keeps for a user's version.
const VERSION: u32 = 2;
/// Each format since this one has only added kinds of records, so one loader reads them all.
const OLDEST_VERSION: u32 = 1;
/// The length of SQLite's header, and the bytes at which those two places start.
const HEADER_BYTES: u64 = 100;
const APPLICATION_AT: usize = 68;
const VERSION_AT: usize = 60;
/// How long a job waits for another to let go of the file.
const PATIENCE: Duration = Duration::from_secs(60);
/// A wait shorter than this is not worth a note.
const SHORT_WAIT: Duration = Duration::from_millis(500);
/// The pause between tries for the file.
const PAUSE: Duration = Duration::from_millis(10);

/// An open workspace, locked against other jobs. Dropping it without `save` leaves the file as it was.
pub struct Workspace {
    connection: Connection,
    /// As the user gave it, for messages.
    path: PathBuf,
    /// The file itself, if this job has made it.
    created: Option<PathBuf>,
    /// Last, so that it is let go only after the connection has closed.
    lock: Option<Lock>,
}

/// What was found in a file that SQLite could read.
enum Contents {
    Sound(Box<State>),
    Damaged,
}

/// The file that `path` leads to. Its journal and its lock lie beside that, and not beside a link to it.
fn real_file(path: &Path) -> Result<PathBuf> {
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(refusal(path, "is not an ordinary file"));
    }
    destination(path).map_err(|cause| refusal(path, format!("cannot be opened or written: {cause}")))
}

fn with_suffix(file: &Path, suffix: &str) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn in_use(path: &Path) -> Diagnostic {
    refusal(path, "is in use by another job").help("run this one again when that has ended")
}

fn refusal(path: &Path, reason: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::unplaced(format!("the workspace {} {reason}", path.display())).note("the file has been left as it was")
}

fn explain(path: &Path, cause: &rusqlite::Error) -> Diagnostic {
    match cause.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy) => in_use(path),
        Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure | ErrorCode::ReadOnly | ErrorCode::CannotOpen) => {
            refusal(path, format!("cannot be opened or written: {cause}"))
        }
        _ => refusal(path, format!("is damaged: {cause}")),
    }
}

/// Refuses a file of another kind before SQLite opens it, since even reading may change a database.
fn check_header(path: &Path, file: &Path) -> Result<()> {
    let mut header = Vec::new();
    let read = std::fs::File::open(file).and_then(|file| file.take(HEADER_BYTES).read_to_end(&mut header));
    let word = |at: usize| header.get(at..at + 4).and_then(|bytes| bytes.try_into().ok()).map(u32::from_be_bytes);
    match (read, word(APPLICATION_AT), word(VERSION_AT)) {
        (Err(cause), ..) if cause.kind() != std::io::ErrorKind::NotFound => {
            Err(refusal(path, format!("cannot be read: {cause}")))
        }
        // A first save that was cut off leaves a journal, from which SQLite restores the empty file.
        _ if header.iter().all(|&byte| byte == 0) && (header.is_empty() || with_suffix(file, "-journal").exists()) => {
            Ok(())
        }
        (_, Some(APPLICATION), Some(OLDEST_VERSION..=VERSION)) => Ok(()),
        (_, Some(APPLICATION), Some(newer)) if newer > VERSION => {
            Err(refusal(path, format!("has format version {newer}, which is newer than this Relmath's {VERSION}"))
                .help("open it with a newer release"))
        }
        _ => Err(Diagnostic::unplaced(format!("{} is not a Relmath workspace", path.display()))
            .note("the file has been left as it was")),
    }
}

impl Workspace {
    /// Opens a workspace for a job. If another job holds it, `on_wait` is told, and `stop` can end the wait.
    pub fn open(path: &Path, stop: &Stop, on_wait: impl FnOnce(Diagnostic)) -> Result<Workspace> {
        let started = Instant::now();
        let mut on_wait = Some(on_wait);
        loop {
            if let Some(workspace) = Workspace::try_open(path)? {
                return Ok(workspace);
            }
            stop.check()
                .map_err(|stopped| stopped.note(format!("it was waiting for the workspace {}", path.display())))?;
            if started.elapsed() > PATIENCE {
                return Err(in_use(path));
            }
            if started.elapsed() > SHORT_WAIT
                && let Some(tell) = on_wait.take()
            {
                let note = format!("the workspace {} is in use by another job; waiting for it", path.display());
                tell(Diagnostic::unplaced(note).into_note());
            }
            std::thread::sleep(PAUSE);
        }
    }

    /// Opens a workspace and begins the job's transaction, unless another job holds it.
    fn try_open(path: &Path) -> Result<Option<Workspace>> {
        let file = real_file(path)?;
        let lock = Lock::try_take(&with_suffix(&file, "-lock"))
            .map_err(|cause| refusal(path, format!("cannot be opened or written: {cause}")))?;
        if lock.is_none() {
            return Ok(None);
        }
        let is_new = !file.exists();
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
        let mut workspace = Workspace::connect(path, &file, flags)?;
        workspace.lock = lock;
        workspace.created = is_new.then_some(file);
        // Another program, or an older Relmath, may hold SQLite's lock without ours.
        let connection = &workspace.connection;
        let begun = connection
            .busy_timeout(Duration::ZERO)
            .and_then(|()| connection.execute_batch("BEGIN IMMEDIATE"))
            .and_then(|()| connection.busy_timeout(PATIENCE));
        match begun {
            Ok(()) => Ok(Some(workspace)),
            Err(cause) if cause.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                workspace.created = None;
                Ok(None)
            }
            Err(cause) => Err(explain(path, &cause)),
        }
    }

    /// Loads a workspace that exists, without locking out the jobs that use it.
    pub fn read(path: &Path) -> Result<State> {
        path.metadata().map_err(|cause| diagnostic::unreadable(path.display(), cause))?;
        Workspace::connect(path, &real_file(path)?, OpenFlags::SQLITE_OPEN_READ_WRITE)?.load()
    }

    fn connect(path: &Path, file: &Path, flags: OpenFlags) -> Result<Workspace> {
        check_header(path, file)?;
        // The file's path is absolute, so no name is taken for SQLite's `:memory:`.
        let connection = Connection::open_with_flags(file, flags).map_err(|cause| explain(path, &cause))?;
        Ok(Workspace { connection, path: path.to_owned(), created: None, lock: None })
    }

    /// Reads the names and settings, and checks that they are as they were saved.
    pub fn load(&self) -> Result<State> {
        match self.read_records() {
            Ok(Contents::Sound(state)) => Ok(*state),
            Ok(Contents::Damaged) => Err(refusal(&self.path, "is damaged: its contents are not as they were saved")),
            Err(cause) => Err(explain(&self.path, &cause)),
        }
    }

    fn read_records(&self) -> rusqlite::Result<Contents> {
        let is_new = self.connection.query_row("PRAGMA user_version", [], |row| row.get::<_, u32>(0))? == 0;
        if is_new {
            return Ok(Contents::Sound(Box::default()));
        }
        if self.connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? != "ok" {
            return Ok(Contents::Damaged);
        }
        let mut query = self
            .connection
            .prepare("SELECT kind, name, text, context, numbers, checksum FROM records ORDER BY position")?;
        let mut rows = query.query([])?;
        let mut loader = loading::Loader::default();
        let mut sum = 0;
        while let Some(row) = rows.next()? {
            let record = Record {
                kind: row.get(0)?,
                name: row.get(1)?,
                text: row.get(2)?,
                context: row.get(3)?,
                numbers: row.get(4)?,
            };
            sum = record.checksum(sum);
            if sum != row.get::<_, i64>(5)? || loader.add(record).is_none() {
                return Ok(Contents::Damaged);
            }
        }
        Ok(match loader.finish() {
            Some(state) => Contents::Sound(Box::new(state)),
            None => Contents::Damaged,
        })
    }

    /// Replaces the contents in one transaction, and keeps the lock.
    pub fn save(&mut self, state: &State) -> Result<()> {
        let write = || -> rusqlite::Result<()> {
            self.connection.execute_batch(&format!(
                "PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {VERSION};
                 CREATE TABLE IF NOT EXISTS records (position INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL,
                     text TEXT NOT NULL, context TEXT NOT NULL, numbers BLOB NOT NULL, checksum INTEGER NOT NULL) STRICT;
                 DELETE FROM records"
            ))?;
            let mut insert = self.connection.prepare("INSERT INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?)")?;
            let mut sum = 0;
            saving::each_record(state, &mut |record| {
                sum = record.checksum(sum);
                insert
                    .execute((&record.kind, &record.name, &record.text, &record.context, &record.numbers, sum))
                    .map(drop)
            })?;
            self.connection.execute_batch("COMMIT")
        };
        let written = write();
        if !self.connection.is_autocommit() {
            _ = self.connection.execute_batch("ROLLBACK");
        }
        written.map_err(|cause| explain(&self.path, &cause))
    }

    /// Begins the next transaction after `save`.
    pub fn resume(&self) -> Result<()> {
        self.connection.execute_batch("BEGIN IMMEDIATE").map_err(|cause| explain(&self.path, &cause))
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        // A failed first job leaves no file. The lock is still held, so no other job has opened it.
        if let Some(file) = &self.created {
            _ = self.connection.execute_batch("ROLLBACK");
            if file.metadata().is_ok_and(|file| file.len() == 0) {
                _ = std::fs::remove_file(file);
            }
        }
    }
}
