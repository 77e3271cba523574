//! The points that a free-stepping procedure keeps behind the current one, unevenly spaced.

use crate::driver::contract::{Plan, Segment, flag};
use crate::memory::Memory;

/// How much of a past the running method has.
#[derive(Default)]
pub(super) struct Past {
    /// How many of the plan's past points are filled.
    depth: usize,
    /// An event or a switch lies between the current point and the others.
    is_spoilt: bool,
    /// The size that the procedure gave its first step, if it gave one. It holds for each fresh start.
    pub first_size: Option<f64>,
}

impl Past {
    /// The multi-step segment once it has the points that it reads, and until then the single-step one.
    pub fn segment<'p>(&self, plan: &'p Plan) -> &'p Segment {
        plan.multi.as_ref().filter(|multi| self.depth >= multi.depth()).unwrap_or(&plan.single)
    }

    /// Moves the current point, which lies at `time`, into the past. Its buffers are left free for the next.
    pub fn push(&mut self, plan: &Plan, memory: &mut Memory, time: f64) {
        memory[plan.points[plan.current].time] = time;
        for pair in plan.points[..=plan.current].windows(2) {
            memory.swap(pair[0].value, pair[1].value);
            memory.swap(pair[0].slope, pair[1].slope);
            memory[pair[0].time] = memory[pair[1].time];
        }
        self.depth = plan.current.min(self.depth + 1);
        let oldest = plan.points[plan.current - self.depth];
        memory[oldest.has_value] = flag::STORED;
        memory[oldest.has_slope] = flag::STORED;
    }

    /// Notes that the solution is not smooth at the current point.
    pub fn spoil(&mut self) {
        self.is_spoilt = true;
    }

    /// Whether that has been noted since the last call.
    pub fn take_spoilt(&mut self) -> bool {
        std::mem::take(&mut self.is_spoilt)
    }

    /// Empties all the past points.
    pub fn forget(&mut self, plan: &Plan, memory: &mut Memory) {
        self.depth = 0;
        for point in &plan.points[..plan.current] {
            memory[point.has_value] = flag::ABSENT;
            memory[point.has_slope] = flag::ABSENT;
        }
    }
}
