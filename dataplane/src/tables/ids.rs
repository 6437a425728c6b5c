//! The numbers by which workers know things that users know by name.

macro_rules! ids {
    ($($(#[$meta:meta])* $name:ident($type:ty, $bits:literal),)+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, zerocopy::FromZeros)]
        pub struct $name(pub(crate) $type);

        impl $name {
            /// How many there can be.
            pub const COUNT: usize = 1 << $bits;
            /// The last in order.
            pub const MAX: Self = Self((Self::COUNT - 1) as $type);

            /// Its place in arrays.
            #[inline(always)]
            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl Id for $name {
            const KIND: Kind = Kind::$name;

            fn from_index(index: usize) -> Self {
                Self(index as $type)
            }

            fn to_index(self) -> usize {
                self.index()
            }
        }
    )+

        /// The kinds of number.
        #[derive(Clone, Copy, Debug)]
        #[allow(missing_docs, clippy::enum_variant_names)]
        pub enum Kind { $($name,)+ }

        impl Kind {
            /// Each kind, with how many there can be.
            pub(super) const ALL: &[(Self, usize)] = &[$((Self::$name, $name::COUNT)),+];
        }
    };
}

/// A kind of number that the [`Writer`](super::Writer) hands out. It never hands out 0.
pub trait Id: Copy {
    /// Which kind.
    const KIND: Kind;

    /// The number with this place in arrays.
    fn from_index(index: usize) -> Self;

    /// Its place in arrays.
    fn to_index(self) -> usize;
}

ids! {
    /// An action that entries share.
    ActionId(u32, 22),
    /// A bridge.
    BridgeId(u16, 16),
    /// A port or a VLAN on one.
    InterfaceId(u16, 16),
    /// A label table.
    LabelTableId(u8, 8),
    /// A circuit or a remote of a bridge, against which addresses are learnt.
    MemberId(u32, 19),
    /// A policy's counter.
    PolicyId(u32, 20),
    /// A SID's counter.
    SidId(u32, 20),
    /// A routing table.
    VrfId(u16, 16),
}

impl VrfId {
    /// The main table.
    pub const MAIN: Self = Self(0);
}

impl MemberId {
    /// Stands in an address's entry that was not learnt, and that learning may override.
    pub const NONE: Self = Self(0);
    /// Stands in one that never moves. It is past every real member.
    pub const PINNED: Self = Self(Self::COUNT as u32);
}

impl LabelTableId {
    /// The main label table.
    pub const MAIN: Self = Self(0);
}

/// A port: its position among the devices that the router was started with.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, zerocopy::FromZeros,
)]
pub struct PortId(pub u16);
