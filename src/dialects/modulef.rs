//! Modulef's function definitions, which are formulas of Fortran 77.
//!
//! A file is parsed into a small tree for each [`Definition`]. The `fun` command lowers a call of one to the IR, in
//! single or double precision. A deck that includes the file gets each rewritten as the text of a Relmath formula.

use super::tokens::{self, Token, Tokens};
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::engine::{Machine, NoHost, Stop};
use crate::ir::{Graph, Id, Mode, Op, Program};
use crate::limits::deeper;
use crate::name::Name;
use crate::output::digits::every_digit;
use crate::source::{File, Span};
use crate::syntax::ast::{Named, Statement};
use relmath_runtime::functions::Function;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/modulef.rs"
);

/// Fortran reads no further along a line.
const COLUMNS: usize = 72;
const EXPONENTS: [char; 4] = ['E', 'e', 'D', 'd'];
const MARKS: [&str; 10] = ["**", "=", ";", ",", "+", "-", "*", "/", "(", ")"];
/// Fortran 77's generic functions of one real argument, each with Relmath's name for it.
const UNARY: [(&str, &str); 19] = [
    ("ABS", "ABS"),
    ("SQRT", "SQRT"),
    ("EXP", "EXP"),
    ("LOG", "LN"),
    ("LOG10", "LOG10"),
    ("SIN", "SIN"),
    ("COS", "COS"),
    ("TAN", "TAN"),
    ("ASIN", "ASIN"),
    ("ACOS", "ACOS"),
    ("ATAN", "ATAN"),
    ("SINH", "SINH"),
    ("COSH", "COSH"),
    ("TANH", "TANH"),
    ("INT", "TRUNC"),
    ("AINT", "TRUNC"),
    ("NINT", "ROUND"),
    ("ANINT", "ROUND"),
    ("REAL", ""),
];
const BINARY: [&str; 6] = ["MOD", "SIGN", "DIM", "MAX", "MIN", "ATAN2"];

