//! The `score` command.

use std::f64::consts::LN_2;

use serde_json::Value;

use super::Desk;
use crate::common::assert_close;

fn assert_scores(output: &Value, place: usize, wanted: &[(&str, f64)]) {
    for (name, value) in wanted {
        assert_close(&[output["scores"][place][name].as_f64().unwrap()], &[*value], 1e-5);
    }
}

#[test]
fn squares_are_scored_for_each_target_with_weights_and_without_the_rows_that_lack_one() {
    let desk = Desk::new();
    // The model is 5 + 2.5·a − 1.5·b.
    desk.text("fit h.csv --target y --lambda 1 -o m.json");
    desk.write("new.csv", "y,b,a,w\n6,0,0,3\n,1,1,1\n7,0,2,1\n");
    let output = desk.warned("score m.json new.csv", "1 of 3 rows lack a target");
    assert_eq!(output["rows"], 2);
    assert_scores(&output, 0, &[("mse", 5.0), ("mae", 2.0), ("deviance_explained", -19.0)]);
    assert_scores(&desk.warned("score m.json new.csv --weights w", "lack"), 0, &[("mse", 3.0)]);
    desk.write("y.csv", "other\n5\n6\n10\n");
    assert_scores(&desk.json("score m.json new.csv --target y.csv"), 0, &[("mse", 0.0)]);
    desk.write("lacking.csv", "a,b\n0,0\n");
    desk.assert_fails("score m.json lacking.csv", 2, "--target names \"y\"");
    desk.assert_fails("score m.json new.csv --event w", 2, "belong to Cox models");

    desk.text("path h.csv --target y,b --lambdas 100,0 -o two.json");
    for flag in ["", " --target b,y"] {
        let output = desk.json(&format!("score two.json h.csv{flag}"));
        for (place, mse) in [13.0, 4.0, 1.0, 1.0].into_iter().enumerate() {
            assert_scores(&output, place, &[("mse", mse)]);
        }
    }
    desk.assert_fails("score two.json h.csv --target y", 2, "the model has 2 targets");

    desk.write("bare.csv", "1\n2\n4\n8\n");
    desk.text("fit h.csv --target bare.csv --lambda 1 -o m.json");
    desk.assert_fails("score m.json h.csv", 2, "\"y\" is a feature of the model");
}

#[test]
fn classes_are_found_by_name_even_if_the_rows_lack_some() {
    let desk = Desk::new();
    // The probability of "yes" is 0.9 or 0.1.
    desk.write("t.csv", "a,y\n-1,no\n-1,no\n1,yes\n1,yes\n");
    desk.text("fit t.csv --target y --family binomial --lambda 0.2 -o m.json");
    desk.write("new.csv", "a,y\n1,yes\n1,no\n-1,no\n-1,no\n");
    let deviance = -0.5 * (3.0 * 0.9_f64.ln() + 0.1_f64.ln());
    let wanted = [("deviance", deviance), ("error", 0.25), ("auc", 5.0 / 6.0), ("mse", 0.21)];
    assert_scores(&desk.json("score m.json new.csv"), 0, &wanted);
    desk.write("new.csv", "a,y\n1,YES\n");
    let output = desk.json("score m.json new.csv");
    assert_scores(&output, 0, &[("error", 0.0), ("mae", 0.1)]);
    assert!(
        output["scores"][0]["auc"].is_null() && output["scores"][0]["deviance_explained"].is_null()
    );
    desk.write("new.csv", "a,y\n1,maybe\n");
    desk.assert_fails("score m.json new.csv", 2, "the class \"maybe\", but the model knows only");

    desk.write("t.csv", "a,y\n1,1.1\n2,1.10\n3,1.10\n4,x\n");
    desk.text("fit t.csv --target y --family multinomial --lambda 100 -o m.json");
    desk.write("new.csv", "a,y\n1,1.1\n2,1.10\n");
    assert_scores(&desk.json("score m.json new.csv"), 0, &[("error", 0.5)]);

    desk.write("t.svm", "2 1:1\n4 1:2\n4 1:3\n7 1:4\n");
    desk.text("fit t.svm --family multinomial --lambda 100 -o m.json");
    let wanted = [("deviance", 3.0 * LN_2), ("error", 0.5), ("deviance_explained", 0.0)];
    assert_scores(&desk.json("score m.json t.svm"), 0, &wanted);
}

#[test]
fn a_cox_model_remembers_its_events_and_a_count_its_exposure() {
    let desk = Desk::new();
    desk.write("t.csv", "a,days,state\n1,1,ill\n0,2,ill\n1,3,well\n");
    desk.text(
        "fit t.csv --target days --family cox --event state --event-value ill --lambda 0 -o m.json",
    );
    let risk = 0.5_f64.sqrt();
    let deviance = -(risk / (2.0 * risk + 1.0) / (risk + 1.0)).ln();
    assert_scores(&desk.json("score m.json t.csv"), 0, &[("deviance", deviance), ("c-index", 0.5)]);

    // In R's coding, these new rows are all censored.
    desk.write("t.csv", "a,days,state\n1,1,2\n0,2,2\n1,3,1\n");
    desk.warned(
        "fit t.csv --target days --family cox --event state --lambda 0 -o m.json",
        "as in R",
    );
    desk.write("new.csv", "a,days,state\n1,1,1\n0,2,1\n");
    desk.assert_fails("score m.json new.csv", 2, "none is \"2\"");

    desk.write("t.csv", "a,years,claims\n0,1,1\n1,2,5\n");
    desk.text("fit t.csv --target claims --family poisson --exposure years --lambda 100 -o m.json");
    assert_scores(&desk.json("score m.json t.csv"), 0, &[("mse", 1.0), ("mae", 1.0)]);
}
