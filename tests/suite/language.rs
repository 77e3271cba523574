//! The productions of the thesis's chapter II, outside systems and procedures.

use crate::support::*;
use std::f64::consts::*;

#[test]
fn operators_and_their_precedence() {
    prints(
        "PRINT -3**2, 2**2**3, 4**-1*8, 9-3-2, 24/4/3, -1 MOD 4, 1+9 MOD 5, ||-2|-7|, +3, 2^3, 1D2",
        "-9 256 2 4 2 3 5 5 3 8 100",
    );
    prints("B = 3\nL(B) = LOG BASE B(8)\nPRINT LOG BASE B(81), L(2), LOG BASE SQRT(4)(32)", "4 3 5");
}

#[test]
fn the_built_in_functions() {
    near(
        "PRINT LOG(EXP(1)), LN(2), LOG10(.01), SQRT(2), SIN(PI/6), COS(PI/3), TAN(PI/4), COT(PI/4), SEC(PI/3), CSC(PI/6)",
        &[1.0, LN_2, -2.0, SQRT_2, 0.5, 0.5, 1.0, 1.0, 2.0, 2.0],
        1e-15,
    );
    near(
        "PRINT ASIN(1), ACOS(-1), ATAN(1), ATAN(0, 1), SINH(LN(2)), COSH(LN(2)), TANH(LN(2)), ASINH(.75), ACOSH(1.25), ATANH(.6)",
        &[FRAC_PI_2, PI, FRAC_PI_4, FRAC_PI_2, 0.75, 1.25, 0.6, LN_2, LN_2, LN_2],
        1e-15,
    );
    prints("PRINT SIND(180), COSD(90), TAND(45), ASIND(.5), ACOSD(.5), ATAND(1), ATAND(-1, -1)", "0 0 1 30 60 45 -135");
    prints(
        "PRINT ABS(-2), FLOOR(-1.5), CEIL(-1.5), SIGN(-3), ROUND(2.5), TRUNC(1.9), MOD(-7, 3), REM(-7, 3), GAMMA(6)",
        "2 -2 -1 -1 3 1 2 -1 120",
    );
    // Abramowitz and Stegun, tables 7.1, 9.1 and 26.1; the incomplete functions have closed forms here.
    near(
        "PRINT ERF(.5), ERFC(.5), INVERF(.5204998778), NORM(1), INVNORM(.975), LGAMMA(3)",
        &[0.5204998778, 0.4795001222, 0.5, 0.8413447461, 1.9599639845, LN_2],
        1e-9,
    );
    near(
        "PRINT BESJ0(1), BESJ1(1), BESY0(1), BESY1(1), IGAMMA(1, 2), IBETA(2, 2, .25)",
        &[0.7651976866, 0.4400505857, 0.0882569642, -0.7812128213, 1.0 - (-2.0_f64).exp(), 0.15625],
        1e-9,
    );
}

#[test]
fn conditions_chain_and_stop_early() {
    prints(
        "PRINT 1<2<3, 3>2>2, 1¬=2, 1¬<2, 1¬>2, 2<=2>=1, NOT 1=1 OR 1=1, 1=2 AND 1/0>0, 1=1 OR 1/0>0",
        "TRUE FALSE TRUE FALSE TRUE TRUE TRUE FALSE TRUE",
    );
    prints("PRINT ALL(1<2, 2<3), AND(1=2, 1/0>0), ANY(1=2, 2=2), OR(1=2)", "TRUE FALSE TRUE FALSE");
}

#[test]
fn conditional_numbers_and_strings() {
    prints("X = 0\nPRINT 1/X IF X¬=0, ELSE NOWHERE IF X>5, ELSE 7\nPRINT IF X=0 THEN 1, ELSE 2", "7 1");
    prints(
        "PRINT \"A\" IF 1>2, ELSE \"B\"\nPRINT IF 1<2 THEN \"C\", \"D\"\nPRINT \"E\" IF 1>2\nPRINT \"say \"\"F\"\"\"",
        "B C say \"F\"",
    );
}

#[test]
fn the_five_ranges() {
    let ranges = ["1 TO 6 BY 2", "6 BY -2 TO 1", "1 TO 2", "10, 7, ..., 1", "3, ..., 4", "2 TO 1", "5 TO 5 BY 0"];
    prints(&ranges.map(|range| format!("PRINT I FOR I={range}\n")).concat(), "1 3 5 6 4 2 1 2 10 7 4 1 3 4 5");
    prints("PRINT SUM FOR X=0 TO .7 BY .1 (1)", "8");
    fails("PRINT I FOR I=1 TO 2 BY 0", "increment of this range is zero");
}

