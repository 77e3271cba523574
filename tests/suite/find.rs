//! FIND and INTEGRAL. Expected values are closed forms.

use crate::support::*;
use std::f64::consts::{E, LN_2, PI, SQRT_2};

#[track_caller]
fn finds(statement: &str, expected: f64) {
    near(&format!("{statement}\nPRINT X"), &[expected], 1e-13);
}

#[test]
fn equations_are_solved_from_poor_starts() {
    finds("FIND X SUCH THAT X**2 = 2", SQRT_2);
    finds("FIND X SUCH THAT X**2 = 2, GUESS X=-5", -SQRT_2);
    finds("X = -1\nFIND X SUCH THAT X**2 = 2", -SQRT_2);
    finds("FIND X SUCH THAT LN(X - 50) = 1", 50.0 + E);
    finds("FIND X SUCH THAT (X - 3)**2 = 0", 3.0);
    finds("F(Y) = EXP(Y) - 2\nFIND X SUCH THAT F(X) = 0", LN_2);
    finds("FIND X, Y SUCH THAT 1E-20*X*Y = 6E-20, 1E20*(X - Y) = 1E20, GUESS X=9, Y=9", 3.0);
    run("--set X=-1 -", "FIND X SUCH THAT X**2 = 4, GUESS X=1\nPRINT ROUND(X)").prints("-2");
}

#[test]
fn arrays_are_filled_and_kept_code_follows_the_deck() {
    let string = "FIND U SUCH THAT U<I-1> - 2*U<I> + U<I+1> = -K FOR I=2 TO N-1, U<1> = 0, U<N> = 0";
    let deck = format!(
        "FOR N=5 TO 20001 BY 19996 DO\nU := ARRAY <N>\nFOR K=2 TO 4 BY 2 DO\n{string}\nPRINT U<2>/(N - 2)\nEND\nEND"
    );
    near(&deck, &[1.0, 2.0, 1.0, 2.0], 1e-9);
    let shared = "N = 500\nU := ARRAY <N>\nFIND U SUCH THAT U<I> + (SUM FOR J=1 TO N (U<J>)/N)**3 = 10 FOR I=1 TO N";
    near(&format!("{shared}\nPRINT U<7>"), &[2.0], 1e-12);
}

#[test]
fn equations_without_one_solution_say_so() {
    fails("FIND X SUCH THAT X**2 + 1 = 0", "the sides differ by 1");
    fails("FIND X SUCH THAT EXP(X) = 0", "no solution");
    fails("FIND X, Y SUCH THAT X = 1", "1 equation for 2 unknowns");
    fails("FIND X, Y SUCH THAT X = 1, X = 2", "with Y");
    fails("FIND X SUCH THAT SQRT(-1 - X*X) = 1", "square root");
    fails("FIND X SUCH THAT X = 1, GUESS Y=1", "GUESS is for");
    assert!(run("-", "FIND X, Y SUCH THAT X + Y = 1, 2*X + 2*Y = 2").err.contains("many solutions"));
    assert_eq!(run("-", "FIND X SUCH THAT X**2 - 2*X + 1 = 0").err, "");
}

#[test]
fn the_first_root_is_no_pole_and_no_jump() {
    finds("FIND X=1 TO 4 SUCH THAT TAN(X) = 0", PI);
    finds("FIND X=1 TO PI SUCH THAT SIN(X) = 0", PI);
    finds("FIND X=PI TO 9 SUCH THAT SIN(X) = 0", PI);
    finds("FIND X=7 TO 0 SUCH THAT SIN(X) = 0", 2.0 * PI);
    finds("FIND X=0 TO 9 SUCH THAT SIN(X) = 1", PI / 2.0);
    finds("FIND X=0 TO 9 SUCH THAT (X - 1.1)*(X - 1.1000001) = 0", 1.1);
    finds("FIND X=-5 TO 5 SUCH THAT LN(X) = -9", (-9.0_f64).exp());
    finds("FIND X=0 TO 9 SUCH THAT (-1 IF X < 1.1, ELSE 2.2 - X) = 0", 2.2);
    finds("FIND X=-50 TO 50 SUCH THAT (X - 1)*EXP(-X*X) = 0", 1.0);
    finds("FIND X=0 TO 9 SUCH THAT MAX(0, PI - X) = 0", PI);
    finds("FIND X=-1 TO 1 SUCH THAT X*X = 0", 0.0);
    fails("FIND X=0 TO 50 SUCH THAT EXP(-X*X) = 0", "no root");
    fails("FIND X=-1 TO 2 SUCH THAT 1/X = 0", "no root");
    fails("FIND X=0 TO 9 SUCH THAT FLOOR(X) = 2.5", "a pole or a jump");
}

#[test]
fn extremes_are_placed_to_full_precision() {
    finds("FIND X=0 TO 9 MAXIMIZING X*EXP(-X/3)", 3.0);
    finds("FIND X=0 TO 20 MINIMIZING COS(X)", PI);
    finds("FIND X=1 TO 2 MAXIMIZING X", 2.0);
    finds("FIND X=0 TO 9 MINIMIZING |X - PI|", PI);
    finds("FIND X=0 TO 9 MAXIMIZING 1/(1E-14 + (X - PI)**2)", PI);
    finds("FIND X=0 TO 1000 MAXIMIZING EXP(-((X - 333.3)/.01)**2)", 333.3);
    fails("FIND X=0 TO 3 MAXIMIZING TAN(X)", "without bound");
}

