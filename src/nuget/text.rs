//! Reads text files as editors and shells really save them.

use std::borrow::Cow;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Other bytes become U+FFFD.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // TOML, JSON and XML all start with ASCII, so a NUL beside it means UTF-16.
        [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Cow<'_, str> {
    // The plain check is much the faster on ASCII.
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Cow<'static, str> {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// For a file that is read line by line. To .NET, a carriage return alone also ends a line.
pub fn with_line_feeds(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Finds the lines of a text's parts. They are counted from 1.
pub struct Lines<'a> {
    text: &'a str,
    ends: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub fn of(text: &'a str) -> Self {
        Self { text, ends: memchr::memchr_iter(b'\n', text.as_bytes()).collect() }
    }

    pub fn line_at(&self, offset: usize) -> usize {
        self.ends.partition_point(|end| *end < offset) + 1
    }

    /// For a slice of the text. Anything else is put on the first line.
    pub fn line_of(&self, part: &str) -> usize {
        if !self.text.as_bytes().as_ptr_range().contains(&part.as_ptr()) {
            return 1;
        }
        self.line_at(part.as_ptr().addr() - self.text.as_ptr().addr())
    }
}

/// Blanks out the comments and trailing commas that .NET's JSON readers accept. Lines keep their numbers.
pub fn strict_json(json: &str) -> String {
    let mut strict = String::with_capacity(json.len());
    let mut rest = json;
    // Where the last token is in `strict`, if it is a comma.
    let mut comma = None;
    while let Some(next) = rest.chars().next() {
        if let Some(length) = comment_length(rest) {
            strict.extend(rest[..length].chars().map(|c| if c == '\n' { c } else { ' ' }));
            rest = &rest[length..];
            continue;
        }
        if let Some(at) = comma
            && matches!(next, '}' | ']')
        {
            strict.replace_range(at..=at, " ");
        }
        if !next.is_whitespace() {
            comma = (next == ',').then_some(strict.len());
        }
        let length = if next == '"' { string_length(rest) } else { next.len_utf8() };
        strict.push_str(&rest[..length]);
        rest = &rest[length..];
    }
    strict
}

/// The length of the comment that `text` starts with, if it starts with one.
fn comment_length(text: &str) -> Option<usize> {
    match text.as_bytes() {
        [b'/', b'/', ..] => Some(text.find('\n').unwrap_or(text.len())),
        [b'/', b'*', ..] => Some(text[2..].find("*/").map_or(text.len(), |end| end + 4)),
        _ => None,
    }
}

/// The length of the JSON string that `text` starts with, quotes included.
fn string_length(text: &str) -> usize {
    let mut is_escaped = false;
    let is_end = |byte: u8| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    };
    text.bytes().skip(1).position(is_end).map_or(text.len(), |at| at + 2)
}

#[cfg(test)]
mod tests {
    #[test]
    fn comments_and_trailing_commas_go_and_strings_stay() {
        let json = super::strict_json("{ // é\n \"a\": [\"//,]\\\\\", \"\\\"/*\", /* ] */ ], }");
        let value: serde_json::Value = serde_json::from_str(&json).unwrap();
        assert_eq!(value, serde_json::json!({ "a": ["//,]\\", "\"/*"] }));
    }
}
