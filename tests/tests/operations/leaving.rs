//! What a node leaves behind in the fabric when it stops, loses a link or restarts.

use rift_kv_client::Direction::North;
use rift_kv_client::SystemId;
use rift_kv_tests::daemon::{Daemon, wait_eq, wait_until};

use crate::{KEY, converged, leaf, lines_with, pair};

const LEAF: SystemId = SystemId(1);

fn leaf_lists_a_neighbor(tof: &Daemon) -> bool {
    tof.client().topology().unwrap().links.iter().any(|link| link.from == LEAF || link.bidirectional)
}

/// The number of keys in each KV TIE that `tof` holds from the leaf.
fn keys_by_tie(tof: &Daemon) -> Vec<usize> {
    let ties = tof.client().lsdb().unwrap().into_iter();
    ties.filter(|tie| tie.originator == LEAF && tie.tie_type == "key-value").map(|tie| tie.keys).collect()
}

#[test]
fn a_node_that_stops_leaves_a_node_tie_with_no_neighbours() {
    let [mut leaf, tof] = converged(pair(leaf()));
    wait_until("the leaf's Node TIE", || leaf_lists_a_neighbor(&tof));
    leaf.stop();
    wait_until("an empty Node TIE", || !leaf_lists_a_neighbor(&tof));
}

#[test]
fn tie_numbers_are_issued_empty_after_a_restart_though_no_neighbour_asks() {
    let [mut leaf, mut tof] = converged(pair(leaf()));
    leaf.put(North, KEY, "deleted");
    tof.wait_for_values(KEY, &["deleted"]);
    tof.kill();
    leaf.client().delete(KEY, North).unwrap();
    leaf.restart();
    tof.start();
    wait_eq("an empty TIE", || keys_by_tie(&tof), [0]);
}

#[test]
fn a_damaged_file_of_tie_numbers_is_named_and_replaced() {
    let [mut leaf, _tof] = converged(pair(leaf()));
    leaf.stop();
    let path = leaf.state_dir().join("tie_numbers.json");
    std::fs::write(&path, "garbage").unwrap();
    leaf.start();
    leaf.wait_for_log("tie_numbers.json is damaged");
    leaf.put(North, KEY, "value");
    leaf.stop();
    assert!(std::fs::read_to_string(&path).unwrap().starts_with(r#"{"highest":[[2,1],[7,1]],"#));
    assert_eq!(lines_with(&leaf, "is damaged"), 1);
}

#[test]
fn tie_numbers_that_cannot_be_written_are_a_problem_until_they_can() {
    let [mut leaf, _tof] = converged(pair(leaf()));
    leaf.stop();
    let path = leaf.state_dir().join("tie_numbers.json");
    std::fs::remove_file(&path).unwrap();
    std::fs::create_dir(&path).unwrap();
    leaf.start();
    leaf.put(North, KEY, "value");
    let is_named =
        || leaf.problems().iter().any(|it| it.kind == "storage" && it.message.contains("tie_numbers.json"));
    wait_until("the problem", is_named);
    std::fs::remove_dir(&path).unwrap();
    wait_until("the problem to end", || !is_named());
    assert!(path.is_file());
}
