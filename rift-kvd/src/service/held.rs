//! Makes a read wait for what the node is still fetching, and refuses one of what it does not hold.

use std::time::Duration;

use rift_proto::{Members, Name};
use tokio::time::timeout;

use super::call::{Reason, Refusal};
use super::client::Outlet;
use super::lane::Lane;
use crate::engine::{Handle, Holding, Views};

/// How long a read waits for the neighbours. It is longer than a start waits for them, and shorter than the list of
/// members is kept for.
const PATIENCE: Duration = Duration::from_secs(9);

/// The views, once the stored entries are loaded and every watch so far has had its effect on what is held.
pub async fn current_views(lane: &Lane<impl Outlet>) -> Views {
    let serial = lane.handle().demand.serial();
    views_when(lane.handle(), || lane.latest_views(), |holding| holding.is_loaded && holding.serial >= serial)
        .await
}

pub async fn check_name(lane: &Lane<impl Outlet>, name: &Name) -> Result<(), Refusal> {
    if current_views(lane).await.holding.held.cover(Some(name)) { Ok(()) } else { Err(not_held(Some(name))) }
}

/// Views that have every entry of a name.
pub async fn views_of_name(lane: &Lane<impl Outlet>, name: &Name) -> Result<Views, Refusal> {
    let views = views_under(lane, Some(name)).await?;
    if views.holding.held.cover(Some(name)) { Ok(views) } else { Err(not_held(Some(name))) }
}

/// Views that have all that the node holds of a prefix, which must be something.
pub async fn views_under(lane: &Lane<impl Outlet>, prefix: Option<&Name>) -> Result<Views, Refusal> {
    let has_all =
        |holding: &Holding| holding.held.under(prefix).into_iter().all(|part| holding.arrived.cover(part));
    let mut views = current_views(lane).await;
    if !has_all(&views.holding) {
        views = timeout(PATIENCE, views_when(lane.handle(), || lane.latest_views(), has_all))
            .await
            .map_err(|_| late("those entries"))?;
    }
    if views.holding.held.under(prefix).is_empty() { Err(not_held(prefix)) } else { Ok(views) }
}

pub async fn members(engine: &Handle) -> Result<Members, Refusal> {
    let serial = engine.demand.claim_members(engine.now());
    let fetched = views_when(
        engine,
        || engine.feed.end().views().clone(),
        |holding| holding.has_members && holding.serial >= serial,
    );
    timeout(PATIENCE, fetched).await.map_err(|_| late("the list of members"))?;
    Ok(engine.ask(|report| report.node().table().members()).await)
}

pub async fn views_when(
    engine: &Handle,
    latest: impl Fn() -> Views,
    is_ready: impl Fn(&Holding) -> bool,
) -> Views {
    loop {
        let changed = engine.holding_changed.notified();
        if let Some(views) = Some(latest()).filter(|views| is_ready(&views.holding)) {
            return views;
        }
        changed.await;
    }
}

fn not_held(prefix: Option<&Name>) -> Refusal {
    let what = prefix.map_or("any of the table", Name::as_str);
    Reason::NotHeld.because(format_args!("this node does not hold {what}: add it to table.hold, or watch it"))
}

pub fn late(what: &str) -> Refusal {
    Reason::Unavailable
        .because(format_args!("this node is still fetching {what} from its neighbours: try again"))
}
