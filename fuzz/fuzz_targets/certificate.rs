//! Any bytes as a certificate, a credential and a grant, and any change to a real certificate or credential.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use rift_proto::SystemId;
use rift_proto::trust::{Authority, Certificate, CertifiedRole, Claims, Credential, Grant, Grants, Trust};

static AUTHORITY: LazyLock<Authority> = LazyLock::new(|| Authority::from_seed([1; 32]));
static CREDENTIAL: LazyLock<Credential> =
    LazyLock::new(|| AUTHORITY.issue(claims("leaf", "table:host/leaf,200"), [2; 32]).expect("it is sound"));

fn claims(name: &str, grants: &str) -> Claims {
    let write = Grants(grants.split(',').filter_map(|it| it.parse::<Grant>().ok()).collect());
    Claims {
        name: name.into(),
        system_id: SystemId(1),
        role: CertifiedRole::Leaf,
        read: write.clone(),
        write,
    }
}

/// `original`, with `cut` bytes at `at` replaced by `new`.
fn splice(original: &[u8], at: u16, cut: u8, new: &[u8]) -> Vec<u8> {
    let (before, after) = original.split_at(usize::from(at) % (original.len() + 1));
    [before, new, after.get(cut.into()..).unwrap_or_default()].concat()
}

fuzz_target!(|input: (u16, u8, &[u8])| {
    let (at, cut, bytes) = input;
    let (trust, real) = (Trust::new(CREDENTIAL.clone()), CREDENTIAL.certificate());
    for candidate in [bytes, &splice(real.bytes(), at, cut, bytes)] {
        assert_eq!(trust.check(candidate).is_ok(), candidate == real.bytes());
        _ = Certificate::parse(candidate).map(|it| it.to_openssh());
    }

    let edited = splice(CREDENTIAL.to_text().as_bytes(), at, cut, bytes);
    if let Ok(credential) = Credential::parse(&String::from_utf8_lossy(&edited)) {
        assert_eq!(credential.certificate(), real);
    }

    // Whatever can be issued is read back as it was meant.
    let text = String::from_utf8_lossy(bytes);
    let (name, grants) = text.split_once('=').unwrap_or(("leaf", &text));
    if let Ok(issued) = AUTHORITY.issue(claims(name, grants), [3; 32]) {
        assert_eq!(trust.check(issued.certificate().bytes()).unwrap().claims(), &claims(name, grants));
        assert_eq!(Credential::parse(&issued.to_text()), Ok(issued));
    }
});
