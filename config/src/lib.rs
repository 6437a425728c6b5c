//! Seam's configuration: the typed model, how it is read from TOML and JSON, and its validation.
//!
//! A [`Config`] has two parts. [`Settings`] are the small, named things: interfaces, policies,
//! tunnels. Entries are the routes, labels and SIDs, of which there may be millions, so they are
//! read, checked and changed one by one.

#[macro_use]
mod setting;

mod check;
mod document;
mod entry;
mod file;
mod path;
mod problem;
mod settings;
mod sid;
#[cfg(test)]
mod tests;
mod tunnel;
mod values;

pub use document::{Change, Config};
pub use entry::{Entry, Key, Table};
pub use file::{decode_text, toml_to_json};
pub use path::{Path, Paths, PayloadKind};
pub use problem::{At, KeyPath, Problem, Problems, Report, Step, near_miss};
pub use setting::Setting;
pub use settings::*;
pub use sid::{Behavior, Endpoint, Flavor};
pub use tunnel::{Dscp, Dtls, FlowLabel, Policy, TrafficClass, Tunnel};
pub use values::{Bounded, Label, LabelRange, Listen, Mac, Name};
