//! Import and export filters.

use std::fmt::{self, Display};
use std::str::FromStr;

use ipnet::IpNet;
use serde_json::{Value, json};

use super::Community;
use crate::setting::expected;
use crate::{At, Setting};

written_as_text! {
    PrefixRange => "a prefix with optional lengths, such as \"10.0.0.0/8 ge 24 le 32\"",
}

/// Which routes pass.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Filter {
    /// Every route.
    All,
    /// No route.
    None,
    /// The first rule that matches decides; a route that matches none is rejected.
    Rules(Vec<Rule>),
}

impl Filter {
    /// Whether a route passes. One with no prefix matches only rules that list none.
    pub fn accepts(&self, prefix: Option<IpNet>, communities: &[Community]) -> bool {
        match self {
            Self::All => true,
            Self::None => false,
            Self::Rules(rules) => {
                let rule = rules.iter().find(|rule| rule.matches(prefix, communities));
                rule.is_some_and(|rule| rule.action == Action::Accept)
            }
        }
    }
}

impl Setting for Filter {
    fn decode(value: &Value, at: At<'_>) -> Option<Self> {
        match value {
            Value::Array(_) => Vec::decode(value, at).map(Self::Rules),
            _ if value == "all" => Some(Self::All),
            _ if value == "none" => Some(Self::None),
            _ => expected("\"all\", \"none\" or a list of rules", value, at),
        }
    }

    fn encode(&self) -> Value {
        match self {
            Self::All => "all".into(),
            Self::None => "none".into(),
            Self::Rules(rules) => rules.encode(),
        }
    }

    fn schema() -> Value {
        json!({ "anyOf": [{ "enum": ["all", "none"] }, Vec::<Rule>::schema()] })
    }
}

keywords! {
    /// What a rule does with the routes that it matches.
    pub enum Action {
        /// Let them pass.
        Accept = "accept",
        /// Stop them.
        Reject = "reject",
    }
}

section! {
    /// Matches the routes that meet every key it has.
    pub struct Rule {
        /// The route's prefix is in one of these ranges.
        prefixes: Vec<PrefixRange>,
        /// The route has one of these communities.
        communities: Vec<Community>,
        /// What happens to it.
        action: Action = Action::Accept,
    }
}

impl Rule {
    fn matches(&self, prefix: Option<IpNet>, communities: &[Community]) -> bool {
        let in_range = |prefix| self.prefixes.iter().any(|range| range.contains(prefix));
        (self.prefixes.is_empty() || prefix.is_some_and(in_range))
            && (self.communities.is_empty()
                || self.communities.iter().any(|wanted| communities.contains(wanted)))
    }
}

/// The prefixes inside one, between two lengths. With neither `ge` nor `le`, only itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrefixRange {
    within: IpNet,
    ge: Option<u8>,
    le: Option<u8>,
}

impl PrefixRange {
    fn lengths(self) -> std::ops::RangeInclusive<u8> {
        let own = self.within.prefix_len();
        let longest = if self.ge.is_some() { self.within.max_prefix_len() } else { own };
        self.ge.unwrap_or(own)..=self.le.unwrap_or(longest)
    }

    fn contains(self, prefix: IpNet) -> bool {
        self.within.contains(&prefix) && self.lengths().contains(&prefix.prefix_len())
    }
}

impl FromStr for PrefixRange {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let words: Vec<_> = text.split_whitespace().collect();
        let (within, ge, le) = match words[..] {
            [within] => (within, None, None),
            [within, "ge", ge] => (within, Some(ge), None),
            [within, "le", le] => (within, None, Some(le)),
            [within, "ge", ge, "le", le] => (within, Some(ge), Some(le)),
            _ => return Err(()),
        };
        let within: IpNet = within.parse().map_err(drop)?;
        let length = |text: Option<&str>| text.map(str::parse).transpose().map_err(drop);
        let range = Self { within, ge: length(ge)?, le: length(le)? };
        let (shortest, longest) = range.lengths().into_inner();
        let is_ordered = [within.prefix_len(), shortest, longest, within.max_prefix_len()];
        (is_ordered.is_sorted() && within == within.trunc()).then_some(range).ok_or(())
    }
}

impl Display for PrefixRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.within.fmt(f)?;
        self.ge.iter().try_for_each(|length| write!(f, " ge {length}"))?;
        self.le.iter().try_for_each(|length| write!(f, " le {length}"))
    }
}
