//! Work that is spread over many turns.

use std::collections::BTreeSet;

use rift_proto::wire::{Content, Envelope};
use rift_proto::{Budget, Channel, Datagram, Verdict};

use crate::fabrics::*;

#[test]
fn a_key_that_a_neighbour_repeats_in_many_ties_shows_its_highest_copy() {
    const COPIES: u32 = 300;
    for (direction, level) in [(Direction::North, 0), (Direction::South, 24)] {
        let mut net = Network::default();
        net.add_node(SPINE, Role::Fixed(Level(23)));
        net.join_peer(PEER, level, SPINE);
        let tie = |number| ScriptedTie::keys(direction, PEER, level).number(number);
        let shown = |net: &Network| net.north(SPINE, key(0), PEER).or(net.south(SPINE, key(0)));
        (1..=COPIES).for_each(|number| net.send_tie(PEER, &tie(number).with(key(0), number.to_string())));
        net.run_for(secs(1));
        let explained = net.explain(SPINE, key(0));
        assert_eq!(explained.len(), COPIES as usize);
        assert_eq!(explained.iter().filter(|copy| copy.verdict != Verdict::Moved).count(), 1);
        for number in (1..=COPIES).rev() {
            assert_eq!(shown(&net), Some(number.to_string()));
            net.send_tie(PEER, &tie(number).seq(2));
            net.run_for(millis(1));
        }
        assert_eq!(shown(&net), None);
    }
}

#[test]
fn the_keys_of_a_node_with_many_ties_go_and_return_with_it_and_are_explained_meanwhile() {
    const KEYS: u32 = 700;
    let mut net = chain();
    (0..KEYS).for_each(|number| net.put_north(LEAF, key(number), [b'.'; 1000]));
    net.settle();
    let (cable, by_origin) = (net.cable(LEAF, SPINE), Filter { origin: Some(LEAF), ..Filter::default() });
    for is_up in [false, true] {
        net.set_carrier(cable, is_up);
        net.settle();
        let listed = net.node(TOF).view().entries(by_origin, None).count();
        assert_eq!(listed, if is_up { KEYS as usize } else { 0 });
        for number in 0..KEYS {
            let verdicts: Vec<_> = net.explain(TOF, key(number)).iter().map(|copy| copy.verdict).collect();
            assert_eq!(verdicts, [if is_up { Verdict::Reachable } else { Verdict::Unreachable }]);
        }
    }
}

#[test]
fn thousands_of_nodes_come_and_go_with_one_link_a_step_at_a_time() {
    let mut net = lone(TOF, Role::TopOfFabric);
    net.join_peer(PEER, 23, TOF);
    let leaves = Vec::from_iter((0x1000..0x1800).map(|id| (SystemId(id), 0)));
    for (number, some) in (2..).zip(leaves.chunks(16)) {
        net.send_tie(PEER, &ScriptedTie::node(North, PEER, 23, some).number(number));
    }
    leaves.iter().for_each(|leaf| net.send_tie(PEER, &ScriptedTie::node(North, leaf.0, 0, &[(PEER, 23)])));
    let reachable =
        |net: &Network| net.node(TOF).fabric().known_nodes(None).filter(|node| node.reachable).count();
    net.run_for(secs(1));
    let all = leaves.len() + 2;
    assert_eq!(reachable(&net), all);
    for (seq, parents, from, to) in [(1000, &[][..], all, 1), (1001, &[(TOF, 24)], 1, all)] {
        net.send_tie(PEER, &ScriptedTie::node(North, PEER, 23, parents).seq(seq));
        net.run_until(|net| reachable(net) != from);
        assert!(reachable(&net).abs_diff(from) < 1000);
        net.run_until(|net| reachable(net) == to);
    }
}

/// Runs until a count has reached `total`, and gives the most by which it has grown in one turn.
fn largest_step(net: &mut Network, total: usize, count: impl Fn(&Network) -> usize) -> usize {
    let (mut last, mut largest) = (count(net), 0);
    net.run_until(|net| {
        let now = count(net);
        (largest, last) = (largest.max(now.saturating_sub(last)), now);
        now >= total
    });
    largest
}

