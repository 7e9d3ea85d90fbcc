//! What cross-validation scores on held-out rows.

use super::family::Family;
use super::response::Response;

/// What cross-validation scores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Measure {
    /// The family's own loss. A Cox fold scores the loss of all the rows less that of its training
    /// rows, which is steady however few events it holds out.
    #[default]
    Deviance,
    /// The squared error of the predicted mean or probability, summed over a multinomial's classes.
    Mse,
    /// Its absolute error.
    Mae,
    /// The area under the ROC curve, for the binomial. Larger is better.
    Auc,
    /// The share of the rows whose likeliest class is wrong.
    Error,
    /// Harrell's concordance, for Cox models. Larger is better.
    CIndex,
}

impl Measure {
    /// Its name on the command line.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Deviance => "deviance",
            Self::Mse => "mse",
            Self::Mae => "mae",
            Self::Auc => "auc",
            Self::Error => "error",
            Self::CIndex => "c-index",
        }
    }

    /// Whether the best model has the largest score.
    pub fn is_larger_better(&self) -> bool {
        matches!(self, Self::Auc | Self::CIndex)
    }

    /// Whether it is defined for a family.
    pub fn suits(&self, family: Family) -> bool {
        match self {
            Self::Deviance => true,
            Self::Mse | Self::Mae => !family.is_cox(),
            Self::Auc => family == Family::Binomial,
            Self::Error => family.is_classifier(),
            Self::CIndex => family.is_cox(),
        }
    }

    /// Any measure but the deviance. `z` has the linear predictors of every row, output after output,
    /// and `rows` those that are scored, with their weights. It is NaN if no pair can be compared.
    pub(crate) fn of_rows(&self, response: &Response, z: &[f64], rows: &[(usize, f64)]) -> f64 {
        match self {
            Self::Auc => area_under_curve(response, z, rows),
            Self::CIndex => concordance(response, z, rows),
            _ => {
                let total: f64 = rows.iter().map(|row| row.1).sum();
                rows.iter().map(|&(row, w)| w * self.of_row(response, z, row)).sum::<f64>() / total
            }
        }
    }

    fn of_row(&self, response: &Response, z: &[f64], row: usize) -> f64 {
        let (y, is_multinomial) = (response.values[row], response.family == Family::Multinomial);
        let mut means: Vec<f64> = z[row..].iter().step_by(response.values.len()).copied().collect();
        if *self == Self::Error {
            return match is_multinomial {
                true => f64::from(likeliest(means.iter().copied()) != y as usize),
                false if means[0] > 0.0 => 1.0 - y,
                false => y,
            };
        }
        response.family.apply_inverse_link(&mut means);
        let observed = |class: usize| if is_multinomial { f64::from(y == class as f64) } else { y };
        let errors = means.iter().enumerate().map(|(class, mean)| (mean - observed(class)).abs());
        errors.map(|error| if *self == Self::Mse { error * error } else { error }).sum()
    }
}

/// The place of the first of the largest scores.
pub(crate) fn likeliest(scores: impl Iterator<Item = f64>) -> usize {
    let larger = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 { next } else { best };
    scores.enumerate().reduce(larger).map_or(0, |best| best.0)
}

/// The chance that a positive row outranks a negative one. A tie counts half.
fn area_under_curve(response: &Response, z: &[f64], rows: &[(usize, f64)]) -> f64 {
    let mut rows = rows.to_vec();
    rows.sort_by(|a, b| z[a.0].total_cmp(&z[b.0]));
    let (mut area, mut positives, mut negatives) = (0.0, 0.0, 0.0);
    for tied in rows.chunk_by(|a, b| z[a.0] == z[b.0]) {
        let positive: f64 = tied.iter().map(|&(row, w)| w * response.values[row]).sum();
        let negative: f64 = tied.iter().map(|&(row, w)| w * (1.0 - response.values[row])).sum();
        area += positive * (negatives + 0.5 * negative);
        positives += positive;
        negatives += negative;
    }
    area / (positives * negatives)
}

/// The chance that a row with an event has a higher risk than one of its stratum that outlives it.
fn concordance(response: &Response, z: &[f64], rows: &[(usize, f64)]) -> f64 {
    /// What happens at one time, in the order that a sweep back through time meets it.
    #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
    enum Change {
        Starts,
        IsCensored,
        IsCompared,
        HasEvent,
    }
    let Response { values: times, survival, .. } = response;
    let mut risks: Vec<f64> = rows.iter().map(|row| z[row.0]).collect();
    risks.sort_by(f64::total_cmp);
    let mut changes = Vec::new();
    for &(row, weight) in rows {
        let rank = risks.partition_point(|&risk| risk < z[row]);
        let mut add =
            |time, change| changes.push((survival.stratum(row), time, change, rank, weight));
        add(survival.start(row), Change::Starts);
        if survival.is_event(row) {
            add(times[row], Change::IsCompared);
            add(times[row], Change::HasEvent);
        } else {
            add(times[row], Change::IsCensored);
        }
    }
    changes.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)).then(a.2.cmp(&b.2)));
    let mut at_risk = RankedWeights(vec![0.0; risks.len() + 1]);
    let (mut concordant, mut all, mut count) = (0.0, 0.0, 0_usize);
    for (_, _, change, rank, weight) in changes {
        match change {
            Change::Starts => {
                at_risk.add(rank, -weight);
                count -= 1;
            }
            Change::IsCensored | Change::HasEvent => {
                at_risk.add(rank, weight);
                count += 1;
            }
            Change::IsCompared if count > 0 => {
                concordant += weight * 0.5 * (at_risk.below(rank) + at_risk.below(rank + 1));
                all += weight * at_risk.below(risks.len());
            }
            Change::IsCompared => {}
        }
    }
    concordant / all
}

/// A Fenwick tree of weights by rank.
struct RankedWeights(Vec<f64>);

impl RankedWeights {
    fn add(&mut self, rank: usize, weight: f64) {
        let mut node = rank + 1;
        while node < self.0.len() {
            self.0[node] += weight;
            node += 1 << node.trailing_zeros();
        }
    }

    fn below(&self, rank: usize) -> f64 {
        let nodes =
            std::iter::successors(Some(rank), |&node| (node > 0).then(|| node & (node - 1)));
        nodes.map(|node| self.0[node]).sum()
    }
}
