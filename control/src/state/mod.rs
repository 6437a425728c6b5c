//! What is in force, as tables and as metrics.
//!
//! A feature declares its rows with `row!` and adds a line to [`TABLES`], and a line to
//! `COLLECTORS` for its metrics. The API, its filters and paging, OpenAPI and `seam show` follow.

#[macro_use]
mod row;

mod bfd;
mod bgp;
mod bridges;
mod drops;
mod entries;
mod fpm;
mod interfaces;
mod metrics;
mod page;
mod paths;
mod pcep;
mod policies;
mod tunnels;
mod vrfs;
mod workers;

use serde_json::Value;

pub use self::metrics::{Family, Metrics, Reading};
use self::page::Page;
pub use self::page::{BadCursor, Query};
use self::row::{Cell, Row};
use crate::Router;

/// Every state table. A name may have parts, as in `bgp/peers`.
pub static TABLES: &[Table] = &[
    Table::new::<interfaces::Interface>("interfaces", interfaces::interfaces),
    Table::new::<interfaces::Queue>("queues", interfaces::queues),
    Table::new::<interfaces::Neighbor>("neighbors", interfaces::neighbors),
    Table::new::<entries::Route>("routes", entries::routes),
    Table::new::<entries::LabelEntry>("labels", entries::labels),
    Table::new::<entries::Sid>("sids", entries::sids),
    Table::new::<policies::Policy>("policies", policies::policies),
    Table::new::<tunnels::Tunnel>("tunnels", tunnels::tunnels),
    Table::new::<vrfs::Vrf>("vrfs", vrfs::vrfs),
    Table::new::<bridges::Circuit>("circuits", bridges::circuits),
    Table::new::<bridges::Bridge>("bridges", bridges::bridges),
    Table::new::<bridges::Member>("bridges/members", bridges::members),
    Table::new::<bridges::Segment>("bridges/segments", bridges::segments),
    Table::new::<entries::MacEntry>("macs", entries::macs),
    Table::new::<fpm::Fpm>("fpm", fpm::fpm),
    Table::new::<bfd::Session>("bfd", bfd::sessions),
    Table::new::<drops::Drops>("drops", drops::drops),
    Table::new::<workers::Worker>("workers", workers::workers),
    Table::new::<bgp::Peer>("bgp/peers", bgp::peers),
    Table::new::<bgp::Route>("bgp/routes", bgp::routes),
    Table::new::<pcep::Peer>("pcep/peers", pcep::peers),
];

/// Everything that adds metrics. None may add a series for each route, label or SID.
static COLLECTORS: &[fn(&Router, &mut Metrics)] = &[
    interfaces::measure,
    entries::measure,
    policies::measure,
    vrfs::measure,
    bridges::measure,
    fpm::measure,
    bfd::measure,
    drops::measure,
    workers::measure,
    bgp::measure,
    pcep::measure,
];

/// The router's metrics, as they are now.
pub fn measure(router: &Router) -> Metrics {
    let mut metrics = Metrics::default();
    COLLECTORS.iter().for_each(|collect| collect(router, &mut metrics));
    metrics
}

type Fill = fn(&Router, &mut Page) -> Result<(), BadCursor>;

/// A state table.
pub struct Table {
    /// Its name under `/v1/state`.
    pub name: &'static str,
    /// What it shows.
    pub about: &'static str,
    /// Its columns, in the order to show them in.
    pub columns: &'static [&'static str],
    /// Gives the JSON Schema of a row.
    pub schema: fn() -> Value,
    fill: Fill,
}

impl Table {
    const fn new<R: Row>(name: &'static str, fill: Fill) -> Self {
        Self { name, about: R::ABOUT, columns: R::COLUMNS, schema: R::schema, fill }
    }

    /// One page of rows, and the cursor to go on from if there are more.
    pub fn read(
        &self,
        router: &Router,
        query: Query,
    ) -> Result<(Vec<Value>, Option<String>), BadCursor> {
        let mut page = Page::new(query);
        (self.fill)(router, &mut page)?;
        Ok((page.rows, page.next))
    }
}
