//! What rift-kvctl does without a daemon.

mod decode;

use std::process::{Command, Output};

/// Aimed at a socket that does not exist.
fn ctl(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rift-kvctl"));
    command.env("RIFT_KVD_SOCKET", concat!(env!("CARGO_TARGET_TMPDIR"), "/absent.sock")).args(arguments);
    command
}

/// The exit status, standard output and standard error.
fn run(command: &mut Command) -> (i32, String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    (status.code().expect("killed"), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

#[test]
fn wrong_usage_is_status_2() {
    for line in [
        "",
        "frobnicate",
        "put 200/1 x",
        "put --north --south 200/1 x",
        "put --north 200/1 x --hex 00",
        "put --north 200/1 --hex 0",
        "put --south 200/1 --to a --to-leaves",
        "put --south 200/1 --mask wide",
        "put --north 200/1 --retain session",
        "put --north 200/1 --ttl 0s",
        "delete --north",
        "delete --north 200/1 --prefix 200",
        "list --north --south",
        "target",
    ] {
        let (status, _, errors) = run(&mut ctl(&line.split_whitespace().collect::<Vec<_>>()));
        assert_eq!(status, 2, "{line}: {errors}");
    }
}

#[test]
fn an_absent_daemon_is_status_3_and_the_flag_overrides_the_environment() {
    let (status, _, errors) = run(&mut ctl(&["status"]));
    assert!(status == 3 && errors.contains("no daemon at") && errors.contains("absent.sock"), "{errors}");

    let directory = tempfile::tempdir().unwrap();
    let stale = directory.path().join("stale.sock");
    drop(std::os::unix::net::UnixDatagram::bind(&stale).unwrap());
    let (status, _, errors) = run(ctl(&["list", "--socket"]).arg(&stale));
    assert!(status == 3 && errors.contains("stale.sock"), "{errors}");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let (status, script, _) = run(&mut ctl(&["completions", shell]));
        assert!(status == 0 && script.contains("explain") && script.contains("to-leaves"), "{shell}");
    }
}

#[test]
fn the_manual_has_a_page_with_an_example_for_each_command() {
    let directory = tempfile::tempdir().unwrap();
    assert_eq!(run(ctl(&["manual"]).arg(directory.path().join("man1"))).0, 0);
    for page in ["rift-kvctl.1", "rift-kvctl-put.1", "rift-kvctl-decode.1"] {
        let text = std::fs::read_to_string(directory.path().join("man1").join(page)).unwrap();
        assert!(text.contains("Examples:"), "{page}");
    }
    assert!(!run(&mut ctl(&["--help"])).1.contains("manual"));
}

#[test]
fn a_closed_pipe_ends_a_command_quietly_and_a_full_disk_does_not() {
    let capture = decode::recorded("dual_stack.pcap");
    for arguments in
        [&["--help"][..], &["completions", "bash"], &["decode", &capture], &["--json", "decode", &capture]]
    {
        let (_, writer) = std::io::pipe().unwrap();
        assert_eq!(run(ctl(arguments).stdout(writer)), (0, String::new(), String::new()), "{arguments:?}");
    }
    let full = std::fs::File::create("/dev/full").unwrap();
    let (status, _, errors) = run(ctl(&["decode", &capture]).stdout(full));
    assert!(status == 1 && errors.contains("No space left"), "{errors}");
}
