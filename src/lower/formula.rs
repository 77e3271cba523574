//! Calls of the deck's formulas.
//!
//! A formula is written out where it is called. One that recurses, or that would make the code too large, becomes a
//! function of the graph instead: an [`Instance`], of which there is one for each [`Signature`] of its arguments.

use super::locals::Bindings;
use super::{Callable, Lowerer, Value};
use crate::data::{Datum, Dimensions};
use crate::diagnostic::{Result, error};
use crate::ir::{FormulaId, Id, Kind, Site, Var};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, ExprKind, Formula, Generator, Unary};
use relmath_runtime::driver::contract::{ARGUMENT, STATE};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// After this many calls have been written out under one outermost call, the rest are made when the code runs.
const WRITTEN_OUT_CALLS: usize = 2000;
/// How many instances may be under construction, one inside another.
const INSTANCE_DEPTH: usize = 20_000;
/// How many closures and arrays one call's arguments may hold.
const SIGNATURE_PARTS: usize = 200;
/// How many of the calls that led to a mistake its message shows. A recursion would fill the screen.
const CALLS_SHOWN: usize = 8;
/// Through how many other formulas the guess at a result's kind looks. They may call each other in a circle.
const GUESS_DEPTH: usize = 4;

/// A description of a call that leaves out its numbers, so that calls with the same one can share their code.
type Signature = Vec<Part>;

/// One entry of a [`Signature`].
#[derive(Clone, PartialEq, Eq, Hash)]
enum Part {
    Number,
    Condition,
    Text,
    Array(Dimensions, Id),
    BuiltIn {
        name: Name,
        primes: usize,
    },
    Own(Name),
    Formula {
        formula: *const Formula,
        primes: usize,
    },
    Table {
        name: Name,
        order: usize,
        has_element: bool,
    },
    /// The number at this position is a system's independent variable.
    Variable(usize),
    /// The number at this position comes from a system's unknowns.
    Unknown(usize),
}

/// A formula as a function of the graph.
#[derive(Clone)]
struct Instance {
    function: FormulaId,
    gives_condition: bool,
    /// Which of the readings of tables so far are in its body.
    readings: Range<usize>,
}

/// The calls of formulas in progress, and the instances made so far.
#[derive(Default)]
pub(super) struct Calls {
    innermost: Option<Site>,
    active: Vec<Signature>,
    /// How many calls have been met under the present outermost one.
    written_out: usize,
    instances: FxHashMap<Signature, Instance>,
    instance_depth: usize,
    /// For each parameter of an instance that is a `Part::Variable` or a `Part::Unknown`, what was first passed for it.
    originals: FxHashMap<Id, Id>,
}

impl Calls {
    /// Where the formula in hand was called.
    pub fn innermost(&self) -> Option<Site> {
        self.innermost
    }

    /// Whether the body of some instance is still being lowered.
    pub fn is_inside_instance(&self) -> bool {
        self.instance_depth > 0
    }

    /// Makes later calls lower their formulas anew, since a name in them has changed from a constant to a load.
    pub fn forget_instances(&mut self) {
        self.instances.clear();
    }

    /// The same, unless an instance is under construction, which its own calls must go on finding.
    pub fn forget_finished_instances(&mut self) {
        if !self.is_inside_instance() {
            self.forget_instances();
        }
    }
}

/// Copies a value with each of its numbers passed through `each`, and adds its description to `signature`.
fn map_numbers(value: &Value, signature: &mut Signature, each: &mut dyn FnMut(Id) -> Id) -> Value {
    match value {
        Value::Number(id) => {
            signature.push(Part::Number);
            Value::Number(each(*id))
        }
        Value::Condition(id) => {
            signature.push(Part::Condition);
            Value::Condition(each(*id))
        }
        Value::Text(id) => {
            signature.push(Part::Text);
            Value::Text(each(*id))
        }
        Value::Array(dimensions, elements) => {
            signature.push(Part::Array(dimensions.clone(), *elements));
            value.clone()
        }
        &Value::Function(Callable::BuiltIn { name, primes }) => {
            signature.push(Part::BuiltIn { name, primes });
            value.clone()
        }
        &Value::Function(Callable::Own(name)) => {
            signature.push(Part::Own(name));
            value.clone()
        }
        &Value::Function(Callable::Table { name, order, element }) => {
            signature.push(Part::Table { name, order, has_element: element.is_some() });
            Value::Function(Callable::Table { name, order, element: element.map(each) })
        }
        Value::Function(Callable::Formula { formula, captured, primes }) => {
            let captured = captured.iter().map(|(name, value)| (*name, map_numbers(value, signature, each))).collect();
            signature.push(Part::Formula { formula: Arc::as_ptr(formula), primes: *primes });
            Value::Function(Callable::Formula { formula: formula.clone(), captured, primes: *primes })
        }
    }
}

