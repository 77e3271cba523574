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
fn a_workspace_of_version_1_opens_whole() {
    holds_everything(&kept_folder());
}

#[test]
fn bad_files_are_refused_and_left_alone() {
    let (folder, good) = (Folder::with(&[]), std::fs::read(project("tests/data/version1.db")).unwrap());
    let changed = |at: usize| [&good[..at], &[good[at] + 1], &good[at + 1..]].concat();
    let text = good.windows(5).rposition(|bytes| bytes == b"100*X").unwrap();
    for (bytes, reason) in [
        (b"notes".to_vec(), "not a Relmath"),
        (changed(70), "not a Relmath"),
        (changed(63), "newer"),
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
