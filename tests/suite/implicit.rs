//! Implicit equations, constraints, and 0/0 at the first point.

use crate::support::*;

const PENDULUM: &str = "SWING: X'' = -F*X, Y'' = -F*Y - 1, X**2 + Y**2 = 1\n";
const ANGLE: &str = "SOLVE A'' = -SIN(A), INITIAL A=PI/2, A'=0 FOR T=0 TO 20, PRECISION=1E-10\n";

#[test]
fn equations_may_be_nonlinear_in_their_derivatives() {
    // Weissinger's equation, whose solution is SQRT(T*T + 1/2).
    let weissinger = "SOLVE T*Y**2*Y'**3 - Y**3*Y'**2 + T*(T**2 + 1)*Y' - T**2*Y = 0, INITIAL Y=SQRT(1.5), GUESS Y'=.8 FOR T=1 TO 10, PRECISION=1E-9";
    for method in ["ACCURATE", "RK4", "STANDARD", "RODAS5P", "BDF"] {
        near(&format!("USE {method}\n{weissinger}\nPRINT Y(10)"), &[100.5_f64.sqrt()], 1e-6);
    }
    for (guess, rate) in [(-3.0, -1.0_f64), (0.2, 1.0)] {
        let deck = format!(
            "INTERPOLATION IS EXACT\nSOLVE Y'**2 = Y**2, INITIAL Y=1, GUESS Y'={guess} FOR T=0 TO 9 BY 3\nPRINT Y(4), Y'(4)"
        );
        near(&deck, &[(4.0 * rate).exp(), rate * (4.0 * rate).exp()], 1e-6);
    }
    assert!(run("-", "SOLVE Y'**2 = Y**2, INITIAL Y=1 FOR T=0 TO 1").err.contains("GUESS Y'=-1"));
    fails("SOLVE EXP(Y') = -Y, INITIAL Y=1 FOR T=0 TO 1", "no value of Y' is found");
    fails(
        "SOLVE Y'**2 = 1 - T, INITIAL Y=0, GUESS Y'=1 FOR T=0 TO 2",
        "cannot be solved for their highest derivatives beyond T = 1",
    );
}

#[test]
fn a_flow_starts_from_rest_and_reverses() {
    near("SOLVE V' = Q, Q*|Q| = T*(1 - T)**2*(2 - T), INITIAL V=0 FOR T=0 TO 1\nPRINT V(1)", &[1.0 / 3.0], 1e-5);
    near(
        "SOLVE V' = Q, Q*|Q| = 1 - T, INITIAL V=0 FOR T=0 TO 5\nPRINT V(5), Q(5)",
        &[2.0 / 3.0 - 16.0 / 3.0, -2.0],
        1e-5,
    );
}

#[test]
fn the_count_of_equations_makes_algebraic_unknowns() {
    let decay = (-1_f64).exp();
    near("SOLVE A' = -A, A + B = 1, INITIAL B=0 FOR T=0 TO 1\nPRINT A(1), B(1)", &[decay, 1.0 - decay], 1e-6);
    near(
        "R = 2, C = .5, E = 3\nSOLVE I = C*V', E = R*I + V, INITIAL V=0 FOR T=0 TO 1\nPRINT I(1)",
        &[1.5 * decay],
        1e-6,
    );
    near("SOLVE X' = -P, P = 2*X - Q, Q = (P + X)/2, INITIAL X=1 FOR T=0 TO 1\nPRINT Q(1)", &[decay], 1e-6);
    near("SOLVE E - SIN(E)/2 = T FOR T=0 TO PI\nPRINT E(PI)", &[std::f64::consts::PI], 1e-9);
    near(
        "DO 2 TIMES\nSOLVE X'(T) = -F(T), F(T) - X(T) = 0, INITIAL X=1 FOR T=0 TO 1\nPRINT F(1)\nEND",
        &[decay, decay],
        1e-6,
    );
    fails("RATE = 1\nSOLVE X' = -RAET*F, F + X = 2*F, INITIAL X=1 FOR T=0 TO 1", "did you mean RATE");
    fails("SOLVE X' = -X, X + 1 = T, INITIAL X=1 FOR T=0 TO 1", "one too many");
    fails(
        "P := ARRAY FUNCTION <3>\nSOLVE X' = P<3>, P<I> - X = 0 FOR I=1 TO 2, INITIAL X=1 FOR T=0 TO 1",
        "undetermined",
    );
    fails("SOLVE A' = -A, A + B = 1, INITIAL A=1, B=.25 FOR T=0 TO 1", "its sides differ by 0.25");
}

