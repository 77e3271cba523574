//! FOR ALL, which takes a variable through the rows of the tables that are read with it; and FOR MARKED, which
//! takes it through the instants that events marked in the last SOLVE.
//!
//! Which tables those are is known only once the body is lowered. So the body reads its point from a buffer that is
//! filled afterwards, and so too each measured value, since rows with one time may differ.

use super::{Lowerer, Value};
use crate::data::Datum;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Id, Stmt, Var};
use crate::name::Name;
use crate::syntax::ast::{Instants, Named};
use crate::tables::Manner;
use relmath_runtime::memory::Buffer;
use relmath_runtime::table::Rows;
use std::sync::Arc;

/// A FOR ALL whose body is being lowered.
pub(super) struct Walk {
    /// The number of the pass, and its point.
    pass: Id,
    point: Id,
    instants: Instants,
    /// The measured tables that are read at the point, each with the buffer for its value in every pass.
    own_values: Vec<(Name, Buffer)>,
}

/// The loop that a FOR ALL has come to.
pub(super) struct Passes {
    pub counter: Var,
    pub count: Id,
    /// The value of the variable, in terms of the counter.
    pub point: Id,
}

/// The rows that a FOR ALL goes through.
struct Chosen {
    points: Vec<f64>,
    /// If they are those of measured tables: for each table, its row in every pass.
    measured: Vec<(Name, Vec<usize>)>,
}

fn refusal(variable: Named, message: String) -> Diagnostic {
    error(variable.span, message).help(format!("give a range instead, as in FOR {}=0 TO 10", variable.name))
}

/// The rows that some measured tables share. Rows with one time pair off by their places in the file.
fn shared_rows(tables: &[(Name, Arc<Rows>)]) -> Chosen {
    let leading = &tables[0].1;
    let mut chosen =
        Chosen { points: Vec::new(), measured: tables.iter().map(|(name, _)| (*name, Vec::new())).collect() };
    for row in 0..leading.domain.count() {
        let point = leading.domain.point(row);
        let rank = leading.rank(row);
        let partners: Option<Vec<usize>> = tables.iter().map(|(_, rows)| rows.row_at(point, rank)).collect();
        let Some(partners) = partners else { continue };
        chosen.points.push(point);
        for ((_, rows), partner) in chosen.measured.iter_mut().zip(partners) {
            rows.push(partner);
        }
    }
    chosen
}

