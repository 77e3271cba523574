//! The text of a name or of a span, as a value that reads like a `&str` and stays valid whatever its job does.

use std::fmt;
use std::ops::{Deref, Range};
use std::sync::Arc;

/// A piece of text that is cheap to clone. Where a `&str` is wanted, write `&text`; in a `match`, `&*text`.
#[derive(Clone)]
pub struct Text(Form);

#[derive(Clone)]
enum Form {
    Fixed(&'static str),
    Short(Short),
    Shared(Arc<String>, Range<usize>),
}

/// A few bytes of text, held in place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Short {
    bytes: [u8; Short::CAPACITY],
    length: u8,
}

impl Short {
    /// Room for every keyword, in a `Name` of two words.
    const CAPACITY: usize = 14;

    /// The text, if it fits.
    pub fn new(text: &str) -> Option<Short> {
        let mut bytes = [0; Short::CAPACITY];
        bytes.get_mut(..text.len())?.copy_from_slice(text.as_bytes());
        Some(Short { bytes, length: text.len() as u8 })
    }

    /// The text that it was made from.
    #[inline]
    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.bytes[..usize::from(self.length)]).unwrap_or_default()
    }
}

impl std::hash::Hash for Short {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write(&self.bytes);
    }
}

impl Text {
    /// Some bytes of a shared text; nothing, if it has no such bytes.
    pub fn part(whole: Arc<String>, bytes: Range<usize>) -> Text {
        if whole.get(bytes.clone()).is_some() { Text(Form::Shared(whole, bytes)) } else { Text::from("") }
    }
}

impl From<&'static str> for Text {
    fn from(text: &'static str) -> Text {
        Text(Form::Fixed(text))
    }
}

impl From<Short> for Text {
    fn from(text: Short) -> Text {
        Text(Form::Short(text))
    }
}

impl From<Arc<String>> for Text {
    fn from(whole: Arc<String>) -> Text {
        let bytes = 0..whole.len();
        Text(Form::Shared(whole, bytes))
    }
}

impl Deref for Text {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        match &self.0 {
            Form::Fixed(text) => text,
            Form::Short(text) => text.as_str(),
            Form::Shared(whole, bytes) => &whole[bytes.clone()],
        }
    }
}

impl AsRef<str> for Text {
    fn as_ref(&self) -> &str {
        self
    }
}

impl std::borrow::Borrow<str> for Text {
    fn borrow(&self) -> &str {
        self
    }
}

impl<T: AsRef<str>> PartialEq<T> for Text {
    fn eq(&self, other: &T) -> bool {
        **self == *other.as_ref()
    }
}

impl PartialEq<Text> for &str {
    fn eq(&self, other: &Text) -> bool {
        **self == **other
    }
}

impl Eq for Text {}

impl PartialOrd for Text {
    fn partial_cmp(&self, other: &Text) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Text {
    fn cmp(&self, other: &Text) -> std::cmp::Ordering {
        str::cmp(self, other)
    }
}

impl std::hash::Hash for Text {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        str::hash(self, state);
    }
}

impl fmt::Display for Text {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&**self, out)
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(&**self, out)
    }
}
