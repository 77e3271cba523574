//! PRINT, PLOT and WRITE.

use crate::support::*;

#[test]
fn the_default_format() {
    prints(
        "PRINT 2/3, -1234.56, .01, .0099, 99999.7, 1E14, 1E15, -1E-100",
        "0.66667 -1234.6 0.010000 9.900000E-03 9.999970E+04 100000000000000 1.000000E+15 -1.000000E-100",
    );
    prints("PRECISION = 1E-7\nPRINT PI\nPRINT 30 DIGITS\nPRINT .1", "3.1415927 0.10000000000000001");
    assert_eq!(
        output("PRINT \" a\"\nSKIP\nSKIP 2.9 LINES\nEJECT\nPRINT 1, -22"),
        format!(" a\n\n\n\n\u{c}{:>13} {:>13}\n", 1, -22)
    );
}

#[test]
fn forms() {
    let cases = [
        (".5, -.5, -.004, 2.5, 9.96", "_.__|_.__|__.__|__|_._", "0.50|-.50| 0.00| 3|***"),
        (
            "1234.5, -.001, 7, -7, 1E100",
            "..........|.......|......|......|..........",
            " 1.235E 03|-1.E-03|7.E 00|******| 1.00E 100",
        ),
        ("1<2, 1>2, \"ab\"", "_____|_|____|", "TRUE |F|ab  |"),
        ("1, 2, 3", "a... _ b _ c", "a... 1 b 2 c\na... 3 b "),
    ];
    cases.iter().for_each(|(values, form, line)| {
        assert_eq!(output(&format!("PRINT {values} IN FORM \"{form}\"")), format!("{line}\n"))
    });
}

#[test]
fn plots_are_numbered_sized_and_keep_text_as_text() {
    let folder = Folder::with(&[(
        "job.rel",
        "TITLE IS \"<b>&\"\nPLOT X, -X FOR X=0 TO 1\nPLOT K*X VS X**2 FOR X=0 TO 1 FOR K=1 TO 2",
    )]);
    folder.run("--plot both --out here job.rel", "").prints("");
    let (svg, png) = (folder.read("here/job-1.svg"), std::fs::read(folder.path("here/job-3.png")).unwrap());
    assert!(
        svg.contains("&lt;b&gt;&amp;")
            && svg.contains("\n-X\n")
            && svg.contains("\n−0.5\n")
            && svg.matches("<path fill=\"none\"").count() == 4,
        "{svg}"
    );
    assert_eq!(png[16..24], [1500_u32.to_be_bytes(), 1000_u32.to_be_bytes()].concat());
}

#[test]
fn awkward_curves_plot_and_long_ones_stay_small() {
    let folder = Folder::with(&[]);
    let curves = [
        "0",
        "1E308*X",
        "1E-320*X",
        "1 + 1E-15*X",
        "1E9 + X",
        "SIN(1E5*X) FOR X=0 TO 1 BY 2E-6 #",
        "SIN(301*X) VS SIN(307*X) FOR X=0 TO 40 BY 1E-4 #",
    ];
    for (curve, setting) in curves
        .iter()
        .map(|curve| (curve, ""))
        .chain([(&curves[1], "VERTICAL RANGE IS -1 TO 1"), (&curves[1], "VERTICAL SCALE IS LOG")])
    {
        folder.run("--plot svg -", &format!("{setting}\nPLOT {curve} FOR X=-1 TO 1")).prints("");
        let svg = folder.read("stdin-1.svg");
        assert!(svg.len() < 2_000_000 && svg.contains("<path") && !svg.contains("NaN"), "{curve}");
    }
}

#[test]
fn write_gives_every_digit_and_a_header_that_stays_text() {
    let folder = Folder::with(&[]);
    folder.run("-", "A := ARRAY <1,2>\nWRITE -X, X/3, A, \"=1\" TO \"sub/out.csv\" IF X>0 FOR X=0 TO 1").prints("");
    let written = "'-X,X/3,\"A<1,1>\",\"A<1,2>\",\"\"\"=1\"\"\"\n-1,0.3333333333333333,0,0,'=1\n";
    assert_eq!(folder.read("sub/out.csv"), written);
    folder.run("-", "WRITE 1/X TO \"sub/out.csv\" FOR X=-1 TO 1").fails("division by zero");
    assert_eq!((folder.read("sub/out.csv").as_str(), folder.path("sub").read_dir().unwrap().count()), (written, 1));
}

