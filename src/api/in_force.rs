//! What is in force, as the start-up message, the start page and `check-config` all say it.

use crate::{settings::Settings, source::PolicyFile};

/// Pairs of a heading and a few words: the store, the tokens and the policy.
pub fn in_force(settings: &Settings, policy: Option<&PolicyFile>) -> [(&'static str, String); 3] {
    let store = match (settings.store.enabled, &settings.store.url) {
        (false, _) => "off, so a restart empties the cache".to_owned(),
        (true, None) => settings.store.dir.display().to_string(),
        (true, Some(url)) => {
            format!("{}, and the bucket s3://{}/{}", settings.store.dir.display(), url.bucket, url.prefix)
        }
    };
    let tokens =
        if settings.auth.has_tokens() { "required" } else { "not required: anyone who reaches the gateway can use it" };
    let policy = match settings.policy_file.as_ref().zip(policy) {
        Some((path, file)) => format!("{}: {}", path.display(), file.peek().rules.summary()),
        None => "none: every package is allowed".to_owned(),
    };
    [("Store", store), ("Tokens", tokens.to_owned()), ("Policy", policy)]
}