/// A call whose arguments have been lowered.
struct Call<'f> {
    formula: &'f Formula,
    bindings: Bindings,
    signature: Signature,
    /// The numbers in the bindings, which an instance takes as its arguments.
    numbers: Vec<Id>,
}

impl Lowerer<'_> {
    /// Whether the expression in hand is part of a formula.
    pub fn in_formula(&self) -> bool {
        self.calls.innermost.is_some()
    }

    /// Makes later calls lower their formulas anew, since the names in them have changed their meaning.
    pub fn forget_formulas(&mut self) {
        self.calls.forget_instances();
    }

    /// The independent variable or unknown that a recursive formula's parameter stands for; else the node itself.
    pub fn original(&self, id: Id) -> Id {
        self.calls.originals.get(&id).copied().unwrap_or(id)
    }

    /// The value of a formula whose parameters and captured names have these values.
    pub(super) fn call_formula(&mut self, formula: &Formula, bindings: Bindings, span: Span) -> Result<Value> {
        let mut signature = vec![Part::Formula { formula, primes: 0 }];
        let mut numbers = Vec::new();
        for (_, value) in &bindings {
            map_numbers(value, &mut signature, &mut |id| {
                numbers.push(id);
                id
            });
        }
        if signature.len() > SIGNATURE_PARTS + bindings.len() || self.calls.instance_depth > INSTANCE_DEPTH {
            return Err(error(span, "this recursion passes ever larger functions as arguments, past the limit"));
        }
        self.check_size(span)?;
        signature.extend(self.parts_of_system(&numbers));
        self.calls.written_out = if self.calls.active.is_empty() { 0 } else { self.calls.written_out + 1 };
        let is_written_out = self.calls.written_out < WRITTEN_OUT_CALLS && !self.calls.active.contains(&signature);
        let call = Call { formula, bindings, signature, numbers };
        let result = self.with_call_site(span, |this| if is_written_out { this.body(call) } else { this.invoke(call) });
        match result {
            Err(fault) if self.calls.active.len() < CALLS_SHOWN => Err(fault.also(span, "in this call")),
            result => result,
        }
    }

    /// Does `work` so that a failure of its nodes names this call too.
    fn with_call_site<T>(&mut self, span: Span, work: impl FnOnce(&mut Self) -> T) -> T {
        let site = self.program.graph.new_site(span, self.calls.innermost);
        let outer = self.calls.innermost.replace(site);
        let result = work(self);
        self.calls.innermost = outer;
        result
    }

    /// Does `work` as the body of an instance, which may run any number of times.
    fn inside_instance<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.calls.instance_depth += 1;
        let result = self.conditionally(work);
        self.calls.instance_depth -= 1;
        result
    }

    /// Which arguments are a system's variable or unknowns. A recursive formula must know that, to read `Y(T)`.
    fn parts_of_system(&mut self, arguments: &[Id]) -> Vec<Part> {
        let mut parts = Vec::new();
        if self.context.is_none() || self.is_in_procedure() {
            return parts;
        }
        let variable = self.graph().cell(ARGUMENT);
        for (position, &argument) in arguments.iter().enumerate() {
            let original = self.original(argument);
            if original == variable {
                parts.push(Part::Variable(position));
            } else if self.program.graph.kind(original) == Kind::Load(STATE) {
                parts.push(Part::Unknown(position));
            }
        }
        parts
    }

    /// Writes a call out.
    fn body(&mut self, call: Call) -> Result<Value> {
        self.calls.active.push(call.signature);
        let result = self.without_locals(|this| this.with_locals(call.bindings, |this| this.value(&call.formula.body)));
        self.calls.active.pop();
        result
    }

    /// Leaves a call to be made when the code runs.
    fn invoke(&mut self, call: Call) -> Result<Value> {
        let shared = self.variables_of_arrays(&call.signature);
        let mut arguments = call.numbers.clone();
        let instance = match self.calls.instances.get(&call.signature) {
            Some(known) => {
                self.deck.repeat_readings(known.readings.clone());
                known.clone()
            }
            None => self.new_instance(call, &shared)?,
        };
        let graph = &mut self.program.graph;
        arguments.extend(shared.into_iter().map(|var| graph.var(var)));
        graph.site = self.calls.innermost;
        let result = graph.invoke(instance.function, &arguments);
        Ok(if instance.gives_condition { Value::Condition(result) } else { Value::Number(result) })
    }

    /// The variables on which the arrays among some arguments depend. An instance takes them as further arguments.
    fn variables_of_arrays(&mut self, signature: &[Part]) -> Vec<Var> {
        let element = self.element_var();
        let mut variables = Vec::new();
        for part in signature {
            if let Part::Array(_, elements) = part {
                variables.extend(self.program.graph.free_vars(*elements).iter().filter(|&&var| var != element));
            }
        }
        variables.sort();
        variables.dedup();
        variables
    }

    fn new_instance(&mut self, mut call: Call, shared: &[Var]) -> Result<Instance> {
        let function = self.begin_function(&mut call, shared);
        let signature = call.signature.clone();
        let span = call.formula.body.span;
        // The calls in its own body find this entry.
        let guess = self.looks_like_condition(&call.formula.body, &call.bindings, GUESS_DEPTH);
        self.calls.instances.insert(signature.clone(), Instance { function, gives_condition: guess, readings: 0..0 });
        let earlier_readings = self.deck.readings().len();
        let result = self.inside_instance(|this| this.body(call));
        let fault = match result {
            Ok(ref value @ (Value::Number(body) | Value::Condition(body))) if !self.is_vector(body) => {
                self.graph().end_formula(function, body);
                let instance = Instance {
                    function,
                    gives_condition: matches!(value, Value::Condition(_)),
                    readings: earlier_readings..self.deck.readings().len(),
                };
                self.calls.instances.insert(signature, instance.clone());
                return Ok(instance);
            }
            Ok(_) => error(span, "a recursive formula must give a number or a condition"),
            Err(fault) => fault,
        };
        let failure = self.graph().fail(fault.clone(), Id::ZERO);
        self.graph().end_formula(function, failure);
        Err(fault)
    }

    /// Starts a function of the graph, and puts its parameters in the place of the numbers in the call's bindings.
    fn begin_function(&mut self, call: &mut Call, shared: &[Var]) -> FormulaId {
        let graph = &mut self.program.graph;
        let mut parameters = Vec::new();
        for (_, value) in &mut call.bindings {
            *value = map_numbers(value, &mut Vec::new(), &mut |_| {
                let (var, node) = graph.new_var();
                parameters.push(var);
                node
            });
        }
        let function = graph.begin_formula([&parameters, shared].concat());
        for part in &call.signature {
            if let Part::Variable(position) | Part::Unknown(position) = *part {
                let parameter = self.graph().var(parameters[position]);
                self.calls.originals.insert(parameter, self.original(call.numbers[position]));
            }
        }
        function
    }

    /// Guesses whether an expression is a condition, which a recursive call must know before its body is lowered.
    fn looks_like_condition(&self, expr: &Expr, bindings: &[(Name, Value)], depth: usize) -> bool {
        match &expr.kind {
            ExprKind::Relation(..)
            | ExprKind::Logic(..)
            | ExprKind::Unary(Unary::Not, _)
            | ExprKind::Generator(Generator::All | Generator::Some, ..) => true,
            ExprKind::Cases(cases, otherwise) => {
                cases.iter().any(|(_, value)| self.looks_like_condition(value, bindings, depth))
                    || self.looks_like_condition(otherwise, bindings, depth)
            }
            ExprKind::Reference(reference) => {
                let name = reference.name.name;
                if let Some((_, value)) = bindings.iter().rfind(|(bound, _)| *bound == name) {
                    return matches!(value, Value::Condition(_));
                }
                match self.names().get(&name) {
                    Some(Datum::Formula(formula)) => {
                        depth > 0 && self.looks_like_condition(&formula.body, &[], depth - 1)
                    }
                    _ => matches!(name.word(), "ALL" | "ANY" | "AND" | "OR"),
                }
            }
            _ => false,
        }
    }
}
