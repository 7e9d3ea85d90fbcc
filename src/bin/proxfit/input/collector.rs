//! The rows of a table, one by one: which are kept, and what is wrong with the others.

use std::ops::Range;

use super::events::EventValues;
use super::findings::{Findings, GAP_IN_A_FILE};
use super::reading::{Keeping, Reading, Side};
use super::roles::{Role, Roles};
use super::stream::{Coded, Stream};
use proxfit::Missing;
use proxfit_table::files::{Block, Mark, Record, Schema, SummaryRows};
use proxfit_table::limits::MOST_LEVELS;
use proxfit_table::{Failure, FileProblem, Levels, Result, Value, require};

/// The ragged rows that show the delimiter to be wrong, and the rest of the file would say no more.
const MOST_RAGGED: usize = 10_000;

pub(super) struct Collector<'a> {
    roles: &'a Roles,
    reading: &'a Reading<'a>,
    pub findings: Findings,
    pub summary_rows: SummaryRows<'a>,
    pub stream: Stream<'a>,
    /// The words of each of the other roles, if it is a column, and where each side is among their values.
    pub words: Vec<Levels>,
    places: Vec<(Side, Range<usize>)>,
    events: EventValues,
    /// The fields that a fit uses.
    used: usize,
    /// The rows so far, of data or not.
    pub rows: usize,
    /// Those that are not kept, if all the others are.
    pub dropped_rows: Vec<usize>,
    /// The coded fields of the row at hand, and its target and its sides.
    coded: Vec<f64>,
    others: Vec<f64>,
}

impl<'a> Collector<'a> {
    pub fn new(roles: &'a Roles, reading: &'a Reading, findings: Findings) -> Self {
        let used =
            roles.features.len() + roles.others().map(|role| role.columns().len()).sum::<usize>();
        let target = roles.target.columns().first().map(|_| roles.features.len());
        Self {
            roles,
            reading,
            findings,
            summary_rows: SummaryRows::new(used, target, reading.kept_lines),
            stream: Stream::new(reading, Coded::new(roles)),
            words: roles.others().map(|_| Levels::default()).collect(),
            places: roles.places(),
            events: EventValues::default(),
            used,
            rows: 0,
            dropped_rows: Vec::new(),
            coded: Vec::new(),
            others: Vec::new(),
        }
    }

    pub fn take(&mut self, schema: &Schema, block: Block) -> Result<()> {
        for record in block.records() {
            let kept = self.findings.kept_rows();
            self.add(schema, record)?;
            if self.findings.kept_rows() == kept && self.reading.keeping == Keeping::Rows {
                self.dropped_rows.push(self.rows - 1);
            }
        }
        let has_classes = !self.roles.target.words(&self.words[0]).all.is_empty();
        if has_classes || !self.keeps_rows() {
            return Ok(());
        }
        self.stream.reduce_if_worthwhile(&self.findings.summaries[..self.roles.features.len()])
    }

    /// If the values of a Cox model's event column do not say which rows are censored.
    pub fn problem_of_events(&self) -> Option<FileProblem> {
        let mut sides = self.roles.sides.iter().zip(&self.words[1..]);
        let ((_, role), words) = sides.find(|(side, _)| side.0 == Side::Event)?;
        self.events
            .events(
                role.words(words),
                self.reading.event_value,
                self.roles.column_name(Side::Event),
            )
            .err()
    }

    fn keeps_rows(&self) -> bool {
        self.reading.keeping != Keeping::Nothing && !self.findings.are_fatal(self.used)
    }

    fn add(&mut self, schema: &Schema, record: Record) -> Result<()> {
        self.rows += 1;
        let label = match record.mark {
            Mark::Whole(label) => *label,
            Mark::Dropped => return Ok(()),
            Mark::Ragged(fault) => {
                let ragged = self.findings.faults.entry("length").or_default();
                ragged.add(record.line, || fault.clone());
                return if ragged.count < MOST_RAGGED {
                    Ok(())
                } else {
                    Err(Failure::Input(ragged.first.clone()))
                };
            }
        };
        if !self.summary_rows.add(schema, record.line, &record.numbers[..self.used], label)
            || !self.read_others(record)?
        {
            return Ok(());
        }
        let Findings { columns, strays, rows, .. } = &mut self.findings;
        *rows += 1;
        for stray in record.strays {
            strays.entry(stray.field).or_default().add(
                schema,
                record.line,
                columns[stray.field],
                &stray.text,
            );
        }
        let is_kept = self.keeps(schema, record);
        let Findings { columns, strays, summaries, .. } = &mut self.findings;
        if !is_kept {
            summaries
                .iter_mut()
                .zip(record.numbers)
                .for_each(|(own, value)| own.missing_in_dropped += usize::from(value.is_nan()));
            return Ok(());
        }
        self.coded.clear();
        for (field, (summary, value)) in summaries.iter_mut().zip(record.values()).enumerate() {
            let code = summary.add(value, record.line);
            if let (None, Value::Word(word)) = (code, value) {
                strays.entry(field).or_default().add(schema, record.line, columns[field], word);
            }
            self.coded.push(code.unwrap_or(f64::NAN));
        }
        self.check_values(schema, record.line);
        if self.keeps_rows() {
            self.stream.coded.push(&self.coded[..self.roles.features.len()], &self.others)
        } else {
            Ok(())
        }
    }

