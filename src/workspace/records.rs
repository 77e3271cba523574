//! Format version 2: a workspace as a list of records.
//!
//! | Kind | Holds |
//! |---|---|
//! | `numbers` | A piece of the numbers of the next record that is not `numbers` |
//! | `scalar`, `array` | Its numbers; an array's dimensions as text |
//! | `jumps` | The jumps of the next `rows`, as `Jumps::to_numbers` gives them |
//! | `ranks` | The ranks of the next `rows`, which are measured |
//! | `steps` | Says that the next `rows` are read as steps |
//! | `rows` | Width, whether measured, and the number of rows; the domain, then the values |
//! | `function` | Dimensions; as context its columns in the last `rows`, if it has values |
//! | `formula`, `system`, `procedure` | Source text; as context what the parser knew of its names |
//! | `compiled` | Starts what the procedure before it froze; the built-in functions that it uses; as context, `implied` if only a caller was named in COMPILE |
//! | `end compiled` | Ends that. The formulas, functions and procedures between are the frozen ones |
//! | `computed` | The text of an assignment in BEGIN that set this name; as context each input with its fingerprint; 1 if it could follow them, or 0 |
//! | `leftover` | For a scalar that events changed, the first point of each such SOLVE and the scalar's value there |
//! | `settings` | Statements; it comes last |
//!
//! Version 1 has no `jumps`, `ranks`, `steps`, `computed` or `leftover`.

use crate::syntax::kinds::Kind;

/// The context of a `compiled` record whose procedure was compiled only as a subprocedure.
pub const IMPLIED: &str = "implied";
/// How a context spells each kind of name.
pub const KINDS: [(&str, Kind); 4] = [
    ("NUMBER", Kind::Number),
    ("ARRAY", Kind::Array),
    ("FUNCTION", Kind::Function),
    ("ARRAY FUNCTION", Kind::ArrayFunction),
];

/// One row of the file. The table at the top says what the fields of each kind hold.
#[derive(Default)]
pub struct Record {
    pub kind: String,
    pub name: String,
    pub text: String,
    pub context: String,
    /// Doubles, least significant byte first.
    pub numbers: Vec<u8>,
}

impl Record {
    /// A record with no numbers.
    pub fn new(kind: &str, name: &str, text: String, context: String) -> Record {
        Record { kind: kind.to_owned(), name: name.to_owned(), text, context, numbers: Vec::new() }
    }

    /// FNV-1a over words, running on from the records before. SQLite notices no damage inside a value.
    pub fn checksum(&self, before: i64) -> i64 {
        let fields =
            [self.kind.as_bytes(), self.name.as_bytes(), self.text.as_bytes(), self.context.as_bytes(), &self.numbers];
        let word = |bytes: &[u8]| bytes.iter().fold(1_u64, |word, &byte| word.rotate_left(8) ^ u64::from(byte));
        let words = fields.into_iter().flat_map(|field| field.chunks(8).map(word).chain([field.len() as u64]));
        words.fold(before as u64 ^ 0xcbf2_9ce4_8422_2325, |sum, word| {
            (sum ^ word).wrapping_mul(0x0100_0000_01b3).rotate_left(23)
        }) as i64
    }
}

/// Whole numbers as text, parted by blanks.
pub fn joined(numbers: &[usize]) -> String {
    numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(" ")
}

/// The reverse of `joined`.
pub fn split(text: &str) -> Option<Vec<usize>> {
    text.split_whitespace().map(|number| number.parse().ok()).collect()
}
