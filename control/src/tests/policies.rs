//! The policy table: which candidate path is active, and who has which binding SID.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use seam_config::{Config, Flavor, Key, Label, Table};
use seam_protocols::sr_policy::{
    BindingSid, Candidate, CandidateId, Intent, Origin, Originator, PolicyKey, Segment,
    SegmentList, Sid,
};

use super::{router, seeded};
use crate::rib::{Standing, TieBreak, Unbindable};
use crate::{Rib, Router, Source};

const BASE: &str = r#"
version = 1
node.addresses = ["10.0.0.4"]
interfaces.a = { device = "a", addresses = ["10.1.0.1/24"] }
locators.main = { prefix = "fcbb:bbbb:4::/48", csid = true }
labels.100 = { out_labels = [100], via = "10.1.0.2" }
"#;

fn config(keys: &str) -> Config {
    Config::from_toml(&format!("{BASE}{keys}")).unwrap()
}

fn key(color: u32) -> PolicyKey {
    PolicyKey::Colored(Intent { color, endpoint: [10, 0, 0, 7].into() })
}

fn id(origin: Origin, asn: u32, node: u128, discriminator: u32) -> CandidateId {
    CandidateId { origin, originator: Originator { asn, node }, discriminator }
}

fn label(value: u32) -> Sid {
    Sid::Label(Label::from_low_bits(value))
}

fn candidate(preference: u32, binding: Option<Sid>) -> Candidate {
    let list =
        SegmentList { segments: vec![Segment { sid: label(100), verify: false }], weight: 1 };
    let bindings = Vec::from_iter(binding.map(|sid| BindingSid { sid, code_point: None }));
    Candidate { preference, lists: vec![list], bindings, ..Candidate::default() }
}

fn set(router: &Router, color: u32, id: CandidateId, candidate: Option<Candidate>) {
    let mut rib = router.rib();
    rib.set_candidate(&key(color), id, candidate).and(rib.commit()).unwrap();
}

/// The color of the policy that a binding SID's entry leads into.
fn holder(rib: &Rib, sid: u32) -> Option<u32> {
    let key = Key::Label { table: None, label: Label::from_low_bits(sid) };
    let name = rib.explain(&key, Source::Policy)?.entry.paths[0].policy.clone();
    Some(rib.explain_policy(&name.unwrap()).unwrap().intent.unwrap().color)
}

#[test]
fn ties_are_broken_in_the_order_of_rfc_9256_section_2_9() {
    use {Origin::*, TieBreak as By};
    // Each loses to the one before it by this rule alone.
    let ranked = [
        (201, id(Pcep, 9, 9, 1), By::Unanswered),
        (200, id(Bgp, 9, 9, 1), By::Preference),
        (200, id(Pcep, 1, 9, 1), By::Origin),
        (200, id(Pcep, 2, 1, 2), By::Originator),
        (200, id(Pcep, 2, 2, 4), By::Originator),
        (200, id(Pcep, 2, 2, 3), By::Discriminator),
    ];
    let router = router(&config("")).router;
    for (preference, id, _) in [3, 0, 5, 2, 4, 1].map(|index| ranked[index]) {
        set(&router, 1, id, Some(candidate(preference, None)));
    }
    for [(_, winner, _), (_, loser, rule)] in ranked.windows(2).map(|pair| [pair[0], pair[1]]) {
        let state = router.rib().explain_policy("color-1-to-10.0.0.7").unwrap();
        let top: Vec<_> =
            state.candidates[..2].iter().map(|it| (it.id, it.standing.clone())).collect();
        assert_eq!(top, [(winner, Standing::Active), (loser, Standing::Backup(rule))]);
        set(&router, 1, winner, None);
    }
}

