//! Source files, and places in them.
//!
//! A file has the text that was typed and the text that is read; they differ for cards, which are cut and joined.
//! A [`Span`] counts in the text that is read. Files stay for the life of the process, so a span needs no context.

pub mod cards;
pub mod encoding;

use crate::limits;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

pub struct File {
    pub name: String,
    pub typed: String,
    /// The number of its first line, when it is a part of a stream.
    pub first_line: usize,
    joined: Option<cards::Joined>,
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
    pub fn guess(name: &str, text: &str) -> Form {
        let extension = Path::new(name).extension().unwrap_or_default().to_ascii_lowercase();
        let named = ["deck", "crd", "jcl"].iter().any(|&cards| extension == cards);
        if named || cards::looks_punched(text) { Form::Cards } else { Form::Free }
    }
}

impl File {
    pub fn new(name: &str, typed: String, form: Form) -> &'static File {
        let joined = (form == Form::Cards).then(|| cards::join(&typed));
        Box::leak(Box::new(File { name: name.to_owned(), typed, first_line: 1, joined }))
    }

    pub fn part(name: &str, typed: String, first_line: usize) -> &'static File {
        Box::leak(Box::new(File { name: name.to_owned(), typed, first_line, joined: None }))
    }

    pub fn free(name: &str, text: &str) -> &'static File {
        File::new(name, text.to_owned(), Form::Free)
    }

    pub fn text(&self) -> &str {
        self.joined.as_ref().map_or(&self.typed, |joined| &joined.text)
    }

    pub fn card_faults(&self) -> &[(Range<usize>, cards::Fault)] {
        self.joined.as_ref().map_or(&[], |joined| &joined.faults)
    }

    pub fn continued_comments(&self) -> &[Range<usize>] {
        self.joined.as_ref().map_or(&[], |joined| &joined.continued_comments)
    }

    pub fn span(&'static self, range: Range<usize>) -> Span {
        Span { file: self, start: range.start as u32, end: range.end as u32 }
    }

    fn typed_offset(&self, offset: u32) -> usize {
        let Some(joined) = &self.joined else { return offset as usize };
        let piece = joined.pieces.partition_point(|&(read, _)| read <= offset).checked_sub(1);
        piece.map_or(0, |piece| (joined.pieces[piece].1 + offset - joined.pieces[piece].0) as usize)
    }
}

/// All of a file or a stream, decoded.
pub fn read_text(input: impl Read) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    input.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limits::FILE_BYTES {
        return Err(std::io::Error::other("it is larger than the limit of 1 GiB"));
    }
    Ok(encoding::decode(&bytes))
}

pub fn read_path(path: &Path) -> std::io::Result<String> {
    read_text(std::fs::File::open(path)?)
}

#[derive(Clone, Copy)]
pub struct Span {
    pub file: &'static File,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }

    pub fn after(self) -> Span {
        Span { start: self.end, ..self }
    }

    pub fn text(self) -> &'static str {
        &self.file.text()[self.start as usize..self.end as usize]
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
        self.file.joined.is_some() && self.typed().len() > self.text().len() && !self.text().contains('\n')
    }

    /// The bytes of the file as typed.
    pub fn typed(self) -> Range<usize> {
        let start = self.file.typed_offset(self.start);
        start..if self.end > self.start { self.file.typed_offset(self.end - 1) + 1 } else { start }
    }
}

impl std::fmt::Debug for Span {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}@{}", self.file.name, self.start)
    }
}
