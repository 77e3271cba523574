//! Where a system's unknowns and auxiliary quantities lie, in z and in a saved row.
//!
//! z holds each unknown and its derivatives below the highest. Those whose slopes are highest derivatives come last,
//! and are called the tail. A row is z, then the highest derivatives, then the quantities.

use super::items::Items;
use crate::data::{Datum, Dimensions, length, subscript_text};
use crate::diagnostic::{Result, error};
use crate::limits;
use crate::lower::Lowerer;
use crate::lower::links::Assumption;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Equation, Named, Reference};
use relmath_runtime::driver::contract::{SLOPE, STATE};
use relmath_runtime::memory::Buffer;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// A function that the equations determine.
pub struct Unknown {
    pub name: Named,
    pub dimensions: Dimensions,
    /// Where in z each derivative below the highest starts. The last is also where the highest starts in z'.
    pub starts: Vec<usize>,
    /// It has no derivative. z then holds its integral, which nothing reads, so that z' holds the unknown itself.
    pub is_algebraic: bool,
}

/// An auxiliary quantity: a name that the system defines by a formula.
#[derive(Clone)]
pub struct Quantity {
    pub name: Named,
    pub dimensions: Dimensions,
    /// An array function may have one for each group of its elements.
    pub(super) definitions: Vec<Arc<Equation>>,
    /// Where it starts among the quantities of a row.
    pub start: usize,
}

/// What a name of the system is, by its place in [`Layout::unknowns`] or [`Layout::quantities`].
#[derive(Clone, Copy)]
pub(super) enum Member {
    Unknown(usize),
    Quantity(usize),
}

/// The names of a system, and their places.
pub struct Layout {
    /// The independent variable.
    pub variable: Name,
    pub unknowns: Vec<Unknown>,
    pub quantities: Vec<Quantity>,
    pub(super) members: FxHashMap<Name, Member>,
    /// The length of z.
    pub size: usize,
    /// The slopes of the last this many components are highest derivatives.
    pub highest: usize,
    /// The numbers of the unknowns that have components before the tail, in order.
    with_lower: Vec<usize>,
    /// Which of the unknowns and quantities are sensitivities.
    pub copies: super::sensitivity::Copies,
}

/// One number of z.
pub struct Component<'a> {
    unknown: &'a Unknown,
    order: usize,
    element: usize,
}

impl Component<'_> {
    /// As the deck would write it, such as `U<3>'`.
    pub fn name(&self) -> String {
        let subscript = subscript_text(&self.unknown.dimensions, self.element);
        format!("{}{subscript}{}", self.unknown.name.name, "'".repeat(self.order))
    }

    /// The same without its subscript.
    pub fn array_name(&self) -> String {
        self.unknown.name.name.primed(self.order)
    }

    /// The name of its derivative.
    pub fn slope_name(&self) -> String {
        if self.unknown.is_algebraic { self.name() } else { self.name() + "'" }
    }

    /// Where the equations first differentiate its unknown.
    pub fn span(&self) -> Span {
        self.unknown.name.span
    }

    /// The component whose slope is the highest derivative of the same element.
    pub fn highest(&self) -> usize {
        self.unknown.place(self.unknown.order()).1 + self.element
    }
}

/// One function of a solution, and where a saved row has it.
pub struct Columns {
    pub name: Name,
    pub dimensions: Dimensions,
    /// The column of its first element, and then that of each derivative.
    pub starts: Vec<usize>,
}

impl Unknown {
    /// One that has no place yet.
    pub(super) fn new(name: Named, dimensions: Dimensions, order: usize) -> Unknown {
        Unknown { name, dimensions, starts: vec![0; order.max(1)], is_algebraic: order == 0 }
    }
    /// That of its highest derivative.
    pub fn order(&self) -> usize {
        self.starts.len() - usize::from(self.is_algebraic)
    }

    /// How many elements it has.
    pub fn length(&self) -> usize {
        length(&self.dimensions)
    }

    /// Where its own values stand in z, and so in a saved row.
    pub fn value_columns(&self) -> std::ops::Range<usize> {
        self.starts[0]..self.starts[0] + self.length()
    }

    /// The buffer and the start of a derivative's elements.
    pub fn place(&self, order: usize) -> (Buffer, usize) {
        if order < self.order() { (STATE, self.starts[order]) } else { (SLOPE, self.starts[self.starts.len() - 1]) }
    }
}

