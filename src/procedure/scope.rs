//! The state of a procedure's lowering. The lowerer calls back into it from inside expressions, so what changes is
//! kept in cells.

use super::last_stage::Stage;
use super::library::{self, Applied, Method};
use super::names::Index;
use super::own_arrays::OwnArrays;
use super::size::SizeEstimate;
use super::storage::Storage;
use super::taylor::Expansions;
use crate::diagnostic::Result;
use crate::ir::{Program, Stmt};
use crate::lower::{Components, Lowerer};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Header, Statement, StatementKind};
use crate::syntax::kinds::Role;
use crate::system::{Model, SHORT_VECTOR};
use relmath_runtime::driver::contract::Stepping;
use relmath_runtime::memory::Cell;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::sync::Arc;

/// One APPLY in progress, or the main procedure.
#[derive(Clone)]
pub(super) struct Frame {
    pub applied: Applied,
    /// The segment of the main procedure that it is part of.
    pub header: Header,
    /// How far its n lies from that of the main procedure, in steps of the main procedure.
    pub shift: f64,
    /// Its h, in steps of the main procedure.
    pub scale: f64,
    /// Its changes of h are ignored.
    pub fixed: bool,
}

/// What lowering has learnt of the segment in hand. An index is a distance from the current point, in steps.
#[derive(Default)]
pub(super) struct Usage {
    /// How many steps back each z lies that it reads at or before the current point.
    pub values_read: Vec<usize>,
    /// The same for z'.
    pub slopes_read: Vec<usize>,
    /// Every index that it mentions.
    pub points: Vec<f64>,
    /// The furthest index at which the procedure in hand has assigned z.
    pub reach: f64,
    /// The same, for each procedure that is in the middle of an APPLY.
    pub callers_reach: Vec<f64>,
    /// It assigns z or z' at or before the current point.
    pub rewrites_history: bool,
    /// A vector statement tests a flag itself, so no change of a flag may be moved ahead of it.
    pub tests_flags_in_loop: bool,
    /// How many statements its APPLYs have come to.
    pub statements: usize,
    /// How many calls of the equations it holds.
    pub evaluations: usize,
    pub size: SizeEstimate,
    /// How many passes of FOR statements have been written out.
    pub passes_written: usize,
    /// Its latest evaluation of the equations, if that may prove to be at the new point.
    pub last_stage: Option<Stage>,
    /// The indices at which it sets a position, with the first place where it does, and those of its velocities.
    pub positions_set: Vec<(Index, Span)>,
    pub velocities_set: Vec<Index>,
}

/// A segment whose statements have been lowered.
pub(super) struct SegmentCode {
    pub header: Header,
    pub code: Vec<Stmt>,
    pub usage: Usage,
    /// The cells in which its reductions leave their results.
    pub totals: Vec<Cell>,
}

/// A method in the course of being lowered for one system.
pub(super) struct Scope<'a> {
    pub model: &'a Model,
    pub method: &'a Method,
    pub stepping: Stepping,
    /// It assigns z' somewhere, so a stored slope may differ from what DF would give.
    pub assigns_slopes: bool,
    /// It says RENEW, so its Jacobian is kept from step to step.
    pub keeps_jacobian: bool,
    /// It works on positions and velocities, and its vectors are half as long as z.
    pub is_second_order: bool,
    /// It has an array of vectors, as a method that loops over a tableau has.
    pub has_vector_arrays: bool,
    /// The components of z.
    pub whole_components: Components,
    /// How many of its statements assign each name.
    pub assignments: FxHashMap<Name, usize>,
    pub own_arrays: RefCell<OwnArrays>,
    /// The arrays of vectors that have a subscript which is known only as the code runs; and one more that has just
    /// proved to, so that lowering must start over.
    pub packed: Vec<Name>,
    pub must_pack: std::cell::Cell<Option<Name>>,
    pub usage: RefCell<Usage>,
    pub storage: RefCell<Storage>,
    pub expansions: RefCell<Expansions>,
    /// Where each statement that asks for a new step size stands.
    pub requests: RefCell<Vec<Span>>,
    frames: RefCell<Vec<Frame>>,
}

