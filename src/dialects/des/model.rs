//! The declarations of a model: its variables, curves and equations. Each variable has a slot in one buffer.

use super::literals::{UNDEFINED, UNKNOWN, is_truth_value, literal};
use super::noise::Noise;
use super::reader::Element;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::source::Span;
use relmath_runtime::memory::Buffer;
use relmath_runtime::table::Hermite;
use rustc_hash::FxHashMap;

/// The kinds of thing that have names. Two of different kinds may share one.
#[derive(Clone, Copy, PartialEq)]
pub enum Space {
    Variable,
    Curve,
    Block,
    Equation,
}

/// The solver's own variables, which take the first slots in this order.
#[derive(Clone, Copy)]
pub enum SystemVariable {
    X,
    Dx,
    DefaultDx,
    InitialX,
    Random,
    Normal,
    Starting,
    SolutionInterval,
    DisplayInterval,
    /// Set by a `stop` statement.
    Stopped,
}
/// The name and the first value of each [`SystemVariable`], and of some that only models use.
const SYSTEM: [(&str, f64); 13] = [
    ("X", 0.0),
    ("Dx", UNDEFINED),
    ("DefaultDx", UNDEFINED),
    ("InitialX", 0.0),
    ("Random", 0.0),
    ("Normal", 0.0),
    ("Starting", 1.0),
    ("SolutionInterval", UNDEFINED),
    ("DisplayInterval", UNDEFINED),
    ("(stopped)", 0.0),
    ("StorageInterval", UNDEFINED),
    ("BreakFlag", 0.0),
    ("Pi", std::f64::consts::PI),
];

/// The states of a timer, as saved states number them.
pub mod timer {
    pub const OFF: f64 = 0.0;
    pub const UP: f64 = 1.0;
    pub const DOWN: f64 = 2.0;
    /// Until an `ontimedout` has seen it.
    pub const TIMED_OUT: f64 = 3.0;
}

/// How an integral is stepped. The numbers are slots.
pub enum Law {
    /// A block sets its slope.
    Plain,
    /// Its slope is `gain - loss * value`, and it is stepped implicitly.
    BackwardEuler { gain: usize, loss: usize },
    /// It follows `input` at a rate, and is stepped exactly.
    Delay { input: usize, rate: usize },
}

/// A variable that is integrated over time. `value`, `slope` and `longest_step` are slots.
pub struct Integral {
    pub span: Span,
    pub value: usize,
    pub slope: usize,
    pub longest_step: Option<usize>,
    pub error_limit: Option<f64>,
    pub law: Law,
}

/// One end of the range in which an implicit equation's solution is sought.
pub enum Bound {
    Fixed(f64),
    Variable(usize),
}

/// An equation that is solved by guessing the variable in slot `start` until a block gives `end` the same value.
pub struct Implicit {
    pub span: Span,
    pub start: usize,
    pub end: usize,
    pub error_limit: Option<f64>,
    pub bounds: [Bound; 2],
}

/// A function given by points with their slopes, in rising order of x.
pub struct Curve(Vec<Point>);

#[derive(Clone, Copy)]
struct Point {
    x: f64,
    y: f64,
    slope: f64,
}

impl Curve {
    /// A cubic between points, and a straight line beyond the ends.
    pub fn at(&self, x: f64) -> f64 {
        let after = self.0.partition_point(|point| point.x <= x);
        let from = self.0[after.saturating_sub(1)];
        let to = self.0[after.min(self.0.len() - 1)];
        if from.x == to.x {
            return from.y + from.slope * (x - from.x);
        }
        let length = to.x - from.x;
        Hermite { values: [from.y, to.y], slopes: [from.slope, to.slope], length }.value((x - from.x) / length)
    }
}

/// One variable, or the state of a timer.
pub struct Slot {
    /// As in `Structure.Variable`.
    pub name: String,
    /// Its value before any block has run.
    pub first: f64,
    /// Nothing for the solver's own.
    pub declaration: Option<Span>,
}

/// All that a model declares.
pub struct Model {
    /// Holds the value of each slot.
    pub values: Buffer,
    pub slots: Vec<Slot>,
    /// For each [`Space`], the number of each global name.
    names: [FxHashMap<String, usize>; 4],
    pub integrals: Vec<Integral>,
    pub implicits: Vec<Implicit>,
    pub curves: Vec<Curve>,
    /// The slot of each timer's value; its state is in the next.
    pub timers: Vec<usize>,
    pub noises: Vec<(usize, Noise)>,
    /// The slots whose change calls for the `parms` block.
    pub parameters: Vec<usize>,
    /// The slots whose first value is written as TRUE or FALSE.
    pub switches: Vec<usize>,
    /// For each variable that is declared twice.
    pub warnings: Vec<Diagnostic>,
}

