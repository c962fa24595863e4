//! The systemd unit: how tight its sandbox is, and whether the daemon fits in it.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use rift_kv_client::Direction;
use rift_kv_tests::daemon::{Config, Daemon, Launcher, binary, wait_for, wait_until};
use rift_kv_tests::netns::{Host, Lab};
use rift_kv_tests::process::output_of;

use crate::{lacks, read, shipped};

const UNIT: &str = "systemd/rift-kvd.service";
/// The daemon's user and group in its namespace.
const ACCOUNT: u32 = 999;

/// The value on each line that has this name.
pub fn setting(name: &str) -> Vec<String> {
    read(UNIT).lines().filter_map(|line| Some(line.strip_prefix(name)?.strip_prefix('=')?.into())).collect()
}

fn words(name: &str) -> BTreeSet<String> {
    setting(name).iter().flat_map(|value| value.split(' ')).map(String::from).collect()
}

/// The system calls of a group such as `@chown`, or a single one.
fn expand(name: &str) -> BTreeSet<String> {
    if !name.starts_with('@') {
        return [name.into()].into();
    }
    let listing = output_of(Command::new("systemd-analyze").args(["syscall-filter", name]));
    let members = listing.lines().skip(1).map(str::trim);
    members.filter(|line| !line.is_empty() && !line.starts_with('#')).flat_map(expand).collect()
}

/// Each line adds to those before it, or takes from them if it starts with `~` (systemd.exec(5)).
fn allowed_system_calls() -> BTreeSet<String> {
    setting("SystemCallFilter").iter().fold(BTreeSet::new(), |allowed, filter| {
        let listed = filter.trim_start_matches('~').split(' ').flat_map(expand).collect();
        if filter.starts_with('~') { &allowed - &listed } else { &allowed | &listed }
    })
}

/// A leaf that is not root and has just the unit's capabilities. They count only in a network namespace
/// that belongs to its own user namespace, so it gets both.
fn confined_leaf(host: &Host, tracer: &[&str]) -> Daemon {
    let capabilities = |name| words(name).iter().map(|word| word.replace("CAP_", ",+")).collect::<String>();
    let (ambient, bounding) = (capabilities("AmbientCapabilities"), capabilities("CapabilityBoundingSet"));
    let launcher: Launcher = host
        .launcher()
        .then(["unshare", "--net", "--keep-caps"])
        .then([format!("--map-user={ACCOUNT}"), format!("--map-group={ACCOUNT}")])
        .then(tracer)
        .then(["setpriv", "--no-new-privs", &format!("--bounding-set=-all{bounding}")])
        .then([format!("--inh-caps=-all{ambient}"), format!("--ambient-caps=-all{ambient}")]);
    // Each of these makes the daemon ask the system for something more.
    let settings = format!(
        "node.level = 'leaf'\nmetrics.listen = '0.0.0.0:9914'\n\
         api = {{group = {ACCOUNT}, allow = [{{user = 'root', read = ['*']}}]}}"
    );
    Daemon::new(Config::named("leaf").interface("up0").with_default_key().with(&settings))
        .launched_by(launcher)
        .started()
}

/// Cables the leaf to a new ToF over IPv4 and IPv6, and sends a stored key each way.
fn exchange_keys(leaf: &Daemon, host: &Host) {
    let pid = leaf.pid();
    host.ip(&format!("link add name down0 up type veth peer name up0 netns {pid}"));
    host.ip("address add 192.0.2.1/24 dev down0");
    let script = "ip address add 192.0.2.2/24 dev up0 && ip link set up0 up";
    output_of(host.command("nsenter").arg(format!("--target={pid}")).args(["--net", "sh", "-c", script]));
    let ipv6_sockets =
        || fs::read_to_string(format!("/proc/{pid}/net/udp6")).unwrap().lines().skip(1).count();
    wait_until("the leaf to use IPv6", || ipv6_sockets() > 0);
    let tof = host.start(Config::tof("tof", 2).interface("down0"));
    leaf.put(Direction::North, "experimental/1/1", "up");
    tof.put(Direction::South, "experimental/2/1", "down");
    tof.wait_for_values("experimental/1/1", &["up"]);
    leaf.wait_for_values("experimental/2/1", &["down"]);
}

