//! The whole job, on two ToFs above two pods of two spines and two leaves, with unnumbered links.

use rift_kv_client::Direction::{North, South};
use rift_kv_client::{Event, Filter, KeyTarget, Level, PutOptions, Retain, SystemId};
use rift_kv_tests::daemon::{Config, Daemon, wait_eq};
use rift_kv_tests::netns::{Capture, Host, Lab};

use crate::topologies::wait_for_adjacencies;

/// The second wins only if System IDs are compared unsigned.
const TOFS: [u64; 2] = [0x65, 0x8000_0000_0000_0001];
const SPINES: [u64; 4] = [0xc9, 0xca, 0xcb, 0xcc];
const LEAVES: [u64; 4] = [0x3e9, 0x3ea, 0x3eb, 0x3ec];

const GATHERED: &str = "experimental/1/1";
const CONTESTED: &str = "experimental/1/2";
const TARGETED: &str = "experimental/1/3";
const SESSION: &str = "experimental/1/4";

struct Clos {
    tofs: [Daemon; 2],
    spines: [Daemon; 4],
    leaves: [Daemon; 4],
    /// What each leaf has sent and received since before it started.
    at_leaves: [Capture; 4],
    _hosts: Vec<Host>,
}

impl Clos {
    fn start(lab: &Lab) -> Clos {
        let (tofs, spines, leaves) = (lab.hosts::<2>(), lab.hosts::<4>(), lab.hosts::<4>());
        for (s, spine) in spines.iter().enumerate() {
            for (t, tof) in tofs.iter().enumerate() {
                spine.cable(&format!("up{t}"), tof, &format!("down{s}"));
            }
            for l in pod_of(s) {
                leaves[l].cable(&format!("up{s}"), spine, &format!("down{l}"));
            }
        }
        let start = |host: &Host, config: Config| host.start(config.interface("up*").interface("down*"));
        let clos = Clos {
            at_leaves: leaves.each_ref().map(Host::capture),
            tofs: [0, 1].map(|t| start(&tofs[t], Config::tof(&format!("tof-{t}"), TOFS[t]))),
            spines: [0, 1, 2, 3].map(|s| start(&spines[s], Config::auto(&format!("spine-{s}"), SPINES[s]))),
            // One pod's leaves are told what they are; the other's find out.
            leaves: [0, 1, 2, 3].map(|l| {
                let config = if l < 2 { Config::leaf } else { Config::auto };
                start(&leaves[l], config(&format!("leaf-{l}"), LEAVES[l]))
            }),
            _hosts: tofs.into_iter().chain(spines).chain(leaves).collect(),
        };
        wait_for_adjacencies(&clos.tofs, [4; 2]);
        wait_for_adjacencies(&clos.spines, [4; 4]);
        wait_for_adjacencies(&clos.leaves, [2; 4]);
        clos
    }

    fn levels_are_found_by_ztp(&self) {
        let levels = |nodes: &[Daemon; 4]| nodes.each_ref().map(|node| node.status().level);
        assert_eq!(levels(&self.spines), [Some(Level(23)); 4]);
        assert_eq!(levels(&self.leaves), [0, 0, 22, 22].map(|level| Some(Level(level))));
    }

    fn a_tof_sees_every_leaf_and_a_spine_its_own_pod(&self) {
        for leaf in &self.leaves {
            leaf.put(North, GATHERED, leaf.name());
        }
        for tof in &self.tofs {
            tof.wait_for_values(GATHERED, &["leaf-0", "leaf-1", "leaf-2", "leaf-3"]);
            assert_eq!(origins(tof, GATHERED), LEAVES);
        }
        for (s, spine) in self.spines.iter().enumerate() {
            wait_eq("a pod's entries", || origins(spine, GATHERED), pod_of(s).map(|l| LEAVES[l]));
        }
        for leaf in &self.leaves {
            assert_eq!(leaf.values(GATHERED), [leaf.name()]);
        }
    }

    fn the_higher_system_id_wins(&self) {
        // In both orders, so that neither the first nor the last writer can pass for the winner.
        self.tofs[0].put(South, CONTESTED, "first");
        self.wait_at_leaves(CONTESTED, "first");
        self.tofs[1].put(South, CONTESTED, "high");
        self.tofs[0].put(South, CONTESTED, "low");
        for spine in &self.spines {
            let copies = || {
                let candidates = spine.client().explain(CONTESTED).unwrap().candidates;
                [&b"low"[..], b"high"].map(|value| candidates.iter().any(|copy| copy.value == value))
            };
            wait_eq("both copies", copies, [true; 2]);
            assert_eq!(origins(spine, CONTESTED), [TOFS[1]]);
        }
        self.wait_at_leaves(CONTESTED, "high");
    }

