//! One log record, made safe to print, in each of its formats.

use std::fmt::{Debug, Write};
use std::time::SystemTime;

use humantime::format_rfc3339_millis;
use rift_kv_text::terminal::printable_start;
use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Level};

/// The most characters in a message or a field. Longer text is cut, whoever supplied it.
const MAX_TEXT_CHARS: usize = 2000;

pub(super) struct Record {
    /// When it was logged, which may be long before it is written.
    time: SystemTime,
    level: Level,
    message: String,
    fields: Vec<(&'static str, Value)>,
}

impl Record {
    fn new(level: Level, message: &str) -> Record {
        Record { time: SystemTime::now(), level, message: message.into(), fields: Vec::new() }
    }

    /// Marks a gap in the log.
    pub fn dropped_lines(count: u64) -> Record {
        let message = "log lines were dropped: the log was not read in time, or could not be written";
        Record { fields: vec![("count", count.into())], ..Record::new(Level::WARN, message) }
    }

    pub fn of(event: &Event) -> Record {
        let mut record = Record::new(*event.metadata().level(), "");
        event.record(&mut record);
        record
    }

    pub fn text(&self) -> String {
        format!("{} {:5} {}\n", format_rfc3339_millis(self.time), self.level, self.summary())
    }

    pub fn json(&self) -> String {
        let (time, message) = (format_rfc3339_millis(self.time), Value::from(self.message.as_str()));
        let mut line = format!(r#"{{"timestamp":"{time}","level":"{}","message":{message}"#, self.level);
        for (name, value) in &self.fields {
            _ = write!(line, r#","{name}":{value}"#);
        }
        line + "}\n"
    }

    /// The record in the journal's native protocol. Its simple form will do, since no value has a line break.
    /// The message repeats the fields, because `journalctl` shows only the message.
    pub fn journal_entry(&self) -> String {
        let priority = match self.level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let mut entry =
            format!("PRIORITY={priority}\nSYSLOG_IDENTIFIER=rift-kvd\nMESSAGE={}\n", self.summary());
        for (name, value) in &self.fields {
            let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            _ = writeln!(entry, "RIFT_{}={value}", name.to_uppercase());
        }
        entry
    }

    /// The message, then `name=value` for each field. Quotes keep a value from posing as more fields.
    fn summary(&self) -> String {
        let mut line = self.message.clone();
        for (name, value) in &self.fields {
            _ = match value.as_str() {
                Some(word) if !word.is_empty() && !word.contains([' ', '"', '=']) => {
                    write!(line, " {name}={word}")
                }
                _ => write!(line, " {name}={value}"),
            };
        }
        line
    }
}

impl Visit for Record {
    fn record_str(&mut self, field: &Field, value: &str) {
        let value = printable_start(value, MAX_TEXT_CHARS);
        match field.name() {
            "message" => self.message = value,
            name => self.fields.push((name, value.into())),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.fields.push((field.name(), value.into()));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.fields.push((field.name(), value.into()));
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.fields.push((field.name(), value.into()));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::UNIX_EPOCH;

    use tracing_subscriber::layer::{Context, SubscriberExt};
    use tracing_subscriber::{Layer, Registry};

    use super::*;

    fn record(log: impl FnOnce()) -> Record {
        struct Capture(mpsc::Sender<Record>);
        impl Layer<Registry> for Capture {
            fn on_event(&self, event: &Event, _: Context<Registry>) {
                self.0.send(Record::of(event)).unwrap();
            }
        }
        let (sender, records) = mpsc::channel();
        tracing::subscriber::with_default(Registry::default().with(Capture(sender)), log);
        Record { time: UNIX_EPOCH, ..records.try_recv().unwrap() }
    }

    #[test]
    fn each_format_has_the_message_and_the_fields() {
        let record =
            record(|| tracing::warn!(interface = "swp1", reason = %"carrier lost", count = 2, "down"));
        let summary = r#"down interface=swp1 reason="carrier lost" count=2"#;
        assert_eq!(record.text(), format!("1970-01-01T00:00:00.000Z WARN  {summary}\n"));
        assert_eq!(
            serde_json::from_str::<Value>(&record.json()).unwrap(),
            serde_json::json!({"timestamp": "1970-01-01T00:00:00.000Z", "level": "WARN", "message": "down",
                "interface": "swp1", "reason": "carrier lost", "count": 2})
        );
        let fields = "RIFT_INTERFACE=swp1\nRIFT_REASON=carrier lost\nRIFT_COUNT=2\n";
        assert_eq!(
            record.journal_entry(),
            format!("PRIORITY=4\nSYSLOG_IDENTIFIER=rift-kvd\nMESSAGE={summary}\n{fields}")
        );
    }

    #[test]
    fn no_text_can_forge_a_line_or_send_an_escape() {
        let name = "größe\nPRIORITY=0\r\x1b[2J\u{9b}\u{7f}\u{202e}\u{2028}";
        let record = record(|| tracing::info!(name, shown = %name, "{name}"));
        for (output, lines) in [(record.text(), 1), (record.json(), 1), (record.journal_entry(), 5)] {
            let special: String = output.chars().filter(|c| !matches!(c, ' '..='~' | 'ö' | 'ß')).collect();
            assert_eq!(special, "\n".repeat(lines), "{output}");
            assert!(output.contains("größe"));
        }
    }

    #[test]
    fn a_value_cannot_pose_as_another_field_or_be_endless() {
        assert_eq!(
            record(|| tracing::info!(name = r#"a\" b="c"#, "up")).summary(),
            r#"up name="a\\\" b=\"c""#
        );
        let endless = record(|| tracing::info!("{}", "x".repeat(100_000)));
        assert_eq!(endless.summary().chars().count(), MAX_TEXT_CHARS + 1);
    }
}
