//! Events and switches, with their known traps.

use crate::support::*;

#[test]
fn a_crossing_inside_one_step_is_found() {
    let conditions = ["(X - 30)**2 < 1E-4", "|X - 30| < .01", "SQRT((X - 30)**2 + 3E-4) < .02", "X = 29.99"];
    conditions.iter().for_each(|condition| {
        near(
            &format!("SOLVE X'=1, INITIAL X=0, WHEN {condition} THEN STOP FOR T=0 TO 1000\nPRINT ENDPOINT(X)"),
            &[29.99],
            1e-9,
        )
    });
    prints("C = 0\nSOLVE Y'=1, INITIAL Y=0, WHEN SIN(Y) > .5 THEN C = C+1 FOR T=0 TO 1000\nPRINT C", "160");
}

#[test]
fn events_fire_once_in_order_and_not_at_the_start() {
    prints(
        "K = 0\nBEGIN S\nY'=1\nWHEN Y>=1 THEN K = 10*K + 1\nWHEN Y>=1 THEN K = 10*K + I FOR I=2 TO 3\nWHEN K>100 THEN K = 10*K + 4\nWHEN Y>=0 THEN K = -1\nINITIAL Y=0\nEND S\nSOLVE S FOR T=0 TO 2\nPRINT K",
        "1234",
    );
}

#[test]
fn a_row_at_an_event_holds_the_values_after_it() {
    prints(
        "SOLVE Y'=0, INITIAL Y=0, WHEN T>=.3*K THEN Y=Y+1 FOR K=1 TO 3 FOR T=0 TO .9 BY .3\nPRINT Y(T) FOR ALL T",
        "0 1 2 3",
    );
    near(
        "SOLVE Y'=1, INITIAL Y=0, WHEN Y<-2.5 THEN STOP FOR T=0 TO -9 BY -1\nPRINT Y(T) FOR ALL T",
        &[0.0, -1.0, -2.0, -2.5],
        1e-12,
    );
}

#[test]
fn bounces_at_any_scale_of_time() {
    for (start, unit, tolerance) in [(0.0, 1.0, 1e-9), (0.0, 1e-12, 1e-9), (1e9, 1.0, 1e-5)] {
        let ball = format!(
            "S = {start:e}, U = {unit:e}\nSOLVE X'' = -2/U**2, INITIAL X=1, X'=0, WHEN X<0 THEN X' = -X'/2 FOR T=S TO S + "
        );
        near(&format!("{ball}2.25*U BY U/4\nPRINT X(S + 2.25*U)"), &[1.0 / 16.0], tolerance);
        fails(&format!("{ball}5*U"), "pile up");
    }
}

#[test]
fn a_method_without_an_interpolant_serves_events() {
    let heun = "BEGIN M\nP = DF(T<N+1>, Z<N> + H*Z'<N>)\nZ<N+1> = Z<N> + H/2*(Z'<N> + P)\nACCEPT WITH H = .001\nEND M\nUSE M\n";
    near(
        &format!(
            "{ROLES}{heun}SOLVE Y''=-Y, INITIAL Y=0, Y'=1, WHEN Y<0 THEN STOP FOR T=0 TO 10 BY 1\nPRINT ENDPOINT(Y)"
        ),
        &[std::f64::consts::PI],
        1e-5,
    );
}

#[test]
fn no_pulse_is_stepped_over() {
    let pulses = [
        ("1E3 IF T MOD 10 < .001, ELSE 0", 10.0),
        ("1E3 IF |T - 37| < .001, ELSE 0", 2.0),
        ("SUM FOR K=1 TO 20 (100 IF K <= T < K + .01, ELSE 0)", 20.0),
        ("1 IF EXP(-1E4*(T - 50)**2) > EXP(-1), ELSE 0", 0.02),
        ("FLOOR(T/40)", 80.0),
        ("MAX(0, 1 - |T - 37.3|)", 1.0),
        ("EXP(-(T - 37.3)**2)/SQRT(PI)", 1.0),
        ("1 IF 30 < X < 35, ELSE 0", 5.0),
        ("1 IF T MOD 1 < X - T + .1, ELSE 0", 10.0),
    ];
    pulses.iter().for_each(|(pulse, area)| near(&format!("USE AUTOMATIC\nSOLVE X'=1, Y' = ({pulse}), INITIAL X=0, Y=0 FOR T=0 TO 100, PRECISION=1E-7\nPRINT Y(100)"), &[*area], 2e-5));
    let folder = Folder::with(&[("f.csv", "0,0\n50,0\n50.001,1000\n50.002,0\n100,0\n")]);
    folder
        .run("-", "READ F FROM \"f.csv\"\nSOLVE Y'=F(T), INITIAL Y=0 FOR T=0 TO 100\nPRINT Y(100) IN FORM \"_.____\"")
        .prints("1.0000");
}

