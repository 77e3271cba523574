//! READ: files as people and programs save them.

use crate::support::{Folder, Ran};
use std::io::Write;

fn run(file: &str, deck: &str) -> Ran {
    Folder::with(&[("d.csv", file)]).run("-", deck)
}

/// Reads B, and prints twice its value at 1.
fn read(file: &str) -> Ran {
    run(file, "READ B FROM \"d.csv\"\nPRINT B(1)*2")
}

fn notes(file: &str, piece: &str) {
    let ran = read(file);
    ran.prints("3");
    assert!(ran.err.contains(piece), "{file}: {}", ran.err);
}

#[test]
fn each_layout_gives_the_clean_result_with_no_note() {
    let files = [
        "t,a,b\n0,9,1\n2,9,2\n",
        "Run 7\n\nT;B (m/s)\ns;m/s\n0;1,0\n\n2;2\n",
        "2\t2\n0\t1\n",
        "\"t\",\"b\"\n\"0\",\"1,0\"\n2,2\n",
        "  0.0   1.0\n  2.0   2.0000E+00\n",
        "0,0 1,0\n2,0 2,0\n",
        "Time (s)  Flow rate  B [m / s]\n0 9 1\n2 9 2 valve open\n",
        "t|b\n0|1\n2|2\n",
        "Operator,Bob\n# t,b\n(h),deg C\n0,1\n2,2\n",
        "5 samples\n0\t1\n2\t2\n",
        "t,b,note\n0,1.000,\"1,2\"\n2,2.000,x\n",
        "   Time  Flow rate  B\n0   0.0          9  1\n1   2.0          9  2\n",
        "\"time\" \"b\" \"note\"\n\"1\" 0 1 \"x y\"\n\"2\" 2 2 \"z\"\n",
        "Interval,0.001\n10,20\n\nTime,B\n0,1\n2,2\n",
        "B,10\nInterval,0.001\nTime,B\n0,1\n2,2\n",
        "t,b\ns,1\n0,1\n2,2\n",
        "x,b\n1,m\n0,1\n2,2\n",
        ",,\n,Time,B\n,0,1\n,2,2\n",
        ",0,1\n,2,2\n",
        "Record Length,2,,0,1\nSource,CH1,,0.5,1.25\n,,,1,1.5\n,,,2,2\n,,,3,2\n",
        "# made today\n# t a b\n0 9 1\n# a \"pause\n2 9 2 # last\n",
        "# t,a,b\n0 9 1\n2 9 2\n",
        "# t,b,a\nt,a,b\n0,9,1\n2,9,2\n",
        "# three words here\n0 1\n2 2\n",
        ",Unnamed: 0,Time,b\n0,3,0,1\n1,7,2,2\n",
        "No.;t (s);b\n1;0;1\n2;2;2\n",
        "\"time\" \"a\" \"b\"\n\"1\" 0 \"x y\" 1\n\"2\" 2 \"z\" 2\n",
        "t,b,note\n0,1,\"two\nlines\"\n0.5,,\n1,NA\n1.5,nan,x\nNaN,NaN\n2,2,\"say \"\"x\"\"\"\n",
        "t,a,b\n0,9,1,start\n2,9,2\n",
        "t,a,b\n0,\"1,500.25\",1\n2,2,2.000\n",
    ];
    for file in files {
        assert_eq!(read(file).prints("3").err, "", "{file}");
    }
}

#[test]
fn a_choice_that_may_surprise_gets_a_note() {
    notes("t,b\n2,2\n0,1\n4,0\n", "row 4 of d.csv: 4 follows 0, so the rows are sorted");
    notes(",x,b\n0,5,1\n1,6,1.5\n", "seems to count its rows");
    notes("x,time,b\n0,5,1\n2,6,2\n", "its first column, `x`, and not `time`");
    notes("t;b\n1;1.500\n", "the point in `1.500` is taken to mark decimals");
    notes("-1,\n0,1\n2,2\n", "row 1 of d.csv: B has no value there");
    notes("t,b\n0,1\n,7\n2,2\n", "row 3 of d.csv: it has no value of the variable");
    notes("t,b\n0,1\n2,2\nTotal,3\n", "row 4 of d.csv: it is no data");
    notes("Pump test, March\n0,1,9\n2,2,9\n", "taken for a title");
    notes("day,b\n2024-02-28,1\n2024-03-01,2\n", "days from `2024-02-28`");
    notes("day,b\n2/28/24 6:00 PM,1\n3/1/24 6:00 PM,2\n", "days from");
    notes("Date;Time;b\n31.12.2023;12:00;1\n02.01.2024;12:00;2\n", "days from");
    notes("Date Time b\n2024-01-01 12:00:00 1\n2024-01-03 12:00:00 2\n", "days from");
    notes("t,b\n2024-03-30T12:00:00+01:00,1\n2024-04-01T13:00:00+02:00,2\n", "days from");
    notes("t,b\n23:59:59,1\n00:00:01,2\n", "on the next day");
}

