//! FIT. Expected values come from closed forms, or from SciPy's least_squares where a test says so.

use crate::support::*;

const LEVELS: &str = "t,conc\n0,.74\n.25,2.84\n.57,6.57\n1.12,10.5\n2.02,9.66\n3.82,8.58\n5.1,8.36\n7.03,7.47\n9.05,6.89\n12.12,5.94\n24.37,3.28\n";
const LINE: &str = "X = [1, 2, 3, 4]\nY = [1, 3, 2, 5]\n";

/// Runs a deck that must succeed, and gives what it tells on standard error.
#[track_caller]
fn told(deck: &str) -> String {
    let ran = run("-", deck);
    assert_eq!(ran.status, 0, "{}", ran.err);
    ran.err
}

/// Checks the numbers that a deck prints, and that it gets no warning and no note.
#[track_caller]
fn fits(deck: &str, expected: &[f64], tolerance: f64) {
    near(deck, expected, tolerance);
    let told = told(deck);
    assert!(!told.contains("warning") && !told.contains("note"), "{told}");
}

#[test]
fn a_line_has_the_values_and_errors_of_linear_regression() {
    let deck = format!(
        "{LINE}A = 0, B = 0\nFIT A, B DO\nMATCH A + B*X<I> = Y<I> FOR I=1 TO 4\nEND\nPRINT A, B, ERROR(A), ERROR(B)"
    );
    fits(&deck, &[0.0, 1.1, (1.35_f64 * 1.5).sqrt(), (1.35_f64 / 5.0).sqrt()], 1e-8);
    assert!(told(&deck).contains("sum of squares 2.7000") && told(&deck).contains("correlation of A and B: -0.9129"));
}

#[test]
fn arrays_and_their_elements_are_fitted_and_matched() {
    let polynomial = "MATCH C<1> + C<2>*X<I> = Y<I> FOR I=1 TO 4\nEND\n";
    fits(&format!("{LINE}C = [0, 0]\nFIT C DO\n{polynomial}PRINT C, ERROR(C<2>)"), &[0.0, 1.1, 0.27_f64.sqrt()], 1e-8);
    fits(&format!("{LINE}C = [1, 1]\nFIT C<2> > 0 DO\n{polynomial}PRINT C"), &[1.0, 23.0 / 30.0], 1e-8);
    let deck =
        "C = [0, 0], D = 1, TOP = [1, 9]\nFIT -1 < C <= TOP, D > 0 DO\nMATCH C = [2, 3]\nMATCH D = 4\nEND\nPRINT C, D";
    near(deck, &[1.0, 3.0, 4.0], 1e-9);
    near(
        "C = [0, 0], D = 1\nFIT C < 1, D > 0 DO\nMATCH C = -2\nMATCH D = 4\nEND\nPRINT C, D",
        &[-2.0, -2.0, 4.0],
        1e-9,
    );
}

#[test]
fn a_drug_fit_agrees_with_scipy_on_the_closed_form() {
    let deck = "READ CONC FROM \"levels.csv\"\nKA = 1, KE = .1, V = .5\nFIT KA, KE, V > 0 DO\n\
        SOLVE G' = -KA*G, B' = KA*G - KE*B, INITIAL G=4.02, B=0 FOR T=0 TO 25\nMATCH B(T)/V = CONC(T) FOR ALL T\nEND\n\
        PRINT KA, KE, V, ERROR(KA), 1000*ERROR(KE)";
    for flags in ["-", "--set KA=3 -", "--use CLASSIC -"] {
        let ran = Folder::with(&[("levels.csv", LEVELS)]).run(flags, deck);
        assert!(!ran.prints("1.7774 0.053955 0.36926 0.30716 9.2202").err.contains("warning"), "{}", ran.err);
    }
}

#[test]
fn bounds_hold_and_are_told() {
    let deck = "A = 1, B = 1\nFIT A, B >= 0 DO\nMATCH A + B*X = 5 - X FOR X=1 TO 3\nEND\nPRINT A, B";
    near(deck, &[3.0, 0.0], 1e-9);
    assert!(told(deck).contains("a bound stops B"));
    let strict =
        "F = .5, A = 0\nFIT 0 < F < 1, A DO\nMATCH A + SQRT(1 - F**2)*0 + F*X = 2*X FOR X=1 TO 3\nEND\nPRINT F, A";
    near(strict, &[1.0, 2.0], 1e-8);
    assert!(told(strict).contains("a bound stops F"));
    fits("K = 0\nFIT K >= 0 DO\nMATCH K = 2\nMATCH K = 4\nEND\nPRINT K", &[3.0], 1e-9);
    fits("K = 1\nFIT K > 0 DO\nMATCH LN(K) = -40\nEND\nPRINT K/EXP(-40)", &[1.0], 1e-7);
}

#[test]
fn scales_need_no_setting() {
    let body = "DO\nMATCH A*EXP(-K*T) = 3E12*EXP(-2E-9*T) FOR T=0 TO 1E9 BY 1E8\nEND\nPRINT A/1E12, K*1E9";
    for start in ["A = 0, K = 0", "A = 1, K = 1E-10", "A = 1E15, K = 1E-30"] {
        fits(&format!("{start}\nFIT A, K {body}"), &[3.0, 2.0], 1e-8);
    }
}

