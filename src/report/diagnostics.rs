//! How a model's predictions compare with what was observed.

/// The bins of a calibration curve, and the groups of a survival plot.
const BINS: usize = 10;
const RISK_GROUPS: usize = 3;

/// A row's predicted probability of a class, the share of it that is of that class, and its weight.
#[derive(Clone, Copy)]
pub struct Scored {
    pub probability: f64,
    pub observed: f64,
    pub weight: f64,
}

/// A row of a Cox model.
#[derive(Clone, Copy)]
pub struct Followed {
    pub risk: f64,
    pub start: f64,
    pub stop: f64,
    pub has_event: bool,
    pub weight: f64,
}

/// A row with a count or an amount. The last three are times its weight.
#[derive(Clone, Copy)]
pub struct Amount {
    /// It rises with the predicted amount for one unit of exposure.
    pub rate: f64,
    pub exposure: f64,
    pub expected: f64,
    pub actual: f64,
}

/// The expected and the actual amount for one unit of exposure, in each tenth of the rows from the lowest rate.
pub fn deciles(rows: &[Amount]) -> Vec<(f64, f64)> {
    let means = |bin: Vec<Amount>| {
        let total = |of: fn(&Amount) -> f64| bin.iter().map(of).sum::<f64>();
        let exposure = total(|row| row.exposure);
        (total(|row| row.expected) / exposure, total(|row| row.actual) / exposure)
    };
    quantile_groups(rows, BINS, |row| row.rate).into_iter().map(means).collect()
}

/// The shares of the exposure and of the actual amount, as rows are added from the highest rate. Also the area under them.
pub fn gains(rows: &[Amount]) -> (Vec<(f64, f64)>, f64) {
    cumulative_shares(rows.iter().map(|row| (row.rate, row.exposure, row.actual)).collect())
}

/// The false and the true positive rate as the threshold falls, and the area under them.
pub fn roc(rows: &[Scored]) -> (Vec<(f64, f64)>, f64) {
    let parts = |row: &Scored| {
        (row.probability, row.weight * (1.0 - row.observed), row.weight * row.observed)
    };
    cumulative_shares(rows.iter().map(parts).collect())
}

/// Each row has a key and two amounts. Gives the shares of both as the key falls, and the area under that curve.
fn cumulative_shares(mut rows: Vec<(f64, f64, f64)>) -> (Vec<(f64, f64)>, f64) {
    rows.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut points, mut counts) = (vec![(0.0, 0.0)], (0.0, 0.0));
    for tied in rows.chunk_by(|a, b| a.0 == b.0) {
        counts = tied.iter().fold(counts, |sums, row| (sums.0 + row.1, sums.1 + row.2));
        points.push(counts);
    }
    points.iter_mut().for_each(|point| *point = (point.0 / counts.0, point.1 / counts.1));
    let area =
        points.windows(2).map(|pair| (pair[1].0 - pair[0].0) * pair[0].1.midpoint(pair[1].1)).sum();
    (points, area)
}

/// The mean predicted and the observed share, in bins of about equally many rows.
pub fn calibration(rows: &[Scored]) -> Vec<(f64, f64)> {
    let mean = |bin: Vec<Scored>| {
        let total =
            |of: fn(&Scored) -> f64| bin.iter().map(|row| row.weight * of(row)).sum::<f64>();
        (total(|row| row.probability) / total(|_| 1.0), total(|row| row.observed) / total(|_| 1.0))
    };
    quantile_groups(rows, BINS, |row| row.probability).into_iter().map(mean).collect()
}

/// The weight of the rows of each observed class (a row) with each likeliest class (a column).
/// `classes` has the rows once for each class.
pub fn confusion(classes: &[Vec<Scored>]) -> Vec<Vec<f64>> {
    let mut table = vec![vec![0.0; classes.len()]; classes.len()];
    for row in 0..classes[0].len() {
        let by_probability = |&a: &usize, &b: &usize| {
            classes[a][row].probability.total_cmp(&classes[b][row].probability)
        };
        let predicted = (0..classes.len()).rev().max_by(by_probability).unwrap_or(0);
        for (counts, class) in table.iter_mut().zip(classes) {
            counts[predicted] += class[row].weight * class[row].observed;
        }
    }
    table
}

