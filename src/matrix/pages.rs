//! How large arrays get their memory.
//!
//! Linux hands out memory 4 KB at a time, and the faults take a tenth of a path's time. Most systems give pages of 2 MB only to a
//! program that asks, as NumPy does.

#![allow(unsafe_code)]

use faer::Mat;

/// glibc maps a block of this size by itself, and hands it back once it is freed. It may keep a smaller one.
pub(crate) const MAPPED: usize = 32 << 20;

/// Fewer bytes would hold one huge page at most.
const LARGE: usize = 4 << 20;

/// A vector that is about to be written all over.
pub(crate) fn zeros<T: bytemuck::Zeroable>(len: usize) -> Vec<T> {
    // With a wider alignment than the system's, zeroed memory is written before it is handed over.
    if align_of::<T>() > align_of::<u128>() {
        let mut values = Vec::with_capacity(len);
        prefer_huge_pages(values.as_ptr(), len);
        values.resize_with(len, T::zeroed);
        return values;
    }
    let values = bytemuck::zeroed_vec(len);
    prefer_huge_pages(values.as_ptr(), len);
    values
}

/// Makes room for a square matrix of this `side`, and for more up to the `largest`, since growing moves the whole matrix.
///
/// Columns beyond those in use are never touched, so they take no memory. In huge pages the unused rows do, which only the
/// matrix of a path that `is_alone` can afford.
pub(crate) fn reserve(matrix: &mut Mat<f64>, side: usize, largest: usize, is_alone: bool) {
    // These rows keep the columns from falling in the same sets of a cache.
    const PADDING: usize = 8;
    // A matrix of this side is too small to matter if the allocator keeps it.
    const SLIGHT: usize = 512;
    if side <= matrix.col_stride().unsigned_abs() {
        return;
    }
    let wanted = if 2 * side <= SLIGHT { 2 * side } else { 4 * side };
    let rows = if 3 * wanted > 2 * largest { largest.max(side) } else { wanted } + PADDING;
    let mapped = if rows > SLIGHT + PADDING { MAPPED / (rows * size_of::<f64>()) + 1 } else { 0 };
    let mut larger = Mat::with_capacity(rows, rows.max(mapped));
    if is_alone {
        prefer_huge_pages(larger.as_ptr(), rows * rows.max(mapped));
    }
    larger.resize_with(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]);
    *matrix = larger;
}

/// Asks for huge pages for the first `len` values of an allocation. A page takes memory once any of it is written.
pub(crate) fn prefer_huge_pages<T>(first: *const T, len: usize) {
    let bytes = len * size_of::<T>();
    if bytes >= LARGE {
        advise(first.cast(), bytes);
    }
}

#[cfg(target_os = "linux")]
fn advise(first: *const u8, bytes: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = first.addr().next_multiple_of(HUGE_PAGE) - first.addr();
    let whole = (bytes - skipped) / HUGE_PAGE * HUGE_PAGE;
    // SAFETY: this advice neither reads nor changes any value, and where it is refused the pages stay as they are.
    unsafe {
        libc::madvise(first.wrapping_add(skipped).cast_mut().cast(), whole, libc::MADV_HUGEPAGE)
    };
}

#[cfg(not(target_os = "linux"))]
fn advise(_: *const u8, _: usize) {}
