//! The socket's methods, their parameters, and the fields and types of what comes back.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use rift_kv_tests::daemon::{DEADLINE, Daemon};
use serde_json::{Value, json};

use crate::{Names, assert_none_is_lost, fabric};

/// Speaks JSON, since the client crate could change in step with the daemon and hide a break.
struct Recorder {
    stream: BufReader<UnixStream>,
    names: Names,
}

impl Recorder {
    fn connect(daemon: &Daemon) -> Recorder {
        let stream = UnixStream::connect(daemon.socket()).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        Recorder { stream: BufReader::new(stream), names: Names::new() }
    }

    /// Adds the path and type of each value in this one.
    fn note(&mut self, path: &str, value: &Value) {
        let kind = match value {
            Value::Object(members) => {
                return members
                    .iter()
                    .for_each(|(name, member)| self.note(&format!("{path}.{name}"), member));
            }
            Value::Array(items) => {
                return items.iter().for_each(|item| self.note(&format!("{path}[]"), item));
            }
            Value::Null => "null",
            Value::Bool(_) => "boolean",
            Value::Number(_) => "number",
            Value::String(_) => "string",
        };
        // Which other reasons a drop has had is a matter of timing.
        if !path.contains(".dropped_packets.") || path.ends_with(".malformed") {
            self.names.insert(format!("{path}: {kind}"));
        }
    }

