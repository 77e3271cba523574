//! Who owns source files and long names, so that they go when their job does.
//!
//! A `Name` or a `Span` is copied freely and needs no context, so it cannot own its text. It holds a [`Serial`]
//! number, which an [`Index`] turns into the text. The index owns nothing: each entry belongs to the [`Store`] that
//! was entered when the entry was made, and leaves the index when no store keeps it. Numbers are never used again, so
//! a handle that outlives its entry finds nothing, and never another's text.

use rustc_hash::{FxBuildHasher, FxHashMap};
use std::any::Any;
use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, PoisonError, RwLock, Weak};

/// The number of one entry, unique in the process.
pub type Serial = u64;

/// A number that no entry has had.
pub fn new_serial() -> Serial {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Relaxed)
}

/// Keeps files and long names alive. Clones share them, and the last to be dropped frees them.
#[derive(Clone, Default)]
pub struct Store(Arc<Mutex<FxHashMap<Serial, Arc<dyn Any + Send + Sync>>>>);

/// Owns what belongs to no job: the built-in methods, and what the command reads once for all its jobs.
static PERMANENT: LazyLock<Store> = LazyLock::new(Store::default);

thread_local! {
    static ENTERED: RefCell<Option<Store>> = const { RefCell::new(None) };
}

impl Store {
    /// Does work, and owns the files and names that this thread makes meanwhile.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Store>);
        impl Drop for Restore {
            fn drop(&mut self) {
                ENTERED.set(self.0.take());
            }
        }
        let _outer = Restore(ENTERED.replace(Some(self.clone())));
        work()
    }
}

/// Does work whose files and names last as long as the process. Whatever fills a `static` must be made so.
pub fn permanently<T>(work: impl FnOnce() -> T) -> T {
    PERMANENT.enter(work)
}

/// Gives an entry to the store that this thread has entered, or else to the permanent one.
pub fn keep(serial: Serial, entry: Arc<dyn Any + Send + Sync>) {
    ENTERED.with_borrow(|entered| {
        let store = entered.as_ref().unwrap_or_else(|| &PERMANENT);
        store.0.lock().unwrap_or_else(PoisonError::into_inner).insert(serial, entry);
    });
}

/// Finds entries by their numbers, from any thread. An entry removes itself when it is dropped.
pub struct Index<T>(RwLock<FxHashMap<Serial, Weak<T>>>);

impl<T> Index<T> {
    /// An index with no entries.
    pub const fn new() -> Index<T> {
        Index(RwLock::new(FxHashMap::with_hasher(FxBuildHasher)))
    }

    /// Lists an entry, without keeping it alive.
    pub fn insert(&self, serial: Serial, entry: &Arc<T>) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).insert(serial, Arc::downgrade(entry));
    }

    /// The entry, unless it has been freed.
    pub fn get(&self, serial: Serial) -> Option<Arc<T>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).get(&serial)?.upgrade()
    }

    /// Forgets an entry that is being freed.
    pub fn remove(&self, serial: Serial) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).remove(&serial);
    }
}
