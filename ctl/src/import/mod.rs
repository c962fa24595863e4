//! `import`: checks a whole file, then publishes it in batches.

mod record;

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressIterator, ProgressStyle};
use rift_kv_client::{Client, KeyTarget};
use rift_kv_text::text_file;
use serde_json::json;

use self::record::{Record, Rules};
use crate::args::Import;
use crate::input;
use crate::output::{self, Output};
use crate::text::count;

/// Above an export of the two million keys, of 1,024 bytes each, that a node may publish by default.
const MAX_FILE_LEN: u64 = 4 << 30;
/// Values in one batch. In base64, and with their keys, they stay within the default request of 16 MiB.
const BATCH_BYTES: usize = 4 << 20;
/// Enough to show a pattern, and few enough to read.
const FAULTS_SHOWN: usize = 10;

pub fn run(client: &mut Client, import: &Import, out: &mut Output) -> Result<()> {
    let name = input::name(&import.file);
    let text = text_file::decode(&input::read(&import.file, MAX_FILE_LEN)?).context(name.clone())?;
    let status = client.status()?;
    let rules = Rules { key_names: status.key_names, max_value_size: status.max_value_size };
    let (mut records, faults) = check(&text, &rules);
    if !faults.is_empty() {
        for (line, fault) in faults.iter().take(FAULTS_SHOWN) {
            output::remark(format_args!("{name}: line {line}: {fault}"));
        }
        bail!("nothing was imported: {} wrong", count(faults.len(), "line is", "lines are"));
    }
    drop(text);
    publish(client, &mut records, import).context(name)?;
    let origins: BTreeSet<_> = records.iter().filter_map(|record| record.origin).collect();
    if origins.len() > 1 {
        output::remark(format_args!(
            "entries from {} nodes are now published as this node's own",
            origins.len()
        ));
    }
    if out.wants_json {
        out.json(&json!({ "imported": records.len() }))
    } else {
        out.line(format_args!("imported {}", count(records.len(), "key", "keys")))
    }
}

/// One record for each key and direction, and what is wrong, by line.
fn check(text: &str, rules: &Rules) -> (Vec<Record>, Vec<(usize, String)>) {
    let (mut records, mut faults) = (Vec::new(), Vec::new());
    for (content, line) in text.lines().progress_with(progress("checking", text.lines().count())).zip(1..) {
        // Files that were joined have a byte-order mark in the middle.
        let content = content.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if !content.is_empty() {
            match Record::parse(line, content, rules) {
                Ok(record) => records.push(record),
                Err(fault) => faults.push((line, format!("{fault:#}"))),
            }
        }
    }
    records.sort_by_key(|record| (record.direction, record.key));
    records.dedup_by(|later, first| {
        let repeated = (later.direction, later.key) == (first.direction, first.key);
        if repeated && (&later.value, later.mask) != (&first.value, first.mask) {
            let advice =
                if later.origin == first.origin { "keep one" } else { "export with --origin or --own" };
            let Record { direction, key, line, .. } = first;
            let fault =
                format!("{direction} {key} differs from line {line}, and a node has one value; {advice}");
            faults.push((later.line, fault));
        }
        repeated
    });
    faults.sort();
    (records, faults)
}

fn publish(
    client: &mut Client,
    records: &mut [Record],
    Import { batch, lifetime, .. }: &Import,
) -> Result<()> {
    records.sort_by_key(|record| (record.direction, record.mask));
    let bar = progress("publishing", records.len());
    for alike in records.chunk_by(|a, b| (a.direction, a.mask) == (b.direction, b.mask)) {
        let options = match alike[0].mask {
            KeyTarget::ALL => lifetime.options(alike[0].direction),
            mask => lifetime.options(alike[0].direction).mask(mask),
        };
        let longest = alike.iter().fold(1, |longest, record| record.value.len().max(longest));
        for batch in alike.chunks(batch.get().min(BATCH_BYTES / longest)) {
            let entries = batch.iter().map(|record| (record.key, &record.value));
            client.put_many(entries, &options).with_context(|| {
                let (done, all) = (bar.position(), records.len());
                format!(
                    "{done} of {all} keys were imported; the batch that starts at line {} failed",
                    batch[0].line
                )
            })?;
            bar.inc(batch.len() as u64);
        }
    }
    Ok(())
}

/// Drawn only if standard error is a terminal.
fn progress(step: &'static str, total: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:10} {wide_bar} {human_pos}/{human_len}")
        .expect("the template is valid");
    ProgressBar::new(total as u64).with_style(style).with_message(step).with_finish(ProgressFinish::AndClear)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_may_repeat_only_with_the_same_content_and_blank_lines_are_counted() {
        let line =
            |direction, text| format!(r#"{{"key":"200/1","direction":"{direction}","text":"{text}"}}"#);
        let lines =
            [line("north", "a"), " ".into(), line("south", "b"), line("north", "a"), line("north", "c")];
        let rules = Rules { key_names: Default::default(), max_value_size: 8 };
        let (records, faults) = check(&lines.join("\n\u{feff}"), &rules);
        assert_eq!(records.iter().map(|record| record.line).collect::<Vec<_>>(), [3, 1]);
        assert_eq!(
            faults,
            [(5, "north 200/1 differs from line 1, and a node has one value; keep one".into())]
        );
    }
}
