//! ACCURATE, its warnings, and tables that are read between their points.

use crate::support::*;

/// Runs a deck that must say nothing, and whose numbers must each have five right digits.
#[track_caller]
fn is_right(deck: &str, expected: &[f64]) {
    let ran = run("-", deck);
    assert_eq!((ran.status, ran.err.as_str()), (0, ""), "{deck}");
    let found: Vec<f64> = ran.out.split_whitespace().map(|word| word.parse().unwrap()).collect();
    assert_eq!(found.len(), expected.len(), "{deck}");
    for (found, wanted) in found.iter().zip(expected) {
        let unit = 10.0_f64.powf(wanted.abs().log10().floor() - 4.0);
        assert!((found - wanted).abs() <= unit, "{deck}\nfound {found}, not {wanted}");
    }
}

/// Runs a deck that must succeed with one message, which holds all the pieces.
#[track_caller]
fn says_once(arguments: &str, deck: &str, pieces: &[&str]) {
    let ran = run(arguments, deck);
    let messages = ran.err.lines().filter(|line| line.starts_with("warning") || line.starts_with("note")).count();
    assert_eq!((ran.status, messages), (0, 1), "{deck}\n{}", ran.err);
    for piece in pieces {
        assert!(ran.err.contains(piece), "{piece} is not in {}", ran.err);
    }
}

/// The root of an increasing function, by bisection.
fn root(function: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    for _ in 0..200 {
        let middle = (low + high) / 2.0;
        *(if function(middle) < 0.0 { &mut low } else { &mut high }) = middle;
    }
    low
}

const ECCENTRIC_ORBIT: &str = "E = .9\nBEGIN ORBIT\nR = SQRT(X**2 + Y**2)\nX'' = -X/R**3\nY'' = -Y/R**3\n\
    INITIAL X=1-E, Y=0, X'=0, Y'=SQRT((1+E)/(1-E))\nEND ORBIT\nSOLVE ORBIT FOR T=0 TO 20\n";

/// X and Y of that orbit, from Kepler's equation.
fn orbit_at(time: f64) -> [f64; 2] {
    let anomaly = root(|anomaly| anomaly - 0.9 * anomaly.sin() - time, 0.0, 30.0);
    [anomaly.cos() - 0.9, 0.19_f64.sqrt() * anomaly.sin()]
}

#[test]
fn an_eccentric_orbit_follows_keplers_equation() {
    let expected: Vec<f64> = (1..=20).flat_map(|time| orbit_at(time.into())).collect();
    is_right(&format!("{ECCENTRIC_ORBIT}PRINT X(T), Y(T) FOR T=1 TO 20"), &expected);
}

#[test]
fn the_digits_are_the_same_before_and_after_a_solve_is_compiled() {
    let solve = "SOLVE S FOR T=0 TO 3\nPRINT X(3), Y(3)\n".repeat(300);
    let system = "S: X' = SIN(Y) - X**3, Y' = EXP(-X)/(1 + T) - MAX(Y, .1), INITIAL X=1, Y=2";
    let ran = run("--stats -", &format!("PRINT 17 DIGITS\n{system}\n{solve}"));
    assert!(ran.err.contains("mode=interpreted") && ran.err.contains("mode=compiled"), "{}", ran.err);
    let first = ran.out.lines().next().unwrap();
    assert!(ran.out.lines().all(|line| line == first), "{}", ran.out);
    assert!(run("--stats --use DOP853 -", "SOLVE X' = -X, INITIAL X=1 FOR T=0 TO 1").err.contains("mode=compiled"));
}

#[test]
fn no_scale_needs_an_absolute_precision() {
    for scale in [1e-200, 1e-12, 1e-9, 1e30] {
        let deck = format!("SOLVE A' = -2*A, B' = 2*A - B, INITIAL A={scale:E}, B=0 FOR T=0 TO 10\nPRINT A(10), B(10)");
        let [fast, slow] = [(-20.0_f64).exp(), (-10.0_f64).exp()];
        is_right(&deck, &[scale * fast, 2.0 * scale * (slow - fast)]);
    }
}

#[test]
fn a_deep_trough_is_followed() {
    is_right(
        "SOLVE Y' = (T - 12)*Y, INITIAL Y=1 FOR T=0 TO 25\nPRINT Y(12), Y(25)",
        &[(-72.0_f64).exp(), 12.5_f64.exp()],
    );
}

