//! What the author of a method can say: array literals, tableaus, a past, kept Jacobians, and second-order methods.

use crate::support::*;

const SECOND_ORDER: &str = "H := STEP SIZE\nN := STEP NUMBER\nT := INDEPENDENT VARIABLE\nS := STEP FRACTION\nQ := POSITION\nV := VELOCITY\nACC := ACCELERATION FUNCTION\nX1 := ARRAY <*>\n";

/// The pair of Bogacki and Shampine, whose last stage is the first of the next step.
const PAIR: &str = "A = [[0, 0, 0, 0], [.5, 0, 0, 0], [0, .75, 0, 0], [2/9, 1/3, 4/9, 0]]
B = [2/9, 1/3, 4/9, 0], C = [0, .5, .75, 1], D = [-5/72, 1/12, 1/9, -1/8]\nK := ARRAY <4,*>\n";

/// Systems whose vectors are short and long, each with a solution of EXP(-T*T/2) in `U<1>`.
fn decays() -> [String; 2] {
    [2, 40]
        .map(|size| format!("U := ARRAY FUNCTION <{size}>\nDECAY: U<I>' = -I*T*U<I> FOR I=1 TO {size}, INITIAL U=1\n"))
}

#[test]
fn array_literals_make_arrays() {
    prints(
        "A = [[1, 2, 3],\n [4, 5, 6]], X = 2, B = [X, X*X]\nPRINT A<2,1>, B<2>, SIZE(A), SIZE(A, 2), MAX([1, X, -3])",
        "4 4 2 3 2",
    );
    prints(
        "M = [[10*I + J FOR J=1 TO 3] FOR I=1 TO 2]\nPRINT M<1,3>, M<2,1>, SUM([K FOR K=1 TO 1000])",
        "13 21 500500",
    );
    prints("V = [1, 2]\nFOR K=1 TO 3 DO\nV = [V<2>, V<1> + V<2>]\nEND\nW = [V, V]\nPRINT W<2,1>, W<2,2>", "5 8");
    prints("F(V, I) = V<I>\nPRINT F([7, 8, 9], I) FOR I=2 TO 3", "8 9");
    let long: Vec<String> = (1..=200).map(|k| k.to_string()).collect();
    prints(&format!("L = [{}]\nPRINT SUM(L), L<137>", long.join(", ")), "20100 137");
    near(
        "U := ARRAY FUNCTION <2>\nSOLVE U<I>' = U<I> FOR I=1 TO SIZE(U), INITIAL U = [1, 2] FOR T=0 TO 1\nPRINT U<2>(1)",
        &[2.0 * 1_f64.exp()],
        1e-6,
    );
    prints("SIZE = 3\nPRINT SUM FOR I=1 TO SIZE (I)", "6");
    fails("A = [[1, 2], [3]]", "this is a row of 1 element, but the first is a row of 2 elements");
    fails("A = [1, 2]\nPRINT A[1]", "angle brackets");
    fails("PRINT 2*[1 + 2]", "group with ( and )");
    fails("A = []", "at least one element");
    fails("A = [1, 2]\nPRINT SIZE(A, 2)", "no subscript number 2");
    fails("A = [K FOR K=1 TO 1E12]", "more than the limit");
}

#[test]
fn a_tableau_takes_the_steps_and_evaluations_of_its_written_out_form() {
    let verdict = "REJECT WITH H = H/2 IF E > EPS\nACCEPT WITH H = H*MIN(2, .9*(EPS/E)**(1/3))";
    let looped = format!(
        "K<I> = DF(T<N> + C<I>*H, Z<N> + H*SUM FOR J=1 TO 4 (K<J>*A<I,J>)) FOR I=1 TO 4
        Z<N+1> = Z<N> + H*SUM FOR I=1 TO 4 (K<I>*B<I>)\nE = MAX(|H*SUM FOR I=1 TO 4 (D<I>*K<I>)|)\n{verdict}"
    );
    let written = format!(
        "P = DF(T<N> + H/2, Z<N> + H/2*Z'<N>)\nQ = DF(T<N> + .75*H, Z<N> + .75*H*P)\nZ<N+1> = Z<N> + H*(2/9*Z'<N> + P/3 + 4/9*Q)
        E = MAX(|H*(-5/72*Z'<N> + P/12 + Q/9 - Z'<N+1>/8)|)\n{verdict}"
    );
    for (system, compile) in decays().iter().flat_map(|system| [(system, ""), (system, "COMPILE M")]) {
        let [looped, written] = [&looped, &written].map(|body| {
            let solve = "USE M\nSOLVE DECAY FOR T=0 TO 1 BY 1, PRECISION=1E-8\nPRINT U<1>(1)";
            let ran = run("--stats -", &format!("{system}{ROLES}{PAIR}BEGIN M\n{body}\nEND M\n{compile}\n{solve}"));
            ran.prints("0.60653");
            [ran.statistic("steps"), ran.statistic("evaluations")]
        });
        assert_eq!(looped, written);
    }
}

