//! `/rpc`, `/health` and `/sd`.

use std::fs;

use rift_kv_tests::daemon::{wait_eq, wait_until};
use rift_kv_tests::process::Process;
use serde_json::{Value, json};

use crate::{FAR, NEAR, Site, TOKEN};

fn request(method: &str, params: Value) -> String {
    format!("{:#}", json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }))
}

#[test]
fn rpc_answers_a_post_and_a_watch_is_a_stream_of_events() {
    let Some(site) = Site::start(&[]) else { return };
    let options = ["-N", "--oauth2-bearer", TOKEN, "-d", &request("table.watch", json!({ "prefix": "a" }))];
    let mut curl = site.curl(&format!("http://127.0.0.1:{FAR}/rpc"), &options);
    let watch = Process::spawn(&mut curl, &site.far.dir().join("events"));
    wait_until("the snapshot", || watch.log().contains("synced"));
    let put = request("table.put", json!({ "name": "a/b", "value": "eA==" }));
    assert!(site.ask(NEAR, "/rpc", &["-d", &put]).json()["result"]["version"].is_u64());
    wait_until("the event", || watch.log().contains("eA==") && watch.log().ends_with("\n\n"));
    let (head, events) =
        watch.log().split_once("\r\n\r\n").map(|(a, b)| (a.to_owned(), b.to_owned())).unwrap();
    assert!(head.contains("text/event-stream"), "{head}");
    let last = events.trim_end().rsplit("\n\n").next().unwrap().strip_prefix("data: ").unwrap();
    assert_eq!(serde_json::from_str::<Value>(last).unwrap()["params"]["events"][0]["name"], "a/b");

    let children = request("table.children", json!({}));
    assert_eq!(site.ask(FAR, "/rpc", &["-d", &children]).json()["result"]["children"], json!(["a/"]));
    assert_eq!(site.ask(FAR, "/rpc", &["-d", "{"]).json()["error"]["code"], -32700);
    site.ask(FAR, "/rpc", &[]).assert_refused(405, "POST");
}

#[test]
fn health_agrees_with_the_command_and_tells_a_stranger_no_message() {
    let Some(mut site) = Site::start(&[]) else { return };
    assert_eq!(site.ask_as("", FAR, "/health", &[]).status, 200);
    site.far.reload(|config| config.with_default_key().uplink("no-such-hub.invalid:1"));
    wait_eq("a problem", || site.ask_as("", FAR, "/health", &[]).status, 503);
    site.far.wait_for_problem("hub-unresolved");
    assert!(!site.far.ctl().arg("health").output().unwrap().status.success());
    let [stranger, known] = ["", TOKEN].map(|token| site.ask_as(token, FAR, "/health", &[]).body);
    assert!(stranger.contains("hub-unresolved") && !stranger.contains("no-such-hub"), "{stranger}");
    assert!(known.contains("no-such-hub"), "{known}");
}

#[test]
fn prometheus_finds_and_scrapes_what_a_node_announces() {
    let Some(site) = Site::start(&["prometheus"]) else { return };
    site.near.table_put("targets/not-one", "two words");
    site.near.table_put("targets-2/other", "127.0.0.1:1");
    site.near.table_put("targets/rift", format!("127.0.0.1:{NEAR}\n"));
    let config = format!(
        "scrape_configs:
           - job_name: fabric
             scrape_interval: 1s
             authorization: {{credentials_file: all}}
             http_sd_configs:
               - url: http://127.0.0.1:{FAR}/sd/targets
                 refresh_interval: 1s
                 authorization: {{credentials_file: all}}"
    );
    fs::write(site.far.dir().join("prometheus.yml"), config).unwrap();
    let mut command = site.host.command("prometheus");
    command.args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        "--web.listen-address=127.0.0.1:9090",
    ]);
    let prometheus =
        Process::spawn(command.current_dir(site.far.dir()), &site.far.dir().join("prometheus.log"));
    wait_until("Prometheus", || prometheus.log().contains("ready to receive"));
    let scraped = || {
        let found = site.ask(9090, "/api/v1/query?query=up", &[]).json();
        Vec::from_iter(
            found["data"]["result"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| json!([it["metric"], it["value"][1]])),
        )
    };
    let labels = json!({
        "__name__": "up", "job": "fabric", "instance": format!("127.0.0.1:{NEAR}"),
        "rift_name": "targets/rift", "rift_node": "near", "rift_label_pod": "near",
    });
    wait_eq("the scrape", scraped, [json!([labels, "1"])]);
}

#[test]
fn a_node_that_is_cut_off_gives_prometheus_no_short_list() {
    let Some(mut site) = Site::start(&[]) else { return };
    [&site.near, &site.far].iter().for_each(|node| node.table_put("targets", format!("{}:1", node.name())));
    wait_eq("both", || site.ask(FAR, "/sd/targets", &[]).json().as_array().map(Vec::len), Some(2));
    site.tofs.iter_mut().for_each(|tof| tof.stop());
    site.far.wait_for_adjacencies(0);
    wait_eq("a refusal", || site.ask(FAR, "/sd/targets", &[]).status, 503);
}