    fn receive(&mut self) -> Value {
        let mut line = String::new();
        self.stream.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    fn exchange(&mut self, method: &str, params: &Value) -> Value {
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        writeln!(self.stream.get_ref(), "{request}").unwrap();
        self.receive()
    }

    /// The daemon refuses a parameter that it does not know, so each of these still exists.
    #[track_caller]
    fn call(&mut self, method: &str, params: Value) -> Value {
        let reply = self.exchange(method, &params);
        let result = reply.get("result").unwrap_or_else(|| panic!("{method} {params} gave {reply}"));
        self.names.insert(method.into());
        self.note(&format!("{method} params"), &params);
        self.note(&format!("{method} result"), result);
        result.clone()
    }

    fn refused(&mut self, method: &str, params: Value) {
        let error = &self.exchange(method, &params)["error"];
        self.note("error", error);
        self.names.insert(format!("error {} {}", error["code"], error["data"]["reason"]));
    }

    fn events_until(&mut self, last: &str) {
        loop {
            let message = self.receive();
            let (method, params) = (message["method"].as_str().unwrap(), &message["params"]);
            self.note(method, &json!({ "watch": params["watch"], "revision": params["revision"] }));
            let events = params["events"].as_array().unwrap();
            events.iter().for_each(|event| self.note(&format!("{method} {}", event["type"]), event));
            if events.iter().any(|event| event["type"] == last) {
                return;
            }
        }
    }
}

#[test]
fn every_method_keeps_its_parameters_and_results() {
    let [_leaf, spine, tof] = fabric("keys.example = '200/1'");
    let mut rpc = Recorder::connect(&spine);

    let for_leaves = json!({ "key": "200/1", "direction": "south", "value": "aGk=", "target": "leaves" });
    Recorder::connect(&tof).call("put", for_leaves);
    let in_transit = rift_kv_client::Filter::prefix("200/1").with_transit();
    spine.watch(&in_transit).wait_for_put("200/1", "hi");
    for (name, audience) in [("target", json!("all")), ("target", json!(["leaf"])), ("mask", json!("0x7"))] {
        rpc.call("put", json!({ "key": "201/1", "direction": "south", "value": "aGk=", name: audience }));
        let entries = json!([{ "key": "201/2", "value": "aGk=" }, { "key": "201/3", "text": "hi" }]);
        rpc.call("put_many", json!({ "entries": entries, "direction": "south", name: audience }));
    }
    for retain in ["disk", "memory", "session"] {
        rpc.call(
            "put",
            json!({ "key": "200/1", "direction": "north", "text": "hi", "retain": retain, "ttl": 999 }),
        );
        let entries = json!([{ "key": "200/2", "text": "hi" }]);
        rpc.call(
            "put_many",
            json!({ "entries": entries, "direction": "north", "retain": retain, "ttl": 999 }),
        );
    }

    rpc.call("get", json!({ "key": "200/1", "direction": "north", "origin": "spine" }));
    rpc.call("get", json!({ "key": "200/1", "transit": true }));
    rpc.call("list", json!({ "prefix": "200", "direction": "north", "origin": "spine" }));
    rpc.call("list", json!({ "transit": true }));
    rpc.call("explain", json!({ "key": "200/1" }));
    rpc.call("target", json!({ "nodes": ["leaf"] }));
    rpc.call("status", json!({}));
    rpc.call("neighbors", json!({}));
    for method in ["list", "lsdb", "topology", "members"] {
        let first = rpc.call(method, json!({ "limit": 1 }));
        rpc.call(method, json!({ "after": first["next"] }));
    }

    let mut watcher = Recorder::connect(&spine);
    let first = watcher.call("watch", json!({ "prefix": "200", "direction": "north", "origin": "spine" }));
    watcher.events_until("synced");
    watcher.call("unwatch", json!({ "watch": first["watch"] }));
    watcher.call("watch", json!({ "transit": true }));
    watcher.events_until("synced");
    rpc.call("delete", json!({ "key": "200/2", "direction": "north" }));
    watcher.events_until("delete");
    rpc.call("delete", json!({ "prefix": "201", "direction": "south" }));

    rpc.call("config", json!({}));
    rpc.call("published", json!({ "prefix": "200" }));
    rpc.call("put", json!({ "key": "202/1", "direction": "south", "text": "hi", "target": "leaves" }));
    let first = rpc.call("published", json!({ "limit": 1 }));
    rpc.call("published", json!({ "after": first["next"] }));
    let mut table_watcher = Recorder::connect(&spine);
    use_the_table(&mut rpc, &mut table_watcher);
    // The largest value makes the state file too large for one part.
    rpc.call("table.put", json!({ "name": "large", "text": "x".repeat(1 << 20) }));
    let first = rpc.call("backup", json!({}));
    rpc.call("backup", json!({ "after": first["next"].as_str().unwrap() }));

    rpc.refused("no_such_method", json!({}));
    rpc.refused("get", json!({ "key": "200/0" }));
    rpc.refused("get", json!({ "key": "200/1", "no_such_parameter": 1 }));
    rpc.refused("target", json!({ "nodes": ["nobody"] }));
    rpc.refused("put", json!({ "key": "200/1", "direction": "north", "text": "x".repeat(9999) }));
    rpc.refused("put", json!({ "key": "200/1", "direction": "north", "text": "", "target": "leaves" }));
    rpc.refused("put", json!({ "key": "well-known/127/1", "direction": "south", "text": "x" }));
    assert_none_is_lost(
        "socket",
        &[rpc, watcher, table_watcher].into_iter().flat_map(|it| it.names).collect(),
    );
}

fn use_the_table(rpc: &mut Recorder, watcher: &mut Recorder) {
    rpc.call("table.put", json!({ "name": "a/1", "value": "aGk=", "version": 1 }));
    rpc.call("table.put", json!({ "name": "a/2", "text": "hi", "retain": "memory", "ttl": 999 }));
    let entries = json!([{ "name": "a/3", "value": "aGk=", "version": 1 }, { "name": "a/4", "text": "hi" }]);
    rpc.call("table.put_many", json!({ "entries": entries, "retain": "memory", "ttl": 999 }));
    rpc.call("table.get", json!({ "name": "a/1", "origin": "spine" }));
    let first = rpc.call("table.list", json!({ "prefix": "a", "origin": "spine", "limit": 1 }));
    rpc.call("table.list", json!({ "latest": true, "after": first["next"] }));
    rpc.call("table.explain", json!({ "name": "a/1" }));
    rpc.call("table.publishers", json!({}));
    let first = rpc.call("table.children", json!({ "prefix": "a", "limit": 1 }));
    rpc.call("table.children", json!({ "prefix": "a", "after": first["next"] }));

    let first =
        rpc.call("table.put", json!({ "name": "b/1", "text": "hi", "retain": "fabric", "if_version": 0 }));
    let entries = json!([{ "name": "b/1", "text": "ho", "if_version": first["version"] }]);
    let second = rpc.call("table.put_many", json!({ "entries": entries, "retain": "fabric" }));
    rpc.call("table.get", json!({ "name": "b/1" }));
    rpc.refused("table.put", json!({ "name": "b/1", "text": "hi", "if_version": 0 }));
    rpc.call("table.delete", json!({ "name": "b/1", "if_version": second["versions"][0] }));
    rpc.call("table.history", json!({ "name": "b/1" }));
    rpc.call("table.rollback", json!({ "name": "b/1", "to": first["version"], "if_version": 0 }));
    let report = json!({
        "prefix": "b", "directory": "/b", "overrides": ["c"], "digest": "0".repeat(64), "failed": true, "message": "no",
    });
    rpc.call("table.report", report);
    rpc.call("table.rollout", json!({ "prefix": "b" }));
    rpc.call("table.rollout", json!({}));
    rpc.call("table.report", json!({ "prefix": "b", "forget": true }));

    watcher.call("table.watch", json!({ "prefix": "a", "origin": "spine", "latest": false }));
    watcher.events_until("synced");
    rpc.call("table.delete", json!({ "name": "a/1" }));
    watcher.events_until("delete");
    rpc.call("table.delete", json!({ "prefix": "a" }));
}
