//! EXAMINE and COMPARE, against published orders and limits and closed forms.

use crate::support::*;

const SECOND_ORDER: &str = "H := STEP SIZE\nN := STEP NUMBER\nT := INDEPENDENT VARIABLE\nQ := POSITION\nV := VELOCITY\nACC := ACCELERATION FUNCTION\n";

/// What EXAMINE FULLY says of a procedure with this text, without the names of its lines.
fn examined(roles: &str, body: &str) -> String {
    let lines = output(&format!("{roles}BEGIN M\n{body}\nEND M\nEXAMINE M FULLY"));
    let value = |line: &str| {
        if line.contains("NONE") { "NONE".to_owned() } else { line.rsplit(' ').next().unwrap().to_owned() }
    };
    lines.lines().map(value).collect::<Vec<_>>().join(" ")
}

fn adams_bashforth(weights: &[i64]) -> String {
    let terms: Vec<_> = weights.iter().enumerate().map(|(back, weight)| format!("({weight})*Z'<N-{back}>")).collect();
    format!("MULTI-STEP:\nZ<N+1> = Z<N> + H/{}*({})", weights.iter().sum::<i64>(), terms.join(" + "))
}

/// Solves P = Q + H*gamma*f(P) by Newton's method.
fn implicit(known: &str, gamma: &str) -> String {
    format!(
        "Q = {known}\nP = Z<N>\nDO 6 TIMES\nP = P + LIN(H*{gamma}, Q + H*{gamma}*DF(T<N+1>, P) - P)\nEND\nZ<N+1> = P"
    )
}

/// The limits on the imaginary axis are those of Ghrist, Fornberg and Reeger.
#[test]
fn multi_step_methods_show_their_order_above_that_of_the_starter() {
    assert_eq!(examined(ROLES, &adams_bashforth(&[55, -59, 37, -9])), "4 1 -0.3 0.43 FALSE FALSE");
    let sixth = adams_bashforth(&[4277, -7923, 9982, -7298, 2877, -475]);
    assert_eq!(examined(ROLES, &sixth), "6 1 -0.088 0 FALSE FALSE");
    let eighth = adams_bashforth(&[434241, -1152169, 2183877, -2664477, 2102243, -1041723, 295767, -36799]);
    assert_eq!(examined(ROLES, &eighth), "8 1 -0.024 0.029 FALSE FALSE");
    assert_eq!(examined(ROLES, "MULTI-STEP:\nZ<N+1> = Z<N-1> + 2*H*Z'<N>"), "2 1 0 1 FALSE FALSE");
}

#[test]
fn implicit_methods_are_told_apart() {
    let roles = format!("{ROLES}LIN := LINEAR SOLVER\n");
    assert_eq!(examined(&roles, &implicit("Z<N> + H/2*Z'<N>", ".5")), "2 7 NONE NONE TRUE FALSE");
    let bdf = |known: &str, gamma: &str| examined(&roles, &format!("MULTI-STEP:\n{}", implicit(known, gamma)));
    assert_eq!(bdf("(4*Z<N> - Z<N-1>)/3", "2/3"), "2 7 NONE NONE TRUE TRUE");
    let sixth = "(360*Z<N> - 450*Z<N-1> + 400*Z<N-2> - 225*Z<N-3> + 72*Z<N-4> - 10*Z<N-5>)/147";
    assert_eq!(bdf(sixth, "60/147"), "6 7 NONE 0.843 FALSE FALSE");
}

#[test]
fn explicit_methods_show_their_limits_and_their_slips() {
    let ssp = |half: &str| {
        format!(
            "P = Z<N> + H*Z'<N>\nP = .75*Z<N> + (P + H*DF(T<N+1>, P))/4\nZ<N+1> = Z<N>/3 + 2/3*(P + H*DF(T<N> + {half}*H, P))"
        )
    };
    assert_eq!(examined(ROLES, &ssp(".5")), "3 3 -2.513 1.732 FALSE FALSE");
    assert!(examined(ROLES, &ssp(".5000001")).starts_with("1 "));
    let heun = |step: &str| format!("Z<N+1> = Z<N> + {step}/2*(Z'<N> + DF(T<N+1>, Z<N> + H*Z'<N>))");
    assert_eq!(examined(ROLES, &heun("H")), "2 2 -2 0 FALSE FALSE");
    assert!(examined(ROLES, &heun("SIN(H)")).starts_with("2 "));
}

#[test]
fn extrapolation_shows_order_twelve() {
    let body = "Z<N+1> = 0
        FOR J=1 TO 6 DO
          P = Z<N>, Q = Z<N> + H/(2*J)*Z'<N>
          FOR I=1 TO 2*J-1 DO
            NEXT = P + H/J*DF(T<N> + I*H/(2*J), Q), P = Q, Q = NEXT
          END
          Z<N+1> = Z<N+1> + Q*PROD FOR L=1 TO 6 (J*J/(J*J - L*L) IF L != J, ELSE 1)
        END";
    assert!(examined(&format!("{ROLES}NEXT := ARRAY <*>\n"), body).starts_with("12 37 "));
}

