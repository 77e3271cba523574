//! Draws a diagnostic: its message, then each marked line, cut to a window around the mark.

use super::{Diagnostic, Mark, Severity};
use codespan_reporting::diagnostic::{self, Label, LabelStyle};
use codespan_reporting::files::{Error, Files};
use codespan_reporting::term::{self, Chars, Config};
use std::ops::Range;

/// How many characters are shown before a mark, and from its start on.
const BEFORE: usize = 90;
const AFTER: usize = 110;

/// The shown part of one line.
struct Window<'a> {
    name: &'a str,
    line: usize,
    /// The column of the first character of `text`.
    column: usize,
    text: String,
    marked: Range<usize>,
}

impl Window<'_> {
    fn around(mark: &Mark) -> Window<'_> {
        let typed = &mark.file.typed;
        let start = typed.floor_char_boundary(mark.bytes.start);
        let line_start = typed[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = typed[start..].find('\n').map_or(typed.len(), |at| start + at);
        let end = typed.ceil_char_boundary(mark.bytes.end).clamp(start, line_end);
        let visible = |c: char| {
            if c.is_whitespace() {
                ' '
            } else if c.is_control() {
                char::REPLACEMENT_CHARACTER
            } else {
                c
            }
        };
        let lead = typed[line_start..start].chars().count();
        let skipped = if lead > BEFORE + "...".len() { lead - BEFORE } else { 0 };
        let mut text = if skipped > 0 { "...".to_owned() } else { String::new() };
        let column = skipped + 1 - text.len();
        text.extend(typed[line_start..start].chars().skip(skipped).map(visible));
        let from = text.len();
        text.extend(typed[start..end].chars().take(AFTER).map(visible));
        let marked = from..text.len();
        let mut rest = typed[start..line_end].chars().skip(text[from..].chars().count());
        text.extend(rest.by_ref().take(AFTER - text[from..].chars().count()).map(visible));
        if rest.next().is_some() {
            text.push_str("...");
        }
        Window {
            name: &mark.file.name,
            line: typed[..line_start].matches('\n').count() + mark.file.first_line,
            column,
            text,
            marked,
        }
    }
}

/// Each window is a file of one line that knows its true place.
struct Windows<'m>(Vec<Window<'m>>);

impl<'a> Files<'a> for Windows<'_> {
    type FileId = usize;
    type Name = &'a str;
    type Source = &'a str;

    fn name(&'a self, id: usize) -> Result<&'a str, Error> {
        Ok(self.0[id].name)
    }

    fn source(&'a self, id: usize) -> Result<&'a str, Error> {
        Ok(&self.0[id].text)
    }

    fn line_index(&'a self, _: usize, _: usize) -> Result<usize, Error> {
        Ok(0)
    }

    fn line_range(&'a self, id: usize, _: usize) -> Result<Range<usize>, Error> {
        Ok(0..self.0[id].text.len())
    }

    fn line_number(&'a self, id: usize, _: usize) -> Result<usize, Error> {
        Ok(self.0[id].line)
    }

    fn column_number(&'a self, id: usize, _: usize, byte: usize) -> Result<usize, Error> {
        Ok(self.0[id].column + self.0[id].text[..byte].chars().count())
    }
}

impl std::fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let details = &self.0;
        let mut windows = Windows(Vec::new());
        let mut labels = Vec::new();
        for mark in &details.marks {
            let window = Window::around(mark);
            let style = if labels.is_empty() { LabelStyle::Primary } else { LabelStyle::Secondary };
            let same =
                |other: &Window| (other.name, other.line, &other.text) == (window.name, window.line, &window.text);
            // Marks on the same line share its window.
            let shared = windows.0.iter().position(same);
            labels.push(
                Label::new(style, shared.unwrap_or(windows.0.len()), window.marked.clone()).with_message(&mark.label),
            );
            if shared.is_none() {
                windows.0.push(window);
            }
        }
        let severity = match details.severity {
            Severity::Error => diagnostic::Severity::Error,
            Severity::Warning => diagnostic::Severity::Warning,
            Severity::Note => diagnostic::Severity::Note,
        };
        let message = details.message.replace(char::is_control, "\u{fffd}");
        let report = diagnostic::Diagnostic::new(severity).with_message(message).with_labels(labels);
        let config = Config { chars: Chars::ascii(), before_label_lines: 0, after_label_lines: 0, ..Config::default() };
        let text = term::emit_into_string(&config, &windows, &report.with_notes(details.notes.clone()));
        for line in text.map_err(|_| std::fmt::Error)?.trim_end().lines() {
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
