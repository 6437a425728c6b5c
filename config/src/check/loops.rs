//! Finds entries and policies whose resolution leads back to themselves.

use std::cell::OnceCell;
use std::fmt::{self, Display};
use std::net::IpAddr;

use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Config, Entry, Key, KeyPath, Name, Path, Report};

/// Something that a path can resolve through.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node<'a> {
    Entry(&'a Key),
    Policy(&'a Name),
}

impl Node<'_> {
    fn path(self) -> KeyPath {
        match self {
            Self::Entry(key) => key.path(),
            Self::Policy(name) => ["policies", name].into_iter().collect(),
        }
    }
}

impl Display for Node<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path().fmt(f)
    }
}

/// A depth-first search that remembers what it has cleared.
pub(super) struct Loops<'a> {
    config: &'a Config,
    report: &'a Report,
    trail: Vec<Node<'a>>,
    cleared: FxHashSet<Node<'a>>,
    routes: FxHashMap<(Option<Name>, IpNet), Option<&'a Key>>,
    /// Indexes of the settings, which a million entries cannot each search.
    colors: OnceCell<FxHashMap<(u32, IpAddr), &'a Name>>,
    subnets: OnceCell<FxHashSet<(&'a Option<Name>, IpNet)>>,
}

impl<'a> Loops<'a> {
    /// The search goes no deeper than this; nor does the resolver.
    const DEEPEST: usize = 32;

    pub fn new(config: &'a Config, report: &'a Report) -> Self {
        let (cleared, routes, colors, subnets) = Default::default();
        Self { config, report, trail: Vec::new(), cleared, routes, colors, subnets }
    }

    pub fn check(&mut self, key: &'a Key, entry: &'a Entry) {
        let node = Node::Entry(key);
        if !self.cleared.contains(&node) {
            self.descend(node, &entry.paths);
        }
    }

    pub fn check_policies(&mut self) {
        for name in self.config.settings().policies.keys() {
            self.visit(Node::Policy(name));
        }
    }

    /// Checks the route that takes over from one that was removed.
    pub fn check_uncovered(&mut self, vrf: &Option<Name>, prefix: IpNet) {
        if let Some(key) = self.covering_route(vrf, prefix) {
            self.visit(Node::Entry(key));
        }
    }

    fn visit(&mut self, node: Node<'a>) {
        if let Some(start) = self.trail.iter().position(|step| *step == node) {
            let chain = self.trail[start..].iter().chain([&node]).map(Node::to_string);
            let chain = chain.collect::<Vec<_>>().join(" -> ");
            self.report.at(&|| node.path()).error(format_args!("resolution loop: {chain}"));
        } else if self.trail.len() < Self::DEEPEST && self.cleared.insert(node) {
            match node {
                Node::Entry(key) => self.descend(node, &self.config.entries()[key].paths),
                Node::Policy(name) => {
                    self.descend(node, &self.config.settings().policies[name].paths)
                }
            }
        }
    }

    fn descend(&mut self, node: Node<'a>, paths: &'a [Path]) {
        self.trail.push(node);
        for path in paths {
            if let Some(next) = self.next(node, path) {
                self.visit(next);
            }
        }
        self.trail.pop();
    }

    /// What `path`, which belongs to `owner`, resolves through.
    fn next(&mut self, owner: Node<'a>, path: &'a Path) -> Option<Node<'a>> {
        let settings = self.config.settings();
        if let Some(name) = &path.policy {
            return settings.policies.get_key_value(name).map(|(name, _)| Node::Policy(name));
        }
        if let Some(name) = path.color.zip(path.via).and_then(|identity| self.colored(identity)) {
            return Some(Node::Policy(name));
        }
        let route = match owner {
            Node::Entry(Key::Route { vrf, prefix }) => Some((vrf, *prefix)),
            _ => None,
        };
        let tunnel = path.tunnel.as_ref().and_then(|name| settings.tunnels.get(name));
        let outer = path.segments.first().map(|sid| IpAddr::V6(*sid)).or(tunnel.map(|t| t.remote));
        let top_label = path.pushed_labels().next();
        let key = match (path.via.or(outer), top_label) {
            _ if path.interface.is_some() => None,
            (Some(address), _) => {
                let is_bare = outer.is_none() && top_label.is_none();
                let vrf = route.filter(|_| is_bare).map_or(&None, |(vrf, _)| vrf);
                self.next_hop_route(vrf, address)
            }
            (None, Some(label)) => self.entry(&Key::Label { table: None, label }),
            (None, None) => self.covering_route(&Some(path.vrf.clone()?), route?.1),
        };
        key.map(Node::Entry)
    }

    fn next_hop_route(&mut self, vrf: &Option<Name>, address: IpAddr) -> Option<&'a Key> {
        let key = self.covering_route(vrf, address.into())?;
        // A protocol may yet bring a more specific route.
        let may_be_covered = self.config.settings().learns_routes()
            && matches!(key, Key::Route { prefix, .. } if *prefix != address.into());
        (!may_be_covered).then_some(key)
    }

    /// The longest configured route that covers `prefix`, unless `prefix` is on a link.
    fn covering_route(&mut self, vrf: &Option<Name>, prefix: IpNet) -> Option<&'a Key> {
        if let Some(known) = self.routes.get(&(vrf.clone(), prefix)) {
            return *known;
        }
        let is_on_link = self.is_on_link(vrf, prefix);
        let mut covers = std::iter::successors((!is_on_link).then_some(prefix), IpNet::supernet);
        let found = covers.find_map(|prefix| self.entry(&Key::Route { vrf: vrf.clone(), prefix }));
        self.routes.insert((vrf.clone(), prefix), found);
        found
    }

    fn colored(&self, identity: (u32, IpAddr)) -> Option<&'a Name> {
        let policies = self.config.settings().policies.iter();
        let named =
            policies.filter_map(|(name, each)| Some((each.color.zip(each.endpoint)?, name)));
        self.colors.get_or_init(|| named.collect()).get(&identity).copied()
    }

    fn is_on_link(&self, vrf: &Option<Name>, prefix: IpNet) -> bool {
        let interfaces = self.config.settings().interfaces.values();
        let subnets =
            interfaces.flat_map(|each| each.addresses.iter().map(|net| (&each.vrf, net.trunc())));
        let subnets = self.subnets.get_or_init(|| subnets.collect());
        std::iter::successors(Some(prefix), IpNet::supernet)
            .any(|net| subnets.contains(&(vrf, net)))
    }

    fn entry(&self, key: &Key) -> Option<&'a Key> {
        self.config.entries().get_key_value(key).map(|(key, _)| key)
    }
}
