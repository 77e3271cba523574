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