/// The name and the order of each function that the equations differentiate.
pub(super) fn orders(items: &Items, variable: Option<Name>) -> Vec<(Named, usize)> {
    let started = items.started();
    let is_variable = |named: Named| variable.is_none_or(|variable| named.name == variable);
    let mut found: Vec<(Named, usize)> = Vec::new();
    let mut places = FxHashMap::default();
    for equation in items.equations.iter().chain(&items.quantities) {
        let mut visit = |reference: &Reference| {
            let at_variable = matches!(&reference.arguments[..], [only] if only.bare_name().is_some_and(is_variable));
            if reference.primes > 0
                && (reference.arguments.is_empty() || at_variable && started.contains(&reference.name.name))
            {
                let place = *places.entry(reference.name.name).or_insert(found.len());
                match found.get_mut(place) {
                    Some((_, order)) => *order = reference.primes.max(*order),
                    None => found.push((reference.name, reference.primes)),
                }
            }
        };
        equation.each_free(&mut visit);
    }
    found
}

/// The dimensions of a name that a system defines. Used with no subscript, it takes over from an earlier solution.
pub(super) fn dimensions(datum: Option<&Datum>, is_subscripted: bool) -> Dimensions {
    match datum {
        Some(Datum::Function(dimensions, table)) if is_subscripted || table.is_none() || length(dimensions) == 1 => {
            dimensions.clone()
        }
        _ => Dimensions::default(),
    }
}

impl Layout {
    /// Finds the unknowns and the quantities of a system, and places them.
    pub(super) fn new(lowerer: &mut Lowerer, items: &Items, variable: Name) -> Result<Layout> {
        let mut layout = Layout {
            variable,
            unknowns: Vec::new(),
            quantities: Vec::new(),
            members: FxHashMap::default(),
            size: 0,
            highest: 0,
            with_lower: Vec::new(),
            copies: Default::default(),
        };
        let subscripted = items.subscripted();
        let mut dimensions_of = |Named { name, span }: Named| {
            let dimensions = match lowerer.names().get(&name) {
                _ if name == variable => {
                    return Err(error(
                        span,
                        format!("{name} is the independent variable, so it cannot be an unknown too"),
                    ));
                }
                Some(Datum::Array(..)) if subscripted.contains(&name) => {
                    return Err(error(span, format!("{name} is an array of numbers, so it cannot be solved for"))
                        .help(format!("declare {name} := ARRAY FUNCTION <size>")));
                }
                datum => dimensions(datum, subscripted.contains(&name)),
            };
            lowerer.assume(name, Assumption::Unknown(dimensions.clone()));
            Ok(dimensions)
        };
        let algebraic = items.structure.iter().flat_map(|structure| &structure.algebraic).map(|&name| (name, 0));
        for (name, order) in orders(items, Some(variable)).into_iter().chain(algebraic) {
            layout.members.insert(name.name, Member::Unknown(layout.unknowns.len()));
            layout.unknowns.push(Unknown::new(name, dimensions_of(name)?, order));
        }
        layout.place_unknowns()?;
        for definition in &items.quantities {
            let name = definition.left.reference().expect("a quantity is a name").name;
            match layout.members.get(&name.name) {
                Some(Member::Unknown(_)) => {
                    return Err(error(
                        definition.span,
                        format!("{} is an unknown, so it cannot also be set equal to something", name.name),
                    )
                    .help("if this is its initial value, put INITIAL before it"));
                }
                Some(&Member::Quantity(known)) if layout.quantities[known].dimensions.is_empty() => {
                    return Err(error(definition.span, format!("{} has two equations", name.name))
                        .also(layout.quantities[known].name.span, "this is the other"));
                }
                Some(&Member::Quantity(known)) => layout.quantities[known].definitions.push(definition.clone()),
                None => {
                    let start = layout.quantity_count();
                    layout.members.insert(name.name, Member::Quantity(layout.quantities.len()));
                    layout.quantities.push(Quantity {
                        name,
                        dimensions: dimensions_of(name)?,
                        definitions: vec![definition.clone()],
                        start,
                    });
                }
            }
        }
        Ok(layout)
    }

    /// The same, with one more derivative of each unknown whose number is listed.
    pub(super) fn with_higher_orders(&self, raised: &FxHashSet<usize>) -> Result<Layout> {
        let higher = |(number, unknown): (usize, &Unknown)| {
            Unknown::new(
                unknown.name,
                unknown.dimensions.clone(),
                unknown.order() + usize::from(raised.contains(&number)),
            )
        };
        let mut layout = Layout {
            variable: self.variable,
            unknowns: self.unknowns.iter().enumerate().map(higher).collect(),
            quantities: self.quantities.clone(),
            members: self.members.clone(),
            size: 0,
            highest: 0,
            with_lower: Vec::new(),
            copies: Default::default(),
        };
        layout.place_unknowns()?;
        Ok(layout)
    }

