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
        ("IF GRAVITY > 0 THEN LOW = 5", "> "),
        ("ELSE LOW = 6", "> "),
        ("IF GRAVITY < 0 THEN HIGH = 7", "> "),
        ("ELSE IF GRAVITY < 1 THEN HIGH = 8", "> "),
        ("ELSE HIGH = 9", "> "),
        ("PRINT 100*LOW + HIGH", "509"),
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

#[test]
fn a_preset_reaches_a_constant_among_the_equations() {
    run("--sweep K=5:6:1 -", "SOLVE Y'=K, K=2, INITIAL Y=0 FOR T=0 TO 1\nPRINT ROUND(Y(1))").prints("5 6");
    let block = "BEGIN S\nK = T\nY' = K\nINITIAL Y=0\nEND S\nSOLVE S FOR T=0 TO 1\nPRINT ROUND(Y(1))";
    assert_eq!(run("--set K=5 -", block).prints("5").err, "");
    assert!(run("--set Y=5 -", block).err.contains("this SOLVE finds it"));
}

#[test]
fn a_job_reads_back_its_own_file() {
    let folder = Folder::with(&[("s.csv", "T,F\n0,0\n1,1\n")]);
    let deck = "F(T) = K*T\nWRITE T, F(T) TO \"s.csv\" FOR T=0 TO 1\nREAD F FROM \"./s.csv\"\nPRINT F(1)";
    folder.run("--sweep K=5:6:1 -", deck).prints("5 6");
    folder.run("--set K=9 --out results -", deck).prints("9");
}

#[test]
fn a_closed_pipe_is_a_failure_only_if_files_are_lost() {
    let folder =
        Folder::with(&[("a.rel", "PRINT I FOR I=1 TO 1E6"), ("b.rel", "INCLUDE \"a.rel\"\nWRITE 1 TO \"b.csv\"")]);
    folder.shell("set -o pipefail; relmath a.rel | head -1").prints("1");
    folder.shell("set -o pipefail; relmath b.rel | head -1").fails("closed early");
}

#[cfg(unix)]
#[test]
fn sigterm_stops_a_job_cleanly_and_nohup_still_works() {
    let folder = Folder::with(&[("a.rel", "PRINT 7\nWRITE 1 TO \"ready.csv\"\nS = SUM FOR I=1 TO 1E15 (SIN(I))")]);
    let script = "nohup relmath a.rel & until test -e ready.csv; do sleep .02; done
        kill -HUP $!; sleep .2; kill -0 $!; kill $! $!; wait $!";
    assert_eq!(words(&folder.shell(script).fails("interrupted").out), "7");
}

#[cfg(unix)]
#[test]
fn a_slurm_task_has_the_same_share_when_submitted_again() {
    let folder = Folder::with(&[("sweep.rel", "PRINT ROUND(100*OMEGA)")]);
    let script = project("samples/sweep.slurm");
    folder
        .shell(&format!("SLURM_ARRAY_TASK_ID=2 SLURM_ARRAY_TASK_COUNT=1 bash '{}'", script.display()))
        .prints("75 80 85 90 95");
}

#[cfg(unix)]
#[test]
fn the_prompt_takes_pastes_and_outlives_latin_1() {
    /// The editor turns on bracketed paste when it is ready for a line.
    const READY: &str = "\x1b[?2004h";
    let folder = Folder::with(&[]);
    let mut command = folder.command(RELMATH);
    command.env("TERM", "xterm");
    let mut terminal = rexpect::session::spawn_command(command, Some(60_000)).unwrap();
    let dialogue: [(&[u8], &str); 4] = [
        (b"A = 20\rB = 3\rPRINT A*B + 900\r", "960"),
        (b"\x1b[200~C = 5\nPRINT 4 5\nPRINT C*111\x1b[201~\r", "555"),
        (b"PRINT \"caf\xe9\"\r", "not in UTF-8"),
        (b"PRINT A*C*7\r", "700"),
    ];
    for (keys, answer) in dialogue {
        terminal.exp_string(READY).unwrap();
        std::io::Write::write_all(&mut terminal.writer, keys).unwrap();
        terminal.flush().unwrap();
        terminal.exp_string(answer).unwrap();
    }
    terminal.exp_string("> ").unwrap();
    terminal.process.signal(rexpect::process::signal::SIGTERM).unwrap();
    terminal.exp_eof().unwrap();
    assert!(folder.read(".relmath_history").contains("B = 3"));
}

#[cfg(target_os = "linux")]
#[test]
fn small_jobs_run_under_a_memory_cap() {
    let folder = Folder::with(&[("a.rel", "F(N) = 0 IF N=0, ELSE 1 + F(N-1)\nPRINT F(50000) + K")]);
    for cap in [150_000, 250_000, 400_000, 1_000_000] {
        folder
            .shell(&format!("ulimit -v {cap}; relmath --sweep K=1:3:1 --jobs 3 --time-limit 60 a.rel"))
            .prints("50001 50002 50003");
    }
}

/// A system of this size in which every unknown depends on every other.
fn fully_coupled(size: usize) -> String {
    format!(
        "N = {size}\nU := ARRAY FUNCTION <N>\nUSE RODAS5P
SOLVE U<I>' = -U<I> - SUM FOR J=1 TO N (U<J>*SIGN(I))/N FOR I=1 TO N, INITIAL U=1 FOR T=0 TO 1 BY 1\nPRINT U<N>(1)"
    )
}

#[test]
fn a_dense_jacobian_of_several_blocks_is_solved() {
    near(&fully_coupled(600), &[(-2.0_f64).exp()], 1e-4);
}

#[cfg(target_os = "linux")]
#[test]
fn a_dense_jacobian_beyond_a_memory_cap_is_refused() {
    for (size, cap) in [(12_000, 400_000), (4000, 400_000), (4000, 550_000)] {
        let folder = Folder::with(&[("a.rel", &fully_coupled(size))]);
        folder.shell(&format!("ulimit -v {cap}; relmath a.rel")).fails("not enough memory").fails("a.rel:4");
    }
}

#[test]
fn a_factorisation_that_is_cut_short_is_reported_at_the_solve() {
    let ran = run("--time-limit 2 -", &fully_coupled(4000));
    ran.fails("time limit").fails("<stdin>:4");
    assert!(!ran.err.contains("<RODAS5P>"), "{}", ran.err);
}
