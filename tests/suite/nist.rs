//! NIST's reference sets for linear regression, beside a QR solve in f64.

use faer::prelude::*;
use ndarray::{Array1, Array2};
use proxfit::{Data, Moments, Regression};

use crate::common::*;

/// The right digits of the worst coefficient.
fn digits<'a>(found: impl Iterator<Item = &'a f64>, certified: &Array1<f64>) -> f64 {
    let errors = found.zip(certified).map(|(found, certified)| (found / certified - 1.0).abs());
    -errors.fold(1e-15, f64::max).log10()
}

#[test]
fn least_squares_has_the_digits_of_a_qr_solve() {
    for set in fixture("nist.json")["sets"].as_array().unwrap() {
        let (inputs, y, certified) =
            (matrix(&set["x"]), vector(&set["y"]), vector(&set["certified"]));
        let degree = set["degree"].as_u64().unwrap() as usize;
        let x = Array2::from_shape_fn((y.len(), inputs.ncols() * degree), |(row, k)| {
            inputs[(row, k / degree)].powf((k % degree + 1) as f64)
        });
        let with_ones =
            Mat::from_fn(
                y.len(),
                x.ncols() + 1,
                |row, k| if k == 0 { 1.0 } else { x[(row, k - 1)] },
            );
        let by_qr = with_ones.qr().solve_lstsq(Col::from_fn(y.len(), |row| y[row]));
        let wanted = digits(by_qr.iter(), &certified) - 1.0;

        let mut moments = Moments::new(x.ncols(), 1);
        moments.add(&x, &y).unwrap();
        for standardize in [false, true] {
            for regression in routes(Regression::default().standardize(standardize)) {
                for data in [Data::new(&x, &y), Data::from_moments(&moments)] {
                    let model = regression.fit(&data, 0.0).unwrap();
                    let found =
                        digits([model.intercept()].iter().chain(model.coefficients()), &certified);
                    assert!(
                        model.converged() && found >= wanted,
                        "{}: {found} of {wanted}, {model:?}",
                        set["name"]
                    );
                }
            }
        }
    }
}