#[test]
fn every_trial_starts_from_the_same_names() {
    let deck = "N = 0, K = 1, RATE = 1\nFIT K DO\nN = N + 1\n\
        SOLVE Y' = K*RATE, WHEN T >= 1 THEN RATE = 2*RATE, INITIAL Y=0 FOR T=0 TO 2\nMATCH N*Y(2) = 6\nEND\nPRINT K, N, RATE";
    near(deck, &[2.0, 1.0, 2.0], 1e-8);
}

#[test]
fn a_block_may_hold_any_statements() {
    let experiments = "K = 1, Y0 = [1, 1]\nFIT K, Y0 DO\nFOR E=1 TO 2 DO\nSOLVE Y' = -K*Y, INITIAL Y=Y0<E> FOR T=0 TO 2\n\
        FOR S=.123 TO 2 BY .5 DO\nP = Y(S)\nMATCH P = 3*E*EXP(-.7*S)\nEND\nEND\nEND\nPRINT K, Y0";
    fits(experiments, &[0.7, 3.0, 6.0], 1e-7);
    let root = "K = 1\nFIT K DO\nSOLVE Y' = -K*Y, INITIAL Y=1 FOR T=0 TO 9\nFIND H=0 TO 9 SUCH THAT Y(H) = .5\nMATCH H = 2\nEND\nPRINT K";
    fits(root, &[2.0_f64.ln() / 2.0], 1e-7);
    let delay = "D = .8\nFIT 0 < D < 2 DO\nSOLVE Y' = -Y(T - D), INITIAL Y=1 FOR T=0 TO 2\nMATCH Y(1.91) = -.91 + .91**2/2\nEND\nPRINT D";
    fits(delay, &[1.0], 1e-6);
    let event = "G = 1.5\nFIT G DO\nSOLVE H'' = -G, WHEN H < 0 THEN H' = -H', INITIAL H=1, H'=0 FOR T=0 TO 2\nMATCH H(1.51) = 1 - .49**2\nEND\nPRINT G";
    fits(event, &[2.0], 1e-7);
    let stop = "G = 1.5\nFIT G DO\nSOLVE H'' = -G, WHEN H < 0 THEN STOP, INITIAL H=1, H'=0 FOR T=0 TO 9\nMATCH ENDPOINT(H) = .5\nEND\nPRINT G";
    fits(stop, &[8.0], 1e-7);
    let boundary = "K = 1\nFIT K DO\nSOLVE Y'' = K*Y, BOUNDARY Y(0) = 0, Y(1) = 1 FOR T=0 TO 1\nMATCH Y(.333) = SINH(.666)/SINH(2)\nEND\nPRINT K";
    fits(boundary, &[4.0], 1e-6);
    let lag = "L = .2\nFIT L DO\nSOLVE Y' = -Y, INITIAL Y=1 FOR T=0 TO 5\nMATCH Y(S - L) = EXP(.5 - S) FOR S=1 TO 4\nEND\nPRINT L";
    fits(lag, &[0.5], 1e-7);
    let backwards = "K = 1\nFIT K DO\nSOLVE Y' = K*Y, INITIAL Y=1 FOR T=0 TO -3\nMATCH Y(-S) = EXP(-2*S) FOR S=.111 TO 3\nEND\nPRINT K";
    fits(backwards, &[2.0], 1e-7);
    // Euler's method makes (1 + K/4)**4 of it.
    near(
        "USE EULER WITH FIXED STEP SIZE\nK = 1\nFIT K DO\nSOLVE Y' = K*Y, INITIAL Y=1 FOR T=0 TO 1 BY .25\nMATCH Y(1) = 16\nEND\nPRINT K",
        &[4.0],
        1e-7,
    );
    near("A = 0, B = 0\nFIT A DO\nFIT B DO\nMATCH 2*B = A\nEND\nMATCH B = 3\nEND\nPRINT A, B", &[6.0, 3.0], 1e-7);
}

#[test]
fn a_trial_that_fails_is_a_rejected_step() {
    fits("K = 100\nFIT K DO\nMATCH SQRT(K - 1) = .1\nEND\nPRINT K", &[1.01], 1e-8);
    fits(
        "K = .1\nFIT K DO\nSOLVE Y' = K*Y**2, INITIAL Y=1 FOR T=0 TO 1\nMATCH Y(1) = 100\nEND\nPRINT K",
        &[0.99],
        1e-8,
    );
}

#[test]
fn only_the_last_pass_prints_and_writes() {
    let folder = Folder::with(&[]);
    let ran =
        folder.run("-", "K = 1\nFIT K DO\nPRINT K, ERROR(K)\nWRITE K TO \"k.csv\"\nMATCH K = 1\nMATCH K = 4\nEND");
    assert!(!ran.prints("2.5000 1.5000").err.contains("warning"), "{}", ran.err);
    assert_eq!(folder.read("k.csv").lines().count(), 2);
}

