//! Taylor coefficients, and the method that is built on them.

use crate::support::*;
use std::f64::consts::{E, FRAC_PI_2, PI};

const SERIES: &str = "H := STEP SIZE\nN := STEP NUMBER\nZ := DEPENDENT VARIABLE\nC := TAYLOR COEFFICIENT\n";
/// Two ways to say that the order is 18. The second is not known until the code runs, so the orders stay a loop.
const ORDERS: [&str; 2] = ["18", "18 + 0*N"];

/// The deck that makes a Taylor method of an order the one in use.
fn own_method(order: &str, compiles: bool) -> String {
    let compile = if compiles { "COMPILE OWN\n" } else { "" };
    format!("{SERIES}BEGIN OWN\nZ<N+1> = SUM FOR J=0 TO {order} (C<J>*H**J)\nEND OWN\n{compile}USE OWN\n")
}

/// Checks a deck under each form of the series, interpreted and compiled, and under TAYLOR.
#[track_caller]
fn by_each_series(deck: &str, expected: &[f64]) {
    for order in ORDERS {
        for compiles in [false, true] {
            near(&format!("{}{deck}", own_method(order, compiles)), expected, 1e-11);
        }
    }
    by_taylor(deck, expected, 1e-11);
}

#[track_caller]
fn by_taylor(deck: &str, expected: &[f64], tolerance: f64) {
    near(&format!("USE TAYLOR\nPRECISION = 1E-13\n{deck}"), expected, tolerance);
}

#[test]
fn the_coefficients_of_the_tangent_are_the_published_ones() {
    for last in ["7", "7 + 0*N"] {
        let method =
            format!("{SERIES}BEGIN SHOW\nPRINT MAX(C<J>) FOR J=0 TO {last}\nZ<N+1> = Z<N>\nEND SHOW\nUSE SHOW\n");
        let deck = format!("{method}SOLVE Y' = 1 + Y**2, INITIAL Y=0 FOR T=0 TO 1 BY 1");
        near(&deck, &[0.0, 1.0, 0.0, 1.0 / 3.0, 0.0, 2.0 / 15.0, 0.0, 17.0 / 315.0], 1e-15);
    }
}

#[test]
fn a_unit_of_time_scales_the_coefficients() {
    let method = "BEGIN SHOW\nU = 2\nPRINT MAX(C<3>(U) - C<3>)\nU = -3\nPRINT MAX(C<3>(U))\nZ<N+1> = Z<N>\nEND SHOW";
    near(&format!("{SERIES}{method}\nUSE SHOW\nSOLVE Y' = Y, INITIAL Y=6 FOR T=0 TO 1 BY 1"), &[7.0, -27.0], 1e-15);
}

/// The integral of a function's slope, as the differentiator has it, is the function itself.
#[test]
fn each_function_integrates_to_its_closed_form() {
    let functions = "LN(X) LOG10(X) EXP(X) SQRT(X) X**2.5 X**-1.5 X**.3 X**X 2**X X**-3 X**7 SIN(X) COS(X) TAN(X) COT(X) \
        SEC(X) CSC(X) SIND(X) COSD(X) TAND(X) ASIN(X) ACOS(X) ATAN(X) ATAN(X,1-X*X) ASIND(X) ACOSD(X) ATAND(X) SINH(X) \
        COSH(X) TANH(X) ASINH(X) ACOSH(1+X) ATANH(X) ERF(X) ERFC(X) INVERF(X) NORM(X) INVNORM(X) |X-1| MAX(X,X*X) \
        MIN(X,X*X) MOD(1+X,X) X*FLOOR(X+2) 1/(1+X)";
    for function in functions.split_whitespace() {
        let deck = format!(
            "F(X) = {function}\nG(T) = F(.4 + SIN(T)/5)\nSOLVE Y' = G(T)*G'(T), INITIAL Y = G(0)**2/2 FOR T=0 TO .4 BY .05
            PRINT Y(.4)/(G(.4)**2/2)"
        );
        by_each_series(&deck, &[1.0]);
    }
}

#[test]
fn whole_powers_have_a_series_at_zero() {
    let deck = "SOLVE X' = 1, Y' = X**2 + X**3 + X**5, INITIAL X=0, Y=0 FOR T=0 TO 1 BY .5\nPRINT Y(1)";
    by_each_series(deck, &[0.75]);
}

#[test]
fn a_corner_at_the_start_takes_the_side_that_lies_ahead() {
    let deck = "SOLVE X'' = -1, Y' = |X| + MAX(0, X)**1.5, INITIAL X=0, X'=0, Y=0 FOR T=0 TO 1 BY .5\nPRINT Y(1)";
    by_each_series(deck, &[1.0 / 6.0]);
}

