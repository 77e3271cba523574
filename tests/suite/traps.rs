//! WHENEVER, and the warnings where a deck does not mean what its author thinks.

use crate::support::*;

const BODY: &str = "BEGIN P\nK = CL/VOL\nA' = -K*A\nINITIAL A=1\nEND P\n";
const SOLVE: &str = "SOLVE P FOR T=0 TO 10\n";
const HALVING: &str = "B = 8\nP: X' = B, WHEN T >= 5 THEN B = B/2, INITIAL X=0\n";

#[track_caller]
fn notes(deck: &str) -> String {
    relmath::run(deck).unwrap_or_else(|error| panic!("{deck}\n{error}")).notes().to_owned()
}

#[track_caller]
fn is_silent(deck: &str) {
    assert_eq!(notes(deck), "", "{deck}");
}

/// The deck gets just one message, which has all these pieces.
#[track_caller]
fn tells(deck: &str, pieces: &[&str]) {
    let notes = notes(deck);
    let count = notes.lines().filter(|line| line.starts_with("warning") || line.starts_with("note")).count();
    assert!(count == 1 && pieces.iter().all(|piece| notes.contains(piece)), "{deck}\n{notes}");
}

#[test]
fn whenever_fires_at_the_start_if_it_holds_there() {
    let cases = [
        ("T >= 0", 1, 1),
        ("T = 0", 1, 1),
        ("T >= -3", 1, 1),
        ("T < 1", 1, 1),
        ("1 < 2", 1, 1),
        ("T > 0", 0, 1),
        ("T >= 2", 0, 1),
        ("T < 0", 0, 0),
        ("T MOD 2 = 0", 1, 3),
        ("T MOD 2 = 0 AND X > 1", 0, 2),
        ("T MOD 2 = 0 OR X > 9", 1, 3),
        ("X >= 0", 1, 1),
        ("X = 0", 1, 1),
        ("X > 0", 0, 1),
        ("COS(2*X) > 0", 1, 3),
        ("-X >= 0", 1, 1),
        ("(X + 1) > 0", 1, 1),
        ("|X| < 1", 1, 1),
        ("NOT X > 1", 1, 1),
        ("FOR SOME I=1 TO 2 (X < I)", 1, 1),
    ];
    for (condition, first, last) in cases {
        let solve = format!("SOLVE X'=1, A'=0, WHENEVER {condition} THEN A = A + 1, INITIAL X=0, A=0 FOR T=0 TO 5.6");
        prints(&format!("{solve}\nPRINT A(0), A(5.6)"), &format!("{first} {last}"));
        is_silent(&solve);
    }
}

#[test]
fn the_first_row_holds_all_that_follows_from_whenever() {
    let system = "P: A' = -A, R = 2*A, WHENEVER T = 1 THEN A = 3, WHEN A > 2 THEN N = N + 1, INITIAL A=0";
    for (range, end) in [("1 TO 2", 1.0_f64), ("1 TO 0 BY -.5", -1.0), ("1 TO 1", 0.0), ("1 TO 1.5 BY 1", 0.0)] {
        let deck = format!("N = 0\n{system}\nSOLVE P FOR T={range}\nPRINT A(1), A'(1), R(1), N, A(ENDPOINT(A))");
        near(&deck, &[3.0, -3.0, 6.0, 1.0, 3.0 * (-end).exp()], 1e-3);
    }
    let on_edge = "SOLVE A'=0, WHEN T > 0 THEN A = 10*A, WHENEVER T = 0 THEN A = 1, INITIAL A=0 FOR T=0 TO";
    prints(&format!("{on_edge} 1\nPRINT A(0), A(1)"), "1 10");
    prints(&format!("{on_edge} 0\nPRINT A(0)"), "1");
    prints(
        "SOLVE A'=0, WHENEVER T = 0 AND A > 0 THEN A = 5*A, WHENEVER T = 0 THEN A = 1, INITIAL A=0 FOR T=0 TO 1\nPRINT A(0)",
        "5",
    );
}

