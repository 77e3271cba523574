//! Steps that cross a switch on the unknowns. No error estimate can be trusted there, but the step times the change
//! in z' bounds the error.

use super::Reason;
use super::contract::*;
use super::free::Free;
use crate::memory::Buffer;
use std::collections::VecDeque;

/// How many times the error allowed that bound may be.
const MARGIN: f64 = 2.0;
/// No window is sought that is a smaller part of a step than this.
const NARROWEST: f64 = 1e-12;
const BISECTIONS_PER_REGION: usize = 20;

impl<K: Kernel> Free<'_, '_, K> {
    /// A number that changes when a switch on the unknowns is crossed.
    pub(super) fn side(&mut self, time: f64, state: Buffer) -> Option<f64> {
        let (time, slope) = (self.confined(time), self.current().slope);
        self.run.call(self.run.system.state_switches?, time, state, slope).ok().map(|()| self.run.memory()[ANSWER])
    }

    fn changes_too_much(&mut self, step: f64, slope: Buffer) -> bool {
        let (from, to, request, memory) =
            (self.current(), self.new_point(), self.run.request, &*self.run.kernel.memory());
        let allowed = |at: usize| {
            request
                .absolute_precision
                .max(request.precision * memory[from.value][at].abs().max(memory[to.value][at].abs()))
        };
        (0..memory[slope].len())
            .any(|at| (step * (memory[slope][at] - memory[from.slope][at])).abs() > MARGIN * allowed(at))
    }

    /// Whether the step in hand crosses a switch, and is too long for that.
    pub(super) fn straddles_a_jump(&mut self, step: f64) -> Result<bool, Reason> {
        let (from, to) = (self.current(), self.new_point());
        let sides = [self.side(self.run.time, from.value), self.side(self.reached, to.value)];
        if sides[0] == sides[1] {
            return Ok(false);
        }
        if self.changes_too_much(step, to.slope) {
            return Ok(true);
        }
        // The ends may agree although a window lies between them, as with 30 < X < 35.
        let (mut parts, mut known) = (VecDeque::from([[(0.0, sides[0]), (1.0, sides[1])]]), sides.to_vec());
        // A large system is always crossing something, and cannot afford a long search.
        let regions = (400 / self.run.system.size).clamp(2, 30);
        for _ in 0..regions * BISECTIONS_PER_REGION {
            let Some([low, high]) = parts.pop_front().filter(|_| known.len() <= regions) else { break };
            let (middle, memory) = ((low.0 + high.0) / 2.0, self.run.kernel.memory());
            (0..memory[SPARE_STATE].len()).for_each(|at| {
                memory[SPARE_STATE][at] =
                    memory[from.value][at] + middle * (memory[to.value][at] - memory[from.value][at])
            });
            let time = self.confined(self.run.time + middle * step);
            let side = self.side(time, SPARE_STATE);
            if !known.contains(&side) {
                known.push(side);
                if self.run.evaluate(time, SPARE_STATE, SPARE_SLOPE)? && self.changes_too_much(step, SPARE_SLOPE) {
                    return Ok(true);
                }
            }
            let halves = [[low, (middle, side)], [(middle, side), high]];
            parts.extend(halves.into_iter().filter(|[low, high]| low.1 != high.1 && high.0 - low.0 > NARROWEST));
        }
        Ok(false)
    }
}
