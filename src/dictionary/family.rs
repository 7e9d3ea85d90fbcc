//! What a family of functions has to offer.

/// A finite family of bounded functions `φ_k` on the unit cube.
/// [`Dictionary::custom`](crate::Dictionary::custom) takes one.
///
/// ```
/// use proxfit::{Data, FeatureFamily, Dictionary, Regression};
///
/// /// Steps at a quarter, a half and three quarters of the range.
/// #[derive(Debug)]
/// struct Steps;
///
/// impl FeatureFamily for Steps {
///     fn features(&self) -> usize {
///         3
///     }
///     fn name(&self, feature: usize, inputs: &[&str]) -> String {
///         format!("step{feature}({})", inputs[0])
///     }
///     fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64)) {
///         (0..3).filter(|&k| 4.0 * x[0] > (k + 1) as f64).for_each(|k| emit(k, 1.0));
///     }
///     fn kappa(&self) -> f64 {
///         3f64.sqrt()
///     }
/// }
///
/// let x = proxfit::ndarray::Array2::from_shape_fn((40, 1), |(row, _)| row as f64);
/// let y = x.column(0).mapv(|x| if x < 20.0 { 0.0 } else { 5.0 });
/// let regression = Regression::default().dictionary(Dictionary::custom(Steps));
/// let model = regression.fit(&Data::new(&x, &y), 0.5)?;
/// assert_eq!(model.feature_names().unwrap()[1], "step1(x0)");
/// assert!((model.coefficients()[1] - 4.0).abs() < 1e-9);
/// # Ok::<(), proxfit::Error>(())
/// ```
pub trait FeatureFamily: std::fmt::Debug + Send + Sync {
    /// The inputs that it takes at once. A family of one input is applied to each in turn.
    fn inputs(&self) -> usize {
        1
    }

    /// The inputs that one function depends on, by their places. By default it is all.
    fn inputs_of(&self, _feature: usize) -> Vec<usize> {
        (0..self.inputs()).collect()
    }

    /// The number of functions.
    fn features(&self) -> usize;

    /// The name of a function, given those of the inputs.
    fn name(&self, feature: usize, inputs: &[&str]) -> String;

    /// Calls `emit(k, φ_k(x))` for each function that is not 0 at `x`, whose values are in `[0, 1]`.
    fn evaluate(&self, x: &[f64], emit: &mut dyn FnMut(usize, f64));

    /// `κ`, such that `Σ_k φ_k(x)² ≤ κ²` at every `x`.
    fn kappa(&self) -> f64;
}
