//! The command, run as a user would run it.

mod columns;
mod commands;
mod damage;
mod declared;
mod defaults;
mod dictionaries;
mod families;
mod formats;
mod held_out;
mod large;
mod memory;
mod misreads;
mod names;
mod one_round;
mod output;
mod released_models;
mod rounding;
mod score;
mod selection;
mod summary_rows;
mod text;

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use crate::common::{assert_close, vector};

/// The orthogonal problem, and its answer at `λ = 1`.
pub const ANSWER: [f64; 2] = [2.5, -1.5];
pub const TABLE: &str = "a,b,y\n1,1,6\n1,-1,10\n-1,1,0\n-1,-1,4\n";

/// A folder to run the command in. It has the sample files, `diabetes.csv`, and [`TABLE`] as `h.csv`.
pub struct Desk(tempfile::TempDir);

impl Desk {
    pub fn new() -> Self {
        let (desk, root) =
            (Self(tempfile::tempdir().unwrap()), PathBuf::from(env!("CARGO_MANIFEST_DIR")));
        let samples = std::fs::read_dir(root.join("tests/fixtures/files"))
            .unwrap()
            .map(|file| file.unwrap().path());
        for sample in samples.chain([root.join("examples/data/diabetes.csv")]) {
            std::fs::copy(&sample, desk.0.path().join(sample.file_name().unwrap())).unwrap();
        }
        desk.write("h.csv", TABLE);
        desk
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    /// Leading words such as `A=b` set variables.
    pub fn command(&self, line: &str) -> Command {
        let variables: Vec<_> = line.split(' ').map_while(|word| word.split_once('=')).collect();
        let mut command = Command::new(env!("CARGO_BIN_EXE_proxfit"));
        command
            .current_dir(self.0.path())
            .args(line.split(' ').skip(variables.len()))
            .envs(variables);
        command
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Runs a line in a shell, where `$PROXFIT` is the command.
    pub fn shell(&self, line: &str) -> (i32, String, String) {
        let [shell, flag] = if cfg!(windows) { ["pwsh", "-Command"] } else { ["sh", "-c"] };
        outcome(
            Command::new(shell)
                .args([flag, line])
                .current_dir(self.0.path())
                .env("PROXFIT", env!("CARGO_BIN_EXE_proxfit")),
        )
    }

    /// The messages of a run that is refused, and the JSON of the command that they end with.
    #[track_caller]
    pub fn paste(&self, line: &str) -> (String, Value) {
        let (status, _, messages) = self.run(&format!("{line} --json"));
        assert_eq!(status, 2, "{messages}");
        let (status, output, again) = self.shell(messages.lines().last().unwrap());
        assert_eq!(status, 0, "{messages}{again}");
        (messages, serde_json::from_str(&output).unwrap())
    }

    /// The exit status, the output and the messages.
    pub fn run(&self, line: &str) -> (i32, String, String) {
        outcome(&mut self.command(line))
    }

    #[track_caller]
    pub fn text(&self, line: &str) -> String {
        let (status, output, messages) = self.run(line);
        assert_eq!((status, messages.as_str()), (0, ""), "{line}");
        output
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    pub fn assert_fits(&self, line: &str, coefficients: &[f64]) {
        assert_answer(&self.json(line), coefficients);
    }

    /// The JSON of a run that succeeds with a warning.
    #[track_caller]
    pub fn warned(&self, line: &str, words: &str) -> Value {
        let (status, output, messages) = self.run(&format!("{line} --json"));
        assert!(status == 0 && messages.contains(words), "{line}: status {status}, {messages}");
        serde_json::from_str(&output).unwrap()
    }

    #[track_caller]
    pub fn assert_fails(&self, line: &str, status: i32, words: &str) {
        let (found, _, messages) = self.run(line);
        assert!(found == status && messages.contains(words), "{line}: status {found}, {messages}");
    }

    #[track_caller]
    pub fn assert_predicts(&self, line: &str, header: &str, values: &[f64]) {
        let output = self.text(line);
        let (first, rest) = output.split_once('\n').unwrap();
        assert_eq!(first, header);
        assert_close(
            &rest
                .split_terminator([',', '\n'])
                .map(|cell| cell.parse().unwrap())
                .collect::<Vec<f64>>(),
            values,
            1e-7,
        );
    }
}

#[track_caller]
pub fn assert_answer(output: &Value, coefficients: &[f64]) {
    assert_close(&vector(&output["fits"][0]["coefficients"]), coefficients, 1e-7);
}

fn outcome(command: &mut Command) -> (i32, String, String) {
    let output = command.output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut zipped, bytes).unwrap();
    zipped.finish().unwrap()
}
