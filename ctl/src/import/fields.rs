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

/// Which field each title of a column, or name in a JSON object, stands for.
#[derive(Clone, Copy)]
pub struct Titles<'a> {
    pub kind: Kind,
    /// From `--name-column` and `--text-column`.
    pub name: Option<&'a str>,
    pub text: Option<&'a str>,
}

impl Titles<'_> {
    pub fn field(self, title: &str) -> Option<&'static str> {
        let is = |chosen: Option<&str>| {
            chosen.is_some_and(|chosen| chosen.trim().to_lowercase() == title.trim().to_lowercase())
        };
        if is(self.name) {
            Some(self.kind.fields()[0])
        } else if is(self.text) {
            Some("text")
        } else {
            self.kind.field(title).filter(|field| self.reads(field))
        }
    }

    /// Whether a field is read under its own name.
    pub fn reads(self, field: &str) -> bool {
        match field {
            "key" | "name" => self.name.is_none(),
            "text" | "value" => self.text.is_none(),
            // An inventory's "Version" or a DNS zone's "TTL" must not make an entry lose or expire.
            "version" | "ttl" => !self.is_foreign(),
            _ => true,
        }
    }

    /// Whether the file was made for another purpose, as the title of its text shows.
    pub fn is_foreign(self) -> bool {
        self.text.is_some_and(|title| !matches!(self.kind.field(title), Some("text" | "value")))
    }
}

/// Takes each row with the number of its first line, or what is wrong with the row.
pub type Rows<'a> = dyn FnMut(usize, Result<Fields>) + 'a;

#[derive(Default)]
pub struct Fields {
    all: Vec<(&'static str, Value)>,
    /// Whether the file's format leaves no doubt that `value` is base64.
    pub is_base64: bool,
}

impl Fields {
    pub fn with_base64() -> Fields {
        Fields { all: Vec::new(), is_base64: true }
    }

    pub fn add(&mut self, field: &'static str, value: Value) -> Result<()> {
        ensure!(!self.has(field), "{field:?} is given twice");
        self.all.push((field, value));
        Ok(())
    }

    pub fn has(&self, field: &str) -> bool {
        self.all.iter().any(|(name, _)| *name == field)
    }

    pub fn take(&mut self, field: &str) -> Option<Value> {
        let index = self.all.iter().position(|(name, _)| *name == field)?;
        Some(self.all.swap_remove(index).1)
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