#[test]
fn what_the_data_do_not_settle_is_named() {
    let confounded = told("A = 1, B = 2, C = 0\nFIT A, B, C DO\nMATCH A*B*X + C = X**2 FOR X=1 TO 5\nEND");
    assert!(confounded.contains("cannot tell A and B apart") && confounded.contains("C = -7"), "{confounded}");
    let solved = told(
        "A = 1, B = 2\nFIT A, B DO\nSOLVE Y' = -(A + B)*Y, INITIAL Y=1 FOR T=0 TO 3\nMATCH Y(T) = 1/(1 + T) FOR T=.1 TO 3\nEND",
    );
    assert!(solved.contains("cannot tell A and B apart"), "{solved}");
    let idle = told(
        "A = 1, W = 3\nFIT A, W DO\nSOLVE Y' = -A*Y, Z' = -W*Z, INITIAL Y=1, Z=1 FOR T=0 TO 3\nMATCH Y(T) = 1/(1 + T) FOR T=.1 TO 3\nEND",
    );
    assert!(idle.contains("no MATCH changes with W") && idle.contains("W = 3 "), "{idle}");
}

#[test]
fn an_assignment_in_begin_that_cuts_a_parameter_off_is_named() {
    let system = "CL = 1, V = 2\nBEGIN S\nK = CL/V\nY' = -K*Y\nINITIAL Y=1\nEND S\nFIT CL DO\n";
    let rest = "SOLVE S FOR T=0 TO 1\nMATCH Y(1) = EXP(-2)\nEND\nPRINT CL";
    assert!(told(&format!("{system}{rest}")).contains("K was computed once, so it does not follow CL"));
    fits(&format!("{system}K = CL/V\n{rest}"), &[4.0], 1e-7);
}

#[test]
fn a_fit_that_finds_no_minimum_shows_its_best_and_changes_nothing() {
    fails("K = 4\nFIT K DO\nMATCH SQRT(K - 1) + K = -1\nEND", "the best so far is K = 1");
    fails("K = 4.5\nFIT K DO\nMATCH K = 1 FOR I=1 TO K\nEND", "where at the start it gave 4");
    fails("K = 1\nFIT K DO\nMATCH 1/K = 0\nEND", "K grows without end");
    let mut job = relmath::Job::new();
    assert!(job.run("K = 4\nFIT K DO\nMATCH SQRT(K - 1) + K = -1\nEND").is_err());
    assert_eq!(job.scalar("K"), Some(4.0));
    let slow = "K = 1\nFIT K DO\nS = SUM FOR I=1 TO (1 IF K = 1, ELSE 1E13) (SIN(I*K))\nMATCH S = 0\nEND";
    run("--time-limit 0.3 -", slow).fails("time limit").fails("the best so far is K = 1");
}

#[test]
fn mistakes_are_explained() {
    let with = |names: &str, line: &str| format!("K = 1, C = [1, 2]\nF(X) = X\nFIT {names} DO\n{line}\nEND");
    for (names, line, piece) in [
        ("Q", "MATCH Q = 1", "Q has no value"),
        ("F", "MATCH K = 1", "only scalars and arrays"),
        ("K > 1", "MATCH K = 1", "starts at 1"),
        ("2 < K < 0", "MATCH K = 1", "no room"),
        ("K = 2", "MATCH K = 1", "assign those before"),
        ("K, K", "MATCH K = 1", "twice"),
        ("C, K < C<2>", "MATCH K = 1", "cannot follow C"),
        ("C<3>", "MATCH K = 1", "C"),
        ("K", "PRINT K", "nothing to match"),
        ("K", "MATCH K = 1 WITHIN 0", "above zero"),
        ("K", "MATCH C = [1, 2, 3]", "one size"),
        ("K", "MATCH LN(K - 1) = 0", "that the FIT starts from"),
    ] {
        fails(&with(names, line), piece);
    }
    fails("K = 1\nMATCH K = 2", "inside a FIT");
    fails("K = 1\nPRINT ERROR(K)", "no FIT has given K");
}

#[test]
fn the_words_stay_names() {
    prints("FIT = 1, MATCH = 2, WITHIN = 3\nPRINT FIT, MATCH, WITHIN", "1 2 3");
    prints("MATCH(X) = 2*X\nFIT(X) = X\nPRINT MATCH(2), FIT(3)", "4 3");
    near("FIT = 0, WITHIN = 2\nFIT FIT DO\nMATCH = 5\nMATCH (FIT) = MATCH WITHIN WITHIN\nEND\nPRINT FIT", &[5.0], 1e-9);
}

#[test]
fn a_workspace_keeps_the_standard_errors() {
    let folder = Folder::with(&[]);
    folder.run("--workspace w.db -", "K = 1\nFIT K DO\nMATCH K = 1\nMATCH K = 4\nEND").prints("");
    folder.run("--workspace w.db -", "PRINT K, ERROR(K)").prints("2.5000 1.5000");
}
