//! Files that would give a wrong model or a wrong prediction if they were read in the plainest way.

use serde_json::{Value, json};

use super::{ANSWER, Desk, TABLE, assert_answer};
use crate::common::{assert_close, vector};

/// Four levels with two rows each. Only the first has an effect.
fn places(first: &str) -> String {
    let rows = [(first, 12), ("b", 4), ("c", 4), ("d", 4)]
        .map(|(level, y)| format!("{level},{}\n{level},{}\n", y - 1, y + 1));
    format!("place,y\n{}", rows.concat())
}

#[test]
fn a_penalised_fit_does_not_depend_on_how_a_level_is_spelt() {
    let desk = Desk::new();
    for (first, place) in [("a", 0), ("z", 3)] {
        desk.write("table", places(first));
        let output = desk.json("fit table --target y --lambda 0.75 --no-standardize -o model.json");
        // The indicator's variance is 3/16, so the lasso takes 0.75/(2·3/16) off its effect of 8.
        assert_answer(
            &output,
            &std::array::from_fn::<_, 4, _>(|k| if k == place { 6.0 } else { 0.0 }),
        );
        desk.assert_predicts(
            "predict model.json table",
            "y",
            &[10.5, 10.5, 4.5, 4.5, 4.5, 4.5, 4.5, 4.5],
        );
    }
}

#[test]
fn a_column_keeps_a_reference_where_its_effects_are_comparisons() {
    let desk = Desk::new();
    desk.write("table", places("a"));
    desk.write("free", "feature,threshold_low,threshold_high\nplace,0,0\n");
    desk.write("bound", "feature,upper\nplace=c,0\n");
    desk.write("weight", "feature,threshold_low,threshold_high\nplace=a,-2,2\n");
    let features =
        |flags: &str| desk.json(&format!("fit table --target y {flags}"))["features"].clone();
    for flags in
        ["--lambda 0", "--lambda 1 --l1 0", "--lambda 1 --lower 0", "--lambda 1 --threshold 0,1"]
    {
        assert_eq!(features(flags), json!(["place=b", "place=c", "place=d"]), "{flags}");
    }
    for flags in ["--priors free", "--priors free --group-columns", "--priors bound"] {
        assert_eq!(
            features(&format!("--lambda 1 {flags}")),
            json!(["place=b", "place=c", "place=d"]),
            "{flags}"
        );
    }
    for flags in ["--group-columns", "--l1-ratio 0", "--priors weight", "--dictionary poly:1"] {
        assert_eq!(
            features(&format!("--lambda 1 {flags}")).as_array().unwrap().len(),
            4,
            "{flags}"
        );
    }
    desk.assert_fits("fit table --target y --lambda 0 --no-intercept", &[12.0, 4.0, 4.0, 4.0]);
    let named = desk.json("fit table --target y --lambda 0 --reference place=c");
    assert_eq!(named["features"], json!(["place=a", "place=b", "place=d"]));
    assert_answer(&named, &[8.0, 0.0, 0.0]);
    desk.assert_fails("fit table --target y --reference place=e", 2, "has the levels");
    desk.assert_fails("fit table --target y --reference plaice=a", 2, "names no feature");
    desk.assert_fails("fit h.csv --target y --reference a=1", 2, "holds numbers");
}

#[test]
fn the_reference_is_the_first_declared_category_that_has_rows() {
    let desk = Desk::new();
    let output = desk.json("fit categories.parquet --target y --lambda 0 -o model.json");
    assert_eq!(output["features"], json!(["grade=none", "grade=high"]));
    desk.write("new", "grade\nnone\nlow\nhigh\n");
    desk.assert_predicts("predict model.json new", "y", &[2.0, 2.0, 8.0]);
}

#[test]
fn thresholds_of_zero_leave_a_feature_free_beside_groups() {
    let desk = Desk::new();
    desk.write("free", "feature,threshold_low,threshold_high\na,0,0\n");
    desk.write("grouped", "feature,group,threshold_low,threshold_high\na,g,0,0\nb,g,,\n");
    desk.write("unbounded", "feature,lower\na,-inf\n");
    let line = "fit h.csv --target y --lambda 1 --group-columns --priors";
    desk.assert_fits(&format!("{line} free"), &[3.0, -1.5]);
    desk.assert_fits(&format!("{line} grouped"), &[3.0, -1.5]);
    desk.assert_fits(&format!("{line} unbounded"), &ANSWER);
}