#[test]
fn what_grows_back_from_far_below_any_floor_is_not_lost() {
    is_right("SOLVE X' = (T - 28)*X, INITIAL X=1 FOR T=0 TO 56\nPRINT X(56)", &[1.0]);
    is_right("SOLVE X' = (T - 10)*X, INITIAL X=1 FOR T=0 TO 20 WITH ABSOLUTE PRECISION=1E-6\nPRINT X(20)", &[1.0]);
    is_right(
        "SOLVE X' = 1000*X*(1 - X), INITIAL X=1E-100 FOR T=0 TO 1 BY .05\nPRINT X(.2)",
        &[1e-100 * 200.0_f64.exp()],
    );
    // From SciPy's DOP853 on the logarithms of the unknowns.
    is_right("SOLVE X' = (T - 20)*X - X**3, INITIAL X=1 FOR T=0 TO 50 BY 2.5\nPRINT X(50)", &[5.4757]);
    is_right(
        "SOLVE X' = X*(1 - Y), Y' = Y*(X - 1), INITIAL X=500, Y=1 FOR T=0 TO 1500 BY 75\nPRINT ROUND(1E9*Y(525))",
        &[9977.0],
    );
}

#[test]
fn small_values_keep_their_digits_where_others_depend_on_them() {
    is_right(
        "SOLVE A' = -A, B' = -1.001*B, R = B/A, INITIAL A=1, B=1 FOR T=0 TO 600\nPRINT R(600)",
        &[(-0.6_f64).exp()],
    );
    is_right("SOLVE A' = -A, L = LN(A), INITIAL A=1 FOR T=0 TO 100\nPRINT L(100)", &[-100.0]);
    is_right("SOLVE X' = X + 1E-30, INITIAL X=0 FOR T=0 TO 70\nPRINT X(70)", &[1e-30 * 70.0_f64.exp_m1()]);
}

#[test]
fn a_rest_that_only_rounding_brings_gets_a_warning() {
    says_once("-", "SOLVE Y' = (T - 10)*(Y - 1), INITIAL Y=2 FOR T=0 TO 20", &["rounding holds it at 1"]);
    says_once("-", "SOLVE Y' = Y*(1 - Y)*(10 - T), INITIAL Y=.5 FOR T=0 TO 24", &["sensitive"]);
    is_right("SOLVE Y' = Y*(1 - Y), INITIAL Y=.5 FOR T=0 TO 200\nPRINT Y(200)", &[1.0]);
    is_right("SOLVE Y' = Y - 1, X' = -X, INITIAL Y=1, X=1 FOR T=0 TO 200\nPRINT Y(200)", &[1.0]);
}

#[test]
fn a_culture_stops_growing_when_its_food_is_gone() {
    let deck = "SOLVE X' = .8*S/(.001 + S)*X, S' = -1.6*S/(.001 + S)*X, INITIAL X=.01, S=20 FOR T=0 TO 24\nPRINT X(24)";
    is_right(deck, &[10.01]);
}

#[test]
fn a_narrow_smooth_bump_is_not_stepped_over() {
    let area = 1e-3 * std::f64::consts::PI.sqrt();
    is_right("SOLVE Y' = EXP(-((T - 371.3)/.001)**2), INITIAL Y=0 FOR T=0 TO 1000\nPRINT Y(1000)", &[area]);
}

#[test]
fn bumps_of_other_shapes_are_found_too() {
    use std::f64::consts::{LN_2, PI};
    let flat_top = 0.02 * (PI / 4.0) / (PI / 8.0).sin();
    for (slope, area) in [
        ("2**(-((T - 61.3)/.01)**2)", 0.01 * (PI / LN_2).sqrt()),
        ("1/(1 + ((T - 53.73)/.02)**8)", flat_top),
        ("(1 + ((X - 53.73)/.02)**8)**-1", flat_top),
    ] {
        is_right(
            &format!("SOLVE X' = 1, Y' = {slope}, INITIAL X=0, Y=1 FOR T=0 TO 100 BY 5\nPRINT Y(100)"),
            &[1.0 + area],
        );
    }
    // No rule knows this shape, but the rows lie on it. Wallis's product gives the area of each arch.
    let arch: f64 = PI * (1..=1000).map(|k| 1.0 - 0.5 / f64::from(k)).product::<f64>();
    is_right("SOLVE Y' = SIN(T)**2000, INITIAL Y=0 FOR T=0 TO 100 BY .01\nPRINT Y(100)", &[32.0 * arch]);
}