#[test]
fn a_stage_is_not_reused_once_its_argument_has_changed() {
    // The second `Z<N> + H*P` is another vector than the first, so this is Heun's method.
    let body = "K<1> = Z'<N>\nP = K<1>\nK<2> = DF(T<N+1>, Z<N> + H*P)\nP = (K<1> + K<2>)/2\nZ<N+1> = Z<N> + H*P";
    near(
        &format!(
            "{ROLES}K := ARRAY <2,*>\nBEGIN M\n{body}\nEND M\nUSE M\nSOLVE Y' = Y, INITIAL Y=1 FOR T=0 TO 2 BY 1\nPRINT Y(2), Y'(2)"
        ),
        &[6.25, 6.25],
        1e-14,
    );
}

#[test]
fn a_changed_tableau_takes_effect_at_the_next_solve() {
    let solve = "SOLVE GROW FOR T=0 TO 1 BY 1\nPRINT Y(1)";
    let method = "BEGIN M\nZ<N+1> = Z<N> + H*DF(T<N>, Z<N> + H*W<1>*Z'<N>)\nEND M\nCOMPILE M\nUSE M";
    near(
        &format!("{ROLES}GROW: Y' = Y, INITIAL Y=1\nW = [0]\n{method}\nFOR I=1 TO 2 DO\n{solve}\nW<1> = .5\nEND"),
        &[2.0, 2.5],
        1e-14,
    );
}

#[test]
fn vectors_may_be_picked_as_the_code_runs() {
    // Extrapolation of Euler's method, to an order that a scalar of the procedure gives.
    let body =
        "ORDER = 6 + N MOD 2\nFOR I=1 TO ORDER DO\nP = Z<N>\nP = P + H/I*DF(T<N> + J*H/I, P) FOR J=0 TO I-1\nK<I> = P
        K<J> = K<J+1> + (K<J+1> - K<J>)/(I/J - 1) FOR J=I-1 TO 1 BY -1\nEND\nZ<N+1> = K<1>";
    for (system, compile) in decays().iter().flat_map(|system| [(system, ""), (system, "COMPILE M")]) {
        let deck = format!(
            "{system}{ROLES}K := ARRAY <7,*>\nBEGIN M\n{body}\nEND M\n{compile}\nUSE M\nSOLVE DECAY FOR T=0 TO 1 BY .05\nPRINT U<1>(1)"
        );
        near(&deck, &[(-0.5_f64).exp()], 1e-10);
        fails(&deck.replace("<7,*>", "<6,*>"), "1 to 6");
    }
    fails(
        &format!(
            "{ROLES}K := ARRAY <2,*>\nBEGIN M\nK<1> = Z<N>\nZ<N+1> = K<2>\nEND M\nUSE M\nSOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 1"
        ),
        "never been computed",
    );
}

#[test]
fn a_literal_may_list_past_times() {
    let body = "SINGLE-STEP:\nZ<N+1> = Z<N> + H\nMULTI-STEP:\nW = [T<N-J> FOR J=0 TO 1]\nZ<N+1> = Z<N> + W<1> - W<2>";
    near(
        &format!("{ROLES}BEGIN M\n{body}\nEND M\nUSE M\nSOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 4 BY 1\nPRINT Y(4)"),
        &[4.0],
        1e-14,
    );
    fails("A = [I*J FOR I=1 TO 2 FOR J=1 TO 3]", "has one FOR");
}

