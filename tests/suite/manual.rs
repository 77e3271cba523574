//! The examples of the manual, and the samples.

use crate::support::*;

/// Whether a run has told nothing but the summaries of its FITs.
fn is_quiet(ran: &Ran) -> bool {
    ran.err.is_empty()
        || ran.err.starts_with("fit: ")
            && ran.err.lines().all(|line| line.starts_with("fit: ") || line.starts_with("  "))
}

#[test]
fn every_example_runs_and_prints_what_the_manual_shows() {
    let mut examples = 0;
    for page in
        files_in("docs").into_iter().filter(|page| page.extension().unwrap() == "md").chain([project("README.md")])
    {
        let text = std::fs::read_to_string(&page).unwrap();
        let blocks: Vec<(&str, &str)> =
            text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect();
        for (at, &(language, code)) in
            blocks.iter().enumerate().filter(|block| matches!(block.1.0, "relmath" | "shell"))
        {
            let ran = if language == "shell" { Folder::with(&[]).shell(code) } else { run("-", code) };
            assert!(ran.status == 0 && is_quiet(&ran), "{}: {}", page.display(), ran.err);
            if let Some(("output", shown)) = blocks.get(at + 1) {
                assert_eq!(ran.out.trim_end(), shown.trim_end(), "{}", page.display());
            }
            examples += 1;
        }
    }
    assert!(examples > 20);
}

#[test]
fn every_sample_runs() {
    for sample in files_in("samples") {
        let (name, folder) = (sample.file_name().unwrap().to_str().unwrap(), Folder::with(&[]));
        folder.write(name, std::fs::read(&sample).unwrap());
        let ran = match sample.extension().unwrap().to_str().unwrap() {
            "ode" => folder.run(&format!("ode --plot p.svg {name}"), ""),
            "diff" => folder.run(&format!("diff --solve {name}"), ""),
            "fun" => folder.run(&format!("fun {name} RATE(350)"), ""),
            "DES" => folder.run(&format!("des {name} --until 60"), ""),
            "slurm" => {
                folder.write("sweep.rel", std::fs::read(project("samples/sweep.rel")).unwrap());
                let joined = folder.shell(
                    "for K in 1 2 3 4; do SLURM_ARRAY_TASK_ID=$K SLURM_ARRAY_TASK_COUNT=4 bash sweep.slurm; done",
                );
                assert_eq!(joined.out, folder.run("--sweep OMEGA=.5:1.5:.05 sweep.rel", "").out);
                joined
            }
            _ => folder.run(name, ""),
        };
        assert!(ran.status == 0 && is_quiet(&ran) && !ran.out.is_empty(), "{name}: {}", ran.err);
    }
}
