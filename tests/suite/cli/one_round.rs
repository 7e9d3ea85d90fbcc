//! An obvious reading is taken with a note. Every other problem is listed at once, above a command that works.

use serde_json::{Value, json};

use super::{ANSWER, Desk, TABLE, assert_answer};

const LINE: &str = "fit table --target y --lambda 0";

/// Some rows of `y = 1 + 2·dose` beside more columns.
fn desk_with(rows: usize, header: &str, cells: impl Fn(usize) -> String) -> Desk {
    let rows: String = (0..rows)
        .map(|row| format!("{},{},{}\n", row % 7, 1 + 2 * (row % 7), cells(row)))
        .collect();
    let desk = Desk::new();
    desk.write("table", format!("dose,y,{header}\n{rows}"));
    desk
}

fn unless(is_so: bool, usual: impl ToString, other: &str) -> String {
    if is_so { other.into() } else { usual.to_string() }
}

fn every_kind() -> Desk {
    desk_with(1500, "who,day,the price,it's,road,doors,twice,twice,none", |row| {
        let (stray, road) = (unless(row == 1400, row % 5, "?"), ["NA", "paved", "gravel"][row % 3]);
        let ragged = if row == 1200 { ",1" } else { "" };
        format!(
            "p{row},2024-01-{:02},${row},{stray},{road},{},1,2,{ragged}",
            row % 9 + 1,
            ["2", "4", "2", "5+"][row % 4]
        )
    })
}

