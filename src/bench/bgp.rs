//! BGP at scale: VPN routes are learnt from one peer, translated, installed and sent to another.
//!
//! The peers are threads of this process, on loopback sockets. Their work and memory count too.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::BytesMut;
use clap::ValueEnum;
use ipnet::Ipv4Net;
use seam_config::bgp::{Dataplane, Rd};
use seam_config::{Config, Key, Label};
use seam_control::bgp::BgpThread;
use seam_control::rib::Status;
use seam_control::{Router, Source};
use seam_protocols::bgp::wire::*;
use serde::{Deserialize, Serialize};

use super::{in_own_process, peak_mib, report};
use crate::offline::{self, Offline};

/// The PEs on each side.
const PES: u32 = 64;
/// The routes in each of a PE's VRFs, which share their attributes.
const VRF_ROUTES: u32 = 100;
/// Every route with a number that this divides is followed to its entry.
const SAMPLE: u32 = 997;
const PATIENCE: Duration = Duration::from_secs(300);

#[derive(clap::Args)]
pub struct Args {
    /// The kinds of routes [default: all]
    #[arg(value_enum)]
    cases: Vec<Case>,
    /// How many routes, for each run
    #[arg(long, value_delimiter = ',', default_value = "100000,1000000",
          value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    routes: Vec<u32>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Case {
    /// MPLS routes with a label for each VRF of 100 routes
    MplsPerVrf,
    /// SRv6 routes with a SID for each VRF of 100 routes
    Srv6PerVrf,
    /// MPLS routes with a label each, so that each gets a SID
    MplsPerRoute,
    /// SRv6 routes with a SID each, so that each gets a label
    Srv6PerRoute,
}

#[derive(Serialize, Deserialize)]
struct Run {
    case: String,
    routes: u32,
    seconds: f64,
    mib: f64,
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:16} {:9} {:9.2} {:9.0}", self.case, self.routes, self.seconds, self.mib)
    }
}

pub fn run(args: &Args) -> Result<()> {
    let heading = format!("{:16} {:>9} {:>9} {:>9}", "CASE", "ROUTES", "SECONDS", "PEAK MiB");
    if let (&[case], &[routes]) = (&args.cases[..], &args.routes[..]) {
        return report(args.json, &heading, [measure(case, routes)].into_iter());
    }
    let cases = if args.cases.is_empty() { Case::value_variants() } else { &args.cases };
    let runs = cases.iter().flat_map(|case| args.routes.iter().map(move |routes| (case, routes)));
    let runs = runs.map(|(case, routes)| {
        let runs: Vec<Run> =
            in_own_process(&["bgp", &case.name(), "--routes", &routes.to_string()])?;
        runs.into_iter().next().context("a run gave no result")
    });
    report(args.json, &heading, runs)
}

impl Case {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    fn is_from_mpls(self) -> bool {
        matches!(self, Self::MplsPerVrf | Self::MplsPerRoute)
    }

    /// The PE that a route is on, and its label or SID function there.
    fn service(self, route: u32) -> (u8, Label) {
        let is_shared = matches!(self, Self::MplsPerVrf | Self::Srv6PerVrf);
        let number = if is_shared { route / VRF_ROUTES } else { route };
        ((route / VRF_ROUTES % PES) as u8, Label::from_low_bits(16 + number))
    }

    /// The UPDATEs of the sending peer.
    fn updates(self, routes: u32, format: &Format) -> Result<Vec<u8>> {
        let mut octets = Vec::new();
        for first in (0..routes).step_by(VRF_ROUTES as usize) {
            let (rd, (pe, _)) = (Rd::of_as(65000, first / VRF_ROUTES), self.service(first));
            let communities = vec![rd.route_target()];
            let mut attributes = Attributes { communities, ..Attributes::default() };
            attributes.next_hop = IpAddr::from([10, 253, 0, pe]).into();
            if !self.is_from_mpls() {
                let mut sid = remote_sid(pe, Label::default());
                sid.transpose();
                attributes.next_hop = IpAddr::from(sid.sid).into();
                attributes.prefix_sid.add_sid(PrefixSid::L3_SERVICE, &sid);
            }
            let mut announcer =
                Announcer::new(Family::VPNV4, &attributes, format).context("no room")?;
            for route in first..routes.min(first + VRF_ROUTES) {
                let nlri = Nlri::Vpn(rd, Ipv4Net::new_assert((route << 8).into(), 24).into());
                let labels = [self.service(route).1.into()].into_iter().collect();
                announcer.push(&Reach { nlri, path_id: 0, labels }, &mut octets);
            }
            announcer.finish(&mut octets);
        }
        Ok(octets)
    }

    /// Checks that what a route was sent on with is in force, and leads to its own service.
    fn check(self, route: u32, key: &Key, router: &Router) -> Result<()> {
        let found = router.rib().explain(key, Source::Bgp).context("a route has no entry")?;
        let (path, (pe, service)) = (&found.entry.paths[0], self.service(route));
        let is_right = match self.is_from_mpls() {
            true => path.out_labels == [service] && path.via == Some([10, 253, 0, pe].into()),
            false => path.segments == [remote_sid(pe, service).sid],
        };
        ensure!(is_right && found.status == Status::Active, "{key} is wrong for route {route}");
        Ok(())
    }
}

fn remote_sid(pe: u8, function: Label) -> SidInformation {
    let locator = Ipv6Addr::new(0xFC00, 1, pe.into(), 0, 0, 0, 0, 0).to_bits();
    let structure = SidStructure { block: 32, node: 16, function: 20, ..SidStructure::default() };
    let sid = (locator | u128::from(function.get()) << 60).into();
    SidInformation { sid, behavior: 19, structure: Some(structure) }
}

