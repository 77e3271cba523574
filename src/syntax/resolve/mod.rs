//! Decides what each word, bar, angle bracket and comma of a statement is, so that the grammar need not.
//!
//! One pass goes from left to right, knowing whether a value or an operator comes next and which brackets are open.
//! Keywords are looked up in the table of `phrases` for that position. `subscripts` settles what `<` is,
//! `ranges` finds IN and a generator's FOR ALL, and `reactions` finds the words that only a reaction has.

mod ranges;
mod reactions;
mod subscripts;

use super::ast::Comparison::{Greater, GreaterOrEqual, Less};
use super::ast::{Generator, Header};
use super::kinds::{Kind, Kinds, is_built_in_function, is_list_word};
use super::phrases::{self, ACCURACIES, HEADINGS, INFIXES, OPENING, PREFIXES};
use super::token::{Keyword, Lexeme, Token};
use super::{find, fit};
use crate::diagnostic::Result;
use crate::limits;
use crate::name::Name;

/// How many tokens are searched for the THEN of an event, so that a long line takes no quadratic time.
const LONGEST_CONDITION: usize = 1000;
/// How many of the latest kinds are searched for a repeat. One that is missed only makes the list longer.
const KINDS_SEARCHED: usize = 8;

/// What may come next.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Statement,
    Value,
    Operator,
}

/// What opened a [`Level`], and so what will close it.
#[derive(Clone, Copy, PartialEq)]
enum Bracket {
    None,
    Group,
    /// Of a call that could take conditions.
    Arguments,
    Bars,
    Subscript(Option<Name>),
    /// A generator's range or a logarithm's base, which the first plain group ends.
    UntilGroup,
    /// A range of FIRST, which SUCH THAT ends.
    UntilSuchThat,
    /// The range of a left-hand FOR, which a statement ends.
    UntilStatement,
}

/// An IF that waits to see whether an ELSE follows.
enum Awaiting {
    /// `value IF condition`, with the place of its IF among the tokens made.
    Postfix(usize),
    /// `IF condition`, before its THEN.
    Condition,
    Value,
}

/// One open bracket, or the statement itself.
struct Level {
    bracket: Bracket,
    awaiting: Vec<Awaiting>,
    /// How many formal parameters were in scope when it opened.
    parameters: usize,
}

/// The tokens of one statement, as the grammar takes them.
pub struct Resolved {
    pub lexemes: Vec<Lexeme>,
    /// The kinds that its reading relied on.
    pub kinds: Vec<(Name, Kind)>,
    /// How many of the lexer's tokens it took; an ELSE starts another statement.
    pub length: usize,
}

struct Resolver<'a> {
    input: &'a [Lexeme],
    kinds: &'a Kinds,
    in_block: bool,
    done: Resolved,
    position: Position,
    levels: Vec<Level>,
    parameters: Vec<Name>,
    /// The name that the last tokens, primes and subscripts aside, referred to.
    subject: Option<Name>,
    /// The keyword that the statement began with.
    verb: Option<Keyword>,
    /// A FOR has followed a value, so the options of a SOLVE may come.
    after_for: bool,
    /// A SENSITIVITY TO has begun its list.
    lists_parameters: bool,
    /// How many clauses wrap the present item, which the limit on nesting bounds.
    clauses: usize,
    /// How far a reaction has come, if the present item is one.
    reaction: Option<reactions::Part>,
}

/// Resolves the statement that `input` starts with. `in_block` says that it is inside BEGIN ... END.
pub fn resolve(input: &[Lexeme], kinds: &Kinds, in_block: bool) -> Result<Resolved> {
    let mut resolver = Resolver {
        input,
        kinds,
        in_block,
        done: Resolved { lexemes: Vec::with_capacity(input.len()), kinds: Vec::new(), length: 0 },
        position: Position::Statement,
        levels: vec![Level { bracket: Bracket::None, awaiting: Vec::new(), parameters: 0 }],
        parameters: hiding_variables(input, kinds),
        subject: None,
        verb: None,
        after_for: false,
        lists_parameters: false,
        clauses: 0,
        reaction: None,
    };
    while let Some(next) = resolver.rest().first() {
        if resolver.levels.len() > limits::NESTING + 1 || resolver.clauses > limits::NESTING {
            return Err(super::build::too_deep(next.span));
        }
        if resolver.follow_reaction() || resolver.follow_range() {
            continue;
        }
        match resolver.position {
            Position::Statement => resolver.statement(),
            Position::Value => resolver.value(),
            Position::Operator => resolver.operator()?,
        }
    }
    Ok(resolver.done)
}

