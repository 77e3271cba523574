//! The loops of large systems, which are joined, cut and lifted from before they are scheduled.
//!
//! A PRINT evaluates a formula as it is written, so it is the reference for the slopes that a SOLVE saves.

use crate::support::*;

/// A deck in which U and V have these slopes, for each value of the counters. `shape` is `N` or `N,N`, say.
fn system(size: usize, shape: &str, slopes: [&str; 2]) -> (String, String) {
    let counters = &["I", "J", "K"][..shape.split(',').count()];
    let element = format!("<{}>", counters.join(","));
    let all: String = counters.iter().rev().map(|counter| format!(" FOR {counter}=1 TO N")).collect();
    let phase = counters.join("*1.7 + ");
    let [first, second] = slopes;
    let solve = format!(
        "N = {size}, ZERO = 0, R = .1, S = R*3\nU, V := ARRAY FUNCTIONS <{shape}>\nA, B := ARRAYS <{shape}>\n\
         W := ARRAY <N,N>\nNEXT1 := ARRAY <N>\nW<L,M> = COS(L + M*M)/N FOR L=1 TO N FOR M=1 TO MIN(N, 70)\n\
         NEXT1<L> = (7*L) MOD N + 1 FOR L=1 TO N\nA{element} = SIN({phase}){all}\nB{element} = COS(3*{phase}){all}\n\
         BEGIN SYS\nU{element}' = {first}{all}\nV{element}' = {second}{all}\n\
         INITIAL U{element} = A{element}{all}\nINITIAL V{element} = B{element}{all}\nEND SYS\n\
         USE TSIT5 WITH FIXED STEP SIZE\nSOLVE SYS FOR T=0 TO .001 BY .001\n"
    );
    let [first, second] = slopes.map(|slope| slope.replace("U<", "A<").replace("V<", "B<"));
    let print = format!("PRINT 17 DIGITS\nPRINT U{element}'(0), ({first}), V{element}'(0), ({second}){all}");
    (solve, print)
}

/// Checks each formula beside the next, so that their loops may be joined.
fn agree(sizes: &[usize], shape: &str, formulas: &[&str]) {
    for &size in sizes {
        for (&first, &second) in formulas.iter().zip(formulas.iter().cycle().skip(1)) {
            let (solve, print) = system(size, shape, [first, second]);
            let printed = numbers(&format!("{solve}{print}"));
            assert_eq!(printed.len(), 4 * size.pow(shape.split(',').count() as u32));
            for pair in printed.chunks(2) {
                assert!((pair[0] - pair[1]).abs() <= 1e-13 * (1.0 + pair[1].abs()), "{pair:?} in\n{solve}");
            }
        }
    }
}

/// The tape of the equations.
fn tape(size: usize, shape: &str, slopes: [&str; 2]) -> String {
    let listing = run("--emit tape -", &system(size, shape, slopes).0).err;
    let (_, rest) = listing.split_once("== the equations ==").expect("the equations are listed");
    rest.split("\n==").next().unwrap().to_owned()
}

#[test]
fn sums_keep_their_values() {
    let formulas = [
        "SUM FOR L=1 TO N (W<I,L>*TANH(U<L>))",
        "SUM FOR L=1 TO N (W<L,I>*TANH(U<L>)*EXP(V<I>))",
        "SUM FOR L=N TO 2 BY -1 (W<I,L>*COS(U<L-1> + L/N))",
        "SUM FOR L=1 TO I-1 (W<I,L>*EXP(U<L>*V<L>))",
        "SUM FOR L=1 TO N (W<I,L>*SIN(U<(I + L) MOD N + 1>))",
        "SUM FOR L=1 TO N (W<I,L>*SIN(U<NEXT1<L>>))",
        "SUM FOR L=1 TO N (W<I,L>*TANH(SUM FOR M=1 TO N (W<L,M>*TANH(V<M>))))",
        "SUM FOR L=1 TO N (SIN(U<L> - U<I>))/N + SUM FOR L=1 TO N (COS(V<L>))/N",
        "SUM FOR L=1 TO N ((U<L> - U<I>)/((U<L> - U<I>)**2 + (V<L> - V<I>)**2 + .1)**1.5)/N",
        "SUM FOR L=1 TO N ((V<L> - V<I>)/(L - I)**2 IF L>I OR L<I, ELSE 0)",
        "MAX FOR L=1 TO N (W<I,L>*EXP(U<L>)) + PROD FOR L=1 TO N (1 + W<I,L>*SIN(V<L>))",
    ];
    agree(&[9, 67], "N", &formulas);
}

