//! Rows of cells, as every format of table gives them.

use crate::cell::Cell;

#[derive(Clone, Copy)]
enum Slot {
    Number(f64),
    Text { start: usize, length: u32 },
}

/// Rows may differ in length.
#[derive(Default)]
pub struct Rows {
    /// The number of each row in its file, and where its slots end.
    ends: Vec<(u64, usize)>,
    slots: Vec<Slot>,
    text: Vec<u8>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub line: u64,
    slots: &'a [Slot],
    text: &'a [u8],
}

impl Rows {
    pub fn with_capacity(cells: usize, text: usize) -> Self {
        Self { ends: Vec::new(), slots: Vec::with_capacity(cells), text: Vec::with_capacity(text) }
    }

    /// Adds a cell to the row that is being made.
    #[inline]
    pub fn push(&mut self, cell: Cell) {
        self.slots.push(match cell {
            Cell::Number(value) => Slot::Number(value),
            Cell::Text(bytes) => {
                let (start, bytes) = (self.text.len(), bytes.trim_ascii());
                self.text.extend_from_slice(bytes);
                Slot::Text { start, length: bytes.len().try_into().unwrap_or(u32::MAX) }
            }
        });
    }

    pub fn end_row(&mut self, line: u64) {
        self.ends.push((line, self.slots.len()));
    }

    pub fn extend<'a>(&mut self, rows: impl IntoIterator<Item = Row<'a>>) {
        for row in rows {
            row.cells().for_each(|cell| self.push(cell));
            self.end_row(row.line);
        }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.slots.as_slice()) + self.text.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        self.ends.iter().scan(0, |start, &(line, end)| {
            let slots = &self.slots[std::mem::replace(start, end)..end];
            Some(Row { line, slots, text: &self.text })
        })
    }
}

impl<'a> Row<'a> {
    pub fn len(self) -> usize {
        self.slots.len()
    }

    /// Past the end of the row, cells are empty.
    pub fn get(self, place: usize) -> Cell<'a> {
        match self.slots.get(place) {
            Some(&Slot::Number(value)) => Cell::Number(value),
            Some(&Slot::Text { start, length }) => {
                Cell::Text(&self.text[start..][..length as usize])
            }
            None => Cell::EMPTY,
        }
    }

    pub fn cells(self) -> impl Iterator<Item = Cell<'a>> + Clone {
        (0..self.len()).map(move |place| self.get(place))
    }

    pub fn first_filled(self) -> Cell<'a> {
        self.cells().find(|cell| !cell.is_empty()).unwrap_or(Cell::EMPTY)
    }

    pub fn is_blank(self) -> bool {
        self.cells().all(Cell::is_empty)
    }

    /// Whether it starts with `#`, and is not a spreadsheet's error such as `#N/A`.
    pub fn is_remark(self) -> bool {
        let first = self.get(0);
        matches!(first, Cell::Text([b'#', ..]))
            && first != Cell::Text(b"#N/A")
            && !first.is_sheet_error()
    }

    /// Whether it is a remark in a table of this `width`. With one column, only a space tells `# note` from `#f00`.
    pub fn is_remark_among(self, width: usize) -> bool {
        self.is_remark() && (width > 1 || self.len() > 1 || self.get(0).text().contains(' '))
    }
}
