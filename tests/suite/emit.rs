//! `--emit`. The tapes in the snapshots have no product in a sum, so they do not depend on whether the processor fuses.

use crate::support::*;

/// The routines with these titles, from the tapes of a deck.
fn tapes(deck: &str, titles: &[&str]) -> String {
    let ran = run("--emit tape -", deck);
    ran.prints("");
    let mut found = String::new();
    for title in titles {
        let heading = format!("== {title} ==\n");
        let section = ran.err.split("\n\n").find(|section| section.starts_with(&heading));
        found += section.unwrap_or_else(|| panic!("no {heading}in {}", ran.err));
        found += "\n\n";
    }
    found
}

fn snapshot(name: &str, text: &str) {
    insta::with_settings!({ snapshot_path => "../tapes", prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, text);
    });
}

#[test]
fn tapes_of_equations_and_their_jacobian() {
    let deck = "K = 2.5\nUSE RODAS5P\nSOLVE X'' = -K*SIN(X)*SIN(X)/4, INITIAL X=1, X'=0 FOR T=0 TO 1";
    snapshot("shared", &tapes(deck, &["the equations"]));
    let deck = "USE RODAS5P\nSOLVE X' = X*Y, Y' = COS(X), INITIAL X=1, Y=0 FOR T=0 TO 1";
    snapshot("jacobian", &tapes(deck, &["the places of the Jacobian", "the values of the Jacobian"]));
}

#[test]
fn tape_of_a_long_clause() {
    let deck = "K = 2.5\nU := ARRAY FUNCTION <40>\nBEGIN CHAIN\nU<1>' = 0\n\
                U<J>' = EXP(K)*(U<J-1> - U<J>) FOR J=2 TO 40\nINITIAL U = 1\nEND CHAIN\nSOLVE CHAIN FOR T=0 TO 1";
    snapshot("clause", &tapes(deck, &["the equations"]));
}

#[test]
fn tape_of_a_segment() {
    let method = "BEGIN M\nP = DF(T<N>, Z<N>/2)\nSINGLE-STEP:\nZ<N+1> = Z<N> + H*P\nEND M\nCOMPILE M\nUSE M";
    let deck = format!("{ROLES}{method}\nSOLVE Y' = SIN(Y), INITIAL Y=1 FOR T=0 TO 1");
    snapshot("segment", &tapes(&deck, &["the initial segment of M"]));
}

const DECAY: &str = "SOLVE Y' = -K*SIN(Y), INITIAL Y=1 FOR T=0 TO 1\nPRINT Y(0)";

#[test]
fn each_stage_is_the_same_in_every_run_and_leaves_the_output_alone() {
    let machine_code = if cfg!(target_arch = "x86_64") { "<sin>" } else { "block0" };
    for (stage, piece) in [("tape", "= sin(r"), ("clif", "iconst.i64 <sin>"), ("asm", machine_code)] {
        let [first, second] = [(); 2].map(|()| run(&format!("--emit {stage} --use standard --set K=2.5 -"), DECAY));
        first.prints("1");
        for wanted in ["== the equations ==", "== the MULTI-STEP segment of STANDARD ==", piece] {
            assert!(first.err.contains(wanted), "{stage} lacks {wanted}: {}", first.err);
        }
        // Other processors build an address from pieces, which are shown as they are.
        if stage != "asm" || cfg!(target_arch = "x86_64") {
            assert_eq!(first.err, second.err);
        }
    }
    assert_eq!(run("--set K=2.5 -", DECAY).err, "");
}

#[test]
fn each_job_shows_a_system_once() {
    let ran = run("--emit tape --sweep K=1.5:3.5:1 --jobs 1 -", &format!("DO 2 TIMES\n{DECAY}\nEND"));
    assert_eq!(ran.err.matches("== the equations ==").count(), 3, "{}", ran.err);
}

#[test]
fn an_interpreted_procedure_has_no_machine_code() {
    let deck = format!("{ROLES}BEGIN M\nZ<N+1> = Z<N> + H*Z'<N>\nEND M\nUSE M\nK = 1\n{DECAY}");
    let ran = run("--emit asm -", &deck);
    assert!(ran.err.contains("== the SINGLE-STEP segment of M ==\ninterpreted"), "{}", ran.err);
}
