//! The JSON of requests and of small replies.

use std::fmt::Display;

use serde::{Deserialize, Serialize, Serializer};

use crate::event::WatchId;
use crate::messages::base64;

/// The fields of two objects as one.
pub(crate) struct Merged<A, B>(pub A, pub B);

impl<A: Serialize, B: Serialize> Serialize for Merged<A, B> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<A, B> {
            #[serde(flatten)]
            first: A,
            #[serde(flatten)]
            second: B,
        }
        Fields { first: &self.0, second: &self.1 }.serialize(serializer)
    }
}

#[derive(Serialize)]
#[serde(bound = "K: Display, V: AsRef<[u8]>")]
pub(crate) struct KeyValue<K, V> {
    #[serde(serialize_with = "as_text")]
    pub key: K,
    #[serde(serialize_with = "as_base64")]
    pub value: V,
}

fn as_text<S: Serializer>(key: &impl Display, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.collect_str(key)
}

fn as_base64<S: Serializer>(value: &impl AsRef<[u8]>, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    base64::serialize(value.as_ref(), serializer)
}

#[derive(Serialize)]
pub(crate) struct Page<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<&'a str>,
}

#[derive(Deserialize)]
pub(crate) struct Revision {
    pub revision: u64,
}

#[derive(Deserialize)]
pub(crate) struct Deleted {
    pub deleted: usize,
}

#[derive(Serialize)]
#[serde(bound = "N: Display, V: AsRef<[u8]>")]
pub(crate) struct NamedValue<N, V> {
    #[serde(serialize_with = "as_text")]
    pub name: N,
    #[serde(serialize_with = "as_base64")]
    pub value: V,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_version: Option<u64>,
}

impl<N, V> NamedValue<N, V> {
    pub fn new(name: N, value: V) -> Self {
        NamedValue { name, value, version: None, if_version: None }
    }
}

#[derive(Deserialize)]
pub(crate) struct Version {
    pub version: u64,
}

#[derive(Serialize)]
pub(crate) struct Batch<T> {
    pub entries: Vec<T>,
}

#[derive(Deserialize)]
pub(crate) struct Watching {
    pub watch: WatchId,
}
