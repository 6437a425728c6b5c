//! Raw bindings to the DPDK that is installed, generated from its headers, and to `shim/`.

#![allow(missing_docs, nonstandard_style, unsafe_code, unsafe_op_in_unsafe_fn)]
#![allow(clippy::all, clippy::undocumented_unsafe_blocks)]

include!(concat!(env!("OUT_DIR"), "/dpdk.rs"));
