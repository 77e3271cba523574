//! Lowers the blocks of a model, each to one routine.

use super::expression::Builder;
use super::logical::{Source, Sources};
use super::model::{Bound, Model, Space, SystemVariable, timer, timer_state};
use super::question::Question;
use super::reader::Element;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Graph, Id, Kind, Mode, Op, Program, Stmt};
use crate::limits::deeper;
use crate::source::Span;
use crate::text::Text;
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Cell;

/// How far the lowering of a block has got. A call of one that has only started is recursive.
#[derive(Clone, Copy)]
enum Progress {
    Waiting,
    Started,
    Done(Routine),
}

/// Lowers blocks as they are called for, and gathers what the stepper must know of them.
pub struct Blocks<'m> {
    pub program: Program,
    model: &'m Model,
    /// Each block with its structure's name.
    blocks: Vec<(Text, &'m Element)>,
    progress: Vec<Progress>,
    pub warnings: Vec<Diagnostic>,
    /// The text of each `message` statement.
    pub messages: Vec<Span>,
    /// For each `onjustchanged`: the variable, and where the value that it last saw is kept.
    pub watched: Vec<(usize, Cell)>,
    /// Where each variable is first assigned.
    pub assignments: Vec<Option<Span>>,
    /// What each variable is assigned.
    pub sources: Sources,
}

