//! The commands and their flags.

use serde_json::Value;

use super::Desk;
use crate::common::{assert_close, vector};

const MAIN_JOB: &str =
    "fit diabetes.csv --target progression --lambda 2 --eta 0.05 --power 1.5 --lower 0";

#[test]
fn the_main_job_runs_on_the_gpu() {
    let Some(gpu) = crate::adapter::shared() else { return };
    let desk = Desk::new();
    let (status, table, _) = desk.run(&format!("{MAIN_JOB} --device gpu"));
    assert_eq!(status, 0);
    for words in
        ["bmi", "at its lower bound", "objective", "duality gap", "converged", &gpu.adapter().name]
    {
        assert!(table.contains(words), "{table}");
    }
    let on_gpu: Value =
        serde_json::from_str(&desk.run(&format!("{MAIN_JOB} --device gpu --json")).1).unwrap();
    let on_cpu = desk.json(MAIN_JOB);
    assert_eq!(
        (&on_gpu["device"]["kind"], &on_gpu["solver"], &on_cpu["device"]["kind"]),
        (&"gpu".into(), &"accelerated".into(), &"cpu".into())
    );
    assert_close(
        &vector(&on_gpu["fits"][0]["coefficients"]),
        &vector(&on_cpu["fits"][0]["coefficients"]),
        1e-3,
    );
    assert!(desk.run("devices").1.contains(&gpu.adapter().name));

    let seconds = |key: &str| on_gpu["seconds"][key].as_f64().unwrap();
    let parts = ["opening", "waiting", "host"].map(seconds);
    assert!(parts.iter().all(|&part| part > 0.0));
    assert_close(&[parts.iter().sum()], &[seconds("compute")], 1e-6);
    for key in ["flops", "bytes_moved", "bytes_transferred"] {
        assert!(on_gpu["diagnostics"][key].as_u64().unwrap() > 0, "{key}");
    }
}

#[test]
fn the_benchmark_checks_each_adapter_against_the_cpu() {
    let Some(gpu) = crate::adapter::shared() else { return };
    let (status, report, _) = Desk::new().run("devices --benchmark");
    assert_eq!(status, 0, "{report}");
    assert!(report.contains(&gpu.adapter().name) && report.contains("| GPU, measured |"));
    for workload in
        "pixels voxels bridge encoding datamodels probe logistic-cv correlated sparse wide"
            .split(' ')
    {
        let is_its_row =
            |line: &str| line.starts_with(&format!("| {workload} |")) && line.ends_with("| yes |");
        assert!(report.lines().any(is_its_row), "{report}");
    }
}

#[test]
fn the_benchmark_takes_a_workload_and_a_size() {
    let Some(_) = crate::adapter::shared() else { return };
    let desk = Desk::new();
    let line = "devices --benchmark --workloads pixels --size 0.002 --json";
    let output: Value = serde_json::from_str(&desk.run(line).1).unwrap();
    let trials = output["adapters"][0]["benchmark"]["trials"].as_array().unwrap();
    assert_eq!((trials.len(), &trials[0]["shape"]), (1, &serde_json::json!([200, 64, 40])));
    desk.assert_fails("devices --benchmark --size 1e9", 2, "from 0.0001 to 100");
    desk.assert_fails("devices --benchmark --workloads pixel", 2, "pixels");
}

#[test]
fn the_environment_sets_the_shape_of_the_kernels() {
    let Some(_) = crate::adapter::shared() else { return };
    let (desk, line) = (Desk::new(), "path h.csv --target y --n-lambdas 20 --device gpu");
    let logged = format!("PROXFIT_LOG=proxfit=debug PROXFIT_KERNEL_SHAPE=hardware {line}");
    desk.warned(&format!("{logged} --solver forward-backward"), "is_staged: true");
    desk.assert_fails(&format!("PROXFIT_KERNEL_SHAPE=round {line}"), 2, "hardware or software");
}

#[test]
fn without_an_adapter_only_the_gpu_fails() {
    let (desk, hidden) = (Desk::new(), "WGPU_ADAPTER_NAME=none-such");
    assert!(desk.text(&format!("{hidden} {MAIN_JOB}")).contains("on the CPU"));
    desk.assert_fails(
        &format!("{hidden} {MAIN_JOB} --device gpu"),
        1,
        "no GPU adapter was found with",
    );
    desk.assert_fails(&format!("{hidden} devices --benchmark"), 1, "no GPU adapter was found with");
    let devices: Value =
        serde_json::from_str(&desk.run(&format!("{hidden} devices --json")).1).unwrap();
    assert_eq!(
        devices,
        serde_json::json!({"adapters": [], "auto": {"kind": "cpu", "name": "cpu"}})
    );
}

