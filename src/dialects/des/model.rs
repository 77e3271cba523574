//! The declarations of a model: its variables, curves and equations. Each variable has a slot in one buffer.

use super::expression::{UNDEFINED, UNKNOWN, literal};
use super::logical::lone_word;
use super::noise::Noise;
use super::reader::Element;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::source::Span;
use relmath_runtime::memory::Buffer;
use relmath_runtime::table::Hermite;
use rustc_hash::FxHashMap;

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

pub enum Law {
    Plain,
    BackwardEuler { gain: usize, loss: usize },
    Delay { input: usize, rate: usize },
}

pub struct Integral {
    pub span: Span,
    pub value: usize,
    pub slope: usize,
    pub longest_step: Option<usize>,
    pub error_limit: Option<f64>,
    pub law: Law,
}

pub enum Bound {
    Fixed(f64),
    Variable(usize),
}

pub struct Implicit {
    pub span: Span,
    pub start: usize,
    pub end: usize,
    pub error_limit: Option<f64>,
    pub bounds: [Bound; 2],
}

/// Points of x, y and slope.
pub struct Curve(Vec<[f64; 3]>);

impl Curve {
    pub fn at(&self, x: f64) -> f64 {
        let after = self.0.partition_point(|point| point[0] <= x);
        let (from, to) = (self.0[after.saturating_sub(1)], self.0[after.min(self.0.len() - 1)]);
        if from[0] == to[0] {
            return from[1] + from[2] * (x - from[0]);
        }
        Hermite { values: [from[1], to[1]], slopes: [from[2], to[2]], length: to[0] - from[0] }
            .value((x - from[0]) / (to[0] - from[0]))
    }
}

pub struct Model {
    pub values: Buffer,
    /// The global name and the first value of each slot, and where it is declared.
    pub slots: Vec<(String, f64, Option<Span>)>,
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

pub fn number(element: &Element) -> Result<f64> {
    let text: String = element.text.iter().map(|run| run.text().replace(char::is_whitespace, "")).collect();
    literal(&text).ok_or_else(|| {
        error(
            element.text.first().copied().unwrap_or(element.span),
            format!("this <{}> should hold a number", element.tag),
        )
    })
}

pub fn optional_number(element: &Element, tag: &str) -> Result<Option<f64>> {
    element.child(tag).map(number).transpose()
}

pub fn timer_state(element: &Element) -> Result<f64> {
    match &*element.word()?.text() {
        "OFF" | "0" => Ok(timer::OFF),
        "UP" | "1" => Ok(timer::UP),
        "DOWN" | "2" => Ok(timer::DOWN),
        _ => Err(error(element.word()?, "a timer's state is UP, DOWN or OFF")),
    }
}

impl Model {
    pub fn new(values: Buffer) -> Model {
        let (slots, names, integrals, implicits, curves, timers, parameters, warnings) = Default::default();
        let noises = vec![
            (SystemVariable::Random as usize, Noise::Uniform { low: -1.0, high: 1.0 }),
            (SystemVariable::Normal as usize, Noise::Normal { mean: 0.0, deviation: 1.0 }),
        ];
        let mut model = Model {
            values,
            slots,
            names,
            integrals,
            implicits,
            curves,
            timers,
            noises,
            parameters,
            switches: Vec::new(),
            warnings,
        };
        SYSTEM.into_iter().for_each(|(name, value)| _ = model.slot(format!("System.{name}"), Some(value), None));
        model
    }

    /// Finds or makes a variable.
    fn slot(&mut self, name: String, value: Option<f64>, span: Option<Span>) -> usize {
        let slot = *self.names[Space::Variable as usize].entry(name.clone()).or_insert(self.slots.len());
        self.slots.extend((slot == self.slots.len()).then_some((name, UNKNOWN, span)));
        self.slots[slot].1 = value.unwrap_or(self.slots[slot].1);
        slot
    }

    fn variable(&mut self, structure: &str, name: Span, value: Option<f64>) -> usize {
        self.slot(format!("{structure}.{}", name.text()), value, Some(name))
    }