#[test]
fn nothing_is_lifted_past_its_guard() {
    let formulas = [
        "SUM FOR L=1 TO N (W<I,L>*EXP(U<L+1>) IF L<N, ELSE 0)",
        "SUM FOR L=1 TO N (W<I,L>*EXP(U<L+1>) IF L<I, ELSE 0)",
        "SUM FOR L=1 TO I (W<I,L>*(EXP(U<L+N>) IF ZERO>0, ELSE 1))",
        "SUM FOR L=1 TO N (W<I,L>*MAX(LN(U<L>), -1) IF U<L> > 0 AND I>1, ELSE 0)",
        "SUM FOR L=1 TO N (W<I,L>*LN(U<L>) IF U<L> > 0 AND I>1, ELSE 0)",
        "SUM FOR L=1 TO N (W<I,L>*EXP(U<L+N>)) IF I>N, ELSE 1",
        "SUM FOR L=1 TO I-N (EXP(U<L+N>))",
        "1 IF FOR SOME L=1 TO N (EXP(U<L+1>) + I > 0), ELSE 0",
        // For L = 3 the difference is zero, unless the product is fused.
        "SUM FOR L=1 TO N (W<I,L>*SIGN(I*SIN(R*L - S)))",
    ];
    agree(&[30], "N", &formulas);
}

#[test]
fn edges_keep_their_values() {
    let line = [
        "U<I MOD N + 1> - 2*U<I> + U<(I - 2) MOD N + 1>",
        "V<MIN(I + 2, N)> - V<MAX(I - 2, 1)>",
        "(U<I-1> IF I>1, ELSE 3) + (U<I+1> IF I<N, ELSE V<1>)",
        "0 IF I=1 OR I=N, ELSE U<I+1>*V<I-1>",
        "U<ABS(I - 3) + 1> + V<N - ABS(N - I - 1)>",
        "U<MAX((3*I) MOD N, 2)> + V<(5 - I) MOD (-N) + 1> + REM(I - 7, N)",
        "U<I> IF I <= N/2, ELSE V<I> IF 2*I >= N + 9, ELSE I MOD 2",
        "U<I MOD 3 + 1> + MIN(I, 7.5) + (1 IF I = 2.5, ELSE 0)",
    ];
    agree(&[25, 70], "N", &line);
    let plane = [
        "U<I MOD N + 1,J> + U<(I - 2) MOD N + 1,J> + V<I,J MOD N + 1> + V<I,(J - 2) MOD N + 1>",
        "0 IF I=1 OR I=N OR J=1 OR J=N, ELSE U<I+1,J> + U<I-1,J> + U<I,J+1> + U<I,J-1>",
        "U<MIN(I, J),MAX(J - 1, 1)>*SIN(J/N) + EXP(V<I,1>)",
    ];
    agree(&[5, 18], "N,N", &plane);
    agree(&[7], "N,N,N", &["U<I MOD N + 1,MAX(J - 1, 1),K> + (V<I,J,K+1> IF K<N, ELSE 0)"]);
}

#[test]
fn functions_of_whole_arrays_keep_their_values() {
    let line = [
        "SIN(U<I MOD N + 1> - U<I>) + EXP(-V<I>**2)",
        "TANH(3*COS(U<I>) + LN(2 + SIN(V<I>)))*EXP(-V<I>**2)",
        "LN(U<I>) IF U<I> > 0, ELSE COS(1E7*V<I>)",
        "EXP(U<I+1>) IF I*I < N, ELSE EXP(-800*V<I>**2)",
        "SIN(U<I>)*SUM FOR L=1 TO 20 (COS(V<L>))/20",
        "SUM FOR L=1 TO 17 (SIN(U<L> - V<I>)*U<L>) + SUM FOR L=1 TO 17 (SIN(U<L> - V<I>)*COS(V<L>*I))",
        "SUM FOR L=1 TO 17 (SIN(U<L> - V<I>)) IF I MOD 2 = 0, ELSE SUM FOR L=1 TO 17 (EXP(U<L+N>)) IF I>N, ELSE 0",
    ];
    // The last size goes in strips, with some passes left over.
    agree(&[21, 1030], "N", &line);
    agree(&[19], "N,N", &["EXP(U<I,J>)*SIN(V<I,J MOD N + 1>)", "COS(U<I,J> + I) + LN(J)"]);
}

