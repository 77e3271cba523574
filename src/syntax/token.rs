//! Tokens. The lexer makes only words, values and punctuation; `resolve` finds the keywords and the rest.

use super::ast::{Accuracy, Axis, Comparison, Extreme, Generator, Header, Verdict};
use crate::name::Name;
use crate::source::Span;
use crate::text::Text;
use std::sync::Arc;

/// A unit of a statement. The lexer makes those down to `Compare`, and `Keyword(Not)` from a sign.
#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Word(Name),
    Number(f64),
    Text(Arc<str>),
    Plus,
    Minus,
    Star,
    Slash,
    Power,
    Open,
    Close,
    /// `[` and `]`.
    OpenList,
    CloseList,
    Comma,
    Colon,
    /// `:=`.
    Declares,
    Prime,
    Period,
    Ellipsis,
    Bar,
    Equals,
    /// `->` and `<->`.
    Arrow,
    TwoWayArrow,
    Compare(Comparison),

    OpenBar,
    CloseBar,
    OpenSubscript,
    CloseSubscript,
    /// Stands where a range ends and what it governs begins.
    Body,
    /// An IF that `, ELSE` follows.
    ConditionalIf,
    /// The `, ELSE` of a conditional value.
    Otherwise,
    /// The AND between the two rates of a reaction.
    BeforeBackwardRate,
    Keyword(Keyword),
    /// `SUM FOR` and its like.
    Generator(Generator),
    Accuracy(Accuracy),
    Axis(Axis),
    Header(Header),
    Verdict(Verdict),
    /// MAXIMIZING or MINIMIZING.
    Extreme(Extreme),
}

/// A word, or a run of words, that has proved to be part of the language where it stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Keyword {
    And,
    Apply,
    As,
    AspectIs,
    At,
    Begin,
    Boundary,
    By,
    Compare,
    Compile,
    Digits,
    Do,
    Eject,
    Else,
    End,
    Examine,
    Figure,
    Find,
    FindSteadyState,
    First,
    Fit,
    Fixed,
    FixedStepSize,
    For,
    ForAll,
    ForMarked,
    From,
    Fully,
    Over,
    AsSteps,
    AsArrays,
    Function,
    Guess,
    If,
    In,
    InForm,
    Include,
    Initial,
    InterpolationIs,
    Into,
    LabelIs,
    Lines,
    LogBase,
    Match,
    Mod,
    Not,
    On,
    Or,
    Panel,
    Plot,
    PlotArrows,
    PlotContours,
    PlotMap,
    PlotStability,
    Print,
    RangeIs,
    Rate,
    Read,
    Renew,
    ScaleIs,
    SensitivityTo,
    Skip,
    Solve,
    SuchThat,
    Then,
    Times,
    TitleIs,
    To,
    Until,
    Use,
    Versus,
    When,
    Whenever,
    With,
    Within,
    Write,
}

/// A token, and where it is written.
#[derive(Clone, Debug)]
pub struct Lexeme {
    pub token: Token,
    pub span: Span,
}

impl Token {
    /// The text of a word, and otherwise nothing.
    pub fn spelling(&self) -> Text {
        match self {
            Token::Word(name) => name.text(),
            _ => "".into(),
        }
    }

    /// The same, but only for comparing with keywords: see `Name::word`.
    pub fn word(&self) -> &str {
        match self {
            Token::Word(name) => name.word(),
            _ => "",
        }
    }

    /// Whether it is the arrow of a reaction.
    pub fn is_arrow(&self) -> bool {
        matches!(self, Token::Arrow | Token::TwoWayArrow)
    }

    /// Whether an expression may begin with this token of the lexer's.
    pub fn starts_value(&self) -> bool {
        use Token::*;
        matches!(
            self,
            Word(_) | Number(_) | Text(_) | Plus | Minus | Open | OpenList | Bar | Keyword(self::Keyword::Not)
        )
    }
}
