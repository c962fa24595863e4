//! Whole files, good and bad.

use rift_kv_text::text_file::UTF_8;

use super::*;

fn checked(kind: Kind, bytes: impl AsRef<[u8]>) -> Result<(Vec<Record>, Faults)> {
    let key_names = [("vtep", "experimental/1/1"), ("routes", "200")]
        .map(|(name, prefix)| (name.to_string(), prefix.parse().unwrap()));
    let mask_of = &mut |nodes: Vec<String>| Ok(KeyTarget(nodes.len() as u64));
    let titles = Titles { kind, name: None, text: None };
    let rules = Rules { titles, is_base64: false, key_names: key_names.into(), max_value_size: 8, mask_of };
    check(&file::decode(bytes.as_ref(), UTF_8)?, rules)
}

#[track_caller]
fn records(kind: Kind, bytes: impl AsRef<[u8]>) -> Vec<Record> {
    let (records, faults) = checked(kind, bytes).unwrap();
    assert_eq!(faults, []);
    records
}

#[track_caller]
fn contents(kind: Kind, bytes: impl AsRef<[u8]>) -> Vec<String> {
    let content = |record: &Record| format!("{}={}", record.subject, String::from_utf8_lossy(&record.value));
    records(kind, bytes).iter().map(content).collect()
}