fn has_statement(procedures: &[Applied], test: fn(&StatementKind) -> bool) -> bool {
    let mut found = false;
    for applied in procedures {
        applied.procedure.each_statement(&mut |statement| found |= test(&statement.kind));
    }
    found
}

impl<'a> Scope<'a> {
    /// `involved` is the method's procedure and all that it applies.
    pub fn new(
        program: &mut Program,
        model: &'a Model,
        method: &'a Method,
        involved: &[Applied],
        packed: Vec<Name>,
    ) -> Result<Scope<'a>> {
        let stepping = if method.fixed {
            Stepping::Fixed
        } else if has_statement(involved, |kind| matches!(kind, StatementKind::Verdict(..))) {
            Stepping::Free
        } else {
            Stepping::Grid
        };
        let assigns_slope =
            |kind: &StatementKind| matches!(kind, StatementKind::Assign(target, _) if target.primes > 0);
        let is_second_order = involved.iter().any(|applied| applied.uses(Role::is_second_order));
        if is_second_order {
            model.require_second_order(&mut program.graph, &method.name())?;
        }
        let mut assignments = FxHashMap::default();
        for applied in involved {
            applied.procedure.each_statement(&mut |statement| {
                if let StatementKind::Assign(target, _) = &statement.kind {
                    *assignments.entry(target.name.name).or_default() += 1;
                }
            });
        }
        Ok(Scope {
            keeps_jacobian: has_statement(involved, |kind| matches!(kind, StatementKind::Renew(_))),
            is_second_order,
            has_vector_arrays: involved.iter().any(|applied| applied.uses(|role| matches!(role, Role::Vectors(_)))),
            whole_components: Components { counter: program.graph.new_var().0, count: model.layout.size },
            assignments,
            own_arrays: RefCell::new(OwnArrays::new(involved)),
            packed,
            must_pack: Default::default(),
            model,
            method,
            stepping,
            assigns_slopes: has_statement(involved, assigns_slope),
            usage: RefCell::default(),
            storage: RefCell::new(Storage::new(program, model.layout.size)?),
            expansions: RefCell::default(),
            requests: RefCell::default(),
            frames: RefCell::default(),
        })
    }

    /// Lowers the statements of one segment, which come from `owner`.
    pub fn lower_segment(
        &self,
        lowerer: &mut Lowerer,
        header: Header,
        owner: Applied,
        statements: &[Statement],
    ) -> Result<SegmentCode> {
        self.usage.borrow_mut().size.look_ahead(&owner, statements, 1.0, lowerer.names());
        let mut components = self.whole_components;
        // The standard starter works on the whole of z, whatever the method that it starts.
        if self.is_second_order && !Arc::ptr_eq(&owner.procedure, library::standard()) {
            components = Components { counter: lowerer.graph().new_var().0, count: components.count / 2 };
        }
        let frame = Frame { applied: owner, header, shift: 0.0, scale: 1.0, fixed: self.method.fixed };
        lowerer.with_vectors(components, |lowerer| {
            let code = lowerer.block(|lowerer| self.lower_in_frame(lowerer, frame, statements))?;
            self.forget_last_stage();
            self.check_velocities_set()?;
            Ok(SegmentCode { header, code, usage: self.usage.take(), totals: lowerer.vector_totals().to_vec() })
        })
    }

    /// Lowers statements of a frame's procedure, with its declarations and its vocabulary.
    pub fn lower_in_frame(&self, lowerer: &mut Lowerer, frame: Frame, statements: &[Statement]) -> Result<()> {
        let vocabulary = frame.applied.vocabulary.clone();
        self.frames.borrow_mut().push(frame);
        let result = lowerer
            .with_vocabulary(vocabulary, |lowerer| lowerer.without_locals(|lowerer| lowerer.statements(statements)));
        self.frames.borrow_mut().pop();
        result
    }

    /// The innermost frame.
    pub fn frame(&self) -> Frame {
        self.frames.borrow().last().expect("a segment is being lowered").clone()
    }

    /// What the procedure in hand has declared a name to be.
    pub fn role(&self, name: Name) -> Option<Role> {
        self.frames.borrow().last()?.applied.procedure.roles.get(&name).copied()
    }

    /// Whether the vectors are short enough to be kept in registers.
    pub fn is_short(&self) -> bool {
        self.model.layout.size <= SHORT_VECTOR
    }
}
