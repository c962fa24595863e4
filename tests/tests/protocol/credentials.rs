//! Credentials: whom a node believes, what a leaf cannot do, and how a fabric changes them unnoticed.

use rift_kv_tests::sim::credentials::{authority, claims, issue, sign_as};
use rift_proto::trust::CertifiedRole::{Leaf, Spine, Tof};
use rift_proto::trust::*;
use rift_proto::wire::{Algorithm, AuthKey, Content, Envelope, Keyring, OuterHeader};
use rift_proto::{Channel, LinkConfig, MAX_NAME_LEN, ProblemKind};

use crate::fabrics::*;

const CHAIN: [(SystemId, CertifiedRole); 3] = [(SPINE, Spine), (LEAF, Leaf), (TOF, Tof)];

fn credential(id: SystemId, role: CertifiedRole) -> Credential {
    issue(&authority(), claims(id, role), 0)
}

fn writing(id: SystemId, role: CertifiedRole, keys: &[Key]) -> Credential {
    let write = Grants(keys.iter().map(|&key| Grant::Keys(key.into())).collect());
    issue(&authority(), Claims { write, ..claims(id, role) }, 1 + keys.len() as u64)
}

fn enrolled(mut net: Network) -> Network {
    net.enrol_all();
    net.settle();
    net.clear_records();
    net
}

/// `PEER` as a leaf that may write `key(0)`, under `SPINE` and `TOF`.
fn over_certified_peer() -> Network {
    let (mut net, credential) =
        (enrolled(fabric(&[(SPINE, TOF), (LEAF, SPINE)])), writing(PEER, Leaf, &[key(0)]));
    let cable = net.add_peer(PEER, Some(0), SPINE);
    net.configure(cable, SPINE, sign_as(&credential));
    net.peer(PEER).enrol(&credential);
    net.run_until(|net| net.state(SPINE, PEER) == LinkState::ThreeWay);
    flood(&mut net, PEER, &ScriptedTie::certificate(North, &credential, 0));
    flood(&mut net, PEER, &ScriptedTie::node(North, PEER, 0, &[(SPINE, 23)]).named("node-91"));
    net.run_for(secs(3));
    net
}

#[track_caller]
fn assert_names(net: &Network, at: SystemId, words: &str) {
    let problems = net.problems_of(at, ProblemKind::Credential);
    assert!(problems.iter().any(|it| it.message.contains(words)), "{at:?} has {problems:?}");
}

/// What the spine last told the peer that it refuses.
fn complaint(net: &Network) -> String {
    let lie = net.sent(SPINE, PEER).filter_map(Captured::lie).next_back().unwrap();
    lie.rift_kvd.clone().unwrap().complaint.unwrap_or_default()
}

fn shared_secret() -> Keyring {
    Keyring { signing: Some(AuthKey::new(1, Algorithm::HmacSha256, b"shared")), ..Keyring::default() }
}

/// A chain whose lower nodes find their levels by ZTP, with a key each way.
fn loaded_chain(prepare: impl Fn(&mut Network, SystemId, CertifiedRole)) -> Network {
    let mut net = lone(TOF, Role::TopOfFabric);
    [SPINE, LEAF].into_iter().for_each(|id| net.add_node(id, Role::Auto));
    // A full TIE with two fingerprints and a seal is a little larger than `max_tie_size`.
    [LEAF, TOF].into_iter().for_each(|end| _ = net.connect_with(end, SPINE, |link| link.mtu = 1500));
    CHAIN.into_iter().for_each(|(id, role)| prepare(&mut net, id, role));
    net.put_north(LEAF, key(0), padded("north", 1024));
    net.put_south(TOF, key(1), padded("south", 1024));
    net.run_until_quiet();
    net
}

type Step<'a> = &'a dyn Fn(&mut Network, SystemId, CertifiedRole);

/// Takes each step on one node after another. Updates must flow throughout, and nothing else may be noticed.
fn assert_unnoticed(net: &mut Network, steps: &[Step]) {
    let watches = [LEAF, SPINE, TOF].map(|node| net.watch(node, Filter::default()));
    net.clear_records();
    for (number, step) in steps.iter().enumerate() {
        for (node, role) in CHAIN {
            step(net, node, role);
            let value = format!("{number} {node}");
            net.put_north(LEAF, key(2), &value);
            net.put_south(TOF, key(2), &value);
            net.run_for(millis(200));
            assert_shows(net.north(TOF, key(2), LEAF), &value);
            assert_shows(net.south(LEAF, key(2)), &value);
            net.run_for(secs(12));
            assert!(CHAIN.iter().all(|it| net.node(it.0).problems(net.now()).is_empty()), "{value}");
        }
    }
    assert_eq!(net.adjacencies_lost(), 0);
    assert!(watches.iter().flat_map(|&watch| net.notices(watch)).all(|notice| notice.position.key == key(2)));
    net.start(SPINE);
    net.run_until_quiet();
    assert_shows(net.north(SPINE, key(0), LEAF), "north");
    assert_shows(net.south(LEAF, key(1)), "south");
}