#[test]
fn what_reads_two_ways_or_not_at_all_is_named() {
    let files = [
        ("t,b\n0,1\n2,x\n", "row 3 of d.csv: `x` is not a number"),
        ("t,b\nx,1\n1,2\n2,2\n", "row 2 of d.csv: `x`"),
        ("t,b\n0,1\nx,y\n2,2\n", "row 3 of d.csv: `x`"),
        ("1O,1\n1,2\n2,2\n", "`1O`"),
        ("t,b\n0,\"2\"3\n2,2\n", "`\"2\"3` is not a number"),
        ("t,b\n0,\"1,500\"\n2,2\n", "`1,500` is ambiguous"),
        ("t;b\n0;1,5\n2;2.5\n", "`1,5` is ambiguous"),
        ("t;b;c\n0.5;1.500;20,5\n", "`1.500` is ambiguous"),
        ("t,b\n01/02/2024,1\n03/02/2024,2\n", "`03/02/2024` is ambiguous"),
        ("t,b\n24/02/28,1\n24/02/29,2\n", "the day or the year"),
        ("t,b\n13/02/2024,1\n02/14/2024,2\n", "another order"),
        ("t,b\n2023-02-28,1\n2023-02-29,2\n", "`2023-02-29` is not a date"),
        ("t,b\n10:00,1\n5,2\n", "`5` is not a clock time"),
        ("t,b\n00:02,1\n00:01,1\n23:59,2\n", "across midnight"),
        ("t,b\n0,1,5\n2,2\n", "more than 2 cells"),
        ("t,b,note\n0,1,5,x\n2,2,y\n", "more than 3 cells"),
        ("t a b\n0 9 1\n2   2\n", "blanks cannot show which cell is empty"),
        ("t flow rate b\n0 9 1\n2 9 2\n", "do not fit"),
        ("t b note\n1 0 1 x\n2 2 2 y\n", "do not fit"),
        ("# t,b\nt,c\n0,1\n2,2\n", "no column headed B"),
        ("t,c\n0,1\n2,2\n", "no column headed B"),
        ("t,c\n0,1,5\n2,2,6\n", "no column headed B"),
        (",0,1\n0,0,1\n1,2,2\n", "no column headed B"),
        ("T,B(T)*COS(T)\n0,1\n2,2\n", "no column headed B"),
        ("t,b,B\n0,1,1\n", "two columns are headed B"),
        ("t,b,note\n0,1,\"x\n1,2,y\n2,3,\"z\"\n3,4,w\n", "quote in column 3 is not closed"),
        ("t,b\n0,\n2,NA\n", "no values for B"),
        ("name,t,b\nx,0,1\n", "OVER names its column"),
        ("", "it is empty"),
    ];
    for (file, piece) in files {
        read(file).fails(piece);
    }
}

#[test]
fn a_long_line_of_open_brackets_is_refused_quickly() {
    read(&format!("{}b\n0 1\n", "( ".repeat(100_000))).fails("d.csv");
}

#[test]
fn thousands_are_read_where_the_file_leaves_no_doubt() {
    for file in
        ["t,b\n0,950.5\n1,\"1,500\"\n", "t;b;c\n0;950;20,5\n1;1.500;20,7\n", "t;b\n1;1 500\n", "t;b\n1;1.500,0\n"]
    {
        read(file).prints("3000");
    }
}

#[test]
fn names_find_their_headings() {
    for heading in ["Flow.rate", "Flow-rate", "flow rate (l/s)", "Flow.rate..l.s.", "Flow rate / ml"] {
        run(&format!("t,flow,{heading}\n0,1,2\n"), "READ FLOW_RATE FROM \"d.csv\"\nPRINT FLOW_RATE(0)").prints("2");
    }
    let file = "t,T (K)\n0,300\n1,310\n";
    run(file, "READ T FROM \"d.csv\"\nPRINT T(1)").prints("310");
    run(file, "READ T FROM \"d.csv\" OVER t\nPRINT T(1)").prints("310");
    run(file, "READ T FROM \"d.csv\" AS ARRAYS\nPRINT T").prints("300 310");
    run("note,b,t+1\nx y,5,0\nz,7,2\n", "READ B FROM \"d.csv\" OVER \"t+1\"\nPRINT B(1)").prints("6");
}

#[test]
fn the_words_of_read_stay_names() {
    let deck = "READ OVER, STEPS FROM \"d.csv\" AS STEPS OVER AS\nAS = 1, ARRAYS = 2\nPRINT OVER(AS), STEPS(ARRAYS)";
    run("over,as,steps\n5,0,6\n7,2,8\n", deck).prints("5 8");
    run("", "READ A FROM \"d.csv\" OVER T AS ARRAYS").fails("arrays have no variable");
}

