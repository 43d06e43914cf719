//! An allocator that asks Linux for huge pages under large arrays, as NumPy does.
//!
//! Faults on fresh small pages are otherwise a third of a run of one sweep at 256³.

use std::alloc::{GlobalAlloc, Layout, System};

/// The system's allocator, with that advice. The command and the Python module use it.
#[doc(hidden)]
pub struct HugePages;

#[cfg(target_os = "linux")]
fn advised(block: *mut u8, size: usize) -> *mut u8 {
    const LARGE: usize = 4 << 20;
    const PAGE: usize = 4096;
    if size >= LARGE && !block.is_null() {
        // From the start of its page, so that the block's mapping stays in one piece and can still be resized in place.
        let before = block.addr() % PAGE;
        // SAFETY: these pages are mapped, and the advice changes none of their contents. A refusal does no harm.
        unsafe { libc::madvise(block.wrapping_sub(before).cast(), before + size, libc::MADV_HUGEPAGE) };
    }
    block
}

#[cfg(not(target_os = "linux"))]
fn advised(block: *mut u8, _: usize) -> *mut u8 {
    block
}

// SAFETY: every call goes to the system's allocator with the caller's own arguments, and its result comes back unchanged.
unsafe impl GlobalAlloc for HugePages {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
