//! What `table sync` finds in a real directory.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};

use rift_kv_tests::daemon::{Daemon, Launcher, binary, wait_until};
use rift_kv_tests::process::{Process, skip};
use rustix::fs::{self as at, IFlags, XattrFlags};

use crate::ctl::{command, lone_node, ok, read, spawn};
use crate::sync::{wait_for_file, wait_for_log};
use crate::table::two_leaves;

const ACL: &str = "system.posix_acl_access";

fn files(node: &Daemon) -> PathBuf {
    fs::create_dir_all(node.dir().join("files")).unwrap();
    node.dir().join("files")
}

fn write(path: &Path, mode: u32) {
    fs::write(path, "old and longer").unwrap();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn mode(path: PathBuf) -> u32 {
    fs::symlink_metadata(path).unwrap().mode() & 0o7777
}

fn attribute(path: &Path, name: &str) -> Option<Vec<u8>> {
    let mut value = [0; 256];
    at::getxattr(path, name, &mut value).ok().map(|len| value[..len].into())
}

/// The owner may read and write, this user may read, and no one else.
fn acl_for(user: u32) -> Vec<u8> {
    let entries =
        [(1_u16, 6_u16, u32::MAX), (2, 4, user), (4, 0, u32::MAX), (16, 4, u32::MAX), (32, 0, u32::MAX)];
    let entries = entries
        .map(|(tag, may, id)| [&tag.to_le_bytes()[..], &may.to_le_bytes(), &id.to_le_bytes()].concat());
    [&2_u32.to_le_bytes()[..], &entries.concat()].concat()
}

/// Starts a sync through a launcher that the test has set up.
fn sync_by(launcher: &Launcher, node: &Daemon, log: &str) -> Process {
    let mut command = launcher.command(binary("rift-kvctl"));
    command.args(["table", "sync", "--delete", "a"]).arg(files(node)).env("RIFT_KVD_SOCKET", node.socket());
    Process::spawn(&mut command, &node.dir().join(log))
}

/// A mount namespace that a script has prepared, and the way into it.
fn mounts(node: &Daemon, script: &str) -> Option<(Process, Launcher)> {
    let mut command = Launcher::default().command("unshare");
    command
        .args(["-Urm", "sh", "-ec", &format!("{script}; echo ready; exec sleep 600")])
        .current_dir(files(node));
    let mut anchor = Process::spawn(&mut command, &node.dir().join("mounts"));
    wait_until("the mounts", || anchor.log().contains("ready") || anchor.exit_status().is_some());
    if anchor.exit_status().is_some() {
        skip(&format!("cannot mount: {}", anchor.log()));
        return None;
    }
    let target = format!("--target={}", anchor.id());
    Some((
        anchor,
        Launcher::default().then(["nsenter", &target, "--user", "--mount", "--preserve-credentials"]),
    ))
}

#[test]
fn a_file_keeps_its_acl_its_label_and_its_owner_and_gains_none() {
    let node = lone_node();
    let [shared, plain] = ["shared", "plain"].map(|name| files(&node).join(name));
    [&shared, &plain].iter().for_each(|path| write(path, 0o640));
    let set = |path: &Path, name: &str, value: &[u8]| at::setxattr(path, name, value, XattrFlags::empty());
    let acl = acl_for(fs::metadata(&shared).unwrap().uid());
    if set(&shared, ACL, &acl).is_err() {
        return skip("the temporary directory takes no ACL");
    }
    set(&files(&node), "system.posix_acl_default", &acl).unwrap();
    set(&shared, "user.note", b"kept").unwrap();
    // These two take root.
    _ = set(&shared, "security.selinux", b"system_u:object_r:etc_t:s0\0");
    _ = chown(&shared, Some(1001), Some(1002));
    let access = |path: &Path| {
        let owner = fs::metadata(path).map(|it| (it.uid(), it.gid(), it.mode())).unwrap();
        (owner, [ACL, "user.note", "security.selinux"].map(|name| attribute(path, name)))
    };
    let before = [access(&shared), access(&plain)];
    let _sync = spawn(&node, "table sync a files", &[]);
    for name in ["shared", "plain"] {
        ok(&node, &format!("table put a/{name} new"));
        wait_for_file(&node, name, "new");
    }
    assert_eq!([access(&shared), access(&plain)], before);
}

#[test]
fn a_mode_applies_to_every_file() {
    let node = lone_node();
    write(&files(&node).join("old"), 0o666);
    fs::write(files(&node).join("same"), "x").unwrap();
    let names = ["new", "old", "same"];
    names.iter().for_each(|name| _ = ok(&node, &format!("table put a/{name} x")));
    let sync = spawn(&node, "table sync a files --mode 0440", &[]);
    wait_for_log(&sync, "wrote files/old");
    assert_eq!(names.map(|name| mode(files(&node).join(name))), [0o440; 3]);
    for wrong in ["4755", "rw", "0648", "0200"] {
        assert_eq!(
            command(&node, &format!("table sync a files --mode {wrong}")).output().unwrap().status.code(),
            Some(2)
        );
    }
}

#[test]
fn what_is_in_the_way_is_named_and_left_and_the_other_files_go_on() {
    let node = lone_node();
    let files = files(&node);
    fs::create_dir(files.join("directory")).unwrap();
    at::mkfifoat(at::CWD, files.join("fifo"), at::Mode::from(0o600)).unwrap();
    write(&node.dir().join("secret"), 0o600);
    for (link, target) in
        [("link", "../secret"), ("dangling", "../nothing"), ("to-fifo", "fifo"), ("up", "..")]
    {
        symlink(target, files.join(link)).unwrap();
    }
    write(&files.join(".rift-kvctl-0123456789abcdef"), 0o600);
    for name in ["directory", "fifo", "link", "dangling", "to-fifo", "up/secret", "both", "both/x", "plain"] {
        ok(&node, &format!("table put a/{name} new"));
    }
    let sync = spawn(&node, "table sync a files --delete --check true", &[]);
    ["link", "dangling", "to-fifo", "both/x", "plain"]
        .iter()
        .for_each(|name| wait_for_file(&node, name, "new"));
    for fault in [
        "a/directory is not synced: a directory",
        "a/fifo is not synced: a FIFO",
        "a/up/secret is not",
        "a/both is not",
    ] {
        wait_for_log(&sync, fault);
    }
    assert!(fs::metadata(files.join("fifo")).unwrap().file_type().is_fifo());
    assert_eq!((read(&node, "secret"), mode(files.join("link"))), ("old and longer".into(), 0o600));

    fs::remove_dir(files.join("directory")).unwrap();
    ok(&node, "table delete a/both/x");
    ["directory", "both"].iter().for_each(|name| wait_for_file(&node, name, "new"));
    assert!(
        fs::read_dir(files).unwrap().all(|item| !item
            .unwrap()
            .file_name()
            .to_string_lossy()
            .starts_with('.'))
    );
}

#[test]
fn an_immutable_file_is_written_once_it_can_be() {
    let node = lone_node();
    write(&files(&node).join("x"), 0o644);
    let file = File::open(files(&node).join("x")).unwrap();
    let flags = at::ioctl_getflags(&file).unwrap_or(IFlags::empty());
    ok(&node, "table put a/x new");
    if at::ioctl_setflags(&file, flags | IFlags::IMMUTABLE).is_err() {
        return skip("an immutable file takes root");
    }
    let sync = spawn(&node, "table sync a files", &[]);
    wait_for_log(&sync, "a/x is not synced: cannot replace it");
    at::ioctl_setflags(&file, flags).unwrap();
    wait_for_file(&node, "x", "new");
}

#[test]
fn a_bind_mounted_file_is_written_in_place_and_a_read_only_or_full_directory_is_named() {
    let node = lone_node();
    write(&node.dir().join("host"), 0o644);
    let script =
        "touch bound; mount --bind ../host bound; mkdir locked full; mount -t tmpfs -o ro none locked
                  mount -t tmpfs -o size=4k none full; echo old > full/x";
    let Some((anchor, inside)) = mounts(&node, script) else { return };
    ["bound", "locked/x", "full/x"].iter().for_each(|name| _ = ok(&node, &format!("table put a/{name} new")));
    let sync = sync_by(&inside, &node, "log");
    for line in ["files/bound\n", "a/locked/x is not synced: Read-only", "a/full/x is not synced: No space"] {
        wait_for_log(&sync, line);
    }
    assert_eq!(read(&node, "host"), "new");
    assert_eq!(read(&node, &format!("/proc/{}/cwd/full/x", anchor.id())), "old\n");
}

#[test]
fn without_extended_attributes_a_later_run_still_knows_its_files_and_their_versions() {
    let [reader, mut writer, tof] = two_leaves();
    let Some((anchor, inside)) = mounts(&reader, r#"mount -t ramfs none "$PWD"; cd "$PWD""#) else { return };
    ok(&tof, "table put a/x old");
    ok(&tof, "table put a/y old");
    ok(&writer, "table get a/x --wait 60s");
    ok(&writer, "table put a/x new");
    let in_mount = |file: &str| read(&reader, &format!("/proc/{}/cwd/{file}", anchor.id()));
    let sync = sync_by(&inside, &reader, "first");
    wait_until("the note", || in_mount("x") == "new" && in_mount(".rift-kvctl-state").contains("0002\""));
    drop(sync);
    writer.stop();
    wait_until("the loss", || !ok(&reader, "table list a").contains("leaf-2"));
    ok(&tof, "table delete a/y");
    wait_for_log(&sync_by(&inside, &reader, "second"), "removed");
    assert_eq!(["x", "y"].map(in_mount), ["new", ""]);
}

#[test]
fn a_user_who_cannot_keep_the_owner_of_a_private_file_writes_into_it() {
    let node = lone_node();
    let file = files(&node).join("x");
    write(&file, 0o660);
    if chown(&file, Some(1001), None).is_err() {
        return skip("another owner takes root");
    }
    ok(&node, "table put a/x new");
    let _sync = sync_by(&Launcher::default().then(["setpriv", "--bounding-set=-chown"]), &node, "log");
    wait_for_file(&node, "x", "new");
    assert_eq!((fs::metadata(&file).unwrap().uid(), mode(file)), (1001, 0o660));
}

#[test]
fn a_file_of_version_0_1_goes_once_no_publisher_can_have_its_entry() {
    let node = lone_node();
    let file = files(&node).join("x");
    write(&file, 0o644);
    if at::setxattr(&file, "user.rift-kvd.sync", b"a/x", XattrFlags::empty()).is_err() {
        return skip("the temporary directory takes no extended attributes");
    }
    wait_for_log(&spawn(&node, "table sync a files --delete", &[]), "removed files/x");
}