/// The variables of ranges whose names also stand for an array or a function, which they hide as parameters do.
fn hiding_variables(input: &[Lexeme], kinds: &Kinds) -> Vec<Name> {
    let variable = |three: &[Lexeme]| match (three[0].token.word(), &three[1].token, &three[2].token) {
        ("FOR" | "FIND" | "FIRST" | "ALL" | "SOME" | "ANY", &Token::Word(name), next)
            if *next == Token::Equals || next.word() == "IN" =>
        {
            Some(name)
        }
        ("ALL" | "SOME" | "MARKED", &Token::Word(name), Token::Open) => Some(name),
        _ => None,
    };
    input
        .windows(3)
        .filter_map(variable)
        .filter(|&name| kinds.of(name).map_or_else(|| is_built_in_function(name), |kind| kind != Kind::Number))
        .collect()
}

/// Whether a FOR or IF clause, or the ELSE of a statement, starts here, and not a value that has one of their names.
fn starts_clause(lexemes: &[Lexeme]) -> bool {
    let [first, second, rest @ ..] = lexemes else { return false };
    match first.token.word() {
        "FOR" => rest.first().is_some_and(|third| third.token == Token::Equals || third.token.word() == "IN"),
        "IF" => second.token.starts_value(),
        "ELSE" => matches!(second.token, Token::Word(_)) && !matches!(second.token.word(), "LINE" | "LINES"),
        _ => first.token == Token::Comma,
    }
}

/// The names in `(A, B)`, if `lexemes` start with such a list and `then` follows it.
fn parameter_list(lexemes: &[Lexeme], then: &Token) -> Option<Vec<Name>> {
    let [Lexeme { token: Token::Open, .. }, inside @ ..] = lexemes else { return None };
    let length = inside.iter().position(|lexeme| !matches!(lexeme.token, Token::Word(_) | Token::Comma))?;
    let name = |lexeme: &Lexeme| if let Token::Word(name) = lexeme.token { Some(name) } else { None };
    let closed = inside[length].token == Token::Close && inside.get(length + 1)?.token == *then;
    if closed { Some(inside[..length].iter().filter_map(name).collect()) } else { None }
}

