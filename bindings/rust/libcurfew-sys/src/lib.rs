//! Raw declarations for libcurfew. The comments in `include/curfew/*.h` are their contracts, and
//! the `libcurfew` crate is the safe interface.
//!
//! Every field of every struct here may be zero, so options start as `mem::zeroed()` with `size`
//! set.

#![no_std]
#![allow(non_camel_case_types)]

mod declarations;

pub use declarations::*;
