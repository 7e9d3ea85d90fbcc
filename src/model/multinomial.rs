//! Models with a linear predictor for each class.

use std::collections::HashMap;

use ndarray::{Array1, Array2, ArrayViewMut2};

use super::fitted::{Model, check_needs_no_offsets, linear_predictors};
use crate::error::{Error, Result, ensure};
use crate::loss::likeliest;
use crate::matrix::Matrix;

/// A multinomial fit at one `λ`.
///
/// ```
/// use proxfit::{Data, Regression, ndarray::array};
///
/// let x = array![[0.0], [1.0], [4.0], [5.0], [8.0], [9.0]];
/// let y = array![0.0, 0.0, 1.0, 1.0, 2.0, 2.0];
/// let data = Data::new(&x, &y).class_names(["low", "middle", "high"]);
/// let model = Regression::default().fit_multinomial(&data, 0.05)?;
/// assert!(model.converged());
/// assert_eq!(model.predict_classes(&array![[4.5], [10.0]])?, ["middle", "high"]);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct MultinomialModel {
    models: Vec<Model>,
}

impl MultinomialModel {
    /// Gathers the classes of each `λ`, from the models of
    /// [`path_each`](crate::Regression::path_each) or of a [`ModelFile`](crate::ModelFile).
    pub fn gather(models: &[Model]) -> Result<Vec<Self>> {
        let of_group = |group: Vec<usize>| {
            let family = models[group[0]].family();
            ensure!(
                group.len() > 1,
                "model {} is of the {family} family, not the multinomial",
                group[0]
            );
            Ok(Self { models: group.into_iter().map(|index| models[index].clone()).collect() })
        };
        joint_fits(models)?.into_iter().map(of_group).collect()
    }

    /// One for each class. Each repeats the objective, the gap and the status of the whole fit.
    pub fn models(&self) -> &[Model] {
        &self.models
    }

    /// Their names.
    pub fn classes(&self) -> &[String] {
        self.models[0].classes().unwrap_or_default()
    }

    /// A row for each class.
    pub fn coefficients(&self) -> Array2<f64> {
        let shape = (self.models.len(), self.models[0].coefficients.len());
        Array2::from_shape_fn(shape, |(class, k)| self.models[class].coefficients[k])
    }

    /// One for each class. They sum to 0.
    pub fn intercepts(&self) -> Array1<f64> {
        self.models.iter().map(Model::intercept).collect()
    }

    /// The strength of the penalty.
    pub fn lambda(&self) -> f64 {
        self.models[0].lambda()
    }

    /// The loss plus `λ` times the penalty.
    pub fn objective(&self) -> f64 {
        self.models[0].objective()
    }

    /// The [duality gap](Model::gap).
    pub fn gap(&self) -> Option<f64> {
        self.models[0].gap()
    }

    /// Whether the certificate meets the tolerance.
    pub fn converged(&self) -> bool {
        self.models[0].converged()
    }

    /// A column for each class, without any offsets.
    pub fn linear_predictors<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array2<f64>> {
        linear_predictors(&self.models, &x.into())
    }

    /// Turns linear predictors, with any offsets added, into probabilities.
    pub fn inverse_link(&self, mut linear_predictors: Array2<f64>) -> Result<Array2<f64>> {
        apply_inverse_links(&self.models, linear_predictors.view_mut())?;
        Ok(linear_predictors)
    }

    /// A column of probabilities for each class.
    pub fn predict<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Array2<f64>> {
        predict_each(&self.models, &x.into())
    }

    /// The likeliest class of each row.
    pub fn predict_classes<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<Vec<&str>> {
        let probabilities = self.predict(x)?;
        let places = probabilities.rows().into_iter().map(|row| likeliest(row.iter().copied()));
        Ok(places.map(|class| self.classes()[class].as_str()).collect())
    }
}

/// The places of the models that were fitted together: the classes of a multinomial in their order,
/// or one model of any other family.
pub(super) fn joint_fits(models: &[Model]) -> Result<Vec<Vec<usize>>> {
    let mut fits: Vec<Vec<Option<usize>>> = Vec::new();
    let mut known: HashMap<_, Vec<usize>> = HashMap::new();
    for (index, model) in models.iter().enumerate() {
        let Some((class, classes)) = model.class_place().zip(model.classes()) else {
            fits.push(vec![Some(index)]);
            continue;
        };
        let key =
            (model.target_name(), classes, model.lambda().to_bits(), model.objective().to_bits());
        let alike = known.entry(key).or_default();
        let open =
            alike.iter().copied().find(|&fit| fits[fit][class].is_none()).unwrap_or_else(|| {
                fits.push(vec![None; classes.len()]);
                alike.push(fits.len() - 1);
                fits.len() - 1
            });
        fits[open][class] = Some(index);
    }
    let whole: Option<Vec<Vec<usize>>> =
        fits.into_iter().map(|fit| fit.into_iter().collect()).collect();
    whole.ok_or_else(|| {
        Error::InvalidInput("a multinomial's probabilities need the models of all its classes; use a `MultinomialModel`".into())
    })
}

/// `values` has a column of linear predictors for each model.
pub(super) fn apply_inverse_links(models: &[Model], mut values: ArrayViewMut2<f64>) -> Result<()> {
    let (given, count) = (values.ncols(), models.len());
    ensure!(given == count, "there are {given} columns of linear predictors for {count} models");
    for fit in joint_fits(models)? {
        let Some(link) = models[fit[0]].link() else { continue };
        let mut own = vec![0.0; fit.len()];
        for mut row in values.rows_mut() {
            own.iter_mut().zip(&fit).for_each(|(own, &index)| *own = row[index]);
            link.invert(&mut own)?;
            own.iter().zip(&fit).for_each(|(own, &index)| row[index] = *own);
        }
    }
    Ok(())
}

/// One column of means or probabilities for each of some models over the same features.
pub(crate) fn predict_each(models: &[Model], x: &Matrix) -> Result<Array2<f64>> {
    check_needs_no_offsets(models)?;
    let mut values = linear_predictors(models, x)?;
    apply_inverse_links(models, values.view_mut())?;
    Ok(values)
}
