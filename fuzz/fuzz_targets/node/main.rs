//! A live node with parents, children and an east-west neighbour, any of which may say anything.

#![no_main]

mod checks;
mod packets;
mod records;
mod rig;
mod values;

use std::time::Duration;

use arbitrary::{Arbitrary, Unstructured};
use libfuzzer_sys::fuzz_target;
use packets::Message;
use records::{Numbering, Record};
use rift_proto::{Hold, Key, Removal};
use rig::{Rig, Setup};
use values::{KeyBits, Port, Segment, Target, Topic, Value, Way};

/// One longer input would take the time of many short ones.
const MAX_STEPS: usize = 128;

#[derive(Debug)]
struct Scenario {
    setup: Setup,
    /// Each step, and whether the next arrives before the node has had its turn.
    steps: Vec<(Step, bool)>,
}

impl Arbitrary<'_> for Scenario {
    /// Uses up the input. A derived list would end at the first even byte between two steps.
    fn arbitrary(input: &mut Unstructured) -> arbitrary::Result<Scenario> {
        let mut scenario = Scenario { setup: input.arbitrary()?, steps: Vec::new() };
        while !input.is_empty() && scenario.steps.len() < MAX_STEPS {
            // Left to their share of all steps, records and pages would be too rare to meet each other.
            let record = match input.int_in_range(0..=3)? {
                0 => Some(Record::Transfer(input.arbitrary()?)),
                1 => Some(input.arbitrary()?),
                _ => None,
            };
            let step = match record {
                Some(record) => {
                    Step::Send(input.arbitrary()?, Message::Table(Numbering::default(), vec![record]))
                }
                None => input.arbitrary()?,
            };
            scenario.steps.push((step, input.arbitrary()?));
        }
        Ok(scenario)
    }
}

#[derive(Arbitrary, Debug)]
enum Step {
    Send(Port, Message),
    /// Several at once, as a neighbour floods them.
    SendMany(Port, [Message; 4]),
    /// A packet with bytes overwritten at these offsets.
    SendDamaged(Port, Message, Vec<(u16, u8)>),
    Handshake(Port),
    StartSession(Port, u8),
    TablePut(Topic, Segment, Value),
    TableDelete {
        topic: Topic,
        segment: Segment,
        has_expired: bool,
    },
    Hold {
        everything: bool,
        prefix: Option<Topic>,
        members: bool,
    },
    Put(Way, KeyBits, Value, Target),
    /// A run of keys, to fill TIEs and windows.
    PutMany(Way, u8, Value, Target),
    Delete(Way, KeyBits),
    RemoveLink(Port),
    SayGoodbye(Port),
    ChangeMtu(Port, u16),
    SetOriginKey {
        is_signing: bool,
    },
    Wait(Pause),
}

#[derive(Arbitrary, Debug)]
enum Pause {
    Millis(u8),
    Seconds(u8),
    Minutes(u8),
    Days(u8),
}

impl From<Pause> for Duration {
    fn from(pause: Pause) -> Duration {
        match pause {
            Pause::Millis(count) => Duration::from_millis(count.into()),
            Pause::Seconds(count) => Duration::from_secs(count.into()),
            Pause::Minutes(count) => Duration::from_mins(count.into()),
            Pause::Days(count) => Duration::from_hours(24) * count.into(),
        }
    }
}

fn take(rig: &mut Rig, step: Step) {
    match step {
        Step::Send(port, message) => rig.send(port, &message, &[]),
        Step::SendMany(port, messages) => messages.iter().for_each(|message| rig.send(port, message, &[])),
        Step::SendDamaged(port, message, damage) => rig.send(port, &message, &damage),
        Step::Handshake(port) => rig.shake_hands(port),
        Step::StartSession(port, session) => rig.start_session(port, session),
        Step::TablePut(topic, segment, value) => {
            if let Ok(name) = values::entry_name(topic.into(), segment).parse() {
                rig.table_put(&name, &value.bytes());
            }
        }
        Step::TableDelete { topic, segment, has_expired } => {
            if let Ok(name) = values::entry_name(topic.into(), segment).parse() {
                rig.table_delete(&name, if has_expired { Removal::Expired } else { Removal::Withdrawn });
            }
        }
        Step::Hold { everything, prefix, members } => {
            let prefixes = prefix.and_then(|topic| <&str>::from(topic).parse().ok()).into_iter().collect();
            rig.node.table_mut().set_hold(Hold { everything, prefixes, members });
        }
        Step::Put(way, bits, value, target) => {
            if let Ok(key) = Key::new(bits.into()) {
                rig.put(way.into(), key, &value.bytes(), target.into());
            }
        }
        Step::PutMany(way, count, value, target) => {
            for key in (0..count % 64).map(values::numbered_key) {
                rig.put(way.into(), key, &value.bytes(), target.into());
            }
        }
        Step::Delete(way, bits) => {
            if let Ok(key) = Key::new(bits.into()) {
                rig.delete(way.into(), key);
            }
        }
        Step::RemoveLink(port) => rig.node.remove_link(port.link(), "carrier lost", rig.now),
        Step::SayGoodbye(port) => rig.node.say_goodbye(port.link(), rig.now),
        Step::ChangeMtu(port, mtu) => rig.add_link(port, mtu.into()),
        Step::SetOriginKey { is_signing } => rig.node.set_origin_keys(rig::origin_keys(is_signing)),
        Step::Wait(pause) => rig.now = rig.now + pause.into(),
    }
}

fuzz_target!(|scenario: Scenario| {
    let mut rig = Rig::new(scenario.setup);
    for (step, is_hurried) in scenario.steps {
        take(&mut rig, step);
        if !is_hurried {
            rig.run_until_idle();
            rig.check();
        }
    }
    rig.run_until_idle();
    rig.check();
    checks::inspect(&rig.node, rig.now);
});
