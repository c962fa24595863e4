//! The command line of rift-kvd, short of running a daemon.

use std::process::Command;

/// The exit status, and all that was printed.
fn run(file: impl AsRef<[u8]>, arguments: &[&str], variables: &[(&str, &str)]) -> (i32, String) {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("a.toml"), file).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_rift-kvd"));
    let output = command
        .current_dir(&dir)
        .args(arguments)
        .env_clear()
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

const CHECK: &[&str] = &["--check", "--config", "a.toml"];

#[test]
fn check_accepts_a_file_however_it_was_saved() {
    let text = "\u{feff}[node]\r\n\r\nlevel = \" LEAF \"\r\n";
    for bytes in [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        assert_eq!(run(bytes, CHECK, &[("RIFT_KVD_SOCKET", "/a")]), (0, "a.toml: valid\n".into()));
    }
}

#[test]
fn a_bad_file_or_variable_is_a_failure() {
    let message = "rift-kvd: a.toml: node.levle: unknown setting; did you mean `level`?\n";
    assert_eq!(run("node.levle = 1", CHECK, &[]), (1, message.into()));
    assert_eq!(run("node.levle = 1", &CHECK[1..], &[]), (1, message.into()));
    let (status, output) = run("", CHECK, &[("RIFT_KVD_KV__MAX_TIE_SIZE", "10")]);
    assert!(status == 1 && output.contains("RIFT_KVD_KV__MAX_TIE_SIZE: kv.max_tie_size"), "{output}");
    let (status, output) = run("", &["--config", "absent.toml"], &[]);
    assert!(status == 1 && output.contains("cannot read absent.toml"), "{output}");
}

#[test]
fn a_bad_flag_is_wrong_usage() {
    for flags in
        [&["--level", "middle"][..], &["-i", "a/b"], &["--log-level", "loud"], &["--levle", "1"], &["demo"]]
    {
        let (status, output) = run("", &[CHECK, flags].concat(), &[]);
        assert_eq!(status, 2, "{output}");
    }
}

#[test]
fn a_flag_takes_the_place_of_a_bad_value_below_it() {
    let arguments = [CHECK, &["--level", "leaf"]].concat();
    assert_eq!(run("node.level = 99", &arguments, &[("RIFT_KVD_NODE__LEVEL", "98")]).0, 0);
}

#[test]
fn it_describes_itself() {
    for (arguments, expected) in [
        (&["--version"][..], env!("CARGO_PKG_VERSION")),
        (&["--help"], "rift-kvd -i eth1 --credential"),
        (&["man"], ".TH rift-kvd 8"),
        (&["completions", "bash"], "--system-id"),
    ] {
        let (status, output) = run("", arguments, &[]);
        assert!(status == 0 && output.contains(expected), "{output}");
    }
}

#[test]
fn a_list_of_interfaces_and_a_host_name_are_taken() {
    let file = "auth.required = false\nmetrics.listen = 'localhost:9914'\n[[interface]]\nname = ['eth1', 'eth2']\nmtu = 1500\n";
    let warning =
        "warning: no key is configured in [auth]: anyone on a link can join and overwrite south keys";
    assert_eq!(run(file, CHECK, &[]), (0, format!("a.toml: valid\n{warning}\n")));
    let (status, output) = run(format!("{file}[[interface]]\nname = 'eth2'"), CHECK, &[]);
    assert!(status == 1 && output.contains("eth2 would never get these settings"), "{output}");
}

#[test]
fn another_format_or_a_missing_section_is_named() {
    for (file, cure) in [
        ("# leaf\nnode:\n  level: leaf\n", "looks like YAML, but the file must be TOML"),
        ("{\"node\": {\"level\": \"leaf\"}}", "looks like JSON"),
        ("level = 'leaf'", "level: this belongs beneath a line [node]"),
        ("clients = 'many'", "beneath a line [limits]"),
        ("mtu = 9000", "beneath a line [[interface]]"),
        ("colour = 1", "unknown setting; those known here are node"),
    ] {
        let (status, output) = run(file, CHECK, &[]);
        assert!(status == 1 && output.contains(cure), "{output}");
    }
}

#[test]
fn a_bare_interface_name_gets_the_flag_that_it_lacks() {
    for arguments in
        [&["--check", "--level", "leaf", "eth1"][..], &["--check", "-i", "eth0", "eth1"], &["eth1"]]
    {
        let (status, output) = run("", arguments, &[]);
        assert!(status == 2 && output.contains("'-i eth1'"), "{output}");
    }
}

#[test]
fn a_link_without_a_key_is_refused_with_both_cures() {
    for (file, flags) in [("interface = 'swp*'", &[][..]), ("", &["-i", "swp*"])] {
        for arguments in [CHECK, &CHECK[1..]] {
            let (status, output) = run(file, &[arguments, flags].concat(), &[]);
            assert_eq!(status, 1, "{output}");
            for part in ["swp* has no key", "--secret-file", "secret_file =", "--no-auth", "required = false"]
            {
                assert!(output.contains(part), "{output}");
            }
        }
        assert_eq!(run(file, &[CHECK, flags, &["--no-auth"]].concat(), &[]).0, 0);
        assert_eq!(run(file, &[CHECK, flags].concat(), &[("RIFT_KVD_AUTH__REQUIRED", "false")]).0, 0);
    }
}

#[test]
fn check_warns_of_a_token_that_can_be_guessed() {
    for (token, is_warned_of) in [("15-letters-long", true), ("16-letters-long!", false)] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, token).unwrap();
        let rule = format!("[[api.allow]]\ntoken_file = {:?}\nread = ['table:*']", file.path());
        let (status, output) = run(rule, CHECK, &[]);
        assert_eq!((status, output.contains("could be guessed")), (0, is_warned_of), "{output}");
    }
}