#[test]
fn whenever_takes_stop_and_clauses() {
    for condition in ["T >= 0", "A > 0"] {
        let solve = format!("SOLVE A'=1, WHENEVER {condition} THEN A = 7, STOP, INITIAL A=1 FOR T=0 TO 5");
        prints(&format!("{solve}\nPRINT T, A(T) FOR ALL T"), "0 7");
    }
    for clock in ["T", "X"] {
        let block = format!(
            "BEGIN P\nX'=1\nA'=0\nWHENEVER {clock} >= I THEN A = A + 1 IF ON > 1 FOR I=-1 TO 2\nINITIAL X=0, A=0\nEND P"
        );
        let deck = format!("{block}\nFOR ON=1.5 TO .5 BY -1 DO\n{SOLVE}PRINT A(0), A(10)\nEND");
        prints(&deck, "2 4 0 0");
    }
    prints(
        "BEGIN P\nA'=0\nFOR I=1 TO 3 WHENEVER T = 0 THEN A = A + I\nINITIAL A=0\nEND P\nSOLVE P FOR T=0 TO 1\nPRINT A(0)",
        "6",
    );
}

#[test]
fn whenever_is_still_a_name() {
    let decks = [
        ("WHENEVER = 3\nPRINT WHENEVER MOD 2, WHENEVER - 1, WHENEVER IF WHENEVER > 0", "1 2 3"),
        ("WHENEVER = 1\nIF WHENEVER - 1 = 0 THEN PRINT I FOR I=WHENEVER TO 2", "1 2"),
        ("WHENEVER = 1\nPRINT 2, WHENEVER + 1, IF 1 > 2 THEN 3, ELSE 4", "2 2 4"),
        ("WHENEVER(X) = IF X > 0 THEN 1, ELSE 2\nPRINT WHENEVER(0)", "2"),
        ("WHENEVER: X'=0, INITIAL X=4\nSOLVE WHENEVER FOR T=0 TO 1\nPRINT X(1)", "4"),
        ("WHENEVER = 1\nSOLVE WHENEVER + X' = 1, WHEN T >= .5 THEN X = 2, INITIAL X=0 FOR T=0 TO 1\nPRINT X(1)", "2"),
        (
            "SOLVE WHENEVER' = 0, WHENEVER WHENEVER < 1 THEN WHENEVER = 5, INITIAL WHENEVER=0 FOR T=0 TO 1\nPRINT WHENEVER(0)",
            "5",
        ),
    ];
    for (deck, expected) in decks {
        prints(deck, expected);
        if deck.lines().all(|line| line.len() < 72) {
            run("--cards -", deck).prints(expected);
        }
    }
    run("--cards -", "SOLVE A'=0, WHENEVER T=0 THEN A=1, INITIAL A=0 FOR T=0 TO 1\nPRINT A(0)").prints("1");
}

#[test]
fn a_when_that_holds_at_the_start_and_never_fires_gets_a_note() {
    let solve = |event: &str, range: &str| format!("SOLVE X'=1, WHEN {event}, INITIAL X=0 FOR T={range}\n");
    for condition in ["T = 0", "T >= 0", "T >= -1", "T < 3", "T MOD 24 = 0", "X >= 0", "X < 1"] {
        for range in ["0 TO 10", "0 TO 0"] {
            tells(&solve(&format!("{condition} THEN N = 1"), range), &["note", "WHENEVER"]);
        }
    }
    for condition in ["T > 0", "T = 5", "T = 50", "T MOD 4 = 0", "X > 0", "X > 50", "COS(X) > 0"] {
        is_silent(&solve(&format!("{condition} THEN N = 1"), "0 TO 10"));
    }
    tells(&solve("T <= 10 THEN N = 1", "10 TO 0 BY -1"), &["T = 10"]);
    tells(&solve("T >= 2*K - 6 THEN N = K FOR K=3 TO 5", "0 TO 10"), &["for K = 3\n"]);
    tells(&solve("X >= I - J THEN N = 1 FOR J=1 TO 2 FOR I=3 TO 1 BY -1", "0 TO 10"), &["I = 2, J = 2 and 2 other"]);
    tells(&format!("DO 3 TIMES\n{}END", solve("T = 0 THEN N = 1", "0 TO 1")), &["WHENEVER"]);
    is_silent(&solve("T >= K THEN N = 1 IF K > 0 FOR K=0 TO 3", "0 TO 10"));
    is_silent(&(solve("T >= 5 THEN N = 1", "0 TO 10") + &solve("T >= 5 THEN N = 1", "10 TO 20")));
}