#[test]
fn every_problem_is_listed_and_the_command_works() {
    let (messages, output) = every_kind().paste(LINE);
    for words in [
        "7 problems",
        "\"who\" looks",
        "\"day\" has dates",
        "\"the price\" has",
        "line 1402, column \"it's\"",
        "\"road\"",
        "\"5+\"",
        "\"twice\"",
        "line 1202 has",
    ] {
        assert!(messages.contains(words), "{words}: {messages}");
    }
    assert_eq!(
        output["features"],
        json!(["dose", "it's", "road=gravel", "road=paved", "doors=4", "doors=5+"])
    );
    assert_eq!(output["rows"], 1499);
    assert_answer(&output, &[2.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
}

#[test]
fn the_command_survives_any_name() {
    for name in
        ["-a b", "$(echo x)`x`", "a=b", "\"a,b\"", "\"two\nlines\"", "esc\u{1b}\u{202e}%s", "é;*"]
    {
        let desk = desk_with(30, name, |row| unless(row == 4, row % 4, "n.d. $x"));
        let (messages, output) = desk.paste(LINE);
        assert!(!messages.contains(['\u{1b}', '\u{202e}']));
        assert_answer(&output, &[2.0, 0.0]);
    }
}

#[test]
fn a_doubt_about_the_layout_hides_no_other_problem() {
    let desk = Desk::new();
    for (table, flags, rows) in [
        ("1,oops,6\n1,1,6\n1,-1,10\n-1,1,0\n-1,-1,4\n", "x2", 5),
        ("1,?,6\n1,1,6\n1,-1,10\n-1,1,0\n-1,-1,4\n", "x2", 5),
        ("a;b;y\n1.234;1;6\n1.235;;10\n1.111;1;0\n2.222;-1;4\n", "y", 4),
        ("a,w,y\n1,1,6\n2,,10\n3,-1,0\n4,1,none\n5,1,3\n6,2,2\n", "y --weights w", 3),
    ] {
        desk.write("table", table);
        assert_eq!(
            desk.paste(&format!("fit table --lambda 1 --target {flags}")).1["rows"],
            rows,
            "{table}"
        );
    }
    let wide = desk_with(40, "a,b,c,d,e,f", |row| {
        Vec::from_iter((0..6).map(|k| unless(row == k, row % (k + 2), "?"))).join(",")
    });
    assert!(wide.paste(LINE).0.trim_end().ends_with("--json --add-na '?' --missing mean"));
}

#[test]
fn names_and_empty_columns_are_left_out_and_cost_no_rows() {
    let desk =
        desk_with(40, "remark,none", |row| unless(row % 4 == 0, format!("seen by {row},"), ","));
    for flags in ["", " --missing drop"] {
        let output = desk.warned(
            &format!("{LINE}{flags} -o model.json"),
            "\"remark\" looks like an identifier or free text",
        );
        assert_eq!((&output["features"], &output["rows"]), (&json!(["dose"]), &json!(40)));
    }
    desk.write("new", "dose\n3\n");
    desk.assert_predicts("predict model.json new", "y", &[7.0]);
    assert_eq!(
        desk.paste(&format!("{LINE} --features remark")).1["features"].as_array().unwrap().len(),
        30
    );

    let tickets = desk_with(500, "ticket", |row| format!("T{}", row % 300));
    tickets.warned("fit table --target y --lambda 1", "has 300 levels");
    desk.write("table", "rownames,a,b,y\n1,1,1,6\n2,1,-1,10\n3,-1,1,0\n4,-1,-1,4\n");
    assert_answer(&desk.warned("fit table --target y --lambda 1", "labels the rows"), &ANSWER);
    assert_eq!(desk.json(&format!("{LINE} --features rownames"))["features"], json!(["rownames"]));
}

#[test]
fn each_column_has_its_own_policy_and_the_model_keeps_it() {
    let desk = Desk::new();
    // y = front + 10·[paved], and the mean front of the rows that are kept is 3.
    desk.write(
        "table",
        "road,front,age,y\nNA,1,1,1\npaved,2,1,12\nNA,6,1,6\npaved,-9,1,13\npaved,7,NA,99\n",
    );
    let flags = "--missing road=level --missing front=mean --missing age=drop --add-na front=-9 -o model.json";
    assert_answer(&desk.warned(&format!("{LINE} {flags}"), "1 of 5 rows"), &[10.0, 1.0, 0.0]);
    desk.write("new", "road,front,age\n,5,-9\npaved,-9,1\nNA,1,\n");
    let rounded = |line: &str| format!("{:.3}", line.parse::<f64>().unwrap());
    assert_eq!(
        Vec::from_iter(desk.run("predict model.json new").1.lines().skip(1).map(rounded)),
        ["5.000", "13.000", "NaN"]
    );
    desk.write("new", "road,front,age\ngravel,?,1\n");
    let messages = desk.run("predict model.json new").2;
    assert_eq!(desk.shell(messages.lines().last().unwrap()).1, "y\nNaN\n", "{messages}");
}

#[test]
fn markers_and_sentinels_are_pointed_out() {
    let desk = desk_with(40, "kind,heat", |row| {
        format!("{},{}", ["u", "v", "NA"][row % 3], unless(row % 9 == 0, row % 5, "-200"))
    });
    desk.warned(
        &format!("{LINE} --na-values ? --numeric heat"),
        "\"NA\" is a level, since --na-values replaces",
    );
    assert!(desk.paste(&format!("{LINE} --missing level")).0.contains("has -200 in 5 rows"));
    assert_eq!(desk.warned(&format!("{LINE} --add-na -200 --missing drop"), "dropped")["rows"], 22);

    let survey = desk_with(40, "low,high,job", |row| {
        let answer = |codes: [&str; 2]| {
            codes.get(row % 10).map_or((row % 6).to_string(), |&code| code.into())
        };
        format!(
            "{},{},{}",
            answer(["-999", "-888"]),
            answer(["98", "99"]),
            ["u", "v", "?"][row % 3]
        )
    });
    let (messages, _) = survey.paste(LINE);
    for words in
        ["-999 in 4 rows and -888 in 4 rows", "99 in 4 rows and 98 in 4 rows", "--add-na \"?\""]
    {
        assert!(messages.contains(words), "{messages}");
    }
    let (messages, output) = survey.paste("fit table --target job --features dose --lambda 1");
    assert!(
        messages.contains("has ? in 13 rows") && output["classes"] == json!(["u", "v"]),
        "{messages}"
    );
}

#[test]
fn the_command_takes_the_likeliest_reading() {
    let desk = desk_with(40, "seats,fare,cost,day", |row| {
        let seats = ["2", "4", "more"][row % 3];
        format!("{seats},Rs. {},kr {row}.25,2024-01-0{}", 100 + row * row, 1 + row % 2)
    });
    desk.write("priors", "feature,lower\nday,0\n");
    let (messages, output) = desk.paste(&format!("{LINE} --priors priors"));
    assert!(messages.contains("\"fare\" has numbers") && messages.contains("\"cost\" has numbers"));
    assert_eq!(output["features"], json!(["dose", "seats=4", "seats=more", "day=2024-01-02"]));

    let row =
        |k: usize| format!("{}\t{}\n", unless(k == 0, format!("{k},500"), "500"), 2000 * k + 1000);
    desk.write("table", format!("people\ty\n{}", (0..30).map(row).collect::<String>()));
    assert_answer(&desk.paste(LINE).1, &[2.0]);
}

#[test]
fn a_value_that_is_spelt_as_a_name_is_no_header() {
    let desk = Desk::new();
    let rows = "red,S,spam\nblue,L,ham\nspam,L,ham\n".repeat(9);
    for header in ["colour,size,spam", "Mail,,\ncolour,size,spam"] {
        desk.write("table", format!("{header}\n{rows}"));
        for (target, features) in [("spam", "colour,size"), ("size", "spam")] {
            let line = format!(
                "fit table --target {target} --features {features} --lambda 1 -o model.json --json"
            );
            let output: Value = serde_json::from_str(&desk.run(&line).1).unwrap();
            assert_eq!(output["rows"], 27);
            assert_eq!(desk.run("predict model.json table").1.lines().count(), 28);
        }
    }
}

#[test]
fn a_model_reads_numbers_and_text_as_its_data_had_them() {
    let desk = Desk::new();
    desk.write("table", b"\xe4\xee\xe7\xe0;y\n0,5;1\n1,5;3\n");
    desk.text(&format!("{LINE} --encoding windows-1251 -o model.json"));
    for new in [
        &b"\xe4\xee\xe7\xe0,n\n\"2,125\",1\n"[..],
        "доза;n\n2,125;1\n".as_bytes(),
        "доза,n\n2.125,1\n".as_bytes(),
    ] {
        desk.write("new", new);
        desk.assert_predicts("predict model.json new", "y", &[4.25]);
    }
}

#[test]
fn what_only_looks_like_another_thing_is_read() {
    let desk = Desk::new();
    desk.write("table", TABLE.replace("a,b,y", "2019,2020,2021"));
    assert_answer(&desk.warned("fit table --target 2021 --lambda 1", "is the header"), &ANSWER);
    desk.write("table", "57 08:10\n60 09:30\n");
    assert!(desk.paste("fit table --target x0 --lambda 1").0.contains("has dates or times"));
    desk.write("priors", "feature,upper,Remarks,owner\na,1,from the supplier,me\n");
    desk.assert_fits("fit h.csv --target y --lambda 1 --priors priors", &[1.0, -1.5]);
    for slip in ["uper", "upper_bound", "threshold"] {
        desk.write("priors", format!("feature,{slip}\na,1\n"));
        desk.assert_fails("fit h.csv --target y --priors priors", 2, "did you mean");
    }
    desk.write("table", TABLE.replace("a,b", "a\u{9b},b\u{202e}"));
    assert!(
        desk.text("fit table --target y --lambda 1 --json").contains(r#"["a\u009b","b\u202e"]"#)
    );
}

#[test]
fn inspect_shows_each_column_and_the_report_repeats_it() {
    let desk = every_kind();
    let output: Value =
        serde_json::from_str(&desk.run("inspect table --target y --json").1).unwrap();
    let shown = |column: &Value| {
        format!("{} {} {}", column["type"], column["missing"], column["role"]).replace('"', "")
    };
    assert_eq!(
        Vec::from_iter(output["columns"].as_array().unwrap().iter().map(shown))[..7],
        [
            "number 0 feature",
            "number 0 target",
            "identifier 0 unused",
            "date 0 undecided",
            "amount 0 undecided",
            "number 1 feature",
            "text 499 feature"
        ]
    );
    assert_eq!(
        (&output["columns"][6]["levels"], output["problems"].as_array().unwrap().len()),
        (&json!(["gravel", "paved"]), 7)
    );
    assert_eq!(desk.json("inspect csr.npz")["columns"][1]["role"], "feature");

    desk.write("table", "<g>,n,y\nu,1,1\nv,,2\nu,3,3\nv,4,5\n");
    assert!(
        desk.text("inspect table --target y --drop n")
            .contains("<g>     text    2: u, v  0        feature")
    );
    desk.text("fit table --target y --drop n --lambda 1 --report page.html");
    let page = String::from_utf8(desk.read("page.html")).unwrap();
    assert!(
        page.contains("<td>&lt;g&gt;</td><td>text</td><td>2: u, v</td>")
            && page.contains("<td>1</td><td>unused: in --drop</td>")
    );
}