#[test]
fn its_exposure_is_at_most_2() {
    if lacks("systemd-analyze") {
        return;
    }
    // The threshold is in tenths.
    let arguments = ["security", "--offline=true", "--threshold=20"];
    output_of(Command::new("systemd-analyze").args(arguments).arg(shipped(UNIT)));
}

#[test]
fn systemd_understands_every_line() {
    if lacks("systemd-analyze") {
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    for unit in ["rift-kvd.service", "rift-config-sync@.service", "rift-vxlan-mesh@.service"] {
        let text = read(&format!("systemd/{unit}"))
            .replace("/usr/bin/rift-kvd", binary("rift-kvd").to_str().unwrap())
            .replace("/usr/libexec/rift-kvd", shipped("examples").to_str().unwrap());
        let copy = dir.path().join(unit);
        fs::write(&copy, text).unwrap();
        let output = Command::new("systemd-analyze").args(["verify", "--man=no"]).arg(copy).output().unwrap();
        // A line that it ignores is only a warning.
        let warnings = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && !warnings.contains("rift-"), "{warnings}");
    }
}

#[test]
fn an_ordinary_user_with_its_capabilities_joins_a_fabric() {
    const CAP_NET_BIND_SERVICE: u64 = 1 << 10;
    let Some(lab) = Lab::or_skip() else { return };
    let host = lab.host();
    let leaf = confined_leaf(&host, &[]);
    let about = |file| fs::read_to_string(format!("/proc/{}/{file}", leaf.pid())).unwrap();
    assert_eq!(about("uid_map").split_whitespace().next(), Some(&*ACCOUNT.to_string()));
    for set in ["CapEff", "CapPrm", "CapBnd"] {
        assert!(about("status").contains(&format!("{set}:\t{CAP_NET_BIND_SERVICE:016x}")), "{set}");
    }
    exchange_keys(&leaf, &host);
}

#[test]
fn its_filters_admit_all_that_the_daemon_does() {
    let Some(lab) = Lab::or_skip_without(&["strace", "systemd-analyze"]) else { return };
    let (host, file) = (lab.host(), tempfile::NamedTempFile::new().unwrap());
    let strace = ["strace", "--daemonize", "--follow-forks", "--output", file.path().to_str().unwrap()];
    let mut leaf = confined_leaf(&host, &strace);
    exchange_keys(&leaf, &host);
    leaf.reload(|config| config);
    leaf.wait_for_log("configuration reloaded");
    leaf.stop();
    let trace = wait_for("the end of the trace", || {
        fs::read_to_string(&file).ok().filter(|trace| trace.contains("exit_group("))
    });

    // What comes before is the launcher's doing. A line is `PID name(arguments`.
    let (_, trace) = trace.split_once(&format!("execve({:?}", binary("rift-kvd"))).unwrap();
    let calls = trace.lines().skip(1).filter_map(|line| line.split_once(' ')?.1.trim().split_once('('));
    let calls: Vec<_> = calls.filter(|(name, _)| !name.contains(' ')).collect();
    let used: BTreeSet<String> = calls.iter().map(|&(name, _)| name.into()).collect();
    assert!(used.contains("fsync"), "the storage thread was not traced: {used:?}");
    assert_eq!(&used - &allowed_system_calls(), BTreeSet::new(), "refused by SystemCallFilter=");

    let sockets = calls.iter().filter(|&&(name, _)| name == "socket");
    let families: BTreeSet<String> =
        sockets.filter_map(|(_, arguments)| Some(arguments.split_once(',')?.0.into())).collect();
    assert_eq!(families, words("RestrictAddressFamilies"));
}

/// A container that has the directory mounted would be left with the one that was removed.
#[test]
fn the_directory_of_the_socket_outlasts_a_stop() {
    assert_eq!(setting("RuntimeDirectoryPreserve"), ["yes"]);
}
