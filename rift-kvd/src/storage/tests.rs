//! Tests of the fabric table's rows. The keys' rows are tested through the daemon.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::committer::Committer;
use super::{EntryBatch, Items, Lifetime, NewEntry, Scope, StoredEntry, TableRow, Write, load};

/// A name, a version and a value.
type Entry = (String, u64, Vec<u8>);

fn entry(name: &str, value: &[u8]) -> Entry {
    (name.into(), u64::MAX - 1, value.into())
}

fn store(entries: &[Entry], ttl: Option<Duration>) -> Write {
    let new = |(name, version, value): &Entry| {
        NewEntry::new(name.parse().unwrap(), value.clone(), Some(*version), None)
    };
    let items =
        Items::Entries(Arc::new(EntryBatch::new(entries.iter().map(new).collect(), rift_proto::Owner::Node)));
    Write::Store { items, deadline: ttl.map(|ttl| Instant::now() + ttl) }
}

fn commit(path: &Path, writes: &[Write]) {
    let mut committer = Committer::new(load(path, |_, _| Ok(())).unwrap().finish(|_| Ok(())).unwrap());
    committer.commit(writes).unwrap();
    committer.close();
}

fn entries(path: &Path) -> anyhow::Result<Vec<(Entry, Lifetime)>> {
    let mut entries = Vec::new();
    load(path, |_, _| Ok(()))?.finish(|row| {
        let TableRow::Entry(StoredEntry { name, version, value }, lifetime) = row else {
            panic!("it has no page")
        };
        entries.push(((name.to_string(), version, value), lifetime));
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
    let left_after = |scope: Scope| {
        commit(&path, &[Write::Remove(scope.ranges().into_vec())]);
        Vec::from_iter(entries(&path).unwrap().into_iter().map(|(entry, _)| entry.0))
    };
    assert_eq!(left_after(Scope::NamesUnder("m/1".parse().unwrap())), ["m", "m/1.", "m/10", "n", "n/1"]);
    assert_eq!(left_after(Scope::Name("n".parse().unwrap())), ["m", "m/1.", "m/10", "n/1"]);
}

#[test]
fn a_changed_or_missing_entry_is_damage() {
    for change in ["version = 1", "value = x'00'", "name = 'b'", "deadline = 1", ""] {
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
    let expected = ("mac/100/é".into(), 1_798_000_000_000_000, b"192.0.2.1".into());
    assert!(matches!(&entries(&path).unwrap()[..], [(found, Lifetime::Left(_))] if *found == expected));
}
