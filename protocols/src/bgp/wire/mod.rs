//! BGP's messages as bytes. No input makes anything here panic.
//!
//! `rustbgpd-wire` frames messages and reads OPEN, NOTIFICATION and ROUTE-REFRESH. UPDATEs are
//! read and written here, so that label fields and Prefix-SID TLVs keep every bit and a batch of
//! routes shares one set of attributes.

mod as_path;
mod attributes;
mod decode;
mod encode;
mod evpn;
mod family;
mod message;
mod nlri;
mod open;
mod prefix_sid;
pub mod sr_policy;
#[cfg(test)]
mod tests;

pub use as_path::AsPath;
pub use attributes::{Attributes, NextHop, Origin, RawAttribute};
pub use decode::{Announced, Update};
pub use encode::{Announcer, end_of_rib, withdraw};
pub use evpn::{Evpn, EvpnCommunity, Layer2Flags, Overlay, Pmsi, Service};
pub use family::Family;
pub use message::{Format, Message, Notification};
pub use nlri::{LabelField, Labels, Nlri, Reach, Unreach};
pub use open::{Open, Restart};
pub use prefix_sid::{PrefixSid, SidInformation, SidStructure};
