//! Documents agree with each other.

use crate::{rig::*, upstream::Reply};

#[tokio::test]
async fn case_48_a_store_filled_over_http_serves_signatures_offline_over_https() {
    for is_failing in [false, true] {
        let mut rig = Rig::start(&[]).await;
        if is_failing {
            rig.upstream.answer("/signatures/", Reply::status(500));
        }
        rig.get("/v3/index.json").await.ok();
        rig.restart(&[("upstream.offline", "true"), ("server.public_url", "https://h")]).await;
        let is_listed = rig.get("/v3/index.json").await.ok().text().contains("RepositorySignatures");
        let is_served = rig.get("/v3/repository-signatures/5.0.0/index.json").await.status == 200;
        assert_eq!((is_listed, is_served), (!is_failing, !is_failing));
    }
}
