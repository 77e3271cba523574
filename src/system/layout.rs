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
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A function that the equations differentiate.
pub struct Unknown {
    pub name: Named,
    pub dimensions: Dimensions,
    /// Where in z each derivative below the highest starts. The last is also where the highest starts in z'.
    pub starts: Vec<usize>,
}

/// An auxiliary quantity: a name that the system defines by a formula.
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
        self.name() + "'"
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
    /// That of its highest derivative.
    pub fn order(&self) -> usize {
        self.starts.len()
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
        self.starts.get(order).map_or((SLOPE, self.starts[self.order() - 1]), |&start| (STATE, start))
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
        for (name, order) in orders(items, Some(variable)) {
            layout.members.insert(name.name, Member::Unknown(layout.unknowns.len()));
            layout.unknowns.push(Unknown { name, dimensions: dimensions_of(name)?, starts: vec![0; order] });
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

    fn place_unknowns(&mut self) -> Result<()> {
        let mut total = 0;
        for unknown in &mut self.unknowns {
            let length = unknown.length();
            total += length * unknown.order();
            if total > limits::VALUES {
                return Err(error(
                    unknown.name.span,
                    format!("the system has more unknowns than the limit of {}", limits::VALUES),
                ));
            }
            let below_tail = unknown.order() - 1;
            for start in &mut unknown.starts[..below_tail] {
                *start = self.size;
                self.size += length;
            }
        }
        for unknown in &mut self.unknowns {
            let in_tail = unknown.order() - 1;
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

    /// What stands at a place in z.
    pub fn component(&self, place: usize) -> Component<'_> {
        for unknown in &self.unknowns {
            for (order, &start) in unknown.starts.iter().enumerate() {
                if (start..start + unknown.length()).contains(&place) {
                    return Component { unknown, order, element: place - start };
                }
            }
        }
        unreachable!("every place in z belongs to an unknown")
    }

    /// For each component of z, the column of a saved row that holds its slope.
    pub fn slope_columns(&self) -> Vec<usize> {
        let mut slope_columns = vec![0; self.size];
        for (unknown, columns) in self.unknowns.iter().zip(self.columns()) {
            for pair in columns.starts.windows(2) {
                for element in 0..unknown.length() {
                    slope_columns[pair[0] + element] = pair[1] + element;
                }
            }
        }
        slope_columns
    }

    /// The unknowns and then the quantities, as a saved row has them.
    pub fn columns(&self) -> impl Iterator<Item = Columns> {
        let unknowns = self.unknowns.iter().map(|unknown| {
            let highest = unknown.place(unknown.order()).1 + self.highest;
            let starts = unknown.starts.iter().copied().chain([highest]).collect();
            Columns { name: unknown.name.name, dimensions: unknown.dimensions.clone(), starts }
        });
        unknowns.chain(self.quantities.iter().map(|quantity| Columns {
            name: quantity.name.name,
            dimensions: quantity.dimensions.clone(),
            starts: vec![self.size + self.highest + quantity.start],
        }))
    }
}