#[test]
fn coupled_and_higher_order_equations_have_series() {
    // The solution is X = SIN(T), Y = EXP(T).
    let deck = "SOLVE (2 + X)*X'' + Y*Y' = Y**2 - (2 + X)*X, X*X'' + 3*Y' = 3*Y - X**2, R = X*Y,
        INITIAL X=0, X'=1, Y=1 FOR T=0 TO .5 BY .05\nPRINT X(.5), Y(.5), R(.5)";
    by_each_series(deck, &[0.5_f64.sin(), 0.5_f64.exp(), 0.5_f64.sin() * 0.5_f64.exp()]);
    by_each_series("SOLVE Y''' = Y, INITIAL Y=1, Y'=1, Y''=1 FOR T=0 TO -1 BY -.25\nPRINT Y(-1)", &[1.0 / E]);
}

/// Small arrays are written out, and large ones stay loops. Each must give what a Runge-Kutta method does.
#[test]
fn array_systems_agree_with_another_method() {
    let slopes = [
        "SUM FOR J=1 TO M ((U<J> - U<I>)/(1 + (U<J> - U<I>)**2)**1.5)/M",
        "(U<I-1>**2 IF I>1, ELSE T) - (SIN(U<I+1>) IF I<M, ELSE 0)",
        "SUM FOR J=1 TO I-1 (U<J>*U<I-J>)/M - U<I>",
        "FLUX<I MOD M + 1> - FLUX<I>*MEAN",
        "MAX FOR J=1 TO M (EXP(U<J>)) - |U<I> + 5|/5",
        "PROD FOR J=1 TO M (1 + U<J>/M)/4 - U<I>",
    ];
    for size in [3, 70] {
        for slope in slopes {
            let deck = format!(
                "M = {size}\nU, FLUX := ARRAY FUNCTIONS <M>\nBEGIN CHAIN\nMEAN = SUM FOR J=1 TO M (U<J>**2)/M
                FLUX<I> = TANH(U<I>)*U<I>/4 FOR I=1 TO M\nU<I>' = ({slope}) FOR I=1 TO M\nINITIAL U<I> = I/M FOR I=1 TO M
                END CHAIN\nSOLVE CHAIN FOR T=0 TO .2 BY .05\nPRINT U<1>(.2), U<2>(.2), U<M>(.2)"
            );
            by_each_series(&deck, &numbers(&format!("USE VERN9\nPRECISION = 1E-14\n{deck}")));
        }
    }
}

#[test]
fn the_code_of_a_large_system_does_not_grow_with_it() {
    let lines = |size: usize| {
        let deck = format!(
            "U := ARRAY FUNCTION <{size}>\nUSE TAYLOR
            SOLVE U<I>' = SIN(U<I MOD {size} + 1>)*U<I> FOR I=1 TO {size}, INITIAL U=1 FOR T=0 TO 1 BY 1"
        );
        let ran = run("--emit tape -", &deck);
        assert_eq!(ran.status, 0, "{}", ran.err);
        ran.err.lines().count()
    };
    assert!(lines(20_000) <= lines(2000) * 11 / 10);
}

#[test]
fn what_has_no_recurrence_is_refused_by_name() {
    fails("USE TAYLOR\nSOLVE Y' = GAMMA(Y), INITIAL Y=1 FOR T=0 TO 1", "the function GAMMA");
    fails(
        "SOLVE W' = W, INITIAL W=1 FOR T=0 TO 1\nUSE TAYLOR\nSOLVE Y' = W(T), INITIAL Y=1 FOR T=0 TO 1",
        "the table W",
    );
    let recursive = "F(X) = X IF X < 1, ELSE F(X/2)\nUSE TAYLOR\nSOLVE Y' = F(Y), INITIAL Y=1 FOR T=0 TO 1";
    fails(recursive, "the recursive formula F");
    by_taylor("SOLVE Y' = GAMMA(3 + FLOOR(T)), INITIAL Y=0 FOR T=0 TO 2\nPRINT Y(2)", &[8.0], 1e-12);
    for order in ["65", "65 + 0*N"] {
        fails(&format!("{}SOLVE Y' = Y, INITIAL Y=1 FOR T=0 TO 1", own_method(order, false)), "from 0 to 64");
    }
}

#[test]
fn vanishing_coefficients_do_not_mislead_the_step() {
    let cases = [
        ("T**25*26", 1.0),
        ("3*T**2", 1.0),
        ("COS(T)", 1.0_f64.sin()),
        ("3*T**2*(1 + Y**2)", 1.0_f64.tan()),
        // The exponential integral E2(1).
        ("(EXP(-1/T) IF T > 0, ELSE 0)", 0.148_495_506_775_922),
        ("EXP(-1E4*(T - .7)**2)*100", PI.sqrt()),
        ("1.5*SQRT(T)", 1.0),
        ("0", 0.0),
    ];
    for (slope, expected) in cases {
        by_taylor(&format!("SOLVE Y' = {slope}, INITIAL Y=0 FOR T=0 TO 1 BY 1\nPRINT Y(1)"), &[expected], 1e-11);
    }
    by_taylor("K = 4\nSOLVE X' = 1, Y' = X**K, INITIAL X=0, Y=0 FOR T=0 TO 1\nPRINT Y(1)", &[0.2], 1e-11);
}

