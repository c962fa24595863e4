//! The recipes in examples/, on three leaves: two beneath one spine, one beneath another, and a ToF.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rift_kv_client::{TableFilter, TableOptions};
use rift_kv_tests::daemon::{Config, Daemon, binary, wait_eq, wait_until};
use rift_kv_tests::netns::{Host, Lab};
use rift_kv_tests::process::{Process, output_of};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples");

const EVERY_MAC: &str = "00:00:00:00:00:00";

struct Fabric {
    leaves: [Daemon; 3],
    tof: Daemon,
    _spines: [Daemon; 2],
    hosts: [Host; 3],
    _upper_hosts: [Host; 3],
}

impl Fabric {
    fn start(lab: &Lab) -> Fabric {
        let (hosts, upper) = (lab.hosts::<3>(), lab.hosts::<3>());
        for s in 0..2 {
            upper[s].cable("up0", &upper[2], &format!("down{s}"));
        }
        for (l, leaf) in hosts.iter().enumerate() {
            leaf.cable("up0", &upper[l / 2], &format!("down{l}"));
        }
        let start = |host: &Host, config: Config| host.start(config.interface("up*").interface("down*"));
        Fabric {
            tof: start(&upper[2], Config::tof("tof", 0x65)),
            _spines: [0, 1].map(|s| start(&upper[s], Config::auto(&format!("spine-{s}"), 0xc9 + s as u64))),
            leaves: [0, 1, 2].map(|l| start(&hosts[l], Config::leaf(&format!("leaf-{l}"), 0x3e9 + l as u64))),
            hosts,
            _upper_hosts: upper,
        }
    }

    /// The first leaf runs `vxlan-mesh` as 192.0.2.1, and has the last in its flood list as 192.0.2.3.
    fn with_mesh(lab: &Lab) -> (Fabric, Process) {
        let fabric = Fabric::start(lab);
        announce(&fabric.leaves[2], "192.0.2.3");
        let recipe = fabric.run(0, "vxlan-mesh", &["100", "192.0.2.1"]);
        wait_eq("the first peer", || flood_list(&fabric.hosts[0]), ["192.0.2.3"]);
        (fabric, recipe)
    }

