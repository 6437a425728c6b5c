//! Rate limits, and the clock that they run on.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// The time since the router started.
#[derive(Clone, Debug)]
pub enum Clock {
    /// It passes by itself.
    Real(Instant),
    /// It is set from outside, in nanoseconds: a replay follows its captures' timestamps.
    Driven(Arc<AtomicU64>),
}

impl Clock {
    /// The time now.
    pub fn now(&self) -> Duration {
        match self {
            Self::Real(start) => start.elapsed(),
            Self::Driven(nanoseconds) => Duration::from_nanos(nanoseconds.load(Relaxed)),
        }
    }
}

/// A token bucket that holds a fifth of a second's worth, and at least one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Policer {
    /// When the bucket will be full again.
    full_at: Duration,
}

impl Policer {
    const BURST: Duration = Duration::from_millis(200);

    /// Takes a token, if there is one, from a bucket that gains `rate` of them a second.
    pub fn admit(&mut self, now: Duration, rate: u32) -> bool {
        let Some(interval) = Duration::from_secs(1).checked_div(rate) else { return false };
        let is_admitted = self.full_at < now + Self::BURST;
        if is_admitted {
            self.full_at = self.full_at.max(now) + interval;
        }
        is_admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn admits_a_burst_and_then_the_rate() {
        let mut policer = Policer::default();
        let mut admitted =
            |at| (0..1000).filter(|_| policer.admit(Duration::from_millis(at), 1000)).count();
        assert_eq!([admitted(0), admitted(0), admitted(50), admitted(9000)], [200, 0, 50, 200]);
    }
}
