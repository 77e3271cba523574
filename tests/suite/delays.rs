//! Equations with delays, against closed forms.

use crate::support::*;

/// Y' = -Y(T - delay) with Y = 1 before the start, by the method of steps.
fn decay(delay: f64, time: f64) -> f64 {
    let term = |k: u32| {
        let reach = (time - f64::from(k - 1) * delay).max(0.0);
        (1..=k).map(|factor| -reach / f64::from(factor)).product::<f64>()
    };
    1.0 + (1..60).map(term).sum::<f64>()
}

#[test]
fn every_free_method_solves_long_and_short_delays() {
    for method in ["ACCURATE", "AUTOMATIC", "CLASSIC", "TSIT5", "DOP853", "VERN9", "RODAS5P", "BDF"] {
        for delay in [1.0, 0.3, 1e-3, 0.0] {
            let deck = format!(
                "USE {method}\nLAG = {delay}\nSOLVE Y' = -Y(T - LAG), INITIAL Y=1 FOR T=0 TO 5 WITH PRECISION=1E-9\nPRINT Y(5)"
            );
            near(&deck, &[decay(delay, 5.0)], 1e-7);
        }
    }
    fails("USE RK4\nSOLVE Y' = -Y(T - 1), INITIAL Y=1 FOR T=0 TO 5", "delays need a method that steps freely");
}

#[test]
fn a_procedure_with_no_interpolant_solves_them() {
    let procedure = "BEGIN HEUN\nSINGLE-STEP:\nP = Z<N> + H*Z'<N>\nZ<N+1> = Z<N> + H/2*(Z'<N> + DF(T<N+1>, P))\n\
        E = MAX(|Z<N+1> - P|)/EPS + 1E-9\nREJECT WITH H = H/2 IF E > 1\nACCEPT WITH H = H*MIN(2, .9/SQRT(E))\nEND HEUN";
    let solve = "SOLVE Y' = -Y(T - 1), INITIAL Y=1 FOR T=0 TO 5 WITH PRECISION=1E-6\nPRINT Y(5)";
    near(&format!("{ROLES}{procedure}\nUSE HEUN\n{solve}"), &[decay(1.0, 5.0)], 1e-5);
}

#[test]
fn a_loop_may_change_the_delay_and_the_past() {
    let deck = "FOR LAG=1 TO 2 BY .5 DO\nSOLVE Y' = -Y(T - LAG), INITIAL Y=1 FOR T=0 TO 5\nPRINT Y(5)\nEND";
    near(deck, &[1.0, 1.5, 2.0].map(|delay| decay(delay, 5.0)), 1e-7);
    let solve = |past| format!("SOLVE S, INITIAL Y={past} FOR T=0 TO 1\nPRINT Y(1)\n");
    near(
        &format!("S: Y' = Y(T - 1)\n{}", ["1", "T", "T*T", "2"].map(solve).concat()),
        &[2.0, -0.5, 1.0 / 3.0, 4.0],
        1e-9,
    );
}

#[test]
fn delays_may_vary_vanish_and_depend_on_the_solution() {
    near("SOLVE Y' = Y(T/2)**2, INITIAL Y=1 FOR T=0 TO 3\nPRINT Y(3)", &[3.0_f64.exp()], 1e-7);
    near("SOLVE Y' = COS(T)*Y(Y - 2), INITIAL Y=1 FOR T=0 TO 10\nPRINT Y(10)", &[1.0 + 10.0_f64.sin()], 1e-7);
    // Neves's equation, whose jumps fall at E and at its square.
    let deck = "SOLVE Y' = Y*Y(LN(Y))/T, INITIAL Y=1 FOR T=1 TO 10\nPRINT Y(10)";
    near(deck, &[(1.0_f64.exp() / (3.0 - 10.0_f64.ln())).powf(1.0_f64.exp())], 1e-7);
    near("SOLVE Y' = Y(T + 1), INITIAL Y=1 FOR T=0 TO -5 BY -1\nPRINT Y(-5)", &[decay(1.0, 5.0)], 1e-7);
}

#[test]
fn derivatives_elements_quantities_and_parameters_have_a_past() {
    let sine = 6.0_f64.sin();
    near("SOLVE X'' = -X'(T - PI/2), INITIAL X=SIN(T), X'=COS(T) FOR T=0 TO 6\nPRINT X(6)", &[sine], 1e-7);
    let deck = "U := ARRAY FUNCTION <20>\n\
        SOLVE U<I>' = -U<I>(T - PI/2) FOR I=1 TO 20, INITIAL U<I> = I*SIN(T) FOR I=1 TO 20, U<2> = 0 FOR T=0 TO 6\n\
        PRINT U<1>(6), U<2>(6), U<20>(6)";
    near(deck, &[sine, 0.0, 20.0 * sine], 1e-7);
    near("SOLVE Y' = T - 1 - R(T - 1), R = Y + T, INITIAL Y=1 FOR T=0 TO 5\nPRINT Y(5)", &[decay(1.0, 5.0)], 1e-7);
    near("OLD(F) = F(T - 1)\nSOLVE Y' = -OLD(Y), INITIAL Y=1 FOR T=0 TO 5\nPRINT Y(5)", &[decay(1.0, 5.0)], 1e-7);
}

