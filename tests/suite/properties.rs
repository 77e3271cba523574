//! Seeded property tests of the whole product. Those of the optimiser are in `src/engine/audit`.

use crate::procedures::both_ways;
use crate::support::*;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

fn config(cases: u32) -> Config {
    let cases = if std::env::var_os("PROPTEST_CASES").is_some() { Config::default().cases } else { cases };
    Config { cases, rng_seed: RngSeed::Fixed(1973), failure_persistence: None, ..Config::default() }
}

/// A formula in X that is finite and smooth almost everywhere.
fn formula() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![Just("X".to_owned()), (1..40).prop_map(|tenths| format!("{}", f64::from(tenths) / 10.0))];
    // The small letters stand for operands.
    let shapes = [
        "(a + b)",
        "(a - b)",
        "(a*b/4)",
        "(a/(1 + b**2))",
        "SIN(a)",
        "ATAN(2 + b**2, a)",
        "SQRT(1 + a**2)",
        "(2 + COS(a))**TANH(b)",
        "|a + .0137|",
        "MAX(a, b + .0113)",
        "MIN(a, b - .0171)",
        "(a IF b > .7319, ELSE -a)",
        "(SUM FOR I=1 TO 3 (a/I))",
        "(PROD FOR I=1 TO 2 (COS(I*a)))",
        "(MAX FOR I=1 TO 3 (I*SIN(a + I)))",
        "POWER(TANH(a), 3)",
    ];
    leaf.prop_recursive(4, 20, 2, move |inner| {
        (select(shapes.to_vec()), inner.clone(), inner).prop_map(|(shape, a, b)| {
            let mut text = String::new();
            for character in shape.chars() {
                match character {
                    'a' => text += &format!("({a})"),
                    'b' => text += &format!("({b})"),
                    other => text.push(other),
                }
            }
            text
        })
    })
}

const POWER: &str = "POWER(Y, K) = 1 IF K=0, ELSE Y*POWER(Y, K-1)\n";

/// Valid text with pieces dropped, doubled and replaced.
fn mangled(texts: Vec<String>) -> impl Strategy<Value = Vec<u8>> {
    (select(texts), prop::collection::vec((any::<usize>(), any::<usize>(), 0..12_usize, any::<u8>(), 0..4), 1..5))
        .prop_map(|(text, edits)| {
            edits.into_iter().fold(text.into_bytes(), |mut bytes, (at, from, length, byte, kind)| {
                let [at, from] = [at, from].map(|place| place % (bytes.len() + 1));
                let piece = bytes[from..bytes.len().min(from + length)].to_vec();
                let (removed, added) = match kind {
                    0 => (length, Vec::new()),
                    1 => (0, piece),
                    2 => (length, piece),
                    _ => (1, vec![byte]),
                };
                bytes.splice(at..bytes.len().min(at + removed), added);
                bytes
            })
        })
}

fn texts(extensions: &[&str]) -> Vec<String> {
    let files = [files_in("samples"), files_in("tests/failing")]
        .concat()
        .into_iter()
        .filter(|file| extensions.iter().any(|wanted| file.extension().unwrap() == *wanted));
    files.map(|file| std::fs::read_to_string(file).unwrap()).collect()
}

/// Runs a command on a file, and demands an orderly end.
fn survives(command: &str, bytes: &[u8], input: &str) -> Result<(), TestCaseError> {
    let folder = Folder::with(&[]);
    folder.write("input", bytes);
    let ran = folder.run(command, input);
    prop_assert!(
        ran.status == 0 || ran.status == 1 && ran.err.contains("error"),
        "{}\n{}",
        String::from_utf8_lossy(bytes),
        ran.err
    );
    Ok(())
}

proptest! {
    #![proptest_config(config(120))]

    #[test]
    fn no_bytes_upset_the_reader(bytes in prop::collection::vec(any::<u8>(), 0..300), form in select(vec!["--free", "--cards"])) {
        survives(&format!("check {form} input"), &bytes, "")?;
    }

    #[test]
    fn no_mangled_deck_panics(bytes in mangled(texts(&["rel", "deck"]))) {
        survives("--plot svg --time-limit .3 input", &bytes, "")?;
    }

    #[test]
    fn no_mangled_spreadsheet_panics(bytes in mangled(vec!["Title\n\"t\";F (m);g\n0;1,5;2\n1;\"2\";3\n2;4;5\n".to_owned(), "0,1\n1,2\n".to_owned()])) {
        survives("-", &bytes, "READ F FROM \"input\"\nPRINT F(T) FOR ALL T")?;
    }

    #[test]
    fn no_mangled_ode_program_panics(bytes in mangled(vec!["y' = -y^2 + sin(t)/3; y = 1\nprint t, y', y? every 2 from .1\nexamine y\n".to_owned()])) {
        survives("ode -f input", &bytes, "step 0, 1, .25")?;
    }

    #[test]
    fn no_mangled_schorr_program_panics(bytes in mangled(texts(&["diff"]))) {
        survives("diff --solve --order 2 input", &bytes, "")?;
    }

    #[test]
    fn no_mangled_modulef_file_panics(bytes in mangled(texts(&["fun"]))) {
        survives("fun input RAMP(3,2)", &bytes, "")?;
    }

    #[test]
    fn no_mangled_model_panics(bytes in mangled(texts(&["DES"]))) {
        survives("des input --until 5 --time-limit 1", &bytes, "")?;
    }

    #[test]
    fn derivatives_agree_with_differences(body in formula(), x in 0.1..2.0_f64) {
        let found = numbers(&format!("{POWER}F(X) = {body}\nX = {x}\nPRINT F'(X), DERIVATIVE(F(X), X), (F(X + 1E-6) - F(X - 1E-6))/2E-6"));
        prop_assert!(found[1..].iter().all(|other| (found[0] - other).abs() < 1e-5 * (1.0 + found[0].abs())), "{body}: {found:?}");
    }

    /// Equations always run as machine code, and a short PRINT is always interpreted.
    #[test]
    fn formulas_agree_between_interpreter_and_machine_code(body in formula(), size in select(vec![1, 21])) {
        let solve = format!("U := ARRAY FUNCTION <{size}>\nSOLVE U<J>' = F(U<J>) FOR J=1 TO {size}, INITIAL U<J> = J/9 FOR J=1 TO {size} FOR T=0 TO 0");
        let found = numbers(&format!("{POWER}F(X) = {body}\n{solve}\nPRINT U<J>'(0), F(J/9) FOR J=1 TO {size}"));
        prop_assert!(found.chunks(2).all(|pair| (pair[0] - pair[1]).abs() < 1e-11 * (1.0 + pair[0].abs())), "{body}: {found:?}");
    }
}