    /// Whether the files have this row. If not, the rows are only counted, for the message.
    fn read_others(&mut self, record: Record) -> Result<bool> {
        self.others.clear();
        let mut place = self.roles.features.len();
        for (role, words) in self.roles.others().zip(&mut self.words) {
            match role {
                Role::File(file) if self.rows > file.values.nrows() => return Ok(false),
                Role::File(file) => self.others.extend(file.values.row(self.rows - 1)),
                Role::Columns(columns) => {
                    let own = &record.numbers[place..][..columns.len()];
                    // Only a role of one column has words.
                    match (
                        own,
                        own.iter()
                            .any(|value| value.is_infinite())
                            .then(|| record.values().nth(place)),
                    ) {
                        ([_], Some(Some(Value::Word(word)))) => {
                            self.others.push(words.add(word, record.line) as f64)
                        }
                        _ => self.others.extend(own),
                    }
                    place += columns.len();
                }
            }
        }
        for ((side, _), words) in self.places.iter().zip(&self.words[1..]) {
            require!(
                *side != Side::Fold || words.all.len() <= MOST_LEVELS,
                "there are more than {MOST_LEVELS} folds, which is the limit"
            );
        }
        Ok(true)
    }

    /// Follows the policies for missing values.
    fn keeps(&mut self, schema: &Schema, record: Record) -> bool {
        let has_gap = |values: &[f64]| values.iter().fold(false, |has, value| has | value.is_nan());
        let (roles, findings) = (self.roles, &mut self.findings);
        let (targets, sides) = self.others.split_at(roles.target.width());
        if has_gap(targets) {
            findings.without_target += 1;
            return false;
        }
        if !has_gap(sides) && !has_gap(&record.numbers[..roles.features.len()]) {
            return true;
        }
        let gaps = (0..self.used).filter(|&field| record.numbers[field].is_nan());
        let policy = |field: usize| roles.policy(findings.columns[field]);
        let in_files = self.places.iter().zip(&roles.sides).filter(|(own, side)| {
            side.1.columns().is_empty() && has_gap(&self.others[own.1.clone()])
        });
        let costly: Vec<usize> =
            gaps.clone().filter(|&field| policy(field) == Missing::Drop).collect();
        if !costly.is_empty()
            || (roles.missing == Missing::Drop && in_files.clone().next().is_some())
        {
            findings.cost_rows.extend(costly);
            findings.incomplete += 1;
            return false;
        }
        let is_stray = |field: usize| record.strays.iter().any(|stray| stray.field == field);
        for field in gaps.filter(|&field| {
            (policy(field) == Missing::Error || field >= roles.features.len()) && !is_stray(field)
        }) {
            let fault = || {
                format!(
                    "{}: the value is missing",
                    schema.cell(record.line, findings.columns[field])
                )
            };
            findings.gaps.entry(field).or_default().add(record.line, fault);
        }
        for ((side, _), _) in in_files {
            let fault = || {
                format!(
                    "{} has no {}; --missing drop leaves such rows out",
                    schema.place(record.line),
                    side.noun()
                )
            };
            findings.faults.entry(GAP_IN_A_FILE).or_default().add(record.line, fault);
        }
        true
    }

    /// The library checks these too, but cannot name the line.
    fn check_values(&mut self, schema: &Schema, line: u64) {
        let (faults, targets) =
            (&mut self.findings.faults, &self.others[..self.roles.target.width()]);
        let missed = self.reading.family.and_then(|family| {
            targets.iter().find_map(|&value| Some((family, value, family.range_missed_by(value)?)))
        });
        if let Some((family, value, range)) = missed {
            let fault = || {
                format!(
                    "the target of {} is {value}; the {family} family needs {range}",
                    schema.place(line)
                )
            };
            faults.entry("target").or_default().add(line, fault);
        }
        for (side, places) in &self.places {
            for &value in &self.others[places.clone()] {
                if *side == Side::Event {
                    self.events.add(value);
                }
                let rule = match side {
                    Side::Weight if value < 0.0 => "weights must be at least 0",
                    Side::Exposure if value <= 0.0 => "exposures must be above 0",
                    Side::Start if targets.first().is_some_and(|&stop| value >= stop) => {
                        "a row has to stop after its start"
                    }
                    _ => continue,
                };
                let fault =
                    || format!("the {} of {} is {value}; {rule}", side.noun(), schema.place(line));
                faults.entry(side.noun()).or_default().add(line, fault);
                break;
            }
        }
    }
}