#[test]
fn generators() {
    prints(
        "N = 3\nF(X) = X+1\nPRINT SUM FOR I=1 TO F(N) (I), PROD FOR I=1 TO N (I+1), MAX FOR I=1 TO N (-I), MIN(4, 2, 9), SUM(1, 2), PROD(2, 5)",
        "10 24 -1 2 3 10",
    );
    prints(
        "PRINT FIRST I=9 TO 1 BY -1 SUCH THAT (I MOD 4=0), FOR ALL I=1 TO 0 (1=2), FOR ANY I=1 TO 1E15 (I=3)",
        "8 TRUE TRUE",
    );
    near("PRINT PROD FOR I=1 TO 0 (I), MAX FOR I=1 TO 0 (I), FIRST I=1 TO 2 ST (I>5)", &[1.0, f64::MIN, f64::MAX], 0.0);
    near("PRINT SUM FOR I=1 TO 3E6 (I)", &[3e6 * (3e6 + 1.0) / 2.0], 0.0);
}

#[test]
fn declarations_and_arrays() {
    prints(
        "X, Y := SCALARS\nA := ARRAY <2, 1.6>S\nA<I,J>=2*I+J FOR I=1 TO 2 FOR J=1 TO 2\nPRINT X, A, A<1.5, 1>, A<1,1><A<1,2>, A<1 IF X>=0, ELSE 2, 2>",
        "0 3 4 5 6 5 TRUE 4",
    );
    prints(
        "F := FUNCTION\nC : = CONDITION FUNCTION\nS := SYSTEM\nE := EQUATION\nR := PROCEDURE\nU := ARRAY <2> FUNCTION\nF(X) = X\nPRINT F(1)",
        "1",
    );
    prints("V := ARRAY <2>\nFOR V=1 TO 2 PRINT V<2\nPRINT SUM FOR I=1 TO NORM (I) FOR NORM=2 TO 2", "TRUE FALSE 3");
    fails("A := ARRAY <3>\nPRINT A<I> FOR I=1 TO 1E6", "the subscript is 4");
}

#[test]
fn formulas_take_any_argument_and_bind_late() {
    prints(
        "FIB(N) = N IF N<2, ELSE FIB(N-1) + FIB(N-2)\nEVEN(N) = N=0 OR NOT EVEN(N-1)\nPRINT FIB(27), EVEN(7)",
        "196418 FALSE",
    );
    prints(
        "V := ARRAY <2>\nV<2> = 5\nTOTAL(A, N) = 0 IF N=0, ELSE A<N> + TOTAL(A, N-1)\nAT(F, C) = F(4) IF C, ELSE 0\nPRINT TOTAL(V, 2), AT(SQRT, 1<2), AT(FUNCTION (X): X*K, K>0) FOR K=3 TO 3",
        "5 2 12",
    );
    prints("G(X) = K*F(X)\nF(X) = X\nK = 2\nPRINT G(1)\nF(X) = -X\nPRINT G(1)\nF = F(3)\nPRINT F", "2 -2 -3");
    prints("DOWN(N) = 0 IF N=0, ELSE 1 + DOWN(N-1)\nPRINT DOWN(90000)", "90000");
}

#[test]
fn clauses_and_blocks() {
    prints(
        "IF 1<2 THEN IF 2<1 THEN PRINT 1\nELSE PRINT 2\nELSE PRINT 3\nIF 1>2 THEN\nELSE PRINT 4\nIF 1>2 THEN PRINT 0 ELSE PRINT 5",
        "2 4 5",
    );
    prints(
        "F(X) = K*X\nFOR K=1 TO 3 DO\nIF K=2 THEN DO\nPRINT F(10)\nEND\nELSE PRINT 0\nEND\nDO 9 TIMES UNTIL K>4\nK = K+1\nEND\nPRINT K",
        "0 20 0 5",
    );
}

#[test]
fn keywords_stay_usable_as_names() {
    let names =
        ["STEP", "END", "DO", "TO", "TITLE", "READ", "FIRST", "WHEN", "LINE", "INITIAL", "GAMMA", "X#1", "RATE$?"];
    names.iter().for_each(|name| prints(&format!("{name} = 2\nPRINT {name}*{name} FOR I=1 TO {name}"), "4 4"));
}

