//! The tokens that callers must show, if any are set.

use std::sync::Arc;

use actix_web::http::header::{AUTHORIZATION, HeaderMap};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use ring::{
    digest::{Digest, SHA256, digest},
    hmac,
};
use subtle::{Choice, ConstantTimeEq};

use crate::{
    error::{Error, Result},
    settings::Secret,
};

/// Digests are compared, so that not even a token's length shows in the time taken.
pub struct Tokens {
    digests: Vec<Digest>,
    /// One for each token, as a query string. They open icons and readmes, and nothing else.
    file_keys: Vec<String>,
    file_query: Arc<str>,
}

impl Tokens {
    pub fn new(tokens: &[Secret]) -> Self {
        let file_key = |token: &Secret| {
            let key = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, token.0.as_bytes()), b"icons and readmes");
            format!("key={}", BASE64_URL_SAFE_NO_PAD.encode(&key.as_ref()[..18]))
        };
        let file_keys: Vec<_> = tokens.iter().map(file_key).collect();
        Self {
            digests: tokens.iter().map(|token| digest(&SHA256, token.0.as_bytes())).collect(),
            file_query: file_keys.first().map(|key| format!("?{key}")).unwrap_or_default().into(),
            file_keys,
        }
    }

    /// What links to icons and readmes end with, since Visual Studio fetches those without credentials.
    pub fn file_query(&self) -> Arc<str> {
        self.file_query.clone()
    }

    pub fn is_file_key(&self, query: &str) -> bool {
        self.file_keys.iter().fold(Choice::from(0), |any, key| any | key.as_bytes().ct_eq(query.as_bytes())).into()
    }

    pub fn are_required(&self) -> bool {
        !self.digests.is_empty()
    }

    pub fn check(&self, headers: &HeaderMap) -> Result<()> {
        if !self.are_required() {
            return Ok(());
        }
        let shown = digest(&SHA256, &shown_token(headers).ok_or(Error::Unauthorized)?);
        let matches =
            self.digests.iter().fold(Choice::from(0), |any, token| any | token.as_ref().ct_eq(shown.as_ref()));
        if matches.into() { Ok(()) } else { Err(Error::Unauthorized) }
    }
}

/// NuGet clients can send only Basic, so there the password is the token and the user name is ignored.
fn shown_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = str::from_utf8(headers.get(AUTHORIZATION)?.as_bytes()).ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("Bearer") {
        return Some(value.trim().into());
    }
    let pair = BASE64_STANDARD.decode(value.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("Basic"))?;
    pair.splitn(2, |byte| *byte == b':').nth(1).map(Into::into)
}