    /// Programs in the leaf's own directory come first on the path.
    fn run(&self, leaf: usize, recipe: &str, arguments: &[&str]) -> Process {
        let node = &self.leaves[leaf];
        let programs = binary("rift-kvctl").with_file_name("");
        let path = format!(
            "{}:{}:{}:/usr/sbin:/sbin",
            node.dir().display(),
            programs.display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = self.hosts[leaf].command(&format!("{EXAMPLES}/{recipe}"));
        command
            .args(arguments)
            .env("PATH", path)
            .env("RIFT_KVD_SOCKET", node.socket())
            .current_dir(node.dir());
        Process::spawn(&mut command, &node.dir().join("recipe.log"))
    }
}

fn peers(host: &Host) -> Vec<String> {
    let shown = host.command("bridge").args(["fdb", "show", "dev", "vxlan100"]).output().unwrap().stdout;
    let shown = String::from_utf8(shown).unwrap();
    let mut peers: Vec<_> =
        shown.lines().filter_map(|line| line.split(' ').nth(2)).map(String::from).collect();
    peers.sort();
    peers.dedup();
    peers
}

/// The flood list, each entry without its MAC address and its flags.
fn flood_list(host: &Host) -> Vec<String> {
    let shown = host.command("bridge").args(["fdb", "show", "dev", "vxlan100"]).output().unwrap().stdout;
    let shown = String::from_utf8(shown).unwrap();
    let entries = shown.lines().filter_map(|line| line.strip_prefix(EVERY_MAC)?.split(" self").next());
    let mut entries = Vec::from_iter(entries.map(|entry| entry.trim_start_matches(" dst ").to_owned()));
    entries.sort();
    entries
}

fn announce(node: &Daemon, value: &str) {
    node.client().table_put("vtep/100", value, &TableOptions::new()).unwrap();
}

fn announced(node: &Daemon, origin: &str) -> Vec<String> {
    let entries = node.client().table_get_from("vtep/100", origin).map(|found| found.entries);
    entries.unwrap_or_default().into_iter().map(|entry| String::from_utf8(entry.value).unwrap()).collect()
}

fn ping(host: &Host, address: &str) {
    let ping = || host.command("ping").args(["-c1", "-W1", address]).output().unwrap().status.success();
    wait_until("a ping to cross the tunnel", ping);
}

#[test]
fn leaves_form_a_vxlan_mesh_that_follows_who_is_there() {
    let Some(lab) = Lab::or_skip_without(&["jq", "ping", "bridge"]) else { return };
    let mut fabric = Fabric::start(&lab);
    // The daemon routes nothing, so a switch of its own stands for the routed underlay.
    let underlay = lab.host();
    underlay.bridge("underlay", &fabric.hosts.each_ref());
    let join = |leaf: usize| {
        let (host, address) = (&fabric.hosts[leaf], format!("192.0.2.{}", leaf + 1));
        host.ip(&format!("address add {address}/24 dev underlay"));
        let recipe = fabric.run(leaf, "vxlan-mesh", &["100", &address]);
        wait_until("the device", || host.ip("link").contains("vxlan100"));
        host.ip(&format!("address add 10.0.0.{}/24 dev vxlan100", leaf + 1));
        recipe
    };
    let _recipes = [join(0), join(2)];
    let [first, second, third] = &fabric.hosts;
    wait_eq("the leaf in the other pod", || peers(first), ["192.0.2.3"]);
    ping(first, "10.0.0.3");

    output_of(fabric.tof.ctl().args(["table", "put", "vtep/100", "$(touch hacked) *"]));
    let _newcomer = join(1);
    wait_eq("the new leaf", || peers(third), ["192.0.2.1", "192.0.2.2"]);
    ping(second, "10.0.0.3");

    fabric.leaves[2].kill();
    wait_eq("the dead leaf to go", || [peers(first), peers(second)], [["192.0.2.2"], ["192.0.2.1"]]);
    ping(first, "10.0.0.2");
    assert!(!fabric.leaves[0].dir().join("hacked").exists());
}

#[test]
fn the_mesh_moves_to_the_address_of_its_latest_run() {
    let Some(lab) = Lab::or_skip_without(&["jq", "bridge"]) else { return };
    let (fabric, first_run) = Fabric::with_mesh(&lab);
    let host = &fabric.hosts[0];
    host.ip("address add 10.0.0.1/24 dev vxlan100");
    let has_local = |address| host.ip("-details link show vxlan100").contains(&format!("local {address} "));
    drop(first_run);
    let second_run = fabric.run(0, "vxlan-mesh", &["100", "192.0.2.11"]);
    wait_until("the second address", || has_local("192.0.2.11"));

    // A run that is left behind must not fight the new one.
    let third_run = fabric.run(0, "vxlan-mesh", &["100", "192.0.2.21"]);
    wait_until("the second run to follow", || second_run.log().contains("now announces 192.0.2.21"));
    drop(third_run);
    host.ip("link set vxlan100 type vxlan local 192.0.2.99");
    wait_until("the third address", || has_local("192.0.2.21"));
    wait_eq("the announcement", || announced(&fabric.tof, "leaf-0"), ["192.0.2.21"]);
    assert!(host.ip("address show vxlan100").contains("10.0.0.1/24"));
}

#[test]
fn the_mesh_floods_only_to_usable_addresses_of_other_nodes() {
    let Some(lab) = Lab::or_skip_without(&["jq", "bridge"]) else { return };
    let (fabric, recipe) = Fabric::with_mesh(&lab);
    let host = &fabric.hosts[0];
    host.ip("address add 198.51.100.1/24 dev up0");
    fabric.tof.client().table_put("vtep/100/other", "192.0.2.77", &TableOptions::new()).unwrap();
    let unusable = ["0.0.0.0", "224.0.0.1", "255.255.255.255", "127.0.0.9", "2001:db8::1", "192.0.2.256"];
    let unclear = ["192.0.2.010", "192.0.2", "192.0.2.7\n192.0.2.8", "192.0.2.7 port 1", "\0", ""];
    let taken = ["192.0.2.1", "198.51.100.1", "198.51.100.255", "192.0.2.3"];
    for (round, value) in unusable.iter().chain(&unclear).chain(&taken).enumerate() {
        // The later entry of the same node shows that the earlier has been dealt with.
        let marker = format!("203.0.113.{}", round + 1);
        announce(&fabric.tof, value);
        wait_eq("the value", || announced(&fabric.leaves[0], "tof"), [*value]);
        announce(&fabric.leaves[1], &format!("{marker}\r\n"));
        wait_eq(&format!("{value:?} to be ignored"), || flood_list(host), ["192.0.2.3", &marker]);
    }
    assert!(recipe.log().contains("ignoring the entry of 0x0000000000000065"));

    // An address stays while any node announces it.
    fabric.leaves[2].client().table_delete("vtep/100").unwrap();
    wait_until("the delete", || announced(&fabric.leaves[0], "leaf-2").is_empty());
    fabric.leaves[1].client().table_delete("vtep/100").unwrap();
    wait_eq("the shared address", || flood_list(host), ["192.0.2.3"]);
}

#[test]
fn the_mesh_undoes_what_is_done_to_the_kernel() {
    let Some(lab) = Lab::or_skip_without(&["jq", "bridge"]) else { return };
    let (fabric, _recipe) = Fabric::with_mesh(&lab);
    let host = &fabric.hosts[0];
    for (verb, mac, rest) in [
        ("del", EVERY_MAC, "dst 192.0.2.3"),
        ("append", EVERY_MAC, "dst 192.0.2.9"),
        ("append", EVERY_MAC, "dst 0.0.0.0"),
        ("append", EVERY_MAC, "dst 192.0.2.3 port 9 vni 7"),
        ("add", "02:00:00:00:00:01", "dst 192.0.2.9"),
    ] {
        output_of(host.command("bridge").args(["fdb", verb, mac, "dev", "vxlan100"]).args(rest.split(' ')));
        wait_eq(
            &format!("{verb} {rest} to be undone"),
            || [flood_list(host), peers(host)],
            [["192.0.2.3"]; 2],
        );
    }
    host.ip("link set vxlan100 down");
    wait_until("the device to be up", || host.ip("link show up").contains("vxlan100"));
    host.ip("link delete vxlan100");
    wait_eq("a new device", || flood_list(host), ["192.0.2.3"]);
}

#[test]
fn the_mesh_waits_for_the_daemon_and_announces_again_what_it_has_lost() {
    let Some(lab) = Lab::or_skip_without(&["jq", "bridge"]) else { return };
    let (mut fabric, recipe) = Fabric::with_mesh(&lab);
    drop(recipe);
    fabric.leaves[0].stop();
    let recipe = fabric.run(0, "vxlan-mesh", &["100", "192.0.2.1"]);
    wait_until("the recipe to wait", || recipe.log().contains("waiting for the daemon"));
    assert_eq!(flood_list(&fabric.hosts[0]), ["192.0.2.3"]);
    announce(&fabric.leaves[1], "192.0.2.2");
    fabric.leaves[0].start();
    wait_eq("the new peer", || flood_list(&fabric.hosts[0]), ["192.0.2.2", "192.0.2.3"]);

    fabric.leaves[0].kill();
    fabric.hosts[0].ip("link delete vxlan100");
    wait_eq("the last known peers", || flood_list(&fabric.hosts[0]), ["192.0.2.2", "192.0.2.3"]);
    fs::remove_dir_all(fabric.leaves[0].state_dir()).unwrap();
    fabric.leaves[0].start();
    let own = || announced(&fabric.leaves[0], "leaf-0");
    wait_eq("the entry after a wiped disk", own, ["192.0.2.1"]);
    announce(&fabric.leaves[0], "0.0.0.0");
    wait_eq("the entry to be corrected", own, ["192.0.2.1"]);
}

#[test]
fn the_mesh_keeps_the_settings_and_the_bridge_of_a_device_that_is_there() {
    let Some(lab) = Lab::or_skip_without(&["jq", "bridge"]) else { return };
    let fabric = Fabric::start(&lab);
    let host = &fabric.hosts[0];
    host.ip("link add br0 up type bridge");
    host.ip("link add vxlan100 master br0 type vxlan id 100 remote 192.0.2.9 dstport 8472 nolearning");
    announce(&fabric.leaves[2], "192.0.2.3");
    let _recipe = fabric.run(0, "vxlan-mesh", &["100", "192.0.2.1"]);
    wait_eq("the peer", || flood_list(host), ["192.0.2.3"]);
    let shown = host.ip("-details link show up dev vxlan100");
    for setting in ["master br0", "local 192.0.2.1 ", "dstport 8472", "nolearning"] {
        assert!(shown.contains(setting), "no {setting} in {shown}");
    }
}

#[test]
fn the_mesh_refuses_wrong_arguments_and_a_device_that_is_not_its_own() {
    let Some(lab) = Lab::or_skip_without(&["jq", "bridge"]) else { return };
    let fabric = Fabric::start(&lab);
    fabric.hosts[0].ip("link add vxlan200 type vxlan id 7 dstport 4789");
    for (arguments, cause) in [
        (["100", "0.0.0.0"], "0.0.0.0 is not a unicast IPv4 address"),
        (["100", "2001:db8::1"], "2001:db8::1 is not a unicast IPv4 address"),
        (["0100", "192.0.2.1"], "0100 is not a VNI"),
        (["16777216", "192.0.2.1"], "16777216 is not a VNI"),
        (["200", "192.0.2.1"], "vxlan200 is not a VXLAN device with the VNI 200"),
    ] {
        let mut recipe = fabric.run(0, "vxlan-mesh", &arguments);
        assert!(!recipe.wait_for_exit().success() && recipe.log().contains(cause), "{cause}");
    }
    assert_eq!(fabric.leaves[0].client().table_list(&TableFilter::all()).unwrap(), []);
    assert!(!fabric.hosts[0].ip("link").contains("vxlan100"));
}

/// Stands in for systemd, which the virtual machine tests. The service's state is in the file `service`, and
/// `reloads` has each action with the size of what the service read. A file with a typo ends the service.
const SYSTEMCTL: &str = r#"#!/bin/sh
cd "$(dirname "$0")"
state=$(cat service)
case "$1 $state $*" in
show*ActiveState*) echo "$state" ;;
reset-failed\ failed*) echo inactive > service ;;
start\ inactive* | try-reload-or-restart\ active*)
    if grep -rq typo conf.d; then echo failed; else echo active; fi > service
    echo "$1 $2 $(cat conf.d/* 2> /dev/null | wc -c)" >> reloads ;;
