//! The words that only a READ has, and the grammar's action for it.

use super::ast::{Expr, Heading, Named, Read, ReadAs, StatementKind};
use super::phrases::Phrase;
use super::token::{Keyword, Lexeme, Token};
use crate::diagnostic::{Result, error};
use crate::source::Span;

/// After the file of a READ. Anywhere else these words are names.
pub const OPTIONS: &[Phrase] = &[
    ("OVER", Token::Keyword(Keyword::Over)),
    ("AS STEPS", Token::Keyword(Keyword::AsSteps)),
    ("AS STEP", Token::Keyword(Keyword::AsSteps)),
    ("AS ARRAYS", Token::Keyword(Keyword::AsArrays)),
    ("AS ARRAY", Token::Keyword(Keyword::AsArrays)),
];

/// One of the things that may follow the file, in any order.
pub enum ReadOption {
    Over(Heading),
    As(ReadAs),
}

/// Whether the tokens after the FROM of a READ say that it makes arrays.
pub fn makes_arrays(lexemes: &[Lexeme]) -> bool {
    lexemes.windows(2).any(|pair| pair[0].token.word() == "AS" && matches!(pair[1].token.word(), "ARRAYS" | "ARRAY"))
}

/// A READ.
pub fn statement(names: Vec<Named>, file: Expr, options: Vec<(Span, ReadOption)>) -> Result<StatementKind> {
    let mut read = Read { names, file, over: None, form: ReadAs::Lines };
    for (span, option) in options {
        match option {
            ReadOption::Over(heading) if read.over.is_none() => read.over = Some(heading),
            ReadOption::As(form) if read.form == ReadAs::Lines => read.form = form,
            ReadOption::Over(_) => return Err(error(span, "a READ has only one OVER")),
            ReadOption::As(_) => return Err(error(span, "a READ has only one AS")),
        }
    }
    if let (Some(over), ReadAs::Arrays) = (&read.over, read.form) {
        return Err(error(over.span, "arrays have no variable for OVER to name")
            .help("list this column with the other names, and it becomes an array too"));
    }
    Ok(StatementKind::Read(Box::new(read)))
}
