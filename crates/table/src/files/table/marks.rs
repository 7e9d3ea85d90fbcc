//! Telling the decimal mark of each column from the first rows.

use super::reader::Table;
use super::schema::Format;
use crate::cell::{Cell, quoted};
use crate::files::delimited::Delimiter;
use crate::files::options::Options;
use crate::files::rows::Row;
use crate::number::Decimal;

/// The cells of a column that are numbers only with a decimal point, and only with a decimal comma.
fn votes(head: &[Row], place: usize, table: &Table) -> [usize; 2] {
    let (mut votes, mut numbers, mut words) = ([0, 0], 0, 0);
    for cell in head.iter().map(|row| row.get(place)).filter(|cell| matches!(cell, Cell::Text(_))) {
        match [Decimal::Point, Decimal::Comma].map(|mark| cell.number(mark).is_some()) {
            [false, false] => words += usize::from(!table.schema.markers.is_missing(cell)),
            [point, comma] => {
                numbers += 1;
                votes[usize::from(comma)] += usize::from(point != comma);
            }
        }
    }
    if numbers > words { votes } else { [0, 0] }
}

fn winner([point, comma]: [usize; 2]) -> Option<Decimal> {
    (point + comma > 0).then_some(if comma > point { Decimal::Comma } else { Decimal::Point })
}

impl Table {
    /// The mark of each of these columns. `1.234` and `1,234` mean what the other numbers show. Also gives
    /// the mark of the table, if its numbers or the user say so.
    pub fn decimals(
        &self,
        columns: &[usize],
        options: &Options,
    ) -> (Vec<Decimal>, Option<Decimal>) {
        if let Some(given) = options.decimal.filter(|_| !options.is_side_file) {
            return (vec![given; columns.len()], Some(given));
        }
        let head = self.head();
        let mark = |&place: &usize| winner(votes(&head, place, self));
        let own: Vec<Option<Decimal>> = self.schema.layout.places.iter().map(mark).collect();
        let total = [Decimal::Point, Decimal::Comma]
            .map(|mark| own.iter().filter(|&&own| own == Some(mark)).count());
        let usual = winner(total).unwrap_or_else(|| self.assumed(&head, columns, options));
        if total.contains(&0) {
            return (vec![usual; columns.len()], winner(total).or(options.decimal));
        }
        if let Some(&odd) =
            columns.iter().find(|&&column| own[column].is_some_and(|own| own != usual))
        {
            log::warn!(
                "some columns have decimal points and others decimal commas; {} is not like most",
                quoted(&self.names().get(odd))
            );
        }
        (
            columns.iter().map(|&column| own[column].unwrap_or(Decimal::Unknown)).collect(),
            Some(usual),
        )
    }

    /// The mark where no number shows it. A flag that is given is the data's, and not this file's.
    fn assumed(&self, head: &[Row], columns: &[usize], options: &Options) -> Decimal {
        let places = self.schema.places(columns);
        let mut cells = head.iter().flat_map(|row| places.iter().map(|&place| row.get(place)));
        let is_ambiguous =
            |cell: &Cell| cell.is_number() && cell.number(Decimal::Unknown).is_none();
        let has_comma_between = self.schema.format == Format::Text(Delimiter::Byte(b','));
        if let Some(fitted) = options.fitted_decimal.filter(|_| options.decimal.is_none()) {
            // Between commas, a point is a decimal point whatever the model has seen.
            let may_be_point = |cell: &Cell| has_comma_between && cell.text().contains('.');
            match cells.clone().find(is_ambiguous) {
                None if fitted == Decimal::Comma => {
                    return if has_comma_between { Decimal::PointAlone } else { fitted };
                }
                Some(cell) if fitted == Decimal::Comma && may_be_point(&cell) => {
                    return Decimal::PointAlone;
                }
                Some(cell) if fitted == Decimal::Comma && cell.text().contains('.') => {
                    return Decimal::Unknown;
                }
                _ => {}
            }
            return fitted;
        }
        let has_point = |cell: Cell| is_ambiguous(&cell) && cell.text().contains('.');
        match (self.schema.format, options.decimal) {
            (_, Some(Decimal::Point)) => Decimal::Point,
            _ if has_comma_between => Decimal::PointAlone,
            (Format::Text(Delimiter::Byte(b';')), given) => given.unwrap_or(Decimal::Unknown),
            _ if cells.any(has_point) => Decimal::Unknown,
            (_, given) => given.unwrap_or(Decimal::PointAlone),
        }
    }
}
