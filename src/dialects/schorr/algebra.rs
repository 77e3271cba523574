//! Formulas in a normal form with exact coefficients, in which like terms and like factors have been collected.

use crate::limits::deeper;
use num_rational::BigRational;
use num_traits::{One, Signed, ToPrimitive, Zero};
use relmath_runtime::functions::Function::{self, *};
use std::collections::BTreeMap;
use std::rc::Rc;

/// The paper's functions, but for `log`, which has a base.
pub const FUNCTIONS: [(&str, Function); 26] = [
    ("exp", Exp),
    ("ln", Ln),
    ("sin", Sin),
    ("cos", Cos),
    ("tan", Tan),
    ("cot", Cot),
    ("sec", Sec),
    ("csc", Csc),
    ("arcsin", Asin),
    ("arccos", Acos),
    ("arctan", Atan),
    ("arccot", Acot),
    ("arcsec", Asec),
    ("arccsc", Acsc),
    ("sinh", Sinh),
    ("cosh", Cosh),
    ("tanh", Tanh),
    ("coth", Coth),
    ("sech", Sech),
    ("csch", Csch),
    ("arcsinh", Asinh),
    ("arccosh", Acosh),
    ("arctanh", Atanh),
    ("arccoth", Acoth),
    ("arcsech", Asech),
    ("arccsch", Acsch),
];
/// A power of a number is worked out only up to this many bits.
const LONGEST_NUMBER: u64 = 4000;

/// What a name is declared as. Factors are written in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Standing {
    Constant,
    Independent,
    Dependent,
}

/// A name, or a derivative of one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Symbol {
    pub standing: Standing,
    pub name: crate::name::Name,
    pub primes: usize,
}

/// What a factor is a power of.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Base {
    Symbol(Symbol),
    Group(Sum),
    Call(Function, Vec<Sum>),
}

/// Each base with its exponent.
pub type Factors = BTreeMap<Base, Sum>;

/// A number times some factors.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Term {
    pub factors: Factors,
    pub coefficient: BigRational,
}

/// A formula. Its terms keep the order in which they arose.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sum {
    size: usize,
    terms: Rc<[Term]>,
}

impl Sum {
    fn of(terms: Vec<Term>) -> Sum {
        let base = |base: &Base| match base {
            Base::Symbol(_) => 1,
            Base::Group(inner) => inner.size,
            Base::Call(_, arguments) => {
                arguments.iter().fold(1, |size: usize, argument| size.saturating_add(argument.size))
            }
        };
        let sizes = terms.iter().flat_map(|term| {
            term.factors.iter().flat_map(|(factor, exponent)| [base(factor), exponent.size]).chain([1])
        });
        Sum { size: sizes.fold(0, usize::saturating_add), terms: terms.into() }
    }

    /// How many parts it has when it is written out.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Its terms, of which zero has none.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// The formula of a number.
    pub fn number(value: BigRational) -> Sum {
        Sum::of(if value.is_zero() { Vec::new() } else { vec![Term { factors: Factors::new(), coefficient: value }] })
    }

    /// The formula of a whole number.
    pub fn whole(value: i32) -> Sum {
        Sum::number(BigRational::from_integer(value.into()))
    }

    pub fn half() -> Sum {
        Sum::number(BigRational::new(1.into(), 2.into()))
    }

    /// The number that it is, if it is one.
    pub fn value(&self) -> Option<BigRational> {
        match self.terms() {
            [] => Some(BigRational::zero()),
            [only] if only.factors.is_empty() => Some(only.coefficient.clone()),
            _ => None,
        }
    }

    /// Whether it is the number 0.
    pub fn is_zero(&self) -> bool {
        self.terms.is_empty()
    }

    /// The formula of a lone base.
    pub fn base(base: Base) -> Sum {
        Sum::of(vec![Term { factors: [(base, Sum::whole(1))].into(), coefficient: BigRational::one() }])
    }

    /// The formula with every sign changed.
    pub fn negated(&self) -> Sum {
        Sum::of(
            self.terms()
                .iter()
                .map(|term| Term { coefficient: -&term.coefficient, factors: term.factors.clone() })
                .collect(),
        )
    }

    /// The sum of formulas, with like terms collected.
    pub fn total(parts: impl IntoIterator<Item = Sum>) -> Sum {
        let mut terms = Vec::<Term>::new();
        let mut places = BTreeMap::new();
        for term in parts.into_iter().flat_map(|part| part.terms().to_vec()) {
            match *places.entry(term.factors.clone()).or_insert(terms.len()) {
                place if place < terms.len() => terms[place].coefficient += term.coefficient,
                _ => terms.push(term),
            }
        }
        terms.retain(|term| !term.coefficient.is_zero());
        Sum::of(terms)
    }

    fn as_term(&self) -> Term {
        match self.terms() {
            [] => Term { factors: Factors::new(), coefficient: BigRational::zero() },
            [only] => only.clone(),
            _ => Term { factors: [(Base::Group(self.clone()), Sum::whole(1))].into(), coefficient: BigRational::one() },
        }
    }

