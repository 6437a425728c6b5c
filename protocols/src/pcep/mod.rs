//! A stateful PCEP client for SR policies: [`wire`] has the messages, `session` the connections,
//! and [`Client`] the paths.
//!
//! Sessions are tokio tasks that connect, decode and keep their own timers. The client is plain
//! state: one thread gives it the sessions' [`Event`]s and a [`Headend`] to put paths into.

mod client;
mod session;
pub mod wire;

pub use client::{Client, Headend, PeerCounters, PeerState, Refusal, SessionState};
pub use session::Event;
