//! Consul's KV API: written on one leaf, and read on another.

use std::fs;
use std::io::Write;

use rift_kv_client::TableOptions;
use rift_kv_tests::daemon::{wait_eq, wait_until};
use serde_json::json;

use crate::{FAR, NEAR, Reply, Site, TOKEN};

#[test]
fn reads_match_by_bytes_and_take_each_shape() {
    let Some(site) = Site::start(&[]) else { return };
    for (key, value) in
        [("web/", ""), ("web/a", "1"), ("web/b/c", ""), ("web-2", "2"), ("we%20b/%C3%A4", "3")]
    {
        site.put(key, value);
    }
    wait_eq("the keys", || site.get("?keys").json(), json!(["we b/ä", "web-2", "web/a", "web/b/c"]));
    assert_eq!(site.get("web?keys").json(), json!(["web-2", "web/a", "web/b/c"]));
    assert_eq!(site.get("web?keys&separator=/").json(), json!(["web-2", "web/"]));
    assert_eq!(site.get("web/?keys&separator=/").json(), json!(["web/a", "web/b/"]));
    assert_eq!(site.get("web/a?raw&consistent").body, "1");
    let all = site.get("web/?recurse&stale");
    let pair = |place: usize| ["Key", "Value", "Flags"].map(|field| all.json()[place][field].clone());
    assert_eq!(json!([pair(0), pair(1)]), json!([["web/a", "MQ==", 0], ["web/b/c", null, 0]]));
    assert_eq!(all.json()[1]["ModifyIndex"], all.index());
    assert_eq!([all.header("X-Consul-KnownLeader"), all.header("X-Consul-LastContact")], ["true", "0"]);
    for missing in ["web", "web/", "x?recurse", "x?keys", "a//b"] {
        let reply = site.get(missing);
        assert!(reply.status == 404 && reply.index() > 0, "{missing}: {reply:?}");
    }
}

#[test]
fn a_long_answer_is_whole_and_a_name_shows_once_with_its_latest_value() {
    let Some(site) = Site::start(&[]) else { return };
    let entries = |value| (0..3000).map(move |id| (format!("mac/{id:04}"), value));
    site.near.client().table_put_many(entries("old"), &TableOptions::new()).unwrap();
    site.tofs[0].wait_for_entry("mac/2999", "old");
    site.tofs[0].client().table_put_many(entries("new"), &TableOptions::new()).unwrap();
    wait_eq("both origins", || site.far.client().health().unwrap().table_entries, 6000);
    let all = site.get("mac/?recurse").json();
    let pairs = all
        .as_array()
        .unwrap()
        .iter()
        .map(|it| (it["Key"].as_str().unwrap().into(), it["Value"].as_str().unwrap()));
    assert!(pairs.eq(entries("bmV3")));
}

#[test]
fn a_put_outlives_its_node_and_any_node_deletes_by_bytes() {
    let Some(mut site) = Site::start(&[]) else { return };
    ["web", "web/a", "web/b/c", "web-2", "wet"].iter().for_each(|key| site.put(key, "x"));
    site.far.wait_for_entry("wet", "x");
    site.near.kill();
    site.tofs[0].wait_for_adjacencies(1);
    for (deleted, left) in [
        ("web/?recurse", json!(["web", "web-2", "wet"])),
        ("missing", json!(["web", "web-2", "wet"])),
        ("web?recurse", json!(["wet"])),
        ("wet", json!([])),
    ] {
        assert_eq!(site.ask(FAR, &format!("/v1/kv/{deleted}"), &["-XDELETE"]).body, "true");
        assert_eq!(site.get("?keys").json(), left);
    }
    site.tofs[0].table_put("theirs", "x");
    site.far.wait_for_entry("theirs", "x");
    site.ask(FAR, "/v1/kv/theirs", &["-XDELETE"]).assert_refused(409, "only its publisher a can");
}