/// The top of a formula.
pub enum Node {
    Number(f64),
    Parameter(Name),
    /// A function or a sign, with its operands.
    Prefix(&'static str, Vec<Formula>),
    /// Operators of one precedence, each with the operand after it.
    Chain(Box<Formula>, Vec<(&'static str, Formula)>),
}

/// An expression, with its place and the depth of its tree.
pub struct Formula {
    span: Span,
    node: Node,
    depth: usize,
}

/// One function of a file.
pub struct Definition {
    name: Named,
    parameters: Vec<Named>,
    body: Formula,
}

impl Formula {
    fn new(span: Span, node: Node) -> Result<Formula> {
        if let Node::Prefix(name @ ("MOD" | "SIGN" | "DIM" | "ATAN2"), operands) = &node
            && operands.len() != 2
        {
            return Err(error(span, format!("{name} takes 2 operands, not {}", operands.len())));
        }
        let mut formula = Formula { span, node, depth: 0 };
        formula.depth = tokens::depth_over(span, formula.operands().into_iter().map(|operand| operand.depth))?;
        Ok(formula)
    }

    fn operands(&self) -> Vec<&Formula> {
        match &self.node {
            Node::Prefix(_, operands) => operands.iter().collect(),
            Node::Chain(first, rest) => [&**first].into_iter().chain(rest.iter().map(|link| &link.1)).collect(),
            _ => Vec::new(),
        }
    }

    /// Refuses any name that is not among the parameters.
    fn check(&self, parameters: &[Named]) -> Result<()> {
        match self.node {
            Node::Parameter(name) if parameters.iter().all(|parameter| parameter.name != name) => {
                let names = parameters
                    .iter()
                    .map(|parameter| parameter.name.text())
                    .chain(UNARY.map(|function| function.0.into()));
                Err(error(self.span, format!("{name} is not a parameter")).suggest(name.text(), names))
            }
            _ => {
                for operand in self.operands() {
                    deeper(|| operand.check(parameters))?;
                }
                Ok(())
            }
        }
    }

    /// The formula's node, given those of its parameters. With `single`, each result is rounded to single precision.
    fn lower(&self, graph: &mut Graph, arguments: &[(Name, Id)], single: bool) -> Id {
        let operands: Vec<Id> =
            deeper(|| self.operands().into_iter().map(|operand| operand.lower(graph, arguments, single)).collect());
        graph.site = Some(graph.new_site(self.span, None));
        let round = |graph: &mut Graph, id: Id| if single { graph.call(Function::Single, &[id]) } else { id };
        let result = match (&self.node, &operands[..]) {
            (Node::Number(value), _) => graph.constant(*value),
            (Node::Parameter(name), _) => {
                arguments.iter().find(|argument| argument.0 == *name).expect("the formula was checked").1
            }
            (Node::Chain(_, links), _) => links.iter().zip(&operands[1..]).fold(operands[0], |left, (link, &right)| {
                let op = match link.0 {
                    "+" => Op::Add,
                    "-" => Op::Subtract,
                    "*" => Op::Multiply,
                    "/" => Op::Divide,
                    _ => Op::Call(Function::Power),
                };
                let result = graph.binary(left, op, right);
                round(graph, result)
            }),
            (Node::Prefix("-", _), _) => graph.op(Op::Negate, &operands),
            (Node::Prefix("MOD", _), _) => graph.call(Function::Remainder, &operands),
            (Node::Prefix("ATAN2", _), &[y, x]) => graph.call(Function::Angle, &[x, y]),
            (Node::Prefix("DIM", _), &[a, b]) => {
                let excess = graph.binary(a, Op::Subtract, b);
                graph.binary(excess, Op::Max, Id::ZERO)
            }
            (Node::Prefix("SIGN", _), &[a, b]) => {
                let size = graph.call(Function::Abs, &[a]);
                let is_negative = graph.binary(b, Op::Less, Id::ZERO);
                let negative = graph.op(Op::Negate, &[size]);
                graph.op(Op::Select, &[is_negative, negative, size])
            }
            (Node::Prefix(name @ ("MAX" | "MIN"), _), _) => operands[1..].iter().fold(operands[0], |best, &next| {
                graph.binary(best, if *name == "MAX" { Op::Max } else { Op::Min }, next)
            }),
            (Node::Prefix(name, _), _) => Function::named(relmath_name(name))
                .next()
                .map_or(operands[0], |function| graph.call(function, &operands)),
        };
        round(graph, result)
    }

    /// The formula as Relmath text.
    fn as_relmath(&self) -> String {
        let operands: Vec<String> = deeper(|| self.operands().into_iter().map(Formula::as_relmath).collect());
        match (&self.node, &operands[..]) {
            (Node::Number(value), _) => every_digit(*value),
            (Node::Parameter(name), _) => parameter_name(*name),
            (Node::Chain(_, links), _) if links[0].0 == "**" => {
                operands[1..].iter().fold(operands[0].clone(), |base, exponent| format!("({base}**{exponent})"))
            }
            (Node::Chain(_, links), _) => format!(
                "({}{})",
                operands[0],
                links
                    .iter()
                    .zip(&operands[1..])
                    .map(|(link, right)| format!(" {} {right}", link.0))
                    .collect::<String>()
            ),
            (Node::Prefix("-", _), [a]) => format!("(-{a})"),
            (Node::Prefix("MOD", _), [a, b]) => format!("REM({a}, {b})"),
            (Node::Prefix("ATAN2", _), [y, x]) => format!("ATAN({x}, {y})"),
            (Node::Prefix("DIM", _), [a, b]) => format!("MAX({a} - {b}, 0)"),
            (Node::Prefix("SIGN", _), [a, b]) => format!("(ABS({a})*(1 IF {b} >= 0, ELSE -1))"),
            (Node::Prefix(name, _), _) => format!("{}({})", relmath_name(name), operands.join(", ")),
        }
    }
}

fn relmath_name(name: &'static str) -> &'static str {
    UNARY.iter().find(|function| function.0 == name).map_or(name, |function| function.1)
}

/// A parameter's name in Relmath text. The dollar signs keep it from being taken for one of Relmath's words.
fn parameter_name(name: Name) -> String {
    format!("{}{name}$", if name.text().starts_with('_') { "P$" } else { "" })
}

fn word(text: &str) -> Token {
    let name = Name::upper(text);
    if let Some(function) = UNARY.iter().find(|function| function.0 == name.text()) {
        Token::Unary(function.0)
    } else if let Some(function) = BINARY.iter().find(|&&function| function == name.text()) {
        Token::Binary(function)
    } else {
        Token::Name(name)
    }
}

/// The definitions of a file. Text beyond column 72, and a second definition of a name, add to `warnings`.
pub fn definitions(file: File, warnings: &mut Vec<Diagnostic>) -> Result<Vec<Definition>> {
    let definitions = read(file, warnings)?;
    let mut seen = rustc_hash::FxHashMap::default();
    for Named { name, span } in definitions.iter().map(|definition| definition.name) {
        if let Some(first) = seen.insert(name, span) {
            let warning = error(span, format!("this replaces an earlier {name}")).also(first, "defined here");
            warnings.push(warning.into_warning());
        }
    }
    Ok(definitions)
}

fn read(file: File, warnings: &mut Vec<Diagnostic>) -> Result<Vec<Definition>> {
    let mut all = Tokens::new();
    let mut start = 0;
    for line in file.text().split_inclusive('\n') {
        let code = line.split("--").next().unwrap_or_default().trim_end();
        let cut = code.char_indices().nth(COLUMNS).map_or(code.len(), |(at, _)| at);
        if cut < code.len() {
            let beyond = file.span(start + cut..start + code.len());
            warnings.push(error(beyond, "this text lies beyond column 72, and is ignored").into_warning());
        }
        tokens::scan(file.span(start..start + cut), &MARKS, &EXPONENTS, &word, &mut all)?;
        start += line.len();
    }
    let definitions =
        grammar::DefinitionsParser::new().parse(file, all).map_err(|fault| tokens::explain(file, fault))?;
    for Definition { parameters, body, .. } in &definitions {
        let mut seen = rustc_hash::FxHashSet::default();
        if let Some(repeated) = parameters.iter().find(|parameter| !seen.insert(parameter.name)) {
            return Err(error(repeated.span, format!("two parameters are named {}", repeated.name)));
        }
        body.check(parameters)?;
    }
    Ok(definitions)
}

/// The value of a call such as `F(1,2)`, in the fewest digits that read back the same.
pub fn evaluate(definitions: &[Definition], call: &str, single: bool) -> Result<String> {
    let file = File::free("<call>", call);
    let mut all = Tokens::new();
    tokens::scan(file.span(0..call.len()), &MARKS, &EXPONENTS, &word, &mut all)?;
    let (Named { name, span }, arguments) =
        grammar::CallParser::new().parse(file, all).map_err(|fault| tokens::explain(file, fault))?;
    let unknown = || {
        error(span, format!("no function is named {name}"))
            .suggest(name.text(), definitions.iter().map(|definition| definition.name.name.text()))
    };
    let definition = definitions.iter().rfind(|definition| definition.name.name == name).ok_or_else(unknown)?;
    if arguments.len() != definition.parameters.len() {
        return Err(error(
            span,
            format!("{name} takes {}, not {}", counted(definition.parameters.len(), "argument"), arguments.len()),
        ));
    }
    for argument in &arguments {
        argument.check(&[])?;
    }
    let mut program = Program::default();
    let cell = program.new_cell();
    let graph = &mut program.graph;
    let bound: Vec<(Name, Id)> = definition
        .parameters
        .iter()
        .zip(&arguments)
        .map(|(parameter, argument)| (parameter.name, argument.lower(graph, &[], single)))
        .collect();
    let result = definition.body.lower(graph, &bound, single);
    let store = graph.store(cell, result);
    let routine = program.routine(vec![store], Mode::Checked);
    let mut machine = Machine::new(program, Stop::default());
    machine.execute(routine, &mut NoHost).map_err(|fault| fault.note(format!("in the call {call}")))?;
    let value = machine.program.memory[cell];
    // The shortest digits of a single, read as a double, are that double's shortest too.
    Ok(every_digit(if single { (value as f32).to_string().parse().unwrap_or(value) } else { value }))
}

/// The definitions of a file, as statements of a deck.
pub(super) fn as_statements(file: File) -> Result<Vec<Statement>> {
    let mut lost = Vec::new();
    let mut text = String::new();
    let definitions = read(file, &mut lost);
    // A deck has no way to warn while it is read, and must not lose text in silence.
    if let Some(lost) = lost.pop() {
        return Err(lost.into_error().help("break the line before column 72"));
    }
    let definitions = definitions?;
    let bodies: Vec<String> = definitions.iter().map(|definition| definition.body.as_relmath()).collect();
    let used: rustc_hash::FxHashSet<&str> =
        bodies.iter().flat_map(|body| body.split(|c| !crate::syntax::lexer::continues_name(c))).collect();
    let mut counted_to = 0;
    let mut line = 0;
    let mut written = 0;
    for (Definition { name, parameters, .. }, body) in definitions.iter().zip(&bodies) {
        if used.contains(&*name.name.text()) {
            return Err(error(
                name.span,
                format!("in a deck, this would hide the {} that the file's formulas need", name.name),
            )
            .help("give it another name"));
        }
        // No deck could name such a function.
        if name.name.text().starts_with('_') {
            continue;
        }
        // Each formula stands on the line of its definition, so that messages point there.
        line += file.text()[counted_to..name.span.start as usize].matches('\n').count();
        text += &"\n".repeat(line.saturating_sub(written));
        counted_to = name.span.start as usize;
        written = line.max(written) + 1;
        text += &format!(
            "{}({}) = {}\n",
            name.name,
            parameters.iter().map(|parameter| parameter_name(parameter.name)).collect::<Vec<_>>().join(", "),
            body
        );
    }
    crate::syntax::parse(File::free(&file.name(), &text), &mut Default::default(), |_| None)
        .map_err(|mut errors| errors.list.remove(0))
}
