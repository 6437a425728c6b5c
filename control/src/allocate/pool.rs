//! The ranges that labels and SIDs are allocated from.

use std::fmt::{self, Display};
use std::net::Ipv6Addr;

use seam_config::{Key, Label, LabelRange, Locator};

/// How many scattered places a search tries before it goes through the rest in order.
const SCATTERED_TRIES: u128 = 64;
/// As many functions as a label field can tell apart, so that routes share their SID TLV.
const MOST_FUNCTIONS: u128 = 1 << 20;

/// One of our labels or SIDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Local {
    /// A label of the main table.
    Label(Label),
    /// A SID.
    Sid(Ipv6Addr),
}

impl Local {
    /// The key of its entry.
    pub fn key(self) -> Key {
        match self {
            Self::Label(label) => Key::Label { table: None, label },
            Self::Sid(sid) => Key::Sid(sid.into()),
        }
    }

    /// Its value. No SID is as low as a label.
    pub(super) fn to_bits(self) -> u128 {
        match self {
            Self::Label(label) => label.get().into(),
            Self::Sid(sid) => sid.to_bits(),
        }
    }

    pub(super) fn from_bits(bits: u128) -> Self {
        let label = bits.try_into().ok().and_then(Label::new);
        label.map_or(Self::Sid(bits.into()), Self::Label)
    }
}

impl Display for Local {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Label(label) => label.fmt(f),
            Self::Sid(sid) => sid.fmt(f),
        }
    }
}

/// Evenly spaced labels or SIDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pool {
    first: u128,
    size: u32,
    /// The bits to the right of a SID's function.
    shift: u32,
}

impl Pool {
    /// A range of labels.
    pub fn labels(LabelRange { first, last }: LabelRange) -> Self {
        Self { first: first.get().into(), size: last.get() - first.get() + 1, shift: 0 }
    }

    /// A locator's functions. The lowest are left for static SIDs. Compressed ones come from the
    /// top eighth, since the values below stand for nodes (RFC 9800 section 5.2).
    pub fn functions(locator: &Locator) -> Self {
        let bits = locator.function_bits.get();
        let (count, shift) = (1_u128 << bits, 128 - u32::from(locator.prefix.prefix_len()) - bits);
        let (lowest, end) = match (locator.csid && bits >= 3, bits > 8) {
            (true, _) => (count / 8 * 7, count.min(count / 8 * 7 + MOST_FUNCTIONS)),
            (false, true) => (0x100, count.min(MOST_FUNCTIONS)),
            (false, false) => (1, count),
        };
        let first = locator.prefix.network().to_bits() | lowest << shift;
        Self { first, size: (end - lowest) as u32, shift }
    }

    /// Whether `local` is one of its own.
    pub fn contains(self, local: Local) -> bool {
        let index = local.to_bits().wrapping_sub(self.first) >> self.shift;
        index < self.size.into() && self.at(index) == local
    }

    /// Every member, in an order that depends only on `seed`.
    pub(super) fn search(self, seed: u128) -> impl Iterator<Item = Local> {
        let (start, stride) = (seed >> 64, u128::from(seed as u64));
        let scattered = (0..SCATTERED_TRIES).map(move |step| step * stride);
        let offsets = scattered.chain(0..self.size.into());
        offsets.map(move |offset| self.at((start + offset) % u128::from(self.size)))
    }

    fn at(self, index: u128) -> Local {
        Local::from_bits(self.first + (index << self.shift))
    }
}

impl Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, last) = (self.at(0), self.at((self.size - 1).into()));
        let kind = if matches!(first, Local::Label(_)) { "labels" } else { "SIDs" };
        write!(f, "the pool of {kind} from {first} to {last}")
    }
}
