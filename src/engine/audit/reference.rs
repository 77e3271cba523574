//! A plain evaluator of unoptimised programs: it does what each statement and node says, in the order written.
//!
//! It shares nothing with the scheduler, the tapes or the engines. It uses none of the graph's summaries, fuses and
//! reorders nothing, and forgets every value at the end of the expression that needed it.

use crate::ir::{Effect, Graph, Id, Kind, Mode, Program, Reduction, Stmt, Var};
use crate::limits::deeper;
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::memory::Memory;
use std::collections::HashMap;

/// The program failed, as it is meant to at a bad subscript, say.
#[derive(Debug)]
pub struct Failed;

/// The world outside the program.
pub trait Outside {
    /// Answers an effect in an expression.
    fn answer(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> Result<f64, Failed>;
    /// Carries out an effect that is a statement.
    fn act(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> Result<(), Failed>;
}

enum Flow {
    Next,
    Leave,
    Return,
}

/// The values of the nodes of one expression, for one value of each variable.
type Known = HashMap<Id, f64>;

/// Runs routines on a memory of its own.
pub struct Evaluator<'a> {
    program: &'a Program,
    graph: &'a Graph,
    memory: &'a mut Memory,
    outside: &'a mut dyn Outside,
    mode: Mode,
    /// The counters and parameters that have values, innermost last.
    variables: Vec<(Var, f64)>,
}

/// Runs a routine on `memory`, and leaves the program's own memory alone.
pub fn run(program: &Program, routine: Routine, memory: &mut Memory, outside: &mut dyn Outside) -> Result<(), Failed> {
    let graph = &program.graph;
    Evaluator { program, graph, memory, outside, mode: Mode::Checked, variables: Vec::new() }.routine(routine)
}

fn identity(reduction: Reduction) -> f64 {
    match reduction {
        Reduction::Sum => 0.0,
        Reduction::Product => 1.0,
        Reduction::Max => f64::MIN,
        Reduction::Min => f64::MAX,
        Reduction::First => -1.0,
    }
}

fn combine(reduction: Reduction, total: f64, term: f64) -> f64 {
    match reduction {
        Reduction::Sum => total + term,
        Reduction::Product => total * term,
        Reduction::Max if total > term => total,
        Reduction::Min if total < term => total,
        Reduction::Max | Reduction::Min => term,
        Reduction::First => unreachable!("a search combines nothing"),
    }
}

impl Evaluator<'_> {
    fn routine(&mut self, routine: Routine) -> Result<(), Failed> {
        let body = self.program.body(routine);
        let outer = std::mem::replace(&mut self.mode, body.mode);
        self.block(&body.statements)?;
        self.mode = outer;
        Ok(())
    }

    fn block(&mut self, statements: &[Stmt]) -> Result<Flow, Failed> {
        for statement in statements {
            match deeper(|| self.statement(statement))? {
                Flow::Next => {}
                other => return Ok(other),
            }
        }
        Ok(Flow::Next)
    }

    fn statement(&mut self, statement: &Stmt) -> Result<Flow, Failed> {
        match statement {
            Stmt::Store { buffer, offset, value } => {
                let offset = self.expression(*offset)?;
                let value = self.expression(*value)?;
                self.memory[*buffer][place(offset)] = value;
            }
            Stmt::Evaluate(node) => {
                self.expression(*node)?;
            }
            Stmt::If { condition, then, otherwise } => {
                let holds = self.expression(*condition)? != 0.0;
                return self.block(if holds { then } else { otherwise });
            }
            Stmt::Loop { counter, count, body, fold, .. } => {
                let mut total = fold.map_or(0.0, |fold| identity(fold.reduction));
                for pass in 0..self.expression(*count)? as usize {
                    self.variables.push((*counter, pass as f64));
                    if let Flow::Return = self.block(body)? {
                        self.variables.pop();
                        return Ok(Flow::Return);
                    }
                    if let Some(fold) = fold {
                        total = combine(fold.reduction, total, self.expression(fold.term)?);
                    }
                    self.variables.pop();
                }
                if let Some(fold) = fold {
                    self.memory[fold.into] = self.checked(total)?;
                }
            }
            Stmt::Repeat(body) => loop {
                match self.block(body)? {
                    Flow::Next => {}
                    Flow::Leave => break,
                    Flow::Return => return Ok(Flow::Return),
                }
            },
            Stmt::Leave => return Ok(Flow::Leave),
            Stmt::Return => return Ok(Flow::Return),
            Stmt::Call { routine, aliases, .. } => {
                for &(alias, target) in aliases {
                    self.memory.bind(alias, target);
                }
                self.routine(*routine)?;
            }
            Stmt::Swap(a, b) => self.memory.swap(*a, *b),
            Stmt::Effect(node) => {
                let Kind::HostCall(effect) = self.graph.kind(*node) else { panic!("this effect is no host call") };
                let [a, b, _] = self.graph.operands(*node);
                let arguments = [self.expression(a)?, self.expression(b)?];
                self.outside.act(self.memory, effect, arguments)?;
            }
        }
        Ok(Flow::Next)
    }

