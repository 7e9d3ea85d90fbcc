//! Fitting from sufficient statistics.

use ndarray::{Array1, array, s};
use proxfit::{Data, Moments, Regression, UseMoments};

use crate::common::*;

#[test]
fn blocks_and_merges_give_the_fit_of_the_rows() {
    let (x, y) = random_data(20, 1500, 11);
    // Timestamps that rise, so that every block has another mean.
    let x = x + Array1::from_shape_fn(1500, |i| 1.7e9 + 0.01 * i as f64)
        .insert_axis(ndarray::Axis(1))
        * Array1::from_shape_fn(11, |k| f64::from(k == 0));
    let weights = Array1::from_shape_fn(1500, |i| (i % 4) as f64);
    let (mut first, mut second) = (Moments::new(11, 1), Moments::new(11, 1));
    for (index, ends) in [0, 1, 1, 8, 700, 1500].windows(2).enumerate() {
        let (x, y, weights) = (
            x.slice(s![ends[0]..ends[1], ..]),
            y.slice(s![ends[0]..ends[1]]),
            weights.slice(s![ends[0]..ends[1]]),
        );
        if index % 2 == 0 {
            first.add_weighted(x, y, weights)
        } else {
            second.add_weighted(&to_sparse(&x.to_owned()), y, weights)
        }
        .unwrap();
    }
    second.merge(&first).unwrap();
    assert_eq!((second.rows(), second.weight()), (1500, 2250.0));
    assert_close(&second.feature_means(), &(weights.dot(&x) / 2250.0), 1e-13);
    let regression =
        Regression::default().standardize(true).use_moments(UseMoments::Never).tol(1e-12);
    let rows = regression.fit(&Data::new(&x, &y).weights(&weights), 0.05).unwrap();
    for regression in devices(regression) {
        let model = regression.fit(&Data::from_moments(&second), 0.05).unwrap();
        assert_fit(&model, &rows.coefficients().to_vec());
        assert_close(&[model.objective()], &[rows.objective()], 1e-11);
    }
}

#[test]
fn a_refused_block_changes_nothing() {
    let (h, y) = orthogonal();
    let mut moments = Moments::new(2, 1);
    moments.add(&h, &y).unwrap();
    assert!(
        moments
            .add(&array![[1.0, f64::NAN]], &array![1.0])
            .unwrap_err()
            .to_string()
            .contains("feature 1 is NaN in row 0")
    );
    assert!(
        moments.add(&array![[1.0]], &array![1.0]).is_err()
            && moments.merge(&Moments::new(2, 2)).is_err()
    );
    assert_fit(
        &Regression::default().fit(&Data::from_moments(&moments), 1.0).unwrap(),
        &[2.5, -1.5],
    );
}

#[test]
fn combined_moments_are_those_of_the_combined_columns() {
    let (x, y) = random_data(21, 40, 3);
    let mut moments = Moments::new(3, 1);
    moments.add(&x, &y).unwrap();
    let combined = moments.combine(&[vec![(2, 1.0)], vec![], vec![(0, 2.0), (1, -0.5)]]).unwrap();
    let mixed = x.dot(&array![[0.0, 0.0, 2.0], [0.0, 0.0, -0.5], [1.0, 0.0, 0.0]]);
    let fit = |data: Data| Regression::default().tol(1e-12).fit(&data, 0.01).unwrap();
    let (model, rows) = (fit(Data::from_moments(&combined)), fit(Data::new(&mixed, &y)));
    assert_fit(&model, &rows.coefficients().to_vec());
    assert_close(&[model.intercept()], &[rows.intercept()], 1e-9);
    assert_refused(moments.combine(&[vec![(3, 1.0)]]), "feature 3");
}

#[test]
fn bytes_that_are_not_moments_are_refused() {
    let bytes = Moments::new(2, 1).to_bytes();
    let huge = [&1e18_f64.to_le_bytes(), &bytes[8..]].concat();
    for damaged in [&bytes[..0], &bytes[..bytes.len() - 8], &bytes[1..], &huge] {
        assert!(Moments::from_bytes(damaged).unwrap_err().to_string().contains("are not moments"));
    }
}