/// The corners of the Kaplan–Meier curve of each risk group, from the lowest.
pub fn survival_by_risk(rows: &[Followed]) -> Vec<Vec<(f64, f64)>> {
    let curve = |mut rows: Vec<Followed>| {
        rows.sort_by(|a, b| a.stop.total_cmp(&b.stop));
        let starts = rows.iter().map(|row| row.start).filter(|start| start.is_finite());
        let first = starts.reduce(f64::min).unwrap_or(rows[0].stop.min(0.0));
        let (mut corners, mut survival) = (vec![(first, 1.0)], 1.0);
        let mut by_start = rows.clone();
        by_start.sort_by(|a, b| a.start.total_cmp(&b.start));
        let (mut waiting, mut at_risk) = (by_start.iter().peekable(), 0.0);
        for tied in rows.chunk_by(|a, b| a.stop == b.stop) {
            let time = tied[0].stop;
            while let Some(row) = waiting.next_if(|row| row.start < time) {
                at_risk += row.weight;
            }
            let failing: f64 = tied.iter().filter(|row| row.has_event).map(|row| row.weight).sum();
            corners.push((time, survival));
            survival *= (1.0 - failing / at_risk).max(0.0);
            corners.push((time, survival));
            at_risk -= tied.iter().map(|row| row.weight).sum::<f64>();
        }
        corners
    };
    quantile_groups(rows, RISK_GROUPS, |row| row.risk).into_iter().map(curve).collect()
}

/// A limited number of groups of about equally many rows, by a rising key. Ties stay together.
fn quantile_groups<T: Copy>(rows: &[T], count: usize, key: fn(&T) -> f64) -> Vec<Vec<T>> {
    let mut sorted = rows.to_vec();
    sorted.sort_by(|a, b| key(a).total_cmp(&key(b)));
    let (mut groups, mut before) = (vec![Vec::new(); count], 0);
    for tied in sorted.chunk_by(|a, b| key(a) == key(b)) {
        groups[(before + tied.len() / 2) * count / rows.len()].extend(tied);
        before += tied.len();
    }
    groups.retain(|group| !group.is_empty());
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scored(rows: &[(f64, f64)]) -> Vec<Scored> {
        rows.iter()
            .map(|&(probability, observed)| Scored { probability, observed, weight: 1.0 })
            .collect()
    }

    #[test]
    fn the_area_counts_the_pairs_that_are_in_order() {
        // Of the four pairs, three are in order and one is tied.
        let rows = scored(&[(0.1, 0.0), (0.5, 0.0), (0.5, 1.0), (0.9, 1.0)]);
        assert_eq!(roc(&rows), (vec![(0.0, 0.0), (0.0, 0.5), (0.5, 1.0), (1.0, 1.0)], 0.875));
        assert_eq!(calibration(&rows), [(0.1, 0.0), (0.5, 0.5), (0.9, 1.0)]);
    }

    #[test]
    fn amounts_are_ranked_by_their_rate_and_not_by_their_exposure() {
        let row =
            |rate, exposure, actual| Amount { rate, exposure, expected: rate * exposure, actual };
        let rows = [row(1.0, 6.0, 3.0), row(2.0, 2.0, 9.0)];
        assert_eq!(deciles(&rows), [(1.0, 0.5), (2.0, 4.5)]);
        assert_eq!(gains(&rows), (vec![(0.0, 0.0), (0.25, 0.75), (1.0, 1.0)], 0.75));
    }

    #[test]
    fn a_confusion_table_has_a_row_for_each_observed_class() {
        let (no, yes) = (
            scored(&[(0.9, 1.0), (0.6, 0.0), (0.2, 0.0)]),
            scored(&[(0.1, 0.0), (0.4, 1.0), (0.8, 1.0)]),
        );
        assert_eq!(confusion(&[no, yes]), [[1.0, 0.0], [1.0, 1.0]]);
    }

    #[test]
    fn a_late_row_is_not_at_risk_before_it_starts() {
        let row =
            |start, stop, has_event| Followed { risk: 0.0, start, stop, has_event, weight: 1.0 };
        let curves =
            survival_by_risk(&[row(0.0, 1.0, true), row(0.0, 3.0, true), row(2.0, 4.0, false)]);
        let levels: Vec<f64> = curves[0].iter().step_by(2).map(|corner| corner.1).collect();
        assert_eq!(levels, [1.0, 0.5, 0.25, 0.25]);
    }
}
