//! Standard output and standard error, kept in order.

use crate::diagnostic::{Diagnostic, Result};
use std::io::{ErrorKind, Write};

/// Output is passed on in pieces of about this size.
const PIECE: usize = 1 << 15;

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
    pub fn new(out: &'a mut dyn Write, err: &'a mut dyn Write) -> Console<'a> {
        Console { out, err, pending: Vec::new(), is_closed: false, is_watched: false }
    }

    pub fn end_line(&mut self) -> Result<()> {
        self.pending.push(b'\n');
        if self.pending.len() >= PIECE || self.is_watched { self.flush() } else { Ok(()) }
    }

    pub fn line(&mut self, text: &str) -> Result<()> {
        self.pending.extend_from_slice(text.as_bytes());
        self.end_line()
    }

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

    pub fn report(&mut self, diagnostic: &Diagnostic) {
        self.tell(format_args!("{diagnostic}\n"));
    }

    /// Ends a piece of work: reports its failure, and tells whether it succeeded.
    pub fn conclude(&mut self, result: Result<()>) -> bool {
        let failure = result.and_then(|()| self.flush()).err().filter(|_| !self.is_closed);
        failure.iter().for_each(|failure| self.report(failure));
        failure.is_none()
    }
}
