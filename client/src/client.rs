//! One method for each method of the API.

use std::fmt::Display;
use std::path::Path;
use std::time::Duration;

use rift_proto::Direction;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::Result;
use crate::event::{Events, WatchId};
use crate::messages::{
    Entries, Entry, Explanation, Health, LsdbPage, Neighbor, Status, TargetReach, TieHeader, TopologyPage,
    base64,
};
use crate::options::{Filter, PutOptions};

/// A blocking connection to the daemon.
///
/// Keys, prefixes and nodes are anything that displays as one: a [`Key`](crate::Key), a
/// [`SystemId`](crate::SystemId), their text, or a name that the daemon knows.
#[derive(Debug)]
pub struct Client {
    connection: Connection,
}

impl Client {
    /// Connects to the daemon's socket, usually [`DEFAULT_SOCKET`](crate::DEFAULT_SOCKET).
    pub fn connect(socket: impl AsRef<Path>) -> Result<Client> {
        Ok(Client { connection: Connection::open(socket.as_ref())? })
    }

    /// Fails any read with [`TimedOut`](crate::Error::TimedOut) once the daemon has been silent for this
    /// long. By default there is no limit.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<()> {
        self.connection.set_timeout(timeout)
    }

    /// For a connection with no watch and no call under way.
    pub(crate) fn is_closed(&self) -> bool {
        self.connection.is_closed()
    }

    /// Calls any method by name.
    pub fn call(&mut self, method: &str, params: impl Serialize) -> Result<Value> {
        self.connection.call(method, params)
    }

    /// Publishes a key, and returns the node's revision.
    pub fn put(&mut self, key: impl Display, value: impl AsRef<[u8]>, options: &PutOptions) -> Result<u64> {
        let params = Merged(KeyValue { key, value }, options);
        self.connection.call("put", params).map(|reply: Revision| reply.revision)
    }

    /// Publishes all of these keys or none, and returns the node's revision. By default the daemon takes
    /// 100,000 entries and 16 MiB of JSON in one call.
    pub fn put_many<K: Display, V: AsRef<[u8]>>(
        &mut self,
        entries: impl IntoIterator<Item = (K, V)>,
        options: &PutOptions,
    ) -> Result<u64> {
        #[derive(Serialize)]
        struct Batch<T> {
            entries: Vec<T>,
        }
        let entries = entries.into_iter().map(|(key, value)| KeyValue { key, value }).collect();
        let params = Merged(Batch { entries }, options);
        self.connection.call("put_many", params).map(|reply: Revision| reply.revision)
    }

    /// Withdraws a key, and returns whether this node had published it.
    pub fn delete(&mut self, key: impl Display, direction: Direction) -> Result<bool> {
        let params = json!({ "key": key.to_string(), "direction": direction });
        self.connection.call("delete", params).map(|reply: Deleted| reply.deleted > 0)
    }

    /// Withdraws this node's keys under a prefix, and returns how many there were.
    pub fn delete_prefix(&mut self, prefix: impl Display, direction: Direction) -> Result<usize> {
        let params = json!({ "prefix": prefix.to_string(), "direction": direction });
        self.connection.call("delete", params).map(|reply: Deleted| reply.deleted)
    }

    /// The entries of one key, which takes the place of the filter's prefix. There may be none.
    pub fn get(&mut self, key: impl Display, filter: &Filter) -> Result<Entries> {
        let mut filter = filter.clone();
        filter.prefix = None;
        self.connection.call("get", Merged(json!({ "key": key.to_string() }), filter))
    }

    /// Every matching entry, in key order. Its pages may be of different revisions; a watch has no gaps.
    pub fn list(&mut self, filter: &Filter) -> Result<Vec<Entry>> {
        let mut all = self.list_page(filter, None)?;
        while let Some(after) = all.next {
            let page = self.list_page(filter, Some(&after))?;
            all.entries.extend(page.entries);
            all.next = page.next;
        }
        Ok(all.entries)
    }

    /// One page of [`list`](Self::list). `after` is the `next` of the page before.
    pub fn list_page(&mut self, filter: &Filter, after: Option<&str>) -> Result<Entries> {
        self.connection.call("list", Merged(filter, Page { after }))
    }

    /// Starts a watch. [`next_events`](Self::next_events) then gives its snapshot and the changes.
    pub fn watch(&mut self, filter: &Filter) -> Result<WatchId> {
        #[derive(Deserialize)]
        struct Reply {
            watch: WatchId,
        }
        self.connection.call("watch", filter).map(|reply: Reply| reply.watch)
    }

    /// Ends a watch, and drops those of its events that were not yet taken.
    pub fn unwatch(&mut self, watch: WatchId) -> Result<()> {
        self.connection.call::<IgnoredAny>("unwatch", json!({ "watch": watch }))?;
        self.connection.discard_events(watch);
        Ok(())
    }

    /// Waits for the next notification of any watch. Those that arrive during other calls are kept for it.
    pub fn next_events(&mut self) -> Result<Events> {
        self.connection.next_events()
    }

    /// Every copy of a key that the node holds, and why each is selected or not.
    pub fn explain(&mut self, key: impl Display) -> Result<Explanation> {
        self.connection.call("explain", json!({ "key": key.to_string() }))
    }

    /// The Key Target for these nodes, and every known node that it reaches.
    pub fn target(&mut self, nodes: impl IntoIterator<Item = impl Display>) -> Result<TargetReach> {
        let nodes: Vec<String> = nodes.into_iter().map(|node| node.to_string()).collect();
        self.connection.call("target", json!({ "nodes": nodes }))
    }

    /// The node's identity, state and counters.
    pub fn status(&mut self) -> Result<Status> {
        self.connection.call("status", json!({}))
    }

    /// The status, with the node's problems.
    pub fn health(&mut self) -> Result<Health> {
        self.connection.call("status", json!({}))
    }

    /// One item for each link.
    pub fn neighbors(&mut self) -> Result<Vec<Neighbor>> {
        #[derive(Deserialize)]
        struct Reply {
            neighbors: Vec<Neighbor>,
        }
        self.connection.call("neighbors", json!({})).map(|reply: Reply| reply.neighbors)
    }

    /// The header of every TIE in the database.
    pub fn lsdb(&mut self) -> Result<Vec<TieHeader>> {
        let mut all: LsdbPage = self.connection.call("lsdb", Page { after: None })?;
        while let Some(after) = all.next {
            let page: LsdbPage = self.connection.call("lsdb", Page { after: Some(&after) })?;
            all.ties.extend(page.ties);
            all.next = page.next;
        }
        Ok(all.ties)
    }

    /// Every known node and link, joined into one page.
    pub fn topology(&mut self) -> Result<TopologyPage> {
        let mut all: TopologyPage = self.connection.call("topology", Page { after: None })?;
        while let Some(after) = all.next {
            let page: TopologyPage = self.connection.call("topology", Page { after: Some(&after) })?;
            all.nodes.extend(page.nodes);
            all.links.extend(page.links);
            all.next = page.next;
        }
        Ok(all)
    }
}

/// The fields of two objects as one.
struct Merged<A, B>(A, B);

impl<A: Serialize, B: Serialize> Serialize for Merged<A, B> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<A, B> {
            #[serde(flatten)]
            first: A,
            #[serde(flatten)]
            second: B,
        }
        Fields { first: &self.0, second: &self.1 }.serialize(serializer)
    }
}

#[derive(Serialize)]
#[serde(bound = "K: Display, V: AsRef<[u8]>")]
struct KeyValue<K, V> {
    #[serde(serialize_with = "as_text")]
    key: K,
    #[serde(serialize_with = "as_base64")]
    value: V,
}

fn as_text<S: Serializer>(key: &impl Display, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.collect_str(key)
}

fn as_base64<S: Serializer>(value: &impl AsRef<[u8]>, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    base64::serialize(value.as_ref(), serializer)
}

#[derive(Serialize)]
struct Page<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    after: Option<&'a str>,
}

#[derive(Deserialize)]
struct Revision {
    revision: u64,
}

#[derive(Deserialize)]
struct Deleted {
    deleted: usize,
}
