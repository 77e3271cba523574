//! DES expressions, lowered as they are parsed.
//!
//! Blanks part the tokens, and operators have no precedence. The grammar calls a [`Builder`] for each operand and
//! operator, from left to right.

use super::literals::{INFINITE, literal};
use super::model::{Model, Space};
use super::question::Question;
use crate::diagnostic::{Diagnostic, Result};
use crate::dialects::tokens::{self, Token, Tokens};
use crate::ir::{Graph, Id, Kind, Op};
use crate::name::Name;
use crate::source::{File, Span};
use relmath_runtime::functions::Function;
use std::f64::consts::PI;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/des.rs"
);

const FUNCTIONS: [(&str, Function); 17] = {
    use Function::*;
    [
        ("EXP", Exp),
        ("LOG", Ln),
        ("LOG10", Log10),
        ("SQRT", Sqrt),
        ("SIN", Sin),
        ("COS", Cos),
        ("TAN", Tan),
        ("ABS", Abs),
        ("ARCSIN", Asin),
        ("ARCCOS", Acos),
        ("ARCTAN", Atan),
        ("SINDEG", Sind),
        ("COSDEG", Cosd),
        ("TANDEG", Tand),
        ("ROUND", Round),
        ("ROUNDUP", Ceil),
        ("ROUNDDOWN", Floor),
    ]
};
const OTHER_UNARY: [&str; 5] = ["INVERT", "RADTODEG", "DEGTORAD", "FRACTPART", "NOT"];
const ARITHMETIC: [&str; 9] = ["+", "*", "/", "^", "MIN", "MAX", "ATAN2", "REM", "ROUNDAT"];
const LOGICAL: [(&str, Op); 8] = [
    ("AND", Op::And),
    ("OR", Op::Or),
    ("EQ", Op::Equal),
    ("NE", Op::Unequal),
    ("LT", Op::Less),
    ("LE", Op::LessOrEqual),
    ("GT", Op::Less),
    ("GE", Op::LessOrEqual),
];

/// Makes the nodes of one expression.
pub struct Builder<'b, 'm> {
    pub graph: &'b mut Graph,
    pub model: &'m Model,
    /// The structure in which names without a dot are sought.
    pub structure: &'b str,
    /// Gets a warning for each name that does not exist.
    pub warnings: &'b mut Vec<Diagnostic>,
    pub file: File,
    /// The last operator applied was a logical one.
    pub is_logical: bool,
}

fn token(text: &str) -> Token {
    let is_it = |known: &&str| *known == text;
    if let Some(mark) = ["-", "(", ")", "[", "]"].into_iter().find(is_it) {
        Token::Mark(mark)
    } else if let Some(operator) = FUNCTIONS.iter().map(|known| known.0).chain(OTHER_UNARY).find(is_it) {
        Token::Unary(operator)
    } else if let Some(operator) = LOGICAL.iter().map(|known| known.0).chain(ARITHMETIC).find(is_it) {
        Token::Binary(operator)
    } else {
        literal(text).map_or_else(|| Token::Name(Name::new(text)), Token::Number)
    }
}

impl Builder<'_, '_> {
    /// The node of the expression that these runs of text make together.
    pub fn lower(&mut self, runs: &[Span]) -> Result<Id> {
        let mut all = Tokens::new();
        for run in runs {
            if run.file != self.file && !run.text().trim().is_empty() {
                return Err(crate::diagnostic::error(*run, "an expression must lie in one file"));
            }
            let text = run.text();
            for mut word in text.split_whitespace() {
                let mut start = run.start + (word.as_ptr() as usize - text.as_ptr() as usize) as u32;
                let is_known = |word| {
                    [Space::Variable, Space::Curve]
                        .into_iter()
                        .any(|space| self.model.find(space, self.structure, word).is_some())
                };
                // Real models let a bracket touch the word after it.
                while word.len() > 1 && word.starts_with('(') && !is_known(word) {
                    all.push((start, Token::Mark("("), start + 1));
                    word = &word[1..];
                    start += 1;
                }
                all.push((start, token(word), start + word.len() as u32));
            }
        }
        let file = self.file;
        grammar::ExpressionParser::new()
            .parse(self, all)
            .map_err(|fault| tokens::explain(file, fault).note("blanks must part all the tokens of an expression"))
    }

