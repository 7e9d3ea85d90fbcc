//! The file formats. Every sample holds the orthogonal problem, whose answer is (2.5, −1.5).

use std::io::Write;
use std::process::Stdio;

use approx::assert_abs_diff_eq;

use super::{ANSWER, Desk, assert_answer, gzip};

pub const ARRAYS: [&str; 8] = [
    "f16.npy",
    "f64.npy",
    "f32_fortran.npy",
    "i16_big_endian.npy",
    "csr.npz",
    "csc.npz",
    "coo.npz",
    "unsorted_repeated.npz",
];

#[test]
fn arrays_of_every_type_and_form() {
    let desk = Desk::new();
    for file in ARRAYS {
        desk.assert_fits(&format!("fit {file} --target y.npy --lambda 1"), &ANSWER);
        desk.assert_fits(
            &format!("fit {file} --target y.npy --lambda 1 --weights weights.npy --no-standardize"),
            &[1.125, -0.25],
        );
        desk.text(&format!(
            "fit {file} --target two_targets.npy --lambda 1 --drop x0 -o model.json"
        ));
        desk.assert_predicts(
            &format!("predict model.json {file}"),
            "y0,y1",
            &[3.5, -3.5, 6.5, -6.5].repeat(2),
        );
    }
    desk.assert_fails("fit complex.npy --target y.npy --lambda 1", 2, "astype(float)");
    desk.assert_fails("fit index_too_large.npz --target y.npy --lambda 1", 2, "indices[5] is 7");
}

#[test]
fn libsvm_files_keep_their_base_and_width() {
    let desk = Desk::new();
    desk.assert_fits("fit base0.svm --lambda 1", &ANSWER);
    desk.assert_fits("fit base1.svm --lambda 1", &ANSWER);
    for base in [0, 1] {
        let row = |y: i32, a: i32, b: i32| {
            format!("{y} qid:1 {}:{a} {}:{b} {}:1 # a note\n", base, base + 1, base + 2)
        };
        desk.write("train", [row(6, 1, 1), row(10, 1, -1), row(0, -1, 1), row(4, -1, -1)].concat());
        desk.assert_fits("fit train --lambda 1 -o model.json", &[2.5, -1.5, 0.0]);
        desk.write("new", format!("0\n0 {}:2\n", base + 1));
        desk.assert_predicts("predict model.json new", "y", &[5.0, 2.0]);
    }
    desk.assert_fails("predict model.json base0.svm", 2, "line 1 has the index 0");
    for (row, words) in [
        ("1 1:2\n1 2:x", "line 2: \"2:x\""),
        ("1 -1:2", "\"-1:2\""),
        ("1 4000000000:1", "the limit is"),
        ("1 1:nan", "\"1:nan\""),
    ] {
        desk.write("bad", row);
        desk.assert_fails("fit bad --lambda 1", 2, words);
    }
}

#[test]
fn arrays_with_gaps() {
    let desk = Desk::new();
    let line = "fit gap.npy --target y_and_5.npy --lambda 1";
    desk.assert_fails(line, 2, "row 4 (counting from 0), column \"x0\": the value is missing");
    assert_answer(
        &desk.warned(&format!("{line} --missing drop"), "1 of 5 rows has a missing"),
        &ANSWER,
    );
    // A fifth row at the means scales each deviation and covariance by √0.8 and 0.8.
    let shrunk = [3.0 - 0.5 / 0.8_f64.sqrt(), -2.0 + 0.5 / 0.8_f64.sqrt()];
    assert_answer(&desk.warned(&format!("{line} --missing mean"), "means stand in"), &shrunk);
    for file in ["f64.npy", "csr.npz"] {
        let line = format!("fit {file} --target y_with_gap.npy --lambda 0");
        assert_answer(&desk.warned(&line, "1 of 4 rows has no target"), &[3.0, -2.0]);
        desk.assert_fails(
            &format!("fit {file} --target y_and_5.npy"),
            2,
            "4 rows but y_and_5.npy has 5",
        );
    }
}

#[test]
fn workbooks() {
    let desk = Desk::new();
    let line = "fit book.xlsx --target y --lambda 1";
    assert_answer(&desk.warned(line, "reading the sheet \"Plain\"; --sheet"), &ANSWER);
    desk.assert_fits(&format!("{line} --sheet plain"), &ANSWER);
    desk.assert_fails(
        &format!("{line} --sheet 3"),
        2,
        "\"day\" has dates or times, such as \"2024-01-04\" on row 4",
    );
    let dressed = desk.warned(&format!("{line} --sheet 3 --drop day"), "the table starts on row 3");
    assert_eq!(dressed["features"], serde_json::json!(["a", "b=true"]));
    assert_answer(&dressed, &[2.5, -3.0]);
    desk.assert_fails(
        &format!("{line} --sheet Errors"),
        2,
        "row 6, column \"a\": \"#DIV/0!\" is not a number",
    );
    desk.assert_fails(&format!("{line} --sheet Plane"), 2, "did you mean \"Plain\"?");
    desk.assert_fails("fit h.csv --target y --sheet 1", 2, "--sheet is for workbooks");
}

#[test]
fn parquet_of_every_codec_and_type() {
    let desk = Desk::new();
    for codec in ["none", "snappy", "gzip", "zstd", "lz4", "brotli"] {
        desk.assert_fits(&format!("fit {codec}.parquet --target y --lambda 1"), &ANSWER);
    }
    let line =
        |column: &str| format!("fit types.parquet --target y --lambda 1 --features {column}");
    for (column, slope, intercept) in [
        ("int8", 2.5, 5.0),
        ("half", 2.5, 5.0),
        ("decimal", 2.5, 5.0),
        ("unsigned", 2.5, 5.0 - 2.5 * 2_f64.powi(31)),
        ("truth", 5.0, 2.5),
        ("level", 5.0, 2.5),
    ] {
        let output = desk.warned(&line(column), "1 of 5 rows has no target");
        assert_answer(&output, &[slope]);
        let found = output["fits"][0]["intercept"].as_f64().unwrap();
        assert_abs_diff_eq!(found, intercept, epsilon = 1e-3);
    }
    for column in ["day", "instant", "clock"] {
        desk.assert_fails(&line(column), 2, "has dates or times");
    }
    desk.assert_fails(&line("list"), 2, "\"list\" holds lists");
}

#[test]
fn every_format_may_be_gzipped_and_piped() {
    let desk = Desk::new();
    for (file, target) in [
        ("h.csv", "y"),
        ("book.xlsx", "y"),
        ("zstd.parquet", "y"),
        ("f64.npy", "y.npy"),
        ("csr.npz", "y.npy"),
        ("base1.svm", "y.npy"),
    ] {
        for bytes in [desk.read(file), gzip(&desk.read(file))] {
            let mut command = desk.command(&format!("fit - --target {target} --lambda 1 --json"));
            let mut child = command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap();
            child.stdin.take().unwrap().write_all(&bytes).unwrap();
            assert_answer(
                &serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap(),
                &ANSWER,
            );
        }
    }
}

#[test]
fn other_formats_are_named() {
    let desk = Desk::new();
    for (bytes, words) in [
        (&b"\xd0\xcf\x11\xe0\xa1\xb1"[..], "save it as .xlsx"),
        (b"[{\"a\": 1}]", "this is JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "this is not text"),
    ] {
        desk.write("other", bytes);
        desk.assert_fails("fit other --target y", 2, words);
    }
}