fn with_each_method(check: impl Fn(&str)) {
    ["TSIT5", "DOP853", "VERN9", "RODAS5P"].iter().for_each(|method| check(&format!("USE {method}\n")));
}

#[test]
fn an_equality_fires_once_when_the_motion_turns_round() {
    // Where a ball dropped from 10 is at T = 10, from its parabolas.
    let (mut speed, mut bounce) = ((2.0 * 9.81 * 10.0_f64).sqrt() * 0.9, (20.0 / 9.81_f64).sqrt());
    while bounce + 2.0 * speed / 9.81 < 10.0 {
        (speed, bounce) = (speed * 0.9, bounce + 2.0 * speed / 9.81);
    }
    let height = speed * (10.0 - bounce) - 9.81 / 2.0 * (10.0 - bounce).powi(2);
    with_each_method(|using| {
        near(
            &format!("{using}SOLVE X''=0, WHEN X=1 THEN X'=-X', INITIAL X=0, X'=1 FOR T=0 TO 1.5\nPRINT X(1.5)"),
            &[0.5],
            1e-12,
        );
        for condition in ["Y=0", "Y=0 AND Y'<0"] {
            let ball = format!("SOLVE Y''=-9.81, WHEN {condition} THEN Y'=-.9*Y', INITIAL Y=10, Y'=0 FOR T=0 TO 10");
            near(&format!("{using}{ball}\nPRINT Y(10)"), &[height], 1e-9);
        }
        let billiard = "C = 0\nBEGIN S\nX''=0, Y''=0\nWHEN X**2 + Y**2 = 1 THEN D = 2*(X*X' + Y*Y'), X' = X' - D*X, Y' = Y' - D*Y, C = C+1\nINITIAL X=0, Y=.6, X'=1, Y'=0\nEND S";
        prints(&format!("{using}{billiard}\nSOLVE S FOR T=0 TO 1600\nPRINT C"), "1000");
    });
}

#[test]
fn an_equality_does_not_fire_at_a_leap() {
    let counts = [
        ("T MOD 24 = 8", "3"),
        ("T MOD .7 = 0", "100"),
        ("S MOD 7 = 0", "10"),
        ("ATAN(COS(S), SIN(S)) = 1", "12"),
        ("FLOOR(S) = 3", "1"),
        ("TAN(S) > 100", "22"),
    ];
    with_each_method(|using| {
        for (condition, count) in counts {
            prints(
                &format!(
                    "{using}C = 0\nSOLVE S'=1, WHEN {condition} THEN C = C+1, INITIAL S=0 FOR T=0 TO 70.3\nPRINT C"
                ),
                count,
            );
        }
    });
}

#[test]
fn bumps_poles_and_quantifiers_in_a_condition() {
    let conditions = [
        "1/((X - 31)**2 + 1) > .5",
        "EXP(-((X - 30.1)/.1)**2) > EXP(-1)",
        "1/(30.01 - X) > 100",
        "FOR SOME I=1 TO 3 (I*X > 90)",
    ];
    with_each_method(|using| {
        for condition in conditions {
            near(
                &format!(
                    "{using}SOLVE X'=1, INITIAL X=0, WHEN {condition} THEN STOP FOR T=0 TO 1000\nPRINT ENDPOINT(X)"
                ),
                &[30.0],
                1e-9,
            );
        }
    });
}

