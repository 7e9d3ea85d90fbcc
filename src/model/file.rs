//! Models on disk. `docs/cli.md` describes the format.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::encoding::Encoding;
use super::fitted::{Model, Summary, linear_predictors};
use super::multinomial::{apply_inverse_links, joint_fits, predict_each};
use crate::atomic::write_atomically;
use crate::dictionary::{FeatureMap, Layout};
use crate::error::{Error, Result, ensure};
use crate::matrix::Matrix;
use crate::penalty::Group;

/// The version that is written. Each version has only added to the earlier ones, so one reader serves them all.
const FORMAT_VERSION: u64 = 3;

/// The coefficients of all models in a file. A damaged count must not exhaust the memory.
const MOST_COEFFICIENTS: usize = 1 << 30;

/// Models over the same features, which are saved and loaded together. Every number comes back
/// exactly as it was.
///
/// ```
/// use proxfit::{Data, ModelFile, Regression};
///
/// let (x, y) = (proxfit::ndarray::array![[1.0], [-1.0]], proxfit::ndarray::array![8.0, 2.0]);
/// let model = Regression::default().fit(&Data::new(&x, &y), 1.0)?;
/// let text = ModelFile::new([model.clone()])?.to_json();
/// assert_eq!(ModelFile::from_json(&text)?.models(), [model]);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct ModelFile {
    models: Vec<Model>,
    index_base: Option<usize>,
    has_numbered_columns: bool,
    encoding: Option<Encoding>,
    side_columns: SideColumns,
}

/// The columns of a table that predictions need besides the features, by name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SideColumns {
    /// The column of the offsets or the exposures.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset_column: Option<String>,
    /// The column of a Cox model's strata.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub strata_column: Option<String>,
    /// The column of its events. Only a score needs this one and the next two.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event_column: Option<String>,
    /// The value that marks an event, unless that is 1 or a word such as `true`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event_value: Option<String>,
    /// The column of the times after which its rows are at risk.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_column: Option<String>,
}

#[derive(Deserialize)]
struct Header {
    format_version: u64,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    format_version: u64,
    #[serde(rename = "feature_count")]
    features: usize,
    feature_names: Option<Vec<String>>,
    index_base: Option<usize>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    numbered_columns: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    encoding: Option<Encoding>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    dictionary: Option<Layout>,
    #[serde(flatten)]
    side_columns: SideColumns,
    /// The different sets of groups that the fits have.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    groups: Vec<Vec<Group>>,
    fits: Vec<StoredFit>,
}

#[derive(Serialize, Deserialize)]
struct StoredFit {
    #[serde(flatten)]
    summary: Summary,
    /// The place of its groups among the file's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    groups: Option<usize>,
    nonzero: Vec<(usize, f64)>,
    deviations: Vec<f64>,
}

impl Contents {
    fn into_file(mut self) -> Result<ModelFile> {
        if let Some(encoding) = self.encoding.as_mut().filter(|_| self.format_version < 3) {
            encoding.may_lack_units = true;
        }
        let (features, count) = (self.features, self.fits.len());
        let names = self.feature_names.as_ref().map_or(features, Vec::len);
        ensure!(names == features, "the model file has {names} names for {features} features");
        ensure!(
            features > 0 && features.saturating_mul(count) <= MOST_COEFFICIENTS,
            "the model file claims {features} features for each of {count} models"
        );
        let feature_names: Option<Arc<[String]>> = self.feature_names.map(Into::into);
        let feature_map = self.dictionary.map(FeatureMap::new).transpose()?.map(Arc::new);
        ensure!(
            feature_map.as_ref().is_none_or(|map| feature_names.as_ref() == Some(&map.names)),
            "the model file's features are not those of its dictionary"
        );
        for Group { name, features: own, .. } in self.groups.iter().flatten() {
            ensure!(
                own.iter().all(|&k| k < features),
                "the model file's group {name:?} has a feature that it lacks"
            );
        }
        let (groups, no_groups): (Vec<Arc<[Group]>>, _) =
            (self.groups.into_iter().map(Into::into).collect(), Arc::default());
        let model = |fit: StoredFit| {
            let groups = fit.groups.map_or(Some(&no_groups), |place| groups.get(place));
            let groups = groups.ok_or_else(|| {
                Error::InvalidInput("a fit of the model file has groups that it lacks".into())
            })?;
            fit.summary.link.as_ref().map_or(Ok(()), |link| link.check())?;
            let (coefficients, deviations) = fit.coefficients(features)?;
            Ok(Model {
                coefficients: coefficients.into(),
                deviations,
                feature_names: feature_names.clone(),
                feature_map: feature_map.clone(),
                groups: groups.clone(),
                summary: fit.summary,
            })
        };
        ModelFile::new(self.fits.into_iter().map(model).collect::<Result<Vec<_>>>()?)?
            .with_index_base(self.index_base)
            .with_side_columns(self.side_columns)
            .with_numbered_columns(self.numbered_columns)
            .with_encoding(self.encoding)
    }
}

