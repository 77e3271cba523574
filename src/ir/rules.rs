//! The derivative of each built-in function by each of its arguments.

use super::{Graph, Id, Op};
use relmath_runtime::functions::Function::{self, *};
use std::cell::RefCell;
use std::f64::consts::{FRAC_2_SQRT_PI, LN_10, PI, TAU};

/// The relative step of a central difference: near the cube root of the rounding error, where its two errors balance.
const DIFFERENCE_STEP: f64 = 1e-5;

/// A node that Rust's operators work on, so that the rules read as formulas.
#[derive(Clone, Copy)]
struct Term<'a, 'g>(&'a RefCell<&'g mut Graph>, Id);

macro_rules! operators {
    ($($trait:ident $method:ident $build:ident;)*) => {$(
        impl std::ops::$trait for Term<'_, '_> {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                Term(self.0, self.0.borrow_mut().$build(self.1, other.1))
            }
        }
    )*};
}
operators! { Add add plus; Sub sub minus; Mul mul times; Div div over; }

impl std::ops::Neg for Term<'_, '_> {
    type Output = Self;
    fn neg(self) -> Self {
        Term(self.0, self.0.borrow_mut().negative(self.1))
    }
}

/// The derivative of `function(arguments)` by argument `which`.
pub fn partial(graph: &mut Graph, function: Function, arguments: [Id; 3], which: usize) -> Id {
    let graph = RefCell::new(graph);
    let term = |id| Term(&graph, id);
    let n = |value: f64| term(graph.borrow_mut().constant(value));
    let call = |function: Function, arguments: &[Term]| {
        term(graph.borrow_mut().call(function, &arguments.iter().map(|argument| argument.1).collect::<Vec<_>>()))
    };
    let power = |base: Term, exponent: Term| term(graph.borrow_mut().power(base.1, exponent.1));
    let [x, y, z] = arguments.map(term);
    let value = call(function, &[x, y, z][..function.arity()]);
    let one = n(1.0);
    let degree = n(PI / 180.0);
    let f = |function| call(function, &[x]);
    let square = |term| power(term, n(2.0));
    let root = |term| call(Sqrt, &[term]);
    let exp = |term| call(Exp, &[term]);
    let angle = || (if which == 0 { -y } else { x }) / (square(x) + square(y));
    let digamma = |term| call(Polygamma, &[n(0.0), term]);
    let at_zero =
        |test: Term, limit: Term, otherwise: Term| term(graph.borrow_mut().choose(test.1, otherwise.1, limit.1));
    // The slope of t**(a - 1) at t = 0: none for a = 1 or a > 2, one for a = 2, and otherwise not finite.
    let rise = |a| at_zero(a - one, n(0.0), (a - one) * power(n(0.0), a - n(2.0)));
    // A shape parameter has no derivative in closed form; a central difference is good to about ten digits.
    let by_difference = || {
        // The larger the parameters, the narrower the distribution, and the smaller a share of them changes it.
        let shape = [x, y][which];
        let sharpness = if function == IncompleteGamma { x } else { one / (one / x + one / y) };
        let step = shape / root(one + sharpness) * n(DIFFERENCE_STEP);
        // Rounding the step to the parameter's last place makes the two shifts exact.
        let step = (shape + step) - shape;
        let shifted =
            |step| call(function, &(if which == 0 { [x + step, y, z] } else { [x, y + step, z] })[..function.arity()]);
        (shifted(step) - shifted(-step)) / (n(2.0) * step)
    };
    let rule = match (function, which) {
        (Ln | QuickLn, _) => one / x,
        (Log10, _) => one / (x * n(LN_10)),
        (LogBase, 0) => -value / (x * f(Ln)),
        (LogBase, _) => one / (y * f(Ln)),
        (Exp | QuickExp | TableExp, _) => value,
        (Sqrt, _) => one / (n(2.0) * value),
        (Power | QuickPower, 0) => y * power(x, y - one),
        (Power | QuickPower, _) => value * f(Ln),
        (Sin | QuickSin, _) => f(Cos),
        (Cos | QuickCos, _) => -f(Sin),
        (Tan, _) => square(f(Sec)),
        (Cot, _) => -square(f(Csc)),
        (Sec, _) => value * f(Tan),
        (Csc, _) => -value * f(Cot),
        (Sind, _) => degree * f(Cosd),
        (Cosd, _) => -degree * f(Sind),
        (Tand, _) => degree / square(f(Cosd)),
        (Asin, _) => one / root(one - square(x)),
        (Acos, _) => -one / root(one - square(x)),
        (Atan, _) => one / (one + square(x)),
        (Angle, _) => angle(),
        (Asind, _) => one / degree / root(one - square(x)),
        (Acosd, _) => -one / degree / root(one - square(x)),
        (Atand, _) => one / degree / (one + square(x)),
        (Angled, _) => angle() / degree,
        (Sinh, _) => f(Cosh),
        (Cosh, _) => f(Sinh),
        (Tanh | QuickTanh, _) => square(f(Sech)),
        (Coth, _) => -square(f(Csch)),
        (Sech, _) => -value * f(Tanh),
        (Csch, _) => -value * f(Coth),
        (Acot, _) => -one / (one + square(x)),
        (Asec, _) => one / (square(x) * root(one - one / square(x))),
        (Acsc, _) => -one / (square(x) * root(one - one / square(x))),
        (Asech, _) => -one / (x * root(one - square(x))),
        (Acsch, _) => -one / (square(x) * root(one + one / square(x))),
        (Asinh, _) => one / root(square(x) + one),
        (Acosh, _) => one / root(square(x) - one),
        (Atanh | Acoth, _) => one / (one - square(x)),
        (Erf, _) => n(FRAC_2_SQRT_PI) * exp(-square(x)),
        (Erfc, _) => n(-FRAC_2_SQRT_PI) * exp(-square(x)),
        (InverseErf, _) => exp(square(value)) / n(FRAC_2_SQRT_PI),
        (Normal, _) => exp(-square(x) / n(2.0)) / n(TAU.sqrt()),
        (InverseNormal, _) => exp(square(value) / n(2.0)) * n(TAU.sqrt()),
        (Gamma, _) => value * digamma(x),
        (LnGamma, _) => digamma(x),
        (Polygamma, 1) => call(Polygamma, &[x + one, y]),
        (IncompleteGamma, 1) => call(GammaDensity, &[x, y]),
        (IncompleteBeta, 2) => call(BetaDensity, &[x, y, z]),
        (IncompleteGamma | IncompleteBeta, _) => by_difference(),
        (GammaDensity, 0) => value * (call(Ln, &[y]) - digamma(x)),
        // At an end of the range the density's quotient by the distance is 0/0, so there the limit stands in.
        (GammaDensity, _) => at_zero(y, rise(x) - value, value * (x - one - y) / y),
        (BetaDensity, 0) => value * (call(Ln, &[z]) + digamma(x + y) - digamma(x)),
        (BetaDensity, 1) => value * (call(Ln, &[one - z]) + digamma(x + y) - digamma(y)),
        (BetaDensity, _) => {
            let inside = value * ((x - one) / z - (y - one) / (one - z));
            let at_start = rise(x) * y * (y + one) - (y - one) * value;
            let at_end = (x - one) * value - rise(y) * x * (x + one);
            at_zero(z, at_start, at_zero(one - z, at_end, inside))
        }
        (BesselJ0, _) => -f(BesselJ1),
        (BesselJ1, _) => (f(BesselJ0) - call(BesselJ, &[n(2.0), x])) / n(2.0),
        (BesselJ, 1) => (call(BesselJ, &[x - one, y]) - call(BesselJ, &[x + one, y])) / n(2.0),
        (BesselY0, _) => -f(BesselY1),
        (BesselY1, _) => f(BesselY0) - value / x,
        (Abs, _) => f(Sign),
        (Mod | Remainder | Single, 0) => one,
        (Mod | Remainder, _) => (value - x) / y,
        (Floor | Ceil | Trunc | Round | Sign | Count | CountFromNext | Polygamma | BesselJ | Single, _) => n(0.0),
    };
    rule.1
}

/// The condition under which the function is defined but its slope is not, if there is one.
pub fn at_cusp(graph: &mut Graph, function: Function, [x, y, z]: [Id; 3]) -> Option<Id> {
    let mut is = |argument: Id, value: f64| graph.with(argument, Op::Equal, value);
    let (first, junction, second) = match function {
        Sqrt | Power => return Some(is(x, 0.0)),
        IncompleteGamma | GammaDensity => return Some(is(y, 0.0)),
        Asin | Acos | Asind | Acosd | Acosh => (is(x, 1.0), Op::Or, is(x, -1.0)),
        Angle | Angled => (is(x, 0.0), Op::And, is(y, 0.0)),
        IncompleteBeta | BetaDensity => (is(z, 0.0), Op::Or, is(z, 1.0)),
        _ => return None,
    };
    Some(graph.binary(first, junction, second))
}