    fn checked(&self, value: f64) -> Result<f64, Failed> {
        if self.mode == Mode::Checked && !value.is_finite() { Err(Failed) } else { Ok(value) }
    }

    fn expression(&mut self, root: Id) -> Result<f64, Failed> {
        self.value(root, &mut Known::new())
    }

    /// The value of an expression when some more variables have values.
    fn expression_with(&mut self, root: Id, variables: &[(Var, f64)]) -> Result<f64, Failed> {
        let outer = self.variables.len();
        self.variables.extend(variables);
        let value = self.expression(root);
        self.variables.truncate(outer);
        value
    }

    fn value(&mut self, id: Id, known: &mut Known) -> Result<f64, Failed> {
        if let Some(&value) = known.get(&id) {
            return Ok(value);
        }
        let value = deeper(|| self.node(id, known))?;
        known.insert(id, value);
        Ok(value)
    }

    fn node(&mut self, id: Id, known: &mut Known) -> Result<f64, Failed> {
        let [a, b, c] = self.graph.operands(id);
        match self.graph.kind(id) {
            Kind::Constant(bits) => Ok(f64::from_bits(bits)),
            Kind::Var(var) => Ok(self.variables.iter().rfind(|bound| bound.0 == var).expect("it is bound").1),
            Kind::Identity(_) => self.value(a, known),
            Kind::Load(buffer) => {
                let offset = self.value(a, known)?;
                Ok(self.memory[buffer][place(offset)])
            }
            Kind::Op(op) => {
                let result = op.apply([self.value(a, known)?, self.value(b, known)?, self.value(c, known)?]);
                if op.can_fail() { self.checked(result) } else { Ok(result) }
            }
            Kind::If => {
                let holds = self.value(a, known)? != 0.0;
                self.value(if holds { b } else { c }, known)
            }
            Kind::Reduce(reduction, counter) => {
                let mut total = identity(reduction);
                for pass in 0..self.value(a, known)? as usize {
                    let term = self.expression_with(b, &[(counter, pass as f64)])?;
                    if reduction != Reduction::First {
                        total = combine(reduction, total, term);
                    } else if term != 0.0 {
                        return Ok(pass as f64);
                    }
                }
                self.checked(total)
            }
            Kind::Index(extent) => {
                let subscript = self.value(a, known)?.round();
                if (1.0..=f64::from(extent)).contains(&subscript) { Ok(subscript - 1.0) } else { Err(Failed) }
            }
            Kind::Invoke(formula) => {
                let formula = self.graph.formula(formula);
                let mut parameters = Vec::new();
                for (&parameter, argument) in formula.parameters.iter().zip(self.graph.arguments(id)) {
                    parameters.push((parameter, self.value(argument, known)?));
                }
                self.expression_with(formula.body, &parameters)
            }
            Kind::HostCall(effect) => {
                let arguments = [self.value(a, known)?, self.value(b, known)?];
                self.outside.answer(self.memory, effect, arguments)
            }
            Kind::Fail(_) => Err(Failed),
            Kind::List => panic!("a list has no value"),
        }
    }
}

fn place(offset: f64) -> usize {
    assert!(offset >= 0.0 && offset.fract() == 0.0, "{offset} is no offset");
    offset as usize
}
