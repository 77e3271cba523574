//! The requests that a model's code makes as it runs, and how they are packed into effects.

use crate::ir::Effect;

/// What a model's code asks of the stepper, and about which curve, equation or message.
#[derive(Clone, Copy)]
pub enum Question {
    /// The curve's value at a point.
    Curve(usize),
    /// Starts a search between two bounds.
    Bounds(usize),
    /// Given the earlier solution.
    FirstGuess(usize),
    /// Given the last guess, and the end that it led to.
    NextGuess(usize),
    /// Notes that a message was reached.
    Message(usize),
}

impl Question {
    const KINDS: [fn(usize) -> Question; 5] =
        [Question::Curve, Question::Bounds, Question::FirstGuess, Question::NextGuess, Question::Message];

    /// The effect by which code asks it.
    pub fn effect(self) -> Effect {
        let (kind, subject) = match self {
            Question::Curve(subject) => (0, subject),
            Question::Bounds(subject) => (1, subject),
            Question::FirstGuess(subject) => (2, subject),
            Question::NextGuess(subject) => (3, subject),
            Question::Message(subject) => (4, subject),
        };
        Effect::Custom((subject * Question::KINDS.len() + kind) as u32)
    }

    /// The question that [`Question::effect`] packed.
    pub fn of(effect: Effect) -> Question {
        let Effect::Custom(code) = effect else { unreachable!("a model has no other effects") };
        let subject = code as usize / Question::KINDS.len();
        Question::KINDS[code as usize % Question::KINDS.len()](subject)
    }
}
