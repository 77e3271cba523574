//! The host of a model's code: it reads curves, steers the searches of implicit equations, and keeps messages.

use super::model::Model;
use super::question::Question;
use super::search::Search;
use crate::diagnostic::{Result, error, number};
use crate::engine::Host;
use crate::ir::Effect;
use relmath_runtime::memory::Memory;

/// Answers each [`Question`] of one model.
pub struct Answers<'m> {
    model: &'m Model,
    searches: Vec<Search>,
    /// The messages reached, in order.
    pub said: Vec<usize>,
    /// The last refusal was of an implicit equation, which a shorter step may cure.
    pub diverged: bool,
}

impl<'m> Answers<'m> {
    /// A host that has been asked nothing yet.
    pub fn new(model: &'m Model) -> Answers<'m> {
        Answers { model, searches: vec![Search::default(); model.implicits.len()], said: Vec::new(), diverged: false }
    }
}

impl Host for Answers<'_> {
    fn effect(&mut self, _: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        match Question::of(effect) {
            Question::Curve(curve) => return Ok(self.model.curves[curve].at(a)),
            Question::Bounds(equation) => self.searches[equation] = Search::between([a, b]),
            Question::FirstGuess(equation) => return Ok(self.searches[equation].first(a)),
            Question::NextGuess(equation) => {
                return self.searches[equation].next(a, b).ok_or_else(|| {
                    self.diverged = true;
                    let span = self.model.implicits[equation].span;
                    error(span, format!("the implicit equation {} does not converge", span.text())).note(format!(
                        "its last start was {}, and its end {}",
                        number(a),
                        number(b)
                    ))
                });
            }
            Question::Message(message) => self.said.push(message),
        }
        Ok(0.0)
    }
}
