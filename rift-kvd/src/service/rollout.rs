//! Rollouts: takes the receipts of this node's syncs, and judges those of all members by the table.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use rift_kv_client::messages::{Rollout, RolloutNode, RolloutState};
use rift_proto::wire::SyncReceipt;
use rift_proto::{Digest, Layers, Level, MemberState, Name, TableView};

use super::access::Access;
use super::answer::Answer;
use super::call::params::{TableReport, TableRollout};
use super::call::{Reason, Refusal};
use super::client::Outlet;
use super::held;
use super::lane::Lane;
use super::reads::Caller;
use crate::engine::{Claim, NoRoom, Receipt, Reporter, time_of_day};

/// The longest path that Linux takes.
const MAX_DIRECTORY_BYTES: usize = 4096;

pub fn report(
    lane: &Lane<impl Outlet>,
    caller: Caller,
    reporter: &mut Option<Reporter>,
    report: &TableReport,
) -> Result<Answer, Refusal> {
    let (receipts, prefix) = (&lane.handle().receipts, caller.readable_name(&report.prefix)?);
    if report.forget == Some(true) {
        return Ok(Answer::Forgotten { forgotten: receipts.forget(&prefix) });
    }
    let bad = |why: &str| Reason::BadParameters.because(why);
    let directory = report.directory.as_ref().map(|it| &*it.0).filter(|it| it.len() <= MAX_DIRECTORY_BYTES);
    let directory = directory.ok_or_else(|| bad("directory: give a path of up to 4,096 bytes"))?;
    let overrides = report.overrides.iter().flatten().map(|it| caller.readable_name(it));
    let overrides = overrides.collect::<Result<_, _>>()?;
    let digest = report.digest.as_ref().map(|text| hex::FromHex::from_hex(&*text.0).map(Digest));
    let receipt = Receipt {
        layers: Layers { prefix, overrides },
        digest: digest.transpose().map_err(|_| bad("digest: expected 64 hex digits"))?,
        has_failed: report.failed == Some(true),
        message: report.message.as_ref().map(|it| it.0.to_string()).unwrap_or_default(),
    };
    if receipt.layers.overrides.len() > Layers::MAX_OVERRIDES {
        return Err(bad(&format!("overrides: there may be {} at most", Layers::MAX_OVERRIDES)));
    }
    reporter.get_or_insert_with(|| receipts.reporter()).report(directory, receipt).map_err(|NoRoom| {
        Reason::Limit.because(
            "this node has no room for the receipt of another sync: forget those that have ended, with \
             `rift-kvctl table rollout PREFIX --forget`",
        )
    })?;
    Ok(Answer::Done {})
}

