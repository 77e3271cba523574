//! MARK, and FOR MARKED.

use crate::support::*;
use std::f64::consts::{LN_2, PI};

const SWING: &str = "SOLVE X''=-X, WHEN X < 0 THEN MARK, INITIAL X=1, X'=0 FOR T=0 TO 15 BY 15\n";

#[test]
fn marked_instants_have_exact_values_however_few_rows_are_saved() {
    near(&format!("{SWING}PRINT T, X'(T) FOR MARKED T"), &[PI / 2.0, -1.0, 2.5 * PI, -1.0, 4.5 * PI, -1.0], 1e-5);
    near(&format!("{SWING}PRINT T IF T > 10 FOR MARKED T"), &[4.5 * PI], 1e-5);
    near(&format!("{SWING}F(S) = X(S - 1)\nPRINT F(T) IF T < 2 FOR MARKED T"), &[1_f64.sin()], 1e-5);
    let backward = "SOLVE X''=-X, WHEN X < 0 THEN MARK, INITIAL X=1, X'=0 FOR T=0 TO -9 BY -9\n";
    near(&format!("{backward}PRINT T, X'(T) FOR MARKED T"), &[-PI / 2.0, 1.0, -2.5 * PI, 1.0], 1e-5);
}

#[test]
fn the_place_of_mark_among_the_actions_decides_the_side_of_the_jump() {
    let fired = |actions: &str| {
        format!(
            "N = 0\nSOLVE V' = 2 - V, W = 3*V, WHEN V >= 1 THEN {actions}, INITIAL V=0 FOR T=0 TO 1\n\
             PRINT T, V(T), V'(T), W(T), N(T) FOR MARKED T"
        )
    };
    near(&fired("MARK, V = 0, N = N + 1"), &[LN_2, 1.0, 1.0, 3.0, 0.0], 1e-5);
    near(&fired("V = 0, MARK, N = N + 1"), &[LN_2, 0.0, 2.0, 0.0, 0.0], 1e-5);
    near(&fired("V = 0, N = N + 1, MARK"), &[LN_2, 0.0, 2.0, 0.0, 1.0], 1e-5);
    near(&fired("STOP, MARK, N = 5"), &[LN_2, 1.0, 1.0, 3.0, 0.0], 1e-5);
    fails(&fired("MARK, V = 0, MARK"), "marked its instant already");
}

#[test]
fn a_mark_on_a_saved_point_keeps_its_own_side() {
    let doses = "SOLVE D' = 0, WHENEVER T MOD 8 = 0 THEN MARK, D = D + 100, INITIAL D=0 FOR T=0 TO 16 BY 1\n";
    prints(&format!("{doses}PRINT T, D(T) FOR MARKED T\nPRINT D(8)"), "0 0 8 100 16 200 200");
}

#[test]
fn an_instant_counts_once() {
    prints(
        "SOLVE Y'=1, WHEN T=1 THEN MARK, Y=5, WHEN T=1 THEN MARK, INITIAL Y=0 FOR T=0 TO 2\nPRINT T, ROUND(Y(T)) FOR MARKED T",
        "1 1",
    );
}

#[test]
fn algebraic_unknowns_follow_the_actions_before_a_mark() {
    let deck =
        "SOLVE X' = 1, Y**3 + Y = X, WHEN T = 1 THEN X = 10, MARK, INITIAL X=0 FOR T=0 TO 2\nPRINT Y(T) FOR MARKED T";
    near(deck, &[2.0], 1e-6);
}

#[test]
fn generators_go_through_marked_instants() {
    let results = "PRINT SUM FOR MARKED T (1), MAX FOR MARKED T (T), MIN FOR MARKED T (X'(T))\n\
        PRINT FIRST FOR MARKED T SUCH THAT (T > 2), FIRST MARKED T SUCH THAT (T > 8), INTEGRAL FOR MARKED T (X(T)**2)";
    near(&format!("{SWING}{results}"), &[3.0, 4.5 * PI, -1.0, 2.5 * PI, 4.5 * PI, 2.0 * PI], 1e-5);
    prints(&format!("{SWING}PRINT (FOR ALL MARKED T (X'(T) < 0)), (FOR SOME MARKED T (T > 20))"), "TRUE FALSE");
}

#[test]
fn they_are_those_of_the_last_solve() {
    let none = "SOLVE Y'=1, WHEN Y > 5 THEN MARK, INITIAL Y=0 FOR T=0 TO 1\n";
    prints(&format!("{SWING}{none}PRINT T FOR MARKED T\nPRINT SUM FOR MARKED T (1)"), "0");
    fails(&format!("{SWING}SOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 1\nPRINT T FOR MARKED T"), "an event with MARK");
    fails(&format!("{none}PRINT INTEGRAL FOR MARKED T (Y(T))"), "no instant was marked");
    let looped = "FOR K=1 TO 3 DO\nSOLVE Y'=K, WHEN Y > 1 THEN MARK, Y=0, INITIAL Y=0 FOR T=0 TO 1.1\nPRINT SUM FOR MARKED T (1)\nEND";
    prints(looped, "1 2 3");
}

#[test]
fn very_many_are_all_kept() {
    let deck = "USE TSIT5\nSOLVE Y'=1, WHEN T MOD 1 = 0 THEN MARK, Y=0, INITIAL Y=0 FOR T=0 TO 100000 BY 100000\n";
    near(&format!("{deck}PRINT SUM FOR MARKED T (Y(T)), MAX FOR MARKED T (T)"), &[1e5, 1e5], 1e-9);
}

#[test]
fn a_workspace_keeps_them_and_write_and_plot_take_them() {
    let folder = Folder::with(&[]);
    folder.run("--workspace w.db -", SWING).prints("");
    let deck = "WRITE ROUND(T), ROUND(X'(T)) TO \"m.csv\" FOR MARKED T\nPLOT X'(T) INTO \"m.svg\" FOR MARKED T";
    assert_eq!(folder.run("--workspace w.db -", deck).prints("").err, "");
    assert_eq!(folder.read("m.csv").lines().skip(1).collect::<Vec<_>>(), ["2,-1", "8,-1", "14,-1"]);
    assert!(folder.run("workspace w.db", "").out.contains("3 instants"));
}

#[test]
fn the_words_are_still_names() {
    prints("MARK = 2\nPRINT MARKED FOR MARKED=1 TO MARK\nPRINT MARKED FOR MARKED IN [7]", "1 2 7");
    prints("PRINT SUM FOR MARKED=1 TO 3 (MARKED), SUM FOR MARKED IN [4, 5] (MARKED)", "6 9");
    prints(
        "MARK = 0\nSOLVE Y'=1, WHEN T=1 THEN MARK = MARK + 3, MARK, INITIAL Y=0 FOR T=0 TO 2\nPRINT MARK, T FOR MARKED T",
        "3 1",
    );
}
