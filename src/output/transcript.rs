//! What a job has put out, in order: printed text, messages, plots and files.
//!
//! A console that is recording keeps a [`Transcript`]. The library hands out its pieces, and `report` makes a page.

use super::plot::Format;
use crate::diagnostic::{Severity, counted};
use std::path::{Path, PathBuf};

/// One transcript keeps this many bytes of pictures. Later plots are known only by their paths.
const PICTURE_BYTES: usize = 48 << 20;
/// An abridged transcript keeps this many bytes of text in all.
const TEXT_BYTES: usize = 8 << 20;
/// Of a long stretch of output, it keeps this many bytes at each end.
const END_BYTES: usize = 256 << 10;

/// One thing that a job has put out.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Piece {
    /// Printed lines, as many as came with nothing between them.
    Output(String),
    /// A note, as the command would show it.
    Note(String),
    /// A warning.
    Warning(String),
    /// An error.
    Error(String),
    /// A plot that has been saved.
    Plot(Picture),
    /// The path of a file that a WRITE has saved.
    File(PathBuf),
}

/// A saved plot.
#[derive(Clone, PartialEq)]
pub struct Picture {
    path: PathBuf,
    format: Format,
    bytes: Option<Vec<u8>>,
}

impl Picture {
    /// Where it was saved.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// `image/png` or `image/svg+xml`.
    pub fn media_type(&self) -> &'static str {
        match self.format {
            Format::Png => "image/png",
            Format::Svg => "image/svg+xml",
        }
    }

    /// The contents of its file. They are not kept once the plots of one run have taken 48 MB.
    pub fn bytes(&self) -> Option<&[u8]> {
        self.bytes.as_deref()
    }
}

impl std::fmt::Debug for Picture {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Picture").field("path", &self.path).finish_non_exhaustive()
    }
}

/// Gathers the pieces of one job.
#[derive(Default)]
pub struct Transcript {
    pieces: Vec<Piece>,
    /// It is for a person to read, so it need not keep a flood of text.
    is_abridged: bool,
    /// The output since the last piece, and how many lines have been cut from it after its head.
    output: Vec<u8>,
    lines_cut: usize,
    text_bytes: usize,
    picture_bytes: usize,
    /// How many pieces found no room.
    pieces_cut: usize,
}

/// The start of the first line that begins after `from`, or `from` itself in a line that has no end.
fn next_line(text: &[u8], from: usize) -> usize {
    text[from..].iter().position(|&byte| byte == b'\n').map_or(from, |at| from + at + 1)
}

impl Transcript {
    /// One that leaves out the middle of very long output, and says so.
    pub fn abridged() -> Transcript {
        Transcript { is_abridged: true, ..Transcript::default() }
    }

    /// Adds printed text.
    pub fn output(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
        // Cutting moves the tail, so it waits until there is plenty to cut.
        if self.is_abridged && self.output.len() > 4 * END_BYTES {
            self.cut_middle();
        }
    }

    fn cut_middle(&mut self) {
        let middle = next_line(&self.output, END_BYTES)..next_line(&self.output, self.output.len() - END_BYTES);
        self.lines_cut += self.output.drain(middle).filter(|&byte| byte == b'\n').count();
    }

    /// Adds a message, as it was shown.
    pub fn message(&mut self, severity: Severity, text: &str) {
        self.end_output();
        let text = text.trim_end().to_owned();
        match severity {
            Severity::Note => self.add(text.len(), Piece::Note(text)),
            Severity::Warning => self.add(text.len(), Piece::Warning(text)),
            Severity::Error => self.pieces.push(Piece::Error(text)),
        }
    }

    /// Adds a plot, with the contents of its file.
    pub fn plot(&mut self, path: &Path, format: Format, bytes: Vec<u8>) {
        self.end_output();
        self.picture_bytes += bytes.len();
        let bytes = (self.picture_bytes <= PICTURE_BYTES).then_some(bytes);
        self.add(path.as_os_str().len(), Piece::Plot(Picture { path: path.to_owned(), format, bytes }));
    }

    /// Adds a file that has been written.
    pub fn file(&mut self, path: &Path) {
        self.end_output();
        self.add(path.as_os_str().len(), Piece::File(path.to_owned()));
    }

    fn add(&mut self, text_bytes: usize, piece: Piece) {
        self.text_bytes += text_bytes;
        if self.is_abridged && self.text_bytes > TEXT_BYTES {
            self.pieces_cut += 1;
        } else {
            self.pieces.push(piece);
        }
    }

    fn end_output(&mut self) {
        if self.lines_cut > 0 {
            self.cut_middle();
            let at = next_line(&self.output, END_BYTES);
            let gap = format!("[{} left out of the report]\n", counted(std::mem::take(&mut self.lines_cut), "line"));
            self.output.splice(at..at, gap.bytes());
        }
        let output = std::mem::take(&mut self.output);
        if !output.is_empty() {
            self.add(output.len(), Piece::Output(String::from_utf8_lossy(&output).into_owned()));
        }
    }

    /// All the pieces, in order.
    pub fn finish(mut self) -> Vec<Piece> {
        self.end_output();
        if self.pieces_cut > 0 {
            let cut = counted(self.pieces_cut, "further piece");
            self.pieces.push(Piece::Note(format!("note: the report has no room for {cut} of this job's output")));
        }
        self.pieces
    }
}
