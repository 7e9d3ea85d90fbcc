//! Streamed files whose moments cannot decide a fit.

use std::fmt::Write as _;
use std::io::Write as _;
use std::process::Stdio;

use super::Desk;
use crate::common::{assert_close, vector};

/// A start, an end and 30 other columns, with the duration as the target. It is tall enough to be
/// streamed, and wide enough for moments in f64.
fn durations(range: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(7);
    let others: String = (0..30).map(|k| format!(",n{k}")).collect();
    let mut table = format!("y,start,end{others}\n");
    for _ in 0..140_000 {
        let (start, duration) = (rng.u64(..range), rng.u64(1..=5));
        write!(table, "{duration},{start},{}", start + duration).unwrap();
        (0..30).for_each(|_| table.extend([',', rng.digit(10)]));
        table.push('\n');
    }
    table
}

#[test]
fn a_file_is_read_again_and_a_pipe_asks_for_the_rows() {
    let (desk, table) = (Desk::new(), durations(30_000_000));
    desk.write("tall", &table);
    let output = desk.warned(
        "PROXFIT_LOG=proxfit=info fit tall --target y --lambda 0.01 --no-standardize",
        "read again",
    );
    // The duration has a variance of 2, and both coefficients pay for a shrinking of λ/2.
    let coefficients = vector(&output["fits"][0]["coefficients"]);
    assert_close(coefficients.iter().take(2), &[-0.995, 0.995], 1e-4);

    let mut command = desk.command("fit - --target y --lambda 0.01 --no-standardize");
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(table.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(3) && message.contains("the rows are needed"),
        "{message}"
    );
}

#[test]
fn a_stalled_fit_names_its_columns() {
    let desk = Desk::new();
    let row =
        |(k, y): (u64, u64)| format!("{y},{},{}\n", k * 10_u64.pow(14), k * 10_u64.pow(14) + y);
    let rows: String = (1..).zip([1, 4, 2, 5, 3]).map(row).collect();
    desk.write("table", format!("y,start,end\n{rows}"));
    let words = r#"the columns "start", "end" are too nearly dependent"#;
    let (status, output, messages) =
        desk.run("fit table --target y --lambda 0.01 --no-standardize --json");
    let output: serde_json::Value = serde_json::from_str(&output).unwrap();
    assert!(status == 3 && messages.contains(words), "{messages}");
    assert!(output["fits"][0]["cause"].as_str().unwrap().contains(words));
}
