//! The four sibling languages.

use crate::support::*;

/// The expected text is what GNU ode 2.6 prints.
#[test]
fn ode_prints_the_digits_of_gnu_ode() {
    run("ode", "y'=-y; y=1; print t,y,y?,y!; step 0,1,1").prints("0 1 0 0 1 0.3671474 0.004801397 0.001762821");
    run("ode -A 0.2", "y'=y\ny=\\\n1 # one\nprint y every 4\nstep 0,1\n.\nstep 0,1").prints("1 2.225528 2.718269");
    run("ode -A 0.2 -p 10", "y'=y*cos(t); y=1; print y from 1.1; step 0,1.2; print y?").prints("2.539953454e+00");
    run("ode -A 0.2 -p 10", "y'=y*cos(t); y=1; print y,y! from 1.1; step 0,1.2")
        .prints("2.539801691e+00 1.302189840e-04");
    run("ode -e 1e-3", "y'=y; y=1; step 0,1,.5").prints("0 1 0.5 1.648705 1 2.71823");
    run("ode -r 1", "y'=y; y=1; step 0,.7,.25").prints("0 1 0.25 1.284025 0.5 1.648721 0.7 2.013752");
    run("ode", "y'=1; print t from .9; step .7,1,.1").prints("0.9 1");
    run("ode -R -0.5", "y'=y; y=1; print y,t'; step 0,1").prints("1 0 1.648438 0 2.717346 0");
    run("ode -h .25 -s", "y'=y; y=1; print t; step 0,1").prints("0 0.125 0.25 0.375 0.5 0.625 0.75 0.875 1");
    run("ode -r 1", "y'=y; y=1; print t; step 0,1.9").prints("0 0.475 0.95 1.425 1.9");
    assert_eq!(run("ode -p 2 -t", "abcdefghijk'=1; step 0,0").out, " (indep)   abcdefghijk \n  0.0e+00   0.0e+00\n\n");
    assert!(
        run("ode", "k=1; y'=2*3*y; step 0,0; examine y; examine k")
            .out
            .contains("push 6\n\tpush \"y\"\n\tmultiply\n\"k\" is a dynamic")
    );
    run("ode -r 1e-3", "y'=y; y=1; print t; step 0,1").prints("0 0.25 0.5 0.75 1");
    assert_eq!(
        run("ode -E .5 -t -p 3", "y'=-2^2; step 1,0.5").out,
        " (indep)         y \n 1.00e+00  0.00e+00\n 5.00e-01 -2.00e+00\n\n"
    );
    assert!(run("ode", "y'=-a*y^2+sin(t)/4; examine y").out.ends_with("code:\tpush \"a\"\n\tnegate\n\tpush \"y\"\n\tsquare\n\tmultiply\n\tpush \"t\"\n\tsin\n\tpush 0.25\n\tmultiply\n\tadd\n"));
}

#[test]
fn ode_reads_on_after_a_fault_and_answers_at_once() {
    assert_eq!(run("ode", "x=1\nx=(\nSIN=sin(0)+2; print SIN; step 0,0").fails("<stdin>:2").out, "2\n\n");
    run("ode", "y'=a*b; step 0,1").fails("both a and b");
    assert!(!run("ode -h 0.3", "y'=y; y=1; step 0,1").fails("error limit").err.contains("schemes"));
    let after_fault = run("ode", "y'=sqrt(.6-t); step 0,1,.25\nexamine y");
    assert!(after_fault.fails("negative").out.contains("value:0.2886757\nprime:0.3162278"));
    run("ode", "y=asin(2)").fails("asin(2) is undefined");
    Folder::with(&[])
        .shell(
            "coproc relmath ode; echo 'x=7; print x; step 0,0' >&${COPROC[1]}; read -r row <&${COPROC[0]}; echo $row",
        )
        .prints("7");
}

