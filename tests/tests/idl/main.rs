//! The IDL in `proto/schema/` and the codec say the same, with Apache Thrift as the judge.
//! So does the Wireshark dissector.

mod wireshark;

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use rift_kv_tests::process::{is_installed, output_of, skip};
use rift_proto::wire::{
    Content, Envelope, LastingHead, MemberRecord, OuterHeader, Packet, SystemIdentifierKv, TableMessage,
};
use rift_proto::{Direction, SystemId};
use serde_json::{Value, json};
use tempfile::TempDir;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

/// Apache Thrift for Python, with code generated from the IDL.
struct Apache {
    python: &'static str,
    generated: TempDir,
}

impl Apache {
    fn or_skip() -> Option<Apache> {
        let has_thrift = |python: &&str| {
            let import = Command::new(python).args(["-c", "import thrift.TSerialization"]).output();
            import.is_ok_and(|output| output.status.success())
        };
        let python = ["/usr/bin/python3", "python3"].into_iter().find(has_thrift);
        let Some(python) = python.filter(|_| is_installed("thrift")) else {
            skip("Apache Thrift is not installed (Debian: thrift-compiler and python3-thrift)");
            return None;
        };
        let generated = TempDir::new().unwrap();
        for idl in fs::read_dir(Path::new(CRATE).join("../proto/schema")).unwrap() {
            let mut thrift = Command::new("thrift");
            output_of(thrift.args(["--gen", "py", "-out"]).arg(generated.path()).arg(idl.unwrap().path()));
        }
        Some(Apache { python, generated })
    }

    fn run(&self, mode: &str, input: &[Value]) -> Vec<Value> {
        let file = self.generated.path().join("input");
        fs::write(&file, input.iter().map(|line| format!("{line}\n")).collect::<String>()).unwrap();
        let mut python = Command::new(self.python);
        python.arg(Path::new(CRATE).join("tests/idl/apache.py")).arg(mode);
        python.env("PYTHONPATH", self.generated.path()).stdin(File::open(file).unwrap());
        output_of(&mut python).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// What our codec reads from a sample, and the bytes that it writes for that.
fn through_our_codec(sample: &Value) -> (Value, Vec<u8>) {
    let bytes = hex::decode(sample["hex"].as_str().unwrap()).unwrap();
    match sample["struct"].as_str().unwrap() {
        "SystemIdentifierKV" => SystemIdentifierKv::decode(&bytes).map(|it| (json!(it), it.encode())),
        "TableMessage" => TableMessage::decode(&bytes).map(|it| (json!(it), it.encode())),
        "LastingHead" => LastingHead::decode(&bytes).map(|it| (json!(it), it.encode())),
        "MemberRecord" => MemberRecord::decode(&bytes).map(|it| (json!(it), it.encode())),
        _ => Ok(packet_through_our_codec(sample, &bytes)),
    }
    .unwrap()
}

fn packet_through_our_codec(sample: &Value, bytes: &[u8]) -> (Value, Vec<u8>) {
    let is_tie = sample["fields"]["content"].get("tie").is_some();
    let header = OuterHeader { remaining_lifetime: is_tie.then_some(1), ..OuterHeader::default() };
    let any_packet = header.encode(&Packet::new(SystemId(1), None, Content::Unknown), None, None);
    let envelope = &any_packet[..if is_tie { 20 } else { 16 }];
    let packet = Envelope::parse(&[envelope, bytes].concat()).unwrap().packet().unwrap();
    (json!(packet), header.encode(&packet, None, None).split_off(envelope.len()))
}

/// Evens out what may differ: we show IDs and directions as text, only a TIDE's order has a meaning
/// (Python shuffles sets), and we keep an absent Key Target apart from its default of 0.
fn canonical(value: &Value) -> Value {
    match value {
        Value::String(text) => match (text.strip_prefix("0x"), text.parse::<Direction>()) {
            (Some(digits), _) => json!(u64::from_str_radix(digits, 16).unwrap()),
            (_, Ok(direction)) => json!(direction as u8),
            _ => value.clone(),
        },
        Value::Array(items) => {
            let mut items: Vec<Value> = items.iter().map(canonical).collect();
            items.sort_by_key(Value::to_string);
            items.into()
        }
        Value::Object(fields) => fields
            .iter()
            .filter(|&(name, value)| !(name == "targets" && value == 0))
            .map(|(name, value)| (name.clone(), canonical(value)))
            .collect(),
        _ => value.clone(),
    }
}

/// Half of the samples fill every field of every struct; the others leave out all that is optional,
/// and so compare the defaults.
#[test]
fn apache_thrift_and_the_codec_read_each_others_bytes() {
    let Some(apache) = Apache::or_skip() else { return };
    let samples = apache.run("write", &[]);
    assert!(!samples.is_empty());

    let mut rewritten = Vec::new();
    for sample in &samples {
        let (fields, bytes) = through_our_codec(sample);
        assert_eq!(canonical(&fields), canonical(&sample["fields"]), "as we read {}", sample["hex"]);
        rewritten.push(json!({ "struct": sample["struct"], "hex": hex::encode(bytes) }));
    }

    let read_back = apache.run("read", &rewritten);
    assert_eq!(read_back.len(), samples.len());
    for (ours, theirs) in read_back.iter().zip(&samples) {
        assert_eq!(canonical(&ours["fields"]), canonical(&theirs["fields"]), "as they read {}", ours["hex"]);
        assert_eq!(tide_order(ours), tide_order(theirs));
    }
}

fn tide_order(sample: &Value) -> &Value {
    &sample["fields"]["content"]["tide"]["headers"]
}