#[test]
fn the_equations_may_be_passed_to_a_formula() {
    let method = "EULER1(F, X, Y, STEP) = Y + STEP*F(X, Y)\nBEGIN M\nZ<N+1> = (Z<N> + EULER1(DF, T<N+1>, EULER1(DF, T<N>, Z<N>, H), H))/2\nEND M";
    prints(&format!("{ROLES}{method}\nEXAMINE M"), "ORDER 2 EVALUATIONS PER STEP 2 STABILITY LIMIT -2");
}

#[test]
fn a_free_method_drops_its_past_at_events_and_switches() {
    // Both formulas are exact for a parabola, so any error comes from a past that lies across the corner.
    let method = "BEGIN M\nSINGLE-STEP:\nZ<N+1> = Z<N> + H*DF(T<N> + H/2, Z<N>)\nACCEPT WITH H = .01\nMULTI-STEP:\nR = H/(T<N> - T<N-1>)
        Z<N+1> = Z<N> + H*((1 + R/2)*Z'<N> - R/2*Z'<N-1>)\nACCEPT WITH H = .01 + .005*SIN(7*T<N>)\nEND M\nUSE M\nG = 2";
    for system in [
        "G*T, WHEN T >= 1 THEN G = -2",
        "G*T, WHEN Y > 1 THEN G = -2",
        "2*T IF T < 1, ELSE -2*T",
        "2*T IF X < 1, ELSE -2*T",
    ] {
        let solve =
            format!("SOLVE X' = 1, Y' = {system}, INITIAL X=0, Y=0 FOR T=0 TO 2 BY 2, PRECISION=1E-10\nPRINT Y(2)");
        near(&format!("{ROLES}{method}\n{solve}"), &[-2.0], 1e-8);
    }
    fails(
        &format!("{ROLES}BEGIN M\nMULTI-STEP:\nZ<N+1> = Z<N-1>\nACCEPT WITH H = H\nEND M\nCOMPILE M"),
        "SINGLE-STEP:",
    );
    fails(
        &format!(
            "{ROLES}BEGIN M\nZ<N+1> = Z<N-1>\nACCEPT WITH H = H\nEND M\nUSE M\nSOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 1"
        ),
        "never been computed",
    );
}

#[test]
fn bdf_follows_stiff_solutions_through_events_and_backwards() {
    let error = "PRINT MAX FOR T=0 TO 9 BY .01 (|Y(T) - 2 - COS(T)|)";
    for rate in [1.0, 1e7] {
        near(
            &format!(
                "USE BDF\nSOLVE Y' = {rate}*(2 + COS(T) - Y) - SIN(T), INITIAL Y=3 FOR T=0 TO 9 BY .01, PRECISION=1E-9\n{error}"
            ),
            &[0.0],
            1e-7,
        );
    }
    near(
        "USE BDF\nSOLVE Y' = -Y, WHEN T MOD 1 = 0 THEN Y = Y + 1, INITIAL Y=0 FOR T=.5 TO 2.5, PRECISION=1E-9\nPRINT Y(2.5)",
        &[(-1.5_f64).exp() + (-0.5_f64).exp()],
        1e-7,
    );
    near(
        "USE BDF\nSOLVE Y' = Y, INITIAL Y=1 FOR T=0 TO -3 BY -1, PRECISION=1E-9\nPRINT Y(-3)",
        &[(-3.0_f64).exp()],
        1e-7,
    );
}

#[test]
fn a_jacobian_is_kept_until_it_is_renewed() {
    // With J = -2 from the start, each step of one takes 1 from Y*Y/3.
    let method = |renew: &str| {
        format!(
            "{ROLES}LIN := LINEAR SOLVER\nBEGIN M\nRENEW LIN IF {renew}\nZ<N+1> = Z<N> + LIN(H, H*Z'<N>)\nEND M\nUSE M\n"
        )
    };
    let solve = "SOLVE Y' = -Y*Y, INITIAL Y=1 FOR T=0 TO 2 BY 1\nPRINT Y(2)";
    near(&(method("N < 0") + solve), &[2.0 / 3.0 - 4.0 / 27.0], 1e-14);
    near(&(method("N > 0") + solve), &[2.0 / 3.0 - 4.0 / 21.0], 1e-14);
}

