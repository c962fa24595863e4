//! Any bytes as a message of the fabric table, as a member's record, and as pages.

#![no_main]

use libfuzzer_sys::fuzz_target;
use rift_proto::wire::{LastingPage, MemberRecord, Page, TableMessage};
use rift_proto::{Name, SystemId};

const PUBLISHER: SystemId = SystemId(1);
/// A page that is written lists no more expired names than this.
const MAX_EXPIRED: usize = 128;

fn read_pages(mut rest: &[u8]) {
    let is_legal = |name: &str, _| {
        name.parse::<Name>().expect("a name from the network is as safe as one from an application");
        Ok(())
    };
    while let Ok(Some(page)) = Page::take(PUBLISHER, &mut rest, is_legal) {
        let (entries, expired) = (page.entries().map(|it| it.1), Vec::from_iter(page.expired()));
        assert!(entries.clone().is_sorted_by(|one, next| one.name < next.name));
        if expired.len() <= MAX_EXPIRED {
            assert_eq!(Page::write(PUBLISHER, page.head(), &expired, entries).bytes(), page.bytes());
        }
        let mut all_but_a_byte = &page.bytes()[..page.bytes().len() - 1];
        assert!(matches!(Page::take(PUBLISHER, &mut all_but_a_byte, is_legal), Ok(None)));
    }
}

fuzz_target!(|bytes: &[u8]| {
    if let Ok(message) = TableMessage::decode(bytes) {
        // As `rift-kvctl decode` shows it.
        serde_json::to_writer(std::io::sink(), &message).expect("a message has a JSON form");
        assert_eq!(TableMessage::decode(&message.encode()), Ok(message));
    }
    if let Ok(member) = MemberRecord::decode(bytes) {
        assert_eq!(MemberRecord::decode(&member.encode()), Ok(member));
    }
    if let Ok(page) = LastingPage::decode(bytes) {
        assert_eq!((page.encode(), page.head().facts.len()), (bytes.into(), page.page().entries().count()));
    }
    read_pages(bytes);
    // With the right length, every change to the input reaches the entries.
    read_pages(&[&(bytes.len() as u32 + 4).to_be_bytes(), bytes].concat());
});
