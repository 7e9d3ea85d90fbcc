//! What `--report` puts on its page.

use std::path::Path;

use proxfit::ndarray::Array2;
use proxfit::report::html::{TARGETS, document};
use proxfit::report::summary::by_target;
use proxfit::report::{Curve, Predicted, Section, Sketch};
use proxfit::{CvFit, Model, ModelFile};
use proxfit_table::Result;

use super::columns::columns_section;
use super::result::Report;
use crate::args::Task;
use crate::input::{Description, Side};

/// The cross-validations behind a page. Each has one for every target or class, or none if the data allows none.
pub struct Shown<'a> {
    pub curves: &'a [CvFit],
    /// At the `λ` of the models on the page.
    pub held_out: &'a [CvFit],
}

/// A whole page around the sections of the first of the `targets`.
pub(super) fn page_of(data: &Path, sections: String, targets: usize, read: &Description) -> String {
    let name = data.file_name().filter(|name| *name != "-");
    let source = name.map_or("standard input".into(), |name| name.to_string_lossy());
    document(&source, &(sections + &columns_section(read)), targets)
}

impl Report<'_> {
    pub fn page(&self, mut shown: Shown, description: &Description) -> Result<String> {
        let (mut sections, all) = (String::new(), by_target(self.models));
        for (target, paths) in all.iter().enumerate().take(TARGETS) {
            let curves = shown.curves.split_off(..paths.len()).unwrap_or_default();
            let held_out = shown.held_out.split_off(..paths.len()).unwrap_or_default();
            // Of a path, the page describes the model that cross-validation prefers.
            let chosen = |class: usize| {
                let curve = curves.get(class).filter(|_| self.task == Task::Path);
                curve.map_or(&paths[class][paths[class].len() - 1], CvFit::model)
            };
            let classes: Vec<&Model> = (0..paths.len()).map(chosen).collect();
            let own = Vec::from_iter(paths.iter().take(TARGETS).map(|path| Sketch::of(path)));
            let paths = match curves.is_empty() || self.task == Task::Path {
                true => own.iter().collect(),
                false => curves.iter().map(CvFit::sketch).collect(),
            };
            let predicted = Some(self.predicted(&classes, held_out, target)?);
            let curve = curves.first().map(Curve::of);
            let section = Section { classes, paths, curve: curve.as_ref(), predicted };
            sections += &self.context.section(section)?;
        }
        Ok(page_of(&self.args.data.path, sections, all.len(), description))
    }

    /// The held-out predictions of one target, or else those of its own `models`.
    fn predicted(&self, models: &[&Model], held_out: &[CvFit], target: usize) -> Result<Predicted> {
        let rows = self.dataset.rows_at_hand();
        let held_out = CvFit::held_out_columns(held_out);
        let fitted = || -> Result<Array2<f64>> {
            let file = ModelFile::new(models.iter().copied().cloned())?;
            let mut linear = file.linear_predictors(rows.x())?;
            for (output, mut column) in linear.columns_mut().into_iter().enumerate() {
                rows.offsets(target + output).into_iter().for_each(|own| column += &own);
            }
            Ok(linear)
        };
        let side = |side: Side| rows.side(side).map(|values| values.column(0).to_owned());
        Ok(Predicted {
            is_held_out: held_out.is_some(),
            linear: held_out.map_or_else(fitted, Ok)?,
            y: rows.y.column(target).to_owned(),
            has_class_places: rows.has_class_places,
            weights: side(Side::Weight),
            offsets: rows.offsets(target),
            events: side(Side::Event),
            starts: side(Side::Start),
            all_rows: self.dataset.data().rows(),
        })
    }
}
