//! `explain` and `target`: the daemon's decisions in plain words.

use anyhow::{Result, ensure};
use rift_kv_client::messages::{Candidate, Explanation};
use rift_kv_client::{Client, Direction, Key, KeyTarget, SystemId};
use serde::Deserialize;
use serde_json::json;

use crate::names::Names;
use crate::output::{self, Output};
use crate::own::Published;
use crate::{reach, text};

#[derive(Deserialize)]
struct FullExplanation {
    #[serde(flatten)]
    held: Explanation,
    #[serde(default)]
    refused: Vec<RefusedCopy>,
    #[serde(default)]
    published: Vec<Published>,
}

/// A newer TIE that would have set or deleted the key, had the node not refused it.
#[derive(Deserialize)]
struct RefusedCopy {
    direction: Direction,
    origin: SystemId,
    message: String,
}

pub fn key(client: &mut Client, key: &str, out: &mut Output) -> Result<()> {
    let reply = client.call("explain", json!({ "key": key }))?;
    let mut full = FullExplanation::deserialize(&reply)?;
    let rivals = reach::rivals(client, &full.held.candidates)?;
    if out.wants_json {
        out.json(&reply)?;
    } else {
        let (names, explanation) = (Names::fetch(client)?, &mut full.held);
        explanation.candidates.sort_by_key(|copy| (copy.direction, !copy.selected));
        for (index, copies) in explanation.candidates.chunk_by(|a, b| a.direction == b.direction).enumerate()
        {
            if index > 0 {
                out.line("")?;
            }
            story(explanation.key, copies, &names).iter().try_for_each(|line| out.line(line))?;
        }
        for own in &full.published {
            out.line("")?;
            out.line(own.describe())?;
        }
        for copy in &full.refused {
            if !full.held.candidates.is_empty() {
                out.line("")?;
            }
            let origin = names.node(copy.origin);
            out.line(format_args!(
                "A newer {} copy from {origin} was refused: {}.",
                copy.direction, copy.message
            ))?;
        }
    }
    let explanation = full.held;
    out.flush()?;
    rivals.iter().for_each(output::remark);
    ensure!(
        !explanation.candidates.is_empty() || full.refused.is_empty(),
        "this node holds no copy of {}, having refused those that came; `rift-kvctl health` gives the cure",
        explanation.key
    );
    ensure!(
        !explanation.candidates.is_empty(),
        "this node holds no copy of {}: a north key reaches only the nodes above its publisher, and a south \
         key only those on the way down to its target",
        explanation.key
    );
    Ok(())
}

/// The lines that explain the copies of one direction. The selected copies must come first.
fn story(key: Key, copies: &[Candidate], names: &Names) -> Vec<String> {
    let first = &copies[0];
    let outcome = match first.direction {
        Direction::North => format!("{} shown", copies.iter().filter(|copy| copy.selected).count()),
        Direction::South if first.selected => format!("the one from {} wins", label(first, names)),
        Direction::South => "none counts, so this node has no value".into(),
    };
    let held = text::count(copies.len(), "copy", "copies");
    let mut lines = vec![format!("{}, {}: {held}; {outcome}.", names.key(key), first.direction)];
    for copy in copies {
        let level = text::or_empty(copy.level.map(|level| format!(", level {level}")));
        lines.push(String::new());
        lines.push(format!("  From {}{level}: {}", label(copy, names), text::value(key, &copy.value)));
        lines.push(format!("    {}.", verdict(copy, first, names)));
        if let Some(whom) = text::audience(copy.mask) {
            let transit =
                if copy.transit { ", which leaves this node out: it is only in transit" } else { "" };
            lines.push(format!("    Aimed at {whom}{transit}."));
        }
        if !copy.sent_to.is_empty() {
            let neighbors: Vec<_> = copy.sent_to.iter().map(|&node| names.node(node)).collect();
            lines.push(format!("    Sent on to {}.", neighbors.join(", ")));
        } else if copy.selected {
            lines.push("    Not sent on.".into());
        }
    }
    lines
}

fn label(copy: &Candidate, names: &Names) -> String {
    copy.name.clone().filter(|_| !names.knows(copy.origin)).unwrap_or_else(|| names.node(copy.origin))
}

fn verdict(copy: &Candidate, winner: &Candidate, names: &Names) -> String {
    let outcome = match (copy.direction, copy.selected) {
        (Direction::North, true) => "Shown",
        (Direction::North, false) => "Hidden",
        (Direction::South, true) => "Wins",
        (Direction::South, false) => "Loses",
    };
    let why = match copy.reason.as_str() {
        "published-here" => "this node published it",
        "reachable" => "its publisher is reachable from here",
        "only-candidate" => "no other copy competes",
        "highest-level" => "it comes from the highest level",
        "highest-system-id" => "of the copies from the highest level, it has the highest System ID",
        "unreachable" => "no path of working links leads from here down to its publisher",
        "no-adjacency" => "this node and the sender do not both list each other as neighbours",
        "untargeted" => "its target matches neither this node nor any node beneath",
        "lower-level" => &format!("{} is at a higher level", label(winner, names)),
        "lower-system-id" => &format!(
            "same level as {}, but a lower System ID ({} < {})",
            label(winner, names),
            copy.origin,
            winner.origin
        ),
        "moved" => "its publisher has since moved the key to another TIE",
        other => other,
    };
    format!("{outcome}: {why}")
}

pub fn target(client: &mut Client, nodes: &[String], out: &mut Output) -> Result<()> {
    let mut reach = client.target(nodes)?;
    if out.wants_json {
        return out.json(&reach);
    }
    reach.matches.sort_by_key(|node| node.bystander);
    let bystanders = reach.matches.iter().filter(|node| node.bystander).count();
    out.line(format_args!(
        "Mask {} reaches {}, with {}.",
        reach.mask,
        text::count(reach.matches.len(), "known node", "known nodes"),
        text::count(bystanders, "bystander", "bystanders"),
    ))?;
    if reach.mask == KeyTarget::ALL {
        out.line("So many nodes set every bit, so the key would go to all.")?;
    }
    let rows = reach.matches.iter().map(|node| {
        let why = if node.bystander { "bystander: its bits are all in the mask" } else { "asked for" };
        [text::or_empty(node.name.as_ref()), node.system_id.to_string(), why.into()]
    });
    out.table(["NODE", "SYSTEM ID", "MATCH"], rows)
}
