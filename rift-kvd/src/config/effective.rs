//! The configuration in effect, written out as settings, with every default filled in and no secret.

use rift_proto::trust::{Grant, Grants, Uncertified};

use rift_proto::wire::{AuthKey, Keyring};
use rift_proto::{Name, Role};
use serde_json::{Value, json};

use super::{AccessRule, Config, LinkSettings, Principal};

impl Config {
    /// The settings, laid out as in the file. One that has no value is null.
    pub fn settings(&self) -> Value {
        let Config { node, limits, .. } = self;
        let level = match node.role {
            Role::Leaf | Role::LeafToLeaf => json!("leaf"),
            Role::TopOfFabric => json!("top-of-fabric"),
            Role::Fixed(level) => json!(level),
            _ => json!("auto"),
        };
        let interfaces = self.interfaces.iter().map(|it| {
            let own = json!({
                "name": it.name, "ipv4": it.ipv4, "ipv6": it.ipv6, "lie_port": it.lie_port,
                "flood_port": it.flood_port, "ipv4_group": it.ipv4_group, "ipv6_group": it.ipv6_group,
                "accept_any_ttl": it.link.config.accept_any_ttl,
            });
            link(own, &it.link)
        });
        let unicast = self.unicast.iter().map(|it| {
            let any_ttl = it.link.config.accept_any_ttl;
            let own =
                json!({ "name": it.name, "local": it.local, "remote": it.remote, "accept_any_ttl": any_ttl });
            link(own, &it.link)
        });
        let listen = self.listen.iter().map(|it| {
            link(
                json!({ "name": it.name, "address": it.address, "max_neighbors": it.max_neighbors }),
                &it.link,
            )
        });
        let uplinks =
            self.uplinks.iter().map(|it| link(json!({ "name": it.name, "remote": it.remote }), &it.link));
        let (origin_key, accept_origin_keys) = key_ids(&self.origin_keys);
        let credentials = &self.credentials;
        let accepted_files = Vec::from_iter(credentials.accepted_files.iter().map(|it| it.to_string_lossy()));
        let accept_uncertified = credentials.trust.uncertified().map(|uncertified| match uncertified {
            Uncertified::All => json!(true),
            Uncertified::Only(nodes) => json!(nodes),
        });
        json!({
            "node": {
                "name": node.name,
                "labels": node.labels,
                "system_id": node.system_id,
                "level": level,
                "leaf_to_leaf": node.role == Role::LeafToLeaf,
                "state_dir": node.state_dir.to_string_lossy(),
                "overload": node.overload,
                "routers_beneath": word(node.routers_beneath),
                "restart_grace": node.restart_grace,
                "fabric_id": node.fabric_id,
                "flood_reduction": node.flood_reduction,
            },
            "interface": Value::from_iter(interfaces),
            "unicast": Value::from_iter(unicast),
            "listen": Value::from_iter(listen),
            "uplink": Value::from_iter(uplinks),
            "api": {
                "socket": self.api.socket.to_string_lossy(),
                "group": self.api.group.map(|group| group.as_raw()),
                "allow": Value::from_iter(self.api.allow.iter().map(rule)),
            },
            "kv": {
                "max_tie_size": node.max_tie_size,
                "tie_break_key": node.tie_break_key.map_or(0, |key| key.bits() as u16),
            },
            "table": { "hold": Value::from_iter(self.hold.iter().map(|it| it.map_or("*", Name::as_str))) },
            "keys": self.keys.0,
            "auth": {
                "required": self.is_auth_required,
                "credential": credentials.file.as_ref().map(|it| it.to_string_lossy()),
                "accept_credentials": credentials.file.as_ref().map(|_| accepted_files),
                "accept_uncertified": accept_uncertified,
                "origin_key": origin_key,
                "accept_origin_keys": accept_origin_keys,
            },
            "limits": {
                "request_bytes": limits.request_bytes,
                "nesting": limits.nesting,
                "batch_entries": limits.batch_entries,
                "clients": limits.clients,
                "watches": limits.watches,
                "http_connections": limits.http_connections,
                "http_waiting": limits.http_waiting,
                "published_keys": limits.published_keys,
                "lsdb_bytes": limits.lsdb_bytes,
                "originator_bytes": limits.originator_bytes,
                "watch_buffer_bytes": limits.watch_buffer_bytes,
                "table_entries": limits.table.entries,
                "table_bytes": limits.table.bytes,
                "table_publisher_entries": limits.table.publisher_entries,
                "table_publisher_bytes": limits.table.publisher_bytes,
                "fabric_entries": limits.table.fabric_entries,
                "fabric_bytes": limits.table.fabric_bytes,
                "fabric_history_bytes": limits.table.fabric_history_bytes,
                "flood_packets_per_second": limits.flood_packets_per_second.map_or(0, u32::from),
            },
            "http": {
                "listen": self.http.listen.as_ref().map(ToString::to_string),
                "tls_certificate": self.http.tls.as_ref().map(|it| it.certificate_file.to_string_lossy()),
                "tls_key": self.http.tls.as_ref().map(|it| it.key_file.to_string_lossy()),
            },
            "metrics": { "listen": self.metrics_listen },
            "log": { "level": self.log.level.to_string(), "format": word(self.log.format) },
        })
    }

