//! Untrusted text, made safe for a terminal or a log.

use std::borrow::Cow;

/// Whether a character could drive a terminal, break a line, or hide or reorder the text around it.
pub fn is_unsafe(c: char) -> bool {
    c.is_control()
        // Separators of lines, and marks of direction.
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        // Invisible characters.
        || matches!(c, '\u{ad}' | '\u{34f}' | '\u{180e}' | '\u{200b}'..='\u{200d}' | '\u{2060}'..='\u{206f}')
        || matches!(c, '\u{feff}' | '\u{fff9}'..='\u{fffb}' | '\u{e0000}'..='\u{e007f}')
}

/// The text with each unsafe character spelt out, as `\n` or `\u{1b}`.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::new();
    for c in text.chars() {
        if is_unsafe(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe.into()
}

/// As [`printable`], but only the first `max_chars` characters. An ellipsis shows that there were more.
pub fn printable_start(text: &str, max_chars: usize) -> String {
    match text.char_indices().nth(max_chars) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_direction_marks_and_invisible_characters_are_spelt_out() {
        assert_eq!(
            printable("größe\x1b[2J\u{9b}\u{202e}\n\u{e0041}"),
            r"größe\u{1b}[2J\u{9b}\u{202e}\n\u{e0041}"
        );
        assert_eq!(printable("节点 \"नोड\" \\"), "节点 \"नोड\" \\");
    }

    #[test]
    fn only_longer_text_is_cut() {
        assert_eq!([2, 3].map(|max| printable_start("ö\nß", max)), [r"ö\n…", r"ö\nß"]);
    }
}
