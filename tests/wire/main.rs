//! What Seam puts on the wire, byte for byte, tested through `seam replay`.
//!
//! Expected packets come from the RFCs by way of `seam_testkit`, never from Seam's own code.
//! Tests named `f1_` to `f19_` are faults that other routers have shipped.

mod bench;
mod bridges;
mod builder;
mod class;
mod commands;
mod csid;
mod decapsulation;
mod doctor;
mod edge;
mod endpoints;
mod headend;
mod icmp_errors;
mod lab;
mod labels;
mod links;
mod load;
mod mtu;
mod multipath;
mod ping;
mod policies;
mod pseudowires;
mod service_sids;
mod ttl;
mod tunnels;
mod walks;
