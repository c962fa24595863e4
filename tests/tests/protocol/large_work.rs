//! Work that is spread over many turns.

use rift_proto::Verdict;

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
        let explained = net.node(SPINE).explain(key(0));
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
            let verdicts: Vec<_> =
                net.node(TOF).explain(key(number)).iter().map(|copy| copy.verdict).collect();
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
    let reachable = |net: &Network| net.node(TOF).known_nodes(None).filter(|node| node.reachable).count();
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