#[test]
fn second_order_methods_have_their_order_and_spare_an_evaluation() {
    for (name, order, evaluations) in [("VERLET", 2, 1.0), ("SYMPLECTIC", 8, 17.0)] {
        for size in [1, 20] {
            let error = |steps: f64| {
                let system = format!(
                    "X := ARRAY FUNCTION <{size}>\nSOLVE X<I>'' = -X<I> + 3*COS(2*T) FOR I=1 TO {size}, INITIAL X=0, X'=0"
                );
                let ran = run(
                    "--stats -",
                    &format!("USE {name}\n{system} FOR T=0 TO 8 BY 8/{steps}\nPRINT 17 DIGITS\nPRINT X<{size}>'(8)"),
                );
                assert_eq!(ran.statistic("evaluations"), [1.0 + steps * evaluations], "{name}");
                ran.out.trim().parse::<f64>().unwrap() - (2.0 * 16_f64.sin() - 8_f64.sin())
            };
            let steps = if order == 2 { 200.0 } else { 16.0 };
            assert_eq!((error(steps) / error(2.0 * steps)).log2().round(), f64::from(order), "{name}");
        }
    }
    let by_way_of_a_vector =
        "X1 = Q<N> + H*V<N> + H*H/2*V'<N>\nV<N+1> = V<N> + H/2*(V'<N> + ACC(T<N> + H, X1))\nQ<N+1> = X1";
    let ran = run(
        "--stats -",
        &format!(
            "{SECOND_ORDER}BEGIN M\n{by_way_of_a_vector}\nEND M\nUSE M\nSOLVE X'' = 6*T, INITIAL X=0, X'=0 FOR T=0 TO 2 BY 1\nPRINT X'(2), X''(2)"
        ),
    );
    assert_eq!(ran.prints("12 12").statistic("evaluations"), [3.0]);
}

#[test]
fn second_order_methods_step_freely_and_refuse_other_systems() {
    let free =
        "BEGIN M\nQ<N+1> = Q<N> + H*V<N> + H*H/2*V'<N>\nV<N+1> = V<N> + H/2*(V'<N> + V'<N+1>)\nACCEPT WITH H = .3
        DENSE:\nQ<N+S> = Q<N> + S*H*(V<N> + S*H/2*V'<N>)\nV<N+S> = V<N> + S*H*V'<N>\nEND M\nUSE M";
    near(
        &format!(
            "{SECOND_ORDER}{free}\nSOLVE Y'' = -2, WHEN Y < 0 THEN Y' = -Y', INITIAL Y=1, Y'=0 FOR T=0 TO 2.5\nPRINT Y(2.5), Y'(2.5)"
        ),
        &[0.75, -1.0],
        1e-9,
    );
    fails(
        "USE VERLET\nSOLVE X'' = -Y, Y' = X, INITIAL X=1, X'=0, Y=0 FOR T=0 TO 1",
        "the highest derivative of Y is Y'",
    );
    fails(
        "U := ARRAY FUNCTION <3>\nUSE VERLET\nSOLVE U<I>'' = -U<4-I>' FOR I=1 TO 3, INITIAL U=1, U'=0 FOR T=0 TO 1",
        "depends on U'",
    );
    fails(&format!("{SECOND_ORDER}BEGIN M\nQ<N+1> = Q<N> + H*V<N>\nEND M\nCOMPILE M"), "but no velocity");
}

#[test]
fn a_workspace_keeps_a_tableau_method() {
    let folder = Folder::with(&[]);
    let method = "BEGIN M\nK<1> = Z'<N>\nZ<N+1> = Z<N> + H*B<1>*K<1>\nEND M\nCOMPILE M";
    folder.run("--workspace w.db -", &format!("{ROLES}B = [1]\nK := ARRAY <SIZE(B) + 1,*>\n{method}")).prints("");
    folder.run("--workspace w.db -", "USE M\nSOLVE Y' = Y, INITIAL Y=1 FOR T=0 TO 2 BY 1\nPRINT Y(2)").prints("4");
}
