//! Ends the command with a message when memory runs out, where Rust would abort it.
//!
//! Sizes that a file claims are checked before they are allocated. This covers all the others: under a limit of a few
//! hundred megabytes, any allocation in any crate can be the one that fails.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::io::Write;

use proxfit::allocator::Allocator;

struct Checked;

#[global_allocator]
static ALLOCATOR: Checked = Checked;

/// Allocates nothing itself.
#[inline]
fn checked(block: *mut u8, bytes: usize) -> *mut u8 {
    if block.is_null() {
        let megabytes = bytes.div_ceil(1_000_000);
        let _ = writeln!(
            std::io::stderr(),
            "error: there is not enough memory: {megabytes} MB more were refused; raise the limit, or use less data"
        );
        signal_hook::low_level::exit(2);
    }
    block
}

// SAFETY: each call goes to `Allocator` with the arguments that it got, and returns that one's block or
// does not return. Nothing unwinds.
unsafe impl GlobalAlloc for Checked {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are the ones that `Allocator` asks for.
        checked(unsafe { Allocator.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        checked(unsafe { Allocator.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as in `alloc`, and every block came from `Allocator`.
        checked(unsafe { Allocator.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as in `realloc`.
        unsafe { Allocator.dealloc(block, layout) }
    }
}
