//! Files as people save them.

use crate::support::*;

#[test]
fn encodings_and_line_ends() {
    let (folder, text) = (Folder::with(&[]), "PRINT \"é\", 1¬=2\nPRINT 7\n");
    let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{text}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    // The same two lines in code page 037, as 80-byte records.
    let records =
        [&b"\xd7\xd9\xc9\xd5\xe3\x40\x7f\x51\x7f\x6b\x40\xf1\x5f\x7e\xf2"[..], b"\xd7\xd9\xc9\xd5\xe3\x40\xf7"];
    let variants = [
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        utf16(u16::to_be_bytes, ""),
        text.chars().map(|latin| latin as u8).collect(),
        format!("\u{feff}{}\u{1a}", text.replace('\n', "\r\n")).into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        records.iter().flat_map(|record| record.iter().copied().chain(std::iter::repeat(0x40)).take(80)).collect(),
        records.join(&0x15),
    ];
    for bytes in variants {
        folder.write("job.rel", bytes);
        folder.run("job.rel", "").prints("é TRUE 7");
    }
}

#[test]
fn cards_are_cut_joined_and_located() {
    let cards = |lines: &[&str]| {
        lines.iter().enumerate().map(|(at, line)| format!("{line:<72}SEQ{at:05}\n")).collect::<String>()
    };
    let split = format!("{:>71}X", "PRINT \"É");
    let folder =
        Folder::with(&[("a.txt", &cards(&["//JOB", &split, "T\", 2"])), ("b.deck", &cards(&[&split, "T\", OOPS"]))]);
    folder.run("a.txt", "").prints("ÉT 2");
    folder.run("b.deck", "").fails("b.deck:2:5");
    folder.run("--cards -", &split).fails("no card follows");
    folder.run("--cards -", &format!("PRINT 1{}", " + 1".repeat(30))).fails("--free");
    assert!(
        folder.run("--cards -", &format!("{}\nPRINT 1\n", "*".repeat(72))).err.contains("comment reaches column 72")
    );
    assert!(folder.run("--listing -", "PRINT 5\n").out.starts_with("    1  PRINT 5\n"));
}

#[test]
fn wrapped_lines_comments_and_pasted_text() {
    prints(
        "A = (1\n+ 2)\nB = 3 *\n* a remark\n4\n  - 5  # another\n  * an indented remark\nPRINT A, B\n  IN FORM \"_ _\"",
        "3 7",
    );
    prints("SOLVE X″ = −2×1, INITIAL X=0, X′=0\n\tFOR T=0, …, 1\nPRINT “X”,\u{a0}X(1) ≤ −.99, 1 ≠ 2", "X TRUE TRUE");
    ["X = 2\n  * 3", "X = 2\n  * 3 +\n  4", "X = 2\n  * (3 +\n 4)"]
        .iter()
        .for_each(|deck| fails(deck, "could be a comment"));
}

#[test]
fn includes_are_relative_and_may_not_circle() {
    let folder = Folder::with(&[
        ("lib/a.rel", "INCLUDE \"b.rel\""),
        ("lib/b.rel", "V := ARRAY <2>"),
        ("round.rel", "INCLUDE \"round.rel\""),
    ]);
    folder.run("-", "INCLUDE \"lib/a.rel\"\nV<1>=2\nPRINT V").prints("2 0");
    folder.run("round.rel", "").fails("includes itself");
}

#[test]
fn lines_join_after_an_open_bar_a_subscript_or_a_relation() {
    prints("V := ARRAY <2,2>\nPRINT |1\n-3|, V<1\n,2>\nIF 2 >\n1 THEN PRINT 7\nIF ^(2 < 1) THEN PRINT 8", "2 0 7 8");
    for start in ["2*Y''", "(1+1)*Y''"] {
        let system = format!("BEGIN S\n  X' = 1\n  {start}\n    - 4 = 0\n  INITIAL X=0, Y=0, Y'=0\nEND S");
        near(&format!("{system}\nSOLVE S FOR T=0 TO 3\nPRINT Y(3)"), &[9.0], 1e-12);
    }
}

#[test]
fn a_preset_hides_a_built_in_function_from_the_parser() {
    run("--set GAMMA=5 -", "PRINT SUM FOR I=1 TO GAMMA (I)").prints("15");
}

#[test]
fn a_short_ebcdic_deck_full_of_signs() {
    let folder = Folder::with(&[]);
    // X=1, then PRINT |X-3|,"!",(((((2))))), with CRLF.
    folder.write("a.rel", b"\xe7\x7e\xf1\x0d\x25\xd7\xd9\xc9\xd5\xe3\x40\x4f\xe7\x60\xf3\x4f\x6b\x7f\x5a\x7f\x6b\x4d\x4d\x4d\x4d\x4d\xf2\x5d\x5d\x5d\x5d\x5d\x0d\x25");
    folder.run("a.rel", "").prints("2 ! 2");
}
