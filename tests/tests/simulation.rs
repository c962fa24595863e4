//! Random histories with fixed seeds. The `simulate` program runs more of them.

use rift_kv_tests::sim::figures::LoadedFabric;
use rift_kv_tests::sim::{Clos, Network, history, key, millis};
use rift_proto::Role;

#[test]
fn random_histories_end_as_the_oracle_expects() {
    let failed = history::run_all(0..400, |failure| eprintln!("{failure}"));
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

#[test]
fn rare_histories_end_as_the_oracle_expects() {
    let seeds = [
        475,   // A node stops, and starts with a new credential, while its leaf has keys under the old one.
        678,   // A restarted node's keys overtake its new certificate.
        1042,  // A leaf with a credential has missed a purge of the leaf beside it.
        2097,  // A repeated purge reaches a node that has a later put of its key.
        2119,  // A topic of many pages becomes unreachable.
        2486,  // Messages of a session that the neighbour never heard of come on its standby link.
        3149,  // A parent has a new credential, and only leaves hold TIEs under the one before.
        3461,  // A publisher crashes, and returns with its clock behind.
        4229,  // A spine stops wanting a stream before it has withdrawn its offer.
        4978,  // An entry goes, and uncovers an earlier one of the fabric from the same writer.
        6275,  // A foreign spine reflects the Node TIE of a ToF that is cabled to a leaf.
        3695, // A session begins twice, and its first messages are on a link that the neighbour keeps on standby.
        3793, // A restart goes back to a credential that was withdrawn a moment before.
        6560, // A node has parents at three levels.
        8362, // Two starts of a node whose clock is behind hear of the same earlier run.
        8446, // A node whose clock is behind starts twice, and publishes no entry in between.
        9553, // A node waits to leave a level that is adrift, and hears a higher one meanwhile.
        10569, // Twins have credentials, and meet at a leaf.
        12844, // A restart with a new credential is slow to replace its TIEs.
        13491, // A neighbour changes sides, and one of two parallel links learns it late.
        13754, // A spine has a liar's TIE, and only the header of its certificate.
        14229, // The clock jumps by weeks while a TIE is on a wire.
        18556, // A liar gives two parents different instances of its certificate.
        19554, // A foreign child keeps an older copy of a Node TIE from above.
    ];
    for seed in seeds {
        history::run(seed, false).unwrap_or_else(|failure| panic!("{failure}"));
    }
}

#[test]
fn a_seed_replays_the_same_history() {
    for seed in 0..10 {
        let outcome = || history::run(seed, false).map_err(|failure| failure.to_string());
        assert_eq!(outcome(), outcome(), "seed {seed}");
    }
}

#[test]
fn the_oracle_notices_a_key_that_has_not_arrived() {
    let (leaf, tof) = (Clos::leaf(0, 0), Clos::tof(0));
    let mut net = Network::default();
    net.add_node(leaf, Role::Leaf);
    net.add_node(tof, Role::TopOfFabric);
    let cable = net.connect(leaf, tof);
    net.settle();
    net.drop_if(cable, |packet| packet.tie().is_some());
    net.put_north(leaf, key(0), "late");
    net.run_for(millis(10));
    let fault = net.check().unwrap_err().to_string();
    assert!(fault.contains("shows nothing, but should show \"late\""), "{fault}");
}

#[test]
fn flood_reduction_and_key_targets_save_packets_in_a_loaded_fabric() {
    let clos = Clos { tofs: 4, pods: 4, spines_per_pod: 4, leaves_per_pod: 16 };
    let mut reduced = LoadedFabric::converge(clos, 100, true).unwrap();
    let mut unreduced = LoadedFabric::converge(clos, 100, false).unwrap();
    // To four spines, and from all or two of them to four ToFs.
    assert_eq!(unreduced.north_update().unwrap().ties, 20.0);
    assert_eq!(reduced.north_update().unwrap().ties, 12.0);

    let (untargeted, targeted) =
        (reduced.south_update(None).unwrap(), reduced.south_update(Some(1)).unwrap());
    assert_eq!(untargeted.ties, 16.0 + 64.0 * 4.0);
    assert!(targeted.packets() < untargeted.packets() / 10.0, "{targeted:?}");
}

#[test]
fn many_servers_on_two_hubs_do_not_notice_the_death_of_one() {
    let mut hubs = rift_kv_tests::sim::scale::Hubs::new(150, rift_proto::Role::Leaf);
    hubs.converge();
    hubs.net.settle();
    assert_eq!(hubs.net.adjacencies_lost(), 0);
    hubs.update();
    assert_eq!(hubs.hub_death().1, 0);
    hubs.net.settle();
}