#[test]
fn any_scale_of_time_and_either_direction_will_do() {
    for scale in ["1E-30", "1E30", "-1E-100", "-1"] {
        let deck = format!(
            "L = {scale}\nSOLVE X' = V/L, V' = -X/L, INITIAL X=0, V=1 FOR T=0 TO 20*L BY L\nPRINT X(20*L), X(7*L)"
        );
        by_taylor(&deck, &[20.0_f64.sin(), 7.0_f64.sin()], 1e-11);
    }
}

#[test]
fn switches_and_events_are_not_missed() {
    let wave = "SOLVE X'' = -X, Y' =";
    let range = ", INITIAL X=0, X'=1, Y=0 FOR T=0 TO 4*PI BY 4*PI\nPRINT Y(4*PI)";
    let window = 2.0 * (FRAC_PI_2 - 0.99_f64.asin());
    by_taylor(&format!("{wave} |X| {range}"), &[8.0], 1e-10);
    by_taylor(&format!("{wave} (1 IF X > .99, ELSE 0) {range}"), &[2.0 * window], 1e-10);
    by_taylor(&format!("{wave} MAX(0, X - .99) {range}"), &[4.0 * (window / 2.0).sin() - 1.98 * window], 1e-10);
    by_taylor("SOLVE Y' = FLOOR(T), INITIAL Y=0 FOR T=0 TO 4.5\nPRINT Y(4.5)", &[8.0], 1e-12);
    let ball = "BEGIN BALL\nY'' = -2\nINITIAL Y=1, Y'=0\nWHEN Y < 0 THEN Y' = -Y'/2\nEND BALL";
    by_taylor(&format!("{ball}\nSOLVE BALL FOR T=0 TO 1.5\nPRINT Y(1.5)"), &[0.25], 1e-11);
}

#[test]
fn each_precision_is_kept() {
    for precision in [1e-3, 1e-6, 1e-9, 1e-12] {
        let deck = format!("USE TAYLOR\nSOLVE Y' = -2*T*Y**2, INITIAL Y=1 FOR T=0 TO 3 WITH PRECISION={precision}");
        near(&format!("{deck}\nPRINT Y(.6), Y(3)"), &[1.0 / 1.36, 0.1], precision);
    }
}

#[test]
fn taylor_takes_fixed_steps_and_runs_as_a_copy() {
    let problem = "SOLVE Y' = Y, INITIAL Y=1 FOR T=0 TO 1 BY .5 WITH PRECISION=1E-13\nPRINT Y(1)";
    near(&format!("USE TAYLOR WITH FIXED STEP SIZE\n{problem}"), &[E], 1e-15);
    let copy = run("procedures TAYLOR", "").out.replace("BEGIN TAYLOR", "BEGIN MINE").replace("END TAYLOR", "END MINE");
    let expected = numbers(&format!("USE TAYLOR\n{problem}"));
    for compile in ["", "COMPILE MINE\n"] {
        near(&format!("{copy}{compile}USE MINE\n{problem}"), &expected, 0.0);
    }
}

#[test]
fn a_long_smooth_run_changes_to_the_series() {
    let solve = |method: &str, system: &str| {
        let range = "FOR T=0 TO 3E5 BY 1E5 WITH PRECISION=1E-11";
        let ran = run("--stats -", &format!("USE {method}\nSOLVE {system} {range}\nPRINT 9 DIGITS\nPRINT X(3E5)"));
        (ran.out.trim().parse::<f64>().expect(&ran.err), ran.statistic("steps")[0])
    };
    let wave = "X'' = -X, INITIAL X=0, X'=1";
    let (value, steps) = solve("AUTOMATIC", wave);
    assert!((value - 3e5_f64.sin()).abs() < 1e-6 && steps < solve("VERN9", wave).1 / 3.0, "{value}, {steps}");
    // The decay of Y grows so fast near the end that no explicit method could finish.
    let stiffening = "X'' = -X, Y' = (X - Y)*EXP((T - 2.9995E5)/2), INITIAL X=0, X'=1, Y=0";
    let (value, later_steps) = solve("AUTOMATIC", stiffening);
    assert!((value - 3e5_f64.sin()).abs() < 1e-6 && later_steps < 2.0 * steps, "{value}, {later_steps}");
}
