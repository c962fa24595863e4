//! The parameters of the fabric table's methods.

use serde::Deserialize;

use super::params::{Object, Retain, Text, Ttl, Word};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Put<'a> {
    pub name: Text<'a>,
    pub value: Option<Text<'a>>,
    pub text: Option<Text<'a>>,
    pub version: Option<u64>,
    pub retain: Option<Retain>,
    pub ttl: Option<Ttl>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct PutMany<'a> {
    pub entries: Vec<Object<NameValue<'a>>>,
    pub retain: Option<Retain>,
    pub ttl: Option<Ttl>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct NameValue<'a> {
    pub name: Text<'a>,
    pub value: Option<Text<'a>>,
    pub text: Option<Text<'a>>,
    pub version: Option<u64>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Delete<'a> {
    pub name: Option<Text<'a>>,
    pub prefix: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Get<'a> {
    pub name: Text<'a>,
    pub origin: Option<Word<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct List<'a> {
    pub prefix: Option<Text<'a>>,
    pub origin: Option<Word<'a>>,
    pub latest: Option<bool>,
    pub limit: Option<u64>,
    pub after: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Watch<'a> {
    pub prefix: Option<Text<'a>>,
    pub origin: Option<Word<'a>>,
    pub latest: Option<bool>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Explain<'a> {
    pub name: Text<'a>,
}
