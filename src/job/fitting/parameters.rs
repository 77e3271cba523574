//! The names of a FIT as one vector of numbers, with their bounds.

use crate::data::{Datum, Dimensions, Names, length, subscript_text};
use crate::diagnostic::{Result, error, number};
use crate::limits;
use crate::lower::Value;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Fit, Limit, Named, Parameter};
use crate::world::World;
use relmath_runtime::least_squares::{Bound, Bounds};
use std::ops::Range;

/// One scalar, or one element of an array.
struct Place {
    name: Name,
    dimensions: Dimensions,
    element: usize,
    /// Where the FIT names it.
    span: Span,
}

/// What a FIT moves.
#[derive(Default)]
pub struct Parameters {
    places: Vec<Place>,
    pub start: Vec<f64>,
    pub bounds: Vec<Bounds>,
}

/// The dimensions and the values of a name that can be fitted.
fn values_of(Named { name, span }: Named, names: &Names) -> Result<(Dimensions, &[f64])> {
    match names.get(&name) {
        Some(Datum::Scalar(value)) => Ok((Dimensions::default(), std::slice::from_ref(value))),
        Some(Datum::Array(dimensions, values)) => Ok((dimensions.clone(), values)),
        Some(other) => {
            Err(error(span, format!("{name} is {}, and only scalars and arrays can be fitted", other.noun())))
        }
        None => Err(error(span, format!("{name} has no value for the FIT to start from"))
            .help(format!("give it a rough one first, as in {name} = 1"))),
    }
}

/// The elements that a parameter stands for.
fn elements(parameter: &Parameter, dimensions: &Dimensions, world: &mut World) -> Result<Range<usize>> {
    let target = &parameter.target;
    if target.subscripts.is_empty() {
        return Ok(0..length(dimensions));
    }
    // Reading it first refuses a subscript that is not there, as anywhere else.
    let [_, element] = world.evaluate(|lowerer| {
        let value = lowerer.reference(target, parameter.span)?;
        let value = lowerer.as_number(value, parameter.span)?;
        Ok([value, lowerer.offset(target.name.name, dimensions, &target.subscripts, parameter.span)?])
    })?;
    Ok(element as usize..element as usize + 1)
}

/// One end of the range of each of so many elements. An array gives each its own.
fn ends(limit: Option<&Limit>, unbounded: Bound, count: usize, world: &mut World) -> Result<Vec<Bound>> {
    let Some(Limit { value, is_strict }) = limit else { return Ok(vec![unbounded; count]) };
    let (buffer, mut memory) = world.execute(&mut Vec::new(), |lowerer| {
        let elements = match lowerer.value(value)? {
            Value::Array(dimensions, elements) if length(&dimensions) == count => elements,
            Value::Array(..) => return Err(error(value.span, "this bound has not the size of what it bounds")),
            other => lowerer.as_number(other, value.span)?,
        };
        let buffer = lowerer.program.new_buffer(count)?;
        lowerer.store_elements(buffer, elements, count);
        Ok(buffer)
    })?;
    Ok(memory.take(buffer).into_iter().map(|value| Bound { value, is_strict: *is_strict }).collect())
}

impl Parameters {
    /// Those of a FIT, from the values that its names have now.
    pub fn new(fit: &Fit, world: &mut World) -> Result<Parameters> {
        let mut all = Parameters::default();
        for parameter in &fit.parameters {
            let named = parameter.target.name;
            let (dimensions, _) = values_of(named, &world.names)?;
            let elements = elements(parameter, &dimensions, world)?;
            if all.places.len() + elements.len() > limits::FIT_PARAMETERS {
                let message = format!("this FIT has more parameters than the limit of {}", limits::FIT_PARAMETERS);
                return Err(error(parameter.span, message));
            }
            let lower = ends(parameter.lower.as_ref(), Bounds::NONE.lower, elements.len(), world)?;
            let upper = ends(parameter.upper.as_ref(), Bounds::NONE.upper, elements.len(), world)?;
            let (_, values) = values_of(named, &world.names)?;
            for (element, (lower, upper)) in elements.zip(lower.into_iter().zip(upper)) {
                let place = Place { name: named.name, dimensions: dimensions.clone(), element, span: parameter.span };
                all.add(place, values[element], Bounds { lower, upper })?;
            }
        }
        for limit in fit.parameters.iter().flat_map(|parameter| parameter.lower.iter().chain(&parameter.upper)) {
            let mut moving = None;
            limit.value.each_free(&mut Vec::new(), &mut |reference| {
                moving = moving.or(all.names().any(|name| name == reference.name.name).then_some(reference.name));
            });
            if let Some(Named { name, span }) = moving {
                return Err(error(span, format!("a bound is worked out only once, so it cannot follow {name}"))
                    .help("fit the difference or the ratio of the two instead"));
            }
        }
        Ok(all)
    }

    fn add(&mut self, place: Place, start: f64, bounds: Bounds) -> Result<()> {
        let span = place.span;
        let is_repeat = self.places.iter().any(|other| other.name == place.name && other.element == place.element);
        self.places.push(place);
        let label = self.label(self.places.len() - 1);
        if is_repeat {
            return Err(error(span, format!("this FIT names {label} twice")).help("give two bounds as in 0 < F < 1"));
        }
        if bounds.lower.value >= bounds.upper.value {
            return Err(error(span, format!("the bounds of {label} leave it no room to move")));
        }
        if !bounds.hold(start) {
            return Err(error(span, format!("{label} starts at {}, which its bounds do not allow", number(start)))
                .help("give it a value within them first"));
        }
        self.start.push(start);
        self.bounds.push(bounds);
        Ok(())
    }

    /// The name of each, once for each element.
    pub fn names(&self) -> impl Iterator<Item = Name> {
        self.places.iter().map(|place| place.name)
    }

    /// One of them as messages give it, such as `K<2>`.
    pub fn label(&self, at: usize) -> String {
        let Place { name, dimensions, element, .. } = &self.places[at];
        format!("{name}{}", subscript_text(dimensions, *element))
    }

    /// Where the FIT names one.
    pub fn span(&self, at: usize) -> Span {
        self.places[at].span
    }

    /// Gives them the values of a point.
    pub fn set(&self, point: &[f64], names: &mut Names) {
        for (place, &value) in self.places.iter().zip(point) {
            place.set(place.name, value + 0.0, names);
        }
    }

    /// Leaves their standard errors for ERROR to read. One that is not known is the largest number.
    pub fn set_errors(&self, errors: &[Option<f64>], names: &mut Names) {
        for name in self.names() {
            names.remove(&name.standard_error());
        }
        for (place, error) in self.places.iter().zip(errors) {
            place.set(place.name.standard_error(), error.unwrap_or(f64::MAX).min(f64::MAX), names);
        }
    }
}

impl Place {
    /// Sets this element of a name, which is given this shape if it has another.
    fn set(&self, name: Name, value: f64, names: &mut Names) {
        match names.get_mut(&name) {
            Some(Datum::Array(dimensions, values)) if *dimensions == self.dimensions => values[self.element] = value,
            _ if self.dimensions.is_empty() => _ = names.insert(name, Datum::Scalar(value)),
            _ => {
                let mut values = vec![0.0; length(&self.dimensions)];
                values[self.element] = value;
                names.insert(name, Datum::Array(self.dimensions.clone(), values));
            }
        }
    }
}