#[test]
fn a_cox_model_is_told_which_rows_are_censored() {
    let desk = Desk::new();
    let line = "fit table --target days --family cox --lambda 0";
    // The likelihood of these rows is greatest at a hazard ratio of √½.
    let ratio = 0.5 * 0.5_f64.ln();
    for (name, [event, censored], flag) in [
        ("died", ["1", "0"], ""),
        ("OS_STATUS", ["1:DECEASED", "0:LIVING"], " --event-value 1:DECEASED"),
        ("Event1", ["Y", "N"], ""),
        (
            "DFS_STATUS",
            ["1:Recurred/Progressed", "0:DiseaseFree"],
            " --event-value 1:Recurred/Progressed",
        ),
        ("status", ["relapse", "no relapse"], " --event-value relapse"),
    ] {
        desk.write("table", format!("x,days,{name}\n1,1,{event}\n0,2,{event}\n1,3,{censored}\n"));
        let (messages, output) = desk.paste(line);
        assert!(messages.trim_end().ends_with(&format!("--event {name}{flag}")), "{messages}");
        assert_answer(&output, &[ratio]);
    }
    desk.assert_fails(&format!("{line} --event status --event-value dead"), 2, "none is \"dead\"");
    desk.write("table", "x,days,died\n1,1,1\n0,2,1\n1,3,0\n0,4,9\n");
    assert_answer(&desk.paste(line).1, &[ratio]);
    for table in ["x,days,status\n1,1,u\n0,2,v\n", "x,days,delta\n1,1,1\n0,2,0\n"] {
        desk.write("table", table);
        let (status, _, messages) = desk.run(&format!(
            "{line}{}",
            if table.contains("status") { " --event status" } else { "" }
        ));
        assert!(status == 2 && !messages.contains("likeliest"), "{messages}");
    }
    desk.write("table", "x,days\n1,1\n0,2\n2,3\n");
    let (messages, output) = desk.paste(line);
    assert!(messages.trim_end().ends_with("--all-events"), "{messages}");
    assert_eq!(output["fits"][0]["converged"], true);
}

#[cfg(unix)]
#[test]
fn the_model_does_not_replace_its_data_by_any_name() {
    let desk = Desk::new();
    for line in ["- -o h.csv < h.csv", "- --report h.csv < h.csv", "h.csv -o ./h.csv"] {
        let (status, _, messages) =
            desk.shell(&format!("\"$PROXFIT\" fit --target y --lambda 1 {line}"));
        assert!(status == 2 && messages.contains("would replace the input"), "{messages}");
        assert_eq!(desk.read("h.csv"), TABLE.as_bytes());
    }
}

#[test]
fn a_code_for_missing_is_a_problem_and_a_round_dose_is_not() {
    let desk = Desk::new();
    let line = "fit table --target y --lambda 0";
    desk.write("table", "a,y\n0,1\n1,3\n0,1\n1,3\n-999,2\n");
    let (messages, output) = desk.paste(line);
    assert!(messages.contains("-999 in 1 row"), "{messages}");
    assert_answer(&output, &[2.0]);
    assert!(
        vector(&desk.json(&format!("{line} --numeric a"))["fits"][0]["coefficients"])[0].abs()
            < 1e-4
    );
    desk.write("table", "a,y\n0,0\n1,2\n3,6\n9.99,19.98\n9.99,19.98\n99.99,199.98\n99.99,199.98\n");
    desk.assert_fits(line, &[2.0]);
    desk.write("table", "a,y\n0,0\n1,2\n3,6\n10,20\n100,200\n100,200\n");
    desk.assert_fits(line, &[2.0]);
}

#[test]
fn a_decimal_mark_is_never_a_guess() {
    let desk = Desk::new();
    for (table, slope) in
        [("a,y\n\"1,000\",1\n\"3,000\",5\n", 0.002), ("a\ty\n1.000\t1\n3.000\t5\n", 2.0)]
    {
        desk.write("table", table);
        assert_answer(&desk.paste("fit table --target y --lambda 0").1, &[slope]);
    }
    desk.assert_fits("fit table --target y --lambda 0 --decimal comma", &[0.002]);
    desk.write("table", format!("a\ty\n{}", "1.000\t1\n3.000\t5\n".repeat(20)));
    assert_answer(&desk.paste("fit table --target y --lambda 0").1, &[2.0]);
    for y in ["y\n7.125\n11.125\n1.125\n5.125\n", "6,5\n10,5\n0,5\n4,5\n"] {
        desk.write("y.csv", y);
        desk.write("table", TABLE.replace(',', ";"));
        assert_answer(&desk.paste("fit table --drop y --target y.csv --lambda 1").1, &ANSWER);
    }
}

