//! Why code stopped, and how to tell the user.

use super::{Graph, Id, Kind, Op};
use crate::diagnostic::{Diagnostic, number};
use crate::limits;
use relmath_runtime::functions::Function::{self, *};

/// Why a run ended early. It is cheap to make, for the driver may well try again and never show it.
#[derive(Clone, Debug)]
pub enum Fault {
    /// This node failed on these operands.
    Node(Id, [f64; 3]),
    /// This invocation went too deep.
    Recursion(Id),
    /// The host refused an effect of this node.
    Host(Id, Diagnostic),
    /// Code was about to reach outside a buffer, which only a mistake in Relmath can cause.
    Overrun,
    /// The job was told to stop.
    Stopped,
}

impl Graph {
    /// The message for a fault, pointing at the failed operation and at the calls that led to it.
    pub fn explain(&self, fault: Fault) -> Diagnostic {
        const CALLS_SHOWN: usize = 8;
        let (id, mut failure) = match fault {
            Fault::Stopped => return Diagnostic::unplaced("the job was stopped"),
            Fault::Overrun => {
                return Diagnostic::unplaced(
                    "internal error: compiled code was stopped from reaching outside its storage",
                )
                .help("this is a fault of Relmath and not of the deck; please report it, with the deck");
            }

            Fault::Host(id, failure) => (id, failure),
            Fault::Recursion(id) => {
                let failure = Diagnostic::unplaced(format!(
                    "this recursion goes deeper than the limit of {} calls",
                    limits::RECURSION
                ));
                (id, failure.help("give the formula a case that ends it, as in F(N) = 1 IF N<=1, ELSE N*F(N-1)"))
            }
            Fault::Node(id, operands) => match self.kind(id) {
                Kind::Fail(failure) => return self.failures[failure as usize].clone().showing(operands[0]),
                Kind::Index(extent) => (
                    id,
                    Diagnostic::unplaced(format!(
                        "the subscript is {}, outside the array's range of 1 to {extent}",
                        number(operands[0])
                    )),
                ),
                Kind::Op(op) => {
                    let text = self.trail(self.site_of(id)).next().map_or("".into(), |span| span.text());
                    (id, Diagnostic::unplaced(not_finite(op, operands, &text)))
                }
                _ => (id, Diagnostic::unplaced("the result is too large to hold: it is past 1.8E308")),
            },
        };
        for (level, span) in self.trail(self.site_of(id)).take(CALLS_SHOWN).enumerate() {
            failure = failure.also(span, if level == 0 { "" } else { "in this call" });
        }
        failure
    }
}

/// Says why an operation has no finite result. `text` is the operation as its user wrote it, for each language has its
/// own names for the functions.
fn not_finite(op: Op, [a, b, c]: [f64; 3], text: &str) -> String {
    let function = match op {
        Op::Divide if b == 0.0 => return "division by zero".to_owned(),
        Op::Call(function) => function,
        _ => return "overflow: the result is larger than 1.8E308".to_owned(),
    };
    let written = |function: Function| {
        let arguments: Vec<String> = [a, b, c].into_iter().take(function.arity()).map(number).collect();
        let ours = function.names().first();
        let theirs = text.split(|c: char| !c.is_alphanumeric()).next().unwrap_or("");
        // The user's spelling serves only if it names this function: the COS in a derivative has the place of a SIN.
        let is_same = |ours: &&str| {
            let theirs = theirs.to_uppercase().replace("ARC", "A").replace("DEG", "D");
            theirs == *ours
        };
        let name = ours.map_or("this function", |ours| if is_same(ours) { theirs } else { ours });
        format!("{name}({})", arguments.join(", "))
    };
    let overflows = function.apply([a, b, c]).is_infinite();
    match function {
        Sqrt => format!("the square root of a negative number, {}", number(a)),
        Ln | Log10 if a < 0.0 => format!("the logarithm of a negative number, {}", number(a)),
        Ln | Log10 => "the logarithm of zero".to_owned(),
        LogBase => format!("{} has no logarithm to the base {}", number(b), number(a)),
        Power if a == 0.0 => "division by zero: zero is raised to a negative power".to_owned(),
        Power if !overflows => {
            format!("a negative number, {}, is raised to the fractional power {}", number(a), number(b))
        }
        Power => format!("overflow: {}**{} is larger than 1.8E308", number(a), number(b)),
        Mod | Remainder => "division by zero, in taking a remainder".to_owned(),
        Asin | Acos | Asind | Acosd => {
            format!("{} is undefined: the argument must lie from -1 to 1", written(function))
        }
        Single => format!("overflow: {} is too large for single precision", number(a)),
        Exp | Sinh | Cosh => format!("overflow: {} is larger than 1.8E308", written(function)),
        _ if overflows => format!("{} is infinite or too large", written(function)),
        _ => format!("{} is undefined", written(function)),
    }
}
