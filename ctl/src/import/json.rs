//! JSON Lines, and JSON that is laid out freely: arrays, and objects over several lines.

use std::fmt;

use anyhow::{Result, anyhow, bail, ensure};
use rift_kv_text::text_file;
use serde::Deserialize;
use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use super::fields::{Fields, Kind, Rows, Titles};
use super::stores;

/// A line without the space around it, unless it is blank or a comment.
pub fn content(line: &str) -> Option<&str> {
    // Files that were joined have a byte-order mark in the middle.
    let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    Some(line).filter(|line| !line.is_empty() && !line.starts_with('#') && !line.starts_with("//"))
}

pub fn read(text: &str, titles: Titles, rows: &mut Rows) -> Result<()> {
    // A JSON string holds no bare line end, so this changes no value.
    let with_lf = text.contains('\r').then(|| text_file::with_lf(text));
    let text = with_lf.as_deref().unwrap_or(text);
    let is_whole = |line: &str| !serde_json::from_str::<IgnoredAny>(line).is_err_and(|error| error.is_eof());
    if text.lines().find_map(content).is_some_and(|first| !first.starts_with('[') && is_whole(first)) {
        for (line, content) in
            (1..).zip(text.lines()).filter_map(|(number, line)| Some((number, content(line)?)))
        {
            if let Err(fault) = items(content, titles, &mut |_, row| rows(line, row)) {
                rows(line, Err(fault));
            }
        }
        return Ok(());
    }
    // No JSON string spans lines, so comments can be removed line by line. They become blank lines, so that
    // the line numbers stay right.
    let text: String = text.lines().flat_map(|line| [content(line).map_or("", |_| line), "\n"]).collect();
    let (mut counted_to, mut line) = (0, 1);
    for value in serde_json::Deserializer::from_str(&text).into_iter::<&RawValue>() {
        let value = value.map_err(|error| anyhow!("not JSON: {error}"))?;
        items(value.get(), titles, &mut |item, row| {
            let offset = item.as_ptr().addr() - text.as_ptr().addr();
            line += text[counted_to..offset].matches('\n').count();
            counted_to = offset;
            rows(line, row);
        })?;
    }
    Ok(())
}

/// Passes on the entries in a JSON value. It is one entry, an array of them, or an object with such an array:
/// under `entries`, as `--json get` prints, or as etcd answers.
fn items(json: &str, titles: Titles, take: &mut dyn FnMut(&str, Result<Fields>)) -> Result<()> {
    let array = |list| serde_json::from_str::<Vec<&RawValue>>(list).map_err(syntax);
    let is_store = titles.kind == Kind::Table && !titles.is_foreign();
    let row = |item: &str, members: Result<Vec<(String, &RawValue)>>| match members? {
        members if is_store && members.iter().any(|(name, _)| name.eq_ignore_ascii_case("flags")) => {
            stores::of_consul(item)
        }
        members => fields(members, titles).map(Some),
    };
    let mut pass =
        |item, row: Result<Option<Fields>>| row.transpose().into_iter().for_each(|row| take(item, row));
    let outer = members(json);
    let member =
        |wanted| outer.iter().flatten().find(|(name, _)| name == wanted).map(|(_, value)| value.get());
    let list = member("entries").into_iter().chain([json]).find(|list| list.starts_with('['));
    if let Some(list) = list {
        array(list)?.into_iter().map(RawValue::get).for_each(|item| pass(item, row(item, members(item))));
    } else if is_store && member("header").or(member("kvs")).is_some() {
        stores::etcd_pairs(json)?
            .into_iter()
            .map(RawValue::get)
            .for_each(|item| pass(item, stores::of_etcd(item)));
    } else {
        pass(json, row(json, outer));
    }
    Ok(())
}

fn members(json: &str) -> Result<Vec<(String, &RawValue)>> {
    ensure!(json.starts_with('{'), "not a JSON object");
    serde_json::from_str(json).map(|Members(members)| members).map_err(syntax)
}

fn syntax(error: serde_json::Error) -> anyhow::Error {
    match error.to_string().rsplit_once(" at line ") {
        _ if error.is_eof() => anyhow!("the JSON object does not end on this line"),
        Some((cause, _)) => anyhow!("not JSON: {cause} at column {}", error.column()),
        None => error.into(),
    }
}

/// A null counts as absent.
fn fields(members: Vec<(String, &RawValue)>, titles: Titles) -> Result<Fields> {
    let mut fields = Fields::default();
    for (name, json) in members.into_iter().filter(|(_, json)| json.get() != "null") {
        let field = match titles.field(&name) {
            Some(field) => field,
            None if titles.is_foreign() => continue,
            None => bail!(titles.kind.unknown_field(&name)),
        };
        // Take a bare number as it is written. Parsed, 1.10 would become 1.1.
        let is_bare_text = field == "text" && !json.get().starts_with(['"', '[', '{']);
        let value: Value = if is_bare_text {
            json.get().into()
        } else {
            serde_json::from_str(json.get()).map_err(syntax)?
        };
        fields.add(field, value)?;
    }
    Ok(fields)
}

/// An object's members, in order. A map would silently keep only the last of two with one name.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
