//! Finding rows of totals and of means, which would pass for data.
//!
//! A row is compared with the sums and the means of the rows since the last summary row, and of those before. One
//! that matches is left out if it has a label such as `Total`. Otherwise the user has to say.

use std::collections::VecDeque;

use super::labels::Label;
use super::strays::FaultyRows;
use super::tallies::{Match, ODDS, Run, SUM_ROUNDING, Tally};
use super::unexplained::{LAST_ROWS, Unexplained};
use crate::files::table::Schema;
use crate::problem::{FileProblem, Remedy};

/// The odds against a match by chance that are asked of a row with a label.
const ODDS_WITH_LABEL: f64 = 1e3;

/// Of fewer rows the next can be the sum by design, as 3 is of 0, 1 and 2.
const FEWEST_ROWS: usize = 4;

#[derive(Default)]
struct KeptRow {
    line: u64,
    values: Vec<f64>,
}

pub struct SummaryRows<'a> {
    /// The lines that the user calls data.
    kept: &'a [u64],
    /// The place of the target among a row's values, if it is one of them.
    target: Option<usize>,
    /// The rows since the last summary row, and the first of them.
    open: Run,
    first: KeptRow,
    /// The row with the largest target, which may be the sum of all the others.
    largest: KeptRow,
    /// The rows of that summary, those since the last summary of summaries, and all before the open ones.
    closed: [Run; 3],
    rows: usize,
    last_lines: VecDeque<u64>,
    labelled: FaultyRows,
    unlabelled: FaultyRows,
    /// The last row that was a sum with too little to tell.
    weak_sum: Option<u64>,
    unexplained: Unexplained,
}

impl<'a> SummaryRows<'a> {
    pub fn new(columns: usize, target: Option<usize>, kept: &'a [u64]) -> Self {
        Self {
            kept,
            target,
            open: Run::empty(columns),
            first: KeptRow::default(),
            largest: KeptRow::default(),
            closed: std::array::from_fn(|_| Run::empty(0)),
            rows: 0,
            last_lines: VecDeque::new(),
            labelled: FaultyRows::default(),
            unlabelled: FaultyRows::default(),
            weak_sum: None,
            unexplained: Unexplained::default(),
        }
    }

    /// Returns whether the row is data, as far as the rows up to it show.
    pub fn add(
        &mut self,
        schema: &Schema,
        line: u64,
        values: &[f64],
        label: Option<Label>,
    ) -> bool {
        self.rows += 1;
        if self.last_lines.len() == LAST_ROWS {
            self.last_lines.pop_front();
        }
        self.last_lines.push_back(line);
        let target = self.target.filter(|&place| values[place].is_finite());
        let probe = target.or_else(|| values.iter().rposition(|value| value.is_finite()));
        let is_kept = self.kept.contains(&line);
        if let Some(probe) = probe.filter(|_| !is_kept)
            && self.is_summary(schema, line, values, probe, label)
        {
            self.unexplained.add_summary();
            return false;
        }
        self.unexplained.add(line, values, label.filter(|_| !is_kept));
        if self.open.rows == 0 {
            self.first = KeptRow { line, values: values.to_vec() };
        }
        if let Some(target) = target
            && self.largest.values.get(target).is_none_or(|most| values[target].abs() > most.abs())
        {
            self.largest.line = line;
            values.clone_into(&mut self.largest.values);
        }
        self.open.add(values);
        if let Some(probe) =
            probe.filter(|&probe| values[probe] != 0.0 && values[probe] != self.first.values[probe])
            && self.as_sum_of_others(&self.first, probe).is_some_and(|own| own.is_beyond_chance())
        {
            self.note_first(schema);
            self.close(0);
        }
        true
    }

    /// `probe` is the column that is tried first.
    fn is_summary(
        &mut self,
        schema: &Schema,
        line: u64,
        values: &[f64],
        probe: usize,
        label: Option<Label>,
    ) -> bool {
        let follows_summary = self.open.rows == 0 && self.closed[0].rows > 0;
        let is_mention = matches!(label, Some(Label::Mention { .. }));
        let levels = if self.closed[0].rows == 0 { 0..1 } else { 0..3 };
        let mut found = levels
            .into_iter()
            .find_map(|level| Some((level, self.compare(level, line, values, probe, label)?)));
        if follows_summary
            && label.is_some()
            && self.unexplained.lines.is_empty()
            && self.unexplained.statistics == 0
            && !is_mention
        {
            found = found.or(Some((0, "summary")));
        }
        let Some((level, what)) = found else { return false };
        match label {
            Some(_) => self.labelled.add(line, || schema.place(line)),
            None => self
                .unlabelled
                .add(line, || format!("{} is the {what} of the rows above it", schema.place(line))),
        }
        self.close(level);
        true
    }

