//! Every cell of RFC 9692 Table 3, seen by scripted neighbours on each side of one node.

use crate::fabrics::*;

const NODE: SystemId = SystemId(0x50);
const CHILD: SystemId = SystemId(0x41);
const CHILD_2: SystemId = SystemId(0x42);
const SIBLING: SystemId = SystemId(0x51);
const SIBLING_2: SystemId = SystemId(0x52);
const PARENT: SystemId = SystemId(0x61);
const PARENT_2: SystemId = SystemId(0x62);
/// At the node's level, and known only by reflection.
const COUSIN: SystemId = SystemId(0x59);
const MIDDLE: u8 = 10;
const TOP: u8 = 24;

struct Star {
    net: Network,
    peers: Vec<SystemId>,
    level: u8,
}

impl Star {
    fn new(level: u8) -> Star {
        let mut net = lone(NODE, Role::Fixed(Level(level)));
        net.put_north(NODE, key(0), "own");
        net.put_south(NODE, key(1), "own");
        let mut star = Star { net, peers: vec![CHILD, CHILD_2, SIBLING, SIBLING_2], level };
        star.peers.extend([PARENT, PARENT_2].iter().filter(|_| level < TOP));
        for peer in star.peers.clone() {
            star.net.join_peer(peer, star.level_of(peer), NODE);
        }
        star
    }

    fn level_of(&self, id: SystemId) -> u8 {
        self.level + (id.0 >> 4) as u8 - 5
    }

    fn node_tie(&self, direction: Direction, originator: SystemId) -> ScriptedTie {
        ScriptedTie::node(direction, originator, self.level_of(originator), &[]).number(9)
    }

    fn other_tie(&self, direction: Direction, originator: SystemId) -> ScriptedTie {
        ScriptedTie::prefixes(direction, originator, self.level_of(originator))
    }

    fn own(&self, direction: Direction, tietype: TieType) -> TieId {
        let mut ids = self.net.ties(NODE).into_iter().map(|tie| tie.id);
        ids.find(|id| (id.direction, id.originator, id.tietype) == (direction, NODE, tietype)).unwrap()
    }

    fn learn(&mut self, from: SystemId, tie: ScriptedTie) -> TieId {
        flood(&mut self.net, from, &tie);
        tie.id
    }

    fn those_sent(&self, wanted: impl Fn(&Captured) -> bool) -> Vec<SystemId> {
        self.peers.iter().copied().filter(|&peer| self.net.sent(NODE, peer).any(&wanted)).collect()
    }

    /// Who is sent the TIE, unasked or after every neighbour has claimed to hold nothing.
    fn flooded_to(&mut self, id: TieId) -> Vec<SystemId> {
        for _ in 0..2 {
            self.peers.iter().for_each(|&peer| self.net.send_tide(peer, Vec::new()));
            self.net.run_for(secs(6));
        }
        self.those_sent(|packet| packet.tie_id() == Some(id))
    }

    fn listed_to(&mut self, peer: SystemId, ids: &[TieId]) -> Vec<bool> {
        self.net.clear_records();
        self.net.run_for(secs(11));
        ids.iter().map(|&id| self.net.sent(NODE, peer).any(|packet| packet.lists(id))).collect()
    }

    fn requests_from(&mut self, peer: SystemId, tie: ScriptedTie) -> bool {
        self.net.send_tide(peer, vec![tie.header()]);
        self.net.run_for(secs(1));
        self.net.sent(NODE, peer).any(|packet| packet.requests(tie.id))
    }
}

#[test]
fn a_south_node_tie_goes_south_only_if_its_originator_is_at_this_level() {
    let mut star = Star::new(MIDDLE);
    let reflected = star.learn(CHILD, star.node_tie(South, COUSIN));
    let from_above = star.learn(PARENT, star.node_tie(South, PARENT));
    assert!(star.flooded_to(star.own(South, TieType::NODE)).contains(&CHILD_2));
    assert!(star.flooded_to(reflected).contains(&CHILD_2));
    assert!(!star.flooded_to(from_above).contains(&CHILD_2));
}