#[test]
fn thousands_of_node_ties_that_come_at_once_are_read_a_step_at_a_time() {
    const NODES: usize = 3000;
    let mut net = lone(TOF, Role::TopOfFabric);
    net.join_peer(PEER, 23, TOF);
    for id in (0x1000..).take(NODES).map(SystemId) {
        net.send_tie(PEER, &ScriptedTie::node(North, id, 0, &[(PEER, 23)]));
    }
    let step = largest_step(&mut net, NODES, |net| net.node(TOF).fabric().known_nodes(None).count());
    assert!(step <= 512, "{step}");
}

#[test]
fn keys_with_large_values_are_shown_in_smaller_steps() {
    const KEYS: u32 = 250;
    const VALUE: [u8; 8000] = [b'.'; 8000];
    let mut net = spine_with_peer(0);
    for number in 1..=KEYS {
        net.send_tie(PEER, &ScriptedTie::keys(North, PEER, 0).number(number).with(key(number), VALUE));
    }
    let step = largest_step(&mut net, KEYS as usize, |net| net.node(SPINE).view().len(North));
    assert!(step * VALUE.len() <= 256 << 10, "{step}");
}

#[test]
fn the_many_ties_that_a_change_of_level_drops_do_not_count_again_when_their_sender_returns() {
    // So many that the adjacency is back before all are dealt with.
    const TIES: u32 = 60_000;
    let mut net = lone(SPINE, Role::Auto);
    net.join_peer(PEER, 20, SPINE);
    let tie = |number| ScriptedTie::keys(South, PEER, 20).number(number).with(key(number), "old");
    (1..=TIES).for_each(|number| net.send_tie(PEER, &tie(number)));
    let shown = |net: &Network| net.node(SPINE).view().len(South);
    net.run_until(|net| shown(net) == TIES as usize);

    net.peer(PEER).level = Some(Level(22));
    net.send_lie(PEER);
    net.run_until(|net| net.level(SPINE) == Some(21));
    assert!(net.ties(SPINE).iter().all(|tie| tie.id.originator == SPINE));
    let watch = net.watch(SPINE, Filter::default());
    (0..2).for_each(|_| net.send_lie(PEER));
    assert!(net.run_until(|net| net.state(SPINE, PEER) == LinkState::ThreeWay) < millis(1));
    net.send_tide(PEER, Vec::new());
    net.introduce_peer(PEER, SPINE);
    assert!(net.node(SPINE).fabric().known_nodes(None).any(|node| node.neighbors.contains(&PEER)));
    assert!(net.notices(watch).iter().all(|notice| notice.value.is_err()));
    assert_eq!(shown(&net), 0);
}

#[test]
fn a_node_with_little_time_to_send_still_gives_every_child_its_ties_and_acknowledgements() {
    const SENT_PER_TURN: usize = 8;
    let mut net = lone(TOF, Role::TopOfFabric);
    let children = Vec::from_iter((0x1000..0x1050).map(SystemId));
    let mut inputs = Vec::new();
    for &child in &children {
        let cable = net.join_peer(child, 0, TOF);
        // A Node TIE is acknowledged at once.
        let tie = ScriptedTie::node(North, child, 0, &[(TOF, 24)]);
        inputs.push((net.link_id(cable, TOF), net.peer(child).address, net.peer(child).encode_tie(&tie)));
    }
    net.put_south(TOF, key(0), "value");
    let (now, mut served) = (net.now(), BTreeSet::new());
    net.with_node(TOF, |node| {
        node.select(now, Budget::UNLIMITED);
        for _ in 0..children.len() {
            for &(link, source, ref bytes) in &inputs {
                node.handle_datagram(Datagram { link, channel: Channel::Flood, source, ttl: 1, bytes }, now);
            }
            for _ in 0..SENT_PER_TURN {
                let mut bytes = Vec::new();
                let link = node.poll_transmit(now, &mut bytes).unwrap().link;
                match Envelope::parse(&bytes).unwrap().packet().unwrap().content {
                    Content::Tie(tie) if tie.header.tieid.tietype == TieType::KEY_VALUE => {
                        served.insert((link, "TIE"))
                    }
                    Content::Tire(_) => served.insert((link, "TIRE")),
                    _ => false,
                };
            }
        }
    });
    let count = |kind| served.iter().filter(|it| it.1 == kind).count();
    assert_eq!([count("TIE"), count("TIRE")], [children.len(); 2]);
}
