//! The Taylor series of a system's solution, by recurrences on the graph of its equations.
//!
//! If the coefficients of z are known up to order k, recurrences give those of every node, and so of z'. Those of z at
//! order k + 1 follow. The work grows with the square of the order, where that of differentiating again and again
//! grows exponentially.
//!
//! | Module | Job |
//! |---|---|
//! | `steady` | Tells which nodes need no series |
//! | `flatten`, `products` | Rewrite the equations, so that each node stands by itself and few need a convolution |
//! | `recurrences` | Gives each node its recurrence, or refuses it |
//! | `order` | Applies them at one order |
//! | `written_out` | Does that for each order in turn, in code without loops: for small systems |
//! | `looped`, `places` | Does it once, in a loop over the orders: for all others |

mod flatten;
mod looped;
mod order;
mod places;
mod products;
mod recurrences;
mod steady;
mod written_out;

use super::clauses::varies;
use super::explicit::ExplicitForm;
use super::jacobian::Matrix;
use super::layout::Layout;
use crate::diagnostic::Result;
use crate::ir::{Graph, Id, Kind, Mode, Op, Program, Reduction};
use crate::source::Span;
use flatten::Flat;
use products::Products;
use recurrences::{Recurrence, Recurrences};
use relmath_runtime::driver::contract::{Routine, STATE};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, Cell};
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;
use steady::Steady;

/// A series is written out up to this many operations. Beyond that, compiling would take over a tenth of a second.
const WRITTEN_OUT_OPERATIONS: usize = 16_000;

/// The orders that a method asks for.
pub enum Orders {
    /// These, which are known when its code is made.
    Listed(BTreeSet<usize>),
    /// Any up to this one.
    UpTo(usize),
}

/// The series of one system at one point. Its routine reads t, z and z' there, as the system's other routines do.
pub struct Taylor {
    /// Computes the coefficients up to the order `wanted`, or further. It has no statements until [`Taylor::finish`].
    pub routine: Routine,
    /// A row for each order, as long as z. That of order 0 is filled only for [`Orders::UpTo`].
    pub coefficients: Buffer,
    /// The unit of time: the coefficient of order k is multiplied by its kth power, which can keep it from overflowing.
    pub unit: Cell,
    pub wanted: Cell,
    /// The highest order that has been computed. The caller sets it to zero for a new point or a new unit.
    pub reached: Cell,
    /// The loop over the orders is in its first pass of this call.
    resumed: Cell,
    layout: Rc<Layout>,
    mass: Option<Matrix>,
    flat: Flat,
    recurrences: Recurrences,
}

impl Taylor {
    /// Finds the recurrences, or refuses what has none.
    pub(super) fn new(program: &mut Program, form: &ExplicitForm, mass: Option<Matrix>) -> Result<Taylor> {
        let site = program.graph.site;
        let mut steady = Steady::default();
        let mut flat = flatten::flatten(&mut program.graph, &mut steady, form);
        let mut products = Products::new(&mut program.graph, steady);
        let mut recurrences = Recurrences::new();
        for equation in &mut flat.equations {
            equation.value = products.rewritten(equation.value);
            recurrences::gather(&mut products, &mut recurrences, equation.value, equation.span)?;
        }
        program.graph.site = site;
        let routine = program.routine(Vec::new(), Mode::Fast);
        Ok(Taylor {
            routine: program.titled(routine, "the Taylor coefficients"),
            coefficients: program.adopt(Vec::new()),
            unit: program.new_cell(),
            wanted: program.new_cell(),
            reached: program.new_cell(),
            resumed: program.new_cell(),
            layout: form.layout.clone(),
            mass,
            flat,
            recurrences,
        })
    }

    /// Gives the routine its statements, once it is known which orders will be wanted.
    pub fn finish(mut self, program: &mut Program, orders: &Orders) -> Result<()> {
        let highest = match orders {
            Orders::Listed(orders) => orders.last().copied().unwrap_or(1),
            &Orders::UpTo(highest) => highest,
        };
        program.memory.replace(self.coefficients, Program::zeros((highest + 1) * self.layout.size)?);
        program.routines[self.routine.0 as usize].statements = match orders {
            Orders::Listed(orders) if self.is_written_out(&mut program.graph, highest) => {
                self.add_lower_derivatives(&mut program.graph);
                self.written_out(program, orders)?
            }
            _ => self.looped(program, highest)?,
        };
        Ok(())
    }

    /// Whether the series up to this order is small and plain enough to be written out.
    pub fn is_written_out(&self, graph: &mut Graph, order: usize) -> bool {
        self.operations(order) <= WRITTEN_OUT_OPERATIONS && self.can_be_written_out(graph)
    }

    /// For each lower derivative: its components, and where the next derivative starts in z.
    fn lower_derivatives(&self) -> impl Iterator<Item = (Range<usize>, usize)> {
        self.layout
            .unknowns
            .iter()
            .flat_map(|unknown| unknown.starts.windows(2).map(|pair| (pair[0]..pair[0] + unknown.length(), pair[1])))
    }

    /// Gives a recurrence to each component of z, since it may be the slope of another.
    fn add_lower_derivatives(&mut self, graph: &mut Graph) {
        for component in 0..self.layout.size {
            self.recurrences.insert(graph.cell(STATE.cell(component)), Recurrence::State(graph.count(component)));
        }
    }

    /// Where to report what is wrong with the system as a whole.
    fn span(&self) -> Span {
        self.layout.unknowns[0].name.span
    }
}

/// How many jumps and corners the equations are written with. A series holds only as far as the next of them.
pub(super) fn switch_count(graph: &Graph, form: &ExplicitForm) -> usize {
    let mut switches = BTreeSet::<Id>::new();
    for equation in &form.equations {
        graph.explore(equation.value, &mut |id| {
            let is_corner = matches!(
                graph.kind(id),
                Kind::Op(Op::Min | Op::Max | Op::Call(Function::Abs))
                    | Kind::Reduce(Reduction::Min | Reduction::Max, _)
            );
            if varies(graph, id) && (is_corner || graph.decides(id)) {
                switches.insert(id);
            }
            varies(graph, id)
        });
    }
    switches.len()
}
