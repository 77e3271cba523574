//! PLOT with its curves' looks, and FIGURE.

use super::ast::{Aspect, Drawing, Expr, Listing, Look, Named, Statement, StatementKind};
use super::build::choice;
use super::token::Token;
use crate::diagnostic::Result;
use crate::source::Span;

/// A PLOT. A drawing after its VS is for each curve that has none of its own.
pub fn statement(
    curves: Vec<(Expr, Look)>,
    versus: Option<(Box<Expr>, Option<Drawing>)>,
    into: Option<Box<Expr>>,
) -> StatementKind {
    let (versus, for_all) = versus.unzip();
    let (items, mut looks): (Vec<Expr>, Vec<Look>) = curves.into_iter().unzip();
    for look in &mut looks {
        look.drawing = look.drawing.or(for_all.flatten());
    }
    StatementKind::Plot { listing: Listing::of(items), looks: looks.into(), versus, into }
}

/// A FIGURE, whose block is filled at its END.
pub fn figure(into: Option<Box<Expr>>, (span, _): (Span, Token)) -> StatementKind {
    let kind = StatementKind::Do { times: None, until: None, body: Vec::new() };
    StatementKind::Figure { into, block: Box::new(Statement { span, kind }) }
}

/// The choice after a curve's WITH.
pub fn drawing(word: Named) -> Result<Drawing> {
    choice(
        word,
        &[
            ("POINTS", Drawing::Points),
            ("DASHES", Drawing::Dashes),
            ("STEPS", Drawing::Steps),
            ("LINES", Drawing::Lines),
        ],
    )
}

/// The choice after ASPECT IS.
pub fn aspect(word: Named) -> Result<Aspect> {
    choice(word, &[("EQUAL", Aspect::Equal), ("STANDARD", Aspect::Standard)])
}
