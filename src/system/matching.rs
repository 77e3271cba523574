//! Shares out the instances of equations among the elements of unknowns, by augmenting paths.
//!
//! It goes by counts alone, and does not know which element an instance holds.

use crate::limits;
use rustc_hash::FxHashSet;

/// Equations and unknowns go by their numbers.
pub(super) struct Matching {
    /// For each unknown, how many of its elements have no equation.
    free: Vec<usize>,
    /// For each unknown, the equations that serve it, and with how many instances.
    shares: Vec<Vec<(usize, usize)>>,
    /// For each equation, the unknowns that it could serve.
    choices: Vec<Vec<usize>>,
}

impl Matching {
    /// For unknowns with so many elements each.
    pub fn new(elements: Vec<usize>) -> Matching {
        Matching { shares: vec![Vec::new(); elements.len()], free: elements, choices: Vec::new() }
    }

    /// Adds an equation, and tells how many of its instances were needed.
    pub fn add(&mut self, choices: Vec<usize>, instances: usize) -> usize {
        self.choices.push(choices);
        let mut left = instances;
        while left > 0 {
            match self.place(self.choices.len() - 1, left, &mut FxHashSet::default()) {
                0 => break,
                placed => left -= placed,
            }
        }
        instances - left
    }

    /// Places up to `wanted` instances, moving others aside if need be, and gives how many.
    fn place(&mut self, equation: usize, wanted: usize, seen: &mut FxHashSet<usize>) -> usize {
        if let Some(&unknown) = self.choices[equation].iter().find(|&&unknown| self.free[unknown] > 0) {
            let placed = wanted.min(self.free[unknown]);
            self.free[unknown] -= placed;
            self.shares[unknown].push((equation, placed));
            return placed;
        }
        for unknown in self.choices[equation].clone() {
            if !seen.insert(unknown) {
                continue;
            }
            for at in 0..self.shares[unknown].len() {
                let (other, share) = self.shares[unknown][at];
                if share == 0 {
                    continue;
                }
                let moved = limits::deeper(|| self.place(other, wanted.min(share), seen));
                if moved > 0 {
                    self.shares[unknown][at].1 -= moved;
                    self.shares[unknown].push((equation, moved));
                    return moved;
                }
            }
        }
        0
    }

    /// The unknowns that have elements with no equation, and how many.
    pub fn unserved(&self) -> impl Iterator<Item = (usize, usize)> {
        self.free.iter().copied().enumerate().filter(|&(_, count)| count > 0)
    }

    /// The unknowns that an equation competes for, directly or by way of others, and all the equations that do.
    pub fn crowd(&self, equation: usize) -> (FxHashSet<usize>, Vec<usize>) {
        let mut unknowns = FxHashSet::default();
        let mut equations = vec![equation];
        let mut seen = FxHashSet::from_iter([equation]);
        let mut next = 0;
        while let Some(&member) = equations.get(next) {
            next += 1;
            for &unknown in self.choices[member].iter().filter(|&&unknown| unknowns.insert(unknown)) {
                let serving = self.shares[unknown].iter().filter(|&&(_, share)| share > 0);
                equations.extend(serving.map(|&(other, _)| other).filter(|&other| seen.insert(other)));
            }
        }
        (unknowns, equations)
    }
}
