//! Progress, cancelling, warm starts, the status, and model files.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use proxfit::{Data, Error, Grid, ModelFile, Penalty, Regression, Solver, Status};

use crate::common::*;

#[test]
fn progress_is_reported_until_every_fit_has_ended() {
    let (x, y) = diabetes();
    for regression in devices(Regression::default()) {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let record = seen.clone();
        let regression = regression.progress(move |progress| {
            record.lock().unwrap().push((progress.finished, progress.total));
            ControlFlow::Continue(())
        });
        regression.path(&Data::new(&x, &y), &Grid::default().count(40)).unwrap();
        let seen = seen.lock().unwrap();
        assert!(seen.len() > 2 && seen.is_sorted() && seen.last() == Some(&(40, 40)), "{seen:?}");
    }
}

#[test]
fn the_callback_can_cancel() {
    let (x, y) = diabetes();
    let stop = |progress: &proxfit::Progress| {
        if progress.iterations > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    for regression in devices(Regression::default().solver(Solver::ForwardBackward).progress(stop))
    {
        assert!(matches!(regression.fit(&Data::new(&x, &y), 1.0), Err(Error::Cancelled)));
    }
}

#[test]
fn the_callback_can_cancel_before_any_fit() {
    let x = proxfit::ndarray::Array2::from_shape_fn((40_000, 40), |(i, k)| ((i * k) % 11) as f64);
    let y = x.column(1).to_owned();
    let stop = |progress: &proxfit::Progress| {
        assert_eq!(progress.total, 0);
        ControlFlow::Break(())
    };
    let (regression, grid) = (Regression::default().progress(stop), Grid::default());
    let with_a_base_fit = regression
        .clone()
        .penalty(Penalty::lasso().threshold(0.0, 1.0))
        .use_moments(proxfit::UseMoments::Never);
    for regression in [regression, with_a_base_fit] {
        assert!(matches!(regression.path(&Data::new(&x, &y), &grid), Err(Error::Cancelled)));
    }
}

#[test]
fn a_warm_start_at_the_answer_takes_no_iterations() {
    let (h, y) = orthogonal();
    for regression in solvers(Regression::new(Penalty::lasso().upper(2.0)).warm_start(&[7.0, -1.5]))
    {
        let model = regression.fit(&Data::new(&h, &y), 1.0).unwrap();
        assert_fit(&model, &[2.0, -1.5]);
        assert_eq!(model.iterations(), 0);
    }
}

#[test]
fn a_fit_that_does_not_converge_says_why() {
    let (x, y) = diabetes();
    for regression in solvers(Regression::default().max_iter(2)) {
        assert_eq!(
            regression.fit(&Data::new(&x, &y), 0.1).unwrap().status(),
            Status::IterationLimit
        );
    }
    for regression in devices(Regression::default().standardize(true).tol(1e-30)) {
        let model = regression.fit(&Data::new(&x, &y), 0.1).unwrap();
        assert!(
            model.status() == Status::Stalled && model.gap().unwrap() < 1e-12 * model.null_loss(),
            "{model:?}"
        );
    }
}

#[test]
fn a_model_file_gives_back_every_bit() {
    let (x, y) = diabetes();
    let data =
        Data::new(&x, &y).feature_names((0..10).map(|k| format!("\"é{k}\n"))).target_names(["y"]);
    let file = ModelFile::new(
        Regression::new(Penalty::bridge(1.3)).path(&data, &Grid::default()).unwrap().into_models(),
    )
    .unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.json");
    file.save(&path).unwrap();
    file.save(&path).unwrap();
    assert_eq!(ModelFile::load(&path).unwrap(), file);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_damaged_or_newer_model_file_is_refused() {
    let (h, y) = orthogonal();
    let text = ModelFile::new([Regression::default().fit(&Data::new(&h, &y), 1.0).unwrap()])
        .unwrap()
        .to_json();
    let refusal = |from: &str, to: &str| {
        ModelFile::from_json(&text.replace(from, to)).unwrap_err().to_string()
    };
    assert!(refusal("\"format_version\":3", "\"format_version\":4").contains("upgrade proxfit"));
    assert!(refusal("\"feature_count\":2", "\"feature_count\":1").contains("feature 1 of 1"));
    assert!(refusal("\"feature_count\":2", "\"feature_count\":99999999999999").contains("claims"));
    assert!((0..text.len() - 1).all(|length| ModelFile::from_json(&text[..length]).is_err()));
}
