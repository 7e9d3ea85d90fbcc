//! The `fit`, `path` and `cv` commands.

use std::time::Instant;

use proxfit::input::{Dataset, Keeping, Reading, load};
use proxfit::{CvFit, Model, ModelFile, Regression, Status};
use proxfit_table::limits;

use crate::args::{FitArgs, Task};
use proxfit_table::Result;

use crate::priors::Priors;
use crate::report::{self, Report, UNPROVED};
use crate::{progress, saving, settings};

/// The memory of a fit for each feature, beside the data and the result, in bytes.
const BYTES_PER_FEATURE: usize = 300;

/// Why a result that was printed is not certified.
pub struct NotConverged(pub String);

pub fn run(args: &FitArgs, task: Task) -> Result<Option<NotConverged>> {
    settings::check(args, task)?;
    saving::check(args)?;
    settings::start_threads(args.solving.threads)?;
    let is_validated = task != Task::Path
        && settings::lambda(args).is_none()
        && args.consistency.consistency.is_none();

    let started = Instant::now();
    let mut priors = Priors::read(args)?;
    let reading = reading(args, is_validated || args.report.is_some());
    let mut dataset = load_with_bar(&reading)?;
    priors.bind(&dataset, !args.dictionary.dictionary.is_empty())?;
    let mut read = started.elapsed().saturating_sub(dataset.reduction().unwrap_or_default());

    let regression = settings::regression(args, priors.penalty());
    let (mut models, mut curves) = solve(args, task, &regression, &dataset)?;
    let (mut diagnostics, mut gpu_times) = (*models[0].diagnostics(), models[0].gpu_times());
    if needs_rows(&models, &curves) {
        let restarted = Instant::now();
        if let Some(better) = read_again(reading, &dataset) {
            read += restarted.elapsed().saturating_sub(better.reduction().unwrap_or_default());
            dataset = better;
            (models, curves) = solve(args, task, &regression, &dataset)?;
            diagnostics += *models[0].diagnostics();
            gpu_times += models[0].gpu_times();
        }
    }
    let compute = started.elapsed() - read;

    let file = ModelFile::new(models)?
        .with_index_base(dataset.index_base)
        .with_numbered_columns(dataset.has_numbered_columns)
        .with_encoding(dataset.encoding.clone())?;
    let report = Report {
        task,
        args,
        models: file.models(),
        curves: &curves,
        dataset: &dataset,
        rows: dataset.data().rows(),
        priors: &priors,
        read,
        compute,
        diagnostics,
        gpu_times,
    };
    let mut files = Vec::from_iter(args.output.as_deref().map(|path| (path, file.to_json())));
    let page = args.report.as_deref().map_or(Ok(()), |path| {
        let made =
            if is_validated { Vec::new() } else { curves_for_page(args, &regression, &dataset) };
        report.page(if is_validated { &curves } else { &made }).map(|page| files.push((path, page)))
    });
    // The result is printed even if it cannot be saved.
    let saved = saving::save(&files);
    report::print(|out| if args.json { report.write_json(out) } else { report.write_tables(out) })?;
    saved.and(page)?;
    Ok(check_convergence(&report))
}

fn reading(args: &FitArgs, has_folds: bool) -> Reading<'_> {
    let folds = args.folds.folds.unwrap_or(settings::FOLDS);
    // A schedule counts the rows that have weight, which moments do not know.
    let may_stream = !args.data.in_memory
        && args.dictionary.dictionary.is_empty()
        && args.consistency.consistency.is_none();
    Reading {
        path: &args.data.path,
        options: args.read.options(),
        missing: args.read.missing.map(Into::into).unwrap_or_default(),
        target: args.data.target.as_deref(),
        weights: args.data.weights.as_deref(),
        features: &args.data.features,
        drop: &args.data.drop,
        categorical: &args.data.categorical,
        fold_ids: args.folds.fold_ids.as_deref(),
        cv: has_folds.then(|| (settings::cross_validation(args, None), folds)),
        keeping: if may_stream { Keeping::Moments } else { Keeping::Rows },
    }
}

fn load_with_bar(reading: &Reading) -> Result<Dataset> {
    let _bar = progress::Stage::begin("Reading");
    load(reading)
}

fn needs_rows(models: &[Model], curves: &[CvFit]) -> bool {
    models.iter().any(Model::needs_rows) || curves.iter().any(CvFit::needs_rows)
}

