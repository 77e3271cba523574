//! Systems, SOLVE and tables.

use crate::support::*;

/// Rows of the 1973 printout: R. H. Bigelow's thesis, figure 2-3.
#[test]
fn the_smog_model_matches_the_printout_of_1973() {
    let deck = std::fs::read_to_string(project("tests/benchmark/decks/smog.rel")).unwrap();
    let print = "PRINT T, NO(T), NO2(T), OL(T), NO'(T), OL'(T) IN FORM \"___ _._____ _._____ _._____ .......... ..........\" FOR T=34, 72, ..., 72\nPRINT OL(180), NO2'(180) IN FORM \"_._____ ..........\"";
    let expected = "34 0.01450 0.60368 1.75604 -1.537E-03 -1.985E-02 72 0.00173 0.40411 0.46711 -3.259E-05 -2.713E-02 0.00023 -6.562E-07";
    prints(&format!("USE CLASSIC\n{}{print}", &deck[..deck.find("PRINT").unwrap()]), expected);
}

/// The same, figure 2-5.
#[test]
fn the_gas_absorber_matches_the_printout_of_1973() {
    let slopes = [0.735765, 0.74875687, 0.75929635, 0.76774008, 0.77443837, 0.7797111];
    let starts = [0.03424992, 0.06192031, 0.08368619, 0.10042889, 0.1130632, 0.12243691];
    let plates: String =
        (0..6).map(|at| format!("M<{0}> = {1}\nINITIAL Y<{0}> = -{2}\n", at + 1, slopes[at], starts[at])).collect();
    let deck = format!(
        "M := ARRAY <6>\nY := ARRAY FUNCTION <6>\nGAS(I) = 66.7*(M<I> + .08*Y<I>)*Y<I>\nBEGIN TOWER\n{plates}\
         (M<I> + .16*Y<I> + 75)*Y<I>' = (40.8*Y<I-1> IF I>1, ELSE 0) - 40.8*Y<I> - GAS(I) + (GAS(I+1) IF I<6, ELSE 0) FOR I=1 TO 6\n\
         END TOWER\nUSE CLASSIC\nSOLVE TOWER FOR T=0 TO 40 BY .5\nPRINT 4 DIGITS\nPRINT Y(2), Y(21.5)"
    );
    prints(
        &deck,
        "-0.03410 -0.06115 -0.08042 -0.08886 -0.07984 -0.04745 -4.79862E-03 -7.74690E-03 -8.59267E-03 -7.60613E-03 -5.38304E-03 -2.63238E-03",
    );
}

#[test]
fn any_order_and_any_linear_form() {
    near(
        "SOLVE 0 = X''''/2 - X/2, INITIAL X=0, X'=1, X''=0, X'''=-1 FOR T=0 TO 2, PRECISION=1E-10\nPRINT X(2), X'''(2), X''''(2)",
        &[2_f64.sin(), -2_f64.cos(), 2_f64.sin()],
        1e-8,
    );
    near("SOLVE Y'(T) = 2*T, INITIAL Y=9 FOR T=3 TO -1 BY -2\nPRINT Y(T) FOR ALL T", &[9.0, 1.0, 1.0], 1e-12);
}

#[test]
fn subsystems_bind_late_and_later_initial_values_win() {
    near(
        "A: X'=1, INITIAL X=1\nB: A, Y'=2*X' WITH INITIAL Y=0, X=2\nA: X'=K, INITIAL X=7\nFOR K=1 TO 2 DO\nSOLVE B FOR T=0 TO 1\nPRINT X(1), Y(1)\nEND",
        &[3.0, 2.0, 4.0, 4.0],
        1e-12,
    );
}

#[test]
fn a_compiled_system_follows_changes_of_its_names() {
    let solve = "SOLVE S FOR T=0 TO 1\nPRINT Y(1)\n";
    near(
        &format!(
            "S: Y' = SUM FOR I=1 TO N (F(I)), INITIAL Y=0\nN = 2\nF(I) = I\n{solve}N = 3\n{solve}F(I) = 2\n{solve}"
        ),
        &[3.0, 6.0, 6.0],
        1e-12,
    );
}

