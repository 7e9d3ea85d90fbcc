//! Training data from a table: which rows are kept, and what their columns turn into.

use std::collections::HashSet;

use proxfit::{Column, Encoding, Missing};

use super::roles::{Role, Roles};
use super::stream::{Coded, Stream};
use super::totals::Totals;
use super::{Plan, Training, warn_of_dropped};
use crate::failure::{Result, bad_input, require};
use crate::input::columns::{self, Encoder, Kind, Levels, Record, Scanner, Tally, Use, Value};
use crate::input::limits::MOST_LEVELS;
use crate::input::table::{Form, Table, quoted};
use crate::input::{Names, Options};

struct Collector<'a> {
    roles: &'a Roles,
    missing: Missing,
    tallies: Vec<Tally>,
    folds: Levels,
    stream: Stream<'a>,
    /// The target, weight and fold of the row at hand.
    others: Vec<f64>,
    /// The rows so far, and those dropped for their target and for another value.
    rows: usize,
    dropped: [usize; 2],
    /// The coded features of the row at hand.
    coded: Vec<f64>,
    totals: Totals,
}

pub fn gather(mut table: Table, roles: &Roles, plan: &Plan, options: &Options) -> Result<Training> {
    let scanner = scanner(&mut table, roles, plan, options)?;
    let mut collector = Collector {
        roles,
        missing: plan.missing(),
        tallies: roles.features.iter().map(|_| Tally::default()).collect(),
        folds: Levels::default(),
        stream: Stream::new(plan, Coded::new(roles)),
        others: Vec::new(),
        rows: 0,
        dropped: [0, 0],
        coded: Vec::new(),
        totals: Totals::default(),
    };
    let take = |form: &Form, block: columns::Block| {
        block.records().try_for_each(|record| collector.add(form, record))?;
        collector.stream.reduce_if_worthwhile(&collector.tallies)
    };
    let form = table.for_each(&scanner.columns, |form, rows| scanner.parse(form, rows), take)?;
    collector.finish(&form, options)
}

/// For the features, and then the columns of the other roles.
fn scanner(table: &mut Table, roles: &Roles, plan: &Plan, options: &Options) -> Result<Scanner> {
    let folds = roles.folds.as_ref().map_or(&[][..], Role::columns);
    let others: Vec<usize> = roles.others().flat_map(Role::columns).copied().collect();
    table.prepare(&[roles.features.as_slice(), &others].concat())?;
    let (forced, free): (Vec<usize>, Vec<usize>) =
        roles.features.iter().partition(|column| roles.categorical.contains(column));
    let mut kinds = columns::kinds(table, &free)?.into_iter();
    let features = roles.features.iter().map(|column| {
        let found = if forced.contains(column) { None } else { kinds.next() };
        (*column, found.unwrap_or(Kind::Text), Use::Feature)
    });
    let kind = |column: &usize| if folds.contains(column) { Kind::Text } else { Kind::Numbers };
    let all: Vec<_> =
        features.chain(others.iter().map(|column| (*column, kind(column), Use::Other))).collect();
    // A row of empty cells matters only where it has a target in another file.
    let keeps_blanks = matches!(roles.target, Role::File(_)) && plan.missing() != Missing::Error;
    Ok(Scanner::new(table, &all, options, keeps_blanks))
}