#[test]
fn tables_are_read_exactly_with_their_jumps() {
    let dosed =
        "SOLVE A' = -A, R = T*A, WHEN T >= 2.5 THEN A = A + 2, INITIAL A=1 FOR T=0 TO 4 BY 4 WITH PRECISION=1E-9";
    let top = 2.0 + (-2.5_f64).exp();
    let asked = "FIND P=0 TO 4 MAXIMIZING A(P)\nFIND Q=0 TO 2 MAXIMIZING R(Q)\nFIND X=0 TO 4 SUCH THAT A(X) = 1.5";
    let area = 3.0 - top * (-1.5_f64).exp();
    let deck = format!("{dosed}\n{asked}\nPRINT P, Q, X, INTEGRAL FOR T=0 TO 4 (A(T))");
    near(&deck, &[2.5, 1.0, 2.5 + (top / 1.5).ln(), area], 1e-8);
}

#[test]
fn a_steady_state_is_the_one_that_is_reached() {
    finds("FIND STEADY STATE OF X' = X - X**3, INITIAL X=-1E-6", -1.0);
    finds("FIND STEADY STATE OF X' = 1E-15*(2 - X), INITIAL X=1", 2.0);
    finds("FIND STEADY STATE OF X'' = 3 - X - X'/5, INITIAL X=0, X'=0", 3.0);
    finds("K = 1\nFIND STEADY STATE OF X' = K - X, WHEN T >= 500 THEN K = K + 1, INITIAL X=1", 2.0);
    finds("FOR K=2 TO 1 BY -1 FIND STEADY STATE OF X' = K - Y, Y**3 + Y = X, INITIAL X=0", 2.0);
    let arrays =
        "U := ARRAY FUNCTION <2>\nFOR K=1 TO 2 DO\nFIND STEADY STATE OF U<I>' = I*K - U<I> FOR I=1 TO 2, INITIAL U=0";
    near(&format!("{arrays}\nPRINT U<2>\nEND"), &[2.0, 4.0], 1e-12);
    let robertson = "A' = -.04*A + 1E4*B*C, B' = .04*A - 1E4*B*C - 3E7*B**2, C' = 3E7*B**2, INITIAL A=1, B=0, C=0";
    near(&format!("FIND STEADY STATE OF {robertson}\nPRINT A, B, C"), &[0.0, 0.0, 1.0], 1e-11);
    fails("FIND STEADY STATE OF X' = 1, INITIAL X=0", "no steady state");
    fails("FIND STEADY STATE OF X' = X*X, INITIAL X=1", "no steady state");
    fails("FIND STEADY STATE OF X'' = (1 - X**2)*X' - X, INITIAL X=1, X'=0", "no steady state");
}

#[test]
fn integrals_survive_corners_jumps_and_singular_ends() {
    let cases = [
        ("-1 TO 1 (1/SQRT(1 - X*X))", PI),
        ("0 TO 1 (LN(X)/SQRT(X))", -4.0),
        ("0 TO 1 (X**-.9)", 10.0),
        ("0 TO 1 (LN(1 - X))", -1.0),
        ("0 TO 1 (|X - 1/3|)", 5.0 / 18.0),
        ("0 TO 10 (FLOOR(X))", 45.0),
        ("PI TO 0 (SIN(X))", -2.0),
        ("2 TO 2 (1/(X - 2))", 0.0),
        ("-1E6 TO 1E6 (EXP(-X*X))", PI.sqrt()),
        ("0 TO 1 (INTEGRAL FOR Y=0 TO SQRT(1 - X*X) (4))", PI),
    ];
    for (integral, expected) in cases {
        near(&format!("PRINT INTEGRAL FOR X={integral}"), &[expected], 1e-11);
    }
    for divergent in ["0 TO 1 (1/X)", "0 TO 1 ((1 - X)**-1.5)", "0 TO 1 (1/(X - .3)**2)"] {
        fails(&format!("PRINT INTEGRAL FOR X={divergent}"), "diverges");
    }
}

#[test]
fn integrals_are_differentiated_in_formulas_equations_and_find() {
    near("F(A) = INTEGRAL FOR X=A TO A*A (A*X)\nPRINT F'(2), F''(2)", &[34.0, 74.0], 1e-12);
    near("F(A) = INTEGRAL FOR X=0 TO 1 (X IF X < A, ELSE 0)\nPRINT F'(.3)", &[0.3], 1e-6);
    finds("FIND X SUCH THAT INTEGRAL FOR S=0 TO X (EXP(S)) = 1", LN_2);
    for method in ["ACCURATE", "RODAS5P"] {
        let solve = "SOLVE Y' = -INTEGRAL FOR S=0 TO T (Y) , INITIAL Y=1 FOR T=0 TO 1 WITH PRECISION=1E-9";
        near(&format!("USE {method}\n{solve}\nPRINT Y(1)"), &[(-0.5_f64).exp()], 1e-7);
    }
}

#[test]
fn the_words_stay_names() {
    prints("FIND = 1, INTEGRAL = 2, MAXIMIZING = 3\nPRINT FIND + MAXIMIZING*INTEGRAL FOR I=1 TO (2)", "7 7");
    prints("INTEGRAL = 2\nSOLVE FIND' = INTEGRAL, INITIAL FIND=INTEGRAL FOR T=0 TO SQRT(4)\nPRINT ROUND(FIND(2))", "6");
    prints("FIND FIND, STEADY SUCH THAT FIND = 2, STEADY = 3\nPRINT FIND*STEADY", "6");
}
