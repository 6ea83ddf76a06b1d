//! The tokens that are in force at one moment, with their names and the keys that are derived from them.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use foldhash::fast::RandomState;
use ring::hmac;
use sha2::{Digest, Sha256};

/// Secrets are looked up by their SHA-256, so the time taken says nothing that helps to guess one.
type Fingerprint = [u8; 32];

fn fingerprint(secret: &[u8]) -> Fingerprint {
    Sha256::digest(secret).into()
}

#[derive(Default)]
pub struct TokenSet {
    /// Positions in `names`.
    tokens: HashMap<Fingerprint, usize, RandomState>,
    names: Vec<Name>,
    /// One for each token, as a query string. They open icons and readmes, and nothing else.
    file_keys: HashSet<Fingerprint, RandomState>,
    /// With the first token's key.
    pub(super) file_query: Arc<str>,
}

struct Name {
    text: String,
    is_given: bool,
}

impl TokenSet {
    /// Returns the name that the token already has, if it is given a second one. The first stays.
    pub(super) fn add(&mut self, token: &str, name: Option<&str>) -> Option<&str> {
        let digest = fingerprint(token.as_bytes());
        let position = *self.tokens.entry(digest).or_insert(self.names.len());
        if position == self.names.len() {
            let text = digest[..4].iter().map(|byte| format!("{byte:02x}")).collect();
            self.names.push(Name { text, is_given: false });
            self.add_file_key(token);
        }
        let name = name?;
        if self.names[position].is_given {
            return Some(&self.names[position].text);
        }
        self.names[position] = Name { text: name.to_owned(), is_given: true };
        None
    }

    fn add_file_key(&mut self, token: &str) {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, token.as_bytes()), b"icons and readmes");
        let key = format!("key={}", BASE64_URL_SAFE_NO_PAD.encode(&tag.as_ref()[..18]));
        if self.file_keys.is_empty() {
            self.file_query = format!("?{key}").into();
        }
        self.file_keys.insert(fingerprint(key.as_bytes()));
    }

    /// Where the token's name is, if it is one of these.
    pub(super) fn position(&self, token: &[u8]) -> Option<usize> {
        self.tokens.get(&fingerprint(token)).copied()
    }

    /// Whether a text is a token, or has one between separators.
    pub(super) fn is_any_in(&self, text: &[u8]) -> bool {
        let words = text.split(|byte| b" /@,;|".contains(byte));
        words.chain([text]).any(|word| self.position(word).is_some())
    }

    pub(super) fn name(&self, position: usize) -> Option<&str> {
        Some(&self.names.get(position)?.text)
    }

    pub(super) fn has_file_key(&self, query: &str) -> bool {
        self.file_keys.contains(&fingerprint(query.as_bytes()))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }
}
