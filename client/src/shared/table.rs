//! The client's methods for the fabric table.

use std::fmt::Display;

use serde::Deserialize;
use serde_json::json;

use super::client::Client;
use super::flavored;
use crate::error::Result;
use crate::event::WatchId;
use crate::messages::Rollout;
use crate::params::{Batch, Deleted, Merged, NamedValue, Page, Version, Watching};
use crate::table::{
    Publisher, TableEntries, TableEntry, TableExplanation, TableFilter, TableOptions, TableVersion,
};

#[flavored]
impl Client {
    /// Publishes an entry to every node, and returns its version.
    pub async fn table_put(
        &mut self,
        name: impl Display,
        value: impl AsRef<[u8]>,
        options: &TableOptions,
    ) -> Result<u64> {
        let params = Merged(NamedValue::new(name, value), options);
        self.connection.call("table.put", params).await.map(|reply: Version| reply.version)
    }

    /// As [`table_put`](Self::table_put), but refused with `conflict` unless the latest version that this node
    /// shows is `if_version`. 0 stands for no entry. It is no lock: two nodes can both pass it.
    pub async fn table_put_if(
        &mut self,
        name: impl Display,
        value: impl AsRef<[u8]>,
        if_version: u64,
        options: &TableOptions,
    ) -> Result<u64> {
        let params =
            Merged(NamedValue { if_version: Some(if_version), ..NamedValue::new(name, value) }, options);
        self.connection.call("table.put", params).await.map(|reply: Version| reply.version)
    }

    /// Publishes all of these entries or none, and returns their versions.
    pub async fn table_put_many<N: Display, V: AsRef<[u8]>>(
        &mut self,
        entries: impl IntoIterator<Item = (N, V)>,
        options: &TableOptions,
    ) -> Result<Vec<u64>> {
        let entries = entries.into_iter().map(|(name, value)| NamedValue::new(name, value)).collect();
        self.table_put_batch(entries, options).await
    }

    /// As [`table_put_many`](Self::table_put_many), with the guard of [`table_put_if`](Self::table_put_if) on
    /// each entry that has a version.
    pub async fn table_put_many_if<N: Display, V: AsRef<[u8]>>(
        &mut self,
        entries: impl IntoIterator<Item = (N, V, Option<u64>)>,
        options: &TableOptions,
    ) -> Result<Vec<u64>> {
        let guarded = |(name, value, if_version)| NamedValue { if_version, ..NamedValue::new(name, value) };
        let entries = entries.into_iter().map(guarded).collect();
        self.table_put_batch(entries, options).await
    }

    /// As [`table_put_many`](Self::table_put_many), but an entry that has a version keeps it. That is refused
    /// as `invalid-value` if this node has since published something else under the name.
    pub async fn table_restore<N: Display, V: AsRef<[u8]>>(
        &mut self,
        entries: impl IntoIterator<Item = (N, V, Option<u64>)>,
        options: &TableOptions,
    ) -> Result<Vec<u64>> {
        let restored = |(name, value, version)| NamedValue { version, ..NamedValue::new(name, value) };
        let entries = entries.into_iter().map(restored).collect();
        self.table_put_batch(entries, options).await
    }

    async fn table_put_batch<N: Display, V: AsRef<[u8]>>(
        &mut self,
        entries: Vec<NamedValue<N, V>>,
        options: &TableOptions,
    ) -> Result<Vec<u64>> {
        #[derive(Deserialize)]
        struct Reply {
            versions: Vec<u64>,
        }
        let params = Merged(Batch { entries }, options);
        self.connection.call("table.put_many", params).await.map(|reply: Reply| reply.versions)
    }

    /// Deletes this node's entry of a name, or the fabric's, and returns whether there was one.
    pub async fn table_delete(&mut self, name: impl Display) -> Result<bool> {
        let params = json!({ "name": name.to_string() });
        self.connection.call("table.delete", params).await.map(|reply: Deleted| reply.deleted > 0)
    }

