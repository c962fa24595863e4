//! Whole configurations, good and bad.

use std::path::Path;
use std::time::Duration;

use nix::unistd::{Gid, Uid};
use rift_proto::{Key, Level, Role, SystemId};

use rift_proto::trust::Grants;

use super::*;

const KEYS: &str = "
[[auth.key]]
id = 1
secret = 'hunter2'
[[auth.key]]
id = 2
secret = 'hunter3'
";

fn config(toml: &str) -> Config {
    Config::from_toml(toml).unwrap()
}

fn error(toml: &str) -> String {
    format!("{:#}", Config::from_toml(toml).expect_err(toml))
}

fn load(dir: &Path, toml: &str, variables: &[(&str, &str)], flags: Flags) -> Result<Config> {
    let file = dir.join("a.toml");
    std::fs::write(&file, toml).unwrap();
    let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
    Config::load_with(&Flags { config: Some(file), ..flags }, variables)
}

#[test]
fn an_empty_file_gives_the_documented_defaults() {
    let explicit = "
        auth.required = false
        node.level = 'auto'
        node.state_dir = '/var/lib/rift-kvd'
        node.overload = true
        node.routers_beneath = 'refuse'
        node.restart_grace = 15
        node.fabric_id = 1
        node.flood_reduction = true
        api.socket = '/run/rift-kvd/api.sock'
        kv = {max_tie_size = 1400, tie_break_key = 1}
        log = {level = 'info', format = 'auto'}
        [limits]
        request_bytes = 16777216
        nesting = 32
        batch_entries = 100_000
        clients = 2048
        watches = 4096
        published_keys = 2_000_000
        lsdb_bytes = '4 GiB'
        originator_bytes = '1 GiB'
        watch_buffer_bytes = '32 MiB'
        [[interface]]
        name = 'swp1'
        ipv4 = true
        ipv6 = true
        lie_port = 914
        flood_port = 915
        ipv4_group = '224.0.0.121'
        ipv6_group = 'ff02::a1f7'
        lie_interval = 1
        hold_time = 3
        accept_any_ttl = false";
    assert_eq!(config("interface = 'swp1'\nauth.required = false"), config(explicit));
    assert!(config("").interfaces.is_empty() && config("").metrics_listen.is_none());
}

#[test]
fn letter_case_and_stray_spaces_make_no_difference() {
    let clean = "node = {name = 'a', level = 'top-of-fabric', system_id = 1001, overload = false}
        interface = [{name = 'swp1', lie_interval = 0.5, ipv6_group = 'ff02::a', mtu = 9000}]
        keys.vtep = 'experimental/1/1'
        auth = {outer_key = 1, key = [{id = 1, algorithm = 'hmac-sha-512', secret = 's'}]}
        log = {level = 'debug', format = 'json'}
        limits.request_bytes = 1048576";
    let messy = "node = {name = ' a ', level = ' Top_Of_Fabric', system_id = ' 0X3E9 ', overload = 'FALSE '}
        interface = [{name = 'swp1 ', lie_interval = ' 500 MS', ipv6_group = ' FF02::A', mtu = ' 9000'}]
        keys.vtep = ' Experimental/1/1 '
        auth = {outer_key = '1', key = [{id = 1, algorithm = 'HMAC-SHA512 ', secret = 's'}]}
        log = {level = 'DEBUG', format = ' Json'}
        limits.request_bytes = ' 1 mib '";
    assert_eq!(config(messy), config(clean));
}

#[test]
fn flags_override_variables_which_override_the_file() {
    let dir = tempfile::tempdir().unwrap();
    let toml = "node = {name = 'file', level = 1, system_id = 1}\ninterface = 'a'\nauth.required = false";
    let variables = [
        ("RIFT_KVD_NODE__LEVEL", "2"),
        ("RIFT_KVD_NODE__SYSTEM_ID", "18446744073709551615"),
        ("RIFT_KVD_SOCKET", "/for/rift-kvctl"),
        // From Kubernetes.
        ("RIFT_KVD_SERVICE_HOST", "192.0.2.1"),
        ("RIFT_KVD_SERVICE_PORT_METRICS", "9914"),
        ("RIFT_KVD_PORT", "tcp://192.0.2.1:9914"),
        ("RIFT_KVD_METRICS_PORT_9914_TCP_ADDR", "192.0.2.1"),
    ];
    let flags =
        Flags { level: Some("3".into()), interface: vec!["b".into(), "c*".into()], ..Flags::default() };
    let Config { node, interfaces, api, .. } = load(dir.path(), toml, &variables, flags).unwrap();
    assert_eq!(
        (&*node.name, node.system_id, node.role),
        ("file", Some(SystemId(u64::MAX)), Role::Fixed(Level(3)))
    );
    assert_eq!(interfaces.iter().map(|interface| &interface.name).collect::<Vec<_>>(), ["b", "c*"]);
    assert_eq!(api.socket, Path::new(rift_kv_client::DEFAULT_SOCKET));
}

