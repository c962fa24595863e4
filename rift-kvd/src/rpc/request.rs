//! Parses one line of JSON-RPC 2.0 into a typed call.

use std::fmt;

use serde::de::{DeserializeSeed, Error, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::service::call::params::{Object, Text};
use crate::service::call::{Call, Query, Reason, Refusal, Write};

/// The ID in the error reply to a line whose own ID cannot be read.
pub const NULL_ID: &str = "null";

pub struct Request<'a> {
    /// The JSON of the ID as it was sent. A notification has none, and gets no reply.
    pub id: Option<&'a str>,
    pub call: Result<Call<'a>, Refusal>,
}

macro_rules! methods {
    ($($name:literal => $kind:ident::$variant:ident,)*) => {
        const METHODS: &[&str] = &[$($name),*];

        impl<'a> DeserializeSeed<'a> for ParamsOf<'_> {
            type Value = Call<'a>;

            fn deserialize<D: Deserializer<'a>>(self, params: D) -> Result<Call<'a>, D::Error> {
                match self.0 {
                    $($name => Object::deserialize(params).map(|Object(params)| Call::$kind($kind::$variant(params))),)*
                    unknown => Err(Error::unknown_variant(unknown, METHODS)),
                }
            }
        }
    };
}

/// Reads the parameters of the method with this name.
struct ParamsOf<'m>(&'m str);

methods! {
    "put" => Write::Put,
    "put_many" => Write::PutMany,
    "delete" => Write::Delete,
    "get" => Query::Get,
    "list" => Query::List,
    "watch" => Query::Watch,
    "unwatch" => Query::Unwatch,
    "explain" => Query::Explain,
    "target" => Query::Target,
    "status" => Query::Status,
    "config" => Query::Config,
    "neighbors" => Query::Neighbors,
    "members" => Query::Members,
    "lsdb" => Query::Lsdb,
    "topology" => Query::Topology,
    "published" => Query::Published,
    "backup" => Query::Backup,
    "table.put" => Write::TablePut,
    "table.put_many" => Write::TablePutMany,
    "table.delete" => Write::TableDelete,
    "table.rollback" => Write::TableRollback,
    "table.history" => Query::TableHistory,
    "ca.decree" => Write::Decree,
    "ca.writes" => Query::Writes,
    "table.get" => Query::TableGet,
    "table.list" => Query::TableList,
    "table.children" => Query::TableChildren,
    "table.report" => Query::TableReport,
    "table.rollout" => Query::TableRollout,
    "table.watch" => Query::TableWatch,
    "table.explain" => Query::TableExplain,
    "table.publishers" => Query::TablePublishers,
}

/// What a line may hold.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// How deep arrays and objects may nest.
    pub nesting: usize,
    pub batch_entries: usize,
}

pub fn parse(line: &[u8], Bounds { nesting, batch_entries }: Bounds) -> Request<'_> {
    match str::from_utf8(line) {
        Ok(line) if has_more_entries(line, batch_entries) && !nests_deeper(line, nesting) => {
            let id = serde_json::from_str(line).map_or(Some(NULL_ID), |Object(Identified { id })| id);
            let message =
                format_args!("the batch has more than {batch_entries} entries (limits.batch_entries)");
            Request { id, call: Err(Reason::Limit.because(message)) }
        }
        Ok(line) => parse_usual(line).unwrap_or_else(|| parse_in_steps(line, nesting)),
        Err(error) => {
            refuse(None, Reason::Unreadable.because(format_args!("the request is not UTF-8: {error}")))
        }
    }
}

/// The fast path: parses a valid request in one pass, if its method comes before its parameters.
fn parse_usual(line: &str) -> Option<Request<'_>> {
    struct Usual;

    impl<'a> Visitor<'a> for Usual {
        type Value = Request<'a>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a request")
        }

        fn visit_map<A: MapAccess<'a>>(self, mut members: A) -> Result<Request<'a>, A::Error> {
            let (mut version, mut id, mut method, mut call) = (None, None, None, None);
            while let Some(name) = members.next_key()? {
                match (name, method) {
                    ("jsonrpc", _) if version.is_none() => version = Some(members.next_value()?),
                    ("id", _) if id.is_none() => id = Some(members.next_value::<&RawValue>()?.get()),
                    ("method", None) => method = Some(members.next_value()?),
                    ("params", Some(method)) if call.is_none() => {
                        call = Some(members.next_value_seed(ParamsOf(method))?);
                    }
                    _ => return Err(Error::custom("unusual")),
                }
            }
            let id_nests = id.is_some_and(|id| id.starts_with(['[', '{']));
            match (version, call) {
                (Some("2.0"), Some(call)) if !id_nests => Ok(Request { id, call: Ok(call) }),
                _ => Err(Error::custom("unusual")),
            }
        }
    }

    let mut json = serde_json::Deserializer::from_str(line);
    let request = json.deserialize_map(Usual).ok()?;
    json.end().ok().map(|()| request)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
