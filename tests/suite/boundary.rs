//! SOLVE with BOUNDARY. Expected values are closed forms, or published constants.

use crate::support::*;
use std::f64::consts::PI;

/// Solves for Y from `from` to `to`, and checks each row against a formula in X, with no warning.
fn follows(system: &str, [from, to]: [f64; 2], exact: &str) {
    let deck = format!(
        "G(X) = {exact}\nSOLVE {system} FOR X={from} TO {to}\nPRINT 17 DIGITS\nPRINT Y(X), G(X) FOR ALL X\nPRINT ERROR(Y)"
    );
    let ran = run("-", &deck);
    assert!(ran.status == 0 && !ran.err.contains("warning"), "{system}: {}", ran.err);
    let values: Vec<f64> = ran.out.split_whitespace().map(|word| word.parse().unwrap()).collect();
    let (pairs, [estimate]) = values.as_chunks::<2>() else { panic!("{}", ran.out) };
    let size = pairs.iter().map(|[_, exact]| exact.abs()).fold(0.0, f64::max);
    for [found, exact] in pairs {
        let error = (found - exact).abs();
        assert!(error <= 1e-5 * exact.abs() + 1e-8 * size, "{system}: {found} for {exact}");
        assert!(error <= 2.0 * estimate + 1e-13 * size, "{system}: off by {error}, estimated {estimate}");
    }
}

#[test]
fn conditions_of_every_form() {
    follows("Y'' = -Y, BOUNDARY Y(0)=0, Y'(1) + Y(1)**3 = COS(1) + SIN(1)**3", [0.0, 1.0], "SIN(X)");
    follows("Y' = COS(X) - Y, BOUNDARY Y(0) = Y(2*PI)", [0.0, 2.0 * PI], "(COS(X) + SIN(X))/2");
    follows("Y'' = 400*Y - 401*COS(X), BOUNDARY Y(0) = Y(2*PI), Y'(0) = Y'(2*PI)", [0.0, 2.0 * PI], "COS(X)");
    follows("Y'' = Y, INITIAL Y=EXP(2), BOUNDARY Y''(0) = 1", [2.0, 0.0], "EXP(X)");
    follows("Y'' = 2, FLUX = -X*Y', BOUNDARY Y(1)=1, FLUX(2) = -8", [1.0, 2.0], "X**2");
    follows("Y'' + Z'' = 0, Y'' - Z'' = 2*Y, BOUNDARY Y(0)=1, Y(1)=EXP(1), Z(0)=0, Z(1)=0", [0.0, 1.0], "EXP(X)");
}

#[test]
fn layers_and_waves_need_no_guess() {
    follows("1E-8*Y'' = -Y', BOUNDARY Y(0)=1, Y(1)=2", [0.0, 1.0], "2 - EXP(-1E8*X)");
    follows("1E-6*Y'' = -X*Y', BOUNDARY Y(-1)=0, Y(1)=2", [-1.0, 1.0], "1 + ERF(X/SQRT(2E-6))");
    follows("Y'' = -1E6*Y, BOUNDARY Y(0)=0, Y(1)=SIN(1000)", [0.0, 1.0], "SIN(1000*X)");
    follows(".005*Y'' = 1 - Y'**2, BOUNDARY Y(0)=G(0), Y(1)=G(1)", [0.0, 1.0], "1 + .005*LN(COSH((X - .745)/.005))");
    // Troesch's problem, whose first integral gives the slope at the far end.
    let troesch = "SOLVE Y'' = 15*SINH(15*Y), BOUNDARY Y(0)=0, Y(1)=1 FOR X=0 TO 1\nPRINT Y'(1)/(2*SINH(7.5))";
    near(troesch, &[1.0], 1e-6);
}

#[test]
fn small_values_have_their_own_digits() {
    let deck = "SOLVE 1E-6*Y'' = Y, BOUNDARY Y(0)=1E-20, Y(1)=0 FOR X=0 TO 1\nINTERPOLATION IS EXACT\n";
    near(&format!("{deck}PRINT Y(.01)*1E20/EXP(-10), Y''(.0123)*1E14/EXP(-12.3), Y(1)"), &[1.0, 1.0, 0.0], 1e-5);
}

