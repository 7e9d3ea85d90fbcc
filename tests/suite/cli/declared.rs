//! What a file says of its own columns. Every sample holds the orthogonal problem.

use serde_json::{Value, json};

use super::{ANSWER, Desk, assert_answer};

#[test]
fn durations_are_seconds_unless_the_model_does_not_say_so() {
    let desk = Desk::new();
    desk.assert_fits("fit durations_ms.parquet --target y --lambda 1 -o model.json", &ANSWER);
    for unit in ["s", "ms"] {
        desk.assert_predicts(
            &format!("predict model.json durations_{unit}.parquet"),
            "y",
            &[6.0, 9.0, 1.0, 4.0],
        );
    }
    desk.write("table", "a,y\n1000,1\n-1000,-1\n");
    desk.text("fit table --target y --lambda 0 -o model.json");
    desk.assert_fails(
        "predict model.json durations_ms.parquet",
        2,
        "fitted on numbers with no unit",
    );
    desk.assert_predicts(
        "predict model.json durations_ms.parquet --numeric a",
        "y",
        &[1.0, 1.0, -1.0, -1.0],
    );
}

#[test]
fn categoricals_text_and_indexes_are_what_the_file_says() {
    let desk = Desk::new();
    let line = "fit declared.parquet --target y --lambda 0 --features";
    for (column, feature) in [
        ("digits", "digits=7"),
        ("integers", "integers=7"),
        ("codes", "codes=07"),
        ("region", "region=NA"),
    ] {
        let output: Value =
            serde_json::from_str(&desk.run(&format!("{line} {column} -o model.json --json")).1)
                .unwrap();
        assert_eq!(output["features"], json!([feature]));
        assert_answer(&output, &[6.0]);
    }
    desk.write("new", "region\nNA\nEU\n");
    desk.assert_predicts("predict model.json new", "y", &[8.0, 2.0]);
    desk.assert_fits(&format!("{line} digits --numeric digits"), &[1.5]);
    desk.assert_fits(&format!("{line} key"), &[0.7]);
    desk.write("priors", "feature,lower,upper\nkey,2,2\n");
    desk.assert_fits("fit declared.parquet --target y --lambda 1 --drop digits,integers,codes,region --priors priors", &[2.0]);
    assert_eq!(
        desk.json(&format!("{line} digits --dictionary poly:1@digits"))["features"],
        json!(["P1(digits)"])
    );
    assert_eq!(desk.warned("fit declared.parquet --target y --lambda 1", "\"key\" labels the rows")["features"].as_array().unwrap().len(), 4);
    for file in ["int128", "offset_zero"] {
        desk.assert_fits(&format!("fit {file}.parquet --target y --lambda 1"), &ANSWER);
    }
}

#[test]
fn a_folder_of_parts_is_one_table_with_its_keys() {
    let desk = Desk::new();
    for (key, part) in [("1", "high"), ("-1", "low")] {
        std::fs::create_dir_all(desk.path(&format!("parts/a={key}"))).unwrap();
        desk.write(
            &format!("parts/a={key}/part-0.parquet"),
            desk.read(&format!("part_{part}.parquet")),
        );
    }
    desk.write("parts/_SUCCESS", "");
    desk.assert_fits("fit parts --target y --lambda 1 --features a,b", &ANSWER);
    desk.write("parts/a=1/part-1.parquet", desk.read("types.parquet"));
    desk.assert_fails("fit parts --target y --lambda 1", 2, "not parts of one table");
}

#[test]
fn the_sheet_with_the_target_is_read_and_unsaved_formulas_get_advice() {
    let (desk, line) = (Desk::new(), "fit about_first.xlsx --target y --lambda 1");
    assert_answer(&desk.warned(line, "reading the sheet \"Trial\""), &ANSWER);
    desk.warned(line, "formulas with no saved value, as in row 6");
    desk.assert_fits("fit merged.xlsx --target y --lambda 1", &[5.0, -1.5]);
}
