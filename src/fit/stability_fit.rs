//! How often each feature was selected, and which are stable.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::data::Data;
use crate::error::Labels;
use crate::matrix::Point;
use crate::path::{DeviceInfo, Engine, Fit, Solver, Status};
use crate::penalty::{Group, Term};
use crate::problem::Problem;
use crate::quadratic::{Diagnostics, GpuTimes};

/// The result of [stability selection](crate::Stability).
#[derive(Clone, Debug, PartialEq)]
pub struct StabilityFit {
    pub(super) target: Option<String>,
    feature_names: Option<Arc<[String]>>,
    candidates: Vec<StabilityCandidate>,
    resamples: usize,
    selected_per_resample: usize,
    cutoff: f64,
    fits: usize,
    unconverged_fits: usize,
    iterations: usize,
    cause: Option<String>,
    device: DeviceInfo,
    solver: Solver,
    diagnostics: Diagnostics,
    times: GpuTimes,
}

/// A feature or a group, and how often it was selected.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StabilityCandidate {
    /// The feature's name, or the group's label.
    pub name: String,
    /// The places of its features.
    pub features: Vec<usize>,
    /// The share of the resamples that selected it.
    pub frequency: f64,
    /// Whether that reaches the cutoff.
    pub is_stable: bool,
    /// If not, no `λ` holds it at 0. It then counts as selected wherever it is not 0, and the bound does not cover it.
    pub is_penalised: bool,
}

/// What a path can select.
pub(super) struct Candidates {
    candidates: Vec<StabilityCandidate>,
    /// The number of penalised candidates.
    pub count: usize,
    /// For each feature: its place among them all, whether its penalty can hold it at 0, and its deviation.
    features: Vec<(usize, bool, f64)>,
}

impl Candidates {
    pub fn new(problem: &Problem, groups: &[Group], labels: Labels) -> Self {
        let deviations = &problem.loss.features().deviation;
        let mut group_of = vec![None; deviations.len()];
        for group in groups.iter().filter(|group| group.weight > 0.0) {
            group.features.iter().for_each(|&k| group_of[k] = Some(group));
        }
        let can_be_held = |term: &Term| {
            let has_threshold =
                (term.high > 0.0 && term.upper > 0.0) || (term.low < 0.0 && term.lower < 0.0);
            let holds_zero = if term.is_grouped() {
                term.clamp(0.0) == 0.0
            } else {
                has_threshold && term.is_inactive(0.0, 0.0)
            };
            holds_zero && term.lower < term.upper
        };
        let mut all = Self { candidates: Vec::new(), count: 0, features: Vec::new() };
        for (k, (group, &deviation)) in group_of.into_iter().zip(deviations).enumerate() {
            let place = match group {
                Some(group) if group.features[0] < k => all.features[group.features[0]].0,
                _ => {
                    let name = group
                        .map_or_else(|| labels.name(k).into_owned(), |group| group.name.clone());
                    all.candidates.push(StabilityCandidate {
                        name,
                        features: Vec::new(),
                        frequency: 0.0,
                        is_stable: false,
                        is_penalised: false,
                    });
                    all.candidates.len() - 1
                }
            };
            let is_penalised = can_be_held(&problem.penalty.terms[k]);
            all.candidates[place].features.push(k);
            all.candidates[place].is_penalised |= is_penalised;
            all.features.push((place, is_penalised, deviation));
        }
        all.count = all.candidates.iter().filter(|own| own.is_penalised).count();
        all
    }

    /// The penalised ones that are not 0, each with the sum of the squares of its standardised coefficients.
    pub fn entered(&self, point: &Point) -> BTreeMap<usize, f64> {
        let mut sizes = BTreeMap::new();
        for (k, value) in point.iter() {
            if let (place, true, deviation) = self.features[k % self.features.len()] {
                *sizes.entry(place).or_default() += (value * deviation).powi(2);
            }
        }
        sizes
    }

    /// The first `count` features to enter a path, and those without a penalty that it uses. Of several that enter at one
    /// `λ`, the largest is first.
    fn selected(&self, fits: &[Fit], count: usize) -> BTreeSet<usize> {
        let (mut selected, mut unpenalised) = (BTreeSet::new(), BTreeSet::new());
        for Fit { point, .. } in fits {
            if selected.len() == count {
                break;
            }
            let mut new: Vec<(usize, f64)> =
                self.entered(point).into_iter().filter(|own| !selected.contains(&own.0)).collect();
            new.sort_by(|a, b| b.1.total_cmp(&a.1));
            selected.extend(new.into_iter().take(count - selected.len()).map(|own| own.0));
            let used = point.support().map(|k| self.features[k % self.features.len()].0);
            unpenalised.extend(used.filter(|&place| !self.candidates[place].is_penalised));
        }
        &selected | &unpenalised
    }

