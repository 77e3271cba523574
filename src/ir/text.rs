//! Shows a tape as text, one instruction a line, for `--emit tape`.
//!
//! Registers are numbered in the order in which they appear, and constants are written in place.

use super::tape::{Address, Instr, Reg, Tape, Unit};
use super::{Effect, Mode, Op, Program};
use crate::limits::deeper;
use relmath_runtime::driver::contract::{CELL_NAMES, CONTROL, RESULTS, ROWS, SLOPE, STATE};
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashMap;

impl Program {
    /// What to call a routine or a formula, in its heading and where it is called.
    pub fn title(&self, unit: Unit) -> String {
        match unit {
            Unit::Routine(routine) if self.body(routine).title.is_empty() => format!("piece {}", routine.0),
            Unit::Routine(routine) => self.body(routine).title.clone(),
            Unit::Formula(formula, Mode::Fast) => format!("formula {}", formula.0 + 1),
            Unit::Formula(formula, Mode::Unfused) => format!("formula {}, unfused", formula.0 + 1),
            Unit::Formula(formula, Mode::Checked) => format!("formula {}, checked", formula.0 + 1),
        }
    }
}

impl Tape {
    /// The tape as lines of text.
    pub fn text(&self, program: &Program) -> String {
        let mut writer = Writer { program, tape: self, numbers: FxHashMap::default(), depth: 0, text: String::new() };
        if !self.parameters.is_empty() {
            let parameters = writer.list(&self.parameters);
            writer.line(&format!("parameters {parameters}"));
        }
        writer.block(&self.code);
        writer.text
    }
}

struct Writer<'a> {
    program: &'a Program,
    tape: &'a Tape,
    /// The number shown for each register met so far.
    numbers: FxHashMap<Reg, usize>,
    depth: usize,
    text: String,
}

