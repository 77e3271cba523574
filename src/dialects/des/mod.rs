//! HumMod's DES models.
//!
//! The `reader` makes a tree of elements, `model` takes its declarations, `blocks` lowers its statements to routines,
//! and the `stepper` runs them. This file leads the way and puts out the rows.

mod blocks;
pub mod expression;
mod logical;
mod model;
mod noise;
mod reader;
mod search;
mod stepper;

use crate::diagnostic::{Diagnostic, Result, counted, error, number};
use crate::engine::{Machine, Stop, Tier};
use crate::ir::{Mode, Program};
use crate::output::console::Console;
use crate::output::csv::CsvFile;
use crate::output::plot::{Curve, Plot, Style};
use crate::output::print::write_number;
use crate::source::{File, Span};
use crate::text::Text;
use crate::world::{Entry, Sink};
use blocks::Blocks;
use model::{Model, Space, SystemVariable};
use noise::Random;
use reader::Element;
use std::path::{Path, PathBuf};
use stepper::{Answers, Phases, Stepper};

/// The significant digits of the table, and of a lone expression.
const DIGITS: usize = 8;
const WARNINGS_SHOWN: usize = 5;

pub struct Options {
    pub until: f64,
    pub every: Option<f64>,
    pub columns: Vec<String>,
    pub settings: Vec<(String, f64)>,
    pub state: Option<PathBuf>,
    pub csv: Option<PathBuf>,
    pub plot: Option<PathBuf>,
}

/// A variable's value as a cell of the table. A setting may have given even a logical variable some other number.
fn entry(value: f64, is_logical: bool) -> Entry {
    match expression::special_name(value) {
        Some(name) => Entry::Text(name.into()),
        None if is_logical && (value == 0.0 || value == 1.0) => Entry::Condition(value == 1.0),
        None => Entry::Number(value),
    }
}

fn shown(entry: &Entry) -> String {
    match entry {
        Entry::Text(name) => name.to_string(),
        Entry::Condition(holds) => holds.to_string().to_uppercase(),
        Entry::Number(value) => {
            let mut text = Vec::new();
            write_number(*value, DIGITS, &mut text);
            String::from_utf8_lossy(&text).into_owned()
        }
    }
}

fn empty_model() -> (Program, Model) {
    let mut program = Program::default();
    let model = Model::new(program.adopt(Vec::new()));
    (program, model)
}

fn machine(mut program: Program, model: &Model, stop: Stop) -> Machine {
    program.memory.replace(model.values, model.slots.iter().map(|slot| slot.1).collect());
    Machine::new(program, stop)
}

/// The value of one expression, as it is to be shown.
pub fn evaluate(text: &str) -> Result<String> {
    let ((mut program, model), file) = (empty_model(), File::free("<expression>", text));
    let (cell, mut unknown) = (program.new_cell(), Vec::new());
    let mut builder = expression::Builder {
        graph: &mut program.graph,
        model: &model,
        structure: "",
        warnings: &mut unknown,
        file,
        is_logical: false,
    };
    let (result, is_logical) = (
        builder.lower(&[file.span(0..text.len())]),
        builder.is_logical
            || matches!(logical::lone_word(&[file.span(0..text.len())]).as_deref(), Some("TRUE" | "FALSE")),
    );
    let store = program.graph.store(cell, unknown.into_iter().next().map_or(result, Err)?);
    let routine = program.routine(vec![store], Mode::Checked);
    let mut machine = machine(program, &model, Stop::default());
    Random::new(false).draw(&model.noises, &mut machine.program.memory[model.values]);
    machine.execute(routine, &mut Answers::new(&model))?;
    Ok(match machine.program.memory[cell] {
        value if is_logical => (if value == 0.0 { "FALSE" } else { "TRUE" }).to_owned(),
        value => {
            expression::special_name(value).map_or_else(|| crate::output::digits::fifteen_digits(value), str::to_owned)
        }
    })
}

fn slot(model: &Model, name: &str) -> Result<usize> {
    model.find(Space::Variable, "", name).ok_or_else(|| {
        let fault = Diagnostic::unplaced(format!("the model has no variable named {name}"))
            .suggest(name, model.global_names(Space::Variable));
        let owner = model
            .global_names(Space::Variable)
            .filter(|global| global.split_once('.').is_some_and(|parts| parts.1 == name))
            .min();
        owner
            .filter(|_| !fault.has_advice())
            .into_iter()
            .fold(fault, |fault, global| fault.help(format!("did you mean {global}?")))
    })
}

fn warn(warnings: Vec<Diagnostic>, console: &mut Console) {
    let more = warnings.len().saturating_sub(WARNINGS_SHOWN);
    warnings.into_iter().take(WARNINGS_SHOWN).for_each(|warning| console.report(&warning.into_warning()));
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
                values.extend(
                    variable
                        .child("state")
                        .filter(|_| model.timers.contains(&slot))
                        .map(model::timer_state)
                        .transpose()?
                        .map(|state| (slot + 1, state)),
                );
            }
            Err(fault) => unknown.push(fault),
        }
    }
    warn(unknown, console);
    Ok(values)
}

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

