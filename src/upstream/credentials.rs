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
        let basic = settings.username.as_ref().zip(settings.password.as_ref());
        let basic =
            basic.map(|(user, password)| format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{}", password.0))));
        let bearer = settings.token.as_ref().map(|token| format!("Bearer {}", token.0));
        let api_key = settings.api_key.as_ref().filter(|_| settings.send_api_key).map(|key| key.0.trim().to_owned());
        let mut headers = Vec::new();
        for (name, text) in [(AUTHORIZATION, basic.or(bearer)), (HeaderName::from_static("x-nuget-apikey"), api_key)] {
            if let Some(text) = text {
                let mut value = HeaderValue::try_from(text)
                    .map_err(|_| format!("the upstream's {name} value cannot be sent in a header"))?;
                value.set_sensitive(true);
                headers.push((name, value));
            }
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
