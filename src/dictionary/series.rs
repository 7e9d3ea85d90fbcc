//! Countably infinite families, which are taken an octave of frequencies at a time.

/// A distinct value of an input in `[0, 1]`, and the sum of the residuals of the rows that have it.
pub(crate) type Mass = (f64, f64);

/// An infinite family of one input. Octave `j` has `width·2^j` functions. Masses ascend.
pub(crate) trait Series: Sync {
    fn width(&self) -> usize;

    /// Whether nearly all of its functions are nonzero at any point.
    fn is_dense(&self) -> bool;

    /// `κ` of the whole family.
    fn whole_kappa(&self) -> f64;

    /// The first octave that is out of reach for [`Self::correlations`] with this number of masses.
    fn horizon(&self, masses: usize) -> u32;

    /// `Σ_i mass_i·φ(x_i)` for the functions of an octave, each moved away from 0 by its rounding
    /// error. Zeros may be left out.
    fn correlations(&self, masses: &[Mass], octave: u32) -> Vec<f64>;

    /// A bound on the correlations of this octave and all later ones.
    fn envelope(&self, masses: &[Mass], octave: u32) -> Envelope;
}

/// For any convex even `ψ` with `ψ(0) = 0`, the sum of `ψ(correlation)` over the `b`-th octave that
/// this covers is at most `count·growth^b·Σ_peaks ψ(peak·shrink^b)`.
pub(crate) struct Envelope {
    pub peaks: Vec<f64>,
    pub count: f64,
    /// What can stand for `count` where `ψ(s)/s²` rises with `s`.
    pub square_count: f64,
    pub growth: f64,
    pub shrink: f64,
}

/// Room for the rounding of a sum of these masses, each times a number of size at most 1 that is
/// itself off by `error` roundings.
pub(super) fn rounding(masses: &[Mass], error: f64) -> f64 {
    let total: f64 = masses.iter().map(|mass| mass.1.abs()).sum();
    f64::EPSILON * (error + masses.len() as f64) * total
}

#[cfg(test)]
mod tests {
    use super::super::recipe::Recipe;
    use super::*;

    #[test]
    fn scans_and_envelopes_agree_with_the_functions() {
        let mut rng = fastrand::Rng::with_seed(3);
        for (points, decay) in [(1, 1.0), (2, 0.6), (5, 2.0), (70, 0.75)] {
            let mut x: Vec<f64> =
                (0..points).map(|i| if i < 2 { i as f64 } else { rng.f64() }).collect();
            x.sort_by(f64::total_cmp);
            let masses: Vec<Mass> = x.into_iter().map(|x| (x, rng.f64() - 0.4)).collect();
            let (count, infinite) = (1 << 11, true);
            for family in [Recipe::Fourier { count, infinite }, Recipe::Haar { count, infinite }] {
                let (series, functions) = (family.series(decay).unwrap(), family.build(1, decay));
                let mut all = vec![0.0; count];
                for &(x, mass) in &masses {
                    functions.evaluate(&[x], &mut |k, value| all[k] += mass * value);
                }
                let width = series.width();
                let octave = |j: u32| &all[(width << j) - width..][..width << j];
                for j in 0..10 {
                    let large = |values: &[f64]| -> Vec<f64> {
                        values.iter().copied().filter(|value| value.abs() > 1e-10).collect()
                    };
                    let (scanned, summed) =
                        (large(&series.correlations(&masses, j)), large(octave(j)));
                    assert_eq!(scanned.len(), summed.len());
                    for (&scanned, summed) in scanned.iter().zip(summed) {
                        approx::assert_abs_diff_eq!(scanned, summed, epsilon = 1e-11);
                    }

                    let envelope = series.envelope(&masses, j);
                    let Envelope { peaks, count, square_count, growth, shrink } = envelope;
                    for (power, count) in [(1, count), (2, square_count), (5, square_count)] {
                        let sum = |values: &[f64]| {
                            values.iter().map(|s| s.abs().powi(power)).sum::<f64>()
                        };
                        for b in 0..10 - j {
                            let factor = (growth * shrink.powi(power)).powi(b as i32);
                            assert!(
                                sum(octave(j + b)) <= count * factor * sum(&peaks) * (1.0 + 1e-12)
                            );
                        }
                    }
                }
            }
        }
    }
}