#[test]
fn a_later_solve_sees_the_jumps_in_what_it_reads() {
    for (range, area) in [("0 TO 100", 0.25), ("100 TO 0 BY -1", -0.25)] {
        let first = "P = 0\nSOLVE Y' = 0, WHEN T = 53.25 THEN Y = 1 - Y, P = Y, WHEN T = 53.5 THEN Y = 1 - Y, P = Y, INITIAL Y=0";
        let second = "SOLVE U' = Y(T), V' = P(T), INITIAL U=0, V=0";
        let deck = format!("INTERPOLATION IS EXACT\n{first} FOR T={range}\n{second} FOR T={range}\n");
        is_right(&format!("{deck}PRINT U(ENDPOINT(U)), V(ENDPOINT(U))"), &[area, area]);
    }
}

#[test]
fn whenever_does_not_fire_again_in_an_exact_reading() {
    let deck =
        "SOLVE A' = -A, WHENEVER T MOD 8 = 0 THEN A = A + 1, INITIAL A=0 FOR T=0 TO 12 BY 4\nINTERPOLATION IS EXACT";
    is_right(&format!("{deck}\nPRINT A(1), A(9)"), &[(-1.0_f64).exp(), (-1.0_f64).exp() + (-9.0_f64).exp()]);
}

#[test]
fn a_stiff_system_has_its_digits() {
    // The published values of the Bari test set.
    let deck = "SOLVE A' = -.04*A + 1E4*B*C, B' = .04*A - 1E4*B*C - 3E7*B**2, C' = 3E7*B**2, \
                INITIAL A=1, B=0, C=0 FOR T=0 TO 1E11\nPRINT A(1E11), B(1E11)";
    is_right(deck, &[2.083340149701255e-8, 8.333360770334713e-14]);
}

#[test]
fn what_events_do_is_done_once() {
    let deck =
        "N = 0\nSOLVE X'' = -X, WHEN X < 0 THEN N = N + 1, LAST = T, INITIAL X=1, X'=0 FOR T=0 TO 20\nPRINT N, LAST";
    is_right(&format!("LAST = 0\n{deck}"), &[3.0, 4.5 * std::f64::consts::PI]);
}

#[test]
fn zeros_bring_no_warning() {
    for deck in [
        "SOLVE X'' = -X, INITIAL X=0, X'=1 FOR T=0 TO 10*PI BY PI",
        "SOLVE X'' = -X, DRIFT = X**2 + X'**2 - 1, INITIAL X=0, X'=1 FOR T=0 TO 50",
        "SOLVE X' = -X, Y' = .1*X + .2*X - .3*X, INITIAL X=1, Y=0 FOR T=0 TO 5",
        "SOLVE X'' = 9*(1 - X) - 4*X', J' = |1 - X|, INITIAL X=0, X'=0, J=0 FOR T=0 TO 30",
        "SOLVE X' = -1000*X, INITIAL X=1 FOR T=0 TO 10",
        "SOLVE X' = -1E6*(X - COS(T)), INITIAL X=0 FOR T=0 TO 10",
        "SOLVE A' = -1E6*A, B' = 1E6*A - 1E5*B, INITIAL A=1, B=0 FOR T=0 TO 2 BY 1",
    ] {
        is_right(deck, &[]);
    }
}

#[test]
fn chaos_gets_one_warning_and_the_same_rows_each_time() {
    let deck = "SOLVE X'=10*(Y-X), Y'=X*(28-Z)-Y, Z'=X*Y-8/3*Z, INITIAL X=1, Y=1, Z=1 FOR T=0 TO 100\nPRINT X(100)";
    says_once("-", deck, &["digits of", "from T = ", "sensitive"]);
    assert_eq!(run("-", deck).out, run("-", deck).out);
    // Runs that a longest step holds back must not agree for that reason alone.
    let held = deck.replace("TO 100\nPRINT X(100)", "TO 40 WITH MAXIMUM STEP=.005");
    says_once("-", &held, &["sensitive"]);
}

