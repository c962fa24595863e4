//! The HTTP front end, with the programs that people run. Each test has a network namespace, so the ports are fixed.

mod browser;
mod guards;
mod kv;
mod page;
mod programs;
mod services;

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use rift_kv_tests::daemon::{Config, DEADLINE, Daemon, Fabric};
use rift_kv_tests::netns::{Host, Lab};
use rift_kv_tests::process::output_of;
use serde_json::Value;

/// The ports of the two leaves.
const NEAR: u16 = 8501;
const FAR: u16 = 8502;
/// The first may do anything. The second may read `app` and write `app/own`.
const TOKEN: &str = "token-for-everything";
const NARROW_TOKEN: &str = "token-for-the-app";

/// Two leaves that serve HTTP, beneath two ToFs.
struct Site {
    near: Daemon,
    far: Daemon,
    tofs: [Daemon; 2],
    host: Host,
    _lab: Lab,
}

impl Site {
    fn start(programs: &[&str]) -> Option<Site> {
        Site::start_with(programs, "")
    }

    /// The `settings` are for the far leaf.
    fn start_with(programs: &[&str], settings: &str) -> Option<Site> {
        let lab = Lab::or_skip_without(&[programs, &["curl"]].concat())?;
        let host = lab.host();
        let leaf = |name, port: u16| {
            Config::leaf(name, port.into()).with(&format!(
                "node.labels = {{ pod = '{name}' }}
                 http.listen = '127.0.0.1:{port}'
                 api.allow = [{{ token_file = 'all', read = ['*'], write = ['*'] }},
                              {{ token_file = 'app', read = ['table:app'], write = ['table:app/own'] }}]"
            ))
        };
        let nodes =
            [leaf("near", NEAR), leaf("far", FAR).with(settings), Config::tof("a", 1), Config::tof("b", 2)];
        let fabric = Fabric::new(nodes).link("near", "a").link("near", "b").link("far", "a").link("far", "b");
        let daemons = fabric.daemons().map(|daemon| {
            fs::write(daemon.dir().join("all"), TOKEN).unwrap();
            // As an editor on Windows saves it.
            fs::write(daemon.dir().join("app"), format!("\u{feff}{NARROW_TOKEN}\r\n")).unwrap();
            daemon.launched_by(host.launcher()).started()
        });
        daemons.iter().for_each(|daemon| daemon.wait_for_adjacencies(2));
        let [near, far, tofs @ ..] = daemons;
        Some(Site { near, far, tofs, host, _lab: lab })
    }

    /// With no token, unless the options have one.
    fn curl(&self, url: &str, options: &[&str]) -> Command {
        let mut curl = self.host.command("curl");
        curl.args([
            "--silent",
            "--show-error",
            "--include",
            "--path-as-is",
            "--noproxy",
            "*",
            "-H",
            "Expect:",
        ]);
        curl.args(["--max-time", &DEADLINE.as_secs().to_string()]).args(options).arg(url);
        curl
    }

    fn ask_as(&self, token: &str, port: u16, path: &str, options: &[&str]) -> Reply {
        let (url, header) = (format!("http://127.0.0.1:{port}{path}"), format!("X-Consul-Token: {token}"));
        Reply::from(output_of(self.curl(&url, options).args(["-H", &header])))
    }

    fn ask(&self, port: u16, path: &str, options: &[&str]) -> Reply {
        self.ask_as(TOKEN, port, path, options)
    }

    fn get(&self, key: &str) -> Reply {
        self.ask(FAR, &format!("/v1/kv/{key}"), &[])
    }

    #[track_caller]
    fn put(&self, key: &str, value: &str) {
        let reply = self.ask(NEAR, &format!("/v1/kv/{key}"), &["-XPUT", "--data-binary", value]);
        assert_eq!((reply.status, reply.body.as_str()), (200, "true"));
    }

    /// Sends a request to the far leaf, whose reply is read later.
    fn begin(&self, path: &str) -> TcpStream {
        let mut stream = self.host.connect(FAR);
        write!(stream, "GET {path} HTTP/1.0\r\nX-Consul-Token: {TOKEN}\r\n\r\n").unwrap();
        stream
    }
}

#[derive(Debug)]
struct Reply {
    status: u16,
    head: String,
    body: String,
}

impl From<String> for Reply {
    fn from(text: String) -> Reply {
        let (head, body) = text.split_once("\r\n\r\n").expect("no reply");
        Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }
}

impl Reply {
    fn read(mut stream: TcpStream) -> Reply {
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        Reply::from(text)
    }

    #[track_caller]
    fn header(&self, wanted: &str) -> &str {
        let mut all = self.head.lines().filter_map(|line| line.split_once(": "));
        all.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).unwrap_or_else(|| panic!("{self:?}")).1
    }

    #[track_caller]
    fn index(&self) -> u64 {
        self.header("X-Consul-Index").parse().unwrap()
    }

    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }

    #[track_caller]
    fn assert_refused(&self, status: u16, cause: &str) {
        assert!(self.status == status && self.body.contains(cause), "not {status} for {cause:?}: {self:?}");
    }
}
