//! The procedure language. Every procedure here runs both interpreted and compiled.

use crate::support::*;

/// Checks that both ways agree to the last bit, and gives the numbers printed.
#[track_caller]
pub fn both_ways(definitions: &str, job: &str) -> Vec<f64> {
    let [interpreted, compiled] =
        ["", "COMPILE M\n"].map(|compile| numbers(&format!("{ROLES}{definitions}\n{compile}USE M\n{job}")));
    assert_eq!(interpreted, compiled, "{definitions}");
    compiled
}

const EULER: &str = "BEGIN E1\nZ<N+1> = Z<N> + H*Z'<N>\nEND E1\n";
const GROWTH: &str = "SOLVE Y'=Y, INITIAL Y=1 FOR T=0 TO 2 BY 1\nPRINT Y(2)";

#[test]
fn apply_with_its_options() {
    assert_eq!(both_ways(&format!("{EULER}BEGIN M\nAPPLY E1 4 TIMES WITH H=H/4\nEND M"), GROWTH), [1.25_f64.powi(8)]);
    assert_eq!(both_ways(&format!("{EULER}BEGIN M\nAPPLY E1\nAPPLY E1 WITH N=N+1\nEND M"), GROWTH), [4.0]);
    assert_eq!(
        both_ways("BEGIN S\nH = H/2\nZ<N+1> = C*P\nEND S\nBEGIN M\nAPPLY S WITH FIXED H, C=3, P=Z<N>\nEND M", GROWTH),
        [9.0]
    );
}

#[test]
fn loops_branches_and_printing() {
    let backward = "BEGIN M\nZ<N+1> = Z<N>\nDO UNTIL MAX(|P - Z<N+1>|) = 0\nP = Z<N+1>\nZ<N+1> = Z<N> + H*DF(T<N+1>, P)/2\nEND\nEND M";
    assert!((both_ways(backward, GROWTH)[0] - 4.0).abs() < 1e-14);
    assert_eq!(
        both_ways(
            "BEGIN M\nZ<N+1> = Z<N>\nDO N+1 TIMES\nZ<N+1> = 2*Z<N+1>\nEND\nIF N=0 THEN PRINT T<N+1>\nELSE PRINT -N, Z<N>\nEND M",
            GROWTH
        ),
        [1.0, -1.0, 2.0, 8.0]
    );
    assert_eq!(
        both_ways(
            "W(V) = V IF V<2, ELSE 0\nBEGIN M\nZ<N+1> = Z<N> + SUM FOR I=1 TO 2 (I*W(DF(T, Z<N>)))\nEND M",
            GROWTH
        ),
        [4.0]
    );
}

#[test]
fn changes_of_step_follow_the_rules() {
    // The rise is skipped until t is a whole number of new steps, and at the increment.
    let method = "BEGIN M\nH = H/4\nSINGLE-STEP:\nZ<N+1> = Z<N>\nPRINT T<N+1>\nH = 2*H\nEND M";
    assert_eq!(both_ways(method, GROWTH), [0.25, 0.5, 1.0, 2.0, 1.0]);
    prints(&format!("{ROLES}BEGIN M\nZ<N+1> = 2*Z<N>\nH = H/2\nEND M\nUSE M WITH FIXED STEP SIZE\n{GROWTH}"), "4");
}

#[test]
fn empty_headers_and_the_standard_names() {
    let job = "SOLVE X''=-X, INITIAL X=0, X'=1 FOR T=0 TO 5 BY .5\nPRINT X(5)";
    let standard = |name: &str| numbers(&format!("USE {name}\n{job}"));
    assert_eq!(both_ways("BEGIN M\nH = H/4\nSINGLE-STEP:\nMULTI-STEP:\nEND M", job), standard("STANDARD"));
    assert_eq!(both_ways("BEGIN M\nH = H/4\nSINGLE-STEP:\nEND M", job), standard("STANDARD SINGLE-STEP"));
    assert_eq!(both_ways("BEGIN M\nMULTI-STEP:\nEND M", job), standard("STANDARD MULTI-STEP"));
    let two_step = "BEGIN M\nMULTI-STEP:\nZ<N+1> = Z<N> + H/2*(3*Z'<N> - Z'<N-1>)\nEND M";
    assert!((both_ways(two_step, "SOLVE Y'=2*T, INITIAL Y=0 FOR T=0 TO 9 BY 1\nPRINT Y(9)")[0] - 81.0).abs() < 1e-12);
}