/// The node holds the prefixes that it judges by for as long as `claims` are kept, so that a client that asks again
/// and again does not have them fetched each time.
pub async fn judge(
    lane: &Lane<impl Outlet>,
    caller: Caller<'_>,
    claims: &mut Vec<Claim>,
    asked: &TableRollout<'_>,
) -> Result<Rollout, Refusal> {
    let asked = asked.prefix.as_ref().map(|text| caller.readable_name(text)).transpose()?;
    let is_asked = |layers: &Layers| match &asked {
        Some(asked) => layers.iter().any(|layer| layer.covers(asked.as_str())),
        None => caller.rights.check_table(Access::Read, &layers.prefix).is_ok(),
    };
    let members = held::members(lane.handle()).await?.list(time_of_day());
    // It is the top that remembers whom this node cannot see.
    let top = |is_up| {
        members.iter().filter(|it| is_up == (it.state == MemberState::Up)).filter_map(|it| it.level).max()
    };
    let is_alone = lane.handle().config().has_links()
        && members.iter().filter(|it| it.state == MemberState::Up).count() < 2;
    let is_top = lane.ask(|it| it.node().level()).await == Some(Level::TOP_OF_FABRIC);
    if !is_top && (is_alone || top(false) > top(true)) {
        return Err(Reason::Unavailable
            .because("this node is cut off from the top, so it cannot know who else syncs"));
    }
    let receipts =
        members.iter().flat_map(|member| member.details.receipts.iter().map(move |it| (member, it)));
    let receipts = Vec::from_iter(
        receipts.filter_map(|(member, it)| Some((member, it, layers_of(it).filter(is_asked)?))),
    );

    let prefixes = BTreeSet::from_iter(receipts.iter().flat_map(|(.., layers)| layers.iter()).cloned());
    *claims = prefixes.iter().map(|prefix| lane.handle().demand.claim(Some(prefix.clone()))).collect();
    let mut arriving = BTreeSet::new();
    for prefix in prefixes {
        held::views_under(lane, Some(&prefix)).await?;
        let now = lane.handle().now();
        arriving.extend(
            lane.ask(move |it| it.node().table().arrival().lags(&prefix, now).then_some(prefix)).await,
        );
    }

    let views = lane.latest_views();
    let mut expected = Expected { table: &views.table, contents: HashMap::default(), sets: BTreeMap::new() };
    let mut nodes = BTreeMap::<_, RolloutNode>::new();
    for (member, receipt, layers) in &receipts {
        let message = Some(receipt.message.clone()).filter(|it| !it.is_empty());
        let (state, message) = match &receipt.digest {
            _ if member.state != MemberState::Up => (RolloutState::Unreachable, None),
            _ if receipt.has_failed => (RolloutState::Failed, message),
            Some(digest) if digest.0 == expected.digest(layers).0[..] => {
                match layers.iter().find(|layer| arriving.contains(*layer)) {
                    Some(layer) => (
                        RolloutState::Behind,
                        Some(format!("changes to {layer} have yet to reach the node that you asked")),
                    ),
                    None => (RolloutState::Current, None),
                }
            }
            _ => (RolloutState::Behind, message),
        };
        // Of a node's several syncs, the worst counts.
        let prefix = asked.is_none().then(|| receipt.prefix.clone());
        let id = (prefix.clone(), member.system_id);
        if nodes.get(&id).is_none_or(|other| other.state < state) {
            let (name, system_id) = (member.name.clone(), member.system_id);
            nodes.insert(id, RolloutNode { prefix, name, system_id, state, message });
        }
    }
    Ok(Rollout { nodes: nodes.into_values().collect() })
}

/// `None` for a receipt that no sound node would send.
fn layers_of(receipt: &SyncReceipt) -> Option<Layers> {
    let overrides = Some(&receipt.overrides).filter(|it| it.len() <= Layers::MAX_OVERRIDES)?;
    let overrides = overrides.iter().map(|it| it.parse::<Name>().ok()).collect::<Option<_>>()?;
    Some(Layers { prefix: receipt.prefix.parse().ok()?, overrides })
}

/// The digests that current nodes report. Each is worked out once, however many nodes share it.
struct Expected<'a> {
    table: &'a TableView,
    contents: HashMap<&'a str, Digest>,
    sets: BTreeMap<&'a Layers, Digest>,
}

impl<'a> Expected<'a> {
    fn digest(&mut self, layers: &'a Layers) -> Digest {
        let Expected { table, contents, sets } = self;
        *sets.entry(layers).or_insert_with(|| {
            let entries = layers.iter().flat_map(|layer| table.entries(Some(layer), None));
            let files = BTreeSet::from_iter(entries.filter_map(|entry| layers.file_of(entry.name())));
            let files = Vec::from_iter(files.into_iter().filter_map(|file| {
                let entry = layers.names_of(file).find_map(|name| table.latest(&name))?;
                Some((
                    file,
                    *contents.entry(entry.name()).or_insert_with(|| Digest::of_content(entry.value())),
                ))
            }));
            Digest::of_files(files.iter().map(|(file, content)| (*file, content)))
        })
    }
}
