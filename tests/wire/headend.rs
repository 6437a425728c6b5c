//! H.Encaps, H.Encaps.M and their reduced forms (RFC 8986 section 5, and the draft's section 5).

use crate::lab::*;

const S1: &str = "fc00:0:5:e::";
const S2: &str = "fc00:0:6:e::";
const S3: &str = "fc00:0:7:46::";

/// A segment list as TOML, and the headers that it stands for.
fn encapsulations() -> [(String, Packet); 6] {
    let path = |sids: &[&str], reduced| format!("segments = {sids:?}, reduced = {reduced}");
    let outer = new_ipv6(A4, S1);
    [
        (path(&[S1], false), &outer / srh([S1], 0)),
        (path(&[S1, S2], false), &outer / srh([S2, S1], 1)),
        (path(&[S1, S2, S3], false), &outer / srh([S3, S2, S1], 2)),
        (path(&[S1], true), outer.clone()),
        (path(&[S1, S2], true), &outer / srh([S2], 1)),
        (path(&[S1, S2, S3], true), &outer / srh([S3, S2], 2)),
    ]
}

#[test]
fn f2_h_encaps_m_leaves_no_stale_byte() {
    assert_eq!(srh([S3, S2, S1], 2).bytes().len(), 56);
    assert_eq!(srh([S3, S2], 2).bytes().len(), 40);
    let dirt = ["aaaa:aaaa:aaaa:aaaa:aaaa:aaaa:aaaa:aaaa"; 16];
    let mut config = format!(r#"labels.99 = {{ segments = {dirt:?}, via = "north6" }}"#);
    for (label, (path, _)) in (100..).zip(encapsulations()) {
        config += &format!("\nlabels.{label} = {{ {path} }}");
    }
    let mut router = border(&config);
    // These fill the buffers that the cases will reuse, headroom included.
    let filler = mpls([0xaaaaa], 0xaa) / raw([0xaa; 200]);
    for _ in 0..512 {
        router.receive("west", mpls([99], 0xab) / &filler);
        router.sends("north", new_ipv6(A4, dirt[0]) / srh(&dirt[1..], 15) / &filler);
    }
    for (label, (_, headers)) in (100..).zip(encapsulations()) {
        router.receive("west", mpls([label, 16010], 64) / customer4());
        router.sends("east", headers / mpls([16010], 63) / customer4());
    }
    router.check();
}

#[test]
fn h_encaps_carries_ipv4_and_ipv6() {
    let mut config = String::from("[vrfs.red.routes]\n");
    for (host, (path, _)) in (1..).zip(encapsulations()) {
        config += &format!("'198.51.100.{host}/32' = {{ {path} }}\n");
        config += &format!("'2001:db8:b::{host}/128' = {{ {path} }}\n");
    }
    let mut router = border(&config);
    for (host, (_, headers)) in (1..).zip(encapsulations()) {
        for (source, network) in [("192.0.2.1", "198.51.100."), ("2001:db8:a::1", "2001:db8:b::")] {
            let c = ip(source, &format!("{network}{host}")) / udp(1, 2) / payload(31);
            router.receive("ce", &c).sends("east", &headers / c.ttl(63));
        }
    }
    router.check();
}

#[test]
fn f4_the_outer_payload_length_counts_the_label() {
    let outcome =
        border(r#"labels.16010 = { out_labels = [16010], segments = ["fc00:0:7:46::"] }"#)
            .receive("west", mpls([16010], 64) / customer6())
            .sends("east", new_ipv6(A4, S3) / mpls([16010], 63) / customer6())
            .check();
    assert_eq!(outcome.frames["east"][0][18..20], [0, 84]);
}

#[test]
fn f8_a_sid_is_looked_up_in_the_main_table_and_not_in_the_vrf() {
    let vrf = r#"
        [vrfs.red.routes]
        "::/0" = { drop = true }
        "0.0.0.0/0" = { drop = true }
        "198.51.100.0/24" = { segments = ["fc00:0:7:46::"] }
        "2001:db8:b::/48" = { segments = ["fc00:0:7:46::"] }"#;
    let mut router = border(vrf);
    for c in customers() {
        router.receive("ce", &c).sends("east", new_ipv6(A4, S3) / c.ttl(63));
    }
    router.receive("ce", ipv4("192.0.2.1", "203.0.113.1") / udp(1, 2)).drops("discarded").check();
}

#[test]
fn f15_ethernet_padding_is_not_carried_unless_a_label_hides_its_start() {
    let config = r#"
        vrfs.red.routes."198.51.100.0/24" = { segments = ["fc00:0:7:46::"] }
        labels.100 = { segments = ["fc00:0:7:46::"] }
        labels.101 = { out_labels = [101], segments = ["fc00:0:7:46::"] }"#;
    let c = ipv4("192.0.2.1", "198.51.100.1") / tcp(1, 2);
    let outcome = border(config)
        .receive("ce", c.resized(46))
        .sends("east", new_ipv6(A4, S3) / c.ttl(63))
        .receive("west", mpls([100], 64) / c.resized(42))
        .sends("east", new_ipv6(A4, S3) / c.ttl(63))
        .receive("west", mpls([100, 200], 64) / c.resized(42))
        .sends("east", new_ipv6(A4, S3) / mpls([200], 63) / c.resized(42))
        .check();
    assert!(outcome.frames["east"].iter().any(|frame| frame[18..20] == [0, 40]));
}

#[test]
fn f19_sixteen_sids_sixteen_labels_and_a_vlan_tag() {
    let sids: Vec<_> = (1..=16).map(|k| format!("fc00:0:{k}0:e::")).collect();
    let labels: Vec<u32> = (1001..=1016).collect();
    let path = format!("segments = {sids:?}, out_labels = {labels:?}, reduced = false");
    let config = format!(
        r#"
        vrfs.red.routes."198.51.100.0/24" = {{ {path}, via = "2001:db8:5::2" }}
        [interfaces.tagged]
        parent = "east"
        vlan = 100
        addresses = ["2001:db8:5::1/64"]
        neighbors = {{ "2001:db8:5::2" = "02:00:00:00:05:02" }}"#
    );
    let headers = new_ipv6(A4, &sids[0]) / srh(sids.iter().rev(), 15) / mpls(labels, 63);
    border(&config)
        .receive("ce", customer4())
        .sends("tagged", headers / customer4().ttl(63))
        .check();
}

#[test]
fn the_node_sets_the_source_and_hop_limit_of_a_new_header() {
    let config = r#"
        node = { srv6_source = "fc00:0:4::99", hop_limit = 200 }
        vrfs.red.routes."198.51.100.0/24" = { segments = ["fc00:0:7:46::"] }"#;
    border(config)
        .receive("ce", customer4())
        .sends("east", new_ipv6("fc00:0:4::99", S3).ttl(200) / customer4().ttl(63))
        .check();
}

#[test]
fn the_longest_prefix_wins_and_a_next_hop_gains_what_its_route_pushes() {
    let config = r#"
        [routes]
        "198.51.100.128/25" = { out_labels = [30], via = "10.9.0.1" }
        "198.51.100.129/32" = { via = "north4" }
        "10.9.0.0/16" = { out_labels = [20], via = "fc00:0:9::1" }
        "fc00:0:9::/48" = { segments = ["fc00:0:7:46::"] }
        "fc00:0:7::/48" = { out_labels = [16007, 2], via = "north4" }"#;
    let to = |host| ipv4("192.0.2.1", &format!("198.51.100.{host}")) / udp(1, 2) / payload(20);
    let nested = mpls([16007, 2], 64) / new_ipv6(A4, S3) / mpls([20, 30], 63);
    border(config)
        .receive("west", to(127))
        .sends("east", to(127).ttl(63))
        .receive("west", to(128))
        .sends("north", nested / to(128).ttl(63))
        .receive("west", to(129))
        .sends("north", to(129).ttl(63))
        .check();
}
