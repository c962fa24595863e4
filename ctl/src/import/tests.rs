//! Whole files, good and bad.

use super::*;

fn checked(kind: Kind, bytes: impl AsRef<[u8]>) -> Result<(Vec<Record>, Faults)> {
    let key_names = [("vtep", "experimental/1/1"), ("routes", "200")]
        .map(|(name, prefix)| (name.to_string(), prefix.parse().unwrap()));
    let mask_of = &mut |nodes: Vec<String>| Ok(KeyTarget(nodes.len() as u64));
    let rules = Rules { kind, key_names: key_names.into(), max_value_size: 8, mask_of };
    check(&file::decode(bytes.as_ref(), None, kind)?, rules)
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
        b"name|value|text\na||gr\xf6\xdfe\nb||",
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
        (b"key,text\nvtep,x\n", "no column is \"direction\""),
        (b"[\n{\"key\":1}\n{\"key\":2}]", "at line 3"),
        (b"{\"key\":\"gr\xf6\xdfe\"}", "not UTF-8"),
        (b"{\"name\":\"a\",\"text\":\"x\"}\n{\"name\":\"b\",\"text\":\"x\"}", "`table import`"),
        (b"name,text\na,x\n", "`table import`"),
    ] {
        let error = checked(Kind::Keys, bytes).unwrap_err().to_string();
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
fn base64_is_doubted_only_if_it_was_typed_and_gives_no_text() {
    let is_doubtful = |members| records(Kind::Table, format!(r#"{{"name":"a",{members}}}"#))[0].is_doubtful;
    assert_eq!([r#""value":"9000""#, r#""value":"Ethernet""#].map(is_doubtful), [true; 2]);
    assert_eq!(
        [r#""value":"9000","origin":1"#, r#""value":"YWJj""#, r#""value":"AP8=""#].map(is_doubtful),
        [false; 3]
    );
}

#[test]
fn a_key_may_repeat_only_with_the_same_content_and_blank_lines_are_counted() {
    let line = |direction, text| format!(r#"{{"key":"200/1","direction":"{direction}","text":"{text}"}}"#);
    let lines = [line("north", "a"), " ".into(), line("south", "b"), line("north", "a"), line("north", "c")];
    let (records, faults) = checked(Kind::Keys, lines.join("\n\u{feff}")).unwrap();
    assert_eq!(records.iter().map(|record| record.line).collect::<Vec<_>>(), [3, 1]);
    assert_eq!(faults, [(5, "north 200/1 differs from line 1, and a node has one value; keep one".into())]);
}
