//! Permanent data.

use crate::support::*;

fn holds_everything(folder: &Folder) {
    let deck = "PRINT PICK(2), W(1), U<2>(2), R(1.5), ENDPOINT(Y), 2/3\nK = 2\nSOLVE GROW FOR T=0 TO 2 BY 1\nPRINT R(2)\nBEGIN NEW\nZ<N+1> = H\nEND NEW";
    assert!(
        folder
            .run("--workspace lab.db --stats -", deck)
            .prints("6 100 4 6 1.50 0.667 18")
            .err
            .contains("procedure=WHOLE mode=compiled")
    );
    let listing = folder.run("workspace lab.db", "").out;
    assert!(
        ["NEW          procedure\n", "LATER", "TITLE IS \"It's \"\"kept\"\"\""]
            .iter()
            .all(|piece| listing.contains(piece)),
        "{listing}"
    );
}

fn kept_folder() -> Folder {
    let folder = Folder::with(&[]);
    folder.write("lab.db", std::fs::read(project("tests/data/version1.db")).unwrap());
    folder
}

#[test]
fn a_new_workspace_keeps_everything() {
    let folder = Folder::with(&[]);
    folder
        .run("--workspace lab.db -", &std::fs::read_to_string(project("tests/data/version1.rel")).unwrap())
        .prints("");
    holds_everything(&folder);
}

#[test]
fn a_workspace_of_version_1_opens_whole_and_is_saved_as_version_2() {
    let version = |folder: &Folder| std::fs::read(folder.path("lab.db")).unwrap()[63];
    holds_everything(&kept_folder());
    let folder = kept_folder();
    assert_eq!(version(&folder), 1);
    folder.run("--workspace lab.db -", "UNUSED = 1").prints("");
    assert_eq!(version(&folder), 2);
    holds_everything(&folder);
}

#[test]
fn the_jumps_of_a_table_are_kept() {
    let solves = [
        ("WHEN T >= 1.5 THEN A = A + 10, INITIAL A=0 FOR T=0 TO 3 BY 1", "14 116"),
        ("WHEN T <= 1.5 THEN A = A + 10, INITIAL A=3 FOR T=3 TO 0 BY -1", "114 16"),
        ("WHEN T >= 1.5 THEN A = A + 10, WHEN T >= 1.8 THEN STOP, INITIAL A=0 FOR T=0 TO 3 BY 1", "14 116"),
    ];
    for (solve, expected) in solves {
        let folder = Folder::with(&[]);
        folder.run("--workspace w.db -", &format!("INTERPOLATION IS SMOOTH\nSOLVE A' = 1, {solve}")).prints("");
        // The second reading is of what a job that had only loaded the table saved.
        for _ in 0..2 {
            folder.run("--workspace w.db -", "PRINT ROUND(10*A(1.4)), ROUND(10*A(1.6))").prints(expected);
        }
    }
}

#[test]
fn bad_files_are_refused_and_left_alone() {
    let (folder, good) = (Folder::with(&[]), std::fs::read(project("tests/data/version1.db")).unwrap());
    let changed = |at: usize| [&good[..at], &[good[at] + 1], &good[at + 1..]].concat();
    let text = good.windows(5).rposition(|bytes| bytes == b"100*X").unwrap();
    for (bytes, reason) in [
        (b"notes".to_vec(), "not a Relmath"),
        (changed(70), "not a Relmath"),
        ([&good[..63], &[3], &good[64..]].concat(), "newer"),
        (changed(text), "damaged"),
        (good[..5000].to_vec(), "damaged"),
    ] {
        folder.write("lab.db", &bytes);
        folder.run("--workspace lab.db -", "K = 2").fails(reason);
        assert!(std::fs::read(folder.path("lab.db")).unwrap() == bytes);
    }
}

#[cfg(unix)]
#[test]
fn a_failure_a_full_disk_and_a_kill_change_nothing() {
    let folder = kept_folder();
    folder.run("--workspace lab.db -", "K = 9\nPRINT 1/0").fails("division");
    folder
        .shell("trap '' XFSZ; ulimit -f 200; printf 'K = 9\\nBIG := ARRAY <1E6>' | relmath --workspace lab.db -")
        .fails("cannot be opened or written");
    // The first job holds the lock once it has printed; the second says that it waits, and goes on after the kill.
    let script = "printf 'K = 9\\nPRINT I FOR I=1 TO 1E15' > long.rel; mkfifo pipe; relmath --workspace lab.db long.rel > pipe & FIRST=$!
        exec 3< pipe; read -r line <&3
        echo 'PRINT K' | relmath --workspace lab.db - 2> note & until grep -qs waiting note; do sleep .05; done; kill -9 $FIRST; wait $!";
    folder.shell(script).prints("1");
    holds_everything(&folder);
}

