//! Any text as a key, a prefix, a System ID, a mask and a direction.

#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use libfuzzer_sys::fuzz_target;
use rift_proto::{Direction, Key, KeyTarget, Prefix, SystemId};

/// 64 quoted characters at their longest escape, and the words around them.
const MAX_MESSAGE_LEN: usize = 1024;

/// What parses reads back from its own text. What does not gets a message that is fit for a terminal.
fn parse<T: FromStr<Err: Display> + Display + Debug + PartialEq>(text: &str) -> Option<T> {
    let read = |text: &str| text.parse::<T>().map_err(|error| error.to_string());
    let result = read(text);
    match &result {
        Ok(value) => assert_eq!(read(&value.to_string()), result),
        Err(message) => assert!(message.len() <= MAX_MESSAGE_LEN && !message.contains(char::is_control)),
    }
    let parsed = result.ok();
    assert_eq!(read(&format!(" {} ", text.to_ascii_uppercase())).ok(), parsed);
    parsed
}

fuzz_target!(|text: &str| {
    let prefix = parse::<Prefix>(text);
    if let Some(key) = parse::<Key>(text) {
        assert_eq!(Key::new(key.bits()), Ok(key));
        assert_eq!(prefix.map(Prefix::range), Some(key.bits()..=key.bits()));
    }
    assert_ne!(parse::<SystemId>(text), Some(SystemId(0)));
    parse::<KeyTarget>(text);
    parse::<Direction>(text);
});
