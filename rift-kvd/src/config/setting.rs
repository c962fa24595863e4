//! Reads the values of settings, in any reasonable spelling. An error names the setting, and the file,
//! variable or flag that it came from.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow};
use config::{Value, ValueKind};
use rift_kv_text::spelling::closest;

/// A bad value for a command-line flag. It has its own type because it counts as wrong usage, not as a
/// failure.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(String);

pub(super) const UNKNOWN: &str = "unknown setting";

/// One value, table or list.
#[derive(Clone)]
pub(super) struct Setting {
    /// The setting's full name, such as `interface[2].mtu`. Lists count from 1.
    name: String,
    value: Value,
}

impl Setting {
    pub fn root(value: Value) -> Setting {
        Setting { name: String::new(), value }
    }

    /// A whole configuration in which this value is the only one.
    pub fn alone_in(&self, section: &str, key: &str) -> Setting {
        let table = |key: &str, value| Value::new(None, ValueKind::Table([(key.to_owned(), value)].into()));
        Setting::root(table(section, table(key, self.value.clone())))
    }

    /// The file, variable or flag that the value came from. A table that was merged from several gives that
    /// of one of its values.
    fn origin(&self) -> &str {
        fn find(value: &Value) -> Option<&str> {
            match &value.kind {
                ValueKind::Table(table) => table.values().filter_map(find).min().or(value.origin()),
                _ => value.origin(),
            }
        }
        find(&self.value).unwrap_or("the configuration")
    }

    pub fn error(&self, problem: impl Display) -> anyhow::Error {
        match self.origin() {
            flag if flag.starts_with("--") => UsageError(format!("{flag}: {problem}")).into(),
            origin => anyhow!("{origin}: {}: {problem}", self.name.escape_debug()),
        }
    }

    pub fn expected(&self, what: impl Display) -> anyhow::Error {
        // Do not quote the value if it could be a secret that was put in the wrong place.
        let near_secrets = self.name.starts_with("auth") || self.name.contains("outer_key");
        match self.text() {
            Ok(text) if !near_secrets => self.error(format_args!("must be {what}, not {text:?}")),
            _ => self.error(format_args!("must be {what}")),
        }
    }

    /// Any single value, without surrounding spaces.
    pub fn text(&self) -> Result<String> {
        match &self.value.kind {
            ValueKind::Table(_) | ValueKind::Array(_) => Err(self.error("must be a single value")),
            single => Ok(single.to_string().trim().to_owned()),
        }
    }

    /// A string exactly as it was written.
    pub fn verbatim(&self) -> Result<&str> {
        match &self.value.kind {
            ValueKind::String(text) => Ok(text),
            _ => Err(self.error("must be a string in quotes")),
        }
    }

    /// The value in lower case, with hyphens for underscores and spaces.
    pub fn word(&self) -> Result<String> {
        Ok(self.text()?.to_lowercase().replace(['_', ' '], "-"))
    }

