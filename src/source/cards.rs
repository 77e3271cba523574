//! Card images: 71 columns of statement, a continuation column, and a sequence field.

use std::ops::Range;
use std::sync::Arc;

/// The statements of a deck of cards, one a line.
#[derive(Default)]
pub struct Joined {
    pub text: Arc<String>,
    /// Where each card starts: in `text`, and in the file.
    pub pieces: Vec<(u32, u32)>,
    /// What is wrong, at which bytes of the file.
    pub faults: Vec<(Range<usize>, Fault)>,
    /// Column 72 of each comment card that has a mark there.
    pub continued_comments: Vec<Range<usize>>,
}

/// What can be wrong with a card.
#[derive(Clone, Copy)]
pub enum Fault {
    /// It runs past column 80.
    TooLong,
    /// It is continued, but is the last.
    NoNextCard,
}

fn is_job_control(card: &str) -> bool {
    card.starts_with("//") || card.starts_with("/*")
}

/// Whether every line has 80 columns and ends in a sequence number.
pub fn looks_punched(text: &str) -> bool {
    let numbered = |card: &str| {
        let field: Vec<char> = card.chars().skip(72).take(9).collect();
        field.len() == 8
            && field[5..].iter().all(char::is_ascii_digit)
            && field.iter().all(|&c| c.is_alphanumeric() || c == ' ')
    };
    let mut cards = text.trim_end_matches('\n').lines().filter(|card| !is_job_control(card)).peekable();
    cards.peek().is_some() && cards.all(numbered)
}

/// Cuts off the sequence fields, joins continued cards, and drops job control cards.
pub fn join(file: &str) -> Joined {
    let mut joined = Joined::default();
    let mut text = String::new();
    let mut start = 0;
    // Column 72 of the card before, if that is continued.
    let mut mark = None;
    for line in file.split_inclusive('\n') {
        let card = line.trim_end_matches('\n');
        let column = |number: usize| card.char_indices().nth(number - 1).map_or(card.len(), |(at, _)| at);
        if mark.is_some() || !is_job_control(card) {
            let statement = &card[..column(72)];
            let continuation = column(72)..column(73);
            let too_long = !card[column(81)..].trim().is_empty();
            if too_long {
                joined.faults.push((start + column(81)..start + card.len(), Fault::TooLong));
            }
            let continues = !too_long && !card[continuation.clone()].trim().is_empty();
            let is_comment = mark.is_none() && card.trim_start().starts_with('*');
            mark = continues.then_some(start + continuation.start..start + continuation.end);
            if is_comment && let Some(mark) = &mark {
                joined.continued_comments.push(mark.clone());
            }
            joined.pieces.push((text.len() as u32, start as u32));
            if !too_long {
                text.push_str(if continues { statement } else { statement.trim_end() });
            }
            if !continues {
                text.push('\n');
            }
        }
        start += line.len();
    }
    if let Some(mark) = mark {
        joined.faults.push((mark, Fault::NoNextCard));
    }
    joined.text = Arc::new(text);
    joined
}
