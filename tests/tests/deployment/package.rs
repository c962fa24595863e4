//! What the Debian package holds, and what installing and removing it does, tried as root of a user namespace.

use std::fs;
use std::process::Command;

use rift_kv_tests::netns::Lab;
use rift_kv_tests::process::output_of;

use crate::{read, shipped, unit};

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

#[test]
fn every_link_in_the_installed_manual_leads_to_an_installed_file() {
    let dir = tempfile::tempdir().unwrap();
    let manual = dir.path().join("rift-kvd");
    output_of(Command::new(shipped("packaging/copy-manual")).arg(&manual));
    // cargo-deb adds this one.
    fs::write(manual.join("copyright"), "").unwrap();

    let files = fs::read_dir(&manual).unwrap().map(|entry| entry.unwrap().path());
    let mut checked = 0;
    for page in files.filter(|path| path.extension().is_some_and(|extension| extension == "md")) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for link in links.filter(|link| !link.is_empty() && !link.contains("://")) {
            assert!(manual.join(link).exists(), "{} links to {link}", page.display());
            checked += 1;
        }
    }
    assert!(checked > 100, "only {checked} links were found");
}

#[test]
fn the_changelog_is_for_this_version() {
    let heading = format!("rift-kvd ({}-1) ", env!("CARGO_PKG_VERSION"));
    assert!(read("packaging/debian/changelog").starts_with(&heading), "it should begin with {heading}");
}
