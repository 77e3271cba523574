//! Standard output and standard error, kept in order.

use crate::diagnostic::{Diagnostic, Result};
use std::io::{ErrorKind, Write};

/// Output is passed on in pieces of about this size.
const PIECE: usize = 1 << 15;

/// Where a job prints and reports. Output is buffered, and passed on before any message.
pub struct Console<'a> {
    out: &'a mut dyn Write,
    err: &'a mut dyn Write,
    /// Output that has yet to be passed on.
    pub pending: Vec<u8>,
    /// Whoever read the output has stopped reading, which is no error.
    pub is_closed: bool,
    /// Each line is passed on at once, for someone is watching.
    pub is_watched: bool,
}

impl<'a> Console<'a> {
    /// A console over two streams, or over two buffers that capture them.
    pub fn new(out: &'a mut dyn Write, err: &'a mut dyn Write) -> Console<'a> {
        Console { out, err, pending: Vec::new(), is_closed: false, is_watched: false }
    }

    /// Ends the line that `pending` ends with.
    pub fn end_line(&mut self) -> Result<()> {
        self.pending.push(b'\n');
        if self.pending.len() >= PIECE || self.is_watched { self.flush() } else { Ok(()) }
    }

    /// Prints one line.
    pub fn line(&mut self, text: &str) -> Result<()> {
        self.pending.extend_from_slice(text.as_bytes());
        self.end_line()
    }

    /// Prints several lines.
    pub fn lines(&mut self, lines: impl IntoIterator<Item = String>) -> Result<()> {
        for line in lines {
            self.line(&line)?;
        }
        Ok(())
    }

    /// Passes on the pending output.
    pub fn flush(&mut self) -> Result<()> {
        let written = self.out.write_all(&self.pending).and_then(|()| self.out.flush());
        self.pending.clear();
        written.map_err(|cause| {
            self.is_closed = cause.kind() == ErrorKind::BrokenPipe;
            Diagnostic::unplaced(format!("cannot write the output: {cause}"))
        })
    }

    /// Writes to standard error. If that fails, there is nowhere left to say so.
    pub fn tell(&mut self, message: impl std::fmt::Display) {
        if !self.pending.is_empty() {
            _ = self.flush();
        }
        _ = self.err.write_all(message.to_string().as_bytes());
    }

    /// Shows an error, a warning or a note.
    pub fn report(&mut self, diagnostic: &Diagnostic) {
        self.tell(format_args!("{diagnostic}\n"));
    }

    /// Ends a piece of work: reports its failure, and tells whether it succeeded.
    pub fn conclude(&mut self, result: Result<()>) -> bool {
        match result.and_then(|()| self.flush()) {
            Err(failure) if !self.is_closed => {
                self.report(&failure);
                false
            }
            _ => true,
        }
    }
}