    fn a_targeted_key_reaches_its_leaf(&self) {
        let target = KeyTarget::of(SystemId(LEAVES[0]));
        assert!(LEAVES[1..].iter().all(|&other| !target.matches(SystemId(other), true)), "IDs collide");
        let options = PutOptions::south().to_nodes(["leaf-0"]);
        self.tofs[0].client().put(TARGETED, "for one leaf alone", &options).unwrap();
        self.leaves[0].wait_for_values(TARGETED, &["for one leaf alone"]);
        assert_eq!(self.leaves[0].list(TARGETED)[0].mask, target);
    }

    fn the_winner_dies_and_returns_with_no_delete(&mut self) {
        let watchers = self.leaves.each_ref().map(|leaf| leaf.watch(&Filter::prefix(CONTESTED)));
        self.tofs[1].kill();
        self.wait_at_leaves(CONTESTED, "low");
        for watcher in &watchers {
            watcher.wait_for_put(CONTESTED, "low");
        }
        self.tofs[1].start();
        self.wait_at_leaves(CONTESTED, "high");
        self.tofs[1].wait_for_values(GATHERED, &["leaf-0", "leaf-1", "leaf-2", "leaf-3"]);

        self.tofs[1].put(South, CONTESTED, "last");
        for watcher in &watchers {
            watcher.wait_for_put(CONTESTED, "last");
            let changes = watcher.changes();
            assert!(changes.iter().all(|event| matches!(event, Event::Put(_))), "{changes:?}");
        }
    }

    fn a_closed_sessions_keys_disappear(&self) {
        let watcher = self.tofs[0].watch(&Filter::prefix(SESSION));
        let mut client = self.leaves[1].client();
        client.put(SESSION, "here", &PutOptions::north().retain(Retain::Session)).unwrap();
        watcher.wait_for_put(SESSION, "here");
        drop(client);
        assert_eq!(watcher.wait_for_delete(SESSION).origin, Some(SystemId(LEAVES[1])));
        for tof in &self.tofs {
            tof.wait_for_values(SESSION, &[]);
        }
    }

    fn a_dead_leafs_keys_disappear(&mut self) {
        let watcher = self.tofs[0].watch(&Filter::prefix(GATHERED));
        self.leaves[3].kill();
        let deletion = watcher.wait_for_delete(GATHERED);
        assert_eq!((deletion.origin, &*deletion.reason), (Some(SystemId(LEAVES[3])), "unreachable"));
        for tof in &self.tofs {
            tof.wait_for_values(GATHERED, &["leaf-0", "leaf-1", "leaf-2"]);
        }
    }

    fn the_targeted_key_was_never_sent_to_another_leaf(&self) {
        let seen = |text| self.at_leaves.each_ref().map(|at| at.packets().iter().any(|it| it.carries(text)));
        assert_eq!(seen("last"), [true; 4], "the captures are deaf");
        assert_eq!(seen("for one leaf alone"), [true, false, false, false]);
    }

    #[track_caller]
    fn wait_at_leaves(&self, key: &str, value: &str) {
        for leaf in &self.leaves {
            leaf.wait_for_values(key, &[value]);
        }
    }
}

/// The leaves beneath a spine.
fn pod_of(spine: usize) -> [usize; 2] {
    [spine & !1, spine | 1]
}

fn origins(node: &Daemon, key: &str) -> Vec<u64> {
    node.list(key).iter().map(|entry| entry.origin.0).collect()
}

#[test]
fn a_clos_fabric_gathers_breaks_ties_targets_and_fails_over() {
    let Some(lab) = Lab::or_skip() else { return };
    let mut clos = Clos::start(&lab);
    clos.levels_are_found_by_ztp();
    clos.a_tof_sees_every_leaf_and_a_spine_its_own_pod();
    clos.the_higher_system_id_wins();
    clos.a_targeted_key_reaches_its_leaf();
    clos.the_winner_dies_and_returns_with_no_delete();
    clos.a_closed_sessions_keys_disappear();
    clos.a_dead_leafs_keys_disappear();
    clos.the_targeted_key_was_never_sent_to_another_leaf();
}