#[test]
fn the_json_has_its_documented_shape() {
    let output = Desk::new().json("fit h.csv --target y --lambda 1");
    let fit = &output["fits"][0];
    assert_eq!(
        (&output["features"], &fit["target"], &fit["converged"]),
        (&serde_json::json!(["a", "b"]), &"y".into(), &true.into())
    );
    assert_close(
        &["lambda", "intercept", "objective", "gap"].map(|key| fit[key].as_f64().unwrap()),
        &[1.0, 5.0, 4.5, 0.0],
        1e-9,
    );
    assert!(
        output["seconds"]["read"].is_f64()
            && output["seconds"]["compute"].is_f64()
            && fit["iterations"].is_u64()
            && output.get("cv").is_none()
    );
    assert!(Desk::new().json("fit h.csv --target y --lambda 0")["fits"][0]["gap"].is_f64());
}

#[test]
fn flags_set_the_penalty() {
    let desk = Desk::new();
    desk.write("priors.csv", "feature,upper,threshold_low,lower\nb,inf,-3,\na,2,,-inf\n");
    desk.write("tens.csv", "a,b,y,w\n10,10,6,3\n10,-10,10,1\n-10,10,0,0\n-10,-10,4,2\n");
    for (flags, coefficients) in [
        ("--lambda 1 --lower -1", [2.5, -1.0]),
        ("--lambda 1 --threshold -1,2", [2.0, -1.5]),
        ("--lambda 1 --l1 0 --eta 1", [1.5, -1.0]),
        ("--lambda 1 --l1 0 --eta 1 --power 2/2", [2.5, -1.5]),
        ("--alpha 1 --l1-ratio 0.5", [2.5 / 1.5, -1.0]),
        ("--lambda 1 --priors priors.csv --upper 9", [2.0, -0.5]),
        ("--lambda 1 --features b,a --no-intercept --threads 1", [-1.5, 2.5]),
    ] {
        desk.assert_fits(&format!("fit h.csv --target y {flags}"), &coefficients);
    }
    desk.assert_fits("fit tens.csv --target y --lambda 1 --drop w", &[0.25, -0.15]);
    desk.assert_fits(
        "fit tens.csv --target y --lambda 10 --weights w --no-standardize",
        &[0.1125, -0.025],
    );
}

#[test]
fn paths_and_cross_validation() {
    let desk = Desk::new();
    let path = desk.json("path h.csv --target y,b --lambdas 1,7");
    let order: Vec<_> = path["fits"]
        .as_array()
        .unwrap()
        .iter()
        .map(|fit| (fit["target"].as_str().unwrap(), fit["lambda"].as_f64().unwrap()))
        .collect();
    assert_eq!(order, [("y", 1.0), ("y", 7.0), ("b", 1.0), ("b", 7.0)]);
    assert_eq!(
        desk.json("path h.csv --target y --n-lambdas 2 --lambda-min-ratio 0.5")["fits"][1]["lambda"],
        3.0
    );
    assert!(desk.text("path h.csv --target y").lines().count() > 100);

    for (command, rule) in [("fit", "min"), ("cv", "1se")] {
        let output = desk.json(&format!(
            "{command} diabetes.csv --target progression --rule {rule} --whole-grid"
        ));
        assert_eq!(output["fits"][0]["lambda"], output["cv"][0][format!("lambda_{rule}")]);
        assert_eq!(
            (vector(&output["cv"][0]["mean"]).len(), output["fits"].as_array().unwrap().len()),
            (100, 1)
        );
    }
    // Each half predicts the other by its own mean, and misses by 6 ± 2.
    desk.write("folds.csv", "b,y,fold\n1,6,one\n-1,10,one\n1,0,two\n-1,4,two\n");
    desk.write("folds.txt", "5\n5\n2\n2\n");
    for line in ["cv folds.csv --fold-ids fold", "cv h.csv --fold-ids folds.txt"] {
        assert_close(
            &vector(&desk.json(&format!("{line} --target y --lambdas 99"))["cv"][0]["mean"]),
            &[40.0],
            1e-12,
        );
    }
    assert!(desk.text("cv diabetes.csv --target progression").contains("1se"));
}

#[test]
fn predictions_follow_the_names_of_the_columns() {
    let desk = Desk::new();
    desk.text("fit h.csv --target y --lambda 1 -o model.json");
    desk.write("new.csv", "b,note,a\n2,some text,0\n0,,2\n");
    desk.assert_predicts("predict model.json new.csv", "y", &[2.0, 10.0]);
    desk.assert_predicts("predict model.json f64.npy", "y", &[6.0, 9.0, 1.0, 4.0]);
    desk.write("short.csv", "a\n1\n");
    desk.assert_fails("predict model.json short.csv", 2, "no column \"b\"");
    desk.text("path h.csv --target y --lambdas 9,1 -o path.json");
    desk.assert_predicts("predict path.json new.csv", "y@9,y@1", &[5.0, 2.0, 5.0, 10.0]);
    desk.assert_predicts("predict path.json new.csv --lambda 1.1", "y", &[2.0, 10.0]);
}

