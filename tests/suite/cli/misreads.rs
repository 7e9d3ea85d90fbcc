//! Files that could be read as something else. Each gives the clean result, or a message.

use super::{ANSWER, Desk, TABLE, assert_answer};

const LINE: &str = "fit table --target y --lambda 1";

/// The predictions, to four places, and the messages.
fn predict(desk: &Desk, text: &str, flags: &str) -> (Vec<String>, String) {
    desk.write("new", text);
    let (status, output, messages) = desk.run(&format!("predict model.json new{flags}"));
    assert_eq!(status, 0, "{messages}");
    let rounded = |line: &str| ((line.parse::<f64>().unwrap() * 1e4).round() / 1e4).to_string();
    (output.lines().skip(1).map(rounded).collect(), messages)
}

#[test]
fn made_up_names_match_only_made_up_names() {
    let (desk, target_first) = (Desk::new(), "6,1,1\n10,1,-1\n0,-1,1\n4,-1,-1\n");
    desk.write("table", TABLE.replace("a,b", "x1,x2"));
    desk.text(&format!("{LINE} -o model.json"));
    assert_eq!(predict(&desk, "2,-2\n", "").0, ["13"]);
    desk.write("table", target_first);
    desk.assert_fails("predict model.json table", 2, "needs 2 columns but the data has 3");

    desk.text("fit table --target x0 --lambda 1 -o model.json");
    assert_eq!(predict(&desk, target_first, "").0, ["6", "9", "1", "4"]);

    desk.write("y.csv", "6\n10\n0\n4\n");
    desk.text("fit f64.npy --target y.csv --lambda 1 -o model.json");
    for table in ["x1,x2\n2,-2\n", "x1,x0\n-2,2\n", "a,b\n2,-2\n"] {
        assert_eq!(predict(&desk, table, "").0, ["13"], "{table}");
    }
    desk.write("new", "x0,y\n2,-2\n");
    desk.assert_fails("predict model.json new", 2, "no column \"x1\"");
}

#[test]
fn the_header_that_pandas_numbers_is_pointed_out() {
    let desk = Desk::new();
    desk.text("fit h.csv --target y --lambda 1 -o model.json");
    let (values, messages) = predict(&desk, "0,1\n2,-2\n", "");
    assert!(values == ["3.5", "13"] && messages.contains("--header yes"), "{messages}");
    assert_eq!(predict(&desk, "0,1\n2,-2\n", " --header yes").0, ["13"]);
    desk.write("new", "0,1\n2.5,-2\n");
    desk.assert_fails("predict model.json new", 2, "may be the header that pandas writes");
    desk.write("new", ",5\n1,2\n2,4\n");
    desk.assert_fails("predict model.json new", 2, "--header no");
}

#[test]
fn a_single_column_keeps_every_row() {
    let desk = Desk::new();
    desk.text("fit h.csv --target y --features a --lambda 1 -o model.json");
    let gappy = "a\n2\n\n# a remark\n\"\"\n\n4\n\n";
    assert_eq!(predict(&desk, gappy, " --missing drop").0, ["10", "NaN", "NaN", "NaN", "15"]);
    desk.assert_fails("predict model.json new", 2, "has only empty cells");

    for [one, other] in [["#0f0", "#f00"], ["New York", "San Jose"]] {
        desk.write("table", format!("y,g\n1,{one}\n3,{other}\n1,{one}\n3,{other}\n"));
        desk.text("fit table --target y --lambda 0 -o model.json");
        let rows = format!("g\n{other}\n{one}\n{other}\n{one}\n{one}\n");
        assert_eq!(predict(&desk, &rows, "").0, ["3", "1", "3", "1", "1"]);
    }
}

#[test]
fn the_decimal_mark_of_the_data_is_not_that_of_other_files() {
    let desk = Desk::new();
    desk.write("table", TABLE.replace(',', ";"));
    desk.write("priors", "feature,upper\na,1.125\n");
    desk.assert_fits(&format!("{LINE} --decimal comma --priors priors"), &[1.125, -1.5]);

    let aside = "fit table --drop y --target y.csv --lambda 1";
    desk.write("y.csv", "y\n7.125\n11.125\n1.125\n5.125\n");
    desk.assert_fails(&format!("{aside} --decimal comma"), 2, "another number of decimals");
    desk.write("y.csv", "6,05\n10,05\n0,05\n4,05\n");
    desk.assert_fits(aside, &ANSWER);
    desk.write("y.csv", "6,5\n10,5\n0,5\n4,5\n");
    desk.assert_fails(aside, 2, "two whole numbers");
    desk.assert_fits(&format!("{aside} --decimal comma"), &ANSWER);
}

#[test]
fn levels_are_the_same_however_they_are_written() {
    let desk = Desk::new();
    desk.write("table", "g;y\n10,0;7\n2,5;1\n5;3\n5,0;3\n");
    desk.assert_fits("fit table --target y --lambda 0 --categorical g -o model.json", &[2.0, 6.0]);
    assert_eq!(predict(&desk, "g\n2.5\n10\n", "").0, ["1", "7"]);
    desk.write("table", "g,y\nred,3\nblue,1\nred\u{200b},3\nblue,1\n");
    desk.assert_fits("fit table --target y --lambda 0", &[2.0]);
}

#[test]
fn totals_are_found_wherever_a_spreadsheet_puts_them() {
    let (desk, rows) = (Desk::new(), "1,2\n2,1\n3,5\n4,4\n5,8\n");
    for (table, words) in [
        (format!("{rows}9,\n24,20\n"), "line 8 is the sum of the rows above"),
        (format!("{rows}15,20\n3,4\n"), "line 7 is the sum of the rows above"),
        (format!("15,20\n{rows}"), "line 2 is the sum of the rows below"),
    ] {
        desk.write("table", format!("a,y\n{table}"));
        desk.assert_fails(LINE, 2, words);
    }
}

#[test]
fn what_may_not_be_data_gets_a_message() {
    let desk = Desk::new();
    let column = |cells: [&str; 3]| {
        let rows: String = (0..9).map(|row| format!("{},{}\n", cells[row % 3], row % 2)).collect();
        format!("g,y\n{rows}")
    };
    for (table, status, words) in [
        (
            column(["u", "v", "#REF!"]),
            2,
            "line 4, column \"g\": \"#REF!\" is a spreadsheet's error",
        ),
        (column(["TRUE", "FALSE", "oops"]), 0, "\"oops\" is neither true nor false"),
        (column(["Jan-10", "Feb-10", "Mar-10"]), 2, "has dates"),
        (column(["u", "v", "w"]) + "#u,1\n", 0, "line 11 starts with #"),
        (
            "a,y\n538,747,5\n108,027,4\n976,306,1\n".into(),
            2,
            "a cell with a comma in it needs quotes",
        ),
        ("a,y\n7642,5.5,0\n6351,4.5,1\n3372,1.5,1\n".into(), 0, "the header is one name short"),
        ("a,y\n1,true\n2,false\n".into(), 0, "the family is binomial"),
    ] {
        desk.write("table", table);
        desk.assert_fails(LINE, status, words);
    }
}

#[test]
fn a_note_below_the_table_is_left_out() {
    let desk = Desk::new();
    for note in ["\nSource: a survey\n", ",,\nSource: a survey,,\nNot final,,\n"] {
        desk.write("table", format!("{TABLE}{note}"));
        assert_answer(&desk.warned(LINE, "the note \"Source: a survey\""), &ANSWER);
    }
    desk.write("table", format!("{TABLE}not known,,\n1,1,6\n"));
    desk.assert_fails(LINE, 2, "line 6, column \"a\"");
}