#[test]
fn an_inherited_binding_sid_yields_to_another_policy() {
    let router = router(&config("")).router;
    let [first, second] = [1, 2].map(|discriminator| id(Origin::Bgp, 0, 0, discriminator));
    set(&router, 1, first, Some(candidate(100, Some(label(500)))));
    set(&router, 1, second, Some(candidate(100, None)));
    assert_eq!(router.rib().check_binding(&key(2), label(500)), Err(Unbindable::OtherPolicy));
    set(&router, 1, first, None);
    assert_eq!(holder(&router.rib(), 500), Some(1));
    set(&router, 2, first, Some(candidate(100, Some(label(500)))));
    assert_eq!(holder(&router.rib(), 500), Some(2));
    assert_eq!(router.rib().explain_policy("color-1-to-10.0.0.7").unwrap().bindings, []);
}

#[test]
fn a_binding_sid_in_a_compressed_locator_takes_an_argument() {
    let (router, sid) = (router(&config("")).router, "fcbb:bbbb:4:e001::");
    set(
        &router,
        1,
        id(Origin::Bgp, 0, 0, 1),
        Some(candidate(100, Some(Sid::Srv6(sid.parse().unwrap())))),
    );
    let key = Table::Sids.key(&format!("{sid}/64")).unwrap();
    let endpoint = router.rib().explain(&key, Source::Policy).unwrap().entry.endpoint.unwrap();
    assert_eq!((endpoint.behavior.as_str(), endpoint.flavors), ("End.BM", vec![Flavor::NextCsid]));
}

/// Configurations that rename policies, swap their colors, and take a made-up name and a label.
const CONFIGS: [&str; 5] = [
    "",
    "policies.a = { color = 1, endpoint = '10.0.0.7', paths = { out_labels = [100] } }",
    "policies.a = { color = 2, endpoint = '10.0.0.7', paths = { out_labels = [100] } }
     policies.b = { color = 1, endpoint = '10.0.0.7', paths = { out_labels = [100] } }",
    "policies.'color-1-to-10.0.0.7' = { color = 2, endpoint = '10.0.0.7', paths = { drop = true } }",
    "policies.'color-2-to-10.0.0.7'.paths = { drop = true }\nlabels.500 = { drop = true }",
];

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn no_order_of_changes_loses_a_candidate_or_leaks_a_binding_sid(
        steps in vec((0..8_usize, 1..4_u32, 0..2_u32, proptest::option::of(499..502_u32)), 1..40),
    ) {
        let mut running = config("");
        let router = router(&running).router;
        let (empty, mut signalled) = (router.rib().sizes(), BTreeMap::new());
        let mut configure = |keys| {
            let next = config(keys);
            router.apply(&std::mem::replace(&mut running, next.clone()).diff(&next)).unwrap();
        };
        for (action, color, discriminator, binding) in steps {
            let id = id(Origin::Bgp, 0, 0, discriminator);
            if action < 3 {
                configure(CONFIGS[(action + color as usize + discriminator as usize) % CONFIGS.len()]);
            } else {
                let new = binding.map(|sid| candidate(100, (sid >= 500).then(|| label(sid))));
                set(&router, color, id, new.clone());
                signalled.insert((color, id), new);
            }
            let rib = router.rib();
            for ((color, id), expected) in &signalled {
                prop_assert_eq!(rib.candidate(&key(*color), *id), expected.as_ref());
                let Some(Sid::Label(sid)) = expected.as_ref().and_then(|it| Some(it.bindings.first()?.sid)) else { continue };
                let state = rib.explain_policy(rib.policy_with(&key(*color)).unwrap()).unwrap();
                let standing = &state.candidates.iter().find(|it| it.id == *id).unwrap().standing;
                let is_valid = !matches!(standing, Standing::Invalid(_));
                prop_assert_eq!(is_valid, rib.check_binding(&key(*color), Sid::Label(sid)).is_ok());
                prop_assert_eq!(is_valid, holder(&rib, sid.get()) == Some(*color));
            }
        }
        configure("");
        signalled.into_keys().for_each(|(color, id)| set(&router, color, id, None));
        let rib = router.rib();
        prop_assert_eq!((rib.sizes(), rib.policy_names(None).count()), (empty, 0));
    }
}