#[test]
fn a_timed_when_needs_no_value_at_the_start() {
    let table = "SOLVE Y'=0, INITIAL Y=2 FOR T=4 TO 6\n";
    let deck = format!("{table}SOLVE X'=0, WHEN Y(T) > 1 AND T = 5 THEN X = 1, INITIAL X=0 FOR T=0 TO 10\nPRINT X(10)");
    prints(&deck, "1");
}

#[test]
fn an_assignment_whose_input_has_changed_gets_a_warning() {
    let pieces = ["warning", "K was computed once", "CL has changed"];
    for change in ["CL = 2", "CL = 2, VOL = 3", "FOR CL=1 TO 2 DO\nN = 1\nEND", "CL = 2\nIF CL < 0 THEN K = 1"] {
        tells(&format!("CL=1, VOL=10\n{BODY}{change}\n{SOLVE}"), &pieces);
    }
    tells(&format!("CL=1, VOL=10\n{BODY}FOR CL=1 TO 4 DO\n{SOLVE}END"), &pieces);
    let blocks = [
        "BEGIN Q\nK = CL/VOL\nEND Q\nBEGIN P\nQ\nA' = -K*A\n",
        "F(X) = K*X\nBEGIN P\nK = CL/VOL\nA' = -F(A)\n",
        "F(X) = CL/X\nBEGIN P\nK = F(VOL)\nA' = -K*A\n",
        "BEGIN P\nK = CL/VOL\nFLOW = K*A\nA' = -FLOW\n",
        "BEGIN P\nK = CL/VOL\nL = 2*K\nM = L/2\nA' = -M*A\n",
        "BEGIN P\nIF VOL > 1 THEN K = CL/VOL\nA' = -K*A\n",
        "K := ARRAY <2>\nBEGIN P\nK<I> = I*CL/VOL FOR I=1 TO 2\nA' = -K<1>*A\n",
        "BEGIN P\nK = CL/VOL\nA' = -A/10\nWHEN A < 5*K THEN STOP\n",
    ];
    for block in blocks {
        tells(&format!("CL=1, VOL=10\n{block}INITIAL A=1\nEND P\nCL = 1.5\n{SOLVE}"), &pieces);
    }
    let arrays = "C := ARRAY <2>\nBEGIN P\nK = C<1>\nA' = -K*A\nINITIAL A=1\nEND P\n";
    tells(&format!("{arrays}C<1> = 1\n{SOLVE}"), &["C has changed"]);
    is_silent(&format!("{arrays}C<2> = 1\n{SOLVE}"));
}

#[test]
fn an_assignment_that_still_holds_or_does_not_matter_gets_none() {
    for change in
        ["", "CL = 1", "CL = 2\nCL = 1", "CL = 2, K = .5", "CL = 2, VOL = 20, K = CL/VOL", "PRINT CL FOR CL=1 TO 2"]
    {
        is_silent(&format!("CL=1, VOL=10\n{BODY}{change}\n{SOLVE}"));
    }
    is_silent(&format!("VOL=10\nFOR CL=1 TO 3 DO\n{BODY}{SOLVE}END"));
    is_silent(&format!("N=0\nBEGIN P\nN = N + 1\nA' = -N*A\nINITIAL A=1\nEND P\n{SOLVE}{SOLVE}"));
    is_silent(&format!("CL=1\nBEGIN P\nK = 2*CL\nA' = -CL*A\nINITIAL A=1\nEND P\nCL = .5\n{SOLVE}PRINT K"));
    is_silent(&format!("CL=1, K=1\nBEGIN P\nK = 2*CL IF CL > 5\nA' = -K*A\nINITIAL A=1\nEND P\nCL = 2\n{SOLVE}"));
    let table = "SOLVE K' = 0, INITIAL K=1 FOR T=0 TO 1\nSOLVE Y' = K(1), INITIAL Y=0 FOR T=0 TO 1";
    is_silent(&format!("CL=1, VOL=10\n{BODY}CL = 2\n{table}"));
    for preset in ["CL=3", "K=.2"] {
        let ran = run(&format!("--set {preset} -"), &format!("CL=1, VOL=10\n{BODY}CL = 2\n{SOLVE}"));
        assert_eq!((ran.status, ran.err.as_str()), (0, ""));
    }
}