#[test]
fn a_south_node_tie_is_reflected_north_only_if_its_originator_is_higher() {
    let mut star = Star::new(MIDDLE);
    let reflected = star.learn(CHILD, star.node_tie(South, COUSIN));
    let from_above = star.learn(PARENT, star.node_tie(South, PARENT));
    assert!(star.flooded_to(from_above).contains(&PARENT_2));
    assert!(!star.flooded_to(reflected).contains(&PARENT_2));
    assert!(!star.flooded_to(star.own(South, TieType::NODE)).contains(&PARENT_2));
}

#[test]
fn a_south_node_tie_goes_east_west_except_at_the_top() {
    for level in [MIDDLE, TOP] {
        let mut star = Star::new(level);
        let reflected = star.learn(CHILD, star.node_tie(South, COUSIN));
        for id in [reflected, star.own(South, TieType::NODE)] {
            assert_eq!(star.flooded_to(id).contains(&SIBLING), level != TOP, "{id} at level {level}");
        }
    }
}

#[test]
fn own_south_keys_go_south_and_east_west_but_not_round_the_top() {
    let (mut middle, mut top) = (Star::new(MIDDLE), Star::new(TOP));
    assert_eq!(
        middle.flooded_to(middle.own(South, TieType::KEY_VALUE)),
        [CHILD, CHILD_2, SIBLING, SIBLING_2]
    );
    assert_eq!(top.flooded_to(top.own(South, TieType::KEY_VALUE)), [CHILD, CHILD_2]);
}

#[test]
fn another_south_tie_goes_nowhere_but_back_north_to_its_originator() {
    let mut star = Star::new(MIDDLE);
    let from_above = star.learn(PARENT, star.other_tie(South, PARENT));
    let from_beside = star.learn(SIBLING, star.other_tie(South, SIBLING));
    assert_eq!(star.flooded_to(from_above), [PARENT]);
    assert!(star.flooded_to(from_beside).iter().all(|&peer| peer == SIBLING));
}

#[test]
fn north_ties_go_north_and_never_south_nor_east_west_below_the_top() {
    let mut star = Star::new(MIDDLE);
    let learnt =
        [star.node_tie(North, CHILD), star.other_tie(North, CHILD)].map(|tie| star.learn(CHILD, tie));
    for id in learnt.into_iter().chain([TieType::NODE, TieType::KEY_VALUE].map(|kind| star.own(North, kind)))
    {
        assert_eq!(star.flooded_to(id), [PARENT, PARENT_2], "{id}");
    }
}

#[test]
fn north_ties_go_round_the_top() {
    let mut star = Star::new(TOP);
    let from_below = star.learn(CHILD, star.other_tie(North, CHILD));
    let from_beside = star.learn(SIBLING, star.other_tie(North, COUSIN));
    for id in [from_below, from_beside, star.own(North, TieType::KEY_VALUE)] {
        assert_eq!(star.flooded_to(id), [SIBLING, SIBLING_2], "{id}");
    }
}

#[test]
fn a_southbound_tide_lists_others_north_ties_own_south_ties_and_this_levels_node_ties() {
    let mut star = Star::new(MIDDLE);
    let ids = [
        star.learn(CHILD, star.other_tie(North, CHILD)),
        star.own(South, TieType::KEY_VALUE),
        star.own(South, TieType::NODE),
        star.learn(CHILD, star.node_tie(South, COUSIN)),
    ];
    assert_eq!(star.listed_to(CHILD, &ids), [true; 4]);
}

/// A child cannot tell a level from a header, so it would request them in every round.
#[test]
fn a_southbound_tide_leaves_out_the_node_ties_of_higher_levels() {
    let mut star = Star::new(MIDDLE);
    let from_above = star.learn(PARENT, star.node_tie(South, PARENT));
    assert_eq!(star.listed_to(CHILD, &[from_above]), [false]);
}

