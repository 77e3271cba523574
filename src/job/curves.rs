//! Gathers the rows of a PLOT into curves.

use crate::diagnostic::{Diagnostic, Result};
use crate::limits;
use crate::output::plot::GAP;
use crate::world::{Entry, Sink};
use std::sync::Arc;

/// The error for a plot that is too large to draw.
pub fn too_many_points() -> Diagnostic {
    Diagnostic::unplaced(format!("this plot has more points than the limit of {}", limits::PLOT_POINTS))
}

/// Takes rows that each hold a place along the horizontal axis, and then a value for each curve.
#[derive(Default)]
pub struct Curves {
    points: Vec<Vec<[f64; 2]>>,
    /// How many passes have begun since the last row.
    passes: usize,
    /// Some row came straight after another.
    has_neighbours: bool,
}

impl Curves {
    /// Whether an IF has left so few rows that no two are neighbours.
    pub fn is_thinned(&self) -> bool {
        !self.has_neighbours
    }

    /// The points of each curve. A line breaks where an IF left points out, unless no two points would be joined.
    pub fn finish(mut self) -> Vec<Vec<[f64; 2]>> {
        if !self.has_neighbours {
            for points in &mut self.points {
                points.retain(|point| !point[0].is_nan());
            }
        }
        self.points
    }
}

/// The number that an entry must be.
pub fn plotted_value(entry: &Entry) -> Result<f64> {
    match entry {
        Entry::Number(value) => Ok(*value),
        _ => Err(Diagnostic::unplaced("only numbers can be plotted").help("name a plot with TITLE IS \"text\"")),
    }
}

impl Sink for Curves {
    fn pass(&mut self) {
        self.passes += 1;
    }

    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        if std::mem::take(&mut self.passes) > 1 {
            for points in &mut self.points {
                points.push(GAP);
            }
        } else {
            self.has_neighbours |= !self.points.is_empty();
        }
        self.points.resize_with(entries.len() - 1, Vec::new);
        if self.points[0].len() * self.points.len() >= limits::PLOT_POINTS {
            return Err(too_many_points());
        }
        let across = plotted_value(&entries[0])?;
        for (points, entry) in self.points.iter_mut().zip(&entries[1..]) {
            points.push([across, plotted_value(entry)?]);
        }
        Ok(())
    }
}