#[test]
fn second_order_methods_are_tried_on_second_order_systems() {
    let euler = "V<N+1> = V<N> + H*V'<N>\nQ<N+1> = Q<N> + H*V<N+1>";
    assert_eq!(examined(SECOND_ORDER, euler), "1 1 -4 2 FALSE FALSE");
    // Its positions are exact for cubics, but their errors are summed twice.
    let stormer = "SINGLE-STEP:\nAPPLY VERLET\nMULTI-STEP:\nQ<N+1> = 2*Q<N> - Q<N-1> + H*H*V'<N>
        V<N+1> = V<N> + H/12*(5*ACC(T<N+1>, Q<N+1>) + 8*V'<N> - V'<N-1>)";
    assert!(examined(SECOND_ORDER, stormer).starts_with("2 1 "));
    prints("EXAMINE VERLET", "ORDER 2 EVALUATIONS PER STEP 1 STABILITY LIMIT -4");
    assert!(output("EXAMINE SYMPLECTIC").starts_with("ORDER 8"));
    fails("PLOT STABILITY OF VERLET", "no region of stability");
}

#[test]
fn several_procedures_follow_their_names_with_their_interpolants() {
    let found = output("EXAMINE TSIT5, DOP853, BDF FULLY");
    let wanted: Vec<_> = found.lines().filter(|line| line.contains("ORDER") || !line.contains(' ')).collect();
    assert_eq!(wanted.join(" "), "TSIT5 ORDER 5 DENSE ORDER 4 DOP853 ORDER 8 DENSE ORDER 7 BDF ORDER 5 DENSE ORDER 5");
}

#[test]
fn a_weak_starter_is_pointed_out() {
    let body = format!("SINGLE-STEP:\nZ<N+1> = Z<N> + H*Z'<N>\n{}", adams_bashforth(&[55, -59, 37, -9]));
    let ran = run("-", &format!("{ROLES}BEGIN M\n{body}\nEND M\nEXAMINE M"));
    assert!(ran.out.starts_with("ORDER 4") && ran.err.contains("its starter has order 1"), "{}", ran.err);
}

/// The numbers of each line of a COMPARE's tables.
fn rows(ran: &Ran) -> Vec<Vec<f64>> {
    assert_eq!(ran.status, 0, "{}", ran.err);
    ran.out.lines().filter_map(|line| line.split_whitespace().map(|word| word.parse().ok()).collect()).collect()
}

#[test]
fn compare_measures_the_errors_of_eulers_method() {
    let folder = Folder::with(&[]);
    let ran = folder.run("-", "Y = 7\nCOMPARE EULER ON Y' = -Y, INITIAL Y=1 INTO \"work.svg\" FOR T=0 TO 1\nPRINT Y");
    let rows = rows(&ran);
    assert_eq!((rows.len(), &rows[12][..]), (13, &[7.0][..]));
    for (doublings, row) in rows[..12].iter().enumerate() {
        let steps = f64::from(8 << doublings);
        let error = (-1.0_f64).exp() - (1.0 - 1.0 / steps).powf(steps);
        assert!((row[1] / error - 1.0).abs() < 0.01 && row[2] == steps + 1.0, "{row:?}");
    }
    assert!(folder.read("work.svg").contains("EULER"));
}

#[test]
fn compare_takes_every_kind_of_method() {
    let all = "RK4, STANDARD, TSIT5 WITH FIXED STEP SIZE, BDF, VERLET, SYMPLECTIC, AUTOMATIC";
    let ran = run(
        "-",
        &format!("S: X'' = -SIN(X), INITIAL X=1, X'=0\nCOMPARE {all} ON S FOR T=0 TO 8 BY 1 WITH PRECISION=1E-8"),
    );
    assert_eq!(ran.err, "");
    for table in ran.out.split("SECONDS").skip(1) {
        let errors: Vec<f64> = table.lines().filter_map(|line| line.split_whitespace().nth(1)?.parse().ok()).collect();
        assert!(errors[errors.len() - 1] < 1e-5_f64.min(errors[0] / 100.0), "{table}");
    }
}

#[test]
fn compare_says_what_it_cannot_do() {
    run("-", "COMPARE VERLET ON X'' = -X', INITIAL X=1, X'=0 FOR T=0 TO 1").fails("X'");
    run("-", "COMPARE RK4 ON X' = X, INITIAL X=1").fails("this COMPARE has no range");
    run("-", "COMPARE RK5 ON X' = X, INITIAL X=1 FOR T=0 TO 1").fails("no procedure is named RK5");
    let chaos = "COMPARE DOP853 ON X'=10*(Y-X), Y'=X*(28-Z)-Y, Z'=X*Y-8/3*Z, INITIAL X=1, Y=1, Z=1 FOR T=0 TO 60";
    assert!(run("-", chaos).err.contains("the reference solution may itself be wrong"));
}

#[test]
fn the_new_words_are_still_names() {
    prints("COMPARE = 1, ON = 2, FULLY = 3\nPRINT COMPARE, ON + FULLY", "1 5");
    let deck = "COMPARE: X' = 1, INITIAL X=0\nOTHER: Y' = 2, INITIAL Y=0\nBEGIN FULLY\nCOMPARE WITH OTHER\nZ' = 0, INITIAL Z=0\nEND FULLY";
    prints(&format!("{deck}\nSOLVE FULLY FOR T=0 TO 1\nPRINT 3 DIGITS\nPRINT ROUND(X(1) + Y(1))"), "3");
}
