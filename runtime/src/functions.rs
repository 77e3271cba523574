//! The table of built-in functions, for every language that the engine reads.

use crate::quick::{self, Quick};
use crate::table_exp::TABLE_EXP;
use crate::{range, special};

/// A function's code, callable from machine code. It ignores the arguments that it does not take.
pub type Code = extern "C" fn(f64, f64, f64) -> f64;

macro_rules! functions {
    ($($variant:ident [$($name:literal),*] ($($argument:ident),+) $body:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Function { $($variant),* }

        impl Function {
            pub const ALL: &[Function] = &[$(Function::$variant),*];

            const NAMED: &[(&str, Function)] = &[$($(($name, Function::$variant),)*)*];

            /// What Relmath calls it. A function without a name serves the engine or another language.
            pub fn names(self) -> &'static [&'static str] {
                match self { $(Function::$variant => &[$($name),*]),* }
            }

            pub fn arity(self) -> usize {
                match self { $(Function::$variant => [$(stringify!($argument)),+].len()),* }
            }

            pub fn code(self) -> Code {
                match self {
                    $(Function::$variant => {
                        extern "C" fn code(a: f64, b: f64, c: f64) -> f64 {
                            let [$($argument),+, ..] = [a, b, c];
                            $body
                        }
                        code
                    })*
                }
            }
        }
    };
}

functions! {
    Ln ["LN", "LOG"] (x) x.ln();
    Log10 ["LOG10"] (x) x.log10();
    LogBase [] (base, x) special::log_base(base, x);
    Exp ["EXP"] (x) x.exp();
    Sqrt ["SQRT"] (x) x.sqrt();
    Power [] (x, y) power(x, y);
    Sin ["SIN"] (x) x.sin();
    Cos ["COS"] (x) x.cos();
    Tan ["TAN"] (x) x.tan();
    Cot ["COT"] (x) 1.0 / x.tan();
    Sec ["SEC"] (x) 1.0 / x.cos();
    Csc ["CSC"] (x) 1.0 / x.sin();
    Sind ["SIND"] (x) special::sin_degrees(x);
    Cosd ["COSD"] (x) special::cos_degrees(x);
    Tand ["TAND"] (x) special::sin_degrees(x) / special::cos_degrees(x);
    Asin ["ASIN"] (x) x.asin();
    Acos ["ACOS"] (x) x.acos();
    Atan ["ATAN"] (x) x.atan();
    Angle ["ATAN"] (x, y) (y + 0.0).atan2(x + 0.0);
    Asind ["ASIND"] (x) special::inverse_in_degrees(x.asin(), x, special::sin_degrees);
    Acosd ["ACOSD"] (x) special::inverse_in_degrees(x.acos(), x, special::cos_degrees);
    Atand ["ATAND"] (x) x.atan().to_degrees();
    Angled ["ATAND"] (x, y) (y + 0.0).atan2(x + 0.0).to_degrees();
    Sinh ["SINH"] (x) x.sinh();
    Cosh ["COSH"] (x) x.cosh();
    Tanh ["TANH"] (x) x.tanh();
    Asinh ["ASINH"] (x) libm::asinh(x);
    Acosh ["ACOSH"] (x) libm::acosh(x);
    Atanh ["ATANH"] (x) libm::atanh(x);
    Acot [] (x) (1.0 / x).atan();
    Asec [] (x) (1.0 / x).acos();
    Acsc [] (x) (1.0 / x).asin();
    Coth [] (x) 1.0 / x.tanh();
    Sech [] (x) 1.0 / x.cosh();
    Csch [] (x) 1.0 / x.sinh();
    Acoth [] (x) libm::atanh(1.0 / x);
    Asech [] (x) libm::acosh(1.0 / x);
    Acsch [] (x) libm::asinh(1.0 / x);
    Erf ["ERF"] (x) libm::erf(x);
    Erfc ["ERFC"] (x) libm::erfc(x);
    InverseErf ["INVERF"] (x) special::inverse_erf(x);
    Normal ["NORM"] (x) special::normal(x);
    InverseNormal ["INVNORM"] (p) special::inverse_normal(p);
    Gamma ["GAMMA"] (x) libm::tgamma(x);
    LnGamma ["LGAMMA"] (x) libm::lgamma(x);
    Polygamma [] (order, x) special::polygamma(order, x);
    IncompleteGamma ["IGAMMA"] (a, x) special::incomplete_gamma(a, x);
    IncompleteBeta ["IBETA"] (a, b, x) special::incomplete_beta(a, b, x);
    GammaDensity [] (a, x) special::gamma_density(a, x);
    BetaDensity [] (a, b, x) special::beta_density(a, b, x);
    BesselJ0 ["BESJ0"] (x) libm::j0(x);
    BesselJ1 ["BESJ1"] (x) libm::j1(x);
    BesselJ [] (order, x) libm::jn(order as i32, x);
    BesselY0 ["BESY0"] (x) libm::y0(x);
    BesselY1 ["BESY1"] (x) libm::y1(x);
    Abs ["ABS"] (x) x.abs();
    Floor ["FLOOR"] (x) x.floor();
    Ceil ["CEIL"] (x) x.ceil();
    Trunc ["TRUNC"] (x) x.trunc();
    Round ["ROUND"] (x) x.round();
    Sign ["SIGN"] (x) if x == 0.0 { 0.0 } else { x.signum() };
    Mod ["MOD"] (x, y) modulo(x, y);
    Remainder ["REM"] (x, y) x % y;
    Single [] (x) f64::from(x as f32);
    QuickExp [] (x) quick::Exp::of(x, 0.0);
    QuickLn [] (x) quick::Ln::of(x, 0.0);
    QuickSin [] (x) quick::Sin::of(x, 0.0);
    QuickCos [] (x) quick::Cos::of(x, 0.0);
    QuickTanh [] (x) quick::Tanh::of(x, 0.0);
    QuickPower [] (x, y) quick::Power::of(x, y);
    TableExp [] (x) TABLE_EXP.of(x);
    Count [] (start, end, step) range::count(start, end, step);
    CountFromNext [] (start, end, next) range::count_from_next(start, end, next);
}

