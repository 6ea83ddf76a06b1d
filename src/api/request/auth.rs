//! The tokens that callers must show, if any are set, and who a caller is by its token.

use std::{borrow::Cow, cell::RefCell, rc::Rc, sync::Arc};

use actix_web::{
    HttpRequest,
    http::header::{AUTHORIZATION, HeaderMap},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use subtle::ConstantTimeEq;

use super::{token_files::TokenLoader, token_set::TokenSet};
use crate::{
    error::{Error, Result},
    runtime::reload::Reloading,
};

/// Whether there are any is settled at the start, so no reload can open the gateway.
#[derive(Clone)]
pub struct Tokens(pub Option<Arc<Reloading<TokenLoader>>>);

/// Who was let in, and by which tokens. It is empty if none are set.
#[derive(Clone, Default)]
pub struct Identity(Option<Rc<Admission>>);

struct Admission {
    tokens: Arc<TokenSet>,
    /// Absent for a caller that showed only the key in a link.
    position: Option<usize>,
    /// The header that was shown.
    authorization: Box<[u8]>,
    user: Option<String>,
}

/// Kept with each connection. Its next request mostly shows the same header, which need not be decoded and hashed again.
#[derive(Default)]
pub struct LastAdmission(RefCell<Option<Rc<Admission>>>);

impl Identity {
    pub fn token_name(&self) -> Option<&str> {
        let admission = self.0.as_ref()?;
        admission.tokens.name(admission.position?)
    }

    /// What links to icons and readmes end with, since Visual Studio fetches those without credentials.
    pub fn file_query(&self) -> &str {
        self.0.as_ref().map_or("", |admission| &admission.tokens.file_query)
    }

    /// The user name of Basic authentication, unless it gives a secret away.
    pub fn user(&self, headers: &HeaderMap) -> Option<Cow<'_, str>> {
        match &self.0 {
            Some(admission) => admission.user.as_deref().map(Cow::Borrowed),
            None => Credentials::parse(headers.get(AUTHORIZATION)?.as_bytes())?.user().map(Cow::Owned),
        }
    }
}

impl Admission {
    fn of(authorization: &[u8], tokens: Arc<TokenSet>) -> Option<Self> {
        let credentials = Credentials::parse(authorization)?;
        let position = tokens.position(credentials.token())?;
        let user = credentials.user().filter(|user| !tokens.is_any_in(user.as_bytes()));
        Some(Self { tokens, position: Some(position), authorization: authorization.into(), user })
    }

    /// Behind a proxy, callers share connections, so the time taken must not show where two headers differ.
    fn holds_for(&self, authorization: &[u8], tokens: &Arc<TokenSet>) -> bool {
        let difference = self.authorization.iter().zip(authorization).fold(0_u8, |bits, (a, b)| bits | (a ^ b));
        let is_same = difference.ct_eq(&0) & self.authorization.len().ct_eq(&authorization.len());
        bool::from(is_same) && Arc::ptr_eq(&self.tokens, tokens)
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

    pub fn check(&self, request: &HttpRequest) -> Result<Identity> {
        let Some(tokens) = &self.0 else { return Ok(Identity::default()) };
        let Some(authorization) = request.headers().get(AUTHORIZATION) else { return Err(Error::Unauthorized) };
        let last = request.conn_data::<LastAdmission>();
        if let Some(admission) = last.and_then(|last| last.0.borrow().clone())
            && admission.holds_for(authorization.as_bytes(), &tokens.peek())
        {
            return Ok(Identity(Some(admission)));
        }
        let admission = Rc::new(Admission::of(authorization.as_bytes(), tokens.current()).ok_or(Error::WrongToken)?);
        if let Some(last) = last {
            last.0.replace(Some(admission.clone()));
        }
        Ok(Identity(Some(admission)))
    }

    /// Lets in a request whose query is the key in a link to an icon or a readme.
    pub fn check_file_key(&self, query: &str) -> Option<Identity> {
        let tokens = self.0.as_ref()?.current();
        if !tokens.has_file_key(query) {
            return None;
        }
        Some(Identity(Some(Rc::new(Admission { tokens, position: None, authorization: Box::default(), user: None }))))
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
    fn parse(authorization: &'a [u8]) -> Option<Self> {
        let (scheme, value) = str::from_utf8(authorization).ok()?.split_once(' ')?;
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

    fn token(&self) -> &[u8] {
        match self {
            Self::Bearer(token) => token.as_bytes(),
            Self::Basic { password, .. } => password,
        }
    }

    /// `None` also for a name that holds the password.
    fn user(&self) -> Option<String> {
        let Self::Basic { user, password } = self else { return None };
        let has_password = !password.is_empty() && memchr::memmem::find(user, password).is_some();
        if user.is_empty() || has_password {
            return None;
        }
        Some(String::from_utf8_lossy(user).into_owned())
    }
}