#[test]
fn an_unconverged_fit_is_printed_with_status_3() {
    let (status, table, messages) =
        Desk::new().run("fit diabetes.csv --target progression --lambda 0.1 --max-iter 1");
    assert!(
        status == 3
            && table.contains("NOT CONVERGED")
            && table.contains("bmi")
            && messages.contains("did not converge")
    );
    Desk::new().assert_fails(
        "cv diabetes.csv --target progression --max-iter 1",
        3,
        "did not converge",
    );
}

#[test]
fn a_failed_run_names_the_cause_and_leaves_the_model_file_whole() {
    let desk = Desk::new();
    desk.write("model.json", "an earlier model");
    desk.write("unknown.csv", "feature,lower\nc,0\n");
    desk.write("misspelt.csv", "feature,lowr\na,0\n");
    desk.write("crossed.csv", "feature,lower,upper\nb,2,1\n");
    for (flags, words) in [
        ("--lambda 1 --priors unknown.csv", "line 2: the data has no feature \"c\""),
        ("--lambda 1 --priors misspelt.csv", "\"lowr\""),
        ("--lambda 1 --priors crossed.csv", "lower bound 2 of feature \"b\""),
        ("--lambda -1", "lambda is -1"),
        ("--lambda 1 --power 1.5", "--eta"),
        ("--lambda 1 --eta 1 --power 3", "is 3"),
        ("--lambda 1 --weights a", "is -1"),
        ("--lambda 1 --drop z", "\"z\""),
        ("--lambda 1 --features y", "named twice"),
        ("--lambda 1 --alpha 1", "cannot be used with"),
        ("--lambda 1 --lambdas 1,2", "cannot be used with"),
        ("--lambda 1 --device gpu --solver coordinate", "CPU only"),
        ("--folds 5", "more folds (5) than rows (4)"),
    ] {
        desk.assert_fails(&format!("fit h.csv --target y -o model.json {flags}"), 2, words);
    }
    desk.assert_fails("fit missing.csv --target y -o model.json", 1, "missing.csv");
    desk.assert_fails(
        "fit h.csv --target y --lambda 1 -o missing/model.json",
        1,
        "missing/model.json",
    );
    desk.assert_fails("fit h.csv --target y --lambda 1 -o ./h.csv", 2, "would replace");
    desk.assert_fails("predict model.json h.csv", 2, "not a proxfit model file");
    assert_eq!(desk.read("model.json"), b"an earlier model");
}

#[test]
fn a_flag_with_no_effect_gets_a_warning() {
    let desk = Desk::new();
    for (flags, unused) in [
        ("fit --lambda 1 --rule 1se", "--rule"),
        ("fit --alpha 1 --seed 0", "--seed"),
        ("path --measure mae", "--measure"),
        ("cv --fold-ids sex --seed 3", "--seed"),
        ("stability --resamples 4 --rule min", "--rule"),
        ("fit --lambda 1 --dictionary poly:1 --max-features 99", "--max-features"),
        ("fit --lambda 1 --report a.html --rule 1se", "--rule"),
        ("fit --lambda 1 --consistency-scales 1,1", "--consistency-scales"),
        ("fit --lambda 1 --family cox --all-events --no-intercept", "--no-intercept"),
        ("fit --lambda 1 --eta 0 --power 1.5", "--power"),
        ("path --n-lambdas 1 --lambda-min-ratio 0.3", "--lambda-min-ratio"),
        ("stability --resamples 4 --in-memory", "--in-memory"),
        ("inspect -o model.json", "--output"),
    ] {
        desk.warned(
            &format!("{flags} diabetes.csv --target progression"),
            &format!("{unused} has no effect"),
        );
    }
    for used in [
        "fit --rule 1se --seed 1",
        "fit --lambda 1 --seed 1 --folds 3 --report a.html",
        "stability --resamples 4 --seed 1",
    ] {
        desk.text(&format!("{used} diabetes.csv --target progression"));
    }
    desk.text("fit h.csv --target y --lambda 1 -o model.json");
    assert!(desk.run("predict model.json h.csv --lambda 2").2.contains("--lambda has no effect"));
    assert!(desk.run("predict model.json h.csv --offset y").2.contains("fitted with no offset"));
}

#[test]
fn a_grid_that_ends_while_the_error_still_falls_is_pointed_out() {
    // The diabetes data's error is least near a fiftieth of `λ_max`.
    let desk = Desk::new();
    let cv = "cv diabetes.csv --target progression";
    desk.warned(&format!("{cv} --lambda-min-ratio 0.3"), "still falling");
    desk.warned(&format!("{cv} --lambdas 20,80,40"), "still falling");
    desk.text(cv);
    desk.text(&format!("{cv} --lambdas 20"));
}

#[test]
fn one_iteration_is_in_the_singular() {
    let line = "fit diabetes.csv --target progression --lambda 0.1 --max-iter 1";
    assert!(Desk::new().run(line).1.contains("after 1 iteration,"));
}
