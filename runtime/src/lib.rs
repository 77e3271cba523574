//! What a SOLVE needs while it runs: the step driver, linear algebra, tables, the built-in functions, and the
//! built-in procedures as Relmath text. Nothing here knows the syntax or the code generator.
//!
//! This crate serves `relmath` alone and makes no promise of a stable interface.

#![forbid(unsafe_code)]

pub mod boundary;
pub mod driver;
pub mod functions;
pub mod least_squares;
pub mod linear;
pub mod memory;
pub mod nonlinear;
pub mod procedures;
pub mod quadrature;
pub mod quick;
pub mod range;
mod special;
pub mod table;
pub mod table_exp;
