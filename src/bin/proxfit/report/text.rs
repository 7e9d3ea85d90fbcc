//! The result as tables for a person to read.

use std::io::{Result, Write};

use proxfit::{CvFit, DeviceKind, FeatureMap, Model};

use super::summary::{Report, by_target, nonzero, number, r_squared, status, target};
use super::table::Table;
use crate::args::Task;

impl Report<'_> {
    pub fn write_tables(&self, out: &mut dyn Write) -> Result<()> {
        if self.task == Task::Path {
            for models in by_target(self.models) {
                writeln!(out, "Path for {}\n\n{}", target(&models[0]), path_table(models))?;
            }
        } else {
            for (index, model) in self.models.iter().enumerate() {
                let curve = self.curves.get(index);
                if let Some(curve) = curve.filter(|_| self.task == Task::Cv) {
                    let (name, table) = (target(model), curve_table(curve));
                    writeln!(out, "Cross-validation for {name}\n\n{table}")?;
                }
                self.write_model(out, model, curve)?;
            }
        }
        if self.models[0].feature_map().is_some_and(FeatureMap::is_infinite) {
            let used = self.models[0].coefficients().len();
            writeln!(
                out,
                "Used {used} features of an infinite dictionary. The gap also covers all the others."
            )?;
        }
        let (device, solver) = (self.models[0].device(), self.models[0].solver());
        let place = if device.kind == DeviceKind::Gpu {
            format!("the GPU {}", device.name)
        } else {
            "the CPU".into()
        };
        let seconds = self.compute.as_secs_f64();
        writeln!(out, "Solved in {seconds:.3} s by the {solver} solver on {place}.")
    }

    fn write_model(&self, out: &mut dyn Write, model: &Model, curve: Option<&CvFit>) -> Result<()> {
        let mut table = Table::new("<>><", ["feature", "coefficient", "importance", ""]);
        for entry in self.entries(model) {
            let note = entry.note().into();
            table.push(&[entry.name, number(entry.value, 6), number(entry.importance, 3), note]);
        }
        table.push(&[
            "(intercept)".into(),
            number(model.intercept(), 6),
            String::new(),
            String::new(),
        ]);
        let lambda = number(model.lambda(), 6);
        writeln!(out, "Model for {} at lambda = {lambda}\n\n{table}", target(model))?;
        for (label, fact) in self.facts(model, curve) {
            writeln!(out, "{label:<12} {fact}")?;
        }
        writeln!(out)
    }
}

fn path_table(models: &[Model]) -> Table {
    let mut table = Table::new(">>>>><", ["lambda", "nonzero", "R²", "objective", "gap", "status"]);
    for model in models {
        let kkt = || format!("KKT {}", number(model.kkt_residual(), 2));
        let test = model.gap().map_or_else(kkt, |gap| number(gap, 2));
        let objective = number(model.objective(), 10);
        table.push(&[
            number(model.lambda(), 6),
            nonzero(model).to_string(),
            r_squared(model),
            objective,
            test,
            status(model).into(),
        ]);
    }
    table
}

fn curve_table(curve: &CvFit) -> Table {
    let mut table = Table::new(">>>><", ["lambda", "nonzero", "CV error", "std. error", ""]);
    for ((model, &mean), &error) in
        curve.path().models().iter().zip(curve.mean()).zip(curve.std_error())
    {
        let rules = [("min", curve.lambda_min()), ("1se", curve.lambda_1se())];
        let marks: Vec<&str> =
            rules.into_iter().filter(|rule| rule.1 == model.lambda()).map(|rule| rule.0).collect();
        table.push(&[
            number(model.lambda(), 6),
            nonzero(model).to_string(),
            number(mean, 6),
            number(error, 3),
            marks.join(", "),
        ]);
    }
    table
}
