//! Fitted models, which are what a model file holds.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, ToPyArray};
use proxfit::ndarray::Array2;
use proxfit::{
    DeviceInfo, DeviceKind, Family, Model, ModelFile, Offset, SideColumns, TablePredictor,
};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arrays::Features;
use crate::encoding::Encoding;
use crate::frames::{self, Frame, FrameColumn};
use crate::running::{exception, invalid, run};

type Vector<'py> = Bound<'py, PyArray1<f64>>;

/// A device's kind and its name.
pub fn describe(device: &DeviceInfo) -> (&'static str, String) {
    (if device.kind == DeviceKind::Gpu { "gpu" } else { "cpu" }, device.name.clone())
}

#[pyclass(frozen, module = "proxfit._native")]
pub struct Models(pub ModelFile);

impl Models {
    pub fn new(models: impl IntoIterator<Item = Model>) -> PyResult<Self> {
        ModelFile::new(models).map(Self).map_err(exception)
    }

    fn first(&self) -> &Model {
        &self.0.models()[0]
    }

    fn each<'py, T: numpy::Element>(
        &self,
        py: Python<'py>,
        value: impl Fn(&Model) -> T,
    ) -> Bound<'py, PyArray1<T>> {
        PyArray1::from_iter(py, self.0.models().iter().map(value))
    }
}

