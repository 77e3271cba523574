//! Files that a job writes. An ordinary file appears whole or not at all, and a deck's lie below the output folder.

use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Stop;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Seek, Write};
use std::path::{Component, Path, PathBuf};
use std::time::Duration;
use tempfile::NamedTempFile;

/// Linux follows no more symbolic links than this in one path.
const MOST_LINKS: usize = 40;
/// The pause between tries at a FIFO that has no reader, or no room.
const PAUSE: Duration = Duration::from_millis(1);

/// How the bytes reach their file.
enum Route {
    /// A draft takes the file's name when it is finished.
    Rename { draft: NamedTempFile, file: PathBuf },
    /// A finished draft is copied in, where a new file would lose the old one's other names or its owner.
    Copy { draft: File, file: File },
    /// A FIFO or a device takes the bytes as they come.
    Stream(File),
}

/// A file being written. Dropping it without `finish` leaves an ordinary file as it was.
pub struct OutputFile {
    route: Route,
    path: PathBuf,
    stop: Stop,
}

/// The error for a file that cannot be written.
pub fn unwritable(path: &Path, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::unplaced(format!("cannot write {}: {cause}", path.display()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `path`, and then what each symbolic link in turn points to.
fn links(path: &Path) -> impl Iterator<Item = PathBuf> {
    let follow = |link: &PathBuf| Some(folder_of(link).join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MOST_LINKS)
}

/// The absolute path, free of links, that writing to `path` would reach. The file need not exist yet.
pub fn destination(path: &Path) -> io::Result<PathBuf> {
    match path.canonicalize() {
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            let last = links(path).last().expect("the path itself comes first");
            Ok(folder_of(&last).canonicalize()?.join(last.file_name().ok_or(cause)?))
        }
        found => found,
    }
}

/// Tells whether `path` stands for a file that is already open, as `/dev/stdout` does.
fn is_descriptor(path: &Path) -> bool {
    links(path).any(|link| link.starts_with("/dev/fd") || link.starts_with("/proc"))
}

/// Waits a moment, unless the job has been stopped.
fn pause(stop: &Stop) -> io::Result<()> {
    stop.check().map_err(|stopped| io::Error::other(stopped.message().to_owned()))?;
    std::thread::sleep(PAUSE);
    Ok(())
}

fn open_stream(path: &Path, found: &Metadata, stop: &Stop) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).append(found.is_file());
    #[cfg(unix)]
    if std::os::unix::fs::FileTypeExt::is_fifo(&found.file_type()) {
        // A blocking call would wait for a reader past Ctrl-C and the time limit.
        std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, nix::libc::O_NONBLOCK);
        loop {
            match options.open(path) {
                Err(cause) if cause.raw_os_error() == Some(nix::libc::ENXIO) => pause(stop)?,
                opened => return opened,
            }
        }
    }
    options.open(path)
}

/// An empty file beside `file`, with the mode that a new file gets.
fn draft_beside(file: &Path) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    // The draft's name would mean nothing in a message.
    builder.prefix(".relmath-").tempfile_in(folder_of(file)).map_err(|cause| cause.kind().into())
}

/// A draft that can take the place of an old file with nothing lost, or the reason why there is none.
fn successor(file: &Path, old: &Metadata) -> io::Result<NamedTempFile> {
    let draft = draft_beside(file)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        if old.nlink() > 1 {
            return Err(ErrorKind::TooManyLinks.into());
        }
        std::os::unix::fs::fchown(draft.as_file(), Some(old.uid()), Some(old.gid()))?;
    }
    draft.as_file().set_permissions(old.permissions())?;
    Ok(draft)
}

