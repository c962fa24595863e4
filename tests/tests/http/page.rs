//! The fabric page, in Chromium, by keyboard alone.

use rift_kv_client::TableOptions;
use rift_kv_tests::daemon::{Signal, wait_eq};
use rift_kv_tests::process::Process;
use serde_json::json;

use crate::browser::{Browser, DOWN, ENTER, RIGHT};
use crate::{FAR, Site, TOKEN};

const MARKUP: &str = "<img src=x onerror=alert(1)>";

#[test]
fn it_shows_members_the_table_and_rollouts_live_and_text_stays_text() {
    let settings = format!("node.labels.rack = '{MARKUP}'");
    let Some(site) = Site::start_with(&["chromedriver"], &settings) else { return };
    site.put("config/ntp.conf", "server old");
    site.put("config/ntp.conf", MARKUP);
    site.near.table_put(&format!("hosts/{MARKUP}"), [0xff, 0]);
    let _syncs = [(&site.near, "true"), (&site.far, "echo '<b>bad</b>' >&2; false")].map(|(node, exec)| {
        let mut sync = node.ctl();
        sync.args(["table", "sync", "config"]).arg(node.dir().join("files")).args(["--exec", exec]);
        Process::spawn(&mut sync, &node.dir().join("sync.log"))
    });
    let browser = Browser::start(&site);
    browser.open(&format!("http://127.0.0.1:{FAR}/"));
    browser.wait_for("#sign-in", "Token");
    browser.press(&["wrong", ENTER]);
    browser.wait_for("#error", "no [[api.allow]] rule");
    browser.press(&[TOKEN, ENTER]);
    browser.wait_for("#member", MARKUP);
    browser.wait_for("#levels", "pod near");
    browser.wait_for("#member", "2 links known here");
    browser.errors();

    browser.tab_to("[href='#table']");
    browser.press(&[ENTER]);
    browser.wait_for("#tree", "hosts/");
    browser.tab_to("[role=treeitem]");
    browser.press(&[RIGHT]);
    browser.wait_for("#tree", "ntp.conf");
    browser.press(&[DOWN, ENTER]);
    let entry = browser.wait_for("#entry", "server old");
    assert!(entry.contains(MARKUP) && entry.contains("near"), "{entry}");
    browser.screenshot("table");
    browser.press(&[DOWN, RIGHT]);
    browser.wait_for("#tree", MARKUP);
    browser.press(&[DOWN, ENTER]);
    browser.wait_for("#entry", "hex ff 00");

    browser.tab_to("[href='#rollouts']");
    browser.press(&[ENTER]);
    browser.wait_for("#view-rollouts", "1 of 2 nodes current");
    browser.wait_for("#view-rollouts", "failed");
    browser.screenshot("rollouts");

    browser.tab_to("[href='#members']");
    browser.press(&[ENTER]);
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(site.near.pid() as i32), Signal::SIGKILL).unwrap();
    let problems = browser.wait_for("#problems", "near");
    assert!(problems.contains("unreachable") && problems.contains("Check its host"), "{problems}");
    browser.screenshot("members");
    assert_eq!(browser.run("return document.querySelectorAll('img, b').length"), 0);
    assert_eq!(browser.errors(), json!([]));
}

/// Gives the page more members than a test could run.
const THOUSAND_MEMBERS: &str = r#"
    const fetchReally = window.fetch;
    const members = Array.from({ length: 1000 }, (_, id) => ({
        system_id: `0x${id}`, name: `${id < 40 ? "spine" : "leaf"}-${id}`, level: id < 40 ? 23 : 0, version: "1",
        labels: { pod: String(id % 10) }, problems: id % 97 ? [] : ["storage"], since_seconds: 1, converged: true,
        state: id % 211 == 210 ? "unreachable" : "up",
    }));
    window.fetch = async (url, request) => request.body.includes('"members"')
        ? Response.json({ result: { members } }) : fetchReally(url, request);
"#;

#[test]
fn it_stays_small_with_many_members_and_entries() {
    let Some(site) = Site::start(&["chromedriver"]) else { return };
    let entries = (0..20_000).map(|id| (format!("mac/{id:05}"), "x"));
    site.far.client().table_put_many(entries, &TableOptions::new()).unwrap();
    let browser = Browser::start(&site);
    browser.open(&format!("http://127.0.0.1:{FAR}/#token={TOKEN}"));
    browser.run(THOUSAND_MEMBERS);
    browser.wait_for("#member-count", "996 of 1,000 members up");
    assert_eq!(browser.run("return location.hash"), "#members");
    browser.screenshot("many-members");
    browser.tab_to("#member-filter");
    browser.press(&["storage pod=7"]);
    browser.wait_for("#member-count", "1 shown");
    browser.tab_to(".member");
    browser.press(&[ENTER]);
    browser.wait_for("#member", "leaf-97");

    browser.tab_to("[href='#table']");
    browser.press(&[ENTER]);
    browser.tab_to("#place");
    browser.press(&["mac/17000", ENTER]);
    browser.wait_for("#entry", "mac/17000");
    browser.wait_for("#tree", "17199");
    wait_eq(
        "one page of rows",
        || browser.run("return document.querySelectorAll('[role=treeitem]').length"),
        203,
    );
    browser.screenshot("many-entries");
}

#[test]
fn every_kind_of_problem_has_a_cure() {
    let Some(site) = Site::start(&[]) else { return };
    let [metrics, cures] = ["/metrics", "/page/cures.js"].map(|path| site.ask(FAR, path, &[]).body);
    let kinds =
        metrics.lines().filter_map(|line| line.strip_prefix("rift_kvd_problems{kind=")?.split_once('}'));
    let (cured, others): (Vec<_>, Vec<_>) = kinds.partition(|(kind, _)| cures.contains(&format!("[{kind},")));
    assert!(!cured.is_empty() && others.is_empty(), "{others:?}");
}
