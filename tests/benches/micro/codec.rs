//! Reading and writing the largest packet of each type that two nodes exchange.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::Duration;

use rift_proto::Direction;
use rift_proto::wire::{Algorithm, AuthKey, Content, Envelope, Keyring};

use crate::store::{self, BATCH};
use crate::suite::{Suite, time};

fn largest_datagrams() -> BTreeMap<&'static str, Vec<u8>> {
    let mut pair = store::loaded(Direction::North, BATCH);
    let publisher = &mut pair.ends(Direction::North).0.node;
    (0..BATCH).for_each(|number| store::put(publisher, Direction::North, number, 1));
    let mut largest = BTreeMap::<_, Vec<u8>>::new();
    pair.advance(Duration::from_secs(10), |datagram| {
        let name = match Envelope::parse(datagram).unwrap().packet().unwrap().content {
            Content::Lie(_) => "LIE",
            Content::Tie(_) => "TIE",
            Content::Tide(_) => "TIDE",
            _ => "TIRE",
        };
        let kept = largest.entry(name).or_default();
        if datagram.len() > kept.len() {
            *kept = datagram.to_vec();
        }
    });
    assert_eq!(largest.len(), 4);
    largest
}

pub fn run(suite: &mut Suite) {
    let datagrams = largest_datagrams();
    for (name, datagram) in &datagrams {
        let case = format!("{name}, {} bytes", datagram.len());
        let envelope = Envelope::parse(datagram).unwrap();
        let packet = envelope.packet().unwrap();
        let decode = || Envelope::parse(black_box(datagram)).unwrap().packet().unwrap();
        suite.measure("decode", &case, |n| time(n, decode));
        suite
            .measure("encode", &case, |n| time(n, || envelope.header.encode(black_box(&packet), None, None)));
    }

    let tie = Envelope::parse(&datagrams["TIE"]).unwrap();
    for (name, algorithm) in
        [("HMAC-SHA-256", Algorithm::HmacSha256), ("HMAC-SHA-512", Algorithm::HmacSha512)]
    {
        let keys = Keyring { signing: Some(AuthKey::new(1, algorithm, b"secret")), ..Keyring::default() };
        let signed = tie.header.encode(&tie.packet().unwrap(), keys.signing.as_ref(), None);
        let verify = || keys.verify(&Envelope::parse(black_box(&signed)).unwrap().outer).unwrap();
        suite.measure("verify a TIE", name, |n| time(n, verify));
    }
}
