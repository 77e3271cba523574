//! Finds what a block of statements may store into, without scheduling it.

use crate::ir::graph::bit;
use crate::ir::tape::Affine;
use crate::ir::{Kind, Program, Stmt};
use crate::limits::deeper;
use relmath_runtime::memory::{ALIASES, Buffer};
use rustc_hash::FxHashSet;

/// A routine with more statements than this is not searched at each call, but taken to store anywhere.
const MOST_SEARCHED: usize = 200;

/// Whether a called routine is short, and stores only where its text and the aliases of its call show.
fn is_plain(statements: &[Stmt], aliases: &[(Buffer, Buffer)], allowance: &mut usize) -> bool {
    let is_known = |buffer: Buffer| buffer.0 as usize >= ALIASES || aliases.iter().any(|pair| pair.0 == buffer);
    statements.iter().all(|statement| {
        let is_clear = match statement {
            Stmt::Store { buffer, .. } => is_known(*buffer),
            Stmt::Call { .. } | Stmt::Swap(..) | Stmt::Effect(_) => false,
            _ => true,
        };
        *allowance = allowance.saturating_sub(1);
        is_clear && *allowance > 0 && statement.blocks().all(|block| is_plain(block, aliases, allowance))
    })
}

/// What some statements may store into.
#[derive(Default)]
pub struct Writes {
    /// Single cells, or with no offset whole buffers.
    pub places: FxHashSet<(Buffer, Option<i64>)>,
    buffers: FxHashSet<Buffer>,
    /// They call a routine, which may store anywhere.
    pub everything: bool,
    /// The [`bit`] of each buffer, and of each alias through which it is reached.
    pub bits: u64,
}

impl Writes {
    /// Those of code that may store anywhere.
    fn everything() -> Writes {
        Writes { everything: true, bits: u64::MAX, ..Writes::default() }
    }

    /// Those of some statements. `resolve` says which buffer an alias stands for.
    pub fn of(program: &Program, statements: &[Stmt], resolve: &dyn Fn(Buffer) -> Buffer) -> Writes {
        let mut writes = Writes::default();
        writes.gather(program, statements, resolve);
        writes
    }

    fn gather(&mut self, program: &Program, statements: &[Stmt], resolve: &dyn Fn(Buffer) -> Buffer) {
        for statement in statements {
            let mut add = |name: Buffer, offset: Option<i64>| {
                let buffer = resolve(name);
                self.places.insert((buffer, offset));
                self.buffers.insert(buffer);
                self.bits |= bit(buffer) | bit(name);
            };
            match statement {
                Stmt::Store { buffer, offset, .. } => {
                    add(*buffer, program.graph.value(*offset).map(|offset| offset as i64))
                }
                Stmt::Loop { fold: Some(fold), .. } => add(fold.into.buffer, Some(fold.into.offset as i64)),
                Stmt::Swap(a, b) => {
                    add(*a, None);
                    add(*b, None);
                }
                Stmt::Effect(node) => {
                    if let Kind::HostCall(effect) = program.graph.kind(*node)
                        && let Some(buffer) = effect.buffer()
                    {
                        add(buffer, None);
                    }
                }
                Stmt::Call { routine, aliases, inline: true } => {
                    let inner = |name| resolve(aliases.iter().find(|pair| pair.0 == name).map_or(name, |pair| pair.1));
                    deeper(|| self.gather(program, &program.body(*routine).statements, &inner));
                }
                Stmt::Call { routine, aliases, inline: false } => {
                    let body = &program.body(*routine).statements;
                    if !is_plain(body, aliases, &mut { MOST_SEARCHED }) {
                        *self = Writes::everything();
                        continue;
                    }
                    // Each alias stands for something else afterwards.
                    for &(alias, _) in aliases {
                        self.places.insert((alias, None));
                        self.buffers.insert(alias);
                        self.bits |= bit(alias);
                    }
                    let inner = |name| aliases.iter().find(|pair| pair.0 == name).map_or(name, |pair| resolve(pair.1));
                    self.gather(program, body, &inner);
                }
                _ => {}
            }
            for block in statement.blocks() {
                deeper(|| self.gather(program, block, resolve));
            }
        }
    }

    /// Whether they may change the element at this offset.
    pub fn touches(&self, buffer: Buffer, offset: &Affine) -> bool {
        if self.everything {
            true
        } else if offset.terms.is_empty() {
            self.places.contains(&(buffer, None)) || self.places.contains(&(buffer, Some(offset.constant)))
        } else {
            self.buffers.contains(&buffer)
        }
    }
}
