//! The file formats. Every sample holds the orthogonal problem, whose answer is (2.5, −1.5).

use std::io::Write;

use crate::cli::{Desk, TABLE};

const ANSWER: [f64; 2] = [2.5, -1.5];
const ARRAYS: [&str; 7] = [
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
fn tables_as_programs_write_them() {
    let desk = Desk::new();
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    zipped.write_all(TABLE.as_bytes()).unwrap();
    let variants = [
        format!("\u{feff}{}", TABLE.replace('\n', "\r\n")),
        TABLE.replace('\n', "\r"),
        TABLE.replace(',', "\t"),
        TABLE.replace(',', ";"),
        TABLE.replace(',', " , ").replace('\n', "\n\n"),
        TABLE.replace("a,b,y", "\"a\",\"b,c\",\"y\"").trim_end().into(),
    ];
    let utf16 = |order: fn(u16) -> [u8; 2]| variants[0].encode_utf16().flat_map(order).collect();
    let encoded = [zipped.finish().unwrap(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)];
    for table in variants.map(String::into_bytes).into_iter().chain(encoded) {
        desk.write("table", table);
        desk.assert_fits("fit table --target y --lambda 1", &ANSWER);
    }
}

#[test]
fn a_fault_in_a_table_is_named_with_its_line() {
    let desk = Desk::new();
    for (table, words) in [
        (TABLE.replace("1,-1,10", "1,NaN,10"), "line 3, column \"b\": \"NaN\""),
        (
            TABLE.replace("1,-1,10", "1,inf,10").replace('\n', "\r\n"),
            "line 3, column \"b\": \"inf\"",
        ),
        (TABLE.replace("1,-1,10", "\n1,-1,"), "line 4, column \"y\": the cell is empty"),
        (TABLE.replace("1,-1,10", "1,-1").replace('\n', "\r"), "line 3 has 2 cells"),
        (TABLE.replace("a,b", "a,a"), "several columns are named \"a\""),
        (TABLE.replace("a,b,y\n", ""), "add a header line"),
        ("a,y\n".into(), "no rows"),
        (String::new(), "empty"),
    ] {
        desk.write("table.csv", table);
        desk.assert_fails("fit table.csv --target y --lambda 1", 2, words);
    }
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
fn damaged_files_never_cause_a_panic() {
    let (desk, mut rng) = (Desk::new(), fastrand::Rng::with_seed(40));
    for file in ARRAYS.into_iter().chain(["base1.svm", "h.csv"]) {
        for _ in 0..25 {
            let mut bytes = desk.read(file);
            let place = rng.usize(..bytes.len());
            if rng.bool() {
                bytes.truncate(place)
            } else {
                bytes[place] = rng.u8(..)
            }
            desk.write("damaged", bytes);
            let (status, _, messages) = desk.run("fit damaged --target y.npy --lambda 1");
            assert!([0, 2].contains(&status), "{file} at byte {place}: {messages}");
        }
    }
    let huge = desk.read("f64.npy").iter().map(|&byte| char::from(byte)).collect::<String>();
    for shape in ["(4000000000, 2), }            ", "(4000000000, 90000000000), }  "] {
        desk.write(
            "huge",
            huge.replace(&format!("{:30}", "(4, 2), }"), shape)
                .chars()
                .map(|c| c as u8)
                .collect::<Vec<_>>(),
        );
        desk.assert_fails("fit huge --target y.npy --lambda 1", 2, "huge: ");
    }
}
