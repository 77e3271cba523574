//! `relmath::Job`, as a program uses it.

use crate::support::*;
use relmath::Job;
use std::sync::mpsc;
use std::time::Duration;

#[track_caller]
fn printed(job: &mut Job, text: &str) -> String {
    words(job.run(text).unwrap().output())
}

#[test]
fn a_job_keeps_names_and_settings_and_outlives_failures() {
    let mut job = Job::new();
    job.run("PRINT 3 DIGITS\nA := ARRAY <2>\nA<2> = 7\nA_FORMULA_WITH_A_LONG_NAME(X) = 1/X").unwrap();
    assert!(job.run("K = 1\nPRINT (").unwrap_err().to_string().contains("PRINT ("));
    assert_eq!(job.scalar("K"), None);
    let failure = job.run("K = 2\nPRINT K\nPRINT A_FORMULA_WITH_A_LONG_NAME(0)\nA = 1").unwrap_err();
    assert_eq!(failure.output().trim(), "2");
    assert!(failure.to_string().contains("A_FORMULA_WITH_A_LONG_NAME(X) = 1/X"), "{failure}");
    assert_eq!(printed(&mut job, "PRINT K, A<2>, A_FORMULA_WITH_A_LONG_NAME(3)"), "2 7 0.333");
}

#[test]
fn values_go_in_and_out() {
    let mut job = Job::new();
    job.set_scalar("a_scalar_with_a_long_name", 0.5).unwrap();
    job.set_array("M", &[2, 3], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]).unwrap();
    assert_eq!(printed(&mut job, "PRINT M<2,1>\nM<1,2> = A_SCALAR_WITH_A_LONG_NAME"), "4");
    let array = job.array("m").unwrap();
    assert_eq!(array.shape(), [2, 3]);
    assert_eq!(array.values(), [1.0, 0.5, 3.0, 4.0, 5.0, 6.0]);
    assert_eq!(job.scalar("A_scalar_with_a_long_name"), Some(0.5));
    assert_eq!(job.scalar("M"), None);

    job.run("R := ARRAY <2>\nU := ARRAY FUNCTION <2>\nS: U<I>' = R<I> FOR I=1 TO 2, INITIAL U=0").unwrap();
    for rates in [[1.0, 2.0], [3.0, 4.0]] {
        job.set_array("R", &[2], &rates).unwrap();
        job.run("SOLVE S FOR T=0 TO 1 BY 1").unwrap();
        let slopes = job.table("U'").unwrap();
        assert_eq!(slopes.shape(), [2]);
        assert_eq!(slopes.values(), [rates, rates].concat());
    }
}

#[test]
fn values_that_no_deck_could_make_are_refused() {
    let mut job = Job::new();
    let refusals = [
        (job.set_scalar("2K", 1.0), "not a name"),
        (job.set_scalar("K", f64::NAN), "finite"),
        (job.set_scalar("precision", 1e-6), "a setting"),
        (job.set_array("K", &[1], &[f64::INFINITY]), "finite"),
        (job.set_array("K", &[2, 2], &[1.0; 3]), "3 values"),
        (job.set_array("K", &[usize::MAX, 2], &[1.0]), "1 value"),
        (job.set_array("K", &[0], &[]), "at least one"),
        (job.set_array("K", &[], &[1.0]), "at least one"),
    ];
    for (result, reason) in refusals {
        assert!(result.unwrap_err().to_string().contains(reason), "{reason}");
    }
    assert!(job.scalar("K").is_none() && job.array("K").is_none());
}

#[test]
fn each_run_gets_its_own_warnings() {
    let mut job = Job::new();
    for _ in 0..2 {
        let printout = job.run("X = 1\nBEGIN S\nR = 2*X\nX' = R\nINITIAL X=0\nEND S\nSOLVE S FOR T=0 TO 1").unwrap();
        assert!(printout.notes().contains("computed once"));
    }
}

