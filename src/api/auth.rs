//! The tokens that callers must show, if any are set.

use actix_web::http::header::{AUTHORIZATION, HeaderMap};
use base64::{Engine, prelude::BASE64_STANDARD};
use ring::digest::{Digest, SHA256, digest};
use subtle::{Choice, ConstantTimeEq};

use crate::{
    error::{Error, Result},
    settings::Secret,
};

/// Digests are compared, so that not even a token's length shows in the time taken.
pub struct Tokens(Vec<Digest>);

impl Tokens {
    pub fn new(tokens: &[Secret]) -> Self {
        Self(tokens.iter().map(|token| digest(&SHA256, token.0.as_bytes())).collect())
    }

    pub fn are_required(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn check(&self, headers: &HeaderMap) -> Result<()> {
        if !self.are_required() {
            return Ok(());
        }
        let shown = digest(&SHA256, &shown_token(headers).ok_or(Error::Unauthorized)?);
        let matches = self.0.iter().fold(Choice::from(0), |any, token| any | token.as_ref().ct_eq(shown.as_ref()));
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