#[test]
fn a_workspace_of_one_name_keeps_it() {
    for (deck, read) in [("SOLVE Y'=1, INITIAL Y=0 FOR T=0 TO 1", "Y(1)"), ("Y = 1", "Y"), ("Y(X) = X", "Y(1)")] {
        let folder = Folder::with(&[]);
        folder.run("--workspace w.db -", deck).prints("");
        folder.run("--workspace w.db -", &format!("PRINT {read} IN FORM \"_._\"")).prints("1.0");
    }
}

#[test]
fn a_definition_under_a_condition_is_kept() {
    let folder = Folder::with(&[]);
    let deck =
        "IF 1<2 THEN S: Y'=1, INITIAL Y=0\nIF 2<1 THEN R: X'=1\nELSE R: X'=2,\n  INITIAL X=0\nIF 1<2 THEN F(X) = 2*X";
    folder.run("--workspace lab.db -", deck).prints("");
    folder.run("--workspace lab.db -", "SOLVE S, R FOR T=0 TO 1\nPRINT ROUND(Y(1)), ROUND(F(X(1)))").prints("1 4");
}

/// Starts a job that holds the workspace `w.db` until it is signalled, and leaves its process in `FIRST`.
#[cfg(unix)]
const HOLDER: &str = r#"printf 'WRITE 1 TO "ready.csv"\nS = SUM FOR I=1 TO 1E15 (SIN(I))' > long.rel
    relmath --workspace w.db long.rel 2> first & FIRST=$!
    trap 'kill $FIRST 2> first || true' EXIT
    until test -e ready.csv; do sleep .02; done
    echo 'V = 7' > set.rel"#;

#[cfg(unix)]
#[test]
fn a_waiting_job_survives_the_failure_of_the_first() {
    let folder = Folder::with(&[]);
    let script = "relmath --workspace w.db set.rel 2> note & until grep -qs waiting note; do sleep .02; done
        kill $FIRST; wait $!; echo 'PRINT V' | relmath --workspace w.db -; ls w.db*";
    folder.shell(&format!("{HOLDER}\n{script}")).prints("7 w.db");
}

#[cfg(unix)]
#[test]
fn the_wait_obeys_the_time_limit_and_ctrl_c() {
    let limited = "ln -s w.db link.db; relmath --workspace link.db --time-limit .2 set.rel";
    Folder::with(&[]).shell(&format!("{HOLDER}\n{limited}")).fails("time limit").fails("was waiting");
    let interrupted = "relmath --workspace w.db set.rel 2> note & until grep -qs waiting note; do sleep .02; done
        kill -INT $!; wait $! || grep -c interrupted note";
    Folder::with(&[]).shell(&format!("{HOLDER}\n{interrupted}")).prints("1");
}

#[cfg(unix)]
#[test]
fn racing_jobs_lose_no_update() {
    let folder = Folder::with(&[("bad.rel", "PRINT 1/0")]);
    let script = r#"for k in 1 2 3 4 5 6 7 8; do
            relmath --workspace w.db bad.rel 2> errors &
            echo "V$k = $k" | relmath --workspace w.db - &
        done; wait; echo 'PRINT V1+V2+V3+V4+V5+V6+V7+V8' | relmath --workspace w.db -"#;
    folder.shell(script).prints("36");
}

#[cfg(unix)]
#[test]
fn a_link_leads_to_the_file_and_its_journal() {
    let folder = Folder::with(&[("data/keep", "")]);
    std::os::unix::fs::symlink("data/real.db", folder.path("w.db")).unwrap();
    folder.run("--workspace w.db -", "PRINT 1/0").fails("division");
    assert!(folder.path("w.db").is_symlink() && !folder.path("data/real.db").exists());
    // The limit on a file's size kills the first save after SQLite has spilled pages, but not yet the header.
    folder.shell("ulimit -c 0 -f 3000; echo 'BIG := ARRAY <1E6>' | relmath --workspace w.db - || true").prints("");
    assert!(folder.path("data/real.db-journal").exists());
    folder.run("--workspace w.db -", "K = 2").prints("");
    folder.run("--workspace data/real.db -", "PRINT K").prints("2");
}

#[cfg(unix)]
#[test]
fn no_job_slips_in_between_the_statements_of_a_prompt() {
    let folder = Folder::with(&[("other.rel", "LATER = K")]);
    let mut command = folder.command(RELMATH);
    command.args(["--workspace", "w.db"]).env("TERM", "xterm");
    let mut terminal = rexpect::session::spawn_command(command, Some(60_000)).unwrap();
    terminal.exp_string("> ").unwrap();
    let mut other = folder.command(RELMATH).args(["--workspace", "w.db", "other.rel"]).spawn().unwrap();
    let statements: String = (1..=40).map(|count| format!("K = {count}\n")).collect();
    terminal.send_line(&format!("{statements}QUIT")).unwrap();
    terminal.exp_eof().unwrap();
    assert!(other.wait().unwrap().success());
    folder.run("--workspace w.db -", "PRINT LATER").prints("40");
}