#[test]
fn the_text_of_each_built_in_procedure_runs_both_ways() {
    for name in ["STANDARD", "EULER", "RK4", "TSIT5", "DOP853", "VERN9", "RODAS5P"] {
        let text = run(&format!("procedures {name}"), "").out.replace(&format!(" {name}\n"), " M\n");
        for size in [2, 31] {
            let job = format!(
                "U := ARRAY FUNCTION <{size}>\nSOLVE U<I>' = COS(T) - U<I>**2 FOR I=1 TO {size}, INITIAL U<I>=1/I FOR I=1 TO {size} FOR T=0 TO 2 BY .125\nPRINT U(2), U(.625)"
            );
            let (own, built_in) = (both_ways(&text, &job), numbers(&format!("USE {name}\n{job}")));
            assert_eq!(own, built_in, "{name}");
        }
    }
}

#[test]
fn compile_freezes_formulas_and_subprocedures_but_not_scalars() {
    let frozen = format!(
        "{ROLES}F(X) = 2*X\nBEGIN S\nZ<N+1> = C*F(Z<N>)\nEND S\nBEGIN M\nAPPLY S\nEND M\nCOMPILE M\nF(X) = 0\nBEGIN S\nZ<N+1> = 0\nEND S\nC = 3\n"
    );
    prints(&format!("{frozen}USE M\n{GROWTH}\nBEGIN OUTER\nAPPLY M\nEND OUTER\nUSE OUTER\n{GROWTH}"), "36 36");
}

#[test]
fn procedures_and_systems_keep_their_names_apart() {
    prints(
        &format!(
            "{ROLES}{EULER}USE E1\nH = 2, N = 1, GAP = 7\nSOLVE Z' = H*Z IF T<N, ELSE 0, INITIAL Z=1 FOR T=0 TO 2 BY 1\nPRINT Z(2)\nUSE STANDARD\nSOLVE Y'=GAP, INITIAL Y=0 FOR T=0 TO 1\nPRINT GAP"
        ),
        "3 7",
    );
}

#[test]
fn df_evaluates_afresh_where_a_slope_was_assigned() {
    let method = "BEGIN M\nZ<N+1> = Z<N> + H*DF(T<N>, Z<N>)\nZ'<N+1> = 100\nEND M\nUSE M";
    prints(&format!("{ROLES}{method}\nSOLVE Y'=Y, INITIAL Y=1 FOR T=0 TO 2 BY 1\nPRINT Y(1), Y(2)"), "2 4");
}

#[test]
fn the_greatest_component_is_undefined_if_any_is() {
    for initial in ["X=0, Y=3", "X=3, Y=0"] {
        let method = "BEGIN M\nZ<N+1> = Z<N> + MAX(SQRT(Z<N> - 2))\nEND M\nUSE M";
        fails(&format!("{ROLES}{method}\nSOLVE X'=0, Y'=0, INITIAL {initial} FOR T=0 TO 1 BY 1"), "error");
    }
}

#[test]
fn a_vector_statement_sees_whole_old_vectors() {
    for size in [3, 13] {
        let job = format!(
            "U := ARRAY FUNCTION <{size}>\nSOLVE U'<I> = 2 FOR I=1 TO {size}, INITIAL U=1 FOR T=0 TO 1 BY 1\nPRINT U(1)"
        );
        let scaled = "BEGIN M\nP = Z'<N>\nP = P/MAX(P) IF H > 0, ELSE P\nZ<N+1> = Z<N> + H*P\nEND M";
        assert_eq!(both_ways(scaled, &job), vec![2.0; size]);
        let shared = "BEGIN M\nP = Z<N>/SUM(Z<N>) IF H > 0, ELSE 0\nZ<N> = 0\nZ<N+1> = P\nEND M";
        assert_eq!(both_ways(shared, &job), vec![1.0 / size as f64; size]);
    }
}