impl Lowerer<'_> {
    /// Emits a loop over the rows of the tables that `body` reads. It is given the variable's value.
    pub fn each_row(
        &mut self,
        variable: Named,
        instants: Instants,
        body: &mut dyn FnMut(&mut Self, Id) -> Result<()>,
    ) -> Result<()> {
        let (passes, body) = self.for_all(variable, instants, |this, counter, point| {
            this.loop_body(Some(counter), |this| body(this, point))
        })?;
        self.code.push(Stmt::repeat(passes.counter, passes.count, body));
        Ok(())
    }

    /// Lowers the body of a FOR ALL, given the counter and the point, and then settles the loop around it.
    pub(super) fn for_all<T>(
        &mut self,
        variable: Named,
        instants: Instants,
        body: impl FnOnce(&mut Self, Var, Id) -> Result<T>,
    ) -> Result<(Passes, T)> {
        let points = self.program.adopt(Vec::new());
        let (counter, pass) = self.graph().new_var();
        let point = self.graph().load(points, pass);
        let earlier_readings = self.deck.readings().len();
        let outer_tables = self.deck.link_tables_anew();
        self.calls.forget_finished_instances();
        self.walks.push(Walk { pass, point, instants, own_values: Vec::new() });
        let lowered = self.with_local(variable.name, Value::Number(point), |this| body(this, counter, point));
        let walk = self.walks.pop().expect("it was pushed above");
        self.calls.forget_finished_instances();
        let chosen =
            lowered.and_then(|lowered| Ok((lowered, self.rows_for(instants, earlier_readings, point, variable)?)));
        let is_measured = chosen.as_ref().is_ok_and(|(_, chosen)| !chosen.measured.is_empty());
        let manner = match instants {
            Instants::Marked => Manner::Marked,
            Instants::Saved if is_measured => Manner::Exact,
            Instants::Saved => Manner::Chosen,
        };
        self.deck.resume_tables(outer_tables, manner);
        let (lowered, chosen) = chosen?;
        for (name, rows) in &chosen.measured {
            if let Some(&(_, buffer)) = walk.own_values.iter().find(|(own, _)| own == name) {
                let table = self.deck.table(*name).table;
                let values = rows.iter().map(|&row| table.rows.row(row)[table.columns[0]]).collect();
                self.program.memory.replace(buffer, values);
            }
        }
        let count = self.graph().count(chosen.points.len());
        self.program.memory.replace(points, chosen.points);
        Ok((Passes { counter, count, point }, lowered))
    }

    /// The first and the last point of the rows that a FOR ALL would take, for what has been read since then.
    pub(super) fn ends_of_rows(
        &mut self,
        instants: Instants,
        earlier_readings: usize,
        point: Id,
        variable: Named,
    ) -> Result<[Id; 2]> {
        let points = self.rows_for(instants, earlier_readings, point, variable)?.points;
        let (Some(&first), Some(&last)) = (points.first(), points.last()) else {
            return Err(refusal(variable, "no instant was marked, so this has no ends".to_owned()));
        };
        Ok([first, last].map(|end| self.graph().constant(end)))
    }

    fn rows_for(&mut self, instants: Instants, earlier_readings: usize, point: Id, variable: Named) -> Result<Chosen> {
        match instants {
            Instants::Saved => self.rows_read(earlier_readings, point, variable),
            Instants::Marked => self.marked_rows(variable),
        }
    }

    fn marked_rows(&mut self, variable: Named) -> Result<Chosen> {
        let Some(Datum::Function(_, Some(_))) = self.datum(Name::of_marks()) else {
            self.deck.note_undefined();
            return Err(error(variable.span, "FOR MARKED needs the last SOLVE to have an event with MARK")
                .help("add one to its system, as in WHEN X > 0 THEN MARK"));
        };
        Ok(Chosen { points: self.deck.fixed_rows(Name::of_marks()).marks.times().to_vec(), measured: Vec::new() })
    }

    /// The value that a measured table has in the present row, if `point` is the variable of a FOR ALL.
    pub(super) fn value_in_row(&mut self, table: Name, point: Id) -> Option<Id> {
        let walk = self.walks.iter_mut().find(|walk| walk.point == point && walk.instants == Instants::Saved)?;
        if !self.deck.table(table).table.rows.measured {
            return None;
        }
        let known = walk.own_values.iter().find(|(own, _)| *own == table).map(|&(_, buffer)| buffer);
        let buffer = known.unwrap_or_else(|| {
            let buffer = self.program.adopt(Vec::new());
            walk.own_values.push((table, buffer));
            buffer
        });
        Some(self.program.graph.load(buffer, walk.pass))
    }

    /// The rows of the tables that are read at `point` itself, or failing those, of all the tables that are read.
    /// Measured ones come before solved ones.
    fn rows_read(&mut self, earlier_readings: usize, point: Id, variable: Named) -> Result<Chosen> {
        let mut readings = self.deck.readings()[earlier_readings..].to_vec();
        if readings.iter().any(|reading| reading.argument == point) {
            readings.retain(|reading| reading.argument == point);
        }
        let mut tables: Vec<(Name, Arc<Rows>)> = Vec::new();
        for reading in readings {
            if tables.iter().all(|(name, _)| *name != reading.table) {
                tables.push((reading.table, self.deck.table(reading.table).table.rows));
            }
        }
        let Some((leading, rows)) = tables.first().cloned() else {
            let name = variable.name;
            let message = format!("FOR ALL {name} needs a table among the items, to give {name} its values");
            return Err(refusal(variable, message));
        };
        if tables.iter().any(|(_, rows)| rows.measured) {
            tables.retain(|(_, rows)| rows.measured);
            return self.measured_rows(&tables, variable);
        }
        let differs = |other: &Arc<Rows>| !Arc::ptr_eq(other, &rows) && !other.domain.matches(&rows.domain);
        if let Some(&(other, _)) = tables.iter().find(|(_, other)| differs(other)) {
            let [one, other] = [leading, other].map(|table| self.deck.table(table).name);
            let message = format!("{one} and {other} are saved at different points, so FOR ALL cannot serve both");
            return Err(refusal(variable, message));
        }
        let domain = &self.deck.fixed_rows(leading).domain;
        Ok(Chosen { points: (0..domain.count()).map(|row| domain.point(row)).collect(), measured: Vec::new() })
    }

    fn measured_rows(&mut self, tables: &[(Name, Arc<Rows>)], variable: Named) -> Result<Chosen> {
        for (name, _) in tables {
            self.deck.fixed_rows(*name);
        }
        let chosen = shared_rows(tables);
        if chosen.points.is_empty() {
            let names: Vec<String> = tables.iter().map(|(name, _)| self.deck.table(*name).name.to_string()).collect();
            let message = format!("{} share no row, so FOR ALL has no point to take", names.join(" and "));
            return Err(refusal(variable, message));
        }
        Ok(chosen)
    }
}
