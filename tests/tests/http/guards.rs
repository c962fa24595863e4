//! Who may ask, and how much.

use std::fs;
use std::io::Write;

use rift_kv_tests::daemon::{Config, Daemon, wait_eq, wait_until};
use rift_kv_tests::process::output_of;
use serde_json::json;

use crate::{FAR, NARROW_TOKEN, NEAR, Reply, Site, TOKEN};

#[test]
fn only_health_and_the_pages_files_need_no_token_and_no_token_is_logged() {
    let Some(site) = Site::start_with(&[], "log.level = 'trace'") else { return };
    for token in ["", "token-for-everythin"] {
        for path in ["/v1/kv/?keys", "/v1/agent/self", "/v1/agent/members", "/rpc", "/sd/a", "/metrics", "/x"]
        {
            site.ask_as(token, FAR, path, &[]).assert_refused(403, "token");
        }
        for path in ["/health", "/", "/page/main.js"] {
            assert_eq!(site.ask_as(token, FAR, path, &[]).status, 200, "{path}");
        }
    }
    let bearer = format!("Authorization: Bearer {TOKEN}");
    assert_eq!(site.ask_as("", FAR, "/v1/kv/a", &["-H", &bearer, "-XPUT"]).body, "true");
    site.far.wait_for_log("all");
    let shown = output_of(site.far.command().arg("--check")) + &site.far.log();
    assert!(!shown.contains("token-for-"), "{shown}");
}

#[test]
fn a_check_warns_of_tokens_that_would_travel_as_plain_text() {
    let config = Config::leaf("leaf", 1).with("http.listen = '192.0.2.1:8500'");
    let output = Daemon::new(config).command().arg("--check").output().unwrap();
    assert!(
        output.status.success() && String::from_utf8_lossy(&output.stderr).contains("no TLS"),
        "{output:?}"
    );
}

#[test]
fn a_token_gives_only_its_rule_and_a_reload_replaces_it() {
    let Some(mut site) = Site::start(&[]) else { return };
    ["app/a", "apple", "secret"].iter().for_each(|key| site.put(key, "x"));
    site.far.wait_for_entry("secret", "x");
    let ask =
        |site: &Site, method, key| site.ask_as(NARROW_TOKEN, FAR, &format!("/v1/kv/{key}"), &["-X", method]);
    assert_eq!(ask(&site, "PUT", "app/own/b").status, 200);
    for prefix in ["?keys", "app?keys"] {
        assert_eq!(ask(&site, "GET", prefix).json(), json!(["app/a", "app/own/b"]));
    }
    for (method, key) in
        [("GET", "secret"), ("GET", "apple"), ("PUT", "app/a"), ("DELETE", "app/a"), ("DELETE", "?recurse")]
    {
        assert_eq!(ask(&site, method, key).status, 403, "{method} {key}");
    }
    let get = r#"{"jsonrpc":"2.0","id":1,"method":"table.get","params":{"name":"secret"}}"#;
    assert_eq!(
        site.ask_as(NARROW_TOKEN, FAR, "/rpc", &["-d", get]).json()["error"]["data"]["reason"],
        "permission-denied"
    );
    assert_eq!(site.ask_as(NARROW_TOKEN, FAR, "/sd/secret", &[]).status, 403);

    fs::write(site.far.dir().join("app"), "another").unwrap();
    site.far.reload(|config| config);
    wait_eq("the old token's refusal", || ask(&site, "GET", "app/a").status, 403);
    assert_eq!(site.ask_as("another", FAR, "/v1/kv/app/a", &[]).status, 200);
}

#[test]
fn a_unix_socket_needs_no_token_and_no_other_site_can_use_it() {
    let Some(site) = Site::start_with(&[], "http.listen = 'http.sock'") else { return };
    let socket = site.far.dir().join("http.sock");
    let put = |header: &str| {
        let options = ["--unix-socket", socket.to_str().unwrap(), "-XPUT", "-H", header];
        Reply::from(output_of(&mut site.curl("http://localhost/v1/kv/a", &options)))
    };
    put("Origin: https://other.example").assert_refused(403, "another site");
    put("Sec-Fetch-Site: cross-site").assert_refused(403, "another site");
    put("Host: rebound.example").assert_refused(403, "localhost");
    assert_eq!(site.far.client().health().unwrap().table_entries, 0);
    assert_eq!(put("Origin: http://localhost").body, "true");
    site.ask(NEAR, "/v1/kv/a", &["-H", "Origin: null"]).assert_refused(403, "another site");
}

#[test]
fn tls_serves_the_given_certificate_and_nothing_plain() {
    let Some(mut site) = Site::start(&["openssl"]) else { return };
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=far \
                   -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem";
    let (url, certificate) =
        (format!("https://127.0.0.1:{FAR}/health"), site.far.dir().join("certificate.pem"));
    // The second round is a renewal.
    for _ in 0..2 {
        output_of(site.host.command("openssl").args(request.split_whitespace()).current_dir(site.far.dir()));
        site.far.reload(|config| {
            config.with("http = {tls_certificate = 'certificate.pem', tls_key = 'key.pem'}")
        });
        wait_until("TLS", || {
            site.curl(&url, &["--cacert", certificate.to_str().unwrap()]).output().unwrap().status.success()
        });
    }
    site.ask(FAR, "/health", &[]).assert_refused(400, "use https://");
}

#[test]
fn bodies_heads_connections_and_waiting_queries_have_limits() {
    let Some(site) = Site::start_with(&[], "limits = {http_waiting = 1, http_connections = 3}") else {
        return;
    };
    let file = site.far.dir().join("value");
    for (len, status) in [(1 << 20, 200), ((1 << 20) + 1, 413)] {
        fs::write(&file, vec![b'x'; len]).unwrap();
        for framing in ["X-Any: 1", "Transfer-Encoding: chunked"] {
            let options = ["-XPUT", "--data-binary", &format!("@{}", file.display()), "-H", framing];
            assert_eq!(site.ask(FAR, "/v1/kv/large", &options).status, status, "{framing}");
        }
    }
    assert_eq!(site.ask(FAR, "/health", &["-H", &format!("X-Long: {}", "x".repeat(20_000))]).status, 431);

    let query = format!("/v1/kv/a?index={}", site.get("a").index());
    let status = || site.ask(FAR, &format!("{query}&wait=1ms"), &[]).status;
    let waiting = site.begin(&query);
    wait_eq("a full house", status, 429);
    drop(waiting);
    wait_eq("the place of a client that left", status, 404);

    let idle = [(); 3].map(|()| site.host.connect(FAR));
    let mut late = site.host.connect(FAR);
    late.write_all(b"GET /health HTTP/1.0\r\n\r\n").unwrap();
    site.far.wait_for_log("there are 3 connections already");
    drop(idle);
    assert_eq!(Reply::read(late).status, 200);
}
