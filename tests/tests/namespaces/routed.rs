//! Hubs and servers with a plain Linux router between them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rift_kv_client::Direction::{North, South};
use rift_kv_tests::daemon::{Config, Daemon, binary, wait_eq};
use rift_kv_tests::netns::{Host, Lab};
use rift_kv_tests::process::{Launcher, output_of};
use tempfile::TempDir;

const HUB: &str = "10.0.0.2";

/// Host `n` is 10.0.n.2 and 2001:db8:n::2, on the router's port `pn`. The first is the hub's.
fn routed<const N: usize>(lab: &Lab) -> (Host, [Host; N]) {
    let (router, hosts) = (lab.host(), lab.hosts::<N>());
    router.sysctl("net/ipv4/ip_forward", "1");
    router.sysctl("net/ipv6/conf/all/forwarding", "1");
    for (n, host) in hosts.iter().enumerate() {
        host.cable("eth0", &router, &format!("p{n}"));
        for (net, len) in [(format!("10.0.{n}."), 24), (format!("2001:db8:{n}::"), 64)] {
            router.ip(&format!("address add {net}1/{len} dev p{n}"));
            host.ip(&format!("address add {net}2/{len} dev eth0"));
            host.ip(&format!("route add default via {net}1"));
        }
    }
    (router, hosts)
}

/// Runs programs with `file` as /etc/hosts, and no other source of names.
fn with_names(host: &Host, file: &Path) -> Launcher {
    let sources = file.with_file_name("nsswitch.conf");
    fs::write(&sources, "hosts: files\n").unwrap();
    let script =
        r#"mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf && shift 2 && exec "$@""#;
    host.launcher().then(["unshare", "--mount", "sh", "-c", script, "sh"]).then([file, &sources])
}

/// Sends what fills many packets, each way.
fn exchange(hub: &Daemon, server: &Daemon, round: &str) {
    let (key, entry) = (round.repeat(1024 / round.len()), round.repeat(100_000));
    for (from, to, direction) in [(hub, server, South), (server, hub, North)] {
        let prefix = format!("experimental/{}", 1 + u8::from(direction == North));
        (1..=20).for_each(|number| from.put(direction, &format!("{prefix}/{number}"), &key));
        from.table_put(from.name(), &entry);
        to.wait_for_values(&prefix, &[&*key; 20]);
        to.wait_for_entry(from.name(), &entry);
    }
}

#[test]
fn both_families_cross_a_path_of_1280_bytes_that_passes_no_icmp_and_no_fragment() {
    let Some(lab) = Lab::or_skip_without(&["nft"]) else { return };
    for remote in [HUB, "2001:db8::2"] {
        let (router, [above, below]) = routed(&lab);
        [&above, &below].iter().for_each(|host| host.disable_segmentation("eth0"));
        router.nft(
            "add table inet narrow; add chain inet narrow pass { type filter hook forward priority 0; }; \
             add rule inet narrow pass meta length > 1280 drop; add rule inet narrow pass meta l4proto != udp drop; \
             add rule inet narrow pass ip frag-off & 0x3fff != 0 drop; add rule inet narrow pass exthdr frag exists drop",
        );
        let hub = above.start(Config::tof("hub", 1).listen("[::]:10914"));
        let server = below.start(Config::auto("server", 2).uplink(remote));
        exchange(&hub, &server, "ab");
        assert_eq!((hub.flaps(), server.problems()), (0, vec![]));
    }
}

#[test]
fn a_server_behind_a_nat_keeps_its_adjacency_when_its_address_changes() {
    let Some(lab) = Lab::or_skip_without(&["nft"]) else { return };
    let (router, [above, below]) = routed(&lab);
    router.nft(
        "add table ip gate; add chain ip gate out { type nat hook postrouting priority 100; }; \
         add rule ip gate out oifname p0 masquerade fully-random; \
         add chain ip gate pass { type filter hook forward priority 0; policy drop; }; \
         add rule ip gate pass iifname p1 accept; add rule ip gate pass ct state established accept",
    );
    // The kernel would answer from the hub's first address, and the firewall would drop that.
    above.ip("address add 10.0.0.3/24 dev eth0");
    let hub = above.start(Config::tof("hub", 1).listen("0.0.0.0:10914"));
    let server = below.start(Config::leaf("server", 2).uplink("10.0.0.3"));
    exchange(&hub, &server, "ab");
    let before = hub.neighbors()[0].address.clone().unwrap();
    assert!(before.starts_with("10.0.0.1:"), "{before}");

    below.ip("address add 10.0.1.9/24 dev eth0");
    below.ip("route replace default via 10.0.1.1 src 10.0.1.9");
    exchange(&hub, &server, "cd");
    assert_ne!(hub.neighbors()[0].address, Some(before));
    assert_eq!((hub.neighbors().len(), hub.flaps(), server.flaps()), (1, 0, 0));
}