#[test]
fn rounding_does_not_split_an_instant() {
    with_each_method(|using| {
        for [first, second] in [["Y", "T"], ["T", "Y"]] {
            let events = format!("WHEN {first} > 1 THEN C = C*10 + 1, WHEN {second} > 1 THEN C = C*10 + 2");
            prints(&format!("{using}C = 0\nSOLVE Y'=1, {events}, INITIAL Y=0 FOR T=0 TO 3\nPRINT C"), "12");
        }
        near(
            &format!("{using}SOLVE Y'=1, WHEN Y >= 1 THEN Y=0, INITIAL Y=0 FOR T=0 TO 6 BY 1\nPRINT Y(T) FOR T=0 TO 6"),
            &[0.0; 7],
            1e-12,
        );
        near(
            &format!("{using}SOLVE Y'=1, WHEN Y >= .3 THEN STOP, INITIAL Y=0 FOR T=0 TO 1 BY .1\nPRINT Y(T) FOR ALL T"),
            &[0.0, 0.1, 0.2, 0.3],
            1e-12,
        );
    });
}

#[test]
fn an_event_on_the_edge_of_a_domain_fires() {
    with_each_method(|using| {
        near(
            &format!(
                "{using}SOLVE H'=-SQRT(H), WHEN H <= 0 THEN STOP, INITIAL H=1 FOR T=0 TO 10, PRECISION=1E-9\nPRINT ENDPOINT(H)"
            ),
            &[2.0],
            1e-5,
        );
        near(
            &format!(
                "{using}SOLVE Y'=-1, Z'=SQRT(Y), WHEN Y < 0 THEN Y=1, INITIAL Y=1, Z=0 FOR T=0 TO 2.75, PRECISION=1E-9\nPRINT Z(2.75)"
            ),
            &[23.0 / 12.0],
            1e-6,
        );
    });
}

#[test]
fn the_default_hands_over_whatever_compares_the_time() {
    for (pulse, area) in [
        ("10 IF X < T < X + .1, ELSE 0", 1.0),
        ("MAX(0, 10 - 100*|T - 37.3|)", 1.0),
        ("SUM FOR I=1 TO T/40 (I)", 100.0),
    ] {
        near(&format!("SOLVE X'=0, Q' = ({pulse}), INITIAL X=7.3, Q=0 FOR T=0 TO 100\nPRINT Q(100)"), &[area], 2e-3);
    }
}

#[test]
fn an_event_may_change_the_shape_of_a_matrix() {
    let solve = |items: &str| format!("K = 1\nBEGIN S\n{items}\nEND S\nSOLVE S FOR T=0 TO 1");
    let field =
        "U'<I> = -1E5*(U<I> - SUM FOR J=1 TO K (U<J>)/40 - 1) FOR I=1 TO 20\nWHEN T > .5 THEN K = 20\nINITIAL U=1";
    near(&format!("U := ARRAY FUNCTION <20>\n{}\nPRINT U<1>(1)", solve(field)), &[2.0], 1e-5);
    let coupled = "U'<1>=1, U'<2>=10, X'+U'<K>=0\nWHEN T>.5 THEN K=2\nINITIAL U=0, X=0";
    near(&format!("U := ARRAY FUNCTION <2>\n{}\nPRINT X(1)", solve(coupled)), &[-5.5], 1e-9);
    let shrinking = "U'<I> = 1 FOR I=K TO 2\nWHEN T>.5 THEN K=2\nINITIAL U=0";
    fails(&format!("U := ARRAY FUNCTION <2>\n{}", solve(shrinking)), "has no equation");
}

#[test]
fn curves_that_touch_hide_no_later_pulse() {
    for (rate, integral) in
        [("MAX(0, T*T - 10*T + 25)", (95.0_f64.powi(3) + 125.0) / 3.0), ("MIN(T, SIN(T))", 1.0 - 100.0_f64.cos())]
    {
        let system = format!("Q' = (1000 IF 50 <= T < 50.001, ELSE 0), P' = {rate}");
        near(
            &format!("SOLVE {system}, INITIAL Q=0, P=0 FOR T=0 TO 100 WITH PRECISION=1E-7\nPRINT Q(100), P(100)"),
            &[1.0, integral],
            1e-4,
        );
    }
    near("SOLVE P' = MAX(1 + T, EXP(T)), INITIAL P=0 FOR T=0 TO 1\nPRINT P(1)", &[1.0_f64.exp_m1()], 1e-6);
}

