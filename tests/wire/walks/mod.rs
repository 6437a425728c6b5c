//! The packet walks of the specifications. Seam plays every router, and the border routers run
//! the files in `config/examples`.

mod rfc8663;
mod rfc9723;
mod service;
mod transport;

use crate::lab::{Packet, Replay};

/// Packets on their way along a line of routers.
struct Walk {
    packets: Vec<Packet>,
    arrive_on: &'static str,
}

impl Walk {
    fn new(arrive_on: &'static str, packets: impl Into<Vec<Packet>>) -> Self {
        Self { packets: packets.into(), arrive_on }
    }

    /// The next router must send exactly these packets on an interface.
    #[track_caller]
    fn hop(self, mut router: Replay, leave_by: &str, packets: impl Into<Vec<Packet>>) -> Self {
        let packets = packets.into();
        for packet in &self.packets {
            router.receive(self.arrive_on, packet);
        }
        for packet in &packets {
            router.sends(leave_by, packet);
        }
        router.check();
        Self { packets, arrive_on: if leave_by == "east" { "west" } else { "east" } }
    }
}

fn example(name: &str) -> Replay {
    Replay::new(&seam_testkit::example(name))
}