    /// A term as a sum, with what has become trivial taken out.
    fn settled(mut term: Term) -> Sum {
        term.factors.retain(|_, exponent| !exponent.is_zero());
        let can_open = |(base, exponent): &(&Base, &Sum)| match base {
            Base::Group(inner) => inner.terms().len() == 1 && inner.whole_power(exponent).is_some(),
            _ => false,
        };
        if let Some((Base::Group(inner), exponent)) =
            term.factors.iter().find(can_open).map(|(base, exponent)| (base.clone(), exponent.clone()))
        {
            term.factors.remove(&Base::Group(inner.clone()));
            return deeper(|| Sum::product([Sum::of(vec![term]), inner.whole_power(&exponent).unwrap_or_default()]));
        }
        match term.factors.first_key_value() {
            _ if term.coefficient.is_zero() => Sum::default(),
            Some((Base::Group(inner), exponent)) if term.factors.len() == 1 && *exponent == Sum::whole(1) => Sum::of(
                inner
                    .terms()
                    .iter()
                    .map(|part| Term {
                        factors: part.factors.clone(),
                        coefficient: &part.coefficient * &term.coefficient,
                    })
                    .collect(),
            ),
            _ => Sum::of(vec![term]),
        }
    }

    /// The product of formulas, with like factors collected. Sums are not multiplied out.
    pub fn product(parts: impl IntoIterator<Item = Sum>) -> Sum {
        let mut whole = Term { factors: Factors::new(), coefficient: BigRational::one() };
        for Term { factors, coefficient } in parts.into_iter().map(|part| part.as_term()) {
            whole.coefficient *= coefficient;
            for (base, exponent) in factors {
                let known = whole.factors.entry(base).or_default();
                *known = if known.is_zero() { exponent } else { Sum::total([known.clone(), exponent]) };
            }
        }
        Sum::settled(whole)
    }

    /// A product raised factor by factor, which is sound only for a whole exponent.
    fn whole_power(&self, exponent: &Sum) -> Option<Sum> {
        let power = exponent.value().filter(BigRational::is_integer)?.to_i32()?;
        let Term { factors, coefficient } = self.as_term();
        let bits = (coefficient.numer().bits() + coefficient.denom().bits()).saturating_sub(2)
            * u64::from(power.unsigned_abs());
        if bits > LONGEST_NUMBER || coefficient.is_zero() && power < 0 {
            return None;
        }
        let factors =
            factors.into_iter().map(|(base, inner)| (base, Sum::product([inner, exponent.clone()]))).collect();
        Some(Sum::settled(Term { factors, coefficient: coefficient.pow(power) }))
    }

    /// The formula as the base of a power: its one factor if it is no more than that, and otherwise in brackets.
    fn as_base(&self) -> Base {
        if let [term] = self.terms()
            && term.coefficient.is_one()
            && term.factors.len() == 1
            && let Some((base, exponent)) = term.factors.first_key_value()
            && *exponent == Sum::whole(1)
        {
            return base.clone();
        }
        Base::Group(self.clone())
    }

    /// The formula raised to a power.
    pub fn power(&self, exponent: &Sum) -> Sum {
        match self.whole_power(exponent) {
            Some(power) => power,
            None if *self == Sum::whole(1)
                || self.is_zero() && exponent.value().is_some_and(|exponent| exponent.is_positive()) =>
            {
                self.clone()
            }
            None => Sum::of(vec![Term {
                factors: [(self.as_base(), exponent.clone())].into(),
                coefficient: BigRational::one(),
            }]),
        }
    }

    /// A function of formulas. Roots become powers.
    pub fn call(function: Function, arguments: Vec<Sum>) -> Sum {
        match (function, &arguments[..]) {
            (Power, [base, exponent]) => base.power(exponent),
            (Sqrt, [square]) => square.power(&Sum::half()),
            (Ln, [one]) if *one == Sum::whole(1) => Sum::default(),
            _ => Sum::base(Base::Call(function, arguments)),
        }
    }

    /// With the sums among each term's factors multiplied out, unless that makes too many terms.
    pub fn expanded(&self) -> Sum {
        const MOST_TERMS: usize = 2000;
        /// Each sum at least doubles the terms, so a product of more is left as it is.
        const MOST_SUMS: usize = 5;
        let expand = |term: &Term| {
            let is_sum = |(base, exponent): &(&Base, &Sum)| {
                matches!(base, Base::Group(inner) if inner.terms().len() > 1) && **exponent == Sum::whole(1)
            };
            let sums: Vec<_> = term.factors.iter().filter(is_sum).collect();
            let inner = match sums.last() {
                Some((Base::Group(inner), _)) if sums.len() <= MOST_SUMS => inner,
                _ => return Sum::of(vec![term.clone()]),
            };
            let mut rest = term.clone();
            rest.factors.remove(&Base::Group(inner.clone()));
            let parts = inner
                .terms()
                .iter()
                .map(|part| Sum::product([Sum::of(vec![rest.clone()]), Sum::of(vec![part.clone()])]));
            if inner.terms().len() * self.terms().len() > MOST_TERMS {
                Sum::of(vec![term.clone()])
            } else {
                deeper(|| Sum::total(parts).expanded())
            }
        };
        Sum::total(self.terms().iter().map(expand))
    }
}
