//! Says what is wrong with a statement in the user's terms, not the grammar's.
//!
//! [`explain`] tries a few likely causes in turn, and failing those says what was expected.

use super::ast::Comparison;
use super::kinds::{Kinds, Role};
use super::phrases::{self, ACCURACIES, HEADINGS, INFIXES, OPENING, PREFIXES};
use super::token::{Keyword, Lexeme, Token};
use crate::diagnostic::{Diagnostic, error, nearest};
use lalrpop_util::ParseError;

/// How far past an error the `>` of a subscript is looked for.
const SUBSCRIPT_LOOK_AHEAD: usize = 20;

/// Why a statement could not be parsed.
pub struct Failed {
    pub error: Diagnostic,
    /// The text ran out, so more lines could mend it.
    pub unfinished: bool,
    /// Every token fitted the grammar.
    pub is_well_formed: bool,
}

impl Failed {
    /// A failure that was found before the grammar saw the statement.
    pub fn before_parsing(error: Diagnostic) -> Failed {
        Failed { error, unfinished: false, is_well_formed: false }
    }
}

/// Turns the parser's complaint about a statement into a message.
pub fn explain(fault: ParseError<u32, Token, Diagnostic>, statement: &[Lexeme], kinds: &Kinds) -> Failed {
    let (at, expected) = match fault {
        ParseError::User { error } => return Failed { error, unfinished: false, is_well_formed: true },
        ParseError::UnrecognizedToken { token: (start, token, _), expected } => {
            (statement.iter().position(|lexeme| lexeme.span.start == start && lexeme.token == token), expected)
        }
        ParseError::UnrecognizedEof { expected, .. } => (None, expected),
        ParseError::ExtraToken { .. } | ParseError::InvalidToken { .. } => (None, Vec::new()),
    };
    let expected: Vec<&str> = expected.iter().map(|terminal| terminal.trim_matches('"')).collect();
    let (read, rest) = statement.split_at(at.unwrap_or(statement.len()));
    let place = Place { read, rest, expected: &expected, kinds };
    let error = place
        .familiar_slip()
        .or_else(|| place.list_as_range())
        .or_else(|| place.misspelt_verb())
        .or_else(|| place.undeclared_array())
        .or_else(|| place.unclosed());
    let mut error = error.unwrap_or_else(|| place.unexpected());
    if statement[0].span.to(rest.first().unwrap_or(&statement[statement.len() - 1]).span).is_continued() {
        error = error.note("a character in column 72 joins the next card on; for lines of any length, run with --free");
    }
    Failed { error, unfinished: rest.is_empty(), is_well_formed: rest.is_empty() }
}

/// The point at which a statement stopped making sense.
struct Place<'a> {
    read: &'a [Lexeme],
    rest: &'a [Lexeme],
    expected: &'a [&'a str],
    kinds: &'a Kinds,
}

/// The error for a word that stands where the keyword of a statement should.
pub fn unknown_verb(word: crate::source::Span) -> Diagnostic {
    let text = word.text().to_uppercase();
    let verbs =
        [OPENING, HEADINGS, ACCURACIES].into_iter().flatten().filter_map(|(pattern, _)| pattern.split(' ').next());
    let fault = error(word, format!("no statement starts with {}", word.excerpt()));
    match text.as_str() {
        "TITLE" => fault.help("write TITLE IS \"text\""),
        "INTERPOLATION" => fault.help("write INTERPOLATION IS SMOOTH, LINEAR or NEAREST"),
        "PRECISION" => fault.help("write PRECISION = 1E-6"),
        "WITH" | "AND" | "TO" | "BY" | "THEN" | "VS" | "INTO" | "IN" => {
            fault.help("indent this line to continue the one above")
        }
        _ => fault.suggest(&text, verbs.chain(["INITIAL", "GUESS", "BOUNDARY", "WHEN", "WHENEVER"])),
    }
}

