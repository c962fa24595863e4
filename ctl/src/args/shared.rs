//! The arguments that the commands for keys and for the table have in common.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::ValueEnum;
use rift_kv_client::{Direction, PutOptions, Retain, TableOptions};
use rift_kv_text::text_file::Encoding;

macro_rules! examples {
    ($($arguments:literal),*) => { concat!("Examples:", $("\n  rift-kvctl ", $arguments),*) };
}
pub(crate) use examples;

#[derive(clap::Args)]
pub struct ExecLimits {
    /// End a command that takes longer than this, and try it again
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_duration)]
    pub exec_timeout: Duration,
    /// Run the command at most four times in this long
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = parse_duration)]
    pub exec_window: Duration,
}

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Content {
    /// The value as text; without one, standard input is read if it is a pipe or a file
    #[arg(allow_negative_numbers = true)]
    pub value: Option<OsString>,
    /// The value in hex
    #[arg(long, value_name = "H", value_parser = parse_hex)]
    pub hex: Option<Box<[u8]>>,
    /// The value from a file, or - for standard input
    #[arg(long, value_name = "F")]
    pub file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Import {
    /// The file, or - for standard input
    pub file: PathBuf,
    /// The most entries in one request, which the daemon takes or refuses as a whole
    #[arg(long, value_name = "KEYS", default_value = "10000")]
    pub batch: NonZeroUsize,
    /// The file's encoding, such as windows-1251; a byte-order mark overrides it
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, default_value = "utf-8")]
    pub encoding: &'static Encoding,
    /// Take every "value" for base64, even one that looks like a word or a number
    #[arg(long)]
    pub base64: bool,
    /// The CSV column that holds each entry's name or key
    #[arg(long, value_name = "TITLE")]
    pub name_column: Option<String>,
    /// The CSV column that holds each value, as plain text
    #[arg(long, value_name = "TITLE")]
    pub text_column: Option<String>,
    #[command(flatten)]
    pub lifetime: Lifetime,
}

#[derive(clap::Args, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lifetime {
    /// How long an entry is kept; fabric is for the table only [default: disk, or fabric if the name is so]
    #[arg(long, ignore_case = true)]
    retain: Option<Keep>,
    /// Withdraw an entry after this long, such as 30s or 2h
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    ttl: Option<Duration>,
}

/// The values of `--retain`. `session` is left out, since such an entry would end with the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
enum Keep {
    Disk,
    Memory,
    Fabric,
}

impl Lifetime {
    /// Reads the fields of an import file, which take the same values as the flags.
    pub fn parse(retain: Option<String>, ttl: Option<String>) -> anyhow::Result<Lifetime> {
        // An export may hold a session's keys. Those would end with this command, so they are kept in memory.
        let retain = retain
            .map(|word| if word.trim().eq_ignore_ascii_case("session") { "memory".into() } else { word })
            .map(|word| {
                Keep::from_str(word.trim(), true)
                    .ok()
                    .context("\"retain\" must be disk or memory, or fabric in the table")
            });
        let ttl = ttl.map(|time| parse_duration(&time).map_err(|why| anyhow!("\"ttl\": {why}")));
        Ok(Lifetime { retain: retain.transpose()?, ttl: ttl.transpose()? })
    }

    pub fn or(self, other: Lifetime) -> Lifetime {
        Lifetime { retain: self.retain.or(other.retain), ttl: self.ttl.or(other.ttl) }
    }

    /// Refuses what the daemon would, so that an import can do so before it publishes anything.
    pub fn check(&self, is_of_table: bool) -> anyhow::Result<()> {
        if self.retain == Some(Keep::Fabric) {
            ensure!(is_of_table, "only an entry of the table can belong to the fabric, and not a key");
            ensure!(self.ttl.is_none(), "an entry that belongs to the fabric takes no ttl");
        }
        Ok(())
    }

    pub fn options(&self, direction: Direction) -> PutOptions {
        let options = self.retain().into_iter().fold(PutOptions::new(direction), PutOptions::retain);
        self.ttl.into_iter().fold(options, PutOptions::ttl)
    }

    pub fn table_options(&self) -> TableOptions {
        let options = self.retain().into_iter().fold(TableOptions::new(), TableOptions::retain);
        self.ttl.into_iter().fold(options, TableOptions::ttl)
    }

    pub fn retain(&self) -> Option<Retain> {
        self.retain.map(|keep| match keep {
            Keep::Disk => Retain::Disk,
            Keep::Memory => Retain::Memory,
            Keep::Fabric => Retain::Fabric,
        })
    }
}

fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("give one such as windows-1251, macintosh or shift_jis")
}

/// Takes hex as tools print it: with `0x`, or with spaces, colons or dashes between the digits.
fn parse_hex(text: &str) -> Result<Box<[u8]>, hex::FromHexError> {
    let digits = text.to_lowercase().replace(|c: char| c.is_whitespace() || c == ':' || c == '-', "");
    hex::decode(digits.strip_prefix("0x").unwrap_or(&digits)).map(Vec::into)
}

pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let ttl = match text.trim().parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text.trim()).ok(),
    };
    ttl.filter(|ttl| !ttl.is_zero()).ok_or("give a time above zero, such as 500ms, 30s or 2h")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_taken_as_tools_print_it() {
        for text in ["00ff1a", "0X00FF1A", "00:ff:1a", " 00 ff\n1a"] {
            assert_eq!(*parse_hex(text).unwrap(), [0, 0xff, 0x1a]);
        }
        assert!(parse_hex("abc").is_err() && parse_hex("zz").is_err());
    }

    #[test]
    fn a_ttl_is_a_positive_time_and_seconds_by_default() {
        for (text, millis) in [("30s", 30_000), ("1.5", 1500), ("1m 30s", 90_000), ("250ms", 250)] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)));
        }
        for text in ["0", "0s", "-1", "nan", "inf", "soon"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