#[test]
fn a_blocking_query_wakes_only_for_its_own_prefix() {
    let Some(site) = Site::start(&[]) else { return };
    site.put("web/a", "1");
    site.far.wait_for_entry("web/a", "1");
    let index = site.get("web/?recurse").index();
    let [of_prefix, of_key] =
        ["web/?keys", "web/b?raw"].map(|what| site.begin(&format!("/v1/kv/{what}&index={index}")));
    for other in ["web", "web-2", "other/web/a"] {
        site.put(other, "x");
        site.far.wait_for_entry(other, "x");
    }
    assert_eq!(site.get(&format!("web/?recurse&index={index}&wait=50ms")).index(), index);
    site.put("web/b", "2");
    let [of_prefix, of_key] = [of_prefix, of_key].map(Reply::read);
    assert_eq!((of_prefix.json(), of_key.body.as_str()), (json!(["web/a", "web/b"]), "2"));
    assert!(of_prefix.index() > index);

    let waiting = site.begin(&format!("/v1/kv/web/b?index={}", of_key.index()));
    site.ask(NEAR, "/v1/kv/web/b", &["-XDELETE"]);
    let gone = Reply::read(waiting);
    assert!(gone.status == 404 && gone.index() > of_key.index(), "{gone:?}");
}

#[test]
fn the_index_never_falls_over_a_restart_even_if_the_clock_does() {
    let Some(mut site) = Site::start(&[]) else { return };
    site.put("a", "1");
    site.far.wait_for_entry("a", "1");
    // As if the last run's clock had been a year ahead.
    let mut index = site.get("a").index() + 365 * 86_400_000_000;
    site.far.kill();
    fs::write(site.far.state_dir().join("http_index"), index.to_string()).unwrap();
    for _ in 0..2 {
        site.far.start();
        site.far.wait_for_adjacencies(2);
        let reply = site.get(&format!("a?index={index}"));
        assert!(reply.index() > index, "{reply:?}");
        index = reply.index();
        site.far.kill();
    }
}

#[test]
fn a_node_that_cannot_know_says_so_and_still_gives_what_it_has_stored() {
    let Some(mut site) = Site::start(&[]) else { return };
    site.put("stored/a", "1");
    site.far.wait_for_entry("stored/a", "1");
    site.far.stop();
    site.put("traefik/rule", "x");
    site.tofs.iter_mut().for_each(|tof| tof.stop());
    site.far.start();
    wait_until("the stored entry", || {
        site.get("traefik?recurse&consistent").assert_refused(503, "");
        site.get("stored/a").status == 200
    });
    assert_eq!(site.get("stored/a").header("X-Consul-KnownLeader"), "false");
    site.ask(FAR, "/v1/kv/traefik/rule", &["-XDELETE"]).assert_refused(503, "no neighbour");
    site.tofs.iter_mut().for_each(|tof| tof.start());
    wait_until("the entry that it missed", || {
        let status = site.get("traefik?recurse&consistent").status;
        assert_ne!(status, 404);
        status == 200
    });
}

#[test]
fn a_node_that_is_cut_off_gives_no_list_that_lacks_the_entries_of_others_even_after_a_restart() {
    let Some(mut site) = Site::start(&[]) else { return };
    ["mixed/stored", "mixed-2/stored"].iter().for_each(|key| site.put(key, "1"));
    site.near.table_put("mixed/announced", "2");
    wait_eq("all", || site.get("?keys").json(), json!(["mixed-2/stored", "mixed/announced", "mixed/stored"]));
    wait_until("the disk", || site.far.state_dir().join("announced.json").exists());
    site.tofs.iter_mut().for_each(|tof| tof.stop());
    site.far.wait_for_adjacencies(0);
    for _ in 0..2 {
        for list in ["?keys", "mixed?recurse", "mixed/?recurse&stale"] {
            site.get(list).assert_refused(503, "");
        }
        wait_eq("a stored entry", || site.get("mixed/stored?raw").body, "1");
        assert_eq!(site.get("mixed-2/?keys").json(), json!(["mixed-2/stored"]));
        site.far.stop();
        site.far.start();
    }
}

