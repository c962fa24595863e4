//! `rift-kvd demo`, and what it leaves behind.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

/// A demo whose files are all under a directory of the test's.
struct Demo {
    process: Child,
    dir: TempDir,
}

impl Demo {
    fn start(arguments: &[&str]) -> Demo {
        let dir = TempDir::with_prefix("with space").unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_rift-kvd"));
        // The demo's daemons must not take this up.
        command.env("RIFT_KVD_NODE__LEVEL", "leaf").env("TMPDIR", dir.path());
        Demo { process: command.arg("demo").args(arguments).stdout(Stdio::piped()).spawn().unwrap(), dir }
    }

    /// Reads up to a line that starts with `last`.
    fn read_until(&mut self, last: &str) -> Vec<String> {
        let lines = BufReader::new(self.process.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        lines.take_while(|line| !line.starts_with(last)).collect()
    }

    fn daemons(&self) -> usize {
        let command_lines =
            Path::new("/proc").read_dir().unwrap().flatten().map(|entry| entry.path().join("cmdline"));
        let dir = self.dir.path().to_str().unwrap();
        command_lines.flat_map(std::fs::read_to_string).filter(|line| line.contains(dir)).count()
    }

    fn assert_ends_cleanly(&mut self) {
        assert!(self.process.wait().unwrap().success());
        assert_eq!((self.daemons(), self.dir.path().read_dir().unwrap().count()), (0, 0));
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

#[test]
fn it_shows_the_fabric_at_work_and_cleans_up() {
    let mut demo = Demo::start(&[]);
    let output = std::io::read_to_string(demo.process.stdout.take().unwrap()).unwrap();
    for expected in [
        "level 24: tof-1 tof-2\n",
        "level 23: spine-1 spine-2 spine-3 spine-4\n",
        "level 0: leaf-1 leaf-2 leaf-3 leaf-4\n",
        "leaf-4: mac/100/02:00:5e:10:00:01 = 192.0.2.1, from leaf-1\n",
        "tof-1:   leaf-1=192.0.2.1 leaf-2=192.0.2.2 leaf-3=192.0.2.3 leaf-4=192.0.2.4\n",
        "spine-1: leaf-1=192.0.2.1 leaf-2=192.0.2.2\n",
        "198.51.100.2 from tof-2 wins (highest-system-id)",
        "on leaf-3, not on leaf-1 leaf-2 leaf-4\n",
        "9 watchers saw 0 events\n",
        "leaf-1: put 198.51.100.1",
        "198.51.100.2 is back on leaf-1 leaf-2 leaf-3 leaf-4\n",
        "has gone with leaf-1\n   leaf-4: config/ntp/servers.conf stays: server 198.51.100.1\n",
        "refused: this node's credential has no grant to write table:config/ntp/servers.conf",
    ] {
        assert!(output.contains(expected), "no {expected:?} in:\n{output}");
    }
    assert!(!output.contains("delete"), "{output}");
    demo.assert_ends_cleanly();
}

#[test]
fn with_keep_it_prints_commands_that_work_and_stays_until_interrupted() {
    let mut demo = Demo::start(&["--keep"]);
    let mut commands = demo.read_until("Each node's");
    let page = commands.iter().find_map(|line| line.trim().strip_prefix("http://")?.split_once("/#token="));
    let (address, token) = page.expect("no address of the page");
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET /v1/agent/members HTTP/1.0\r\nX-Consul-Token: {token}\r\n\r\n").unwrap();
    assert_eq!(std::io::read_to_string(stream).unwrap().matches(r#""pod":"2""#).count(), 4);
    commands.retain(|line| line.contains("--socket"));
    assert_eq!((commands.len(), demo.daemons()), (8, 10));
    for command in commands {
        let output = Command::new("sh").args(["-c", &command]).current_dir("/").output().unwrap();
        assert!(output.status.success(), "{command}: {output:?}");
    }
    kill(Pid::from_raw(demo.process.id().cast_signed()), Signal::SIGINT).unwrap();
    demo.assert_ends_cleanly();
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let mut demo = Demo::start(&["--keep"]);
    drop(demo.process.stdout.take());
    demo.assert_ends_cleanly();
}

#[test]
fn its_daemons_end_even_if_it_is_killed() {
    let mut demo = Demo::start(&["--keep"]);
    demo.read_until("2.");
    assert_eq!(demo.daemons(), 10);
    demo.process.kill().unwrap();
    let killed = Instant::now();
    while demo.daemons() > 0 {
        assert!(killed.elapsed() < Duration::from_secs(60), "the daemons outlived the demo");
        std::thread::sleep(Duration::from_millis(10));
    }
}