    /// As [`table_delete`](Self::table_delete), with the guard of [`table_put_if`](Self::table_put_if).
    pub async fn table_delete_if(&mut self, name: impl Display, if_version: u64) -> Result<bool> {
        let params = json!({ "name": name.to_string(), "if_version": if_version });
        self.connection.call("table.delete", params).await.map(|reply: Deleted| reply.deleted > 0)
    }

    /// Deletes this node's entries under a prefix, and the fabric's, and returns how many there were.
    pub async fn table_delete_prefix(&mut self, prefix: impl Display) -> Result<usize> {
        let params = json!({ "prefix": prefix.to_string() });
        self.connection.call("table.delete", params).await.map(|reply: Deleted| reply.deleted)
    }

    /// The last versions that this node has seen of a name that belongs to the fabric, the latest first.
    pub async fn table_history(&mut self, name: impl Display) -> Result<Vec<TableVersion>> {
        #[derive(Deserialize)]
        struct Reply {
            versions: Vec<TableVersion>,
        }
        let params = json!({ "name": name.to_string() });
        self.connection.call("table.history", params).await.map(|reply: Reply| reply.versions)
    }

    /// Puts the value of version `to` again, and returns its new version. Without `to`, that is the last value
    /// before the present version, which also undoes a delete. `if_version` is as for
    /// [`table_put_if`](Self::table_put_if).
    pub async fn table_rollback(
        &mut self,
        name: impl Display,
        to: Option<u64>,
        if_version: Option<u64>,
    ) -> Result<u64> {
        let params = json!({ "name": name.to_string(), "to": to, "if_version": if_version });
        self.connection.call("table.rollback", params).await.map(|reply: Version| reply.version)
    }

    /// Every node's entry of one name, the latest first. There may be none.
    pub async fn table_get(&mut self, name: impl Display) -> Result<TableEntries> {
        self.connection.call("table.get", json!({ "name": name.to_string() })).await
    }

    /// As [`table_get`](Self::table_get), for one System ID or node name.
    pub async fn table_get_from(&mut self, name: impl Display, origin: impl Display) -> Result<TableEntries> {
        let params = json!({ "name": name.to_string(), "origin": origin.to_string() });
        self.connection.call("table.get", params).await
    }

    /// Every matching entry, in name order. It is fetched in pages, between which entries may change. Use a
    /// watch if that matters. A node that holds only a part of the prefix gives that part:
    /// [`table_list_page`](Self::table_list_page) tells whether it does.
    pub async fn table_list(&mut self, filter: &TableFilter) -> Result<Vec<TableEntry>> {
        let mut all = self.table_list_page(filter, None).await?;
        while let Some(after) = all.next {
            let page = self.table_list_page(filter, Some(&after)).await?;
            all.entries.extend(page.entries);
            all.next = page.next;
        }
        Ok(all.entries)
    }

    /// One page of [`table_list`](Self::table_list). `after` is the `next` of the page before.
    pub async fn table_list_page(
        &mut self,
        filter: &TableFilter,
        after: Option<&str>,
    ) -> Result<TableEntries> {
        self.connection.call("table.list", Merged(filter, Page { after })).await
    }

    /// Starts a watch of the table. It is read and ended like a watch of keys. The node holds the prefix for as
    /// long as the watch lasts.
    pub async fn table_watch(&mut self, filter: &TableFilter) -> Result<WatchId> {
        self.connection.call("table.watch", filter).await.map(|reply: Watching| reply.watch)
    }

    /// What the node holds of a name, shown or not.
    pub async fn table_explain(&mut self, name: impl Display) -> Result<TableExplanation> {
        self.connection.call("table.explain", json!({ "name": name.to_string() })).await
    }

    /// The nodes that sync a prefix, and whether each has applied what this node's table has.
    pub async fn table_rollout(&mut self, prefix: impl Display) -> Result<Rollout> {
        self.connection.call("table.rollout", json!({ "prefix": prefix.to_string() })).await
    }

    /// The nodes that have entries in the table, with their names.
    pub async fn table_publishers(&mut self) -> Result<Vec<Publisher>> {
        #[derive(Deserialize)]
        struct Reply {
            publishers: Vec<Publisher>,
        }
        self.connection.call("table.publishers", json!({})).await.map(|reply: Reply| reply.publishers)
    }
}
