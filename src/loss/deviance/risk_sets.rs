//! Who is at risk at each event time, and sums over those sets in which nothing is subtracted.
//!
//! Rows are taken by *rank*: by stratum, then by time, with the events of a time before its censored rows. So every sum
//! runs through memory in order.

use std::ops::Range;

use crate::loss::response::Response;

pub(super) struct RiskSets {
    /// The row of each rank. A row that is never at risk has none.
    pub rows: Vec<usize>,
    /// By stratum, then by time.
    pub times: Vec<EventTime>,
    pub strata: Vec<Stratum>,
    /// For each rank, how many of all the times are up to the last one that it lives through. It is 0 for a row that lives
    /// through none, or that enters after its stratum's first.
    lived: Vec<usize>,
    /// The ranks that enter late, each with the times that it lives through.
    late: Vec<(usize, Range<usize>)>,
}

pub(super) struct EventTime {
    pub time: f64,
    /// The ranks that fail at it.
    pub failures: Range<usize>,
}

pub(super) struct Stratum {
    pub ranks: Range<usize>,
    pub times: Range<usize>,
}

impl RiskSets {
    /// The sets of the rows that have weight.
    pub fn new(Response { values, survival, .. }: &Response, weights: &[f64]) -> Self {
        let key =
            |row: usize| (survival.stratum(row), values[row] + 0.0, !survival.is_event(row), row);
        let mut sorted =
            Vec::from_iter((0..values.len()).filter(|&row| weights[row] > 0.0).map(key));
        sorted.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)).then((a.2, a.3).cmp(&(b.2, b.3)))
        });
        let mut sets = Self {
            rows: Vec::new(),
            times: Vec::new(),
            strata: Vec::new(),
            lived: Vec::new(),
            late: Vec::new(),
        };
        let mut sorted = sorted.into_iter().peekable();
        for stratum in 0..survival.stratum_names.len().max(1) {
            let (first_rank, first_time) = (sets.rows.len(), sets.times.len());
            while let Some((_, time, is_censored, row)) = sorted.next_if(|key| key.0 == stratum) {
                let rank = sets.rows.len();
                match sets.times[first_time..].last_mut() {
                    _ if is_censored => {}
                    Some(last) if last.time == time => last.failures.end += 1,
                    _ => sets.times.push(EventTime { time, failures: rank..rank + 1 }),
                }
                let (own, start) = (&sets.times[first_time..], survival.start(row));
                let is_late = own.first().is_some_and(|first| first.time <= start);
                let missed = if is_late { own.partition_point(|at| at.time <= start) } else { 0 };
                let lived = first_time + missed..sets.times.len() - usize::from(!is_censored);
                if is_censored && lived.is_empty() {
                    continue;
                }
                sets.rows.push(row);
                sets.lived.push(if is_late || lived.is_empty() { 0 } else { lived.end });
                sets.late.extend((is_late && !lived.is_empty()).then_some((rank, lived)));
            }
            sets.strata.push(Stratum {
                ranks: first_rank..sets.rows.len(),
                times: first_time..sets.times.len(),
            });
        }
        sets
    }

    /// A value for each rank, from one for each row.
    pub fn by_rank(&self, values: &[f64]) -> Vec<f64> {
        self.rows.iter().map(|&row| values[row]).collect()
    }

    /// For each time, the sums over the ranks that live through it and over those that fail at it.
    pub fn sum_over_ranks(&self, values: &[f64]) -> Vec<[f64; 2]> {
        self.fold_over_ranks(values, 0.0, |sum, value| sum + value)
    }

    /// The same with another way to `join` values, which leaves a value as it is beside `none`.
    pub fn fold_over_ranks(
        &self,
        values: &[f64],
        none: f64,
        join: impl Fn(f64, f64) -> f64,
    ) -> Vec<[f64; 2]> {
        let mut later = vec![none; values.len()];
        for ranks in self.strata.iter().map(|stratum| stratum.ranks.clone()) {
            let (mut joined, own) =
                (none, values[ranks.clone()].iter().zip(&self.lived[ranks.clone()]));
            for (later, (&value, &lived)) in later[ranks].iter_mut().zip(own).rev() {
                (*later, joined) = (joined, join(joined, if lived > 0 { value } else { none }));
            }
        }
        let of_time = |EventTime { failures, .. }: &EventTime| {
            let others = values[failures.start + 1..failures.end].iter().copied();
            [later[failures.end - 1], others.fold(values[failures.start], &join)]
        };
        let (mut sums, count) = (Vec::from_iter(self.times.iter().map(of_time)), self.times.len());
        if !self.late.is_empty() {
            let mut tree = vec![none; 2 * count];
            for (rank, lived) in &self.late {
                visit_nodes(count, lived, |node| tree[node] = join(tree[node], values[*rank]));
            }
            (2..2 * count).for_each(|node| tree[node] = join(tree[node], tree[node / 2]));
            sums.iter_mut()
                .zip(&tree[count..])
                .for_each(|(own, &late)| own[0] = join(own[0], late));
        }
        sums
    }

    /// The transpose of that: for each rank, the sum of the first values of the times that it lives through, plus
    /// the second value of the time at which it fails.
    pub fn sum_over_times(&self, values: &[[f64; 2]]) -> Vec<f64> {
        let (count, mut running) = (self.times.len(), vec![0.0; values.len() + 1]);
        for times in self.strata.iter().map(|stratum| stratum.times.clone()) {
            let mut total = 0.0;
            for (running, value) in running[times.start + 1..].iter_mut().zip(&values[times]) {
                total += value[0];
                *running = total;
            }
        }
        let mut sums = Vec::from_iter(self.lived.iter().map(|&lived| running[lived]));
        if !self.late.is_empty() {
            let mut tree = vec![0.0; count];
            tree.extend(values.iter().map(|value| value[0]));
            (1..count).rev().for_each(|node| tree[node] = tree[2 * node] + tree[2 * node + 1]);
            for (rank, lived) in &self.late {
                visit_nodes(count, lived, |node| sums[*rank] += tree[node]);
            }
        }
        for (EventTime { failures, .. }, value) in self.times.iter().zip(values) {
            sums[failures.start] += value[1];
            sums[failures.start + 1..failures.end].iter_mut().for_each(|sum| *sum += value[1]);
        }
        sums
    }
}

/// Visits the nodes that make up a range, in a segment tree with this many leaves.
fn visit_nodes(leaves: usize, range: &Range<usize>, mut visit: impl FnMut(usize)) {
    let (mut from, mut to) = (range.start + leaves, range.end + leaves);
    while from < to {
        if from % 2 == 1 {
            visit(from);
        }
        if to % 2 == 1 {
            visit(to - 1);
        }
        (from, to) = (from.div_ceil(2), to / 2);
    }
}
