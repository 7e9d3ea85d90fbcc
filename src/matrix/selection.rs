//! Choices of rows or columns.

use std::ops::Range;

/// Some indices: a run of consecutive ones, or a list.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Selection<'a> {
    Run { start: usize, len: usize },
    List(&'a [usize]),
}

impl<'a> Selection<'a> {
    pub fn all(len: usize) -> Self {
        Self::Run { start: 0, len }
    }

    pub fn len(&self) -> usize {
        match *self {
            Self::Run { len, .. } => len,
            Self::List(list) => list.len(),
        }
    }

    #[inline(always)]
    pub fn get(&self, place: usize) -> usize {
        match *self {
            Self::Run { start, .. } => start + place,
            Self::List(list) => list[place],
        }
    }

    pub fn as_range(&self) -> Option<Range<usize>> {
        match *self {
            Self::Run { start, len } => Some(start..start + len),
            Self::List(_) => None,
        }
    }

    pub fn iter(self) -> impl Iterator<Item = usize> + 'a {
        (0..self.len()).map(move |place| self.get(place))
    }

    pub fn part(&self, places: Range<usize>) -> Self {
        match *self {
            Self::Run { start, .. } => Self::Run { start: start + places.start, len: places.len() },
            Self::List(list) => Self::List(&list[places]),
        }
    }

    /// Consecutive parts of at most `size` indices, each with the places that it covers.
    pub fn chunks(self, size: usize) -> impl Iterator<Item = (Range<usize>, Self)> + 'a {
        (0..self.len()).step_by(size.max(1)).map(move |start| {
            let places = start..self.len().min(start + size.max(1));
            (places.clone(), self.part(places))
        })
    }
}

impl<'a> From<&'a [usize]> for Selection<'a> {
    /// Recognises a list that is a run, which is faster to read.
    fn from(list: &'a [usize]) -> Self {
        match list.first() {
            Some(&start) if list.iter().copied().eq(start..start + list.len()) => {
                Self::Run { start, len: list.len() }
            }
            _ => Self::List(list),
        }
    }
}

/// The indices of two ascending lists.
pub(crate) fn union(first: &[usize], second: &[usize]) -> Vec<usize> {
    let mut all = first.to_vec();
    if first != second {
        all.extend_from_slice(second);
        // A stable sort merges two runs in one pass.
        all.sort();
        all.dedup();
    }
    all
}

/// Some rows in ascending order, with the weights of all rows (`None` if each is 1).
#[derive(Clone, Copy)]
pub(crate) struct Subset<'a> {
    pub rows: Selection<'a>,
    pub weights: Option<&'a [f64]>,
}

impl Subset<'_> {
    pub fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }
}