proptest! {
    #![proptest_config(config(40))]

    #[test]
    fn procedures_agree_between_interpreter_and_machine_code(first in formula(), second in formula(), size in select(vec![2, 15, 70])) {
        let method = format!(
            "{POWER}F(X) = {first}\nG(X) = {second}\nBEGIN M\nP = DF(T<N> + H/2, Z<N> + H*SIN(F(Z'<N>)))\nE = MAX(|P|)\n\
             IF G(E) > 1 THEN Q = P/(1 + E)\nELSE Q = Z'<N>\nZ<N+1> = Z<N> + H*(Q + COS(G(P)))\nEND M"
        );
        let job = format!("U := ARRAY FUNCTION <{size}>\nSOLVE U<J>' = SIN(T - U<J>) FOR J=1 TO {size}, INITIAL U<J> = 1/J FOR J=1 TO {size} FOR T=0 TO 1 BY .125\nPRINT U(1)");
        prop_assert_eq!(both_ways(&method, &job).len(), size);
    }
}

#[test]
fn every_function_has_the_derivative_that_differences_give() {
    use relmath_runtime::functions::Function;
    for (function, name) in Function::ALL.iter().filter_map(|function| Some((function, function.names().first()?))) {
        for which in 0..function.arity() {
            let mut arguments = ["1.3", ".7", ".4"][3 - function.arity()..].to_vec();
            let x = std::mem::replace(&mut arguments[which], if *name == "ACOSH" { "1 + X" } else { "X" });
            near(
                &format!(
                    "F(X) = {name}({})\nPRINT F'({x}) - (F({x} + 1E-6) - F({x} - 1E-6))/2E-6",
                    arguments.join(", ")
                ),
                &[0.0],
                1e-6,
            );
        }
    }
}

/// The expected values are from mpmath, at 40 digits.
#[test]
fn incomplete_functions_keep_their_derivatives_at_large_parameters() {
    let cases = [
        ("IGAMMA(200, X)", "F'(210)", 2.108335920179e-02),
        ("IGAMMA(1E8, X)", "F'(1E8 + 5000)", 3.520491908983e-05),
        ("IGAMMA(200, X)", "F''(210)", -1.104366434379e-03),
        ("IGAMMA(X, 1E8 + 5000)", "F'(1E8)", -3.520579925681e-05),
        ("IBETA(3000, 5000, X)", "F'(.375)", 7.370291056496e+01),
        ("IBETA(3E9, 5E9, X)", "F'(.375)", 7.370541855138e+04),
        ("IBETA(300, 500, X)", "F''(.25)", 8.960428214295e-10),
        ("IBETA(X, 5E6, .375)", "F'(3E6)", -1.820914166058e-04),
    ];
    for (function, derivative, expected) in cases {
        near(&format!("F(X) = {function}\nPRINT {derivative}/({expected:E})"), &[1.0], 1e-8);
    }
}

#[test]
fn incomplete_functions_have_derivatives_at_the_ends_of_their_range() {
    let at_ends = |function: &str, ends: &str, expected: &[f64]| {
        near(&format!("F(X) = {function}\nPRINT F'(X), F''(X) FOR X={ends}"), expected, 1e-13);
    };
    at_ends("IGAMMA(1, X)", "0 TO 0", &[1.0, -1.0]);
    at_ends("IGAMMA(2, X)", "0 TO 0", &[0.0, 1.0]);
    at_ends("IGAMMA(3, X)", "0 TO 0", &[0.0, 0.0]);
    // These are 1 - (1 - X)**3 and 4*X**3 - 3*X**4.
    at_ends("IBETA(1, 3, X)", "0 TO 1", &[3.0, -6.0, 0.0, 0.0]);
    at_ends("IBETA(3, 2, X)", "0 TO 1", &[0.0, 0.0, 0.0, -12.0]);
}