#[test]
fn a_pendulum_stays_on_its_circle_by_any_method() {
    let check = "PRINT X(20) - SIN(A(20)), F(20) - 3*COS(A(20)), 1E6*MAX FOR T=0 TO 20 BY .2 (|X(T)**2 + Y(T)**2 - 1|)";
    for method in ["ACCURATE", "TSIT5", "RODAS5P", "BDF", "STANDARD", "RK4"] {
        let solve = "SOLVE SWING, INITIAL X=1, Y=0, X'=0, Y'=0 FOR T=0 TO 20 BY .01, PRECISION=1E-9";
        near(&format!("{PENDULUM}{ANGLE}USE {method}\n{solve}\n{check}"), &[0.0; 3], 2e-5);
    }
    let first_order =
        "SOLVE X' = U, Y' = V, U' = -F*X, V' = -F*Y - 1, X**2 + Y**2 = 1, INITIAL X=1, Y=0, U=0, V=0 FOR T=0 TO 20";
    near(&format!("{ANGLE}{first_order}\n{check}"), &[0.0; 3], 1e-5);
}

#[test]
fn initial_values_are_found_checked_and_mended() {
    let start = |values: &str| format!("{PENDULUM}SOLVE SWING, INITIAL {values} FOR T=0 TO 1\nPRINT Y(0), Y'(0)");
    near(&start("X=.6, X'=4, GUESS Y=-1"), &[-0.8, 3.0], 1e-12);
    near(&start("X=.7071, Y=-.7071, X'=0, Y'=0"), &[-0.5_f64.sqrt(), 0.0], 1e-12);
    fails(&start("X=1, Y=0, X'=0"), "Y' has no initial value");
    fails(&start("X=2, Y=0, X'=0, Y'=0"), "contradict this equation: its sides differ by 3");
    fails(&start("X=1, Y=0, X'=1, Y'=0"), "contradict the derivative of this equation");
}

#[test]
fn a_singular_mass_matrix_keeps_charge_across_a_jump() {
    // A capacitor between two resistors, driven by a step at T = 1.
    let circuit =
        "C = .5\nSOLVE C*(U' - V') = (1 IF T > 1, ELSE 0) - U, C*(V' - U') = -V, INITIAL U=0 FOR T=0 TO 2\nPRINT V(2)";
    near(circuit, &[(-1_f64).exp() / 2.0], 1e-6);
    let matrix = "M = [[1, 1], [2, 2]]\nY := ARRAY FUNCTION <2>\nSOLVE SUM FOR J=1 TO 2 (M<I,J>*Y<J>') = -2*I*Y<I> FOR I=1 TO 2, INITIAL Y=1 FOR T=0 TO 1\nPRINT Y<2>(1)";
    near(matrix, &[(-1_f64).exp()], 1e-6);
    near(
        "FOR E=0 TO 1 DO\nSOLVE X' = -X, E*Y' = X - Y, INITIAL X=1, Y=1 FOR T=0 TO 1\nPRINT Y(1)\nEND",
        &[(-1_f64).exp(), 2.0 * (-1_f64).exp()],
        1e-6,
    );
}

#[test]
fn events_work_under_constraints() {
    // An elastic wall at the bottom mirrors the swing.
    let wall = "WHEN X < 0 THEN X' = -X', Y' = -Y'";
    near(
        &format!(
            "{PENDULUM}{ANGLE}SOLVE SWING, {wall}, INITIAL X=1, Y=0, X'=0, Y'=0 FOR T=0 TO 20\nPRINT X(20) - |SIN(A(20))|"
        ),
        &[0.0],
        1e-5,
    );
    near("SOLVE X' = 1, P + P**3 = X, WHEN P > 1 THEN STOP, INITIAL X=0 FOR T=0 TO 5\nPRINT ENDPOINT(X)", &[2.0], 1e-9);
}

