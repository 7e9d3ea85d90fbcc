//! How a classifier or a Cox model does on some of the rows that it was fitted to.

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

/// The false and the true positive rate as the threshold falls, and the area under them.
pub fn roc(rows: &[Scored]) -> (Vec<(f64, f64)>, f64) {
    let mut rows = rows.to_vec();
    rows.sort_by(|a, b| b.probability.total_cmp(&a.probability));
    let (mut points, mut counts) = (vec![(0.0, 0.0)], (0.0, 0.0));
    for tied in rows.chunk_by(|a, b| a.probability == b.probability) {
        for row in tied {
            counts.0 += row.weight * (1.0 - row.observed);
            counts.1 += row.weight * row.observed;
        }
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
        for tied in rows.chunk_by(|a, b| a.stop == b.stop) {
            let time = tied[0].stop;
            let at_risk: f64 = rows
                .iter()
                .filter(|row| row.start < time && time <= row.stop)
                .map(|row| row.weight)
                .sum();
            let failing: f64 = tied.iter().filter(|row| row.has_event).map(|row| row.weight).sum();
            corners.push((time, survival));
            survival *= (1.0 - failing / at_risk).max(0.0);
            corners.push((time, survival));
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
