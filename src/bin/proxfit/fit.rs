//! The `fit`, `path` and `cv` commands.

use std::path::Path;
use std::time::Instant;

use crate::input::{Dataset, Description, Keeping, Reading, Side, load};
use proxfit::report::summary::Context;
use proxfit::{CvFit, Dictionary, Family, Grid, Model, ModelFile, Regression, Status};
use proxfit_table::files::Options;

use crate::args::{FitArgs, MeasureArg, SplitsArg, Task};
use proxfit_table::{Result, bad_input};

use crate::priors::Priors;
use crate::report::{self, Report, Shown};
use crate::{predicted, progress, saving, settings, unused_flags};

/// Why a result that was printed is not certified.
pub struct NotConverged(pub String);

pub fn run(args: &FitArgs, task: Task) -> Result<Option<NotConverged>> {
    let is_validated = args.is_validated(task);
    let started = Instant::now();
    let mut reading = reading(args, task, is_validated || args.shows_held_out())?;
    let Prepared { mut dataset, description, priors, regression } =
        prepare(args, task, &mut reading)?;
    let mut read = started.elapsed().saturating_sub(dataset.reduction().unwrap_or_default());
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
        .with_side_columns(dataset.side_columns.clone())
        .with_numbered_columns(dataset.has_numbered_columns)
        .with_encoding(dataset.encoding.clone())?;
    let report = Report {
        task,
        args,
        models: file.models(),
        curves: &curves,
        dataset: &dataset,
        context: Context {
            rows: Some(dataset.data().rows()),
            tol: args.solving.tol,
            bounds: &|_, name| priors.bounds(name),
            additive_inputs: additive_inputs(args, &dataset),
        },
        read,
        compute,
        diagnostics,
        gpu_times,
    };
    let mut files = Vec::from_iter(args.output.as_deref().map(|path| (path, file.to_json())));
    let others = other_files(&report, &regression, &description, &mut files);
    // The result is printed even if it cannot be saved.
    let saved = saving::save(&files);
    report::print(|out| if args.json { report.write_json(out) } else { report.write_tables(out) })?;
    saved.and(others)?;
    Ok(check_convergence(&report))
}

/// With `--dictionary` and `--group-columns`: the name of each input, and whether it is an indicator.
fn additive_inputs(
    args: &FitArgs,
    Dataset { names, encoding, .. }: &Dataset,
) -> Vec<(String, bool)> {
    let columns = encoding.iter().flat_map(|encoding| &encoding.columns);
    let indicators = columns.flat_map(|column| vec![!column.levels.is_empty(); column.means.len()]);
    let inputs = (0..names.len()).map(|input| names.get(input));
    let is_additive = args.selection.group_columns && !args.dictionary.dictionary.is_empty();
    inputs.zip(indicators.chain(std::iter::repeat(false))).take_while(|_| is_additive).collect()
}

/// Adds the page and the held-out predictions to the `files`. Both need a cross-validation, even where the command ran none.
fn other_files<'a>(
    report: &Report<'a>,
    regression: &Regression,
    description: &Description,
    files: &mut Vec<(&'a Path, String)>,
) -> Result<()> {
    let Report { args, task, dataset, models, .. } = *report;
    let validate = |grid: Grid| {
        let _bar = progress::Stage::begin("Cross-validating");
        let data = dataset.data();
        let folds = args.folds.folds.unwrap_or(settings::FOLDS.min(data.rows()));
        let cv = settings::cross_validation(args, dataset.fold_ids()).folds(folds).grid(grid);
        // This one chooses no model.
        regression.cross_validate_each(&data, &cv.warn_of_short_grid(false).sketch_path(1))
    };
    let (mut on_grid, mut at_lambda) = (Ok(Vec::new()), Ok(Vec::new()));
    if report.curves.is_empty() && args.shows_held_out() {
        if args.report.is_some() || task == Task::Path {
            on_grid = validate(settings::grid(&args.grid));
        }
        if task != Task::Path {
            at_lambda = validate(Grid::of([models[0].lambda()]));
        }
    }
    let curves = if report.curves.is_empty() { on_grid.as_deref() } else { Ok(report.curves) };
    let held_out = match at_lambda.as_deref() {
        Ok([]) => curves,
        at_lambda => at_lambda,
    };
    if let Some(path) = &args.report {
        let curves =
            curves.inspect_err(|error| log::warn!("the report has no error curve: {error}"));
        let shown =
            Shown { curves: curves.unwrap_or_default(), held_out: held_out.unwrap_or_default() };
        files.push((path, report.page(shown, description)?));
    }
    if let Some(path) = &args.held_out {
        let fits = held_out.map_err(|error| bad_input!("--held-out: {error}"))?;
        if !fits.iter().all(CvFit::converged) {
            log::warn!("some fits behind the held-out predictions did not converge");
        }
        files.push((path, predicted::held_out_csv(fits, &dataset.dropped_rows)?));
    }
    Ok(())
}

/// What every command that fits starts from.
pub struct Prepared {
    pub dataset: Dataset,
    pub description: Description,
    pub priors: Priors,
    pub regression: Regression,
}

