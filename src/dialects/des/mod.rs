//! HumMod's DES models.
//!
//! The `reader` makes a tree of elements, and `model` takes its declarations. `blocks` lowers its statements to
//! routines, with `expression` for their values. The `stepper` runs those, and `table` puts out the rows. Running code
//! asks a `question` for a curve's value or an implicit equation's next guess, which `answers` gives with the help of
//! `search`. This file leads the way.

mod answers;
mod blocks;
pub mod expression;
mod literals;
mod logical;
mod model;
mod noise;
mod question;
mod reader;
mod search;
mod stepper;
mod table;

pub use literals::literal;
pub use table::Options;

use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::engine::{Machine, Stop, Tier};
use crate::ir::{Mode, Program};
use crate::output::console::Console;
use crate::source::File;
use crate::text::Text;
use answers::Answers;
use blocks::Blocks;
use model::{Model, Space, SystemVariable};
use noise::Random;
use reader::Element;
use std::path::Path;
use stepper::{Phases, Stepper};
use table::Column;

/// Real models give hundreds of warnings of one kind, and a few show what is wrong.
const WARNINGS_SHOWN: usize = 5;

fn empty_model() -> (Program, Model) {
    let mut program = Program::default();
    let model = Model::new(program.adopt(Vec::new()));
    (program, model)
}

/// A machine for a lowered model, with every variable at its first value.
fn machine(mut program: Program, model: &Model, stop: Stop) -> Machine {
    program.memory.replace(model.values, model.slots.iter().map(|slot| slot.first).collect());
    Machine::new(program, stop)
}

/// The value of one expression, as it is to be shown.
pub fn evaluate(text: &str) -> Result<String> {
    let (mut program, model) = empty_model();
    let file = File::free("<expression>", text);
    let cell = program.new_cell();
    let mut unknown = Vec::new();
    let mut builder = expression::Builder {
        graph: &mut program.graph,
        model: &model,
        structure: "",
        warnings: &mut unknown,
        file,
        is_logical: false,
    };
    let whole = [file.span(0..text.len())];
    let result = builder.lower(&whole);
    let is_logical = builder.is_logical || literals::is_truth_value(&whole);
    if let Some(unknown) = unknown.into_iter().next() {
        return Err(unknown);
    }
    let store = program.graph.store(cell, result?);
    let routine = program.routine(vec![store], Mode::Checked);
    let mut machine = machine(program, &model, Stop::default());
    Random::new(false).draw(&model.noises, &mut machine.program.memory[model.values]);
    machine.execute(routine, &mut Answers::new(&model))?;
    Ok(match machine.program.memory[cell] {
        value if is_logical => (if value == 0.0 { "FALSE" } else { "TRUE" }).to_owned(),
        value => {
            literals::special_name(value).map_or_else(|| crate::output::digits::fifteen_digits(value), str::to_owned)
        }
    })
}

/// The slot of a variable that the command line names.
fn slot(model: &Model, name: &str) -> Result<usize> {
    model.find(Space::Variable, "", name).ok_or_else(|| {
        let fault = Diagnostic::unplaced(format!("the model has no variable named {name}"))
            .suggest(name, model.global_names(Space::Variable));
        let owner = model
            .global_names(Space::Variable)
            .filter(|global| global.split_once('.').is_some_and(|parts| parts.1 == name))
            .min();
        match owner {
            Some(global) if !fault.has_advice() => fault.help(format!("did you mean {global}?")),
            _ => fault,
        }
    })
}

fn warn(warnings: Vec<Diagnostic>, console: &mut Console) {
    let more = warnings.len().saturating_sub(WARNINGS_SHOWN);
    for warning in warnings.into_iter().take(WARNINGS_SHOWN) {
        console.report(&warning.into_warning());
    }
    if more > 0 {
        console.report(
            &Diagnostic::unplaced(format!(
                "{} like these {} not shown",
                counted(more, "more warning"),
                if more == 1 { "is" } else { "are" }
            ))
            .into_note(),
        );
    }
}