#[test]
fn an_error_names_the_file_the_variable_or_the_flag() {
    let dir = tempfile::tempdir().unwrap();
    let error = |toml, variables, flags| load(dir.path(), toml, variables, flags).unwrap_err();
    let none = Flags::default;
    let in_file = error("node.level = 25", &[("RIFT_KVD_NODE__NAME", "a")], none());
    assert!(in_file.to_string().contains("a.toml: node.level: must be auto,") && !in_file.is::<UsageError>());
    for (variable, expected) in [
        (&[("RIFT_KVD_NODE__LEVEL", "25")], "RIFT_KVD_NODE__LEVEL: node.level: must be"),
        (
            &[("RIFT_KVD_NODE__LEVL", "1")],
            "RIFT_KVD_NODE__LEVL: node.levl: unknown setting; did you mean `level`?",
        ),
        (&[("RIFT_KVD_NOD__LEVEL", "1")], "RIFT_KVD_NOD__LEVEL: nod: unknown setting; did you mean `node`?"),
        (&[("RIFT_KVD_NODE_LEVEL", "1")], "RIFT_KVD_NODE_LEVEL: not a setting; two underscores"),
    ] {
        let message = error("", variable, none()).to_string();
        assert!(message.starts_with(expected), "{message}");
    }
    let in_flag = error("", &[], Flags { system_id: Some("0".into()), ..none() });
    assert!(
        in_flag.to_string().starts_with("--system-id: \"0\" is not a System ID")
            && in_flag.is::<UsageError>()
    );
}

#[test]
fn each_mistake_is_refused_with_its_setting_and_cause() {
    let unicast =
        |local: &str, remote: &str| format!("[[unicast]]\nlocal = '{local}'\nremote = '{remote}'\n");
    for (toml, expected) in [
        ("[[interfaces]]\nname = 'a'", "interfaces: unknown setting; did you mean `interface`?"),
        ("[[interface]]\nnmae = 'a'", "interface[1].nmae: unknown setting; did you mean `name`?"),
        ("kv.zzz = 1", "kv.zzz: unknown setting; those known here are max_tie_size, tie_break_key"),
        ("[[interface]]\nmtu = 1500", "interface[1]: `name` is missing"),
        ("[[node]]\nname = 'a'", "node: must be a table"),
        ("node.name = ['a']", "node.name: must be a single value"),
        ("node.name = \"a\\nb\"", "node.name: must be 1 to 64 bytes of printable text"),
        ("node.overload = 'maybe'", "node.overload: must be true or false, not \"maybe\""),
        ("node.system_id = 0x8000000000000001", "put a System ID that large in quotes"),
        ("node = {level = 1, leaf_to_leaf = true}", "node.leaf_to_leaf: only a leaf"),
        ("kv.max_tie_size = 1400.5", "kv.max_tie_size: must be a number from 1000 to 65000"),
        ("interface = 'swp[1-4]'", "interface[1]: must be one interface name"),
        (
            "interface = ['swp*', {name = 'swp1', mtu = 9000}]",
            "interface[2]: swp1 would never get these settings",
        ),
        ("interface = [{name = 'a', ipv4 = false, ipv6 = false}]", "cannot both be false"),
        ("interface = [{name = 'a', lie_port = 915}]", "lie_port and flood_port must differ"),
        (
            "interface = [{name = 'a', ipv4_group = '192.0.2.1'}]",
            "ipv4_group: must be an IPv4 multicast address",
        ),
        ("interface = [{name = 'a', hold_time = 1}]", "hold_time: must be longer than lie_interval (1s)"),
        ("interface = [{name = 'a', hold_time = 2.5}]", "hold_time: must be a whole number of seconds"),
        ("interface = [{name = 'a', lie_interval = nan}]", "lie_interval: must be a time from 10ms"),
        (&unicast("localhost:1", "127.0.0.1:2"), "unicast[1].local: must be an address and port"),
        (&unicast("127.0.0.1:1", "[::1]:2"), "must both be IPv4 or both be IPv6"),
        (&unicast("127.0.0.1:1", "127.0.0.1:1"), "unicast[1].remote: must be the address of another node"),
        (&unicast("127.0.0.1:1", "127.0.0.1:2").repeat(2), "unicast[2]: an earlier link has local"),
        ("keys.vtep = 'experimental/0/1'", "keys.vtep: the key's sub-type is 0"),
        ("keys.oui = '200'", "keys.oui: this name already means oui"),
        ("keys = {a = '200', A = '201'}", "keys.a: this name already means 201"),
        (&format!("api.socket = '/{}'", "x".repeat(107)), "the path of a socket can have 107"),
        ("api.group = 'no-such-group'", "api.group: this system has no group"),
        ("api.allow = [{read = '*'}]", "api.allow[1]: needs either `user` or `group`"),
        (
            "keys.vtep = '200'\napi.allow = [{user = 1, read = ['vtpe']}]",
            "read[1]: \"vtpe\" is not a key; did you mean `vtep`?",
        ),
        ("api.allow = [{user = 1, read = ['config']}]", "write \"table:config\""),
        ("http.listen = '8500'", "like 127.0.0.1:8500"),
        ("http.tls_key = 'key.pem'", "needs both"),
        ("auth.outer_key = 1", "auth.outer_key: no [[auth.key]] has id 1"),
        (
            "auth = {outer_key = 256, key = [{id = 256, secret = 's'}]}",
            "auth.outer_key: must be a number from 0 to 255",
        ),
        (&KEYS.repeat(2), "auth.key[3]: an earlier key has id 1 too"),
        ("auth.key = [{id = 1, secret_file = 'absent'}]", "auth.key[1].secret_file: cannot read"),
        ("auth.key = [{id = 1, secret = ''}]", "the secret is empty"),
        ("limits.clients = 0", "limits.clients: must be a number from 1"),
        ("metrics.listen = 9914", "metrics.listen: must be an address and port"),
        ("log.level = 'loud'", "log.level: must be one of error, warn"),
        ("node.name =\u{a0}'a'", "a special space"),
        ("\n\n[node\n", "line 3, column 6"),
    ] {
        let message = error(toml);
        assert!(message.contains(expected), "{toml}\n{message}");
    }
}

