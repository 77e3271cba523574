//! Interned names, which compare and hash as one word.

use rustc_hash::FxHashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

#[derive(Clone, Copy)]
pub struct Name(&'static &'static str);

static NAMES: LazyLock<Mutex<FxHashMap<&'static str, Name>>> = LazyLock::new(Mutex::default);

impl Name {
    pub fn new(text: &str) -> Name {
        let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&name) = names.get(text) {
            return name;
        }
        let text: &'static str = Box::leak(text.into());
        let name = Name(Box::leak(Box::new(text)));
        names.insert(text, name);
        name
    }

    /// Relmath's names ignore case.
    pub fn upper(text: &str) -> Name {
        if text.chars().any(char::is_lowercase) { Name::new(&text.to_uppercase()) } else { Name::new(text) }
    }

    pub fn text(self) -> &'static str {
        self.0
    }

    pub fn primed(self, primes: usize) -> String {
        format!("{self}{}", "'".repeat(primes))
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Name) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Name {}

impl std::hash::Hash for Name {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.text().fmt(out)
    }
}

impl std::fmt::Debug for Name {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(self.text())
    }
}