impl StoredFit {
    /// All of them, and the deviations of the nonzero ones by ascending feature.
    fn coefficients(&self, features: usize) -> Result<(Vec<f64>, Vec<f64>)> {
        let (deviations, count) = (self.deviations.len(), self.nonzero.len());
        ensure!(
            deviations == count,
            "the model file has {deviations} deviations for {count} coefficients"
        );
        let mut coefficients = vec![0.0; features];
        let mut by_feature = BTreeMap::new();
        for (&(feature, value), &deviation) in self.nonzero.iter().zip(&self.deviations) {
            ensure!(
                feature < features,
                "the model file has a coefficient for feature {feature} of {features}"
            );
            let is_new = by_feature.insert(feature, deviation).is_none();
            ensure!(is_new, "the model file has two coefficients for feature {feature}");
            coefficients[feature] = value;
        }
        by_feature.retain(|&feature, _| coefficients[feature] != 0.0);
        Ok((coefficients, by_feature.into_values().collect()))
    }
}

impl ModelFile {
    /// Gathers at least one model.
    pub fn new(models: impl IntoIterator<Item = Model>) -> Result<Self> {
        let models: Vec<Model> = models.into_iter().collect();
        ensure!(!models.is_empty(), "a model file needs at least one model");
        for (index, model) in models.iter().enumerate() {
            let agrees = model.coefficients.len() == models[0].coefficients.len()
                && model.feature_names == models[0].feature_names
                && model.feature_map == models[0].feature_map;
            ensure!(agrees, "model {index} has other features than model 0");
        }
        ensure!(
            models[0].feature_map().is_none_or(|map| map.layout.is_built_in()),
            "a model file cannot hold a family of your own"
        );
        Ok(Self {
            models,
            index_base: None,
            has_numbered_columns: false,
            encoding: None,
            side_columns: SideColumns::default(),
        })
    }

    /// Records the index of the first feature in the libsvm file that the models were fitted on.
    #[must_use]
    pub fn with_index_base(self, index_base: Option<usize>) -> Self {
        Self { index_base, ..self }
    }

    /// The index of the first feature, if the models were fitted on a libsvm file.
    pub fn index_base(&self) -> Option<usize> {
        self.index_base
    }

    /// Records that the data had no names, so that a name such as `x3` is a column's place in it.
    #[must_use]
    pub fn with_numbered_columns(self, has_numbered_columns: bool) -> Self {
        Self { has_numbered_columns, ..self }
    }

    /// Whether any names of the inputs are places in data that had no names.
    pub fn has_numbered_columns(&self) -> bool {
        self.has_numbered_columns
    }

    /// Records how the columns of a table became the models' inputs.
    pub fn with_encoding(self, encoding: Option<Encoding>) -> Result<Self> {
        let model = &self.models[0];
        let inputs = model.feature_map().map_or(model.coefficients.len(), |map| map.ranges().len());
        encoding.as_ref().map_or(Ok(()), |encoding| encoding.check(inputs))?;
        Ok(Self { encoding, ..self })
    }