    pub fn name(&mut self, space: Space, structure: &str, name: Span, number: usize) -> Result<()> {
        let earlier = self.names[space as usize].insert(format!("{structure}.{}", name.text()), number);
        earlier.map_or(Ok(()), |_| {
            Err(error(name, format!("{structure} has two things of this kind named {}", name.text())))
        })
    }

    pub fn find(&self, space: Space, structure: &str, name: &str) -> Option<usize> {
        let names = &self.names[space as usize];
        (if name.contains('.') { names.get(name) } else { names.get(&format!("{structure}.{name}")) }).copied()
    }

    pub fn global_names(&self, space: Space) -> impl Iterator<Item = &str> {
        self.names[space as usize].keys().map(String::as_str)
    }

    pub fn require(&self, space: Space, structure: &str, name: Span) -> Result<usize> {
        self.find(space, structure, &name.text()).ok_or_else(|| {
            let noun = ["variable", "curve", "block", "implicit equation"][space as usize];
            let local =
                |global: &'_ str| global.strip_prefix(structure).and_then(|rest| rest.strip_prefix('.')).map(str::len);
            let candidates = self.global_names(space).map(|global| {
                local(global)
                    .filter(|_| !name.text().contains('.'))
                    .map_or(global, |length| &global[global.len() - length..])
            });
            if name.text().parse::<f64>().is_ok() && name.text().contains(|c: char| c.is_ascii_digit()) {
                return error(name, "this number is larger than 1.8E308");
            }
            let fault = error(name, format!("no {noun} is named {}", name.text())).suggest(name.text(), candidates);
            if !fault.has_advice() && name.text().contains(['*', '+', '/', '^', '(', ')']) {
                fault.help("put blanks around each operator and bracket")
            } else {
                fault
            }
        })
    }

    pub fn declare(&mut self, structure: &Element) -> Result<()> {
        let name = &*structure.name()?.text();
        let parts = |tag| structure.all(tag).flat_map(|group| &group.children);
        parts("variables").try_for_each(|element| self.declare_variable(name, element))?;
        parts("equations").try_for_each(|element| self.declare_equation(name, element))?;
        for curve in parts("functions") {
            let point = |point: &Element| {
                Ok([number(point.required("x")?)?, number(point.required("y")?)?, number(point.required("slope")?)?])
            };
            let points: Vec<[f64; 3]> = curve.all("point").map(point).collect::<Result<_>>()?;
            if points.is_empty() || !points.is_sorted_by_key(|point| point[0]) {
                return Err(error(curve.span, "a curve needs points, in rising order of x"));
            }
            self.name(Space::Curve, name, curve.name()?, self.curves.len())?;
            self.curves.push(Curve(points));
        }
        Ok(())
    }

    fn declare_variable(&mut self, structure: &str, element: &Element) -> Result<()> {
        let (name, value) = (element.name()?, optional_number(element, "val")?);
        let slots = self.slots.len();
        let slot = self.variable(structure, name, value.or((element.tag == "timervar").then_some(0.0)));
        if let Some(first) = self.slots[slot].2.filter(|_| slot < slots) {
            let twice = error(name, format!("{} is declared twice", name.text())).also(first, "first here");
            if element.tag == "timervar" {
                return Err(twice);
            }
            self.warnings.push(twice);
        }
        if element.child("val").is_some_and(|val| matches!(lone_word(&val.text).as_deref(), Some("TRUE" | "FALSE"))) {
            self.switches.push(slot);
        }
        let setting = |tag, default| optional_number(element, tag).map(|given| given.unwrap_or(default));
        match element.tag.as_str() {
            "var" | "constant" | "fixedvar" => {}
            "parm" | "fixedparm" => self.parameters.push(slot),
            "timervar" if slot == slots => {
                self.timers.push(slot);
                self.slots.push((String::new(), element.child("state").map_or(Ok(timer::OFF), timer_state)?, None));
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
        let (span, first, error_limit) =
            (element.name()?, optional_number(element, "initialval")?, optional_number(element, "errorlim")?);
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
                let (start, end) = (part("startname", first)?, part("endname", None)?);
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
        let longest_step = element.child("dxmaxname").map(|_| part("dxmaxname", None)).transpose()?;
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
