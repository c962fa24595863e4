//! The engine's own tasks: one for the links, one for each queue of the handle, and one for the receipts.

use std::convert::Infallible;
use std::future::poll_fn;
use std::time::Duration;

use anyhow::{Context, Result};
use rift_proto::Time;
use tokio::sync::mpsc::UnboundedReceiver;

use super::handle::Question;
use super::{Engine, Report, Submission, time_of_day};
use crate::allocator;
use crate::observe::turns;
use crate::systemd::Watchdog;

/// However often clients report, the member record is flooded no more often than this.
const RECEIPT_SPACING: Duration = Duration::from_millis(100);

/// The far ends of the handle's queues.
pub struct Inboxes {
    pub(super) submissions: UnboundedReceiver<Submission>,
    pub(super) questions: UnboundedReceiver<Question>,
}

impl Engine {
    /// Runs a turn whenever datagrams arrive or a deadline is due.
    pub(super) async fn serve_links(self) -> Result<Infallible> {
        let mut watchdog = Watchdog::from_environment();
        loop {
            let is_busy = {
                let (parts, now) = (&mut *self.parts.borrow_mut(), self.handle.now());
                let has_more = parts.serve_links(now);
                if parts.problems.next_check() <= now {
                    let problems = Report(parts).problems();
                    let details = Report(parts).member_details(&problems);
                    parts.node.table_mut().set_member_details(details);
                    parts.node.table_mut().set_time_of_day(time_of_day(), now);
                    parts.memory.update(&mut parts.node, &mut parts.links);
                    parts.problems.update(problems, now);
                    self.handle.demand.expire_members(now);
                    allocator::hand_over_empty_pages();
                }
                watchdog.handle_timeout(now);
                let deadline = parts.deadline().min(watchdog.poll_timeout());
                let is_busy = has_more || deadline <= now;
                if !is_busy {
                    parts.alarm.rewind(deadline, now);
                }
                is_busy
            };
            if is_busy {
                give_way().await;
            } else {
                poll_fn(|context| {
                    let parts = &mut *self.parts.borrow_mut();
                    let (input, rung) =
                        (parts.links.receiver.poll_input(context), parts.alarm.poll_rung(context));
                    if input.is_ready() { input.map(Ok) } else { rung }
                })
                .await?;
            }
        }
    }

    /// Carries out the changes that are submitted, and those that time brings, one step in each turn.
    pub(super) async fn carry_out(
        self,
        mut submissions: UnboundedReceiver<Submission>,
    ) -> Result<Infallible> {
        let wake = self.parts.borrow().publications.wake.clone();
        loop {
            let pause = {
                let (parts, now) = (&mut *self.parts.borrow_mut(), self.handle.now());
                while let Ok(submission) = submissions.try_recv() {
                    parts.publications.accept(submission, now);
                }
                let is_loading = parts.publications.load(&mut parts.node, now, turns::budget())?;
                let next = parts.publications.advance(&mut parts.node, now, turns::budget());
                parts.turn();
                // Only now, so that a client's next read sees its change.
                parts.publications.send_outcomes(&mut parts.node, now);
                parts.alarm.ring_by(parts.publications.deadline(&parts.node), now);
                let next = if is_loading { now } else { next };
                (next != Time::NEVER).then(|| next - now)
            };
            if pause.is_some_and(|pause| pause.is_zero()) || !submissions.is_empty() {
                give_way().await;
                continue;
            }
            // The turn ends here, even if there is more to do at once.
            tokio::task::yield_now().await;
            tokio::select! {
                Some(submission) = submissions.recv() => self.parts.borrow_mut().publications.accept(submission, self.handle.now()),
                () = wake.notified() => {}
                () = tokio::time::sleep(pause.unwrap_or_default()), if pause.is_some() => {}
            }
        }
    }

    /// Puts new receipts into the node's member record.
    pub(super) async fn follow_receipts(self) -> Result<Infallible> {
        loop {
            self.handle.receipts.changed.notified().await;
            let details = self.ask(|report| report.member_details(&report.problems()));
            self.with_links(|_, node, _| node.table_mut().set_member_details(details));
            tokio::time::sleep(RECEIPT_SPACING).await;
        }
    }

    /// Answers questions, and runs a turn whenever the node is to hold something else.
    pub(super) async fn answer(self, mut questions: UnboundedReceiver<Question>) -> Result<Infallible> {
        loop {
            tokio::select! {
                question = questions.recv() => self.ask(question.context("the engine has lost its handle")?),
                () = self.handle.demand.changed.notified() => self.turn(),
            }
            tokio::task::yield_now().await;
        }
    }
}

/// Between the steps of a long job. Other processes get their turn too: the kernel would make a client or a
/// neighbour that shares the core wait for its next tick, up to 4 ms.
pub async fn give_way() {
    std::thread::yield_now();
    tokio::task::yield_now().await;
}
