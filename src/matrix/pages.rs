//! Huge pages for large arrays.
//!
//! Linux hands out memory 4 KB at a time, and the faults take a tenth of a path's time. Most systems give pages of 2 MB only to a
//! program that asks, as NumPy does.

#![allow(unsafe_code)]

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