impl Route {
    fn to(path: &Path, stop: &Stop) -> io::Result<Route> {
        let Ok(old) = path.metadata() else {
            let file = destination(path)?;
            return Ok(Route::Rename { draft: draft_beside(&file)?, file });
        };
        if !old.is_file() || is_descriptor(path) {
            return open_stream(path, &old, stop).map(Route::Stream);
        }
        let file = destination(path)?;
        match successor(&file, &old) {
            Ok(draft) => Ok(Route::Rename { draft, file }),
            // On a full disk, copying would destroy the old file and not make the new.
            Err(cause) if matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => Err(cause),
            Err(_) => {
                let draft = tempfile::tempfile_in(folder_of(&file)).or_else(|_| tempfile::tempfile())?;
                Ok(Route::Copy { draft, file: File::options().write(true).open(file)? })
            }
        }
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Route::Rename { draft, file } => {
                // After a crash, the name could otherwise be on the disk without the contents.
                draft.as_file().sync_all()?;
                draft.persist(file).map(drop).map_err(|failure| failure.error)
            }
            Route::Copy { mut draft, mut file } => {
                draft.rewind()?;
                let length = io::copy(&mut draft, &mut file)?;
                file.set_len(length)?;
                file.sync_all()
            }
            Route::Stream(_) => Ok(()),
        }
    }
}

impl OutputFile {
    /// Begins to write `path`. `stop` ends a wait for the reader of a FIFO.
    pub fn create(path: &Path, stop: &Stop) -> Result<OutputFile> {
        let route = Route::to(path, stop).map_err(|cause| unwritable(path, cause))?;
        Ok(OutputFile { route, path: path.to_owned(), stop: stop.clone() })
    }

    /// Puts what has been written in its place.
    pub fn finish(self) -> Result<()> {
        self.route.finish().map_err(|cause| unwritable(&self.path, cause))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let file = match &mut self.route {
            Route::Rename { draft, .. } => draft.as_file_mut(),
            Route::Copy { draft, .. } => draft,
            Route::Stream(file) => file,
        };
        loop {
            match file.write(bytes) {
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => pause(&self.stop)?,
                written => return written,
            }
        }
    }

    /// Nothing is held back, so there is nothing to flush.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes a whole file.
pub fn replace(path: &Path, bytes: &[u8], stop: &Stop) -> Result<()> {
    let mut file = OutputFile::create(path, stop)?;
    file.write_all(bytes).map_err(|cause| unwritable(path, cause))?;
    file.finish()
}

/// The path of a file that a deck names, with its folders made and `tag` added to its stem.
pub fn below(folder: &Path, name: &str, tag: &str) -> Result<PathBuf> {
    let outside = || {
        Diagnostic::unplaced(format!("{name} is not below the output folder"))
            .help("a deck writes only there; choose the folder with --out")
    };
    std::fs::create_dir_all(folder).map_err(|cause| unwritable(folder, cause))?;
    let root = folder.canonicalize().map_err(|cause| unwritable(folder, cause))?;
    let mut parts = Vec::new();
    for component in Path::new(name).strip_prefix(&root).unwrap_or(Path::new(name)).components() {
        match component {
            Component::Normal(part) => parts.push(part),
            Component::CurDir => {}
            Component::ParentDir if parts.pop().is_some() => {}
            _ => return Err(outside()),
        }
    }
    let file = Path::new(parts.pop().ok_or_else(|| Diagnostic::unplaced("this is not the name of a file"))?);
    let mut path = folder.to_owned();
    // A link may lead out of the folder, so each step is checked before the next is made.
    let stays_inside =
        |path: &Path| destination(path).map(|real| real.starts_with(&root)).map_err(|cause| unwritable(path, cause));
    for part in parts {
        path.push(part);
        if !stays_inside(&path)? {
            return Err(outside());
        }
        std::fs::create_dir_all(&path).map_err(|cause| unwritable(&path, cause))?;
    }
    let extension = file.extension().map(|extension| format!(".{}", extension.display())).unwrap_or_default();
    path.push(format!("{}{tag}{extension}", file.file_stem().unwrap_or_default().display()));
    if stays_inside(&path)? { Ok(path) } else { Err(outside()) }
}
