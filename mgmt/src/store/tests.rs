use std::time::UNIX_EPOCH;

use seam_config::Config;
use tempfile::{TempDir, tempdir};

use super::*;

/// What `fixtures/format-1.redb` holds. The file is never written again.
fn sample() -> Stored {
    let config = Config::from_toml(
        r#"
        version = 1
        node.addresses = ["fc00:0:4::1"]
        routes."10.0.0.0/8" = { via = "192.0.2.2" }
        labels.100 = [{ segments = ["fc00:0:7:46::"], preference = 200 }, { drop = true }]
        label_tables.other.100 = { drop = true }
        sids."fc00:0:4:d4::" = { behavior = "End.DT4", vrf = "red" }
        vrfs.red.routes."2001:db8::/32" = { out_labels = [30001], via = "10.0.0.1" }
        "#,
    );
    let entries = config.unwrap().entries().clone().into_iter();
    let mut entries: BTreeMap<_, _> = entries.map(|(key, entry)| (key, Some(entry))).collect();
    entries.insert(seam_config::Table::Labels(None).key("101").unwrap(), None);
    let settings = json!({ "vrfs": { "red": {}, "old": null }, "label_tables": { "other": {} } });
    let unconfirmed = Unconfirmed {
        overlay: Overlay {
            settings: json!({ "node": { "ttl": "pipe" } }),
            entries: entries.clone(),
        },
        deadline: UNIX_EPOCH + Duration::from_secs(1_800_000_000),
        granted: Duration::from_secs(60),
    };
    Stored { overlay: Overlay { settings, entries }, unconfirmed: Some(unconfirmed) }
}

fn sample_store() -> (TempDir, Store) {
    let directory = tempdir().unwrap();
    let (mut store, stored) = Store::open(directory.path()).unwrap();
    assert_eq!(stored, Stored::default());
    let Stored { overlay: Overlay { settings, entries }, unconfirmed } = sample();
    let entries = entries.into_iter().collect();
    store.write(&Write { settings: Some(settings), entries, forget: vec![], unconfirmed }).unwrap();
    (directory, store)
}

/// Opens a store with these contents. One that is refused must stay as it was.
fn open_bytes(bytes: &[u8]) -> Result<Stored, String> {
    let directory = tempdir().unwrap();
    let path = directory.path().join(FILE_NAME);
    fs::write(&path, bytes).unwrap();
    Store::open(directory.path()).map(|(_, stored)| stored).map_err(|error| {
        assert!(fs::read(&path).unwrap() == bytes, "it was overwritten");
        format!("{error:#}")
    })
}

#[test]
fn format_1_still_opens() {
    assert_eq!(open_bytes(include_bytes!("fixtures/format-1.redb")), Ok(sample()));
}

#[test]
fn what_was_written_is_read_back_with_or_without_a_clean_close() {
    let (directory, store) = sample_store();
    assert_eq!(open_bytes(&fs::read(store.path()).unwrap()), Ok(sample()));
    drop(store);
    assert_eq!(Store::open(directory.path()).unwrap().1, sample());
}

#[test]
fn a_later_format_is_refused() {
    let (directory, store) = sample_store();
    let transaction = store.database.as_ref().unwrap().begin_write().unwrap();
    transaction.open_table(format::META).unwrap().insert("format", "2").unwrap();
    transaction.commit().unwrap();
    drop(store);
    let error = open_bytes(&fs::read(directory.path().join(FILE_NAME)).unwrap()).unwrap_err();
    assert!(error.ends_with("it has format 2, and this Seam reads format 1"), "{error}");
}

#[test]
fn a_file_that_is_cut_short_or_foreign_is_refused() {
    let (_directory, store) = sample_store();
    let whole = fs::read(store.path()).unwrap();
    for bytes in [&[][..], b"not a store", &whole[..100], &whole[..8192], &vec![0; whole.len()]] {
        let error = open_bytes(bytes).unwrap_err();
        assert!(error.contains("it is damaged"), "{error}");
    }
}

#[test]
fn a_wrong_byte_never_gives_other_contents() {
    let (_directory, store) = sample_store();
    let crashed = fs::read(store.path()).unwrap();
    for whole in [&crashed[..], include_bytes!("fixtures/format-1.redb")] {
        let header = 0..320;
        let data = (header.end..whole.len()).filter(|at| whole[*at] != 0).step_by(41);
        let mut refused = 0;
        for at in header.chain(data) {
            let mut bytes = whole.to_vec();
            bytes[at] ^= 0x10;
            match read_copy(&bytes) {
                Ok(stored) => assert_eq!(stored, sample(), "byte {at}"),
                Err(_) => refused += 1,
            }
        }
        assert!(refused > 100, "{refused}");
    }
}

#[test]
fn a_directory_serves_one_router() {
    let (directory, _store) = sample_store();
    let error = Store::open(directory.path()).err().unwrap();
    assert!(format!("{error:#}").contains("another Seam has it"), "{error:#}");
}
