//! Text that could be read in two ways: equation or quantity, system or procedure, comment or factor.

use crate::support::*;

/// Solves some items from 0 to 1 in a SOLVE, after `NAME:` and in a block, and compares what is then printed.
#[track_caller]
fn everywhere(before: &str, items: &[&str], printed: &str, expected: &[f64]) {
    let listed = items.join(", ");
    let block = format!("BEGIN SYS\n  {}\nEND SYS\nSOLVE SYS", items.join("\n  "));
    for system in [format!("SOLVE {listed}"), format!("SYS: {listed}\nSOLVE SYS"), block] {
        near(&format!("{before}\nPRECISION=1E-9\n{system} FOR T=0 TO 1\nPRINT {printed}"), expected, 1e-6);
    }
}

#[test]
fn an_equation_may_have_anything_on_its_left() {
    everywhere("F=2, M=1", &["F = M*X''", "G = 2*X''", "INITIAL X=0, X'=0"], "X(1), G(1), F", &[1.0, 4.0, 2.0]);
    everywhere("", &["F = 2*X''", "F = -2*X", "INITIAL X=0, X'=1"], "X(1)", &[1_f64.sin()]);
    everywhere("", &["V = X'", "V' = -X", "INITIAL X=0, V=1"], "X(1)", &[1_f64.sin()]);
    everywhere("", &["Y = -Y''", "INITIAL Y=1, Y'=0"], "Y(1)", &[1_f64.cos()]);
    everywhere("", &["COS(T) = Y'", "INITIAL Y=0"], "Y(1), COS(0)", &[1_f64.sin(), 1.0]);
    everywhere("F(T) = 2*T", &["F(T) = Y'", "INITIAL Y=0"], "Y(1), F(2)", &[1.0, 4.0]);
    everywhere("A := ARRAY <2>\nA<1> = 3", &["A<1> = Y'", "T = X'", "INITIAL Y=0, X=0"], "Y(1), X(1)", &[3.0, 0.5]);
    everywhere(
        "F=2\nU := ARRAY FUNCTION <3>",
        &["U<I>' = I FOR I=1 TO 2", "F = U<3>'", "INITIAL U=0"],
        "U<3>(1)",
        &[2.0],
    );
    everywhere("F=5", &["F = 2*X'", "X' = 1", "INITIAL X=0"], "F(1)", &[2.0]);
    near(
        "BEGIN S\nG(T) = 2*Y'\nY' = 1\nX' = G(T)\nINITIAL X=0, Y=0\nEND S\nSOLVE S FOR T=0 TO 1\nPRINT X(1)",
        &[2.0],
        1e-9,
    );
}

#[test]
fn a_derivative_that_is_given_may_stand_in_any_function() {
    everywhere("", &["S' = LN(X')", "X' = Y'**2", "2*Y' = 6", "INITIAL S=0, X=0, Y=0"], "S(1)", &[9_f64.ln()]);
    everywhere(
        "",
        &["X' + Y' = 7", "Y' - X' = 1", "S' = SQRT(X'**2 + Y'**2)", "INITIAL S=0, X=0, Y=0"],
        "S(1)",
        &[5.0],
    );
    for method in ["STANDARD", "RODAS5P"] {
        let arrays = format!("USE {method}\nU, V := ARRAY FUNCTIONS <20>");
        let items = [
            "V<I>' = U<21-I>'**2 FOR I=1 TO 20",
            "U<1>' = 0",
            "U<I>' = I IF I > 1 FOR I=1 TO 20",
            "S' = MAX(U')",
            "INITIAL U=0, V=0, S=0",
        ];
        everywhere(&arrays, &items, "V<1>(1), V<20>(1), S(1)", &[400.0, 0.0, 20.0]);
    }
    let grid =
        ["U<I,J>' = 10*I + J FOR I=1 TO 2 FOR J=1 TO 3", "S' = SUM FOR K=1 TO 3 (U<2,K>'**2)", "INITIAL U=0, S=0"];
    everywhere("U := ARRAY FUNCTION <2,3>", &grid, "S(1)", &[441.0 + 484.0 + 529.0]);
    near("SOLVE X' = Y'**2, Y' = X'**2, INITIAL X=0, Y=0, GUESS X'=2, Y'=2 FOR T=0 TO 1\nPRINT X(1)", &[1.0], 1e-9);
}

#[test]
fn an_unknown_may_take_the_name_of_an_array() {
    let items = ["Y' = -2", "R = 2*Y", "INITIAL Y=1", "WHEN Y<0 THEN STOP"];
    everywhere("Y := ARRAY <3>", &items, "ENDPOINT(Y), R(0)", &[0.5, 2.0]);
}

#[test]
fn a_recursive_formula_reads_an_unknown() {
    let items = ["Y' = -POW(2,T)", "INITIAL Y=1"];
    everywhere("POW(N,S) = 1 IF N=0, ELSE Y(S)*POW(N-1,S)", &items, "Y(1)", &[0.5]);
    everywhere("P(F,N,S) = 1 IF N=0, ELSE F(S)*P(F,N-1,S)\nPOW(N,S) = P(Y,N,S)", &items, "Y(1)", &[0.5]);
    near(
        "P(N,S) = Y(S) IF N=0, ELSE P(N-1,S-1)\nSOLVE Y' = P(2,T), INITIAL Y=1 FOR T=0 TO 4\nPRINT Y(4)",
        &[7.0],
        1e-6,
    );
}

