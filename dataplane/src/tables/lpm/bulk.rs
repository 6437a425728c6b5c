//! Many lookups at once.
//!
//! Each pass takes them one step on. Its loop is short and has no branch that depends on what it
//! reads, so the cache misses of a large table overlap, whatever shape the table has.
//!
//! The CPU drops prefetches that come faster than memory answers. So twigs, which take a while to
//! search, are prefetched one at a time, and leaves are loaded for real by a pass of their own.

use std::mem::take;

use super::vector::top_bits;
use super::{Address, Leaf, Link, Trie};
use crate::places::Places;
use crate::tables::zeroed::prefetch;
use crate::tables::{Target, VrfId};

/// The most lookups that are done together.
pub const LOOKUPS: usize = Places::MOST;

/// For fewer than this, starting the passes costs more than they save.
const FEW: usize = 10;

/// How many twigs are being prefetched while one is searched: about as many lines as the CPU keeps
/// track of.
const AHEAD: usize = 16;

/// Leaves that take fewer bytes than this stay in the cache, so touching them gains nothing.
const CACHED: usize = 256 << 10;

impl<A: Address> Trie<A> {
    /// Does a [`lookup`](Self::lookup) for each of up to [`LOOKUPS`] addresses, in its table.
    #[inline(always)]
    pub fn look_up_all(
        &self,
        vrfs: &[VrfId; LOOKUPS],
        addresses: &[A],
        targets: &mut [Target; LOOKUPS],
    ) {
        let (addresses, removals) = (&addresses[..addresses.len().min(LOOKUPS)], self.removals());
        let Places(all) = Places::first(addresses.len());
        if addresses.len() < FEW {
            return self.look_up_singly(all, vrfs, addresses, targets);
        }
        let links = &mut [Link::NONE; LOOKUPS];
        let mut lookups = Lookups { trie: self, addresses, all, links, targets };
        lookups.start(vrfs);
        let nodes = lookups.descend_abreast();
        let twigs = lookups.descend_rest(nodes);
        lookups.answer(twigs);
        let misses = all & places(lookups.targets, |target| target == Target::NONE);
        if misses != 0 {
            lookups.climb(Places(misses));
            if self.removals() != removals {
                self.look_up_singly(misses, vrfs, addresses, targets);
            }
        }
    }

    /// Looks up those in `places` without passes.
    #[inline(never)]
    fn look_up_singly(
        &self,
        places: u64,
        vrfs: &[VrfId; LOOKUPS],
        addresses: &[A],
        targets: &mut [Target; LOOKUPS],
    ) {
        let mut links = [Link::NONE; LOOKUPS];
        for place in Places(places) {
            links[place] = self.descend(vrfs[place], &addresses[place]);
        }
        for place in Places(places) {
            targets[place] = self.finish(links[place], vrfs[place], &addresses[place]);
        }
    }
}

/// Lookups under way. Sets of their places are words, with a bit for each.
struct Lookups<'a, A: Address> {
    trie: &'a Trie<A>,
    /// At least [`FEW`].
    addresses: &'a [A],
    /// The places that have an address.
    all: u64,
    /// Where each has got to; none in the other places.
    links: &'a mut [Link; LOOKUPS],
    targets: &'a mut [Target; LOOKUPS],
}

/// The places that have ended on twigs.
struct Twigs {
    all: u64,
    /// Those that have not been prefetched yet.
    unfetched: Places,
}