#[test]
fn a_fabric_moves_from_a_shared_secret_and_no_one_notices() {
    let mut net = loaded_chain(|net, id, _| {
        net.set_origin_keys(id, shared_secret());
        net.configure_links(id, |link| link.outer_keys = shared_secret());
    });
    let add_credential = |net: &mut Network, id, role| {
        let own = credential(id, role);
        net.configure_links(id, |link| {
            link.outer_keys.also_accepted.push(own.link_key());
            link.certified_key = Some(own.link_key());
        });
        net.set_trust(id, Trust::accepting(own, Vec::new(), Uncertified::All));
    };
    assert_unnoticed(&mut net, &[&add_credential, &|net, id, role| net.enrol(id, credential(id, role))]);
    assert_eq!(net.level(LEAF), Some(0), "it has lost its parent once, so it has a leaf's level");
}

#[test]
fn credentials_are_renewed_and_the_authority_is_replaced_and_no_one_notices() {
    let (old, new) = (authority(), Authority::from_seed([2; 32]));
    let mut net = loaded_chain(|net, id, role| net.enrol(id, credential(id, role)));
    let with = |own: &Authority, other: &Authority, net: &mut Network, id, role| {
        let [own, other] = [own, other].map(|authority| issue(authority, claims(id, role), 1));
        let keys = Keyring {
            signing: Some(own.link_key()),
            also_accepted: vec![other.link_key()],
            ..Keyring::default()
        };
        net.configure_links(id, |link| link.outer_keys = keys.clone());
        let authorities = vec![other.certificate().authority()];
        net.set_trust(id, Trust::accepting(own, authorities, Uncertified::Only([].into())));
    };
    assert_unnoticed(
        &mut net,
        &[
            &|net, id, role| with(&old, &old, net, id, role),
            &|net, id, role| with(&old, &new, net, id, role),
            &|net, id, role| with(&new, &old, net, id, role),
            &|net, id, role| with(&new, &new, net, id, role),
        ],
    );
}

#[test]
fn a_neighbor_of_another_authority_or_of_none_is_named_at_both_ends() {
    let mut net = enrolled(chain());
    net.enrol(LEAF, issue(&Authority::from_seed([2; 32]), claims(LEAF, Leaf), 0));
    net.run_for(secs(10));
    [LEAF, SPINE].into_iter().for_each(|at| assert_names(&net, at, "different authorities"));

    net.set_trust(LEAF, Trust::default());
    for (keys, there) in
        [(shared_secret(), "give this node a credential"), (Keyring::default(), "no credential")]
    {
        net.configure_links(LEAF, |link| link.outer_keys = keys.clone());
        net.run_for(secs(10));
        assert_ne!(net.state(SPINE, LEAF), LinkState::ThreeWay);
        assert_names(&net, SPINE, "the sender has no credential");
        assert_names(&net, LEAF, there);
    }
    net.enrol(LEAF, credential(LEAF, Leaf));
    net.settle();
    assert!([LEAF, SPINE].iter().all(|&at| net.node(at).problems(net.now()).is_empty()));
}

#[test]
fn a_level_above_the_role_is_neither_taken_nor_offered() {
    for (role, level) in [(Leaf, 24), (Leaf, 23), (Leaf, 1), (Spine, 24)] {
        let mut net = lone(SPINE, Role::Fixed(Level(level)));
        net.add_node(LEAF, Role::Auto);
        net.add_node(LEAF_2, Role::Leaf);
        [LEAF, LEAF_2].into_iter().for_each(|id| _ = net.connect(id, SPINE));
        [(LEAF, Spine), (LEAF_2, Leaf), (SPINE, role)]
            .into_iter()
            .for_each(|(id, role)| net.enrol(id, credential(id, role)));
        net.run_for(secs(10));
        assert_eq!((net.level(LEAF), net.state(LEAF_2, SPINE)), (None, LinkState::OneWay));
        [LEAF_2, SPINE].into_iter().for_each(|at| assert_names(&net, at, &format!("above the role {role}")));
    }
}