    /// The layout of a FIND, in which z holds just these numbers and arrays.
    pub(super) fn of_numbers(unknowns: &[(Named, Dimensions)]) -> Result<Layout> {
        let unknown = |(name, dimensions): &(Named, Dimensions)| Unknown {
            name: *name,
            dimensions: dimensions.clone(),
            starts: vec![0],
            is_algebraic: false,
        };
        let member = |(number, (named, _)): (usize, &(Named, Dimensions))| (named.name, Member::Unknown(number));
        let mut layout = Layout {
            variable: Name::new("NO VARIABLE"),
            unknowns: unknowns.iter().map(unknown).collect(),
            quantities: Vec::new(),
            members: unknowns.iter().enumerate().map(member).collect(),
            size: 0,
            highest: 0,
            with_lower: Vec::new(),
            copies: Default::default(),
        };
        layout.place_unknowns()?;
        Ok(layout)
    }

    pub(super) fn place_unknowns(&mut self) -> Result<()> {
        self.with_lower = (0..self.unknowns.len()).filter(|&number| self.unknowns[number].order() > 1).collect();
        let mut total = 0;
        for unknown in &mut self.unknowns {
            let length = unknown.length();
            total += length * unknown.starts.len();
            if total > limits::VALUES {
                return Err(error(
                    unknown.name.span,
                    format!("the system has more unknowns than the limit of {}", limits::VALUES),
                ));
            }
            let below_tail = unknown.starts.len() - 1;
            for start in &mut unknown.starts[..below_tail] {
                *start = self.size;
                self.size += length;
            }
        }
        for unknown in &mut self.unknowns {
            let in_tail = unknown.starts.len() - 1;
            unknown.starts[in_tail] = self.size;
            self.size += unknown.length();
            self.highest += unknown.length();
        }
        Ok(())
    }

    /// The unknown of this name, if there is one.
    pub fn unknown(&self, name: Name) -> Option<&Unknown> {
        if let Member::Unknown(number) = self.members.get(&name)? { Some(&self.unknowns[*number]) } else { None }
    }

    /// Whether the name is an unknown or a quantity.
    pub fn has(&self, name: Name) -> bool {
        self.members.contains_key(&name)
    }

    /// How many numbers the quantities of a row make.
    pub(super) fn quantity_count(&self) -> usize {
        self.quantities.last().map_or(0, |last| last.start + length(&last.dimensions))
    }

    /// Where z' starts to hold highest derivatives.
    pub fn tail(&self) -> usize {
        self.size - self.highest
    }

    /// The number of the unknown at a place in z, and which of its derivatives stands there.
    pub(super) fn locate(&self, place: usize) -> (usize, usize) {
        if place >= self.tail() {
            let number = self.unknowns.partition_point(|unknown| unknown.place(unknown.order()).1 <= place) - 1;
            return (number, self.unknowns[number].starts.len() - 1);
        }
        let number =
            self.with_lower[self.with_lower.partition_point(|&number| self.unknowns[number].starts[0] <= place) - 1];
        (number, (place - self.unknowns[number].starts[0]) / self.unknowns[number].length())
    }

    /// What stands at a place in z.
    pub fn component(&self, place: usize) -> Component<'_> {
        let (number, order) = self.locate(place);
        let unknown = &self.unknowns[number];
        Component { unknown, order, element: place - unknown.starts[order] }
    }

    /// The column of a saved row at which a derivative of an unknown starts.
    pub fn column(&self, unknown: &Unknown, order: usize) -> usize {
        let (buffer, start) = unknown.place(order);
        if buffer == SLOPE { start + self.highest } else { start }
    }

    /// For each component of z, the column of a saved row that holds its slope.
    pub fn slope_columns(&self) -> Vec<usize> {
        let mut slope_columns = vec![0; self.size];
        for unknown in &self.unknowns {
            for (order, &start) in unknown.starts.iter().enumerate() {
                for element in 0..unknown.length() {
                    slope_columns[start + element] = self.column(unknown, order + 1) + element;
                }
            }
        }
        slope_columns
    }

    /// The unknowns and then the quantities, as a saved row has them.
    pub fn columns(&self) -> impl Iterator<Item = Columns> {
        let unknowns = self.unknowns.iter().map(|unknown| {
            let starts = (0..=unknown.order()).map(|order| self.column(unknown, order)).collect();
            Columns { name: unknown.name.name, dimensions: unknown.dimensions.clone(), starts }
        });
        unknowns.chain(self.quantities.iter().map(|quantity| Columns {
            name: quantity.name.name,
            dimensions: quantity.dimensions.clone(),
            starts: vec![self.size + self.highest + quantity.start],
        }))
    }
}
