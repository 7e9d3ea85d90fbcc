//! Rows with the label of a summary that the rows above them do not explain. They may be data, so the user has to say.

use std::collections::VecDeque;

use super::labels::Label;
use super::tallies::{Match, ODDS, Run};

/// The most rows in a block of statistics, as pandas or Polars describes a table.
const BLOCK: usize = 12;

/// The most rows below a total or a mean that are compared with it.
const LARGEST_GROUP: usize = 1000;

/// The last rows in which a label is enough, as it is in the first.
pub const LAST_ROWS: usize = 4;

#[derive(Default)]
pub struct Unexplained {
    rows: usize,
    /// The rows with a word such as `total` or `mean`, and those with one such as `max`.
    pub mentions: usize,
    pub statistics: usize,
    /// The lines whose label is nothing but a summary's, or follows true summaries.
    pub lines: Vec<u64>,
    /// The first and the last lines, each with whether it has a label. The last start anew after a summary row.
    first: Vec<(u64, bool)>,
    last: VecDeque<(u64, bool)>,
    since_summary: Option<usize>,
    /// The latest total or mean, and those that turned out to be the summaries of the rows below them.
    head: Option<Heading>,
    pub heads: Vec<u64>,
}

/// A labelled row that may summarise those below it.
struct Heading {
    line: u64,
    values: Vec<f64>,
    is_total: bool,
    below: Run,
}

impl Heading {
    /// `odds` are those against chance that are asked of a mean.
    fn matches(&self, odds: f64) -> bool {
        let Self { values, below, .. } = self;
        if self.is_total {
            let sums = Match::of(values, |k, value| below.tallies[k].odds_of_total(value));
            return sums.is_of_most() && sums.telling > 0 && sums.matching > 1;
        }
        let means = Match::of(values, |k, value| below.tallies[k].odds_of_mean(value, true));
        means.is_of_most() && means.telling > 1 && means.odds >= odds
    }
}

impl Unexplained {
    /// A row that is taken for data so far.
    pub fn add(&mut self, line: u64, values: &[f64], label: Option<Label>) {
        self.rows += 1;
        if self.first.len() < BLOCK {
            self.first.push((line, label.is_some()));
        }
        if self.last.len() == BLOCK {
            self.last.pop_front();
        }
        self.last.push_back((line, label.is_some()));
        self.since_summary = self.since_summary.map(|rows| rows + 1);
        match label {
            Some(Label::Statistic) => self.statistics += 1,
            Some(_) => self.mentions += 1,
            None => {}
        }
        if matches!(label, Some(Label::Summary { .. }))
            || (label > Some(Label::Statistic) && self.since_summary.is_some())
        {
            self.lines.push(line);
        }
        self.compare_with_head(line, values, label);
    }

    fn compare_with_head(&mut self, line: u64, values: &[f64], label: Option<Label>) {
        let is_total = label.is_some_and(Label::is_total);
        let is_below_total = self.head.as_ref().is_some_and(|head| head.is_total);
        // A label that rows of data have too, such as the rating `average`, says less.
        let unmatched = self.mentions - self.heads.len();
        let is_mean = label > Some(Label::Statistic) && unmatched <= BLOCK;
        if is_total || (is_mean && !is_below_total) {
            self.head = Some(Heading {
                line,
                values: values.to_vec(),
                is_total,
                below: Run::empty(values.len()),
            });
        } else if let Some(head) = &mut self.head {
            head.below.add(values);
            if head.below.rows > LARGEST_GROUP {
                self.head = None;
            } else if head.below.rows > 1 && head.matches(ODDS * unmatched as f64) {
                self.heads.push(head.line);
                self.head = None;
            }
        }
    }

    pub fn add_summary(&mut self) {
        self.last.clear();
        self.since_summary = Some(0);
    }

    /// The lines to ask about, given how many other summary rows there are.
    pub fn doubtful(&self, summaries: usize) -> Vec<u64> {
        let labelled = |rows: &mut dyn Iterator<Item = &(u64, bool)>| {
            Vec::from_iter(rows.take_while(|row| row.1).map(|row| row.0))
        };
        let mut blocks =
            [labelled(&mut self.first.iter()), labelled(&mut self.last.iter().rev())].concat();
        let has_no_other_labels = blocks.len() == self.mentions + self.statistics
            && blocks.len() > 1
            && 2 * blocks.len() < self.rows;
        if self.since_summary.is_some_and(|rows| rows <= BLOCK && 4 * rows < self.rows)
            && self.last.iter().any(|row| row.1)
        {
            blocks = self.last.iter().map(|row| row.0).collect();
        } else if !has_no_other_labels {
            blocks.clear();
        }
        let at_ends = || self.first.iter().take(1).chain(self.last.iter().rev().take(LAST_ROWS));
        let are_at_ends = 4 * self.lines.len() < self.rows
            && self.lines.iter().all(|&line| at_ends().any(|row| row.0 == line));
        if are_at_ends || 2 * (summaries + self.heads.len()) > self.lines.len() {
            blocks.extend(&self.lines);
        }
        blocks.sort_unstable();
        blocks.dedup();
        blocks.retain(|line| self.heads.binary_search(line).is_err());
        blocks
    }
}