#[test]
fn a_leaf_publishes_only_its_own_granted_keys_and_is_told_what_is_refused() {
    let named = |tie: ScriptedTie| tie.named("node-91").seq(2);
    for (tie, words) in [
        (ScriptedTie::keys(North, PEER, 0).with(key(0), "x").with(key(1), "x"), "no grant to write 200/2"),
        (ScriptedTie::keys(North, LEAF, 0).with(key(0), "x"), "a leaf may not pass on"),
        (ScriptedTie::keys(South, TOF, 24).with(key(0), "x"), "a leaf may not pass on"),
        (ScriptedTie::keys(North, PEER, 24).with(key(0), "x"), "above the role leaf"),
        (named(ScriptedTie::node(North, PEER, 5, &[(LEAF, 0)])), "above the role leaf"),
        (named(ScriptedTie::node(North, PEER, 0, &[])).named("node-11"), "is for \"node-91\""),
    ] {
        let mut net = over_certified_peer();
        flood(&mut net, PEER, &tie);
        assert_eq!([PEER, LEAF].map(|origin| net.north(SPINE, key(0), origin)), [None, None]);
        assert_names(&net, SPINE, words);
        assert!(complaint(&net).contains(words), "{}", complaint(&net));
    }
    let mut net = over_certified_peer();
    flood(&mut net, PEER, &ScriptedTie::keys(North, PEER, 0).with(key(0), "granted"));
    assert_shows(net.north(TOF, key(0), PEER), "granted");
    assert_eq!((complaint(&net), net.node(SPINE).problems(net.now())), (String::new(), Vec::new()));
}

#[test]
fn a_tie_that_comes_before_its_certificate_waits_for_it() {
    let (mut net, renewed) = (over_certified_peer(), issue(&authority(), claims(PEER, Leaf), 9));
    net.peer(PEER).sends_lies = false;
    net.peer(PEER).credential = Some(renewed.clone());
    let tie = ScriptedTie::keys(North, PEER, 0).with(key(1), "early");
    flood(&mut net, PEER, &tie);
    assert_eq!((net.north(SPINE, key(1), PEER), net.dropped(SPINE, "credential")), (None, 0));
    flood(&mut net, PEER, &ScriptedTie::certificate(North, &renewed, 0));
    assert_shows(net.north(TOF, key(1), PEER), "early");
}

#[test]
fn keys_outside_a_new_credentials_grants_are_kept_back_until_it_has_them() {
    let mut net = enrolled(chain());
    (0..2).for_each(|number| net.put_north(LEAF, key(number), "value"));
    net.enrol(LEAF, writing(LEAF, Leaf, &[key(0)]));
    net.run_for(secs(1));
    assert_eq!([0, 1].map(|number| net.north(TOF, key(number), LEAF).is_some()), [true, false]);
    assert_names(&net, LEAF, "no grant to write 200/2");
    net.enrol(LEAF, writing(LEAF, Leaf, &[key(0), key(1)]));
    net.settle();
    assert_eq!(net.node(LEAF).problems(net.now()), []);
}

#[test]
fn revocation_ends_the_adjacency_and_drops_the_keys_until_there_is_a_new_credential() {
    let mut net = enrolled(chain());
    net.put_north(LEAF, key(0), "value");
    net.settle();
    let revoked = [net.credential(LEAF).certificate().public_key()];
    // The spine still lists the leaf, so the top drops its keys by itself.
    net.set_revoked(TOF, &revoked);
    net.run_for(millis(10));
    assert_eq!((net.north(TOF, key(0), LEAF), net.state(SPINE, LEAF)), (None, LinkState::ThreeWay));
    net.set_revoked(SPINE, &revoked);
    net.run_for(millis(10));
    assert_eq!((net.north(SPINE, key(0), LEAF), net.state(SPINE, LEAF)), (None, LinkState::OneWay));
    net.run_for(secs(60));
    [LEAF, SPINE].into_iter().for_each(|at| assert_names(&net, at, "is revoked"));
    assert_eq!(net.node(TOF).problems(net.now()), []);
    net.enrol(LEAF, issue(&authority(), claims(LEAF, Leaf), 1));
    net.settle();
}

