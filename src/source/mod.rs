//! Source files, and places in them.
//!
//! `encoding` turns bytes into text. A file then has the text that was typed and the text that is read; they differ
//! for `cards`, which are cut and joined. A [`Span`] counts in the text that is read. A [`File`] is a handle, whose
//! [`Contents`] belong to the `Store` of the job that read it; once that is gone, the file reads as empty.

pub mod cards;
pub mod encoding;

use crate::limits;
use crate::store::{self, Index, Serial};
use crate::text::Text;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// A source file, or any other text that messages can point into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct File(Serial);

/// What a file holds.
pub struct Contents {
    serial: Serial,
    /// Its path, or a description in angle brackets.
    pub name: String,
    /// The text as it was typed.
    pub typed: Arc<String>,
    /// The number of its first line, when it is a part of a stream.
    pub first_line: usize,
    cards: Option<cards::Joined>,
}

static FILES: Index<Contents> = Index::new();

impl Drop for Contents {
    fn drop(&mut self) {
        FILES.remove(self.serial);
    }
}

/// How the lines of a deck are laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Card images: statements in columns 1 to 71, continued by a mark in column 72.
    Cards,
    /// Lines of any length.
    Free,
}

impl Form {
    /// Cards, if the extension says so or every line is numbered as a card is.
    pub fn guess(name: &str, text: &str) -> Form {
        let extension = Path::new(name).extension().unwrap_or_default().to_ascii_lowercase();
        let named = ["deck", "crd", "jcl"].iter().any(|&cards| extension == cards);
        if named || cards::looks_punched(text) { Form::Cards } else { Form::Free }
    }
}

impl File {
    /// A whole file.
    pub fn new(name: &str, typed: String, form: Form) -> File {
        let cards = (form == Form::Cards).then(|| cards::join(&typed));
        File::add(name, typed, 1, cards)
    }

    /// Some free-form lines of a stream.
    pub fn part(name: &str, typed: String, first_line: usize) -> File {
        File::add(name, typed, first_line, None)
    }

    /// A free-form text.
    pub fn free(name: &str, text: &str) -> File {
        File::new(name, text.to_owned(), Form::Free)
    }

    fn add(name: &str, typed: String, first_line: usize, cards: Option<cards::Joined>) -> File {
        let serial = store::new_serial();
        let contents = Arc::new(Contents { serial, name: name.to_owned(), typed: Arc::new(typed), first_line, cards });
        FILES.insert(serial, &contents);
        store::keep(serial, contents);
        File(serial)
    }

    /// What it holds, which stays valid even if its job is dropped.
    pub fn contents(self) -> Arc<Contents> {
        FILES.get(self.0).unwrap_or_else(|| {
            let name = "<a text that is gone>".to_owned();
            Arc::new(Contents { serial: self.0, name, typed: Arc::default(), first_line: 1, cards: None })
        })
    }

    /// Its path, or a description in angle brackets.
    pub fn name(self) -> String {
        self.contents().name.clone()
    }

    /// The text that is read. Each call looks the file up, so a scanner should keep the result.
    pub fn text(self) -> Text {
        self.contents().read().into()
    }

    /// Whether it is a deck of cards.
    pub fn is_cards(self) -> bool {
        self.contents().cards.is_some()
    }

    /// What is wrong with its cards, at which bytes as typed.
    pub fn card_faults(self) -> Vec<(Range<usize>, cards::Fault)> {
        self.contents().cards.as_ref().map_or(Vec::new(), |cards| cards.faults.clone())
    }

    /// Column 72 of each comment card that has a mark there.
    pub fn continued_comments(self) -> Vec<Range<usize>> {
        self.contents().cards.as_ref().map_or(Vec::new(), |cards| cards.continued_comments.clone())
    }

    /// Some bytes of the text that is read.
    pub fn span(self, range: Range<usize>) -> Span {
        Span { file: self, start: range.start as u32, end: range.end as u32 }
    }
}

impl Contents {
    /// The handle of these contents.
    pub fn file(&self) -> File {
        File(self.serial)
    }

    fn read(&self) -> Arc<String> {
        self.cards.as_ref().map_or(&self.typed, |cards| &cards.text).clone()
    }

    fn typed_offset(&self, offset: u32) -> usize {
        let Some(joined) = &self.cards else { return offset as usize };
        let piece = joined.pieces.partition_point(|&(read, _)| read <= offset).checked_sub(1);
        piece.map_or(0, |piece| (joined.pieces[piece].1 + offset - joined.pieces[piece].0) as usize)
    }
}

/// All of a file or a stream, unless it is too large.
pub fn read_bytes(input: impl Read) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limits::FILE_BYTES {
        return Err(std::io::Error::other("it is larger than the limit of 1 GiB"));
    }
    Ok(bytes)
}

/// All of a file or a stream, decoded.
pub fn read_text(input: impl Read) -> std::io::Result<String> {
    Ok(encoding::decode(&read_bytes(input)?))
}

/// All of the file at a path, decoded.
pub fn read_path(path: &Path) -> std::io::Result<String> {
    read_text(std::fs::File::open(path)?)
}

/// A piece of a file, in bytes of the text that is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Span {
    pub file: File,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From the start of this to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }

    /// The empty place at its end.
    pub fn after(self) -> Span {
        Span { start: self.end, ..self }
    }

    /// What it covers.
    pub fn text(self) -> Text {
        Text::part(self.file.contents().read(), self.start as usize..self.end as usize)
    }

    /// The text on one line, cut short enough to quote in a message.
    pub fn excerpt(self) -> String {
        const LONGEST: usize = 60;
        let head: String = self.text().chars().take(10 * LONGEST).collect();
        let text = head.split_whitespace().collect::<Vec<_>>().join(" ");
        if text.chars().count() > LONGEST { text.chars().take(LONGEST).chain("...".chars()).collect() } else { text }
    }

    /// Whether it runs over from one card to the next.
    pub fn is_continued(self) -> bool {
        self.file.contents().cards.is_some() && self.typed().len() > self.text().len() && !self.text().contains('\n')
    }

    /// The bytes of the file as typed.
    pub fn typed(self) -> Range<usize> {
        let contents = self.file.contents();
        let start = contents.typed_offset(self.start);
        let end = if self.end > self.start { contents.typed_offset(self.end - 1) + 1 } else { start };
        start..end
    }
}

impl std::fmt::Debug for Span {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}@{}", self.file.name(), self.start)
    }
}

#[cfg(test)]
mod tests {
    use super::File;
    use crate::diagnostic::error;
    use crate::store::Store;

    #[test]
    fn a_span_that_outlives_its_store_reads_as_empty() {
        let store = Store::default();
        let span = store.enter(|| File::free("first", "X = 1").span(4..5));
        let earlier = error(span, "wrong");
        drop(store);
        let other = Store::default();
        other.enter(|| File::free("second", "Y = 2"));
        assert!(earlier.to_string().contains("X = 1"));
        drop(earlier);
        assert_eq!(span.text(), "");
        assert!(error(span, "wrong").to_string().contains("<a text that is gone>"));
    }
}
