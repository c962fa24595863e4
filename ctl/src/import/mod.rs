//! `import` and `table import`: check a whole file, then publish it in batches.

mod csv;
mod fields;
mod file;
mod json;
mod record;
mod stores;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rift_kv_client::{Client, KeyTarget, Retain, TableFilter};
use serde_json::json;

pub use self::fields::Kind;
use self::fields::Titles;
use self::record::{Record, Rules, Subject};
use crate::args::Import;
use crate::input;
use crate::output::{self, Output};
use crate::text::count;

/// The largest file. It is more than an export of all that a node may publish by default: two million keys of
/// 1,024 bytes.
const MAX_FILE_LEN: u64 = 4 << 30;
/// The most bytes of values and names in one batch. As JSON, that stays within the default request limit of
/// 16 MiB.
const BATCH_BYTES: usize = 4 << 20;
/// How many faults are printed: enough to show a pattern, and few enough to read.
const FAULTS_SHOWN: usize = 10;

/// What is wrong, by line.
type Faults = Vec<(usize, String)>;

pub fn run(client: &mut Client, kind: Kind, import: &Import, out: &mut Output) -> Result<()> {
    let name = input::name(&import.file);
    import.lifetime.check(kind == Kind::Table)?;
    let (mut records, mut faults) = {
        let bytes = input::read(&import.file, MAX_FILE_LEN)?;
        let text = file::decode(&bytes, import.encoding).context(name.clone())?;
        check_with_daemon(client, kind, import, &text).context(name.clone())?
    };
    for record in &records {
        let outcome = import.lifetime.or(record.lifetime).check(kind == Kind::Table);
        faults.extend(outcome.err().map(|fault| (record.line, fault.to_string())));
    }
    faults.extend(check_announcers(client, &records, import)?);
    faults.sort();
    if !faults.is_empty() {
        for (line, fault) in faults.iter().take(FAULTS_SHOWN) {
            output::remark(format_args!("{name}: line {line}: {fault}"));
        }
        bail!("nothing was imported: {} wrong", count(faults.len(), "line is", "lines are"));
    }
    publish(client, kind, &mut records, import).context(name.clone())?;
    remark_on_origins(&records);
    if out.wants_json {
        out.json(&json!({ "imported": records.len() }))
    } else {
        let (one, many) = kind.nouns();
        out.line(format_args!("imported {}", count(records.len(), one, many)))
    }
}

fn check_with_daemon(
    client: &mut Client,
    kind: Kind,
    import: &Import,
    text: &str,
) -> Result<(Vec<Record>, Faults)> {
    let status = client.status()?;
    let mut masks = HashMap::new();
    let mask_of = &mut |nodes: Vec<String>| {
        if let Some(&mask) = masks.get(&nodes) {
            return Ok(mask);
        }
        let mask = client.target(&nodes)?.mask;
        masks.insert(nodes, mask);
        Ok(mask)
    };
    let titles = Titles { kind, name: import.name_column.as_deref(), text: import.text_column.as_deref() };
    check(
        text,
        Rules {
            titles,
            is_base64: import.base64,
            key_names: status.key_names,
            max_value_size: status.max_value_size,
            mask_of,
        },
    )
}

/// Checks every row. Returns one record for each key or name, and the faults.
fn check(text: &str, mut rules: Rules) -> Result<(Vec<Record>, Faults)> {
    let (mut records, mut faults) = (Vec::new(), Vec::new());
    let (bar, titles) = (progress("checking", text.lines().count()), rules.titles);
    file::read(text, titles, &mut |line, fields| {
        bar.set_position(line as u64);
        match fields.and_then(|fields| Record::new(line, fields, &mut rules)) {
            Ok(record) => records.push(record),
            Err(fault) => faults.push((line, format!("{fault:#}"))),
        }
    })?;
    records.sort_by(|a, b| a.subject.cmp(&b.subject));
    records.dedup_by(|later, first| {
        let repeated = later.subject == first.subject;
        if repeated
            && (&later.value, later.mask, later.lifetime) != (&first.value, first.mask, first.lifetime)
        {
            let advice = match titles.kind {
                _ if later.origin == first.origin => "keep one",
                Kind::Keys => "export with --origin or --own",
                Kind::Table => "export with --origin or --latest",
            };
            let Record { subject, line, .. } = first;
            faults.push((
                later.line,
                format!("{subject} differs from line {line}, and a node has one value; {advice}"),
            ));
        }
        if repeated {
            first.version = first.version.max(later.version);
        }
        repeated
    });
    faults.sort();
    Ok((records, faults))
}