#[test]
fn a_priors_file_loses_no_numbers() {
    let desk = Desk::new();
    let line = "fit h.csv --target y --lambda 1 --priors priors";
    desk.write("priors", "feature,max\na,1\nb,none\n");
    desk.assert_fails(line, 2, "\"max\" has numbers");
    desk.write("priors", "feature,upper,why\na,1,from the label\nb,,\n");
    desk.assert_fits(line, &[1.0, -1.5]);
}

#[test]
fn an_empty_row_moves_no_prediction() {
    let desk = Desk::new();
    desk.text("fit h.csv --target y --lambda 1 -o model.json");
    desk.write("new", "a,b\n0,0\n,\n2,0\n");
    let (status, _, messages) = desk.run("predict model.json new");
    assert!(status == 2 && messages.contains("line 3 has only empty cells"), "{messages}");
    assert_eq!(desk.shell(messages.lines().last().unwrap()).1, "y\n5.0\nNaN\n10.0\n");
    desk.write("new", "a,b\n0,0\n2,0\n,\n,\n");
    assert_eq!(desk.run("predict model.json new").1, "y\n5.0\n10.0\n");
}

#[test]
fn predictions_are_in_the_units_of_the_fit() {
    let desk = Desk::new();
    desk.text("fit h.csv --target y --lambda 1 --offset b -o model.json");
    desk.assert_fails("predict model.json h.csv --exposure y", 2, "another scale");

    let expected = [6.0, 9.0, 1.0, 4.0];
    desk.assert_fits("fit periods.parquet --target y --lambda 1 -o model.json", &ANSWER);
    desk.assert_predicts("predict model.json periods.parquet", "y", &expected);
    for other in ["periods_days.parquet", "durations_s.parquet", "periods_days.parquet --numeric a"]
    {
        desk.assert_fails(
            &format!("predict model.json {other}"),
            2,
            "fitted on periods of \"M\"; convert it",
        );
    }
    desk.assert_fails("predict model.json h.csv", 2, "--numeric a");
    desk.assert_predicts("predict model.json h.csv --numeric a", "y", &expected);

    // A file of version 2 kept no period, and predicts as it did.
    let mut saved: Value = serde_json::from_slice(&desk.read("model.json")).unwrap();
    saved["format_version"] = json!(2);
    saved["encoding"]["columns"][0].as_object_mut().unwrap().remove("period");
    desk.write("model.json", saved.to_string());
    let (status, output, _) = desk.run("predict model.json periods.parquet");
    assert_eq!(status, 0);
    assert_close(
        &Vec::from_iter(output.lines().skip(1).map(|line| line.parse().unwrap())),
        &expected,
        1e-7,
    );
}

#[test]
fn parquet_is_read_as_it_was_written_or_refused() {
    let desk = Desk::new();
    let output = desk.json("fit struct.parquet --target y --lambda 1");
    assert_eq!(output["features"], json!(["stay.length", "b"]));
    assert_answer(&output, &ANSWER);

    desk.assert_fits("fit checksums.parquet --target y --lambda 1", &ANSWER);
    let mut bytes = desk.read("checksums.parquet");
    let ten = bytes.windows(8).position(|value| value == 10_f64.to_le_bytes()).unwrap();
    bytes[ten..ten + 8].copy_from_slice(&11_f64.to_le_bytes());
    desk.write("checksums.parquet", bytes);
    desk.assert_fails("fit checksums.parquet --target y --lambda 1", 2, "checksum");

    for folder in ["lake/_delta_log", "lake/year=2024"] {
        std::fs::create_dir_all(desk.path(folder)).unwrap();
    }
    desk.write("lake/year=2024/part-0.parquet", desk.read("none.parquet"));
    for folder in ["lake", "lake/year=2024"] {
        desk.assert_fails(&format!("fit {folder} --target y --lambda 1"), 2, "Delta Lake");
    }
}
