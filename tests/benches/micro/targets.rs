//! Deciding whether a TIE concerns a neighbour, as the number of nodes beneath it grows.

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::time::Duration;

use rift_kv_tests::sim::ScriptedTie;
use rift_proto::Direction::{North, South};
use rift_proto::wire::{Content, OuterHeader, Packet, TiePacket};
use rift_proto::{Channel, KeyTarget, SystemId};

use crate::pair::{CHILD, CHILD_LEVEL, Pair};
use crate::store::{key, value};
use crate::suite::{Suite, time};

const LEAVES_PER_TIE: usize = 32;
/// Clear of the numbers that the child itself uses.
const FIRST_TIE: u32 = 100;

fn datagram(tie: ScriptedTie) -> (Channel, Vec<u8>) {
    let content = Content::Tie(TiePacket { header: tie.header().header, element: tie.element });
    let header = OuterHeader { remaining_lifetime: Some(tie.lifetime), ..OuterHeader::default() };
    (Channel::Flood, header.encode(&Packet::new(tie.id.originator, tie.level, content), None, None))
}

/// Gives the parent the Node TIEs of a child with these leaves. The real child must not run after this.
fn with_leaves(leaves: &[SystemId]) -> Pair {
    let mut pair = Pair::new(|_, _| {});
    pair.now = pair.now + Duration::from_secs(1);
    let (now, parent) = (pair.now, pair.ends(South).0);
    for (tie_nr, some) in (FIRST_TIE..).zip(leaves.chunks(LEAVES_PER_TIE)) {
        let listed: Vec<_> = some.iter().map(|&leaf| (leaf, 0)).collect();
        let of_child = ScriptedTie::node(North, CHILD, CHILD_LEVEL.0, &listed).number(tie_nr);
        let of_leaves = some.iter().map(|&leaf| ScriptedTie::node(North, leaf, 0, &[(CHILD, CHILD_LEVEL.0)]));
        parent.receive(of_leaves.chain([of_child]).map(datagram), now);
    }
    parent.turn(now);
    assert_eq!(
        parent.node.fabric().known_nodes(None).filter(|known| known.reachable).count(),
        leaves.len() + 2
    );
    pair
}

pub fn run(suite: &mut Suite) {
    for count in [16, 1024, 4096, 16_384] {
        let mut rng = fastrand::Rng::with_seed(9992);
        let leaves: Vec<_> = (0..count).map(|_| SystemId(rng.u64(1..))).collect();
        let masks: BTreeSet<_> = leaves.iter().chain([&CHILD]).copied().map(KeyTarget::of).collect();
        // The worst case: every mask must be tried.
        let no_one = (0..64).map(|bit| KeyTarget(1 << bit)).find(|target| !masks.contains(target)).unwrap();
        let mut pair = LazyCell::new(|| with_leaves(&leaves));
        let mut version = 0;
        let case = format!("{count} nodes, {} masks", masks.len());
        suite.compare("change a key whose target matches no one", &case, |iterations| {
            let (now, parent) = (pair.now, pair.ends(South).0);
            parent.sent.clear();
            let spent = time(iterations, || {
                version += 1;
                parent.node.own_keys_mut().put(South, key(0), &value(version), no_one).unwrap();
                parent.turn(now);
            });
            assert!(parent.sent.is_empty());
            spent
        });
    }
}