#[test]
fn windows_of_every_shape_are_found() {
    let length = |condition: &str, expected: f64| {
        let system = format!("X' = 1, Q' = {condition}, INITIAL X=0, Q=0 FOR T=0 TO 100");
        near(&format!("USE AUTOMATIC\nSOLVE {system}\nPRINT Q(100)"), &[expected], 1e-3);
    };
    let windows = [
        ("SQRT(T*T - 10*T + 26) < 1.1", 2.0 * 0.21_f64.sqrt()),
        ("SEC(T) > 10", 32.0 * 0.1_f64.asin()),
        // From SciPy's j0.
        ("T > 3 AND BESJ0(T) > .29", 0.5207),
        ("REM(T, 10) < 1", 10.0),
        ("50 < X < 51 OR 70 < X < 71", 2.0),
        ("|X - 50.5| < .5", 1.0),
        ("X MOD 10 < 1", 10.0),
    ];
    windows.iter().for_each(|(condition, expected)| length(&format!("(1 IF {condition}, ELSE 0)"), *expected));
    length("SUM FOR K=1 TO 20 (1 IF 4*K < X < 4*K + .5, ELSE 0)", 10.0);
}

#[test]
fn an_event_in_time_at_an_end() {
    let count = |condition: &str, end: &str| {
        numbers(&format!("C=0\nSOLVE X'=1, WHEN {condition} THEN C=C+1, INITIAL X=0 FOR T=0 TO {end}\nPRINT C"))[0]
    };
    assert_eq!([count("T MOD .1 = 0", ".3"), count("REM(T, 10) = 0", "95"), count("T > 1", "1")], [3.0, 9.0, 0.0]);
    near("SOLVE Z'=SQRT(1-T), WHEN T>1 THEN STOP, INITIAL Z=0 FOR T=0 TO 5\nPRINT ENDPOINT(Z)", &[1.0], 1e-12);
    near("SOLVE Y'=1, R=SQRT(.3-T), INITIAL Y=0 FOR T=0 TO .3 BY .1\nPRINT R(.3)", &[0.0], 0.0);
}

#[test]
fn a_staircase_is_not_chatter() {
    // The late stairs are lower than the error allowed in a step.
    near(
        "USE AUTOMATIC\nSOLVE X' = 1 + FLOOR(X) MOD 2, INITIAL X=0 FOR T=0 TO 60000\nPRINT X(60000)",
        &[80000.0],
        3e-2,
    );
}

#[test]
fn a_periodic_event_fires_at_every_multiple() {
    // A dividend that is an unknown, or a period that events may change, is searched for and not worked out.
    let clocks = ["T MOD P = C", "X MOD P = C", "T MOD (P + 0*N) = C", "C = (2*T - T) MOD P"];
    let cases = [(24.0, 0.0, 0.0, 8761.0), (1.0, 0.0, 1990.0, 2020.5), (0.1, 0.03, -4.0, 9.0), (0.7, 0.0, 70.2, -7.1)];
    for clock in clocks {
        for (period, phase, start, end) in cases {
            let turns = |time: f64| ((time - phase) / period).floor();
            let deck = format!(
                "N=0, P={period}, C={phase}\nSOLVE X'=1, WHEN {clock} THEN N=N+1, INITIAL X={start} FOR T={start} TO {end}\nPRINT N"
            );
            near(&deck, &[(turns(end) - turns(start)).abs()], 0.0);
        }
    }
}

#[test]
fn periods_that_meet_make_one_instant() {
    let counts = [
        ("$ MOD .2 = 0 AND $ MOD .3 = 0", "10"),
        ("$ MOD .2 = 0 OR $ MOD .3 = 0", "40"),
        ("$ MOD .5 = .25 AND $ MOD .75 = 0", "4"),
        ("REM($, .4) = .1", "15"),
        ("$ MOD .1 = 0 AND $ <= .3", "3"),
    ];
    for (condition, count) in counts {
        for variable in ["T", "X"] {
            let when = condition.replace('$', variable);
            prints(&format!("N=0\nSOLVE X'=1, WHEN {when} THEN N=N+1, INITIAL X=0 FOR T=0 TO 6.05\nPRINT N"), count);
        }
    }
    // In doubles .6 is just short of three times .2, but the condition holds at the start all the same.
    prints("N=0\nSOLVE X'=1, WHEN T MOD .2 = 0 THEN N=N+1, INITIAL X=0 FOR T=.6 TO 1.1\nPRINT N", "2");
    prints("N=0\nSOLVE X'=1, WHEN T MOD .1 = 0 AND T > .3 THEN N=N+1, INITIAL X=0 FOR T=0 TO .55\nPRINT N", "2");
}

