//! What happens to the gateway.

use std::{fs, time::Duration};

use tempfile::TempDir;
use tokio::time::timeout;

use super::{
    policy::Policy,
    truth::Model,
    world::{NEVER, World},
};
use crate::{
    rig::Pairs,
    upstream::{Bucket, Upstream},
};

/// What the gateway's settings point at, beside the rig's own feed and folder.
pub struct Surroundings {
    pub named_feeds: Vec<Upstream>,
    pub bucket: Option<Bucket>,
    pub policy_folder: TempDir,
}

impl World {
    pub async fn edit_policy(&mut self, policy: Option<Policy>) {
        let is_reload = self.model.policy.is_some() && policy.is_some();
        self.model.policy = policy;
        if !is_reload {
            self.surroundings.write_policy(&self.model);
            return self.restart(&[]).await;
        }
        let reloads = self.rig.metric("policy_reloads_total", &["applied"]).await;
        self.surroundings.write_policy(&self.model);
        let reloaded = async {
            // The file is polled in real time, and asking for the metrics more often would only burn CPU.
            while self.rig.metric("policy_reloads_total", &["applied"]).await == reloads {
                tokio::time::sleep(Duration::from_millis(300)).await;
            }
        };
        timeout(NEVER, reloaded).await.expect("the policy is reloaded");
    }

    pub async fn set_offline(&mut self, is_offline: bool) {
        if self.model.is_offline != is_offline {
            self.model.is_offline = is_offline;
            self.restart(&[]).await;
        }
    }

    pub async fn restart(&mut self, overrides: Pairs<'_>) {
        let pairs = self.surroundings.pairs(&self.model, &self.rig.upstream);
        self.rig.restart(&[&borrowed(&pairs), overrides].concat()).await;
    }

    pub fn break_bucket(&mut self) {
        self.model.is_bucket_failing = true;
        self.model.forget_what_only_a_failing_bucket_has();
        self.surroundings.bucket.iter().for_each(|bucket| bucket.set_failing_reads(true));
    }

    /// Without a restart, the gateway would leave the bucket alone for some seconds of real time.
    pub async fn mend_bucket(&mut self) {
        self.model.is_bucket_failing = false;
        self.surroundings.bucket.iter().for_each(|bucket| bucket.set_failing_reads(false));
        self.restart(&[]).await;
    }

    pub async fn restart_on_empty_disk(&mut self) {
        self.rig.stop().await;
        fs::remove_dir_all(self.rig.dir.path().join("v1")).unwrap();
        self.model.lose_disk(|body| self.surroundings.bucket.as_ref().is_some_and(|bucket| bucket.holds(body)));
        self.restart(&[]).await;
    }
}

impl Surroundings {
    pub fn pairs(&self, model: &Model, default_feed: &Upstream) -> Vec<(String, String)> {
        let urls = [default_feed].into_iter().chain(&self.named_feeds).map(Upstream::index_url);
        let mut pairs = model.settings.pairs(urls);
        let mut set = |key: &str, value: &str| pairs.push((key.to_owned(), value.to_owned()));
        set("upstream.offline", &model.is_offline.to_string());
        if model.policy.is_some() {
            set("policy.file", self.policy_folder.path().join("policy.toml").to_str().unwrap());
        }
        for (key, value) in self.bucket.iter().flat_map(Bucket::settings) {
            set(key, value);
        }
        pairs
    }

    pub fn write_policy(&self, model: &Model) {
        let Some(policy) = &model.policy else { return };
        let folder = self.policy_folder.path();
        // With the time in it, the same rules are a change too.
        fs::write(folder.join("draft"), format!("# {}\n{}\n", model.now, policy.lines().join("\n"))).unwrap();
        fs::rename(folder.join("draft"), folder.join("policy.toml")).unwrap();
    }
}

pub fn borrowed(pairs: &[(String, String)]) -> Vec<(&str, &str)> {
    pairs.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect()
}