#[test]
fn case_spaces_names_and_nulls_change_nothing() {
    let clean =
        records(Kind::Keys, r#"{"key":"experimental/1/1","direction":"south","value":"aGk=","mask":"0x2"}"#);
    assert_eq!((&clean[0].value[..], clean[0].mask), (&b"hi"[..], KeyTarget(2)));
    for content in [
        r#"{"Key":" VTEP "," direction ":"South ","VALUE":" aGk= ","mask":2}"#,
        r#"{"key":16842753,"direction":"south","value":null,"text":"hi","mask":" 0X2","transit":true}"#,
        r#"{"key":"vtep","direction":"south","value":"aGk=","text":"hi","target":["a",7],"origin_name":"x"}"#,
        r#"{"key":"vtep","direction":"south","text":"hi","target":"a, b"}"#,
    ] {
        assert_eq!(records(Kind::Keys, content), clean);
    }
}

#[test]
fn what_a_session_held_is_kept_in_memory() {
    let kept = |retain| records(Kind::Table, format!("name,text,retain\na,x,{retain}"));
    assert_eq!(kept("session"), kept("Memory"));
    assert_ne!(kept("session"), kept("disk"));
}

#[test]
fn every_layout_of_json_gives_the_same_entries() {
    let (a, b) = (r#"{"name":"a","text":1.10}"#, r#"{"name":"b","text":true}"#);
    for text in [
        format!("// saved today\n{a}\n\n# and\n\u{feff}{b}"),
        format!("[{a},{b}]"),
        format!("# one\r{a}\r{b}\r"),
        format!("[\n  {a},\n  // next\n  {b}\n]\n"),
        format!("{a}\n{b}").replace(['{'], "{\n").replace(',', ",\n"),
        format!(r#"{{"entries":[{a},{b}],"revision":3}}"#),
    ] {
        assert_eq!(contents(Kind::Table, &text), ["a=1.10", "b=true"], "{text}");
    }
}

#[test]
fn every_dialect_of_csv_gives_the_same_entries() {
    for bytes in [
        "name,text\na,größe\nb,\n".as_bytes(),
        "\u{feff}sep=;\r\nHosts, by name;;\r\n;;\r\nName;Text;\r\na;\"größe\";\r\n;;\r\nb;;\r\n".as_bytes(),
        "text\tremark\tname\ngröße\tnew\ta\n\t\tb".as_bytes(),
        "# name, text\n# a note\na, größe\nname, text\nb, \n".as_bytes(),
        "name|value|text\ra||größe\rb||".as_bytes(),
    ] {
        assert_eq!(contents(Kind::Table, bytes), ["a=größe", "b="], "{}", bytes.escape_ascii());
    }
    assert_eq!(contents(Kind::Table, "name,text\na, x \nb,\"1,\"\"2\"\"\n3\""), ["a= x ", "b=1,\"2\"\n3"]);
    assert_eq!(
        contents(Kind::Keys, "key,direction,text,ttl,Remarks\nvtep,North,x,,y"),
        ["north experimental/1/1=x"]
    );
}

#[test]
fn a_fault_is_on_the_line_where_its_entry_begins() {
    for (text, line, cause) in [
        ("Title\nname,text\na,\"x\ny\"\n\n\nb,1,2\n", 7, "more cells"),
        ("Title\r\nname,text\r\na,\"x\r\ny\"\r\n\r\n\r\nb,1,2\r\n", 7, "more cells"),
        ("Title\rname,text\ra,\"x\ry\"\r\r\rb,1,2\r", 7, "more cells"),
        ("name,text\n# was,\"x\nb,y\n", 2, "none closes"),
        ("name,text\na,\"x\nb,y\n", 2, "none closes"),
        ("name,text\na,\"x\nb,\"y\"\n", 2, "after its closing quote"),
        ("name, text\na, \"x\"\n", 2, "a space comes before"),
        ("name,text\na//b,x\n", 2, "not a name"),
        ("name,text\na\n", 2, "is missing"),
        ("name,text,version\na,x,1.8E+15\n", 2, "all its digits"),
        ("[\n{\"name\":\"a\",\n\"text\":1},\n\n{\"name\":\"b\"}]", 5, "is missing"),
        ("exported today\n{\"name\":\"a\",\"text\":1}", 1, "not a JSON object"),
    ] {
        let faults = checked(Kind::Table, text).unwrap().1;
        assert!(
            matches!(&faults[..], [(at, why)] if *at == line && why.contains(cause)),
            "{text}: {faults:?}"
        );
    }
}

#[test]
fn a_file_that_is_wrong_as_a_whole_gets_one_message() {
    for (bytes, cause) in [
        (&b"PK\x03\x04\x14\0"[..], "save the sheet as CSV"),
        (b"- key: vtep\n  text: x\n", "YAML"),
        (b"keys:\n  vtep: x\n", "YAML"),
        (b"[[keys]]\nkey = 'vtep'\n", "TOML"),
        (b"<?xml version='1.0'?>\n<keys/>", "XML"),
        (b"vtep,north,x\nvtep,south,y\n", "header row, such as key,direction,text"),
        (b"key,directon,text\nvtep,north,x\n", "did you mean \"direction\""),
        (b"key\nvtep\n", "no column is \"text\""),
        (b"key,text\nvtep,x\n", "no column is \"direction\""),
        (b"[\n{\"key\":1}\n{\"key\":2}]", "at line 3"),
        (b"{\"key\":\"gr\xf6\xdfe\"}", "not UTF-8"),
        (b"{\"name\":\"a\",\"text\":\"x\"}\n{\"name\":\"b\",\"text\":\"x\"}", "`table import`"),
        (b"name,text\na,x\n", "`table import`"),
    ] {
        let error = checked(Kind::Keys, bytes).unwrap_err();
        let error = format!("{error:#}");
        assert!(error.contains(cause), "{}: {error}", bytes.escape_ascii());
    }
}

#[test]
fn each_fault_is_named() {
    for (members, cause) in [
        (r#""key":"1/0/1","text":"""#, "sub-type is 0"),
        (r#""key":"vtpe","text":"""#, r#"did you mean "vtep""#),
        (r#""key":"mac","text":"""#, "[keys]"),
        (r#""key":"routes","text":"""#, "only a prefix"),
        (r#""key":"vtep""#, "is missing"),
        (r#""key":"vtep","value":"hi""#, "not base64"),
        (r#""key":"vtep","text":[7]"#, "must be a string"),
        (r#""key":"vtep","text":"x","value":"""#, "not both"),
        (r#""key":"vtep","text":"123456789""#, "9 bytes, and this node takes at most 8"),
        (r#""key":"vtep","text":"","mask":1"#, "only a south key"),
        (r#""key":"vtep","text":"","target":"leaves""#, "only a south key"),
        (r#""key":"vtep","text":"","ttl":0"#, "above zero"),
        (r#""key":"vtep","text":"","retain":"ever""#, "disk or memory"),
        (r#""key":"vtep","txt":"""#, r#"did you mean "text""#),
        (r#""key":"vtep","KEY":"200/1","text":"""#, "given twice"),
        (r#""key":"well-known/127/1","text":"x""#, "tie-break key"),
        (r#""key":"vtep","#, "trailing comma at column 35"),
        (r#""key":"vtep"#, "does not end on this line"),
    ] {
        let text = format!(
            "{{\"key\":\"200/1\",\"direction\":\"north\",\"text\":1}}\n{{\"direction\":\"north\",{members}}}"
        );
        let faults = checked(Kind::Keys, text).unwrap().1;
        assert!(matches!(&faults[..], [(2, why)] if why.contains(cause)), "{members}: {faults:?}");
    }
}

#[test]
fn a_value_that_could_be_plain_text_is_refused_unless_it_was_exported() {
    let faults = |members| checked(Kind::Table, format!(r#"{{"name":"a",{members}}}"#)).unwrap().1;
    for plain in ["9000", "Ethernet", "eno1", "/var/log", "+4930123", "MyServer"] {
        let found = faults(format!(r#""value":"{plain}""#));
        assert!(matches!(&found[..], [(1, why)] if why.contains("--base64")), "{plain}: {found:?}");
        assert_eq!(faults(format!(r#""value":"{plain}","origin":"0x01""#)), []);
    }
    for base64 in ["YWJj", "AP8=", "/u+7", ""] {
        assert_eq!(faults(format!(r#""value":"{base64}""#)), []);
    }
}

#[test]
fn a_line_end_in_a_quoted_cell_stays_as_it_is() {
    for end in ["\r\n", "\r", "\n"] {
        assert_eq!(contents(Kind::Table, format!("name,text\r\na,\"1{end}2\"\r\n")), [format!("a=1{end}2")]);
    }
}

#[test]
fn a_key_may_repeat_only_with_the_same_content_and_blank_lines_are_counted() {
    let line = |direction, text| format!(r#"{{"key":"200/1","direction":"{direction}","text":"{text}"}}"#);
    let lines = [line("north", "a"), " ".into(), line("south", "b"), line("north", "a"), line("north", "c")];
    let (records, faults) = checked(Kind::Keys, lines.join("\n\u{feff}")).unwrap();
    assert_eq!(records.iter().map(|record| record.line).collect::<Vec<_>>(), [3, 1]);
    assert_eq!(faults, [(5, "north 200/1 differs from line 1, and a node has one value; keep one".into())]);
}

#[test]
fn exports_of_consul_and_etcd_give_entries_of_the_fabric() {
    let clean = records(Kind::Table, "name,text,retain\na,x,fabric");
    let consul = r#"[{"key":"a/","flags":0,"value":""},{"key":"a/b","flags":0,"value":"eno1"},{"key":"a/c","flags":0,"value":""}]"#;
    let etcd = r#"{"header":{"revision":3},"kvs":[{"key":"L2EvYg==","version":2,"value":"eno1"},{"key":"YS9j"}],"count":2}"#;
    let of_the_api =
        r#"[{"LockIndex":0,"Key":"a/b","Flags":0,"Value":"eno1"},{"Key":"a/c","Flags":0,"Value":null}]"#;
    for text in [consul, etcd, of_the_api] {
        let pretty = format!("{:#}", serde_json::from_str::<serde_json::Value>(text).unwrap());
        for text in [text.into(), pretty.replace('\n', "\r\n")] {
            assert_eq!(contents(Kind::Table, &text), ["a/b=zz5", "a/c="], "{text}");
            assert!(
                records(Kind::Table, &text)
                    .iter()
                    .all(|it| it.lifetime == clean[0].lifetime && it.version.is_none())
            );
            assert!(checked(Kind::Keys, &text).unwrap_err().to_string().contains("`table import`"));
        }
    }
    assert_eq!(records(Kind::Table, r#"{"header":{"revision":1}}"#), []);
}

#[test]
fn what_another_store_has_and_an_entry_cannot_keep_is_refused() {
    for (text, cause) in [
        (r#"[{"key":"a","flags":7,"value":""}]"#, "has the flags 7"),
        (r#"[{"key":"a/","flags":0,"value":"eA=="}]"#, "marks a folder"),
        (r#"[{"key":"a//b","flags":0,"value":""}]"#, "not a name"),
        (r#"{"header":{},"kvs":[{"key":"YQ==","lease":7}],"count":1}"#, "has a lease"),
        (r#"{"header":{},"kvs":[{"key":"/w=="}],"count":1}"#, "not UTF-8"),
        (r#"{"header":{},"kvs":[{"key":"YQ=="}],"more":true,"count":2}"#, "only 1 of etcd's 2 keys"),
    ] {
        let faults = checked(Kind::Table, text).unwrap().1;
        assert!(matches!(&faults[..], [(1, why)] if why.contains(cause)), "{text}: {faults:?}");
    }
}
