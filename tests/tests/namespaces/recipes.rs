//! The recipes in examples/, on three leaves: two beneath one spine, one beneath another, and a ToF.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use rift_kv_client::TableFilter;
use rift_kv_tests::daemon::{Config, Daemon, binary, wait_eq, wait_until};
use rift_kv_tests::netns::{Host, Lab};
use rift_kv_tests::process::{Process, output_of};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples");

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
fn a_file_put_on_any_node_reaches_every_leaf_and_reloads_its_service_once() {
    let Some(lab) = Lab::or_skip() else { return };
    let mut fabric = Fabric::start(&lab);
    let directories: [PathBuf; 3] = fabric.leaves.each_ref().map(|leaf| leaf.dir().into());
    let _recipes = [0, 1, 2].map(|leaf| {
        // It notes the size of the file that the service would read.
        let systemctl = directories[leaf].join("systemctl");
        fs::write(&systemctl, "#!/bin/sh\necho $2 $(cat conf.d/* 2>/dev/null | wc -c) >> reloads\n").unwrap();
        fs::set_permissions(systemctl, PermissionsExt::from_mode(0o755)).unwrap();
        fabric.run(leaf, "config-sync", &["ntp", "conf.d"])
    });
    let mut expected = String::new();
    let mut wait_for_reload = |size: usize| {
        expected += &format!("ntp {size}\n");
        for directory in &directories {
            wait_eq(
                "one reload",
                || fs::read_to_string(directory.join("reloads")).unwrap_or_default(),
                expected.as_str(),
            );
        }
    };
    let put = |node: &Daemon, content: &str| {
        output_of(node.ctl().args(["table", "put", "config/ntp/servers.conf", content]));
    };
    wait_for_reload(0);
    let long = "server 198.51.100.1\n".repeat(1000);
    put(&fabric.leaves[2], &long);
    wait_for_reload(20_000);
    assert_eq!(fs::read_to_string(directories[0].join("conf.d/servers.conf")).unwrap(), long);

    // Neither the same content from another node nor a restart of a daemon is a change.
    put(&fabric.tof, &long);
    fabric.leaves[0].restart();
    wait_eq(
        "both entries",
        || fabric.leaves[0].client().table_get("config/ntp/servers.conf").unwrap().entries.len(),
        2,
    );
    put(&fabric.tof, "short");
    wait_for_reload(5);

    // The service keeps its file when the publishers are gone.
    fabric.tof.kill();
    let entries = || fabric.leaves[0].client().table_list(&TableFilter::prefix("config")).unwrap().len();
    wait_eq("the entries to go", entries, 0);
    output_of(fabric.leaves[0].ctl().args(["table", "put", "config/ntp/local.conf", "more"]));
    let reloads = || fs::read_to_string(directories[0].join("reloads")).unwrap();
    wait_eq("a reload with both files", reloads, format!("{expected}ntp 9\n"));
}
