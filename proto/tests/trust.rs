//! Credentials and certificates, apart from any node.

use rift_proto::SystemId;
use rift_proto::trust::*;

fn claims(write: &[&str], read: &[&str]) -> Claims {
    let grants = |all: &[&str]| Grants(all.iter().map(|it| it.parse().unwrap()).collect());
    let role = CertifiedRole::Leaf;
    Claims { name: "leaf-1".into(), system_id: SystemId(7), role, write: grants(write), read: grants(read) }
}

fn credential(authority: u8) -> Credential {
    let claims = claims(&["table:host/leaf-1", "experimental/7"], &["table:mac/100", "table:host"]);
    Authority::from_seed([authority; 32]).issue(claims, [9; 32]).unwrap()
}

#[test]
fn a_credential_and_an_authority_survive_their_files_however_those_are_saved() {
    let (credential, authority) = (credential(1), Authority::from_seed([1; 32]));
    let text = credential.to_text();
    for saved in [text.clone(), text.replace('\n', "\r\n"), text.replace('\n', " \n  "), text.trim().into()] {
        assert_eq!(Credential::parse(&saved).as_ref(), Ok(&credential));
    }
    assert_eq!(Authority::parse(&authority.to_text()), Ok(authority));
    assert_eq!(Credential::parse(&text[..text.len() - 60]), Err(FileError::Lacks("private key")));
    assert_eq!(Credential::parse(&text.repeat(2)), Err(FileError::Repeats("certificate")));
}

#[test]
fn a_certificate_counts_only_unaltered_unrevoked_and_from_an_accepted_authority() {
    let (ours, theirs) = (credential(1), credential(2));
    let (mut trust, certificate) = (Trust::new(ours.clone()), ours.certificate());
    assert_eq!(trust.check(certificate.bytes()).as_ref(), Ok(certificate));
    for at in 0..certificate.bytes().len() {
        let mut bytes = certificate.bytes().to_vec();
        bytes[at] ^= 1;
        assert!(trust.check(&bytes).is_err(), "byte {at}");
    }
    let other = theirs.certificate().authority();
    assert_eq!(trust.check(theirs.certificate().bytes()), Err(Refusal::UnknownAuthority(other)));
    assert!(
        Trust::accepting(ours.clone(), vec![other], Uncertified::All)
            .check(theirs.certificate().bytes())
            .is_ok()
    );
    trust.set_revoked([certificate.public_key()].into());
    assert_eq!(trust.check(certificate.bytes()), Err(Refusal::Revoked("leaf-1".into())));
}

#[test]
fn a_signature_serves_one_purpose() {
    let credential = credential(1);
    let (certificate, signature) = (credential.certificate(), credential.sign(Purpose::Stream, b"x"));
    assert!(certificate.verify(Purpose::Stream, b"x", &signature));
    assert!(!certificate.verify(Purpose::Tie, b"x", &signature));
    assert!(!certificate.verify(Purpose::Stream, b"y", &signature));
    let trust = Trust::new(credential.clone());
    assert!(trust.verify_authority(
        Purpose::Decree,
        b"x",
        &Authority::from_seed([1; 32]).sign(Purpose::Decree, b"x")
    ));
    assert!(!trust.verify_authority(Purpose::Decree, b"x", &credential.sign(Purpose::Decree, b"x")));
}

#[test]
fn grants_cover_whole_segments_and_whole_topics() {
    let certificate = credential(1).certificate().clone();
    let names = ["host/leaf-1", "host/leaf-1/x", "host/leaf-10", "host"];
    assert_eq!(names.map(|it| certificate.may_write_name(it)), [true, true, false, false]);
    let topics = ["mac/100", "host", "host/a", "mac", "mac/1000", ""];
    assert_eq!(topics.map(|it| certificate.may_read_topic(it)), [true, true, true, false, false, false]);
    let keys = ["experimental/7/1", "experimental/8/1"];
    assert_eq!(keys.map(|it| certificate.may_write_key(it.parse().unwrap())), [true, false]);

    let issue = |claims| Authority::from_seed([1; 32]).issue(claims, [9; 32]).unwrap_err();
    assert!(
        matches!(issue(claims(&[], &["table:a/b/c"])), IssueError::CutsTopic { topic, .. } if topic == "a/b")
    );
    assert!(matches!(issue(claims(&["table:some/long/prefix"; 20], &[])), IssueError::TooLarge(_)));
}