#[test]
fn a_leaf_must_show_a_tie_before_its_parent_supersedes_it() {
    let mut net = over_certified_peer();
    net.put_south(TOF, key(0), "value");
    net.run_for(secs(1));
    let real = echo(tie_with(&net, SPINE, key(0)));
    let claimed = real.clone().seq(real.seq + 1);
    net.send_tide(PEER, vec![claimed.header()]);
    net.send_tire(PEER, vec![claimed.header()]);
    flood(&mut net, PEER, &claimed);
    assert_eq!(net.tie(SPINE, real.id).unwrap().seq_nr.0, real.seq);

    // An honest leaf shows the TIEs of the last run, even if that had another key.
    net.delete(TOF, South, key(0));
    net.crash(SPINE);
    net.start_with(SPINE, |config| config.trust = Trust::new(issue(&authority(), claims(SPINE, Spine), 1)));
    net.run_for(secs(10));
    assert_eq!((net.state(LEAF, SPINE), net.south(LEAF, key(0))), (LinkState::ThreeWay, None));
}

#[test]
fn a_recorded_lie_offers_no_level_to_another_node() {
    let mut net = enrolled(chain());
    net.run_for(secs(1));
    let mut to_spine = net.sent(TOF, SPINE).filter(|it| it.lie().is_some());
    let recorded = to_spine.next().unwrap().bytes.clone();
    drop(to_spine);
    net.add_node(SPINE_2, Role::Auto);
    net.add_peer(PEER, None, SPINE_2);
    net.peer(PEER).sends_lies = false;
    net.enrol(SPINE_2, credential(SPINE_2, Spine));
    // Without this the nonce would give it away.
    net.configure_links(SPINE_2, |link| link.outer_keys = Keyring::default());
    net.send_bytes(PEER, Channel::Lie, recorded);
    net.run_for(secs(1));
    assert_eq!(
        (net.complaint(SPINE_2, PEER).as_str(), net.level(SPINE_2)),
        ("this node has no level yet", None)
    );
}

#[test]
fn a_leaf_cannot_make_itself_a_cable_between_its_parents() {
    let mut net = enrolled(diamond());
    let (cable, other) = (net.cable(LEAF, SPINE), net.cable(LEAF, SPINE_2));
    net.crash(LEAF);
    [false, true].into_iter().for_each(|is_up| net.set_carrier(cable, is_up));
    net.set_carrier(other, false);
    // To the spine, passing on the other's packets is the same as plugging that one in.
    let mut config = LinkConfig::default();
    sign_as(net.credential(SPINE_2))(&mut config);
    net.attach(cable, SPINE_2, config);
    let state_after = |net: &mut Network, role| {
        net.configure(cable, SPINE, |link| link.neighbor_role = role);
        net.run_for(secs(10));
        net.link(cable, SPINE).state
    };
    assert_eq!(state_after(&mut net, None), LinkState::OneWay);
    [SPINE, SPINE_2].into_iter().for_each(|at| assert_names(&net, at, "for a lower role than spine"));
    assert_eq!(state_after(&mut net, Some(Spine)), LinkState::ThreeWay);
    net.start(SPINE);
    assert_eq!(state_after(&mut net, Some(Leaf)), LinkState::OneWay);
}

#[test]
fn forgeries_get_few_checks_and_cost_not_even_their_own_link_its_adjacency() {
    let mut net = over_certified_peer();
    let peer = net.peer(PEER);
    let genuine = [
        (Channel::Lie, peer.encode(Content::Lie(peer.lie.clone()))),
        (Channel::Flood, peer.encode_tie(&ScriptedTie::keys(North, PEER, 0))),
    ];
    let key = peer.outer_key.clone();
    for round in 0..5000u32 {
        for (channel, bytes) in &genuine {
            let (mut payload, mut forged) = (bytes[48..].to_vec(), Vec::new());
            let end = payload.len() - 10;
            payload[end - 4..end].copy_from_slice(&round.to_be_bytes());
            let header: OuterHeader = Envelope::parse(bytes).unwrap().header;
            header.wrap(&mut forged, key.as_ref(), |out| out.extend(payload));
            net.send_bytes(PEER, *channel, forged);
        }
        net.run_for(millis(1));
    }
    let checked = net.dropped(SPINE, "credential");
    assert!(
        (400..=520).contains(&checked) && checked + net.dropped(SPINE, "too-many-signatures") >= 9990,
        "{checked}"
    );
    assert_eq!(net.adjacencies_lost(), 0);
    assert_names(&net, SPINE, "forged");
}

