//! The built-in procedures, as Relmath text.

/// One built-in procedure, as `relmath procedures` shows it.
pub struct Text {
    pub name: &'static str,
    pub summary: &'static str,
    pub source: &'static str,
}

macro_rules! text {
    ($name:literal, $file:literal, $summary:literal) => {
        Text { name: $name, summary: $summary, source: include_str!(concat!("../procedures/", $file)) }
    };
}

/// All of them, in the order in which they are listed.
pub const BUILT_IN: &[Text] = &[
    text!("STANDARD", "standard.rel", "The 1973 method: Adams-Moulton of order 4, started by Runge-Kutta-Gill"),
    text!("EULER", "euler.rel", "Order 1, with the range's increment as its step"),
    text!("RK4", "rk4.rel", "The classical Runge-Kutta formula of order 4, with the range's increment as its step"),
    text!("TSIT5", "tsit5.rel", "An adaptive explicit pair of order 5, for coarse precision"),
    text!(
        "DOP853",
        "dop853.rel",
        "An adaptive explicit method of order 8, for fine precision with many saved points or events"
    ),
    text!("VERN9", "vern9.rel", "An adaptive explicit pair of order 9, for fine precision with few saved points"),
    text!("TAYLOR", "taylor.rel", "The Taylor series of the solution, for small smooth systems at fine precision"),
    text!("RODAS5P", "rodas5p.rel", "An adaptive Rosenbrock method of order 5, for stiff systems"),
    text!("BDF", "bdf.rel", "Backward differentiation of variable step and order, for large stiff systems"),
    text!("VERLET", "verlet.rel", "Symplectic, of order 2, for X'' = F(T, X), with the range's increment as its step"),
    text!("SYMPLECTIC", "symplectic.rel", "The same of order 8, for long runs of orbits and molecules"),
];