pub fn run(path: &Path, options: &Options, stop: Stop, console: &mut Console) -> Result<()> {
    let mut ignored = Vec::new();
    let top = reader::read(path, &mut ignored);
    warn(ignored, console);
    let top = top?;
    let (program, mut model) = empty_model();
    let root = top.child("model").ok_or_else(|| error(top.span, "this file has no <model> element"))?;
    let (blocks, model) = (declare(root, &mut model)?, &model);
    let (mut blocks, math) = (Blocks::new(program, model, blocks), root.required("math")?);
    let mut phase = |tag| math.child(tag).map(|name| blocks.routine("", name.word()?)).transpose();
    let phases =
        Phases { context: phase("context")?, parms: phase("parms")?, dervs: phase("dervs")?, wrapup: phase("wrapup")? };
    let Blocks { program, warnings, messages, watched, assignments, sources, .. } = blocks;
    warn([model.warnings.clone(), warnings].concat(), console);
    let named = options
        .columns
        .iter()
        .filter(|name| *name != "System.X")
        .map(|name| slot(model, name))
        .collect::<Result<Vec<_>>>()?;
    let by_default = model.integrals.iter().map(|integral| integral.value).filter(|_| options.columns.is_empty());
    let columns: Vec<usize> = [SystemVariable::X as usize].into_iter().chain(named).chain(by_default).collect();
    let logical: Vec<bool> = columns.iter().map(|&slot| sources.is_logical(slot)).collect();
    let settings =
        options.settings.iter().map(|(name, value)| Ok((slot(model, name)?, *value))).collect::<Result<Vec<_>>>()?;
    let saved = options.state.as_ref().map_or(Ok(Vec::new()), |state| saved_state(state, model, console))?;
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
        values.iter().for_each(|&(slot, value)| stepper.values()[slot] = value)
    };
    // The context may read a setting, and may also overwrite it. Only a setting counts as a change.
    stepper.draw_noise();
    assign(&mut stepper, &settings);
    stepper.run(stepper.phases.context)?;
    assign(&mut stepper, &settings.iter().map(|&(slot, _)| (slot, model.slots[slot].1)).collect::<Vec<_>>());
    assign(&mut stepper, &saved);
    watched.into_iter().for_each(|(slot, seen)| stepper.machine.program.memory[seen] = stepper.values()[slot]);
    assign(&mut stepper, &settings);
    tabulate(&mut stepper, options, &columns, &logical, &messages, console)
}

fn tabulate(
    stepper: &mut Stepper,
    options: &Options,
    columns: &[usize],
    logical: &[bool],
    messages: &[Span],
    console: &mut Console,
) -> Result<()> {
    let start = stepper.get(SystemVariable::X);
    if options.until < start {
        console.report(
            &Diagnostic::unplaced(format!("the run starts at System.X = {}, which is past --until", number(start)))
                .into_warning(),
        );
    }
    let span = (options.until - start).max(0.0);
    let every = options.every.unwrap_or(span / 100.0);
    let points = relmath_runtime::range::count(start, start + span, every);
    if points > crate::limits::PLOT_POINTS as f64 {
        return Err(Diagnostic::unplaced(format!(
            "--every makes more rows than the limit of {}",
            crate::limits::PLOT_POINTS
        )));
    }
    for (variable, value) in [
        (SystemVariable::InitialX, start),
        (SystemVariable::SolutionInterval, span),
        (SystemVariable::DisplayInterval, every),
    ] {
        stepper.values()[variable as usize] = value;
    }
    stepper.step = every / 2.0;
    let headings: Vec<String> = columns.iter().map(|&slot| stepper.model.slots[slot].0.clone()).collect();
    let aligned = |cells: Vec<String>| {
        cells
            .iter()
            .zip(&headings)
            .map(|(cell, heading)| format!("{cell:>0$}", heading.len().max(DIGITS + 8)))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let mut csv = options.csv.as_deref().map(|path| CsvFile::create(path, &stepper.machine.stop)).transpose()?;
    csv.iter_mut().try_for_each(|csv| csv.header(&headings))?;
    let mut curves: Vec<Curve> = headings[1..]
        .iter()
        .filter(|_| options.plot.is_some())
        .map(|name| Curve { name: name.clone(), points: Vec::new() })
        .collect();
    stepper.start()?;
    console.line(&aligned(headings.clone()))?;
    let (targets, mut told) = (
        (0..points as usize).map(|point| (start + point as f64 * every).min(start + span)),
        vec![false; messages.len()],
    );
    let short_of_end = start + span - (start + (points - 1.0) * every) > 1e-9 * every;
    for target in targets.chain(short_of_end.then_some(start + span)) {
        stepper.advance_to(target)?;
        for message in std::mem::take(&mut stepper.answers.said)
            .into_iter()
            .filter(|&message| !std::mem::replace(&mut told[message], true))
        {
            let text = messages[message].text().split_whitespace().collect::<Vec<_>>().join(" ");
            console.report(
                &Diagnostic::unplaced(format!(
                    "by System.X = {}, the model says: {text}",
                    number(stepper.get(SystemVariable::X))
                ))
                .into_note(),
            );
        }
        let row: Vec<f64> = columns.iter().map(|&slot| stepper.values()[slot]).collect();
        let entries: Vec<Entry> =
            row.iter().zip(logical).map(|(&value, &is_logical)| entry(value, is_logical)).collect();
        console.line(&aligned(entries.iter().map(shown).collect()))?;
        if let Some(csv) = &mut csv {
            csv.line(&entries, None)?;
        }
        curves.iter_mut().zip(&row[1..]).for_each(|(curve, &value)| {
            curve.points.push([row[0], expression::special_name(value).map_or(value, |_| f64::NAN)])
        });
        if stepper.get(SystemVariable::Stopped) != 0.0 {
            break;
        }
    }
    csv.map_or(Ok(()), CsvFile::finish)?;
    let mut plot = Plot { style: Style::default(), curves, always_names: true };
    plot.style.axes[0].label = headings[0].clone();
    if let Some(path) = &options.plot {
        plot.save(path, &stepper.machine.stop)?;
    }
    Ok(())
}
