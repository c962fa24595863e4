//! A client with no manners, which shows just what is on the socket.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::thread;

use rift_kv_tests::daemon::{DEADLINE, Daemon};
use serde_json::{Value, json};

pub struct Rpc(BufReader<UnixStream>);

pub fn request(id: impl Into<Value>, method: &str, params: Value) -> String {
    json!({ "jsonrpc": "2.0", "id": id.into(), "method": method, "params": params }).to_string()
}

/// The parameters of a north put.
pub fn put(key: &str, text: &str, retain: &str) -> Value {
    json!({ "key": key, "direction": "north", "text": text, "retain": retain })
}

/// `base` with the members of `more`, less those that are null.
pub fn with(mut base: Value, more: Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(more.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}

pub fn reason(reply: &Value) -> &str {
    reply["error"]["data"]["reason"].as_str().unwrap_or("no refusal")
}

pub fn message(reply: &Value) -> &str {
    reply["error"]["message"].as_str().unwrap_or("no refusal")
}

impl Rpc {
    pub fn to(daemon: &Daemon) -> Rpc {
        Rpc::over(UnixStream::connect(daemon.socket()).unwrap())
    }

    pub fn over(stream: UnixStream) -> Rpc {
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.set_write_timeout(Some(DEADLINE)).unwrap();
        Rpc(BufReader::new(stream))
    }

    pub fn stream(&self) -> &UnixStream {
        self.0.get_ref()
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream().write_all(bytes.as_ref()).unwrap();
    }

    /// Sends the lines in one write.
    pub fn send(&mut self, lines: &[String]) {
        self.write(lines.join("\n") + "\n");
    }

    /// `None` once the daemon has hung up.
    pub fn try_line(&mut self) -> Option<String> {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Err(error) if error.kind() == ErrorKind::ConnectionReset => None,
            read => (read.unwrap() > 0).then_some(line),
        }
    }

    #[track_caller]
    pub fn receive(&mut self) -> Value {
        serde_json::from_str(&self.try_line().expect("the daemon hung up")).unwrap()
    }

    /// The events of the next message, which must be a notification.
    #[track_caller]
    pub fn events(&mut self) -> Vec<Value> {
        let message = self.receive();
        message["params"]["events"].as_array().unwrap_or_else(|| panic!("no events in {message}")).clone()
    }

    #[track_caller]
    pub fn exchange(&mut self, line: impl AsRef<[u8]>) -> Value {
        self.write([line.as_ref(), b"\n"].concat());
        self.receive()
    }

    #[track_caller]
    pub fn call(&mut self, method: &str, params: Value) -> Value {
        let reply = self.exchange(request(1, method, params));
        assert_eq!((&reply["jsonrpc"], &reply["id"]), (&json!("2.0"), &json!(1)), "{reply}");
        reply
    }

    #[track_caller]
    pub fn result(&mut self, method: &str, params: Value) -> Value {
        let reply = self.call(method, params);
        reply.get("result").unwrap_or_else(|| panic!("refused: {reply}")).clone()
    }

    /// Expects a refusal with this reason, and with these words in its message.
    #[track_caller]
    pub fn assert_refused(&mut self, method: &str, params: Value, why: &str, words: &str) {
        let reply = self.call(method, params.clone());
        assert!(reason(&reply) == why && message(&reply).contains(words), "{method} {params} gave {reply}");
    }

    /// The keys that `list` gives.
    #[track_caller]
    pub fn keys(&mut self, params: Value) -> Vec<String> {
        let page = self.result("list", params);
        page["entries"]
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| entry["key"].as_str().unwrap().into())
            .collect()
    }

    /// Sends some requests many times without waiting, and expects a result for each.
    pub fn repeat(&mut self, lines: &[String], thousands: usize) {
        let (mut stream, thousand) =
            (self.stream().try_clone().unwrap(), (lines.join("\n") + "\n").repeat(1000));
        thread::scope(|scope| {
            scope.spawn(move || (0..thousands).for_each(|_| stream.write_all(thousand.as_bytes()).unwrap()));
            for _ in 0..lines.len() * thousands * 1000 {
                let reply = self.try_line().unwrap();
                assert!(reply.contains(r#""result""#), "{reply}");
            }
        });
    }
}
