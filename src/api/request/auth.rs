//! The tokens that callers must show, if any are set, and who a caller is by its token.

use std::sync::Arc;

use actix_web::http::header::{AUTHORIZATION, HeaderMap};
use base64::{Engine, prelude::BASE64_STANDARD};

use super::{token_files::TokenLoader, token_set::TokenSet};
use crate::{
    error::{Error, Result},
    runtime::reload::Reloading,
};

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
        self.tokens.as_ref()?.name(self.position?)
    }

    /// What links to icons and readmes end with, since Visual Studio fetches those without credentials.
    pub fn file_query(&self) -> &str {
        self.tokens.as_ref().map_or("", |tokens| &tokens.file_query)
    }

    /// The user name of Basic authentication, unless it gives a secret away.
    pub fn user(&self, headers: &HeaderMap) -> Option<String> {
        let Credentials::Basic { user, password } = Credentials::of(headers)? else { return None };
        let has_token = self.tokens.as_ref().is_some_and(|tokens| tokens.is_any_in(&user));
        let has_password = !password.is_empty() && memchr::memmem::find(&user, &password).is_some();
        if user.is_empty() || has_token || has_password {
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
        let tokens = tokens.current();
        let position = match Credentials::of(headers) {
            Some(Credentials::Bearer(token)) => tokens.position(token.as_bytes()),
            Some(Credentials::Basic { password, .. }) => tokens.position(&password),
            None => None,
        };
        if position.is_none() {
            return Err(Error::Unauthorized);
        }
        Ok(Identity { tokens: Some(tokens), position })
    }

    /// Lets in a request whose query is the key in a link to an icon or a readme.
    pub fn check_file_key(&self, query: &str) -> Option<Identity> {
        let tokens = self.0.as_ref()?.current();
        tokens.has_file_key(query).then_some(Identity { tokens: Some(tokens), position: None })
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