#[pymethods]
impl Models {
    #[new]
    fn from_json(text: &str) -> PyResult<Self> {
        ModelFile::from_json(text).map(Self).map_err(exception)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.0.to_json(),))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, 1, |_| ModelFile::load(path)).map(Self)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        run(py, 1, |_| self.0.save(path))
    }

    fn linear_predictors<'py>(
        &self,
        py: Python<'py>,
        x: Features,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let x = x.matrix()?;
        Ok(run(py, threads, |_| self.0.linear_predictors(x))?.into_pyarray(py))
    }

    fn inverse_link<'py>(
        &self,
        py: Python<'py>,
        linear: PyReadonlyArray2<f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        Ok(self.0.inverse_link(linear.as_array().to_owned()).map_err(exception)?.into_pyarray(py))
    }

    /// The places of the models that were fitted together.
    fn joint_fits(&self) -> PyResult<Vec<Vec<usize>>> {
        self.0.joint_fits().map_err(exception)
    }

    /// Its name, and a Tweedie power or Huber's δ.
    fn family(&self) -> (&'static str, Option<f64>) {
        match self.first().family() {
            family @ Family::Tweedie { power } => (family.name(), Some(power)),
            family @ Family::Huber { delta } => (family.name(), delta),
            family => (family.name(), None),
        }
    }

    fn classes(&self) -> Option<&[String]> {
        self.first().classes()
    }

    /// If the fit had offsets: their column, if that is known, and whether it held exposures.
    fn offset(&self) -> Option<(Option<&str>, bool)> {
        let is_exposure = self.first().offset()? == Offset::Exposure;
        Some((self.0.side_columns().offset_column.as_deref(), is_exposure))
    }

    fn strata_column(&self) -> Option<&str> {
        self.0.side_columns().strata_column.as_deref()
    }

    /// Of the first model: each stratum, its times, and the logarithms of its cumulative hazards.
    fn baselines<'py>(&self, py: Python<'py>) -> Vec<(Option<&str>, Vector<'py>, Vector<'py>)> {
        let baselines = self.first().baselines().iter();
        baselines
            .map(|own| {
                (own.stratum(), own.times().to_pyarray(py), own.log_hazards().to_pyarray(py))
            })
            .collect()
    }

    fn deviances_explained<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.each(py, Model::deviance_explained)
    }

    /// A row for each model.
    fn coefficients<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        let mut all = Array2::zeros((self.0.models().len(), self.first().coefficients().len()));
        for (mut row, model) in all.rows_mut().into_iter().zip(self.0.models()) {
            // Pages that stay 0 are never touched, and most of a wide path's do.
            row.zip_mut_with(&model.coefficients(), |place, &value| {
                if value != 0.0 {
                    *place = value;
                }
            });
        }
        all.into_pyarray(py)
    }

    fn intercepts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::intercept)
    }

    fn lambdas<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::lambda)
    }

    fn objectives<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::objective)
    }

    #[pyo3(signature = (in_f32 = false))]
    fn gaps<'py>(&self, py: Python<'py>, in_f32: bool) -> Bound<'py, PyArray1<f64>> {
        let gap = if in_f32 { Model::gap_in_f32 } else { Model::gap };
        self.each(py, |model| gap(model).unwrap_or(f64::NAN))
    }

    fn null_losses<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.each(py, Model::null_loss)
    }

    fn kkt_residuals<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.each(py, Model::kkt_residual)
    }

    fn iterations<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        self.each(py, |model| model.iterations() as i64)
    }

    fn statuses(&self) -> Vec<String> {
        self.0.models().iter().map(|model| model.status().to_string()).collect()
    }

    fn causes(&self) -> Vec<Option<&str>> {
        self.0.models().iter().map(Model::cause).collect()
    }

    fn needs_rows(&self) -> bool {
        self.0.models().iter().any(Model::needs_rows)
    }

    fn device(&self) -> (&'static str, String) {
        describe(self.first().device())
    }

    /// For each model, whether it repeats the figures of an earlier one.
    fn repeats(&self) -> Vec<bool> {
        self.0.models().iter().map(Model::repeats_fit).collect()
    }

    fn gammas<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.each(py, |model| model.relaxation().map_or(1.0, |own| own.gamma))
    }

    /// Each one's label and features.
    fn groups(&self) -> Vec<(&str, &[usize])> {
        self.first().groups().iter().map(|group| (&*group.name, &*group.features)).collect()
    }

    /// One for each model.
    fn partial_effects<'py>(
        &self,
        py: Python<'py>,
        column: usize,
        values: Vec<f64>,
        threads: usize,
    ) -> PyResult<Vec<Vector<'py>>> {
        let each =
            |_| self.0.models().iter().map(|model| model.partial_effect(column, &values)).collect();
        let effects: Vec<_> = run(py, threads, each)?;
        Ok(effects.into_iter().map(|effect| effect.into_pyarray(py)).collect())
    }

    fn has_numbered_columns(&self) -> bool {
        self.0.has_numbered_columns()
    }

    fn has_dictionary(&self) -> bool {
        self.first().feature_map().is_some()
    }

    fn feature_names(&self) -> Option<&[String]> {
        self.first().feature_names()
    }

    fn target_names(&self) -> Vec<Option<&str>> {
        self.0.models().iter().map(Model::target_name).collect()
    }

    fn encoding(&self) -> Option<Encoding> {
        self.0.encoding().cloned().map(Encoding)
    }

    /// Records how the columns of the data were read. `is_numbered` if they had no names.
    fn with_columns(
        &self,
        encoding: Option<&Encoding>,
        is_numbered: bool,
        offset_column: Option<String>,
    ) -> PyResult<Self> {
        let mut sides = SideColumns::default();
        sides.offset_column = offset_column;
        let file = self.0.clone().with_numbered_columns(is_numbered).with_side_columns(sides);
        file.with_encoding(encoding.map(|own| own.0.clone())).map(Self).map_err(exception)
    }

    /// A frame's own spelling of the columns that are needed, or none if they go by position.
    fn find_columns(&self, names: Vec<String>) -> PyResult<Option<Vec<String>>> {
        frames::find_columns(&self.0, names).map_err(|failure| exception(invalid(failure)))
    }

    fn predict_columns<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<FrameColumn>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let encoding = self.0.encoding().expect("the package asks only if there is one");
        let (frame, mut predictor) = (Frame::new(&columns), TablePredictor::new(&self.0, encoding));
        let predict = |_| {
            let added = frame.for_each_row(encoding, |row, on_lacking| {
                predictor.add(row.iter().copied(), on_lacking)
            });
            added.and_then(|()| predictor.finish()).map_err(invalid)
        };
        Ok(run(py, threads, predict)?.into_pyarray(py))
    }
}
