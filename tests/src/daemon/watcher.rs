//! A watch that keeps every event.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use rift_kv_client::{Client, Deletion, Error, Event, Filter, Key};

use crate::wait::{wait_for, wait_until};

/// How soon the recording thread notices that its watcher was dropped.
const IDLE_CHECK: Duration = Duration::from_millis(100);

/// Records a watch on a thread of its own, until it is dropped or the daemon goes away.
#[derive(Debug)]
pub struct Watcher {
    events: Arc<Mutex<Vec<Event>>>,
}

impl Watcher {
    pub(super) fn start(mut client: Client, filter: &Filter) -> Watcher {
        client.watch(filter).expect("watch failed");
        client.set_timeout(Some(IDLE_CHECK)).expect("cannot set a timeout");
        let watcher = Watcher { events: Arc::default() };
        let events = Arc::downgrade(&watcher.events);
        thread::spawn(move || record(client, &events));
        wait_until("the snapshot of a watch", || watcher.lock().contains(&Event::Synced));
        watcher
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Event>> {
        self.events.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Every event so far, the snapshot included.
    pub fn events(&self) -> Vec<Event> {
        self.lock().clone()
    }

    /// The events after the first snapshot.
    pub fn changes(&self) -> Vec<Event> {
        self.lock().iter().skip_while(|event| **event != Event::Synced).skip(1).cloned().collect()
    }

    /// Waits until a put of this value has been recorded, now or earlier.
    #[track_caller]
    pub fn wait_for_put(&self, key: &str, value: impl AsRef<[u8]>) {
        let key: Key = key.parse().expect("not a key");
        let is_it =
            |event: &Event| matches!(event, Event::Put(put) if put.key == key && put.value == value.as_ref());
        wait_until(&format!("a put of {key}"), || self.lock().iter().any(is_it));
    }

    /// Waits until a delete of this key has been recorded, and returns the first.
    #[track_caller]
    pub fn wait_for_delete(&self, key: &str) -> Deletion {
        let key: Key = key.parse().expect("not a key");
        wait_for(&format!("a delete of {key}"), || {
            self.lock().iter().find_map(|event| match event {
                Event::Delete(deletion) if deletion.key == key => Some(deletion.clone()),
                _ => None,
            })
        })
    }
}

fn record(mut client: Client, events: &Weak<Mutex<Vec<Event>>>) {
    while let Some(events) = events.upgrade() {
        match client.next_events() {
            Ok(next) => events.lock().unwrap_or_else(PoisonError::into_inner).extend(next.events),
            Err(Error::TimedOut) => {}
            Err(error) if error.is_disconnected() => return,
            Err(error) => panic!("a watch failed: {error:?}"),
        }
    }
}