#[test]
fn coefficients_may_be_singular_or_jump() {
    follows("Y'' + 2*Y'/X = -Y**5, BOUNDARY Y'(0)=0, Y(1)=SQRT(.75)", [0.0, 1.0], "1/SQRT(1 + X**2/3)");
    near("SOLVE Y'' + Y'/X = -4, BOUNDARY Y'(0)=0, Y(1)=0 FOR X=0 TO 1\nPRINT Y(0), Y''(0)", &[1.0, -2.0], 1e-9);
    follows("Y'' = .75/SQRT(X), BOUNDARY Y(0)=0, Y(1)=1", [0.0, 1.0], "X*SQRT(X)");
    near("SOLVE Y'' = Y, Q = Y'/X, BOUNDARY Y'(0)=0, Y(1)=COSH(1) FOR X=0 TO 1\nPRINT Q(0)", &[1.0], 1e-6);
    let wall = "Y' = Q/(1 IF X < .3, ELSE 7), Q' = 0, BOUNDARY Y(0)=0, Y(1)=.4";
    follows(wall, [0.0, 1.0], "MIN(X, .3 + (X - .3)/7)");
    let load = "Y'' = (-1E6 IF .5 < X < .500001, ELSE 0), BOUNDARY Y(0)=0, Y(1)=0";
    near(&format!("SOLVE {load} FOR X=0 TO 1\nPRINT Y'(0)"), &[0.4999995], 1e-8);
    let bump = "Y'' = -1E5*EXP(-(1E5*(X - .5))**2), BOUNDARY Y(0)=0, Y(1)=0";
    near(&format!("SOLVE {bump} FOR X=0 TO 1\nPRINT Y'(0)"), &[PI.sqrt() / 2.0], 1e-5);
    follows(
        "Y'' = -|Y|, BOUNDARY Y(0)=0, Y(4)=G(4), GUESS Y=SIN(X)",
        [0.0, 4.0],
        "SIN(X) IF X < PI, ELSE SINH(PI - X)",
    );
}

#[test]
fn constants_are_found() {
    let string = "SOLVE Y'' = -K**2*Y, BOUNDARY Y(0)=0, Y(1)=0, Y'(0)=1, GUESS K=63, Y=SIN(K*X)/K FOR X=0 TO 1";
    near(&format!("{string}\nPRINT K"), &[20.0 * PI], 1e-8);
    near(
        "SOLVE Y'' = -A*Y, BOUNDARY Y(0)=0, Y(1)=0, Y'(0)=1, GUESS A=45 FOR X=0 TO 1\nPRINT A",
        &[4.0 * PI * PI],
        1e-8,
    );
    near("V = 7\nSOLVE Y'' = -2, INITIAL Y=0, Y'=V, BOUNDARY Y(3)=0, GUESS V=1 FOR T=0 TO 3\nPRINT V", &[3.0], 1e-9);
    let deck = "C := ARRAY <2>\nFOR J=1 TO 2 DO\n\
        SOLVE Y' = C<1> + C<2>*X, BOUNDARY Y(0)=0, Y(1)=J, Y'(0)=3, GUESS C=1 FOR X=0 TO 1\nPRINT C<1>, C<2>\nEND";
    near(deck, &[3.0, -4.0, 3.0, -2.0], 1e-9);
}

#[test]
fn arrays_take_clauses() {
    let deck = "U := ARRAY FUNCTION <N>\nSOLVE U<I>'' = I**2*U<I> FOR I=1 TO N, \
        BOUNDARY U<I>(0)=1 FOR I=1 TO N, U<I>(1)=EXP(-I) FOR I=1 TO N FOR X=0 TO 1\nPRINT U<N>(.5)*EXP(N/2)";
    for count in [3, 12] {
        near(&format!("N = {count}\n{deck}"), &[1.0], 1e-6);
    }
    let shared = "U := ARRAY FUNCTION <40>\nSOLVE U<I>' = SUM FOR J=1 TO 40 (U<J>)/40 FOR I=1 TO 40, \
        BOUNDARY U<I>(1)=1 FOR I=1 TO 40 FOR X=0 TO 1\nPRINT U<7>(0)";
    near(shared, &[(-1.0_f64).exp()], 1e-7);
}

#[test]
fn algebraic_unknowns_need_no_condition() {
    follows("Y'' = F, F**3 + F = Y**3 + Y, BOUNDARY Y(0)=1, Y(1)=EXP(1)", [0.0, 1.0], "EXP(X)");
    follows("Y'**2 = Y**2, BOUNDARY Y(1)=EXP(-1), GUESS Y'=-1", [0.0, 1.0], "EXP(-X)");
    let deck = "SOLVE Y' = F, 2*F - A*Y = 0, BOUNDARY Y(0)=1, Y(1)=EXP(1), GUESS A=1 FOR X=0 TO 1\nPRINT A, F(1)";
    near(deck, &[2.0, 1.0_f64.exp()], 1e-7);
}

