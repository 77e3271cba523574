//! What a job puts out: printed lines, plots and files.

pub mod console;
pub mod csv;
pub mod digits;
pub mod files;
mod form;
pub mod plot;
pub mod print;
pub mod progress;