impl Collector<'_> {
    fn add(&mut self, form: &Form, record: Record) -> Result<()> {
        self.rows += 1;
        if !self.read_others(record) {
            return Ok(());
        }
        self.totals.add(record.line, self.others[0], &record.numbers[..self.tallies.len()]);
        if !self.keeps(form, record)? {
            return Ok(());
        }
        self.coded.clear();
        for ((tally, value), &column) in
            self.tallies.iter_mut().zip(record.values()).zip(&self.roles.features)
        {
            self.coded.push(tally.add(value, form, record.line, column)?);
        }
        self.stream.coded.push(&self.coded, &self.others)
    }

    /// Whether the files have this row. If not, the rows are only counted, for the message.
    fn read_others(&mut self, record: Record) -> bool {
        self.others.clear();
        let mut place = self.tallies.len();
        for role in self.roles.others() {
            match role {
                Role::File(file) if self.rows > file.values.nrows() => return false,
                Role::File(file) => self.others.extend(file.values.row(self.rows - 1)),
                Role::Columns(columns) => {
                    self.others.extend(&record.numbers[place..][..columns.len()]);
                    place += columns.len();
                }
            }
        }
        if let (Some(Role::Columns(_)), Some(fold)) = (&self.roles.folds, self.others.last_mut())
            && let Some(Value::Word(label)) = record.values().last()
        {
            *fold = self.folds.add(label, record.line) as f64;
        }
        true
    }

    fn keeps(&mut self, form: &Form, record: Record) -> Result<bool> {
        let (targets, rest) = self.others.split_at(self.roles.target.width());
        let gap = |values: &[f64]| values.iter().position(|value| value.is_nan());
        let (feature, other) = (gap(&record.numbers[..self.tallies.len()]), gap(rest));
        if gap(targets).is_some() || (self.missing == Missing::Drop && feature.or(other).is_some())
        {
            self.dropped[usize::from(gap(targets).is_none())] += 1;
            return Ok(false);
        }
        let place = || form.place(record.line);
        if let Some(other) = other {
            let what = if other == 0 && self.roles.weights.is_some() { "weight" } else { "fold" };
            return Err(bad_input!(
                "{} has no {what}; --missing drop leaves such rows out",
                place()
            ));
        }
        if let (Some(feature), Missing::Error) = (feature, self.missing) {
            return Err(bad_input!(
                "{}: the value is missing; give --missing drop or --missing mean{}",
                form.cell(record.line, self.roles.features[feature]),
                if self.tallies[feature].numbers > 0 {
                    ""
                } else {
                    ", or --na-values '' if NA is a level"
                }
            ));
        }
        require!(
            self.roles.weights.is_none() || rest[0] >= 0.0,
            "the weight of {} is {}; weights must be at least 0",
            place(),
            rest[0]
        );
        require!(
            self.folds.all.len() <= MOST_LEVELS,
            "there are more than {MOST_LEVELS} folds, which is the limit"
        );
        Ok(true)
    }

    fn warn(&self, form: &Form) {
        warn_of_dropped(self.dropped[0], self.rows, "no target");
        warn_of_dropped(self.dropped[1], self.rows, "a missing value");
        let columns = self.tallies.iter().zip(&self.roles.features);
        let gaps: Vec<_> = columns.filter(|(tally, _)| tally.missing > 0).collect();
        if !gaps.is_empty() {
            let count: usize = gaps.iter().map(|(tally, _)| tally.missing).sum();
            let names: Vec<String> =
                gaps.iter().map(|&(_, &column)| form.names().get(column)).collect();
            log::warn!(
                "means stand in for missing values: {count} in {}",
                crate::input::names::list(&names)
            );
        }
    }

    fn finish(self, form: &Form, options: &Options) -> Result<Training> {
        self.roles.check_rows(self.rows)?;
        self.warn(form);
        let kept = self.rows - self.dropped[0] - self.dropped[1];
        require!(kept > 0, "the data has no rows left");
        if let Some((line, side)) = self.totals.find() {
            let place = form.place(line);
            return Err(bad_input!(
                "{place} is the sum of the rows {side} it; remove the row of totals"
            ));
        }
        let finish = |(tally, &column): (&Tally, &usize)| {
            if !tally.levels.all.is_empty() && !self.roles.categorical.contains(&column) {
                columns::check_levels(&tally.levels, form, column)?;
            }
            tally.finish(form.names().get(column))
        };
        let finished: Result<Vec<_>> =
            self.tallies.iter().zip(&self.roles.features).map(finish).collect();
        let (columns, codes): (Vec<Column>, Vec<_>) = finished?.into_iter().unzip();
        let encoder = Encoder::new(columns.iter().zip(codes));
        let has_text = columns.iter().any(|column| !column.levels.is_empty());
        let names = if has_text { indicator_names(&columns)? } else { self.roles.feature_names() };
        let mut encoding = Encoding::new(columns);
        (encoding.missing, encoding.missing_markers) = (self.missing, options.markers.clone());
        Ok(Training {
            body: self.stream.finish(&self.tallies, &encoder)?,
            names,
            target_names: self.roles.target_names(),
            encoding: Some(encoding),
            index_base: None,
            has_numbered_columns: false,
            can_be_read_again: false,
        })
    }
}

fn indicator_names(columns: &[Column]) -> Result<Names> {
    let (names, mut seen): (Vec<String>, _) =
        (columns.iter().flat_map(Column::input_names).collect(), HashSet::new());
    if let Some(twice) = names.iter().find(|&name| !seen.insert(name)) {
        return Err(bad_input!("two features would be named {}; rename a column", quoted(twice)));
    }
    Ok(Names::Given(names))
}
