//! The allocator of the command and of the Python package.
//!
//! A round's vectors come from mimalloc, which keeps them for the next round. The system's allocator hands them back and faults
//! them in again, which can double the time of a path. Matrices come from the system, so that they are gone once they are freed.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

use crate::matrix::MAPPED;

/// For `#[global_allocator]`.
pub struct Allocator;

fn is_large(bytes: usize) -> bool {
    bytes >= MAPPED
}

// SAFETY: the size of a block, which every call is told, decides which allocator it belongs to. Each call goes to that one with
// the caller's promises. A block that changes sides is copied, as the default `realloc` does.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            if is_large(layout.size()) { System.alloc(layout) } else { MiMalloc.alloc(layout) }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            if is_large(layout.size()) {
                System.alloc_zeroed(layout)
            } else {
                MiMalloc.alloc_zeroed(layout)
            }
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            if is_large(layout.size()) {
                System.dealloc(block, layout)
            } else {
                MiMalloc.dealloc(block, layout)
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above. The caller promises that `size` is valid with this alignment, and a new block is apart from the old.
        unsafe {
            match (is_large(layout.size()), is_large(size)) {
                (true, true) => System.realloc(block, layout, size),
                (false, false) => MiMalloc.realloc(block, layout, size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_keeps_its_bytes_as_it_grows_and_shrinks_across_both_allocators() {
        let mut layout = Layout::from_size_align(100, 64).unwrap();
        // SAFETY: each call gets the block's present layout, and reads stay within its first 100 bytes.
        unsafe {
            let mut block = Allocator.alloc_zeroed(layout);
            block.add(99).write(7);
            for size in [MAPPED - 1, MAPPED, 2 * MAPPED, 100] {
                block = Allocator.realloc(block, layout, size);
                layout = Layout::from_size_align(size, 64).unwrap();
                assert_eq!((block.addr() % 64, block.read(), block.add(99).read()), (0, 0, 7));
            }
            Allocator.dealloc(block, layout);
        }
    }
}
