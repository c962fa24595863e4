//! Gathers the problems that the node's parts have found.

use std::time::Duration;

use super::Node;
use crate::problem::{Problem, ProblemKind};
use crate::time::Time;

/// A fabric that starts all at once finds its levels within a few LIEs.
const LEVEL_PATIENCE: Duration = Duration::from_secs(5);

impl Node {
    /// What is wrong now. It takes little time, however large the database is.
    pub fn problems(&self, now: Time) -> Vec<Problem> {
        let mut problems = Vec::new();
        problems.extend(self.missing_level(now));
        problems
    }

    fn missing_level(&self, now: Time) -> Option<Problem> {
        let is_overdue = self.level().is_none() && now - self.level_since >= LEVEL_PATIENCE;
        is_overdue.then(|| Problem {
            kind: ProblemKind::NoLevel,
            link: None,
            system_id: None,
            message: "no neighbour offers this node a level, so it forms no adjacency: set node.level = \
                      \"top-of-fabric\" on the nodes at the top, and check the links that lead to them"
                .into(),
        })
    }
}