#[test]
fn coupled_derivatives_and_auxiliary_quantities() {
    for method in ["STANDARD", "RODAS5P"] {
        let deck = format!(
            "USE {method}\nBEGIN S\nX*X' + Y' = 2*E + COS(T)\nE = R**2/2\nR = X\nY' = COS(T)\nINITIAL X=1, Y=0\nEND S\nSOLVE S FOR T=0 TO 1 WITH PRECISION=1E-10\nPRINT R(1), Y(1)"
        );
        near(&deck, &[1_f64.exp(), 1_f64.sin()], 1e-8);
    }
    near(
        "U, FLUX := ARRAY FUNCTIONS <3>\nBEGIN S\nFLUX<I> = I*U<I> FOR I=1 TO 3\nU<I>' = -FLUX<I> FOR I=1 TO 3\nINITIAL U=1\nEND S\nSOLVE S FOR T=0 TO 1, PRECISION=1E-9\nPRINT FLUX<3>(1)",
        &[3.0 * (-3_f64).exp()],
        1e-7,
    );
    fails("SOLVE .1*X'+.3*Y'=1, .3*X'+.9*Y'=1, INITIAL X=0, Y=0 FOR T=0 TO 1", "singular");
    assert!(
        relmath::run("X = 1\nBEGIN S\nR = 2*X\nX' = R\nINITIAL X=0\nEND S\nSOLVE S FOR T=0 TO 1")
            .unwrap()
            .notes()
            .contains("computed once")
    );
}

#[test]
fn tables_between_and_beyond_their_points() {
    let solve = "SOLVE Y'=3*T**2, R=T**3, INITIAL Y=0 FOR T=0 TO 4 BY 1\n";
    near(
        &format!(
            "{solve}PRINT Y(1.6)\nINTERPOLATION IS LINEAR\nPRINT Y(1.5)\nINTERPOLATION IS SMOOTH\nPRINT Y(1.5), R(1.5), Y'(1.5), ENDPOINT(Y)"
        ),
        &[8.0, 4.5, 3.375, 3.375, 6.75, 4.0],
        1e-12,
    );
    fails(&format!("{solve}PRINT Y(4.1)"), "outside its table");
    fails(&format!("{solve}PRINT Y''(1)"), "not saved");
    assert_eq!(relmath::run(solve).unwrap().table("y'").unwrap().values(), [0.0, 3.0, 12.0, 27.0, 48.0]);
}

#[test]
fn an_undefined_value_does_not_vanish_in_a_choice() {
    let slopes = [
        "MIN(SQRT(Y-5), 1)",
        "MAX(1, SQRT(Y-5))",
        "MIN(SQRT(Y-5), SQRT(Y))",
        "1 IF SQRT(Y-5) > 0, ELSE 2",
        "MAX FOR I=1 TO 20 (SQRT(I-Y))",
        "-MIN(SQRT(Y), 1) - 2",
    ];
    slopes.iter().for_each(|slope| {
        fails(&format!("SOLVE Y' = ({slope}), INITIAL Y=3 FOR T=0 TO 2"), "square root of a negative")
    });
    near("SOLVE Y' = MIN(SQRT(Y), 1) IF Y > 0, ELSE 1, INITIAL Y=3 FOR T=0 TO 2\nPRINT Y(2)", &[5.0], 1e-12);
}

#[test]
fn an_unknown_may_be_passed_as_a_function() {
    let formulas = "AT(F, X) = F(X)\nBOTH(W, S) = W<1>(S) + W<2>(S)\nU := ARRAY FUNCTION <2>\n";
    let system = "SOLVE Y' = AT(Y, T), U<I>' = BOTH(U, T)/2 FOR I=1 TO 2, INITIAL Y=1, U=1 FOR T=0 TO 1";
    near(&format!("{formulas}{system}\nPRINT Y(1), U<2>(1)"), &[std::f64::consts::E; 2], 1e-7);
    near(&format!("{formulas}SOLVE Y' = AT(Y, T-1), INITIAL Y=1 FOR T=0 TO 1\nPRINT Y(1)"), &[2.0], 1e-9);
    fails("SOLVE Y'=1, Z' = DERIVATIVE(Y(T), T), INITIAL Y=0, Z=0 FOR T=0 TO 2", "write Y'");
}