/// The slot and the value of each variable in a saved state.
fn saved_state(path: &Path, model: &Model, console: &mut Console) -> Result<Vec<(usize, f64)>> {
    let mut values = Vec::new();
    let mut unknown = Vec::new();
    let top = reader::read(path, &mut unknown)?;
    for variable in top.child("ics").ok_or_else(|| error(top.span, "a saved state needs an <ics> element"))?.all("var")
    {
        match model.require(Space::Variable, "", variable.name()?) {
            Ok(slot) => {
                values.push((slot, model::number(variable.required("val")?)?));
                if model.timers.contains(&slot)
                    && let Some(state) = variable.child("state")
                {
                    values.push((slot + 1, model::timer_state(state)?));
                }
            }
            Err(fault) => unknown.push(fault),
        }
    }
    warn(unknown, console);
    Ok(values)
}

/// Takes in the declarations of every structure, and gives each block with its structure's name.
fn declare<'e>(root: &'e Element, model: &mut Model) -> Result<Vec<(Text, &'e Element)>> {
    let mut blocks = Vec::new();
    for structure in root.all("structure") {
        model.declare(structure)?;
        for block in structure.all("definitions").flat_map(|definitions| definitions.all("block")) {
            model.name(Space::Block, &structure.name()?.text(), block.name()?, blocks.len())?;
            blocks.push((structure.name()?.text(), block));
        }
    }
    Ok(blocks)
}

/// The slots of the table's columns: the time, and then the variables named, or else all the integrals.
fn shown_slots(model: &Model, names: &[String]) -> Result<Vec<usize>> {
    let mut slots = vec![SystemVariable::X as usize];
    for name in names.iter().filter(|name| *name != "System.X") {
        slots.push(slot(model, name)?);
    }
    if names.is_empty() {
        slots.extend(model.integrals.iter().map(|integral| integral.value));
    }
    Ok(slots)
}

/// Reads the model whose top file this is, and runs it.
pub fn run(path: &Path, options: &Options, stop: Stop, console: &mut Console) -> Result<()> {
    let mut ignored = Vec::new();
    let top = reader::read(path, &mut ignored);
    warn(ignored, console);
    let top = top?;
    let (program, mut model) = empty_model();
    let root = top.child("model").ok_or_else(|| error(top.span, "this file has no <model> element"))?;
    let blocks = declare(root, &mut model)?;
    let model = &model;
    let mut blocks = Blocks::new(program, model, blocks);
    let math = root.required("math")?;
    let mut phase = |tag| math.child(tag).map(|name| blocks.routine("", name.word()?)).transpose();
    let phases =
        Phases { context: phase("context")?, parms: phase("parms")?, dervs: phase("dervs")?, wrapup: phase("wrapup")? };
    let Blocks { program, warnings, messages, watched, assignments, sources, .. } = blocks;
    warn([model.warnings.clone(), warnings].concat(), console);
    let columns: Vec<Column> = shown_slots(model, &options.columns)?
        .into_iter()
        .map(|slot| Column { slot, is_logical: sources.is_logical(slot) })
        .collect();
    let settings =
        options.settings.iter().map(|(name, value)| Ok((slot(model, name)?, *value))).collect::<Result<Vec<_>>>()?;
    let saved = match &options.state {
        Some(state) => saved_state(state, model, console)?,
        None => Vec::new(),
    };
    let scrambles = root.all("control").chain([root]).any(|parent| parent.child("scramble").is_some());
    let mut stepper = Stepper {
        model,
        machine: machine(program, model, stop),
        answers: Answers::new(model),
        phases,
        assignments,
        random: Random::new(scrambles),
        parameters: Vec::new(),
        step: 0.0,
    };
    let repeated: Vec<_> = [stepper.phases.dervs, stepper.phases.wrapup].into_iter().flatten().collect();
    stepper.machine.load(&repeated, None, Tier::AtFirstUse);
    let assign = |stepper: &mut Stepper, values: &[(usize, f64)]| {
        for &(slot, value) in values {
            stepper.values()[slot] = value;
        }
    };
    // The context may read a setting, and may also overwrite it, so settings are made both before and after.
    stepper.draw_noise();
    assign(&mut stepper, &settings);
    stepper.run(stepper.phases.context)?;
    // Each `onjustchanged` starts from the values without the settings, so that only a setting counts as a change.
    for &(slot, _) in &settings {
        stepper.values()[slot] = model.slots[slot].first;
    }
    assign(&mut stepper, &saved);
    for (slot, seen) in watched {
        stepper.machine.program.memory[seen] = stepper.values()[slot];
    }
    assign(&mut stepper, &settings);
    table::tabulate(&mut stepper, options, &columns, &messages, console)
}