#[test]
fn an_assignment_whose_input_an_event_sets_gets_a_warning() {
    let deck = |actions: &str| format!("CL=1, VOL=10\n{BODY}SOLVE P, WHEN T >= 5 THEN {actions} FOR T=0 TO 10\n");
    tells(&deck("CL = 2"), &["K was computed once", "an event sets CL", "give CL its value only after the block"]);
    is_silent(&deck("CL = 2, K = CL/VOL"));
    let copy = "USUAL = CL\nA' = -CL*A\nWHEN T >= 1 THEN CL = 2*USUAL\nWHEN T >= 2 THEN CL = USUAL\nINITIAL A=1";
    is_silent(&format!("CL = .1\nBEGIN P\n{copy}\nEND P\n{SOLVE}{SOLVE}"));
}

#[test]
fn giving_the_input_its_value_after_the_block_makes_the_target_follow() {
    let block = "VOL = 10\nBEGIN P\nK = CL/VOL\nL = 2*K\nA' = -L*A\nWHEN T >= 5 THEN CL = 2*CL\nINITIAL A=L/2\nEND P\n";
    let deck = format!("{block}FOR C=1 TO 2 DO\nCL = C/10\n{SOLVE}PRINT A(10)\nEND");
    near(&deck, &[0.01 * (-0.3_f64).exp(), 0.02 * (-0.6_f64).exp()], 1e-5);
    is_silent(&deck);
}

#[test]
fn initial_values_read_constant_quantities_only() {
    let solve = |items: &str| format!("SOLVE A'=0, {items} FOR T=0 TO 1\n");
    prints(&format!("F(X) = K*X\nDO 2 TIMES\n{}PRINT A(0)\nEND", solve("K = 3, INITIAL A=F(2)")), "6 6");
    prints(&format!("K = 5\n{}PRINT A(0)", solve("K = 3, INITIAL A=K")), "5");
    prints(&format!("{}{}PRINT A(0)", solve("K = 3, INITIAL A=0"), solve("K = 4, INITIAL A=K(1) + ENDPOINT(K)")), "4");
    fails(&solve("K = 2*A, INITIAL A=K"), "K has no value");
    fails(&solve("K = L, L = K, INITIAL A=K"), "K has no value");
}

#[test]
fn a_solve_that_starts_again_with_what_an_event_left_gets_a_warning() {
    let later = "SOLVE P FOR T=10 TO 20\n";
    let pieces = ["warning", "from T = 0 again", "write B = 8"];
    for between in ["", later, "PRINT B\n", "IF B < 0 THEN B = 8\n", "PRINT B FOR B=1 TO 2\n"] {
        tells(&format!("{HALVING}{SOLVE}{between}{SOLVE}"), &pieces);
    }
    tells(&format!("{HALVING}DO 4 TIMES\n{SOLVE}END"), &pieces);
    tells(&format!("{HALVING}{SOLVE}F(X) = B*X\nSOLVE Y' = F(1), INITIAL Y=0 FOR T=0 TO 1"), &pieces);
    tells("N = 0\nDO 2 TIMES\nSOLVE X'=1, WHEN X > 1 THEN N = N + 1, INITIAL X=0 FOR T=0 TO 2\nEND", &["write N = 0"]);

    let preset = run("--set B=2 -", &format!("{HALVING}{SOLVE}B = 8\n{SOLVE}"));
    assert!(preset.err.contains("set B0"), "{}", preset.err);

    is_silent(&format!("{HALVING}{SOLVE}{later}"));
    is_silent(&format!("{HALVING}{SOLVE}SOLVE Y' = 1, INITIAL Y=0 FOR T=0 TO 1"));
    for set in ["B = 8", "B = 4", "B = B", "A = 1, B = 4", "IF B > 0 THEN B = 4", "B := SCALAR", "B = 4 FOR I=1 TO 2"] {
        is_silent(&format!("{HALVING}{SOLVE}{set}\n{SOLVE}"));
    }
    is_silent(&format!("{HALVING}FOR B=1 TO 3 DO\n{SOLVE}END"));
    is_silent("FOR V=1 TO 3 DO\nSOLVE X'=V, WHEN X > 1 THEN AT = T, R = V*AT, INITIAL X=0 FOR T=0 TO 2\nEND");
}

