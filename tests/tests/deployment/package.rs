//! What installing and removing the Debian package does, tried as root of a user namespace.

use std::fs;

use rift_kv_tests::netns::Lab;
use rift_kv_tests::process::output_of;

use crate::{shipped, unit};

#[test]
fn the_user_and_group_of_the_unit_are_made() {
    let Some(lab) = Lab::or_skip_without(&["systemd-sysusers"]) else { return };
    let root = tempfile::tempdir().unwrap();
    let etc = root.path().join("etc");
    fs::create_dir(&etc).unwrap();
    let sysusers = shipped("systemd/rift-kvd.sysusers");
    output_of(lab.host().command("systemd-sysusers").arg("--root").arg(root.path()).arg(sysusers));
    for (file, setting) in [("passwd", "User"), ("group", "Group")] {
        let accounts = fs::read_to_string(etc.join(file)).unwrap();
        assert_eq!(accounts.split(':').next(), Some(&*unit::setting(setting)[0]));
    }
}

#[test]
fn only_purging_removes_the_stored_keys() {
    let Some(lab) = Lab::or_skip() else { return };
    let (host, var_lib) = (lab.host(), tempfile::tempdir().unwrap());
    // The script sees the temporary directory in place of the machine's.
    let script = r#"mount --bind "$1" /var/lib && exec "$2" "$3""#;
    let postrm = |action| {
        let mut command = host.command("unshare");
        command.args(["--mount", "sh", "-c", script, "sh"]).arg(var_lib.path());
        output_of(command.arg(shipped("packaging/debian/postrm")).arg(action))
    };
    let state = var_lib.path().join(&unit::setting("StateDirectory")[0]);
    fs::create_dir(&state).unwrap();
    fs::write(state.join("state.db"), "keys").unwrap();
    for action in ["remove", "upgrade", "failed-upgrade", "abort-install", "abort-upgrade", "disappear"] {
        postrm(action);
        assert!(state.join("state.db").exists(), "{action}");
    }
    postrm("purge");
    assert!(!state.exists());
}