impl<'m> Blocks<'m> {
    /// Prepares to lower these blocks, each of which comes with its structure's name.
    pub fn new(program: Program, model: &'m Model, blocks: Vec<(Text, &'m Element)>) -> Blocks<'m> {
        Blocks {
            program,
            model,
            progress: vec![Progress::Waiting; blocks.len()],
            blocks,
            warnings: Vec::new(),
            messages: Vec::new(),
            watched: Vec::new(),
            assignments: vec![None; model.slots.len()],
            sources: Sources::declared(model),
        }
    }

    fn graph(&mut self) -> &mut Graph {
        &mut self.program.graph
    }

    /// The routine of a block, which is lowered with all that it calls.
    pub fn routine(&mut self, structure: &str, name: Span) -> Result<Routine> {
        let number = self.model.require(Space::Block, structure, name)?;
        self.block(number, name)
    }

    fn block(&mut self, number: usize, call: Span) -> Result<Routine> {
        let (structure, block) = self.blocks[number].clone();
        match self.progress[number] {
            Progress::Done(routine) => return Ok(routine),
            Progress::Started => {
                return Err(error(call, format!("this call of {} is recursive", call.text()))
                    .also(block.name()?, "that block leads to it"));
            }
            Progress::Waiting => self.progress[number] = Progress::Started,
        }
        let code = self.statements(&structure, block)?;
        let routine = self.program.routine(code, Mode::Unfused);
        self.progress[number] = Progress::Done(routine);
        Ok(routine)
    }

    fn expression(&mut self, structure: &str, element: &Element) -> Result<(Id, Source)> {
        let file =
            element.text.first().ok_or_else(|| error(element.span, format!("this <{}> is empty", element.tag)))?.file;
        let mut builder = Builder {
            graph: &mut self.program.graph,
            model: self.model,
            structure,
            warnings: &mut self.warnings,
            file,
            is_logical: false,
        };
        let value = builder.lower(&element.text)?;
        Ok((value, Source::of(&element.text, builder.is_logical, structure, self.model)))
    }

    /// The node of the expression in an element's child.
    fn part(&mut self, structure: &str, element: &Element, tag: &str) -> Result<Id> {
        Ok(self.expression(structure, element.required(tag)?)?.0)
    }

    fn statements(&mut self, structure: &str, parent: &Element) -> Result<Vec<Stmt>> {
        let mut code = Vec::new();
        for element in parent.children.iter().filter(|child| !matches!(child.tag.as_str(), "name" | "test")) {
            code.extend(deeper(|| self.statement(structure, element))?);
        }
        Ok(code)
    }

    /// Lowers what needs a name. If that does not exist, the statement fails when it is reached.
    fn with_name(
        &mut self,
        space: Space,
        structure: &str,
        name: Span,
        lower: impl FnOnce(&mut Self, usize) -> Result<Vec<Stmt>>,
    ) -> Result<Vec<Stmt>> {
        match self.model.require(space, structure, name) {
            Ok(number) => lower(self, number),
            Err(unknown) => {
                self.warnings.push(unknown.clone());
                Ok(vec![Stmt::Evaluate(self.graph().fail(unknown, Id::ZERO))])
            }
        }
    }

    fn assign(&mut self, structure: &str, name: Span, (value, source): (Id, Source)) -> Result<Vec<Stmt>> {
        self.with_name(Space::Variable, structure, name, |this, slot| {
            this.assignments[slot].get_or_insert(name);
            this.sources.add(slot, source);
            Ok(vec![this.program.graph.store(this.model.values.cell(slot), value)])
        })
    }

    fn read(&mut self, slot: usize) -> Id {
        self.program.graph.cell(self.model.values.cell(slot))
    }

    fn statement(&mut self, structure: &str, element: &Element) -> Result<Vec<Stmt>> {
        Ok(match element.tag.as_str() {
            "def" => {
                let value = self.expression(structure, element.required("val")?)?;
                self.assign(structure, element.name()?, value)?
            }
            "conditional" => {
                let condition = self.part(structure, element, "test")?;
                let mut arm = |tag| match element.child(tag) {
                    Some(value) => self
                        .expression(structure, value)
                        .and_then(|value| self.assign(structure, element.name()?, value)),
                    None => Ok(Vec::new()),
                };
                vec![Stmt::If { condition, then: arm("true")?, otherwise: arm("false")? }]
            }
            "copy" => {
                let value = self.expression(structure, element.required("from")?)?;
                self.assign(structure, element.required("to")?.word()?, value)?
            }
            "if" | "andif" => {
                let condition = self.part(structure, element, "test")?;
                let mut arm = |tag| element.child(tag).map_or(Ok(Vec::new()), |arm| self.statements(structure, arm));
                vec![Stmt::If { condition, then: arm("true")?, otherwise: arm("false")? }]
            }
            "testcase" => {
                let cases: Vec<&Element> = element.all("case").collect();
                let mut otherwise = Vec::new();
                for case in cases.into_iter().rev() {
                    let condition = self.part(structure, case, "test")?;
                    let then = self.statements(structure, case)?;
                    otherwise = vec![Stmt::If { condition, then, otherwise }];
                }
                otherwise
            }
            "call" => self.with_name(Space::Block, structure, element.word()?, |this, number| {
                Ok(vec![Stmt::call(this.block(number, element.word()?)?)])
            })?,
            "exitblock" => vec![Stmt::Return],
            "stop" => vec![self.program.graph.set(self.model.values.cell(SystemVariable::Stopped as usize), 1.0)],
            "message" | "page" => {
                self.messages.push(element.text.first().copied().unwrap_or(element.span));
                vec![self.program.graph.effect(Question::Message(self.messages.len() - 1).effect(), &[])]
            }
            "implicitmath" => self.with_name(Space::Equation, structure, element.name()?, |this, number| {
                this.implicit(structure, element, number)
            })?,
            "timer" | "ontimedout" => self.with_name(Space::Variable, structure, element.name()?, |this, slot| {
                this.timer(structure, element, slot)
            })?,
            "onjustchanged" => self.with_name(Space::Variable, structure, element.name()?, |this, slot| {
                let seen = this.program.new_cell();
                let now = this.read(slot);
                this.watched.push((slot, seen));
                let before = this.graph().cell(seen);
                let body = [vec![this.graph().store(seen, now)], this.statements(structure, element)?].concat();
                Ok(vec![Stmt::when(this.graph().binary(now, Op::Unequal, before), body)])
            })?,
            other => {
                let known = [
                    "def",
                    "conditional",
                    "copy",
                    "if",
                    "andif",
                    "testcase",
                    "call",
                    "exitblock",
                    "implicitmath",
                    "timer",
                    "ontimedout",
                    "onjustchanged",
                    "message",
                ];
                return Err(error(element.span, format!("<{other}> is no kind of statement")).suggest(other, known));
            }
        })
    }

    /// Lowers a `timer` or an `ontimedout` statement.
    fn timer(&mut self, structure: &str, element: &Element, slot: usize) -> Result<Vec<Stmt>> {
        if !self.model.timers.contains(&slot) {
            return Err(error(element.name()?, format!("{} is not a <timervar>", element.name()?.text())));
        }
        let [value, state] = [slot, slot + 1].map(|slot| self.model.values.cell(slot));
        if element.tag == "ontimedout" {
            let now = self.read(slot + 1);
            let body = [vec![self.graph().set(state, timer::OFF)], self.statements(structure, element)?].concat();
            return Ok(vec![Stmt::when(self.graph().with(now, Op::Equal, timer::TIMED_OUT), body)]);
        }
        let mut code = Vec::new();
        if let Some(given) = element.child("val") {
            let (new, _) = self.expression(structure, given)?;
            code.push(self.graph().store(value, new));
        }
        if let Some(given) = element.child("state") {
            code.push(self.graph().set(state, timer_state(given)?));
        }
        Ok(code)
    }

    /// Lowers an `implicitmath` statement to a loop that tries guesses.
    fn implicit(&mut self, structure: &str, element: &Element, number: usize) -> Result<Vec<Stmt>> {
        /// Without an error limit, the two ends must agree to this share of their size.
        const CLOSE: f64 = 1e-9;
        let equation = &self.model.implicits[number];
        let body = self.statements(structure, element)?;
        let body = self.program.routine(body, Mode::Unfused);
        let bounds = equation.bounds.each_ref().map(|bound| match *bound {
            Bound::Fixed(value) => self.graph().constant(value),
            Bound::Variable(slot) => self.read(slot),
        });
        let [start, end] = [equation.start, equation.end].map(|slot| self.read(slot));
        let guess = self.model.values.cell(equation.start);
        let graph = &mut self.program.graph;
        graph.site = Some(graph.new_site(element.name()?, None));
        let gap = graph.binary(end, Op::Subtract, start);
        let size = graph.call(Function::Abs, &[start]);
        let limit = equation
            .error_limit
            .map(|limit| graph.constant(limit))
            .unwrap_or_else(|| graph.with(size, Op::Multiply, CLOSE));
        let miss = graph.call(Function::Abs, &[gap]);
        let agrees = graph.binary(miss, Op::LessOrEqual, limit);
        let next = graph.node(Kind::HostCall(Question::NextGuess(number).effect()), &[start, end]);
        let first = graph.node(Kind::HostCall(Question::FirstGuess(number).effect()), &[start]);
        let pass = vec![Stmt::call(body), Stmt::when(agrees, vec![Stmt::Leave]), graph.store(guess, next)];
        Ok(vec![
            graph.effect(Question::Bounds(number).effect(), &bounds),
            graph.store(guess, first),
            Stmt::Repeat(pass),
        ])
    }
}
