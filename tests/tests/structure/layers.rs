//! Imports point one way: a module may use only those beneath it. docs/architecture.md has the picture.

use crate::imports::{Import, Source};

/// The top-level modules, lowest first. A new one must be given its place here.
const PROTO: &str = "types time budget cached paged_map queues wire trust config neighbor reason event problem \
                     adjacency routed lsdb ztp topology flood kv table node";
const DAEMON: &str = "allocator readiness state_file background_file systemd workers config observe identity links storage engine \
                      service unix_socket rpc http reload check daemon demo";

fn faults(directory: &str, layers: &str) -> Vec<String> {
    let source = Source::read(directory);
    let layer_of = |module: &[String]| layers.split_whitespace().position(|name| *name == module[0]);
    let unplaced = source.0.keys().filter(|module| !module.is_empty() && layer_of(module).is_none());
    let mut faults =
        Vec::from_iter(unplaced.map(|module| format!("{} belongs to no layer", module.join("/"))));
    let imports = source.imports();
    assert!(imports.len() > 50, "only {} imports were found", imports.len());
    for Import { user, owner, name } in imports {
        if !user.is_empty() && !owner.is_empty() && layer_of(&owner) > layer_of(&user) {
            faults.push(format!("{} uses `{name}`, but `{}` is not beneath it", user.join("/"), owner[0]));
        }
    }
    faults
}

#[test]
fn imports_point_one_way_in_the_protocol() {
    let faults = faults("proto/src", PROTO);
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn imports_point_one_way_in_the_daemon() {
    let faults = faults("rift-kvd/src", DAEMON);
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_service_knows_no_json_and_no_socket() {
    let uses = |folder: &str, word: &str| {
        let source = Source::read("rift-kvd/src");
        source
            .0
            .iter()
            .any(|(module, code)| module.first().is_some_and(|it| it == folder) && code.contains(word))
    };
    for word in ["serde_json", "unix::net", "socket2"] {
        assert!(uses("rpc", word) && !uses("service", word), "{word}");
    }
}
