//! What the gateway proves itself with, and the origins that may see it.

use awc::http::header::{AUTHORIZATION, HeaderName, HeaderValue};
use base64::{Engine, prelude::BASE64_STANDARD};
use url::{Origin, Url};

use crate::settings;

pub(super) struct Credentials {
    origins: Vec<Origin>,
    headers: Vec<(HeaderName, HeaderValue)>,
}

impl Credentials {
    pub fn new(settings: &settings::Upstream) -> Result<Self, String> {
        let mut headers = Vec::new();
        if let (Some(user), Some(password)) = (&settings.username, &settings.password) {
            let pair = BASE64_STANDARD.encode(format!("{user}:{}", password.0));
            headers.push(secret_header(AUTHORIZATION, &format!("Basic {pair}"))?);
        } else if let Some(token) = &settings.token {
            headers.push(secret_header(AUTHORIZATION, &format!("Bearer {}", token.0))?);
        }
        if settings.send_api_key
            && let Some(key) = &settings.api_key
        {
            headers.push(secret_header(HeaderName::from_static("x-nuget-apikey"), key.0.trim())?);
        }
        Ok(Self {
            origins: settings.credential_origins.iter().chain([&settings.url]).map(|url| url.0.origin()).collect(),
            headers,
        })
    }

    pub fn for_url(&self, url: &Url) -> &[(HeaderName, HeaderValue)] {
        if self.origins.contains(&url.origin()) { &self.headers } else { &[] }
    }
}

fn secret_header(name: HeaderName, text: &str) -> Result<(HeaderName, HeaderValue), String> {
    let mut value =
        HeaderValue::try_from(text).map_err(|_| format!("the upstream's {name} value cannot be sent in a header"))?;
    value.set_sensitive(true);
    Ok((name, value))
}
