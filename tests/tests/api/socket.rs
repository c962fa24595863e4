//! The socket's file, and two daemons that want the same one.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::{UnixListener, UnixStream};

use rift_kv_tests::daemon::Launcher;

use crate::{assert_contains, fail_to_start, lone, unstarted};

#[test]
fn the_mode_is_0660_whatever_the_umask() {
    for umask in ["000", "077"] {
        let launcher = Launcher::default().then(["sh", "-c", r#"umask "$0" && exec "$@""#, umask]);
        let mut daemon = unstarted("").launched_by(launcher).started();
        assert_eq!(fs::metadata(daemon.socket()).unwrap().permissions().mode() & 0o777, 0o660);
        daemon.stop();
        assert!(!daemon.socket().exists());
    }
}

#[test]
fn a_second_daemon_on_the_same_socket_or_state_refuses_to_start() {
    let first = lone("");
    for (setting, path) in [("api.socket", first.socket()), ("node.state_dir", first.state_dir())] {
        let log = fail_to_start(&mut unstarted(&format!("{setting} = {path:?}")));
        assert_contains(&log, &path);
        assert_contains(&log, "another");
        assert_eq!(first.status().name, "lone");
    }
}

#[test]
fn a_stale_socket_is_replaced() {
    let mut daemon = lone("");
    daemon.kill();
    assert!(daemon.socket().exists());
    daemon.start();
}

#[test]
fn any_other_file_in_its_place_is_left_alone() {
    let mut daemon = unstarted("");
    let path = daemon.socket();
    fs::write(&path, "precious").unwrap();
    assert_contains(&fail_to_start(&mut daemon), "not a socket");
    assert_eq!(fs::read_to_string(&path).unwrap(), "precious");

    fs::remove_file(&path).unwrap();
    symlink("nowhere", &path).unwrap();
    assert_contains(&fail_to_start(&mut daemon), "not a socket");
    assert!(path.is_symlink());

    fs::remove_file(&path).unwrap();
    let _another_program = UnixListener::bind(&path).unwrap();
    assert_contains(&fail_to_start(&mut daemon), "listening there");
    UnixStream::connect(&path).unwrap();
}
