//! Plots, as PNG and SVG.
//!
//! `axis` chooses limits and ticks, `path` clips and thins the curves, `page` lays them out, and `draw` renders it.

mod axis;
mod draw;
mod page;
mod path;

use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Stop;
use crate::syntax::ast::Scale;
use std::path::Path;

/// What the deck has set for one axis. With no range, it fits the curves.
#[derive(Clone, Default)]
pub struct AxisStyle {
    pub label: String,
    pub range: Option<(f64, f64)>,
    pub scale: Scale,
}

/// What the deck has set for its plots.
#[derive(Clone, Default)]
pub struct Style {
    pub title: String,
    /// Horizontal, then vertical.
    pub axes: [AxisStyle; 2],
}

/// Breaks a line, as any point does that is not finite.
pub const GAP: [f64; 2] = [f64::NAN; 2];

/// A line through points, and its name in the legend.
pub struct Curve {
    pub name: String,
    pub points: Vec<[f64; 2]>,
}

/// All that is needed to draw one picture.
pub struct Plot {
    pub style: Style,
    pub curves: Vec<Curve>,
    pub legend: Legend,
}

/// How the curves of a plot are told apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Legend {
    /// By colour, and a lone curve is not named.
    OfSeveral,
    /// The same, but even a lone curve is.
    Always,
    /// Also by a mark at each point, as suits a few measurements, and print in black and white.
    WithMarks,
}

/// The kinds of picture file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Png,
    Svg,
}

impl Format {
    /// The end of a file name, without its point.
    pub fn extension(self) -> &'static str {
        match self {
            Format::Png => "png",
            Format::Svg => "svg",
        }
    }

    /// The format that a file name asks for.
    pub fn of(path: &Path) -> Result<Format> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let format = [Format::Png, Format::Svg].into_iter().find(|format| extension == format.extension());
        format.ok_or_else(|| Diagnostic::unplaced("the name of a plot must end in .png or .svg"))
    }
}

impl Plot {
    /// How many points a logarithmic axis cannot show.
    pub fn hidden_points(&self) -> usize {
        let is_hidden = |point: &&[f64; 2]| {
            self.style.axes.iter().zip(*point).any(|(axis, &value)| axis.scale == Scale::Log && value <= 0.0)
        };
        self.curves.iter().flat_map(|curve| &curve.points).filter(is_hidden).count()
    }

    /// Draws it in the format that the name asks for.
    pub fn save(&self, path: &Path, stop: &Stop) -> Result<()> {
        let format = Format::of(path)?;
        let page = page::Page::new(self)?;
        let bytes = if format == Format::Png { page.png() } else { page.svg().map(String::into_bytes) };
        super::files::replace(path, &bytes.map_err(|cause| super::files::unwritable(path, cause))?, stop)
    }
}
