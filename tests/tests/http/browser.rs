//! Drives Chromium by the WebDriver protocol.

use std::path::Path;
use std::{env, fs};

use rift_kv_tests::daemon::{wait_for, wait_until};
use rift_kv_tests::process::Process;
use serde_json::{Value, json};

use crate::Site;

const PORT: u16 = 9515;

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const RIGHT: &str = "\u{e014}";
pub const DOWN: &str = "\u{e015}";

pub struct Browser<'a> {
    site: &'a Site,
    session: String,
    _driver: Process,
}

impl Browser<'_> {
    pub fn start(site: &Site) -> Browser<'_> {
        let dir = site.tofs[0].dir();
        let mut command = site.host.command("chromedriver");
        command.arg(format!("--port={PORT}")).env("HOME", dir).env("TMPDIR", dir);
        let driver = Process::spawn(&mut command, &dir.join("chromedriver.log"));
        wait_until("chromedriver", || driver.log().contains("started successfully"));
        let mut browser = Browser { site, session: String::new(), _driver: driver };
        // Chromium's sandbox does not run as root, which the test is in its namespace. With a pipe, it ends with its driver.
        let flags = [
            "headless",
            "no-sandbox",
            "remote-debugging-pipe",
            "disable-dev-shm-usage",
            "window-size=1280,760",
        ];
        let wishes =
            json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wishes } }));
        browser.session = format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn send(&self, path: &str, options: &[&str]) -> Value {
        let reply = self.site.ask_as("", PORT, &format!("/session{}{path}", self.session), options);
        assert_eq!(reply.status, 200, "{}", reply.body);
        reply.json()["value"].take()
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        self.send(path, &["--data-binary", &body.to_string()])
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> Value {
        self.post("/execute/sync", json!({ "script": script, "args": [] }))
    }

    /// Presses each key, wherever the focus is.
    pub fn press(&self, keys: &[&str]) {
        let keys = keys.concat();
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": Vec::from_iter(strokes) }] }),
        );
    }

    /// Presses Tab until the focus is on such an element.
    pub fn tab_to(&self, selector: &str) {
        wait_until(selector, || {
            self.press(&[TAB]);
            self.run(&format!("return document.activeElement.matches({selector:?})")) == true
        });
    }

    /// Waits until the element shows this text, and returns all that it shows.
    #[track_caller]
    pub fn wait_for(&self, selector: &str, text: &str) -> String {
        wait_for(&format!("{text:?} in {selector}"), || {
            let script = format!(
                "const it = document.querySelector({selector:?}); return it?.checkVisibility() && it.innerText"
            );
            self.run(&script).as_str().filter(|shown| shown.contains(text)).map(String::from)
        })
    }

    /// What has failed in the page since the last call, such as a script, or a fetch.
    pub fn errors(&self) -> Value {
        self.post("/se/log", json!({ "type": "browser" }))
    }

    /// Saves it in the directory that `RIFT_SCREENSHOTS` names, for a person to look at.
    pub fn screenshot(&self, name: &str) {
        if let Some(dir) = env::var_os("RIFT_SCREENSHOTS") {
            let image = base64_simd::STANDARD.decode_to_vec(self.send("/screenshot", &[]).as_str().unwrap());
            fs::write(Path::new(&dir).join(name).with_extension("png"), image.unwrap()).unwrap();
        }
    }
}

impl Drop for Browser<'_> {
    fn drop(&mut self) {
        _ = self
            .site
            .curl(&format!("http://127.0.0.1:{PORT}/session{}", self.session), &["-XDELETE"])
            .output();
    }
}
