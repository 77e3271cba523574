//! Reads the declarations of a program, and with them splits the rest into tokens.
//!
//! A run of letters such as `axsinx` is split into the longest declared names and functions that use it up. Operands
//! that touch get a `glue` token between them, so that the grammar can bind them more tightly than a blank does.

use super::algebra::{FUNCTIONS, Standing, Symbol};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::dialects::tokens::{Token, Tokens};
use crate::limits;
use crate::name::Name;
use crate::source::{File, Span};
use crate::syntax::build::too_deep;
use crate::syntax::lexer::number_length;
use rustc_hash::FxHashMap;

/// No run of letters is longer, nor any run of operands that touch.
const LONGEST_RUN: usize = 1000;
const OTHER_SPELLINGS: [&str; 3] = ["log", "arcosh", "sqrt"];

/// The tokens of a program, and the state of reading it.
pub struct Lexer<'t> {
    file: File,
    /// The whole text of the file.
    text: &'t str,
    at: usize,
    /// The names declared in each open block.
    scopes: Vec<Vec<(String, Standing)>>,
    /// Without blocks, x is independent, y dependent, and any other letter a constant.
    is_bare: bool,
    /// For each bracket that is open, how deep the formula is there so far.
    open: Vec<usize>,
    pub tokens: Tokens,
    pub warnings: Vec<Diagnostic>,
    /// What each name token stands for.
    pub symbols: FxHashMap<Name, Symbol>,
}

fn functions<'a>() -> impl Iterator<Item = &'a str> {
    FUNCTIONS.iter().map(|function| function.0).chain(OTHER_SPELLINGS)
}

/// The function that another language would spell so, as `SIN` or `asin`.
fn function_meant(word: &str) -> Option<&'static str> {
    let lower = word.to_lowercase();
    let inverse = lower.strip_prefix('a').map(|rest| format!("arc{rest}"));
    functions()
        .find(|&name| name != word && word.len() > 2 && name == lower)
        .or_else(|| functions().find(|&name| Some(name) == inverse.as_deref()))
}

impl<'t> Lexer<'t> {
    /// Reads the whole of a file, whose text this is.
    pub fn read(file: File, text: &'t str, is_bare: bool) -> Result<Lexer<'t>> {
        let mut lexer = Lexer {
            file,
            text,
            at: 0,
            scopes: vec![Vec::new()],
            is_bare,
            open: vec![0],
            tokens: Vec::new(),
            warnings: Vec::new(),
            symbols: FxHashMap::default(),
        };
        while lexer.skip_blanks() {
            lexer.next()?;
        }
        Ok(lexer)
    }

    fn rest(&self) -> &'t str {
        &self.text[self.at..]
    }

    fn here(&self, length: usize) -> Span {
        self.file.span(self.at..self.at + length)
    }

    fn skip_blanks(&mut self) -> bool {
        self.at = self.text.len() - self.rest().trim_start().len();
        !self.rest().is_empty()
    }