#[test]
fn long_decks_and_expressions_are_ordinary_input() {
    prints(&format!("X = 0\n{}PRINT X", "X = X + 1\n".repeat(100_000)), "100000");
    prints(&format!("SOLVE Y'=Y{}, INITIAL Y=0 FOR T=0 TO 1\nPRINT ROUND(Y(1))", "+1-Y/5000".repeat(5000)), "5000");
}

#[test]
fn limits_are_refused() {
    ["(", "-", "2**", "NOT ", "|"].iter().for_each(|opener| {
        fails(
            &format!(
                "PRINT {}1{}",
                opener.repeat(50_000),
                if *opener == "(" { ")".repeat(50_000) } else { String::new() }
            ),
            "limit",
        )
    });
    fails(&"DO\n".repeat(50_000), "nested");
    fails("A := ARRAY <2**16, 2**16>", "limit");
    fails("SOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 1E12 BY 1", "limit");
}

#[test]
fn a_compiled_loop_blames_the_first_operation_that_fails() {
    fails("S = 0\nS = S + 2*(1/(I - 9E5)) FOR I=1 TO 1E6", "division by zero");
    fails("S = 0\nS = S + 1E303*(I*I) FOR I=1 TO 1E6", "overflow");
}

#[test]
fn derivatives_through_recursion() {
    let product = "A := ARRAY <3>\nA<I> = I + 1 FOR I=1 TO 3\nP(N) = 1 IF N=0, ELSE A<N>*P(N-1)";
    prints(&format!("{product}\nPRINT DERIVATIVE(P(3), A<I>) FOR I=1 TO 3"), "12 8 6");
    let table = "V := ARRAY FUNCTION <2>\nSOLVE V<I>'=I FOR I=1 TO 2, INITIAL V=0 FOR T=0 TO 1";
    near(&format!("{table}\nR(A,N) = 0 IF N=0, ELSE A<N> + R(A,N-1)\nF(X) = R(V(X),2)\nPRINT F'(1)"), &[3.0], 1e-12);
    let hermite = "H(N,X) = 1 IF N=0, ELSE 2*X*H(N-1,X) - DERIVATIVE(H(N-1,X),X)";
    fails(&format!("{hermite}\nPRINT H(3,1)"), "cannot differentiate a call of itself");
}

#[test]
fn a_derivative_tells_a_scalar_from_its_value() {
    prints("F(X) = K*K*X\nFOR K=1 TO 2 DO\nPRINT DERIVATIVE(F(1), K)\nEND", "2 4");
    prints("A = 3\nF(X) = DERIVATIVE(X*A, A)\nPRINT F(A), F(A)", "3 3");
}

#[test]
fn second_derivatives_where_the_first_vanishes() {
    for (body, expected) in [("ASIN(X*X)", 2.0), ("ATAN(1, X*X)", 2.0), ("ATAN(1, COS(X))", -0.5)] {
        near(&format!("F(X) = {body}\nPRINT F''(0)"), &[expected], 1e-15);
    }
}

#[test]
fn a_block_means_what_its_statements_mean_one_by_one() {
    prints("DO\nPRINT PI\nPI = 3\nPRINT PI\nEND", "3.1416 3");
    prints("FOR K=1 TO 1 DO\nFOR K=5 TO 6 DO\nEND\nPRINT K\nEND", "6");
    let table = "SOLVE U'=0, INITIAL U=7 FOR T=0 TO 1 BY 1\nR(N,T) = U(T) IF N=0, ELSE R(N-1,T)";
    prints(&format!("{table}\nDO\nPRINT R(2,T) FOR ALL T\nPRINT R(2,T) FOR ALL T\nEND"), "7 7 7 7");
}

#[test]
fn a_recursion_may_hand_back_a_condition() {
    prints("Z(C,N) = C IF N=0, ELSE Z(NOT C,N-1)\nPRINT Z(1<2,3)", "FALSE");
}

#[test]
fn where_the_range_of_a_generator_ends() {
    prints("N = 3\nPRINT X FOR X=0 TO SUM FOR I=1 TO N (I) BY 3", "0 3 6");
    prints("X = 1, GAMMA = 3\nPRINT SUM FOR I=1 TO GAMMA (I)", "6");
    fails("X = 5\n   * LOG BASE 2(8)", "a comment, or a factor");
}