#[test]
fn a_name_is_looked_up_until_it_resolves_and_again_when_its_hub_goes_quiet() {
    let Some(lab) = Lab::or_skip() else { return };
    let ((_router, [first, second, below]), files) = (routed(&lab), TempDir::new().unwrap());
    let names = files.path().join("hosts");
    fs::write(&names, "").unwrap();
    let config = Config::leaf("server", 9).uplink("hub.example").with_default_key();
    let mut server = Daemon::new(config).launched_by(with_names(&below, &names)).started();
    assert!(server.wait_for_problem("hub-unresolved").message.contains("hub.example"));

    fs::write(&names, format!("10.0.0.77 hub.example\n{HUB} hub.example\n")).unwrap();
    server.wait_for_problem("hub-unreachable");
    let mut old = first.start(Config::tof("old", 1).listen("10914"));
    server.wait_for_adjacencies(1);

    let new = second.start(Config::tof("new", 2).listen("[::]:10914"));
    fs::write(&names, "2001:db8:1::2 hub.example\n").unwrap();
    old.kill();
    wait_eq("the new hub", || server.neighbors()[0].name.clone(), Some("new".to_owned()));
    server.wait_for_adjacencies(1);
    server.wait_for_no_problem();

    fs::write(&names, "").unwrap();
    server.end_for_restart();
    server.start();
    server.wait_for_adjacencies(1);
    assert_eq!(new.flaps(), 0);
}

#[test]
fn a_unicast_link_across_a_router_and_a_shared_segment_name_the_cure() {
    let Some(lab) = Lab::or_skip() else { return };
    let (_router, [_, below]) = routed(&lab);
    let address = |text: &str| text.parse().unwrap();
    let config = Config::leaf("server", 2).unicast(address("10.0.1.2:2000"), address("10.0.0.2:2000"));
    let server = below.start(config.unicast(address("10.0.1.2:2001"), address("10.0.1.3:2001")));

    let (switch, hosts) = (lab.host(), lab.hosts::<3>());
    switch.bridge("eth0", &hosts.each_ref());
    let pair = [(0, Config::tof("tof", 1)), (1, Config::leaf("leaf", 2))];
    let pair = pair.map(|(host, config)| hosts[host].start(config.interface("eth0")));
    pair[0].wait_for_adjacencies(1);
    let third = hosts[2].start(Config::leaf("third", 3).interface("eth0"));
    for node in [&pair[0], &pair[1], &third] {
        assert!(node.wait_for_problem("shared-segment").message.contains("[[uplink]]"));
    }
    assert!(server.wait_for_problem("beyond-router").message.contains("[[uplink]]"));
    assert_eq!(server.problems().len(), 1);
}

/// Stand-ins for what needs a whole machine. The virtual machine's tests have the package and its unit.
const STAND_INS: [(&str, &str); 5] = [
    ("apt", "mkdir etc"),
    ("hostname", r#"basename "$PWD""#),
    ("scp", r#"cp -p "$2" "../${3%:}""#),
    ("install", r#"shift 2; exec /usr/bin/install "$@""#),
    ("systemctl", "touch restarted"),
];

#[test]
fn the_recipe_joins_three_servers_to_a_hub_in_under_ten_commands() {
    const NAMES: [&str; 4] = ["hub", "server-1", "server-2", "server-3"];
    let Some(lab) = Lab::or_skip() else { return };
    let ((_router, hosts), root) = (routed::<4>(&lab), TempDir::new().unwrap());
    let (root, page) = (root.path(), include_str!("../../../docs/recipes.md"));
    fs::write(root.join("hosts"), format!("{HUB} hub\n")).unwrap();
    for (name, script) in STAND_INS {
        fs::write(root.join(name), format!("#!/bin/sh\n{script}\n")).unwrap();
        fs::set_permissions(root.join(name), fs::Permissions::from_mode(0o755)).unwrap();
    }
    NAMES.iter().for_each(|name| fs::create_dir(root.join(name)).unwrap());
    let path =
        format!("{}:{}:/usr/bin:/bin", root.display(), binary("rift-kvctl").with_file_name("").display());
    let launcher = |host: usize| with_names(&hosts[host], &root.join("hosts"));
    let mut daemons =
        [0, 1, 2, 3].map(|host| Daemon::new(Config::named(NAMES[host])).launched_by(launcher(host)));

    let section = page.split("\n## ").find(|it| it.starts_with("Servers that join a hub")).unwrap();
    let block = section.split("```").nth(1).unwrap();
    let commands = Vec::from_iter(block.lines().filter_map(|line| line.split_once("# ")));
    assert!((5..10).contains(&commands.len()), "{commands:?}");
    let (last, outcome) = (commands[commands.len() - 1].1, block.trim().lines().last().unwrap());
    for (prompt, line) in commands {
        let is_meant = |name: &str| prompt == "all" || prompt == name || prompt == "servers" && name != "hub";
        for host in (0..4).filter(|&host| is_meant(NAMES[host])) {
            let (home, daemon) = (root.join(NAMES[host]), &mut daemons[host]);
            let mut shell = launcher(host).command("env");
            shell.arg(format!("--chdir={}", home.display())).arg(format!("PATH={path}"));
            shell.args(["sh", "-ec", &line.replace("/etc/rift-kvd", "etc")]);
            shell.env("RIFT_KVD_SOCKET", daemon.socket());
            if line == last {
                wait_eq(
                    "the entry",
                    || String::from_utf8(shell.output().unwrap().stdout.trim_ascii().into()).unwrap(),
                    outcome,
                );
            }
            output_of(&mut shell);
            if fs::remove_file(home.join("restarted")).is_ok() {
                let mut unit = launcher(host).command(binary("rift-kvd"));
                unit.arg("--config").arg(home.join("etc/rift-kvd.toml"));
                unit.arg("--credential").arg(home.join("etc/node.credential"));
                unit.arg("--socket").arg(daemon.socket()).arg("--state-dir").arg(daemon.state_dir());
                daemon.spawn(unit);
                daemon.wait_until_ready();
                daemon.wait_for_adjacencies(usize::from(host > 0));
            }
        }
    }
    daemons.iter().for_each(Daemon::wait_for_no_problem);
}