impl Place<'_> {
    fn expects(&self, terminal: &str) -> bool {
        self.expected.contains(&terminal)
    }

    /// Mistakes that habits from other languages bring.
    fn familiar_slip(&self) -> Option<Diagnostic> {
        let all: Vec<&Lexeme> = self.read.iter().chain(self.rest).collect();
        let here = self.read.len().min(all.len() - 1);
        let has = |keyword| self.read.iter().any(|lexeme| lexeme.token == Token::Keyword(keyword));
        let text = |back: usize| here.checked_sub(back).map_or(String::new(), |at| all[at].span.text().to_uppercase());
        let is_verb = |text: &str| OPENING.iter().any(|(pattern, _)| *pattern == text);
        let heading: String = all.iter().take(4).map(|lexeme| lexeme.span.text().to_uppercase()).collect();
        let (message, advice) = match (text(1).as_str(), text(0).as_str()) {
            _ if matches!(heading.as_str(), "SINGLESTEP:" | "MULTISTEP:" | "SINGLE-STEP" | "MULTI-STEP") => {
                ("this is not quite a segment header", "write SINGLE-STEP: or MULTI-STEP:")
            }
            (_, "[") if here > 0 && matches!(all[here - 1].token, Token::Word(_)) && !self.rest.is_empty() => {
                ("the character `[` has no meaning here", "subscripts go in angle brackets, as in A<I>")
            }
            (_, "FOR") if self.expects("]") && !self.expects("FOR") => {
                ("an array literal has one FOR", "for rows and columns, write [[A FOR J=1 TO 3] FOR I=1 TO 2]")
            }
            ("", "/") => ("no statement starts with `/`", "start a comment with #"),
            ("<", ">") => ("`<>` is not an operator", "write `¬=` or `!=` for unequal"),
            ("ARRAY" | "ARRAYS" | "FUNCTION", "(") => {
                ("the size of an array goes in angle brackets", "write ARRAY <10>")
            }
            (_, ":") if self.expects(")>") => ("subscripts always start at 1", "give only the size, as in ARRAY <10>"),
            ("SENSITIVITY" | "SENSITIVITIES", "TO") => {
                ("SENSITIVITY TO follows the range of a SOLVE", "write SOLVE ... FOR T=0 TO 10 WITH SENSITIVITY TO K")
            }
            ("STEP", _) | (_, "STEP") if has(Keyword::For) => ("a range has no STEP", "give its increment with BY"),
            ("FOR", _) if all[0].token == Token::Keyword(Keyword::Solve) && here == 2 => {
                ("this SOLVE has no equations", "write SOLVE Y'=-Y, INITIAL Y=1 FOR T=0 TO 1")
            }
            (verb, _) if (has(Keyword::When) || has(Keyword::Whenever)) && is_verb(verb) => (
                "an event's actions are assignments, MARK and STOP",
                "count or record in a scalar, and print it after the SOLVE",
            ),
            (verb, _) if is_verb(verb) && here > 1 && all[here - 2].token == Token::Otherwise => (
                "a statement cannot follow `, ELSE`",
                "write IF condition THEN statement, and ELSE statement on the next line",
            ),
            (_, verb) if is_verb(verb) && self.expects("THEN") => {
                ("THEN is missing", "write IF condition THEN statement")
            }
            ("'", _) if self.expects("number") || here > 1 && all[here - 2].token == Token::Keyword(Keyword::Print) => {
                ("a string goes in double quotes", "write \"text\"")
            }
            _ => return None,
        };
        Some(error(all[here].span, message).help(advice))
    }

    /// Values that are listed after a range's `=`, as in `FOR T=0, .25, 1` or `FOR T=[0, .25, 1]`.
    fn list_as_range(&self) -> Option<Diagnostic> {
        let last = self.read.last()?;
        if !self.expects(", ...,") || self.expects("TO") && last.token != Token::CloseList {
            return None;
        }
        let opens_range = |three: &[Lexeme]| {
            matches!(three[0].token, Token::Generator(_) | Token::Keyword(Keyword::For | Keyword::First))
                && three[2].token == Token::Equals
        };
        let at = self.read.windows(3).rposition(opens_range)?;
        let is_listed = |lexeme: &&Lexeme| matches!(lexeme.token, Token::Comma | Token::Number(_) | Token::Minus);
        let listed = self.rest.iter().take_while(is_listed).filter(|lexeme| matches!(lexeme.token, Token::Number(_)));
        let values = self.read.get(at + 3)?.span.to(listed.last().unwrap_or(last).span);
        let variable = self.read[at + 1].span.text();
        let list = values.excerpt();
        let list = list.trim_start_matches('[').trim_end_matches(']');
        let advice = format!("write FOR {variable} IN [{list}]; for even steps, write FOR {variable}=0, 2, ..., 10");
        Some(error(values, "a list of values needs IN and square brackets").help(advice))
    }

    fn misspelt_verb(&self) -> Option<Diagnostic> {
        let first = self.read.last()?;
        let next = self.rest.first()?;
        let starts = match self.read {
            [.., before, _] => {
                matches!(before.token, Token::Keyword(Keyword::Then | Keyword::Else)) && self.expects(":=")
            }
            _ => true,
        };
        let follows = matches!(next.token, Token::Word(_) | Token::Number(_) | Token::Text(_));
        if starts && follows && matches!(first.token, Token::Word(_)) { Some(unknown_verb(first.span)) } else { None }
    }

    /// `A<1>` read as two comparisons, because A is no array.
    fn undeclared_array(&self) -> Option<Diagnostic> {
        let all: Vec<&Lexeme> = self.read.iter().chain(self.rest.iter().take(SUBSCRIPT_LOOK_AHEAD)).collect();
        let opens = |at: &usize| all[*at].token == Token::Compare(Comparison::Less);
        let open = (1..all.len().min(self.read.len() + 1)).rev().find(opens)?;
        let named = all[..open].iter().rfind(|lexeme| lexeme.token != Token::Prime)?;
        let Token::Word(name) = named.token else { return None };
        let mut inside = all[open + 1..].iter().map(|lexeme| &lexeme.token);
        let closer = inside.find(|token| matches!(token, Token::Compare(_) | Token::Keyword(_) | Token::Equals))?;
        let fault = error(named.span, format!("{name} is not declared as an array, so it takes no subscript"));
        if !matches!(closer, Token::Compare(Comparison::Greater | Comparison::GreaterOrEqual)) {
            return None;
        }
        Some(match self.kinds.role(name) {
            Some(role) if role.is_indexed_by_step() => {
                error(named.span, format!("{name} must be indexed by the step number, inside a procedure"))
                    .help(format!("declare N := STEP NUMBER, and write {name}<N>, {name}<N+1> or {name}<N-1>"))
            }
            Some(Role::Vector) => error(named.span, format!("{name} is a whole vector, and takes no subscript")),
            _ if all[open + 1].token.word() == "N" && matches!(&*name.text(), "Z" | "T") => {
                fault.help("a procedure needs Z := DEPENDENT VARIABLE, T := INDEPENDENT VARIABLE and N := STEP NUMBER")
            }
            _ => fault
                .help(format!("declare {name} := ARRAY <10>, or {name} := ARRAY FUNCTION <10> if it is an unknown")),
        })
    }

    /// A bracket without its partner.
    fn unclosed(&self) -> Option<Diagnostic> {
        let mut open = Vec::new();
        for lexeme in self.read {
            match lexeme.token {
                Token::Open => open.push((lexeme, ")", ")")),
                Token::OpenBar => open.push((lexeme, ")|", "|")),
                Token::OpenSubscript => open.push((lexeme, ")>", ">")),
                Token::OpenList => open.push((lexeme, "]", "]")),
                Token::Close | Token::CloseBar | Token::CloseSubscript | Token::CloseList => _ = open.pop(),
                _ => {}
            }
        }
        let next = self.rest.first();
        let Some((opener, terminal, closer)) = open.pop() else {
            let extra = next?;
            if extra.token != Token::Close || self.expects("number") {
                return None;
            }
            return Some(
                error(extra.span, "this `)` closes nothing").help("remove it, or add the `(` that it belongs to"),
            );
        };
        let gives_up = next.is_none_or(|next| {
            matches!(
                next.token,
                Token::Close
                    | Token::CloseList
                    | Token::Equals
                    | Token::Keyword(Keyword::For | Keyword::With | Keyword::Then)
            )
        });
        if !gives_up || !self.expects(terminal) {
            return None;
        }
        let here = self.read[self.read.len() - 1].span.after();
        let fault = error(opener.span, format!("this `{}` is never closed", opener.span.text()));
        Some(fault.also(here, format!("`{closer}` is missing by here")))
    }

    /// What the grammar could have taken here, in words.
    fn wanted(&self) -> String {
        if self.expects("number") {
            return "a value".to_owned();
        }
        let spelt = |&terminal: &&str| match terminal {
            "name" => Some("a name".to_owned()),
            "string" => Some("a string in quotes".to_owned()),
            "body" if matches!(self.read[0].token, Token::Keyword(Keyword::For)) => {
                Some("a statement or DO".to_owned())
            }
            "body" => Some("a value in parentheses".to_owned()),
            ", ...," => Some("`, ...,`".to_owned()),
            "=" if self.expects("IN") => Some("`=`".to_owned()),
            ":=" | ":" | "=" | "," | "(" if self.expected.len() < 3 => Some(format!("`{terminal}`")),
            "TO" | "THEN" | ", ELSE" | "SUCH THAT" | "FROM" | "TIMES" | "LABEL IS" | "RANGE IS" | "SCALE IS" => {
                Some(terminal.to_owned())
            }
            "WITH" if self.expected.len() == 1 => Some("WITH H = and the next step".to_owned()),
            _ => None,
        };
        let required: Vec<String> = self.expected.iter().filter_map(spelt).collect();
        if !required.is_empty() {
            required.join(" or ")
        } else if self.expects("+") {
            "an operator or the end of the statement".to_owned()
        } else {
            "the end of the statement".to_owned()
        }
    }

    fn unexpected(&self) -> Diagnostic {
        let wanted = self.wanted();
        let Some(previous) = self.read.last() else {
            return error(self.rest[0].span, format!("no statement starts with `{}`", self.rest[0].span.excerpt()))
                .help("indent this line if it continues the one above");
        };
        let Some(found) = self.rest.first() else {
            let fault = error(previous.span.after(), format!("the statement ends where {wanted} should follow"));
            return match previous.token {
                Token::Word(word) if word.text() == "ALL" => fault.help("write FOR ALL T"),
                Token::Word(word) if word.text() == "MARKED" => fault.help("write FOR MARKED T"),
                _ if self.expects("=") && self.expects("IN") => {
                    fault.help("write FOR T=0 TO 10, or FOR ALL T for the points of a table")
                }
                _ => fault,
            };
        };
        let fault = error(found.span, format!("expected {wanted}, but found `{}`", found.span.excerpt()));
        let keywords = || {
            phrases::words(INFIXES)
                .filter(|word| word.len() > 2)
                .chain(phrases::words(PREFIXES))
                .chain(phrases::words(ACCURACIES))
        };
        let misspelt = [found, previous].into_iter().find_map(|lexeme| {
            let word = &*lexeme.token.spelling();
            if word.len() <= 2 || keywords().any(|keyword| keyword == word) {
                return None;
            }
            let near = nearest(word, keywords())?;
            Some(format!("did you mean {near} for {word}?"))
        });
        let after_value = self.expects("*");
        let advice = match (&previous.token, &found.token) {
            (Token::OpenList, Token::CloseList) => "an array has at least one element",
            (Token::CloseList, Token::OpenList) => "put a comma between rows",
            (_, Token::Word(_)) if let Some(advice) = misspelt => return fault.help(advice),
            (_, Token::Word(word)) if word.text() == "INITIAL" => "put a comma before INITIAL",
            (_, Token::Word(word)) if word.text() == "GUESS" => "put a comma before GUESS",
            (_, Token::Word(word)) if word.text() == "BOUNDARY" => "put a comma before BOUNDARY",
            (_, Token::Word(word)) if matches!(word.word(), "LABEL" | "RANGE" | "SCALE") => "put IS after it",
            (_, Token::Word(word)) if word.text() == "FORM" => "write IN FORM",
            (_, Token::Keyword(Keyword::From)) if self.expects("=") => "write a range as FOR T=0 TO 10",
            (Token::Word(word), Token::Number(_) | Token::Word(_)) if super::kinds::is_built_in_function(*word) => {
                "put a function's argument in parentheses"
            }
            (_, Token::Word(_) | Token::Number(_) | Token::Open | Token::Bar) if after_value => {
                "write * to multiply, or a comma between items"
            }
            (_, Token::Text(_)) if after_value => "put a comma between items; write a quote inside a string as \"\"",
            (Token::Equals, Token::Equals) => "equality is a single `=`",
            (Token::Equals, Token::Compare(_)) => "write `<=` or `>=`",
            (Token::Declares, _) => "`:=` declares a name; assign with `=`",
            (Token::Open, Token::Close) => "a function has at least one argument",
            (Token::Slash, Token::Slash | Token::Star) => "start a comment with #",
            (_, Token::Prime) if self.expects("number") => "put a string in double quotes",
            (_, Token::Prime) => "a prime follows a name, as in Y' or F'(X)",
            (_, Token::Keyword(Keyword::If)) if self.expects("number") => "put a conditional value in parentheses",
            (_, Token::Keyword(Keyword::If)) => "a conditional value needs `, ELSE`, as in (1 IF X>0, ELSE 0)",
            (_, Token::Keyword(Keyword::ForAll)) => "FOR ALL belongs to PRINT, PLOT or WRITE, before any other FOR",
            (_, Token::Keyword(Keyword::ForMarked)) => {
                "FOR MARKED belongs to PRINT, PLOT or WRITE, before any other FOR"
            }
            (_, Token::Keyword(Keyword::InForm | Keyword::Into | Keyword::Versus)) => "it goes before the FOR clause",
            (_, Token::Keyword(Keyword::Then)) => "write IF condition THEN statement, or statement IF condition",
            _ => return fault,
        };
        fault.help(advice)
    }
}
