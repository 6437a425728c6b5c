//! Seeded property tests of the whole router, without EAL.

mod bridging;
mod entrances;
mod express;
mod frames;
mod incremental;
mod paths;
mod policies;
mod ranges;
mod workers;

use std::time::Instant;

use proptest::test_runner::RngSeed;
use seam_config::{Config, Mac};
use seam_dataplane::worker::Clock;

use crate::{Hardware, Mode, Parts, PortInfo, Router};

pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config { cases, rng_seed: RngSeed::Fixed(8663), ..Default::default() }
}

/// A router with no workers.
fn router(config: &Config) -> Parts {
    let ports = config.settings().interfaces.iter().filter(|(_, each)| each.device.is_some());
    let ports =
        ports.map(|(name, _)| PortInfo { name: name.clone(), mac: Mac([2; 6]), is_up: true });
    let parts = Router::build(
        Hardware::default(),
        ports.collect(),
        Mode::Offline,
        Clock::Real(Instant::now()),
    )
    .unwrap();
    parts.router.load(config).unwrap();
    parts
}