fn config([mpls, srv6]: [u16; 2]) -> Result<Config> {
    let peer = "asn = 65000, families = ['vpnv4'], hold_time = 0";
    Ok(Config::from_toml(&format!(
        "version = 1
        node = {{ addresses = ['10.255.0.4', 'fc00:0:4::1'], dynamic_labels = [24000, 1048575] }}
        locators.main = {{ prefix = 'fc00:0:4::/48', function_bits = 20 }}
        interfaces.out = {{ device = 'net_null0', addresses = ['10.254.0.1/24', 'fd00:1::1/64'] }}
        routes.'10.253.0.0/24' = {{ out_labels = [16001], via = '10.254.0.2' }}
        routes.'fc00:1::/32' = {{ via = 'fd00:1::2' }}
        [bgp]
        asn = 65000
        listen = []
        locator = 'main'
        translate = 'all'
        peers.'127.0.0.1' = {{ dataplane = 'mpls', port = {mpls}, {peer} }}
        peers.'127.0.0.2' = {{ dataplane = 'srv6', port = {srv6}, {peer} }}"
    ))?)
}

fn measure(case: Case, routes: u32) -> Result<Run> {
    let listeners = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.2:0")?];
    let config = config([listeners[0].local_addr()?.port(), listeners[1].local_addr()?.port()])?;
    let router = Offline::new(&config, offline::start_dpdk(false)?.1)?.router;
    let (state, stop) = (tempfile::tempdir()?, AtomicBool::new(false));
    let (speaker, before) = (BgpThread::new(&router, state.path())?, peak_mib()?);
    thread::scope(|scope| {
        scope.spawn(|| speaker.run(&stop));
        let outcome = relay(case, routes, &listeners, &router).and_then(|time| {
            let (seconds, mib) = (time.as_secs_f64(), peak_mib()? - before);
            Ok(Run { case: case.name(), routes, seconds, mib })
        });
        stop.store(true, Relaxed);
        outcome
    })
}

/// The time from the first UPDATE's sending to the last one's arrival on the other side.
fn relay(
    case: Case,
    routes: u32,
    listeners: &[TcpListener; 2],
    router: &Router,
) -> Result<Duration> {
    let mpls = Peer::accept(&listeners[Dataplane::Mpls as usize], 1)?;
    let srv6 = Peer::accept(&listeners[Dataplane::Srv6 as usize], 2)?;
    let (sender, mut receiver) = if case.is_from_mpls() { (mpls, srv6) } else { (srv6, mpls) };
    let (updates, began) = (case.updates(routes, &sender.format)?, Instant::now());
    let samples = thread::scope(|scope| {
        scope.spawn(|| (&sender.socket).write_all(&updates));
        receiver.receive(routes)
    })?;
    let time = began.elapsed();
    ensure!(samples.len() as u32 == routes.div_ceil(SAMPLE), "some routes came twice");
    samples.iter().try_for_each(|(route, key)| case.check(*route, key, router))?;
    Ok(time)
}

struct Peer {
    socket: TcpStream,
    buffer: BytesMut,
    format: Format,
}

impl Peer {
    fn accept(listener: &TcpListener, id: u8) -> Result<Self> {
        let (socket, _) = listener.accept()?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let open = Open::new(65000, 0, Ipv4Addr::new(10, 253, 1, id), vec![Family::VPNV4]);
        let open = Open { four_octet_as: true, extended_next_hop: vec![Family::VPNV4], ..open };
        let mut peer = Self { socket, buffer: BytesMut::new(), format: open.negotiate(&open, 7) };
        for message in [Message::Open(open), Message::Keepalive] {
            peer.socket.write_all(&message.to_octets())?;
        }
        // The End-of-RIB marker says that the session is up.
        while !matches!(peer.next()?, Message::Update(_)) {}
        Ok(peer)
    }

    fn next(&mut self) -> Result<Message> {
        loop {
            match Message::take(&mut self.buffer) {
                Ok(Some(Message::Notification(why))) | Err(why) => {
                    bail!("the session ended: {why}")
                }
                Ok(Some(message)) => return Ok(message),
                Ok(None) => {}
            }
            let mut chunk = [0; 1 << 16];
            let length = self.socket.read(&mut chunk)?;
            ensure!(length > 0, "the session ended");
            self.buffer.extend_from_slice(&chunk[..length]);
        }
    }

    /// Takes this many routes, and returns the label or SID of each sample.
    fn receive(&mut self, mut routes: u32) -> Result<Vec<(u32, Key)>> {
        let mut samples = Vec::new();
        while routes > 0 {
            let Message::Update(body) = self.next()? else { continue };
            let update = Update::decode(&body, &self.format).map_err(|why| anyhow!("{why}"))?;
            for Announced { attributes, routes: announced, .. } in update.announced {
                routes = routes.saturating_sub(announced.len() as u32);
                samples.extend(announced.iter().filter_map(|route| sample(route, &attributes)));
            }
        }
        Ok(samples)
    }
}

fn sample(route: &Reach, attributes: &Attributes) -> Option<(u32, Key)> {
    let IpAddr::V4(address) = route.nlri.prefix()?.addr() else { return None };
    let number = Some(address.to_bits() >> 8).filter(|number| number % SAMPLE == 0)?;
    let field = *route.labels.first()?;
    let key = match attributes.prefix_sid.sid(PrefixSid::L3_SERVICE) {
        Some(sid) => Key::Sid(sid.whole(Some(field), 20)?.into()),
        None => Key::Label { table: None, label: field.label() },
    };
    Some((number, key))
}