#[cfg(unix)]
#[test]
fn nothing_is_written_outside_the_output_folder() {
    let folder = Folder::with(&[("out/keep", "")]);
    std::os::unix::fs::symlink("..", folder.path("out/link")).unwrap();
    for name in ["../x.csv", "link/x.csv", "a/../../x.csv", folder.path("x.csv").to_str().unwrap()] {
        folder.run("--out out -", &format!("WRITE 1 TO \"{name}\"")).fails("output folder");
    }
    assert!(!folder.path("x.csv").exists());
}

#[test]
fn an_if_clause_picks_among_the_points_of_a_table() {
    let solve = "SOLVE X'=1, INITIAL X=0 FOR T=0 TO 4 BY 1";
    prints(&format!("{solve}\nPRINT T, ROUND(X(T)) IF T < 4 IF X(T) > 1.5 FOR ALL T"), "2 2 3 3");
    prints(&format!("{solve}\nPRINT T IF X(T) > 3.5 FOR ALL T FOR K=1 TO 2"), "4 4");
    fails(&format!("{solve}\nPRINT X(T) FOR K=1 TO 2 FOR ALL T"), "before any other FOR");
}

#[test]
fn a_line_breaks_where_points_are_left_out() {
    let lines = |clauses: &str| {
        let folder = Folder::with(&[]);
        let solve = "SOLVE X' = COS(T), INITIAL X=0 FOR T=0 TO 10";
        folder.run("-", &format!("{solve}\nPLOT X(T) INTO \"p.svg\" {clauses}")).prints("");
        let picture = folder.read("p.svg");
        picture.rsplit(" d=").next().unwrap().split('"').nth(1).unwrap().matches(['m', 'M']).count()
    };
    assert_eq!(lines("IF X(T) > .5 FOR ALL T"), 2);
    assert_eq!(lines("IF X(T) > .5 FOR T=0 TO 10"), 2);
    assert_eq!(lines("IF T MOD 2 = 0 FOR T=0 TO 10 BY 1"), 1);
}

#[test]
fn a_loop_that_replaces_its_own_file_is_warned_of() {
    let warning = run("-", "PLOT K*T INTO \"k.svg\" FOR T=0 TO 1 FOR K=1 TO 3").err;
    assert_eq!(warning.matches("only the last is kept").count(), 1, "{warning}");
    assert_eq!(
        run(
            "-",
            "FOR K=1 TO 2 DO\nWRITE T, K TO \"k.csv\" FOR T=0 TO 1\nREAD F FROM \"k.csv\"\nEND\nWRITE 1 TO \"k.csv\""
        )
        .err
        .matches("last is kept")
        .count(),
        0
    );
}

#[cfg(target_os = "linux")]
#[test]
fn files_are_written_through_links_and_keep_their_modes() {
    let folder = Folder::with(&[("a.rel", "WRITE T TO \"a.csv\" FOR T=1 TO 2")]);
    let written = |before: &str, after: &str| folder.shell(&format!("rm -f *.csv; {before}; relmath a.rel; {after}"));
    written("umask 077; touch a.csv; chmod 664 a.csv", "stat -c %a a.csv").prints("664");
    written("umask 027", "stat -c %a a.csv").prints("640");
    written("ln -s b.csv a.csv; ln -s c.csv b.csv", "test -L a.csv; test -L b.csv; cat c.csv").prints("T 1 2");
    written("seq 100 > b.csv; ln b.csv a.csv", "cat b.csv").prints("T 1 2");
    written("mkfifo a.csv; { cat a.csv & }", "wait; test -p a.csv").prints("T 1 2");
    folder.shell("rm a.csv; mkfifo a.csv; relmath --time-limit .2 a.rel").fails("time limit");
    folder.shell("rm a.csv; ln -s a.csv a.csv; relmath a.rel").fails("cannot write");
}

#[cfg(unix)]
#[test]
fn a_link_to_a_missing_file_does_not_lead_out_of_the_output_folder() {
    let folder = Folder::with(&[("out/keep", "")]);
    std::os::unix::fs::symlink("../x.csv", folder.path("out/a.csv")).unwrap();
    std::os::unix::fs::symlink("../new", folder.path("out/sub")).unwrap();
    for name in ["a.csv", "sub/a.csv"] {
        folder.run("--out out -", &format!("WRITE 1 TO \"{name}\"")).fails("output folder");
    }
    assert!(!folder.path("x.csv").exists() && !folder.path("new").exists());
}
