//! The codec against packets that another implementation wrote.

use rift_proto::wire::{Algorithm, AuthError, AuthKey, Content, Envelope, Keyring};
use rift_proto::{KeyTarget, SystemId};
use serde_json::{Value, json};

/// Fields that rift-python sends and RFC 9692 lacks.
const EXTENSIONS: [&str; 3] = ["auto_evpn_support", "auto_flood_reflection_support", "auto_evpn_model"];

/// Collections whose order means nothing.
const SETS: [&str; 2] = ["tire.headers", "tags"];

fn vectors() -> Vec<(Vec<u8>, Value)> {
    [
        include_str!("vectors/packets.jsonl"),
        include_str!("vectors/kv_packets.jsonl"),
        include_str!("vectors/lenient_packets.jsonl"),
    ]
    .iter()
    .flat_map(|file| file.lines())
    .map(|line| serde_json::from_str::<Value>(line).unwrap())
    .map(|vector| (hex::decode(vector["hex"].as_str().unwrap()).unwrap(), vector))
    .collect()
}

/// The recordings use numbers where we use text, and leave out what we fill in by default.
fn assert_same(ours: &Value, recorded: &Value, path: &str) {
    match (ours, recorded) {
        (Value::Object(ours), Value::Object(recorded)) => {
            for (name, value) in recorded.iter().filter(|(name, _)| !EXTENSIONS.contains(&name.as_str())) {
                assert_same(ours.get(name).unwrap_or(&Value::Null), value, &format!("{path}.{name}"));
            }
            for (name, value) in ours.iter().filter(|(name, _)| !recorded.contains_key(*name)) {
                assert_eq!(value, &json!([]), "{path}.{name} was not recorded");
            }
        }
        (Value::Array(ours), Value::Array(recorded)) if SETS.iter().any(|set| path.ends_with(set)) => {
            let order = |element: &&Value| {
                let id = &element["header"]["tieid"];
                (
                    element.as_u64(),
                    ["direction", "originator", "tietype", "tie_nr"].map(|field| number(&id[field])),
                )
            };
            let [mut ours, mut recorded] = [ours, recorded].map(|set| set.iter().collect::<Vec<_>>());
            ours.sort_by_key(order);
            recorded.sort_by_key(order);
            assert_same(&json!(ours), &json!(recorded), &format!("{path}(sorted)"));
        }
        (Value::Array(ours), Value::Array(recorded)) => {
            assert_eq!(ours.len(), recorded.len(), "{path}");
            ours.iter()
                .zip(recorded)
                .for_each(|(ours, recorded)| assert_same(ours, recorded, &format!("{path}[]")));
        }
        (Value::String(_), Value::Number(_)) => assert_eq!(number(ours), number(recorded), "{path}"),
        _ => assert_eq!(ours, recorded, "{path}"),
    }
}

fn number(value: &Value) -> Option<u64> {
    match value.as_str() {
        Some("south") => Some(1),
        Some("north") => Some(2),
        Some(hex) => u64::from_str_radix(&hex[2..], 16).ok(),
        None => value.as_u64(),
    }
}

fn recorded_key(vector: &Value, role: &str, secret_suffix: &str) -> Option<AuthKey> {
    let key = vector["keys"].as_array().unwrap().iter().find(|key| key["role"] == role)?;
    let (_, algorithm) = Algorithm::NAMED.into_iter().find(|(name, _)| key["algorithm"] == *name).unwrap();
    let secret = format!("{}{secret_suffix}", key["secret"].as_str().unwrap());
    Some(AuthKey::new(key["id"].as_u64().unwrap() as u32, algorithm, secret.as_bytes()))
}

#[test]
fn every_packet_decodes_to_its_recorded_fields() {
    assert_eq!(vectors().len(), 75);
    for (datagram, vector) in vectors() {
        let envelope = Envelope::parse(&datagram).unwrap();
        let ours = json!({
            "packet_number": envelope.header.packet_number,
            "nonce_local": envelope.header.nonce_local,
            "nonce_remote": envelope.header.nonce_remote,
            "remaining_lifetime": envelope.header.remaining_lifetime.unwrap_or(u32::MAX),
            "outer_key_id": envelope.outer.key_id,
            "outer_fingerprint": hex::encode(envelope.outer.tag),
            "origin_key_id": envelope.origin.map(|origin| origin.key_id),
            "origin_fingerprint": envelope.origin.map(|origin| hex::encode(origin.tag)),
        });
        for (name, value) in ours.as_object().unwrap() {
            assert_eq!(value, &vector["envelope"][name], "{name} of {}", vector["scenario"]);
        }
        assert_same(
            &json!(envelope.packet().unwrap()),
            &vector["decoded"],
            vector["scenario"].as_str().unwrap(),
        );
    }
}

#[test]
fn signed_packets_verify_with_their_key_and_with_no_other() {
    let mut verified = 0;
    for (datagram, vector) in vectors() {
        let envelope = Envelope::parse(&datagram).unwrap();
        for (role, fingerprint) in [("outer", Some(envelope.outer)), ("origin", envelope.origin)] {
            let (Some(fingerprint), Some(key)) = (fingerprint, recorded_key(&vector, role, "")) else {
                continue;
            };
            let keyring = |signing| Keyring { signing, ..Keyring::default() };
            assert_eq!(keyring(Some(key)).verify(&fingerprint), Ok(()));
            let refused = keyring(recorded_key(&vector, role, "x")).verify(&fingerprint);
            assert_eq!(refused, Err(AuthError::Mismatch(fingerprint.key_id)));
            verified += 1;
        }
    }
    assert_eq!(verified, 29);
}

#[test]
fn key_value_ties_encode_to_the_recorded_bytes_fingerprints_included() {
    let recorded: Vec<_> = vectors().into_iter().filter(|(_, vector)| vector["kind"] == "kv_tie").collect();
    assert_eq!(recorded.len(), 22);
    for (datagram, vector) in recorded {
        let envelope = Envelope::parse(&datagram).unwrap();
        let packet = envelope.packet().unwrap();
        assert!(matches!(packet.content, Content::Tie(_)));
        let (outer, origin) = (recorded_key(&vector, "outer", ""), recorded_key(&vector, "origin", ""));
        assert_eq!(envelope.header.encode(&packet, outer.as_ref(), origin.as_ref()), datagram);
    }
}

#[test]
fn every_truncation_of_a_packet_is_an_error() {
    for (datagram, _) in vectors() {
        for len in 0..datagram.len() {
            assert!(Envelope::parse(&datagram[..len]).and_then(|envelope| envelope.packet()).is_err());
        }
    }
}

#[test]
fn target_bits_are_those_of_figure_9_on_a_little_endian_machine() {
    let rows: Vec<_> = include_str!("vectors/key_targets.tsv").lines().skip(1).collect();
    assert_eq!(rows.len(), 40);
    for row in rows {
        let (id, bits) = row.split_once('\t').unwrap();
        let id = SystemId(u64::from_str_radix(&id[2..], 16).unwrap());
        assert_eq!(KeyTarget::of(id).to_string(), bits);
    }
}
