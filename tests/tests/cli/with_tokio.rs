//! The Rust client for tokio. It shares its logic with the blocking one, so this is about cancellation.

use std::time::Duration;

use futures_util::StreamExt;
use nix::sys::signal::Signal;
use rift_kv_client::tokio::{Client, Mirror, Session};
use rift_kv_client::{Change, Direction, Filter, PutOptions};
use rift_kv_tests::daemon::DEADLINE;
use tokio::time::{sleep, timeout};

use crate::ctl::lone_node;

const GLANCE: Duration = Duration::from_millis(50);

#[tokio::test]
async fn a_call_cancelled_in_the_middle_of_its_request_spoils_no_other() {
    let mut node = lone_node();
    let mut client = Client::connect(node.socket()).await.unwrap();
    node.signal(Signal::SIGSTOP);
    let entries = (1..=2000).map(|id| (format!("200/{id}"), [0; 1000]));
    timeout(GLANCE, client.put_many(entries, &PutOptions::north())).await.unwrap_err();
    node.signal(Signal::SIGCONT);
    assert_eq!(client.status().await.unwrap().published_keys, 2000);
}

#[tokio::test]
async fn a_mirror_and_a_session_outlast_a_restart_and_a_cancelled_wait() {
    let mut node = lone_node();
    let mut mirror = Mirror::open(node.socket(), Filter::prefix("200")).await.unwrap();
    timeout(GLANCE, mirror.wait(None)).await.unwrap_err();
    assert!(mirror.is_current());
    let mut changes = mirror.into_stream();
    let mut next = async || match timeout(DEADLINE, changes.next()).await.unwrap().unwrap().unwrap() {
        Change::Put(entry) => format!("put {}", entry.key),
        Change::Delete(entry) => format!("delete {}", entry.key),
    };
    // Spawning shows that the futures may move between threads.
    let socket = node.socket();
    let opening = tokio::spawn(async move {
        let session = Session::open(socket).await.unwrap();
        session.put("200/1", "a", &PutOptions::north()).await.map(|()| session)
    });
    let session = opening.await.unwrap().unwrap();
    assert_eq!(next().await, "put 200/1");
    node.kill();
    node.start();
    session.put("200/2", "b", &PutOptions::north()).await.unwrap();
    assert_eq!(next().await, "put 200/2");
    assert_eq!(node.values("200"), ["a", "b"]);
    drop(session);
    let mut gone = [next().await, next().await];
    gone.sort();
    assert_eq!(gone, ["delete 200/1", "delete 200/2"]);
}

#[tokio::test]
async fn after_a_cancelled_delete_the_daemon_agrees_with_the_session() {
    let mut node = lone_node();
    let session = Session::open(node.socket()).await.unwrap();
    session.put("200/1", "a", &PutOptions::north()).await.unwrap();
    node.signal(Signal::SIGSTOP);
    timeout(GLANCE, session.delete("200/1", Direction::North)).await.unwrap_err();
    node.signal(Signal::SIGCONT);
    let published = async {
        while !session.is_published().await {
            sleep(GLANCE).await;
        }
    };
    timeout(DEADLINE, published).await.unwrap();
    assert_eq!(node.values("200"), ["a"]);
}