/// The number that an element holds.
pub fn number(element: &Element) -> Result<f64> {
    let text: String = element.text.iter().map(|run| run.text().replace(char::is_whitespace, "")).collect();
    literal(&text).ok_or_else(|| {
        error(
            element.text.first().copied().unwrap_or(element.span),
            format!("this <{}> should hold a number", element.tag),
        )
    })
}

/// The number that an element's child holds, if it has that child.
pub fn optional_number(element: &Element, tag: &str) -> Result<Option<f64>> {
    element.child(tag).map(number).transpose()
}

/// The state of a timer that an element names.
pub fn timer_state(element: &Element) -> Result<f64> {
    match &*element.word()?.text() {
        "OFF" | "0" => Ok(timer::OFF),
        "UP" | "1" => Ok(timer::UP),
        "DOWN" | "2" => Ok(timer::DOWN),
        _ => Err(error(element.word()?, "a timer's state is UP, DOWN or OFF")),
    }
}

impl Model {
    /// A model with only the solver's own variables.
    pub fn new(values: Buffer) -> Model {
        let noises = vec![
            (SystemVariable::Random as usize, Noise::Uniform { low: -1.0, high: 1.0 }),
            (SystemVariable::Normal as usize, Noise::Normal { mean: 0.0, deviation: 1.0 }),
        ];
        let mut model = Model {
            values,
            slots: Vec::new(),
            names: Default::default(),
            integrals: Vec::new(),
            implicits: Vec::new(),
            curves: Vec::new(),
            timers: Vec::new(),
            noises,
            parameters: Vec::new(),
            switches: Vec::new(),
            warnings: Vec::new(),
        };
        for (name, value) in SYSTEM {
            model.slot(format!("System.{name}"), Some(value), None);
        }
        model
    }

    /// Finds or makes a variable.
    fn slot(&mut self, name: String, value: Option<f64>, span: Option<Span>) -> usize {
        let slot = *self.names[Space::Variable as usize].entry(name.clone()).or_insert(self.slots.len());
        if slot == self.slots.len() {
            self.slots.push(Slot { name, first: UNKNOWN, declaration: span });
        }
        if let Some(value) = value {
            self.slots[slot].first = value;
        }
        slot
    }

    fn variable(&mut self, structure: &str, name: Span, value: Option<f64>) -> usize {
        self.slot(format!("{structure}.{}", name.text()), value, Some(name))
    }

    /// Gives a name to the curve, block or equation of this number.
    pub fn name(&mut self, space: Space, structure: &str, name: Span, number: usize) -> Result<()> {
        let earlier = self.names[space as usize].insert(format!("{structure}.{}", name.text()), number);
        if earlier.is_some() {
            return Err(error(name, format!("{structure} has two things of this kind named {}", name.text())));
        }
        Ok(())
    }

    /// The number of a name. One without a dot is sought in `structure`.
    pub fn find(&self, space: Space, structure: &str, name: &str) -> Option<usize> {
        let names = &self.names[space as usize];
        (if name.contains('.') { names.get(name) } else { names.get(&format!("{structure}.{name}")) }).copied()
    }

    /// All the names of one kind, each with its structure's.
    pub fn global_names(&self, space: Space) -> impl Iterator<Item = &str> {
        self.names[space as usize].keys().map(String::as_str)
    }

    /// As [`Model::find`], but with a message if there is no such name.
    pub fn require(&self, space: Space, structure: &str, name: Span) -> Result<usize> {
        let text = &*name.text();
        if let Some(number) = self.find(space, structure, text) {
            return Ok(number);
        }
        if text.parse::<f64>().is_ok() && text.contains(|c: char| c.is_ascii_digit()) {
            return Err(error(name, "this number is larger than 1.8E308"));
        }
        let noun = match space {
            Space::Variable => "variable",
            Space::Curve => "curve",
            Space::Block => "block",
            Space::Equation => "implicit equation",
        };
        // A name without a dot is compared with the short names of its own structure.
        let prefix = if text.contains('.') { String::new() } else { format!("{structure}.") };
        let candidates = self.global_names(space).map(|global| global.strip_prefix(&prefix).unwrap_or(global));
        let fault = error(name, format!("no {noun} is named {text}")).suggest(text, candidates);
        if !fault.has_advice() && text.contains(['*', '+', '/', '^', '(', ')']) {
            return Err(fault.help("put blanks around each operator and bracket"));
        }
        Err(fault)
    }

