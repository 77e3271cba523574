//! Standard output and standard error, kept in order.

use super::transcript::{Piece, Transcript};
use crate::diagnostic::{Diagnostic, Result, Severity};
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
    /// All that has passed, while it is recording.
    transcript: Option<Transcript>,
    /// Why some output could not be passed on, until `flush` can say so.
    unreported: Option<std::io::Error>,
}

impl<'a> Console<'a> {
    /// A console over two streams, or over two buffers that capture them.
    pub fn new(out: &'a mut dyn Write, err: &'a mut dyn Write) -> Console<'a> {
        Console {
            out,
            err,
            pending: Vec::new(),
            is_closed: false,
            is_watched: false,
            transcript: None,
            unreported: None,
        }
    }

    /// Keeps all that passes from now on, as well as passing it on.
    pub fn record(&mut self, transcript: Transcript) {
        self.flush_quietly();
        self.transcript = Some(transcript);
    }

    /// Ends that, and gives what has passed.
    pub fn end_recording(&mut self) -> Vec<Piece> {
        self.flush_quietly();
        self.transcript.take().map(Transcript::finish).unwrap_or_default()
    }

    /// The transcript, with all the output so far, if there is one.
    pub fn transcript(&mut self) -> Option<&mut Transcript> {
        if self.transcript.is_some() {
            self.flush_quietly();
        }
        self.transcript.as_mut()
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
        self.flush_quietly();
        match self.unreported.take() {
            Some(cause) => Err(Diagnostic::unplaced(format!("cannot write the output: {cause}"))),
            None => Ok(()),
        }
    }

    /// The same, but a failure waits for the next `flush`.
    fn flush_quietly(&mut self) {
        if self.pending.is_empty() {
            return;
        }
        if let Err(cause) = self.out.write_all(&self.pending).and_then(|()| self.out.flush()) {
            self.is_closed = cause.kind() == ErrorKind::BrokenPipe;
            self.unreported = Some(cause);
        }
        if let Some(transcript) = &mut self.transcript {
            transcript.output(&self.pending);
        }
        self.pending.clear();
    }

    /// Writes to standard error. If that fails, there is nowhere left to say so.
    pub fn tell(&mut self, message: impl std::fmt::Display) {
        self.show(Severity::Note, &message.to_string());
    }

    /// Shows an error, a warning or a note.
    pub fn report(&mut self, diagnostic: &Diagnostic) {
        self.show(diagnostic.severity(), &format!("{diagnostic}\n"));
    }

    fn show(&mut self, severity: Severity, message: &str) {
        self.flush_quietly();
        _ = self.err.write_all(message.as_bytes());
        if let Some(transcript) = &mut self.transcript
            && !message.is_empty()
        {
            transcript.message(severity, message);
        }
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