#[test]
fn array_systems_keep_their_loops() {
    // A rod whose ends are held by equations: its lowest mode decays at a known rate.
    let rod = "N = 201\nU := ARRAY FUNCTION <N>\nSOLVE U<I>' = (N-1)**2*(U<I-1> - 2*U<I> + U<I+1>) FOR I=2 TO N-1, U<1> = 0, U<N> = 0,
        INITIAL U<I> = SIN(PI*(I-1)/(N-1)) FOR I=1 TO N FOR T=0 TO .1\nPRINT U<101>(.1)";
    near(rod, &[(-0.1 * (400.0 * (std::f64::consts::PI / 400.0).sin()).powi(2)).exp()], 1e-6);
    let many = "N = 100\nX, Y, F := ARRAY FUNCTIONS <N>\nSOLVE X<I>'' = -F<I>*X<I> FOR I=1 TO N, Y<I>'' = -F<I>*Y<I> FOR I=1 TO N,
        X<I>**2 + Y<I>**2 = 1 FOR I=1 TO N, INITIAL X=1, Y=0, X'=0, Y<I>' = I/N FOR I=1 TO N FOR T=0 TO 2\nPRINT X<N/2>(2), F<N/2>(2)";
    near(many, &[1_f64.cos(), 0.25], 1e-6);
    let cubic = "N = 100\nX, P := ARRAY FUNCTIONS <N>\nSOLVE X<I>' = -P<I> FOR I=1 TO N, P<I>**3 + P<I> = X<I>**3 + X<I> FOR I=1 TO N, INITIAL X=5 FOR T=0 TO 1\nPRINT P<N>(1)";
    near(cubic, &[5.0 * (-1_f64).exp()], 1e-6);
}

#[test]
fn zero_over_zero_at_the_first_point_takes_its_limit() {
    let sine = [3_f64.sin() / 3.0, -1.0 / 3.0];
    for equation in ["Y'' + 2*Y'/T + Y = 0", "T*Y'' + 2*Y' + T*Y = 0", "G = Y'/T, Y'' = -2*G - Y"] {
        for method in ["ACCURATE", "RODAS5P", "RK4"] {
            near(
                &format!(
                    "USE {method}\nSOLVE {equation}, INITIAL Y=1, Y'=0 FOR T=0 TO 3, PRECISION=1E-8\nPRINT Y(3), Y''(0)"
                ),
                &sine,
                1e-6,
            );
        }
    }
    near(
        "SOLVE T**2*Y'' + T*Y' + (T**2 - 1)*Y = 0, INITIAL Y=0, Y'=.5 FOR T=0 TO 5\nPRINT Y(5) - BESJ1(5), Y''(0)",
        &[0.0, 0.0],
        1e-6,
    );
    near(
        "SOLVE Y' = SIN(T)/T*EXP(-T), INITIAL Y=0 FOR T=0 TO 1E5\nPRINT 4*Y(1E5), Y'(0)",
        &[std::f64::consts::PI, 1.0],
        1e-6,
    );
    near("SOLVE Y' = 1, S = (1 - COS(Y))/Y**2, INITIAL Y=0 FOR T=0 TO 1\nPRINT S(0)", &[0.5], 1e-7);
    for equation in ["Y' = 1/T", "Y' = Y/T", "Y' = 1/SQRT(T)", "Y' = LN(T)"] {
        assert_eq!(run("-", &format!("SOLVE {equation}, INITIAL Y=0 FOR T=0 TO 1")).status, 1, "{equation}");
    }
}

