//! The fields that a row of an import file may have.

use anyhow::{Result, ensure};
use rift_kv_text::spelling::{closest, is_slip};
use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Keys,
    Table,
}

impl Kind {
    /// The field names. The first identifies a row. Those from `origin` on are information that an export
    /// adds.
    pub fn fields(self) -> &'static [&'static str] {
        match self {
            Kind::Keys => &[
                "key",
                "direction",
                "value",
                "text",
                "target",
                "mask",
                "retain",
                "ttl",
                "origin",
                "origin_name",
                "transit",
            ],
            Kind::Table => &["name", "value", "text", "version", "retain", "ttl", "origin", "origin_name"],
        }
    }

    pub fn field(self, name: &str) -> Option<&'static str> {
        self.fields().iter().copied().find(|field| field.eq_ignore_ascii_case(name.trim()))
    }

    pub fn misspelt_field(self, name: &str) -> Option<&'static str> {
        self.fields().iter().copied().find(|field| is_slip(name, field))
    }

    pub fn unknown_field(self, name: &str) -> String {
        match closest(name, self.fields().iter().copied()) {
            Some(field) => format!("unknown field {name:.64?}; did you mean {field:?}?"),
            None => format!("unknown field {name:.64?}; the fields are {}", self.fields().join(", ")),
        }
    }

    pub fn example_header(self) -> &'static str {
        match self {
            Kind::Keys => "key,direction,text",
            Kind::Table => "name,text",
        }
    }

    /// What one row is called, and several.
    pub fn nouns(self) -> (&'static str, &'static str) {
        match self {
            Kind::Keys => ("key", "keys"),
            Kind::Table => ("entry", "entries"),
        }
    }
}

#[derive(Default)]
pub struct Fields(Vec<(&'static str, Value)>);

impl Fields {
    pub fn add(&mut self, field: &'static str, value: Value) -> Result<()> {
        ensure!(!self.has(field), "{field:?} is given twice");
        self.0.push((field, value));
        Ok(())
    }

    pub fn has(&self, field: &str) -> bool {
        self.0.iter().any(|(name, _)| *name == field)
    }

    pub fn take(&mut self, field: &str) -> Option<Value> {
        let index = self.0.iter().position(|(name, _)| *name == field)?;
        Some(self.0.swap_remove(index).1)
    }

    /// A string, or else the field as JSON.
    pub fn take_text(&mut self, field: &str) -> Option<String> {
        self.take(field).map(into_text)
    }
}

pub fn into_text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        other => other.to_string(),
    }
}