    /// The state of authentication: `on` if every link requires a key, `off` if there is no key, and
    /// otherwise `partial`.
    pub fn authentication(&self) -> &'static str {
        match self.exposure() {
            None => "on",
            Some(_) if self.has_auth_keys => "partial",
            Some(_) => "off",
        }
    }
}

/// The word for a choice, where the file uses the variant's name in lower case.
fn word(choice: impl std::fmt::Debug) -> String {
    format!("{choice:?}").to_lowercase()
}

/// Adds the settings that every link has. Its outer keys are shown here even if the file sets them in
/// `[auth]`.
fn link(mut own: Value, link: &LinkSettings) -> Value {
    own["mtu"] = json!(link.mtu);
    own["lie_interval"] = json!(link.config.lie_interval.as_secs_f64());
    own["hold_time"] = json!(link.config.hold_time);
    own["neighbor_role"] = json!(link.config.neighbor_role.map(word));
    own["accept_uncertified"] = json!(link.config.accept_uncertified);
    let (signing, accepted) = key_ids(&link.config.outer_keys);
    own["outer_key"] = json!(signing);
    own["accept_outer_keys"] = json!(accepted);
    own
}

/// The IDs of the key that signs, and of the others that are accepted. 0 stands for no signature.
fn key_ids(keys: &Keyring) -> (u32, Vec<u32>) {
    let accepted = keys.also_accepted.iter().map(AuthKey::id).chain(keys.accept_unsigned.then_some(0));
    (keys.signing.as_ref().map_or(0, AuthKey::id), accepted.collect())
}

fn rule(rule: &AccessRule) -> Value {
    let (kind, id) = match &rule.principal {
        Principal::User(user) => ("user", json!(user.as_raw())),
        Principal::Group(group) => ("group", json!(group.as_raw())),
        Principal::Token(file, _) => ("token_file", json!(file.to_string_lossy())),
    };
    json!({ kind: id, "read": words(&rule.read), "write": words(&rule.write) })
}

fn words(grants: &Grants) -> Vec<String> {
    grants.0.iter().map(Grant::to_string).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::SECTIONS;

    #[test]
    fn no_setting_is_left_out() {
        let links = "auth = {outer_key = 1, key = [{id = 1, secret = 's'}]}
            interface = 'eth1'
            unicast = [{local = '127.0.0.1:1', remote = '127.0.0.1:2'}]
            listen = 3
            uplink = 'hub'";
        let settings = Config::from_toml(links).unwrap().settings();
        for section in SECTIONS.into_iter().filter(|&section| section != "keys") {
            let shown = settings[section].get(0).unwrap_or(&settings[section]);
            let error = Config::from_toml(&format!("{section}.0 = 1")).unwrap_err().to_string();
            for setting in error.split_once("those known here are ").unwrap().1.split(", ") {
                let is_elsewhere = section == "auth"
                    && (["key", "secret_file"].contains(&setting) || setting.contains("outer"));
                assert!(is_elsewhere || shown.get(setting).is_some(), "{section}.{setting}");
            }
        }
    }
}
