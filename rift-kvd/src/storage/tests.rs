//! The fabric table's rows. The keys are tested through the daemon.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::committer::Committer;
use super::{Lifetime, Names, Stored, TableEntry, Write, load};

fn entry(name: &str, value: &[u8]) -> TableEntry {
    let (value, placement) = (value.to_vec().into(), name.as_bytes()[1..].to_vec().into());
    TableEntry { name: name.into(), version: u64::MAX - 1, value, placement }
}

fn store(entries: &[TableEntry], ttl: Option<Duration>) -> Write {
    Write::StoreEntries { entries: Arc::from(entries), deadline: ttl.map(|ttl| Instant::now() + ttl) }
}

fn commit(path: &Path, writes: &[Write]) {
    let mut committer = Committer::new(load(path, |_, _| Ok(())).unwrap());
    committer.commit(writes).unwrap();
    committer.close();
}

fn entries(path: &Path) -> anyhow::Result<Vec<(TableEntry, Lifetime)>> {
    let mut entries = Vec::new();
    load(path, |stored, lifetime| {
        if let Stored::Entry(entry) = stored {
            entries.push((entry, lifetime));
        }
        Ok(())
    })?;
    Ok(entries)
}

#[test]
fn entries_come_back_whole_with_their_lifetimes() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("state.db");
    let (large, empty) = (entry(&format!("a{}", "é".repeat(127)), &vec![7; 1 << 20]), entry("b", b""));
    let hour = Duration::from_secs(3600);
    commit(&path, &[store(&[entry("b", b"replaced")], Some(Duration::ZERO))]);
    commit(
        &path,
        &[
            store(&[large.clone(), empty.clone()], None),
            store(&[entry("c", b"")], Some(hour)),
            store(&[entry("d", b"")], Some(Duration::ZERO)),
        ],
    );
    let found = entries(&path).unwrap();
    assert!(found[..2] == [(large, Lifetime::Unlimited), (empty, Lifetime::Unlimited)]);
    assert!(matches!(found[2].1, Lifetime::Left(left) if left > hour / 2 && left <= hour));
    assert_eq!(found[3].1, Lifetime::Over);
}

#[test]
fn a_prefix_removes_whole_segments() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("state.db");
    let all = ["m", "m/1", "m/1.", "m/1/x", "m/1/é/y", "m/10", "n", "n/1"];
    commit(&path, &[store(&all.map(|name| entry(name, b"value")), None)]);
    let left_after = |names| {
        commit(&path, &[Write::RemoveEntries(vec![names])]);
        Vec::from_iter(entries(&path).unwrap().into_iter().map(|(entry, _)| entry.name))
    };
    assert_eq!(left_after(Names::Under("m/1".into())), ["m", "m/1.", "m/10", "n", "n/1"]);
    assert_eq!(left_after(Names::One("n".into())), ["m", "m/1.", "m/10", "n/1"]);
    assert_eq!(left_after(Names::Under(String::new())), [""; 0]);
}

#[test]
fn a_changed_or_missing_entry_is_damage() {
    for change in ["version = 1", "placement = x'00'", "value = x'00'", "name = 'b'", "deadline = 1", ""] {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("state.db");
        commit(&path, &[store(&[entry("a", b"value")], None)]);
        let sql = if change.is_empty() {
            "DELETE FROM entries".into()
        } else {
            format!("UPDATE entries SET {change}")
        };
        rusqlite::Connection::open(&path).unwrap().execute_batch(&sql).unwrap();
        assert!(entries(&path).unwrap_err().to_string().contains("damaged"), "{sql}");
    }
}

#[test]
fn the_entry_in_the_file_of_format_2_opens() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("state.db");
    std::fs::write(&path, include_bytes!("../../../tests/tests/api/state-format-2.db")).unwrap();
    let (value, placement) = (b"192.0.2.1"[..].into(), b"\0\x01\xff"[..].into());
    let expected = TableEntry { name: "mac/100/é".into(), version: 1_798_000_000_000_000, value, placement };
    assert!(matches!(&entries(&path).unwrap()[..], [(found, Lifetime::Left(_))] if *found == expected));
}
