//! Keeps the links in step with the host's interfaces.

use std::time::Duration;

use anyhow::Result;
use tracing::{debug, warn};

use super::Engine;
use crate::links::Netlink;
use crate::observe::log::Throttle;
use crate::observe::turns::measured;

const RETRY_AFTER: Duration = Duration::from_secs(1);

impl Engine {
    /// Reads the interfaces and starts a task that follows them, unless none is configured: unicast links
    /// work even where netlink is forbidden. Returns whether it did.
    pub async fn follow_interfaces(&self) -> Result<bool> {
        if self.handle.config().interfaces.is_empty() {
            return Ok(false);
        }
        let netlink = self.read_interfaces().await?;
        tokio::task::spawn_local(measured(self.clone().follow(netlink)));
        Ok(true)
    }

    async fn follow(self, mut netlink: Netlink) {
        let throttle = Throttle::default();
        loop {
            while let Some((index, update)) = netlink.next().await {
                self.with_links(|links, node, now| links.update_interface(index, update, node, now));
                tokio::task::yield_now().await;
            }
            debug!("netlink lost a notification; reading all interfaces again");
            netlink = loop {
                match self.read_interfaces().await {
                    Ok(netlink) => break netlink,
                    Err(error) if throttle.admit(&error) => warn!("{error:#}"),
                    Err(_) => {}
                }
                tokio::time::sleep(RETRY_AFTER).await;
            };
        }
    }

    async fn read_interfaces(&self) -> Result<Netlink> {
        let (netlink, interfaces) = Netlink::open().await?;
        self.with_links(|links, node, now| links.replace_interfaces(interfaces, node, now));
        Ok(netlink)
    }
}
