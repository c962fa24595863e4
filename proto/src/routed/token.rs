//! Tokens, by which a neighbour shows that it receives at the address from which it sends. They work like the cookies
//! of DTLS (RFC 9147 5.1): the hub can check one without having kept it.

use std::time::Duration;

use ring::hmac;

use super::Route;
use crate::time::Time;
use crate::wire::{LinkId, SystemId, Token};

/// Long enough for the LIE that brings a token back to be lost a few times.
const LIFETIME: Duration = Duration::from_secs(5);

/// The listener, the route and the node for which a token is good.
pub(crate) type Bearer = (LinkId, Route, SystemId);

pub(crate) struct Tokens(hmac::Key);

impl Tokens {
    pub fn new(secret: &[u8]) -> Tokens {
        Tokens(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    pub fn issue(&self, bearer: Bearer, now: Time) -> Token {
        let issued = (now - Time::ZERO).as_micros() as u64;
        Token { issued, tag: self.tag(bearer, issued) }
    }

    /// When the token was issued, if it is good.
    pub fn check(&self, token: Token, bearer: Bearer, now: Time) -> Option<Time> {
        let issued = Time::ZERO + Duration::from_micros(token.issued);
        (token.tag == self.tag(bearer, token.issued) && now - issued <= LIFETIME).then_some(issued)
    }

    fn tag(&self, bearer: Bearer, issued: u64) -> u64 {
        let tag = hmac::sign(&self.0, format!("{bearer:?} {issued}").as_bytes());
        tag.as_ref().first_chunk().map_or(0, |&bytes| u64::from_be_bytes(bytes))
    }
}