#[test]
fn no_error_or_debug_output_shows_a_secret() {
    for line in [
        "secret = hunter2",
        "secret = 'hunter2",
        "secret = \"hunter2\\q\"",
        "secret = 'hunter2' x",
        "secret = 'hunter2 '",
        "secret = ['hunter2']",
        "secret = 'hunter2'\nsecret = 'hunter2'",
        "secret = 'hunter2'\nsecret_file = 'a'",
        "secrte = 'hunter2'",
        "secret = 'a'\nalgorithm = 'hunter2'",
        "secret = 'a'\n[auth]\nouter_key = 'hunter2'",
        "secret = 'a'\n[[interface]]\nname = 'a'\nouter_key = 'hunter2'",
    ] {
        let message = error(&format!("[[auth.key]]\nid = 1\n{line}\n"));
        assert!(!message.contains("hunter"), "{message}");
    }
    let valid = config(&format!("interface = 'a'\nauth.outer_key = 1\nauth.origin_key = 2\n{KEYS}"));
    assert!(!format!("{valid:?}").contains("hunter"));
}

#[test]
fn a_secret_file_beside_the_configuration_gives_the_same_key() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("key"), "\u{feff}hunter2\r\n").unwrap();
    let toml = "auth = {origin_key = 1, key = [{id = 1, secret_file = 'key'}]}";
    let from_file = load(dir.path(), toml, &[], Flags::default()).unwrap();
    assert_eq!(from_file.origin_keys, config(&format!("auth.origin_key = 1\n{KEYS}")).origin_keys);
}

#[test]
fn a_link_overrides_the_outer_keys_of_the_node() {
    let keyring = |node: &str, link: &str| {
        let toml = format!("interface = [{{name = 'a', {link}}}]\n[auth]\nrequired = false\n{node}\n{KEYS}");
        config(&toml).interfaces.remove(0).link.config.outer_keys
    };
    let node = "outer_key = 1\naccept_outer_keys = [0, 2]";
    let inherited = keyring(node, "mtu = 1500");
    assert!(inherited.signing.is_some() && inherited.accept_unsigned && inherited.also_accepted.len() == 1);
    assert_eq!(keyring(node, "outer_key = 2"), keyring("outer_key = 2", "mtu = 1500"));
    assert_eq!(keyring(node, "accept_outer_keys = []"), keyring("outer_key = 1", "mtu = 1500"));
    assert!(!keyring(node, "outer_key = 0").is_enforced());
}