#[test]
fn a_bad_subscript_still_fails() {
    for slope in ["U<I+1> IF I>1, ELSE 0", "U<(I + 1) MOD N>", "SUM FOR L=1 TO N (W<I,L>*TANH(U<L+1>))"] {
        fails(&system(40, "N", [slope, "0"]).0, "subscript");
    }
}

#[test]
fn a_limit_that_changes_moves_the_edge() {
    let deck = "N = 40, M = 40\nU := ARRAY FUNCTION <40>\nBEGIN SYS\nU<I>' = (1 IF I<M, ELSE 2) FOR I=1 TO N\n\
                INITIAL U = 0\nEND SYS\nSOLVE SYS FOR T=0 TO 1\nPRINT SUM FOR I=1 TO N (U<I>(1))\n\
                M = 31\nSOLVE SYS FOR T=0 TO 1\nPRINT SUM FOR I=1 TO N (U<I>(1))";
    near(deck, &[41.0, 50.0], 1e-9);
}

#[test]
fn work_is_done_once_and_subscripts_are_plain() {
    let network = tape(20, "N", ["SUM FOR L=1 TO N (W<I,L>*ATAN(U<L>))", "SUM FOR L=1 TO I (ATAN(U<L>))"]);
    assert_eq!(network.matches("atan(").count(), 2, "{network}");
    assert!(network.lines().all(|line| !line.contains("atan(") || !line.starts_with("    ")), "{network}");
    let pulls = ["U", "V"].map(|name| format!("SUM FOR L=1 TO N ({name}<L>/SQRT(1 + (U<L> - V<I>)**2))"));
    let bodies = tape(20, "N", [&pulls[0], &pulls[1]]);
    assert_eq!(bodies.matches("sqrt(").count(), 1, "{bodies}");
    let grid = tape(30, "N,N", ["U<I MOD N + 1,MAX(J - 1, 1)>", "V<I,J+1> IF J<N, ELSE 0"]);
    assert!(!grid.contains("subscript") && !grid.contains("mod("), "{grid}");
}

#[test]
fn wide_vectors_keep_their_values() {
    // The terms of this polynomial are all needed twice, and so do not fit in registers.
    let terms: Vec<String> = (1..=24).map(|k| format!("(U<I> + V<I>/{k})")).collect();
    let crowded = format!("({})/1E6 + ({})", terms.join("*"), terms.join(" - "));
    let line = [
        "MAX(U<I>, -V<I>) - MIN(|V<I>|, .3)*FLOOR(3*U<I> + .1) + CEIL(I/7) + TRUNC(V<I>*5 + .1)",
        "(I/N IF U<I> > 0 AND NOT V<I> <= .2 OR I*I = 49, ELSE -SQRT(|U<I>|))",
        "U<N + 1 - I>*W<I,3> - V<I>/(2 + W<I,1>)",
        &crowded,
    ];
    agree(&[64, 131, 142], "N", &line);
}

/// Systems with so much work in each loop that threads share it. Each has `U<1>` to `U<N>`.
fn long_systems() -> [String; 3] {
    [
        (200_003, "U<I MOD N + 1> - U<I>*SUM FOR J=1 TO N (U<J>**2/(1 + U<J>**2))/N"),
        (40_001, "SIN(U<MAX(I - 1, 1)> - U<I>) + SUM FOR J=1 TO N (COS(U<J>))/N"),
        (301, "SUM FOR J=1 TO N (SIN(U<J> - U<I>)*EXP(-(U<J> - U<I>)**2))/N"),
    ]
    .map(|(size, slope)| {
        format!(
            "N = {size}\nU := ARRAY FUNCTION <N>\nBEGIN S\nU<I>' = {slope} FOR I=1 TO N\n\
             INITIAL U<I> = SIN(I) FOR I=1 TO N\nEND S\nUSE TSIT5\nSOLVE S FOR T=0 TO .5 BY .5\nPRINT 17 DIGITS\n\
             PRINT MAX FOR I=1 TO N BY 100 (|U<I>'(0) - ({})|)\nPRINT SUM FOR I=1 TO N (U<I>(.5)*COS(I))\n",
            slope
                .replace("U<I MOD N + 1>", "SIN(I MOD N + 1)")
                .replace("U<MAX(I - 1, 1)>", "SIN(MAX(I - 1, 1))")
                .replace("U<I>", "SIN(I)")
                .replace("U<J>", "SIN(J)")
        )
    })
}

