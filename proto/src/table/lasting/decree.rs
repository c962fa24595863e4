//! Decrees: lasting pages that the authority itself has signed. They revoke credentials, and vouch for lasting pages
//! whose own signatures no longer count. Every node holds them.

use std::collections::BTreeSet;

use super::write::{Author, LastingEntry, write_pages};
use crate::trust::{Authority, PublicKey, Purpose, Trust};
use crate::types::{Name, SystemId};
use crate::wire::{DECREES, LastingPage, MAX_TABLE_VALUE, PageId};

/// The name of an entry is this and a public key in hex. Its value is the node's name.
const REVOKED: &str = "revoked/";
/// The name of an entry is this and something unique. Its value is the IDs of pages.
const KEPT: &str = "kept/";

/// What the decrees so far say.
#[derive(Default)]
pub(in crate::table) struct Decrees {
    pub revoked: BTreeSet<PublicKey>,
    pub kept: BTreeSet<PageId>,
}

pub(in crate::table) fn is_genuine(page: &LastingPage, trust: &Trust) -> bool {
    page.is_decree() && trust.verify_authority(Purpose::Decree, &page.id().0.to_be_bytes(), page.signature())
}

impl Decrees {
    /// For a genuine decree.
    pub fn add(&mut self, page: &LastingPage) {
        for (_, entry) in page.page().entries() {
            let key = entry
                .name
                .strip_prefix(REVOKED.as_bytes())
                .and_then(|it| hex::decode(it).ok()?.try_into().ok());
            self.revoked.extend(key.map(PublicKey));
            if entry.name.starts_with(KEPT.as_bytes()) {
                self.kept.extend(entry.value.as_chunks().0.iter().map(|&id| PageId(u128::from_be_bytes(id))));
            }
        }
    }
}

/// The pages that vouch for `kept`, and then revoke these keys of the node `name`. They must be published in order.
/// `time_of_day` is in microseconds.
pub fn write_decrees(
    authority: &Authority,
    kept: &[PageId],
    (name, revoked): (&str, &[PublicKey]),
    time_of_day: u64,
) -> Vec<LastingPage> {
    let kept = kept.chunks(MAX_TABLE_VALUE / size_of::<PageId>()).enumerate().map(|(number, ids)| {
        (format!("{KEPT}{time_of_day}-{number:04}"), ids.iter().flat_map(|id| id.0.to_be_bytes()).collect())
    });
    let revoked = BTreeSet::from_iter(revoked).into_iter();
    let revoked = revoked.map(|key| (format!("{REVOKED}{}", hex::encode(key.0)), name.as_bytes().to_vec()));
    let entries = Vec::from_iter(kept.chain(revoked).map(|(name, value)| (Name::unchecked(&name), value)));
    let entries =
        entries.iter().map(|(name, value)| LastingEntry { name, version: time_of_day, value: Some(value) });
    let author = Author {
        id: SystemId(u64::MAX),
        name: "authority",
        user: "",
        topic: Some(DECREES),
        certificate: None,
        sign: Some(&|id| authority.sign(Purpose::Decree, id)),
    };
    write_pages(author, entries.collect(), |_| None)
}
