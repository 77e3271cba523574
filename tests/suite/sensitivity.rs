//! WITH SENSITIVITY TO, against closed forms and against differences of fine solves.

use crate::support::*;

/// Sets the sensitivity of each result to each parameter beside a central difference.
#[track_caller]
fn agrees_with_differences(start: &str, solve: &str, parameters: &[&str], results: &[&str]) {
    const STEP: f64 = 1e-5;
    let start = format!("PRINT 13 DIGITS\nINTERPOLATION IS EXACT\n{start}");
    let mut expected = Vec::new();
    let mut asked = Vec::new();
    for parameter in parameters {
        let [above, below] = [STEP, -STEP].map(|step| {
            let results = results.join(", ");
            numbers(&format!(
                "{start}\n{parameter} = {parameter} + ({step})\n{solve}, PRECISION=1E-10\nPRINT {results}"
            ))
        });
        expected.extend(above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * STEP)));
        asked.extend(results.iter().map(|result| format!("DERIVATIVE({result}, {parameter})")));
    }
    let deck = format!("{start}\n{solve} WITH SENSITIVITY TO {}\nPRINT {}", parameters.join(", "), asked.join(", "));
    let found = numbers(&deck);
    assert_eq!(found.len(), expected.len());
    for ((found, expected), asked) in found.iter().zip(expected).zip(asked) {
        assert!((found - expected).abs() <= 2e-5 * expected.abs() + 1e-6, "{asked} is {found}, not {expected}");
    }
}