#[test]
fn rows_far_below_a_peak_between_them_are_still_judged() {
    // The Bari problem E5, in which rounding leaves B and C apart where they should be equal.
    let deck = "BEGIN E5\nA' = -7.89E-10*A - 1.1E7*A*C\nB' = 7.89E-10*A - 1.13E9*B*C\n\
                C' = 7.89E-10*A - 1.13E9*B*C - (1.1E7*A*C - 1130*D)\nD' = 1.1E7*A*C - 1130*D\n\
                INITIAL A=1.76E-3, B=0, C=0, D=0\nEND E5\nSOLVE E5 FOR T=0 TO 1E13";
    says_once("-", deck, &["rounding allows no more"]);
}

#[test]
fn error_estimates_the_true_error_whatever_the_method() {
    for (method, least, most) in [("ACCURATE", 0.0, 1e-7), ("TSIT5", 1e-6, 1e-2), ("RK4", 1e-6, 1e-2)] {
        let deck = format!(
            "USE {method}\nSOLVE Y' = Y*COS(T), INITIAL Y=1 FOR T=0 TO 20 BY .25\n\
             PRINT ERROR(Y), MAX FOR T=0 TO 20 BY .25 (|Y(T) - EXP(SIN(T))|)"
        );
        let [estimate, error] = numbers(&deck)[..] else { panic!("{deck}") };
        assert!((least..most).contains(&estimate) && error < 3.0 * estimate, "{method}: {estimate} for {error}");
    }
    prints("ERROR = 2\nPRINT ERROR", "2");
}

#[test]
fn too_many_digits_get_one_note() {
    let deck = "SOLVE Y' = Y*COS(T), INITIAL Y=1 FOR T=0 TO 20\nPRINT 16 DIGITS\nPRINT Y(T) FOR ALL T\nPRINT Y(20)";
    says_once("-", deck, &["more digits", "PRECISION"]);
}

#[test]
fn cards_keep_their_digits_and_are_warned_when_far_off() {
    let dose = "SOLVE A' = -2*A, INITIAL A=1E-9 FOR T=0 TO 20 BY 2\n";
    says_once("--cards -", dose, &["A is off", "ACCURATE"]);
    let decay = "SOLVE Y' = -Y/2, INITIAL Y=8 FOR T=0 TO 4 BY 1\nPRINT Y(3)\n";
    let cards = run("--cards -", decay);
    assert_eq!((cards.out, cards.err), (run("--use STANDARD -", decay).out, String::new()));
}

#[test]
fn a_named_method_warns_of_an_unknown_under_its_floor() {
    says_once("--use TSIT5 -", "SOLVE A' = -2*A, INITIAL A=1E-9 FOR T=0 TO 20", &["ABSOLUTE PRECISION"]);
    is_right("USE TSIT5\nSOLVE A' = -2*A, B' = 0, C' = 0, INITIAL A=1, B=0, C=1E-12 FOR T=0 TO 20", &[]);
}

#[test]
fn exact_readings_are_as_good_as_the_rows_after_the_deck_has_moved_on() {
    let times = [0.013, 6.28125, 6.3, 17.77];
    let reads: String = times.iter().map(|time| format!("PRINT X({time}), Y({time})\n")).collect();
    is_right(&format!("{ECCENTRIC_ORBIT}E = .1\nINTERPOLATION IS EXACT\n{reads}"), times.map(orbit_at).as_flattened());
}

const DOSES: &str = "K = 1\nSOLVE A' = -K*A, WHEN T >= 2.5 THEN A = A + 1, K = 3, INITIAL A=1 FOR T=0 TO 4 BY 2\n";

#[test]
fn exact_readings_keep_to_their_side_of_a_jump() {
    let after = (-2.5_f64).exp() + 1.0;
    is_right(
        &format!("{DOSES}INTERPOLATION IS EXACT\nPRINT A(2.499), A(2.5), A(3), A'(3)"),
        &[(-2.499_f64).exp(), after, after * (-1.5_f64).exp(), -3.0 * after * (-1.5_f64).exp()],
    );
}

#[test]
fn a_scalar_that_events_set_has_a_history() {
    is_right(&format!("{DOSES}PRINT K(T) FOR ALL T\nPRINT K(2.499), K(2.5), K"), &[1.0, 1.0, 3.0, 1.0, 3.0, 3.0]);
    says_once("-", &format!("{DOSES}PRINT A(T), K FOR ALL T\nPRINT A(T), K FOR ALL T"), &["write K(T)"]);
    is_right(&format!("{DOSES}K = 7\nPRINT K, 1 + 0*A(T) FOR ALL T"), &[7.0, 1.0, 7.0, 1.0, 7.0, 1.0]);
}