#[test]
fn schorr_differentiates_all_27_functions() {
    let inverse = |name: &str, argument: &str| format!("{}({argument})", name.replace("arc", "a"));
    let direct = [
        "exp", "ln", "sin", "cos", "tan", "cot", "sec", "csc", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh",
        "arcsinh", "arccosh", "arctanh",
    ];
    let of_reciprocal = [
        ("arccot", "arctan"),
        ("arcsec", "arccos"),
        ("arccsc", "arcsin"),
        ("arccoth", "arctanh"),
        ("arcsech", "arccosh"),
        ("arccsch", "arcsinh"),
    ];
    let others = [("coth", "1/TANH(X)"), ("sech", "1/COSH(X)"), ("csch", "1/SINH(X)"), ("log.2.", "LOG BASE 2(X)")]
        .map(|(name, formula)| (name, formula.to_owned()));
    let all = direct
        .map(|name| (name, inverse(name, "X")))
        .into_iter()
        .chain(of_reciprocal.map(|(name, other)| (name, inverse(other, "1/X"))))
        .chain(others);
    for (name, formula) in all {
        let x = if matches!(name, "arccosh" | "arcsec" | "arccsc" | "arccoth") { 1.7 } else { 0.6 };
        let slope = run(
            "diff -",
            &format!("begin independent variable (x); dependent variable (y); begin y = {name} x end end"),
        )
        .out
        .replace("y' =", "");
        let deck = format!(
            "SECH(X) = 1/COSH(X)\nCSCH(X) = 1/SINH(X)\nCOTH(X) = 1/TANH(X)\nF(X) = {formula}\nX = {x}\nPRINT (F(X + 1E-6) - F(X - 1E-6))/2E-6 - ({})",
            slope.trim()
        );
        near(&deck, &[0.0], 1e-8);
    }
}

#[test]
fn schorr_output_is_tidy_and_reads_back() {
    let diff = |flags: &str, equation: &str| {
        Folder::with(&[]).shell(&format!("relmath diff {flags} -e \"{equation}\"")).out.trim().to_owned()
    };
    assert_eq!(diff("", "y = 1/x + sin(a*x↑2)"), "y' = -1/x^2 + 2*a*x*cos(a*x^2)");
    assert_eq!(diff("", "y = x↑.523 + 1/2x"), "y' = 0.523/x^0.477 + 1/2");
    assert_eq!(diff("--solve", "xy = 1"), "y' = -y/x");
    assert_eq!(diff("", &diff("", "y = sin cx↑2")), diff("--order 2", "y = sin(c*x^2)"));
    assert!(run("diff -e y=asin(x)", "").prints("y' = a*cos(x)").err.contains("write arcsin"));
    let program = "begin independent variable (x); dependent variable (z); constant (y, ab, a, C[1]);\nbegin z = abxy + C[1]x end\nbegin independent variable (y); begin z = xy↑2 end end end";
    run("diff -", &format!("{program} no comment here")).prints("z' = ab*y + C[1] z' = 2*x*y");
    run("diff -", &program.replace("abxy", "abq")).fails("<stdin>:2");
}

#[test]
fn modulef_functions_alone_and_in_a_deck() {
    let text = "F(A, _B) = -A**_B**2 + SIGN 3 -1 -- a remark\n * MOD(-7, 4) + MAX(1, DIM A 5, ATAN2 0 1) ;\nG(X) = X/3 ; _H(X) = X ;";
    let folder = Folder::with(&[("f.fun", text)]);
    folder.run("fun f.fun F(2,3) g(1)", "").prints("-54 0.33333334");
    folder.run("fun --double f.fun G(1)", "").prints("0.3333333333333333");
    folder.run("--workspace w.db -", "INCLUDE \"f.fun\"").prints("");
    folder.run("--workspace w.db -", "PRINT F(2, 3)").prints("-54");
    assert!(run("fun - F(1)", "F(X) = X ; F(X) = 2 ;").prints("2").err.contains("replaces an earlier F"));
    run("fun - F(1)", "F(X) = X + Y ;").fails("Y is not a parameter");
    assert!(run("fun - F(1)", &format!("{:72}+ 1", "F(X) = X ;")).prints("1").err.contains("column 72"));
}

fn model(declarations: &str, dervs: &str, wrapup: &str) -> String {
    let blocks = format!("<block><name>D</name>{dervs}</block><block><name>W</name>{wrapup}</block>");
    format!(
        "a < b & c <model><structure><name>S</name>{declarations}\n<definitions>{blocks}</definitions></structure><math><dervs>S.D</dervs><wrapup>S.W</wrapup></math></model>"
    )
}

fn define(name: &str, value: &str) -> String {
    format!("<def><name>{name}</name><val>{value}</val></def>")
}