#[test]
fn a_decay_has_its_closed_form_under_every_method() {
    let fall = (-1.0_f64).exp();
    for method in ["ACCURATE", "STANDARD", "RK4", "TSIT5", "RODAS5P", "BDF", "TAYLOR"] {
        let deck = format!(
            "USE {method}\nK = .5, X0 = 3\nSOLVE X' = -K*X, R = K*X, INITIAL X=X0 FOR T=0 TO 2 WITH SENSITIVITY TO K, X0, PRECISION=1E-8
PRINT DERIVATIVE(X(2), K), DERIVATIVE(X'(2), X0), DERIVATIVE(R(2), K), DERIVATIVE(K*LN(X(2)), K)"
        );
        near(&deck, &[-6.0 * fall, -0.5 * fall, 0.0, 3.0_f64.ln() - 2.0], 1e-4);
    }
}

#[test]
fn higher_orders_arrays_and_coupled_derivatives() {
    let chain = "SOLVE U<I>'' = -K<I>*U<I> + (SIN(U<I-1>) IF I>1, ELSE 0) FOR I=1 TO 3, W' = SUM(U)*K<1>, INITIAL U=A, U'=0, W=0 FOR T=0 TO 3";
    let start = "U := ARRAY FUNCTION <3>\nK = [1, 2, 3], A = .5";
    agrees_with_differences(start, chain, &["K<1>", "K<3>", "A"], &["U<3>(2.71)", "U<2>'(3)", "W(3)"]);
    let coupled = "SOLVE (M + X*X)*X'' + Y' = -X, X'' + 3*Y' = -M*Y, INITIAL X=1, X'=0, Y=M FOR T=0 TO 2";
    agrees_with_differences("M = 2", coupled, &["M"], &["X(2)", "Y(2)"]);
}

#[test]
fn stiff_systems() {
    let robertson = "SOLVE A' = -P*A + 1E4*B*C, B' = P*A - 1E4*B*C - Q*1E7*B*B, C' = Q*1E7*B*B, INITIAL A=1, B=0, C=0 FOR T IN [0, 1, 40, 400]";
    agrees_with_differences("P = .04, Q = 3", robertson, &["P", "Q"], &["A(40)", "1E5*B(400)"]);
    let kicked = "SOLVE X'' = -2000*X' - R*P*X, WHEN X < .9 THEN R = 2*R + X', INITIAL X=1, X'=0 FOR T=0 TO 9";
    agrees_with_differences("R = 50, P = 1", kicked, &["P"], &["X(9)", "R"]);
}

#[test]
fn events_move_with_the_parameters() {
    // The ball lands at SQRT(2/G), with the speed SQRT(2*G).
    let fall =
        "G = 2\nSOLVE H'' = -G, WHEN H < 0 THEN HIT = T, STOP, INITIAL H=1, H'=0 FOR T=0 TO 9 WITH SENSITIVITY TO G
PRINT DERIVATIVE(HIT, G), DERIVATIVE(ENDPOINT(H), G), DERIVATIVE(H'(ENDPOINT(H)), G)";
    near(fall, &[-0.25, -0.25, -0.5], 1e-6);
    let ball = "SOLVE H'' = -G - .1*H', WHEN H < 0 AND H' < 0 THEN H' = -E*H', INITIAL H=1, H'=0 FOR T=0 TO 4";
    agrees_with_differences("G = 2, E = .8", ball, &["G", "E"], &["H(4)", "H'(3.33)"]);
    let doses = "SOLVE A' = -K*A, B' = K*A - B, WHEN T MOD P = 0 THEN A = A + D, WHEN T >= LAG THEN K = K*B, INITIAL A=D, B=0 FOR T=0 TO 5";
    agrees_with_differences("K = 1, P = 1.5, D = 2, LAG = 2", doses, &["P", "D", "LAG"], &["A(5)", "B(5)", "K"]);
    let peak = "SOLVE A' = -K*A, B' = K*A - B, WHEN B' < 0 THEN TOP = T, INITIAL A=1, B=0 FOR T=0 TO 5";
    agrees_with_differences("K = 2", peak, &["K"], &["TOP"]);
}

#[test]
fn switches_move_with_the_parameters() {
    let infusion = "SOLVE A' = (1 IF T >= LAG AND T < LAG + D, ELSE 0) + (2 IF T MOD P < D/4, ELSE 0) - A/3, INITIAL A=0 FOR T=0 TO 6";
    agrees_with_differences("LAG = 1, D = 2, P = 1.7", infusion, &["LAG", "D", "P"], &["A(6)", "A(3.21)"]);
    let spring = "SOLVE X'' = -X - (F IF X > L, ELSE -.2) - .1*|X'|*X', INITIAL X=2, X'=0 FOR T=0 TO 9";
    agrees_with_differences("F = 1, L = .3", spring, &["F", "L"], &["X(9)", "X'(9)"]);
    let pulses = "SOLVE A' = SUM FOR S IN [P, Q] (S IF T > S, ELSE 0) - A, INITIAL A=0 FOR T=0 TO 3";
    agrees_with_differences("P = 1, Q = 1", pulses, &["P", "Q"], &["A(3)"]);
}

#[test]
fn a_solve_takes_up_the_sensitivities_of_the_tables_that_it_reads() {
    let deck = "INTERPOLATION IS EXACT\nK = 2\nSOLVE X' = K, INITIAL X=0 FOR T=0 TO 1 WITH SENSITIVITY TO K
SOLVE Y' = K*X(T), INITIAL Y=X(1) FOR T=0 TO 1 WITH SENSITIVITY TO K\nPRINT DERIVATIVE(Y(1), K)";
    near(deck, &[3.0], 1e-6);
}

#[test]
fn a_solution_that_is_held_fixed_gets_a_warning() {
    let solve = "K = 1, A = 2\nSOLVE X' = -K*X, INITIAL X=1 FOR T=0 TO 1";
    assert!(run("-", &format!("{solve}\nPRINT DERIVATIVE(X(1), K)")).err.contains("WITH SENSITIVITY TO K"));
    assert_eq!(run("-", &format!("{solve}\nPRINT DERIVATIVE(A*X(1), A)")).err, "");
    let again = format!("{solve} WITH SENSITIVITY TO K\n{solve}\nPRINT DERIVATIVE(X(1), K)");
    assert!(run("-", &again).err.contains("WITH SENSITIVITY TO K"));
}

#[test]
fn what_is_not_computed_is_refused() {
    let refuses =
        |system: &str, piece: &str| fails(&format!("K = 1\nSOLVE {system} FOR T=0 TO 3 WITH SENSITIVITY TO K"), piece);
    refuses("X' = -K*X(T - 1), INITIAL X=1", "with delays");
    refuses("X'' = K, BOUNDARY X(0)=0, X(3)=0", "with BOUNDARY");
    refuses("X'**3 + X' = K*X, INITIAL X=1", "not linear");
    refuses("X' = Y, X + Y**3 + Y = K, INITIAL X=1", "algebraic unknowns");
    refuses("X' = -K*SIGN(X), INITIAL X=1", "slides");
    refuses("K' = 1, INITIAL K=1", "no parameter");
    prints(
        "SENSITIVITY = 2\nSOLVE X' = SENSITIVITY, INITIAL X=0 FOR T=0 TO 1 WITH SENSITIVITY TO SENSITIVITY\nPRINT ROUND(DERIVATIVE(X(1), SENSITIVITY))",
        "1",
    );
}

#[test]
fn a_table_of_steps_is_a_switch_and_a_workspace_keeps_the_result() {
    // X(4) is the area under F up to 4 - LAG, where F is 1.
    let folder = Folder::with(&[("f.csv", "t,f\n-1,0\n1,5\n2,1\n9,1\n")]);
    let solve = "READ F FROM \"f.csv\" AS STEPS\nLAG = .3\nSOLVE X' = F(T - LAG), INITIAL X=0 FOR T=0 TO 4 WITH SENSITIVITY TO LAG";
    folder.run("--workspace w.db -", solve).prints("");
    folder.run("--workspace w.db -", "PRINT ROUND(1000*DERIVATIVE(X(4), LAG))").prints("-1000");
}
