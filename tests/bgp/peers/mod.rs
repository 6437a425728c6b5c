//! BGP speakers for Seam to peer with: three real ones, and one that sends whatever it is told.

mod exabgp;
mod frr;
mod gobgp;
pub mod raw;

use std::net::Ipv6Addr;

pub use exabgp::Exabgp;
pub use frr::Frr;
pub use gobgp::Gobgp;
use seam_testkit::{wait_for, wait_until};
use serde_json::Value;

/// A peer that shows the routes it has from Seam.
pub trait Viewer {
    /// Its paths to `[RD:]PREFIX` in a family, which has Seam's name.
    fn paths(&self, family: &str, route: &str) -> Vec<Seen>;

    /// Waits until it has a path to a route that `is_wanted`.
    #[track_caller]
    fn route_where(&self, family: &str, route: &str, is_wanted: impl Fn(&Seen) -> bool) -> Seen {
        wait_for(route, || self.paths(family, route).into_iter().find(&is_wanted))
    }

    /// Waits until it has a route.
    #[track_caller]
    fn route(&self, family: &str, route: &str) -> Seen {
        self.route_where(family, route, |_| true)
    }

    /// Waits until it has no such route.
    #[track_caller]
    fn loses(&self, family: &str, route: &str) {
        wait_until("the withdrawal", || self.lacks(family, route));
    }

    fn lacks(&self, family: &str, route: &str) -> bool {
        self.paths(family, route).is_empty()
    }
}

/// A path, as a peer reads it.
#[derive(Debug, Default)]
pub struct Seen {
    pub next_hop: String,
    pub labels: Vec<u32>,
    pub service: Option<Service>,
    /// All that the peer says of it.
    pub all: Value,
}

/// An SRv6 L3 Service TLV.
#[derive(Debug, PartialEq)]
pub struct Service {
    pub sid: Ipv6Addr,
    pub behavior: u64,
    /// Block, node, function, argument, transposition length and offset.
    pub structure: [u64; 6],
}

impl Seen {
    #[track_caller]
    pub fn label(&self) -> u32 {
        let [label] = self.labels[..] else { panic!("not one label: {self:?}") };
        label
    }

    #[track_caller]
    pub fn behavior(&self) -> u64 {
        self.service.as_ref().expect("a service TLV").behavior
    }

    /// The service SID, put together as RFC 9252 section 4 says.
    #[track_caller]
    pub fn sid(&self) -> String {
        let Service { sid, structure: [.., length, offset], .. } = self.service.as_ref().unwrap();
        let transposed = match length {
            0 => 0,
            _ => u128::from(self.label() >> (20 - length)) << (128 - offset - length),
        };
        Ipv6Addr::from(sid.to_bits() | transposed).to_string()
    }

    /// Whether the peer's own words for it include `text`.
    pub fn says(&self, text: &str) -> bool {
        self.all.to_string().contains(text)
    }
}

/// The first value under `key` anywhere in `value`.
fn find<'a>(value: &'a Value, key: &str) -> Option<&'a Value> {
    match value {
        Value::Object(fields) => {
            fields.get(key).or_else(|| fields.values().find_map(|v| find(v, key)))
        }
        Value::Array(items) => items.iter().find_map(|item| find(item, key)),
        _ => None,
    }
}

fn numbers(value: &Value) -> Vec<u32> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        other => other.as_u64().map(|number| number as u32).into_iter().collect(),
    }
}

fn text(value: Option<&Value>) -> String {
    value.and_then(Value::as_str).unwrap_or_default().to_owned()
}
