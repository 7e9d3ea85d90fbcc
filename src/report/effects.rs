//! The fitted curve of each column of an additive model.

use std::collections::BTreeSet;

use serde::Serialize;

use super::summary::Context;
use crate::model::Model;

/// The points of a curve. Its quarters are among them.
const POINTS: usize = 101;

/// What one column's own features add to the linear predictor.
#[derive(Serialize)]
pub struct Effect {
    pub column: String,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Effect {
    pub fn is_flat(&self) -> bool {
        self.y.iter().all(|&y| y == 0.0)
    }
}

impl Context<'_> {
    /// There are some if the functions of a dictionary are grouped by column. An indicator has two points.
    pub fn effects(&self, model: &Model) -> Vec<Effect> {
        let Some(map) = model.feature_map().filter(|_| !self.additive_inputs.is_empty()) else {
            return Vec::new();
        };
        let used: BTreeSet<usize> = model
            .importances()
            .into_iter()
            .flat_map(|(feature, _)| map.inputs_of(feature))
            .collect();
        let effect = |(input, &(low, high)): (usize, &(f64, f64))| {
            let (column, is_indicator) = self.additive_inputs.get(input)?.clone();
            let last = if is_indicator { 1 } else { POINTS - 1 };
            let at = |point: usize| point as f64 / last as f64;
            let x: Vec<f64> = (0..=last)
                .map(|point| (low * (1.0 - at(point)) + high * at(point)).clamp(low, high))
                .collect();
            let y = if used.contains(&input) {
                model.partial_effect(input, &x).ok()?.to_vec()
            } else {
                vec![0.0; x.len()]
            };
            Some(Effect { column, x, y })
        };
        map.ranges().iter().enumerate().filter_map(effect).collect()
    }
}
