//! The Rust client's session keys.

use std::time::Duration;

use rift_kv_client::{Direction, KeyTarget, PutOptions, Session, SystemId};
use rift_kv_tests::daemon::{Config, Fabric, wait_for, wait_until};

use crate::ctl::lone_node;

#[test]
fn keys_return_with_the_daemon_and_end_with_the_session() {
    let mut node = lone_node();
    let (session, north) = (Session::open(node.socket()).unwrap(), PutOptions::north());
    for key in ["200/1", "200/2", "vtep"] {
        session.put(key, "before", &north).unwrap();
    }
    assert_eq!(session.put("200/1", [0; 2000], &north).unwrap_err().reason(), Some("value-too-large"));
    assert!(session.delete("1/1/1", Direction::North).unwrap());
    node.kill();
    wait_until("the loss to be noticed", || !session.is_published());
    session.put("200/3", "meanwhile", &north).unwrap();
    assert!(session.delete("0xc8000002", Direction::North).unwrap());
    node.start();
    wait_until("the keys", || session.is_published());
    assert_eq!(node.values("200"), ["before", "meanwhile"]);
    assert_eq!(node.values("vtep"), [""; 0]);
    drop(session);
    node.wait_for_values("200", &[]);
}

#[test]
fn an_expired_key_stays_gone_and_a_refused_one_holds_up_no_other() {
    let mut node = lone_node();
    let session = Session::open(node.socket()).unwrap();
    session.put("200/1", "brief", &PutOptions::north().ttl(Duration::from_secs(1))).unwrap();
    node.wait_for_values("200", &[]);
    node.stop();
    session.put("200/2", [0; 2000], &PutOptions::north()).unwrap();
    session.put("200/3", "fits", &PutOptions::north()).unwrap();
    node.start();
    let (key, refusal) = wait_for("a refusal", || session.refusals().pop());
    assert_eq!((key.as_str(), refusal.reason()), ("200/2", Some("value-too-large")));
    assert_eq!(node.values("200"), ["fits"]);
    assert!(!session.is_published());
}

#[test]
fn a_target_given_by_name_is_kept_though_the_new_daemon_knows_no_such_node() {
    let [mut leaf, mut tof] =
        Fabric::new([Config::leaf("leaf", 1), Config::tof("tof", 2)]).link("leaf", "tof").start();
    let session = Session::open(tof.socket()).unwrap();
    wait_until("the leaf's name", || {
        session.put("200/1", "x", &PutOptions::south().to_nodes(["leaf"])).is_ok()
    });
    leaf.kill();
    tof.restart();
    assert_eq!(wait_for("the key", || tof.list("200").pop()).mask, KeyTarget::of(SystemId(1)));
}
