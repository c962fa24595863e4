//! The engine as every thread sees it: what is [`Shared`], and two queues to the protocol thread.

use std::sync::Arc;

use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use super::publications::Submission;
use super::report::Report;
use super::shared::Shared;

pub(super) type Question = Box<dyn FnOnce(&Report) + Send>;

#[derive(derive_more::Deref)]
pub struct Handle {
    #[deref(forward)]
    pub(super) shared: Arc<Shared>,
    /// Each client has a limit on its unanswered changes.
    pub(super) submissions: UnboundedSender<Submission>,
    /// Each client asks one question at a time.
    pub(super) questions: UnboundedSender<Question>,
}

impl Handle {
    /// The changes of one session take effect in the order in which they are submitted.
    pub fn submit(&self, submission: Submission) {
        // This fails only while the daemon stops.
        _ = self.submissions.send(submission);
    }

    /// Has the protocol thread answer a question, which must take little time.
    pub async fn ask<T: Send + 'static>(&self, question: impl FnOnce(&Report) -> T + Send + 'static) -> T {
        let (reply, answer) = oneshot::channel();
        _ = self.questions.send(Box::new(|report| _ = reply.send(question(report))));
        match answer.await {
            Ok(answer) => answer,
            // The daemon is stopping, and the caller ends with it.
            Err(_) => std::future::pending().await,
        }
    }
}