#[test]
fn a_zero_does_not_hide_an_undefined_value() {
    for rate in ["0*SQRT(-1-Y)", "SQRT(-1-Y)**0", "SQRT(-1-Y)**K", "SUM FOR I=1 TO 2 ((I-1)*SQRT(I-2-Y))"] {
        fails(&format!("K = 0\nSOLVE Y' = 1 + {rate}, INITIAL Y=0 FOR T=0 TO 1"), "square root");
    }
}

#[test]
fn equal_products_cancel_exactly() {
    for height in ["SQRT(R**2 - T**2)", "(-T*T + R*R)**.5", "SQRT(S - T*T)"] {
        let quarter = format!("R = .7, S = R*R\nSOLVE Y' = {height}, INITIAL Y=0 FOR T=-R TO 0\nPRINT Y(0)*4/PI");
        near(&quarter, &[0.49], 1e-3);
    }
    prints("A = .1, B = .1\nSOLVE Y' = SIGN(A*A - B*B), INITIAL Y=0 FOR T=0 TO 1\nPRINT Y(1)", "0");
}

#[test]
fn a_subscript_from_a_table_is_read_at_each_solve() {
    let system = "U := ARRAY FUNCTION <2>\nS: U'<1> = 1, U'<2> = 10, X' + U'<W(0)> = 0, INITIAL U=0, X=0";
    let pass = "SOLVE W' = 0, INITIAL W=K FOR T=0 TO 1\nSOLVE S FOR T=0 TO 1\nPRINT X(1)";
    near(&format!("{system}\nFOR K=1 TO 2 DO\n{pass}\nEND"), &[-1.0, -10.0], 1e-12);
}

#[test]
fn the_clauses_of_an_auxiliary_array() {
    let deck = |flows: &str| {
        format!(
            "U, F := ARRAY FUNCTION <3>\nBEGIN S\n{flows}\nU<I>' = F<I> FOR I=1 TO 3\nINITIAL U=1\nEND S\nSOLVE S FOR T=0 TO 1\nPRINT U(1)"
        )
    };
    near(&deck("F<I> = 0*T FOR I=1 TO 1\nF<I> = U<I-1> IF U<I-1> > 0 FOR I=2 TO 3"), &[1.0, 2.0, 2.5], 1e-9);
    fails(&deck("F<I> = T FOR I=1 TO 5"), "reaches 5");
}

#[test]
fn a_clause_or_a_count_has_one_value_in_every_routine() {
    // Ten times .1 is exactly 1 when the product is rounded, and a little more when it is fused into the difference.
    let start = "N = 20, DX = .1\nU := ARRAY FUNCTION <N>\n";
    for method in ["STANDARD", "TSIT5", "RODAS5P"] {
        let solved = |items: &str, expected: f64| {
            let deck = format!("{start}USE {method}\nSOLVE {items}, INITIAL U=0 FOR T=0 TO 1\nPRINT U<10>(1)");
            near(&deck, &[expected], 1e-4);
        };
        solved("U<I>' = 1 IF I*DX - 1 <= 0 FOR I=1 TO N, U<I>' = 2 IF I*DX - 1 > 0 FOR I=1 TO N", 1.0);
        solved("U<I>' = 1 + SUM FOR J=1 TO 1 + CEIL(10*DX - 1) (U<J>) FOR I=1 TO N", 1.0_f64.exp_m1());
        solved("U<I>' + SUM FOR J=1 TO 1 + CEIL(10*DX - 1) (U<J>') = 1 FOR I=1 TO N", 0.5);
        solved("U<I>' = I + 0*U<N + SIGN(10*DX - 1)> FOR I=1 TO N", 10.0);
    }
}
