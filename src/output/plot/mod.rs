//! Plots, as PNG and SVG.
//!
//! A [`Figure`] has [`Panel`]s, and each of those its axes, [`Layer`]s and [`Curve`]s. `ranges` and `axis` choose the
//! limits and ticks, and `layout` gives each panel a `frame` on the `page`. There `curve`, `legend` and `colour` add
//! their shapes, which `path` clips and thins. `draw` renders the page.

mod axis;
mod colour;
mod curve;
mod draw;
pub mod field;
mod frame;
mod layout;
mod legend;
mod page;
mod path;
mod ranges;

pub use colour::ColourBar;
pub use curve::{Curve, Manner};

use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Stop;
use crate::syntax::ast::Scale;
use frame::Frame;
use page::Page;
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
    /// A unit is as long on one axis as on the other.
    pub has_equal_units: bool,
}

/// Breaks a line, as any point does that is not finite.
pub const GAP: [f64; 2] = [f64::NAN; 2];

/// The lowest and the highest value along the horizontal axis, and then along the vertical one.
pub type Extent = [[f64; 2]; 2];

/// Something other than a curve that is drawn on a panel's axes.
pub trait Layer {
    /// What fitted ranges must hold.
    fn extent(&self) -> Extent;

    /// Whether fitted ranges leave room around it.
    fn has_margin(&self) -> bool {
        false
    }

    /// Adds its shapes, which stay inside the frame.
    fn draw(&self, frame: &Frame, page: &mut Page);
}

/// One pair of axes, and all that is drawn on them.
#[derive(Default)]
pub struct Panel {
    pub style: Style,
    /// What stands beside each axis that has no label.
    pub names: [String; 2],
    /// These are drawn in order, under the curves.
    pub layers: Vec<Box<dyn Layer>>,
    pub curves: Vec<Curve>,
    pub legend: Legend,
    pub colour_bar: Option<ColourBar>,
}

/// All that is needed to draw one picture.
pub struct Figure {
    pub panels: Vec<Panel>,
}

/// When the curves of a panel are named.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Legend {
    /// A lone curve is not.
    #[default]
    OfSeveral,
    Always,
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

impl Panel {
    /// Empty axes.
    pub fn new(style: Style) -> Panel {
        Panel { style, ..Panel::default() }
    }

    /// The text beside the horizontal axis, 0, or the vertical one, 1.
    fn caption(&self, direction: usize) -> &str {
        let label = &self.style.axes[direction].label;
        if label.is_empty() { &self.names[direction] } else { label }
    }

    /// How many of these points a logarithmic axis cannot show.
    fn hidden_points(&self) -> usize {
        let is_hidden = |point: &&[f64; 2]| {
            self.style.axes.iter().zip(*point).any(|(axis, &value)| axis.scale == Scale::Log && value <= 0.0)
        };
        self.curves.iter().flat_map(|curve| &curve.points).filter(is_hidden).count()
    }
}

impl From<Panel> for Figure {
    fn from(panel: Panel) -> Figure {
        Figure { panels: vec![panel] }
    }
}

impl Figure {
    /// How many points its logarithmic axes cannot show.
    pub fn hidden_points(&self) -> usize {
        self.panels.iter().map(Panel::hidden_points).sum()
    }

    /// The first character of its texts that a PNG cannot show.
    pub fn missing_character(&self) -> Option<char> {
        self.panels.iter().find_map(|panel| {
            let bar = panel.colour_bar.as_ref().map(|bar| &bar.label[..]);
            let names = legend::entries(panel).into_iter().map(|entry| entry.name);
            let texts = [&panel.style.title, panel.caption(0), panel.caption(1)].into_iter().chain(bar);
            texts.map(str::to_owned).chain(names).find_map(|text| page::missing_character(&text))
        })
    }

    /// The contents of its file. It fails if an axis cannot have the range that was set.
    pub fn bytes(&self, format: Format) -> Result<Vec<u8>> {
        let page = layout::page(self)?;
        let bytes = if format == Format::Png { page.png() } else { page.svg().map(String::into_bytes) };
        bytes.map_err(|cause| Diagnostic::unplaced(format!("this plot cannot be drawn: {cause}")))
    }

    /// Draws it in the format that the name asks for.
    pub fn save(&self, path: &Path, stop: &Stop) -> Result<()> {
        super::files::replace(path, &self.bytes(Format::of(path)?)?, stop)
    }
}