#[test]
fn the_library_sets_a_scalar_as_a_deck_does() {
    let mut job = relmath::Job::new();
    job.run(&format!("{HALVING}{SOLVE}")).unwrap();
    job.set_scalar("b", 4.0).unwrap();
    assert_eq!(job.run(SOLVE).unwrap().notes(), "");
    assert!(job.run(SOLVE).unwrap().notes().contains("write B = 4"));
    assert_eq!(job.run(SOLVE).unwrap().notes(), "");
}

#[test]
fn a_workspace_carries_traps_to_the_next_job() {
    let second = |first: &str, options: &str, deck: &str| {
        let folder = Folder::with(&[]);
        folder.run("--workspace w.db -", first).prints("");
        folder.run("--workspace w.db -", "UNUSED = 1").prints("");
        folder.run(&format!("--workspace w.db {options} -"), deck).prints("").err.clone()
    };
    let body = format!("CL=1, VOL=10\n{BODY}");
    assert_eq!(second(&body, "", SOLVE), "");
    assert!(second(&body, "--set CL=2", SOLVE).contains("K = CL/VOL"));
    assert_eq!(second(&body, "--set CL=2 --set K=.1", SOLVE), "");
    let solved = format!("{HALVING}{SOLVE}");
    assert!(second(&solved, "", SOLVE).contains("write B = 8"));
    assert_eq!(second(&solved, "--set B=4", SOLVE), "");
}

#[test]
fn a_name_that_is_defined_in_two_spellings_gets_a_warning() {
    let decks = [
        "r = 1\nR = 2\nr = 3",
        "r = .1\nsolve R' = r, initial R=0 for t=0 to 1",
        "T = 300\nsolve y' = T, initial y=0 for t=0 to 1",
        "g = 9.8, G = 6.7E-11",
        "r = 1\nR = 2*r",
        "a := ARRAY <2>\nA = 1",
        "f = 1\nF(X) = X",
        "v = 1\nBEGIN P\nV = 2*X\nX' = 1\nEND P",
        "N = 3\nFOR n=1 TO N DO\nPRINT n\nEND",
        "N = 3\nPRINT SUM FOR n=1 TO N (n/N)",
        "T = 300\nF(t) = T*t",
        "p = 1\nSOLVE X' = p, WHEN X > .5 THEN P = 2, INITIAL X=0 FOR T=0 TO 1",
    ];
    for deck in decks {
        tells(deck, &["warning", "names ignore case"]);
    }
}

#[test]
fn a_name_that_is_only_used_in_two_gets_none() {
    let decks = [
        "Rate = 1\nPRINT RATE, rate\nRate = 2",
        "Total = 0\nTOTAL = TOTAL + 1",
        "A := ARRAY <2>\na<1> = 1",
        "solve y' = -Y, when T >= .5 then Y = 1, initial Y=1 for t=0 to 1\nPRINT Y(t) FOR T=0 TO 1",
        "SOLVE X'' + x' = 0, INITIAL x=1, x'=0 FOR T=0 TO 1\nsolve Y' = 1, initial y=0 for t=0 to 1",
        "X = 1\nF(x) = x*x\nPRINT SUM FOR i=1 TO 2 (i), SUM FOR I=1 TO 2 (I)",
    ];
    for deck in decks {
        is_silent(deck);
    }
}