struct Envelope<'a> {
    jsonrpc: Text<'a>,
    #[serde(rename = "id", default)]
    _id: IgnoredAny,
    method: Text<'a>,
    params: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Identified<'a> {
    #[serde(borrow, default, deserialize_with = "even_null")]
    id: Option<&'a str>,
}

fn even_null<'a, D: Deserializer<'a>>(json: D) -> Result<Option<&'a str>, D::Error> {
    <&RawValue>::deserialize(json).map(|id| Some(id.get()))
}

/// The slow path: parses any valid request, and works out what is wrong with any other line.
fn parse_in_steps(line: &str, max_nesting: usize) -> Request<'_> {
    if nests_deeper(line, max_nesting) {
        let message = format_args!("the request nests more than {max_nesting} deep (limits.nesting)");
        return refuse(None, Reason::Limit.because(message));
    }
    let id = match serde_json::from_str(line) {
        Ok(Object(Identified { id })) => id,
        Err(error) => return refuse(None, explain_malformed(line, &error)),
    };
    let mut json = serde_json::Deserializer::from_str(line);
    let Envelope { jsonrpc, method, params, .. } = match serde_path_to_error::deserialize(&mut json) {
        Ok(envelope) => envelope,
        Err(error) => return refuse(id, Reason::NotARequest.because(describe(error.path(), error.inner()))),
    };
    if jsonrpc.0 != "2.0" {
        return refuse(id, Reason::NotARequest.because(r#"jsonrpc: expected "2.0""#));
    }
    // Many libraries send an empty array when there are no parameters.
    let params = params.map(RawValue::get).filter(|json| serde_json::from_str::<[(); 0]>(json).is_err());
    Request { id, call: parse_call(&method.0, params.unwrap_or("{}")) }
}

fn parse_call<'a>(method: &str, params: &'a str) -> Result<Call<'a>, Refusal> {
    if !METHODS.contains(&method) {
        let message = format!("there is no method `{method:.64}`; there are {}", METHODS.join(", "));
        return Err(Reason::UnknownMethod.because(message));
    }
    if !params.starts_with('{') {
        return Err(Reason::BadParameters.because("params: expected an object, since parameters are named"));
    }
    let mut json = serde_json::Deserializer::from_str(params);
    let mut track = serde_path_to_error::Track::new();
    let call = ParamsOf(method).deserialize(serde_path_to_error::Deserializer::new(&mut json, &mut track));
    call.map_err(|error| {
        let message = describe(&track.path(), &error).replacen(" field", " parameter", 1);
        Reason::BadParameters.because(message)
    })
}

fn explain_malformed(line: &str, error: &serde_json::Error) -> Refusal {
    match serde_json::from_str::<IgnoredAny>(line) {
        Err(error) => {
            Reason::Unreadable.because(format_args!("the request is not one line of JSON: {error}"))
        }
        Ok(_) if line.trim_start().starts_with('[') => {
            Reason::NotARequest.because("an array must hold one or more requests, and no further array")
        }
        Ok(_) => Reason::NotARequest.because(error),
    }
}

/// An error's message, with the name of the member at fault instead of serde's line and column.
fn describe(path: &serde_path_to_error::Path, error: &serde_json::Error) -> String {
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(message.as_str(), |(message, _)| message);
    match path.iter().len() {
        0 => message.into(),
        1 if message.starts_with("unknown field") => message.into(),
        _ => format!("{path}: {message}"),
    }
}

fn nests_deeper(json: &str, max: usize) -> bool {
    openings(json).any(|(_, depth)| depth >= max)
}

/// Whether a batch has more than `max` entries. It does not parse them, which would take several times the
/// line's size in memory.
fn has_more_entries(json: &str, max: usize) -> bool {
    /// How an entry opens: with a brace at depth 3, inside the request, its parameters and the list.
    const ENTRY: (u8, usize) = (b'{', 3);
    json.len() > max
        && memchr::memchr_iter(b'{', json.as_bytes()).count() > max
        && openings(json).filter(|&opening| opening == ENTRY).nth(max).is_some()
}

/// The opening bracket of each array and object, with its depth.
fn openings(json: &str) -> impl Iterator<Item = (u8, usize)> {
    let (mut depth, mut in_string) = (0_usize, false);
    let mut bytes = json.bytes();
    std::iter::from_fn(move || {
        loop {
            match (bytes.next()?, in_string) {
                (b'"', _) => in_string = !in_string,
                (b'\\', true) => drop(bytes.next()),
                (opening @ (b'[' | b'{'), false) => {
                    depth += 1;
                    return Some((opening, depth - 1));
                }
                (b']' | b'}', false) => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
    })
}

/// Refuses a line. An invalid request gets a reply even if it has no ID (JSON-RPC 2.0 section 5).
fn refuse(id: Option<&str>, refusal: Refusal) -> Request<'_> {
    Request { id: id.or(Some(NULL_ID)), call: Err(refusal) }
}
