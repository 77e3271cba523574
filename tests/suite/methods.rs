//! The built-in methods: their orders, their accuracy, and how much work they do.

use crate::support::*;

#[test]
fn examine_finds_the_published_orders_and_limits() {
    for (name, order) in
        [("EULER", 1), ("RK4", 4), ("STANDARD", 4), ("TSIT5", 5), ("RODAS5P", 5), ("DOP853", 8), ("VERN9", 9)]
    {
        assert_eq!(output(&format!("EXAMINE {name}")).lines().next().unwrap(), format!("ORDER {order}"), "{name}");
    }
    prints("EXAMINE RK4", "ORDER 4 EVALUATIONS PER STEP 4 STABILITY LIMIT -2.785");
    let multi_step = |formula: &str| format!("{ROLES}BEGIN M\nMULTI-STEP:\nZ<N+1> = {formula}\nEND M\nEXAMINE M");
    prints(&multi_step("Z<N> + H/2*(3*Z'<N> - Z'<N-1>)"), "ORDER 2 EVALUATIONS PER STEP 1 STABILITY LIMIT -1");
    prints(&multi_step("Z<N-1> + 2*H*Z'<N>"), "ORDER 2 EVALUATIONS PER STEP 1 STABILITY LIMIT 0");
    assert!(output(&multi_step("5*Z<N-1> - 4*Z<N> + H*(4*Z'<N> + 2*Z'<N-1>)")).starts_with("ORDER 0"));
}

#[test]
fn saved_points_between_steps_are_accurate() {
    for (name, rate) in
        [("TSIT5", 1.0), ("DOP853", 1.0), ("VERN9", 1.0), ("RODAS5P", 1.0), ("RODAS5P", 1e7), ("AUTOMATIC", 1e7)]
    {
        near(
            &format!(
                "USE {name}\nSOLVE Y' = {rate}*(2 + COS(T) - Y) - SIN(T), INITIAL Y=3 FOR T=0 TO 9 BY .01, PRECISION=1E-9\nPRINT MAX FOR T=0 TO 9 BY .01 (|Y(T) - 2 - COS(T)|)"
            ),
            &[0.0],
            3e-8,
        );
    }
}

/// The reference values were computed by independent solvers; the bounds on work are a quarter above today's.
#[test]
fn the_benchmark_problems_stay_accurate_and_cheap() {
    let known = std::fs::read_to_string(project("tests/benchmark/decks/final_values.json")).unwrap();
    for (name, most_evaluations) in [
        ("lorenz", 5600.0),
        ("pleiades", 4000.0),
        ("robertson", 3600.0),
        ("hires", 17000.0),
        ("vanderpol", 42000.0),
        ("brusselator", 4400.0),
    ] {
        let ran = run(
            "--stats --set TOL=1E-9 -",
            &std::fs::read_to_string(project(&format!("tests/benchmark/decks/{name}.rel"))).unwrap(),
        );
        let list = known.split(&format!("\"{name}\"")).nth(1).unwrap().split(['[', ']']).nth(1).unwrap();
        let expected: Vec<f64> = list.split(',').map(|value| value.trim().parse().unwrap()).collect();
        let found: Vec<f64> = ran.out.split_whitespace().map(|value| value.parse().unwrap()).collect();
        assert!(
            found.len() == expected.len()
                && found
                    .iter()
                    .zip(expected)
                    .all(|(found, wanted)| (found - wanted).abs() < 1e-7 * wanted.abs().max(1e-3)),
            "{name}"
        );
        assert!(ran.statistic("evaluations")[0] < most_evaluations, "{name}: {}", ran.err);
    }
}

#[test]
fn a_fixed_step_does_no_needless_work() {
    let ran = run("--stats -", &std::fs::read_to_string(project("tests/benchmark/decks/own_rk4.rel")).unwrap());
    assert_eq!([ran.statistic("steps"), ran.statistic("evaluations")], [[1e6], [4e6 + 1.0]]);
    assert!(ran.err.contains("procedure=MINE mode=compiled"));
}

