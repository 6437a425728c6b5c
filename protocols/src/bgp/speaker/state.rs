//! What operators are shown of a peer.

use std::net::Ipv4Addr;

use seam_config::bgp::Dataplane;
use serde::Serialize;

use super::peer::Peer;

/// The states of RFC 4271 section 8.2.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SessionState {
    /// No connection is made or accepted.
    Idle,
    /// Waiting for the peer to connect, or for the next attempt.
    Active,
    /// Connecting.
    Connect,
    /// Waiting for its OPEN.
    OpenSent,
    /// Waiting for its KEEPALIVE.
    OpenConfirm,
    /// Exchanging routes.
    Established,
}

/// What has happened since a peer was configured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PeerCounters {
    /// Sessions that were established.
    pub established: u64,
    /// UPDATEs received.
    pub updates: u64,
    /// Those that were malformed, and treated as withdrawals (RFC 7606).
    pub treated_as_withdraw: u64,
    /// Malformed attributes that were discarded.
    pub attributes_discarded: u64,
    /// Routes that had been through us already.
    pub looped: u64,
}

/// A peer and its session.
#[derive(Clone, Debug)]
pub struct PeerState {
    /// Its address.
    pub address: String,
    /// Its autonomous system.
    pub asn: u32,
    /// Its side of the border.
    pub dataplane: Option<Dataplane>,
    /// How far its session has come.
    pub state: SessionState,
    /// For how many seconds it has been established.
    pub uptime: Option<u64>,
    /// Its BGP identifier.
    pub router_id: Option<Ipv4Addr>,
    /// The families that we both speak.
    pub families: Vec<String>,
    /// How many of its routes we hold, filtered ones included.
    pub received: usize,
    /// How many of ours it holds.
    pub advertised: usize,
    /// How many destinations it has yet to be told of.
    pub queued: usize,
    /// Its routes are being kept while it restarts.
    pub restarting: bool,
    /// Why its last connection ended.
    pub last_error: Option<String>,
    /// What has happened so far.
    pub counters: PeerCounters,
}

impl Peer {
    pub(super) fn state(&self) -> PeerState {
        let session = self.session.as_ref();
        let furthest = self.attempts.iter().map(|attempt| attempt.state).max();
        let families = session.iter().flat_map(|session| &session.output.format.families);
        PeerState {
            address: self.address.to_string(),
            asn: self.policy.settings.asn,
            dataplane: self.policy.settings.dataplane,
            state: match session {
                Some(_) => SessionState::Established,
                None if self.is_idle() => SessionState::Idle,
                None => furthest.unwrap_or(SessionState::Active),
            },
            uptime: session.map(|session| session.since.elapsed().as_secs()),
            router_id: session.map(|session| session.theirs.router_id),
            families: families.map(ToString::to_string).collect(),
            received: self.received,
            advertised: session.map_or(0, |session| session.output.advertised),
            queued: session.map_or(0, |session| session.output.queue.len()),
            restarting: self.stale_until.is_some(),
            last_error: self.last_error.clone(),
            counters: self.counters,
        }
    }
}
