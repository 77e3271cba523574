//! The command line, batches, stopping, and the prompt.

use crate::support::*;

#[test]
fn statuses_presets_and_check() {
    run("--set k=3 -", "K = 1\nIF 1>0 THEN K = 2\nPRINT K").prints("3");
    assert!(run("--set GAIM=3 -", "GAIN = 1").err.contains("did you mean GAIN?"));
    ["--set K=x -", "--sweep K=1:0:1 -", "--shard 3/2 -", "--plot gif -", "ode -p 1"]
        .iter()
        .for_each(|wrong| assert_eq!(run(wrong, "").status, 2));
    run("check -", "PRINT 1/0").prints("");
    assert_eq!(words(&run("-", "PRINT 1\nPRINT 1/0").fails("<stdin>:2:7").out), "1");
    assert!(run("completions bash", "").out.contains("--sweep"));
}

#[test]
fn batches_keep_order_name_files_apart_and_outlive_failures() {
    let folder = Folder::with(&[("a.rel", "PRINT 10*J + K\nWRITE 1/(K-2) TO \"r.csv\"")]);
    let sweeps = "--sweep J=1:2:1 --sweep K=1:3:1 a.rel";
    let whole = folder.run(&format!("--jobs 2 {sweeps}"), "");
    assert_eq!(words(&whole.fails("in the job with J=2, K=2").out), "11 12 13 21 22 23");
    assert_eq!(
        (1..=4).map(|shard| folder.run(&format!("--shard {shard}/4 {sweeps}"), "").out).collect::<String>(),
        whole.out
    );
    assert!(folder.read("r-J=2-K=3.csv").ends_with("\n1\n"));
}

#[test]
fn a_time_limit_stops_every_kind_of_loop() {
    let recursion = "G(N) = N IF N<2, ELSE G(N-1) + G(N-2)\nPRINT G(90)";
    for deck in [
        "PRINT SUM FOR I=1 TO 1E15 (I)",
        recursion,
        "SOLVE X''=-X, INITIAL X=1, X'=0 FOR T=0 TO 1E9 BY 1E9, MAXIMUM STEP=1",
    ] {
        run("--time-limit .2 -", deck).fails("time limit");
    }
}

#[cfg(unix)]
#[test]
fn the_prompt_survives_errors_and_interrupts() {
    let folder = Folder::with(&[]);
    let mut command = folder.command(RELMATH);
    command.args(["--workspace", "lab.db"]).env("TERM", "xterm");
    let mut terminal = rexpect::session::spawn_command(command, Some(60_000)).unwrap();
    terminal.exp_string("> ").unwrap();
    let dialogue = [
        ("GRAVITY = 6*7", "> "),
        ("PRINT 1/0", "division by zero"),
        ("FOR K=1 TO 1 DO", "| "),
        ("PRINT 4 5", "expected"),
        ("PRINT GRAV\t + 100*K", "| "),
        ("END", "142"),
        ("PRINT 800 + 8 IF I=1 FOR I=1 TO 1E15", "808"),
    ];
    for (line, answer) in dialogue {
        terminal.send_line(line).unwrap();
        terminal.exp_string("\n").unwrap();
        terminal.exp_string(answer).unwrap();
        if !answer.ends_with(' ') && answer != "808" {
            terminal.exp_regex(r"\x1b\[\?2004h").unwrap();
        }
    }
    terminal.send_control('c').unwrap();
    terminal.exp_string("interrupted").unwrap();
    terminal.exp_regex(r"\x1b\[\?2004h").unwrap();
    terminal.send_line("QUIT").unwrap();
    terminal.exp_eof().unwrap();
    folder.run("--workspace lab.db -", "PRINT GRAVITY").prints("42");
    assert!(folder.read(".relmath_history").contains("GRAVITY = 6*7"));
}