#[test]
fn small_algebraic_unknowns_keep_their_digits() {
    near("SOLVE X' = -X, A + B = 1, A*X = 1E-17*B, INITIAL X=1 FOR T=0 TO 1\nPRINT 1E17*A(1)", &[1_f64.exp()], 1e-6);
    near(
        "SOLVE N' = .01, H*OH = 1E-14, N + H = OH + .1, INITIAL N=0, GUESS H=.1 FOR T=0 TO 20 BY 4\nPRINT 1E13*H(20)",
        &[1.0],
        1e-6,
    );
    // SciPy's Radau gives this for the same system with an equation for C'.
    let robertson =
        "SOLVE A' = -.04*A + 1E4*B*C, B' = .04*A - 1E4*B*C - 3E7*B**2, A + B + C = 1, INITIAL A=1, B=0 FOR T=0 TO 4E10";
    near(
        &format!("USE RODAS5P\n{robertson}, PRECISION=1E-7, ABSOLUTE PRECISION=1E-20\nPRINT 1E8*A(4E10)"),
        &[5.20835],
        1e-4,
    );
}

#[test]
fn a_branch_is_followed_through_a_crossing() {
    near(
        "SOLVE Y**2 = SIN(T)**2, X' = Y, INITIAL X=0, GUESS Y=1 FOR T=1 TO 7\nPRINT X(7)",
        &[1_f64.cos() - 7_f64.cos()],
        1e-6,
    );
    near(
        "SOLVE A' = 1, (2 + COS(B) - COS(A))**2 + (SIN(B) - SIN(A))**2 = 4, INITIAL A=1, GUESS B=1 FOR T=0 TO 4 BY .5\nPRINT B(4)",
        &[5.0],
        1e-6,
    );
    fails("SOLVE X' = -Y, X = Y**3/3 - Y, INITIAL X=2/3, GUESS Y=2 FOR T=0 TO 3", "fold");
}

#[test]
fn a_floating_capacitor_may_meet_a_nonlinear_node() {
    let nodal = "SOLVE A + A**3 = SIN(T) - P, A - P = P' - M', P' - M' = M, INITIAL P=0 FOR T=0 TO 1\nPRINT P(1)";
    near(
        nodal,
        &numbers("SOLVE A + A**3 = SIN(T) - P, V' = A - P, V' = P - V, INITIAL V=0 FOR T=0 TO 1\nPRINT P(1)"),
        1e-6,
    );
}

#[test]
fn a_block_may_hold_an_equation_that_reads_as_a_formula() {
    near(
        "BEGIN S\nX' = -Y\nEXP(Y) = X + 2\nINITIAL X=1\nEND S\nSOLVE S FOR T=0 TO 1\nPRINT Y(0)",
        &[3_f64.ln()],
        1e-12,
    );
    fails(
        "K1 = 1\nSOLVE A' = -K1*A, B' = K1*A - K2*B, A + B + C = 1, INITIAL A=1, B=0 FOR T=0 TO 1",
        "K2 has no value",
    );
    fails("SOLVE X' = -F, F - X = 0, WHEN T > .5 THEN F = 2, INITIAL X=1 FOR T=0 TO 1", "F comes from its equation");
}

#[test]
fn what_an_event_assigns_is_kept_under_constraints() {
    let after = |action: &str| {
        format!(
            "{PENDULUM}SOLVE SWING, WHEN T >= 1 THEN {action}, INITIAL X=0, Y=-1, X'=0, Y'=0 FOR T=0 TO 1\nPRINT X(1), Y(1)"
        )
    };
    near(&after("X = .6"), &[0.6, -0.8], 1e-8);
    fails(&after("X = .6, Y = -.6"), "contradict");
}

#[test]
fn a_titration_stays_on_its_branch_past_the_end_point() {
    let system = "NA'=.01, HP*OH=1E-14, NA+HP=OH+.1, INITIAL NA=0, GUESS HP=.1, OH=1E-13";
    for method in ["ACCURATE", "AUTOMATIC"] {
        near(&format!("USE {method}\nSOLVE {system} FOR T=0 TO 20 BY 4\nPRINT -LOG10(HP(20))"), &[13.0], 1e-4);
    }
}

#[test]
fn a_run_that_stalls_on_a_double_root_ends() {
    let ran = run("-", "USE ACCURATE\nSOLVE V'=-Q, V=Q*|Q|, INITIAL V=1 FOR T=0 TO 300");
    assert!(ran.err.contains("ACCURATE stopped because at T = 2."), "{}", ran.err);
}