    /// The graph, with new nodes placed at these bytes of the file.
    fn at(&mut self, start: u32, end: u32) -> &mut Graph {
        self.graph.site = Some(self.graph.new_site(Span { file: self.file, start, end }, None));
        self.graph
    }

    /// The number of a name, or a node that fails if it is reached.
    fn find(&mut self, space: Space, start: u32, end: u32) -> std::result::Result<usize, Id> {
        self.model.require(space, self.structure, Span { file: self.file, start, end }).map_err(|unknown| {
            self.warnings.push(unknown.clone());
            self.graph.fail(unknown, Id::ZERO)
        })
    }

    fn number(&mut self, value: f64) -> Id {
        self.graph.constant(value)
    }

    fn variable(&mut self, start: u32, _: Name, end: u32) -> Id {
        match self.find(Space::Variable, start, end) {
            Ok(slot) => self.graph.cell(self.model.values.cell(slot)),
            Err(failure) => failure,
        }
    }

    fn curve(&mut self, start: u32, _: Name, end: u32, argument: Id) -> Id {
        self.is_logical = false;
        match self.find(Space::Curve, start, end) {
            Ok(curve) => self.graph.node(Kind::HostCall(Question::Curve(curve).effect()), &[argument]),
            Err(failure) => failure,
        }
    }

    /// A division, which by zero gives INFINITE.
    fn quotient(&mut self, dividend: Id, divisor: Id) -> Id {
        let quotient = self.graph.binary(dividend, Op::Divide, divisor);
        let infinite = self.graph.constant(INFINITE);
        self.graph.choose(divisor, quotient, infinite)
    }

    fn unary(&mut self, start: u32, operator: &str, operand: Id, end: u32) -> Id {
        self.is_logical = operator == "NOT";
        let graph = self.at(start, end);
        match (FUNCTIONS.iter().find(|known| known.0 == operator), operator) {
            (Some(known), _) => graph.call(known.1, &[operand]),
            (_, "INVERT") => self.quotient(Id::ONE, operand),
            (_, "RADTODEG") => graph.with(operand, Op::Multiply, 180.0 / PI),
            (_, "DEGTORAD") => graph.with(operand, Op::Multiply, PI / 180.0),
            (_, "FRACTPART") => graph.call(Function::Remainder, &[operand, Id::ONE]),
            (_, "NOT") => graph.op(Op::Not, &[operand]),
            _ => graph.op(Op::Negate, &[operand]),
        }
    }

    fn binary(&mut self, start: u32, end: u32, left: Id, operator: &str, right: Id) -> Id {
        let logical = LOGICAL.iter().find(|known| known.0 == operator);
        self.is_logical = logical.is_some();
        let graph = self.at(start, end);
        let op = match (logical, operator) {
            (Some(known), "GT" | "GE") => return graph.binary(right, known.1, left),
            (Some(known), _) => known.1,
            (_, "+") => Op::Add,
            (_, "-") => Op::Subtract,
            (_, "*") => Op::Multiply,
            (_, "/") => return self.quotient(left, right),
            (_, "^") => Op::Call(Function::Power),
            (_, "MIN") => Op::Min,
            (_, "MAX") => Op::Max,
            (_, "ATAN2") => Op::Call(Function::Angle),
            (_, "REM") => Op::Call(Function::Remainder),
            _ => {
                let multiples = graph.binary(left, Op::Divide, right);
                let whole = graph.call(Function::Round, &[multiples]);
                return graph.binary(whole, Op::Multiply, right);
            }
        };
        graph.binary(left, op, right)
    }
}