#[test]
fn a_heat_plate_decays_at_its_known_rate() {
    let deck = "N = 30\nU := ARRAY FUNCTION <N, N>\nAT(I, J) = U<I,J> IF 1<=I<=N AND 1<=J<=N, ELSE 0\nBEGIN PLATE\n\
        U<I,J>' = 1E3*(AT(I-1,J) + AT(I+1,J) + AT(I,J-1) + AT(I,J+1) - 4*U<I,J>) FOR I=1 TO N FOR J=1 TO N\n\
        INITIAL U<I,J> = SIN(PI*I/31)*SIN(PI*J/31) FOR I=1 TO N FOR J=1 TO N\nEND PLATE\nUSE RODAS5P\nSOLVE PLATE FOR T=0 TO .1 BY .1, PRECISION=1E-7\nPRINT U<9,9>(.1)/U<9,9>(0)";
    near(deck, &[(-400.0 * (1.0 - (std::f64::consts::PI / 31.0).cos())).exp()], 1e-6);
}

/// On a linear system, one linearly implicit step is backward Euler only if the Jacobian is exact.
#[test]
fn jacobians_are_exact_through_sums_conditions_and_recursion() {
    let long = format!("2*(U<1>/2{} - U<2>/2) + U<3>", " + U<2>/40".repeat(40));
    let sums = [
        &long,
        "SUM FOR J=1 TO 3 (U<J>)",
        "DOWN(3)",
        "U<1> + SUM FOR J=0 TO 3 (U<J> IF J>1, ELSE 0)",
        "3*MAX FOR J=1 TO 3 (U<J>)",
        "PROD FOR J=1 TO 3 (U<J>) + 2",
    ];
    for sum in sums {
        let method = format!("{ROLES}LIN := LINEAR SOLVER\nBEGIN M\nZ<N+1> = Z<N> + LIN(H, H*Z'<N>)\nEND M\nUSE M\n");
        near(
            &format!(
                "{method}U := ARRAY FUNCTION <3>\nDOWN(K) = 0 IF K=0, ELSE U<K> + DOWN(K-1)\nSOLVE U<I>' = -({sum}) FOR I=1 TO 3, INITIAL U=1 FOR T=0 TO 1 BY 1\nPRINT U(1)"
            ),
            &[0.25; 3],
            1e-14,
        );
    }
    near("F(X) = X*SQRT(X**2)\nG(X) = X**K\nK = 1\nPRINT F'(0), G'(0), DERIVATIVE(0**K, K)", &[0.0, 1.0, 0.0], 0.0);
}

#[test]
fn standard_hands_over_only_when_it_was_not_asked_for() {
    let stiff = "SOLVE Y' = 1E8*(1 - Y), INITIAL Y=0 FOR T=0 TO 1\nPRINT ROUND(1E3*Y(1))";
    assert!(run("--use classic -", stiff).prints("1000").err.contains("AUTOMATIC takes over"));
    run("--use standard -", stiff).fails("smaller than 1/1024");
}

#[test]
fn the_end_and_the_maximum_step_are_respected() {
    near(
        "USE AUTOMATIC\nSOLVE Y' = SQRT(.3 - T), INITIAL Y=0 FOR T=0 TO .3 BY .1, PRECISION=1E-9\nPRINT Y(.3)",
        &[0.3_f64.powf(1.5) / 1.5],
        1e-7,
    );
    assert!(
        run("--stats -", "SOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 10 BY 10 WITH MAXIMUM STEP=.01").statistic("steps")[0]
            >= 1000.0
    );
    near(
        "SOLVE Y'=-Y, INITIAL Y=1 FOR T=0 TO 50, PRECISION=1E-8, ABSOLUTE PRECISION=0\nPRINT LN(Y(50))",
        &[-50.0],
        1e-7,
    );
}

#[test]
fn examine_sees_what_a_method_carries_over() {
    let limit =
        |body: &str| output(&format!("{ROLES}BEGIN M\n{body}\nEND M\nEXAMINE M")).lines().last().unwrap().to_owned();
    // The trapezoidal rule in PEC mode has the roots of x^2 - (1 + 3z/2)x + z/2, one of them -1 at z = -1.
    assert_eq!(
        limit("P = DF(T<N+1>, Z<N> + H*Z'<N>)\nZ<N+1> = Z<N> + H/2*(Z'<N> + P)\nZ'<N+1> = P"),
        "STABILITY LIMIT -1"
    );
    let milne =
        "P = Z<N-3> + 4*H/3*(2*Z'<N> - Z'<N-1> + 2*Z'<N-2>)\nZ<N+1> = Z<N-1> + H/3*(Z'<N-1> + 4*Z'<N> + DF(T<N+1>, P))";
    assert_eq!(limit(&format!("MULTI-STEP:\n{milne}")), "STABILITY LIMIT 0");
}
