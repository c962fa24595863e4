//! The entries that belong to the fabric.

use rift_kv_tests::sim::Disk;
use rift_proto::{Hold, Intent, Owner, Plan, ProblemKind, TableError, TableLimits};

use crate::fabrics::*;
use crate::table_fabrics::*;

const NAME: &str = "config/app/file";

fn values_everywhere(net: &Network) -> Vec<Vec<String>> {
    let mut values = Vec::from_iter(nodes().into_iter().map(|id| net.table_values(id, NAME)));
    values.dedup();
    values
}

fn history(net: &Network, at: SystemId) -> Vec<(String, bool)> {
    let versions = net.node(at).table().history(&NAME.parse().unwrap());
    versions.iter().map(|it| (String::from_utf8_lossy(it.entry.value()).into(), it.is_unseen)).collect()
}

fn set_links(net: &mut Network, leaf: SystemId, parents: [SystemId; 2], is_up: bool) {
    parents.into_iter().for_each(|parent| net.set_carrier(net.cable(leaf, parent), is_up));
}

#[test]
fn an_answered_write_outlives_its_writer_and_hides_what_was_there() {
    let mut net = busy_clos();
    net.table_put(FAR, NAME, "old");
    net.settle();
    net.fabric_put(NEAR, NAME, "new");
    net.wipe(NEAR);
    net.settle();
    assert_eq!(net.table_values(FAR, NAME), ["new"]);
    net.start(NEAR);
    net.settle();
    assert_eq!(values_everywhere(&net), [["new"]]);
}

#[test]
fn one_disk_is_enough_after_a_power_cut_and_a_leaf_alone_shows_it_at_once() {
    let mut net = busy_clos();
    net.fabric_put(NEAR, NAME, "kept");
    net.settle();
    nodes().into_iter().for_each(|id| if id == FAR { net.crash(id) } else { net.wipe(id) });
    net.start(FAR);
    net.run_for(millis(1));
    assert_eq!(net.table_values(FAR, NAME), ["kept"]);
    assert!(net.node(FAR).table().arrival().has_all_of(None));
    nodes().into_iter().filter(|&id| id != FAR).for_each(|id| net.start(id));
    net.settle();
    assert_eq!(values_everywhere(&net), [["kept"]]);
}

#[test]
fn a_deleted_entry_shows_on_no_other_node_when_an_old_or_empty_disk_comes_back() {
    for returning in nodes() {
        let mut net = busy_clos();
        // More than one packet lies between each version and the deletion.
        (0..3).for_each(|number| net.fabric_put(NEAR, NAME, [number; 5000]));
        net.settle();
        let backup = net.back_up(returning);
        net.fabric_write(FAR, &[(NAME, None)]);
        net.settle();
        let (start, fresh) = (net.now(), if returning == FAR { NEAR } else { FAR });
        net.replace_disk(returning, backup);
        net.replace_disk(fresh, Disk::default());
        net.start(fresh);
        net.settle();
        net.start(returning);
        net.settle();
        assert_eq!(values_everywhere(&net), [[""; 0]]);
        for id in nodes().into_iter().filter(|&id| id != returning) {
            assert!(notices_since(&net, id, start).iter().all(|it| it.name != NAME), "at {id:?}");
        }
    }
}

#[test]
fn writes_on_both_sides_of_a_cut_end_with_one_winner_and_the_loser_in_every_history() {
    let mut net = busy_clos();
    net.fabric_put(NEAR, NAME, "first");
    net.settle();
    set_links(&mut net, FAR, FAR_PARENTS, false);
    net.fabric_write(FAR, &[(NAME, Some(b"loser"))]);
    net.run_for(millis(10));
    net.fabric_put(NEAR, NAME, "winner");
    set_links(&mut net, FAR, FAR_PARENTS, true);
    net.settle();
    assert_eq!(values_everywhere(&net), [["winner"]]);
    let expected = [("winner", false), ("loser", true), ("first", false)].map(|it| (it.0.into(), it.1));
    nodes().into_iter().for_each(|id| assert_eq!(history(&net, id), expected, "at {id:?}"));
}

#[test]
fn a_page_crosses_each_link_once_and_a_restart_moves_none() {
    let mut net = busy_clos();
    net.clear_records();
    net.fabric_put(NEAR, NAME, [0; 200_000]);
    net.settle();
    let received = |net: &Network| {
        FAR_PARENTS.iter().flat_map(|&it| net.sent(it, FAR)).filter_map(|it| it.tie()).count()
    };
    assert!((150..250).contains(&received(&net)), "{}", received(&net));
    net.clear_records();
    net.start(FAR);
    net.settle();
    assert!(received(&net) < 40, "{}", received(&net));
}