#[test]
fn arrays_keep_the_order_of_the_file_and_stay_aligned() {
    run("t,b\n2,5\n1,\n0,7\n0,8\n", "READ T, B FROM \"d.csv\" AS ARRAYS\nPRINT T, B, B<2>").prints("2 0 0 5 7 8 7");
    for file in ["x\n3\n4\n", "3\n4\n", "# x\n3\n4\n"] {
        run(file, "READ X FROM \"d.csv\" AS ARRAYS\nPRINT X").prints("3 4");
    }
}

#[test]
fn a_solve_follows_jumps_and_steps_exactly() {
    let file = "t,f,g\n0,0,1\n0.9,0,2\n0.9,5,2\n3,5,9\n";
    let tables = "READ F FROM \"d.csv\"\nREAD G FROM \"d.csv\" AS STEPS\n";
    run(file, &format!("{tables}PRINT F(.9), F(3*.3), G(3*.3), G(.89), G(3), F'(.9), G'(1)")).prints("5 5 2 1 9 0 0");
    for (range, sign) in [("0 TO 3", "3"), ("3 TO 0", "0")] {
        let solve = format!("SOLVE A'=F(T), B'=G(T), INITIAL A=0, B=0 FOR T={range}");
        let print = format!("PRINT |A({sign})|, |B({sign})| IN FORM \"__._________ _._________\"");
        run(file, &format!("{tables}{solve}\n{print}")).prints("10.500000000 5.100000000");
    }
    run("t,g\n2,9\n1,5\n0,1\n", "READ G FROM \"d.csv\" AS STEPS\nPRINT G(.5), G(1.5)").prints("1 5");
}

#[test]
fn a_workspace_keeps_jumps_and_steps() {
    let folder = Folder::with(&[("d.csv", "t,f,g\n0,0,1\n1,2,\n1,5,3\n3,5,9\n")]);
    folder.run("--workspace w.db -", "READ F FROM \"d.csv\"\nREAD G FROM \"d.csv\" AS STEPS").prints("");
    folder.run("--workspace w.db -", "PRINT F(.5), F(1), G(.5), G(2)").prints("1 5 1 3");
}

/// Reads B from an archive of these parts.
fn read_workbook(parts: &[(&str, String)]) -> Ran {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, text) in parts {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    let folder = Folder::with(&[]);
    folder.write("book", archive.finish().unwrap().into_inner());
    folder.run("-", "READ B FROM \"book\"\nPRINT B(1)*2")
}

fn xlsx(rows: &str) -> Ran {
    let relation = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(r#"<Relationships><Relationship Id="r1" Type="{kind}" Target="{target}"/></Relationships>"#)
    };
    let text = |place, text| format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#);
    let header = text("B2", "t") + &text("C2", "b");
    read_workbook(&[
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", r#"<workbook><sheets><sheet name="S" r:id="r1"/></sheets></workbook>"#.to_owned()),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/s.xml")),
        ("xl/styles.xml", r#"<styleSheet><cellXfs><xf/><xf numFmtId="14"/></cellXfs></styleSheet>"#.to_owned()),
        ("xl/worksheets/s.xml", format!("<worksheet><sheetData><row>{header}</row>{rows}</sheetData></worksheet>")),
    ])
}

fn ods(rows: &str) -> Ran {
    read_workbook(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet".to_owned()),
        ("META-INF/manifest.xml", "<manifest/>".to_owned()),
        ("content.xml", format!(r#"<d><table:table table:name="S">{rows}</table:table></d>"#)),
    ])
}

#[test]
fn workbooks_are_read_from_their_first_sheet() {
    let row = |row, day, b| format!(r#"<row><c r="B{row}" s="1"><v>{day}</v></c><c r="C{row}"><v>{b}</v></c></row>"#);
    xlsx(&(row(3, 45350, 1.125) + &row(4, 45352, 1.875))).prints("3");
    xlsx(r#"<row><c r="B3"><v>0</v></c><c r="C3" t="e"><v>#DIV/0!</v></c></row>"#).fails("row 3 of book: `#DIV/0!`");
    let row = |second, b| {
        let cells = format!(
            r#"<table:table-cell office:time-value="PT10H00M0{second}S"/><table:table-cell office:value="{b}"/>"#
        );
        format!("<table:table-row>{cells}</table:table-row>")
    };
    ods(&(row(0, 1) + &row(2, 2))).prints("3");
}

#[test]
fn a_vast_workbook_is_refused() {
    xlsx(r#"<row><c r="XFD1048576"><v>1</v></c></row>"#).fails("larger than the limit");
    let cell = r#"<table:table-cell table:number-columns-repeated="16000" office:value="1"/>"#;
    ods(&format!(r#"<table:table-row table:number-rows-repeated="6000">{cell}</table:table-row>"#)).fails("limit");
    read_workbook(&[("a.txt", "0,1".to_owned())]).fails("no sound .xlsx or .ods workbook");
}

#[test]
fn options_may_follow_on_an_indented_line() {
    let ran = run("y,t\n5,0\n7,2\n", "READ Y FROM \"d.csv\"\n  OVER T\n  AS STEPS\nPRINT Y(1.5)");
    assert_eq!(ran.out.trim(), "5", "{}", ran.err);
}