impl<A: Address> Lookups<'_, A> {
    /// Reads the roots. In one VRF, nodes that all the addresses leave alike are passed just once.
    #[inline(always)]
    fn start(&mut self, vrfs: &[VrfId; LOOKUPS]) {
        let (trie, first) = (self.trie, &self.addresses[0]);
        if self.all & places(vrfs, |vrf| vrf != vrfs[0]) != 0 {
            let (roots, links) = (&*trie.roots, &mut self.links[..self.addresses.len()]);
            for (link, vrf) in links.iter_mut().zip(vrfs) {
                *link = Link::read(&roots[vrf.index()]);
            }
            return;
        }
        let (mut top, differences) =
            (Link::read(trie.root(vrfs[0])), first.differences(self.addresses));
        while top.is_node() && differences.byte(top.position()) == 0 {
            top = Link::read(trie.slot(top, first));
        }
        if top.is_node() {
            let (node, position) = (trie.node(top), top.position());
            self.each(|address, link, _| {
                *link = Link::read(&node[address.byte(position) as usize])
            });
        } else {
            self.links[..self.addresses.len()].fill(top);
        }
    }

    /// Descends for as long as all are on nodes, and returns those that then still are.
    ///
    /// Those that are behind catch up first, so that all meet the large, uncached levels together.
    #[inline(always)]
    fn descend_abreast(&mut self) -> u64 {
        let slots = self.trie.nodes.as_flattened();
        loop {
            let nodes = places(self.links, Link::is_node);
            if nodes != self.all {
                return nodes;
            }
            let position = self.links[0].position();
            if nodes & places(self.links, |link| link.position() != position) == 0 {
                self.each(|address, link, _| {
                    *link = Link::read(&slots[link.slot(address.byte(position))])
                });
            } else {
                let links = &self.links[..self.addresses.len()];
                let last = links.iter().fold(0, |last, link| last.max(link.position() as u32));
                self.step(nodes & places(self.links, |link| (link.position() as u32) < last));
            }
        }
    }

    /// Descends from the `nodes` that are left, while the first [`AHEAD`] twigs load.
    #[inline(always)]
    fn descend_rest(&mut self, mut nodes: u64) -> Twigs {
        loop {
            let all = places(self.links, Link::is_twig);
            let mut unfetched = Places(all);
            for place in unfetched.by_ref().take(AHEAD) {
                self.trie.twig(self.links[place]).prefetch();
            }
            if nodes == 0 {
                return Twigs { all, unfetched };
            }
            self.step(nodes);
            nodes = places(self.links, Link::is_node);
        }
    }

    /// Takes those on `nodes` one level down.
    #[inline(always)]
    fn step(&mut self, nodes: u64) {
        let slots = self.trie.nodes.as_flattened();
        for place in Places(nodes) {
            let link = &mut self.links[place];
            *link = Link::read(&slots[link.slot(self.addresses[place].byte(link.position()))]);
        }
    }

    /// Asks the leaf or twig that each has ended on. Where most are leaves, it costs less to ask
    /// a leaf in every place than to pick them out.
    #[inline(always)]
    fn answer(&mut self, twigs: Twigs) {
        let (trie, leaves) = (self.trie, Places(self.all & !twigs.all));
        if twigs.all == 0 || leaves.len() > self.addresses.len() / 2 {
            let mut only_leaves = *self.links;
            Places(twigs.all).for_each(|place| only_leaves[place] = Link::NONE);
            Lookups { links: &mut only_leaves, targets: self.targets, ..*self }
                .answer_from_leaves();
            self.answer_from_twigs(twigs);
        } else {
            leaves.clone().for_each(|place| prefetch(trie.leaf(self.links[place])));
            self.answer_from_twigs(twigs);
            for place in leaves {
                self.targets[place] = trie.leaf(self.links[place]).answer(&self.addresses[place]);
            }
        }
    }

    #[inline(always)]
    fn answer_from_leaves(&mut self) {
        let leaves = &*self.trie.leaves;
        let highest = self.links.iter().fold(0, |bits, link| bits | link.index());
        if highest as usize >= CACHED / size_of::<Leaf<A>>() {
            self.each(|_, link, _| leaves[link.index() as usize].touch());
        }
        #[allow(unsafe_code)]
        // SAFETY: each link was read from a slot during this borrow of the trie. Its leaf was filled
        // before that, and is not reused until the borrow is over, as `Tables` promises.
        self.each(|address, link, target| unsafe {
            *target = leaves[link.index() as usize].settled_answer(address)
        });
    }

    #[inline(always)]
    fn answer_from_twigs(&mut self, Twigs { all, mut unfetched }: Twigs) {
        let twigs = &*self.trie.twigs;
        for place in Places(all) {
            if let Some(later) = unfetched.next() {
                twigs[self.links[later].index() as usize].prefetch();
            }
            let (link, address) = (self.links[place], &self.addresses[place]);
            self.targets[place] = twigs[link.index() as usize].answer(link.position(), address);
        }
    }

    /// Follows the covers of those that have found no match.
    #[inline(always)]
    fn climb(&mut self, mut misses: Places) {
        while !misses.is_empty() {
            for place in misses.clone() {
                self.links[place] = self.trie.head(self.links[place]).cover();
                prefetch(self.trie.leaf(self.links[place]));
            }
            for place in take(&mut misses) {
                let link = self.links[place];
                let target = self.trie.leaf(link).answer(&self.addresses[place]);
                self.targets[place] = target;
                misses.insert_if(place, (target == Target::NONE) & (link != Link::NONE));
            }
        }
    }

    /// Visits all of them, eight to a turn of the loop.
    #[inline(always)]
    fn each(&mut self, visit: impl Fn(&A, &mut Link, &mut Target)) {
        let (eights, rest) = self.addresses.as_chunks::<8>();
        let (links, targets) = (self.links.as_chunks_mut::<8>(), self.targets.as_chunks_mut::<8>());
        for ((addresses, links), targets) in eights.iter().zip(links.0).zip(targets.0) {
            for place in 0..8 {
                visit(&addresses[place], &mut links[place], &mut targets[place]);
            }
        }
        for (place, address) in (eights.len() * 8..LOOKUPS).zip(rest) {
            visit(address, &mut self.links[place], &mut self.targets[place]);
        }
    }
}

/// A bit for each of the `items` that is `wanted`.
#[inline(always)]
fn places<T: Copy>(items: &[T; LOOKUPS], wanted: impl Fn(T) -> bool) -> u64 {
    let mut flags = [0; LOOKUPS];
    for (flag, item) in flags.iter_mut().zip(items) {
        *flag = if wanted(*item) { u8::MAX } else { 0 };
    }
    flags.as_chunks().0.iter().rfold(0, |bits, sixteen| bits << 16 | top_bits(*sixteen))
}
