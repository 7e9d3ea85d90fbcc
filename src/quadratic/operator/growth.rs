//! Memory for the square matrices that grow along a path.

use faer::Mat;

use crate::matrix::prefer_huge_pages;

/// glibc returns a block above this many bytes to the system when it is freed. A smaller one can stay
/// with the thread that had it, and over the folds of a cross-validation those add up: ten folds on 4,000 × 2,000
/// measured 256 MB, against 193 MB. Handing the matrices on to the next folds is worse (280 to 480 MB), as each keeps
/// its largest size.
const RETURNED: usize = 32 << 20;

/// A matrix of fewer bytes is not worth fresh pages.
const SLIGHT: usize = 4 << 20;

/// The sides from which a matrix is worth huge pages and is slow to move, and the first side that gets huge pages.
const WORTH_HUGE_PAGES: usize = 128;
const SLOW_TO_MOVE: usize = 512;
const FIRST_IN_HUGE_PAGES: usize = 1024;

/// Rows that keep the columns from falling in the same sets of a cache.
const PADDING: usize = 8;

/// How the matrices of a path grow.
#[derive(Clone, Copy, Default)]
pub(crate) enum Growth {
    /// In small pages, of which the room below each column takes none.
    #[default]
    Sparing,
    /// In huge pages, which that room fills as well. Only a lone path has the memory for it.
    Quick,
}

impl Growth {
    /// The side to make room for. That moves the whole matrix, so it should be seldom.
    fn room(self, side: usize, largest: usize) -> usize {
        let wanted = match self {
            Self::Quick if side > WORTH_HUGE_PAGES => {
                let wanted = (3 * side).max(FIRST_IN_HUGE_PAGES);
                if 2 * wanted > largest { largest } else { wanted }
            }
            Self::Sparing if side > SLOW_TO_MOVE => 4 * side.next_power_of_two(),
            _ => side.next_power_of_two(),
        };
        wanted.min(largest)
    }
}

/// Makes room for a matrix of this `side`, and for more up to the `largest`. Columns beyond those in use are never touched, so
/// they take no memory.
pub(crate) fn reserve(matrix: &mut Mat<f64>, side: usize, largest: usize, growth: Growth) {
    if side <= matrix.col_stride().unsigned_abs() {
        return;
    }
    let rows = growth.room(side, largest).max(side) + PADDING;
    let column = rows * size_of::<f64>();
    let may_linger = cfg!(all(unix, target_env = "gnu")) && rows * column > SLIGHT;
    let columns = if may_linger { rows.max(RETURNED / column + 1) } else { rows };
    let mut roomier = Mat::with_capacity(rows, columns);
    if let Growth::Quick = growth {
        prefer_huge_pages(roomier.as_ptr(), rows * columns);
    }
    roomier.resize_with(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]);
    *matrix = roomier;
}
