//! Names for the columns of a matrix.

use serde_json::json;

use super::{ANSWER, Desk, assert_answer};

const MATRIX: &str = "6 1:1 2:1\n10 1:1 2:-1\n0 1:-1 2:1\n4 1:-1 2:-1\n";

#[test]
fn a_list_of_names_is_read_as_people_save_it() {
    let desk = Desk::new();
    desk.write("m.svm", MATRIX);
    let utf16 = "\u{feff}NA\r\nfree, now\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    let texts = [
        "NA\nfree, now",
        "\u{feff}NA\r\n\"free, now\"\r\n\r\n",
        "NA,\"free, now\"\n",
        "NA\tfree, now\n",
        "feature\nNA\nfree, now\n",
        ",gene\n0,NA\n1,\"free, now\"\n",
        "\"x\"\n\"1\" \"NA\"\n\"2\" \"free, now\"\n",
        ",0\n0,NA\n1,\"free, now\"\n",
        "\"\",\"x\"\n\"1\",\"NA\"\n\"2\",\"free, now\"\n",
    ];
    for bytes in texts.map(Vec::from).into_iter().chain([utf16.collect()]) {
        desk.write("names.txt", bytes);
        let output = desk.json("fit m.svm --names names.txt --lambda 1");
        assert_answer(&output, &ANSWER);
        assert_eq!(output["features"], json!(["NA", "free, now"]));
    }
    desk.write("names.txt", "0\na\nb\n");
    let output = desk.warned("fit m.svm --names names.txt --lambda 1", "taken for a heading");
    assert_eq!(output["features"], json!(["a", "b"]));
    for (text, words) in [
        ("a\nb\ny\n", "--names has 3 names, from \"a\" to \"y\", but the data has 2 columns"),
        ("V1\nV2\nV3\n", "has 3 names"),
        ("x\ny\nz\n", "has 3 names"),
        (",0\n0,a\n", "has 1 names"),
        ("feature\na\n", "has 1 names"),
        ("a\na\n", "--names has \"a\" twice"),
        ("a\n\nb\n", "name 2 is empty"),
        ("\n", "there are no names"),
    ] {
        desk.write("names.txt", text);
        desk.assert_fails("fit m.svm --names names.txt --lambda 1", 2, words);
    }
}

#[test]
fn flags_and_new_rows_go_by_those_names() {
    let desk = Desk::new();
    desk.write("names.txt", "a\nb\ny\n");
    desk.write("bare.csv", "1,1,6\n1,-1,10\n-1,1,0\n-1,-1,4\n");
    desk.assert_fits(
        "fit bare.csv --names names.txt --target y --drop a --lambda 1 -o m.json",
        &[-1.5],
    );
    for data in ["h.csv", "bare.csv --names names.txt"] {
        desk.assert_predicts(&format!("predict m.json {data}"), "y", &[3.5, 6.5, 3.5, 6.5]);
    }
    desk.assert_fails("fit h.csv --names names.txt --target y", 2, "this has a header");
    desk.assert_fails("fit bare.csv --names names.txt --target y -o names.txt", 2, "would replace");

    // The last column is 0 in every row, so the file does not show it.
    desk.write("m.svm", MATRIX.replace(" 1:", " 0:").replace(" 2:", " 1:"));
    for names in ["a\nb\nc\n", "V1\nV2\nV3\n", "0\n1\n2\n", "feature\na\nb\nc\n"] {
        desk.write("names.txt", names);
        desk.assert_fits("fit m.svm --names names.txt --lambda 1", &[2.5, -1.5, 0.0]);
    }
}