    fn word(&self) -> &'t str {
        let rest = self.rest();
        if rest.starts_with(char::is_alphabetic) {
            &rest[..rest.find(|c: char| !c.is_alphanumeric()).unwrap_or(rest.len())]
        } else {
            ""
        }
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.skip_blanks() && self.rest().starts_with(text);
        if found {
            self.at += text.len();
        }
        found
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) {
            Ok(())
        } else {
            Err(error(self.here(0), format!("expected `{text}`")).help("declare names as in: constant (a, b, c);"))
        }
    }

    fn push(&mut self, token: Token, length: usize) -> Result<()> {
        let start = self.at as u32;
        let end = (self.at + length) as u32;
        let touches = |&(_, last, last_end): &(u32, Token, u32)| {
            last_end == start && matches!(last, Token::Name(_) | Token::Number(_) | Token::Mark(")"))
        };
        if matches!(token, Token::Name(_) | Token::Number(_) | Token::Unary(_) | Token::Call(_) | Token::Mark("("))
            && self.tokens.last().is_some_and(touches)
        {
            self.tokens.push((start, Token::Mark("glue"), start));
        }
        // Each bracket, power and function may deepen the formula by one.
        let depth = self.open[self.open.len() - 1];
        match token {
            Token::Mark("(" | "begin") => self.open.push(depth + 1),
            Token::Mark(")" | "end") if self.open.len() > 1 => _ = self.open.pop(),
            Token::Mark("^") | Token::Unary(_) => *self.open.last_mut().expect("the first stays") += 1,
            Token::Mark("+" | "-" | "*" | "/")
                if !matches!(
                    self.tokens.last(),
                    Some((_, Token::Mark("^" | "+" | "-") | Token::Unary(_) | Token::Call(_), _))
                ) =>
            {
                *self.open.last_mut().expect("the first stays") =
                    self.open.iter().rev().nth(1).map_or(0, |outer| outer + 1);
            }
            _ => {}
        }
        if depth > limits::NESTING {
            return Err(too_deep(self.here(length)));
        }
        self.tokens.push((start, token, end));
        self.at += length;
        Ok(())
    }

    fn next(&mut self) -> Result<()> {
        const MARKS: [(&str, &str); 12] = [
            ("**", "^"),
            ("↑", "^"),
            ("^", "^"),
            ("=", "="),
            ("+", "+"),
            ("-", "-"),
            ("−", "-"),
            ("*", "*"),
            ("×", "*"),
            ("/", "/"),
            ("(", "("),
            (")", ")"),
        ];
        let rest = self.rest();
        let word = self.word();
        match word {
            "begin" => {
                self.scopes.push(Vec::new());
                self.push(Token::Mark("begin"), word.len())
            }
            "end" => self.end(),
            "comment" => {
                self.at +=
                    rest.find(';').ok_or_else(|| error(self.here(word.len()), "this comment has no `;` to end it"))?
                        + 1;
                Ok(())
            }
            "independent" => self.declaration(Standing::Independent),
            "dependent" => self.declaration(Standing::Dependent),
            "constant" => self.declaration(Standing::Constant),
            "" => match (number_length(rest, &[]), MARKS.iter().find(|mark| rest.starts_with(mark.0))) {
                (length @ 1.., _) => self.push(Token::Number(0.0), length),
                (_, Some(mark)) => self.push(Token::Mark(mark.1), mark.0.len()),
                _ if matches!(self.tokens.last(), Some((_, Token::Mark("end"), _))) && self.eat(";") => Ok(()),
                _ => {
                    let span = self.here(rest.ceil_char_boundary(1));
                    Err(error(span, format!("the character `{}` has no meaning here", span.text())))
                }
            },
            _ => self.piece_of(word),
        }
    }

    /// As in ALGOL, plain words after `end` on its line are a comment.
    fn end(&mut self) -> Result<()> {
        self.scopes.truncate((self.scopes.len() - 1).max(1));
        self.push(Token::Mark("end"), "end".len())?;
        loop {
            self.at = self.text.len() - self.rest().trim_start_matches([' ', '\t']).len();
            match self.word() {
                "" | "begin" | "end" => return Ok(()),
                "comment" if self.rest().contains(';') => return Ok(()),
                word => self.at += word.len(),
            }
        }
    }

    fn declaration(&mut self, standing: Standing) -> Result<()> {
        if !matches!(self.tokens.last(), Some((_, Token::Mark("begin"), _))) {
            return Err(error(
                self.here(self.word().len()),
                "declarations come first in a block, just after its `begin`",
            ));
        }
        self.at += self.word().len();
        if standing != Standing::Constant {
            self.expect("variable")?;
        }
        self.expect("(")?;
        loop {
            self.skip_blanks();
            let span = self.here(self.word().len());
            self.at += span.text().len();
            let name = format!("{}{}", span.text(), self.subscript()?);
            let scope = self.scopes.last_mut().expect("the first stays");
            if span.text().is_empty() {
                return Err(error(span, "expected a name"));
            }
            if scope.iter().any(|other| other.0 == name || standing == Standing::Independent && other.1 == standing) {
                return Err(error(
                    span,
                    if standing == Standing::Independent {
                        "a block has one independent variable".to_owned()
                    } else {
                        format!("{name} is declared twice in this block")
                    },
                ));
            }
            scope.push((name, standing));
            if !self.eat(",") {
                return self.expect(")").and_then(|()| self.expect(";"));
            }
        }
    }

    /// The subscript here, if there is one, without its blanks.
    fn subscript(&mut self) -> Result<String> {
        let Some(inside) = self.rest().trim_start_matches(' ').strip_prefix('[') else { return Ok(String::new()) };
        let length = inside.find(|c: char| !(c.is_alphanumeric() || " +-".contains(c))).unwrap_or(inside.len());
        self.at = self.text.len() - inside.len() + length;
        if inside[..length].trim().is_empty() || !self.eat("]") {
            return Err(error(
                self.here(0),
                "a subscript is a name or a whole number, or one plus or minus the other, closed by `]`",
            ));
        }
        Ok(format!("[{}]", inside[..length].replace(' ', "")))
    }

    /// What a name is declared as here, if it is declared.
    fn standing(&self, name: &str) -> Option<Standing> {
        let mut declared = self.scopes.iter().rev().flatten();
        let (found, standing) = declared
            .clone()
            .find(|known| known.0 == name)
            .or_else(|| declared.clone().find(|known| Some(known.0.as_str()) == name.split('[').next()))?;
        // An inner block's independent variable leaves the outer one's a constant, and x[0] is a constant beside x.
        let is_current = *standing != Standing::Independent
            || found == name
                && declared.find(|known| known.1 == Standing::Independent).is_some_and(|known| known.0 == *found);
        Some(if is_current { *standing } else { Standing::Constant })
    }

    /// Takes the longest name or function at the start of a run of letters that leaves a rest which can be split too.
    fn piece_of(&mut self, word: &str) -> Result<()> {
        if word.len() > LONGEST_RUN {
            return Err(error(
                self.here(word.len()),
                format!("this run of letters is longer than the limit of {LONGEST_RUN}"),
            ));
        }
        let starts_run = !self.text[..self.at].ends_with(char::is_alphabetic);
        if self.is_bare
            && starts_run
            && let Some(meant) = function_meant(word)
        {
            let warning = error(self.here(word.len()), format!("`{word}` is read as a product")).into_warning();
            self.warnings.push(warning.help(format!("for the function, write {meant}")));
        }
        let declared: Vec<&str> = self.scopes.iter().flatten().filter_map(|known| known.0.split('[').next()).collect();
        // For each place in the run, the longest piece from there after which the rest can be split.
        let mut longest: Vec<Option<usize>> = vec![None; word.len()];
        for (at, first) in word.char_indices().rev() {
            let single = (self.is_bare || first.is_ascii_digit()).then_some(first.len_utf8());
            let lengths = declared
                .iter()
                .copied()
                .chain(functions())
                .filter(|name| word[at..].starts_with(name))
                .map(str::len)
                .chain(single);
            longest[at] = lengths.filter(|length| longest.get(at + length).is_none_or(Option::is_some)).max();
        }
        let Some(length) = longest[0] else {
            let mut fault = error(
                self.here(word.len()),
                format!("`{word}` is not a declared name, nor a product of declared names"),
            );
            // Any word of two letters is close to some function's name.
            if word.len() > 2 {
                fault = fault.suggest(word, functions());
            }
            return Err(fault.help("declare each constant, as in: constant (a, b, c);"));
        };
        let piece = &word[..length];
        match functions().find(|&function| function == piece) {
            Some(function) if !declared.contains(&piece) => self.function(function),
            _ => self.symbol(piece),
        }
    }

    /// The length of the `log` here with its base, as in `log.10.`.
    fn length_of_log(&self) -> Result<usize> {
        let no_base = || error(self.here("log".len()), "log needs its base").help("write log.10. x, or ln x");
        let base = self.rest()["log".len()..].strip_prefix('.').ok_or_else(no_base)?.trim_start();
        let (digits, after) = base.split_at(number_length(base, &[]));
        if digits.is_empty() {
            return Err(no_base());
        }
        // The number may have taken the closing point for its own.
        let after =
            if digits.ends_with('.') { after } else { after.trim_start().strip_prefix('.').ok_or_else(no_base)? };
        Ok(self.rest().len() - after.len())
    }

    fn function(&mut self, name: &'static str) -> Result<()> {
        let length = if name == "log" { self.length_of_log()? } else { name.len() };
        let has_parentheses = self.rest()[length..].trim_start().starts_with('(');
        self.push(if has_parentheses { Token::Call(name) } else { Token::Unary(name) }, length)
    }

    fn symbol(&mut self, base: &str) -> Result<()> {
        let start = self.at;
        self.at += base.len();
        let name = format!("{base}{}", self.subscript()?);
        let mut primes = 0;
        while let Some(mark) = self.rest().chars().next().filter(|mark| "'′’″".contains(*mark)) {
            primes += if mark == '″' { 2 } else { 1 };
            self.at += mark.len_utf8();
        }
        let span = self.file.span(start..self.at);
        let standing = match base {
            _ if !self.is_bare => self.standing(&name),
            "x" if name == base => Some(Standing::Independent),
            "y" => Some(Standing::Dependent),
            _ => Some(Standing::Constant),
        };
        let standing = standing.ok_or_else(|| error(span, format!("{name} is not declared")))?;
        if primes > 0 && standing == Standing::Constant || primes > limits::PRIMES {
            return Err(error(span, format!("only a variable takes primes, up to the limit of {}", limits::PRIMES)));
        }
        let key = Name::new(&format!("{name} {primes} {standing:?}"));
        self.symbols.insert(key, Symbol { standing, name: Name::new(&name), primes });
        self.at = start;
        self.push(Token::Name(key), span.text().len())
    }
}
