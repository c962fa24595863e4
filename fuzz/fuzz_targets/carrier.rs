//! Any bytes as a carrier of the fabric table.

#![no_main]

use libfuzzer_sys::fuzz_target;
use rift_proto::Name;
use rift_proto::wire::Carrier;

fuzz_target!(|body: &[u8]| {
    let value = [b"\xa1\xf7TBL\x01", body].concat();
    let Ok(carrier) = Carrier::decode(&value) else { return };
    assert!(carrier.part < carrier.parts);
    let name = carrier.name.strip_prefix('\u{1}').unwrap_or(carrier.name);
    name.parse::<Name>().expect("a name from the network is as safe as one from an application");

    let mut encoded = Vec::new();
    carrier.append_to(&mut encoded);
    let mut expected = carrier;
    if carrier.deletion.is_some() {
        expected.bytes = &[];
    }
    assert_eq!(Carrier::decode(&encoded), Ok(expected));
});
