//! What Tab completes at the prompt.

use crate::data::Names;
use crate::syntax::kinds::SPECIAL_FUNCTIONS;
use crate::syntax::lexer::continues_name;
use crate::syntax::phrases;
use crate::text::Text;
use relmath_runtime::functions::Function;
use relmath_runtime::procedures::BUILT_IN;
use rustyline::completion::Completer;

/// The words that Tab can complete, in order.
pub struct Completions(Vec<Text>);

impl Completions {
    /// The language's own words, and a job's names.
    pub fn with(names: &Names) -> Completions {
        let keywords = [phrases::OPENING, phrases::ACCURACIES, phrases::PREFIXES, phrases::INFIXES]
            .into_iter()
            .flat_map(phrases::words);
        let functions =
            Function::ALL.iter().flat_map(|function| function.names().iter().copied()).chain(SPECIAL_FUNCTIONS);
        let procedures = BUILT_IN
            .iter()
            .map(|text| text.name)
            .chain(crate::procedure::library::Chooser::ALL.map(|chooser| chooser.name()))
            .chain(["WHEN", "WHENEVER"]);
        let mut words: Vec<Text> = keywords.chain(functions).chain(procedures).map(Text::from).collect();
        words.extend(names.keys().map(|name| name.text()));
        words.sort_unstable();
        words.dedup();
        Completions(words)
    }
}

impl Completer for Completions {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &rustyline::Context) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..cursor].trim_end_matches(continues_name).len();
        let typed = &line[start..cursor];
        if typed.is_empty() {
            return Ok((start, Vec::new()));
        }
        let upper = typed.to_uppercase();
        let in_typed_case = |word: &Text| if typed == upper { word.to_string() } else { word.to_lowercase() };
        Ok((start, self.0.iter().filter(|word| word.starts_with(&upper)).map(in_typed_case).collect()))
    }
}

impl rustyline::hint::Hinter for Completions {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completions {}
impl rustyline::validate::Validator for Completions {}
impl rustyline::Helper for Completions {}
