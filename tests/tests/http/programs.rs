//! Consul's own command and Traefik, unchanged.

use std::fs;
use std::process::Command;

use rift_kv_tests::daemon::{wait_eq, wait_until};
use rift_kv_tests::process::{Process, output_of};

use crate::{FAR, NEAR, Site, TOKEN};

fn consul(site: &Site, port: u16, words: &str) -> Command {
    let mut command = site.host.command("consul");
    command.env("CONSUL_HTTP_ADDR", format!("127.0.0.1:{port}")).env("CONSUL_HTTP_TOKEN", TOKEN);
    command.args(words.split(' ')).current_dir(site.far.dir());
    command
}

#[test]
fn consul_puts_gets_exports_deletes_and_imports() {
    let Some(site) = Site::start(&["consul"]) else { return };
    let run = |port, words| output_of(&mut consul(&site, port, words));
    for words in ["kv put dc1/", "kv put dc1/dns 192.0.2.53", "kv put dc1/banner", "kv put dc1/ntp/a eno1"] {
        run(NEAR, words);
    }
    let all = "dc1/banner:\ndc1/dns:192.0.2.53\ndc1/ntp/a:eno1\n";
    let shown = || run(FAR, "kv get -recurse dc1");
    wait_eq("the keys", shown, all);
    assert_eq!(run(FAR, "kv get dc1/dns"), "192.0.2.53\n");
    assert_eq!(run(FAR, "kv get -keys dc1/"), "dc1/banner\ndc1/dns\ndc1/ntp/\n");
    let file = site.far.dir().join("export.json");
    fs::write(&file, run(FAR, "kv export dc1")).unwrap();

    run(NEAR, "kv delete dc1/dns");
    wait_until("a delete", || !consul(&site, FAR, "kv get dc1/dns").output().unwrap().status.success());
    let mut ours = site.near.ctl();
    ours.args(["table", "import"]).arg(&file);
    for mut import in [consul(&site, NEAR, "kv import @export.json"), ours] {
        run(NEAR, "kv delete -recurse dc1");
        wait_eq("no key", shown, "");
        output_of(&mut import);
        wait_eq("the imported keys", shown, all);
    }
    fs::write(&file, vec![b'x'; 3 << 20]).unwrap();
    for (words, cause) in [
        ("kv put -cas -modify-index=1 a b", "no consensus"),
        ("lock a true", "no consensus"),
        ("kv put a @export.json", "413"),
    ] {
        let output = consul(&site, NEAR, words).output().unwrap();
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}

#[test]
fn consul_watches_and_lists_members() {
    let Some(mut site) = Site::start(&["consul"]) else { return };
    let watches = ["key -key=web/a", "keyprefix -prefix=web/"].map(|what| {
        let log = site.far.dir().join(what.len().to_string());
        Process::spawn(&mut consul(&site, FAR, &format!("watch -type={what} cat")), &log)
    });
    for (value, base64) in [("one", "b25l"), ("two", "dHdv")] {
        site.put("web/a", value);
        wait_until(value, || watches.iter().all(|watch| watch.log().contains(base64)));
    }
    site.near.kill();
    let members = || {
        let table = output_of(&mut consul(&site, FAR, "members"));
        let rows = table.lines().skip(1).map(|row| Vec::from_iter(row.split_whitespace()));
        Vec::from_iter(rows.map(|cells| format!("{} {}", cells[0], cells[2])))
    };
    wait_until("the members", || members().ends_with(&["far alive".into(), "near failed".into()]));
}

#[test]
fn traefik_routes_by_a_rule_that_was_just_put_and_keeps_it_over_a_restart() {
    let Some(mut site) = Site::start(&["traefik"]) else { return };
    site.put("traefik/http/services/near/loadbalancer/servers/0/url", &format!("http://127.0.0.1:{NEAR}"));
    ["web", "other"]
        .iter()
        .for_each(|router| site.put(&format!("traefik/http/routers/{router}/service"), "near"));
    let mut command = site.host.command("traefik");
    command.args([
        "--entrypoints.web.address=127.0.0.1:8000",
        "--global.checknewversion=false",
        "--log.level=info",
    ]);
    command.args([
        format!("--providers.consul.endpoints=127.0.0.1:{FAR}"),
        format!("--providers.consul.token={TOKEN}"),
    ]);
    let traefik = Process::spawn(&mut command, &site.far.dir().join("traefik.log"));
    wait_until("Traefik", || traefik.log().contains("Starting provider *consul"));
    let status = |site: &Site, host| site.ask(8000, "/health", &["-H", &format!("Host: {host}")]).status;
    assert_eq!(status(&site, "one.example"), 404);
    site.put("traefik/http/routers/web/rule", "Host(`one.example`)");
    wait_eq("the route", || status(&site, "one.example"), 200);

    site.far.kill();
    site.far.start();
    site.put("traefik/http/routers/other/rule", "Host(`two.example`)");
    wait_until("the second route", || {
        assert_eq!(status(&site, "one.example"), 200);
        status(&site, "two.example") == 200
    });
}
