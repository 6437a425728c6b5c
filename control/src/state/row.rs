//! Declaring a table's rows, so that their JSON, columns and schema agree.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::{IpNet, Ipv6Net};
use seam_config::bgp::Dataplane;
use seam_config::{Behavior, Flavor, Label, Mac, Name, Setting};
use seam_protocols::bfd;
use seam_protocols::bgp::wire::Origin;
use seam_protocols::bgp::{SessionState, Standing};
use seam_protocols::{pcep, sr_policy};
use serde::Serialize;
use serde_json::{Value, json};

/// A type that a column can have.
pub trait Cell: Serialize {
    /// The JSON Schema of its values.
    fn schema() -> Value;
}

/// A row of a state table. `row!` declares one.
pub trait Row: Cell {
    /// What a table of these rows shows.
    const ABOUT: &str;
    /// Its fields, in the order to show them in. The first names the row.
    const COLUMNS: &[&str];
}

/// Declares a [`Row`], which can also be a [`Cell`] of another. Its comments go into OpenAPI.
macro_rules! row {
    (
        $(#[doc = $about:literal])+
        struct $name:ident { $($(#[doc = $doc:literal])+ $field:ident: $type:ty,)+ }
    ) => {
        $(#[doc = $about])+
        #[derive(serde::Serialize)]
        pub(in $crate::state) struct $name { $($(#[doc = $doc])+ $field: $type,)+ }

        impl $crate::state::Row for $name {
            const ABOUT: &str = concat!($($about),+).trim_ascii();
            const COLUMNS: &[&str] = &[$(stringify!($field)),+];
        }

        impl $crate::state::Cell for $name {
            fn schema() -> serde_json::Value {
                let mut properties = serde_json::json!({});
                $(
                    let schema = &mut properties[stringify!($field)];
                    *schema = <$type as $crate::state::Cell>::schema();
                    schema["description"] = concat!($($doc),+).trim().into();
                )+
                let required = <Self as $crate::state::Row>::COLUMNS;
                serde_json::json!({ "type": "object", "properties": properties, "required": required })
            }
        }
    };
}

macro_rules! cells {
    ($($($type:ty),+ => $schema:expr;)+) => {$($(
        impl Cell for $type {
            fn schema() -> Value {
                $schema
            }
        }
    )+)+};
}

cells! {
    u8, u16, u32, u64, usize, Label => json!({ "type": "integer" });
    f64 => json!({ "type": "number" });
    bool => json!({ "type": "boolean" });
    &str, String, Name, Mac, crate::Source, crate::NeighborState => json!({ "type": "string" });
    IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, IpNet, Ipv6Net => json!({ "type": "string" });
    Behavior, Flavor, Dataplane => <Self as Setting>::schema();
    SessionState, Standing, Origin => json!({ "type": "string" });
    bfd::State, bfd::Diagnostic => json!({ "type": "string" });
    pcep::SessionState, sr_policy::ExplicitNull => json!({ "type": "string" });
    Value => json!({});
}

impl<T: Cell> Cell for Option<T> {
    fn schema() -> Value {
        json!({ "anyOf": [T::schema(), { "type": "null" }] })
    }
}

impl<T: Cell> Cell for Vec<T> {
    fn schema() -> Value {
        json!({ "type": "array", "items": T::schema() })
    }
}