#[test]
fn a_leaf_is_sent_only_the_topics_that_it_holds_and_writes_only_those() {
    let mut net = busy_clos();
    net.set_hold(FAR, Hold { prefixes: vec!["other".parse().unwrap()], ..Hold::default() });
    net.settle();
    net.fabric_put(NEAR, NAME, "1");
    net.settle();
    assert_eq!(history(&net, FAR), []);
    let intent = Intent { value: Some(b"2"), owner: Owner::Fabric, ..Intent::default() };
    assert_eq!(net.node(FAR).table().plan(&NAME.parse().unwrap(), intent, 0), Err(TableError::NotHeld));

    net.set_hold(FAR, Hold { everything: true, ..Hold::default() });
    net.run_until(|net| net.node(FAR).table().arrival().has_all_of(None));
    assert_eq!(net.table_values(FAR, NAME), ["1"]);
}

#[test]
fn a_put_keeps_the_owner_of_its_name_and_minds_the_version() {
    let mut net = busy_clos();
    net.fabric_put(NEAR, NAME, "1");
    net.settle();
    let name = NAME.parse().unwrap();
    let version = net.node(FAR).table().view().latest(NAME).unwrap().version();
    let put = Intent { value: Some(b"2"), ..Intent::default() };
    let plan = |net: &Network, intent| net.node(FAR).table().plan(&name, intent, 0);
    assert_eq!(plan(&net, Intent { if_version: Some(version), ..put }), Ok(Plan::Lasting(version + 1)));
    assert_eq!(plan(&net, Intent { owner: Owner::Node, ..put }), Err(TableError::BelongsToFabric));
    let other = TableError::OtherVersion { expected: 0, present: version };
    assert_eq!(plan(&net, Intent { if_version: Some(0), ..put }), Err(other));

    net.fabric_write(FAR, &[(NAME, None)]);
    let deletion = net.node(FAR).table().history(&name)[0].entry.version();
    assert_eq!(plan(&net, Intent { if_version: Some(0), ..put }), Ok(Plan::Own(deletion + 1)));
    let overtaken = TableError::Overtaken { asked: version, present: deletion };
    assert_eq!(plan(&net, Intent { version: Some(version), ..put }), Err(overtaken));
}

#[test]
fn limits_bound_names_and_history_and_what_was_refused_comes_once_they_are_raised() {
    let mut net = busy_clos();
    let mut limits = TableLimits::default();
    (limits.fabric_entries, limits.fabric_history_bytes) = (4, 25_000);
    net.with_node(FAR, |node| node.table_mut().set_limits(limits));
    (0..20).for_each(|number| net.fabric_put(NEAR, NAME, [number; 10_000]));
    (0..9).for_each(|number| net.fabric_put(NEAR, &format!("more/{number}"), "x"));
    net.run_until_quiet();
    assert_eq!((history(&net, NEAR).len(), history(&net, FAR).len()), (10, 3));
    let more =
        |net: &Network| net.node(FAR).table().view().entries(Some(&"more".parse().unwrap()), None).count();
    assert_eq!((more(&net), net.problems_of(FAR, ProblemKind::TableLimit).len()), (4, 1));

    net.with_node(FAR, |node| node.table_mut().set_limits(TableLimits::default()));
    net.run_until(|net| more(net) == 9);
    assert_eq!(net.problems_of(FAR, ProblemKind::TableLimit), []);
}

#[test]
fn a_publisher_whose_only_entry_was_hidden_has_its_name_when_it_shows_again() {
    let mut net = clos(|_| {});
    let name = |net: &Network, at| net.node(at).table().view().name_of(FAR).map(String::from);
    net.table_put(FAR, NAME, "old");
    net.settle();
    let before = name(&net, NEAR);
    net.fabric_put(NEAR, NAME, "hides");
    net.settle();
    net.fabric_write(NEAR, &[(NAME, None)]);
    net.settle();
    assert!(net.node(NEAR).table().view().publishers().all(|it| it.system_id != FAR));
    net.table_put(FAR, NAME, "new");
    net.settle();
    assert_eq!(values_everywhere(&net), [["new"]]);
    assert!(before.is_some());
    nodes().into_iter().for_each(|at| assert_eq!(name(&net, at), before, "at {at}"));
}
