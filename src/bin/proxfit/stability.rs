//! The `stability` command.

use std::time::Instant;

use proxfit::{Stability, StabilityFit};
use proxfit_table::Result;

use crate::args::{FitArgs, StabilityArgs, Task};
use crate::fit::{NotConverged, Prepared, prepare, reading};
use crate::report::{self, StabilityReport};
use crate::{progress, saving, settings};

pub fn run(args: &FitArgs, resampling: &StabilityArgs) -> Result<Option<NotConverged>> {
    let started = Instant::now();
    let Prepared { dataset, description, regression, .. } =
        prepare(args, Task::Stability, &mut reading(args, Task::Stability, false)?)?;
    let read = started.elapsed();
    let stability = Stability::default()
        .resamples(resampling.resamples)
        .false_selections(resampling.false_selections)
        .cutoff(resampling.cutoff)
        .seed(args.folds.seed.unwrap_or(0))
        .grid(settings::grid(&args.grid));
    let fits = {
        let _bar = progress::Stage::begin("Resampling");
        regression.select_stable_each(&dataset.data(), &stability)?
    };
    let family = args.family.family().or(settings::family_of_classes(&dataset)).unwrap_or_default();
    let report = StabilityReport {
        args,
        fits: &fits,
        family,
        rows: dataset.data().rows(),
        read,
        compute: started.elapsed() - read,
    };
    let saved = args
        .report
        .as_deref()
        .map_or(Ok(()), |path| saving::save(&[(path, report.page(&description)?)]));
    report::print(|out| if args.json { report.write_json(out) } else { report.write_tables(out) })?;
    saved?;

    let failed: usize = fits.iter().map(StabilityFit::unconverged_fits).sum();
    let advice =
        fits.iter().find_map(StabilityFit::cause).unwrap_or("raise --max-iter or loosen --tol");
    Ok((failed > 0).then(|| {
        NotConverged(format!(
            "{} of the half-samples did not converge; {advice}",
            report::counted(failed, "fit")
        ))
    }))
}