    /// What the row is of the open rows and those that are closed at a level.
    fn compare(
        &mut self,
        level: usize,
        line: u64,
        values: &[f64],
        probe: usize,
        label: Option<Label>,
    ) -> Option<&'static str> {
        let closed = Some(&self.closed[level])
            .filter(|run| run.rows > 0 && (level > 0 || self.open.rows == 0));
        let tally = |column: usize| {
            self.open.tallies[column].and(closed.map_or(Tally::NONE, |run| run.tallies[column]))
        };
        let (value, at_probe) = (values[probe], tally(probe));
        let is_sum_at = |column: usize| {
            let value = values[column];
            value.is_finite()
                && value != 0.0
                && (value - tally(column).sum).abs() <= SUM_ROUNDING * value.abs()
        };
        let may_be_mean = (value * at_probe.count - at_probe.sum).abs() < 5e-3 * at_probe.sum.abs();
        let rows = self.open.rows + closed.map_or(0, |run| run.rows);
        let sum = |column: usize, value: f64| tally(column).odds_of_sum(value);
        let mean = |column: usize, value: f64| tally(column).odds_of_mean(value, label.is_some());
        if label.is_some() && rows > 0 {
            // A label that rows of data have too, such as the rating `average`, says less.
            let Unexplained { mentions, statistics, .. } = self.unexplained;
            let seen = if label == Some(Label::Statistic) { statistics } else { mentions };
            let odds = ODDS_WITH_LABEL * (1.0 + seen as f64).powi(3);
            let (of_sums, of_totals) = (
                Match::of(values, sum),
                Match::of(values, |k, value| tally(k).odds_of_total(value)),
            );
            let either = Match::of(values, |k, value| sum(k, value).or(mean(k, value)));
            let is_expected =
                self.labelled.count > 0 || (mentions == 0 && (rows > 1 || of_sums.matching > 2));
            let is_sum = of_sums.is_of_most() || (of_totals.is_of_most() && of_totals.telling > 0);
            let is_plain_sum = label.is_some_and(Label::is_total) && is_sum && is_expected;
            return (is_plain_sum || (either.is_of_most() && either.odds >= odds))
                .then_some("summary");
        }
        if rows < if self.unlabelled.count > 0 { 2 } else { FEWEST_ROWS } {
            return None;
        }
        // A total may include cells that are left blank above it, as official tables suppress small counts.
        let has_gaps = |column: usize| tally(column).count < rows as f64;
        let whole_column = || (0..values.len()).find(|&column| !has_gaps(column));
        if is_sum_at(probe) || (has_gaps(probe) && whole_column().is_some_and(is_sum_at)) {
            let may_cover_gaps =
                |column: usize, value: f64| has_gaps(column) && value > tally(column).sum;
            let of_sums = Match::of(values, |column, value| {
                sum(column, value).or(may_cover_gaps(column, value).then_some(1.0))
            });
            if of_sums.is_beyond_chance() {
                return Some("sum");
            }
            if of_sums.is_of_most() && rows > FEWEST_ROWS && self.target.is_some_and(is_sum_at) {
                self.weak_sum = Some(line);
            }
        }
        let is_mean = |own: Match| {
            own.matching == own.columns && own.is_beyond_chance() && own.odds >= ODDS * rows as f64
        };
        (may_be_mean
            && mean(probe, value).is_some_and(|odds| odds >= 10.0)
            && is_mean(Match::of(values, mean)))
        .then_some("mean")
    }

    /// How an open row compares with the sums of the others, if it is theirs at `probe`.
    fn as_sum_of_others(&self, KeptRow { line, values }: &KeptRow, probe: usize) -> Option<Match> {
        let others = |column: usize| Tally {
            sum: self.open.tallies[column].sum - values[column],
            ..Tally::NONE
        };
        let is_sum =
            (values.get(probe)? - others(probe).sum).abs() < SUM_ROUNDING * values[probe].abs();
        (is_sum && self.open.rows > FEWEST_ROWS && !self.kept.contains(line))
            .then(|| Match::of(values, |column, value| others(column).odds_of_sum(value)))
    }

    fn note_first(&mut self, schema: &Schema) {
        let line = self.first.line;
        self.unlabelled
            .add(line, || format!("{} is the sum of the rows below it", schema.place(line)));
    }

    /// After a summary of the rows at a level.
    fn close(&mut self, level: usize) {
        if self.open.rows > 0 {
            let empty = Run::empty(self.open.tallies.len());
            let open = std::mem::replace(&mut self.open, empty);
            self.closed[1..].iter_mut().for_each(|run| run.absorb(&open));
            self.closed[0] = open;
        }
        if level == 1 {
            self.closed[0] = std::mem::replace(&mut self.closed[1], Run::empty(0));
        }
    }

    /// Says which rows were left out, and returns what the user has to choose.
    pub fn finish(mut self, schema: &Schema) -> Vec<FileProblem> {
        let is_one_group = self.open.rows > FEWEST_ROWS + 1 && self.closed[0].rows == 0;
        let as_sum =
            |row: &KeptRow| self.as_sum_of_others(row, self.target.filter(|_| is_one_group)?);
        if as_sum(&self.first).is_some_and(|own| own.is_of_most()) {
            self.note_first(schema);
        } else if as_sum(&self.largest).is_some_and(|own| own.is_beyond_chance()) {
            let line = self.largest.line;
            self.unlabelled
                .add(line, || format!("{} is the sum of all the other rows", schema.place(line)));
        }
        if self.labelled.count > 0 {
            let (count, lines) = (self.labelled.count, listed(&self.labelled.lines));
            let (subject, object) = if count == 1 {
                ("is a summary row, and is", "it")
            } else {
                ("are summary rows, and are", "them")
            };
            let places =
                self.labelled.first.replacen(&self.labelled.lines[0].to_string(), &lines, 1);
            let places = if count == 1 { places } else { places.replacen(' ', "s ", 1) };
            log::warn!("{places} {subject} left out; --keep-rows fits {object}");
        }
        let problem = |text: String, lines: Vec<u64>| {
            let text = format!(
                "{text}; --drop-rows {0} leaves out what is no data, and --keep-rows {0} fits it",
                listed(&lines)
            );
            FileProblem::new(text, [Remedy::DropRows(lines)])
        };
        let mut problems = Vec::new();
        if self.unlabelled.count > 0 {
            problems.push(problem(self.unlabelled.text(), self.unlabelled.lines.clone()));
        }
        if let Some(line) = self.weak_sum.filter(|line| self.last_lines.contains(line)) {
            let with_those_below =
                self.last_lines.iter().copied().filter(|&other| other >= line).collect();
            problems.push(problem(
                format!("{} is the sum of the rows above it", schema.place(line)),
                with_those_below,
            ));
        }
        let is_new = |line: &u64| !self.unlabelled.lines.contains(line);
        let heads = Vec::from_iter(self.unexplained.heads.iter().copied().filter(is_new));
        if let Some(&line) = heads.first() {
            problems.push(problem(
                format!("{} is a summary of the rows below it", schema.place(line)),
                heads,
            ));
        }
        let doubtful = Vec::from_iter(
            self.unexplained
                .doubtful(self.labelled.count + self.unlabelled.count)
                .into_iter()
                .filter(is_new),
        );
        let (lines, labelled) = (&self.unexplained.lines, |line: u64| {
            format!("{} is labelled as a summary row, or is among such rows", schema.place(line))
        });
        if let Some(&line) = doubtful.first() {
            problems.push(problem(labelled(line), doubtful));
        } else if problems.is_empty()
            && (1..=LAST_ROWS).contains(&lines.len())
            && 20 * lines.len() < self.rows
        {
            log::warn!(
                "{}; it is fitted, and --drop-rows {} leaves such rows out",
                labelled(lines[0]),
                listed(lines)
            );
        }
        problems
    }
}

/// The first few.
fn listed(lines: &[u64]) -> String {
    const MOST: usize = 12;
    Vec::from_iter(lines.iter().take(MOST).map(u64::to_string)).join(",")
        + if lines.len() > MOST { ",…" } else { "" }
}
