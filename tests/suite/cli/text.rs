//! Delimited text, as people and their programs save it.

use super::{ANSWER, Desk, TABLE, assert_answer};
use crate::common::{assert_close, vector};

const LINE: &str = "fit table --target y --lambda 1";
const BODY: &str = "1,1,6\n1,-1,10\n-1,1,0\n-1,-1,4\n";

#[test]
fn every_dialect_gives_the_clean_result() {
    let desk = Desk::new();
    let texts = [
        format!("\u{feff}{}", TABLE.replace('\n', "\r\n")),
        TABLE.replace('\n', "\r"),
        TABLE.replace(',', "\t"),
        TABLE.replace(',', ";"),
        TABLE.replace(',', "|"),
        TABLE.replace(',', " "),
        format!("sep=;\n{}", TABLE.replace(',', ";")),
        TABLE.replace(',', " , ").replace('\n', "\n\n  \n,,\n"),
        TABLE.replace('\n', ",\n"),
        TABLE.replace("a,b,y", "\"a\n\"\"1\"\"\", \"b,c\" ,\"y\"").trim_end().into(),
        TABLE.replace("a,b,y", "A,B,Y").replace("-1", "−1"),
        format!("# a remark, with commas, 3\n# a,b,y\n{BODY}# the end\n"),
        "# a b y\n1e0 1 6\n1 -1 10\n-1 1 0\n-1 -1 4\n".into(),
        "   a   b   y\n0  1   1   6\n1  1  -1  10\n2 -1   1   0\n3 -1  -1   4\n".into(),
        "dose a   dose b   y\n1        1        6\n1        -1       10\n-1       1        0\n-1       -1       4\n".into(),
        "\"a\" \"b\" \"y\"\n\"r 1\" 1 1 6\n\"r 2\" 1 -1 10\n\"r 3\" -1 1 0\n\"r 4\" -1 -1 4\n".into(),
        ",a,b,y\n0,1,1,6\n1,1,-1,10\n2,-1,1,0\n3,-1,-1,4\n".into(),
        "Unnamed: 0,a,b,y\n9,1,1,6\n1,1,-1,10\n5,-1,1,0\n3,-1,-1,4\n".into(),
        "900,902,y\n".to_owned() + BODY,
    ];
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let wide = [&texts[0], TABLE]
        .map(|text| [utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)]);
    for table in texts.map(String::into_bytes).into_iter().chain(wide.concat()) {
        desk.write("table", &table);
        let (status, output, messages) = desk.run(&format!("{LINE} --json"));
        assert_eq!((status, messages.as_str()), (0, ""), "{}", String::from_utf8_lossy(&table));
        assert_answer(&serde_json::from_str(&output).unwrap(), &ANSWER);
    }
}

#[test]
fn a_title_is_left_out_with_a_warning() {
    let desk = Desk::new();
    for title in [
        "Results\n\n",
        "Results,,\n,,\n",
        "Trial 3, by y, May\nYear,2024,\n",
        "Report,on,y\n",
        "2024\n",
    ] {
        desk.write("table", format!("{title}{TABLE}"));
        assert_answer(&desk.warned(LINE, "above it is left out"), &ANSWER);
    }
    desk.write("table", format!("{BODY}{BODY}{BODY}{TABLE}"));
    desk.assert_fits(&format!("{LINE} --skip 12"), &ANSWER);
    for title in ["Results\nof May\n\n", "Results\n\"\"\n", "# From: May\n# To: June\n"] {
        desk.write("one.csv", format!("{title}y\n6\n10\n0\n4\n"));
        let (_, output, _) = desk.run("fit f64.npy --target one.csv --lambda 1 --json");
        assert_answer(&serde_json::from_str(&output).unwrap(), &ANSWER);
    }
}

#[test]
fn columns_of_words_do_not_hide_the_delimiter() {
    let desk = Desk::new();
    // Each indicator is half as far from its mean as a sign is, so its coefficient doubles.
    for (table, target) in [
        ("    a b    y\n True v  6.0\n True u 10.0\nFalse v  0.0\nFalse u  4.0\n", "y"),
        ("True v  6\nTrue u  10\nFalse v  0\nFalse u  4\n", "x2"),
        ("True;v;6,0\nTrue;u;10,0\nFalse;v;0,0\nFalse;u;4,0\n", "x2"),
    ] {
        desk.write("table", table);
        desk.assert_fits(&format!("fit table --target {target} --lambda 1"), &[5.0, -3.0]);
    }
}

#[test]
fn legacy_encodings() {
    let desk = Desk::new();
    desk.write("table", [b"Gr\xf6\xdfe,\x80,y\n", BODY.as_bytes()].concat());
    assert_eq!(desk.warned(LINE, "Windows-1252")["features"], serde_json::json!(["Größe", "€"]));
    assert_eq!(desk.json(&format!("{LINE} --encoding windows-1251"))["features"][0], "GrцЯe");
    desk.write("table", format!("a,b,e\u{301}\n{BODY}"));
    desk.assert_fits("fit table --target É --lambda 1", &ANSWER);
    desk.write("table", format!("a,b,Maß\n{BODY}"));
    desk.assert_fits("fit table --target MASS --lambda 1", &ANSWER);
}

