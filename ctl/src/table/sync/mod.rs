//! `table sync`: files that follow the latest entries under a prefix.
//!
//! The `feed` has what the daemon shows, and `files` the sources that were applied. Once `evidence` has dropped the
//! sources that are gone, `plan` makes a goal for each file from the two.

mod directory;
mod evidence;
mod feed;
mod files;
mod hooks;
mod marks;
mod permissions;
mod place;
mod plan;
mod preview;
mod source;

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use directory::Directory;
use evidence::{Evidence, Graves};
use feed::Feed;
use files::Files;
use hooks::{Action, Change, Hook, Reload};
use plan::Wanted;
use rift_kv_client::{Client, Error};
use rift_proto::{Digest, Layers, Name};
use serde_json::{Value, json};

use crate::args::table::Sync;
use crate::daemon::{self, connect, may_pass};
use crate::exec::{POLL_INTERVAL, Startup, busy};
use crate::output::{self, Output};

/// How soon a file that could not be written, or a receipt that was refused, is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// What lasts only as long as the connection to the daemon.
struct Link {
    client: Client,
    feed: Feed,
    evidence: Evidence,
    has_news: bool,
    /// The last receipt that the daemon took.
    sent: Value,
}

struct Syncer<'a> {
    layers: &'a Layers,
    /// Tells this sync from others of the same prefix on the node.
    full_path: String,
    files: Files<'a>,
    reload: Option<Reload<'a>>,
    graves: Graves,
    startup: Startup,
    /// The digest of the last goals.
    goal: Option<Digest>,
    last_round: Instant,
    /// A round has got past the check, and so the command's first run is owed or done.
    has_begun: bool,
    /// Says which files are kept for a publisher that is out of reach.
    kept_note: Option<String>,
    receipt_refusal: Option<String>,
}

pub fn run(socket: &Path, options: &Sync, out: &mut Output) -> Result<()> {
    let overrides = options.overrides.iter().map(|it| it.parse()).collect::<Result<Vec<Name>, _>>()?;
    ensure!(
        overrides.len() <= Layers::MAX_OVERRIDES,
        "give --override at most {} times",
        Layers::MAX_OVERRIDES
    );
    let layers = &Layers { prefix: options.prefix.parse()?, overrides };
    // Try the prefix before the directory, so that a mistake leaves nothing behind.
    let mut startup = Startup::default();
    let mut link =
        Link::open(socket, layers).map(Some).or_else(|error| startup.endure(error).map(|()| None))?;
    let unusable = || format!("cannot use {}", options.dir.display());
    let directory = Directory::open(&options.dir, &layers.prefix, options.mode).with_context(unusable)?;
    let mut syncer = Syncer {
        layers,
        full_path: options.dir.canonicalize().with_context(unusable)?.display().to_string(),
        files: Files::new(directory, layers, options.delete, Hook::check(options)),
        reload: Reload::new(options),
        graves: Graves::default(),
        startup,
        goal: None,
        last_round: Instant::now(),
        has_begun: false,
        kept_note: None,
        receipt_refusal: None,
    };
    loop {
        let (was_linked, has_started) = (link.is_some(), syncer.startup.is_over());
        let outcome = match &mut link {
            Some(link) => syncer.step(link, out),
            None => Link::open(socket, layers).map(|opened| link = Some(opened)),
        };
        if let Err(error) = outcome {
            link = None;
            match has_started {
                false => syncer.startup.endure(error)?,
                true if may_pass(&error) || error.reason() == Some("limit") => {}
                true => return Err(error.into()),
            }
            sleep(POLL_INTERVAL);
        }
        if has_started && link.is_some() != was_linked {
            daemon::remark_on_presence(link.is_some());
        }
        if let Some(reload) = syncer.reload.as_mut().filter(|it| it.wait() == Some(Duration::ZERO)) {
            reload.run(&options.dir, &busy());
        }
    }
}

impl Link {
    fn open(socket: &Path, layers: &Layers) -> Result<Link, Error> {
        let mut client = connect(socket)?;
        let feed = Feed::open(&mut client, layers)?;
        Ok(Link { client, feed, evidence: Evidence::default(), has_news: false, sent: Value::Null })
    }
}

