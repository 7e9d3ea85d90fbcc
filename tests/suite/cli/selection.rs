//! Groups, joint targets, relaxed fits and stability selection.

use serde_json::json;

use super::{Desk, assert_answer};
use crate::common::{assert_close, vector};

#[test]
fn a_priors_file_gives_groups_and_their_weights() {
    let desk = Desk::new();
    let fit =
        |lambda: f64| format!("fit h.csv --target y --priors p.csv --lambda {lambda} --tol 1e-13");
    desk.write("p.csv", "feature,group,group_weight\na,g,1\nb,g,\n");
    desk.assert_fits(&fit(13_f64.sqrt()), &[1.5, -1.0]);
    desk.assert_fits(&(fit(2.0) + " --lower 0"), &[2.0, 0.0]);
    assert_eq!(
        desk.json(&fit(1.0))["groups"],
        json!([{"name": "g", "features": [0, 1], "weight": 1.0}])
    );
    assert!(desk.text(&fit(1.0)).contains("1 of 1 in the model: g"));

    // With groups the other features are groups of one, and a threshold adds to that.
    desk.write("p.csv", "feature,group\na,g\n");
    desk.assert_fits(&fit(1.0), &[2.5, -1.5]);
    desk.assert_fits(&(fit(1.0) + " --l1 1"), &[2.0, -1.0]);

    for (rows, words) in [
        ("a,g,\nc,g,", "no feature \"c\""),
        ("a,g,\na,h,", "the feature \"a\" is in two groups"),
        ("a,g,1\nb,g,2", "the group \"g\" has two weights, 1 and 2"),
    ] {
        desk.write("p.csv", format!("feature,group,group_weight\n{rows}\n"));
        desk.assert_fails(&fit(1.0), 2, words);
    }
}

#[test]
fn the_levels_or_the_functions_of_a_column_enter_together() {
    let desk = Desk::new();
    let rows =
        (0..60).map(|i| format!("{},{},{}\n", ["p", "q", "r"][i % 3], i / 3, (i / 3) * (i / 3)));
    desk.write("t.csv", format!("<k>,t,y\n{}", rows.collect::<String>()));
    let output = desk.json("fit t.csv --target y --group-columns --lambda 1");
    assert_eq!(
        (&output["groups"][0]["name"], &output["groups"][0]["features"]),
        (&json!("<k>"), &json!([0, 1, 2]))
    );

    let additive = "fit t.csv --target y --dictionary poly:2,additive --group-columns --lambda 1e-4 -o m.json --report r.html";
    let fit = &desk.json(additive)["fits"][0];
    let curve = &fit["curves"][3];
    assert_eq!(curve["column"], "t");
    assert_close(
        &(vector(&curve["y"]) + fit["intercept"].as_f64().unwrap()),
        &vector(&curve["x"]).pow2(),
        1e-3,
    );
    let page = String::from_utf8(desk.read("r.html")).unwrap();
    assert!(
        page.contains("Fitted curve of t")
            && !page.contains("Fitted curve of &lt;k")
            && !page.contains("<k>")
    );
    assert_eq!(desk.text("predict m.json t.csv").lines().count(), 61);
}

#[test]
fn joint_targets_repeat_one_objective_and_predict_from_a_file() {
    let desk = Desk::new();
    desk.write("j.csv", "a,y,z\n1,8,3\n-1,2,-5\n");
    let output = desk.json("fit j.csv --target y,z --joint --lambda 2 -o m.json");
    assert_answer(&output, &[2.4]);
    assert_eq!((&output["joint"], &output["fits"][1]["target"]), (&json!(true), &json!("z")));
    assert_close(&[output["fits"][1]["objective"].as_f64().unwrap()], &[9.0], 1e-9);
    desk.assert_predicts("predict m.json j.csv", "y,z", &[7.4, 2.2, 2.6, -4.2]);
    // scikit-learn's multi-task elastic net: (5 − 1)/(1 + 1) along (0.6, 0.8).
    desk.assert_fits("fit j.csv --target y,z --joint --alpha 2 --l1-ratio 0.5", &[1.2]);
}

#[test]
fn relaxing_refits_and_cross_validation_chooses_the_blend() {
    let desk = Desk::new();
    desk.assert_fits("fit h.csv --target y --lambda 5 --gamma 0.2", &[2.5, 0.0]);
    desk.assert_fits("path h.csv --target y --lambdas 5 --relax", &[3.0, 0.0]);
    for command in
        ["cv diabetes.csv --n-lambdas 12 --report r.html", "fit diabetes.csv --lambda 40 --folds 5"]
    {
        let output = desk.json(&format!("{command} --target progression --relax"));
        let blends = output["cv"][0]["relaxed"].as_array().unwrap();
        let least = |blend: &&serde_json::Value| {
            vector(&blend["mean"]).fold(f64::INFINITY, |a, &b| a.min(b))
        };
        let best = blends.iter().min_by(|a, b| least(a).total_cmp(&least(b))).unwrap();
        assert_eq!((blends.len(), &output["fits"][0]["gamma"]), (5, &best["gamma"]));
    }
    desk.assert_fails(
        "fit h.csv --target y --lambda 5 --folds 2",
        2,
        "--folds cannot be used with --lambda",
    );
}

#[test]
fn stability_lists_and_plots_the_frequencies() {
    let desk = Desk::new();
    let line = "stability diabetes.csv --target progression --resamples 20";
    // bmi and s5 are the first to enter the lasso of Efron and others.
    let found = &desk.json(&format!("{line} --report r.html"))["stability"][0];
    assert_eq!(
        (&found["selected"], &found["selected_per_resample"], &found["cutoff"]),
        (&json!(["bmi", "s5"]), &json!(2), &json!(0.7))
    );
    assert!(String::from_utf8(desk.read("r.html")).unwrap().contains("Selection frequencies"));
    assert!(desk.text(line).contains("expected false selections: at most 1"));
    desk.assert_fails(&format!("{line} -o m.json"), 2, "--output belongs to");
    desk.assert_fails(&format!("{line} --max-iter 0"), 3, "did not converge");
}
