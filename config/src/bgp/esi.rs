//! The name of an Ethernet segment.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

written_as_text! {
    Esi => "ten octets, such as \"00:11:22:33:44:55:66:77:88:99\"",
}

/// An Ethernet segment identifier (RFC 7432 section 5).
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Esi(pub [u8; 10]);

impl Esi {
    /// Whether it stands for no segment: a site that has only one PE.
    pub fn is_zero(self) -> bool {
        self == Self::default()
    }
}

impl FromStr for Esi {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let octet = |digits: &str| {
            let is_pair = digits.len() == 2 && digits.bytes().all(|it| it.is_ascii_hexdigit());
            u8::from_str_radix(digits, 16).ok().filter(|_| is_pair).ok_or(())
        };
        let octets: Vec<u8> = text.split(':').map(octet).collect::<Result<_, ()>>()?;
        octets.try_into().map(Self).map_err(drop)
    }
}

impl Display for Esi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}