impl Syncer<'_> {
    /// Waits for events or for a timer, and acts.
    fn step(&mut self, link: &mut Link, out: &mut Output) -> Result<(), Error> {
        self.send_receipt(link)?;
        let tick = if self.startup.advance(&mut link.client)? { RETRY_INTERVAL } else { POLL_INTERVAL };
        let is_ready = |link: &Link| link.feed.is_complete() && self.startup.is_over();
        let timeout = match self.reload.as_ref().and_then(Reload::wait) {
            _ if link.has_news && is_ready(link) => Duration::ZERO,
            wait => wait.map_or(tick, |wait| wait.min(tick)),
        };
        link.has_news |= link.feed.take_events(&mut link.client, timeout)?;
        let has_trouble =
            !self.files.faults.is_empty() || self.files.is_held_back() || self.graves.is_holding_back;
        let is_retry_due = has_trouble && self.last_round.elapsed() >= RETRY_INTERVAL;
        if is_ready(link) && (link.has_news || is_retry_due || link.evidence.is_due()) {
            link.has_news = false;
            self.round(link, out)?;
            self.last_round = Instant::now();
        }
        self.send_receipt(link)
    }

    fn round(&mut self, link: &mut Link, out: &mut Output) -> Result<(), Error> {
        link.evidence.weed(&mut link.client, &mut link.feed, &mut self.files.sources, &mut self.graves)?;
        let mut goals = plan::goals(self.layers, &link.feed, &self.files.sources);
        self.graves.hold_back(&mut link.client, &mut goals)?;
        let goal = Some(self.files.digest(&goals));
        if self.goal != goal {
            self.files.start_afresh();
            self.reload.iter_mut().for_each(|reload| reload.hook.forget_failure());
            // The old receipt must not stand while the files change.
            self.send(&mut link.client, &mut link.sent, self.receipt(None, None))?;
            self.goal = goal;
        }
        let mut kept = goals.values().filter(|goal| matches!(goal.wanted, Wanted::AsItIs));
        let kept_note = kept.next().and_then(|goal| goal.sources.first()).map(|first| match kept.count() {
            0 => format!("keeping the file of {}, whose entry is out of reach", first.name),
            more => {
                format!("keeping the files of {} and {more} more, whose entries are out of reach", first.name)
            }
        });
        kept_note.iter().filter(|_| kept_note != self.kept_note).for_each(output::remark);
        self.kept_note = kept_note;

        let busy = busy();
        let changes = self.files.update(&goals, &busy);
        changes.iter().for_each(|change| print(change, out));
        let is_first = !self.has_begun && !self.files.is_held_back();
        self.has_begun |= is_first;
        if let Some(reload) = self.reload.as_mut().filter(|_| is_first || !changes.is_empty()) {
            reload.owe(if is_first { self.files.kept(&goals) } else { Vec::new() });
            reload.owe(changes);
        }
        Ok(())
    }

    fn send_receipt(&mut self, link: &mut Link) -> Result<(), Error> {
        let is_done = self.has_begun && self.reload.as_ref().is_none_or(|reload| reload.wait().is_none());
        let hooks = self.files.check.iter().chain(self.reload.iter().map(|reload| &reload.hook));
        let failure = hooks.filter_map(|hook| hook.failure.as_ref()).chain(self.files.faults.values()).next();
        let receipt = self.receipt(self.goal.filter(|_| is_done && failure.is_none()), failure);
        self.send(&mut link.client, &mut link.sent, receipt)
    }

    fn receipt(&self, digest: Option<Digest>, failure: Option<&String>) -> Value {
        json!({
            "prefix": self.layers.prefix.as_str(),
            "overrides": Vec::from_iter(self.layers.overrides.iter().map(Name::as_str)),
            "directory": self.full_path,
            "digest": digest.map(|digest| hex::encode(digest.0)),
            "failed": failure.is_some(),
            "message": failure.or(self.kept_note.as_ref()),
        })
    }

    /// A refusal does not stop the files from being synced.
    fn send(&mut self, client: &mut Client, sent: &mut Value, receipt: Value) -> Result<(), Error> {
        if *sent == receipt {
            return Ok(());
        }
        match client.call("table.report", &receipt) {
            Ok(_) => (*sent, self.receipt_refusal) = (receipt, None),
            Err(Error::Refused(why)) => {
                if self.receipt_refusal.replace(why.to_string()) != Some(why.to_string()) {
                    output::remark(format_args!("rollouts will not show this sync: {why}"));
                }
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

/// A failure to print is ignored, since the files matter more than the report.
fn print(change: &Change, out: &mut Output) {
    let action = if change.action == Action::Removed { "removed" } else { "wrote" };
    let written =
        if out.wants_json { out.json(change) } else { out.line(format_args!("{action} {}", change.path)) };
    _ = written.and_then(|()| out.flush());
}
