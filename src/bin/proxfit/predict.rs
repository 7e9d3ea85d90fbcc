//! The `predict` command.

use std::collections::HashMap;

use proxfit::{BaselineHazard, ModelFile};
use proxfit_table::{Result, bad_input, quoted, require};

use crate::args::{PredictArgs, ScaleArg};
use crate::input::{Predictions, Side};
use crate::predicted::{Column, links, names, responses, write_csv};
use crate::{report, saved};

pub fn run(args: &PredictArgs) -> Result<()> {
    let (file, mut sides) = (saved::load(&args.saved)?, Vec::new());
    if !args.times.is_empty() {
        require!(
            file.models().iter().all(|model| !model.baselines().is_empty()),
            "--times belongs to Cox models, and this one is of the {} family",
            file.models()[0].family()
        );
        require!(!args.times.iter().any(|time| time.is_nan()), "--times has a NaN");
        sides.extend(saved::strata(&args.strata, &file)?);
    }
    let predictions = saved::predict(&args.saved, &file, sides)?;
    let columns = match args.scale {
        _ if !args.times.is_empty() => survival(&file, &predictions, &args.times)?,
        ScaleArg::Link => links(&file, &predictions.linear),
        ScaleArg::Response => responses(&file, predictions.linear)?,
    };
    report::print(|out| write_csv(out, &columns))
}

/// The chance of no event up to each time.
fn survival<'a>(
    file: &ModelFile,
    predictions: &Predictions,
    times: &[f64],
) -> Result<Vec<Column<'a>>> {
    let (mut columns, strata) = (Vec::new(), predictions.side(Side::Stratum));
    for ((model, name), linear) in
        file.models().iter().zip(names(file)).zip(predictions.linear.columns())
    {
        let known: HashMap<_, _> =
            model.baselines().iter().map(|own| (own.stratum(), own)).collect();
        let baseline = |row: usize| match strata.map(|own| own.label(row)) {
            None => Ok(model.baselines().first()),
            Some(None) => Ok(None),
            Some(Some(label)) => match known.get(&Some(label.as_str())) {
                None => Err(bad_input!(
                    "row {row} (counting from 0) is in the stratum {}, which the model has not seen",
                    quoted(&label)
                )),
                found => Ok(found.copied()),
            },
        };
        let baselines: Vec<_> = (0..linear.len()).map(baseline).collect::<Result<_>>()?;
        for &time in times {
            let of_row = |(baseline, &linear): (&Option<&BaselineHazard>, &f64)| {
                baseline
                    .filter(|_| !linear.is_nan())
                    .map_or(f64::NAN, |own| own.survival(linear, time))
            };
            let values = baselines.iter().zip(linear).map(of_row).collect();
            columns.push(Column { name: name(&format!(">{time}")), values, classes: None });
        }
    }
    Ok(columns)
}