#[test]
fn a_router_is_believed_on_its_own_link_and_elsewhere_only_by_name() {
    let mut net = enrolled(chain());
    let cable = net.add_peer(PEER, Some(0), SPINE);
    net.configure(cable, SPINE, |link| link.outer_keys = shared_secret());
    net.peer(PEER).outer_key = shared_secret().signing;
    net.run_for(secs(3));
    assert_names(&net, SPINE, "accept_uncertified");

    net.configure(cable, SPINE, |link| link.accept_uncertified = true);
    net.introduce_peer(PEER, SPINE);
    for origin in [PEER, PEER_2, LEAF] {
        flood(&mut net, PEER, &ScriptedTie::keys(North, origin, 0).with(key(0), "unsigned"));
    }
    assert_shows(net.north(SPINE, key(0), PEER), "unsigned");
    assert_eq!((net.dropped(SPINE, "credential") >= 2, net.north(SPINE, key(0), LEAF)), (true, None));
    assert_eq!(net.north(TOF, key(0), PEER), None);

    net.set_trust(TOF, Trust::accepting(credential(TOF, Tof), Vec::new(), Uncertified::Only([PEER].into())));
    net.run_until(|net| net.north(TOF, key(0), PEER).is_some());
    net.set_trust(TOF, Trust::new(credential(TOF, Tof)));
    // To be listed lets a router's TIEs in, and makes no one a neighbour.
    let listed = Uncertified::Only([PEER].into());
    net.set_trust(SPINE, Trust::accepting(net.credential(SPINE).clone(), Vec::new(), listed));
    net.configure(cable, SPINE, |link| link.accept_uncertified = false);
    net.run_for(millis(10));
    assert_eq!(net.north(TOF, key(0), PEER), None);
    net.run_for(secs(5));
    assert_eq!(net.state(SPINE, PEER), LinkState::OneWay);
}

#[test]
fn the_largest_certificate_and_a_complaint_fit_a_path_of_1280_bytes() {
    let name = "n".repeat(MAX_NAME_LEN);
    let with_grant = |len| {
        let write =
            Grants(["x".repeat(200), "y".repeat(len)].map(|it| Grant::Table(it.parse().unwrap())).into());
        authority().issue(Claims { name: name.clone(), write, ..claims(SPINE, Spine) }, [3; 32]).ok()
    };
    let largest = (1..200).filter_map(with_grant).next_back().unwrap();
    assert_eq!(largest.certificate().bytes().len(), MAX_CERTIFICATE_LEN);
    let mut net = Network::default();
    net.add_node_with(SPINE, Role::Fixed(Level(23)), |config| {
        (config.name, config.trust, config.max_tie_size) = (name.clone(), Trust::new(largest), 1280);
    });
    let (cable, peer) = (net.add_peer(PEER, Some(0), SPINE), credential(PEER, Leaf));
    let key = AuthKey::new(1, Algorithm::HmacSha512, b"the longest fingerprint");
    let outer_keys = Keyring { signing: Some(key.clone()), ..Keyring::default() };
    net.configure(cable, SPINE, |link| *link = LinkConfig { mtu: 1280, outer_keys, ..LinkConfig::default() });
    net.peer(PEER).enrol(&peer);
    (net.peer(PEER).outer_key, net.peer(PEER).lie.link_mtu_size) = (Some(key), 1280);
    net.run_for(secs(3));
    // The simulator refuses any packet beyond the MTU.
    flood(&mut net, PEER, &ScriptedTie::keys(North, LEAF, 0));
    assert!(complaint(&net).starts_with("a leaf may not pass on that TIE"));
    assert!(net.log().iter().filter_map(Captured::node_element).any(|it| it.certificate.is_some()));
}

#[test]
fn the_tables_messages_have_no_seal() {
    let mut net = chain();
    net.enrol_all();
    net.start(LEAF);
    net.clear_records();
    net.settle();
    let is_message = |it: &&Captured| {
        it.tie_id().is_some_and(|id| id.tietype == TieType::KEY_VALUE && id.tie_nr >> 24 == 0x7f)
    };
    let is_sealed = |it: &Captured| Envelope::parse(&it.bytes).unwrap().seal().is_some();
    let (messages, others): (Vec<_>, Vec<_>) =
        net.log().iter().filter(|it| it.tie().is_some()).partition(is_message);
    assert!(!messages.is_empty() && !messages.into_iter().any(is_sealed));
    assert!(!others.is_empty() && others.into_iter().all(is_sealed));
}
