//! Solutions that slide along a switch, against closed forms.

use crate::support::*;
use std::f64::consts::PI;

#[test]
fn friction_sticks_and_lets_go_by_every_free_method() {
    for method in ["ACCURATE", "AUTOMATIC", "TSIT5", "DOP853", "VERN9", "RODAS5P", "BDF"] {
        let start = format!("USE {method}\nPRECISION = 1E-9\n");
        let sticks = "SOLVE X'' = -X - .3*SIGN(X'), INITIAL X=2, X'=0 FOR T=0 TO 20\nPRINT X(20), X'(20)";
        near(&format!("{start}{sticks}"), &[-0.2, 0.0], 1e-6);
        let lets_go = "SOLVE X'' = T/2 - SIGN(X'), INITIAL X=0, X'=0 FOR T=0 TO 4\nPRINT X(2), X(4)";
        near(&format!("{start}{lets_go}"), &[0.0, 2.0 / 3.0], 1e-6);
    }
}

#[test]
fn a_quantity_is_the_force_that_holds() {
    let deck =
        "SOLVE V' = .25 + T/2 - F, F = (1 IF V > 0, ELSE -1), INITIAL V=0 FOR T=0 TO 4\nPRINT F(0), F(1), V'(0), F(3)";
    near(deck, &[0.25, 0.75, 0.0, 1.0], 1e-9);
}

#[test]
fn a_force_that_barely_overcomes_friction_is_seen() {
    // Each of the ten peaks frees the body for a moment, and it is fastest when the force falls back to 1.
    let angle = (1.0_f64 / 1.001).acos();
    let deck = format!(
        "INTERPOLATION IS EXACT\nSOLVE V' = 1.001*SIN(T) - SIGN(V), INITIAL V=0 FOR T=0 TO 60 BY 60\nPRINT 1E5*V({})",
        18.5 * PI + angle
    );
    near(&deck, &[2e5 * (1.001 * angle.sin() - angle)], 1e-5);
}

#[test]
fn a_surface_may_be_curved_or_moving() {
    let circle = "SOLVE X' = -Y - X*S, Y' = X - Y*S, S = SIGN(X*X + Y*Y - 1), INITIAL X=2, Y=0 FOR T=0 TO 50\nPRINT X(50), Y(50)";
    near(circle, &[50.0_f64.cos(), 50.0_f64.sin()], 1e-7);
    // The target outruns the follower from T = 1.
    near("SOLVE Y' = 2*SIGN(T*T - Y), INITIAL Y=0 FOR T=0 TO 3 BY .5\nPRINT Y(.5), Y(3)", &[0.25, 5.0], 1e-7);
}

#[test]
fn several_surfaces_hold_at_once() {
    // The lower block lets go of the floor at T = 2, and the upper one of the lower at T = 4.
    let deck = "SOLVE V' = T - 2*SIGN(V) - SIGN(V - W), W' = SIGN(V - W), INITIAL V=0, W=0 FOR T=0 TO 6 BY 1\nPRINT V(2), V(4), V(6), W(6)";
    near(deck, &[0.0, 1.0, 5.0, 3.0], 1e-7);
    let array = "V := ARRAY FUNCTION <15>\nSOLVE V<I>' = T - I*SIGN(V<I>) FOR I=1 TO 15, INITIAL V=0 FOR T=0 TO 5\nPRINT V<1>(5), V<4>(5), V<9>(5)";
    near(array, &[8.0, 0.5, 0.0], 1e-7);
}

#[test]
fn events_pulses_and_delays_end_sliding() {
    let kicked = "SOLVE X'' = -SIGN(X'), WHEN T >= 3 THEN X' = 2, INITIAL X=0, X'=1 FOR T=0 TO 9\nPRINT X(9)";
    near(kicked, &[2.5], 1e-7);
    near("SOLVE X'' = (3 IF 4 < T < 5, ELSE 0) - SIGN(X'), INITIAL X=0, X'=1 FOR T=0 TO 9\nPRINT X(9)", &[3.5], 1e-7);
    near("SOLVE Y' = 1, V' = Y(T - 1) - SIGN(V), INITIAL Y=0, V=.5 FOR T=0 TO 4\nPRINT V(4)", &[2.0], 1e-7);
}

#[test]
fn a_case_for_rest_rules() {
    let deck =
        "SOLVE V' = (0 IF V = 0 AND T < 3, ELSE T/2 - SIGN(V)), INITIAL V=.1 FOR T=0 TO 4 BY .5\nPRINT V(2.5), V(4)";
    near(deck, &[0.0, 0.75], 1e-7);
}

#[test]
fn a_stiff_system_slides_in_few_steps() {
    let deck = "SOLVE V' = F - SIGN(V), F' = 1E6*(T/20 - F) + 1/20, INITIAL V=1, F=0 FOR T=0 TO 40\nPRINT V(10), V(40)";
    near(deck, &[0.0, 10.0], 1e-7);
    assert!(run("--stats -", deck).statistic("steps")[0] < 5e3);
}
