//! Turns a file into text and back without changing a byte.

const BOM: char = '\u{FEFF}';

#[derive(Clone, Copy, Default)]
pub struct Encoding {
    form: Form,
    has_bom: bool,
}

#[derive(Clone, Copy, Default)]
enum Form {
    #[default]
    Utf8,
    Utf16Le,
    Utf16Be,
    /// Some code page. Markup and versions are ASCII in all of them, so each byte can stand for itself.
    Bytes,
}

impl Encoding {
    /// Decodes a file's bytes, unless they are damaged UTF-16.
    pub fn decode(bytes: &[u8]) -> Option<(String, Self)> {
        let (mut text, form) = match bytes {
            [0xFF, 0xFE, ..] | [1..=255, 0, ..] => (utf16(bytes, u16::from_le_bytes)?, Form::Utf16Le),
            [0xFE, 0xFF, ..] | [0, 1..=255, ..] => (utf16(bytes, u16::from_be_bytes)?, Form::Utf16Be),
            _ => match str::from_utf8(bytes) {
                Ok(text) => (text.to_owned(), Form::Utf8),
                Err(_) => return Some(code_page(bytes)),
            },
        };
        let has_bom = text.starts_with(BOM);
        if has_bom {
            text.remove(0);
        }
        Some((text, Self { form, has_bom }))
    }

    /// Encodes text that `decode` gave, and to which only ASCII was added.
    pub fn encode(self, text: &str) -> Vec<u8> {
        let bom = if self.has_bom { BOM.to_string() } else { String::new() };
        let units = || bom.encode_utf16().chain(text.encode_utf16());
        match self.form {
            Form::Utf8 => bom.bytes().chain(text.bytes()).collect(),
            Form::Utf16Le => units().flat_map(u16::to_le_bytes).collect(),
            Form::Utf16Be => units().flat_map(u16::to_be_bytes).collect(),
            Form::Bytes => bom.bytes().chain(text.chars().map(|character| character as u8)).collect(),
        }
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

/// Decodes one character for each byte. There can be a BOM, since such text is also pasted into UTF-8 files.
fn code_page(bytes: &[u8]) -> (String, Encoding) {
    let after_bom = bytes.strip_prefix(b"\xEF\xBB\xBF");
    let text = after_bom.unwrap_or(bytes).iter().copied().map(char::from).collect();
    (text, Encoding { form: Form::Bytes, has_bom: after_bom.is_some() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_is_decoded_is_encoded_as_it_was() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces: [&[u8]; 8] =
            [b"\xEF\xBB\xBF", b"\xFF\xFE", b"\xFE\xFF", b"<", b"\0", b"\xE9", b"\xC3\xA9", b"\xD8"];
        let mut decoded = 0;
        for _ in 0..5000 {
            let bytes: Vec<u8> = (0..rng.usize(..6)).flat_map(|_| rng.choice(pieces).unwrap().to_vec()).collect();
            if let Some((text, encoding)) = Encoding::decode(&bytes) {
                assert_eq!(encoding.encode(&text), bytes);
                decoded += 1;
            }
        }
        assert!(decoded > 4000);
    }
}
