//! The prox on both devices, against the paper's figure and a slow, obvious minimiser.

use approx::abs_diff_eq;
use ndarray::Array1;
use proxfit::Penalty;

use crate::common::assert_close;

/// The prox on each device, with the accuracy that it has there.
fn on_each_device(penalty: &Penalty, values: &[f64], gamma: f64) -> Vec<(Array1<f64>, f64)> {
    let gpu = crate::adapter::shared().map(|gpu| (gpu.prox(penalty, values, gamma).unwrap(), 2e-6));
    [(penalty.prox(values, gamma).unwrap(), 1e-13)].into_iter().chain(gpu).collect()
}

#[test]
fn the_second_figure_of_the_paper() {
    let penalty = Penalty::lasso().upper(1.2).threshold(0.0, 2.0).eta(0.9).power(4.0 / 3.0);
    for (prox, accuracy) in on_each_device(&penalty, &[-3.0, 1.0, 3.0, 5.0], 1.0) {
        assert_close(&prox, &[-1.597270152, 0.0, 0.247041347, 1.2], accuracy.max(1e-9));
        assert_eq!((prox[1], prox[3]), (0.0, 1.2));
    }
}

#[test]
fn the_sign_is_that_of_the_thresholded_value() {
    // u + u + 1 = 0.5 on the negative side.
    for (prox, accuracy) in
        on_each_device(&Penalty::lasso().threshold(1.0, 2.0).eta(0.5), &[0.5], 1.0)
    {
        assert_close(&prox, &[-0.25], accuracy);
    }
}

/// Bisects on the slope of `(u − χ)²/2 + γ·g(u)`, which rises with `u`.
fn minimise([lower, upper, low, high, eta, power]: [f64; 6], chi: f64, gamma: f64) -> f64 {
    let slope = |u: f64| {
        u - chi
            + gamma
                * (if u > 0.0 { high } else { low }
                    + eta * power * u.abs().powf(power - 1.0) * u.signum())
    };
    let reach = chi.abs() + gamma * (low.abs() + high.abs());
    let (mut left, mut right) = (-1.1 * reach, 1.3 * reach);
    for _ in 0..200 {
        let middle = 0.5 * (left + right);
        *(if slope(middle) > 0.0 { &mut right } else { &mut left }) = middle;
    }
    left.clamp(lower, upper)
}

#[test]
fn it_minimises_across_magnitudes_and_powers() {
    let mut rng = fastrand::Rng::with_seed(7);
    for gamma in [1e-6, 1.0, 1e5] {
        let draw = |_| {
            let size = 10f64.powf(24.0 * rng.f64() - 12.0);
            let power =
                [1.0, 1.0 + 10f64.powf(-8.0 * rng.f64()), 4.0 / 3.0, 1.5, 1.0 + rng.f64(), 2.0]
                    [rng.usize(..6)];
            let spread = [2.0, 16.0][rng.usize(..2)];
            let eta = size.powf(2.0 - power) / gamma * 10f64.powf(spread * (rng.f64() - 0.5));
            let mut interval = |reach: f64| {
                let (a, b) = (reach * (2.0 * rng.f64() - 1.0), reach * (2.0 * rng.f64() - 1.0));
                (a.min(b), a.max(b))
            };
            let ((lower, upper), (low, high)) = (interval(size), interval(0.5 * size / gamma));
            let (lower, upper) =
                if rng.u8(..4) == 0 { (lower, upper) } else { (f64::NEG_INFINITY, f64::INFINITY) };
            ([lower, upper, low, high, eta, power], size * (4.0 * rng.f64() - 2.0), size)
        };
        let cases: Vec<_> = (0..4000).map(draw).collect();
        let part = |index: usize| cases.iter().map(|case| case.0[index]).collect::<Vec<_>>();
        let penalty = Penalty::lasso()
            .lower(part(0))
            .upper(part(1))
            .threshold(part(2), part(3))
            .eta(part(4))
            .power(part(5));
        let values: Vec<f64> = cases.iter().map(|case| case.1).collect();
        for (prox, accuracy) in on_each_device(&penalty, &values, gamma) {
            for (&(term, chi, size), found) in cases.iter().zip(prox) {
                let expected = minimise(term, chi, gamma);
                assert!(
                    abs_diff_eq!(found, expected, epsilon = accuracy * size),
                    "{term:?} at {chi}, γ = {gamma}: {found}, not {expected}"
                );
                assert!(term[0] <= found && found <= term[1]);
            }
        }
    }
}

#[test]
fn the_power_prox_has_the_properties_of_proposition_b1() {
    let mut rng = fastrand::Rng::with_seed(8);
    for _ in 0..20 {
        let gamma = 10f64.powf(2.0 * rng.f64() - 1.0);
        let smaller = 1.05 + 0.8 * rng.f64();
        let r = smaller + 0.05 + (1.95 - smaller) * rng.f64();
        let step = 0.02 * (1.0 + r * gamma);
        let mu: Vec<f64> = (-200..=200).map(|k| step * f64::from(k)).collect();
        let weaker = on_each_device(&Penalty::bridge(smaller), &mu, gamma);
        let results = on_each_device(&Penalty::bridge(r), &mu, gamma);
        for ((prox, accuracy), (weaker, _)) in results.into_iter().zip(weaker) {
            for k in 201..400 {
                let (p, slack) = (prox[k], 4.0 * accuracy * mu[k]);
                // (i) Odd, rising, nonexpansive and convex above 0.
                assert_eq!(p, -prox[400 - k]);
                assert!(prox[k - 1] < p && p - prox[k - 1] <= step + slack);
                assert!(2.0 * p <= prox[k - 1] + prox[k + 1] + slack);
                // (ii)
                let linear = mu[k] / (1.0 + r * gamma);
                let bent = linear.powf(1.0 / (r - 1.0));
                assert!(linear.min(bent) - slack <= p && p <= linear.max(bent) + slack);
                // (iii) and (iv)
                assert!(k <= 250 || (p < weaker[k] && linear - slack <= p && p < mu[k] - gamma));
            }
        }
    }
}
