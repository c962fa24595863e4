//! JSON-RPC itself, and every reason for a refusal that a bad request has.

use std::net::Shutdown;

use rift_kv_tests::daemon::wait_eq;
use serde_json::{Value, json};

use crate::rpc::{Rpc, message, put, reason, request, with};
use crate::{assert_contains, lone};

#[test]
fn an_id_of_any_kind_comes_back_as_it_was_written() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let long = format!("\"{}\"", "x".repeat(100));
    for id in
        ["0", "-1", "1.50", "123456789012345678901234567890", r#""a\"é""#, "null", r#"[{"a":1}]"#, &long]
    {
        for (method, params) in
            [("status", json!({})), ("put", put("200/1", "a", "disk")), ("put", json!({}))]
        {
            rpc.write(format!(
                "{{\"jsonrpc\":\"2.0\",\"id\":{id},\"method\":\"{method}\",\"params\":{params}}}\n"
            ));
            assert_contains(&rpc.try_line().unwrap(), format!("\"id\":{id},"));
        }
    }
}

#[test]
fn the_layout_of_a_request_does_not_matter() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let params = r#"{"text":"a\u00e9\n","direction":" North ","retain":"MEMORY","\u006bey":"200\/1"}"#;
    for line in [
        format!(r#"{{"params":{params},"method":"put","id":1,"jsonrpc":"2.0"}}"#),
        format!(
            "\n \r\n\t{{ \"jsonrpc\" : \"2.0\", \"method\" : \"p\\u0075t\", \"params\" : {params}, \"id\" : 1 }} \r"
        ),
        r#"{"jsonrpc":"2.0","id":1,"method":"status"}"#.into(),
        r#"{"jsonrpc":"2.0","id":1,"method":"status","params":null}"#.into(),
    ] {
        let reply = rpc.exchange(&line);
        assert!(reply["result"]["revision"].is_u64(), "{line} gave {reply}");
    }
    assert_eq!(daemon.values("200"), ["aé\n"]);
}

#[test]
fn a_notification_takes_effect_and_gets_no_reply() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let notify = |method, params| json!({ "jsonrpc": "2.0", "method": method, "params": params }).to_string();
    rpc.send(&[
        notify("put", put("200/1", "a", "disk")),
        notify("put", put("200/0", "illegal", "memory")),
        notify("nonsense", json!({})),
        notify("status", json!({})),
    ]);
    assert_eq!(rpc.keys(json!({})), ["200/1"]);
}

