//! One rift-python node. Its command line listens on every address, so it only ever runs on a [`Host`].

use std::{env, fs, thread};

use rift_kv_tests::daemon::wait_until;
use rift_kv_tests::netns::Host;
use rift_kv_tests::process::Process;
use serde_json::{Value, json};
use tempfile::TempDir;

pub const SYSTEM_ID: u64 = 2;

pub struct Peer {
    process: Process,
    dir: TempDir,
}

impl Peer {
    /// `settings` are those of its node; `keys` is its list of authentication keys.
    pub fn start(host: &Host, interfaces: &[&str], settings: Value, keys: Value) -> Peer {
        let interface =
            |name| json!({ "name": name, "rx_lie_port": 914, "tx_lie_port": 914, "rx_tie_port": 915 });
        let mut node = json!({
            "name": "python",
            "systemid": SYSTEM_ID,
            "rx_lie_mcast_address": "224.0.0.121",
            "tx_lie_mcast_address": "224.0.0.121",
            "kernel_route_table": "none",
            "interfaces": interfaces.iter().map(interface).collect::<Value>(),
            // So that it originates prefix TIEs, which we must relay.
            "v4prefixes": [{ "address": "203.0.113.0", "mask": 24 }],
        });
        node.as_object_mut().unwrap().extend(settings.as_object().unwrap().clone());
        let config = json!({ "authentication_keys": keys, "shards": [{ "id": 0, "nodes": [node] }] });

        // It looks at its interfaces' addresses only once.
        for name in interfaces {
            wait_until("an address", || host.ip(&format!("address show dev {name}")).contains("inet"));
        }
        let dir = TempDir::with_prefix("rift-python-").unwrap();
        // JSON is YAML.
        fs::write(dir.path().join("node.yaml"), config.to_string()).unwrap();
        let words = env::var("RIFT_PYTHON").expect("RIFT_PYTHON must hold the command that runs rift-python");
        let mut command = host.command("sh");
        command.args(["-c", &format!("exec {words} node.yaml")]).current_dir(&dir);
        command.env_remove("RIFT_TEST_RESULTS_DIR");
        Peer { process: Process::spawn(&mut command, &dir.path().join("output")), dir }
    }

    fn log(&self) -> String {
        fs::read_to_string(self.dir.path().join("rift.log")).unwrap_or_default()
    }

    /// Whether the last positive disaggregation TIE that it issued is no purge.
    pub fn is_disaggregating(&self) -> bool {
        let log = self.log();
        let last =
            log.lines().rfind(|line| line.contains("Regenerated TIE") && line.contains(":Pos-Dis-Prefix:"));
        last.is_some_and(|line| line.contains("lifetime=604800"))
    }

    #[track_caller]
    pub fn assert_running(&mut self) {
        assert_eq!(self.process.exit_status(), None, "rift-python has ended");
    }

    /// It crashes on some packets that it dislikes, and logs the rest.
    #[track_caller]
    pub fn assert_content(&mut self) {
        self.assert_running();
        let log = self.log();
        let complaints: Vec<&str> = log.lines().filter(|line| line.contains(":ERROR:")).collect();
        assert_eq!(complaints, [""; 0]);
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("---- rift-python's log\n{}", lines[lines.len().saturating_sub(30)..].join("\n"));
        }
    }
}