#[test]
fn a_northbound_tide_lists_south_node_ties_the_peers_south_ties_and_all_north_ties() {
    let mut star = Star::new(MIDDLE);
    let ids = [
        star.learn(PARENT_2, star.node_tie(South, PARENT_2)),
        star.learn(PARENT, star.other_tie(South, PARENT)),
        star.learn(CHILD, star.other_tie(North, CHILD)),
        star.own(North, TieType::KEY_VALUE),
    ];
    assert_eq!(star.listed_to(PARENT, &ids), [true; 4]);
}

#[test]
fn an_east_west_tide_lists_north_ties_at_the_top_and_own_ties_elsewhere() {
    for (level, direction) in [(MIDDLE, South), (TOP, North)] {
        let mut star = Star::new(level);
        let ids = [star.own(direction, TieType::KEY_VALUE), star.learn(CHILD, star.other_tie(North, CHILD))];
        assert_eq!(star.listed_to(SIBLING, &ids), [true, level == TOP], "at level {level}");
    }
}

#[test]
fn north_ties_and_south_node_ties_are_requested_from_the_south() {
    let mut star = Star::new(MIDDLE);
    assert!(star.requests_from(CHILD, star.other_tie(North, CHILD_2)));
    assert!(star.requests_from(CHILD, star.node_tie(South, COUSIN)));
    assert!(!star.requests_from(CHILD, star.other_tie(South, COUSIN)));
}

#[test]
fn only_south_ties_are_requested_from_the_north() {
    let mut star = Star::new(MIDDLE);
    assert!(star.requests_from(PARENT, star.other_tie(South, PARENT)));
    assert!(star.requests_from(PARENT, star.node_tie(South, PARENT_2)));
    assert!(!star.requests_from(PARENT, star.other_tie(North, COUSIN)));
}

#[test]
fn east_west_requests_are_for_what_floods_that_way() {
    for level in [MIDDLE, TOP] {
        let mut star = Star::new(level);
        assert_eq!(star.requests_from(SIBLING, star.other_tie(North, COUSIN)), level == TOP);
        assert_eq!(star.requests_from(SIBLING, star.other_tie(South, SIBLING)), level != TOP);
        assert_eq!(star.requests_from(SIBLING, star.node_tie(South, COUSIN)), level != TOP);
        assert!(!star.requests_from(SIBLING, star.other_tie(South, COUSIN)));
    }
}

#[test]
fn every_tie_is_acknowledged_whatever_its_scope() {
    for level in [MIDDLE, TOP] {
        let mut star = Star::new(level);
        for direction in [North, South] {
            for peer in star.peers.clone() {
                let id = star.learn(peer, star.other_tie(direction, peer));
                assert_eq!(star.those_sent(|packet| packet.acknowledges(id)), [peer], "{id}");
            }
        }
    }
}

#[test]
fn a_request_for_a_tie_out_of_scope_is_not_answered() {
    let mut star = Star::new(MIDDLE);
    let tie = star.other_tie(North, CHILD);
    star.learn(CHILD, tie.clone());
    star.net.send_tire(CHILD_2, vec![tie.clone().lifetime(0).header()]);
    star.net.run_for(secs(1));
    assert_eq!(copies_sent(&star.net, NODE, CHILD_2, tie.id), 0);
}

#[test]
fn a_link_between_leaves_carries_each_ends_own_ties_only() {
    let mut net = lone(SPINE, Role::Fixed(Level(1)));
    net.add_node(LEAF, Role::LeafToLeaf);
    net.add_node(LEAF_2, Role::LeafToLeaf);
    net.connect(LEAF, SPINE);
    net.connect(LEAF, LEAF_2);
    net.put_north(LEAF_2, key(0), "north");
    net.put_south(LEAF_2, key(1), "south");
    net.settle();
    let mut crossed = net.sent(LEAF, LEAF_2).filter_map(Captured::tie_id);
    assert!(crossed.all(|id| id.originator == LEAF));
    assert!(net.sent(LEAF_2, LEAF).any(|packet| packet.carries(key(0))));
    assert_eq!([LEAF, SPINE].map(|node| net.north(node, key(0), LEAF_2)), [None, None]);
    assert_shows(net.south(LEAF, key(1)), "south");
}
