//! `--report`, and the pieces that the library hands out.

use crate::support::*;
use relmath::Piece;

/// Checks that these stand in the page in this order.
#[track_caller]
fn in_order(page: &str, pieces: &[&str]) {
    let mut rest = page;
    for piece in pieces {
        rest = rest.split_once(piece).unwrap_or_else(|| panic!("{piece} is missing or out of order")).1;
    }
}

#[test]
fn a_report_has_the_deck_and_all_that_came_of_it_in_order() {
    let deck = "PRINT 6*7\nPLOT X FOR X=0 TO 1\nPRINT 6*8\nWRITE 1 TO \"one.csv\"\nPRINT 1/0\nPRINT 6*9\n";
    let folder = Folder::with(&[("job.rel", deck)]);
    let ran = folder.run("--report pages/job.html --plot both job.rel", "");
    assert_eq!(words(&ran.fails("division by zero").out), "42 48");
    let page = folder.read("pages/job.html");
    let listed = r#"data-line="6"></span>PRINT 6*9"#;
    in_order(&page, &["The job failed", listed, " 42\n", "data:image/", " 48\n", "one.csv", "division by zero"]);
    assert_eq!(page.matches("<img").count(), 1);
    assert!(!page.contains(" 54\n"));
}

#[test]
fn a_users_text_stays_text() {
    let deck = "# </pre><b>\nPRINT \"<b>&amp;\"\nPLOT X INTO \"<b>\"\"'.svg\" FOR X=0 TO 1\nWRITE 1 TO \"<b>.csv\"\nREAD F FROM \"<b>\"\n";
    let folder = Folder::with(&[("<b>.rel", deck)]);
    folder.run("--report r.html <b>.rel <b>missing.rel", "").fails("cannot read");
    let page = folder.read("r.html");
    assert!(!page.contains("<b>"));
    in_order(&page, &["&lt;b&gt;missing.rel", "&lt;b&gt;&amp;amp;", "alt=\"The plot &lt;b&gt;&quot;&apos;.svg\""]);
}

#[test]
fn a_sweep_has_an_index_and_the_same_page_on_any_number_of_cores() {
    let folder = Folder::with(&[("job.rel", "K = 1\nPRINT 120/K\n")]);
    folder.run("--report one.html --jobs 1 --sweep K=-1:2:1 job.rel", "").fails("K=0");
    folder.run("--report three.html --jobs 3 --sweep K=-1:2:1 job.rel", "").fails("K=0");
    let page = folder.read("one.html");
    assert_eq!(page, folder.read("three.html"));
    in_order(
        &page,
        &["<th>K</th>", "href=\"#job-2\"", "<td>0</td><td class=\"failed\">", "id=\"job-4\">Job 4: K=2", " 60\n"],
    );
}

#[test]
fn a_flood_of_output_keeps_its_ends() {
    let folder = Folder::with(&[]);
    let ran = folder.run("--report r.html -", "PRINT I FOR I=1 TO 200000\nPRINT \"last\"\n");
    assert_eq!(ran.out.lines().count(), 200_001);
    let page = folder.read("r.html");
    let output = page.split_once("class=\"output\">\n").unwrap().1.split_once("</pre>").unwrap().0;
    let cut: usize = output.split_once('[').unwrap().1.split(' ').next().unwrap().parse().unwrap();
    assert_eq!(output.lines().count() - 1 + cut, 200_001);
    assert!(page.len() < 600_000 && output.ends_with("last\n"));
}

#[test]
fn a_report_that_cannot_be_saved_is_refused_before_the_run() {
    let folder = Folder::with(&[("job.rel", "PRINT 1\n"), ("taken.html/file", "")]);
    assert_eq!(folder.run("--report job.rel", "").status, 2);
    assert_eq!(folder.read("job.rel"), "PRINT 1\n");
    assert_eq!(folder.run("--report taken.html job.rel", "").fails("cannot write taken.html").out, "");
}

#[test]
fn the_library_gives_the_pieces_in_order() {
    let deck = "PRINT 1\nPRINT 2\nSOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 1 BY 1\nA = Y(.3)\nPRINT 3\nPRINT 1/0";
    let failure = relmath::run(deck).unwrap_err();
    let [Piece::Output(first), Piece::Note(_), Piece::Output(second), Piece::Error(error)] = failure.pieces() else {
        panic!("{:?}", failure.pieces());
    };
    assert_eq!([words(first), words(second)], ["1 2", "3"]);
    assert_eq!(*error, failure.to_string()[failure.to_string().find("error:").unwrap()..]);
}
