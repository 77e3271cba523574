//! Which words are keywords, and where. No word is reserved: each counts only in its own position.

use super::ast::{Accuracy, Axis, Generator, Header, Verdict};
use super::token::{Keyword::*, Lexeme, Token};

/// Words in order; `-` `=` `,` `.` `:` `(` stand for themselves. What follows `/` must be there but is left in place:
/// `name` is any word, `value` the start of an expression, and `end` the end of the statement.
pub type Phrase = (&'static str, Token);

/// At the start of a statement, unless a name is being assigned or declared there.
pub const OPENING: &[Phrase] = &[
    ("PRINT", Token::Keyword(Print)),
    ("IF", Token::Keyword(If)),
    ("FOR", Token::Keyword(For)),
    ("ELSE", Token::Keyword(Else)),
    ("BEGIN", Token::Keyword(Begin)),
    ("END", Token::Keyword(End)),
    ("SOLVE", Token::Keyword(Solve)),
    ("FIND STEADY STATE OF", Token::Keyword(FindSteadyState)),
    ("FIND / name", Token::Keyword(Find)),
    ("PLOT STABILITY OF", Token::Keyword(PlotStability)),
    ("PLOT MAP OF", Token::Keyword(PlotMap)),
    ("PLOT CONTOURS OF", Token::Keyword(PlotContours)),
    ("PLOT ARROWS OF", Token::Keyword(PlotArrows)),
    ("PLOT", Token::Keyword(Plot)),
    ("SKIP", Token::Keyword(Skip)),
    ("EJECT", Token::Keyword(Eject)),
    ("USE", Token::Keyword(Use)),
    ("COMPILE", Token::Keyword(Compile)),
    ("EXAMINE", Token::Keyword(Examine)),
    ("COMPARE / name", Token::Keyword(Compare)),
    ("APPLY", Token::Keyword(Apply)),
    ("DO", Token::Keyword(Do)),
    ("WRITE", Token::Keyword(Write)),
    ("READ", Token::Keyword(Read)),
    ("INCLUDE", Token::Keyword(Include)),
    ("ACCEPT", Token::Verdict(Verdict::Accept)),
    ("REJECT", Token::Verdict(Verdict::Reject)),
    ("RENEW / name", Token::Keyword(Renew)),
    ("HORIZONTAL", Token::Axis(Axis::Horizontal)),
    ("VERTICAL", Token::Axis(Axis::Vertical)),
    ("FIGURE / DO", Token::Keyword(Figure)),
    ("FIGURE / INTO", Token::Keyword(Figure)),
    ("PANEL / end", Token::Keyword(Panel)),
    ("PANEL / IF", Token::Keyword(Panel)),
    ("ASPECT IS", Token::Keyword(AspectIs)),
    ("TITLE IS", Token::Keyword(TitleIs)),
    ("INTERPOLATION IS", Token::Keyword(InterpolationIs)),
];

/// At the start of a statement, whatever follows.
pub const HEADINGS: &[Phrase] = &[
    ("SINGLE - STEP / :", Token::Header(Header::SingleStep)),
    ("MULTI - STEP / :", Token::Header(Header::MultiStep)),
    ("RESTART / : end", Token::Header(Header::Restart)),
    ("DENSE / : end", Token::Header(Header::Dense)),
];

/// At the start of a statement, or after the range of a SOLVE.
pub const ACCURACIES: &[Phrase] = &[
    ("PRECISION / =", Token::Accuracy(Accuracy::Precision)),
    ("ABSOLUTE PRECISION", Token::Accuracy(Accuracy::AbsolutePrecision)),
    ("MAXIMUM STEP", Token::Accuracy(Accuracy::MaximumStep)),
];

/// After the range of a SOLVE.
pub const SENSITIVITIES: &[Phrase] =
    &[("SENSITIVITY TO", Token::Keyword(SensitivityTo)), ("SENSITIVITIES TO", Token::Keyword(SensitivityTo))];

/// Where a value may begin.
pub const PREFIXES: &[Phrase] = &[
    ("IF / value", Token::Keyword(If)),
    ("NOT / value", Token::Keyword(Not)),
    ("SUM FOR", Token::Generator(Generator::Sum)),
    ("PROD FOR", Token::Generator(Generator::Product)),
    ("MAX FOR", Token::Generator(Generator::Max)),
    ("MIN FOR", Token::Generator(Generator::Min)),
    ("INTEGRAL FOR / name =", Token::Generator(Generator::Integral)),
    ("FOR ALL / name =", Token::Generator(Generator::All)),
    ("FOR SOME / name =", Token::Generator(Generator::Some)),
    ("FOR ANY / name =", Token::Generator(Generator::Some)),
    ("FIRST / name =", Token::Keyword(First)),
    ("INTEGRAL FOR / name IN", Token::Generator(Generator::Integral)),
    ("FOR ALL / name IN", Token::Generator(Generator::All)),
    ("FOR SOME / name IN", Token::Generator(Generator::Some)),
    ("FOR ANY / name IN", Token::Generator(Generator::Some)),
    ("FIRST / name IN", Token::Keyword(First)),
    ("INTEGRAL FOR / ALL name (", Token::Generator(Generator::Integral)),
    ("FOR ALL / name (", Token::Generator(Generator::All)),
    ("FOR SOME / name (", Token::Generator(Generator::Some)),
    ("FOR ANY / name (", Token::Generator(Generator::Some)),
    ("FIRST FOR / ALL name SUCH THAT", Token::Keyword(First)),
    ("FIRST / name SUCH THAT", Token::Keyword(First)),
    ("INTEGRAL FOR / MARKED name (", Token::Generator(Generator::Integral)),
    ("FOR ALL / MARKED name (", Token::Generator(Generator::All)),
    ("FOR SOME / MARKED name (", Token::Generator(Generator::Some)),
    ("FOR ANY / MARKED name (", Token::Generator(Generator::Some)),
    ("FIRST FOR / MARKED name SUCH THAT", Token::Keyword(First)),
    ("FIRST / MARKED name SUCH THAT", Token::Keyword(First)),
    ("LOG BASE", Token::Keyword(LogBase)),
    ("INITIAL / name", Token::Keyword(Initial)),
    ("FIXED / name", Token::Keyword(Fixed)),
];

/// Where a value has just ended.
pub const INFIXES: &[Phrase] = &[
    ("TO", Token::Keyword(To)),
    ("BY", Token::Keyword(By)),
    ("MOD", Token::Keyword(Mod)),
    ("FOR ALL / name", Token::Keyword(ForAll)),
    ("FOR / MARKED IN value", Token::Keyword(For)),
    ("FOR MARKED / name", Token::Keyword(ForMarked)),
    ("FOR", Token::Keyword(For)),
    ("IF", Token::Keyword(If)),
    ("THEN", Token::Keyword(Then)),
    ("AND", Token::Keyword(And)),
    ("OR", Token::Keyword(Or)),
    ("ELSE", Token::Otherwise),
    (", ELSE", Token::Otherwise),
    ("WITH FIXED STEP SIZE", Token::Keyword(FixedStepSize)),
    (", WITH FIXED STEP SIZE", Token::Keyword(FixedStepSize)),
    ("WITH", Token::Keyword(With)),
    (", WITH / name", Token::Keyword(With)),
    ("SUCH THAT", Token::Keyword(SuchThat)),
    ("ST", Token::Keyword(SuchThat)),
    ("IN FORM", Token::Keyword(InForm)),
    ("VS .", Token::Keyword(Versus)),
    ("VS", Token::Keyword(Versus)),
    ("INTO", Token::Keyword(Into)),
    ("FROM", Token::Keyword(From)),
    ("DIGITS", Token::Keyword(Digits)),
    ("DIGIT", Token::Keyword(Digits)),
    ("LINES", Token::Keyword(Lines)),
    ("LINE", Token::Keyword(Lines)),
    ("TIMES", Token::Keyword(Times)),
    ("UNTIL", Token::Keyword(Until)),
    ("LABEL IS", Token::Keyword(LabelIs)),
    ("RANGE IS", Token::Keyword(RangeIs)),
    ("SCALE IS", Token::Keyword(ScaleIs)),
    ("SINGLE - STEP", Token::Header(Header::SingleStep)),
    ("MULTI - STEP", Token::Header(Header::MultiStep)),
];

/// How a token is written in a pattern, or nothing if no pattern can hold it.
fn pattern_text(token: &Token) -> &str {
    match token {
        Token::Minus => "-",
        Token::Equals => "=",
        Token::Comma => ",",
        Token::Period => ".",
        Token::Colon => ":",
        Token::Open => "(",
        _ => token.word(),
    }
}

/// The first phrase that `lexemes` start with, and how many of them it takes.
pub fn find(phrases: &[Phrase], lexemes: &[Lexeme]) -> Option<(Token, usize)> {
    let first = pattern_text(&lexemes.first()?.token).as_bytes();
    // Every token of a deck comes here, and two bytes rule out nearly every phrase.
    let &initial = first.first()?;
    let may_start = |pattern: &[u8]| pattern[0] == initial && pattern.get(first.len()).is_none_or(|&next| next == b' ');
    let (pattern, token) =
        phrases.iter().find(|(pattern, _)| may_start(pattern.as_bytes()) && fits(pattern, lexemes))?;
    let length = pattern.split(' ').take_while(|&part| part != "/").count();
    Some((token.clone(), length))
}

fn fits(pattern: &str, lexemes: &[Lexeme]) -> bool {
    pattern.split(' ').filter(|&part| part != "/").enumerate().all(|(at, part)| {
        let next = lexemes.get(at).map(|lexeme| &lexeme.token);
        match part {
            "end" => next.is_none(),
            "name" => matches!(next, Some(Token::Word(_))),
            "value" => next.is_some_and(Token::starts_value),
            _ => next.is_some_and(|next| pattern_text(next) == part),
        }
    })
}

/// The words of some phrases, for suggestions.
pub fn words(phrases: &'static [Phrase]) -> impl Iterator<Item = &'static str> {
    phrases
        .iter()
        .flat_map(|(pattern, _)| pattern.split(' '))
        .filter(|word| word.starts_with(|c: char| c.is_ascii_uppercase()))
}