#[test]
fn every_link_but_a_unicast_one_on_loopback_needs_a_key() {
    let unicast = |local, remote| format!("unicast = [{{local = '{local}:1', remote = '{remote}:2'}}]");
    for (links, auth) in [
        ("interface = 'swp*'", ""),
        ("interface = 'lo'", ""),
        ("interface = 'a'", "origin_key = 1"),
        ("interface = 'a'", "accept_outer_keys = [0, 1]"),
        ("interface = [{name = 'a'}, {name = 'b', outer_key = 0}]", "outer_key = 1"),
        ("interface = [{name = 'a', outer_key = 1}, {name = '*'}]", ""),
        (&unicast("192.0.2.1", "192.0.2.2"), ""),
        (&unicast("127.0.0.1", "192.0.2.2"), ""),
        (&unicast("0.0.0.0", "127.0.0.1"), ""),
    ] {
        let message = error(&format!("{links}\n[auth]\n{auth}\n{KEYS}"));
        assert!(message.contains("set outer_key") && message.contains("required = false"), "{message}");
        config(&format!("{links}\n[auth]\nrequired = false\n{auth}\n{KEYS}"));
    }
    config(&unicast("127.0.0.1", "127.1.2.3"));
    config(&unicast("[::1]", "[::1]"));
}

#[test]
fn the_secret_file_of_the_fabric_is_key_1_and_signs_what_no_other_key_does() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("key"), "hunter2\n").unwrap();
    let short = |more| {
        load(
            dir.path(),
            &format!("interface = 'a'\n[auth]\nsecret_file = 'key'\n{more}"),
            &[],
            Flags::default(),
        )
    };
    let long = |keys| config(&format!("interface = 'a'\n[auth]\n{keys}\n{KEYS}"));
    let keyrings = |config: Config| (config.interfaces, config.origin_keys);
    assert_eq!(keyrings(short("").unwrap()), keyrings(long("outer_key = 1\norigin_key = 1")));
    let rolling = short("outer_key = 2\nkey = [{id = 2, secret = 'hunter3'}]").unwrap();
    assert_eq!(keyrings(rolling), keyrings(long("outer_key = 2\norigin_key = 1")));
    assert!(short(KEYS).unwrap_err().to_string().contains("auth.secret_file has id 1 too"));
}

#[test]
fn a_link_that_anyone_may_join_is_warned_of() {
    let exposure =
        |auth: &str| config(&format!("interface = 'a'\n[auth]\nrequired = false\n{auth}")).exposure();
    assert!(exposure("").unwrap().starts_with("no key is configured"));
    assert!(exposure(KEYS).is_some());
    assert!(exposure(&format!("outer_key = 1\naccept_outer_keys = [0]\n{KEYS}")).is_some());
    assert_eq!(exposure(&format!("outer_key = 1\n{KEYS}")), None);
}

#[test]
fn access_rules_take_names_numbers_and_key_names() {
    let toml = "keys.vtep = '200/1'
        api.allow = [{user = 'root', read = '*', write = ['VTEP', '201', 'table:mac/100']}, {group = 4321}]";
    let write = Grants(["200/1", "201", "table:mac/100"].map(|grant| grant.parse().unwrap()).into());
    let everything = Grants::everything();
    let expected = [
        AccessRule { principal: Principal::User(Uid::from_raw(0)), read: everything, write },
        AccessRule {
            principal: Principal::Group(Gid::from_raw(4321)),
            read: Grants::default(),
            write: Grants::default(),
        },
    ];
    assert_eq!(config(toml).api.allow, expected);
}

#[test]
fn settings_that_depend_on_others_follow_them() {
    let slow = config("auth.required = false\ninterface = [{name = 'a', lie_interval = '10s'}]")
        .interfaces
        .remove(0)
        .link;
    assert_eq!((slow.config.lie_interval, slow.config.hold_time), (Duration::from_secs(10), 30));
    assert_eq!(config("node.leaf_to_leaf = true").node.role, Role::LeafToLeaf);
    assert_eq!(config("kv.tie_break_key = 0").node.tie_break_key, None);
    assert_eq!(config("kv.tie_break_key = 9").node.tie_break_key, "well-known/127/9".parse::<Key>().ok());
}

#[test]
fn labels_that_would_not_fit_or_print_are_refused() {
    let labels = |count: usize, len: usize| {
        let lines = (0..count).map(|number| format!("node.labels.l{number} = '{}'\n", "x".repeat(len)));
        Config::from_toml(&lines.collect::<String>()).map(|config| config.node.labels.len())
    };
    assert_eq!(labels(32, 60).unwrap(), 32);
    assert!(labels(33, 1).is_err() && labels(9, 255).is_err() && labels(1, 256).is_err());
    for label in ["'a b' = 1", r#"a = "\u001b""#, "a = [1]"] {
        let error = Config::from_toml(&format!("node.labels = {{ {label} }}")).unwrap_err();
        assert!(error.to_string().contains("node.labels.a"), "{error}");
    }
}