esac
"#;

impl Fabric {
    fn sync_ntp(&self, leaf: usize, options: &[&str]) -> Process {
        let dir = self.leaves[leaf].dir();
        fs::write(dir.join("service"), "active").unwrap();
        for (program, script) in [("systemctl", SYSTEMCTL), ("journalctl", "#!/bin/sh\n")] {
            fs::write(dir.join(program), script).unwrap();
            fs::set_permissions(dir.join(program), PermissionsExt::from_mode(0o755)).unwrap();
        }
        self.run(leaf, "config-sync", &[&["ntp", "conf.d"], options].concat())
    }
}

fn read(node: &Daemon, file: &str) -> String {
    fs::read_to_string(node.dir().join(file)).unwrap_or_default()
}

fn put_servers(node: &Daemon, content: &str) {
    output_of(node.ctl().args(["table", "put", "config/ntp/servers.conf", content]));
}

#[test]
fn a_file_put_on_any_node_reaches_every_leaf_and_reloads_its_service_once() {
    let Some(lab) = Lab::or_skip() else { return };
    let mut fabric = Fabric::start(&lab);
    let _recipes = [0, 1, 2].map(|leaf| fabric.sync_ntp(leaf, &[]));
    let mut expected = String::new();
    let mut wait_for_reload = |leaves: &[Daemon], size: usize| {
        expected += &format!("try-reload-or-restart ntp {size}\n");
        leaves.iter().for_each(|leaf| wait_eq("one reload", || read(leaf, "reloads"), expected.as_str()));
    };
    wait_for_reload(&fabric.leaves, 0);
    let long = "server 198.51.100.1\n".repeat(1000);
    put_servers(&fabric.leaves[2], &long);
    wait_for_reload(&fabric.leaves, 20_000);
    assert_eq!(read(&fabric.leaves[0], "conf.d/servers.conf"), long);

    // Neither the same content from another node nor a restart of a daemon is a change.
    put_servers(&fabric.tof, &long);
    fabric.leaves[0].restart();
    wait_eq(
        "both entries",
        || fabric.leaves[0].client().table_get("config/ntp/servers.conf").unwrap().entries.len(),
        2,
    );
    put_servers(&fabric.tof, "short");
    wait_for_reload(&fabric.leaves, 5);

    // The service keeps its file when the publishers are gone.
    fabric.tof.kill();
    let entries = || fabric.leaves[0].client().table_list(&TableFilter::prefix("config")).unwrap().len();
    wait_eq("the entries to go", entries, 0);
    output_of(fabric.leaves[0].ctl().args(["table", "put", "config/ntp/local.conf", "more"]));
    wait_for_reload(&fabric.leaves[..1], 9);
}