#[test]
fn listed_events_take_a_few_steps_each_in_any_order() {
    let list = "TIME := ARRAY <3000>\nTIME<K> = K*7 MOD 3001 FOR K=1 TO 3000\nC=0, LAST=0\n";
    for condition in ["T >= TIME<K>", "TIME<K> < T", "T = TIME<K> AND X >= 0", "TIME<K> <= T < TIME<K> + .5"] {
        let events =
            format!("WHEN {condition} THEN C = C + (1 IF TIME<K> = LAST + 1, ELSE 0), LAST = T FOR K=1 TO 3000");
        let ran = run(
            "--stats --use automatic -",
            &format!("{list}SOLVE X'=1, {events}, INITIAL X=0 FOR T=0 TO 3000.5\nPRINT C"),
        );
        ran.prints("3000");
        assert!(ran.statistic("steps")[0] < 6100.0, "{}", ran.err);
    }
}

#[test]
fn a_switch_on_an_unknown_is_located_at_any_precision() {
    let windows = [("41.2 < X < 41.201", 1.0), ("X + X + X > 299.997", 1.0), ("SUM FOR K=1 TO 2 (X) > 199.998", 1.0)];
    with_each_method(|using| {
        for (condition, area) in windows {
            let system = format!("X'=1, Q' = (1000 IF {condition}, ELSE 0), INITIAL X=0, Q=0");
            let deck = format!("{using}SOLVE {system} FOR T=0 TO 100, ABSOLUTE PRECISION=1E-30\nPRINT Q(100)");
            near(&deck, &[area], 1e-9);
            assert!(run("--stats -", &deck).statistic("rejected")[0] < 10.0, "{deck}");
        }
        // The solution starts from rest on the switch, so that no tangent crosses it.
        let from_rest = "X''=1, Q' = (1 IF X > 0, ELSE 0), INITIAL X=0, X'=0, Q=0 FOR T=1 TO 3";
        near(&format!("{using}SOLVE {from_rest}, ABSOLUTE PRECISION=1E-30\nPRINT Q(3)"), &[2.0], 1e-9);
    });
}

#[test]
fn no_point_of_a_table_read_at_an_unknown_is_passed() {
    let rows: String = (0..=2000).map(|x| format!("{x},{}\n", u8::from(x == 1234))).collect();
    let folder = Folder::with(&[("r.csv", &rows)]);
    let deck = "READ R FROM \"r.csv\"\nUSE AUTOMATIC\nSOLVE X'=1, Q'=R(X), INITIAL X=0, Q=0 FOR T=0 TO 1999";
    folder.run("-", &format!("{deck}\nPRINT Q(1999) IN FORM \"_.___\"")).prints("1.000");
}

#[test]
fn no_curve_is_drawn_across_a_jump() {
    let sawtooth = "SOLVE Y'=1, R=2*Y, WHEN Y >= .75 THEN Y=0, INITIAL Y=0 FOR T=0 TO 4 BY 1";
    for interpolation in ["SMOOTH", "LINEAR"] {
        let deck = format!("INTERPOLATION IS {interpolation}\n{sawtooth}\nPRINT Y(T), R(T) FOR T=.7 TO 3.7 BY .6");
        let expected: Vec<f64> = (0..6).map(|k| (0.7 + 0.6 * f64::from(k)) % 0.75).flat_map(|y| [y, 2.0 * y]).collect();
        near(&deck, &expected, 1e-9);
    }
}

#[test]
fn a_fixed_step_stays_inside_the_range() {
    for (method, end) in [("RK4", ".3"), ("TSIT5 WITH FIXED STEP SIZE", ".7"), ("STANDARD WITH FIXED STEP SIZE", ".1")]
    {
        let exact = end.parse::<f64>().unwrap().powf(2.5) / 2.5;
        let deck =
            format!("USE {method}\nSOLVE Y'=({end} - T)**1.5, INITIAL Y=0 FOR T=0 TO {end} BY .1\nPRINT Y({end})");
        near(&deck, &[exact], 1e-4);
    }
}