#[test]
fn decimal_marks_and_groups_of_digits() {
    let desk = Desk::new();
    // The columns are 1234 and 0.5 times those of the orthogonal problem.
    let table = |delimiter: &str, a: &str, b: &str| {
        let rows = [("", "", 6), ("", "-", 10), ("-", "", 0), ("-", "-", 4)];
        let rows = rows.map(|(one, other, y)| format!("\"{one}{a}\"_\"{other}{b}\"_{y}\n"));
        desk.write("table", format!("a_b_y\n{}", rows.concat()).replace('_', delimiter));
    };
    for (delimiter, a, b) in [
        (";", "1.234", "0,5"),
        (";", "1,234", "0.5"),
        (",", "1,234", ".5"),
        (",", "1234", "0,5"),
        ("\t", "1\u{a0}234,0", "5,0E-1"),
        (";", "1'234", "0.50"),
    ] {
        table(delimiter, a, b);
        assert_close(
            &vector(&desk.json(LINE)["fits"][0]["coefficients"]),
            &[2.5 / 1234.0, -3.0],
            1e-9,
        );
    }
    table(";", "1.234", "1");
    desk.assert_fails(
        LINE,
        2,
        "line 2, column \"a\": \"1.234\" may be 1.234 or 1234; give --decimal",
    );
    desk.assert_fits(&format!("{LINE} --decimal point"), &[2.5 / 1.234, -1.5]);
    desk.assert_fits(&format!("{LINE} --decimal comma"), &[2.5 / 1234.0, -1.5]);
    desk.write("table", "a;y\n0,5;1\n1,5;2\n2.5;3\n");
    desk.assert_fails(LINE, 2, "line 4, column \"a\": \"2.5\" has another decimal mark");
}

#[test]
fn a_header_is_found_or_asked_about() {
    let desk = Desk::new();
    let numbered = "fit table --target x2 --lambda 1";
    desk.write("table", BODY);
    desk.assert_fits(&format!("{numbered} -o model.json"), &ANSWER);
    desk.assert_predicts("predict model.json table", "x2", &[6.0, 9.0, 1.0, 4.0]);
    desk.assert_fails(LINE, 2, "the columns have no names, so they are x0 to x2");
    desk.assert_fails("fit table --target 6", 2, "give --header yes or --header no");
    desk.write("table", "u;v;0,5\nu;w;1,5\nt;v;2,5\nt;w;3,5\n");
    assert_eq!(desk.json(numbered)["features"], serde_json::json!(["x0=u", "x1=w"]));

    desk.write("table", format!("1,oops,6\n{BODY}"));
    desk.assert_fails(numbered, 2, "line 1 may be a header or data");
    desk.assert_fails(&format!("{numbered} --header no"), 2, "line 1, column \"x1\": \"oops\"");
    desk.write("table", format!("0,1,2\n{BODY}"));
    desk.assert_fails(numbered, 2, "counts from 0");
    desk.assert_fits("fit table --target 2 --lambda 1", &ANSWER);
    desk.write("table", format!("1990,2000,2010\n{BODY}"));
    desk.assert_fits("fit table --target 2010 --lambda 1 --header yes", &ANSWER);

    for target in [
        "6\n10\n0\n4\n",
        "0\n6.0\n10.0\n0.0\n4.0\n",
        "\"x\"\n\"1\" 6\n\"2\" 10\n\"3\" 0\n\"4\" 4\n",
        "y\n6,0\n10,0\n0,0\n4,0\n",
    ] {
        desk.write("target.txt", target);
        desk.assert_fits("fit f64.npy --target target.txt --lambda 1", &ANSWER);
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    let desk = Desk::new();
    for (table, words) in [
        (TABLE.replace("1,-1,10", "1,NaN,10"), "line 3, column \"b\": the value is missing"),
        (
            TABLE.replace("1,-1,10", "1,inf,10").replace('\n', "\r\n"),
            "line 3, column \"b\": \"inf\" is not a finite",
        ),
        (TABLE.replace("1,-1,10", "\n1,-1,ten"), "line 4, column \"y\": \"ten\" is not a number"),
        (
            TABLE.replace("1,-1,10", "1,-1").replace('\n', "\r"),
            "line 3 has 2 cells, but the header has 3",
        ),
        (TABLE.replace("1,-1,10", "1,-1,1,000"), "a cell with a comma in it needs quotes"),
        ("a,b,y\n1,2,3,4\n1,5,6,7\n".into(), "line 2 has 4 cells"),
        (
            "a,b,y\n1,\"one,6\n2,\"two,7\n3,three,8\n".into(),
            "line 2 opens a quote that is not closed",
        ),
        (format!("{TABLE}1,1,\"2\n"), "line 6 opens a quote"),
        (format!("{TABLE}{TABLE}"), "line 6, column \"a\": \"a\" is not a number"),
        ("a,y\n1,2\n2,1\n3,5\n4,4\n5,8\n15,20\n".into(), "line 7 is the sum of the rows above"),
        ("a,y\n".into(), "no rows"),
        (String::new(), "empty"),
    ] {
        desk.write("table", table);
        desk.assert_fails(LINE, 2, words);
    }
}

#[test]
fn priors_are_read_as_any_table_is() {
    let desk = Desk::new();
    for priors in [
        "Feature;Upper;lower\r\nA;1,5;NA\r\nb;Inf;-0,5\r\n",
        ",feature,lower,upper\n0,a,-inf,3/2\n1,b,-0.5,\n",
    ] {
        desk.write("priors", priors);
        desk.assert_fits("fit h.csv --target y --lambda 1 --priors priors", &[1.5, -0.5]);
    }
    desk.write("priors", "feature,lower\na,0\nb,low\n");
    desk.assert_fails(
        "fit h.csv --target y --priors priors",
        2,
        "line 3, column \"lower\": \"low\"",
    );
}