    /// How the columns of a table became the inputs, if the models were fitted on one.
    pub fn encoding(&self) -> Option<&Encoding> {
        self.encoding.as_ref()
    }

    /// Records where the offsets and the strata came from.
    #[must_use]
    pub fn with_side_columns(self, side_columns: SideColumns) -> Self {
        Self { side_columns, ..self }
    }

    /// Where the offsets and the strata came from, if they were columns of a table.
    pub fn side_columns(&self) -> &SideColumns {
        &self.side_columns
    }

    /// The models.
    pub fn models(&self) -> &[Model] {
        &self.models
    }

    /// A column of [predictions](Model::predict) for each model. `x` has the inputs, after any [`Encoding`].
    pub fn predict<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array2<f64>> {
        predict_each(&self.models, &x.into())
    }

    /// A column of linear predictors for each model, without any offsets.
    pub fn linear_predictors<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array2<f64>> {
        linear_predictors(&self.models, &x.into())
    }

    /// Turns those, with any offsets added, into means and probabilities.
    pub fn inverse_link(&self, mut linear_predictors: Array2<f64>) -> Result<Array2<f64>> {
        apply_inverse_links(&self.models, linear_predictors.view_mut())?;
        Ok(linear_predictors)
    }

    /// The places of the models that were fitted together: the classes of a multinomial at one `λ`, in
    /// their order, or one model of any other family.
    pub fn joint_fits(&self) -> Result<Vec<Vec<usize>>> {
        joint_fits(&self.models)
    }

    /// The text of the file.
    pub fn to_json(&self) -> String {
        let mut groups: Vec<&Arc<[Group]>> = Vec::new();
        for model in self.models.iter().filter(|model| !model.groups.is_empty()) {
            if !groups.contains(&&model.groups) {
                groups.push(&model.groups);
            }
        }
        let stored = |model: &Model| StoredFit {
            groups: groups.iter().position(|&own| *own == model.groups),
            summary: model.summary.clone(),
            nonzero: model.point().iter().collect(),
            deviations: model.deviations.clone(),
        };
        let contents = Contents {
            format_version: FORMAT_VERSION,
            side_columns: self.side_columns.clone(),
            features: self.models[0].coefficients.len(),
            feature_names: self.models[0].feature_names().map(<[String]>::to_vec),
            index_base: self.index_base,
            numbered_columns: self.has_numbered_columns,
            encoding: self.encoding.clone(),
            dictionary: self.models[0].feature_map().map(|map| map.layout.clone()),
            groups: groups.iter().map(|own| own.to_vec()).collect(),
            fits: self.models.iter().map(stored).collect(),
        };
        serde_json::to_string(&contents).expect("every key is a string") + "\n"
    }

    /// Reads the text of a file.
    pub fn from_json(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}');
        let invalid = |error: serde_json::Error| {
            Error::InvalidInput(format!("this is not a proxfit model file: {error}"))
        };
        let version = serde_json::from_str::<Header>(text).map_err(invalid)?.format_version;
        ensure!(
            (1..=FORMAT_VERSION).contains(&version),
            "the model file has format version {version}, and this proxfit reads versions 1 to {FORMAT_VERSION}; upgrade proxfit"
        );
        serde_json::from_str::<Contents>(text).map_err(invalid)?.into_file()
    }

    /// Writes the file. An existing one is replaced in one step, and stays whole if anything fails.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        write_atomically(path, self.to_json().as_bytes())
            .map_err(|source| Error::Io { path: path.into(), source })
    }

    /// Reads a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes =
            std::fs::read(path).map_err(|source| Error::Io { path: path.into(), source })?;
        let text = String::from_utf8(bytes)
            .map_err(|_| Error::InvalidInput("this is not a proxfit model file".into()));
        text.and_then(|text| Self::from_json(&text))
            .map_err(|error| Error::InvalidInput(format!("{}: {error}", path.display())))
    }
}
