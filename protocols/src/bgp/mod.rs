//! A BGP-4 speaker: [`wire`] has the messages, `session` the connections, and [`Speaker`] the
//! routes.
//!
//! Connections are tokio tasks that decode, keep their own timers and report to the speaker. The
//! speaker is plain state, driven by one thread in rounds:
//!
//! 1. [`Speaker::handle`] takes what the connections have reported.
//! 2. [`Speaker::decide`] ranks the routes of each destination that changed. The caller says which
//!    of them resolve, installs the winners, and binds labels or SIDs to [`Speaker::offers`].
//! 3. [`Speaker::send`] tells each peer as much as it has room for.
//!
//! An address family needs a [`wire::Family`], a variant of [`wire::Nlri`] with its reader and
//! writer, and a caller that knows what its routes mean.

mod session;
mod speaker;
pub mod wire;

pub use session::{Event, Inbox};
pub use speaker::{
    Binding, Destination, DestinationId, Neighbor, Offer, PeerCounters, PeerState, Route,
    SessionState, Source, Speaker, Standing, rank,
};