#[test]
fn what_is_no_request_is_refused_and_the_connection_stays_usable() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let cases: [(&[u8], Value, i32, &str); 12] = [
        (b"hello", json!(null), -32700, "not one line of JSON"),
        (br#"{"jsonrpc":"2.0","id":1,"#, json!(null), -32700, "EOF"),
        (br#"{"jsonrpc":"2.0","id":1,"method":"status","params":{}} {}"#, json!(null), -32700, "trailing"),
        (b"\"\xff\"", json!(null), -32700, "UTF-8"),
        (b"17", json!(null), -32600, "expected an object"),
        (b"[]", json!(null), -32600, "array"),
        (br#"{"id":1,"method":"status"}"#, json!(1), -32600, "jsonrpc"),
        (br#"{"jsonrpc":"1.0","id":1,"method":"status"}"#, json!(1), -32600, "2.0"),
        (br#"{"jsonrpc":"2.0","method":1}"#, json!(null), -32600, "method"),
        (br#"{"jsonrpc":"2.0","method":"list","parms":{},"id":1}"#, json!(1), -32600, "parms"),
        (br#"{"jsonrpc":"2.0","id":1,"method":"fetch"}"#, json!(1), -32601, "fetch"),
        (br#"{"jsonrpc":"2.0","id":1,"method":"explain","params":["200/1"]}"#, json!(1), -32602, "named"),
    ];
    for (line, id, code, words) in cases {
        let reply = rpc.exchange(line);
        assert_eq!((&reply["id"], &reply["error"]["code"]), (&id, &json!(code)), "{reply}");
        assert_eq!(reason(&reply), "invalid-request");
        assert_contains(message(&reply), words);
    }
    assert_eq!(rpc.result("status", json!({}))["name"], "lone");
}

#[test]
fn a_bad_put_is_refused_with_its_reason_and_changes_nothing() {
    let daemon = lone("keys = { vtep = '200/1', tenants = 'experimental/7' }");
    let mut rpc = Rpc::to(&daemon);
    let revision = rpc.result("put", put("200/1", "kept", "disk"))["revision"].clone();
    let south = |more| with(json!({ "direction": "south" }), more);
    for (change, why, words) in [
        (json!({ "key": "0/1" }), "illegal-key", "type is 0"),
        (json!({ "key": "experimental/0/1" }), "illegal-key", "sub-type is 0"),
        (json!({ "key": "experimental/1/0" }), "illegal-key", "sub-identifier is 0"),
        (json!({ "key": "tenants" }), "illegal-key", "only a prefix"),
        (json!({ "key": "vtepp" }), "illegal-key", "did you mean `vtep`"),
        (json!({ "text": "x".repeat(1025) }), "value-too-large", "1024"),
        (json!({ "text": null, "value": "not base64" }), "invalid-value", "base64"),
        (south(json!({ "key": "well-known/127/1" })), "invalid-value", "tie-break"),
        (json!({ "target": "leaves" }), "target-northbound", ""),
        (json!({ "target": ["nobody"] }), "target-northbound", ""),
        (json!({ "mask": "0x7" }), "target-northbound", ""),
        (south(json!({ "target": ["nobody"] })), "unknown-node", "nobody"),
        (south(json!({ "target": [0] })), "unknown-node", "`0`"),
        (south(json!({ "target": [] })), "invalid-request", "target"),
        (south(json!({ "target": vec![1; 5000] })), "invalid-request", "4096"),
        (south(json!({ "target": "leafs" })), "invalid-request", "\"leaves\""),
        (south(json!({ "target": "all", "mask": 1 })), "invalid-request", "not both"),
        (json!({ "value": "YQ==" }), "invalid-request", "either `value` or `text`"),
        (json!({ "text": null }), "invalid-request", "either `value` or `text`"),
        (json!({ "text": 5 }), "invalid-request", "text: invalid type"),
        (json!({ "direction": null }), "invalid-request", "missing parameter `direction`"),
        (json!({ "direction": "up" }), "invalid-request", "direction"),
        (json!({ "retain": "forever" }), "invalid-request", "\"session\""),
        (json!({ "ttl": 0 }), "invalid-request", "ttl"),
        (json!({ "ttl": -1 }), "invalid-request", "ttl"),
        (json!({ "ttl": 1e300 }), "invalid-request", "ttl"),
        (json!({ "ttl": "30s" }), "invalid-request", "seconds"),
        (json!({ "colour": "red" }), "invalid-request", "unknown parameter `colour`"),
    ] {
        rpc.assert_refused("put", with(put("200/1", "new", "disk"), change), why, words);
    }
    let entries = json!([{ "key": "200/1", "text": "new" }, { "key": "200/0", "text": "" }]);
    rpc.assert_refused(
        "put_many",
        json!({ "entries": entries, "direction": "north" }),
        "illegal-key",
        "entries[1]",
    );
    assert_eq!(rpc.result("status", json!({}))["revision"], revision);
    assert_eq!(daemon.values("200"), ["kept"]);
}

#[test]
fn every_method_names_a_bad_parameter() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let methods = "put put_many delete get list watch unwatch explain target status neighbors lsdb topology";
    for method in methods.split(' ') {
        rpc.assert_refused(method, json!({ "colour": 1 }), "invalid-request", "unknown parameter `colour`");
    }
    for method in ["list", "lsdb", "topology"] {
        rpc.assert_refused(method, json!({ "limit": 0 }), "invalid-request", "limit");
        rpc.assert_refused(method, json!({ "after": "200/1" }), "invalid-request", "after");
    }
    let both = json!({ "key": "200/1", "prefix": "200", "direction": "north" });
    rpc.assert_refused("delete", both, "invalid-request", "either `key` or `prefix`");
    rpc.assert_refused(
        "delete",
        json!({ "direction": "north" }),
        "invalid-request",
        "either `key` or `prefix`",
    );
    rpc.assert_refused(
        "delete",
        json!({ "key": "200", "direction": "north" }),
        "illegal-key",
        "only a prefix",
    );
    rpc.assert_refused("watch", json!({ "origin": "nobody" }), "unknown-node", "nobody");
    rpc.assert_refused("unwatch", json!({ "watch": 1 }), "invalid-request", "no watch 1");
}

#[test]
fn a_refusal_quotes_little_of_the_request_and_no_control_character() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let text = "\u{1b}[2J\n".repeat(100_000);
    for (method, params) in [
        (text.as_str(), json!({})),
        ("list", json!({ &text: 1 })),
        ("list", json!({ "prefix": text })),
        ("list", json!({ "origin": text })),
        ("list", json!({ "limit": text })),
    ] {
        let reply = rpc.call(method, params);
        assert!(reply.get("error").is_some() && message(&reply).len() < 4096);
        assert!(!message(&reply).contains(char::is_control), "{reply}");
    }
}

#[test]
fn pipelined_requests_take_effect_and_are_answered_in_order() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let get = || ("get", json!({ "key": "200/1" }));
    let delete = |name: &str, what: &str| ("delete", json!({ name: what, "direction": "north" }));
    let calls = [
        ("put", put("200/1", "1", "memory")),
        get(),
        ("put", put("200/2", "2", "disk")),
        ("put", put("200/1", "2", "memory")),
        ("put", put("200/0", "illegal", "disk")),
        get(),
        ("put", put("200/1", "3", "disk")),
        delete("key", "200/1"),
        ("put", put("200/1", "4", "session")),
        delete("prefix", "200"),
        get(),
    ];
    rpc.send(
        &(0..)
            .zip(&calls)
            .map(|(id, (method, params))| request(id, method, params.clone()))
            .collect::<Vec<_>>(),
    );
    let replies: Vec<Value> = calls.iter().map(|_| rpc.receive()).collect();
    assert!((0..).zip(&replies).all(|(id, reply)| reply["id"] == id), "{replies:?}");
    let result = |id: usize| &replies[id]["result"];
    assert_eq!(result(1)["entries"][0]["value"], "MQ==");
    assert_eq!(result(1)["revision"], result(0)["revision"]);
    assert_eq!(reason(&replies[4]), "illegal-key");
    assert_eq!(result(5)["entries"][0]["value"], "Mg==");
    assert_eq!((result(7), result(9)), (&json!({ "deleted": 1 }), &json!({ "deleted": 2 })));
    assert_eq!(result(10)["entries"], json!([]));
}

#[test]
fn a_client_that_half_closes_gets_every_reply_and_then_the_end() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let puts: Vec<_> =
        (1..=10_000).map(|n| request(n, "put", put(&format!("200/{n}"), "a", "disk"))).collect();
    // The last line lacks its newline, as after `printf`.
    rpc.write(puts.join("\n"));
    rpc.stream().shutdown(Shutdown::Write).unwrap();
    for id in 1..=10_000 {
        let reply = rpc.receive();
        assert!(reply["id"] == id && reply["result"].is_object(), "{reply}");
    }
    assert_eq!(rpc.try_line(), None);
}

#[test]
fn the_requests_of_a_client_that_leaves_without_reading_are_carried_out() {
    let daemon = lone("");
    let puts: Vec<_> =
        (1..=10_000).map(|n| request(n, "put", put(&format!("200/{n}"), "a", "disk"))).collect();
    Rpc::to(&daemon).send(&puts);
    let probe = || Some(daemon.status()).map(|status| (status.published_keys, status.clients));
    wait_eq("(keys, clients)", probe, Some((10_000, 1)));
}

fn array(requests: &[String]) -> String {
    format!(" [ {} ] ", requests.join(" , "))
}

fn ids(replies: &Value) -> Vec<Value> {
    replies.as_array().unwrap().iter().map(|reply| reply["id"].clone()).collect()
}

#[test]
fn an_array_of_requests_gets_an_array_of_their_replies_and_no_others() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let silent =
        json!({ "jsonrpc": "2.0", "method": "put", "params": put("200/3", "", "memory") }).to_string();
    rpc.send(&[
        request("before", "put", put("200/1", "", "disk")),
        array(&[
            request(1, "put", put("200/2", "],\n", "disk")),
            silent.clone(),
            "17".into(),
            request(2, "list", json!({})),
            request(3, "put", put("200/4", &"x".repeat(5000), "memory")),
            request(4, "put", put("200/4", "", "disk")),
        ]),
        array(&[silent]),
        format!("[{},", request(5, "put", put("200/5", "never", "memory"))),
        request("after", "status", json!({})),
    ]);
    assert_eq!(rpc.receive()["id"], "before");
    let replies = rpc.receive();
    assert_eq!(ids(&replies), [json!(1), json!(null), json!(2), json!(3), json!(4)]);
    assert_eq!(replies[2]["result"]["entries"].as_array().unwrap().len(), 3);
    assert_eq!([&replies[1], &replies[3]].map(reason), ["invalid-request", "value-too-large"]);
    assert_eq!(rpc.receive()["error"]["code"], -32700);
    assert_eq!(rpc.receive()["result"]["published_keys"], 4);
}

#[test]
fn events_wait_for_the_end_of_a_long_array() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    assert_eq!(ids(&rpc.exchange(array(&[request(0, "watch", json!({}))]))), [0]);
    assert_eq!(rpc.events(), [json!({ "type": "synced" })]);
    // The replies are more than the daemon holds for a client.
    let long_id = |number| format!("{number:01000}");
    let puts =
        (1..=2000).map(|number| request(long_id(number), "put", put("200/1", &number.to_string(), "memory")));
    let replies = rpc.exchange(array(&Vec::from_iter(puts)));
    assert!(ids(&replies) == Vec::from_iter((1..=2000).map(long_id)));
    while rpc.events().last().unwrap()["value"] != "MjAwMA==" {}
}