/// Checks the flags, and reads the priors and the data.
pub fn prepare<'a>(args: &'a FitArgs, task: Task, reading: &mut Reading<'a>) -> Result<Prepared> {
    settings::check(args, task)?;
    saving::check(args)?;
    unused_flags::warn(args, task);
    settings::start_threads(args.solving.threads)?;
    let mut priors = Priors::read(args)?;
    reading.with_priors = priors.names();
    let unbound = priors.clone();
    reading.choose_references = Box::new(move |encoding| unbound.choose_references(encoding, args));
    let (dataset, description) = load_with_bar(reading)?;
    priors.bind(&dataset.names, dataset.encoding.as_ref(), args)?;
    let regression =
        settings::regression(args, priors.penalty()).family(settings::family(args, &dataset));
    Ok(Prepared { dataset, description, priors, regression })
}

pub fn reading(args: &FitArgs, task: Task, has_folds: bool) -> Result<Reading<'_>> {
    let folds = args.folds.folds.unwrap_or(settings::FOLDS);
    // A schedule counts the rows that have weight, which moments do not know.
    let (sides, family) = (args.sides(), args.family.family());
    let may_stream = !args.data.in_memory
        && args.held_out.is_none()
        && task != Task::Stability
        && family.is_none_or(|family| family == Family::Gaussian)
        && sides.iter().all(|side| matches!(side.0, Side::Weight | Side::Fold))
        && args.folds.measure != Some(MeasureArg::Mae)
        && args.folds.splits.is_none_or(|splits| splits == SplitsArg::Random)
        && args.dictionary.dictionary.is_empty()
        && args.consistency.consistency.is_none();
    Ok(Reading {
        options: Options {
            dropped_lines: args.data.drop_rows.clone(),
            ..args.read.options_of_data()?
        },
        missing: &args.read.missing,
        target: args.data.target.as_deref(),
        sides,
        family,
        positive: args.family.positive.as_deref(),
        event_value: args.family.event_value.as_deref(),
        has_only_events: args.family.all_events,
        features: &args.data.features,
        drop: &args.data.drop,
        categorical: &args.data.categorical,
        numeric: &args.data.numeric,
        inputs: args
            .dictionary
            .dictionary
            .iter()
            .flat_map(Dictionary::named_inputs)
            .cloned()
            .collect(),
        kept_lines: &args.data.keep_rows,
        describes: args.report.is_some(),
        cv: has_folds.then(|| (settings::cross_validation(args, None), folds)),
        keeping: if may_stream { Keeping::Moments } else { Keeping::Rows },
        ..Reading::of(&args.data.path)
    })
}

fn load_with_bar(reading: &Reading) -> Result<(Dataset, Description)> {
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
        reading.keeping = keeping;
        let again = load_with_bar(&reading).map(|(dataset, _)| dataset);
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
    let _bar = progress::Stage::begin("Fitting");
    let models = if let Some(lambda) = lambda.filter(|_| !args.selection.chooses_gamma()) {
        regression.fit_each(&data, lambda)?
    } else if let Some(schedule) = settings::consistency(&args.consistency) {
        regression.fit_consistent_each(&data, &schedule)?
    } else if task == Task::Path {
        let paths = regression.path_each(&data, &settings::grid(&args.grid))?;
        paths.into_iter().flat_map(proxfit::PathFit::into_models).collect()
    } else {
        let mut cv = settings::cross_validation(args, dataset.fold_ids()).keep_path(false);
        if args.report.is_some() || (task == Task::Cv && !args.json) {
            cv = cv.sketch_path(1);
        }
        cv = lambda.into_iter().fold(cv, |cv, lambda| cv.grid(Grid::of([lambda])));
        if args.selection.chooses_gamma() {
            cv = if args.selection.gamma.is_empty() {
                cv.relax()
            } else {
                cv.gammas(args.selection.gamma.clone())
            };
        }
        let curves = regression.cross_validate_each(&data, &cv)?;
        return Ok((curves.iter().map(|curve| curve.model().clone()).collect(), curves));
    };
    Ok((models, Vec::new()))
}

fn check_convergence(
    &Report { args, models, curves, dataset, .. }: &Report,
) -> Option<NotConverged> {
    let fits = || models.iter().filter(|model| !model.repeats_fit());
    let failed: Vec<&Model> = fits().filter(|model| !model.converged()).collect();
    let own_curves = curves.iter().filter(|curve| !curve.model().repeats_fit());
    let in_folds: usize = own_curves.map(CvFit::unconverged_fold_fits).sum();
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
        return None;
    }
    let what = match (failed.len(), fits().count()) {
        (0, _) => format!("{} within the folds", report::counted(in_folds, "fit")),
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
    let first_with_cause =
        statuses.iter().find(|own| matches!(own, Status::Stalled | Status::NoMinimum));
    let advice = match cause {
        _ if statuses.contains(&Status::FeatureLimit) => format!(
            "the infinite dictionary's tail is too large, so raise its decay, the penalty or --max-features, or {looser}"
        ),
        Some(cause) if first_with_cause == Some(&Status::NoMinimum) => cause.into(),
        Some(cause) if needs_rows => format!("{cause}; {for_rows}"),
        Some(cause) => format!("{cause}; change the data, or {looser}"),
        None => format!("raise --max-iter or {looser}"),
    };
    Some(NotConverged(format!("{what} did not converge; {advice}")))
}