/// A reading that can settle more than the moments of the first, if there is one.
fn read_again(mut reading: Reading, first: &Dataset) -> Option<Dataset> {
    first.better_readings().into_iter().find_map(|keeping| {
        log::info!("the moments cannot settle the fit, so the file is read again");
        // The first reading gave the warnings.
        let level = log::max_level();
        log::set_max_level(log::LevelFilter::Off);
        reading.keeping = keeping;
        let again = load_with_bar(&reading);
        log::set_max_level(level);
        again.inspect_err(|error| log::warn!("the file could not be read again: {error}")).ok()
    })
}

/// The models, and the curves that chose them if cross-validation did.
fn solve(
    args: &FitArgs,
    task: Task,
    regression: &Regression,
    dataset: &Dataset,
) -> Result<(Vec<Model>, Vec<CvFit>)> {
    let (data, lambda) = (dataset.data(), settings::lambda(args));
    let lambdas =
        if lambda.is_some() { 1 } else { args.grid.n_lambdas.unwrap_or(100).min(100_000) };
    let lambdas = if args.grid.lambdas.is_empty() { lambdas } else { args.grid.lambdas.len() };
    let per_feature = BYTES_PER_FEATURE + 8 * lambdas * data.targets();
    limits::check_memory(data.features().saturating_mul(per_feature), || {
        format!("{} models of {} features", lambdas * data.targets(), data.features())
    })?;

    let _bar = progress::Stage::begin("Fitting");
    let models = if let Some(lambda) = lambda {
        regression.fit_each(&data, lambda)?
    } else if let Some(schedule) = settings::consistency(&args.consistency) {
        regression.fit_consistent_each(&data, &schedule)?
    } else if task == Task::Path {
        let paths = regression.path_each(&data, &settings::grid(&args.grid))?;
        paths.into_iter().flat_map(proxfit::PathFit::into_models).collect()
    } else {
        let curves = regression
            .cross_validate_each(&data, &settings::cross_validation(args, dataset.fold_ids()))?;
        return Ok((curves.iter().map(|curve| curve.model().clone()).collect(), curves));
    };
    Ok((models, Vec::new()))
}

/// The page shows a path and its error curve even where the command needed neither.
fn curves_for_page(args: &FitArgs, regression: &Regression, dataset: &Dataset) -> Vec<CvFit> {
    let _bar = progress::Stage::begin("Cross-validating for the report");
    let data = dataset.data();
    let folds = args.folds.folds.unwrap_or(settings::FOLDS.min(data.rows()));
    let cv = settings::cross_validation(args, dataset.fold_ids()).folds(folds);
    let curves = regression.cross_validate_each(&data, &cv);
    curves
        .inspect_err(|error| log::warn!("the report has no error curve: {error}"))
        .unwrap_or_default()
}

fn check_convergence(
    &Report { args, models, curves, dataset, .. }: &Report,
) -> Option<NotConverged> {
    let failed: Vec<&Model> = models.iter().filter(|model| !model.converged()).collect();
    let in_folds: usize = curves.iter().map(CvFit::unconverged_fold_fits).sum();
    let needs_rows = needs_rows(models, curves);
    let for_rows = match dataset.can_be_read_again {
        true => "the rows are needed, so give --in-memory",
        false => {
            "the rows are needed and a pipe cannot be read again, so give a file or --in-memory"
        }
    };
    if failed.is_empty() && in_folds == 0 {
        if needs_rows {
            log::warn!("the gap holds, but the moments leave the last digits open; {for_rows}");
        }
        if models.iter().any(|model| model.gap().is_none()) {
            log::warn!("the answer is unproved: {UNPROVED}");
        }
        return None;
    }
    let what = match (failed.len(), models.len()) {
        (0, _) => format!("{in_folds} fits within the folds"),
        (_, 1) => "the fit".into(),
        (some, all) => format!("{some} of {all} fits"),
    };
    let folds = curves.iter().flat_map(CvFit::fold_statuses);
    let statuses: Vec<Status> =
        failed.iter().map(|model| model.status()).chain(folds.copied()).collect();
    let causes = failed.iter().filter_map(|model| model.cause());
    let cause = causes.chain(curves.iter().filter_map(CvFit::fold_cause)).next();
    let looser = if args.consistency.consistency.is_some() {
        "raise E of --consistency-scales"
    } else {
        "loosen --tol"
    };
    let advice = match cause {
        _ if statuses.contains(&Status::FeatureLimit) => format!(
            "the infinite dictionary's tail is too large, so raise its decay, the penalty or --max-features, or {looser}"
        ),
        Some(cause) if needs_rows => format!("{cause}; {for_rows}"),
        Some(cause) => format!("{cause}; change the data, or {looser}"),
        None => format!("raise --max-iter or {looser}"),
    };
    Some(NotConverged(format!("{what} did not converge; {advice}")))
}
