//! What `consul kv export` and `etcdctl get -w json` write. Such entries outlived their writers there, so here they
//! belong to the fabric.

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::fields::Fields;

/// Consul's HTTP API gives the same members as its export, with capitals.
#[derive(Deserialize)]
struct ConsulPair {
    #[serde(alias = "Key")]
    key: String,
    #[serde(alias = "Flags")]
    flags: u64,
    #[serde(alias = "Value")]
    value: Option<String>,
}

#[derive(Deserialize)]
struct EtcdRange<'a> {
    #[serde(default, borrow)]
    kvs: Vec<&'a RawValue>,
    #[serde(default)]
    count: usize,
}

#[derive(Deserialize)]
struct EtcdPair {
    key: String,
    value: Option<String>,
    #[serde(default)]
    lease: i64,
}

/// Whether a line, in lower case, has a member that only these files have.
pub fn shows_in(line: &str) -> bool {
    line.contains("\"flags\":") || line.contains("\"kvs\":")
}

pub fn of_consul(json: &str) -> Result<Option<Fields>> {
    let ConsulPair { key, flags, value } = serde_json::from_str(json).context("not a key of Consul's")?;
    ensure!(
        flags == 0,
        "{key:.64?} has the flags {flags}, and an entry has no place for them; set them to 0"
    );
    entry(&key, value)
}

pub fn etcd_pairs(json: &str) -> Result<Vec<&RawValue>> {
    let EtcdRange { kvs, count } = serde_json::from_str(json).context("not an answer of etcd's")?;
    let len = kvs.len();
    ensure!(
        count <= len,
        "this has only {len} of etcd's {count} keys; get them without --limit or --count-only"
    );
    Ok(kvs)
}

pub fn of_etcd(json: &str) -> Result<Option<Fields>> {
    let EtcdPair { key, value, lease } = serde_json::from_str(json).context("not a key of etcd's")?;
    let key = base64_simd::STANDARD.decode_to_vec(key).ok().context("\"key\" is not base64")?;
    let key = String::from_utf8(key).context("the key is not UTF-8, as a name must be")?;
    ensure!(
        lease == 0,
        "{key:.64?} has a lease, but would stay for good; leave it out, and let its owner publish it"
    );
    entry(&key, value)
}

/// A folder's marker gives none.
fn entry(key: &str, value: Option<String>) -> Result<Option<Fields>> {
    let value = value.unwrap_or_default();
    if key.ends_with('/') {
        ensure!(value.is_empty(), "{key:.64?} ends with /, which marks a folder, but has a value; rename it");
        return Ok(None);
    }
    let mut fields = Fields::with_base64();
    for (field, text) in
        [("name", key.strip_prefix('/').unwrap_or(key)), ("value", &value), ("retain", "fabric")]
    {
        fields.add(field, text.into())?;
    }
    Ok(Some(fields))
}