#[test]
fn lines_and_clauses() {
    near(
        "BEGIN S\n  WHEN X > 2 THEN STOP\n  X' = 1\n  INITIAL X=0\nEND S\nSOLVE S FOR T=0 TO 5\nPRINT ENDPOINT(X)",
        &[2.0],
        1e-9,
    );
    assert_eq!(output("SKIP FOR I=1 TO 2\nSKIP IF 1 > 2\nEJECT IF 1 > 2\nIF 1 < 2 THEN SKIP ELSE EJECT"), "\n\n\n");
    for factor in ["B;", "B²", "[A + B]", "B[1]"] {
        fails(&format!("A = 1, B = 2\nX = A\n  * {factor}"), "could be a comment");
    }
    prints("X = 2\n  * speed [m/s]\n  * 50% of it; roughly\nPRINT X", "2");
    prints("F(X) = X\nDO\nPRINT F(2)\nF = 3\nPRINT F\nEND", "2 3");
    fails("F(X) = X\nG(X) = F(X)\nDO\nF = 3\nPRINT G(2)\nEND", "F is a number");
}

const STEP: &str = "Z<1+N> = Z<N> + H*Z'<N>";
const GROWTH: &str = "SOLVE Y'=Y, INITIAL Y=3 FOR T=0 TO 2 BY 1";

#[test]
fn a_block_without_equations_can_be_applied() {
    let main = format!("BEGIN M\nP = Z<N>\nAPPLY B\n{STEP}\nEND M\nCOMPILE M\nUSE M\n{GROWTH}\nPRINT C");
    prints(&format!("{ROLES}C = 0\nBEGIN B\nC = C + 1\nEND B\n{main}"), "3");
    prints(&format!("{ROLES}B := PROCEDURE\nC = 0\nBEGIN B\nC = C + 1\nEND B\n{main}"), "2");
    prints(&format!("{ROLES}BEGIN B\nPRINT H\nC = MAX(P)\nEND B\n{main}"), "1 1 6");
    let halves = "BEGIN M\nAPPLY E\nAPPLY E WITH N=1+N\nEND M\nUSE M";
    prints(&format!("{ROLES}BEGIN E\n{STEP}\nEND E\n{halves}\n{GROWTH}\nPRINT Y(2)"), "12");
}

#[test]
fn compile_freezes_tables_and_subprocedures_through_a_workspace() {
    let folder = Folder::with(&[]);
    let table = |slope: u32| format!("SOLVE W'={slope}, INITIAL W=0 FOR S=0 TO 1 BY 1\n");
    let blocks = "BEGIN B\nC = MAX(P)\nEND B\nBEGIN E\nZ<N+1> = Z<N> + W(1)*Z'<N>\nEND E\nBEGIN M\nAPPLY E\nEND M\n";
    folder.run("- --workspace w.db", &format!("{ROLES}{}{blocks}COMPILE M\n{}", table(1), table(2))).prints("");
    let solve = format!("{GROWTH}\nPRINT Y(1)\n");
    folder.run("- --workspace w.db", &format!("USE E\n{solve}COMPILE M\nUSE M\n{solve}")).prints("6 9");
    let measure = format!("BEGIN A\nP = Z<N>\nAPPLY B\n{STEP}\nEND A\nUSE A\n{GROWTH}\nPRINT C");
    folder.run("- --workspace w.db", &measure).prints("6");
}

#[test]
fn a_procedure_past_the_limit_is_refused_early() {
    let terms: String = (1..1000).map(|k| format!(" + SIN({k}*Z'<N>)")).collect();
    let blocks = format!("BEGIN E\nZ<N+1> = Z<N>{terms}\nEND E\nBEGIN A\nAPPLY E 2 TIMES\nEND A");
    fails(&format!("{ROLES}{blocks}\nBEGIN M\nAPPLY A 2000 TIMES\nEND M\nCOMPILE M"), "more operations than the limit");
}

#[test]
fn a_plot_over_a_subscript_goes_by_one() {
    let folder = Folder::with(&[]);
    let plots = "PLOT A<1+I> INTO \"a.svg\" FOR I=0 TO 999\nPLOT A<1+I> INTO \"b.svg\" FOR I=0 TO 999 BY 1";
    folder.run("-", &format!("A := ARRAY <1000>\nA<555> = 7\n{plots}")).prints("");
    assert_eq!(folder.read("a.svg"), folder.read("b.svg"));
}

#[test]
fn advice_fits_the_mistake() {
    fails("dx/dt = -x", "this one is X'");
    fails("SOLVE d2x/dt2 = -x, INITIAL x=1 FOR t=0 TO 1", "this one is X''");
    fails("PRINT ATAN2(1, 2)", "X first, so write ATAN(2, 1)");
    fails("M=0\nSOLVE M*X'' + X = 0, INITIAL X=1, X'=0 FOR T=0 TO 1", "the coefficient of X'' is zero");
    fails(
        "USE AUTOMATIC WITH FIXED STEP SIZE\nSOLVE Y'=1, INITIAL Y=0, WHEN Y>1 THEN STOP FOR T=0 TO 2",
        "leave out WITH",
    );
}
