//! What Newton's steps need of a deviance beyond its value and its gradient.

use std::sync::Arc;

use super::intercepts::Fitted;
use super::likelihood::Purpose;
use super::partitions::PartitionedRows;
use super::pass::Deviance;
use super::source::RowSource;
use crate::design::Curvature;
use crate::loss::evaluation::{Evaluation, Trial};

impl Deviance<'_> {
    /// The curvature at a point that was evaluated without it.
    pub fn curvature(&self, target: usize, at: &Evaluation) -> Arc<Curvature> {
        let (point, intercepts) = (at.point.clone(), at.centred_intercepts().to_vec());
        let RowSource::Partitioned(rows) = &self.rows else {
            let z = self.linear_predictors(target, &point, &intercepts);
            let fitted = Fitted::at(&*self.targets[target].likelihood, z, Vec::new());
            return Arc::new(self.curvature_of_rows(target, fitted));
        };
        let trial = Trial { intercepts, is_checked: false, ..Trial::checked(target, point) };
        self.sweep(rows, vec![trial])[0].take_curvature().expect("a sweep gives the curvature")
    }

    pub(super) fn curvature_of_rows(
        &self,
        target: usize,
        Fitted { z, at, .. }: Fitted,
    ) -> Curvature {
        let diagonal =
            self.targets[target].likelihood.curvature_for(Purpose::Steps, at.curvature, &z);
        Curvature::of_rows(diagonal, at.coupling, self.outputs)
    }

    /// Evaluates points of one target without a check, in one pass over partitions. They all get the curvature of the middle one.
    pub(super) fn sweep(&self, rows: &PartitionedRows, trials: Vec<Trial>) -> Vec<Evaluation> {
        let Some(target) = trials.first().map(|trial| &self.targets[trial.target]) else {
            return Vec::new();
        };
        let (features, mut values) = (self.design.columns(), Vec::new());
        for trial in &trials {
            for (output, part) in trial.point.split(features, self.outputs).iter().enumerate() {
                values.push(trial.intercepts.get(output).copied().unwrap_or(0.0));
                values.extend(part.to_dense(features));
            }
        }
        let swept = rows.sweep(target.response, &values, trials.len() / 2, Purpose::Steps);
        let curvature = Arc::new(Curvature::of_coefficients(swept.hessian, self.outputs));
        let evaluation = |((trial, loss), gradient): ((Trial, f64), Vec<f64>)| {
            let outputs = || gradient.chunks(features + 1);
            let of_intercepts = outputs().take(trial.intercepts.len()).map(|own| own[0]).collect();
            let gradient = self.joined_gradient(outputs().map(|own| own[1..].to_vec()));
            let noise =
                self.likely_error(&trial.point, loss.max(target.null_loss), target.magnitude);
            let mut evaluation = Evaluation::unchecked(
                trial.point,
                (loss, noise),
                gradient,
                [trial.intercepts, of_intercepts],
            );
            evaluation.local.iter_mut().for_each(|local| local.curvature = Some(curvature.clone()));
            evaluation
        };
        trials.into_iter().zip(swept.losses).zip(swept.gradients).map(evaluation).collect()
    }
}