    /// From the path of each resample.
    pub fn count_selections<'f>(
        &self,
        data: &Data,
        paths: impl Iterator<Item = &'f [Fit]> + Clone,
        (selected_per_resample, cutoff): (usize, f64),
        engine: &Engine,
    ) -> StabilityFit {
        let (mut candidates, resamples) = (self.candidates.clone(), paths.clone().count());
        for place in paths.clone().flat_map(|fits| self.selected(fits, selected_per_resample)) {
            candidates[place].frequency += 1.0;
        }
        for candidate in &mut candidates {
            candidate.frequency /= resamples as f64;
            candidate.is_stable = candidate.frequency
                >= if candidate.is_penalised { cutoff } else { cutoff.min(1.0) };
        }
        let endings = || paths.clone().flatten().map(|fit| &fit.termination);
        let usage = engine.usage();
        StabilityFit {
            target: None,
            feature_names: data.feature_names.clone(),
            candidates,
            resamples,
            selected_per_resample,
            cutoff,
            fits: endings().count(),
            unconverged_fits: endings().filter(|ending| ending.status != Status::Converged).count(),
            iterations: paths.clone().flatten().map(|fit| fit.iterations).max().unwrap_or(0),
            cause: endings()
                .find_map(|ending| ending.cause.as_ref())
                .map(|cause| data.describe(cause)),
            device: engine.device(),
            solver: engine.solver(),
            diagnostics: usage.counts,
            times: usage.times,
        }
    }
}

impl StabilityFit {
    /// Every group, and every feature that is in none, in the order of their first features.
    pub fn candidates(&self) -> &[StabilityCandidate] {
        &self.candidates
    }

    /// For each feature, the share of the resamples that selected it or its group.
    pub fn frequencies(&self) -> Vec<f64> {
        let mut frequencies = vec![0.0; self.candidates.iter().map(|own| own.features.len()).sum()];
        for candidate in &self.candidates {
            candidate.features.iter().for_each(|&k| frequencies[k] = candidate.frequency);
        }
        frequencies
    }

    /// The places of the features that are stable, alone or in a group, in ascending order.
    pub fn selected_features(&self) -> Vec<usize> {
        let stable = self.candidates.iter().filter(|own| own.is_stable);
        let mut features: Vec<usize> = stable.flat_map(|own| &own.features).copied().collect();
        features.sort_unstable();
        features
    }

    /// The half-samples that were fitted.
    pub fn resamples(&self) -> usize {
        self.resamples
    }

    /// `p`: the number of penalised features and groups.
    pub fn candidate_count(&self) -> usize {
        self.candidates.iter().filter(|own| own.is_penalised).count()
    }

    /// `q`: the most that one resample selects.
    pub fn selected_per_resample(&self) -> usize {
        self.selected_per_resample
    }

    /// `π`: the frequency from which a feature is stable. It is above 1 if no selection can meet the limit.
    pub fn cutoff(&self) -> f64 {
        self.cutoff
    }

    /// The bound on the expected number of false selections.
    pub fn false_selection_bound(&self) -> f64 {
        (self.selected_per_resample as f64).powi(2)
            / ((2.0 * self.cutoff - 1.0) * self.candidate_count() as f64)
    }

    /// The number of fits that the resamples took.
    pub fn fit_count(&self) -> usize {
        self.fits
    }

    /// The number of fits that did not converge.
    pub fn unconverged_fits(&self) -> usize {
        self.unconverged_fits
    }

    /// The most that one took.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// Whether every one did.
    pub fn converged(&self) -> bool {
        self.unconverged_fits == 0
    }

    /// The [cause](crate::Model::cause) of the first that stalled.
    pub fn cause(&self) -> Option<&str> {
        self.cause.as_deref()
    }

    /// The name that the data gave the target, unless there are several joint ones.
    pub fn target_name(&self) -> Option<&str> {
        self.target.as_deref()
    }

    /// The names that the data or a dictionary gave the features.
    pub fn feature_names(&self) -> Option<&[String]> {
        self.feature_names.as_deref()
    }

    /// The device that ran the iterations.
    pub fn device(&self) -> &DeviceInfo {
        &self.device
    }

    /// The solver that ran.
    pub fn solver(&self) -> Solver {
        self.solver
    }

    /// What the GPU did during the call.
    pub fn diagnostics(&self) -> &Diagnostics {
        &self.diagnostics
    }

    /// How long the call spent opening a GPU and waiting for it.
    pub fn gpu_times(&self) -> GpuTimes {
        self.times
    }
}
