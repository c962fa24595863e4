//! The memory allocator, and how soon it gives freed memory back to the system.

use std::ffi::{c_int, c_long};

/// A bulk transfer runs about 15% faster than with the C library's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` in mimalloc.h.
const PURGE_DELAY_OPTION: c_int = 15;
/// With mimalloc's own delay of a second, each thread keeps all that its large requests have touched meanwhile.
const PURGE_DELAY_MS: c_long = 10;

#[expect(unsafe_code, reason = "no crate wraps this option")]
unsafe extern "C" {
    safe fn mi_option_set_default(option: c_int, value: c_long);
}

/// To be called before any other thread starts. `MIMALLOC_PURGE_DELAY` in the environment still wins.
pub fn configure() {
    mi_option_set_default(PURGE_DELAY_OPTION, PURGE_DELAY_MS);
}