#[test]
fn des_equations_reach_their_closed_forms() {
    let equations = "<equations><diffeq><name>A</name><integralname>A</integralname><initialval>1</initialval><dervname>dA</dervname><errorlim>1e-8</errorlim></diffeq>
        <delay><name>B</name><outputname>B</outputname><initialval>0</initialval><inputname>In</inputname><rateconstname>K</rateconstname></delay>
        <backwardeuler><name>C</name><integralname>C</integralname><initialval>0</initialval><f1name>F1</f1name><f2name>F2</f2name></backwardeuler>
        <impliciteq><name>R</name><startname>R</startname><initialval>1</initialval><endname>End</endname><errorlim>1e-9</errorlim><searchmin>0.1</searchmin></impliciteq></equations>";
    let dervs = [("dA", "- A"), ("In", "1"), ("K", "1"), ("F1", "3e9"), ("F2", "1e9")]
        .map(|(name, value)| define(name, value))
        .concat();
    let text =
        model(equations, &format!("{dervs}<implicitmath><name>R</name>{}</implicitmath>", define("End", "2 / R")), "");
    let ran = Folder::with(&[("m.des", &text)]).run("des m.des --until 1 --every 1 --print S.A,S.B,S.C,S.R", "");
    let last: Vec<f64> = ran.out.lines().last().unwrap().split_whitespace().map(|cell| cell.parse().unwrap()).collect();
    assert!(
        [1.0, (-1_f64).exp(), 1.0 - (-1_f64).exp(), 3.0, 2_f64.sqrt()]
            .iter()
            .zip(&last)
            .all(|(wanted, found)| (wanted - found).abs() < 1e-4),
        "{last:?}"
    );
    Folder::with(&[("m.des", &text.replace("2 / R", "R + 1"))])
        .run("des m.des --until 1", "")
        .fails("does not converge");
}

#[test]
fn des_timers_changes_states_and_faults() {
    let variables = "<variables><timervar><name>T</name><val>2.5</val><state>DOWN</state></timervar><parm><name>P</name><val>0</val></parm><var><name>V</name></var></variables>";
    let wrapup = format!(
        "<onjustchanged><name>P</name>{}</onjustchanged><ontimedout><name>T</name><copy><from>System.X</from><to>V</to></copy><stop/></ontimedout>",
        define("V", "7")
    );
    let folder = Folder::with(&[
        ("m.des", &model(variables, "<if><test>P GT 5</test><true><call>Nowhere</call></true></if>", &wrapup)),
        ("s.ics", "<ics><var><name>S.V</name><val>4</val></var></ics>"),
    ]);
    let des = |flags: &str| folder.run(&format!("des m.des --until 9 --every 2 --print S.V {flags}"), "");
    des("").prints("System.X S.V 0 UNKNOWN 2 UNKNOWN 2.5000000 2.5000000");
    des("--set S.P=1 --csv m.csv").prints("System.X S.V 0 7 2 7 2.5000000 2.5000000");
    assert_eq!(folder.read("m.csv"), "System.X,S.V\n0,7\n2,7\n2.5,2.5\n");
    des("--state s.ics").prints("System.X S.V 0 4 2 4 2.5000000 2.5000000");
    des("--set S.P=6").fails("error: no block is named Nowhere");
    des("--set S.Q=6").fails("did you mean");
    for (text, piece) in [
        (model("", "<call>D</call>", ""), "recursive"),
        ("<?include m.des ?>".to_owned(), "includes itself"),
        ("<?include ..\\x ?>".to_owned(), "not below"),
        ("<?include x ?>".to_owned(), "no file"),
    ] {
        Folder::with(&[("m.des", &text)]).run("des m.des --until 1", "").fails(piece);
    }
}

#[test]
fn des_blocks_may_change_parameters_but_not_the_clock() {
    let declarations = "<variables><parm><name>K</name><val>1</val></parm><var><name>A</name></var></variables>
        <equations><diffeq><name>Y</name><integralname>Y</integralname><dervname>dY</dervname></diffeq></equations>";
    let des = |wrapup: &str| {
        let parms = format!("<block><name>P</name>{}</block></definitions>", define("A", "K * 2"));
        let text = model(declarations, &define("dY", "1"), wrapup).replace("</definitions>", &parms);
        Folder::with(&[("m.des", &text.replace("<math>", "<math><parms>S.P</parms>"))])
            .run("des m.des --set System.X=-3 --until -1 --every 1 --print S.A,S.Y", "")
    };
    des(&define("K", "System.X")).prints("System.X S.A S.Y -3 -6 0 -2 -4 1 -1 -2 2");
    des(&define("System.X", "-3")).fails("System.X is changed by a block");
}

