//! The training and held-out moments of folds that are a partition.
//!
//! A fold trains on the merge of the parts before it and after it. Subtracting it from the whole would lose the training rows'
//! digits to any outlier that it holds.

use crate::error::Result;
use crate::matrix::Moments;

/// Neighbouring folds, whose moments are in memory together.
pub(super) struct FoldBatch {
    /// What each holds out.
    pub parts: Vec<Moments>,
    /// All that later folds hold out.
    pub later: Moments,
}

/// Yields the training moments and the held-out moments of each fold in turn.
pub(super) struct FoldMoments<B> {
    batches: B,
    /// All that the folds so far have held out.
    before: Moments,
    /// For the rest of the present batch, from its end: a fold's part, and the merge of all after it.
    ready: Vec<(Moments, Moments)>,
}

impl<B: Iterator<Item = Result<FoldBatch>>> FoldMoments<B> {
    /// Also returns the moments of all the rows.
    pub fn new(first: FoldBatch, batches: B) -> (Moments, Self) {
        let before = Moments::new(first.later.features(), first.later.targets());
        let mut folds = Self { batches, before, ready: Vec::new() };
        (folds.begin(first), folds)
    }

    /// Returns the merge of the batch and all after it.
    fn begin(&mut self, FoldBatch { parts, later: mut merged }: FoldBatch) -> Moments {
        for part in parts.into_iter().rev() {
            let after = merged.clone();
            merged.absorb(&part);
            self.ready.push((part, after));
        }
        merged
    }
}

impl<B: Iterator<Item = Result<FoldBatch>>> Iterator for FoldMoments<B> {
    type Item = Result<(Moments, Moments)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() {
            match self.batches.next()? {
                Ok(batch) => drop(self.begin(batch)),
                Err(error) => return Some(Err(error)),
            }
        }
        let (part, mut training) = self.ready.pop()?;
        training.absorb(&self.before);
        self.before.absorb(&part);
        Some(Ok((training, part)))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use ndarray::{Array1, Array2, Axis, array};

    use crate::fit::request::{Lambdas, Request};
    use crate::fit::training::{Basis, Training};
    use crate::{CrossValidation, Data, Penalty, Regression};

    #[test]
    fn batches_of_any_size_give_each_fold_the_errors_of_its_rows() {
        let (mut rng, rows, folds) = (fastrand::Rng::with_seed(4), 40, 7);
        let x = Array2::from_shape_simple_fn((rows, 2), || 100.0 + rng.f64());
        let mut y = Array1::from_shape_simple_fn(rows, || rng.f64());
        let weights = Array1::from_shape_simple_fn(rows, || rng.f64());
        // The fold that holds this out has to keep its digits.
        y[10] = 1e12;
        let coefficients = array![0.5, -2.0];
        let residuals = &y - x.dot(&coefficients);
        let mean = |values: &Array1<f64>, rows: &[usize]| {
            let weights = weights.select(Axis(0), rows);
            values.select(Axis(0), rows).dot(&weights) / weights.sum()
        };

        let cv = CrossValidation::default().fold_ids((0..rows).map(|row| row % folds));
        let request = Request {
            regression: &Regression::default(),
            data: &Data::new(&x, &y).weights(&weights),
            penalties: &[Penalty::default()],
            lambdas: Lambdas::Grid(&cv.grid),
            cv: Some(&cv),
        };
        let training = Training::new(request).unwrap();
        for batch in [1, 2, 3, folds, usize::MAX] {
            let (whole, rest) =
                training.losses(Basis::Moments { batch }, false, &|| Ok(())).unwrap();
            let losses: Vec<_> = rest.map(Result::unwrap).chain([whole]).collect();
            assert_eq!(losses.len(), folds + 1);
            for (fold, loss) in losses.iter().enumerate() {
                let (test, train): (Vec<_>, Vec<_>) =
                    (0..rows).partition(|row| row % folds == fold);
                let squares = (&residuals - mean(&residuals, &train)).pow2();
                let point = coefficients.iter().copied().enumerate().collect();
                let at = loss.evaluate(vec![(0, point)]).remove(0);
                let held_out = if test.is_empty() { 0.0 } else { mean(&squares, &test) };
                assert_eq!(loss.design.rows, train.len());
                assert_relative_eq!(at.loss, mean(&squares, &train), max_relative = 1e-10);
                assert_relative_eq!(at.held_out, held_out, max_relative = 1e-10);
            }
        }
    }
}
