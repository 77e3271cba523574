//! What a job puts out: printed lines, plots and files.
//!
//! Running code hands its rows to a `Sink`. That of `print` lays them out, plainly or in a `form`, on the `console`;
//! that of `csv` writes them to a file. `digits` rounds numbers for both. `plot` draws curves, and `files` sees that
//! whatever is saved appears whole and in its proper folder. A console may keep a `transcript` of it all, from which
//! `report` makes a page.

pub mod console;
pub mod csv;
pub mod digits;
pub mod files;
mod form;
pub mod plot;
pub mod print;
pub mod progress;
pub mod report;
pub mod transcript;
