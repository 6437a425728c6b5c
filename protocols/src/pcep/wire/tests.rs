//! No input makes the decoder panic. What it makes of each message is tested against a running
//! router, in `tests/bgp/controllers`.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::frame::kind;
use super::*;
use crate::sr_policy::{BindingSid, ExplicitNull, Intent, Originator, Segment, Sid};

/// A report has the same objects as an update, and one of everything that a PCE can send.
fn report(sid: Sid, binding_type: BindingType) -> (Vec<u8>, Lsp) {
    let (name, headend) = ("path".parse().ok(), [10, 0, 0, 4].into());
    let association = Association {
        headend,
        intent: Intent { color: 1, endpoint: [7; 16].into() },
        protocol_origin: 10,
        originator: Originator::new(65000, headend),
        discriminator: 9,
        preference: 200,
        name: name.clone(),
        policy_name: "gold".parse().ok(),
    };
    let binding =
        Binding { binding_type, value: BindingSid { sid, code_point: None }, structure: [0; 4] };
    let (segments, explicit_null) =
        (vec![Segment { sid, verify: false }; 2], Some(ExplicitNull::Both));
    let report = Report {
        srp: Srp { id: 1, removes: false, dataplane: Some(sid.dataplane()) },
        plsp_id: 5,
        name: name.as_ref(),
        bindings: &[binding],
        unbound: &[binding],
        explicit_null,
        association: Some(&association),
        segments: &segments,
        ..Report::default()
    };
    let body = report.to_message().split_off(4);
    let bindings = vec![BindingChange::Remove(sid), BindingChange::Add(binding)];
    let (segments, association) = (Some(segments), Some(association));
    (
        body,
        Lsp { plsp_id: 5, name, bindings, explicit_null, segments, association, ..Lsp::default() },
    )
}

fn reports() -> [(Vec<u8>, Lsp); 4] {
    use BindingType::*;
    let (label, sid) = (Sid::of_stack_entry(16005 << 12), Sid::Srv6([5; 16].into()));
    [report(label, Label), report(label, StackEntry), report(sid, Srv6), report(sid, Structured)]
}

#[test]
fn each_request_of_a_message_is_read_as_it_was_written() {
    let (bodies, lsps): (Vec<_>, Vec<_>) =
        reports().into_iter().map(|(body, lsp)| (body, Ok(lsp))).unzip();
    let Some(Message::Update(requests)) = Message::decode(kind::UPDATE, &bodies.concat()) else {
        panic!()
    };
    assert_eq!(requests.into_iter().map(|request| request.lsp).collect::<Vec<_>>(), lsps);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(5440), ..Default::default() })]

    #[test]
    fn damaged_messages_never_panic(which: Index, damage in vec((any::<Index>(), any::<u8>()), 1..4), cut: Option<Index>) {
        let open = Open { keepalive: 30, dead_timer: 120, sid_depth: 16 }.to_message(0).split_off(4);
        let bodies: Vec<_> = reports().into_iter().map(|(body, _)| body).chain([open]).collect();
        let mut body = which.get(&bodies).clone();
        for (place, octet) in damage {
            *place.get_mut(&mut body) = octet;
        }
        body.truncate(cut.map_or(usize::MAX, |cut| cut.index(body.len())));
        (0..=kind::INITIATE).for_each(|kind| _ = Message::decode(kind, &body));
    }
}
