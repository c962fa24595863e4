//! Reliable delivery of TIEs on one link: in which order, how many at once, how fast, and whether it works.

mod backlog;
mod flight;
mod health;
mod loss_meter;
mod messages;
mod outbox;
mod pace;
mod throttle;
mod window;

use std::time::Duration;

pub(crate) use health::{Fault, Health, Query, Verdict};
pub(super) use outbox::Outbox;
pub(super) use pace::Pace;
pub(super) use window::MAX_SIZE as MAX_WINDOW;

/// How long an acknowledgement waits for others to share its TIRE. Sending it at once would also delay the
/// relaying of a single update.
pub(crate) const ACK_DELAY: Duration = Duration::from_millis(2);
/// The same towards a hub. It can then send an update to hundreds of servers before their answers interrupt it.
pub(crate) const HUB_ACK_DELAY: Duration = Duration::from_millis(18);
/// A TIRE leaves at once when this many headers are waiting.
pub(crate) const ACK_BATCH: usize = 16;