#[test]
fn ode_steps_over_stairs_and_minds_unset_names() {
    for (scheme, stairs, end) in [("-R", "floor", "2 2"), ("-A", "floor", "2 2"), ("-R", "ceil", "2 4")] {
        run(&format!("ode {scheme}"), &format!("y'={stairs}(t); y=1; print t,y from 2; step 0,2")).prints(end);
    }
    run("ode", "k=2*rate; y'=-k*y; y=1; print t,y; step 0,1,0.5").fails("both rate and t");
}

#[test]
fn schorr_keeps_constants_as_they_are() {
    run("diff -e y=x[0]x", "").prints("y' = x[0]");
    run("diff -e y=x*arccos(0)", "").prints("y' = arccos(0)");
}

#[test]
fn an_included_function_may_not_hide_one_that_another_needs() {
    let folder = Folder::with(&[("f.fun", "ROUND(X) = AINT X ; F(X) = NINT X ;")]);
    folder.run("-", "INCLUDE \"f.fun\"").fails("would hide the ROUND");
}

#[test]
fn des_rejected_steps_and_unset_slopes() {
    let declarations = "<variables><var><name>On</name><val>0</val></var><var><name>N</name><val>0</val></var></variables><equations>
        <diffeq><name>Y</name><integralname>Y</integralname><dervname>F</dervname><errorlim>.001</errorlim></diffeq>
        <backwardeuler><name>B</name><integralname>B</integralname><initialval>5</initialval><f1name>G</f1name><f2name>L</f2name><dervname>dB</dervname></backwardeuler></equations>";
    let dervs = format!(
        "{}<if><test>On</test><true>{}</true></if><onjustchanged><name>On</name>{}</onjustchanged>",
        define("On", "System.X GT 1"),
        define("F", "1"),
        define("N", "N + 1")
    );
    let ran = Folder::with(&[("m.des", &model(declarations, &dervs, ""))])
        .run("des m.des --until 100 --every 50 --print S.Y,S.N,S.B", "");
    let last: Vec<f64> = ran.out.lines().last().unwrap().split_whitespace().map(|word| word.parse().unwrap()).collect();
    assert!((last[1] - 99.0).abs() < 0.01 && last[2..] == [1.0, 5.0], "{last:?}");
}

#[test]
fn ode_takes_signed_steps_and_lower_bounds_of_zero() {
    let program = "y'=y; y=1; step 0,1";
    for step in ["-.5", "-5e-1", "-0.5", "+.5"] {
        run(&format!("ode -E {step}"), program).prints("0 1 0.5 1.5 1 2.25");
    }
    for bounds in ["-r 1e-3 0", "-e 1e-3 0", "-r 1e-3 -1e-9", "-h 0", "-h 0 .1", "-A -r 1e-4 0"] {
        let ran = run(&format!("ode {bounds}"), program);
        let last: f64 = ran.out.split_whitespace().last().expect(&ran.err).parse().unwrap();
        assert!((last - std::f64::consts::E).abs() < 1e-2, "{bounds}: {last}");
    }
    for wrong in ["-E 0", "-r 0", "-h 0 0"] {
        assert_eq!(run(&format!("ode {wrong}"), "").status, 2);
    }
}

#[test]
fn des_reads_a_tag_with_attributes_as_a_tag() {
    let variables = "<variables>If a <b and c> d, see <img src=\"a.png\">.
        <var units=\"ml/min\"\n note='a > b'><name lang=en>V</name><val>3</val></var></variables>";
    let folder = Folder::with(&[("m.des", &model(variables, "", "<stop reason=\"done\"/>"))]);
    let ran = folder.run("des m.des --until 2 --every 1 --print S.V", "");
    assert!(ran.prints("System.X S.V 0 3").err.contains("the attributes of this <var> are ignored"));
}

#[test]
fn des_shows_logical_variables_as_words() {
    let variables = "<variables><parm><name>On</name><val>TRUE</val></parm><var><name>Late</name></var>
        <var><name>Copy</name></var><var><name>Count</name></var></variables>";
    let dervs = [define("Late", "System.X GT 0.5"), define("Copy", "( Late )"), define("Count", "Late + 0")].concat();
    let folder = Folder::with(&[("m.des", &model(variables, &dervs, ""))]);
    folder
        .run("des m.des --until 1 --every 1 --print S.On,S.Late,S.Copy,S.Count --csv m.csv", "")
        .prints("System.X S.On S.Late S.Copy S.Count 0 TRUE FALSE FALSE 0 1 TRUE TRUE TRUE 1");
    assert!(folder.read("m.csv").ends_with("\n1,TRUE,TRUE,TRUE,1\n"));
    run("des -e TRUE", "").prints("TRUE");
}
