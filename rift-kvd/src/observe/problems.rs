//! Logs each problem when it begins, and again when it ends.

use std::collections::BTreeMap;
use std::time::Duration;

use rift_kv_client::messages::Problem;
use rift_proto::{ProblemKind, SystemId, Time};
use smart_default::SmartDefault;
use strum::VariantNames;
use tracing::field::display;
use tracing::{info, warn};

use super::log::Throttle;

pub const NO_INTERFACE: &str = "no-interface";
pub const BEYOND_ROUTER: &str = "beyond-router";
pub const HUB_UNRESOLVED: &str = "hub-unresolved";
pub const HUB_UNREACHABLE: &str = "hub-unreachable";
pub const HUB_FULL: &str = "hub-full";
pub const STORAGE: &str = "storage";
/// All kinds of problem. The metrics have a sample for each from the start, so that an alert can tell zero
/// from no data.
pub fn kinds() -> impl Iterator<Item = &'static str> {
    ProblemKind::VARIANTS.iter().copied().chain([
        NO_INTERFACE,
        BEYOND_ROUTER,
        HUB_UNRESOLVED,
        HUB_UNREACHABLE,
        HUB_FULL,
        STORAGE,
    ])
}

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// What identifies a problem: its kind, interface and System ID. Its message may change.
type Identity = (String, Option<String>, Option<SystemId>);

#[derive(SmartDefault)]
pub struct ProblemLog {
    /// The current problems, each with whether its beginning was logged.
    present: BTreeMap<Identity, bool>,
    #[default(Time::ZERO + CHECK_INTERVAL)]
    next_check: Time,
    throttle: Throttle,
}

impl ProblemLog {
    pub fn next_check(&self) -> Time {
        self.next_check
    }

    pub fn update(&mut self, problems: Vec<Problem>, now: Time) {
        self.next_check = now + CHECK_INTERVAL;
        let mut ended = std::mem::take(&mut self.present);
        for Problem { kind, message, interface, system_id, .. } in problems {
            let identity = (kind, interface, system_id);
            let (kind, interface, system_id) = (&identity.0, identity.1.as_deref(), identity.2.map(display));
            let is_logged =
                ended.remove(&identity).or(self.present.get(&identity).copied()).unwrap_or_else(|| {
                    // A neighbour could cause a new problem every second, so they are throttled.
                    let is_admitted = self.throttle.admit_burst(format_args!("problem {kind}"));
                    if is_admitted {
                        warn!(kind, interface, system_id, "problem: {message}");
                    }
                    is_admitted
                });
            self.present.insert(identity, is_logged);
        }
        for ((kind, interface, system_id), _) in ended.into_iter().filter(|&(_, is_logged)| is_logged) {
            info!(kind, interface, system_id = system_id.map(display), "problem ended");
        }
    }
}