#[test]
fn threads_change_no_digit() {
    for deck in long_systems() {
        let [alone, together] = ["--jobs 1 -", "--emit clif -"].map(|arguments| run(arguments, &deck));
        assert!(together.err.contains("<share>"), "{deck}{}", together.err);
        assert_eq!(alone.out, together.out, "{deck}");
        let error: f64 = alone.out.split_whitespace().next().expect(&alone.err).parse().unwrap();
        assert!(error < 1e-12, "{error} in {deck}");
    }
}

#[test]
fn threads_report_the_first_failure_and_stop_in_time() {
    let deck = |size: usize, slope: &str| {
        format!(
            "N = {size}\nU := ARRAY FUNCTION <N>\nUSE TSIT5\n\
             SOLVE U<I>' = {slope} FOR I=1 TO N, INITIAL U = 1 FOR T=0 TO 1E6 BY 1E6"
        )
    };
    run("-", &deck(200_000, "U<I + 300007*FLOOR(I/70001)>")).fails("370008");
    run("--time-limit 1 -", &deck(100_000, "SUM FOR J=1 TO N (ATAN(U<J> - U<I>))")).fails("time limit");
}

#[test]
fn powers_keep_their_values() {
    let line = [
        "(2 + U<I>)**.7 + (1.5 + V<I>)**(-R) + U<I>**7 - (2 + V<I>)**(-5)",
        "(2 + U<I>)**5.5/100 + (2 + V<I>)**(-6.5) + U<I>**(10*R + 2) + |V<I>|**(I/N)",
        "U<I>**2.3 IF U<I> > 0, ELSE (ZERO*V<I>)**R",
        "SUM FOR L=1 TO N ((U<L> - U<I>)/(1 + (V<L> - V<I>)**2)**.7 + V<L>/SQRT(2 + U<L>*U<I>))/N",
        "SUM FOR L=1 TO N (U<L>/(L - I)**3 IF L != I, ELSE 0)",
    ];
    agree(&[19, 70], "N", &line);
}

#[test]
fn components_share_their_distance() {
    let pull = "SUM FOR J=1 TO N ((R<J,K> - R<I,K>)/SQRT(.1 + SUM FOR L=1 TO 3 ((R<J,L> - R<I,L>)**2))**3)";
    for ranges in ["FOR K=1 TO 3 FOR I=1 TO N", "FOR I=1 TO N FOR K=1 TO 3"] {
        let solve = format!(
            "N = 37\nR := ARRAY FUNCTION <N,3>\nA := ARRAY <N,3>\nA<I,K> = SIN(I*K + K) {ranges}\nBEGIN S\n\
             R<I,K>' = {pull} {ranges}\nINITIAL R<I,K> = A<I,K> {ranges}\nEND S\nUSE TSIT5\nSOLVE S FOR T=0 TO .01\n"
        );
        let errors = format!("{solve}PRINT R<I,K>'(0) - {} {ranges}", pull.replace("R<", "A<"));
        near(&errors, &[0.0; 111], 1e-12);
        let listing = run("--emit tape -", &solve).err;
        let equations = listing.split("== the equations ==").nth(1).unwrap().split("\n==").next().unwrap();
        assert_eq!(equations.matches("sqrt(").count(), 1, "{equations}");
    }
}

#[test]
fn exponentials_in_line_hold_over_the_whole_range() {
    for x in [0.0_f64, 1e-9, -0.3, 5.0, -88.8, 700.0, -720.0, -800.0, -1e300] {
        let deck = format!(
            "P = {x:E}\nUSE EULER WITH FIXED STEP SIZE\n\
             SOLVE X'=0, A'=EXP(X), B'=EXP(X/2), C'=EXP(-EXP(X/700)), INITIAL X=P, A=0, B=0, C=0 FOR T=0 TO 1 BY 1\n\
             PRINT A'(0), B'(0), C'(0)"
        );
        let found = numbers(&deck);
        assert_eq!(found.len(), 3);
        for (found, expected) in found.into_iter().zip([x.exp(), (x / 2.0).exp(), (-(x / 700.0).exp()).exp()]) {
            assert!((found - expected).abs() <= 1e-15 * expected + 5e-324, "{found} is not {expected} for {x}");
        }
    }
}
