//! The tokens that callers must show, if any are set, and who a caller is by its token.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use actix_web::http::header::{AUTHORIZATION, HeaderMap};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use foldhash::fast::RandomState;
use ring::hmac;
use sha2::{Digest, Sha256};

use super::token_files::TokenLoader;
use crate::{
    error::{Error, Result},
    runtime::reload::Reloading,
};

/// Secrets are looked up by their SHA-256, so the time taken says nothing that helps to guess one.
type Fingerprint = [u8; 32];

fn fingerprint(secret: &[u8]) -> Fingerprint {
    Sha256::digest(secret).into()
}

/// The tokens that are in force at one moment.
#[derive(Default)]
pub struct TokenSet {
    /// Positions in `names`.
    tokens: HashMap<Fingerprint, usize, RandomState>,
    names: Vec<Name>,
    /// One for each token, as a query string. They open icons and readmes, and nothing else.
    file_keys: HashSet<Fingerprint, RandomState>,
    /// With the first token's key.
    file_query: Arc<str>,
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

    pub(super) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }
}

/// Whether there are any is settled at the start, so no reload can open the gateway.
#[derive(Clone)]
pub struct Tokens(pub Option<Arc<Reloading<TokenLoader>>>);

/// Who was let in, and by which tokens. It costs a hit no allocation.
#[derive(Clone, Default)]
pub struct Identity {
    tokens: Option<Arc<TokenSet>>,
    /// Absent for a caller that showed only the key in a link.
    position: Option<usize>,
}

impl Identity {
    pub fn token_name(&self) -> Option<&str> {
        Some(&self.tokens.as_ref()?.names.get(self.position?)?.text)
    }

    /// What links to icons and readmes end with, since Visual Studio fetches those without credentials.
    pub fn file_query(&self) -> &str {
        self.tokens.as_ref().map_or("", |tokens| &tokens.file_query)
    }

    /// The user name of Basic authentication, unless it gives a secret away.
    pub fn user(&self, headers: &HeaderMap) -> Option<String> {
        let Credentials::Basic { user, password } = Credentials::of(headers)? else { return None };
        let is_token = self.tokens.as_ref().is_some_and(|set| set.tokens.contains_key(&fingerprint(&user)));
        let has_password = !password.is_empty() && memchr::memmem::find(&user, &password).is_some();
        if user.is_empty() || is_token || has_password {
            return None;
        }
        Some(String::from_utf8_lossy(&user).into_owned())
    }
}

impl Tokens {
    pub fn are_required(&self) -> bool {
        self.0.is_some()
    }

    /// As `Identity::file_query`, by the tokens that are in force now.
    pub fn file_query(&self) -> Arc<str> {
        self.0.as_ref().map(|tokens| tokens.peek().file_query.clone()).unwrap_or_default()
    }

    pub fn check(&self, headers: &HeaderMap) -> Result<Identity> {
        let Some(tokens) = &self.0 else { return Ok(Identity::default()) };
        let shown = match Credentials::of(headers).ok_or(Error::Unauthorized)? {
            Credentials::Bearer(token) => fingerprint(token.as_bytes()),
            Credentials::Basic { password, .. } => fingerprint(&password),
        };
        let tokens = tokens.current();
        let position = *tokens.tokens.get(&shown).ok_or(Error::Unauthorized)?;
        Ok(Identity { tokens: Some(tokens), position: Some(position) })
    }

    /// Lets in a request whose query is the key in a link to an icon or a readme.
    pub fn check_file_key(&self, query: &str) -> Option<Identity> {
        let tokens = self.0.as_ref()?.current();
        let is_key = tokens.file_keys.contains(&fingerprint(query.as_bytes()));
        is_key.then_some(Identity { tokens: Some(tokens), position: None })
    }
}

enum Credentials<'a> {
    Bearer(&'a str),
    /// NuGet clients can send only this. The password is the token.
    Basic {
        user: Vec<u8>,
        password: Vec<u8>,
    },
}

impl<'a> Credentials<'a> {
    fn of(headers: &'a HeaderMap) -> Option<Self> {
        let (scheme, value) = str::from_utf8(headers.get(AUTHORIZATION)?.as_bytes()).ok()?.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("Bearer") {
            return Some(Self::Bearer(value.trim()));
        }
        if !scheme.eq_ignore_ascii_case("Basic") {
            return None;
        }
        let mut user = BASE64_STANDARD.decode(value.trim()).ok()?;
        let colon = memchr::memchr(b':', &user)?;
        let password = user.split_off(colon + 1);
        user.truncate(colon);
        Some(Self::Basic { user, password })
    }
}
