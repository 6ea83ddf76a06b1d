//! All that the settings point at. A start and `check-config` both read it here.

use std::sync::Arc;

use super::tls::{Certificate, load_certificate};
use crate::{
    api::{TokenLoader, Tokens},
    runtime::{Clock, Context, reload::Reloading},
    settings::{Settings, StartError},
    source::PolicyFile,
    upstream,
};

pub struct Files {
    pub(super) certificate: Option<Arc<Certificate>>,
    pub policy: Option<Arc<PolicyFile>>,
    pub(super) tokens: Tokens,
}

impl Files {
    /// Everything is tried before anything is reported, so that one run names every mistake.
    pub fn read(settings: &Settings, clock: &Clock) -> Result<Self, StartError> {
        for warning in &settings.warnings {
            tracing::warn!("{warning}");
        }
        let mut mistakes = StartError::none();
        let certificate = mistakes.note(load_certificate(&settings.server)).flatten();
        for upstream in settings.all_upstreams() {
            mistakes.note(upstream::check(upstream));
        }
        let policy = settings.policy_file.as_deref().and_then(|path| mistakes.note(PolicyFile::open(path, clock)));
        let mut tokens = Tokens(None);
        if settings.auth.has_tokens() {
            tokens = Tokens(mistakes.note(Reloading::load(TokenLoader(settings.auth.clone()))));
        }
        if mistakes.is_empty() {
            Ok(Self { certificate, policy, tokens })
        } else {
            Err(settings.explain_relative_paths(mistakes))
        }
    }

    pub(super) fn reload(&self) {
        if let Some(certificate) = &self.certificate {
            certificate.reload();
        }
        if let Some(policy) = &self.policy {
            policy.reload();
        }
        if let Some(tokens) = &self.tokens.0 {
            tokens.reload();
        }
    }

    pub(super) fn watch(&self, context: &Context) {
        let Context { background, metrics, .. } = context;
        if let Some(certificate) = &self.certificate {
            certificate.watch(background, &metrics.certificate_reloads);
        }
        if let Some(policy) = &self.policy {
            policy.watch(background, &metrics.policy_reloads);
        }
        if let Some(tokens) = &self.tokens.0 {
            tokens.watch(background, &metrics.tokens_reloads);
        }
    }
}
