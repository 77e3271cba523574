//! Reads the tables of one PLOT along their true courses.

use crate::diagnostic::Result;
use crate::solve::{Course, Solver};
use crate::tables::Resolver;
use relmath_runtime::driver::free::Trace;
use relmath_runtime::table::Rows;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

/// A column this much smaller than the largest of its row may be nothing but error, as in a check of a balance.
const NEGLIGIBLE: f64 = 1e-6;

/// What a plot reads of some rows.
struct Use {
    rows: Arc<Rows>,
    columns: BTreeSet<usize>,
    /// The lowest point and the highest.
    window: [f64; 2],
    course: Option<Course>,
    /// The largest size of each column, once the course is known.
    sizes: Vec<f64>,
}

/// Stands in for the job's resolver. It first notes what is read, and after `settle` answers from the courses.
pub struct Courses {
    exact: Option<Rc<dyn Resolver>>,
    uses: RefCell<Vec<Use>>,
    is_settled: Cell<bool>,
    /// Each reading is moved by as much as it may be wrong, which shows the curves that cannot stand that.
    pub is_shaken: Cell<bool>,
}

/// What the courses mean for the points of a plot.
#[derive(Default)]
pub struct Guide {
    /// Points that lie close enough to show each table.
    pub points: Vec<f64>,
    /// Where a chaotic course comes back to the saved rows.
    pub seams: Vec<f64>,
    /// Why only the saved points can be drawn, if that is so.
    pub obstacle: Option<Obstacle>,
}

/// What keeps a table from being followed between its rows.
#[derive(Clone, Copy, PartialEq)]
pub enum Obstacle {
    FixedStep,
    /// The rows are so many that there is no need.
    Needless,
    TooLong,
    NoRecipe,
}

impl Use {
    /// How far a traced value may be from the truth, with a sign and a factor that differ from column to column.
    fn doubt(&self, trace: &Trace, column: usize, value: f64) -> f64 {
        let largest = self.sizes.iter().copied().fold(0.0, f64::max);
        let own_error = self.rows.estimates.get(column).filter(|_| self.sizes[column] < NEGLIGIBLE * largest);
        let size = trace.variation(column).unwrap_or(0.0).min(value.abs());
        let factor = (1.0 + column as f64 + self.rows.values[column]).sin();
        (factor + factor.signum()) * (Trace::ACCURACY * size + own_error.map_or(0.0, |estimate| estimate.error))
    }
}

impl Courses {
    /// On top of the job's own resolver.
    pub fn new(exact: Option<Rc<dyn Resolver>>) -> Rc<Courses> {
        Rc::new(Courses { exact, uses: RefCell::default(), is_settled: Cell::new(false), is_shaken: Cell::new(false) })
    }

    /// Finds the course of each table that has been read at more than one point.
    pub fn settle(&self, solver: &Solver) -> Result<Guide> {
        self.is_settled.set(true);
        let mut guide = Guide::default();
        for used in self.uses.borrow_mut().iter_mut().filter(|used| used.window[0] < used.window[1]) {
            let columns: Vec<usize> = used.columns.iter().copied().collect();
            let course = solver.course(&used.rows, &columns, used.window)?;
            match &course {
                Course::Traced { trace, seams } => {
                    guide.points.extend(trace.times());
                    guide.seams.extend(seams);
                }
                Course::Collocated(points) => guide.points.extend(points),
                Course::Saved => guide.obstacle = Some(Obstacle::Needless),
                Course::Stepwise => guide.obstacle = Some(Obstacle::FixedStep),
                Course::TooLong => guide.obstacle = Some(Obstacle::TooLong),
                Course::Unknown => guide.obstacle = Some(Obstacle::NoRecipe),
            }
            used.course = Some(course);
            used.sizes = used.rows.largest_sizes();
        }
        Ok(guide)
    }
}

impl Resolver for Courses {
    fn value(&self, rows: &Arc<Rows>, column: usize, point: f64) -> Result<Option<f64>> {
        let mut uses = self.uses.borrow_mut();
        let used = uses.iter_mut().find(|used| Arc::ptr_eq(&used.rows, rows));
        if !self.is_settled.get() {
            match used {
                Some(used) => {
                    used.columns.insert(column);
                    used.window = [used.window[0].min(point), used.window[1].max(point)];
                }
                None => {
                    let columns = BTreeSet::from([column]);
                    uses.push(Use { rows: rows.clone(), columns, window: [point; 2], course: None, sizes: Vec::new() })
                }
            }
            return Ok(None);
        }
        if let Some(used) = used
            && let Some(Course::Traced { trace, .. }) = &used.course
            && let Some(value) = trace.value(column, point)
        {
            return Ok(Some(if self.is_shaken.get() { value + used.doubt(trace, column, value) } else { value }));
        }
        self.exact.as_ref().map_or(Ok(None), |exact| exact.value(rows, column, point))
    }

    fn error(&self, rows: &Arc<Rows>, columns: Range<usize>) -> Result<Option<f64>> {
        self.exact.as_ref().map_or(Ok(None), |exact| exact.error(rows, columns))
    }
}
