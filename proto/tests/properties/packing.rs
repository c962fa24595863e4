//! Whatever is done to the keys, packing loses none, and no TIE outgrows `max_tie_size`.

use std::collections::BTreeMap;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use rift_proto::wire::{Algorithm, AuthKey, Envelope, Keyring};
use rift_proto::{Direction, Filter, Key, KeyTarget, MAX_NAME_LEN, Node, Removal, SystemId};

use crate::pair::{CHILD, Pair};
use crate::seeded;

const IPV6_AND_UDP_LEN: usize = 40 + 8;
/// Few enough that most steps meet a key that is there, and enough to fill several TIEs.
const KEYS: u32 = 48;

type Store = BTreeMap<Key, (Vec<u8>, KeyTarget)>;

#[derive(Clone, Debug)]
enum Step {
    /// A run of keys, each with so many thousandths of the largest value.
    Put {
        first: u32,
        count: u32,
        permille: usize,
        filler: u8,
        target: KeyTarget,
    },
    Delete {
        first: u32,
        count: u32,
    },
    /// Seals the steps since the last one together.
    Wait(Duration),
}

fn step() -> impl Strategy<Value = Step> {
    let run = || (0..KEYS, prop_oneof![3 => Just(1), 1 => 1..KEYS]);
    let permille = prop_oneof![4 => 0..60_usize, 3 => 0..=1000_usize, 1 => Just(1000)];
    let [child, stranger] = [CHILD, SystemId(0x777)].map(KeyTarget::of);
    let target = select(vec![KeyTarget::ALL, KeyTarget::ALL, KeyTarget::LEAVES, child, stranger]);
    // Either side of the times for which an emptied TIE, an old copy and a deleted key's place are kept.
    let seconds = select(vec![0, 0, 0, 0, 1, 9, 11, 59, 61, 121, 301]);
    prop_oneof![
        5 => (run(), permille, any::<u8>(), target).prop_map(|((first, count), permille, filler, target)| {
            Step::Put { first, count, permille, filler, target }
        }),
        2 => run().prop_map(|(first, count)| Step::Delete { first, count }),
        3 => seconds.prop_map(|seconds| Step::Wait(Duration::from_secs(seconds))),
    ]
}

fn keys(first: u32, count: u32) -> impl Iterator<Item = Key> {
    (first..first + count).map(|number| Key::new(0xc800_0001 + number % KEYS).unwrap())
}

fn shown(node: &Node) -> Store {
    let view = node.view();
    view.entries(Filter::default(), None).map(|it| (it.key(), (it.value().to_vec(), it.mask()))).collect()
}

fn signed_pair(max_tie_size: usize) -> Pair {
    let signing = Some(AuthKey::new(1, Algorithm::HmacSha512, b"secret"));
    let keys = Keyring { signing, ..Keyring::default() };
    Pair::new(|node, link| {
        (node.max_tie_size, node.name) = (max_tie_size, "n".repeat(MAX_NAME_LEN));
        (node.origin_keys, link.outer_keys) = (keys.clone(), keys.clone());
    })
}

fn check(direction: Direction, max_tie_size: usize, steps: Vec<Step>) {
    let (mut pair, mut expected) = (signed_pair(max_tie_size), Store::new());
    let end = [0, 61, 121].map(|seconds| Step::Wait(Duration::from_secs(seconds)));
    for step in steps.into_iter().chain(end) {
        let publisher = &mut pair.ends(direction).0.node;
        match step {
            Step::Put { first, count, permille, filler, target } => {
                let target = if direction == Direction::South { target } else { KeyTarget::ALL };
                for key in keys(first, count) {
                    let value = vec![
                        filler ^ key.bits() as u8;
                        publisher.own_keys().max_value_size() * permille / 1000
                    ];
                    publisher.own_keys_mut().put(direction, key, &value, target).unwrap();
                    expected.insert(key, (value, target));
                }
            }
            Step::Delete { first, count } => {
                for key in keys(first, count) {
                    let was_published = publisher.own_keys_mut().delete(direction, key, Removal::Withdrawn);
                    assert_eq!(was_published, expected.remove(&key).is_some());
                }
            }
            Step::Wait(duration) => {
                let check_size = |datagram: &[u8]| {
                    let envelope = Envelope::parse(datagram).unwrap();
                    if let Some(origin) = envelope.origin {
                        assert_eq!((envelope.outer.tag.len(), origin.tag.len()), (64, 64));
                        assert!(IPV6_AND_UDP_LEN + datagram.len() <= max_tie_size, "{}", datagram.len());
                    }
                };
                pair.advance(duration, check_size);
                // Acknowledgements that were held back open the window for the rest.
                pair.advance(Duration::from_millis(10), check_size);
                let (publisher, receiver) = pair.ends(direction);
                assert!(
                    publisher.node.own_keys().range(direction, 0..=u32::MAX).eq(expected.keys().copied())
                );
                assert_eq!(shown(&publisher.node), expected);
                let mut reaching = expected.clone();
                reaching.retain(|_, (_, target)| target.matches(CHILD, true));
                assert_eq!(shown(&receiver.node), reaching);
            }
        }
    }
}

fn tie_size() -> impl Strategy<Value = usize> {
    prop_oneof![Just(1000), Just(1400), 1000..2000_usize, Just(9000)]
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn north_keys_all_arrive_in_ties_that_fit(size in tie_size(), steps in vec(step(), 1..80)) {
        check(Direction::North, size, steps);
    }

    #[test]
    fn south_keys_all_reach_their_targets_in_ties_that_fit(size in tie_size(), steps in vec(step(), 1..80)) {
        check(Direction::South, size, steps);
    }
}
