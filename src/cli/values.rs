//! Reads the values of flags. Each function gives clap the value, or the reason why the text is none.

use crate::limits;
use crate::name::Name;
use crate::output::plot::Format;
use crate::source::File;
use crate::syntax::ast::{ProcedureName, Statement, StatementKind};
use crate::syntax::{self, lexer::continues_name};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The values that `--sweep` gives to one scalar.
#[derive(Clone, Copy)]
pub struct Sweep {
    pub name: Name,
    pub start: f64,
    pub step: f64,
    pub count: u64,
}

/// One of several contiguous shares of a batch, counted from 1.
#[derive(Clone, Copy)]
pub struct Shard {
    pub which: u64,
    pub of: u64,
}

/// A finite number, whose exponent may be marked by D, as in FORTRAN.
pub fn number(text: &str) -> Result<f64, String> {
    match text.trim().replace(['D', 'd'], "E").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        _ => Err(format!("`{text}` is not a number")),
    }
}

/// A number above zero.
pub fn positive(text: &str) -> Result<f64, String> {
    let value = number(text)?;
    if value > 0.0 { Ok(value) } else { Err("it must be above zero".to_owned()) }
}

/// A time limit.
pub fn seconds(text: &str) -> Result<Duration, String> {
    /// Thirty years, which no job lasts, and which a clock can add without overflow.
    const LONGEST: f64 = 1e9;
    Ok(Duration::from_secs_f64(positive(text)?.min(LONGEST)))
}

/// The name before an `=`, and the text after it.
fn named(text: &str) -> Result<(Name, &str), String> {
    let (name, rest) = text.split_once('=').ok_or("an `=` is missing")?;
    let name = name.trim();
    let is_name = name.starts_with(char::is_alphabetic) && name.chars().all(continues_name);
    if is_name { Ok((Name::upper(name), rest)) } else { Err(format!("`{name}` is not a name")) }
}

/// `NAME=VALUE`.
pub fn preset(text: &str) -> Result<(Name, f64), String> {
    let (name, value) = named(text)?;
    Ok((name, number(value)?))
}

/// What may follow USE: a procedure, and whether its step is fixed.
pub fn procedure(text: &str) -> Result<(ProcedureName, bool), String> {
    let file = File::free("--use", &format!("USE {text}"));
    match syntax::parse(file, &mut Default::default(), |_| None).as_deref() {
        Ok([Statement { kind: StatementKind::Use { procedure, fixed }, .. }]) => Ok((*procedure, *fixed)),
        _ => Err("it is not the name of a procedure".to_owned()),
    }
}

/// `NAME=START:END:STEP`.
pub fn sweep(text: &str) -> Result<Sweep, String> {
    let (name, range) = named(text)?;
    let [start, end, step] = range.split(':').map(number).collect::<Result<Vec<_>, _>>()?[..] else {
        return Err("write three numbers, as in K=1:10:.5".to_owned());
    };
    match relmath_runtime::range::count(start, end, step) {
        0.0 => Err("the step leads away from the end".to_owned()),
        count if count > limits::JOBS as f64 => Err(format!("it has more values than the limit of {}", limits::JOBS)),
        count => Ok(Sweep { name, start, step, count: count as u64 }),
    }
}

/// `K/N`.
pub fn shard(text: &str) -> Result<Shard, String> {
    if let Some((which, of)) = text.split_once('/')
        && let Ok(which) = which.parse()
        && let Ok(of) = of.parse()
        && (1..=of).contains(&which)
    {
        return Ok(Shard { which, of });
    }
    Err("write K/N with K from 1 to N".to_owned())
}

/// The name of a PNG or SVG file.
pub fn plot_file(text: &str) -> Result<PathBuf, String> {
    match Format::of(Path::new(text)) {
        Ok(_) => Ok(text.into()),
        Err(fault) => Err(fault.message().to_owned()),
    }
}

/// `STRUCTURE.VARIABLE=VALUE`, with the value as a DES model would write it.
pub fn des_setting(text: &str) -> Result<(String, f64), String> {
    let (name, value) = text.rsplit_once('=').ok_or("an `=` is missing")?;
    let number = crate::dialects::des::literal(value.trim());
    Ok((name.trim().to_owned(), number.ok_or(format!("`{value}` is not a number"))?))
}