#[test]
fn neither_a_put_nor_an_import_hides_what_several_nodes_announce() {
    let Some(site) = Site::start(&[]) else { return };
    site.tofs.iter().for_each(|tof| tof.table_put("vtep/100", tof.name()));
    site.tofs[0].table_put("vtep/200", "of one node");
    let entries = || site.near.client().health().unwrap().table_entries;
    wait_eq("all three", entries, 3);
    site.ask(NEAR, "/v1/kv/vtep/100", &["-XPUT", "-dx"]).assert_refused(409, "2 nodes each publish");
    let file = site.near.dir().join("export.json");
    fs::write(&file, json!(["new", "vtep/100"].map(|key| json!({"key": key, "flags": 0}))).to_string())
        .unwrap();
    let import = site.near.ctl().args(["table", "import"]).arg(&file).output().unwrap();
    assert!(String::from_utf8_lossy(&import.stderr).contains("2 nodes each publish vtep/100"), "{import:?}");
    assert_eq!((import.status.success(), entries()), (false, 3));
    site.put("vtep/200", "replaced");
}

#[test]
fn a_prefix_that_the_leaf_does_not_hold_is_fetched_and_followed() {
    let Some(site) = Site::start_with(&[], "table.hold = ['other']") else { return };
    site.put("web/a", "1");
    site.tofs.iter().for_each(|tof| tof.wait_for_entry("web/a", "1"));
    let first = site.get("we?keys");
    assert_eq!(first.json(), json!(["web/a"]));
    let waiting = site.begin(&format!("/v1/kv/we?keys&index={}", first.index()));
    site.put("wet", "2");
    assert_eq!(Reply::read(waiting).json(), json!(["web/a", "wet"]));
}

#[test]
fn what_cannot_be_kept_is_refused_with_the_reason() {
    let Some(site) = Site::start(&[]) else { return };
    for (method, path, cause) in [
        ("PUT", "kv/a?cas=0", "no consensus"),
        ("DELETE", "kv/a?cas=1", "no consensus"),
        ("PUT", "kv/a?acquire=x", "locks and sessions"),
        ("PUT", "kv/a?flags=7", "flags other than 0"),
        ("PUT", "kv/a?dc=dc2", "one table"),
        ("PUT", "kv/a/", "marks a folder"),
        ("PUT", "kv/a//b", "not a name"),
        ("PUT", "kv/%ff", "not UTF-8"),
        ("PUT", "kv/", "no key"),
        ("PUT", "session/create", "no consensus"),
        ("PUT", "txn", "transactions"),
        ("GET", "kv/a?index=x", "index"),
        ("GET", "kv/a?index=1&wait=5", "such as 30s"),
        ("GET", "catalog/services", "not supported"),
    ] {
        site.ask(NEAR, &format!("/v1/{path}"), &["-X", method, "-d", "x"]).assert_refused(400, cause);
    }
    assert_eq!(site.near.client().health().unwrap().table_entries, 0);
    site.put("a?flags=0&dc=dc1", "x");
}

#[test]
fn requests_before_and_after_one_that_waits_on_the_same_connection_are_answered_whole() {
    let Some(site) = Site::start(&[]) else { return };
    site.far.table_put("large", "#".repeat(1 << 20));
    let waits = |index| format!("a?raw&index={index}");
    let mut stream = site.host.connect(FAR);
    let mut send = |keys: &[&str], last_header: &str| {
        let head = |key| format!("GET /v1/kv/{key} HTTP/1.1\r\nX-Consul-Token: {TOKEN}\r\n{last_header}\r\n");
        stream.write_all(keys.iter().map(head).collect::<String>().as_bytes()).unwrap();
    };
    // More than the sockets hold, so that the daemon still has a part when the query begins to wait.
    send(&["large?raw"; 12], "");
    let index = site.get("a").index();
    send(&[&format!("{}&wait=20ms", waits(index)), "large?raw"], "");
    send(&[&waits(index)], "Connection: close\r\n");
    let reader = std::thread::spawn(|| std::io::read_to_string(stream).unwrap());
    site.put("a", "the end");
    let all = reader.join().unwrap();
    assert_eq!((all.matches("HTTP/1.1 ").count(), all.matches('#').count()), (15, 13 << 20));
    assert!(all.ends_with("the end"));
}