impl Function {
    #[inline]
    pub fn apply(self, [a, b, c]: [f64; 3]) -> f64 {
        match self {
            // These cost less than a call.
            Function::Abs => a.abs(),
            Function::Sqrt => a.sqrt(),
            _ => self.code()(a, b, c),
        }
    }

    /// The functions of this name; `ATAN` has one for each number of arguments.
    pub fn named(name: &str) -> impl Iterator<Item = Function> {
        let is_named =
            move |entry: &&(&str, Function)| entry.0.as_bytes().first() == name.as_bytes().first() && entry.0 == name;
        Function::NAMED.iter().filter(is_named).map(|entry| entry.1)
    }
}

/// A power made of multiplications, square roots and at most one division.
#[derive(Clone, Copy)]
pub struct CheapPower {
    whole: u32,
    eighths: u32,
    pub reciprocal: bool,
}

impl CheapPower {
    /// The recipe for a multiple of a half up to 4, or for a fourth or eighth root.
    pub fn of(exponent: f64) -> Option<CheapPower> {
        let size = exponent.abs();
        let eighths = (size * 8.0) as u32;
        let cheap = size <= 4.0 && f64::from(eighths) == size * 8.0 && (eighths.is_multiple_of(4) || eighths <= 2);
        cheap.then_some(CheapPower { whole: eighths / 8, eighths: eighths % 8, reciprocal: exponent < 0.0 })
    }

    /// The power of `x` before any reciprocal, or `None` for the zeroth. `op(a, Some(b))` multiplies and
    /// `op(a, None)` takes a square root, so that compiled and computed powers round alike.
    pub fn build<T: Copy>(self, x: T, mut op: impl FnMut(T, Option<T>) -> T) -> Option<T> {
        let whole = match self.whole {
            0 => None,
            1 => Some(x),
            2 => Some(op(x, Some(x))),
            more => {
                let square = op(x, Some(x));
                Some(op(square, Some(if more == 3 { x } else { square })))
            }
        };
        let root = (self.eighths > 0).then(|| (0..3 - self.eighths.ilog2()).fold(x, |root, _| op(root, None)));
        match (whole, root) {
            (Some(whole), Some(root)) => Some(op(whole, Some(root))),
            _ => whole.or(root),
        }
    }
}

pub(crate) fn power(x: f64, exponent: f64) -> f64 {
    let Some(recipe) = CheapPower::of(exponent) else { return x.powf(exponent) };
    let power = recipe.build(x, |a, b| b.map_or_else(|| a.sqrt(), |b| a * b)).unwrap_or(1.0);
    if recipe.reciprocal { 1.0 / power } else { power }
}

/// The thesis's formula, which makes `1 MOD .1` zero, kept inside [0, |y|) whatever the rounding.
fn modulo(x: f64, y: f64) -> f64 {
    const EXACT_BELOW: f64 = 4e15;
    let size = y.abs();
    let quotient = x / size;
    let rest = if x.abs() < EXACT_BELOW && quotient.abs() < EXACT_BELOW {
        let whole = quotient as i64 as f64;
        x - size * if whole > quotient { whole - 1.0 } else { whole }
    } else {
        x.rem_euclid(size)
    };
    if rest < 0.0 || rest >= size { 0.0 } else { rest }
}
