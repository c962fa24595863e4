//! Any bytes as a datagram.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use rift_proto::wire::{Algorithm, AuthKey, Envelope, Keyring, SystemIdentifierKv};

static KEYS: LazyLock<Keyring> = LazyLock::new(|| Keyring {
    signing: Some(AuthKey::new(1, Algorithm::HmacSha256, b"no input was signed with this")),
    ..Keyring::default()
});

fuzz_target!(|datagram: &[u8]| {
    if let Ok(identifier) = SystemIdentifierKv::decode(datagram) {
        assert_eq!(SystemIdentifierKv::decode(&identifier.encode()), Ok(identifier));
    }
    let Ok(envelope) = Envelope::parse(datagram) else { return };
    for fingerprint in envelope.origin.iter().chain([&envelope.outer]) {
        assert!(KEYS.verify(fingerprint).is_err());
    }
    let Ok(packet) = envelope.packet() else { return };
    // As `rift-kvctl decode` shows it.
    serde_json::to_writer(std::io::sink(), &packet).expect("a packet has a JSON form");

    let signed = envelope.header.encode(&packet, KEYS.signing.as_ref(), KEYS.signing.as_ref());
    let again = Envelope::parse(&signed).expect("the envelope reads what it writes");
    for fingerprint in again.origin.iter().chain([&again.outer]) {
        assert_eq!(KEYS.verify(fingerprint), Ok(()));
    }
    assert_eq!((again.header, again.packet()), (envelope.header, Ok(packet)));
});