#[test]
fn an_interrupt_stops_one_job_which_then_goes_on() {
    const ENDLESS: &str = "K = 0\nFOR I=1 TO 1E9 DO\nFOR J=1 TO 1E9 DO\nK = SIN(K + J)\nEND\nEND";
    let start = || {
        let (send, receive) = mpsc::channel();
        let thread = std::thread::spawn(move || {
            let mut job = Job::new();
            let (resume, paused) = mpsc::channel::<()>();
            let (done, ended) = mpsc::channel();
            send.send((job.interrupter(), ended, resume)).unwrap();
            done.send(job.run(ENDLESS).unwrap_err().to_string()).unwrap();
            paused.recv().unwrap();
            printed(&mut job, "PRINT 1 + 1")
        });
        (thread, receive.recv().unwrap())
    };
    for (thread, (interrupter, ended, resume)) in [start(), start()] {
        // The second job is still running after the first has been stopped.
        assert!(ended.recv_timeout(Duration::from_millis(100)).is_err());
        let message = loop {
            interrupter.interrupt();
            match ended.recv_timeout(Duration::from_millis(20)) {
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                message => break message.unwrap(),
            }
        };
        assert!(message.contains("interrupted"), "{message}");
        // Between runs it has no effect.
        interrupter.interrupt();
        resume.send(()).unwrap();
        assert_eq!(thread.join().unwrap(), "2");
    }
}

#[test]
fn jobs_in_several_threads_share_long_names_and_nothing_else() {
    std::thread::scope(|scope| {
        for thread in 0..4 {
            scope.spawn(move || {
                for round in 0..100 {
                    let value = f64::from(100 * thread + round);
                    let mut job = Job::new();
                    job.set_scalar("A_RATE_WITH_A_LONG_NAME", value).unwrap();
                    job.run("SOLVE Y' = A_RATE_WITH_A_LONG_NAME, INITIAL Y=0 FOR T=0 TO 1 BY 1").unwrap();
                    assert_eq!(job.table("Y'").unwrap().values(), [value; 2]);
                }
            });
        }
    });
}

/// Runs the next test in a process of its own, whose memory no other test disturbs.
#[test]
#[cfg(target_os = "linux")]
fn ten_thousand_jobs_leave_no_memory_behind() {
    let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
    let ran = alone.args(["--ignored", "--exact", "library::memory_of_many_jobs"]).output().unwrap();
    let report = String::from_utf8_lossy(&ran.stdout);
    assert!(ran.status.success() && report.contains("1 passed"), "{report}");
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "it must have its process to itself"]
fn memory_of_many_jobs() {
    let resident_kilobytes = || {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let line = status.lines().find(|line| line.starts_with("RssAnon:")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<i64>().unwrap()
    };
    let run = |jobs: std::ops::Range<usize>| {
        for number in jobs {
            let long = format!("A_LONG_NAME_OF_JOB_{number}");
            let mut job = Job::new();
            job.set_scalar(&long, 1.0).unwrap();
            job.run(&format!("K{number} = {number}\nF_{long}(X) = X + K{number}\nPRINT F_{long}({long})")).unwrap();
            job.run(&format!("PRINT NO_{long}")).unwrap_err();
            assert_eq!(job.scalar(&format!("NOR_{long}")), None);
            if number % 50 == 0 {
                job.run(&format!("SOLVE Y_{long}' = -Y_{long}, INITIAL Y_{long}=1 FOR T=0 TO 1")).unwrap();
            }
        }
    };
    let measure = move || {
        run(0..500);
        let before = resident_kilobytes();
        run(500..10_500);
        resident_kilobytes() - before
    };
    // On a stack this large, no run has to map one of its own.
    let growth = std::thread::Builder::new().stack_size(128 << 20).spawn(measure).unwrap().join().unwrap();
    println!("10,000 jobs took {growth} kB more");
    // Even one small allocation left by each job would take 320 kB.
    assert!(growth < 200, "{growth} kB");
}
