//! Configuration files, built a setting at a time.

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::Path;

use rift_kv_client::SystemId;
use toml::{Table, Value};

/// A daemon's configuration. Unless it says otherwise, the socket and the state are in the daemon's
/// temporary directory.
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    name: String,
    settings: Table,
}

impl Config {
    /// A node with a name and nothing else: its System ID is derived and its level found by ZTP.
    pub fn named(name: &str) -> Config {
        Config { name: name.into(), settings: Table::new() }.with(&format!("node.name = {name:?}"))
    }

    /// A node that finds its level by ZTP.
    pub fn auto(name: &str, system_id: u64) -> Config {
        Config::named(name).with(&format!("node.system_id = '{}'", SystemId(system_id)))
    }

    pub fn leaf(name: &str, system_id: u64) -> Config {
        Config::auto(name, system_id).with("node.level = 'leaf'")
    }

    pub fn tof(name: &str, system_id: u64) -> Config {
        Config::auto(name, system_id).with("node.level = 'top-of-fabric'")
    }

    pub fn at_level(name: &str, system_id: u64, level: u8) -> Config {
        Config::auto(name, system_id).with(&format!("node.level = {level}"))
    }

    /// Merges TOML in, such as `kv.max_tie_size = 1200`. An array of tables is added to; any other
    /// setting is replaced.
    #[track_caller]
    pub fn with(mut self, toml: &str) -> Config {
        merge(&mut self.settings, toml.parse().unwrap_or_else(|error| panic!("{error}")));
        self
    }

    /// Removes a whole section, such as `auth` or `interface`.
    pub fn without(mut self, section: &str) -> Config {
        self.settings.remove(section);
        self
    }

    /// Adds an `[[interface]]`. Only for a daemon in a network namespace.
    pub fn interface(self, name: &str) -> Config {
        self.with(&format!("[[interface]]\nname = {name:?}"))
    }

    /// Adds a `[[unicast]]` link.
    pub fn unicast(self, local: SocketAddr, remote: SocketAddr) -> Config {
        self.with(&format!("[[unicast]]\nlocal = '{local}'\nremote = '{remote}'"))
    }

    pub fn listen(self, address: impl Display) -> Config {
        self.with(&format!("[[listen]]\naddress = '{address}'"))
    }

    pub fn uplink(self, remote: impl Display) -> Config {
        self.with(&format!("[[uplink]]\nremote = '{remote}'"))
    }

    /// Gives the node the secret that all nodes share, unless it has an `[auth]` of its own.
    pub fn with_default_key(self) -> Config {
        if self.settings.contains_key("auth") {
            return self;
        }
        self.with("auth = {outer_key = 1, origin_key = 1, key = [{id = 1, secret = 'of the tests'}]}")
    }

    /// Lets links run without a key.
    pub fn no_auth(self) -> Config {
        self.with("auth.required = false")
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn render(&self, socket: &Path, state_dir: &Path) -> String {
        let paths = format!("api.socket = {socket:?}\nnode.state_dir = {state_dir:?}");
        let mut all = Config::named(&self.name).with(&paths).settings;
        merge(&mut all, self.settings.clone());
        all.to_string()
    }
}

fn merge(into: &mut Table, from: Table) {
    for (name, new) in from {
        match (into.get_mut(&name), new) {
            (Some(Value::Table(old)), Value::Table(new)) => merge(old, new),
            (Some(Value::Array(old)), Value::Array(new)) if new.iter().any(Value::is_table) => {
                old.extend(new)
            }
            (_, new) => drop(into.insert(name, new)),
        }
    }
}
