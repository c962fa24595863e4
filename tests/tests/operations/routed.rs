//! Hubs and their servers, on loopback.

use std::net::{SocketAddr, UdpSocket};

use rift_kv_client::Direction::North;
use rift_kv_client::Filter;
use rift_kv_tests::daemon::{Config, Daemon, loopback_address, wait_eq, wait_until};

use crate::KEY;
use crate::metrics::{sample, scrape};

fn hub(address: SocketAddr) -> Config {
    Config::tof("hub", 100).listen(address).with_default_key()
}

fn server(id: u64, hub: SocketAddr) -> Config {
    Config::leaf(&format!("server-{id}"), id).uplink(hub).with_default_key()
}

fn start(config: Config) -> Daemon {
    Daemon::new(config).started()
}

#[test]
fn a_hub_lists_its_servers_and_counts_them_under_one_name() {
    let (address, metrics) = (loopback_address(), loopback_address());
    let hub = start(hub(address).with(&format!("metrics.listen = '{metrics}'")));
    let lines = || scrape(metrics).lines().filter(|line| line.contains("interface=")).count();
    let alone = lines();
    let mut servers = [1, 2, 3].map(|id| start(server(id, address)));
    hub.wait_for_adjacencies(3);
    servers[0].table_put("a", "1");
    servers[2].wait_for_entry("a", "1");
    let names = || Vec::from_iter(hub.neighbors().into_iter().filter_map(|link| link.name));
    assert_eq!(names(), ["server-1", "server-2", "server-3"]);
    assert_eq!(
        sample(metrics, &format!("adjacency_state{{interface=\"{address}\",state=\"three-way\"}}")),
        Some(3.0)
    );
    assert_eq!(lines(), alone);
    servers[1].kill();
    wait_eq("the link to be forgotten", || hub.neighbors().len(), 2);
    assert_eq!(sample(metrics, &format!("adjacency_flaps_total{{interface=\"{address}\"}}")), Some(1.0));
    assert_eq!(hub.problems(), []);
}

#[test]
fn restarts_of_a_server_and_of_its_hub_go_unnoticed() {
    let address = loopback_address();
    let mut nodes = [hub(address), server(1, address)].map(start);
    let other = start(server(2, address));
    nodes[0].wait_for_adjacencies(2);
    nodes[1].put(North, KEY, "kept");
    nodes[0].wait_for_values(KEY, &["kept"]);
    let watcher = other.watch(&Filter::all());
    for (node, links) in nodes.iter_mut().zip([2, 1]) {
        node.end_for_restart();
        node.start();
        node.wait_for_log("the restart is over");
        node.wait_for_adjacencies(links);
    }
    nodes[0].wait_for_values(KEY, &["kept"]);
    assert_eq!(([&nodes[0], &nodes[1], &other].map(Daemon::flaps), watcher.changes()), ([0; 3], vec![]));
}

#[test]
fn health_tells_a_silent_hub_from_a_full_one_and_the_hub_names_a_wrong_key() {
    let address = loopback_address();
    let early = start(server(1, address));
    assert!(early.wait_for_problem("hub-unreachable").message.contains(&address.to_string()));
    let limited = format!("listen = [{{address = '{address}', max_neighbors = 1}}]");
    let mut hub = start(Config::tof("hub", 100).with(&limited).with_default_key());
    early.wait_for_adjacencies(1);
    early.wait_for_no_problem();

    let late = start(server(2, address));
    assert!(late.wait_for_problem("hub-full").message.contains("max_neighbors"));
    hub.reload(|config| config.without("listen").listen(address));
    late.wait_for_adjacencies(1);
    late.wait_for_no_problem();

    let wrong = "auth = {outer_key = 1, key = [{id = 1, secret = 'wrong'}]}";
    let stranger = start(Config::leaf("stranger", 3).with(wrong).uplink(address));
    hub.wait_for_log("the secret or algorithm of key 1 differs");
    stranger.wait_for_problem("hub-unreachable");
    assert_eq!((hub.neighbors().len(), hub.flaps(), hub.problems()), (2, 0, vec![]));
}

#[test]
fn junk_gets_no_answer_and_few_lines_in_the_log() {
    let address = loopback_address();
    let hub = start(hub(address));
    let socket = UdpSocket::bind(loopback_address()).unwrap();
    socket.set_nonblocking(true).unwrap();
    wait_until("2,000 drops", || {
        for mark in (0..=255).chain([1; 50]) {
            socket
                .send_to(&[0xa1, 0xf7, 0, 1, mark, 8, 1, 0, 0, 1, 0, 0, 255, 255, 255, 255], address)
                .unwrap();
        }
        hub.status().dropped_packets.values().sum::<u64>() > 2000
    });
    assert!(socket.recv(&mut [0]).is_err());
    assert!(hub.neighbors().is_empty() && hub.log().lines().count() < 10, "{}", hub.log());
}

#[test]
fn a_reload_adds_and_removes_both_ends() {
    let [first, second] = [(); 2].map(|()| loopback_address());
    let (mut hub, mut server) = (start(hub(first)), start(server(1, first)));
    server.wait_for_adjacencies(1);
    hub.reload(|config| config.listen(second));
    server.reload(|config| config.uplink(second));
    server.wait_for_adjacencies(2);
    hub.reload(|config| config.without("listen").listen(second));
    server.wait_for_adjacencies(1);
    assert_eq!(
        server.link(&first.to_string()).unwrap().last_error.unwrap(),
        "the neighbour ended the adjacency"
    );
    server.reload(|config| config.without("uplink"));
    wait_eq("the hub to forget it", || hub.neighbors().len(), 0);
}

#[test]
fn a_second_hub_cannot_share_the_port() {
    let address = loopback_address();
    let (_first, second) = (start(hub(address)), start(hub(address)));
    assert!(second.wait_for_problem("no-interface").message.contains("in use"));
}
