//! Stand-ins for the packages that the examples in the OpenAPI document name.

use super::{Feed, Release, Upstream};

impl Upstream {
    /// A feed of these releases, on which every example has an answer.
    pub async fn with_examples(releases: impl IntoIterator<Item = Release>) -> Self {
        let mut feed = Feed::empty();
        let today = std::mem::replace(&mut feed.now, "2018-10-29T04:23:22Z".parse().unwrap());
        feed.publish(Release::new("xunit.core", "2.4.1"));
        feed.now = today;
        let examples = [
            Release::new("Newtonsoft.Json", "12.0.3").vulnerable_and_deprecated(),
            Release::new("Newtonsoft.Json", "13.0.3"),
            Release::new("Serilog", "2.12.0"),
            Release::new("EntityFramework", "6.5.1"),
            Release::new("Polly.Contrib.WaitAndRetry", "1.0.0"),
        ];
        examples.into_iter().chain(releases).for_each(|release| feed.publish(release));
        feed.now += std::time::Duration::from_secs(86_400);

        let upstream = Self::start(feed).await;
        upstream.answer("/catalog0/page2944.json", upstream.plain_reply("/catalog0/page0.json"));
        upstream
    }
}