#[test]
fn a_loop_that_moves_the_current_point_gets_fresh_derivatives() {
    let twice =
        |update: &str| format!("LIN := LINEAR SOLVER\nBEGIN M\nDO 2 TIMES\n{update}\nEND\nZ<N+1> = Z<N>\nEND M");
    let job = |rate: &str| format!("SOLVE Y'={rate}, INITIAL Y=1 FOR T=0 TO 1 BY 1\nPRINT Y(1)");
    assert_eq!(both_ways(&twice("Z<N> = Z<N> + H/2*DF(T<N>, Z<N>)"), &job("Y")), [2.25]);
    // The Jacobian is -Y, and Y is 4 in the second pass.
    let method = twice("Z<N> = 2*Z<N>\nP = LIN(1, 10)").replace("Z<N+1> = Z<N>", "Z<N+1> = P");
    assert!((both_ways(&method, &job("-Y*Y/2"))[0] - 10.0 / (1.0 + 4.0)).abs() < 1e-15);
}

#[test]
fn the_jacobian_of_a_triangular_sum() {
    let method = "LIN := LINEAR SOLVER\nBEGIN M\nZ<N+1> = LIN(1, Z<N>)\nEND M";
    let system = "X' = (SUM FOR J=1 TO 2 (SUM FOR K=1 TO J (U<K>)))**2, U'<I> = 0 FOR I=1 TO 2";
    let job =
        format!("U := ARRAY FUNCTION <2>\nSOLVE {system}, INITIAL X=0, U<1>=1, U<2>=2 FOR T=0 TO 1 BY 1\nPRINT X(1)");
    assert_eq!(both_ways(method, &job), [32.0]);
}

#[test]
fn a_failure_in_a_loop_waits_for_its_turn() {
    let endless = "F(X) = 1 IF X = 0, ELSE X*F(X-1)";
    let method =
        "BEGIN M\nZ<N+1> = Z<N> + H*Z'<N>\nFOR K=1 TO 13 DO\nACCEPT WITH H = H IF H > 0\nE = F(-1)\nEND\nEND M";
    let found = both_ways(&format!("{endless}\n{method}"), "SOLVE Y' = 1, INITIAL Y=0 FOR T=0 TO 1\nPRINT Y(1)");
    assert!((found[0] - 1.0).abs() < 1e-12);
    let failure = relmath::run("SOLVE Y' = 1, INITIAL Y=0 FOR T=0 TO 1\nFOR I=1 TO 3 DO\nPRINT I\nPRINT Y(5)\nEND");
    assert_eq!(words(failure.unwrap_err().output()), "1");
}

#[test]
fn a_procedure_may_not_set_an_array_that_the_equations_read() {
    let method = "A := ARRAY <1>\nBEGIN M\nA<1> = 2\nZ<N+1> = Z<N>\nEND M\nUSE M";
    fails(&format!("{ROLES}{method}\nSOLVE Y' = A<1>, INITIAL Y=0 FOR T=0 TO 1"), "sets the array A");
}

#[test]
fn compile_keeps_two_frozen_copies_apart() {
    let inner =
        "C(X) = 1\nBEGIN R\nPRINT C(0)\nZ<N+1> = Z<N>\nEND R\nBEGIN S\nAPPLY R\nEND S\nCOMPILE S\nC(X) = 2\nCOMPILE R";
    let job = "SOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 1 BY 1";
    assert_eq!(both_ways(&format!("{inner}\nBEGIN M\nAPPLY S\nAPPLY R\nEND M"), job), [1.0, 2.0]);
}

#[test]
fn a_scalar_set_after_compile_may_be_named_like_a_function() {
    assert_eq!(both_ways("BEGIN M\nZ<N+1> = GAMMA*Z<N>\nEND M", &format!("GAMMA = 3\n{GROWTH}")), [9.0]);
}