#[test]
fn an_earlier_solution_is_a_guess() {
    let deck = "S: F''' + F*F''/2 = 0, BOUNDARY F(0)=0, F'(0)=0, F'(L)=1\nL = 4\nSOLVE S FOR X=0 TO L\n\
        FOR L=8 TO 16 BY 4 DO\nSOLVE S, GUESS F=F FOR X=0 TO L\nEND\nPRINT F''(0)";
    near(deck, &[0.332057336215], 1e-7);
}

#[test]
fn the_end_is_saved_where_the_increment_misses_it() {
    near("SOLVE Y'' = 0, BOUNDARY Y(0)=0, Y(PI)=1 FOR X=0 TO PI BY 1\nPRINT ENDPOINT(Y), Y(3)", &[PI, 3.0 / PI], 1e-12);
}

#[test]
fn a_workspace_keeps_conditions_and_constants() {
    let folder = Folder::with(&[]);
    let first = "S: Y' = A, BOUNDARY Y(0)=0, Y(1)=B, GUESS A=1\nB = 2\nSOLVE S FOR X=0 TO 1";
    folder.run("--workspace w.db -", first).prints("");
    folder
        .run("--workspace w.db -", "PRINT ROUND(1000*A)\nB = 3\nSOLVE S, GUESS Y=Y FOR X=0 TO 1\nPRINT ROUND(1000*A)")
        .prints("2000 3000");
}

#[test]
fn what_cannot_be_solved_says_why() {
    for (system, piece) in [
        ("Y'' + 4*EXP(Y) = 0, BOUNDARY Y(0)=0, Y(1)=0", "GUESS"),
        ("Y'' = -PI**2*Y, BOUNDARY Y(0)=0, Y(1)=1", "do not determine"),
        ("Y'' = -PI**2*Y, BOUNDARY Y(0)=1, Y(1)=-1", "do not determine"),
        ("Y'' = 0, BOUNDARY Y'(0)=1, Y'(1)=1", "do not determine"),
        ("Y'' = Y, BOUNDARY Y(1)=0", "needs 2 conditions, but has 1"),
        ("Y'' = Y, INITIAL Y=1, Y'=0, BOUNDARY Y(1)=0", "but has 3"),
        ("Y'' = Y, BOUNDARY Y(0)=0, Y(.5)=1", "not an end"),
        ("Y'' = Y, BOUNDARY Y(0)=0, Y=1", "at which end"),
        ("Y'' = Y, BOUNDARY Y(0)=0, Y(1)=1, GUESS YY=1", "in no equation"),
        ("Y'' = SQRT(Y - 5), BOUNDARY Y(0)=0, Y(1)=1", "for the guess"),
        ("Y'' = Y, WHEN Y > 1 THEN STOP, BOUNDARY Y(0)=0, Y(1)=1", "events"),
        ("Y'' = Y(X - .1), BOUNDARY Y(0)=0, Y(1)=1", "delays"),
        ("Y'' = F, Y + X = 0, BOUNDARY Y(0)=0, Y(1)=-1", "constraint"),
    ] {
        fails(&format!("SOLVE {system} FOR X=0 TO 1"), piece);
    }
    fails("SOLVE Y' = Y, BOUNDARY Y(0)=1 FOR X=0 TO 0", "two distinct ends");
    fails("COMPARE RK4, EULER ON Y' = Y, BOUNDARY Y(1)=1 FOR X=0 TO 1", "BOUNDARY");
    assert!(
        run("-", "SOLVE Y'' = -Y, BOUNDARY Y(0)=0, Y(1)=0, GUESS Y=X FOR X=0 TO 1").err.contains("zero throughout")
    );
}

#[test]
fn digits_that_rounding_takes_are_flagged() {
    let ran = run("-", "SOLVE Y'' = -(PI - 1E-10)**2*Y, BOUNDARY Y(0)=0, Y(1)=1 FOR X=0 TO 1 WITH PRECISION=1E-9");
    assert!(ran.status == 0 && ran.err.contains("are sure to hold"), "{}", ran.err);
}