    /// Takes in the variables, equations and curves of a structure.
    pub fn declare(&mut self, structure: &Element) -> Result<()> {
        let name = &*structure.name()?.text();
        let parts = |tag| structure.all(tag).flat_map(|group| &group.children);
        for element in parts("variables") {
            self.declare_variable(name, element)?;
        }
        for element in parts("equations") {
            self.declare_equation(name, element)?;
        }
        for curve in parts("functions") {
            let mut points = Vec::new();
            for point in curve.all("point") {
                let part = |tag| number(point.required(tag)?);
                points.push(Point { x: part("x")?, y: part("y")?, slope: part("slope")? });
            }
            if points.is_empty() || !points.is_sorted_by_key(|point| point.x) {
                return Err(error(curve.span, "a curve needs points, in rising order of x"));
            }
            self.name(Space::Curve, name, curve.name()?, self.curves.len())?;
            self.curves.push(Curve(points));
        }
        Ok(())
    }

    fn declare_variable(&mut self, structure: &str, element: &Element) -> Result<()> {
        let name = element.name()?;
        let value = optional_number(element, "val")?;
        let earlier_slots = self.slots.len();
        let default = if element.tag == "timervar" { Some(0.0) } else { None };
        let slot = self.variable(structure, name, value.or(default));
        let is_new = slot == earlier_slots;
        if !is_new && let Some(first) = self.slots[slot].declaration {
            let twice = error(name, format!("{} is declared twice", name.text())).also(first, "first here");
            if element.tag == "timervar" {
                return Err(twice);
            }
            self.warnings.push(twice);
        }
        if element.child("val").is_some_and(|val| is_truth_value(&val.text)) {
            self.switches.push(slot);
        }
        let setting = |tag, default| optional_number(element, tag).map(|given| given.unwrap_or(default));
        match element.tag.as_str() {
            "var" | "constant" | "fixedvar" => {}
            "parm" | "fixedparm" => self.parameters.push(slot),
            "timervar" if is_new => {
                self.timers.push(slot);
                let state = element.child("state").map_or(Ok(timer::OFF), timer_state)?;
                self.slots.push(Slot { name: String::new(), first: state, declaration: None });
            }
            "timervar" => return Err(error(name, format!("{structure}.{} is the solver's own", name.text()))),
            "whitenoise" => self
                .noises
                .push((slot, Noise::Uniform { low: setting("lowerlim", -1.0)?, high: setting("upperlim", 1.0)? })),
            "normaldist" => self
                .noises
                .push((slot, Noise::Normal { mean: setting("mean", 0.0)?, deviation: setting("stddev", 1.0)? })),
            other => return Err(error(element.span, format!("<{other}> is no kind of variable"))),
        }
        Ok(())
    }

    fn declare_equation(&mut self, structure: &str, element: &Element) -> Result<()> {
        let span = element.name()?;
        let first = optional_number(element, "initialval")?;
        let error_limit = optional_number(element, "errorlim")?;
        let mut part =
            |tag: &str, value: Option<f64>| Ok(self.variable(structure, element.required(tag)?.word()?, value));
        let (value, law) = match element.tag.as_str() {
            "diffeq" | "stablediffeq" => (part("integralname", first)?, Law::Plain),
            "backwardeuler" => (
                part("integralname", first)?,
                Law::BackwardEuler { gain: part("f1name", None)?, loss: part("f2name", None)? },
            ),
            "delay" | "stabledelay" => (
                part("outputname", first)?,
                Law::Delay { input: part("inputname", None)?, rate: part("rateconstname", None)? },
            ),
            "impliciteq" => {
                let start = part("startname", first)?;
                let end = part("endname", None)?;
                let mut bound = |tag: &str, widest: f64| match element.child(&format!("{tag}name")) {
                    Some(_) => part(&format!("{tag}name"), None).map(Bound::Variable),
                    None => optional_number(element, tag).map(|given| Bound::Fixed(given.unwrap_or(widest))),
                };
                let bounds = [bound("searchmin", f64::MIN)?, bound("searchmax", f64::MAX)?];
                self.implicits.push(Implicit { span, start, end, error_limit, bounds });
                return self.name(Space::Equation, structure, span, self.implicits.len() - 1);
            }
            other => return Err(error(element.span, format!("<{other}> is no kind of equation"))),
        };
        let longest_step = if element.child("dxmaxname").is_some() { Some(part("dxmaxname", None)?) } else { None };
        let slope = match law {
            Law::BackwardEuler { .. } | Law::Delay { .. } if element.child("dervname").is_none() => {
                self.slot(format!("{structure}.{}(slope)", span.text()), None, None)
            }
            _ => part("dervname", None)?,
        };
        self.integrals.push(Integral {
            span,
            value,
            slope,
            longest_step,
            error_limit: error_limit.filter(|&limit| limit > 0.0),
            law,
        });
        Ok(())
    }
}