impl Writer<'_> {
    fn line(&mut self, line: &str) {
        self.text += &format!("{}{line}\n", "  ".repeat(self.depth));
    }

    fn block(&mut self, code: &[Instr]) {
        for instr in code {
            self.instruction(instr);
        }
    }

    fn indented(&mut self, heading: &str, code: &[Instr]) {
        self.line(heading);
        self.depth += 1;
        deeper(|| self.block(code));
        self.depth -= 1;
    }

    fn register(&mut self, register: Reg) -> String {
        if let Some(constant) = self.tape.constants[register.index()] {
            return format!("{constant:?}").trim_end_matches(".0").to_owned();
        }
        let next = self.numbers.len() + 1;
        format!("r{}", self.numbers.entry(register).or_insert(next))
    }

    fn list(&mut self, registers: &[Reg]) -> String {
        registers.iter().map(|&register| self.register(register)).collect::<Vec<_>>().join(", ")
    }

    fn buffer(&self, buffer: Buffer) -> String {
        match buffer {
            CONTROL => "control".to_owned(),
            STATE => "z".to_owned(),
            SLOPE => "z'".to_owned(),
            ROWS => "rows".to_owned(),
            RESULTS => "results".to_owned(),
            _ if buffer == self.program.cells() => "scalars".to_owned(),
            _ => format!("v{}", buffer.0),
        }
    }

    fn address(&mut self, at: &Address) -> String {
        if let Some(cell) = at.cell()
            && cell.buffer == CONTROL
            && let Some(name) = CELL_NAMES.get(cell.offset)
        {
            return name.to_lowercase();
        }
        let mut terms = Vec::new();
        for &(register, stride) in &at.offset.terms {
            let register = self.register(register);
            terms.push(if stride == 1 { register } else { format!("{stride}*{register}") });
        }
        if terms.is_empty() || at.offset.constant != 0 {
            terms.push(at.offset.constant.to_string());
        }
        format!("{}[{}]", self.buffer(at.buffer), terms.join(" + ").replace("+ -", "- "))
    }

    fn operation(&mut self, op: Op, operands: &[Reg]) -> String {
        let sign = match op {
            Op::Add => "+",
            Op::Subtract => "-",
            Op::Multiply => "*",
            Op::Divide => "/",
            Op::Less => "<",
            Op::LessOrEqual => "<=",
            Op::Equal => "==",
            Op::Unequal => "!=",
            Op::And => "and",
            Op::Or => "or",
            Op::Negate => return format!("-{}", self.list(operands)),
            Op::Not => return format!("not {}", self.list(operands)),
            Op::MultiplyAdd => return format!("fma({})", self.list(operands)),
            Op::Call(function) => return format!("{function:?}({})", self.list(operands)).to_lowercase(),
            Op::Min | Op::Max | Op::Select => return format!("{op:?}({})", self.list(operands)).to_lowercase(),
        };
        format!("{} {sign} {}", self.register(operands[0]), self.register(operands[1]))
    }

    fn effect(&mut self, effect: Effect, arguments: &[Reg; 2]) -> String {
        let [a, b] = arguments.map(|argument| self.register(argument));
        match effect {
            Effect::Lookup { table, order } => format!("read table{table}{}[{a}] at {b}", "'".repeat(order as usize)),
            Effect::Error { table, order } => {
                format!("the error of derivative {order} of table{table}, in {b} elements from {a}")
            }
            Effect::Interval { table } => format!("count the breaks of table{table} up to {a}"),
            Effect::Past { order, .. } => format!("read z{}[{a}] at {b}", "'".repeat(order as usize)),
            Effect::Breaks => format!("count the breaks of the solution up to {a}"),
            Effect::Quadrature(request) => format!("integrate: {request:?} {a}, {b}"),
            Effect::Item(_) => format!("print {a}"),
            Effect::EndLine => "end the line".to_owned(),
            Effect::Pass => "begin a pass of the plot".to_owned(),
            Effect::Skip => format!("skip {a} lines"),
            Effect::Eject => "eject the page".to_owned(),
            Effect::Residual => format!("residual {a}, of sides up to {b}"),
            Effect::Place => format!("entry at row {a}, column {b}"),
            Effect::SolveShifted(buffer) => format!("solve (I - {a}*J) x = {} in place", self.buffer(buffer)),
            Effect::BeginIteration => "start from the last highest derivatives".to_owned(),
            Effect::Iterate => "improve the highest derivatives".to_owned(),
            Effect::SolveMass(buffer) => format!("solve M x = {} in place", self.buffer(buffer)),
            Effect::Interpret(piece) => format!("interpret piece {piece}"),
            Effect::Custom(request) => format!("request {request} with {a}, {b}"),
        }
    }

    fn instruction(&mut self, instr: &Instr) {
        let line = match instr {
            Instr::Op { to, op, operands } => {
                format!("{} = {}", self.register(*to), self.operation(*op, &operands[..op.arity()]))
            }
            Instr::Move { to, from } => format!("{} = {}", self.register(*to), self.register(*from)),
            Instr::Fold { to, op, term } => format!("{} = {}", self.register(*to), self.operation(*op, &[*to, *term])),
            Instr::Load { to, at } => format!("{} = {}", self.register(*to), self.address(at)),
            Instr::Store { at, from } => format!("{} = {}", self.address(at), self.register(*from)),
            Instr::Check { value, .. } => format!("check that {} is finite", self.register(*value)),
            Instr::BoundsTest { first, length } => format!("check room for {length} at {}", self.address(first)),
            Instr::Index { to, subscript, extent, .. } => {
                format!("{} = offset of subscript {} in 1 to {extent}", self.register(*to), self.register(*subscript))
            }
            Instr::If { condition, then, otherwise } if then.is_empty() => {
                let heading = format!("unless {}", self.register(*condition));
                return self.indented(&heading, otherwise);
            }
            Instr::If { condition, then, otherwise } => {
                let heading = format!("if {}", self.register(*condition));
                self.indented(&heading, then);
                if !otherwise.is_empty() {
                    self.indented("else", otherwise);
                }
                return;
            }
            Instr::Loop { counter, count, body, independent } => {
                let order = if *independent { ", in any order" } else { "" };
                let heading = format!("for {} below {}{order}", self.register(*counter), self.register(*count));
                return self.indented(&heading, body);
            }
            Instr::Repeat(body) => return self.indented("repeat", body),
            Instr::Leave => "leave the loop".to_owned(),
            Instr::Call { unit: unit @ Unit::Routine(_), .. } => format!("call {}", self.program.title(*unit)),
            Instr::Call { to, unit, arguments, .. } => {
                format!("{} = call {} ({})", self.register(*to), self.program.title(*unit), self.list(arguments))
            }
            Instr::Bind { alias, target } => format!("let {} be {}", self.buffer(*alias), self.buffer(*target)),
            Instr::Swap(a, b) => format!("swap {}, {}", self.buffer(*a), self.buffer(*b)),
            Instr::Effect { to, effect, arguments, .. } => match effect {
                Effect::Quadrature(_)
                | Effect::Lookup { .. }
                | Effect::Interval { .. }
                | Effect::Past { .. }
                | Effect::Breaks
                | Effect::Error { .. }
                | Effect::Custom(_) => {
                    format!("{} = {}", self.register(*to), self.effect(*effect, arguments))
                }
                _ => self.effect(*effect, arguments),
            },
            Instr::Fail { .. } => "fail".to_owned(),
            Instr::Return(Reg::ZERO) if self.tape.parameters.is_empty() => "return".to_owned(),
            Instr::Return(result) => format!("return {}", self.register(*result)),
        };
        self.line(&line);
    }
}