impl<'a> Resolver<'a> {
    fn rest(&self) -> &'a [Lexeme] {
        &self.input[self.done.length..]
    }

    fn peek(&self, ahead: usize) -> Option<&'a Token> {
        self.rest().get(ahead).map(|lexeme| &lexeme.token)
    }

    fn level(&mut self) -> &mut Level {
        self.levels.last_mut().expect("the statement's own level stays")
    }

    /// Turns the next `length` tokens into one.
    fn emit(&mut self, token: Token, length: usize, position: Position) {
        let first = self.rest()[0].span;
        let span = if length == 0 { first } else { first.to(self.rest()[length - 1].span) };
        self.subject = match token {
            Token::Word(name) => Some(name),
            Token::Prime => self.subject,
            _ => None,
        };
        self.done.lexemes.push(Lexeme { token, span });
        self.done.length += length;
        self.position = position;
    }

    /// Passes the next token on as it is.
    fn keep(&mut self, position: Position) {
        self.emit(self.rest()[0].token.clone(), 1, position);
    }

    fn open(&mut self, bracket: Bracket) {
        self.levels.push(Level { bracket, awaiting: Vec::new(), parameters: self.parameters.len() });
    }

    fn close(&mut self) {
        if self.levels.len() > 1 {
            let parameters = self.level().parameters;
            self.parameters.truncate(parameters);
            self.levels.pop();
        }
    }

    fn statement(&mut self) {
        let rest = self.rest();
        let parameters = parameter_list(&rest[1..], &Token::Equals);
        let is_named = match self.peek(1) {
            _ if self.starts_with_species() => true,
            Some(Token::Open) => parameters.is_some() && !matches!(rest[0].token.word(), "PRINT" | "IF"),
            Some(Token::Equals | Token::Declares | Token::Colon | Token::Prime | Token::Comma) => true,
            // As in `COMPARE WITH OTHER`, a list of two subsystems.
            Some(Token::Word(_)) if rest[0].token.word() == "COMPARE" => {
                phrases::find(INFIXES, &rest[1..]).is_some() && rest.iter().all(|lexeme| lexeme.token.word() != "ON")
            }
            Some(Token::Word(_)) if rest[0].token.word() == "FIND" => find::is_name(rest),
            next => matches!(next, Some(Token::Compare(_) | Token::Star | Token::Slash)),
        };
        // RESTART may also name a system, whose items follow on the next line.
        let is_heading = |(token, _): &(Token, usize)| {
            *token != Token::Header(Header::Restart) || self.in_block && !self.kinds.roles.is_empty()
        };
        let mut opening = phrases::find(HEADINGS, rest).filter(is_heading).or_else(|| phrases::find(ACCURACIES, rest));
        if fit::starts_fit(rest) {
            opening = Some((Token::Keyword(Keyword::Fit), 1));
        } else if fit::starts_match(rest, self.kinds.is_in_fit) {
            opening = Some((Token::Keyword(Keyword::Match), 1));
        } else if opening.is_none() && !is_named {
            // Inside BEGIN, a lone PANEL is a subsystem.
            opening = phrases::find(OPENING, rest)
                .filter(|(token, _)| !self.in_block || *token != Token::Keyword(Keyword::Panel));
        }
        let Some((token, length)) = opening else {
            self.parameters.extend(parameters.unwrap_or_default());
            self.verb = None;
            self.position = Position::Value;
            return;
        };
        self.verb = if let Token::Keyword(keyword) = token { Some(keyword) } else { None };
        let position = match token {
            Token::Keyword(Keyword::Else) => Position::Statement,
            Token::Keyword(Keyword::Do) if self.peek(1).is_some_and(|next| next.word() == "UNTIL") => {
                Position::Operator
            }
            Token::Keyword(Keyword::Eject | Keyword::Figure | Keyword::Panel) => Position::Operator,
            Token::Keyword(Keyword::Skip) if starts_clause(&rest[1..]) => Position::Operator,
            Token::Keyword(_) => Position::Value,
            _ => Position::Operator,
        };
        self.clauses += 1;
        self.emit(token, length, position);
        if self.verb == Some(Keyword::For) {
            self.open(Bracket::UntilStatement);
        }
    }

    /// Whether `WHEN condition THEN` starts here.
    fn starts_event(&self) -> bool {
        let words = || self.rest().iter().map(|lexeme| lexeme.token.word());
        self.rest()[0].token.word() == "WHEN"
            && self.levels.len() == 1
            && (!matches!(words().nth(1), Some("FOR" | "WITH")) || phrases::find(PREFIXES, &self.rest()[1..]).is_some())
            && self.peek(1).is_some_and(Token::starts_value)
            && (matches!(self.peek(1), Some(Token::Word(_) | Token::Number(_)))
                || words().take(LONGEST_CONDITION).any(|word| word == "THEN"))
    }

    /// Whether `WHENEVER condition THEN` starts here. Wherever the word could be a name, it is one.
    fn starts_whenever(&self) -> bool {
        let rest = self.rest();
        if rest[0].token.word() != "WHENEVER" || self.levels.len() > 1 {
            return false;
        }
        if !self.is_at_item() || !self.peek(1).is_some_and(Token::starts_value) {
            return false;
        }
        let is_operand_next = matches!(self.peek(1), Some(Token::Word(_) | Token::Number(_)))
            && phrases::find(INFIXES, &rest[1..]).is_none();
        is_operand_next || has_own_then(&rest[1..])
    }

    /// Whether an item of a system could start here.
    fn is_at_item(&self) -> bool {
        self.done.lexemes.last().is_none_or(|last| {
            use Keyword::{Else, Solve, Then, With};
            matches!(last.token, Token::Comma | Token::Colon | Token::Body | Token::Keyword(Solve | With | Then | Else))
        })
    }

    /// Whether GUESS or BOUNDARY starts a list here. Before a sign or a bracket, it may be one of the deck's names.
    fn starts_list(&self) -> bool {
        let rest = self.rest();
        let Token::Word(word) = rest[0].token else { return false };
        let is_output = matches!(self.verb, Some(Keyword::Print | Keyword::Plot | Keyword::Write));
        if !is_list_word(&rest[0].token) || self.levels.len() > 1 || is_output || !self.is_at_item() {
            return false;
        }
        match self.peek(1) {
            Some(Token::Number(_)) => true,
            Some(Token::Word(_)) => {
                let is_unknown = matches!(self.peek(2), Some(Token::Equals | Token::Prime | Token::Compare(Less)));
                is_unknown || phrases::find(INFIXES, &rest[1..]).is_none()
            }
            Some(next) => next.starts_value() && !self.kinds.is_own_name(word) && !self.parameters.contains(&word),
            None => false,
        }
    }

    fn value(&mut self) {
        let rest = self.rest();
        let after_with = self
            .done
            .lexemes
            .last()
            .is_some_and(|last| matches!(last.token, Token::Comma | Token::Keyword(Keyword::With)));
        if self.verb == Some(Keyword::Solve)
            && self.after_for
            && after_with
            && let Some((token, length)) = phrases::find(ACCURACIES, rest)
        {
            return self.emit(token, length, Position::Operator);
        }
        if self.verb == Some(Keyword::Solve) && self.after_for && after_with {
            let written = phrases::find(phrases::SENSITIVITIES, rest);
            self.lists_parameters |= written.is_some();
            if self.lists_parameters {
                let length = written.map_or(0, |(_, length)| length);
                return self.emit(Token::Keyword(Keyword::SensitivityTo), length, Position::Value);
            }
        }
        // `FIXED FOR I=...` and `INITIAL IF ...` use the word as a name.
        let is_name = |token: &Token| {
            if *token == Token::Generator(Generator::Integral) {
                return !find::has_integrand(rest, self.kinds);
            }
            if *token == Token::Keyword(Keyword::First) {
                return ranges::first_is_a_name(rest);
            }
            matches!(token, Token::Keyword(Keyword::Initial | Keyword::Fixed))
                && phrases::find(INFIXES, &rest[1..]).is_some()
                && !matches!(self.peek(2), Some(Token::Equals | Token::Prime | Token::Compare(Less)))
        };
        if let Some((token, length)) = phrases::find(PREFIXES, rest)
            && !is_name(&token)
        {
            match token {
                Token::Generator(_) | Token::Keyword(Keyword::LogBase) => self.open(Bracket::UntilGroup),
                Token::Keyword(Keyword::First) => self.open(Bracket::UntilSuchThat),
                Token::Keyword(Keyword::If) => self.level().awaiting.push(Awaiting::Condition),
                _ => {}
            }
            return self.emit(token, length, Position::Value);
        }
        match &rest[0].token {
            Token::Word(word) if self.starts_list() => {
                let keyword = if word.word() == "GUESS" { Keyword::Guess } else { Keyword::Boundary };
                self.emit(Token::Keyword(keyword), 1, Position::Value)
            }
            Token::Word(_) if self.starts_event() => self.emit(Token::Keyword(Keyword::When), 1, Position::Value),
            Token::Word(_) if self.starts_whenever() => {
                self.emit(Token::Keyword(Keyword::Whenever), 1, Position::Value)
            }
            Token::Word(word)
                if word.text() == "FUNCTION"
                    && let Some(parameters) = parameter_list(&rest[1..], &Token::Colon) =>
            {
                self.parameters.extend(parameters);
                self.emit(Token::Keyword(Keyword::Function), 1, Position::Value);
            }
            Token::Word(_) | Token::Number(_) | Token::Text(_) => self.keep(Position::Operator),
            Token::Open | Token::OpenList => {
                self.open(Bracket::Group);
                self.keep(Position::Value);
            }
            Token::Bar => {
                self.open(Bracket::Bars);
                self.emit(Token::OpenBar, 1, Position::Value);
            }
            Token::Power if rest[0].span.text() == "^" => self.emit(Token::Keyword(Keyword::Not), 1, Position::Value),
            Token::Star if matches!(self.level().bracket, Bracket::Subscript(_)) => self.keep(Position::Operator),
            _ => self.keep(Position::Value),
        }
    }

    fn operator(&mut self) -> Result<()> {
        let rest = self.rest();
        let bracket = self.level().bracket;
        if bracket == Bracket::UntilStatement && !matches!(rest[0].token.word(), "" | "TO" | "BY" | "MOD") {
            self.close();
            self.emit(Token::Body, 0, Position::Statement);
            return Ok(());
        }
        if self.verb == Some(Keyword::Read)
            && let Some((token, length)) = phrases::find(super::read::OPTIONS, rest)
        {
            let position = if token == Token::Keyword(Keyword::Over) { Position::Value } else { Position::Operator };
            self.emit(token, length, position);
            return Ok(());
        }
        if let Some((token, length)) = phrases::find(INFIXES, rest) {
            self.infix(token, length);
            return Ok(());
        }
        match (&rest[0].token, bracket) {
            (Token::Word(word), Bracket::None) if self.verb == Some(Keyword::Plot) && word.word() == "AS" => {
                self.emit(Token::Keyword(Keyword::As), 1, Position::Value);
            }
            (Token::Word(word), Bracket::None) if self.verb == Some(Keyword::Examine) && word.word() == "FULLY" => {
                self.emit(Token::Keyword(Keyword::Fully), 1, Position::Operator);
            }
            (Token::Word(word), Bracket::None) if self.verb == Some(Keyword::Compare) && word.word() == "ON" => {
                // The rest reads as a SOLVE does.
                self.verb = Some(Keyword::Solve);
                self.emit(Token::Keyword(Keyword::On), 1, Position::Value);
            }
            (Token::Word(word), Bracket::None)
                if self.verb == Some(Keyword::Find)
                    && let Some(extreme) = find::extreme_named(word.word()) =>
            {
                self.emit(Token::Extreme(extreme), 1, Position::Value);
            }
            (Token::Word(word), Bracket::None)
                if matches!(self.verb, Some(Keyword::Fit | Keyword::Figure)) && word.word() == "DO" =>
            {
                self.emit(Token::Keyword(Keyword::Do), 1, Position::Operator);
            }
            (Token::Word(word), Bracket::None) if self.verb == Some(Keyword::Match) && word.word() == "WITHIN" => {
                self.emit(Token::Keyword(Keyword::Within), 1, Position::Value);
            }
            (Token::Word(_) | Token::Number(_) | Token::Prime, _) => self.keep(Position::Operator),
            (Token::Comma | Token::Ellipsis, _) => self.comma(),
            (Token::Open, Bracket::UntilGroup) if !self.takes_arguments() => {
                self.close();
                self.emit(Token::Body, 0, Position::Value);
            }
            (Token::Open, _) => {
                let numeric =
                    |name: Name| is_built_in_function(name) && !matches!(name.word(), "ALL" | "ANY" | "AND" | "OR");
                self.open(if self.subject.is_some_and(numeric) { Bracket::Group } else { Bracket::Arguments });
                self.keep(Position::Value);
            }
            (Token::OpenList, _) => {
                self.open(Bracket::Group);
                self.keep(Position::Value);
            }
            (Token::Close | Token::CloseList, _) => {
                self.close();
                self.keep(Position::Operator);
            }
            (Token::Bar, Bracket::Bars) => {
                self.close();
                self.emit(Token::CloseBar, 1, Position::Operator);
            }
            (Token::Compare(Less), _) if self.opens_subscript()? => {
                self.open(Bracket::Subscript(self.subject));
                self.emit(Token::OpenSubscript, 1, Position::Value);
            }
            (Token::Compare(closer @ (Greater | GreaterOrEqual)), Bracket::Subscript(subject))
                if !self.in_condition() =>
            {
                self.close();
                self.emit(Token::CloseSubscript, usize::from(*closer == Greater), Position::Operator);
                self.subject = subject;
                // In `A<1>=2` the lexer took the `>` and the `=` for one token.
                if *closer == GreaterOrEqual {
                    self.done.lexemes.last_mut().expect("just emitted").span.end -= 1;
                    self.emit(Token::Equals, 1, Position::Value);
                }
            }
            _ => self.keep(Position::Value),
        }
        Ok(())
    }

    fn in_condition(&self) -> bool {
        self.levels
            .last()
            .is_some_and(|level| matches!(level.awaiting.last(), Some(Awaiting::Postfix(_) | Awaiting::Condition)))
    }

    fn infix(&mut self, token: Token, length: usize) {
        let here = self.done.lexemes.len();
        let in_range = self.level().bracket == Bracket::UntilSuchThat;
        let mut position = Position::Value;
        match token {
            Token::Keyword(Keyword::If) => self.level().awaiting.push(Awaiting::Postfix(here)),
            Token::Keyword(Keyword::Then) => match (self.verb, self.level().awaiting.last_mut()) {
                (_, Some(awaiting @ Awaiting::Condition)) => *awaiting = Awaiting::Value,
                (Some(Keyword::If), _) => position = Position::Statement,
                _ => {}
            },
            Token::Otherwise => match self.level().awaiting.pop() {
                Some(Awaiting::Postfix(at)) => self.done.lexemes[at].token = Token::ConditionalIf,
                None if self.levels.len() == 1
                    && matches!(self.done.lexemes[0].token, Token::Keyword(Keyword::If | Keyword::Else)) =>
                {
                    // The ELSE of a statement: it starts the next one.
                    self.done.length += length - 1;
                    self.input = &self.input[..self.done.length];
                    return;
                }
                _ => {}
            },
            Token::Keyword(Keyword::For | Keyword::ForAll | Keyword::ForMarked) => {
                self.level().awaiting.clear();
                self.after_for = true;
                self.clauses += 1;
            }
            Token::Keyword(Keyword::SuchThat) if in_range => self.close(),
            Token::Keyword(Keyword::Digits | Keyword::Lines | Keyword::Times | Keyword::FixedStepSize)
            | Token::Header(_) => {
                position = Position::Operator;
            }
            _ => {}
        }
        self.emit(token, length, position);
    }

    fn comma(&mut self) {
        let leading = usize::from(self.peek(0) == Some(&Token::Comma));
        if self.peek(leading) == Some(&Token::Ellipsis) {
            let trailing = usize::from(self.peek(leading + 1) == Some(&Token::Comma));
            return self.emit(Token::Ellipsis, leading + 1 + trailing, Position::Value);
        }
        // `IF c THEN "A", "B"` may leave out its ELSE.
        if let Some(Awaiting::Value) = self.level().awaiting.pop() {
            return self.emit(Token::Otherwise, 1, Position::Value);
        }
        self.level().awaiting.clear();
        self.clauses = 0;
        self.keep(Position::Value);
    }

    /// The kind of a name, on which the reading of the statement now relies.
    fn kind(&mut self, name: Name) -> Option<Kind> {
        let kind = self.kinds.of(name)?;
        if self.parameters.contains(&name) {
            return None;
        }
        if !self.done.kinds.iter().rev().take(KINDS_SEARCHED).any(|(known, _)| *known == name) {
            self.done.kinds.push((name, kind));
        }
        Some(kind)
    }

    /// Whether the group that opens here belongs to the name before it.
    fn takes_arguments(&mut self) -> bool {
        let Some(name) = self.subject else { return false };
        match self.kind(name) {
            Some(Kind::Function | Kind::ArrayFunction) => true,
            None if !self.parameters.contains(&name) && is_built_in_function(name) => true,
            // A name with a number's kind may have become a table since.
            _ => {
                let mut depth = 0;
                let closes = |lexeme: &Lexeme| {
                    depth += i32::from(lexeme.token == Token::Open) - i32::from(lexeme.token == Token::Close);
                    depth == 0
                };
                let nested = self.levels.iter().rev().nth(1).is_some_and(|outer| outer.bracket == Bracket::UntilGroup);
                let after = self.rest().iter().position(closes).map(|end| end + 1);
                let continues = |next: &Token| *next == Token::Open || matches!(next.word(), "TO" | "BY");
                // The body must be still to come.
                let has_group = |after: &usize| self.rest()[*after..].iter().any(|lexeme| lexeme.token == Token::Open);
                !nested && after.filter(has_group).and_then(|after| self.peek(after)).is_some_and(continues)
            }
        }
    }
}

/// Whether a THEN lies ahead that belongs to no IF and to no later event.
fn has_own_then(ahead: &[Lexeme]) -> bool {
    let mut depth = 0;
    let mut follows_item = false;
    for lexeme in ahead.iter().take(LONGEST_CONDITION) {
        match (&lexeme.token, lexeme.token.word()) {
            (Token::Open | Token::OpenList, _) => depth += 1,
            (Token::Close | Token::CloseList, _) => depth -= 1,
            _ if depth > 0 => {}
            (_, "THEN") => return true,
            (_, "IF" | "WHEN") => return false,
            (_, "WHENEVER") if follows_item => return false,
            _ => {}
        }
        follows_item = lexeme.token == Token::Comma || lexeme.token.word() == "WITH";
    }
    false
}
