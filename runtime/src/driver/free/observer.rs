//! How anything follows a free-stepping run without being a part of its stepping.

use super::stepper::{Limits, Setback, Stepper};
use crate::driver::contract::Kernel;
use crate::driver::problem::Reason;

/// A side of the jump that events make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Their actions are about to run.
    Before,
    /// All the events of the instant have fired.
    After,
}

/// Follows a run. The methods stand in the order in which one step calls them, and each does nothing by default.
pub trait Observer<K: Kernel> {
    /// A step is about to be tried. An observer that must see it, or a time in it, says so in `limits`; otherwise
    /// compiled code may take many steps and show only the last.
    fn prepare(&mut self, _stepper: &mut Stepper<K>, _limits: &mut Limits) -> Result<(), Reason> {
        Ok(())
    }

    /// The step was accepted, and will be kept as far as `until`. The stepper can interpolate in it.
    fn observe(&mut self, _stepper: &mut Stepper<K>, _until: f64) -> Result<(), Setback> {
        Ok(())
    }

    /// The step is not kept after all, so what was taken from it since `prepare` must be dropped.
    fn withdraw(&mut self, _stepper: &mut Stepper<K>) {}

    /// Events fire at the current point.
    fn jump(&mut self, _stepper: &mut Stepper<K>, _side: Side) {}

    /// The step's end has become the current point, and any events there have fired.
    fn arrive(&mut self, _stepper: &mut Stepper<K>) -> Result<(), Reason> {
        Ok(())
    }
}

/// Nobody.
impl<K: Kernel> Observer<K> for () {}

/// One observer, and then another.
impl<K: Kernel, First: Observer<K>, Second: Observer<K>> Observer<K> for (First, Second) {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        self.0.prepare(stepper, limits)?;
        self.1.prepare(stepper, limits)
    }

    #[inline]
    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> Result<(), Setback> {
        self.0.observe(stepper, until)?;
        self.1.observe(stepper, until)
    }

    fn withdraw(&mut self, stepper: &mut Stepper<K>) {
        self.0.withdraw(stepper);
        self.1.withdraw(stepper);
    }

    fn jump(&mut self, stepper: &mut Stepper<K>, side: Side) {
        self.0.jump(stepper, side);
        self.1.jump(stepper, side);
    }

    #[inline]
    fn arrive(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        self.0.arrive(stepper)?;
        self.1.arrive(stepper)
    }
}

/// An observer that its caller keeps, to ask what it saw.
impl<K: Kernel, O: Observer<K>> Observer<K> for &mut O {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        (**self).prepare(stepper, limits)
    }

    #[inline]
    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> Result<(), Setback> {
        (**self).observe(stepper, until)
    }

    fn withdraw(&mut self, stepper: &mut Stepper<K>) {
        (**self).withdraw(stepper);
    }

    fn jump(&mut self, stepper: &mut Stepper<K>, side: Side) {
        (**self).jump(stepper, side);
    }

    #[inline]
    fn arrive(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        (**self).arrive(stepper)
    }
}

/// An observer that some runs have.
impl<K: Kernel, O: Observer<K>> Observer<K> for Option<O> {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        self.as_mut().map_or(Ok(()), |observer| observer.prepare(stepper, limits))
    }

    #[inline]
    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> Result<(), Setback> {
        self.as_mut().map_or(Ok(()), |observer| observer.observe(stepper, until))
    }

    fn withdraw(&mut self, stepper: &mut Stepper<K>) {
        if let Some(observer) = self {
            observer.withdraw(stepper);
        }
    }

    fn jump(&mut self, stepper: &mut Stepper<K>, side: Side) {
        if let Some(observer) = self {
            observer.jump(stepper, side);
        }
    }

    #[inline]
    fn arrive(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        self.as_mut().map_or(Ok(()), |observer| observer.arrive(stepper))
    }
}