#[test]
fn a_corrected_file_revives_a_failed_service_but_starts_no_stopped_one() {
    let Some(lab) = Lab::or_skip() else { return };
    let fabric = Fabric::start(&lab);
    let recipes = [0, 1].map(|leaf| fabric.sync_ntp(leaf, &["--mode", "0640"]));
    let [failing, stopped, _] = &fabric.leaves;
    let rollout =
        |wait| fabric.tof.ctl().args(["table", "rollout", "config/ntp", "--wait", wait]).output().unwrap();
    wait_until("both services", || [failing, stopped].iter().all(|leaf| !read(leaf, "reloads").is_empty()));
    fs::write(stopped.dir().join("service"), "inactive").unwrap();
    put_servers(&fabric.tof, "typo");
    wait_until("the failure", || {
        String::from_utf8_lossy(&rollout("1ms").stdout).contains("ntp ended on these")
    });

    put_servers(&fabric.tof, "corrected");
    assert!(rollout("60s").status.success());
    assert!(read(failing, "reloads").contains("start ntp 9\n") && read(failing, "service") == "active\n");
    assert_eq!([read(stopped, "service"), read(stopped, "conf.d/servers.conf")], ["inactive", "corrected"]);
    assert!(recipes[1].log().contains("ntp is stopped"));
    assert_eq!(
        stopped.dir().join("conf.d/servers.conf").metadata().unwrap().permissions().mode() & 0o777,
        0o640
    );
}
