//! Names, which are copied, compared and hashed as two words.
//!
//! Nearly every name is short, and holds its own letters. A long one is the number of an entry that all its users
//! share, and that is freed with the last `Store` that made it.

use crate::store::{self, Index, Serial};
use crate::text::{Short, Text};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// The name of a scalar, an array, a function, a system or a procedure; or any other word of a deck.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Name(Spelling);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Spelling {
    Short(Short),
    Long(Serial),
}

struct LongName {
    serial: Serial,
    text: Arc<String>,
}

static LONG_NAMES: Index<LongName> = Index::new();
static SERIALS: Mutex<BTreeMap<String, Serial>> = Mutex::new(BTreeMap::new());

impl LongName {
    /// The entry with this text, which is made if there is none.
    fn shared(text: &str) -> Arc<LongName> {
        let mut serials = SERIALS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = serials.get(text).and_then(|&serial| LONG_NAMES.get(serial)) {
            return known;
        }
        let entry = Arc::new(LongName { serial: store::new_serial(), text: Arc::new(text.to_owned()) });
        LONG_NAMES.insert(entry.serial, &entry);
        serials.insert(text.to_owned(), entry.serial);
        entry
    }
}

impl Drop for LongName {
    fn drop(&mut self) {
        let mut serials = SERIALS.lock().unwrap_or_else(PoisonError::into_inner);
        // Another thread may already have made a new entry with this text.
        if serials.get(self.text.as_str()) == Some(&self.serial) {
            serials.remove(self.text.as_str());
        }
        LONG_NAMES.remove(self.serial);
    }
}

/// What the name of a scalar's history has after that of the scalar.
const HISTORY: &str = "(...)";
/// How the name of a sensitivity starts.
const SENSITIVITY: &str = "DERIVATIVE(";

impl Name {
    /// The name with exactly this spelling.
    pub fn new(text: &str) -> Name {
        if let Some(short) = Short::new(text) {
            return Name(Spelling::Short(short));
        }
        let entry = LongName::shared(text);
        let serial = entry.serial;
        store::keep(serial, entry);
        Name(Spelling::Long(serial))
    }

    /// The name in capitals, since Relmath's names ignore case.
    pub fn upper(text: &str) -> Name {
        if text.chars().any(char::is_lowercase) { Name::new(&text.to_uppercase()) } else { Name::new(text) }
    }

    /// Its spelling. A long name that has outlived its job is spelt `?`.
    #[inline]
    pub fn text(self) -> Text {
        match self.0 {
            Spelling::Short(short) => short.into(),
            Spelling::Long(serial) => LONG_NAMES.get(serial).map_or("?".into(), |entry| entry.text.clone().into()),
        }
    }

    /// Its spelling, only for comparing with keywords: all names too long to be one give the same stand-in.
    #[inline]
    pub fn word(&self) -> &str {
        match &self.0 {
            Spelling::Short(short) => short.as_str(),
            Spelling::Long(_) => "long_name",
        }
    }

    /// The name of the table that holds this scalar's history. No deck can write it.
    pub fn history(self) -> Name {
        Name::new(&format!("{self}{HISTORY}"))
    }

    /// Whether it is such a name.
    pub fn is_history(self) -> bool {
        self.text().ends_with(HISTORY)
    }

    /// The name that holds the standard error which a FIT has found for this one. No deck can write it.
    pub fn standard_error(self) -> Name {
        Name::new(&format!("ERROR({self})"))
    }

    /// The name of the table that holds this one's sensitivity to a parameter. That of a history is a history too.
    pub fn sensitivity(self, parameter: &str) -> Name {
        match self.text().strip_suffix(HISTORY) {
            Some(scalar) => Name::new(&format!("{SENSITIVITY}{scalar}, {parameter}){HISTORY}")),
            None => Name::new(&format!("{SENSITIVITY}{self}, {parameter})")),
        }
    }

    /// Whether it is such a name.
    pub fn is_sensitivity(self) -> bool {
        self.text().starts_with(SENSITIVITY)
    }

    /// Whether it is such a name for `other`, or for the history of that.
    pub fn is_sensitivity_of(self, other: Name) -> bool {
        self.text().starts_with(&format!("{SENSITIVITY}{other},"))
    }

    /// What the time of a STOP is called, where its sensitivities are kept. No deck can write it.
    pub fn endpoint() -> Name {
        Name::new("THE ENDPOINT")
    }

    /// The name of a table of the last SOLVE, while that is one whose events have a MARK. No deck can write it.
    pub fn of_marks() -> Name {
        Name::new("FOR MARKED")
    }

    /// Its spelling with primes after it, as in `X''`.
    pub fn primed(self, primes: usize) -> String {
        format!("{self}{}", "'".repeat(primes))
    }
}

/// Names are in the order of their spellings.
impl Ord for Name {
    fn cmp(&self, other: &Name) -> std::cmp::Ordering {
        if self == other { std::cmp::Ordering::Equal } else { self.text().cmp(&other.text()) }
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Name) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        std::fmt::Display::fmt(&self.text(), out)
    }
}

impl std::fmt::Debug for Name {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.text())
    }
}

#[cfg(test)]
mod tests {
    use super::Name;
    use crate::store::Store;

    #[test]
    fn a_long_name_lasts_as_long_as_any_store_that_made_it() {
        const TEXT: &str = "A_NAME_THAT_ONLY_THIS_TEST_USES";
        let first = Store::default();
        let second = Store::default();
        let name = first.enter(|| Name::new(TEXT));
        assert_eq!(second.enter(|| Name::new(TEXT)), name);
        drop(first);
        assert_eq!(name.text(), TEXT);
        drop(second);
        assert_eq!(name.text(), "?");
        assert_ne!(Store::default().enter(|| Name::new(TEXT)), name);
    }
}
