//! Every reason for which a packet is dropped.

use std::fmt;

macro_rules! reasons {
    ($($variant:ident $name:literal $meaning:literal,)+) => {
        /// Why a packet was dropped. Each reason has a counter.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
        pub enum Reason {
            $(#[doc = $meaning] #[serde(rename = $name)] $variant,)+
        }

        impl Reason {
            /// Every reason, in the order of their discriminants.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// Its name in metrics and commands.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)+ }
            }

            /// What it means.
            pub const fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)+ }
            }
        }
    };
}

reasons! {
    Truncated "truncated" "The frame ends before its headers say that it does",
    Oversize "oversize" "The frame is longer than the largest MTU allows",
    OtherMac "other_mac" "The frame is for another station",
    UnknownVlan "unknown_vlan" "No interface has this VLAN",
    UnknownEthertype "unknown_ethertype" "The frame is not IP, MPLS or ARP, and no host takes it",
    Untrusted "untrusted" "MPLS, MPLS-over-UDP or a packet to a SID came from outside the domain",
    BadIpHeader "bad_ip_header" "The IP header has a wrong version or length",
    BadChecksum "bad_checksum" "A checksum is wrong, or is missing where it is required",
    Martian "martian" "The source or destination address cannot be forwarded",
    NoRoute "no_route" "No route matches the destination",
    UnknownLabel "unknown_label" "The top label has no entry",
    ReservedLabel "reserved_label" "The top label is reserved, or an entropy label is missing",
    UnknownSid "unknown_sid" "The destination is in our locator but is no SID",
    Discarded "discarded" "The entry says to drop",
    Unresolved "unresolved" "No path of the entry resolves",
    TtlExpired "ttl_expired" "The TTL or hop limit ran out",
    TooBig "too_big" "The packet does not fit the MTU and cannot be fragmented",
    BadSrh "bad_srh" "The routing header contradicts itself or is of an unknown type",
    BadOption "bad_option" "An extension header is out of place, or has an option that we must know",
    SegmentsLeft "segments_left" "Segments are left at a SID or address that must be the last",
    WrongPayload "wrong_payload" "The SID or label does not take this kind of payload",
    ChannelMessage "channel_message" "A pseudowire carries an OAM message, and no customer's frame",
    SplitHorizon "split_horizon" "The frame has nowhere to go but the side that it came from",
    NotForwarder "not_forwarder" "Another gateway is the designated forwarder, and floods the frame",
    Fragment "fragment" "A fragment of a tunnel packet; Seam does not reassemble",
    Congested "congestion_not_ect" "The outer header is marked CE and the payload cannot be",
    UnknownTunnel "unknown_tunnel" "MPLS-over-UDP came from a source that may not send it",
    TunnelDown "tunnel_down" "The protected tunnel has no session",
    BadRecord "bad_dtls_record" "A DTLS record is forged, replayed or of no session",
    TooManyLookups "too_many_lookups" "The packet keeps being looked up again",
    NoNeighbor "no_neighbor" "The next hop did not answer, or too much was waiting for it",
    BadNeighborMessage "bad_neighbor_message" "An ARP or ND message is not valid",
    NoListener "no_listener" "The packet is for this router, and nothing here takes it",
    Policed "policed" "Too much traffic of this class is for the control thread",
    NoBuffer "no_buffer" "The mbuf pool is empty",
    HandoffFull "handoff_full" "The ring to another thread is full",
    TxQueueFull "tx_queue_full" "The transmit queue is full",
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