/// An entry of the fabric hides every node's own entry of its name. A file must not do that to several in passing.
fn check_announcers(client: &mut Client, records: &[Record], import: &Import) -> Result<Faults> {
    let lines = BTreeMap::from_iter(records.iter().filter_map(|record| match &record.subject {
        Subject::Name(name) if import.lifetime.or(record.lifetime).retain() == Some(Retain::Fabric) => {
            Some((&**name, record.line))
        }
        _ => None,
    }));
    let mut announcers = BTreeMap::<_, usize>::new();
    for segment in BTreeSet::from_iter(lines.keys().filter_map(|name| name.split('/').next())) {
        let (filter, mut after) = (TableFilter::prefix(segment), None);
        loop {
            let page = match client.table_list_page(&filter, after.as_deref()) {
                // What this client cannot read, it cannot check. Whether it may write there is for the daemon to say.
                Err(error) if error.reason().is_some() => break,
                page => page?,
            };
            let own = page.entries.iter().filter(|entry| entry.retain != Some(Retain::Fabric));
            for found in own.filter_map(|entry| lines.get_key_value(&*entry.name)) {
                *announcers.entry(found).or_default() += 1;
            }
            after = page.next;
            if after.is_none() {
                break;
            }
        }
    }
    let fault = |name, nodes| {
        format!(
            "{nodes} nodes each publish {name} as their own, and one value would hide them all; leave it out"
        )
    };
    let several = announcers.into_iter().filter(|&(_, nodes)| nodes > 1);
    Ok(several.map(|((name, &line), nodes)| (line, fault(name, nodes))).collect())
}

fn publish(client: &mut Client, kind: Kind, records: &mut [Record], import: &Import) -> Result<()> {
    let shared = |record: &Record| {
        let direction = if let Subject::Key(direction, _) = record.subject { Some(direction) } else { None };
        (direction, record.mask, import.lifetime.or(record.lifetime))
    };
    records.sort_by_key(shared);
    let bar = progress("publishing", records.len());
    for mut alike in records.chunk_by(|a, b| shared(a) == shared(b)) {
        let (direction, mask, lifetime) = shared(&alike[0]);
        while !alike.is_empty() {
            let batch;
            (batch, alike) = alike.split_at(batch_len(alike, import.batch.get()));
            let outcome = match direction.map(|direction| lifetime.options(direction)) {
                Some(options) if mask == KeyTarget::ALL => client.put_many(keys(batch), &options).map(drop),
                Some(options) => client.put_many(keys(batch), &options.mask(mask)).map(drop),
                None => {
                    let entries = batch.iter().map(|record| (&record.subject, &record.value, record.version));
                    client.table_restore(entries, &lifetime.table_options()).map(drop)
                }
            };
            outcome.with_context(|| {
                let (done, all, noun, line) = (bar.position(), records.len(), kind.nouns().1, batch[0].line);
                format!("{done} of {all} {noun} were imported; the batch that starts at line {line} failed")
            })?;
            bar.inc(batch.len() as u64);
        }
    }
    Ok(())
}

fn keys(batch: &[Record]) -> impl Iterator<Item = (rift_proto::Key, &[u8])> {
    batch.iter().filter_map(|record| match record.subject {
        Subject::Key(_, key) => Some((key, &record.value[..])),
        Subject::Name(_) => None,
    })
}

fn batch_len(records: &[Record], most: usize) -> usize {
    let mut bytes = 0;
    let fits = |record: &&Record| {
        bytes += record.value.len() + if let Subject::Name(name) = &record.subject { name.len() } else { 0 };
        bytes <= BATCH_BYTES
    };
    records.iter().take(most).take_while(fits).count().max(1)
}

fn remark_on_origins(records: &[Record]) {
    let origins: BTreeSet<_> = records.iter().filter_map(|record| record.origin).collect();
    if origins.len() > 1 {
        output::remark(format_args!(
            "entries from {} nodes are now published as this node's own",
            origins.len()
        ));
    }
}

/// Drawn only if standard error is a terminal.
fn progress(step: &'static str, total: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:10} {wide_bar} {human_pos}/{human_len}")
        .expect("the template is valid");
    ProgressBar::new(total as u64).with_style(style).with_message(step).with_finish(ProgressFinish::AndClear)
}
