//! Why a request is refused.

use std::fmt::Display;

use rift_kv_text::terminal::printable_start;

/// The longest message. None needs more, but one that quotes the request could otherwise be as long as the
/// request.
const MAX_MESSAGE_CHARS: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Unreadable,
    NotARequest,
    UnknownMethod,
    BadParameters,
    IllegalKey,
    ValueTooLarge,
    InvalidValue,
    TargetNorthbound,
    UnknownNode,
    PermissionDenied,
    Limit,
    Storage,
    NotHeld,
    Unavailable,
    Conflict,
    Unconfirmed,
}

impl Reason {
    /// The word by which programs tell the reasons apart.
    pub fn as_str(self) -> &'static str {
        match self {
            Reason::Unreadable | Reason::NotARequest | Reason::UnknownMethod | Reason::BadParameters => {
                "invalid-request"
            }
            Reason::IllegalKey => "illegal-key",
            Reason::ValueTooLarge => "value-too-large",
            Reason::InvalidValue => "invalid-value",
            Reason::TargetNorthbound => "target-northbound",
            Reason::UnknownNode => "unknown-node",
            Reason::PermissionDenied => "permission-denied",
            Reason::Limit => "limit",
            Reason::Storage => "storage",
            Reason::NotHeld => "not-held",
            Reason::Unavailable => "unavailable",
            Reason::Conflict => "conflict",
            Reason::Unconfirmed => "unconfirmed",
        }
    }

    /// A refusal with this message. Control characters in it are escaped, since it may be printed on a
    /// terminal.
    #[cold]
    pub fn because(self, message: impl Display) -> Refusal {
        Refusal { reason: self, message: printable_start(&message.to_string(), MAX_MESSAGE_CHARS - 1) }
    }
}

#[derive(Clone, Debug)]
pub struct Refusal {
    pub reason: Reason,
    pub message: String,
}
