//! Errors, warnings and notes, for every stage and every language.
//!
//! A stage starts a [`Diagnostic`] with [`error`], or with `unplaced` if only a caller knows where the fault lies, and
//! each caller may add places and advice on the way up. `render` alone decides how it looks.

mod render;

use crate::source::{Contents, File, Span};
use std::ops::Range;
use std::sync::Arc;

/// The result of anything that a deck can make fail.
pub type Result<T> = std::result::Result<T, Diagnostic>;

/// How much a message matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
    Note,
}

#[derive(Clone)]
struct Mark {
    /// Held, so that a message can be shown after its job is gone.
    file: Arc<Contents>,
    /// In the file as typed.
    bytes: Range<usize>,
    label: String,
}

#[derive(Clone)]
struct Details {
    severity: Severity,
    message: String,
    /// The place of the fault, then related places.
    marks: Vec<Mark>,
    notes: Vec<String>,
}

/// A message with its places and its advice. It is boxed, so that a `Result` stays small.
#[derive(Clone)]
pub struct Diagnostic(Box<Details>);

/// An error at a place in the source.
pub fn error(span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::unplaced(message).also(span, "")
}

/// The error for a file that cannot be read.
pub fn unreadable(name: impl std::fmt::Display, cause: std::io::Error) -> Diagnostic {
    Diagnostic::unplaced(format!("cannot read {name}: {cause}"))
}

impl Diagnostic {
    /// An error with no place yet; see `or_at`.
    pub fn unplaced(message: impl Into<String>) -> Diagnostic {
        let marks = Vec::new();
        let notes = Vec::new();
        Diagnostic(Box::new(Details { severity: Severity::Error, message: message.into(), marks, notes }))
    }

    /// An error in a part of a card that is not read as a statement.
    pub fn in_typed(file: File, bytes: Range<usize>, message: impl Into<String>) -> Diagnostic {
        let mut error = Diagnostic::unplaced(message);
        error.0.marks.push(Mark { file: file.contents(), bytes, label: String::new() });
        error
    }

    /// The same message as an error.
    pub fn into_error(mut self) -> Diagnostic {
        self.0.severity = Severity::Error;
        self
    }

    /// The same message as a warning.
    pub fn into_warning(mut self) -> Diagnostic {
        self.0.severity = Severity::Warning;
        self
    }

    /// The same message as a note.
    pub fn into_note(mut self) -> Diagnostic {
        self.0.severity = Severity::Note;
        self
    }

    /// Marks a related place.
    pub fn also(mut self, span: Span, label: impl Into<String>) -> Diagnostic {
        let bytes = span.typed();
        if !self.0.marks.iter().any(|mark| mark.file.file() == span.file && mark.bytes == bytes) {
            self.0.marks.push(Mark { file: span.file.contents(), bytes, label: label.into() });
        }
        self
    }

    /// Gives a place to an error that has none.
    pub fn or_at(self, span: Span) -> Diagnostic {
        if self.0.marks.is_empty() { self.also(span, "") } else { self }
    }

    /// Adds a line that explains.
    pub fn note(mut self, text: impl AsRef<str>) -> Diagnostic {
        self.0.notes.push(format!("note: {}", text.as_ref()));
        self
    }

    /// Adds a line that says what to write instead.
    pub fn help(mut self, text: impl AsRef<str>) -> Diagnostic {
        self.0.notes.push(format!("help: {}", text.as_ref()));
        self
    }

    /// Drops the lines of help, for a caller that knows better.
    pub fn without_help(mut self) -> Diagnostic {
        self.0.notes.retain(|note| !note.starts_with("help: "));
        self
    }

    /// Suggests the candidate nearest to a misspelt word, if one is near.
    pub fn suggest(self, word: impl AsRef<str>, candidates: impl IntoIterator<Item: AsRef<str>>) -> Diagnostic {
        match nearest(word.as_ref(), candidates) {
            Some(nearest) => self.help(format!("did you mean {}?", nearest.as_ref())),
            None => self,
        }
    }

    /// Puts a value, known only when the code runs, in place of `{}` in the message.
    pub fn showing(mut self, value: f64) -> Diagnostic {
        self.0.message = self.0.message.replace("{}", &number(value));
        self
    }

    /// How many places it points at.
    pub fn mark_count(&self) -> usize {
        self.0.marks.len()
    }

    /// Whether it has any line of note or help.
    pub fn has_advice(&self) -> bool {
        !self.0.notes.is_empty()
    }

    /// Whether it is an error, a warning or a note.
    pub fn severity(&self) -> Severity {
        self.0.severity
    }

    /// Its first line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where in its file the fault starts.
    pub fn offset(&self) -> usize {
        self.0.marks.first().map_or(0, |mark| mark.bytes.start)
    }
}

/// The candidate that is fewest slips of the keyboard from a word, if any is near enough to have been meant.
pub fn nearest<T: AsRef<str>>(word: &str, candidates: impl IntoIterator<Item = T>) -> Option<T> {
    /// Comparing takes time in the square of the length, and nobody misspells a word this long.
    const TOO_LONG: usize = 200;
    const LETTERS_PER_SLIP: usize = 3;
    const MOST_SLIPS: usize = 4;
    let length = word.chars().count();
    if length >= TOO_LONG {
        return None;
    }
    let allowed = (length / LETTERS_PER_SLIP).clamp(usize::from(length > 1), MOST_SLIPS);
    let capitals = word.to_uppercase();
    let mut best: Option<(usize, T)> = None;
    for candidate in candidates {
        let text = candidate.as_ref();
        if text == word || text.len().abs_diff(word.len()) > allowed {
            continue;
        }
        let slips = strsim::osa_distance(&capitals, &text.to_uppercase());
        if slips <= allowed && best.as_ref().is_none_or(|(least, other)| (slips, text) < (*least, other.as_ref())) {
            best = Some((slips, candidate));
        }
    }
    best.map(|(_, candidate)| candidate)
}

/// A number as a message shows it.
pub fn number(value: f64) -> String {
    // Ten digits hide what rounding has done.
    let rounded: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".to_owned(),
        1e-4..1e10 => rounded.to_string(),
        _ if !value.is_finite() => value.to_string(),
        _ if rounded.is_finite() => format!("{rounded:E}"),
        _ => format!("{value:E}"),
    }
}

/// "1 argument", "2 arguments".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl std::fmt::Debug for Diagnostic {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}