    /// The choice that the value names. Letter case and hyphens are ignored.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let word = self.word()?.replace('-', "");
        let chosen = choices.iter().find(|(name, _)| name.replace('-', "") == word);
        chosen.map(|&(_, choice)| choice).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            self.expected(format_args!("one of {}", names.join(", ")))
        })
    }

    pub fn boolean(&self) -> Result<bool> {
        Value::from(self.text()?).into_bool().map_err(|_| self.expected("true or false"))
    }

    pub fn number<T: FromStr + PartialOrd + Display>(&self, range: RangeInclusive<T>) -> Result<T> {
        let number = self.text()?.parse().ok().filter(|number| range.contains(number));
        number
            .ok_or_else(|| self.expected(format_args!("a number from {} to {}", range.start(), range.end())))
    }

    pub fn bytes(&self, least: usize) -> Result<usize> {
        let size = self.text()?.parse::<bytesize::ByteSize>().ok();
        let size = size.map(|size| usize::try_from(size.0).unwrap_or(usize::MAX));
        size.filter(|&size| size >= least).ok_or_else(|| {
            self.expected(format_args!("at least {least} bytes, as a number or like \"16 MiB\""))
        })
    }

    /// Seconds, or a number with its unit.
    pub fn duration(&self, range: RangeInclusive<Duration>) -> Result<Duration> {
        let text = self.text()?.to_lowercase();
        let duration = match text.parse() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => humantime::parse_duration(&text).ok(),
        };
        duration.filter(|duration| range.contains(duration)).ok_or_else(|| {
            self.expected(format_args!("a time from {:?} to {:?}", range.start(), range.end()))
        })
    }

    /// A path. If it is relative and comes from a file, it starts from that file's directory.
    pub fn path(&self) -> Result<PathBuf> {
        let text = self.text()?;
        if text.is_empty() {
            return Err(self.expected("a path"));
        }
        // The name of a flag or a variable has no directory part, so their paths stay as they are.
        Ok(Path::new(self.origin()).parent().unwrap_or(Path::new("")).join(text))
    }

    /// The items of a list. A string is split at commas, and anything else is a list of one.
    pub fn items(&self) -> Vec<Setting> {
        let values = match &self.value.kind {
            ValueKind::Array(values) => values.clone(),
            ValueKind::String(text) => {
                let origin = self.origin().to_owned();
                text.split(',').map(|item| Value::new(Some(&origin), item)).collect()
            }
            _ => return vec![self.clone()],
        };
        (1..).zip(values).map(|(n, value)| Setting { name: format!("{}[{n}]", self.name), value }).collect()
    }

    pub fn is_list(&self) -> bool {
        matches!(self.value.kind, ValueKind::Array(_))
    }

    pub fn is_table(&self) -> bool {
        matches!(self.value.kind, ValueKind::Table(_))
    }

    /// The members of a table, whatever their names.
    pub fn members(&self) -> Result<BTreeMap<String, Setting>> {
        let ValueKind::Table(table) = &self.value.kind else {
            return Err(self.error(format_args!("must be a table, as in [{}]", self.name)));
        };
        let dot = if self.name.is_empty() { "" } else { "." };
        let member = |(key, value): (&String, &Value)| {
            (key.clone(), Setting { name: format!("{}{dot}{key}", self.name), value: value.clone() })
        };
        Ok(table.iter().map(member).collect())
    }

    /// A table that may hold only these settings.
    pub fn section(&self, known: &[&str]) -> Result<Section> {
        let members = self.members()?;
        if let Some((key, unknown)) = members.iter().find(|(key, _)| !known.contains(&key.as_str())) {
            return Err(unknown.error(match closest(key, known.iter().copied()) {
                Some(near) => format!("{UNKNOWN}; did you mean `{near}`?"),
                None => format!("{UNKNOWN}; those known here are {}", known.join(", ")),
            }));
        }
        Ok(Section { members, table: Some(self.clone()) })
    }
}

/// A table with no unknown setting. One that is absent reads as empty.
#[derive(Default)]
pub(super) struct Section {
    members: BTreeMap<String, Setting>,
    table: Option<Setting>,
}

impl Section {
    pub fn get(&self, key: &str) -> Option<&Setting> {
        self.members.get(key)
    }

    pub fn error(&self, problem: impl Display) -> anyhow::Error {
        self.table.as_ref().map_or_else(|| anyhow!("{problem}"), |table| table.error(&problem))
    }

    pub fn required(&self, key: &str) -> Result<&Setting> {
        self.get(key).ok_or_else(|| self.error(format_args!("`{key}` is missing")))
    }

    pub fn optional<T>(&self, key: &str, read: impl FnOnce(&Setting) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn or<T>(&self, key: &str, default: T, read: impl FnOnce(&Setting) -> Result<T>) -> Result<T> {
        self.get(key).map_or(Ok(default), read)
    }

    pub fn section(&self, key: &str, known: &[&str]) -> Result<Section> {
        self.or(key, Section::default(), |table| table.section(known))
    }

    pub fn items(&self, key: &str) -> Vec<Setting> {
        self.get(key).map(Setting::items).unwrap_or_default()
    }
}