#[test]
fn an_implicit_equation_may_have_a_delay() {
    let deck = "SOLVE X' = -F, F + F**3 = X(T - 1) + X(T - 1)**3, INITIAL X=1 FOR T=0 TO 3\nPRINT X(3)";
    near(deck, &[decay(1.0, 3.0)], 1e-7);
}

#[test]
fn the_past_may_come_from_an_earlier_solve() {
    let deck = "INTERPOLATION IS EXACT\nS: Y' = -Y(T - 1)\nSOLVE S, INITIAL Y=1 FOR T=0 TO 2.5\n\
        SOLVE S, INITIAL Y=Y(T) FOR T=2.5 TO 5\nPRINT Y(5)";
    near(deck, &[decay(1.0, 5.0)], 1e-6);
}

#[test]
fn jumps_from_events_and_switches_travel_forward() {
    let kicked =
        "USE TSIT5\nSOLVE Y' = -Y(T - 1), WHEN T >= .3 THEN Y = Y + 1, INITIAL Y=0 FOR T=0 TO 4.3\nPRINT Y(4.3)";
    near(kicked, &[decay(1.0, 3.0)], 1e-12);
    // A relay with a delay runs in a triangular wave of period 4.
    near("SOLVE Y' = -SIGN(Y(T - 1)), INITIAL Y=1 FOR T=0 TO 21.5\nPRINT Y(21.5)", &[-0.5], 1e-8);
    near("SOLVE Y' = 1, WHEN Y(T - 2) > 1 THEN STOP, INITIAL Y=0 FOR T=0 TO 9\nPRINT ENDPOINT(Y)", &[3.0], 1e-9);
}

#[test]
fn a_stiff_system_takes_few_steps() {
    let deck = "SOLVE Y' = -1E6*(Y - SIN(T)) - Y(T - PI/2), INITIAL Y=SIN(T) FOR T=0 TO 10\nPRINT Y(10)";
    near(deck, &[10.0_f64.sin()], 1e-7);
    assert!(run("--stats -", deck).statistic("steps")[0] < 2e4);
}

#[test]
fn readings_between_rows_and_errors_hold() {
    let solve = "SOLVE Y' = -Y(T - 1), INITIAL Y=1 FOR T=0 TO 6 BY 3";
    let deck = format!("{solve}\nINTERPOLATION IS EXACT\nPRINT Y(4.7), Y'(4.7), Y(.5), ERROR(Y)");
    near(&deck, &[decay(1.0, 4.7), -decay(1.0, 3.7), 0.5, 0.0], 1e-7);
    let found = numbers(&format!("USE BDF\n{solve}\nPRINT Y(6), ERROR(Y)"));
    assert!((found[0] - decay(1.0, 6.0)).abs() <= 1.01 * found[1] && found[1] < 1e-2);
}

#[test]
fn a_delay_that_grows_suddenly_finds_its_past() {
    let deck = "USE TSIT5\nSOLVE Y' = 1 + 0*Y(T - 1), Z' = (Y(T - 39) IF T > 39, ELSE 0), INITIAL Y=0, Z=0 \
        FOR T=0 TO 40 WITH MAXIMUM STEP=.001\nPRINT Z(40)";
    near(deck, &[0.5], 1e-8);
}

#[test]
fn what_has_no_past_is_refused() {
    fails("SOLVE Y' = Y(T + 1E-6), INITIAL Y=1 FOR T=0 TO 2", "reads the future");
    fails("SOLVE Y' = Y(2*T - 1), INITIAL Y=1 FOR T=0 TO 2", "reads the future");
    fails("SOLVE Y' = 1 + 0*T + Y(T + Y - 2), INITIAL Y=1 FOR T=0 TO 2", "reads the future");
    fails("SOLVE Y' = Y'(T - 1), INITIAL Y=1 FOR T=0 TO 2", "highest derivative");
    fails("K = 1\nSOLVE Y' = R(T - 1), R = K*Y, WHEN T > 1 THEN K = 2, INITIAL Y=1 FOR T=0 TO 2", "which events set");
    assert!(run("-", "SOLVE Y' = Y(-Y), INITIAL Y=1 FOR T=0 TO 1").err.contains("to multiply, write Y*(...)"));
}
