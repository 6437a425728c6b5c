use serde_json::{Value, json};

use crate::{Config, Edit, merge};

fn config() -> Config {
    Config::from_toml(
        r#"
        version = 1
        node.addresses = ["10.0.0.4", "fc00:0:4::1"]
        [interfaces.west]
        device = "net_null0"
        addresses = ["10.0.24.4/24", "2001:db8::4/64"]
        neighbors = { "2001:db8::2" = "02:00:00:00:00:02" }
        [labels]
        100 = { out_labels = [200], via = "10.0.24.2" }
        101 = [{ via = "10.0.24.2" }, { via = "10.0.24.3" }]
        [label_tables.other]
        100 = { drop = true }
        [vrfs.red.routes]
        "192.0.2.0/24" = { drop = true }
        "#,
    )
    .unwrap()
}

fn edited(keys: &[&str], edit: Edit) -> Value {
    let mut config = config();
    config.apply(&config.edit(keys, edit).unwrap()).unwrap();
    assert_eq!(json!(config.subtree(&[])), config.to_json());
    config.to_json()
}

fn refusal(keys: &[&str], edit: Edit) -> String {
    config().edit(keys, edit).unwrap_err().to_string()
}

#[test]
fn a_patch_does_what_it_would_to_the_whole_tree() {
    let patches = json!([
        { "labels": { "100": { "out_labels": null }, "101": null, "102": {} } },
        { "labels": null, "node": { "ttl": "pipe" } },
        { "vrfs": { "red": null, "blue": { "routes": { "::/0": { "drop": true } } } } },
        { "vrfs": { "red": { "routes": null }, "green": {} } },
        { "label_tables": { "other": null, "new": { "16": {} } } },
        { "label_tables": null, "vrfs": null },
        {},
    ]);
    for patch in patches.as_array().unwrap() {
        let mut expected = config().to_json();
        merge(&mut expected, patch.clone());
        assert_eq!(edited(&[], Edit::Patch(patch.clone())), expected, "{patch}");
    }
}

#[test]
fn put_replaces_a_subtree_and_nothing_else() {
    let cases = [
        ("/labels", json!({ "16": {} })),
        ("/labels/100", json!({ "drop": true })),
        ("/labels/100/via", json!("10.0.24.9")),
        ("/labels/101/1/via", json!("10.0.24.9")),
        ("/vrfs/red", json!({})),
        ("/label_tables/other", json!({ "17": {} })),
        ("/node/addresses/0", json!("10.0.0.5")),
        ("", json!({ "version": 1 })),
    ];
    for (pointer, value) in cases {
        let mut expected = config().to_json();
        let keys: Vec<_> = pointer.split('/').skip(1).collect();
        assert_eq!(&json!(config().subtree(&keys)), expected.pointer(pointer).unwrap());
        *expected.pointer_mut(pointer).unwrap() = value.clone();
        assert_eq!(edited(&keys, Edit::Put(value)), expected, "{pointer}");
    }
}

#[test]
fn list_items_are_removed_and_appended_by_index() {
    let removed = edited(&["labels", "101", "0"], Edit::Patch(Value::Null));
    assert_eq!(removed["labels"]["101"], json!([{ "via": "10.0.24.3" }]));
    let appended = edited(&["labels", "100", "out_labels", "1"], Edit::Put(json!(300)));
    assert_eq!(appended["labels"]["100"]["out_labels"], json!([200, 300]));
    let cause = refusal(&["labels", "101", "3"], Edit::Put(json!({})));
    assert_eq!(cause, "labels.101.3: the list has only 2 items");
}

#[test]
fn a_key_is_found_in_any_spelling() {
    let keys = ["interfaces", "west", "neighbors", "2001:DB8:0::2"];
    assert_eq!(json!(config().subtree(&keys)), "02:00:00:00:00:02");
    let tree = edited(&keys, Edit::Patch(Value::Null));
    assert_eq!(tree["interfaces"]["west"]["neighbors"], json!({}));
    let twice = refusal(&["labels"], Edit::Patch(json!({ "0100": {}, "100": {} })));
    assert!(twice.starts_with("labels.100: is given twice"), "{twice}");
}

#[test]
fn only_what_differs_is_in_the_change() {
    let config = config();
    assert_eq!(config.edit(&[], Edit::Put(config.to_json())), Ok(Default::default()));
    let change = config.edit(&["vrfs", "red", "routes", "::/0"], Edit::Put(json!({})));
    assert_eq!(change.map(|change| (change.settings, change.entries.len())), Ok((None, 1)));
}

#[test]
fn a_bad_edit_names_its_key() {
    assert_eq!(refusal(&["labels"], Edit::Put(json!(5))), "labels: expected a table, found 5");
    assert_eq!(
        refusal(&["labels", "3"], Edit::Put(json!({}))),
        "labels.3: labels 0 to 15 are reserved"
    );
    assert!(refusal(&["node"], Edit::Put(json!({ "ttl": null }))).starts_with("node.ttl: null"));
}

#[test]
fn devices_workers_and_listeners_need_a_restart() {
    let config = config();
    let verdict = |patch| {
        let new = config.edit(&[], Edit::Patch(patch)).unwrap().settings.unwrap();
        config.settings().refuse_restart(&new).map_err(|problems| problems.to_string())
    };
    let west = |keys| json!({ "interfaces": { "west": keys } });
    assert_eq!(verdict(west(json!({ "mtu": 1400 }))), Ok(()));
    assert_eq!(verdict(json!({ "api": { "listen": "127.0.0.1:8460" } })), Ok(()));
    for (patch, key) in [
        (west(json!({ "device": "net_null1" })), "interfaces.west.device"),
        (west(json!({ "distribute": true })), "interfaces.west.distribute"),
        (west(Value::Null), "interfaces.west"),
        (json!({ "dpdk": { "workers": [0] } }), "dpdk.workers"),
        (json!({ "metrics": { "listen": "[::1]:1" } }), "metrics.listen"),
    ] {
        assert_eq!(verdict(patch), Err(format!("{key}: needs a restart")));
    }
}
