//! Files that a job writes. Each appears whole or not at all, and a deck's lie below the output folder.

use crate::diagnostic::{Diagnostic, Result};
use std::io::Write;
use std::path::{Component, Path, PathBuf};
use tempfile::NamedTempFile;

/// A file that takes its name only when it is finished.
pub struct Replacement {
    pub file: NamedTempFile,
    path: PathBuf,
}

pub fn unwritable(path: &Path, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::unplaced(format!("cannot write {}: {cause}", path.display()))
}

impl Replacement {
    pub fn new(path: &Path) -> Result<Replacement> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(
            std::fs::metadata(path)
                .map_or_else(|_| std::os::unix::fs::PermissionsExt::from_mode(0o666), |old| old.permissions()),
        );
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let file = builder.prefix(".relmath-").tempfile_in(folder).map_err(|cause| unwritable(path, cause.kind()))?;
        Ok(Replacement { file, path: path.to_owned() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn finish(self) -> Result<()> {
        self.file.persist(&self.path).map(drop).map_err(|failure| unwritable(&self.path, failure.error))
    }
}

pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut replacement = Replacement::new(path)?;
    replacement.file.as_file_mut().write_all(bytes).map_err(|cause| unwritable(path, cause))?;
    replacement.finish()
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
    let stays_inside = |path: &Path| path.canonicalize().ok().is_none_or(|real| real.starts_with(&root));
    for part in parts {
        path.push(part);
        if !stays_inside(&path) {
            return Err(outside());
        }
        std::fs::create_dir_all(&path).map_err(|cause| unwritable(&path, cause))?;
    }
    let extension = file.extension().map(|extension| format!(".{}", extension.display())).unwrap_or_default();
    path.push(format!("{}{tag}{extension}", file.file_stem().unwrap_or_default().display()));
    if stays_inside(&path) { Ok(path) } else { Err(outside()) }
}
