//! Runs decks in this process, and commands in a folder of their own.

use std::path::{Path, PathBuf};
use std::process::Command;

pub const RELMATH: &str = env!("CARGO_BIN_EXE_relmath");
/// The declarations that most procedures need.
pub const ROLES: &str = "H := STEP SIZE\nN := STEP NUMBER\nT := INDEPENDENT VARIABLE\nZ := DEPENDENT VARIABLE\nDF := DERIVATIVE FUNCTION\nEPS := PRECISION\nP, Q := ARRAYS <*>\n";

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn files_in(folder: &str) -> Vec<PathBuf> {
    let mut files: Vec<_> =
        project(folder).read_dir().unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
    files.sort();
    assert!(!files.is_empty());
    files
}

pub fn words(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn output(deck: &str) -> String {
    match relmath::run(deck) {
        Ok(outcome) => outcome.output().to_owned(),
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
pub fn prints(deck: &str, expected: &str) {
    assert_eq!(words(&output(deck)), expected, "{deck}");
}

#[track_caller]
pub fn numbers(deck: &str) -> Vec<f64> {
    output(&format!("PRINT 17 DIGITS\n{deck}")).split_whitespace().map(|word| word.parse().unwrap()).collect()
}

#[track_caller]
pub fn near(deck: &str, expected: &[f64], tolerance: f64) {
    let found = numbers(deck);
    let agrees = found.len() == expected.len()
        && found
            .iter()
            .zip(expected)
            .all(|(found, wanted)| (found - wanted).abs() <= tolerance * wanted.abs().max(1.0));
    assert!(agrees, "{deck}\nfound {found:?}, not {expected:?}");
}

#[track_caller]
pub fn fails(deck: &str, piece: &str) {
    let message = relmath::run(deck).expect_err(deck).to_string();
    assert!(message.contains(piece), "{message}");
}

pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn prints(&self, expected: &str) -> &Ran {
        assert_eq!((self.status, words(&self.out).as_str()), (0, expected), "{}", self.err);
        self
    }

    #[track_caller]
    pub fn fails(&self, piece: &str) -> &Ran {
        assert!(self.status == 1 && self.err.contains(piece), "status {}: {}", self.status, self.err);
        self
    }

    /// A figure from each line of `--stats`.
    pub fn statistic(&self, name: &str) -> Vec<f64> {
        self.err
            .split_whitespace()
            .filter_map(|field| field.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
            .collect()
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        let path = format!("{}:{}", Path::new(RELMATH).parent().unwrap().display(), std::env::var("PATH").unwrap());
        command.current_dir(self.0.path()).env("PATH", path).env("HOME", self.0.path());
        command
    }

    fn finish(mut command: assert_cmd::Command, input: &str) -> Ran {
        let done = command.write_stdin(input).timeout(std::time::Duration::from_secs(120)).output().unwrap();
        let [out, err] = [done.stdout, done.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ran { status: done.status.code().unwrap_or(-1), out, err }
    }

    /// Runs `relmath` with arguments that blanks part, and this standard input.
    pub fn run(&self, arguments: &str, input: &str) -> Ran {
        let mut command = self.command(RELMATH);
        command.args(arguments.split_whitespace());
        Folder::finish(command.into(), input)
    }

    pub fn shell(&self, script: &str) -> Ran {
        let mut command = self.command("bash");
        command.args(["-ec", script]);
        Folder::finish(command.into(), "")
    }
}

pub fn run(arguments: &str, input: &str) -> Ran {
    Folder::with(&[]).run(arguments, input)
}
